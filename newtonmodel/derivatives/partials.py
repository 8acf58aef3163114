"""The first and second partial derivatives of every sum, with intermediates taken as variables of their own."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise, repeat, starmap
from typing import Any, TypeAlias

import numpy as np

from newtonmodel.core.arrays import (
    MANY_ENTRIES,
    Indices,
    Mask,
    Pattern,
    Vector,
    all_finite,
    every,
    in_lower_triangle,
    narrowed,
    scatter,
    some,
)
from newtonmodel.core.products import add_at
from newtonmodel.derivatives.entries import Entries, entries_in_parts
from newtonmodel.derivatives.schedule import Call
from newtonmodel.derivatives.sums import Adder, adder
from newtonmodel.derivatives.tape import Tape

_Layouts: TypeAlias = dict[tuple[type, bytes], tuple[Indices, Adder]]


class Partials:
    """`column_of` gives the column of each leaf and intermediate, or -1 for one that is held fixed."""

    def __init__(self, tape: Tape, column_of: Indices, columns: int) -> None:
        self._tape, terms, first = tape, tape.graph.terms, entries_in_parts(tape.blocks, tape.memory, 1)
        ends = [(terms.owners, terms.sources), *[(part.owners, part.values[0]) for part in first]]
        self.first, (linear, *positions) = _merged(
            ((owners, column_of.take(values)) for owners, values in ends),
            [len(owners) for owners, _ in ends],
            (len(tape.sums), columns),
        )
        self._linear_positions = narrowed(linear.copy(), size := len(self.first) + 1)
        self._linear = scatter(linear, terms.weights, size) if size < MANY_ENTRIES else None
        layouts: _Layouts = {}
        self._first = list(map(_Placed.of, first, positions, repeat(self.first), repeat(layouts)))
        self.first = self.first.compressed()

        second = entries_in_parts(tape.blocks, tape.memory, 2)
        self.second, positions = _merged(
            (in_lower_triangle(column_of.take(part.values[0]), column_of.take(part.values[1])) for part in second),
            [len(part.owners) for part in second],
            (columns, columns),
        )
        self._second = list(map(_Placed.of, second, positions, repeat(self.second), repeat(layouts)))

    def curved_sums(self) -> Mask:
        """The sums with an element that is not linear in the free columns."""
        curved = np.zeros(len(self._tape.sums), bool)
        for part in self._second:
            if some(is_free := part.positions < len(self.second) - part.offset):
                curved[part.owners if len(part.owners) == 1 or every(is_free) else part.owners[is_free]] = True
        for block in self._tape.blocks:
            if block.kernel.has_jumps:
                curved[block.group.owners] = True
        return curved

    def linear_derivatives(self) -> Vector:
        """What the linear terms add to `first`, and one entry more. Only a short vector of them is kept."""
        if self._linear is not None:
            return self._linear.copy()
        add_at(self._linear_positions, self._tape.graph.terms.weights, derivatives := np.zeros(len(self.first) + 1))
        return derivatives

    def first_derivatives(self) -> Vector:
        """The values of the pattern `first`, at the point of the tape's latest run."""
        self._tape.differentiate(1)
        derivatives = self.linear_derivatives()
        for part in self._first:
            for call in part.calls:
                call()
            part.add(part.weights, part.memory, derivatives[part.offset :])
        return derivatives[:-1]

    def curvatures(self, multipliers: Vector) -> Vector:
        """The values of the pattern `second`, for the sums weighted by `multipliers`."""
        self._tape.differentiate(2)
        if not all_finite(sums := self._weighted(multipliers, False)):
            sums = self._weighted(multipliers, True)
        return sums[:-1]

    def _weighted(self, multipliers: Vector, is_guarded: bool) -> Vector:
        """If it `is_guarded`, a sum without a multiplier adds nothing even where it is undefined."""
        sums, latest = np.zeros(len(self.second.rows) + 1), None
        for part in self._second:
            for call in part.calls:
                call()
            if part.owners is not latest:  # the parts of one block share them
                latest, own = part.owners, multipliers[part.owners]
            scaled = own * part.weights
            if is_guarded:
                terms = scaled * (part.memory if part.sources is None else part.memory[part.sources])
                add_at(part.positions, np.where(scaled == 0, 0.0, terms), sums[part.offset :])
            else:
                part.add(scaled, part.memory, sums[part.offset :])
        return sums


@dataclass(eq=False, slots=True)
class _Placed:
    """Some `Entries`, with their positions in a pattern."""

    add: Adder
    offset: int  # from which the positions count
    positions: Indices
    owners: Indices  # or just one, if all entries of a row have it
    weights: Vector
    sources: Indices | None
    memory: Vector
    calls: Sequence[Call]

    @staticmethod
    def of(entries: Entries, positions: Indices, pattern: Pattern, layouts: _Layouts) -> _Placed:
        """In a regular model the positions of many rows differ only by an offset. They share one of the `layouts`."""
        owners, weights, sources, memory, _, calls = entries
        if sources is not None:
            positions = positions.copy()  # so that the array of all positions can go
            return _Placed(adder(positions, sources), 0, positions, owners, weights, sources, memory, calls)
        if owners[0] == owners[-1] and every(owners == owners[0]):
            owners = owners[:1]
        offset, kind = int(positions.min()), np.int32 if len(pattern) < 2**31 else np.intp
        if (key := (kind, (positions - offset).astype(kind).tobytes())) not in layouts:
            relative: Any = np.frombuffer(key[1], kind)
            layouts[key] = relative, adder(relative, None)
        positions, add = layouts[key]
        return _Placed(add, offset, positions, owners, weights, None, memory, calls)


def _merged(
    parts: Iterable[tuple[Indices, Indices]], sizes: list[int], shape: tuple[int, int]
) -> tuple[Pattern, list[Indices]]:
    """As `Pattern.merge`, of rows and columns in parts. Those of fixed columns go to one position past the end."""
    keys, spans = np.empty(sum(sizes), np.intp), list(starmap(slice, pairwise(accumulate(sizes, initial=0))))
    for (rows, columns), span in zip(parts, spans, strict=True):
        own = np.multiply(rows, shape[1], out=keys[span])
        own += columns
        own[columns < 0] = shape[0] * shape[1]
    pattern, positions = Pattern.of_keys(keys, shape)
    return pattern, [positions[span] for span in spans]
