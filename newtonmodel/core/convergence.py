"""The order and rate of convergence that a run shows.

The error of an iterate is unknown, but the step taken from it shrinks with the same order and rate. So the estimate
of e[k+1] = C e[k]**order is made from the lengths of the last steps.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from newtonmodel.core.arrays import Vector

FEWEST_STEPS = 3  # two ratios are the least that can show an order
LAST_STEPS = 4  # the order is asymptotic, and Newton's method spends only about so many steps near the solution
APPROACH = 7  # digits are counted from the longest of so many last steps
ROUNDOFF = 1e-14  # a step this small beside the longest one is noise
QUADRATIC_ORDER = 1.8  # above the secant method's 1.62, with room for C to drift
FAST_RATE = 0.2  # steps that shrink more slowly than this are not yet superlinear, whatever their trend
SPEED_UP = 1.5  # superlinear: the last steps gain so many times the digits of the steps before them


@dataclass(frozen=True)
class Convergence:
    """How fast a run converged, estimated from the lengths of its last steps."""

    #: `linear`, `superlinear`, `quadratic`, or `too few steps` if the run does not show which.
    kind: Literal["linear", "superlinear", "quadratic", "too few steps"]
    order: float = math.nan  #: The estimate of p in error[k+1] = C error[k]^p. It is NaN for too few steps.
    rate: float = math.nan  #: The factor by which a step shrinks the error at the end. It is NaN for too few steps.

    def __str__(self) -> str:
        if self.kind == "too few steps":
            return "not measured (too few steps)"
        return f"{self.kind} (order {self.order:.2f}, rate {self.rate:.4g})"


def estimate_convergence(step_norms: Sequence[float]) -> Convergence:
    """Classify the end of one run from the length of each of its steps."""
    norms = np.array(step_norms, float)
    if not np.isfinite(norms).all():
        return Convergence("too few steps")
    norms = norms[norms > ROUNDOFF * norms.max(initial=0.0)]
    if len(norms) < FEWEST_STEPS:
        return Convergence("too few steps")
    digits = -np.log10(norms)
    if fast := _faster_than_linear(digits):
        return fast
    # A line through the later half averages out the zigzag of a gradient method.
    later = digits[min(len(digits) // 2, len(digits) - FEWEST_STEPS) :]
    gain = float(np.polyfit(np.arange(len(later)), later, 1)[0])
    erratic = len(later) <= APPROACH and np.ptp(np.diff(digits[-LAST_STEPS:])) > gain / SPEED_UP
    if len(digits) <= LAST_STEPS or erratic or gain <= math.sqrt(ROUNDOFF):
        return Convergence("too few steps")
    return Convergence("linear", 1.0, 10**-gain)


def _faster_than_linear(digits: Vector) -> Convergence | None:
    """The digits that a step adds are constant for order 1, grow for a higher order, and double for order 2."""
    gains = np.diff(digits)
    recent = min(LAST_STEPS - 1, len(gains) // 2)
    gain, earlier = float(gains[-recent:].mean()), float(gains[:-recent][-3 * LAST_STEPS :].mean())
    if 10**-gain > FAST_RATE or gain < SPEED_UP * earlier:
        return None
    # Single steps are erratic, so the order is taken from how the digits won during the approach grow over two.
    won = digits - digits[-APPROACH:].min()
    if won[-3] >= -math.log10(FAST_RATE):
        order = math.sqrt(won[-1] / won[-3])
    else:  # the approach has only just begun
        order = float(gains[-1] / gains[-2]) if gains[-2] > 0 else 0.0
    if order <= 1:
        return None
    return Convergence("quadratic" if order >= QUADRATIC_ORDER else "superlinear", order, 10**-gain)
