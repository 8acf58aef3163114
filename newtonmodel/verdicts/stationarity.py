"""Whether a feasible point is stationary: no derivative, times the room to follow it, buys a real decrease.

A derivative times a distance is an amount of the objective, whatever the units of the variable and the rows.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from newtonmodel.core.arrays import (
    DATA_ROUNDOFF,
    ZERO,
    Indices,
    Mask,
    Vector,
    all_finite,
    dot,
    every,
    filled,
    finite_part,
    irregular,
    norm_inf,
    places,
    scatter,
    some,
    total,
)
from newtonmodel.core.result import Point
from newtonmodel.core.start import beside, sampled
from newtonmodel.presolve.reduction import IDLE_GAP
from newtonmodel.verdicts.first_order import ROUNDOFF, FirstOrder

GAIN_MARGIN = 10.0  # the gains of all variables and rows are added up, and the sum may be so many times tol
DERIVATIVE_MARGIN = 100.0  # curvature stops each variable alone, but no valley; so it excuses no steeper derivative
GUESSED = 0.01  # of its size: how far a variable is taken to move if neither a bound nor curvature stops it
RUNNING = 1e-3  # a variable or an objective that would still change by this share has not settled
DRIFTED = 100.0  # so many times farther out than its start, a point must show that it has
NEARBY = 0.3  # relative; how far away the objective is sampled to see how much it varies


class Stationarity:
    """The first-order conditions at a point, with the multipliers that a method proposes for it.

    `may_bind` marks the variables for whose bounds it has a multiplier. `box` holds the bounds, tightened by the rows
    that are bounds. `step` is Newton's, if the method has one.
    """

    def __init__(
        self,
        local: FirstOrder,
        duals: Vector,
        may_bind: Mask,
        tol: float,
        box: tuple[Vector, Vector],
        step: Vector | None,
    ) -> None:
        self.local, self.tol, self._may_bind, x = local, tol, may_bind, local.x
        # Without an objective no limit is worth anything.
        self.y = y = local.admissible(duals) if norm_inf(local.gradient) else np.zeros(len(local.lower))
        derivatives = local.gradient - local.combination(y)
        if not all_finite(derivatives):  # that of a root is infinite at 0, and fine if it points out of the box
            blocked = (box[0] == box[1]) | np.where(derivatives > 0, x <= box[0], (derivatives < 0) & (x >= box[1]))
            derivatives = np.where(np.isfinite(derivatives) | ~blocked, derivatives, 0.0)
        self.derivatives, self.room = derivatives, local.room(derivatives)
        self.terms = abs(finite_part(local.gradient)) + local.column_sums(abs(y))
        self.terms[local.problem.lower == local.problem.upper] = 0.0
        # What the objective's terms amount to. Huge multipliers that cancel each other must not add to that.
        self.size = dot(self.terms, abs(x))
        self._shortfalls = self.row_gains = y
        if len(y):
            self._shortfalls, noise = local.shortfalls(y), np.minimum(local.noise, DATA_ROUNDOFF * local.terms)
            self.row_gains = np.maximum(abs(self._shortfalls) - abs(y) * noise, ZERO)
            self.row_gains[local.excess != ZERO] /= GAIN_MARGIN
        self.excess = np.maximum(abs(derivatives) - self._cancelled(), ZERO)
        self._steep = self.excess  # as that, but with no allowance for curvature beyond the last digits of x
        self._stop = filled(len(x), np.inf)  # how far the curvature lets each variable go
        self.step = step
        self._has_curvature = False  # whether that has been counted
        self.worth = min(self.size, local.objective_size)

    def objection(self) -> str | None:
        """Why the point is not stationary, or None if it is. The costlier excuses are worked out only if needed."""
        names, promised = self.local.problem.names, self._promised()
        for excuse in (self._count_variation, self._count_curvature, None):
            if max(self.gain, promised) <= self.allowed and not self._is_steep():
                return None if self.local.problem.functions.is_linear else self._inaccuracy() or self._imbalance()
            if excuse:
                excuse()
        if self.gain <= self.allowed < promised:
            return f"a Newton step still promises a gain of {promised:.3g}"
        gains = self._steep * np.minimum(self.room, self.local.sizes) if self._is_steep() else self.gains
        if norm_inf(self.row_gains) > norm_inf(gains):
            row = self.local.row_number(int(self.row_gains.argmax()))
            return f"`{names.row(row)}` has a multiplier but is not at its limit"
        return self._steep_in(int(gains.argmax()))

    @property
    def gains(self) -> Vector:
        """By variable. Where nothing in sight stops one, its gain is a guess, which a probe can confirm or not."""
        distances = np.minimum(self.room, self._stop)
        return self.excess * np.where(distances <= self.local.sizes, distances, GUESSED * self.local.sizes)

    @property
    def gain(self) -> float:
        """The decrease that the derivatives and the multipliers promise nearby."""
        return (total(self.gains) if norm_inf(self.excess) else 0.0) + total(self.row_gains)

    @property
    def allowed(self) -> float:
        """The largest decrease that is not a real one."""
        return GAIN_MARGIN * self.tol * self.worth + ROUNDOFF * self.size

    def allowed_along(self, direction: Vector) -> float:
        """The same if only some variables move. The terms of the others then count for their round-off alone."""
        own = max(1.0, dot(self.terms * (direction != 0), self.local.sizes))
        return GAIN_MARGIN * self.tol * min(self.worth, own) + ROUNDOFF * self.size

    def distant_gain(self) -> Vector | None:
        """The way down the derivatives that are too slight to matter nearby, but have room for a gain."""
        if not norm_inf(self.excess):
            return None
        slight = self.excess * self.local.sizes <= ROUNDOFF * self.size
        distances = np.minimum(self.room, self._stop)
        suspects = ~slight & (distances > self.local.sizes) & (self.excess * distances > self.allowed)
        if some(suspects):  # what curvature stops at once leads nowhere, and a probe would leave a true minimum
            self._count_curvature()
            suspects &= self._stop > self.tol * self.local.sizes
        return np.where(suspects, -self.derivatives * self.local.sizes**2, 0.0) if some(suspects) else None

    @cached_property
    def point(self) -> Point:
        """The answer, in which the bounds take up the derivatives as their multipliers."""
        local, on_bound = self.local, self._may_bind & (self.room <= IDLE_GAP * self.local.sizes)
        costs = np.where(on_bound & (abs(self.derivatives) > ROUNDOFF * self.terms), finite_part(self.derivatives), 0.0)
        products = norm_inf((costs * self.room)[on_bound])
        inequalities = norm_inf(self._shortfalls[local.lower < local.upper])
        residuals = norm_inf(local.excess), norm_inf(self.derivatives - costs), max(products, inequalities)
        return Point(local.x, local.for_all_rows(self.y), costs, local.objective, *residuals)

    def running(self) -> Indices:
        """The variables that have gained by growing since the start, and would lose nothing at twice their size.

        Newton's step still takes them outwards, unless their derivatives have underflowed.
        """
        local, x, problem = self.local, self.local.x, self.local.problem
        if problem.functions.is_quadratic or problem.functions.is_nonsmooth:
            return places(x[:0])
        runs = abs(x) > 2 * abs(problem.start)
        if self.step is not None:
            runs &= (self.step * x > RUNNING * local.sizes**2) | (self.terms == ZERO)
        if some(runs := runs & np.isinf(local.room(-x))):
            runs &= (self.derivatives * x <= -self.terms * abs(x) / 2) & (self._derivatives_beside(x * runs) * x <= 0)
        if some(runs):
            runs &= self._derivatives_beside((problem.start - x) * runs) * x < 0
        return places(runs[: problem.own_variables])

    def _inaccuracy(self) -> str | None:
        """Near a pole, and far out in a curved valley, round-off is so large that it would excuse anything."""
        local, problem, share = self.local, self.local.problem, math.sqrt(self.tol)
        errors, size = ROUNDOFF * self.terms * abs(local.x), abs(local.objective)
        if total(errors) > share * max(self.worth, size, share):
            self._count_variation()
            if total(errors) > share * self.worth:
                return f"the last digits of `{problem.names.variable(int(errors.argmax()))}` decide the objective"
        if norm_inf(local.x) > DRIFTED * max(1.0, norm_inf(problem.start)):
            gain = total(gains := errors + abs(self.derivatives) * np.minimum(self.room, local.sizes)) / RUNNING
            if gain > max(size, 1.0) and gain > abs(local.beside(problem.start - local.x)[0] - local.objective):
                return f"`{problem.names.variable(int(gains.argmax()))}` has run far out, and has not settled"
        return None

    def _imbalance(self) -> str | None:
        """Each variable of the objective against its own equation, so that a large term elsewhere can't excuse it."""
        local, share, left = self.local, math.sqrt(self.tol), self.derivatives
        if self.allowed <= GAIN_MARGIN * self.tol or local.problem.functions.is_quadratic:
            return None
        if len(self.y):  # a row that is not at its limit balances nothing
            gaps = abs(self._shortfalls) > share * abs(self.y) * (local.terms + local.row_sums(local.sizes))
            left = left + local.combination(self.y * gaps)
        gains = abs(left) * np.minimum(local.room(left), local.sizes)
        if not some(off := gains > max(self.tol, ROUNDOFF * self.size)):
            return None
        off &= (gains > share * self.terms * local.sizes) & (abs(local.gradient) > share * self.terms)
        # A derivative that is one term has nothing to cancel with. Its change nearby or since the start stands in.
        for change in (NEARBY * local.sizes * irregular(len(off)), local.problem.start - local.x):
            if some(off):
                off &= gains > share * abs(self._derivatives_beside(change) - self.derivatives) * local.sizes
        return self._steep_in(int(off.argmax())) if some(off) else None

    def _derivatives_beside(self, change: Vector) -> Vector:
        gradient, jacobian = sampled(self.local.problem, beside(self.local.problem, self.local.x, change))
        return gradient - self.local.pattern.transposed_times(jacobian, self.y)

    def _steep_in(self, column: int) -> str:
        derivative = self.local.problem.sense * self.derivatives[column]
        return f"the Lagrangian's derivative in `{self.local.problem.names.variable(column)}` is {derivative:.3g}"

    def _is_steep(self) -> bool:
        """Whether a derivative is not small beside both the objective and the largest of the Lagrangian's terms."""
        if not norm_inf(self._steep):
            return False
        sizes = self.local.sizes
        limit = DERIVATIVE_MARGIN * self.tol * max(self.worth, norm_inf(self.terms * self.local.x))
        return norm_inf(self._steep * np.minimum(self.room, sizes)) > limit

    def _cancelled(self) -> Vector:
        """The part of each derivative that is within tol of the terms that cancel in it.

        Dependent rows admit multipliers of any size, which would excuse anything. So no more is excused than is small
        beside the objective's own derivatives.
        """
        local = self.local
        own = dot(abs(finite_part(local.gradient)), local.sizes)
        self.size = min(self.size, own / math.sqrt(self.tol))
        return np.minimum(self.tol * self.terms, math.sqrt(self.tol) * own / np.maximum(local.sizes, 1e-300))

    def _promised(self) -> float:
        """The Newton decrement. In a narrow valley it is large, though no variable can gain anything by itself."""
        if (step := self.step) is None or every(abs(step) <= self.tol * abs(self.local.x)):
            return 0.0
        return abs(dot(self.derivatives - self.point.reduced_costs, step))

    def _count_variation(self) -> None:
        """An objective that vanishes at its minimum has no size there. Its rise at the start or nearby stands in.

        That rise says little if the start was far off, so no more than 1 of it counts.
        """
        local, problem = self.local, self.local.problem
        # At the origin of all its variables, or of the objective's, a point has no size of its own.
        weights = [self.terms] + [abs(finite_part(local.gradient))] * (not problem.functions.is_linear)
        at_origin = any(dot(terms, abs(local.x)) <= self.tol * dot(terms, local.sizes) for terms in weights)
        change = NEARBY * (local.sizes if at_origin else abs(local.x)) * irregular(len(local.x))
        for way in (problem.start - local.x, change, -change):
            if self.worth < 1 and (rise := local.beside(way)[0] - local.objective) > self.worth:
                vanishes = local.objective_size <= math.sqrt(self.tol) * (rise := min(1.0, rise))
                self.worth = max(self.worth, rise if vanishes else min(rise, local.objective_size))

    def _count_curvature(self) -> None:
        """Curvature stops a variable short, and turns the last digits of x into a derivative."""
        local, functions = self.local, self.local.problem.functions
        if self._has_curvature or not len(pattern := functions.hessian_pattern):
            return
        self._has_curvature = True
        values = finite_part(functions.hessian(local.x, 1.0, -local.for_all_rows(self.y)))
        changes = pattern.symmetric_times(abs(values), abs(local.x))
        diagonal = scatter(pattern.rows, np.where(pattern.rows == pattern.columns, values, 0.0), len(local.x))
        # Terms that cancel inside a square leave less round-off than those of an expanded quadratic form.
        curved, outer = dot(changes, abs(local.x)), local.objective_size + dot(abs(self.y), local.terms)
        self.size += min(curved, math.sqrt(curved * outer) + ROUNDOFF * curved)
        self.worth = max(self.worth, min(self.size, local.objective_size))
        self._steep = np.maximum(self.excess - ROUNDOFF * changes, 0.0)
        hidden = slice(local.problem.own_variables, local.problem.unlifted_variables)
        self._steep[hidden] *= (diagonal[hidden] <= 0) | (not functions.is_quadratic)  # a lone square is no valley
        self.excess = np.maximum(self.excess - self.tol * changes, 0.0)
        self._stop = np.where(diagonal > 0, self.excess / diagonal, np.inf)
