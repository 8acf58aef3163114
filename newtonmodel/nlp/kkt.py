"""The Lagrange-Newton step: the one linear system behind every phase of `sqp`.

    [ W + S + delta_w I      A'     ] [dw]   [dual  ]
    [        A          -delta_c I  ] [dy] = [primal]

W is the Hessian of the Lagrangian, S a diagonal that the barrier adds, and A = [J, -I] the Jacobian with the slacks'
columns. The slacks are eliminated before the factorization, so its size is that of x and y.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from time import perf_counter

import numpy as np

from newtonmodel.core.arrays import (
    DATA_ROUNDOFF,
    EPSILON,
    ONE,
    Mask,
    Vector,
    all_finite,
    are_identical,
    filled,
    finite_norm_inf,
    relative_size,
    scatter,
    smallest,
)
from newtonmodel.core.problem import Functions
from newtonmodel.core.products import add_by_entries
from newtonmodel.linalg import Inertia, SymmetricSolver
from newtonmodel.linalg.saddle_point import SaddlePointPattern
from newtonmodel.linalg.symmetric import ACCURATE
from newtonmodel.nlp.scaled_problem import Iterate, ScaledProblem

# Inertia correction, after Wächter and Biegler (2006), algorithm IC.
FIRST_SHIFT = 1e-4
SINGULAR_SHIFT = 1e-8  # the first to try where the matrix may be singular, but not indefinite
SMALLEST_SHIFT, LARGEST_SHIFT = 1e-20, 1e40
FIRST_GROWTH, GROWTH, DECAY = 100.0, 8.0, 1 / 3
DEPENDENT_ROW_SHIFT = 1e-9  # delta_c
BARRIER_ACCURACY = 1e-8  # the least relative residual that is asked of a step
INEXACT, FORCING = 1e-5, 1e-3  # the largest, and in between its share of the error
# This will do for a shifted step without rows, which only has to lead down, and for one that mends round-off. To ask
# for more than an ill-conditioned matrix can give would only raise the shift, or refuse a point that is a solution.
ROUGH = 1e-2
STEEP_CURVATURE = 1e8  # one shift for so negative a diagonal entry would freeze all other variables
LEAST_SHARE = 0.01  # of a shift
HABIT = 3  # after so many steps in a row that needed a shift, the factorization without one is mostly skipped


class SymbolicKKT(SaddlePointPattern):
    """The pattern of the KKT matrix and its symbolic factorization, which outlive a solve."""

    def __init__(self, functions: Functions, linear_solver: str) -> None:
        super().__init__(functions.hessian_pattern, functions.jacobian_pattern)
        self.solver = SymmetricSolver(self.pattern, functions.jacobian_pattern.shape[1], linear_solver)
        self.kind, self._source = linear_solver, (functions.hessian_pattern, functions.jacobian_pattern)
        self._factored: tuple[Vector, Vector, Vector] | None = None
        self._scale = np.zeros(0)
        self.user: object = None  # whose matrix that is

    def factor(self, hessian: Vector, jacobian: Vector, diagonal: Vector) -> Vector:
        """Factor the matrix, unless it is the latest one again. Returns the scale of its rows and columns."""
        blocks = diagonal, jacobian, hessian
        if not (self._factored and all(map(are_identical, blocks, self._factored))):
            self._factored = None  # in case the factorization is interrupted
            values, self._scale = self.equilibrated(hessian, jacobian, diagonal)
            self.solver.factor(values)
            self._factored = blocks
        return self._scale

    def latest_near(self, hessian: Vector, jacobian: Vector, share: float) -> tuple[Vector, Vector] | None:
        """The same two blocks of the latest factorization, if no entry has changed by more than that share."""
        if self._factored is None:
            return None
        _, old_jacobian, old_hessian = self._factored
        change = max(relative_size(jacobian - old_jacobian, jacobian), relative_size(hessian - old_hessian, hessian))
        return (old_hessian, old_jacobian) if change <= share else None

    def serves(self, functions: Functions, linear_solver: str) -> bool:
        return self.kind == linear_solver and self._source == (functions.hessian_pattern, functions.jacobian_pattern)

    def kkt(self, scaled: ScaledProblem, persist: bool = True) -> KKTSolver:
        return KKTSolver(scaled, self, persist)


@dataclass(eq=False, slots=True)
class KKTBlocks:
    """The blocks of one KKT matrix. The entries of w marked as `held` do not move."""

    hessian: Vector
    jacobian: Vector
    diagonal: Vector
    held: Mask
    sizes: Vector | None = None  # w, if a shift is to be shared out; otherwise every entry gets all of it


class KKTSolver:
    def __init__(self, scaled: ScaledProblem, symbolic: SymbolicKKT, persist: bool = True) -> None:
        """Without `persist`, a matrix that is hard to factor counts as singular."""
        self.scaled, self.symbolic, self._persist = scaled, symbolic, persist
        # A barrier step is one of many. Without a barrier, one exact step may be all that is needed.
        self._accuracy = BARRIER_ACCURACY if len(scaled.bounded) else ACCURATE
        self.shift = self.row_shift = 0.0  # delta_w and delta_c of the latest factorization
        self._last_shift = self.least_row_shift = 0.0
        self._next_shift = 0.0  # the first to try after zero
        self._shifted_steps = self._dependent_steps = 0
        self._wanted = Inertia(scaled.variables, scaled.rows, 0)
        self._slack_rows = scaled.variables + scaled.slack_rows  # as numbered in the matrix
        self._slacks = np.arange(scaled.variables, scaled.size)
        self._rhs = np.empty(scaled.variables + scaled.rows)
        self._token = object()
        self._shared: tuple[KKTBlocks, Vector | float] | None = None

    def accuracy_at(self, point: Iterate, may_end: bool) -> float:
        """The relative residual that will do for a step from this point. Mostly that spares all refinement.

        One in proportion to the error keeps the convergence quadratic (Dembo, Eisenstat and Steihaug 1982), and no step
        can take the error below round-off. But a step without a barrier `may_end` a quadratic program at once.
        """
        if may_end and self.scaled.functions.is_quadratic:
            return self._accuracy
        if self.scaled.rows and point.error <= DATA_ROUNDOFF / ROUGH:
            return ROUGH
        return min(INEXACT, max(self._accuracy, FORCING * point.error, EPSILON / (point.error or EPSILON)))

    def correct_and_solve(
        self,
        matrix: KKTBlocks,
        dual: Vector,
        primal: Vector,
        first: float = FIRST_SHIFT,
        most: float = LARGEST_SHIFT,
        accuracy: float | None = None,
    ) -> tuple[Vector, Vector] | None:
        """Shift the matrix until it is positive definite on the null space of A, and solve.

        That is when it has one positive eigenvalue for each variable and one negative for each row. Too few negative
        ones mean dependent rows; too many, negative curvature.
        """
        habitual = self._shifted_steps >= HABIT and self._shifted_steps % HABIT
        shift = self._next_shift if habitual else 0.0
        row_shift = DEPENDENT_ROW_SHIFT if self._dependent_steps >= HABIT else self.least_row_shift
        while shift <= most:
            if self.factor(matrix, shift, row_shift) == self._wanted:
                solution = self.solve(dual, primal, accuracy=ROUGH if shift and not self.scaled.rows else accuracy)
                if solution is not None and self.inertia == self._wanted:
                    if shift:
                        self._last_shift, self._next_shift = shift, max(SMALLEST_SHIFT, DECAY * shift)
                    self._shifted_steps = self._shifted_steps + 1 if shift else 0
                    self._dependent_steps = self._dependent_steps + 1 if row_shift > self.least_row_shift else 0
                    return solution
                if row_shift and not self._persist:  # rows that contradict each other do so under any shift
                    return None
            if self.scaled.rows and row_shift < DEPENDENT_ROW_SHIFT and self.inertia.negative <= self.scaled.rows:
                row_shift = DEPENDENT_ROW_SHIFT
            elif 0 < shift < self._last_shift:  # what served last is likely to serve again, and more would brake
                shift = self._last_shift
            elif shift:
                shift *= GROWTH if self._last_shift and shift < 1e5 * self._last_shift else FIRST_GROWTH
            else:
                shift = self._next_shift or first
        return None

    def damp(self, share: float) -> None:
        """Only this share of the latest step was any good. So the next shift rises.

        A shift that barely suffices leaves a nearly singular matrix, and would go on giving such steps. This is the
        remedy of Levenberg and Marquardt.
        """
        if self.shift:
            self._next_shift = min(self.shift / math.sqrt(share), LARGEST_SHIFT)

    @property
    def inertia(self) -> Inertia:
        self._reclaim()
        return self.symbolic.solver.inertia

    def needs_no_check(self, accuracy: float) -> bool:
        """Whether the latest solve was that accurate without refinement. A similar one then needs none either."""
        return self.symbolic.solver.unrefined_error <= accuracy

    def factor(self, matrix: KKTBlocks, shift: float = 0.0, row_shift: float = 0.0) -> Inertia:
        since, scaled, solver, run = perf_counter(), self.scaled, self.symbolic.solver, self.scaled.run
        run.check_time()
        self.matrix, self.shift, self.row_shift, count = matrix, shift, row_shift, scaled.variables
        diagonal = weights = self._shifted(matrix, shift) if shift else matrix.diagonal
        if scaled.has_fixed or matrix.held is not scaled.fixed:
            # An infinite weight holds an entry, and so makes the row of a slack an equality.
            diagonal = weights = weights.copy()
            weights[matrix.held] = np.inf
        if scaled.rows:
            diagonal = np.empty(count + scaled.rows)
            diagonal[:count], diagonal[count:] = weights[:count], -row_shift - scaled.dual_regularization
            if scaled.size > count:
                self._eliminate_slacks(weights[count:], diagonal)
        before = solver.factorizations
        self._scale, self.symbolic.user = self.symbolic.factor(matrix.hessian, matrix.jacobian, diagonal), self._token
        run.counts.factorizations += solver.factorizations - before
        run.timings["linear algebra"] += perf_counter() - since
        return solver.inertia

    def _shifted(self, matrix: KKTBlocks, shift: float) -> Vector:
        if matrix.sizes is not None and (self._shared is None or self._shared[0] is not matrix):
            self._shared = matrix, self._shares(matrix.hessian, matrix.sizes)
        weights = matrix.diagonal + shift * (self._shared[1] if self._shared and matrix.sizes is not None else 1.0)
        weights[self.scaled.idle_slacks] = 0.0  # or their rows would get multipliers, which no later step takes away
        if smallest(matrix.hessian) < -STEEP_CURVATURE:
            # A root's curvature is unbounded near 0. Such an entry has its sign reversed, as by Gill and Murray (1974).
            count, pattern = self.scaled.variables, self.scaled.functions.hessian_pattern
            own = matrix.diagonal[:count] + scatter(
                pattern.rows, matrix.hessian * (pattern.rows == pattern.columns), count
            )
            weights[:count] -= 2 * own * (own < -STEEP_CURVATURE)
        return weights

    def _eliminate_slacks(self, weights: Vector, diagonal: Vector) -> None:
        """Each slack leaves minus the inverse of its weight on the diagonal of its row."""
        self._inverse_weights = inverses = ONE / weights
        self._slack_shifts = diagonal[self._slack_rows]
        if (extra := self.row_shift - self.least_row_shift) > 0:
            # A slack keeps its row independent of the others. A shift would only keep a linear row from its limit.
            self._slack_shifts[self.scaled.linear_rows[self.scaled.slack_rows] & (inverses > 0.0)] += extra
        diagonal[self._slack_rows] = self._slack_shifts - inverses
        self._light = inverses >= ONE if (largest := finite_norm_inf(inverses)) >= 1.0 else None
        if largest == math.inf:  # a slack without weight takes its row out of the system
            inverses[np.isinf(inverses)] = 0.0

    def _reclaim(self) -> None:
        """Solvers share the memory of one factorization. Each factors its own matrix again if another has used that."""
        if self.symbolic.user is not self._token:
            self.factor(self.matrix, self.shift, self.row_shift)

    def _shares(self, hessian: Vector, sizes: Vector) -> Vector | float:
        """Each entry's share of a shift: the sum of its row of |W|, over the largest such sum, as in Moré (1978).

        The shift that one sharply curved variable needs would otherwise freeze all the others. One without curvature
        takes a small share, measured against its size.
        """
        count, sums = self.scaled.variables, np.zeros(self.scaled.size)
        sums[:count] = self.scaled.functions.hessian_pattern.symmetric_times(abs(hessian), filled(count, 1.0))
        largest = finite_norm_inf(sums)
        return np.maximum(sums / largest, LEAST_SHARE / (ONE + abs(sizes)) ** 2) if 0 < largest < math.inf else 1.0

    def solve(
        self, dual: Vector, primal: Vector, checked: bool = True, accuracy: float | None = None
    ) -> tuple[Vector, Vector] | None:
        """dw and dy from the latest factorization, or None if that is numerically singular."""
        self._reclaim()
        since, scaled, count, solver = perf_counter(), self.scaled, self.scaled.variables, self.symbolic.solver
        rhs, has_slacks = dual, scaled.size > count
        if scaled.rows:
            rhs = self._rhs
            rhs[:count], rhs[count:] = dual[:count] if has_slacks else dual, primal
            if has_slacks:
                add_by_entries(scaled.size - count, self._slack_rows, self._slacks, self._inverse_weights, dual, rhs)
        if checked:
            before = solver.factorizations
            solution = solver.solve(rhs * self._scale, accuracy or self._accuracy, self._persist)
            scaled.run.counts.factorizations += solver.factorizations - before
        else:
            solution = solver.estimate(rhs * self._scale)
        scaled.run.timings["linear algebra"] += perf_counter() - since
        if solution is None or not (checked or all_finite(solution)):
            return None
        solution *= self._scale
        dx, dy = solution[:count], solution[count:]
        return (self._with_slacks(dx, dy, dual, primal) if has_slacks else dx), dy

    def _with_slacks(self, dx: Vector, dy: Vector, dual: Vector, primal: Vector) -> Vector:
        """Either of a slack's two equations gives its step. Take the one that does not magnify the error."""
        scaled, dw = self.scaled, dual.copy()
        dw[: len(dx)], slacks, of_slacks = dx, dw[len(dx) :], dy[scaled.slack_rows]
        slacks += of_slacks
        slacks *= self._inverse_weights
        if self._light is not None:
            scaled.functions.jacobian_pattern.add_times(self.matrix.jacobian, dx, changes := -primal)
            np.putmask(slacks, self._light, changes[scaled.slack_rows] + self._slack_shifts * of_slacks)
        return dw

    def curvature_times(self, direction: Vector) -> Vector:
        """(W + S) times a direction, without the shift."""
        product, count = self.matrix.diagonal * direction, self.scaled.variables
        product[:count] += self.scaled.functions.hessian_pattern.symmetric_times(self.matrix.hessian, direction[:count])
        return product
