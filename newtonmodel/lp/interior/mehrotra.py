"""A regularised primal-dual interior-point method for linear and convex quadratic programs.

Write every limit as a row of Gx + s = h, with a slack s >= 0 and a multiplier y >= 0. At an optimum

    c + Qx + G'y = 0,    Gx + s = h,    and each product s y is 0.

Each step is Newton's for these equations, with the products aimed at a target that falls to 0 (Mehrotra 1992). The
equations are linear but for the products, so there is no line search: a step goes nearly as far as s and y stay
positive. Two tiny proximal terms keep x and y near the current point (Friedlander and Orban 2012). They change no
solution, but with them neither dependent rows nor free variables make the matrix singular.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from newtonmodel.core.arrays import (
    ONE,
    Indices,
    Mask,
    Vector,
    advanced,
    dot,
    filled,
    finite_norm_inf,
    norm_inf,
    reach,
    scatter,
    smallest,
    total,
)
from newtonmodel.core.central_path import Pairs, mehrotra_target
from newtonmodel.core.linear_program import LinearProgram
from newtonmodel.core.products import Accumulator, accumulator
from newtonmodel.lp.equilibration import IDLE
from newtonmodel.lp.systems import NewtonSystem

# The weights of the proximal terms, and the least pivot that a variable gets in the factorization. All are for a scaled
# program, and are divided by the size of x or y, so that they hold a far-off optimum back no more than a near one.
PRIMAL_SHIFT, DUAL_SHIFT, PIVOT_FLOOR = 1e-14, 1e-8, 1e-8
HARDER = 1e-2  # a hard limit's proximal term stays this far below the give of the stiffest soft one
START_WEIGHT = 1e2  # how much more an equality counts than an inequality in the least-squares start
LEAST_START = 1e-2  # no slack or multiplier of the scaled program starts closer to zero
EXTREME = 0.3  # the start's margins are of the usual size, or this share of the largest, which is often an outlier
DISTANT = 1e2  # a limit this many times farther off than most starts with a multiplier that is smaller in proportion
FORCING = 1e-3  # a step may miss its equations by this share of the point's own error
ROUNDOFF = 1e-14  # and need never be more accurate than this
BLOCKING_PRODUCT = 1e-2  # of the mean product: what a step leaves to the pair that stops it
SHARES = 0.9, 1 - 1e-6  # of the way to the boundary, the least and the most that a step goes
CENTRAL = 10.0  # a product within this factor of the target needs no correction
MOST_CORRECTORS = 3
MODERATE = 10.0  # a scaled x is not kept from growing to this size


@dataclass(frozen=True, eq=False)
class Sides:
    """Every finite limit as a row of Gx <= h or, for the last ones, of Gx = h."""

    activity: Indices
    sign: Vector
    limit: Vector
    softness: Vector  # the program's `dual_regularization`
    least_softness: float  # of those that have any
    inequalities: int
    activities: int
    add_to_activities: Accumulator

    @staticmethod
    def of(program: LinearProgram) -> Sides:
        ranged = ~program.equalities
        above, below = ((np.isfinite(limit) & ranged).nonzero()[0] for limit in (program.upper, program.lower))
        activity = np.concatenate([above, below, program.equalities.nonzero()[0]])
        sign = filled(len(activity), 1.0)
        sign[len(above) : len(above) + len(below)] = -1
        limit = np.where(sign > 0, program.upper[activity], -program.lower[activity])
        softness = (program.dual_regularization + np.zeros(len(ranged)))[activity]
        adder = accumulator(activity, np.arange(len(sign)), sign)
        least = smallest(softness[softness > 0])
        return Sides(activity, sign, limit, softness, least, len(above) + len(below), len(ranged), adder)

    def spread(self, activities: Vector) -> Vector:
        return self.sign * activities[self.activity]

    def gather(self, values: Vector) -> Vector:
        self.add_to_activities(values, sums := np.zeros(self.activities))
        return sums


class InteriorPoint:
    """x, a multiplier for each side and a slack for each inequality, with the residuals of the three equations."""

    def __init__(
        self, program: LinearProgram, sides: Sides, x: Vector, y: Vector, slack: Vector, length: float = 0.0
    ) -> None:
        self.x, self.y, self.slack, self.length = x, y, slack, length
        self.multipliers = sides.gather(y)  # by activity
        self.objective_gradient = program.objective_gradient(x)
        self.gradient = self.objective_gradient + program.transposed_times(self.multipliers)
        self._beyond = sides.spread(program.activities(x)) - sides.limit
        self.residuals = self._beyond - sides.softness * y
        self.residuals[: len(slack)] += slack
        self.prices = y[: len(slack)]  # the multipliers of the inequalities
        self.pairs, self.products = Pairs(slack, self.prices), self.prices * slack
        self.gap = total(self.products)
        self.mu = self.gap / max(len(slack), 1)
        self.errors = norm_inf(self.residuals), norm_inf(self.gradient), self.mu
        self.sizes = max(finite_norm_inf(x), LEAST_START), max(finite_norm_inf(y), LEAST_START)

    def products_after(self, step: InteriorStep, primal: float, dual: float) -> Vector:
        return advanced(self.slack, primal, step.slack) * advanced(self.prices, dual, step.y[: len(self.slack)])

    def implied_multipliers(self, sides: Sides) -> Vector:
        """By activity, the marginal price of each violation. All limits must be soft."""
        prices = self._beyond / sides.softness
        np.maximum(inequalities := prices[: len(self.slack)], 0.0, out=inequalities)
        return sides.gather(prices)

    def binding(self, sides: Sides, binds: Mask | None = None) -> Vector:
        """The multipliers by activity of the limits that bind: by default, those with more multiplier than slack."""
        y = self.y.copy()
        y[: len(self.slack)] *= self.prices > self.slack if binds is None else binds
        return sides.gather(y)


@dataclass(slots=True, eq=False)
class InteriorStep:
    """A direction, and how many times each part of it can be taken before a slack or a multiplier vanishes."""

    x: Vector
    y: Vector
    slack: Vector
    primal_reach: float
    dual_reach: float

    @property
    def length(self) -> float:
        return (min(1.0, self.primal_reach) + min(1.0, self.dual_reach)) / 2


def interior_steps(program: LinearProgram, sides: Sides, system: NewtonSystem) -> Iterator[InteriorPoint]:
    """Yield the start and then one iterate a step, for as long as they are finite. The caller decides when to stop."""
    point = _start(program, sides, system)
    is_inequality = np.arange(len(sides.sign)) < sides.inequalities
    inward = -program.transposed_times(sides.gather(is_inequality.astype(float)))  # the gradient of the slacks' sum
    while math.isfinite(sum(point.errors)):
        yield point
        newton = _Linearisation(program, sides, system, point)
        # The predictor aims every product straight at zero. How far it gets tells how far they can be lowered.
        bold = newton.step(point.gradient, -point.products, math.inf)
        predictor = Pairs(bold.slack, bold.y[: sides.inequalities])
        target = mehrotra_target(point.pairs, predictor, bold.primal_reach, bold.dual_reach)
        # The corrector aims at that target, and makes up for the predictor's second-order term.
        change = target - point.products - predictor.gaps * predictor.multipliers
        tolerance = max(ROUNDOFF, FORCING * min(1.0, max(point.errors)))
        # Where the optima reach to infinity, as with a free variable written as x - y, the barrier would drive x out
        # until its digits are lost. A cost on the slacks, which vanishes with the target, holds them at their size.
        gradient = advanced(point.gradient, target / max(MODERATE, point.sizes[0]), inward)
        step = newton.step(gradient, change, tolerance)
        for _ in range(min(MOST_CORRECTORS, system.spare_solves)):
            if step.length > SHARES[0]:
                break
            change = change + _centring(point, step, target)
            if (longer := newton.step(gradient, change, tolerance)).length <= step.length:
                break
            step = longer
        primal, dual = _lengths(point, step)
        x, slack = advanced(point.x, primal, step.x), advanced(point.slack, primal, step.slack)
        point = InteriorPoint(program, sides, x, advanced(point.y, dual, step.y), slack, min(primal, dual))


class _Linearisation:
    """The optimality conditions, linearised and factored at one point."""

    def __init__(self, program: LinearProgram, sides: Sides, system: NewtonSystem, point: InteriorPoint) -> None:
        self._sides, self._system, self._point = sides, system, point
        x_size, y_size = point.sizes
        give = np.maximum(sides.softness, min(DUAL_SHIFT / y_size, HARDER * sides.least_softness))
        give[: sides.inequalities] += point.slack / point.prices
        self._weights = ONE / give
        totals = scatter(sides.activity, self._weights, sides.activities)
        self._shares = self._weights / totals[sides.activity]  # the two sides of a range share one row of the system
        system.floor = PIVOT_FLOOR / x_size
        system.factor(totals, program.curvature + PRIMAL_SHIFT / x_size)

    def step(self, gradient: Vector, change: Vector, tolerance: float) -> InteriorStep:
        """The Newton step that changes each product of a slack and its multiplier by `change`."""
        sides, point, count = self._sides, self._point, self._sides.inequalities
        residuals, slack = point.residuals.copy(), change / point.prices
        residuals[:count] += slack
        merged = sides.gather(self._shares * residuals)
        self._system.tolerance = tolerance
        x, by_activity = self._system.solve(gradient, merged)
        # Multipliers come from the solve. Taken from the new residuals, times the weights, they would be round-off.
        y = self._shares * sides.spread(by_activity) + self._weights * (residuals - sides.spread(merged))
        rates = y[:count] / point.prices
        slack -= point.slack * rates
        return InteriorStep(x, y, slack, reach(slack / point.slack), reach(rates))


def _centring(point: InteriorPoint, step: InteriorStep, target: float) -> Vector:
    """The change that would bring the outlying products of a longer step back near the target (Gondzio 1996)."""
    products = point.products_after(
        step, *(min(1.0, 1.5 * longest + 0.3) for longest in (step.primal_reach, step.dual_reach))
    )
    return np.maximum(np.clip(products, target / CENTRAL, target * CENTRAL) - products, -target * CENTRAL)


def _lengths(point: InteriorPoint, step: InteriorStep) -> tuple[float, float]:
    """Mehrotra's rule: stop where the slack or multiplier that blocks the step still has a fair product."""
    if not (count := len(point.slack)):
        return 1.0, 1.0
    slack = advanced(point.slack, min(1.0, step.primal_reach), step.slack)
    prices = advanced(point.prices, min(1.0, step.dual_reach), step.y[:count])
    fair = BLOCKING_PRODUCT * dot(slack, prices) / count

    def length(longest: float, values: Vector, changes: Vector, partners: Vector) -> float:
        blocking = (changes / values).argmin()
        product = values.item(blocking) * partners.item(blocking)
        return min(1.0, longest * min(SHARES[1], max(SHARES[0], 1 - fair / product if product > 0 else 0.0)))

    primal = length(step.primal_reach, point.slack, step.slack, prices)
    return primal, length(step.dual_reach, point.prices, step.y[:count], slack)


def _start(program: LinearProgram, sides: Sides, system: NewtonSystem) -> InteriorPoint:
    """Least-squares values of x and y, with slacks and multipliers then moved well away from zero."""
    count = sides.inequalities
    system.floor, system.tolerance = PIVOT_FLOOR, FORCING * LEAST_START
    give = program.dual_regularization + np.where(program.equalities, 1 / START_WEIGHT, 1.0)
    system.factor(1 / give, program.curvature + PRIMAL_SHIFT)
    x, by_activity = system.solve(np.zeros(program.columns), program.excess(np.zeros(sides.activities)))
    # A soft equality is a square in the objective, so its miss is a force that the multipliers must balance.
    misses = program.dual_regularization * by_activity * program.equalities
    _, by_activity = system.solve(program.objective_gradient(x), misses)
    y = sides.spread(by_activity)
    slack = (sides.limit - sides.spread(program.activities(x)))[:count]
    if count:
        near = np.sort(abs(slack[slack <= IDLE * max(1.0, norm_inf(x))]))
        margin = max(LEAST_START, -EXTREME * smallest(slack), near.item(len(near) // 2) if len(near) else 1.0)
        slack = np.maximum(slack, 0) + margin
        usual = math.sqrt(dot(y[:count], y[:count]) / count)
        y[:count] = np.maximum(y[:count], 0) + max(LEAST_START, EXTREME * norm_inf(y[:count]), usual)
        y[:count] *= np.minimum(1, DISTANT * margin / slack)
    return InteriorPoint(program, sides, x, y, slack)
