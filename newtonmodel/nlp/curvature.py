"""The directions in which a stationary point may be no minimum, for the judge to look along."""

from __future__ import annotations

import math

import numpy as np

from newtonmodel.core.arrays import Vector, irregular, norm_inf, relative_size
from newtonmodel.linalg.lanczos import SOLVE_NOISE, least_eigenpair
from newtonmodel.nlp.kkt import KKTSolver
from newtonmodel.nlp.scaled_problem import Iterate, Step

KRYLOV_SIZE, QUICK_KRYLOV_SIZE = 20, 2  # with and without a sign of negative curvature from the inertia
SETTLED = 1e-3  # of the shift, which is the most by which a curvature can be negative
REMNANT = 1e-7  # relative to a direction's largest entry; far along it, even such remnants of stiffer ones would count
FLAT = 1e-7  # a scaled curvature below this does not prove a minimum
FIRM = 1e-2  # and one above this, in a direction in which the flat ones were magnified, shows that there are none
CREEPING = 1e-7  # a last step above this, relative to w, is one of linear convergence: the Hessian is vanishing
TANGENT = 1e-3  # a direction keeps to the rows if it changes them by no more than this share of itself


def flat_directions(kkt: KKTSolver, point: Iterate, step: Step) -> list[Vector]:
    """In the problem's own units. `kkt` holds the factorization behind `step`."""
    scaled, directions = kkt.scaled, []
    shifted = kkt.inertia.negative > scaled.rows or step.shift > 0
    least = None if scaled.functions.is_linear else least_curvature(kkt, shifted, math.inf if shifted else FIRM)
    if least and least[0] < FLAT:
        directions += [least[1], -least[1]]
    if relative_size(step.w, point.at.w) > CREEPING:
        directions.append(step.w)
    return [
        scaled.unscaled_direction(np.where(abs(direction) > REMNANT * norm_inf(direction), direction, 0.0))
        for direction in directions
        if _is_tangent(kkt, point, direction)
    ]


def least_curvature(kkt: KKTSolver, thorough: bool, firm: float = math.inf) -> tuple[float, Vector] | None:
    """The least curvature of the Lagrangian along the constraints, and its direction; None if they leave no freedom.

    Solving with the KKT matrix maps any vector into the null space of A, and magnifies the directions of least
    curvature. The Rayleigh-Ritz method then picks the best one from a few such solves, or takes the first if
    its curvature is above `firm`.
    """
    if (
        kkt.shift and kkt.matrix.sizes is not None
    ):  # only one shift for all variables leaves those directions as they are
        kkt.matrix.sizes = None
        kkt.factor(kkt.matrix, kkt.shift, kkt.row_shift)

    def inverse(vector: Vector) -> Vector | None:
        # A solve fails its check where the matrix is nearly singular, but then it points along a flat direction.
        sides = vector, np.zeros(kkt.scaled.rows)
        solution = (thorough and kkt.solve(*sides, accuracy=SOLVE_NOISE[0])) or kkt.solve(*sides, checked=False)
        return solution[0] if solution else None

    size = KRYLOV_SIZE if thorough else QUICK_KRYLOV_SIZE
    return least_eigenpair(kkt.curvature_times, irregular(kkt.scaled.size), size, inverse, SETTLED * kkt.shift, firm)


def _is_tangent(kkt: KKTSolver, point: Iterate, direction: Vector) -> bool:
    return norm_inf(kkt.scaled.times(point.jacobian, direction)) <= TANGENT * norm_inf(direction)
