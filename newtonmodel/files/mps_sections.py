"""What each section of an MPS file means: one function a section, which takes the fields of one line."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field

from newtonmodel.files.program import SET_WIDTHS, Content, ListedSet, checked_limits
from newtonmodel.files.source import ContentError, bound, number, quote

_MAXIMIZES = {"MAX": True, "MAXIMIZE": True, "MAXIMISE": True, "MIN": False, "MINIMIZE": False, "MINIMISE": False}
_ROW_KINDS = ("N", "L", "G", "E")
_FIELDS_OF_A_RANKED_OBJECTIVE = 6  # Gurobi follows the name with a priority, a weight and two tolerances
_MARKS_INTEGERS = {"INTORG": True, "INTEND": False}
_UNSUPPORTED_BOUNDS = {"SC": "semi-continuous", "SI": "semi-integer"}


@dataclass(frozen=True)
class BoundKind:
    """What a type of bound sets. A side is a number, None if it stays as it is, or GIVEN for the line's value."""

    lower: float | None
    upper: float | None
    integer: bool = False


GIVEN = math.nan
_BOUND_KINDS = {
    "LO": BoundKind(GIVEN, None),
    "UP": BoundKind(None, GIVEN),
    "FX": BoundKind(GIVEN, GIVEN),
    "FR": BoundKind(-math.inf, math.inf),
    "MI": BoundKind(-math.inf, None),
    "PL": BoundKind(None, math.inf),
    "BV": BoundKind(0.0, 1.0, integer=True),
    "LI": BoundKind(GIVEN, None, integer=True),
    "UI": BoundKind(None, GIVEN, integer=True),
}


@dataclass
class QuadraticEntries:
    """One quadratic section."""

    section: str
    line: int
    entries: dict[tuple[int, int], float] = field(default_factory=dict)


@dataclass(slots=True)
class Row:
    kind: str
    terms: dict[int, float] = field(default_factory=dict)
    matrix: QuadraticEntries | None = None


@dataclass
class MpsContent(Content):
    """Rows are known by name."""

    name: str = ""
    maximize: bool | None = None
    objective: str | None = None
    objective_is_named: bool = False
    rows: dict[str, Row] = field(default_factory=dict)
    columns: dict[str, int] = field(default_factory=dict)
    right_sides: dict[str, float] = field(default_factory=dict)
    ranges: dict[str, float] = field(default_factory=dict)
    first_sets: dict[str, str] = field(default_factory=dict)  # the name of the set in use, by section
    undeclared: dict[str, int] = field(default_factory=dict)  # columns known only from BOUNDS, with their lines
    line: int = 1
    marking_integers: bool = False
    open_matrix: dict[tuple[int, int], float] = field(default_factory=dict)

    def row(self, name: str) -> Row:
        try:
            return self.rows[name]
        except KeyError:
            raise ContentError(f"the row {quote(name)} is not declared in ROWS.") from None

    def declared_column(self, name: str) -> int:
        if name not in self.columns:
            raise ContentError(not_declared(name))
        self.undeclared.pop(name, None)
        return self.columns[name]

    def bounded_column(self, name: str) -> int:
        """Pyomo leaves a purely quadratic column out of COLUMNS. Any other is idle, or its name is a slip."""
        if name not in self.columns:
            self.undeclared[name], self.columns[name] = self.line, len(self.columns)
        return self.columns[name]


def not_declared(column: str) -> str:
    return f"the column {quote(column)} is not declared in COLUMNS."


def _expect(fields: list[str], counts: tuple[int, ...], what: str) -> None:
    if len(fields) not in counts:
        raise ContentError(f"expected {what}, but found {quote(' '.join(fields))}.")


def _pairs(fields: list[str], first: int) -> tuple[tuple[str, str], ...]:
    """The one or two pairs of fields that begin at `first`."""
    pair = fields[first], fields[first + 1]
    return (pair,) if len(fields) == first + 2 else (pair, (fields[-2], fields[-1]))


def _in_first_set(program: MpsContent, section: str, name: str) -> bool:
    """A file may hold alternative sets of right sides, ranges or bounds. The convention is to use the first."""
    first = program.first_sets.setdefault(section, name)
    if name != first:
        program.remarks.setdefault(section, f"{section} has several sets. Only the first, {quote(first)}, is used.")
    return name == first


def _read_sense(program: MpsContent, fields: list[str]) -> None:
    sense = " ".join(fields)
    if sense.upper() not in _MAXIMIZES:
        raise ContentError(f"OBJSENSE must be MIN or MAX, not {quote(sense)}.")
    if program.maximize not in (None, _MAXIMIZES[sense.upper()]):
        raise ContentError("OBJSENSE is given as both MIN and MAX.")
    program.maximize = _MAXIMIZES[sense.upper()]


def _read_objective_name(program: MpsContent, fields: list[str]) -> None:
    name = " ".join(fields)
    if program.objective_is_named and name != program.objective:
        raise ContentError("OBJNAME names two different rows.")
    program.objective, program.objective_is_named = name, True


def _read_row(program: MpsContent, fields: list[str]) -> None:
    if fields[0].upper() == "N" and len(fields) == _FIELDS_OF_A_RANKED_OBJECTIVE:
        raise ContentError("objectives with priorities and weights are not supported.")
    _expect(fields, (2,), "a row's type and name")
    kind, name = fields[0].upper(), fields[1]
    if kind not in _ROW_KINDS:
        raise ContentError(f"a row's type must be N, L, G or E, not {quote(fields[0])}.")
    if name in program.rows:
        raise ContentError(f"the row {quote(name)} is declared twice.")
    program.rows[name] = Row(kind)
    if kind == "N" and program.objective is None:
        program.objective = name


def _read_column(program: MpsContent, fields: list[str]) -> None:
    if len(fields) not in (3, 5) or fields[-2] not in program.rows:
        if len(fields) > 1 and fields[-2] not in program.rows and fields[-2].strip("'\"").upper() == "MARKER":
            _read_marker(program, fields[-1].strip("'\"").upper())
            return
        _expect(fields, (3, 5), "a column's name, then one or two pairs of a row and a number")
    position = program.columns.setdefault(fields[0], len(program.columns))
    if program.marking_integers:
        program.integers.add(position)
    for place in (1,) if len(fields) == 3 else (1, 3):
        terms, value = program.row(name := fields[place]).terms, number(fields[place + 1])
        if position in terms:
            remark = f"the column {quote(fields[0])} has two entries in the row {quote(name)}. Such entries are added."
            program.remarks.setdefault("COLUMNS", remark)
            value += terms[position]
        terms[position] = value


def _read_marker(program: MpsContent, mark: str) -> None:
    if mark.startswith("SOS"):
        raise ContentError("special ordered sets between markers are not supported. List them in an SOS section.")
    if mark not in _MARKS_INTEGERS:
        raise ContentError(f"a marker must be 'INTORG' or 'INTEND', not {quote(mark)}.")
    program.marking_integers = _MARKS_INTEGERS[mark]


def _read_row_values(program: MpsContent, fields: list[str], section: str, values: dict[str, float]) -> None:
    _expect(fields, (2, 3, 4, 5), "a set's name, then one or two pairs of a row and a number")
    named = len(fields) % 2  # the set's name may be left out
    used = not named or _in_first_set(program, section, fields[0])
    for name, word in _pairs(fields, named):
        kind = program.row(name).kind
        value = number(word) if kind == "N" else bound(word)
        if section == "RHS":
            checked_limits(-math.inf if kind == "L" else value, math.inf if kind == "G" else value)
        if used and values.setdefault(name, value) != value:
            raise ContentError(f"the row {quote(name)} has two different values in {section}.")


def _read_right_side(program: MpsContent, fields: list[str]) -> None:
    _read_row_values(program, fields, "RHS", program.right_sides)


def _read_range(program: MpsContent, fields: list[str]) -> None:
    _read_row_values(program, fields, "RANGES", program.ranges)


def _read_bound(program: MpsContent, fields: list[str]) -> None:
    code = fields[0].upper()
    if (kind := _BOUND_KINDS.get(code)) is None:
        if code in _UNSUPPORTED_BOUNDS:
            raise ContentError(f"{_UNSUPPORTED_BOUNDS[code]} variables (bound type {code}) are not supported.")
        raise ContentError(f"a bound's type must be one of {', '.join(_BOUND_KINDS)}, not {quote(fields[0])}.")
    set_name, name, value = _bound_fields(program, fields, kind.lower is GIVEN or kind.upper is GIVEN)
    position = program.bounded_column(name)
    if set_name is not None and not _in_first_set(program, "BOUNDS", set_name):
        return
    lower, upper = value if kind.lower is GIVEN else kind.lower, value if kind.upper is GIVEN else kind.upper
    program.set_bounds(name, position, lower, upper)
    if kind.integer:
        program.integers.add(position)


def _bound_fields(program: MpsContent, fields: list[str], needs_value: bool) -> tuple[str | None, str, float]:
    """A bound's set, column and value. The set may be left out, and a type that needs no value may still have one."""
    if len(fields) == 4:
        return fields[1], fields[2], bound(fields[3])
    _expect(fields, (3,) if needs_value else (2, 3), "a bound's type, a set's name, a column and a number")
    if len(fields) == 2:
        return None, fields[1], math.nan
    if fields[1] in program.columns and (needs_value or fields[2] not in program.columns):
        return None, fields[1], bound(fields[2])
    if needs_value and fields[2] not in program.columns and fields[1] != program.first_sets.get("BOUNDS"):
        with suppress(ContentError):
            return None, fields[1], bound(fields[2])
    if needs_value:
        raise ContentError(f"the bound {quote(' '.join(fields))} lacks its value, or its column is not declared.")
    return fields[1], fields[2], math.nan


def _read_set(program: MpsContent, fields: list[str]) -> None:
    """A line `S1 name` or `S1 SOS name priority` opens a set. A member is `column weight`, perhaps after that name."""
    fields = fields[0].rsplit(":", 1) if len(fields) == 1 else fields
    is_member = len(fields) in (2, 3) and fields[-2] in program.columns and _is_number(fields[-1])
    if fields[0].upper() in SET_WIDTHS and not is_member:
        names = fields[2:] if fields[1:2] == ["SOS"] and len(fields) > 2 else fields[1:]
        program.sets.append(ListedSet(names[0] if names else "", SET_WIDTHS[fields[0].upper()]))
        return
    if not program.sets:
        raise ContentError(f"a special ordered set must begin with S1 or S2, not {quote(fields[0])}.")
    _expect(fields, (2, 3), "a column and its weight")
    owner = program.sets[-1]
    if len(fields) == 3 and fields[0] != "SOS":
        if not (named := next((item for item in reversed(program.sets) if item.name == fields[0]), None)):
            raise ContentError(f"the special ordered set {quote(fields[0])} is not declared.")
        owner = named
    owner.add(fields[-2], program.declared_column(fields[-2]), number(fields[-1]))


def _is_number(word: str) -> bool:
    with suppress(ContentError):
        return math.isfinite(number(word))
    return False


def open_matrix(program: MpsContent, section: str, name: str | None) -> None:
    """Begin a quadratic section, for the row `name` or else for the objective."""
    if name is None and section == "QCMATRIX":
        raise ContentError("QCMATRIX must be followed by the name of its row.")
    name = name or program.objective
    if name is None:
        raise ContentError(f"{section} belongs to the objective, but ROWS has no row of type N.")
    row = program.row(name)
    if section == "QSECTION" and row.kind != "N":
        raise ContentError("QSECTION is not supported for a constraint, as writers differ on its scale. Use QCMATRIX.")
    if row.matrix is not None:
        raise ContentError(f"the row {quote(name)} has two quadratic sections.")
    row.matrix = QuadraticEntries(section, program.line)
    program.open_matrix = row.matrix.entries


def _read_matrix_entry(program: MpsContent, fields: list[str]) -> None:
    _expect(fields, (3, 5), "two columns and a number")
    first = program.declared_column(fields[0])
    for name, word in _pairs(fields, 1):
        pair = first, program.declared_column(name)
        if pair in program.open_matrix:
            raise ContentError(f"the entry for {quote(fields[0])} and {quote(name)} is given twice.")
        program.open_matrix[pair] = number(word)


QUADRATIC_SECTIONS = ("QUADOBJ", "QSECTION", "QMATRIX", "QCMATRIX")
READERS: dict[str, Callable[[MpsContent, list[str]], None]] = {
    "OBJSENSE": _read_sense,
    "OBJNAME": _read_objective_name,
    "ROWS": _read_row,
    "LAZYCONS": _read_row,  # they bind like any others
    "COLUMNS": _read_column,
    "RHS": _read_right_side,
    "RANGES": _read_range,
    "BOUNDS": _read_bound,
    "SOS": _read_set,
    "SETS": _read_set,
    **dict.fromkeys(QUADRATIC_SECTIONS, _read_matrix_entry),
}
UNSUPPORTED_SECTIONS = {
    "CSECTION": "cones",
    "INDICATORS": "indicator constraints",
    "GENCONS": "general constraints",
    "PWLOBJ": "piecewise-linear objectives",
    "USERCUTS": "user cuts",
}
