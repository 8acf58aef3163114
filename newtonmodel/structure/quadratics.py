"""Which of many quadratic functions are convex or concave, by their Hessians."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from newtonmodel.core.arrays import FixedMatrix, Indices, Mask, Pattern, Vector, scatter
from newtonmodel.linalg.definiteness import FLAT, is_convex
from newtonmodel.structure.functions import Bend


class Quadratics(NamedTuple):
    """The function `owner` has the term coefficient * first * second. The number -1 stands for the value 1."""

    owners: Indices
    coefficients: Vector
    first: Indices
    second: Indices

    def only(self, chosen: Mask) -> Quadratics:
        return Quadratics(self.owners[chosen], self.coefficients[chosen], self.first[chosen], self.second[chosen])

    @staticmethod
    def joined(parts: Sequence[Quadratics]) -> Quadratics:
        return Quadratics._make(np.concatenate(column) for column in zip(*parts, strict=True))


def definiteness(terms: Quadratics, count: int) -> Bend:
    """Whether each function's matrix is positive or negative semidefinite, with 1 taken as one more variable."""
    owners, width = terms.owners, int(max(terms.first.max(initial=0), terms.second.max(initial=0))) + 2
    keys, numbers = np.unique(np.tile(owners, 2) * width + np.r_[terms.first, terms.second] + 1, return_inverse=True)
    ends, owner_of = numbers.reshape(2, -1), keys // width
    pattern, places = Pattern.merge(ends.max(axis=0), ends.min(axis=0), (len(keys), len(keys)))
    values = scatter(places, terms.coefficients * np.where(ends[0] == ends[1], 2, 1), len(pattern))
    # The matrices are the blocks of one. Each can only be definite with the sign of its trace.
    blocks, is_diagonal = owner_of[pattern.rows], pattern.rows == pattern.columns
    traces = scatter(blocks, values * is_diagonal, count)
    values *= np.where(traces < 0, -1.0, 1.0)[blocks]
    diagonal = scatter(pattern.rows, values * is_diagonal, len(keys))
    minors = (1 + FLAT) * diagonal[pattern.rows] * diagonal[pattern.columns] - values**2
    holds = np.ones(count, bool)
    holds[blocks[~(minors >= 0) | (is_diagonal & (values < 0))]] = False
    candidates = np.unique(blocks[holds[blocks] & ~is_diagonal])
    holds[candidates[_passing(FixedMatrix(pattern, values), blocks, candidates) :]] = False
    return Bend(holds & (traces >= 0), holds & (traces <= 0))


def _passing(matrix: FixedMatrix, blocks: Indices, candidates: Indices) -> int:
    """How many of the candidates are semidefinite before one is not. One factorization serves if they all are."""
    pattern, known, failing, tried = matrix.pattern, 0, len(candidates) + 1, len(candidates)
    while failing - known > 1:
        kept = np.isin(blocks, candidates[known:tried])
        part = FixedMatrix(Pattern(pattern.rows[kept], pattern.columns[kept], pattern.shape), matrix.values[kept])
        known, failing = (tried, failing) if is_convex(part) else (known, tried)
        tried = (known + failing) // 2
    return known
