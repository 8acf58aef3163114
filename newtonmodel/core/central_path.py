"""What the interior-point methods for linear and for nonlinear programs share.

Each limit has a gap and a multiplier. Both stay positive, and their product is led to 0.
"""

from __future__ import annotations

from typing import NamedTuple

from newtonmodel.core.arrays import Mask, Vector, advanced, total


class Pairs(NamedTuple):
    """The gap and the multiplier of each limit, or their steps."""

    gaps: Vector
    multipliers: Vector


def mehrotra_target(pairs: Pairs, predictor: Pairs, primal_reach: float, dual_reach: float) -> float:
    """The mean product to aim at. It falls by the cube of the fall along the step towards 0 (Mehrotra 1992)."""
    gaps = advanced(pairs.gaps, min(1.0, primal_reach), predictor.gaps)
    multipliers = advanced(pairs.multipliers, min(1.0, dual_reach), predictor.multipliers)
    now = total(pairs.gaps * pairs.multipliers)
    return now / len(gaps) * min(1.0, abs(total(gaps * multipliers)) / now) ** 3 if now else 0.0


def tapia_indicators(before: Pairs, after: Pairs) -> Mask:
    """A limit looks active if a step shrinks its gap faster than its multiplier. The step itself may be `after`."""
    return after.gaps * before.multipliers < after.multipliers * before.gaps
