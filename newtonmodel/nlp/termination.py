"""When to stop iterating, and when a point is worth showing to the judge. What it is worth is for the judge to say."""

from __future__ import annotations

import math
from collections.abc import Callable
from enum import Enum

from newtonmodel.core.arrays import are_identical, dot, is_within, norm_inf, relative_size, total
from newtonmodel.core.copies import updated
from newtonmodel.core.monitor import Verdict
from newtonmodel.nlp.loop import Ending, StopReason
from newtonmodel.nlp.scaled_problem import Iterate, ScaledProblem, Step
from newtonmodel.nlp.scaling import has_moved, scaling_at
from newtonmodel.verdicts.judge import FAR_OUT, Judge

SETTLED = 1e-10  # a Newton step this small, relative to x, leaves ten digits as they are
BALANCED = 1e-13  # but rows are worth closing to round-off: beside terms of 1e6, ten digits leave 1e-4
FAST = 0.2  # steps that shrink by this factor are converging fast, so that one more is worth its digits
UNSETTLED, SPARE_STEPS = 1e-7, 3  # while x still moves by this much, a slow iteration gets so many steps to speed up
LEAP = 10.0  # a step that grows by this factor at a solution is round-off, magnified by a singular matrix
CLOSE = 1e-3  # an error below this counts as near a solution
REVIEW = 20  # steps between two comparisons of the scaling with the point
PATIENCE = 15  # steps without any progress that make a stall
WINDOW = 100  # steps without clear progress, after which something else is worth a try


class _Outlook(Enum):
    """How further steps would add digits to a point that meets `tol`."""

    DONE, SLOW, FAST = range(3)


class Termination:
    """The stopping test of one run of the loop. With `polish` it lets a fast iteration go on to ten digits.

    Without a judge, a small error alone ends the run, which suits a problem that only serves another. A method whose
    steps are not Newton's gives `newton_step`, since a short step of another kind says nothing of what is left to gain.
    """

    closest: Iterate  # the point of least error

    def __init__(
        self,
        scaled: ScaledProblem,
        judge: Judge | None,
        polish: bool = True,
        patience: float = PATIENCE,
        window: float = math.inf,
        newton_step: Callable[[Iterate], Step | None] | None = None,
        rescales: bool = False,
    ) -> None:
        self.scaled, self.judge, self.options = scaled, judge, scaled.run.options
        self._polish, self._patience, self._newton_step = polish, patience, newton_step
        self._previous: Iterate | None = None
        self._last_step: Step | None = None
        self._first_objective, self._last_violation = math.nan, 0.0
        self._window, self._last_gain, self._marks = window, 0, (math.inf, math.inf, math.inf)
        self._idle, self._falls, self._spare_steps = 0, 0, SPARE_STEPS
        self.is_wandering = self._was_refused = False
        self._converged: Ending | None = None  # the latest point that met `tol`
        self._passed: list[tuple[Iterate, Step | None]] = []  # later ones that may, which the judge has not seen
        self._unbounded: Verdict | None = None
        self._rescales, self._steps, self._scaling = rescales, 0, scaled.scaling

    def __call__(self, point: Iterate, step: Step | None) -> StopReason | None:
        if point is self._previous:  # the loop goes on from where it had stopped
            return None
        previous, self._previous = self._previous, point
        last_step, self._last_step = self._last_step, step
        options, at = self.options, point.at
        if previous is None:
            self.closest, self._first_objective = point, at.value
            self._nearly_met = max(CLOSE, min(1.0, point.violation / 10))
            self._first_violation = max(1.0, point.violation)
        elif not are_identical(previous.at.x, at.x):  # as they are between two subproblems
            self._last_violation = previous.violation
        is_far = self.judge is not None and self.judge.is_far(at.x)
        if self.judge and point.violation <= options.tol and not is_far:
            self.judge.notice(at.x)
        if self._is_ready(point, step):
            is_in_valley = _is_in_valley(previous, last_step, point, step)
            outlook = self._outlook(previous, point, step, is_in_valley)
            if outlook is _Outlook.FAST:  # the judge need not see a point that is about to be bettered
                self._passed.append((point, step))
            elif accepted := self._propose(point, step, options.tol):
                self._converged, self._passed = accepted, []
                self._spare_steps -= not is_in_valley
                if outlook is _Outlook.DONE or self._spare_steps < 0:
                    return StopReason.CONVERGED
        if previous is None:
            return None
        if at.objective < previous.at.objective and step and self._diverges(point, step, is_far):
            return StopReason.DIVERGED
        if is_far and norm_inf(at.x) > FAR_OUT * options.diverging_iterates_tol:  # and still the judge has no verdict
            return StopReason.STALLED
        if self._rescales and not (self._converged or self._passed) and self._has_moved(point):
            return StopReason.MOVED
        if options.step_tol and relative_size(at.x - previous.at.x, at.x) <= options.step_tol:
            return StopReason.SMALL_STEP
        if (least := options.objective_tol) and abs(at.value - previous.at.value) < least * max(1.0, abs(at.value)):
            return StopReason.SMALL_CHANGE
        return StopReason.STALLED if self._has_stalled(previous, point, bool(step and step.shift)) else None

    def conclude(self, ending: Ending, settle_for_less: bool = True) -> Ending:
        """The ending with what the judge has accepted. After a stall, that may be an earlier point."""
        if ending.reason is StopReason.DIVERGED:
            return updated(ending, claim=self._unbounded)
        if ending.reason is StopReason.MOVED:
            return updated(ending, scaling=self._scaling)
        while self._passed:
            if accepted := self._propose(*self._passed.pop(), self.options.tol):
                self._converged, self._passed = accepted, []
        if self._converged and (ending.reason is StopReason.STALLED or ending.point is self._converged.point):
            return updated(self._converged, step=ending.step if ending.point is self._converged.point else None)
        if ending.reason is StopReason.STALLED and (settle_for_less or ending.point.error <= BALANCED):
            for tol in (self.options.tol, self.options.acceptable_tol)[: 1 + settle_for_less]:
                for point in dict.fromkeys((ending.point, self.closest)):
                    step = ending.step if point is ending.point else None
                    if (self.judge or point.error <= tol) and (accepted := self._propose(point, step, tol, True)):
                        return accepted
        return ending

    def _is_ready(self, point: Iterate, step: Step | None) -> bool:
        """Whether the error has met `tol`, or all that is left of it is round-off."""
        tol, at = self.options.tol, point.at
        if self.judge and self.judge.has_no_goal and point.violation <= tol:  # it need not be the barrier's centre
            return True
        if point.error > max(CLOSE, tol) and not self._idle:
            return False
        # "Small" is relative to 1 in the model's own units, unless the whole objective is smaller than that.
        unit = min(1.0, self.scaled.scaling.objective)
        worth = tol * max(unit, abs(at.objective))
        if total(point.products) > 10 * worth or point.complementarity > tol * max(unit, point.size):
            return False
        if step and not step.shift and is_within(step.w, at.w, SETTLED):
            return True
        if step and abs(dot(point.dual_residual, step.w)) > worth:
            return False
        error = max(point.error, point.dual_error) if self._newton_step else point.error  # lifted rows add no size
        return error <= tol or (self._idle > 0 and self.judge is not None)

    def _propose(self, point: Iterate, step: Step | None, tol: float, is_last: bool = False) -> Ending | None:
        reason = StopReason.CONVERGED if tol == self.options.tol else StopReason.ACCEPTABLE
        if self.judge is None:
            return Ending(reason, point, step)
        if self._newton_step and (step := self._newton_step(point)) is None:
            return None
        change = self.scaled.unscaled_direction(step.w) if step else None
        conditions = self.judge.stationary(self.scaled.unscaled(point), change, tol, is_last)
        self._was_refused = conditions is None
        return Ending(reason, point, step, conditions) if conditions else None

    def _has_moved(self, point: Iterate) -> bool:
        self._steps, scaled = self._steps + 1, self.scaled
        # An objective that tends to 0 would be scaled up for ever, for digits that the judge may not ask for.
        is_vanishing = point.error < CLOSE and abs(point.at.value) < CLOSE and not self._was_refused
        if self._steps % REVIEW or is_vanishing:
            return False
        has_gained = point.at.value < self._first_objective and point.violation <= self._first_violation
        self._scaling = scaling_at(
            scaled.problem, point.at.x, scaled.run, scaled.scaling, has_gained or point.violation <= CLOSE
        )
        return has_moved(scaled.scaling, self._scaling)

    def _diverges(self, point: Iterate, step: Step, is_far: bool) -> bool:
        at, self._falls = point.at, self._falls + 1
        is_far = is_far or at.value < -FAR_OUT * FAR_OUT * max(1.0, abs(self._first_objective))
        is_steep = step.shift > 0 and point.steepest > FAR_OUT
        if self.judge and (is_far or is_steep or not self._falls % WINDOW):
            direction = self.scaled.unscaled_direction(step.w)
            self._unbounded = self.judge.falls_without_end(at.x, direction, self._first_objective - at.value)
        return self._unbounded is not None

    def _outlook(self, previous: Iterate | None, point: Iterate, step: Step | None, is_in_valley: bool) -> _Outlook:
        violation, dual_error = self._last_violation, previous.dual_error if previous else math.inf
        if step and self.judge and self.scaled.has_curved_rows and BALANCED < point.violation < FAST * violation:
            return _Outlook.FAST
        if not self._polish or step is None or (step.shift and len(point.z)):  # on an active set, it is flat there
            return _Outlook.DONE
        if (size := relative_size(step.w, point.at.w)) <= SETTLED * self.options.tol / 1e-8:
            lags = self.scaled.rows and SETTLED * point.size < point.dual_error < FAST * dual_error  # y behind x
            return _Outlook.FAST if lags else _Outlook.DONE
        last = relative_size(point.at.w - previous.at.w, point.at.w) if previous else math.inf
        if size <= FAST * last and not step.shift:  # a shifted step is short wherever it stands
            return _Outlook.FAST
        is_leap = size >= LEAP * last and not is_in_valley
        return _Outlook.SLOW if size > UNSETTLED and not is_leap else _Outlook.DONE

    def _has_stalled(self, previous: Iterate, point: Iterate, curved: bool) -> bool:
        at, before, least = point.at, previous.at, self.closest.error
        floor = 1e-8 * min(1.0, self.scaled.scaling.objective)
        moved = abs(at.objective - before.objective) > 1e-10 * max(abs(at.objective), floor)
        moved = moved or abs(at.infeasibility - before.infeasibility) > 1e-4 * at.infeasibility + 1e-9
        self._idle = 0 if moved or point.error < 0.9 * least else self._idle + (3 if curved else 1)
        if point.error < least:
            self.closest = point
        # On linear rows that are met, steps without negative curvature are slow at worst, and nothing does better.
        functions = self.scaled.functions
        is_smooth = not (functions.is_nonsmooth or functions.may_be_nonsmooth)
        is_safe = is_smooth and not (curved or self.scaled.has_curved_rows) and point.violation <= CLOSE**2
        self.is_wandering = self._is_wandering(point) and not is_safe
        return self._idle >= self._patience or self.is_wandering

    def _is_wandering(self, point: Iterate) -> bool:
        """Whether a whole window of steps has brought no clear record in error, infeasibility or feasible objective."""
        error, infeasibility, objective = self._marks
        at, violation = point.at, point.violation
        marks = (
            point.error if point.error < error / 2 else error,
            violation if CLOSE < violation < infeasibility / 2 else infeasibility,
            at.objective
            if violation <= self._nearly_met and at.objective + CLOSE * abs(at.objective) < objective
            else objective,
        )
        now = self.scaled.run.counts.gradients  # one a step
        if marks != self._marks:
            self._marks, self._last_gain = marks, now
        return now - self._last_gain > self._window


def _is_in_valley(previous: Iterate | None, last_step: Step | None, point: Iterate, step: Step | None) -> bool:
    """Whether a fair share of a tiny objective is left to gain, and the steps are not yet those beside a minimum.

    Those need no shift, and gain most of what they promise. A fit with tiny residuals meets `tol` long before, on its
    way down a curved valley, where short and long steps take turns.
    """
    if step is None or not -dot(point.dual_residual, step.w) > CLOSE * abs(point.at.objective) > 0:
        return False
    is_slow = previous is not None and point.at.objective > previous.at.objective / 2
    return is_slow or any(each and each.shift for each in (step, last_step))
