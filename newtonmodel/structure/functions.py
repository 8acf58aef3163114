"""What a function of one argument does on an interval. Every interval is an array, with an entry for each element."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from newtonmodel.core.arrays import Vector
from newtonmodel.derivatives.operators import numpy_function

INF = math.inf


class Interval(NamedTuple):
    """It holds every value, up to round-off. Where nothing is known it is the whole line."""

    low: Vector
    high: Vector

    @staticmethod
    def of(low: Any, high: Any) -> Interval:
        """NaN stands for an end that is unknown."""
        return Interval(np.fmax(low, -INF), np.fmin(high, INF))

    def times(self, other: Interval) -> Interval:
        """Zero times infinity is zero here, since no value is infinite."""
        ends = np.array([a * b for a in self for b in other])
        ends[np.isnan(ends)] = 0.0
        return Interval(ends.min(axis=0), ends.max(axis=0))


class Response(NamedTuple):
    """How an operation answers one of its arguments, wherever it is defined. False stands for unknown."""

    rises: Any = False  # it never falls as the argument grows
    falls: Any = False
    floor: Any = False  # its domain may stop the argument from falling
    ceiling: Any = False


class Bend(NamedTuple):
    """False stands for unknown. An affine function is both."""

    convex: Any = False
    concave: Any = False


class _Monotone(NamedTuple):
    direction: int  # 1 if it rises and -1 if it falls
    left: int  # the sign of its second derivative below 0
    right: int  # and above
    domain: tuple[float, float] = (-INF, INF)


_MONOTONE = {
    "exp": _Monotone(1, 1, 1),
    "log": _Monotone(1, -1, -1, (0.0, INF)),
    "log10": _Monotone(1, -1, -1, (0.0, INF)),
    "acosh": _Monotone(1, -1, -1, (1.0, INF)),
    "sinh": _Monotone(1, -1, 1),
    "tanh": _Monotone(1, 1, -1),
    "atan": _Monotone(1, 1, -1),
    "asinh": _Monotone(1, 1, -1),
    "asin": _Monotone(1, -1, 1, (-1.0, 1.0)),
    "atanh": _Monotone(1, -1, 1, (-1.0, 1.0)),
    "acos": _Monotone(-1, 1, -1, (-1.0, 1.0)),
}
NAMES = frozenset({*_MONOTONE, "cosh", "sin", "cos", "tan", "floor", "ceil"})


def function_range(name: str, x: Interval) -> Interval:
    compute = numpy_function(name)
    if name in _MONOTONE:
        ends = [compute(np.clip(end, *_MONOTONE[name].domain)) for end in x]
        return Interval.of(*ends[:: _MONOTONE[name].direction])
    ends = [compute(end) for end in x]
    low, high = np.minimum(*ends), np.maximum(*ends)
    if name == "cosh":
        low = np.where((x.low < 0) & (x.high > 0), 1.0, low)
    elif name == "tan":
        has_pole = _passes(x, math.pi / 2, math.pi)
        low, high = np.where(has_pole, -INF, low), np.where(has_pole, INF, high)
    elif name in ("sin", "cos"):
        top = math.pi / 2 * (name == "sin")
        low = np.where(_passes(x, top + math.pi, math.tau), -1.0, low)
        high = np.where(_passes(x, top, math.tau), 1.0, high)
    return Interval.of(low, high)


def function_shape(name: str, x: Interval) -> tuple[Response, Bend]:
    if name in _MONOTONE:
        direction, left, right, (floor, ceiling) = _MONOTONE[name]
        bends = (
            [(left == sign) | (x.low >= 0) for sign in (1, -1)],
            [(right == sign) | (x.high <= 0) for sign in (1, -1)],
        )
        response = Response(direction > 0, direction < 0, x.low < floor, x.high > ceiling)
        return response, Bend(*(below & above for below, above in zip(*bends, strict=True)))
    if name == "cosh":
        return Response(x.low >= 0, x.high <= 0), Bend(True, False)
    if name in ("floor", "ceil"):
        return Response(True), Bend()
    value = function_range(name, x)
    if name == "tan":
        return Response(value.high < INF), Bend(value.low >= 0, value.high <= 0)
    slope = function_range("cos" if name == "sin" else "sin", x)
    signs = slope.low >= 0, slope.high <= 0
    return Response(*(signs if name == "sin" else signs[::-1])), Bend(value.high <= 0, value.low >= 0)


def _passes(x: Interval, place: float, period: float) -> Any:
    """Whether the interval holds the place, or one that is a whole number of periods from it."""
    return ~(np.ceil((x.low - place) / period) > (x.high - place) / period)


def power_range(x: Interval, exponent: Any) -> Interval:
    is_fraction, is_odd = exponent % 1 != 0, exponent % 2 == 1
    low = np.where(is_fraction, np.maximum(x.low, 0.0), x.low) + 0.0
    high = np.where((x.high == 0) & (low < 0), -0.0, x.high)  # the sign of zero tells the side of a pole
    ends = low**exponent, high**exponent
    holds_zero = (low < 0) & (high > 0)
    least = np.where(holds_zero & ~is_odd & (exponent > 0), 0.0, np.minimum(*ends))
    has_pole = holds_zero & (exponent < 0)
    return Interval.of(np.where(has_pole & is_odd, -INF, least), np.where(has_pole, INF, np.maximum(*ends)))


def power_shape(x: Interval, exponent: Any) -> tuple[Response, Bend]:
    """An even power mirrors its right half, an odd one turns it over, and any other has no left half."""
    is_fraction, is_even, is_odd = exponent % 1 != 0, exponent % 2 == 0, exponent % 2 == 1
    right, left = is_fraction | (x.low >= 0), x.high <= 0
    is_up, is_down, is_root = exponent > 0, exponent < 0, (exponent > 0) & (exponent <= 1)
    response = Response(
        (is_up & (right | is_odd)) | (is_down & left & is_even),
        (is_down & (right | (left & is_odd))) | (is_up & left & is_even),
        is_fraction & (x.low < 0),
    )
    convex = (right & (is_down | (exponent > 1))) | (is_even & (is_up | left)) | (exponent == 1)
    return response, Bend(convex, (right & is_root) | (left & is_odd) | (exponent == 1))
