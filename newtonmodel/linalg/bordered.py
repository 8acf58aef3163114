"""A dense factorization of a diagonal block with a border of full rows: the range-space method."""

from __future__ import annotations

import numpy as np
from scipy.linalg import blas

from newtonmodel.core.arrays import Pattern, Vector, every
from newtonmodel.linalg.factorizations import Dense, Inertia, count_signs
from newtonmodel.linalg.threads import one_thread

THRESHOLD = 1e-4  # a pivot must be this share of the largest entry in its column, which bounds the growth of errors


class Bordered(Dense):
    """The diagonal is eliminated at once, which leaves a small matrix. If a pivot is too small, all is factored."""

    def __init__(self, pattern: Pattern) -> None:
        super().__init__(pattern)
        size = pattern.shape[0]
        self._lead = lead = int(pattern.rows[pattern.rows != pattern.columns].min(initial=size - 1))
        self._rows = np.zeros((size - lead, size))  # those of the border
        self._places = ((pattern.rows - lead) * size + pattern.columns)[lead:]
        self._triangle = np.tril_indices(size - lead)
        self._rest = Dense(Pattern(self._triangle[0], self._triangle[1], (size - lead, size - lead)))
        self._multipliers: Vector | None = None

    def factor(self, values: Vector) -> Inertia:
        self._rows.ravel()[self._places] = values[self._lead :]
        self._pivots, border = values[: self._lead].copy(), self._rows[:, : self._lead]
        if not every(abs(self._pivots) > THRESHOLD * abs(border).max(axis=0)):
            self._multipliers = None
            return super().factor(values)
        self._multipliers = border / self._pivots
        with one_thread():
            rest = self._rows[:, self._lead :] - blas.dgemm(1.0, self._multipliers.T, border.T, trans_a=1)
        return Inertia(*map(sum, zip(count_signs(self._pivots), self._rest.factor(rest[self._triangle]), strict=True)))

    def solve(self, rhs: Vector) -> Vector:
        if self._multipliers is None:
            return super().solve(rhs)
        first = rhs[: self._lead]
        last = self._rest.solve(rhs[self._lead :] - np.einsum("ij,j", self._multipliers, first))
        return np.concatenate([first / self._pivots - np.einsum("ij,i", self._multipliers, last), last])
