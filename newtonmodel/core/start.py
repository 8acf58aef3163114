"""A start that lies inside the bounds, and at which the model is defined."""

from __future__ import annotations

import math

import numpy as np

from newtonmodel.core.arrays import ONE, Vector, advanced, all_finite, smallest, some
from newtonmodel.core.problem import Problem

DRAWS = 60  # attempts to find a point at which the model is defined
# Variables that play the same part and start alike stay alike under Newton's steps, and so end at a saddle: the points
# of a packing all in one place, say. So the pushes shrink from the first variable to the last, by this share. They
# do so smoothly, since noise would wreck the derivatives and bends of a start on a fine mesh.
UNEVEN = 0.25


def inside(w: Vector, lower: Vector, upper: Vector, push: float, units: Vector | None = None) -> Vector:
    """Move w away from its bounds, by `push` times its unit or their distance. Without units, their size stands in."""
    if smallest(np.minimum(sizes := abs(lower), others := abs(upper))) == math.inf:
        return w.copy()
    width, share = upper - lower, min(push, 0.5)
    sizes, others = (np.maximum(sizes, ONE), np.maximum(others, ONE)) if units is None else (units, units)
    # Where a bound is missing these are infinite, and so idle.
    above, below = advanced(lower, share, np.minimum(sizes, width)), advanced(upper, -share, np.minimum(others, width))
    return np.fmin(np.fmax(w, above), below)


def is_defined(problem: Problem, x: Vector) -> bool:
    functions = problem.functions
    objective, rows = functions.values(x)
    if not (math.isfinite(objective) and all_finite(rows)):
        return False
    gradient, jacobian = functions.first_derivatives(x)
    if all_finite(gradient) and all_finite(jacobian):
        return True
    free = problem.lower < problem.upper
    return all_finite(gradient[free]) and all_finite(jacobian[free[functions.jacobian_pattern.columns]])


def pushed(problem: Problem, x: Vector, push: float) -> Vector:
    """Starts that were inside already all take the least of their units, since one that is smooth must stay so."""
    lower, upper, units = problem.lower, problem.upper, problem.units
    point = inside(x, lower, upper, push, units)
    if some(is_moved := point != x):
        if some(is_inner := is_moved & (lower < x) & (x < upper) & (x != 0)):
            point = inside(x, lower, upper, push, np.where(is_inner, np.where(is_inner, units, np.inf).min(), units))
        pushes = point - np.minimum(np.maximum(x, lower), upper)
        point = advanced(point, -UNEVEN / len(point) ** 2, pushes * np.arange(len(point)) ** 2)
    return problem.functions.complete(point)


def defined_point(problem: Problem, x: Vector, push: float) -> Vector | None:
    """x, or a point near it at which all values and derivatives exist. Only variables of undefined terms are moved."""
    if is_defined(problem, point := pushed(problem, x, push)):
        return point
    random = np.random.default_rng(0)
    for draw in range(DRAWS - 1):
        # Most domains are x > 0 or |x| < 1, and overflow wants a smaller x. So try those, then ever farther afield.
        radius, noise = 0.1 * 2.0 ** (draw // 4), random.uniform(-1, 1, len(x))
        size = radius * np.maximum(problem.units, np.abs(x))
        candidate = (
            x + size * (1 + noise / 2),
            0.5 + noise / 4,
            x + size * noise,
            noise * radius ** random.choice([-1, 1]),
        )[draw % 4]
        boxed = np.isfinite(problem.upper - problem.lower) & ((candidate < problem.lower) | (candidate > problem.upper))
        candidate = np.where(boxed, problem.lower + (problem.upper - problem.lower) * (1 + noise) / 2, candidate)
        point = np.where(problem.functions.find_undefined(point)[0], candidate, point)
        point = problem.functions.complete(inside(point, problem.lower, problem.upper, push, problem.units))
        if is_defined(problem, point):
            return point
    return None


def beside(problem: Problem, x: Vector, change: Vector) -> Vector:
    """x + change, reflected at the bounds."""
    inside = np.minimum(np.maximum(moved := x + change, problem.lower), problem.upper)
    return problem.functions.complete(np.minimum(np.maximum(2 * inside - moved, problem.lower), problem.upper))


def sampled(problem: Problem, x: Vector) -> tuple[Vector, Vector]:
    """The gradient and the Jacobian. A user's function may raise at x, where the solve itself has no need to go."""
    try:
        return problem.functions.first_derivatives(x)
    except Exception:
        return np.full(len(x), np.nan), np.full(len(problem.functions.jacobian_pattern), np.nan)


def nudged(problem: Problem, x: Vector, distance: float, seed: int) -> Vector:
    """x moved at random, by up to `distance` times its size or the width of its box, and reflected at the bounds."""
    size = np.minimum(np.maximum(problem.units, np.abs(x)), problem.upper - problem.lower)
    return beside(problem, x, distance * size * np.random.default_rng(seed).uniform(-1, 1, len(x)))


def sampled_values(problem: Problem, x: Vector) -> tuple[float, Vector]:
    """The objective and the rows, as `sampled` gives the derivatives."""
    try:
        return problem.functions.values(x)
    except Exception:
        return math.nan, np.full(len(problem.row_lower), np.nan)
