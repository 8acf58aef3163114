"""Line searches along a descent direction. Numbers refer to Nocedal and Wright, Numerical Optimization (2006)."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

from newtonmodel.core.arrays import EPSILON, norm_inf, relative_size
from newtonmodel.core.backtracking import DECREASE, backtrack
from newtonmodel.nlp.loop import Move
from newtonmodel.nlp.scaled_problem import Iterate, Step, Trial
from newtonmodel.nlp.unconstrained.problem import UnconstrainedProblem

LOOSE, TIGHT = 0.9, 0.1  # c2 of (3.7b): the share of the slope that may remain
NOISE = 1e-11  # relative; values of f that are closer may differ by round-off alone, as terms cancel
TINY_STEP = 1e-10  # relative; over so short a step the slopes tell more than the values
LEAST_CUT, MOST_CUT = 0.1, 0.5  # an interpolated length stays within these shares of its interval
EXPANSION = 4.0  # as in the search of Moré and Thuente (1994)
MOST_EXPANSIONS = 12  # enough to show a runaway within a few steps, without a leap into overflow
MOST_TRIALS = 60  # so many halvings exhaust the digits of a length

Search: TypeAlias = Callable[
    [UnconstrainedProblem, Iterate, Step, float], Move | None
]  # the number is the first length to try


def fixed(unconstrained: UnconstrainedProblem, point: Iterate, step: Step, length: float) -> Move | None:
    """Take the step, whatever it does to f."""
    reached = unconstrained.point(unconstrained.along(point, step, length))
    return Move(reached, length) if reached else None


def armijo(unconstrained: UnconstrainedProblem, point: Iterate, step: Step, length: float) -> Move | None:
    """Backtrack until f falls by a share of what its slope promises (algorithm 3.1)."""
    start = latest = _Sample(0.0, point.at.objective, unconstrained.slope(point, step), point)

    def attempt(length: float) -> Move | None:
        nonlocal latest
        latest = _sample(unconstrained, point, step, start, length)
        return Move(latest.point, length) if latest.point else None

    def worthwhile(length: float) -> float:
        return length if start.slope < 0 and _moves(point, step, length) else 0.0

    return backtrack(attempt, worthwhile(length), shorten=lambda _: worthwhile(_between(start, latest)))


def wolfe(
    unconstrained: UnconstrainedProblem, point: Iterate, step: Step, length: float, flatness: float = LOOSE
) -> Move | None:
    """Find a length at which f has fallen enough and flattened enough: the strong Wolfe conditions (3.7).

    The step grows until `low` and `high` bracket such a length, and then the bracket shrinks (algorithms 3.5, 3.6).
    """
    start = low = _Sample(0.0, point.at.objective, unconstrained.slope(point, step), point)
    high: _Sample | None = None
    if not start.slope < 0:
        return None
    for trial in range(MOST_TRIALS):
        sample = _sample(unconstrained, point, step, start, length)
        if sample.point is None or sample.value > low.value + NOISE * abs(low.value):
            high = sample
        elif abs(sample.slope) <= flatness * -start.slope:
            return Move(sample.point, length)
        else:
            if sample.slope * (sample.length - low.length) > 0:
                high = low
            low = sample
        length = _between(low, high) if high else EXPANSION * length
        if not (_moves(point, step, length - low.length) if high else trial < MOST_EXPANSIONS):
            break
    return Move(low.point, low.length, "decrease only") if low.point and low.length else None


def is_noise(here: Trial, trial: Trial) -> bool:
    """Whether two values of f are too close for their difference to mean anything."""
    if abs(trial.objective - here.objective) <= NOISE * abs(here.objective):
        return True
    return math.isfinite(trial.objective) and bool((abs(trial.w - here.w) <= TINY_STEP * abs(here.w)).all())


@dataclass(frozen=True, slots=True)
class _Sample:
    """f along the line. Only a length with sufficient decrease has a slope and a point."""

    length: float
    value: float
    slope: float = math.nan
    point: Iterate | None = None


def _sample(unconstrained: UnconstrainedProblem, point: Iterate, step: Step, start: _Sample, length: float) -> _Sample:
    trial = unconstrained.along(point, step, length)
    noisy = is_noise(point.at, trial)
    if (noisy or trial.objective <= start.value + DECREASE * length * start.slope) and (
        there := unconstrained.point(trial)
    ):
        slope = unconstrained.slope(there, step)
        # Where values drown in round-off, the same test is made on the mean of the slopes (Hager and Zhang 2005).
        if not noisy or (start.slope + slope) / 2 <= DECREASE * start.slope:
            return _Sample(length, trial.objective, slope, there)
    return _Sample(length, trial.objective)


def _between(low: _Sample, high: _Sample) -> float:
    """The minimum of the parabola through both samples with the slope of `low` (3.58), kept away from the ends."""
    width = high.length - low.length
    if (low.length, high.length) == (0, 1) and high.point is None:
        return (
            MOST_CUT  # in a curved valley f rises like a quartic, and a parabola would cut a whole step far too short
        )
    bend = high.value - low.value - low.slope * width
    share = -low.slope * width / (2 * bend) if 0 < bend < math.inf else MOST_CUT
    return low.length + width * min(max(share, LEAST_CUT), MOST_CUT if high.point is None else 1 - LEAST_CUT)


def _moves(point: Iterate, step: Step, length: float) -> bool:
    """Whether so long a step still changes a variable."""
    change = length * step.w
    if not EPSILON**2 < relative_size(change, point.at.w) < math.inf:
        return False
    return norm_inf(point.at.w + change - point.at.w) > 0
