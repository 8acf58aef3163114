"""The Newton step of a penalty function, (A'DA + delta I) d = -gradient, by the cheapest factorization."""

from __future__ import annotations

from time import perf_counter

import numpy as np
import scipy.sparse as sp
from scipy.linalg import blas, lapack

from newtonmodel.core.arrays import EPSILON, FixedMatrix, Indices, Sparse, Vector, norm_inf, scatter, some
from newtonmodel.core.linear_program import LinearProgram
from newtonmodel.core.monitor import Run
from newtonmodel.linalg.quasidefinite import QuasiDefiniteSolver
from newtonmodel.linalg.threads import one_thread

TALL_RATIO = 10  # with this many rows a column, A'DA is full and far smaller than any other form of the system
MOST_DENSE_COLUMNS = 2000  # a Cholesky factorization of this order takes about a tenth of a second
BLAS_DENSITY = 0.04  # above this share of nonzeros, dense products beat sparse ones in spite of the zeros
BLOCK_ENTRIES = 2**17  # rows are made dense a megabyte at a time, which stays in the cache
FEW_CHANGES = 0.6  # A'DA is updated, not rebuilt, if no more than this share of its rows come or go
MILD_CANCELLATION = 1e-2  # a difference that keeps this share of its terms has lost only two digits
LIFTS = (0.0, 1e-15, 1e-13, 1e-11, 1e-8, 1e-4, 1.0)  # shares by which a diagonal is raised, in turn
PIVOT_FLOOR = 1e-11  # the augmented system is quasi-definite already, and a higher floor would act as a proximal term
SOFT_FLOOR = 4 * EPSILON  # of the soft rows' part in the diagonal of A'DA
ACCURATE = 1e-12  # unless there is a tolerance, refinement stops at this relative residual
NO_WEIGHT = 1e-40  # a row without weight stays in the pattern with this one, so that one ordering serves every step


def is_tall(rows: int, columns: int) -> bool:
    return 0 < columns <= MOST_DENSE_COLUMNS and rows >= TALL_RATIO * columns


def newton_system(program: LinearProgram, run: Run) -> NewtonSystem:
    is_normal = is_tall(program.rows, program.columns) and program.couplings is None
    return NormalSystem(program, run) if is_normal else AugmentedSystem(program, run)


class NewtonSystem:
    """Minimise cost'd + sum(shift d^2) / 2 + sum(weights (residuals + activities(d))^2) / 2 over the step d.

    The weights are the diagonal D. The gradient comes in two parts, a cost and residuals, because their sum would
    carry round-off into the directions that only the tiny shift holds.
    """

    # A sparse factorization needs a `floor` under its pivots, and refines a solve until its error is below `tolerance`.
    floor, tolerance = PIVOT_FLOOR, 0.0
    spare_solves = 0  # how many more solves are worth trying if they may save a factorization

    def __init__(self, program: LinearProgram, run: Run) -> None:
        self._program, self._run = program, run

    def factor(self, weights: Vector, shift: Vector | float) -> None:
        self._run.check_time()
        self._run.counts.factorizations += 1
        rows = self._program.rows
        self._row_weights, self._bound_weights = weights[:rows], weights[rows:]
        self._diagonal = shift + self._bound_weights
        since = perf_counter()
        self._factor()
        self._run.timings["linear algebra"] += perf_counter() - since

    def solve(self, cost: Vector, residuals: Vector) -> tuple[Vector, Vector]:
        """The step d, and the multipliers that it leads to, weights * (residuals + activities(d))."""
        rows, since = self._program.rows, perf_counter()
        step, multipliers = self._solve(cost + self._bound_weights * residuals[rows:], residuals[:rows])
        self._run.timings["linear algebra"] += perf_counter() - since
        return step, np.concatenate([multipliers, self._bound_weights * (residuals[rows:] + step)])

    def _factor(self) -> None:
        raise NotImplementedError

    def _solve(self, cost: Vector, residuals: Vector) -> tuple[Vector, Vector]:
        raise NotImplementedError


class NormalSystem(NewtonSystem):
    """A dense Cholesky factorization of A'DA, built from just the rows that have weight."""

    _matrix: Sparse  # those rows
    _transposed: Sparse

    def __init__(self, program: LinearProgram, run: Run) -> None:
        super().__init__(program, run)
        self._square = np.zeros((program.columns, program.columns), order="F")  # A'DA
        self._peaks = np.zeros(program.columns)  # the most that its diagonal has been since it was last built afresh
        self._rows, self._weights, self._factored_diagonal = np.zeros(0, np.intp), np.zeros(0), np.zeros(0)

    def extend(self, program: LinearProgram) -> None:
        """Go on with a program that has further rows after the same ones, so that A'DA need not be built afresh."""
        self._program = program

    def _factor(self) -> None:
        rows = np.flatnonzero(self._row_weights > 0)
        wanted = rows, self._row_weights[rows], self._diagonal
        if not all(map(np.array_equal, wanted, (self._rows, self._weights, self._factored_diagonal))):
            with one_thread():  # threads that wait for each other are several times slower when a core is busy
                self._factor_afresh(rows)
            self._factored_diagonal = self._diagonal

    def _factor_afresh(self, rows: Indices) -> None:
        matrix = self._program.matrix
        updated = self._update_square(len(rows))
        self._matrix = self._transposed = None  # let go of the last rows before taking the next: they may be half of A
        self._matrix = matrix if len(rows) == matrix.shape[0] else matrix[rows]
        self._transposed, self._rows, self._weights = self._matrix.T, rows, self._row_weights[rows]
        if not updated:
            self._square = weighted_square(self._matrix, self._weights)
            self._peaks = self._square.diagonal().copy()

        diagonal = self._square.diagonal() + self._diagonal
        # Round-off can make a nearly singular matrix indefinite: raise its diagonal until that is outweighed.
        for lift in LIFTS:
            hessian = self._square.copy(order="F")
            np.fill_diagonal(hessian, diagonal * (1 + lift))
            self._cholesky, failed = lapack.dpotrf(hessian, clean=False, overwrite_a=True)
            if not failed:
                break
        self._passes = 1 if np.all(self._cholesky.diagonal() ** 2 > MILD_CANCELLATION * diagonal) else 2

    def _update_square(self, count: int) -> bool:
        """Add and subtract the rows whose weight has changed, if they are few of the `count` that now have one."""
        if len(self._rows) > (1 + FEW_CHANGES) * count:
            return False
        change = self._row_weights.copy()
        change[self._rows] -= self._weights
        if np.count_nonzero(change != 0) > FEW_CHANGES * count:
            return False
        for sign, rows in ((1, np.flatnonzero(change > 0)), (-1, np.flatnonzero(change < 0))):
            if len(rows):
                self._square = weighted_square(self._program.matrix[rows], abs(change[rows]), self._square, sign)
            self._peaks = np.maximum(self._peaks, self._square.diagonal())
        return bool(np.all(self._square.diagonal() >= MILD_CANCELLATION * self._peaks))

    def _solve(self, cost: Vector, residuals: Vector) -> tuple[Vector, Vector]:
        step, forces = np.zeros(len(cost)), self._weights * residuals[self._rows]
        for _ in range(self._passes):  # a second pass refines the first
            gradient = cost + self._diagonal * step + self._transposed @ forces
            change = blas.dtrsv(self._cholesky, blas.dtrsv(self._cholesky, gradient, trans=1))
            step -= change
            forces -= self._weights * (self._matrix @ change)
        multipliers = np.zeros(len(residuals))
        multipliers[self._rows] = forces
        return step, multipliers


def weighted_square(matrix: Sparse, weights: Vector, onto: Vector | None = None, sign: float = 1.0) -> Vector:
    """A'DA as a dense array, of which the upper triangle is valid. It is added with a `sign` to `onto`, in place."""
    rows, columns = matrix.shape
    square = np.zeros((columns, columns), order="F") if onto is None else onto
    if sp.issparse(matrix) and matrix.nnz < BLAS_DENSITY * rows * columns:
        square += (matrix.T @ (sp.diags_array(sign * weights) @ matrix)).toarray()
        return square
    height, roots = max(BLOCK_ENTRIES // columns, columns), np.sqrt(weights)
    for first in range(0, rows, height):
        block = _scaled_rows(matrix, first, roots[first : first + height])
        square = blas.dsyrk(sign, block.T, beta=1.0, c=square, overwrite_c=True)
    return square


def _scaled_rows(matrix: Sparse, first: int, factors: Vector) -> Vector:
    """One row for each factor, from `first` on, as a dense array."""
    if not sp.issparse(matrix):
        return matrix[first : first + len(factors)] * factors[:, None]
    starts, columns = matrix.indptr[first : first + len(factors) + 1], matrix.shape[1]
    entries, rows = slice(starts[0], starts[-1]), np.arange(len(factors)).repeat(np.diff(starts))
    places, values = rows * columns + matrix.indices[entries], matrix.data[entries] * factors[rows]
    return scatter(places, values, len(factors) * columns).reshape(-1, columns)


class AugmentedSystem(NewtonSystem):
    """A sparse factorization of [[Q + delta I, A'], [A, -1/D]], where Q holds the program's `couplings`.

    Eliminating its rows first gives A'DA, and its columns first the twin AA' in the row space. The fill-reducing
    order takes whichever is cheaper, or a mixture, so that neither a dense row nor a dense column does harm.
    """

    def __init__(self, program: LinearProgram, run: Run) -> None:
        super().__init__(program, run)
        self._solver = QuasiDefiniteSolver(program.couplings, program.entries, run.options.linear_solver)
        self._soft_squares = None
        if isinstance(program.dual_regularization, np.ndarray) and some(is_soft := program.dual_regularization > 0):
            pattern, values = program.entries
            self._soft_squares = FixedMatrix(pattern, values**2 * is_soft[pattern.rows])

    def _factor(self) -> None:
        self._present = self._row_weights > 0
        diagonal = np.concatenate([self._diagonal, -1 / np.maximum(self._row_weights, NO_WEIGHT)])
        floor: Vector | float = self.floor
        if self._soft_squares:  # a pivot below their round-off would cost the soft rows their own diagonal
            floor = floor + SOFT_FLOOR * self._soft_squares.transposed_times(self._row_weights)
        self._solver.factor(diagonal, floor)
        self.spare_solves = self._solver.spare_solves

    def _solve(self, cost: Vector, residuals: Vector) -> tuple[Vector, Vector]:
        rhs = -np.concatenate([cost, residuals * self._present])
        solution = self._solver.solve(rhs, self.tolerance or ACCURATE * norm_inf(rhs))
        return solution[: len(cost)], solution[len(cost) :] * self._present
