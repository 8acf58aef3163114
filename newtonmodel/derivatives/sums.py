"""Weighted sums of the entries of an array, with little round-off however long they are."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np

from newtonmodel.core.arrays import MANY_ENTRIES, Indices, Vector, dot, every, narrowed, places, scatter, some
from newtonmodel.core.products import accumulator, add_by_entries, add_by_rows
from newtonmodel.derivatives.entries import Entries
from newtonmodel.derivatives.schedule import BLOCK

LONG = 1000  # the round-off of a sum grows with its length, so a longer one is cut into pieces that are added pairwise
PIECE = 32  # terms
RUN = 16  # terms with one target wait for each other. From so many on, it is faster to add them up first

Adder: TypeAlias = Callable[[Vector, Vector, Vector], None]
_IN_ORDER = {np.dtype(kind): np.arange(BLOCK, dtype=kind) for kind in (np.int32, np.int64)}


def adder(targets: Indices, sources: Indices | None, is_pairwise: bool = False) -> Adder:
    """The function of weights, memory and `out` that adds each of some `Entries` to its target."""
    if sources is not None:
        return partial(add_by_entries, len(targets), targets, sources)
    changes = targets[1:] != targets[:-1]
    if not (count := np.count_nonzero(changes)):
        return partial(_add_dot, int(targets[0]))
    if RUN * count > len(targets) and not is_pairwise:
        return partial(add_by_entries, len(targets), targets, _IN_ORDER[targets.dtype])
    distinct = targets[starts := np.concatenate([[0], places(changes) + 1])].astype(np.intp)
    return lambda weights, row, out: np.add.at(out, distinct, np.add.reduceat(weights * row, starts))


def _add_dot(target: int, weights: Vector, row: Vector, out: Vector) -> None:
    out[target] += dot(weights, row)


class WeightedSums:
    """Sum i of the `count` is that of weights * array[sources] over the terms whose owner is i, in their order.

    Before those come the terms in `rows`, which are views of the same array.
    """

    def __init__(
        self, owners: Indices, weights: Vector, sources: Indices, count: int, rows: Sequence[Entries] = ()
    ) -> None:
        self._weights, self.sources, self._count = weights, sources, count
        self._rows = [
            (adder(row.owners, None, some(row.owners[LONG:] == row.owners[:-LONG])), row.weights, row.memory)
            for row in rows
        ]
        self._targets, self._pieces = owners, 0
        if len(owners) > LONG and some(is_long := np.bincount(owners) > LONG):
            self._cut(is_long[owners].nonzero()[0])
        limit = max(count + self._pieces, int(sources.max())) if len(sources) >= MANY_ENTRIES else 0
        self._targets, self.sources = narrowed(self._targets, limit), narrowed(sources, limit)
        self._add = accumulator(self._targets, self.sources, weights)
        if len(owners) > PIECE * count + LONG and every(self._targets[1:] >= self._targets[:-1]):  # as in a regression
            starts = self._targets.searchsorted(np.arange(count + self._pieces + 1))
            self._add = partial(add_by_rows, len(starts) - 1, 0, starts, sources, weights)

    def _cut(self, terms: Indices) -> None:
        """Give these terms to pieces, which are numbered after the sums."""
        terms = terms[self._targets[terms].argsort(kind="stable")]
        owners, is_first = self._targets[terms], np.zeros(len(terms), bool)
        is_first[::PIECE] = True
        is_first[1:] |= owners[1:] != owners[:-1]
        self._long, self._starts = np.unique(owners[is_first], return_index=True)
        self._pieces = int(np.count_nonzero(is_first))
        self._targets[terms] = is_first.cumsum() + (self._count - 1)

    def of(self, array: Vector) -> Vector:
        sums = np.zeros(self._count + self._pieces)
        for add, weights, row in self._rows:
            add(weights, row, sums)
        self._add(array, sums)
        return self._joined(sums) if self._pieces else sums

    def of_magnitudes(self, array: Vector, left_out: Sequence[Indices]) -> Vector:
        """The sums of the terms' magnitudes. `left_out` has some terms of each of the rows, and last of the others."""
        sizes = abs(self._weights * array[self.sources])
        sizes[left_out[-1]] = 0.0
        sums = scatter(self._targets, sizes, self._count + self._pieces)
        for number, (add, weights, row) in enumerate(self._rows):
            sizes = abs(row)
            sizes[left_out[number]] = 0.0
            add(abs(weights), sizes, sums)
        return self._joined(sums) if self._pieces else sums

    def _joined(self, sums: Vector) -> Vector:
        sums[self._long] += np.add.reduceat(sums[self._count :], self._starts)
        return sums[: self._count]
