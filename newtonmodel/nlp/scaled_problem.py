"""A problem in the engine's standard form: minimise f(w) subject to c(w) = 0 and bounds on w, all scaled.

w is x followed by a slack for each row that is not an equality.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from time import perf_counter

import numpy as np

from newtonmodel.core.arrays import (
    EPSILON,
    MANY_ENTRIES,
    ONE,
    Mask,
    Vector,
    all_finite,
    every,
    filled,
    finite_norm_inf,
    finite_part,
    norm_1,
    norm_inf,
    places,
    scatter,
    smallest,
    some,
)
from newtonmodel.core.monitor import Run
from newtonmodel.core.problem import Problem
from newtonmodel.core.products import accumulator, scale_rows
from newtonmodel.core.result import Point, Scaling

RESOLUTION = 16 * EPSILON  # of a limit; a smaller gap can't be measured from w
STEEP = 1e4  # stands in for an infinite derivative
ABSORBED = 0.25  # the share of its gap that a slack may give up to follow the curvature of its row


@dataclass(eq=False, slots=True)
class Trial:
    """A point with its function values."""

    w: Vector
    x: Vector  # unscaled, as is `rows`
    rows: Vector
    value: float  # of the objective, unscaled
    objective: float
    residual: Vector  # c(w)
    infeasibility: float  # the 1-norm of c(w); not finite if anything is undefined
    gaps: Vector  # the distance to each finite bound


@dataclass(eq=False, slots=True)
class Iterate:
    """A point with its derivatives and multipliers: y for the rows, and z >= 0 for the bounds."""

    at: Trial
    gradient: Vector
    jacobian: Vector
    y: Vector
    z: Vector
    lagrangian_gradient: Vector  # the gradient of f + y'c, which the bounds' multipliers have to balance
    dual_residual: Vector  # and what they leave of it
    products: Vector = field(init=False)  # gap * z
    violation: float = field(init=False)  # these three are the largest entries of the optimality conditions' residuals
    dual_error: float = field(init=False)
    complementarity: float = field(init=False)
    steepest: float = field(init=False)  # the largest entry of the gradient
    size: float = field(init=False)  # of the gradient and of z, beside which the last two residuals count
    error: float = field(init=False)  # the largest of the three; rough, but good enough to measure progress

    def __post_init__(self) -> None:
        self.violation, self.dual_error = finite_norm_inf(self.at.residual), norm_inf(self.dual_residual)
        self.steepest = size = finite_norm_inf(self.gradient)
        self.products, self.complementarity = self.z, 0.0
        if len(self.z):
            self.products = self.at.gaps * self.z
            self.complementarity, size = finite_norm_inf(self.products), max(size, finite_norm_inf(self.z) / 100)
        self.size = size = max(1.0, size)
        self.error = max(self.violation, self.dual_error / size, self.complementarity / size)


@dataclass(eq=False, slots=True)
class Step:
    """A direction for w, y and z. The last four fields are for a barrier."""

    w: Vector
    y: Vector
    z: Vector
    shift: float = 0.0  # what was added to the Hessian's diagonal
    gaps: Vector = field(default_factory=lambda: np.zeros(0))  # the change of each
    growth: float = 0.0  # of the sum of their logarithms, to first order
    reach: float = math.inf  # the length at which the first gap closes
    dual_reach: float = math.inf  # and that at which the first z vanishes


class ScaledProblem:
    dual_regularization: Vector | float = 0.0  # of each row; only a relaxed problem has any

    def __init__(self, problem: Problem, scaling: Scaling, run: Run) -> None:
        self.objective_weight = scaling.objective
        self.problem, self.scaling, self.run, self.functions = problem, scaling, run, problem.functions
        self.variables, self.rows = len(problem.start), len(problem.row_lower)
        self._lay_out_limits()
        self._lay_out_bounds()
        self._lay_out_slacks()
        self._lay_out_units()

    @property
    def strict(self) -> ScaledProblem:
        """The problem itself, with no row relaxed."""
        return self

    def _lay_out_limits(self) -> None:
        problem, scaling = self.problem, self.scaling
        self.lower, self.upper = problem.lower * scaling.variables, problem.upper * scaling.variables
        row_lower, row_upper = problem.row_lower * scaling.rows, problem.row_upper * scaling.rows
        # A row without variables was checked before the solve. Without limits it drops out of the KKT system.
        if self.rows and some(constant := self.functions.constant_rows()):
            row_lower[constant], row_upper[constant] = -np.inf, np.inf
        self.slack_rows, self._targets = (row_lower < row_upper).nonzero()[0], row_lower
        if len(self.slack_rows):
            self.lower = np.concatenate([self.lower, row_lower[self.slack_rows]])
            self.upper = np.concatenate([self.upper, row_upper[self.slack_rows]])
            self._targets[self.slack_rows] = 0.0
        self.size = len(self.lower)

    def _lay_out_bounds(self) -> None:
        """Each finite bound is one entry of these arrays: its gap is sign * (w[bounded] - limit)."""
        self.fixed: Mask = self.lower == self.upper
        self.has_fixed = some(self.fixed)
        has_lower, has_upper = np.isfinite(self.lower), np.isfinite(self.upper)
        if self.has_fixed:
            has_lower[self.fixed] = has_upper[self.fixed] = False
        below, above = has_lower.nonzero()[0], has_upper.nonzero()[0]
        self.bounded = np.concatenate([below, above])
        self.limits = np.concatenate([self.lower[below], self.upper[above]])
        self.signs, numbers = filled(len(self.bounded), 1.0), np.arange(len(self.bounded))
        self.signs[len(below) :] = -1.0
        self.idle_slacks = self.variables + places(~(has_lower | has_upper)[self.variables :])  # of rows without limits
        self.one_sided = (has_lower ^ has_upper)[self.bounded]
        self._has_limits = self.has_fixed or len(self.bounded) > 0
        self._coarsest = RESOLUTION * finite_norm_inf(self.limits)
        self._gaps_at_zero = -self.signs * self.limits
        self._add_to_gaps = accumulator(numbers, self.bounded, self.signs)
        self.add_forces = accumulator(self.bounded, numbers, self.signs)  # of the bounds, on the entries of w
        self._balance = accumulator(self.bounded, numbers, -self.signs)

    def _lay_out_slacks(self) -> None:
        self.linear_rows, count = self.functions.linear_rows(), self.variables
        self.has_curved_rows, self.has_curved_slacks = not every(self.linear_rows), False
        if self.size == count:
            return
        lower, upper = self.lower[count:], self.upper[count:]
        self._add_on_slacks = accumulator(np.arange(count, self.size), self.slack_rows, filled(len(lower), -1.0))
        on_slacks = (self.bounded >= count).nonzero()[0]
        rows = self.slack_rows[self.bounded[on_slacks] - count]
        self._add_from_bounds = accumulator(rows, on_slacks, -self.signs[on_slacks])
        # A slack with room on one side follows its row in that direction for free: gap and residual both improve.
        # These say how far below and above its row it may stay.
        self._lag, self._lead = np.zeros(len(lower)), np.zeros(len(lower))
        self._lag[np.isfinite(upper)] = self._lead[np.isfinite(lower)] = np.inf
        self._curved = (~self.linear_rows[self.slack_rows]).nonzero()[0]
        self._curved_rows, self.has_curved_slacks = self.slack_rows[self._curved], len(self._curved) > 0
        self._absorbed_limits = ABSORBED * lower[self._curved], ABSORBED * upper[self._curved]

    def _lay_out_units(self) -> None:
        scaling, jacobian = self.scaling, self.functions.jacobian_pattern
        self._scales_variables = some(scaling.variables != ONE)
        self._unit = ONE / scaling.variables if self._scales_variables else scaling.variables
        self._gradient_scale = scaling.objective * self._unit
        # A large Jacobian does without a factor for each entry, if it can.
        self._by_rows = len(jacobian) >= MANY_ENTRIES and not self._scales_variables
        self._jacobian_scale = scaling.rows if self._by_rows else scaling.rows[jacobian.rows]
        if self._scales_variables:
            hessian = self.functions.hessian_pattern
            self._jacobian_scale *= self._unit[jacobian.columns]
            self._hessian_scale = self._unit[hessian.rows] * self._unit[hessian.columns]
        self._scales_rows = some(scaling.rows != ONE)
        self._to_duals = scaling.rows / -scaling.objective
        units = np.concatenate([scaling.variables, scaling.rows[self.slack_rows]])
        self._to_model, self._has_one_unit = units / scaling.objective, every(units == ONE)

    @property
    def least_gaps(self) -> Vector:
        """For a box that has no number strictly inside it."""
        return np.maximum(RESOLUTION / 2 * abs(self.limits), 1e-100)

    def clipped(self, w: Vector) -> Vector:
        return np.minimum(np.maximum(w, self.lower), self.upper) if self._has_limits else w.copy()

    def spread(self, per_bound: Vector) -> Vector:
        """Add up, for each entry of w, a quantity of its bounds."""
        return scatter(self.bounded, per_bound, self.size)

    def gap_changes(self, change: Vector) -> Vector:
        return self.signs * change[self.bounded]

    def evaluate(
        self, w: Vector, gaps: Vector | None = None, follow: Mask | bool | None = None, predicted: Vector | None = None
    ) -> Trial:
        """The functions at w, brought within its bounds.

        `gaps` replace those that are too small to be told from w and its bound. The slacks marked in `follow` take
        their rows' values, as far as their bounds allow, and the others stay. `predicted` is c(w) by the linear model.
        """
        since, count, run = perf_counter(), self.variables, self.run
        w = self.clipped(w)
        x = w[:count] if self.size > count else w
        if self._scales_variables:
            x = np.minimum(np.maximum(x * self._unit, self.problem.lower), self.problem.upper)
        if self.functions.lifted:
            x = self.functions.complete(x)
            w = np.concatenate([x * self.scaling.variables, w[count:]])
        objective, rows = self.functions.values(x)
        run.counts.values += 1
        run.timings["derivatives"] += perf_counter() - since

        residual = rows
        if self.rows:
            residual = (rows * self.scaling.rows if self._scales_rows else rows) - self._targets
        if self.size > count:
            wanted, slacks = residual[self.slack_rows], w[count:]
            if follow is not None:
                np.copyto(slacks, np.minimum(np.maximum(wanted, self.lower[count:]), self.upper[count:]), where=follow)
            else:
                if predicted is not None:
                    self._absorb_curvature(slacks, wanted, predicted)
                np.fmin(np.fmax(slacks, wanted - self._lag), wanted + self._lead, slacks)
            residual[self.slack_rows] = wanted - slacks
        measured = self.limits
        if len(measured):
            self._add_to_gaps(w, measured := self._gaps_at_zero.copy())
            if gaps is not None and not smallest(measured) > self._coarsest:
                measured = np.where(measured > RESOLUTION * abs(self.limits), measured, gaps)
        infeasibility = (norm_1(residual) if self.rows else 0.0) if math.isfinite(objective) else math.nan
        return Trial(w, x, rows, objective, objective * self.objective_weight, residual, infeasibility, measured)

    def _absorb_curvature(self, slacks: Vector, wanted: Vector, predicted: Vector) -> None:
        """Move the slacks by what the linear model left out, so that a row with room to spare cuts no step short."""
        kept, (lower, upper) = (1 - ABSORBED) * slacks[self._curved], self._absorbed_limits
        wanted = wanted[self._curved] - predicted[self._curved_rows]
        slacks[self._curved] = np.minimum(np.maximum(wanted, kept + lower), kept + upper)

    def differentiate(self, at: Trial) -> tuple[Vector, Vector] | None:
        """The gradient and the Jacobian's values, or None if any is undefined."""
        since = perf_counter()
        derivatives, jacobian = self.functions.first_derivatives(at.x)
        self.run.counts.gradients += 1
        self.run.timings["derivatives"] += perf_counter() - since
        if not (all_finite(derivatives) and all_finite(jacobian)):
            # A variable that can't move needs no derivative. On a bound, only the sign of an infinite one counts.
            count, columns = self.variables, self.functions.jacobian_pattern.columns
            on_bound, fixed = ((at.w == self.lower) | (at.w == self.upper))[:count], self.fixed[:count]
            derivatives = _tamed(derivatives, on_bound, fixed)
            jacobian = _tamed(jacobian, on_bound[columns], fixed[columns])
            if not (all_finite(derivatives) and all_finite(jacobian)):
                return None
        if self._by_rows:
            pattern, jacobian = self.functions.jacobian_pattern, jacobian.copy()
            scale_rows(*pattern.shape, pattern.starts, pattern.columns, jacobian, self._jacobian_scale)
        elif self.rows:
            jacobian = jacobian * self._jacobian_scale
        if self.size == self.variables:
            return derivatives * self._gradient_scale, jacobian
        np.multiply(derivatives, self._gradient_scale, (gradient := np.zeros(self.size))[: self.variables])
        return gradient, jacobian

    def iterate(self, at: Trial, y: Vector, z: Vector) -> Iterate | None:
        derivatives = self.differentiate(at) if math.isfinite(at.infeasibility) else None
        return self.with_multipliers(at, *derivatives, y, z) if derivatives else None

    def with_multipliers(self, at: Trial, gradient: Vector, jacobian: Vector, y: Vector, z: Vector) -> Iterate:
        return self.balanced(at, gradient, jacobian, y, z, self.lagrangian_gradient(gradient, jacobian, y))

    def tied(self, y: Vector, z: Vector) -> Vector:
        """y, with each inequality's multiplier taken from its slack's bounds, as it is at a solution.

        Left to itself it lags behind them after short steps, and with the wrong sign it makes a convex row concave.
        """
        if self.size > self.variables:
            y = y.copy()
            y[self.slack_rows] = 0.0
            self._add_from_bounds(z, y)
        return y

    def lagrangian_gradient(self, gradient: Vector, jacobian: Vector, y: Vector) -> Vector:
        if self.rows:
            self.functions.jacobian_pattern.add_transposed_times(jacobian, y, gradient := gradient.copy())
            if self.size > self.variables:
                self._add_on_slacks(y, gradient)
        return gradient

    def balanced(
        self, at: Trial, gradient: Vector, jacobian: Vector, y: Vector, z: Vector, lagrangian_gradient: Vector
    ) -> Iterate:
        dual_residual = lagrangian_gradient.copy() if self._has_limits else lagrangian_gradient
        if len(z):
            self._balance(z, dual_residual)
        if self.has_fixed:
            dual_residual[self.fixed] = 0.0
        return Iterate(at, gradient, jacobian, y, z, lagrangian_gradient, dual_residual)

    def times(self, jacobian: Vector, direction: Vector) -> Vector:
        """The change of c(w) along a direction."""
        change = self.functions.jacobian_pattern.times(jacobian, direction[: self.variables])
        change[self.slack_rows] -= direction[self.variables :]
        return change

    def hessian(self, point: Iterate) -> Vector:
        """The values of the Lagrangian's Hessian. One that is undefined, as that of x**1.5 at 0, is taken as zero."""
        since = perf_counter()
        y = point.y * self.scaling.rows if self._scales_rows else point.y
        values = self.functions.hessian(point.at.x, self.objective_weight, y)
        self.run.counts.hessians += 1
        self.run.timings["derivatives"] += perf_counter() - since
        return finite_part(values) * self._hessian_scale if self._scales_variables else finite_part(values)

    def unscaled(self, point: Iterate) -> Point:
        """An iterate in the model's own units."""
        at, duals, violation, scale = point.at, point.y, 0.0, self.scaling.objective
        if self.rows:
            duals, violation = duals * self._to_duals, finite_norm_inf(self.problem.row_excess(at.rows))
        if self._has_limits:
            costs = ((point.lagrangian_gradient - point.dual_residual) * self._to_model)[: self.variables]
        else:
            costs = np.zeros(self.variables)
        derivative = point.dual_error / scale if self._has_one_unit else norm_inf(point.dual_residual * self._to_model)
        return Point(at.x, duals, costs, at.value, violation, derivative, point.complementarity / scale)

    def unscaled_direction(self, direction: Vector) -> Vector:
        return direction[: self.variables] * self._unit

    def scaled(self, point: Point) -> tuple[Vector, Vector, Vector]:
        """w, y and z of a point in the model's own units. The slacks are left to `evaluate`."""
        y = point.duals * -self.scaling.objective / self.scaling.rows
        balanced = np.concatenate([point.reduced_costs / self._to_model[: self.variables], -y[self.slack_rows]])
        return self.extended(point.x), y, np.maximum(self.gap_changes(balanced), 0.0)

    def converted(self, point: Iterate, old: ScaledProblem) -> Iterate | None:
        """The iterate of another scaling of the same problem."""
        objective, rows = self.scaling.objective / old.scaling.objective, self.scaling.rows / old.scaling.rows
        units = np.concatenate([self.scaling.variables / old.scaling.variables, rows[self.slack_rows]])
        at = self.evaluate(point.at.w * units, point.at.gaps * units[self.bounded])
        return self.iterate(at, point.y * objective / rows, point.z * objective / units[self.bounded])

    def extended(self, x: Vector) -> Vector:
        return np.concatenate([x * self.scaling.variables, np.zeros(self.size - self.variables)])


def _tamed(derivatives: Vector, on_bound: Mask, fixed: Mask) -> Vector:
    derivatives = np.where(on_bound & np.isinf(derivatives), np.copysign(STEEP, derivatives), derivatives)
    return np.where(fixed & np.isnan(derivatives), 0.0, derivatives)
