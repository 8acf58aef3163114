"""The barrier parameter mu: how closely the iterates are held to the central path.

In the free mode mu is chosen anew at each step, by Mehrotra's rule. When that stops making progress, the monotone rule
of Fiacco and McCormick takes over, which lowers mu only once its barrier problem is solved, and hands back when the
error has fallen again (Nocedal, Wächter and Waltz 2009).
"""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass

from newtonmodel.core.arrays import norm_1, smallest, total
from newtonmodel.nlp.scaled_problem import Iterate, ScaledProblem

# The monotone rule, with the constants of Wächter and Biegler (2006), equation (7).
SOLVED, LINEAR_FALL, SUPERLINEAR_FALL = 10.0, 0.2, 1.5
MONOTONE_START = 0.8  # of the mean product gap * z
REMEMBERED, MARGIN, RECOVERED = 4, 1e-5, 0.9  # what counts as progress of the free mode, and as reason to return to it
STEEPEST_FALL = 1e-4  # in a step
# A barrier that vanishes before the other residuals do leaves the iterates stuck at the wrong bounds. So mu keeps a
# share of its start, in proportion to those residuals, and does not fall below a share of the violation.
LAG_SHARE, VIOLATION_SHARE = 0.01, 0.03
MOST_RISE = 1.0  # over its start; a larger barrier mostly pushes a nonlinear model's iterates far away
BLOCKED_STEPS, BLOCKED_RISE = 2, 5.0


@dataclass(frozen=True)
class BarrierSettings:
    """How a barrier run is steered."""

    adaptive: bool
    mu: float  # the first value of the monotone rule


class BarrierUpdate:
    def __init__(self, scaled: ScaledProblem, start: Iterate, settings: BarrierSettings) -> None:
        self.scaled, self.mu, self.free, self._adaptive = scaled, settings.mu, settings.adaptive, settings.adaptive
        self._first_mean = _mean_product(start)
        self._first_residuals = max(1.0, start.violation), max(1.0, start.dual_error)
        self._least = 0.0
        self.floor = 0.0  # below which mu may not fall, if the problem is only to be solved roughly
        self._most = settings.mu
        if settings.adaptive:
            self._most = math.inf if scaled.functions.is_linear else MOST_RISE * max(self._first_mean, settings.mu)
        self._errors: deque[float] = deque(maxlen=REMEMBERED)
        self._records: list[tuple[float, float]] = []
        self._blocked_steps = 0

    @property
    def is_spent(self) -> bool:
        """Whether mu is about as small as it needs to get."""
        return self.mu <= SOLVED * self._least

    def review(self, point: Iterate) -> None:
        """Before a step: choose the mode, and in the monotone one, mu."""
        # No smaller mu is needed to meet the tolerance on each product gap * z, and on their sum.
        unit, tol = min(1.0, self.scaled.scaling.objective), self.scaled.run.options.tol
        needed = tol * min(unit / 10, max(unit, abs(point.at.objective)) / len(point.z))
        self._least = self.floor or min(needed, self._least or needed)
        progress = self._sets_record(point) or len(self._errors) < REMEMBERED or point.error < max(self._errors)
        if self.free and not progress:
            self.turn_monotone(point)
        elif self.free or (self._adaptive and self._errors and point.error <= RECOVERED * min(self._errors)):
            self.free = True
            self._errors.append(point.error)
        else:
            while self.mu > self._least and self.barrier_error(point) <= SOLVED * self.mu:
                self.mu = max(
                    self._least, min(LINEAR_FALL * self.mu, self.mu * min(self.mu, 1.0) ** (SUPERLINEAR_FALL - 1))
                )

    def predict(self, point: Iterate, target: float, convex: bool) -> None:
        """Mehrotra's target, with the safeguards that a nonlinear model needs."""
        mean = _mean_product(point)
        first_violation, first_dual_error = self._first_residuals
        lag = max(point.violation / first_violation, point.dual_error / first_dual_error)
        floors = [
            self._least,
            mean * STEEPEST_FALL,
            min(mean, LAG_SHARE * lag * self._first_mean),
            min(self.mu, VIOLATION_SHARE * point.violation),
        ]
        if not convex:  # the step is no prediction then, so wait until this barrier problem is solved
            floors.append(self.mu if self.barrier_error(point) > self.mu else LINEAR_FALL * self.mu)
        self.mu = min(self._most, max(target, *floors))

    def turn_monotone(self, point: Iterate) -> None:
        self.free = False
        self.mu = max(self._least, min(self._most, MONOTONE_START * _mean_product(point)))

    def notice(self, is_blocked: bool) -> None:
        """After a step. If steps keep running into bounds, a larger barrier draws the iterates back from them."""
        self._blocked_steps = self._blocked_steps + 1 if is_blocked else 0
        if self._blocked_steps >= BLOCKED_STEPS:
            self._blocked_steps, self.mu = 0, min(self._most, BLOCKED_RISE * self.mu)

    def _sets_record(self, point: Iterate) -> bool:
        """Whether the point beats every earlier one in its objective or in its infeasibility."""
        objective, infeasibility, margin = point.at.objective, point.at.infeasibility, MARGIN * min(1.0, point.error)
        beats, kept = True, [(objective, infeasibility)]
        for f, theta in self._records:
            beats = beats and (objective < f - margin or infeasibility < theta - margin)
            if f < objective or theta < infeasibility:
                kept.append((f, theta))
        self._records = kept
        return beats

    def barrier_error(self, point: Iterate) -> float:
        """The error in the barrier problem's optimality conditions; Wächter and Biegler (2006), equation (5)."""
        size = max(1.0, (norm_1(point.y) + total(point.z)) / max(1, len(point.y) + len(point.z)) / 100)
        off_centre = max(point.complementarity - self.mu, self.mu - smallest(point.products))
        return max(point.violation, max(point.dual_error, off_centre) / size)


def _mean_product(point: Iterate) -> float:
    return total(point.products) / max(1, len(point.z))
