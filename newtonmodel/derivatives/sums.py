"""Weighted sums of the entries of an array, with little round-off however long they are."""

from __future__ import annotations

from functools import partial

import numpy as np

from newtonmodel.core.arrays import Indices, Vector, every, scatter, some
from newtonmodel.core.products import accumulator, add_by_rows

LONG = 1000  # the round-off of a sum grows with its length, so a longer one is cut into pieces that are added pairwise
PIECE = 32  # terms


class WeightedSums:
    """Sum i of the `count` is that of weights * array[sources] over the terms whose owner is i, in their order."""

    def __init__(self, owners: Indices, weights: Vector, sources: Indices, count: int) -> None:
        self.weights, self.sources, self._count = weights, sources, count
        self._targets, self._pieces = owners, 0
        if len(owners) > LONG and some(is_long := np.bincount(owners) > LONG):
            self._cut(is_long[owners].nonzero()[0])
        self._add = accumulator(self._targets, sources, weights)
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
        self._add(array, sums := np.zeros(self._count + self._pieces))
        return self._joined(sums) if self._pieces else sums

    def of_terms(self, terms: Vector) -> Vector:
        """The same sums of other terms."""
        sums = scatter(self._targets, terms, self._count + self._pieces)
        return self._joined(sums) if self._pieces else sums

    def _joined(self, sums: Vector) -> Vector:
        sums[self._long] = np.add.reduceat(sums[self._count :], self._starts)
        return sums[: self._count]
