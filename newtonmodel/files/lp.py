"""CPLEX's LP format, linear and quadratic: words become sections, and those a Program."""

from __future__ import annotations

import math
import re
from pathlib import Path

from newtonmodel.files.lp_expressions import ExpressionReader, Polynomial
from newtonmodel.files.lp_sections import READERS, LpContent
from newtonmodel.files.lp_tokens import END, RELATION, UNSUPPORTED_SECTIONS, Cursor, is_plain_name
from newtonmodel.files.program import Interval, NamedSum, Program
from newtonmodel.files.source import ContentError, FileError, number, quote, warn

_GLPK_CONSTANT = re.compile(
    r"\\\* constant term = (\S+) \*\\"
)  # GLPK writes the objective's constant only as a comment
_GUROBI_MARK = "\\ LP format - for model browsing."
_HIGHS_OR_PULP = re.compile(r"\\ File written by HiGHS|\\\* \S+ \*\\\n")
_TEXT_AFTER_COMMENT = re.compile(r"\*\\[ \t]*[^\s\\]")
# The format allows these as names, but whoever types `x/2`, `(x + y)` or `log(x)` means something else.
_LIKE_A_FORMULA = re.compile(r"/[0-9.]+$|[!,;\N{SUPERSCRIPT TWO}]$|^(?:abs|cos|exp|ln|log|max|min|sin|sqrt)\(")


def read_lp(path: Path, text: str) -> Program:
    program = _parse(path, text, spaced=_GUROBI_MARK in text)
    _note_doubts(program, text)
    arrays = _arrays(path, program)
    for remark in program.remarks.values():
        warn(path, remark)
    return arrays


def _parse(path: Path, text: str, spaced: bool) -> LpContent:
    """Where words are `spaced`, `2y` is a name. Elsewhere it is twice y."""
    cursor = Cursor(path, text, spaced)
    program = LpContent(ExpressionReader(cursor))
    try:
        _read_sections(program, cursor)
        if program.objective and (constant := _GLPK_CONSTANT.search(text)):
            program.objective.body.add((), number(constant[1]))
    except ContentError as error:
        if not spaced and cursor.at_misplaced_digit and _HIGHS_OR_PULP.match(text):  # they write names such as `2y` too
            return _parse(path, text, spaced=True)
        like_lp_solve = ";\n" in text or "; //" in text or text.endswith(";")
        advice = (
            " If this is lp_solve's LP format, which differs from CPLEX's, save it as MPS." if like_lp_solve else ""
        )
        raise FileError(path, f"{error}{advice}", cursor.line_at(cursor.place)) from None
    return program


def _read_sections(program: LpContent, cursor: Cursor) -> None:
    if not cursor.token.kind:
        raise ContentError("the file is empty.")
    while (section := cursor.token.section) != END:
        if section is None:
            raise cursor.unexpected("a section such as Minimize, Maximize or Subject To")
        heading = cursor.take()
        if section not in UNSUPPORTED_SECTIONS:
            READERS[section](program, heading)
        elif cursor.token.kind and (cursor.token.section is None or cursor.token.indent != heading.indent):
            raise ContentError(f"{section} are not supported.")  # HiGHS writes such a heading even over nothing
    if not program.reader.columns:
        raise ContentError("the file has no variables.")
    cursor.take()
    while cursor.token.kind:  # notes may follow the end, but no part of a model may be lost there
        token = cursor.take()
        if token.kind == RELATION or (token.indent is not None and token.section not in (None, END)):
            raise ContentError(f"{quote(token.text)} stands after End. Move it, or delete it.")


def _note_doubts(program: LpContent, text: str) -> None:
    """Remark on what is valid, but may well not be what the writer meant."""
    remarks = program.remarks
    bodies = [row.body for row in filter(None, (program.objective, *program.rows))]
    used = set[int]().union(*(body.linear for body in bodies), *(product for body in bodies for product in body.others))
    for name, position in program.reader.columns.items():
        if position not in used:
            remarks.setdefault("unused", f"{quote(name)} is in neither the objective nor a row. Check its spelling.")
        if not name.isidentifier() and _is_doubtful(name):
            remarks.setdefault("formula", f"{quote(name)} is read as the name of one variable.")
        if position not in program.lower and program.upper.get(position, 0.0) < 0:
            remark = f"{quote(name)} has a negative upper bound, but its lower bound is still 0."
            remarks.setdefault("negative upper bound", remark)
    if any(() in row.body.others and len(row.body) > 1 for row in program.rows):
        remarks["constant"] = "a row has a number among its terms. It is read as a constant, and not as a name."
    if _TEXT_AFTER_COMMENT.search(text):
        remarks["comment"] = (
            "text follows a '*\\' on its line. It is ignored, as a comment runs to the end of the line."
        )


def _is_doubtful(name: str) -> bool:
    return bool(_LIKE_A_FORMULA.search(name)) or name.count("(") != name.count(")") or not is_plain_name(name)


def _arrays(path: Path, program: LpContent) -> Program:
    return Program(
        path.name,
        {name: _bounds(program, position) for name, position in program.reader.columns.items()},
        [_sum(name, row.body) for name, row in zip(_row_names(program), program.rows, strict=True)],
        [row.limits for row in program.rows],
        _sum(program.objective.name or "obj", program.objective.body) if program.objective else None,
        program.maximize,
        program.integers,
        program.sets,
    )


def _bounds(program: LpContent, position: int) -> Interval:
    lower, upper = program.lower.get(position, 0.0), program.upper.get(position, math.inf)
    return (max(lower, 0.0), min(upper, 1.0)) if position in program.binaries else (lower, upper)


def _sum(name: str, polynomial: Polynomial) -> NamedSum:
    products = [(pair[0], pair[1], weight) for pair, weight in polynomial.others.items() if pair and weight]
    return NamedSum(name, polynomial.linear, products, polynomial.others.get((), 0.0))


def _row_names(program: LpContent) -> list[str]:
    """A row without a name is called `c` and its number. A name in use gains that number after a colon."""
    given = {row.name for row in program.rows}
    names: dict[str, None] = {}
    for ordinal, row in enumerate(program.rows, start=1):
        name = row.name or f"c{ordinal}"
        if name in (names if row.name else given):
            if row.name:
                program.remarks.setdefault("rows", f"several rows are named {quote(name)}. All of them are kept.")
            name += f":{ordinal}"  # no name in the file can hold a colon
        names[name] = None
    return list(names)
