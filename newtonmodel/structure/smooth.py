"""The facts of sums, products, powers and functions of one argument."""

from __future__ import annotations

import math
from functools import cached_property, reduce
from operator import and_
from typing import Any

import numpy as np

from newtonmodel.core.arrays import Vector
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
from newtonmodel.structure.terms import Line, Monomial, Powers, Term, line_ratio, scaled_bend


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


def _multiplied(first: list[Monomial], second: list[Monomial]) -> list[Monomial]:
    products = [(a[0] * b[0], np.sort([*a[1:], *b[1:]], axis=0)) for a in first for b in second]
    return [(coefficient, values[-1], values[-2]) for coefficient, values in products]


def _entropy(factor: Term, rest: Term) -> Bend | None:
    """u log(u) and u log(u / v) are convex, for affine u and a positive, concave v."""
    logarithm, slope, _ = rest.line
    if not (isinstance(logarithm, Function) and logarithm.name in ("log", "log10")):
        return None
    inner, holds = logarithm.arguments[0], factor.is_affine
    if not line_ratio(factor, inner) and isinstance(inner, Product) and _is_reciprocal(inner.arguments[1]):
        inner, (divisor,) = inner.arguments[0], inner.arguments[1].arguments
        holds = holds & divisor.bend.concave & (divisor.range.low >= 0)
    if not (found := line_ratio(factor, inner)):
        return None
    holds = holds & inner.is_affine & (found[1] == 0)
    return Bend(holds & (found[0] * slope >= 0), holds & (found[0] * slope <= 0))


def _fraction(factor: Term, rest: Term) -> Bend | None:
    """(k v + r) / v is k + r / v, as for the length of a queue."""
    if not _is_reciprocal(rest) or not (found := line_ratio(factor, rest.arguments[0])):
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
