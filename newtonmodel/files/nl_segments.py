"""The segments of an .nl file. They follow the header in almost any order, each opened by a key letter.

They are read as plain data. Nothing is made on the strength of a count alone, since a file can claim any size.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from newtonmodel.files.nl_expressions import Postfix, read_expression
from newtonmodel.files.nl_header import Header
from newtonmodel.files.nl_streams import Stream
from newtonmodel.files.program import Interval, checked_limits
from newtonmodel.files.source import ContentError, quote

# By a record's key: its fields, and the limits that they stand for.
_LIMIT_FORMS: dict[str, tuple[str, Callable[..., Interval]]] = {
    "0": ("bb", lambda lower, upper: (lower, upper)),
    "1": ("b", lambda upper: (-math.inf, upper)),
    "2": ("b", lambda lower: (lower, math.inf)),
    "3": ("", lambda: (-math.inf, math.inf)),
    "4": ("b", lambda value: (value, value)),
}
_COMPLEMENTS = "5"  # the key of a row that has a complementary variable instead of limits
SUFFIX_TARGETS = ("variable", "row", "objective", "problem")  # by the two low bits of a suffix's kind
_SUFFIX_IS_REAL = 4  # the next bit

LinearPart = list[tuple[int, float]]


@dataclass(frozen=True)
class Complement:
    """The variable that a row complements, and which of the variable's bounds take part."""

    variable: int
    lower: bool
    upper: bool


@dataclass
class Segments:
    """What the file has said so far."""

    header: Header
    stream: Stream
    defined: dict[int, tuple[LinearPart, Postfix]] = field(default_factory=dict)  # each uses only earlier ones
    start: LinearPart = field(default_factory=list)
    complements: dict[int, Complement] = field(default_factory=dict)  # by row
    parts: dict[str, dict[int, Any]] = field(default_factory=lambda: {key: {} for key in "COJG"})
    maximize: dict[int, bool] = field(default_factory=dict)
    limits: dict[str, list[Interval]] = field(default_factory=dict)
    suffixes: list[tuple[str, str, LinearPart]] = field(default_factory=list)  # name, target and values

    def count(self, target: str) -> int:
        header = self.header
        return {"variable": header.variables, "row": header.rows, "objective": header.objectives, "problem": 1}[target]

    def check_position(self, target: str, position: int) -> None:
        if not 0 <= position < self.count(target):
            raise ContentError(f"there is no {target} {position}: the header counts {self.count(target)}, from 0.")

    def store(self, key: str, target: str, position: int, read: Callable[[], Any]) -> None:
        self.check_position(target, position)
        if position in self.parts[key]:
            raise ContentError(f"the segment {key}{position} is given twice.")
        self.parts[key][position] = read()

    def check_variable(self, position: int) -> None:
        if not (0 <= position < self.header.variables or position in self.defined):
            raise ContentError(f"the variable v{position} does not exist, or is used before its definition.")

    def expression(self) -> Postfix:
        return read_expression(self.stream, self.check_variable)

    def records(self, count: int, kinds: str) -> Iterator[list[Any]]:
        if count < 0:
            raise ContentError(f"a segment can't have {count} entries.")
        return (self.stream.record(kinds) for _ in range(count))

    def entries(self, count: int, target: str, kinds: str = "id") -> LinearPart:
        """Pairs of a position and a value."""
        entries, size = [], self.count(target)
        if count > size:
            raise ContentError(f"a segment can't have {count} entries, one for each {target}: there are {size}.")
        for position, value in self.records(count, kinds):
            if not 0 <= position < size:
                self.check_position(target, position)
            entries.append((position, value))
        return entries


def read_segments(header: Header, stream: Stream) -> Segments:
    segments = Segments(header, stream)
    try:
        while key := stream.key():
            if key not in _READERS:
                raise ContentError(f"expected a segment, but none starts with {quote(key)}.")
            _READERS[key](segments, key)
        _check_complete(segments)
    except ContentError as error:
        raise stream.error(str(error)) from None
    return segments


def _read_row(segments: Segments, key: str) -> None:
    (position,) = segments.stream.fields("i")
    segments.store(key, "row", position, segments.expression)


def _read_objective(segments: Segments, key: str) -> None:
    position, sense = segments.stream.fields("ii")
    if sense not in (0, 1):
        raise ContentError(f"an objective's sense must be 0 or 1, not {sense}.")
    segments.maximize[position] = bool(sense)
    segments.store(key, "objective", position, segments.expression)


def _read_linear_part(segments: Segments, key: str) -> None:
    position, count = segments.stream.fields("ii")
    segments.store(key, "row" if key == "J" else "objective", position, lambda: segments.entries(count, "variable"))


def _read_defined_variable(segments: Segments, key: str) -> None:
    position, count, _ = segments.stream.fields("iii")
    header = segments.header
    if position in segments.defined or not 0 <= position - header.variables < header.defined_variables:
        raise ContentError(f"the defined variable V{position} is given twice, or is not among those in the header.")
    terms = []
    for used, weight in segments.records(count, "id"):
        segments.check_variable(used)
        terms.append((used, weight))
    segments.defined[position] = terms, segments.expression()


def _read_limits(segments: Segments, key: str) -> None:
    stream = segments.stream
    stream.fields("")
    if key in segments.limits:
        raise ContentError(f"the segment {key} is given twice.")
    limits = segments.limits[key] = []
    count = segments.count("row" if key == "r" else "variable")
    while len(limits) < count:
        form = stream.key()
        if key == "r" and form == _COMPLEMENTS:
            segments.complements[len(limits)] = _read_complement(segments)
            limits.append((-math.inf, math.inf))
            continue
        if form not in _LIMIT_FORMS:
            raise ContentError(f"the segment {key} ends after {len(limits)} of its {count} limits.")
        kinds, meaning = _LIMIT_FORMS[form]
        limits.append(checked_limits(*meaning(*stream.fields(kinds))))


def _read_complement(segments: Segments) -> Complement:
    bounds, ordinal = segments.stream.fields("ii")  # this alone of the file's positions counts from 1
    if bounds not in range(4):
        raise ContentError(f"the kind of a complementarity condition must be from 0 to 3, not {bounds}.")
    segments.check_position("variable", ordinal - 1)
    return Complement(ordinal - 1, lower=bounds in (1, 3), upper=bounds in (2, 3))


def _read_start(segments: Segments, key: str) -> None:
    segments.start += segments.entries(segments.stream.fields("i")[0], "variable")


def _read_duals(segments: Segments, key: str) -> None:
    segments.suffixes.append(("dual", "row", segments.entries(segments.stream.fields("i")[0], "row")))


def _skip_column_counts(segments: Segments, key: str) -> None:
    for _ in segments.records(segments.stream.fields("i")[0], "i"):
        pass


def _read_suffix(segments: Segments, key: str) -> None:
    kind, count, name = segments.stream.fields("iis")
    target = SUFFIX_TARGETS[kind % len(SUFFIX_TARGETS)]
    segments.suffixes.append((name, target, segments.entries(count, target, "ib" if kind & _SUFFIX_IS_REAL else "ii")))


def _refuse_function(segments: Segments, key: str) -> None:
    name = segments.stream.fields("iiis")[-1]
    raise ContentError(f"imported functions, here {quote(name)}, are not supported.")


_READERS: dict[str, Callable[[Segments, str], None]] = {
    "C": _read_row,
    "O": _read_objective,
    "J": _read_linear_part,
    "G": _read_linear_part,
    "V": _read_defined_variable,
    "r": _read_limits,
    "b": _read_limits,
    "x": _read_start,
    "d": _read_duals,
    "k": _skip_column_counts,
    "S": _read_suffix,
    "F": _refuse_function,
}


def _check_complete(segments: Segments) -> None:
    """A file that is cut between two segments looks whole, until it is held against its header."""
    header, parts = segments.header, segments.parts
    tallies = (
        ("rows (C)", header.rows, len(parts["C"])),
        ("objectives (O)", header.objectives, len(parts["O"])),
        ("limits of rows (r)", header.rows, len(segments.limits.get("r", ()))),
        ("bounds (b)", header.variables, len(segments.limits.get("b", ()))),
        ("Jacobian entries (J)", header.jacobian_entries, sum(map(len, parts["J"].values()))),
        ("gradient entries (G)", header.gradient_entries, sum(map(len, parts["G"].values()))),
    )
    for what, claimed, found in tallies:
        if found != claimed:
            advice = " It may be cut off." if found < claimed else ""
            raise ContentError(f"the header claims {claimed} {what}, but the file holds {found}.{advice}")
