"""Move a solution just inside the limits that it lies on, for tools that divide by a slack as they can with Ipopt."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from newtonmodel.core.arrays import EPSILON, Mask, Sparse, Vector
from newtonmodel.core.problem import Problem
from newtonmodel.core.result import Point
from newtonmodel.linalg.saddle_point import LeastSquaresSystem, diagonal, row_sizes

SLACK = 1e-11  # relative to limits above 1; it is far below any tolerance on a row
MOST_LOSS = 1e-9  # of the objective, by one slack; Ipopt's last barrier parameter is about as large
ROUND_OFF = 16 * EPSILON  # relative to a row's terms; a smaller slack may vanish when they are summed in another order
SHIFT = 1e-6  # its square makes limits that contradict each other a problem of least squares
MOST_ROUNDS = 10  # of choosing the limits that bind, which may cycle; the caller checks the move


def strictly_inside(problem: Problem, point: Point, tolerance: float) -> Vector:
    """The nearest x at which each inequality and bound has some slack, and the equations still hold to `tolerance`."""
    functions, x, count = problem.functions, point.x, len(point.x)
    jacobian = functions.jacobian_pattern.matrix(np.nan_to_num(functions.first_derivatives(x)[1], posinf=0, neginf=0))
    normals = sp.vstack([jacobian, diagonal(np.ones(count))], format="csr")
    values = np.r_[functions.values(x)[1], x]
    lower, upper = np.r_[problem.row_lower, problem.lower], np.r_[problem.row_upper, problem.upper]
    slack = np.minimum(SLACK * np.maximum(1.0, abs(values)), MOST_LOSS / abs(np.r_[point.duals, point.reduced_costs]))
    least = ROUND_OFF * (abs(normals) @ abs(x) + abs(values))

    for shrink in (1.0, 1e-3, 1e-6):  # a row with huge coefficients may allow only less
        margin = np.minimum(np.maximum(shrink * slack, least), np.maximum(upper - lower, 0.0) / 4)
        rise, fall = lower + margin - values, upper - margin - values
        if not ((rise > 0) | (fall < 0))[lower < upper].any():
            break
        sign = np.where(rise > -margin, 1.0, np.where(fall < margin, -1.0, 0.0))
        equal = lower >= upper
        near = np.flatnonzero(equal | (sign != 0))
        wanted = np.where(equal, 0.0, np.where(sign > 0, rise, fall))
        moved = x + _shortest_move(normals[near], wanted[near], sign[near], equal[near])
        inner = problem.lower + margin[-count:] / 2, problem.upper - margin[-count:] / 2
        reached = problem.point_at(np.minimum(np.maximum(moved, inner[0]), inner[1]))
        if np.isfinite(reached.objective) and reached.violation <= max(point.violation, tolerance):
            return reached.x
    return x


def _shortest_move(normals: Sparse, wanted: Vector, sign: Vector, equal: Mask) -> Vector:
    """It changes each row by what is wanted, or for an inequality by more in the direction of its sign."""
    sizes = row_sizes(normals)
    normals, wanted = sp.csr_array(diagonal(1 / sizes) @ normals), wanted / sizes
    count, binding = normals.shape[1], np.ones(len(wanted), bool)
    for _ in range(MOST_ROUNDS):
        rows = np.flatnonzero(binding)
        system = LeastSquaresSystem(SHIFT, normals[rows], SHIFT)
        move = system.estimate(np.zeros(count), wanted[rows])[0]
        before, binding = binding, equal | (sign * (normals @ move - wanted) <= SHIFT * abs(wanted))
        if np.array_equal(before, binding):
            break
    return move
