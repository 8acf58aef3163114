"""Step lengths for a penalty function. Along a line it is convex and piecewise quadratic."""

from __future__ import annotations

from bisect import bisect_left
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from newtonmodel.core.arrays import Vector, dot, norm_inf
from newtonmodel.core.backtracking import backtrack
from newtonmodel.core.linear_program import excess, inner

GROWTH = 4.0  # how fast the exact search looks farther, while the function still falls
LONGEST = GROWTH**20  # and where it stops looking
HARDLY = 1e-4  # an activity that moves by less than this share of the fastest may be standing still
ARMIJO_SHARE = 0.25  # the share of the predicted decrease that a step must give, as in Mangasarian (2004)
SHORTEST = 2.0**-100  # a step with only the tiny shift in its Hessian may be too long by dozens of halvings


@dataclass(frozen=True, eq=False)
class PenaltyLine:
    """The function cost_rate * t + sum(weights * excess(activities + t * rates)^2) / 2 of the step length t."""

    cost_rate: float
    activities: Vector
    rates: Vector
    lower: Vector
    upper: Vector
    weights: Vector

    def excess(self, length: float) -> Vector:
        return excess(self.activities + length * self.rates, self.lower, self.upper)

    def slope(self, length: float) -> float:
        return self.cost_rate + dot(self._forces, self.excess(length))

    @cached_property
    def _forces(self) -> Vector:
        return self.rates * self.weights

    def looks_endless(self) -> bool:
        """Whether the cost falls while hardly an activity moves towards a limit. It is a cheap hint, and no proof."""
        if not self.cost_rate < 0:
            return False
        noise = HARDLY * norm_inf(self.rates)
        return not np.any(
            ((self.rates > noise) & (self.upper < np.inf)) | ((self.rates < -noise) & (self.lower > -np.inf))
        )

    def up_to(self, length: float) -> PenaltyLine:
        """The same function on [0, length], from fewer rows: one that holds at both ends holds in between."""
        ends = self.activities + length * self.rates
        kept = np.flatnonzero(
            (self.activities > self.upper) | (ends > self.upper) | (self.activities < self.lower) | (ends < self.lower)
        )
        parts = (self.activities, self.rates, self.lower, self.upper, self.weights)
        return PenaltyLine(self.cost_rate, *(part[kept] for part in parts))

    def breakpoints(self, length: float) -> Vector:
        """0, the lengths at which an activity crosses a limit, and `length`, in order."""
        crossings = np.concatenate([(limit - self.activities) / self.rates for limit in (self.lower, self.upper)])
        return np.concatenate([[0.0], np.sort(crossings[(crossings > 0) & (crossings < length)]), [length]])


def exact_length(line: PenaltyLine) -> float:
    """The first minimiser. The slope rises, and is linear between breakpoints: find the piece where it meets zero."""
    reach = 1.0
    while (near := line.up_to(reach)).slope(reach) < 0:
        if reach >= LONGEST:
            return reach
        reach *= GROWTH
    lengths = near.breakpoints(reach)
    # Each slope is computed afresh. A running sum over the breakpoints would lose the small ones in round-off.
    after = min(bisect_left(lengths, 0.0, key=near.slope), len(lengths) - 1)
    if after == 0:
        return 0.0
    left, right = lengths[after - 1 : after + 1]
    falling, rising = near.slope(left), near.slope(right)
    return float(left + (right - left) * falling / (falling - rising)) if falling < rising else 0.0


def armijo_length(line: PenaltyLine) -> float:
    """The first of 1, 1/2, 1/4, ... that lowers the function by its share of what the slope promises."""
    line = line.up_to(1.0)
    before, slope = line.excess(0.0), line.slope(0.0)

    def attempt(length: float) -> float | None:
        after = line.excess(length)
        change = length * line.cost_rate + inner(line.weights, after - before, after + before) / 2
        return length if change <= ARMIJO_SHARE * length * slope else None

    return backtrack(attempt, 1.0, SHORTEST) or 0.0
