"""The range, monotonicity and curvature of each operation, from those of its arguments.

A term is one node of a shape, for all the elements of that shape at once. Its facts are worked out when first asked
for, so a square of an affine function never computes a range. Each may be "unknown", but none is ever false.

Convexity follows the rules of disciplined convex programming (Grant, Boyd and Ye 2006). They miss norms, log-sum-exp,
monomials and x²/y, which all follow from three more numbers: see `Powers`.
"""

from __future__ import annotations

import math
from functools import cached_property, reduce
from operator import and_
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from newtonmodel.core.arrays import Indices, Vector, irregular
from newtonmodel.structure.functions import (
    INF,
    Bend,
    Interval,
    Response,
)

ROUNDOFF = 1e-14  # relative; exponents such as 0.3 and 0.7 add up to 1, and formulas that differ by so little are one
SAMPLE_SIZES = np.array([[1.0], [1.0], [1e-4], [1e4], [1e8]])  # of the variables, in the samples that compare formulas

Monomial: TypeAlias = tuple[Vector, Indices, Indices]  # a coefficient times two values, where -1 stands for 1


class Powers(NamedTuple):
    """Which powers of |f| are convex or concave. For x²/y, the orders 2 and the decay 1 leave the order 1: convex."""

    order: Any = 0.0  # |f|^(1/order) is convex. 0 is unknown, and infinity says that log|f| is convex.
    degree: Any = INF  # |f|^(1/degree) is concave, and f keeps its sign
    decay: Any = INF  # |f|^(-1/decay) is concave, and f keeps its sign


class Line(NamedTuple):
    """slope * base + intercept."""

    base: Term
    slope: Any
    intercept: Any


class Term:
    """An operation of which nothing is known but that it is constant if its arguments are."""

    def __init__(self, *arguments: Term) -> None:
        self.arguments = arguments
        self.size: int = arguments[0].size

    @cached_property
    def is_constant(self) -> Any:
        return reduce(and_, [argument.is_constant for argument in self.arguments])

    @cached_property
    def range(self) -> Interval:
        return Interval(np.full(self.size, -INF), np.full(self.size, INF))

    @property
    def value(self) -> Vector:
        """NaN unless the range is one number."""
        return np.where(self.range.low == self.range.high, self.range.low, math.nan)

    @property
    def signs(self) -> Response:
        """Whether it is never negative, and whether never positive: how a product with it answers the other factor."""
        return Response(self.range.low >= 0, self.range.high <= 0)

    def response(self, place: int) -> Response:
        return Response()

    @cached_property
    def bend(self) -> Bend:
        if (constant := self.is_constant).all():
            return Bend(constant, constant)
        convex, concave = self._bend()
        return Bend(convex | constant, concave | constant)

    @property
    def is_affine(self) -> Any:
        return self.bend.convex & self.bend.concave

    @cached_property
    def powers(self) -> Powers:
        """What the operation's own rule gives, or else its curvature."""
        (convex, concave), (order, degree, decay) = self.bend, self._powers
        is_positive, is_negative = self.range.low >= 0, self.range.high <= 0
        order = np.maximum(order, (convex & (concave | is_positive)) | (concave & is_negative))
        degree = np.where((concave & is_positive) | (convex & is_negative), np.minimum(degree, 1.0), degree)
        constant = self.is_constant
        return Powers(np.where(constant, INF, order), np.where(constant, 0.0, degree), np.where(constant, 0.0, decay))

    @cached_property
    def polynomial_degree(self) -> Vector:
        """Infinite for anything but a polynomial."""
        return np.where(self.is_constant, 0.0, self._polynomial_degree())

    def monomials(self) -> list[Monomial]:
        """The expansion of the elements whose degree is 2 at most."""
        if self.is_constant.all() or not (self.polynomial_degree[~self.is_constant] <= 2).any():
            return [(self.value, none := np.full(self.size, -1), none)]
        return self._monomials()

    @cached_property
    def line(self) -> Line:
        return Line(self, 1.0, 0.0)

    @cached_property
    def samples(self) -> Vector:
        """Values at a few random points, at which only equal formulas agree.

        Every function but a sum and a product stands for some sine, which has neither a domain nor a flat piece.
        """
        return np.where(self.is_constant, self.value, self._samples())

    def _bend(self) -> Bend:
        return Bend()

    @cached_property
    def _powers(self) -> Powers:
        return Powers()

    def _polynomial_degree(self) -> Any:
        return INF

    def _monomials(self) -> list[Monomial]:
        raise NotImplementedError

    def _samples(self) -> Vector:
        return np.full((len(SAMPLE_SIZES), self.size), math.nan)

    def _scrambled(self, phase: Any) -> Vector:
        weights = irregular(len(self.arguments))
        mixture = sum(weight * part.samples for weight, part in zip(weights, self.arguments, strict=True))
        return SAMPLE_SIZES * np.sin(phase + mixture / SAMPLE_SIZES)

    def _composed(self, outer: Bend) -> Bend:
        """A convex function stays convex with convex arguments where it rises, and concave ones where it falls."""
        convex, concave = outer
        for place, argument in enumerate(self.arguments):
            rises, falls, floor, ceiling = self.response(place)
            inner, is_affine = argument.bend, argument.is_affine
            has_convex_domain = (inner.concave | np.logical_not(floor)) & (inner.convex | np.logical_not(ceiling))
            convex = convex & has_convex_domain & (is_affine | (rises & inner.convex) | (falls & inner.concave))
            concave = concave & has_convex_domain & (is_affine | (rises & inner.concave) | (falls & inner.convex))
        return Bend(convex, concave)

    def _or_by_powers(self, known: Bend) -> Bend:
        if (known.convex | known.concave).all():
            return known
        bulges, sags = self._powers.order >= 1 - ROUNDOFF, self._powers.degree <= 1 + ROUNDOFF
        is_positive, is_negative = self.range.low >= 0, self.range.high <= 0
        return Bend(
            known.convex | (is_positive & bulges) | (is_negative & sags),
            known.concave | (is_positive & sags) | (is_negative & bulges),
        )


class Constant(Term):
    def __init__(self, values: Vector) -> None:
        self.arguments, self.size = (), len(values)
        self.is_constant, self.range = ~np.zeros(len(values), bool), Interval(values, values)

    @property
    def value(self) -> Vector:
        return self.range.low


def scaled_bend(bend: Bend, low: Any, high: Any) -> Bend:
    """Of a multiple, by a constant that lies between `low` and `high`."""
    return Bend(
        ((high <= 0) | bend.convex) & ((low >= 0) | bend.concave),
        ((high <= 0) | bend.concave) & ((low >= 0) | bend.convex),
    )


def line_ratio(first: Term, second: Term) -> tuple[Any, Any] | None:
    """k and r such that first = k * second + r, if both are lines in one base."""
    if first.line.base is not second.line.base:
        return None
    ratio = np.divide(first.line.slope, second.line.slope)
    return ratio, first.line.intercept - ratio * second.line.intercept
