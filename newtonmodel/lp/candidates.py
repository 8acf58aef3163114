"""How far a point of a program is from optimal. It steers the steps, and tells when to show a point to the judge."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from newtonmodel.core.arrays import Indices, Vector, dot, norm_1, norm_inf, places
from newtonmodel.core.linear_program import LinearProgram
from newtonmodel.core.options import Options
from newtonmodel.core.result import Point

LEAST_UNIT = 1e-6  # a sum of squares may vanish at its minimum, and then gives no size to measure against
ROUNDED = 1e-3  # errors below this share of the tolerances are round-off, not a wrong guess of the binding rows


@dataclass(frozen=True, eq=False)
class Candidate:
    """A point and its multipliers, with their errors as multiples of what the options allow."""

    point: Point
    y: Vector
    primal_error: float
    dual_error: float
    gap_error: float

    @property
    def error(self) -> float:
        """At most 1 at an optimum."""
        errors = self.primal_error, self.dual_error, self.gap_error
        return math.inf if math.isnan(sum(errors)) else max(errors)


def measure(
    program: LinearProgram, x: Vector, y: Vector, options: Options, elastic: Indices | None = None
) -> Candidate:
    """Measure the optimality conditions, once x is within its bounds and each multiplier has a limit to belong to.

    The `elastic` variables have a square of their own, so the gap tells exactly what their gradients are worth.
    """
    x, y = program.within_bounds(x), _admissible(program, y)
    cost, is_soft = norm_inf(program.cost), np.count_nonzero(program.dual_regularization)
    if not (cost or is_soft or np.count_nonzero(program.curvature)):
        y[:] = 0  # with no objective, these multipliers make every feasible point optimal
    activities, objective_gradient = program.activities(x), program.objective_gradient(x)
    value = dot(x, program.cost + objective_gradient) / 2
    if is_soft:
        activities -= (misses := program.dual_regularization * y)
        value += dot(y, misses) / 2
    excess = program.excess(activities)
    broken = places(excess != 0)
    relative = excess[broken] / np.maximum(1, abs(activities[broken] - excess[broken]))

    gradient = objective_gradient + program.transposed_times(y)
    sizes = abs(objective_gradient) + program.transposed_sizes(y)
    # Sizes below 1 count as 1, unless the whole objective is small: its unit must not decide what passes.
    unit = min(1.0, cost or max(norm_inf(sizes), LEAST_UNIT))

    held = places(y != 0)
    limits = np.where(y[held] > 0, program.upper[held], program.lower[held])
    products = y[held] * (activities[held] - limits)
    gap, stationarity = norm_1(products), norm_inf(gradient)
    if elastic is not None:
        gap += dot(gradient[elastic], (gradient / program.curvature)[elastic]) / 2
        gradient[elastic] = 0.0
    gap += dot(abs(gradient), abs(x))  # now it bounds the difference from the dual objective
    allowed_gap = options.tol * max(unit, abs(value))

    duals = 0.0 - y  # not -y, which would turn each zero into -0.0
    point = Point(
        x,
        duals[: program.rows],
        duals[program.rows :],
        value + program.constant,
        norm_inf(excess[broken]),
        stationarity,
        norm_inf(products),
    )
    dual_error = norm_inf(gradient / np.maximum(unit, sizes)) / options.tol
    return Candidate(
        point,
        y,
        norm_inf(relative) / options.constr_viol_tol,
        max(dual_error, _ratio(point.stationarity, options.dual_inf_tol)),
        max(_ratio(gap, allowed_gap), _ratio(point.complementarity, options.compl_inf_tol)),
    )


def bare_point(program: LinearProgram, x: Vector) -> Point:
    """A point of an LP for which no multipliers are known."""
    objective = dot(program.cost, x) + program.constant
    violation = norm_inf(program.excess(program.activities(x)))
    return Point(x, np.zeros(program.rows), np.zeros(program.columns), objective, violation)


def as_multipliers(point: Point) -> Vector:
    """The y of a point."""
    return -np.concatenate([point.duals, point.reduced_costs])


def _admissible(program: LinearProgram, y: Vector) -> Vector:
    """y, with zero wherever its sign points at a missing limit."""
    return np.where(np.where(y > 0, program.upper < np.inf, program.lower > -np.inf), y, 0.0)


def _ratio(error: float, allowed: float) -> float:
    return error / allowed if allowed else np.inf if error else 0.0
