"""Newton's step from the true Hessian, and its flat directions: what the judge is shown with any method's point."""

from __future__ import annotations

import math

import numpy as np

from newtonmodel.core.arrays import Vector, all_finite, finite_part
from newtonmodel.linalg.lanczos import least_eigenpair
from newtonmodel.linalg.saddle_point import random_vector
from newtonmodel.linalg.trust_subproblem import forcing, truncated_cg
from newtonmodel.nlp.curvature import FIRM, flat_directions
from newtonmodel.nlp.kkt import KKTBlocks, KKTSolver, SymbolicKKT
from newtonmodel.nlp.scaled_problem import Iterate, Step
from newtonmodel.nlp.unconstrained.problem import UnconstrainedProblem

LANCZOS_STEPS = 60  # the extreme eigenvalues are the first to show
OVERSIGHT = 1e-3  # the chance that a random vector has so little of a way down that it is overlooked


class SecondOrder:
    def step(self, point: Iterate, modified: bool = True) -> Step | None:
        """Solve (H + tau I) d = -g. tau makes the matrix positive definite, or is zero if not `modified`."""
        raise NotImplementedError

    def forget(self) -> None:
        """Choose the next tau without regard to the earlier ones."""

    def fresh_step(self, point: Iterate) -> Step | None:
        self.forget()
        return self.step(point)

    def flat_directions(self, point: Iterate) -> list[Vector]:
        """Those in which a stationary point may be a saddle, a maximum or an inflection."""
        raise NotImplementedError


class Factored(SecondOrder):
    """By the KKT system, which without constraints is the Hessian alone."""

    def __init__(self, unconstrained: UnconstrainedProblem, symbolic: SymbolicKKT) -> None:
        self.unconstrained, self._symbolic = unconstrained, symbolic
        self.forget()

    def forget(self) -> None:
        self._kkt = KKTSolver(self.unconstrained.scaled, self._symbolic)

    def step(self, point: Iterate, modified: bool = True) -> Step | None:
        scaled, kkt = self.unconstrained.scaled, self._kkt
        hessian, held = self.unconstrained.hessian(point), self.unconstrained.held(point)
        matrix = KKTBlocks(hessian, point.jacobian, np.zeros(scaled.size), held)
        if modified:
            solution = kkt.correct_and_solve(matrix, -point.lagrangian_gradient, np.zeros(scaled.rows))
        else:
            kkt.factor(matrix)
            solution = kkt.solve(-point.lagrangian_gradient, np.zeros(scaled.rows))
        return solution and Step(*solution, point.z, kkt.shift)

    def flat_directions(self, point: Iterate) -> list[Vector]:
        step = self.fresh_step(point)
        return flat_directions(self._kkt, point, step) if step else []


class Iterative(SecondOrder):
    """By products alone: conjugate gradients for the step, and Lanczos's method for the least curvature."""

    def __init__(self, unconstrained: UnconstrainedProblem) -> None:
        self.unconstrained = unconstrained

    def step(self, point: Iterate, modified: bool = True) -> Step | None:
        gradient = self.unconstrained.gradient(point)
        direction, shift = truncated_cg(
            gradient, self.unconstrained.hessian_product(point), math.inf, forcing(gradient)
        )
        return self.unconstrained.step(direction, shift) if all_finite(direction) else None

    def flat_directions(self, point: Iterate) -> list[Vector]:
        unconstrained = self.unconstrained
        times, start = unconstrained.hessian_product(point), random_vector(unconstrained.size)
        start = start * ~unconstrained.held(point)[: len(start)]
        least = least_eigenpair(
            lambda v: finite_part(times(v)), start, LANCZOS_STEPS, hidden=OVERSIGHT / math.sqrt(len(start))
        )
        if least is None or least[0] > FIRM:
            return []
        return [unconstrained.scaled.unscaled_direction(unconstrained.step(sign * least[1]).w) for sign in (1, -1)]
