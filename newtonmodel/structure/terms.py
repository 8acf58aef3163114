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

from newtonmodel.core.arrays import Indices, Vector, every, irregular
from newtonmodel.structure.functions import (
    INF,
    Bend,
    Interval,
    Response,
    function_range,
    function_shape,
    power_range,
    power_shape,
)

ROUNDOFF = 1e-14  # relative; exponents such as 0.3 and 0.7 add up to 1, and formulas that differ by so little are one
SAMPLE_SIZES = np.array([[1.0], [1.0], [1e-4], [1e4], [1e8]])  # of the variables, in the samples that compare formulas
DISTINCT = 1e-6  # two formulas that differ by less than this share in every sample leave their ratio to round-off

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


class Sum(Term):
    @cached_property
    def range(self) -> Interval:
        return Interval.of(*map(sum, zip(*[argument.range for argument in self.arguments], strict=True)))

    def response(self, place: int) -> Response:
        return Response(rises=True)

    @cached_property
    def line(self) -> Line:
        moving = [argument for argument in self.arguments if not argument.is_constant.all()]
        if len(moving) != 1:
            return Line(self, 1.0, 0.0)
        base, slope, intercept = moving[0].line
        return Line(base, slope, intercept + sum(part.value for part in self.arguments if part is not moving[0]))

    def _bend(self) -> Bend:
        return Bend(*(reduce(and_, flags) for flags in zip(*[part.bend for part in self.arguments], strict=True)))

    @cached_property
    def _powers(self) -> Powers:
        orders, degrees, _ = zip(*[argument.powers for argument in self.arguments], strict=True)
        is_positive = reduce(and_, [argument.range.low >= 0 for argument in self.arguments])
        return powers_of_sum(is_positive, reduce(np.minimum, orders), reduce(np.maximum, degrees))

    def _polynomial_degree(self) -> Any:
        return reduce(np.maximum, [argument.polynomial_degree for argument in self.arguments])

    def _monomials(self) -> list[Monomial]:
        return [monomial for argument in self.arguments for monomial in argument.monomials()]

    def _samples(self) -> Vector:
        return reduce(np.add, [argument.samples for argument in self.arguments])


def powers_of_sum(is_positive: Any, least_order: Any, most_degree: Any) -> Powers:
    """Minkowski's inequality, for terms that are all positive."""
    order = np.where(is_positive & (least_order >= 1), least_order, 0.0)
    return Powers(order, np.where(is_positive & (most_degree <= 1), most_degree, INF))


class Product(Term):
    @cached_property
    def range(self) -> Interval:
        return self.arguments[0].range.times(self.arguments[1].range)

    def response(self, place: int) -> Response:
        return self.arguments[1 - place].signs

    @cached_property
    def line(self) -> Line:
        for factor, rest in (self.arguments, self.arguments[::-1]):
            if factor.is_constant.all():
                return Line(rest.line.base, factor.value * rest.line.slope, factor.value * rest.line.intercept)
        return Line(self, 1.0, 0.0)

    def _bend(self) -> Bend:
        known = Bend(none := np.zeros(self.size, bool), none)
        for factor, rest in (self.arguments, self.arguments[::-1]):
            if factor.is_constant.all():
                return scaled_bend(rest.bend, *factor.range)
        for factor, rest in (self.arguments, self.arguments[::-1]):
            multiple = Bend(*(flag & factor.is_constant for flag in scaled_bend(rest.bend, *factor.range)))
            for found in filter(None, (multiple, _entropy(factor, rest), _fraction(factor, rest))):
                known = Bend(known.convex | found.convex, known.concave | found.concave)
        return self._or_by_powers(known)

    @cached_property
    def _powers(self) -> Powers:
        a, b = (argument.powers for argument in self.arguments)
        order = np.fmax(np.fmax(a.order - b.decay, b.order - a.decay), 0.0)
        return Powers(np.where(np.minimum(a.order, b.order) == INF, INF, order), a.degree + b.degree, a.decay + b.decay)

    def _polynomial_degree(self) -> Any:
        return self.arguments[0].polynomial_degree + self.arguments[1].polynomial_degree

    def _monomials(self) -> list[Monomial]:
        return _multiplied(*(argument.monomials() for argument in self.arguments))

    def _samples(self) -> Vector:
        return self.arguments[0].samples * self.arguments[1].samples


def scaled_bend(bend: Bend, low: Any, high: Any) -> Bend:
    """Of a multiple, by a constant that lies between `low` and `high`."""
    return Bend(
        ((high <= 0) | bend.convex) & ((low >= 0) | bend.concave),
        ((high <= 0) | bend.concave) & ((low >= 0) | bend.convex),
    )


def _multiplied(first: list[Monomial], second: list[Monomial]) -> list[Monomial]:
    products = [(a[0] * b[0], np.sort([*a[1:], *b[1:]], axis=0)) for a in first for b in second]
    return [(coefficient, values[-1], values[-2]) for coefficient, values in products]


def _ratio(first: Term, second: Term) -> tuple[Any, Any] | None:
    """k and r such that first = k * second + r, if both are lines in one base."""
    if first.line.base is not second.line.base:
        return None
    ratio = np.divide(first.line.slope, second.line.slope)
    return ratio, first.line.intercept - ratio * second.line.intercept


def _entropy(factor: Term, rest: Term) -> Bend | None:
    """u log(u) and u log(u / v) are convex, for affine u and a positive, concave v."""
    logarithm, slope, _ = rest.line
    if not (isinstance(logarithm, Function) and logarithm.name in ("log", "log10")):
        return None
    inner, holds = logarithm.arguments[0], factor.is_affine
    if not _ratio(factor, inner) and isinstance(inner, Product) and _is_reciprocal(inner.arguments[1]):
        inner, (divisor,) = inner.arguments[0], inner.arguments[1].arguments
        holds = holds & divisor.bend.concave & (divisor.range.low >= 0)
    if not (found := _ratio(factor, inner)):
        return None
    holds = holds & inner.is_affine & (found[1] == 0)
    return Bend(holds & (found[0] * slope >= 0), holds & (found[0] * slope <= 0))


def _fraction(factor: Term, rest: Term) -> Bend | None:
    """(k v + r) / v is k + r / v, as for the length of a queue."""
    if not _is_reciprocal(rest) or not (found := _ratio(factor, rest.arguments[0])):
        return None
    return Bend(*(flag & np.isfinite(found[1]) for flag in scaled_bend(rest.bend, found[1], found[1])))


def _is_reciprocal(term: Term) -> bool:
    return isinstance(term, Power) and bool((term.exponent == -1).all())


class Power(Term):
    """With a constant exponent."""

    def __init__(self, base: Term, exponent: Any) -> None:
        super().__init__(base)
        self.exponent = np.asarray(exponent, float)
        self.is_square = bool((self.exponent == 2).all())

    @cached_property
    def range(self) -> Interval:
        return power_range(self.arguments[0].range, self.exponent)

    @cached_property
    def _shape(self) -> tuple[Response, Bend]:
        base = self.arguments[0]
        return (base.signs, Bend(True)) if self.is_square else power_shape(base.range, self.exponent)

    def response(self, place: int) -> Response:
        return self._shape[0]

    def _bend(self) -> Bend:
        if self.is_square and self.arguments[0].is_affine.all():
            return Bend(True)
        return self._or_by_powers(self._composed(self._shape[1]))

    @cached_property
    def _powers(self) -> Powers:
        base, size, is_up = self.arguments[0], abs(self.exponent), self.exponent > 0
        (order, degree, decay), is_cut = base.powers, self._shape[0].floor
        degree = np.where(is_cut & base.bend.concave, 1.0, degree)  # the domain keeps the base positive
        order = np.where(is_up, order * size, np.where(degree < INF, INF, 0.0))
        order = np.where(is_cut & ~base.bend.concave, 0.0, np.fmax(order, 0.0))
        degree, decay = np.where(is_up, degree, decay), np.where(is_up, decay, degree)
        return Powers(order, np.fmin(degree * size, INF), np.fmin(decay * size, INF))

    def _polynomial_degree(self) -> Any:
        return 2 * self.arguments[0].polynomial_degree if self.is_square else INF

    def _monomials(self) -> list[Monomial]:
        return _multiplied(*[self.arguments[0].monomials()] * 2)

    def _samples(self) -> Vector:
        return self.arguments[0].samples ** 2 if self.is_square else self._scrambled(self.exponent)


class Function(Term):
    def __init__(self, name: str, argument: Term) -> None:
        super().__init__(argument)
        self.name = name

    @cached_property
    def range(self) -> Interval:
        return function_range(self.name, self.arguments[0].range)

    @cached_property
    def _shape(self) -> tuple[Response, Bend]:
        return function_shape(self.name, self.arguments[0].range)

    def response(self, place: int) -> Response:
        return self._shape[0]

    def _bend(self) -> Bend:
        argument = self.arguments[0]
        if self.name == "exp":
            return Bend(argument.bend.convex)
        known = self._composed(self._shape[1])
        if self.name not in ("log", "log10") or known.concave.all():
            return known
        (order, degree, _), is_positive = argument.powers, argument.range.low >= 0
        return Bend(known.convex | (is_positive & (order == INF)), known.concave | (is_positive & (degree < INF)))

    @cached_property
    def _powers(self) -> Powers:
        return Powers(np.where(self.arguments[0].bend.convex, INF, 0.0)) if self.name == "exp" else Powers()

    def _samples(self) -> Vector:
        return self._scrambled(math.log(int.from_bytes(self.name.encode(), "big")))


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
        if found := _ratio(*self.arguments):  # pieces that slope opposite ways, as of abs, cross at the extreme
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
