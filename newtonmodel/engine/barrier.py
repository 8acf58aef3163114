"""Lagrange-Newton steps, with a logarithmic barrier for the bounds.

Newton's method on gap * z = mu, with dz eliminated, adds z / gap to the diagonal of the KKT matrix and mu / gap to its
right-hand side, and changes nothing else. Without bounds both vanish, and this is the plain Lagrange-Newton method.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Generator

import numpy as np

from newtonmodel.arrays import Vector, largest
from newtonmodel.engine.form import Form, Iterate
from newtonmodel.engine.kkt import KKT, Matrix
from newtonmodel.engine.loop import Ending, Method, Move, Step
from newtonmodel.engine.search import DAMPING, FilterSearch, longest_step
from newtonmodel.engine.termination import relative_size, rough_error
from newtonmodel.monitor import Progress
from newtonmodel.tune import T

# The monotone rule of Fiacco and McCormick, with the constants of Wächter and Biegler (2006), equation (7).
SOLVED, LINEAR_FALL, SUPERLINEAR_FALL = 10.0, 0.2, 1.5
# The safeguard of Nocedal, Wächter and Waltz (2009): mu is free while the error beats one of the last few.
REMEMBERED, PROGRESS, MONOTONE_START = 4, 0.9999, 0.8
NEARBY = 1e-4  # after a step this small, relative to w, the last factorization still serves

Restore = Callable[["Barrier", Iterate], Generator[Progress, None, Iterate | Ending]]


class Barrier(Method):
    def __init__(self, kkt: KKT, start: Iterate, mu: float, adaptive: bool, restore: Restore | None) -> None:
        self.kkt, self.form, self._restore = kkt, kkt.form, restore
        self.has_bounds = bool(len(self.form.bounded))
        self.phase = "barrier" if self.has_bounds else "newton"
        self.mu = mu if self.has_bounds else 0.0
        self.filter = FilterSearch(self.form, start, self._resolve)
        self._adaptive = self._free = adaptive
        self._errors: deque[float] = deque(maxlen=REMEMBERED)
        self._least_mu = self.form.run.options.tol * min(1.0, self.form.scaling.objective) / max(10, len(start.z))
        self._targets: Vector | float = 0.0  # for each product gap * z
        self._damping = DAMPING * self.form.spread(self.form.signs * self.form.one_sided)
        self._factored_at: Iterate | None = None
        self._first_infeasibility = max(1.0, largest(start.at.residual)), max(1.0, largest(start.dual_residual))
        self._first_mu = float(start.at.gaps @ start.z) / max(1, len(start.z))

    def direction(self, point: Iterate) -> Step | None:
        if not self.has_bounds:
            return self._newton_step(point)
        self._update_mode(point)
        self._targets = _AFFINE if self._free else self.mu
        step = self._factor_and_solve(point, self.form.spread(point.z / point.at.gaps))
        if step and self._free:
            step = self._predictor_corrector(point, step)
        self.filter.set_barrier(self.mu)
        return step

    def search(self, point: Iterate, step: Step) -> Move | None:
        move = self.filter(point, step)
        if move is None and self.has_bounds and self._free:
            self._turn_monotone(point)
            self._targets = self.mu
            self.filter.set_barrier(self.mu)
            plain = self._resolve(point, point.at.residual)
            move = plain and self.filter(point, plain)
        return move

    def recover(self, point: Iterate) -> Generator[Progress, None, Iterate | Ending]:
        return (yield from self._restore(self, point) if self._restore else super().recover(point))

    def _newton_step(self, point: Iterate) -> Step | None:
        last, self._factored_at = self._factored_at, point
        if last and not self.kkt.shift and can_reuse(last, point):
            self._factored_at = None
            if step := self._resolve(point, point.at.residual):
                return step
        return self._factor_and_solve(point, np.zeros(self.form.size))

    def _factor_and_solve(self, point: Iterate, diagonal: Vector) -> Step | None:
        matrix = Matrix(self.form.hessian(point), point.jacobian, diagonal, self.form.fixed)
        return self._step(point, self.kkt.correct_and_solve(matrix, self._dual_side(point), -point.at.residual))

    def _resolve(self, point: Iterate, residual: Vector) -> Step | None:
        return self._step(point, self.kkt.solve(self._dual_side(point), -residual))

    def _dual_side(self, point: Iterate) -> Vector:
        """Minus the gradient of the barrier problem's Lagrangian."""
        if not self.has_bounds or self._targets is _AFFINE:
            return -point.reduced
        form = self.form
        return form.spread(form.signs * self._targets / point.at.gaps) - self.mu * self._damping - point.reduced

    def _step(self, point: Iterate, solution: tuple[Vector, Vector] | None) -> Step | None:
        if solution is None:
            return None
        dw, dy = solution
        dz = point.z
        if self.has_bounds:
            dz = (self._targets - point.z * self.form.gap_changes(dw)) / point.at.gaps - point.z
        return Step(dw, dy, dz, self.kkt.shift, self.kkt.matrix.hessian)

    def _predictor_corrector(self, point: Iterate, affine: Step) -> Step | None:
        """Mehrotra's rule. The step towards mu = 0 shows how far mu can fall, and what linearising gap * z leaves out."""
        gaps, z = point.at.gaps, point.z
        mean, changes = float(gaps @ z) / len(z), self.form.gap_changes(affine.w)
        primal, dual = longest_step(gaps, changes, 1.0), longest_step(z, affine.z, 1.0)
        predicted = float((gaps + primal * changes) @ (z + dual * affine.z)) / len(z)
        lag = max(largest(point.at.residual) / self._first_infeasibility[0], largest(point.dual_residual) / self._first_infeasibility[1])
        self.mu = max(mean * max(min(predicted / mean, 1.0) ** T("pow", 3), T("smin", 1e-4)), self._least_mu, min(mean, T("safe", 0.01) * lag * self._first_mu))
        self._targets = self.mu - changes * affine.z * (primal * dual) ** T("damp", 0)
        step = self._resolve(point, point.at.residual)
        if step:
            self.filter.set_barrier(self.mu)
            reach = longest_step(gaps, self.form.gap_changes(step.w), 1.0), longest_step(z, step.z, 1.0)
            descends = point.at.infeasibility > T("th", 1e-4) or self.form.functions.is_linear or self.filter.slope(point, step) < 0
            if descends and min(reach) >= T("reach", 1.0) * min(primal, dual):
                return step
        self._targets = self.mu
        return self._resolve(point, point.at.residual)

    def _update_mode(self, point: Iterate) -> None:
        error = rough_error(point)
        progress = len(self._errors) < REMEMBERED or error <= PROGRESS * max(self._errors)
        if self._free and not progress:
            self._turn_monotone(point)
        elif self._free:
            self._errors.append(error)
        elif self._adaptive and self._errors and error <= T("back", 0.9) * min(self._errors):
            self._free = True
            self._errors.append(error)
        else:
            while self.mu > self._least_mu and self._barrier_error(point) <= SOLVED * self.mu:
                self.mu = max(self._least_mu, min(LINEAR_FALL * self.mu, self.mu**SUPERLINEAR_FALL))

    def _turn_monotone(self, point: Iterate) -> None:
        self._free = False
        self.mu = max(self._least_mu, MONOTONE_START * float(point.at.gaps @ point.z) / len(point.z), min(T("mmax", 0.1), T("merr", 0.0) * rough_error(point)))

    def _barrier_error(self, point: Iterate) -> float:
        size = max(1.0, float(np.abs(point.y).sum() + point.z.sum()) / (len(point.y) + len(point.z)) / 100)
        off_centre = largest(point.at.gaps * point.z - self.mu)
        return max(largest(point.at.residual), max(largest(point.dual_residual), off_centre) / size)


_AFFINE = 0.0


def can_reuse(factored: Iterate, point: Iterate) -> bool:
    """Whether the matrix has hardly changed, and all that is left is to confirm convergence or add the last digits."""
    return rough_error(point) <= NEARBY**2 and relative_size(point.at.w - factored.at.w, point.at.w) <= NEARBY
