"""The subproblem of the augmented Lagrangian, in the form of Ma, Judd, Orban and Saunders (2018).

Each row may miss its limits by r, at a price:

    minimise f(w) - e'r + rho |r|² / 2    subject to    c(w) + r = 0 and the bounds on w

where e estimates the multipliers. At a solution r = (e - y) / rho. With r eliminated so, the step is the barrier
method's own, with -1 / rho on the lower diagonal of the KKT matrix. The subproblem is always feasible, and dependent
rows and vanishing gradients do it no harm. Without f and e it is the least squares problem of least violation.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Generator

import numpy as np

from newtonmodel.core.arrays import Mask, Vector, advanced, dot, total
from newtonmodel.core.monitor import Progress
from newtonmodel.nlp.filter import THETA_RISE, FilterSearch
from newtonmodel.nlp.kkt import SymbolicKKT
from newtonmodel.nlp.loop import Ending, Phase, StopReason, iterate
from newtonmodel.nlp.scaled_problem import Iterate, ScaledProblem, Step, Trial
from newtonmodel.nlp.sqp.barrier import Barrier
from newtonmodel.nlp.sqp.barrier_update import LINEAR_FALL, SOLVED, SUPERLINEAR_FALL, BarrierSettings
from newtonmodel.nlp.termination import PATIENCE, WINDOW, Termination

LARGEST_PENALTY, SMALLEST_MU = 1e16, 1e-18  # beyond these, round-off hides all else that a subproblem holds
# Linear rows are easy to keep, and if they give way the curved ones settle in the wrong place. So they are all but
# exact, as in the methods of Murtagh and Saunders (1982) and of Leyffer, López-Calva and Nocedal (2006).
FIRMER = 1e4
DAMPING = 0.01  # of the penalty term, as the price of a step as long as x; far from the rows it keeps steps local


class RelaxedProblem(ScaledProblem):
    """Its values depend on y too, which `aim` sets first. Lifted rows are definitions, and may not miss."""

    dual_regularization: Vector

    def __init__(self, strict: ScaledProblem, penalty: float, estimate: Vector | None) -> None:
        """Without an `estimate` there is no objective either."""
        vars(self).update(vars(strict))  # the same problem in the same units, with its arrays shared
        self._strict, self.penalty, self.estimate = strict, penalty, 0.0 if estimate is None else estimate
        self.dual_regularization = (np.arange(self.rows) < self.problem.unlifted_rows) / penalty
        if estimate is not None:
            self.dual_regularization[self.linear_rows] /= FIRMER
        else:
            self.objective_weight, self._gradient_scale = 0.0, 0 * self._gradient_scale

    @property
    def strict(self) -> ScaledProblem:
        return self._strict

    def aim(self, y: Vector) -> None:
        misses = self.dual_regularization * (y - self.estimate)
        self._targets, self._price = self.strict._targets + misses, dot(misses, y + self.estimate) / 2

    def evaluate(
        self, w: Vector, gaps: Vector | None = None, follow: Mask | bool | None = None, predicted: Vector | None = None
    ) -> Trial:
        trial = super().evaluate(w, gaps, follow, predicted)
        trial.objective += self._price
        return trial

    def violations(self, point: Iterate) -> Vector:
        """c(w), which is what the rows miss by."""
        return point.at.residual + self.dual_regularization * (point.y - self.estimate)

    def relaxed(self, at: Trial, y: Vector, z: Vector) -> Iterate | None:
        self.aim(y)
        return self.iterate(self.evaluate(at.w, at.gaps), y, z)

    def unrelaxed(self, point: Iterate) -> Iterate:
        """The same point with the true objective and violations."""
        at, residual = point.at, self.violations(point)
        objective = at.value * self.scaling.objective
        at = Trial(at.w, at.x, at.rows, at.value, objective, residual, total(abs(residual)), at.gaps)
        gradients = point.lagrangian_gradient, point.dual_residual
        return Iterate(at, point.gradient, point.jacobian, point.y, point.z, *gradients)


class RelaxedSearch(FilterSearch):
    """y is part of the point here, and goes as far along its step as w does."""

    scaled: RelaxedProblem

    def __init__(
        self, scaled: ScaledProblem, start: Iterate, resolve: Callable[[Iterate, Vector], Step | None]
    ) -> None:
        super().__init__(scaled, start, resolve)
        # Soft rows can't hold a variable that the barrier pushes from its only bound. So the push ends where it starts.
        self.damping = scaled.one_sided / np.maximum(1.0, start.at.gaps)

    def slope(self, point: Iterate, step: Step) -> float:
        return super().slope(point, step) + dot(self.scaled.dual_regularization * point.y, step.y)

    def trial(self, point: Iterate, step: Step, length: float) -> Trial:
        self.scaled.aim(advanced(point.y, length, step.y))
        return super().trial(point, step, length)

    def _may_extend(self, point: Iterate, step: Step) -> bool:
        return not self.scaled.rows and super()._may_extend(point, step)

    def row_multipliers(self, point: Iterate, step: Step, length: float, z_length: float, z: Vector) -> Vector:
        return advanced(point.y, length, step.y)


class Subproblem(Barrier):
    """Barrier steps on a relaxed problem, with mu held as it is."""

    scaled: RelaxedProblem
    search_class = RelaxedSearch

    def __init__(self, symbolic: SymbolicKKT, scaled: RelaxedProblem, start: Iterate, mu: float) -> None:
        super().__init__(symbolic.kkt(scaled), start, BarrierSettings(adaptive=False, mu=mu))
        self.barrier_update.floor = self.mu = mu
        self.phase = "augmented" if scaled.objective_weight else "violation"
        self.filter.most_theta += THETA_RISE * total(abs(scaled.violations(start)))  # which r has taken over
        self._settled = 0
        self._recovered: Iterate | None = None

    def solve(self, stop: Callable[[Iterate, Step | None], StopReason | None]) -> Phase:
        """Step until the error is a few times mu. `stop` sees each point's true values, and may end it sooner."""
        progress = Termination(self.scaled, None, window=WINDOW)

        def stop_or_solved(point: Iterate, step: Step | None) -> StopReason | None:
            if reason := stop(self.scaled.unrelaxed(point), step):
                return reason
            if point is not self._start and self.barrier_update.barrier_error(point) <= SOLVED * self.mu:
                return StopReason.SUBPROBLEM
            reason = progress(point, step)
            self._settled += reason is StopReason.CONVERGED  # to tol; round-off may keep the error from falling to mu
            return StopReason.STALLED if reason is StopReason.STALLED or self._settled > PATIENCE else None

        return iterate(self, self._start, stop_or_solved)

    def recover(self, point: Iterate) -> Generator[Progress, None, Iterate | Ending]:
        """No restoration is needed: r = -c(w) makes any point feasible."""
        yield from ()
        y = point.y + self.scaled.penalty * point.at.residual * (self.scaled.dual_regularization > 0)
        if point is self._recovered or (restored := self.scaled.relaxed(point.at, y, point.z)) is None:
            return Ending(StopReason.STALLED, point)
        self.filter.clear()
        self._recovered = restored
        return restored

    def _diagonal(self, point: Iterate) -> Vector:
        """With the damping of Levenberg and Marquardt, which vanishes with the curved rows' violation and with mu."""
        scaled, count, diagonal = self.scaled, self.scaled.variables, super()._diagonal(point)
        curved = scaled.violations(point) * ~scaled.linear_rows
        weight = DAMPING * scaled.penalty * dot(curved, curved) * math.sqrt(min(1.0, self.mu))
        diagonal[:count] += weight / (1 + abs(point.at.w[:count])) ** 2
        return diagonal


def lowered(mu: float) -> float:
    """The next barrier parameter. It falls ever faster, but by no more than a warm start can follow."""
    return max(min(LINEAR_FALL * mu, mu**SUPERLINEAR_FALL), mu / 100)
