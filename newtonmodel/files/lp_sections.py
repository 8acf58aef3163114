"""What each section of an LP file means: one function a section, which reads up to the next heading."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from newtonmodel.files.lp_expressions import INFINITY, ExpressionReader, Polynomial
from newtonmodel.files.lp_tokens import (
    BINARIES,
    BOUNDS,
    END,
    GENERALS,
    LABEL,
    MAXIMIZE,
    MINIMIZE,
    NAME,
    NUMBER,
    PLAIN_BOUND,
    PLAIN_ROW,
    RELATION,
    ROWS,
    SETS,
    SIGN,
    Token,
)
from newtonmodel.files.program import SET_WIDTHS, Content, Interval, ListedSet, checked_limits
from newtonmodel.files.source import ContentError, bound, number, quote

_A_RELATION = "+, -, <=, >= or ="
_AT_MOST, _EQUAL, _AT_LEAST = -1, 0, 1
_RELATIONS = dict.fromkeys(("<", "<=", "=<"), _AT_MOST) | dict.fromkeys((">", ">=", "=>"), _AT_LEAST)
_RELATIONS |= {"=": _EQUAL, "==": _EQUAL}


class LpRow(NamedTuple):
    name: str | None
    body: Polynomial
    limits: Interval


@dataclass
class LpContent(Content):
    reader: ExpressionReader
    objective: LpRow | None = None
    maximize: bool = False
    rows: list[LpRow] = field(default_factory=list)
    binaries: set[int] = field(default_factory=set)


def _label(reader: ExpressionReader) -> str | None:
    cursor = reader.cursor
    if cursor.token.kind == LABEL:
        return cursor.take().text
    if cursor.token.kind == NAME and cursor.following.text == ":":
        name, _ = cursor.take(), cursor.take()
        return name.text
    return None


def _read_objective(program: LpContent, heading: Token) -> None:
    reader, cursor = program.reader, program.reader.cursor
    if program.objective:
        raise ContentError("the file has two objectives.")
    # Pyomo puts a name on a line of its own, so there only `Subject To:` is taken for a heading.
    name = None if cursor.token.section == ROWS and reader.at_heading() else _label(reader)
    program.objective = LpRow(name, reader.polynomial(), (-math.inf, math.inf))
    program.maximize = heading.section == MAXIMIZE
    if program.objective.body.has_undivided_brackets:
        program.remarks["brackets"] = "the objective's [ ] lacks the usual '/ 2', so its terms are not halved."
    if cursor.token.section is None:
        raise cursor.unexpected("+, - or Subject To")


def _relation(reader: ExpressionReader) -> int:
    return _RELATIONS[reader.cursor.expect(RELATION, _A_RELATION)]


def _sides(relations: list[tuple[int, float]]) -> tuple[float | None, float | None]:
    """The lower and the upper limit that one or two relations set."""
    if len(relations) == 2 and {relation for relation, _ in relations} != {_AT_MOST, _AT_LEAST}:
        raise ContentError("two relations must point the same way, as in 1 <= x <= 2.")
    lower = upper = None
    for relation, value in relations:
        lower, upper = lower if relation == _AT_MOST else value, upper if relation == _AT_LEAST else value
    return lower, upper


def _read_rows(program: LpContent, heading: Token) -> None:
    reader, cursor = program.reader, program.reader.cursor
    while True:
        for label, terms, relation, side in cursor.take_all(PLAIN_ROW):
            _add_row(
                program, label, reader.with_plain_terms(Polynomial(), terms), [(_RELATIONS[relation], bound(side))]
            )
        if reader.at_heading():
            return
        _add_row(program, _label(reader), *_read_comparison(reader))
        # Otherwise the rest of `x <= 2 y + 1` would be taken for the start of the next row.
        if cursor.token.indent is None and cursor.following.text != ":" and not reader.at_heading():
            raise cursor.unexpected("the end of the row", "Only one number may stand on the right side.")


def _add_row(program: LpContent, name: str | None, body: Polynomial, relations: list[tuple[int, float]]) -> None:
    lower, upper = _sides(relations)
    limits = checked_limits(-math.inf if lower is None else lower, math.inf if upper is None else upper)
    program.rows.append(LpRow(name, body, limits))


def _read_comparison(reader: ExpressionReader) -> tuple[Polynomial, list[tuple[int, float]]]:
    """`sum <= number`, `number <= sum` or `number <= sum <= number`, with any relations."""
    cursor = reader.cursor
    if cursor.token.kind == SIGN and cursor.following.text.lower() in INFINITY:
        first = reader.limit()
    else:
        body = reader.polynomial()
        if body.linear or list(body.others) != [()]:
            return body, [(_relation(reader), reader.limit())]
        first = bound(repr(body.others[()]))
    relations = [(-_relation(reader), first)]
    sign = reader.sign()
    if cursor.token.kind == NUMBER and cursor.following.indent is not None:  # an empty row, such as `0 <= 1`
        return Polynomial(others={(): first}), [(-relations[0][0], sign * reader.limit())]
    body = reader.polynomial(sign)
    if cursor.token.kind == RELATION:
        relations.append((_relation(reader), reader.limit()))
    elif not body:
        raise cursor.unexpected("a number or a variable")
    return body, relations


def _read_bounds(program: LpContent, heading: Token) -> None:
    reader, cursor = program.reader, program.reader.cursor
    while True:
        for lower, name, upper in cursor.take_all(PLAIN_BOUND):
            program.set_bounds(name, reader.column(name), bound(lower) if lower else None, bound(upper))
        if reader.at_heading():
            return
        relations = []
        if cursor.token.kind in (SIGN, NUMBER) or (reader.at_infinity() and cursor.token.text not in reader.columns):
            value = reader.limit()
            relations.append((-_direction(reader), value))
        name = cursor.expect(NAME, "a variable")
        if not relations and cursor.token.text.lower() == "free":
            cursor.take()
            relations = [(_AT_LEAST, -math.inf), (_AT_MOST, math.inf)]
        elif not relations or cursor.token.kind == RELATION:
            relations.append((_direction(reader), reader.limit()))
        program.set_bounds(name, reader.column(name), *_sides(relations))


def _direction(reader: ExpressionReader) -> int:
    if reader.cursor.token.kind != RELATION:
        raise reader.cursor.unexpected("<=, >=, = or free", "A bound compares one variable with a number.")
    return _relation(reader)


def _read_integers(program: LpContent, heading: Token) -> None:
    reader, cursor = program.reader, program.reader.cursor
    while cursor.token.section is None or _is_listed(program, heading):
        position = reader.column(cursor.expect(NAME, "a variable"))
        program.integers.add(position)
        if heading.section == BINARIES:
            program.binaries.add(position)


def _is_listed(program: LpContent, heading: Token) -> bool:
    """Whether a word that is spelled like a heading is a variable here. In a list, only its look can show that."""
    cursor = program.reader.cursor
    token = cursor.token
    if token.kind != NAME or token.text not in program.reader.columns or not cursor.following.kind:
        return False
    if token.indent != heading.indent or token.text.islower() != heading.text.islower():
        return True
    if token.section != END and "heading" not in program.remarks:
        line = cursor.line_at(token.start)
        program.remarks["heading"] = f"{quote(token.text)} in line {line} is taken for a heading."
    return False


def _read_sets(program: LpContent, heading: Token) -> None:
    """Each is `name: S1:: x:1 y:2`, or the same with S2. The name may be left out."""
    reader, cursor, name = program.reader, program.reader.cursor, ""
    current: ListedSet | None = None
    while cursor.token.kind == LABEL or cursor.following.text == ":" or cursor.token.section is None:
        if (word := _label(reader)) is None:
            raise cursor.unexpected("a set such as `S1:: x:1 y:2`")
        if word.upper() in SET_WIDTHS and cursor.take_symbol(":"):
            program.sets.append(current := ListedSet(name, SET_WIDTHS[word.upper()]))
            name = ""
        elif cursor.token.kind in (SIGN, NUMBER) and current and not name:
            weight = reader.sign() * number(cursor.expect(NUMBER, "a weight"))
            current.add(word, reader.column(word), weight)
        elif cursor.token.text.upper() in SET_WIDTHS and not name:
            name = word
        else:
            raise cursor.unexpected("S1:: or S2::" if name or not current else "a weight, S1:: or S2::")
    if name:
        raise cursor.unexpected("S1:: or S2::")


READERS: dict[str, Callable[[LpContent, Token], None]] = {
    MINIMIZE: _read_objective,
    MAXIMIZE: _read_objective,
    ROWS: _read_rows,
    BOUNDS: _read_bounds,
    GENERALS: _read_integers,
    BINARIES: _read_integers,
    SETS: _read_sets,
}
