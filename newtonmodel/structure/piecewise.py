"""The facts of max, min, abs and Expr_if, each of which takes one of two pieces."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np

from newtonmodel.core.arrays import Vector, every
from newtonmodel.structure.functions import (
    INF,
    Bend,
    Interval,
    Response,
)
from newtonmodel.structure.terms import ROUNDOFF, Constant, Term, line_ratio

DISTINCT = 1e-6  # two formulas that differ by less than this share in every sample leave their ratio to round-off


class Kink(Term):
    """One of two pieces: the larger where `side` is 1, the smaller where it is -1, and either where it is 0.

    One that `is_relaxed` has the range of a variable that is merely at least the larger, or at most the smaller.
    """

    is_relaxed = False

    def __init__(self, first: Term, second: Term, side: Any, condition: Term | None = None) -> None:
        super().__init__(first, second)
        self.side, self.condition = side + np.zeros(self.size), condition

    @cached_property
    def is_constant(self) -> Any:
        both = self.arguments[0].is_constant & self.arguments[1].is_constant
        return both & self.condition.is_constant if self.condition else both

    @cached_property
    def _always(self) -> tuple[Any, Any]:
        """Where the first piece is the only one that counts, and where the second is."""
        (a, b), is_max, is_min = (piece.range for piece in self.arguments), self.side > 0, self.side < 0
        is_above, is_below = a.low >= b.high, a.high <= b.low
        first, second = (is_max & is_above) | (is_min & is_below), (is_max & is_below) | (is_min & is_above)
        if self.condition:
            first, second = first | (abs(self.condition.value) > 0), second | (self.condition.value == 0)
        return first, second

    @cached_property
    def range(self) -> Interval:
        (a, b), is_max, is_min = (piece.range for piece in self.arguments), self.side > 0, self.side < 0
        low = np.where(is_max, np.maximum(a.low, b.low), np.minimum(a.low, b.low))
        high = np.where(is_min, np.minimum(a.high, b.high), np.maximum(a.high, b.high))
        if found := line_ratio(*self.arguments):  # pieces that slope opposite ways, as of abs, cross at the extreme
            crossing = np.where(found[0] < 0, found[1] / (1 - found[0]), math.nan)
            low, high = np.where(is_max, np.fmax(low, crossing), low), np.where(is_min, np.fmin(high, crossing), high)
        if self.condition:
            low, high = (np.select(self._always, ends, other) for *ends, other in zip(a, b, (low, high), strict=True))
        if self.is_relaxed:
            low, high = np.where(is_min & ~self.is_constant, -INF, low), np.where(is_max & ~self.is_constant, INF, high)
        return Interval(low, high)

    def response(self, place: int) -> Response:
        return Response(rises=self.side != 0)

    @property
    def signs(self) -> Response:
        floor = self.arguments[1]
        is_plus = isinstance(floor, Constant) and every((self.side > 0) & (floor.value >= 0))
        return Response(True) if is_plus else super().signs

    def _bend(self) -> Bend:
        (a, b), (is_first, is_second) = (piece.bend for piece in self.arguments), self._always
        return Bend(
            ((self.side > 0) & a.convex & b.convex) | (is_first & a.convex) | (is_second & b.convex),
            ((self.side < 0) & a.concave & b.concave) | (is_first & a.concave) | (is_second & b.concave),
        )

    def _polynomial_degree(self) -> Any:
        if not self.is_relaxed:
            return INF
        is_linear = np.maximum(*(piece.polynomial_degree for piece in self.arguments)) <= 1
        return np.where(is_linear & (self.side != 0), 1.0, INF)

    def _samples(self) -> Vector:
        return np.where(self.side != 0, self._scrambled(self.side), math.nan)


class Less(Term):
    """1 where the first argument is below the second, and else 0."""

    def __init__(self, first: Term, second: Term, is_strict: bool) -> None:
        super().__init__(first, second)
        self._test = np.less if is_strict else np.less_equal

    @cached_property
    def range(self) -> Interval:
        a, b = (argument.range for argument in self.arguments)
        return Interval(1.0 * self._test(a.high, b.low), 1.0 * self._test(a.low, b.high))


def branch(condition: Term, first: Term, second: Term) -> Kink:
    """An Expr_if on left < right is a max if first - second is a positive multiple of right - left."""
    if not isinstance(condition, Less):
        return Kink(first, second, 0.0, condition)
    (left, right), a, b = (side.samples for side in condition.arguments), first.samples, second.samples
    clearest = np.argmax(np.fmax(abs(a - b) / (abs(a) + abs(b)), 0.0), axis=0), np.arange(first.size)
    ratio = (a - b)[clearest] / (right - left)[clearest]
    sizes = abs(a) + abs(b) + abs(ratio) * (abs(left) + abs(right))
    holds = (abs(a - b - ratio * (right - left)) <= ROUNDOFF * sizes).all(axis=0) & ~condition.is_constant
    holds &= abs(a - b)[clearest] > DISTINCT * sizes[clearest]
    return Kink(first, second, np.where(holds, np.sign(ratio), 0.0), condition)
