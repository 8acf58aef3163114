"""Saddle-point matrices [[H, A'], [A, -D]]: their assembly from blocks, and the scaling that goes with them."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from newtonmodel.core.arrays import ONE, Pattern, Sparse, Vector, all_finite, narrowed
from newtonmodel.core.products import add_at, scale_both_sides
from newtonmodel.linalg import Inertia, SymmetricSolver
from newtonmodel.linalg.choice import is_dense


class SaddlePointPattern:
    """The lower triangle of the whole matrix, with every diagonal entry."""

    def __init__(self, hessian: Pattern, jacobian: Pattern) -> None:
        """`hessian` is a lower triangle."""
        variables, size = jacobian.shape[1], sum(jacobian.shape)
        # Both blocks are in order already, and each row ends with its diagonal entry.
        is_below = hessian.rows != hessian.columns
        counts = np.bincount(np.concatenate([hessian.rows[is_below], variables + jacobian.rows]), minlength=size) + 1
        starts = np.zeros(size + 1, np.intp)
        count, self.diagonal = np.add.accumulate(counts, out=starts[1:]).item(-1) if size else 0, starts[1:] - 1
        in_hessian = np.add.accumulate(below := is_below.astype(np.intp)) - below + hessian.rows
        in_jacobian = np.arange(count - len(jacobian) - jacobian.shape[0], count - jacobian.shape[0])
        in_jacobian += jacobian.rows
        columns = np.empty(count, np.intp)
        columns[self.diagonal] = np.arange(size)
        columns[in_hessian], columns[in_jacobian] = hessian.columns, jacobian.columns
        self.pattern = Pattern.of_starts(starts, columns, (size, size))
        vars(self.pattern)["diagonal"] = self.diagonal
        self._in_hessian, self._in_jacobian = narrowed(in_hessian, count), narrowed(in_jacobian, count)

    def values(self, hessian_values: Vector, jacobian_values: Vector, diagonal: Vector) -> Vector:
        """The values that go with `pattern`. `diagonal` is added to the whole matrix, so that it ends with -D."""
        values = np.zeros(len(self.pattern.columns))
        if self._in_hessian.itemsize == self._in_jacobian.itemsize == values.itemsize:
            values[self._in_hessian], values[self._in_jacobian] = hessian_values, jacobian_values
        else:  # NumPy would widen them first
            add_at(self._in_hessian, hessian_values, values)
            add_at(self._in_jacobian, jacobian_values, values)
        values[self.diagonal] += diagonal
        return values

    def equilibrated(self, hessian_values: Vector, jacobian_values: Vector, diagonal: Vector) -> tuple[Vector, Vector]:
        """The same with rows and columns scaled so that no diagonal entry exceeds 1, and the factors that do it.

        A barrier's diagonal spans twenty orders of magnitude, and would drown the residual of a solve. An infinite
        entry cuts its row and column off from the others.
        """
        values = self.values(hessian_values, jacobian_values, diagonal)
        sizes = abs(diagonal := values[self.diagonal])
        scale = np.sqrt(ONE / np.maximum(sizes, ONE))
        scale_both_sides(self.pattern.starts, self.pattern.columns, values, scale)
        values[self.diagonal] = np.copysign(np.minimum(sizes, ONE), diagonal)
        return values, scale


class SaddlePointSystem:
    """SciPy blocks, factored with pivoting so that the inertia can be trusted. D is `dual_regularization`."""

    _sparse_kind = "feral"

    def __init__(self, hessian: Sparse, border: Sparse, dual_regularization: Vector | float = 0.0) -> None:
        rows, self._count = border.shape
        (top, top_values), (side, side_values) = Pattern.of(sp.tril(hessian)), Pattern.of(border)
        blocks, shifts = SaddlePointPattern(top, side), np.zeros(self._count + rows)
        shifts[self._count :] -= dual_regularization
        kind = "dense" if is_dense(blocks.pattern) else self._sparse_kind
        self._size, self._solver = len(shifts), SymmetricSolver(blocks.pattern, self._count, kind)
        values = blocks.values(top_values, side_values, shifts)
        self.inertia = self._solver.factor(values) if self._size else Inertia(0, 0, 0)

    def solve(self, top: Vector, bottom: Vector) -> tuple[Vector, Vector] | None:
        """The two parts of the solution, or None if it does not check."""
        solution = self._solver.solve(np.concatenate([top, bottom]))
        return None if solution is None else (solution[: self._count], solution[self._count :])

    def estimate(self, top: Vector, bottom: Vector) -> tuple[Vector, Vector]:
        """A solution without the check, for callers that verify what they make of it. Zero if there is none."""
        rhs = np.concatenate([top, bottom])
        solution = self._solver.estimate(rhs) if self.inertia.zero < self._size else np.zeros(self._size)
        solution = solution if all_finite(solution) else np.zeros(self._size)
        return solution[: self._count], solution[self._count :]

    def is_regular(self) -> bool:
        """Round-off hides a zero pivot, but a singular system still can't be solved for a random right-hand side."""
        return not self.inertia.zero and self._solver.solve(random_vector(self._size)) is not None


class LeastSquaresSystem(SaddlePointSystem):
    """The augmented system [[weight I, A'], [A, -D]], which is quasi-definite: `weight` and D are positive."""

    _sparse_kind = "unpaired"

    def __init__(self, weight: float, matrix: Sparse, dual_regularization: Vector | float) -> None:
        super().__init__(diagonal(np.full(matrix.shape[1], weight)), matrix, dual_regularization)


def random_vector(size: int) -> Vector:
    return np.random.default_rng(0).standard_normal(size)


def row_sizes(matrix: Sparse) -> Vector:
    """The largest magnitude in each row, or 1 for a row of zeros."""
    entries, sizes = sp.coo_array(matrix), np.zeros(matrix.shape[0])
    np.maximum.at(sizes, entries.row, np.abs(entries.data))
    return np.where(sizes > 0, sizes, 1.0)


def diagonal(entries: Vector) -> Sparse:
    places = np.arange(len(entries))
    return sp.csr_array((entries, (places, places)), shape=(len(entries), len(entries)))
