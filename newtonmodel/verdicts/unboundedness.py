"""Whether the objective falls without end from a feasible point: along a ray, along a curve, or into a pole.

Size alone proves nothing. Each test asks that no limit stands in the way, and that the fall does not die down.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from newtonmodel.core.arrays import Mask, Vector, dot, finite_part, norm_inf
from newtonmodel.core.backtracking import bisect
from newtonmodel.verdicts.first_order import ROUNDOFF, FirstOrder

STRAIGHT = 1e-10  # a row stays as it is along a ray if it changes by no more than this share of its terms
NOISE_LEVELS = 0.1, 1e-3, 1e-6, 1e-9, 1e-12, 0.0  # entries of a ray below such a share are dropped in turn
# Each look along a ray has twice the exponent of the last. log(log x) then gains as much at each, and a power of 1/x
# in the end less.
EXPONENTS, UNABATED = (1, 2, 4, 8, 16, 32, 64, 128, 256), 0.9
POLE_SHARES, POLE_UNABATED = (1.0, 1e-2, 1e-4, 0.0), 0.99  # of the gap; log x gains as much twice, a root of x less
POLE_REACH, POLE_BISECTIONS = 100.0, 45  # a pole is sought as far as the slope promises so many times the objective
MOVING = 1e-4  # on a curve, a variable or a row takes part if it grows at this share of the fastest rate


def find_ray(local: FirstOrder, direction: Vector, infinity: float) -> Vector | None:
    """The direction, cleaned and with a largest entry of 1, if the objective falls along it for good."""
    for ray in _cleaned(local, direction):
        if not _linear_row_blocks(local, ray) and _falls_for_good(local, ray, infinity):
            return ray
    return None


def _cleaned(local: FirstOrder, direction: Vector) -> Iterator[Vector]:
    """The direction without what a bound blocks, and with less and less of its small entries taken for noise."""
    direction, kept = np.where(np.isinf(local.room(-direction)), direction, 0.0), 0
    if 0 < (size := norm_inf(direction)) < math.inf:
        for noise in NOISE_LEVELS:
            ray = np.where(abs(direction) > noise * size, direction / size, 0.0)
            if np.count_nonzero(ray) > kept:
                kept = int(np.count_nonzero(ray))
                yield ray


def _linear_row_blocks(local: FirstOrder, ray: Vector) -> bool:
    rates = local.pattern.times(finite_part(local.jacobian), ray)
    moves = local.is_linear_row & (abs(rates) > STRAIGHT * local.row_sums(abs(ray)))
    return bool(np.isfinite(local.limits_of(-rates))[moves].any())


def _falls_for_good(local: FirstOrder, ray: Vector, infinity: float) -> bool:
    """Out to `infinity` the objective must fall and the rows must hold. Beyond it, only a dying fall counts against."""
    functions = local.problem.functions
    if functions.is_linear:
        return dot(local.gradient, ray) < -STRAIGHT * dot(abs(local.gradient), abs(ray))
    curved, length = ~local.is_linear_row, 1 / local.relative_size(ray)
    objective, gain, reached = local.objective, 0.0, 0.0
    for exponent in EXPONENTS:
        distance = length * 10.0**exponent
        if reached < infinity < distance:  # so that the last look that has to succeed is no farther than it must be
            there = functions.values(functions.complete(local.x + infinity * ray))
            if there[0] < objective and _rows_hold(local, there[1], curved, infinity * ray):
                reached = infinity
        far, activities = functions.values(functions.complete(local.x + distance * ray))
        holds = _rows_hold(local, activities, curved, distance * ray)
        if far == -math.inf and holds and (gain or dot(local.gradient, ray) < 0):
            return True
        if not (holds and far < objective):
            return reached >= infinity
        if objective - far < UNABATED * gain:
            return False
        objective, gain, reached = far, objective - far, distance
    return True


def _rows_hold(local: FirstOrder, activities: Vector, rows: Mask, change: Vector) -> bool:
    allowed = abs(local.excess) + STRAIGHT * (local.terms + local.row_sums(abs(change)))
    at_open_end = np.where(activities > 0, local.upper, local.lower) == activities  # an overflow where no limit is
    return bool(((abs(local.problem.row_excess(activities)) <= allowed) | at_open_end)[rows].all())


def follows_curve(local: FirstOrder, tangent: Vector, fall: float, infinity: float) -> bool:
    """Whether a point that has run off to `infinity` along curved rows, gaining `fall`, could go on in the same way."""
    x, speed = local.x, local.relative_size(tangent)
    if not (norm_inf(x) >= infinity and speed > 0 and fall > 0):
        return False
    if np.isfinite(local.room(-tangent))[abs(tangent) > MOVING * speed * local.sizes].any():
        return False
    rates = local.pattern.times(finite_part(local.jacobian), tangent)
    moves = abs(rates) > MOVING * speed * (local.terms + local.row_sums(local.sizes))
    if (moves & np.isfinite(local.limits_of(-rates)) & (local.lower < local.upper)).any():
        return False
    return -dot(finite_part(local.gradient), tangent) / speed > MOVING * fall


def find_pole(local: FirstOrder, direction: Vector, tol: float) -> Vector | None:
    """The way to a pole, if close by in this direction the objective falls without end, as log x does at 0."""
    problem, slope = local.problem, dot(local.gradient, direction)
    way = direction * (POLE_REACH * max(1.0, local.objective_size) / -slope if slope < 0 else math.inf)
    if not local.relative_size(way) < 1:
        return None
    near, far = bisect(
        lambda share: -math.inf < problem.point_at(local.x + share * way).objective < local.objective, POLE_BISECTIONS
    )
    # An inequality gets no leeway, since it may keep x from the pole.
    leeway = np.where(local.lower == local.upper, tol, ROUNDOFF) * (local.terms + local.row_sums(abs(near * way)))
    points = [problem.point_at(local.x + near * (1 - share) * way) for share in POLE_SHARES]
    holds = abs(problem.row_excess(problem.functions.values(points[-1].x)[1])) <= abs(local.excess) + leeway
    first, second, rest = -np.diff([point.objective for point in points])
    # Round-off near a 0 / 0 can look like a pole too, but then the derivative does not foretell the values.
    foretold = (problem.point_at(local.x + near / 100 * way).objective - local.objective) / (
        dot(local.gradient, near / 100 * way) or math.nan
    )
    if not (far < 1 and 1 < foretold < 1.1 and holds.all() and second > POLE_UNABATED * first > 0 <= rest):
        return None
    gains = abs(finite_part(local.gradient) * way)  # the variables that make the pole are those that gain
    return np.where(gains > MOVING * norm_inf(gains), way / norm_inf(way), 0.0)
