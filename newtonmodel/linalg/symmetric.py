"""Solve symmetric systems of one pattern: choose a factorization by structure, and trust it only as far as it checks."""

from __future__ import annotations

import numpy as np

from newtonmodel.arrays import Pattern, Vector, largest, scatter
from newtonmodel.linalg.factorizations import Dense, Factorization, Feral, Inertia, Qdldl

SMALL = 100  # up to this size a dense factorization costs less than the overhead of a sparse one
DENSE_SHARE = 0.25  # a triangle that is this full fills in completely
STATIC_SHIFT = 1e-10  # keeps the pivots of a fixed order away from zero, relative to their rows
ACCURATE = 1e-11  # refinement stops at this relative residual
USABLE = 1e-6  # and a solution with a larger one is refused
MOST_REFINEMENTS = 8

_BY_NAME: dict[str, type[Dense | Qdldl | Feral]] = {"dense": Dense, "qdldl": Qdldl, "feral": Feral}


class SymmetricSolver:
    """Factor and solve [[H, J'], [J, -D]], whose block H has `primal` rows. D may be empty or zero.

    `pattern` is the lower triangle, with every diagonal entry. `kind` is the option `linear_solver`.
    """

    def __init__(self, pattern: Pattern, primal: int, kind: str = "auto") -> None:
        self._pattern, self._primal = pattern, primal
        self._diagonal = pattern.starts[1:] - 1
        self._factorization: Factorization = (_choose(pattern) if kind == "auto" else _BY_NAME[kind])(pattern)
        self._lower = pattern.matrix(np.zeros(len(pattern)))
        self._upper = self._lower.T
        self.inertia = Inertia(0, 0, pattern.shape[0])
        self.factorizations = 0

    def factor(self, values: Vector) -> Inertia:
        self.factorizations += 1
        self._values = values
        halved = values.copy()
        halved[self._diagonal] *= 0.5
        self._lower.data = self._upper.data = halved
        if self._factorization.pivots:
            self.inertia = self._factorization.factor(values)
        else:
            self.inertia = self._factorization.factor(self._shifted(values))
            if self.inertia.zero:
                self._turn_to_pivoting()
        return self.inertia

    def solve(self, rhs: Vector) -> Vector | None:
        """The solution, or None if the matrix is numerically singular. `inertia` may be corrected on the way."""
        solution, error = self._refine(rhs)
        if not error <= USABLE and not self._factorization.pivots:
            self._turn_to_pivoting()
            solution, error = self._refine(rhs)
        return solution if error <= USABLE else None

    def estimate(self, rhs: Vector) -> Vector:
        """A solution without refinement or check, for callers that verify it in their own way."""
        return self._factorization.solve(rhs)

    def times(self, vector: Vector) -> Vector:
        return self._lower @ vector + self._upper @ vector

    def _refine(self, rhs: Vector) -> tuple[Vector, float]:
        """Iterative refinement against the unshifted matrix. Returns the solution and its relative residual."""
        best, residual, least = np.zeros(len(rhs)), rhs, 1.0
        size = largest(rhs)
        if size == 0:
            return best, 0.0
        if self.inertia.zero == len(rhs):
            return best, 1.0
        for _ in range(MOST_REFINEMENTS):
            solution = best + self._factorization.solve(residual)
            residual = rhs - self.times(solution)
            error = largest(residual) / size
            progress = error < least / 2
            if error < least:
                best, least = solution, error
            if error <= ACCURATE or not progress:
                break
        return best, least

    def _shifted(self, values: Vector) -> Vector:
        """Push the diagonal of H up and that of -D down, each entry by a trifle of the pivot that it should become."""
        pattern, primal = self._pattern, self._primal
        size = pattern.row_maxima(values)
        np.maximum.at(size, pattern.columns, np.abs(values))
        size[size == 0] = 1.0
        first = pattern.starts[primal]
        schur = scatter(pattern.rows[first:], values[first:] ** 2 / size[pattern.columns[first:]], len(size))
        size[primal:] = -schur[primal:]
        shifted = values.copy()
        shifted[self._diagonal] += STATIC_SHIFT * size
        return shifted

    def insist_on_pivoting(self) -> None:
        """Use a pivoting factorization from the next `factor` on."""
        if not self._factorization.pivots:
            self._factorization = Feral(self._pattern)

    def _turn_to_pivoting(self) -> None:
        self.insist_on_pivoting()
        self.factor(self._values)


def _choose(pattern: Pattern) -> type[Dense | Qdldl | Feral]:
    size = pattern.shape[0]
    if size <= SMALL or len(pattern) >= DENSE_SHARE * size * size / 2:
        return Dense
    return Qdldl
