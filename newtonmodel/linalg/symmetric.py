"""Solve symmetric systems of one pattern: choose a factorization by structure, and check every solution."""

from __future__ import annotations

import math

import numpy as np

from newtonmodel.core.arrays import (
    EPSILON,
    Indices,
    Pattern,
    Vector,
    filled,
    norm_1,
    norm_inf,
    smallest,
)
from newtonmodel.linalg.choice import Chooser
from newtonmodel.linalg.elimination import may_fill_heavily
from newtonmodel.linalg.factorizations import Dense, Factorization, Feral, Inertia
from newtonmodel.linalg.refinement import refine

CHOOSER = Chooser(5e6, 1e3, may_fill_heavily)

ACCURATE = 1e-11  # by default, refinement stops at this relative residual
USABLE = 1e-6  # and a solution with a larger one is refused

# A fixed order needs every pivot away from zero. Two coupled pivots lose all digits if their product, relative to the
# square of the coupling, is below the machine's precision. So each gets a floor, and refinement undoes the change.
PIVOT_FLOOR = 1e-8
LEAST_SHIFT = 1e-11
MARGINS = (10.0, 1e3)  # over that precision; the next is taken when a pivot vanishes all the same


class SymmetricSolver:
    """Factor and solve [[H, J'], [J, -D]], whose block H has `primal` rows. D may be empty or zero.

    `pattern` is the lower triangle, with every diagonal entry. `kind` is the option `linear_solver`, or "unpaired". A
    matrix that is quasi-definite by construction may do with a lower `floor` on its pivots.
    """

    def __init__(self, pattern: Pattern, primal: int, kind: str = "auto", floor: float = PIVOT_FLOOR) -> None:
        self._floor, self._margin, self._kind = floor, 0, kind
        self._pattern, self._primal = pattern, primal
        self._preferred = CHOOSER.first(pattern, kind)
        self._pivoting: Factorization | None = self._preferred if self._preferred.pivots else None
        self._current: Factorization = self._preferred
        self._is_dense = isinstance(self._preferred, Dense)
        self._rest = self._next_rest = 0.0  # factorizations for which the fixed order is not tried
        self.inertia = Inertia(0, 0, pattern.shape[0])
        self.factorizations = 0
        self.unrefined_error = math.inf  # the latest solve's relative residual before refinement, or a bound on it

    def factor(self, values: Vector) -> Inertia:
        self._values, self._is_halved = values, False  # a product needs them with half the diagonal
        if not self._is_dense:
            return self._factor_sparse()
        self.factorizations += 1
        self.inertia, self._roundoff = self._current.factor(values), EPSILON * norm_1(values)
        return self.inertia

    def _factor_sparse(self) -> Inertia:
        if self._preferred.pivots or self._rest:
            self._rest = max(self._rest - 1, 0)
            return self._factor_with_pivoting()
        self._preferred = CHOOSER.next(self._preferred, self._pattern, self._kind)
        self._current, diagonal = self._preferred, self._values[self._diagonal]
        while True:
            self.factorizations += 1
            shifted = self._with_diagonal(diagonal + self._shifts(abs(diagonal)))
            self.inertia = self._current.factor(shifted)
            if not self.inertia.zero:
                self._values, self._is_halved, shifted[self._diagonal] = shifted, True, 0.5 * diagonal
                return self.inertia
            if self._margin == len(MARGINS) - 1:
                return self._fall_back()
            self._margin += 1

    def solve(self, rhs: Vector, accuracy: float = ACCURATE, persist: bool = True) -> Vector | None:
        """The solution, or None if the matrix is numerically singular.

        If the fixed order fails and `persist` is set, the matrix is factored again with pivoting, which may change
        `inertia`.
        """
        if (size := norm_inf(rhs)) == 0:
            return rhs
        solution = self.estimate(rhs)
        if self._is_dense:  # it is backward stable, so only a huge solution can have a large residual
            self.unrefined_error = self._roundoff * norm_1(solution) / size
            if self.unrefined_error <= accuracy:
                return solution
        error = norm_inf(residual := rhs - self.times(solution))
        self.unrefined_error = error / size
        if error > accuracy * size:
            limits = accuracy * size, math.inf if self._current.pivots else USABLE * size
            solution, error = refine(self.estimate, self.times, rhs, solution, residual, *limits)
        if error / size <= max(accuracy, USABLE):
            return solution
        if not persist or self._current.pivots:
            return None
        self._fall_back()
        return self.solve(rhs, accuracy)

    def estimate(self, rhs: Vector) -> Vector:
        """A solution without refinement or check, for callers that verify it in their own way."""
        return self._current.solve(rhs) if self.inertia.zero < len(rhs) else np.full(len(rhs), np.nan)

    def times(self, vector: Vector) -> Vector:
        if not self._is_halved:
            self._values, self._is_halved = self._with_diagonal(0.5 * self._values[self._diagonal]), True
        return self._pattern.mirrored_times(self._values, vector)

    def _with_diagonal(self, diagonal: Vector) -> Vector:
        values = self._values.copy()
        values[self._diagonal] = diagonal
        return values

    @property
    def _diagonal(self) -> Indices:
        return self._pattern.diagonal

    def _fall_back(self) -> Inertia:
        """A hard matrix is mostly followed by others. So pivot for a while, and twice as long after each failure."""
        self._rest, self._next_rest = self._next_rest, 2 * self._next_rest + 1
        return self._factor_with_pivoting()

    def _factor_with_pivoting(self) -> Inertia:
        self.factorizations += 1
        self._current = self._pivoting = self._pivoting or Feral(self._pattern)
        values = self._with_diagonal(2 * self._values[self._diagonal]) if self._is_halved else self._values
        self.inertia = self._current.factor(values)
        return self.inertia

    def _shifts(self, diagonal: Vector) -> Vector:
        """Push the diagonal of H up and that of -D down, each entry by a trifle of the pivot that it should become."""
        pattern, primal, count = self._pattern, self._primal, self._pattern.shape[0]
        magnitudes = abs(self._values)
        sizes = pattern.mirrored_times(magnitudes, filled(count, 1.0))
        if not smallest(sizes):
            sizes[sizes == 0] = 1.0
        shifts = np.maximum(self._floor * sizes - diagonal, LEAST_SHIFT * sizes)
        if primal < count:
            weights = np.maximum(LEAST_SHIFT / sizes, MARGINS[self._margin] * EPSILON / (diagonal + shifts))
            rows = pattern.times(np.square(magnitudes, magnitudes), weights)[primal:]
            shifts[primal:] = -rows if smallest(rows) > 0 else -np.where(rows > 0, rows, PIVOT_FLOOR)
        return shifts
