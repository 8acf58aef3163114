"""MPS and QPS files, in free or fixed layout: lines become fields, and sections a Program."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator
from pathlib import Path

from newtonmodel.files.mps_sections import (
    QUADRATIC_SECTIONS,
    READERS,
    UNSUPPORTED_SECTIONS,
    MpsContent,
    QuadraticEntries,
    not_declared,
    open_matrix,
)
from newtonmodel.files.program import Interval, NamedSum, Products, Program
from newtonmodel.files.source import ContentError, FileError, quote, statements, warn

_KEYWORDS = {"NAME", "ENDATA", *READERS, *UNSUPPORTED_SECTIONS}
_ONE_WORD_SECTIONS = ("OBJSENSE", "OBJNAME")
_KEYWORDS_WITH_ARGUMENT = (*_ONE_WORD_SECTIONS, "QSECTION", "QCMATRIX")
_COMMENT_SIGNS = ("$", "*")
# The six fields start in columns 2, 5, 15, 25, 40 and 50, and only blanks may stand between them.
_FIXED_LINE = re.compile(r" (.{2}) (.{8})  (.{8})  (.{12})   (.{8})  (.{12}) *")
_FIXED_WIDTH = 72  # punched cards kept a serial number beyond this column
_FIXED_COMMENT_COLUMNS = (14, 39)  # a dollar sign that opens the third or fifth field starts a comment
_PLAIN_NUMBER = re.compile(r"[-+]?[\d.]+([dDeE][-+]?\d+)?")
# PuLP marks a maximum only by the comment `*SENSE:Maximize`.
_SENSE_COMMENT = re.compile(r"\*(?<!\S\*)[ \t]*(?:OBJ)?SENSE[:= \t]+(MAX|MIN)(?:IMI[SZ]E)?\b", re.IGNORECASE)
_NAME_OF_A_MAXIMUM = re.compile(r"[\s(]MAX(IMI[SZ]E)?\)?$", re.IGNORECASE)

Layout = Callable[[MpsContent, str, str, list[str]], list[str]]  # from a section, a line and its words to the fields


def read_mps(path: Path, text: str) -> Program:
    try:
        program = _parse(path, text, _free_fields)
    except FileError as as_free:
        # Nothing marks a file as fixed. The layouts differ only where names hold blanks or are left out, and
        # such a line is not valid in the free one.
        try:
            program = _parse(path, text, _fixed_fields)
        except FileError as as_fixed:
            raise max(as_free, as_fixed, key=lambda error: error.line or 0) from None
    _settle_objective(program, text)
    arrays = _arrays(path, program)
    for remark in program.remarks.values():
        warn(path, remark)
    return arrays


def _settle_objective(program: MpsContent, text: str) -> None:
    """Take the sense from a comment where the file has no OBJSENSE, and say which rows of type N go unused."""
    if comment := _SENSE_COMMENT.search(text):
        maximize = comment[1].upper() == "MAX"
        if program.maximize is None:
            program.maximize = maximize
        elif program.maximize != maximize:
            program.remarks["sense"] = "its OBJSENSE and its comment on the sense disagree. OBJSENSE is used."
    if program.maximize is None and _NAME_OF_A_MAXIMUM.search(program.name):
        program.remarks["sense"] = "it is minimised, whatever its NAME says. To maximise, add the line OBJSENSE MAX."
    if not program.objective_is_named and sum(row.kind == "N" for row in program.rows.values()) > 1:
        remark = f"it has several rows of type N. The first, {quote(program.objective or '')}, is the objective."
        program.remarks["objective"] = remark


def _free_fields(program: MpsContent, section: str, line: str, words: list[str]) -> list[str]:
    if "$" in line or "*" in line:
        for position in range(2, len(words)):
            if _starts_comment(program, words[position:]):
                return words[:position]
    return words


def _starts_comment(program: MpsContent, words: list[str]) -> bool:
    """Names may start like comments. So may a misspelled name with its number, which must not pass unseen."""
    first = words[0]
    if not first.startswith(_COMMENT_SIGNS) or first in program.rows or first in program.columns:
        return False
    return first in _COMMENT_SIGNS or len(words) != 2 or not _PLAIN_NUMBER.fullmatch(words[1])


def _fixed_fields(program: MpsContent, section: str, line: str, words: list[str]) -> list[str]:
    if section in _ONE_WORD_SECTIONS:
        return words
    for column in _FIXED_COMMENT_COLUMNS:
        if line[column : column + 1] == "$":
            line = line[:column]
    match = _FIXED_LINE.fullmatch(line[:_FIXED_WIDTH].ljust(_FIXED_WIDTH))
    if match is None:
        raise ContentError("the line does not keep to the columns of the fixed layout, as the earlier lines need.")
    fields = [field.strip() for field in match.groups()]
    if section == "COLUMNS" and not fields[1]:
        fields[1] = next(reversed(program.columns), "")  # a blank name continues the column above
    return [field for field in fields if field]


def _without_comment(line: str) -> str:
    if "*" not in line:
        return line.rstrip()
    content = line.strip()
    return "" if line.startswith("*") or content == "*" or content.startswith("* ") else line.rstrip()


def _heading(line: str, section: str | None) -> tuple[str, str] | None:
    """The keyword and argument of a line that opens a section, if this one does.

    It has a single word, or begins with a keyword. But rows and columns may be named like keywords.
    """
    words = line.split(None, 1)
    if (keyword := words[0].upper()) not in _KEYWORDS:
        if not (line[0].isspace() or section in _ONE_WORD_SECTIONS):
            raise ContentError(f"{quote(words[0])} is not a section of an MPS file.")
        return None
    argument, indented = "".join(words[1:]).strip(), line[0].isspace()
    if not argument or argument.split()[0] in _COMMENT_SIGNS:
        return keyword, ""
    if keyword == "NAME":
        return (keyword, argument) if section in (None, *_ONE_WORD_SECTIONS) else None
    if keyword in _KEYWORDS_WITH_ARGUMENT and (not indented or len(argument.split()) == 1):
        return keyword, argument
    return (keyword, argument) if keyword in UNSUPPORTED_SECTIONS and not indented else None


def _parse(path: Path, text: str, fields_of: Layout) -> MpsContent:
    program = MpsContent()
    section = None
    remaining = statements(path, text, _without_comment if "*" in text else str.rstrip)
    try:
        for number, line in remaining:
            program.line, words = number, line.split()
            if (len(words) == 1 or words[0].upper() in _KEYWORDS) and (heading := _heading(line, section)):
                section = heading[0]
                if section == "ENDATA":
                    _check_end(path, program, remaining)
                    return program
                _open_section(program, *heading)
            elif section in READERS:
                READERS[section](program, fields_of(program, section, line, words))
            elif section in UNSUPPORTED_SECTIONS:
                raise ContentError(f"{UNSUPPORTED_SECTIONS[section]} (the {section} section) are not supported.")
            else:
                raise ContentError(f"expected a section such as NAME or ROWS, but found {quote(line.strip())}.")
        raise ContentError("the file ends without ENDATA, so it may be cut off." if section else "the file is empty.")
    except ContentError as error:
        raise FileError(path, str(error), program.line) from None


def _open_section(program: MpsContent, section: str, argument: str) -> None:
    if section == "NAME":
        program.name = argument
    elif section in QUADRATIC_SECTIONS:
        open_matrix(program, section, argument or None)
    elif argument and section in READERS:
        READERS[section](program, argument.split())


def _check_end(path: Path, program: MpsContent, remaining: Iterator[tuple[int, str]]) -> None:
    if not program.columns:
        raise ContentError("the file has no columns.")
    for name, number in program.undeclared.items():
        remark = f"line {number}: {not_declared(name)} It is taken as a column that is in no row."
        program.remarks.setdefault("undeclared column", remark)
    if program.objective is not None and program.row(program.objective).kind != "N":
        raise ContentError(f"OBJNAME names {quote(program.objective)}, which is not a row of type N.")
    # Notes may follow the end. A section there is part of the model to some readers, and ignored by others.
    for number, line in remaining:
        keyword = line.split()[0].upper()
        if keyword in READERS or keyword in UNSUPPORTED_SECTIONS:
            raise FileError(path, f"a {keyword} section after ENDATA is not supported. Move it, or delete it.", number)


def _arrays(path: Path, program: MpsContent) -> Program:
    columns = list(program.columns)

    def body(name: str, constant: float = 0.0) -> NamedSum:
        row = program.rows[name]
        return NamedSum(name, row.terms, _products(path, row.matrix, columns) if row.matrix else (), constant)

    names, goal = [name for name, row in program.rows.items() if row.kind != "N"], program.objective
    return Program(
        program.name or path.name,
        {name: _column_bounds(program, name) for name in columns},
        [body(name) for name in names],
        [_row_limits(path, program, name) for name in names],
        None if goal is None else body(goal, -program.right_sides.get(goal, 0.0)),
        bool(program.maximize),
        program.integers,
        program.sets,
    )


def _column_bounds(program: MpsContent, name: str) -> Interval:
    position = program.columns[name]
    lower, upper = program.lower.get(position), program.upper.get(position)
    if lower is None and upper is None and position in program.integers:
        remark = f"the integer column {quote(name)} has no bounds. Such columns lie between 0 and 1."
        program.remarks.setdefault("integer without bounds", remark)
        return 0.0, 1.0  # the original convention, which HiGHS keeps
    if lower is None and upper is not None and upper < 0:
        remark = f"{quote(name)} has a negative upper bound and no lower bound. Such columns are unbounded below."
        program.remarks.setdefault("negative upper bound", remark)
        return -math.inf, upper
    return lower or 0.0, math.inf if upper is None else upper


def _row_limits(path: Path, program: MpsContent, name: str) -> Interval:
    kind, side = program.rows[name].kind, program.right_sides.get(name, 0.0)
    width = program.ranges.get(name, 0.0 if kind == "E" else math.inf)
    if math.isinf(side):
        if name in program.ranges:
            raise FileError(path, f"the row {quote(name)} has a range, but no finite right side to measure it from.")
        return -math.inf, math.inf
    if kind == "L" or (kind == "E" and width < 0):
        return side - abs(width), side
    return side, side + abs(width)


def _products(path: Path, matrix: QuadraticEntries, columns: list[str]) -> Products:
    """The terms of x'Qx, which is halved except in QCMATRIX.

    QMATRIX and QCMATRIX list all of Q. QUADOBJ and QSECTION list one triangle, though some writers add the other.
    """
    scale = 1.0 if matrix.section == "QCMATRIX" else 0.5
    lists_all = matrix.section in ("QMATRIX", "QCMATRIX")
    products = []
    for (first, second), value in matrix.entries.items():
        if matrix.entries.get((second, first), 0.0 if lists_all else value) != value:
            pair = f"{quote(columns[first])} and {quote(columns[second])}"
            raise FileError(path, f"{matrix.section} is not symmetric in the columns {pair}.", matrix.line)
        if value and (first <= second or (second, first) not in matrix.entries):
            weight = scale * value * (1 if first == second else 2)
            products.append((first, second, weight))
    return products
