"""Limits as their author means them."""

from __future__ import annotations

import numpy as np

from newtonmodel.core.arrays import DATA_ROUNDOFF, EPSILON, INFINITY, Mask, Vector, finite_norm_inf, some
from newtonmodel.core.copies import updated
from newtonmodel.core.problem import Problem

HUGE = 1e20  # files and other solvers write a missing limit as a number this large
CROSSING = 16 * EPSILON  # relative; limits that cross by no more are one number that was computed in two ways


def with_plain_limits(problem: Problem) -> Problem:
    """Huge limits are infinite, and limits that cross by round-off are equal."""
    sizes = abs(np.concatenate([problem.lower, problem.upper, problem.row_lower, problem.row_upper]))
    is_crossed = some(problem.lower > problem.upper) or some(problem.row_lower > problem.row_upper)
    if not is_crossed and finite_norm_inf(sizes[sizes < INFINITY]) < HUGE:
        return problem
    lower, upper = plain_limits(problem.lower, problem.upper)
    row_lower, row_upper = plain_limits(problem.row_lower, problem.row_upper)
    return updated(problem, lower=lower, upper=upper, row_lower=row_lower, row_upper=row_upper)


def plain_limits(lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
    """A limit that demands a huge value is no stand-in for infinity, and stays."""
    if some(below := (lower <= -HUGE) & (lower > -np.inf) & (upper > -HUGE)):
        lower = np.where(below, -np.inf, lower)
    if some(above := (upper >= HUGE) & (upper < np.inf) & (lower < HUGE)):
        upper = np.where(above, np.inf, upper)
    if some(lower > upper):
        are_one = (lower > upper) & ~are_crossed(lower, upper)
        limit = np.minimum(lower, np.maximum(upper, 0.0))  # the one nearer to 0, or 0 itself
        lower, upper = np.where(are_one, limit, lower), np.where(are_one, limit, upper)
    return lower, upper


def are_crossed(lower: Vector, upper: Vector) -> Mask:
    """Round-off that was meant to be 0 has no size of its own to be measured by."""
    at_zero = DATA_ROUNDOFF * ((lower >= 0) & (upper <= 0))
    return lower > upper + CROSSING * abs(np.where(np.isfinite(upper), upper, 0.0)) + at_zero


def passes_huge_limit(given: Problem, plain: Problem, x: Vector) -> bool:
    """Whether a solution of the problem with plain limits breaks one that was taken for infinite."""
    if given.row_lower is plain.row_lower and given.row_upper is plain.row_upper:
        values, lower, upper = x, given.lower, given.upper
    else:
        values = np.concatenate([given.functions.values(x)[1], x])
        lower, upper = np.concatenate([given.row_lower, given.lower]), np.concatenate([given.row_upper, given.upper])
    return some(((lower <= -HUGE) & (values < lower)) | ((upper >= HUGE) & (values > upper)))
