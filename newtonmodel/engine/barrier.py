"""Lagrange-Newton steps, with a logarithmic barrier for the bounds.

Newton's method on gap * z = mu, with dz eliminated, adds z / gap to the diagonal of the KKT matrix and mu / gap to its
right-hand side, and changes nothing else. Without bounds both vanish, and this is the plain Lagrange-Newton method.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Generator
from dataclasses import replace

import numpy as np

from newtonmodel.arrays import Vector, largest
from newtonmodel.engine.form import Form, Iterate
from newtonmodel.engine.kkt import KKT, Matrix
from newtonmodel.engine.loop import Ending, Method, Move, Step
from newtonmodel.engine.search import DAMPING, FilterSearch, longest_step
from newtonmodel.engine.start import with_estimated_multipliers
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
        self._last_length = 0.0
        self._first_infeasibility = max(1.0, largest(start.at.residual)), max(1.0, largest(start.dual_residual))
        self._first_mu = float(start.at.gaps @ start.z) / max(1, len(start.z))

        self._most_mu = T('cap', 10) * max(self._first_mu, mu) if not self.form.functions.is_linear else math.inf

    def direction(self, point: Iterate) -> Step | None:
        if not self.has_bounds:
            return self._newton_step(point)
        self._update_mode(point)
        self.kkt.least_row_shift = min(T('dc', 1e-8) * self.mu, 1e-8)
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
        self._last_length = move.length if move else 0.0
        wild = move and largest(move.point.dual_residual) > T("wild", 1e99) * max(1.0, largest(move.point.gradient), largest(move.point.z))
        if move and step.shift and self.form.rows and (wild or relative_size(step.w, point.at.w) <= NEARBY):
            # The shift spoils the step of y. Once x has settled, least squares does better.
            estimated = with_estimated_multipliers(self.kkt, move.point, math.inf)
            self._factored_at = None
            if largest(estimated.dual_residual) < largest(move.point.dual_residual) / 10:
                return replace(move, point=estimated)
        return move

    def recover(self, point: Iterate) -> Generator[Progress, None, Iterate | Ending]:
        return (yield from self._restore(self, point) if self._restore else super().recover(point))

    def affine_step(self, point: Iterate) -> Step | None:
        """The step towards mu = 0, from the latest factorization."""
        self._targets = _AFFINE
        return self._resolve(point, point.at.residual)

    def _newton_step(self, point: Iterate) -> Step | None:
        last, self._factored_at = self._factored_at, point
        if last and not self.kkt.shift and can_reuse(last, point):
            self._factored_at = None
            if step := self._resolve(point, point.at.residual):
                return step
        return self._factor_and_solve(point, np.zeros(self.form.size))

    def _factor_and_solve(self, point: Iterate, diagonal: Vector) -> Step | None:
        matrix = Matrix(self.form.hessian(point), point.jacobian, diagonal, self.form.fixed)
        return self._step(point, self.kkt.correct_and_solve(matrix, self._dual_side(point), -point.at.residual, 1e-8 if self.form.functions.is_linear else 1e-4, accuracy=T('affacc', 1e-3) if self._targets is _AFFINE and self.has_bounds else None))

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
        gaps, z, old = point.at.gaps, point.z, self.mu
        mean, changes = float(gaps @ z) / len(z), self.form.gap_changes(affine.w)
        primal, dual = longest_step(gaps, changes, 1.0), longest_step(z, affine.z, 1.0)
        predicted = float((gaps + primal * changes) @ (z + dual * affine.z)) / len(z)
        lag = max(largest(point.at.residual) / self._first_infeasibility[0], largest(point.dual_residual) / self._first_infeasibility[1])
        sigma = max(min(predicted / mean, 1.0) ** T("pow", 3), T("smin", 1e-4))
        if self._last_length >= T("full", 0.9):
            sigma = min(sigma, T("sfull", 1))
        self.mu = max(mean * sigma, self._least_mu, min(mean, T("safe", 0.01) * lag * self._first_mu))
        if affine.shift and not self.form.functions.is_linear and T("ncvx", 1):
            new, self.mu = self.mu, old
            self.mu = max(new, old * (1 if self._barrier_error(point) > T("solved", SOLVED) * old else T("nfall", LINEAR_FALL)))
        self.mu = min(self.mu, self._most_mu)
        self._targets = self.mu - changes * affine.z * (primal * dual) ** T("damp", 0.5)
        step = self._resolve(point, point.at.residual)
        if step:
            self.filter.set_barrier(self.mu)
            reach = longest_step(gaps, self.form.gap_changes(step.w), 1.0), longest_step(z, step.z, 1.0)
            descends = point.at.infeasibility > T("th", 1e-4) or self.form.functions.is_linear or self.filter.slope(point, step) < 0
            if descends and (min(primal, dual) >= T('minaff', 0)) and min(reach) >= T("reach", 1.0) * min(primal, dual):
                return self._gondzio(point, step)
        self._targets = self.mu
        step = self._resolve(point, point.at.residual)
        return step and self._gondzio(point, step)

    def _gondzio(self, point: Iterate, step: Step) -> Step:
        gaps, z = point.at.gaps, point.z
        for _ in range(int(T("gond", 0))):
            changes = self.form.gap_changes(step.w)
            primal, dual = longest_step(gaps, changes, 1.0), longest_step(z, step.z, 1.0)
            if min(primal, dual) >= T("gok", 0.8):
                break
            products = (gaps + min(1, 1.5 * primal + T("gadd", 0.3)) * changes) * (z + min(1, 1.5 * dual + T("gadd", 0.3)) * step.z)
            before = self._targets
            self._targets = before + np.maximum(np.minimum(np.maximum(products, 0.1 * self.mu), 10 * self.mu) - products, -10 * self.mu)
            better = self._resolve(point, point.at.residual)
            if not better or not (
                longest_step(gaps, self.form.gap_changes(better.w), 1.0) + longest_step(z, better.z, 1.0) >= 1.05 * (primal + dual)
                and (point.at.infeasibility > 1e-4 or self.form.functions.is_linear or self.filter.slope(point, better) < 0)
            ):
                self._targets = before
                break
            step = better
        return step

    def _update_mode(self, point: Iterate) -> None:
        error = rough_error(point)
        progress = len(self._errors) < REMEMBERED or error <= PROGRESS * max(self._errors)
        at, self._records = point.at, getattr(self, "_records", [])
        margin = T("margin", 1e-5) * min(1.0, error)
        if T("ocf", 1) and all(at.objective < f - margin or at.infeasibility < t - margin for f, t in self._records):
            progress = True
        self._records = [(f, t) for f, t in self._records if f < at.objective or t < at.infeasibility] + [(at.objective, at.infeasibility)]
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
        self.mu = max(self._least_mu, min(self._most_mu, MONOTONE_START * float(point.at.gaps @ point.z) / len(point.z)), min(T("mmax", 0.1), T("merr", 0.0) * rough_error(point)))

    def _barrier_error(self, point: Iterate) -> float:
        size = max(1.0, float(np.abs(point.y).sum() + point.z.sum()) / (len(point.y) + len(point.z)) / 100)
        off_centre = largest(point.at.gaps * point.z - self.mu)
        return max(largest(point.at.residual), max(largest(point.dual_residual), off_centre) / size)


_AFFINE = 0.0


def can_reuse(factored: Iterate, point: Iterate) -> bool:
    """Whether the matrix has hardly changed, and all that is left is to confirm convergence or add the last digits."""
    return rough_error(point) <= NEARBY**2 and relative_size(point.at.w - factored.at.w, point.at.w) <= NEARBY
