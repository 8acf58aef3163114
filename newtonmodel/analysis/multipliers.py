"""The multipliers that come nearest to satisfying the optimality conditions at a given point.

They minimise |g - A'm|**2 + |gap * m|**2, which is the error in stationarity and in complementarity, subject to m >= 0
for the inequalities.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from newtonmodel.analysis.auxiliary import Projection, solve_arrays
from newtonmodel.analysis.linearization import TOLERANCE, Linearization
from newtonmodel.core.arrays import Mask, Sparse, Vector, norm_inf
from newtonmodel.core.options import Options
from newtonmodel.core.problem import Problem
from newtonmodel.linalg.saddle_point import LeastSquaresSystem, diagonal, row_sizes

NEAR = 0.1  # a limit with a larger relative gap can carry no multiplier worth having
# Of the identity in the augmented system. A small one avoids squaring A's condition (Björck 1967), but if it is too
# small to be a pivot, each degree of freedom is put off to one dense block at the end.
WEIGHT = 1e-3
DEPENDENCE = 1e-13  # keeps that system regular when limits are dependent
REFINEMENTS = 3  # which take out the bias of that term
EXCHANGES = 8  # of limits in and out of the fit; more of them mean cycling among dependent limits
FEW = 8  # limits; if more are exchanged and their number does not halve, the barrier method is the quicker way
NOISE = 1e-10  # relative; a multiplier or a derivative of the wrong sign that is smaller is a zero
BINDING = 100.0  # an interior point leaves gap and multiplier about equal where both should be zero
_PROJECTION = Options(tol=1e-10, max_iter=200)


def fit_multipliers(local: Linearization) -> Vector:
    """One multiplier for each of `local.limits`."""
    limits, size = local.limits, norm_inf(local.gradient)
    near, multipliers = np.flatnonzero(limits.gaps <= NEAR), np.zeros(len(limits.gaps))
    if size and len(near):
        # A gradient may be far below its typical size, and would be lost to DEPENDENCE. One that vanishes stays small.
        sizes = row_sizes(normals := limits.normals[near])
        scale = np.where(sizes > TOLERANCE, 1 / sizes, 1.0)
        fitted = _fit(local.gradient / size, diagonal(scale) @ normals, scale * limits.gaps[near], limits.equal[near])
        multipliers[near] = size * scale * fitted
    return multipliers


def binding(local: Linearization, multipliers: Vector, tol: float) -> Mask:
    """The equalities, and the inequalities that hold the point back."""
    return local.limits.equal | (local.shares(multipliers) > np.maximum(tol, BINDING * local.limits.gaps))


def _fit(gradient: Vector, normals: Sparse, gaps: Vector, equal: Mask) -> Vector:
    """Drop the limits with a wrong sign and take back those that would help, until neither is left."""

    def error(multipliers: Vector) -> float:
        return norm_inf(np.r_[gradient - normals.T @ multipliers, gaps * multipliers])

    chosen, found, most = np.ones(len(gaps), bool), [], len(gaps)
    for _ in range(EXCHANGES):
        multipliers = _least_squares(gradient, normals, gaps, chosen)
        found.append(np.where(equal, multipliers, np.maximum(multipliers, 0.0)))
        wrong = ~equal & (multipliers < -NOISE)
        helpful = ~chosen & (normals @ (gradient - normals.T @ multipliers) > NOISE)
        if not (count := int(np.count_nonzero(wrong | helpful))) or error(found[-1]) <= NOISE:
            return found[-1]
        if count > most:
            break
        chosen, most = (chosen & ~wrong) | helpful, max(count // 2, FEW)
    # The barrier method finds the right signs, and least squares on what it leaves adds the last digits.
    found.append(rough := _by_projection(gradient, normals, gaps, equal))
    left = gradient - normals.T @ rough
    multipliers = rough + _least_squares(left, normals, gaps, equal | (rough > BINDING * norm_inf(left)))
    return min([*found, np.where(equal, multipliers, np.maximum(multipliers, 0.0))], key=error)


def _least_squares(gradient: Vector, normals: Sparse, gaps: Vector, chosen: Mask) -> Vector:
    dual_regularization, fitted = gaps[chosen] ** 2 / WEIGHT, np.zeros(np.count_nonzero(chosen))
    normals = normals[np.flatnonzero(chosen)]
    system = LeastSquaresSystem(WEIGHT, normals, dual_regularization + DEPENDENCE)
    for _ in range(REFINEMENTS):
        fitted = fitted + system.estimate(gradient - normals.T @ fitted, dual_regularization * fitted)[1]
    multipliers = np.zeros(len(chosen))
    multipliers[chosen] = fitted
    return multipliers


def _by_projection(gradient: Vector, normals: Sparse, gaps: Vector, equal: Mask) -> Vector:
    """The fit is the dual of projecting (-g, 0) on the cone A d + gap * s >= 0, which the barrier method can do."""
    cone = sp.hstack([normals, diagonal(gaps)[:, np.flatnonzero(gaps)]])
    target = np.r_[-gradient, np.zeros(np.count_nonzero(gaps))]
    free = np.full(len(target), np.inf)
    problem = Problem(Projection(target, cone), 0 * target, -free, free, 0 * gaps, np.where(equal, 0.0, np.inf))
    duals = solve_arrays(problem, _PROJECTION).point.duals
    return np.where(equal, duals, np.maximum(duals, 0.0))
