"""`sqp` with a BFGS model B in the place of the Lagrangian's Hessian.

B is a full matrix for a small problem. For a large one it is scale * I plus a term of low rank from the latest steps,
and that term stays out of the KKT matrix: the Sherman-Morrison-Woodbury formula adds it to each solve.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from newtonmodel.core.arrays import Mask, Pattern, Vector, all_finite, norm_inf, relative_size
from newtonmodel.core.monitor import Attempt
from newtonmodel.core.problem import Functions, MatrixFree
from newtonmodel.core.result import Scaling, Status
from newtonmodel.linalg import Inertia
from newtonmodel.linalg.secants import DAMPING, DenseSecant, LimitedRankTwo, damped, fitted_scale
from newtonmodel.nlp.kkt import KKTBlocks, KKTSolver, SymbolicKKT
from newtonmodel.nlp.scaled_problem import ScaledProblem
from newtonmodel.nlp.sqp.nonlinear import Descend, Nonlinear

DENSE_SIZE = 200  # beyond it, a full B makes the KKT matrix slow to factor
LARGEST_BORDERED = 2000  # variables under full rows; where pivots are too small, a matrix of this order is factored
PAIRS = 6  # each costs two more solves with every factorization
SHORTEST_STEP = 1e-13  # relative; over a shorter one, the change in the gradient is round-off
SCALES = 1e-8, 1e8  # the range of the identity's multiple
NUDGE = 1e-2  # relative; from so far beside a saddle, the iteration does not return to it


class Secant(Functions):
    """The same values and derivatives, with a Hessian learnt from the points at which one was asked for.

    B is learnt in the variables times their `factors`, where a multiple of the identity is a fair first guess.
    """

    def __init__(self, inner: Functions, factors: Vector) -> None:
        self.factors = factors
        self.inner, self.jacobian_pattern = inner, inner.jacobian_pattern
        self.lifted, self.is_nonsmooth, self.may_be_nonsmooth = inner.lifted, inner.is_nonsmooth, inner.may_be_nonsmooth
        size = inner.jacobian_pattern.shape[1]
        self.is_dense = size <= DENSE_SIZE
        rows, columns = np.tril_indices(size) if self.is_dense else np.diag_indices(size)
        self.hessian_pattern = Pattern(rows, columns, (size, size))
        self._latest: tuple[Vector, Vector, Vector] | None = None  # x, and the gradient and the Jacobian there
        self._anchor: tuple[Vector, Vector, Vector] | None = None  # the same, where the last Hessian was asked for
        self._weight = 0.0  # of the objective in that Hessian
        self._restart(0.0)

    @property
    def smoothing(self) -> float:
        return self.inner.smoothing

    @smoothing.setter
    def smoothing(self, width: float) -> None:
        self.inner.smoothing, self._latest = width, None

    def values(self, x: Vector) -> tuple[float, Vector]:
        return self.inner.values(x)

    def first_derivatives(self, x: Vector) -> tuple[Vector, Vector]:
        gradient, jacobian = self.inner.first_derivatives(x)
        self._latest = x.copy(), gradient.copy(), jacobian.copy()
        return gradient, jacobian

    def complete(self, x: Vector) -> Vector:
        return self.inner.complete(x)

    def find_undefined(self, x: Vector) -> tuple[Mask, str | None]:
        return self.inner.find_undefined(x)

    def linear_rows(self) -> Mask:
        return self.inner.linear_rows()

    def hessian(self, x: Vector, objective_weight: float, y: Vector) -> Vector:
        if objective_weight != self._weight:  # a restoration or a new scaling has another Lagrangian
            self._restart(objective_weight)
        if self._latest is None or not np.array_equal(self._latest[0], x):
            self.first_derivatives(x)
        before, self._anchor = self._anchor, self._latest
        if before and self._anchor:
            step, gradient, jacobian = (now - then for now, then in zip(self._anchor, before, strict=True))
            change = objective_weight * gradient + self.jacobian_pattern.transposed_times(jacobian, y)
            if relative_size(step, x, 1 / self.factors) > SHORTEST_STEP and all_finite(change):
                self._learn(step * self.factors, change / self.factors)
        elif self._anchor:  # with nothing learnt yet, let the first step change no variable by much more than 1
            size = objective_weight * norm_inf(np.nan_to_num(self._anchor[1]) / self.factors)
            self.model.scale = float(np.clip(size, 1.0, SCALES[1]))
        rows, columns = self.hessian_pattern.rows, self.hessian_pattern.columns
        matrix = self.model.matrix if isinstance(self.model, DenseSecant) else None
        values = self.model.scale * (rows == columns) if matrix is None else matrix[rows, columns]
        return values * self.factors[rows] * self.factors[columns]

    def _restart(self, weight: float) -> None:
        self._weight, self._anchor = weight, None
        self.model = DenseSecant() if self.is_dense else LimitedRankTwo(PAIRS)

    def _learn(self, step: Vector, change: Vector) -> None:
        """The Lagrangian need not be convex. A full B damps a pair that shows this, and a limited one skips it."""
        model, is_convex = self.model, step @ change > 0
        scale = float(np.clip(fitted_scale(change, step) if is_convex else DAMPING * model.scale, *SCALES))
        if isinstance(model, DenseSecant):
            if model.matrix is None:
                model.scale = scale
            model.learn(damped(change, step, model.times(step)), step)
        else:
            if is_convex:
                model.learn(change, step)
            model.scale = scale


class _Woodbury(KKTSolver):
    """Solves with K + V' signs V. Both it and K have a positive definite Hessian block, and so the same inertia."""

    def factor(self, matrix: KKTBlocks, shift: float = 0.0, row_shift: float = 0.0) -> Inertia:
        scaled, secant = self.scaled, self.scaled.functions
        assert isinstance(secant, Secant) and isinstance(secant.model, LimitedRankTwo)
        rows, signs = secant.model.low_rank(scaled.variables)
        count = len(signs) if matrix.hessian.any() else 0  # least squares for y has no Hessian at all
        self._rows, self._signs = np.zeros((count, scaled.size)), signs[:count]
        self._rows[:, : scaled.variables] = rows[:count] * secant.factors / scaled.scaling.variables
        self._responses: tuple[Vector, Vector] | None = None
        return super().factor(matrix, shift, row_shift)

    def solve(self, dual: Vector, primal: Vector, *how: Any, **named: Any) -> tuple[Vector, Vector] | None:
        plain = super().solve(dual, primal, *how, **named)
        if plain is None or not len(self._signs):
            return plain
        if self._responses is None:
            solutions = [KKTSolver.solve(self, row, np.zeros(len(primal))) for row in self._rows]
            if not all(solutions):
                return plain
            self._responses = np.array([s[0] for s in solutions if s]), np.array([s[1] for s in solutions if s])
        in_w, in_y = self._responses
        weights = np.linalg.lstsq(np.diag(self._signs) + self._rows @ in_w.T, self._rows @ plain[0])[0]
        return plain[0] - weights @ in_w, plain[1] - weights @ in_y

    def curvature_times(self, direction: Vector) -> Vector:
        return super().curvature_times(direction) + (self._signs * (self._rows @ direction)) @ self._rows


class _LowRank(SymbolicKKT):
    def __init__(self, secant: Secant, linear_solver: str) -> None:
        rows, columns = (jacobian := secant.jacobian_pattern).shape
        is_bordered = (
            linear_solver == "auto" and 0 < rows < columns <= LARGEST_BORDERED and len(jacobian) > rows * columns / 2
        )
        super().__init__(secant, "bordered" if is_bordered else linear_solver)

    def kkt(self, scaled: ScaledProblem, persist: bool = True) -> KKTSolver:
        return _Woodbury(scaled, self, persist)


def quasi_newton_steps(
    exact: Nonlinear, descend: Descend, x: Vector, scaling: Scaling, distance: float = 0, seed: int = 0
) -> Attempt:
    problem, run, secant = exact.problem, exact.run, Secant(exact.problem.functions, scaling.variables)
    symbolic = (SymbolicKKT if secant.is_dense else _LowRank)(secant, run.options.linear_solver)
    modelled = Nonlinear(replace(problem, functions=secant), symbolic, exact.judge, run)
    found = yield from modelled.cold(descend, x, scaling, distance, seed)
    if not (
        found and found.point and found.scaling and found.verdict.status is Status.OPTIMAL and problem.has_objective
    ):
        return found
    # B is convex by design, so it shows the judge no way out of a saddle. The true Hessian has the last word.
    if not isinstance(problem.functions, MatrixFree):
        confirmed = yield from exact.warm(found.point, found.scaling)
        return confirmed or (yield from exact.cold(descend, found.point.x, found.scaling, NUDGE))
    again = yield from modelled.cold(descend, found.point.x, found.scaling, NUDGE)
    least = found.point.objective - run.options.tol * max(1.0, abs(found.point.objective))
    is_lower = again and again.point and again.verdict.status is not Status.INFEASIBLE and again.point.objective < least
    return again if is_lower else found
