"""The first iterate: slacks and multipliers to match a start."""

from __future__ import annotations

import math

import numpy as np

from newtonmodel.core.arrays import Vector, filled, norm_1, norm_inf
from newtonmodel.core.start import inside
from newtonmodel.nlp.kkt import DEPENDENT_ROW_SHIFT, INEXACT, KKTBlocks, KKTSolver
from newtonmodel.nlp.scaled_problem import Iterate, ScaledProblem

LARGEST_MULTIPLIER = 1e3  # a larger estimate comes from nearly dependent rows, and does more harm than none
FIRST_Z = 0.1  # well below the objective's gradient, or the bounds' push sets the signs of y and so the curvature
LARGEST_PRODUCT = 10.0  # of gap * z at the start, so that a distant bound does not set the barrier
FIRM = 1e-6  # the inverse weight of an equation that least squares must all but meet
RESTART_MU = 1e-4  # small enough to stay near a good point, and large enough to let the active set change


def first_iterate(kkt: KKTSolver, x: Vector, push: float, mu: float | None = None) -> Iterate | None:
    """Start with each slack near its row's value, a small z or one on the central path of `mu`, and a y to match."""
    scaled, count = kkt.scaled, kkt.scaled.variables
    w = scaled.extended(x)
    if scaled.size > count:
        w[count:] = inside(scaled.evaluate(w, follow=True).w[count:], scaled.lower[count:], scaled.upper[count:], push)
    at = scaled.evaluate(w, scaled.least_gaps)
    point = scaled.iterate(
        at, np.zeros(scaled.rows), np.minimum(FIRST_Z, LARGEST_PRODUCT / at.gaps) if mu is None else mu / at.gaps
    )
    if point is None or not scaled.has_curved_rows:
        return point  # with linear rows the step does not depend on y
    if len(scaled.slack_rows) < scaled.rows:
        point = with_estimated_multipliers(kkt, point)
    if scaled.size == count:
        return point
    return scaled.with_multipliers(at, point.gradient, point.jacobian, scaled.tied(point.y, point.z), point.z)


def restart(kkt: KKTSolver, x: Vector) -> Iterate | None:
    """A start beside a point that is known to be good, with a barrier that does not pull it away."""
    problem = kkt.scaled.problem
    return first_iterate(
        kkt,
        inside(x, problem.lower, problem.upper, RESTART_MU, 1 / kkt.scaled.scaling.variables),
        RESTART_MU,
        RESTART_MU,
    )


def _least_squares_matrix(scaled: ScaledProblem, point: Iterate) -> KKTBlocks:
    """A variable with neither bound nor curvature has only the multipliers to balance it, so its equation is firm."""
    inverse_weights, curved = filled(scaled.size, FIRM), scaled.functions.hessian_pattern
    inverse_weights[curved.rows] = inverse_weights[curved.columns] = inverse_weights[scaled.bounded] = 1.0
    return KKTBlocks(np.zeros(len(curved)), point.jacobian, inverse_weights, scaled.fixed)


def warm_iterate(scaled: ScaledProblem, w: Vector, y: Vector, z: Vector, mu: float) -> Iterate | None:
    """A primal-dual point on the boundary, moved inside just so far that each gap * z is about `mu` or more."""
    at = scaled.evaluate(w, follow=True)
    wanted = np.minimum(mu / np.maximum(z, math.sqrt(mu)), (scaled.upper - scaled.lower)[scaled.bounded] / 4)
    at = scaled.evaluate(at.w + scaled.spread(scaled.signs * np.maximum(wanted - at.gaps, 0.0)), scaled.least_gaps)
    return scaled.iterate(at, y, np.maximum(z, mu / at.gaps))


def with_estimated_multipliers(kkt: KKTSolver, point: Iterate, is_guess: bool = True) -> Iterate:
    """Least squares for y, as the KKT system with a diagonal W."""
    scaled, zero = kkt.scaled, np.zeros(kkt.scaled.rows)
    point = scaled.balanced(point.at, point.gradient, point.jacobian, zero, point.z, point.gradient)
    if not scaled.rows or not point.dual_error:
        return point
    matrix = _least_squares_matrix(scaled, point)
    for row_shift in (0.0, DEPENDENT_ROW_SHIFT):
        kkt.factor(matrix, 0.0, row_shift)
        if solution := kkt.solve(-point.dual_residual, zero, accuracy=INEXACT if is_guess else None):
            # On a mesh, each multiplier sums the gradient over the rows before it, and in a second-order model twice.
            if is_guess and norm_inf(solution[1]) > max(LARGEST_MULTIPLIER, scaled.rows * norm_1(point.gradient)):
                break
            return scaled.with_multipliers(point.at, point.gradient, point.jacobian, solution[1], point.z)
    return point
