"""The first iterate: strictly inside the bounds, where the model is defined, and with multipliers to match."""

from __future__ import annotations

import math

import numpy as np

from newtonmodel.arrays import EPSILON, Mask, Vector, all_finite, dot, every, largest, some, total
from newtonmodel.engine.form import Form, Iterate
from newtonmodel.engine.kkt import DEPENDENT_ROW_SHIFT, KKT, Matrix
from newtonmodel.problem import Problem

LARGEST_MULTIPLIER = 1e3  # a larger estimate comes from nearly dependent rows, and does more harm than none
LARGEST_PRODUCT = 10.0  # of gap * z at the start, so that a distant bound does not set the barrier
LIGHT_BARRIER = 1e-2  # gap * z at a start where z = 1 is too heavy
OVERSHOOT, SPREAD = 1.5, 100.0  # Mehrotra (1992), section 7; and how far a product gap * z may exceed the median
LOOSE_BOUND = 1e6  # a more distant bound says nothing of the size of the solution
DRAWS = 60  # attempts to find a point at which the model is defined


def inside(w: Vector, lower: Vector, upper: Vector, push: float) -> Vector:
    """Move w away from its bounds, by `push` times their size or their distance, whichever is less."""
    width = upper - lower
    above = np.where(lower > -np.inf, lower + min(push, 0.5) * np.minimum(np.maximum(1, np.abs(lower)), width), lower)
    below = np.where(upper < np.inf, upper - min(push, 0.5) * np.minimum(np.maximum(1, np.abs(upper)), width), upper)
    return np.minimum(np.maximum(w, above), below)


def is_defined(problem: Problem, x: Vector) -> bool:
    functions, free = problem.functions, problem.lower < problem.upper
    objective, rows = functions.values(x)
    if not (math.isfinite(objective) and all_finite(rows)):
        return False
    gradient, jacobian = functions.slopes(x)
    return all_finite(gradient[free]) and all_finite(jacobian[free[functions.jacobian_pattern.columns]])


def defined_point(problem: Problem, x: Vector, push: float) -> Vector | None:
    """x, or a point near it at which all values and slopes exist. Only variables of undefined terms are moved."""
    point = problem.functions.complete(inside(x, problem.lower, problem.upper, push))
    if is_defined(problem, point):
        return point
    random = np.random.default_rng(0)
    for draw in range(DRAWS - 1):
        # Most domains are x > 0 or |x| < 1, and overflow wants a smaller x. So try those, then ever farther afield.
        radius, noise = 0.1 * 2.0 ** (draw // 4), random.uniform(-1, 1, len(x))
        size = radius * np.maximum(1.0, np.abs(x))
        candidate = (
            x + size * (1 + noise / 2),
            0.5 + noise / 4,
            x + size * noise,
            noise * radius ** random.choice([-1, 1]),
        )[draw % 4]
        boxed = np.isfinite(problem.upper - problem.lower) & ((candidate < problem.lower) | (candidate > problem.upper))
        candidate = np.where(boxed, problem.lower + (problem.upper - problem.lower) * (1 + noise) / 2, candidate)
        point = np.where(problem.functions.find_undefined(point)[0], candidate, point)
        point = problem.functions.complete(inside(point, problem.lower, problem.upper, push))
        if is_defined(problem, point):
            return point
    return None


def pin_to_bounds(problem: Problem, x: Vector) -> tuple[Vector, Mask | None]:
    """x with each variable that a row of its own sets to a bound put there, and which variables those are.

    A stock that starts empty is such a one. It leaves the model no interior, so a barrier on it could only diverge.
    """
    pattern = problem.functions.jacobian_pattern
    rows = ((pattern.starts[1:] - pattern.starts[:-1] == 1) & (problem.row_lower == problem.row_upper)).nonzero()[0]
    columns = pattern.columns[pattern.starts[rows]]
    lower, upper = problem.lower[columns], problem.upper[columns]
    if not some(np.isfinite(lower) | np.isfinite(upper)):
        return x, None
    misses = (problem.functions.values(x)[1] - problem.row_lower)[rows]
    wanted = x[columns] - misses / problem.functions.slopes(x)[1][pattern.starts[rows]]
    nearest = np.where(wanted - lower < upper - wanted, lower, upper)
    on_bound = np.abs(wanted - nearest) <= 8 * EPSILON * (np.abs(wanted) + np.abs(x[columns]))
    on_bound &= problem.functions.linear_rows()[rows]
    moved, pinned = x.copy(), np.zeros(len(x), bool)
    moved[columns[on_bound]], pinned[columns[on_bound]] = nearest[on_bound], True
    moved = problem.functions.complete(moved)
    return (moved, pinned) if on_bound.any() and is_defined(problem, moved) else (x, None)


def nudged(problem: Problem, x: Vector, distance: float, seed: int) -> Vector:
    """x moved at random, by up to `distance` times its size or the width of its box, and reflected at the bounds."""
    size = np.minimum(np.maximum(1.0, np.abs(x)), problem.upper - problem.lower)
    moved = x + distance * size * np.random.default_rng(seed).uniform(-1, 1, len(x))
    return np.clip(2 * np.clip(moved, problem.lower, problem.upper) - moved, problem.lower, problem.upper)


def first_iterate(
    kkt: KKT, x: Vector, push: float, mu: float | None = None, least_squares: bool = False
) -> Iterate | None:
    """Start with each slack near its row's value, z = 1 or on the central path of `mu`, and a y to match."""
    form, count = kkt.form, kkt.form.variables
    w = form.extended(x)
    if form.size > count:
        w[count:] = inside(form.evaluate(w, follow=True).w[count:], form.lower[count:], form.upper[count:], push)
    at = form.evaluate(w, form.least_gaps)
    point = form.iterate(
        at, np.zeros(form.rows), np.minimum(1.0, LARGEST_PRODUCT / at.gaps) if mu is None else mu / at.gaps
    )
    if point and mu is None and form.functions.is_linear and len(at.gaps):
        return _mehrotra_start(kkt, point) or point
    if point is None or not (least_squares or not every(form.linear_rows)):
        return point  # with linear rows the step does not depend on y
    return with_estimated_multipliers(kkt, point, math.inf if least_squares else LARGEST_MULTIPLIER)


def cold_iterate(kkt: KKT, x: Vector, push: float) -> Iterate | None:
    """The first iterate, with lighter bound multipliers if the usual ones are all that makes the model nonconvex.

    z = 1 can outweigh the objective and so reverse the signs of y: a floor then pushes a chain up until it buckles.
    """
    form, point = kkt.form, first_iterate(kkt, x, push)
    if point is None or every(form.linear_rows):
        return point
    outweighed = dot(point.gradient, point.gradient - form.spread(form.signs * point.z)) < 0
    if not outweighed or _is_convex(kkt, point):
        return point
    lighter = first_iterate(kkt, x, push, LIGHT_BARRIER)
    return lighter if lighter and _is_convex(kkt, lighter) else point


def _is_convex(kkt: KKT, point: Iterate) -> bool:
    form = kkt.form
    matrix = Matrix(form.hessian(point), point.jacobian, form.spread(point.z / point.at.gaps), form.fixed)
    return kkt.factor(matrix).negative <= form.rows


def _mehrotra_start(kkt: KKT, point: Iterate) -> Iterate | None:
    """For an LP: the nearest solutions of the primal and of the dual equations, moved well inside the bounds."""
    form = kkt.form
    kkt.factor(_least_squares_matrix(form, point), 0.0, DEPENDENT_ROW_SHIFT)
    primal, dual = kkt.solve(np.zeros(form.size), -point.at.residual), kkt.solve(-point.gradient, np.zeros(form.rows))
    if primal is None or dual is None:
        return None
    w, y = point.at.w + primal[0], dual[1]
    gaps, z = form.signs * (w[form.bounded] - form.limits), -form.gap_changes(dual[0])
    typical = float(np.minimum(np.abs(gaps), LOOSE_BOUND).mean()) / 10
    margin = np.minimum(max(1.0, OVERSHOOT * -gaps.min(), typical), (form.upper - form.lower) / 3)
    at = form.evaluate(np.clip(w, form.lower + margin, form.upper - margin), form.least_gaps)
    z = np.maximum(z, 0.0) + max(1.0, OVERSHOOT * -z.min())
    return form.iterate(at, y, np.minimum(z, SPREAD * float(np.median(at.gaps * z)) / at.gaps))


def _least_squares_matrix(form: Form, point: Iterate) -> Matrix:
    return Matrix(np.zeros(len(form.functions.hessian_pattern)), point.jacobian, np.ones(form.size), form.fixed)


def warm_iterate(form: Form, w: Vector, y: Vector, z: Vector, mu: float) -> Iterate | None:
    """A primal-dual point on the boundary, moved inside just so far that each gap * z is about `mu` or more."""
    at = form.evaluate(w, follow=True)
    wanted = np.minimum(mu / np.maximum(z, math.sqrt(mu)), (form.upper - form.lower)[form.bounded] / 4)
    at = form.evaluate(at.w + form.spread(form.signs * np.maximum(wanted - at.gaps, 0.0)), form.least_gaps)
    return form.iterate(at, y, np.maximum(z, mu / at.gaps))


def with_estimated_multipliers(kkt: KKT, point: Iterate, most: float = LARGEST_MULTIPLIER) -> Iterate:
    """Least squares for y, as the KKT system with W = I."""
    form, zero = kkt.form, np.zeros(kkt.form.rows)
    point = form.with_multipliers(point.at, point.gradient, point.jacobian, zero, point.z)
    if not form.rows or not point.dual_residual.any():
        return point
    matrix = _least_squares_matrix(form, point)
    for row_shift in (0.0, DEPENDENT_ROW_SHIFT):
        kkt.factor(matrix, 0.0, row_shift)
        if solution := kkt.solve(-point.dual_residual, zero):
            # Along a chain of rows the loads add up to a force, and the forces to a moment.
            if largest(solution[1]) > max(most, form.rows * total(abs(point.gradient))):
                break
            return form.with_multipliers(point.at, point.gradient, point.jacobian, solution[1], point.z)
    return point
