"""Newton's step from the true Hessian, and the standard by which a point is optimal, whichever method found it."""

from __future__ import annotations

import math

import numpy as np

from newtonmodel.arrays import Vector, all_finite
from newtonmodel.engine.curvature import DISTANCES, GAIN, leave_saddle
from newtonmodel.engine.form import Iterate, Trial
from newtonmodel.engine.kkt import KKT, Matrix, Structure
from newtonmodel.engine.loop import Step
from newtonmodel.engine.termination import Conditions, relative_size
from newtonmodel.family.subproblems import forcing, truncated_cg
from newtonmodel.family.surface import Product, Surface

LANCZOS_STEPS = 60  # the extreme eigenvalues are the first to show


class SecondOrder:
    def step(self, point: Iterate, modified: bool = True) -> Step | None:
        """Solve (H + tau I) d = -g. tau makes the matrix positive definite, or is zero if not `modified`."""
        raise NotImplementedError

    def forget(self) -> None:
        """Choose the next tau without regard to the earlier ones."""

    def lower_point(self, point: Iterate) -> Trial | None:
        """A better point beside a stationary one, if that is a saddle, a maximum or an inflection."""
        raise NotImplementedError


class Factored(SecondOrder):
    """By the KKT system, which without constraints is the Hessian alone."""

    def __init__(self, surface: Surface, structure: Structure) -> None:
        self.surface, self._structure = surface, structure
        self.forget()

    def forget(self) -> None:
        self._kkt = KKT(self.surface.form, self._structure)

    def step(self, point: Iterate, modified: bool = True) -> Step | None:
        form, kkt = self.surface.form, self._kkt
        matrix = Matrix(self.surface.hessian(point), point.jacobian, np.zeros(form.size), form.fixed)
        if modified:
            solution = kkt.correct_and_solve(matrix, -point.reduced, np.zeros(form.rows))
        else:
            kkt.factor(matrix)
            solution = kkt.solve(-point.reduced, np.zeros(form.rows))
        return solution and Step(*solution, point.z, kkt.shift, matrix.hessian)

    def lower_point(self, point: Iterate) -> Trial | None:
        self.forget()
        step = self.step(point)
        return leave_saddle(self._kkt, point, step) if step else None


class Iterative(SecondOrder):
    """By products alone: conjugate gradients for the step, and Lanczos's method for the least curvature."""

    def __init__(self, surface: Surface) -> None:
        self.surface = surface

    def step(self, point: Iterate, modified: bool = True) -> Step | None:
        gradient = self.surface.gradient(point)
        direction, shift = truncated_cg(gradient, self.surface.hessian_product(point), math.inf, forcing(gradient))
        return self.surface.step(direction, shift) if all_finite(direction) else None

    def lower_point(self, point: Iterate) -> Trial | None:
        surface, here = self.surface, point.at
        flattest = surface.step(least_eigenvector(surface.hessian_product(point), surface.size))
        worth = max(abs(here.objective), min(1.0, surface.form.scaling.objective))
        for distance in DISTANCES:
            for sign in (1, -1):
                trial = surface.along(point, flattest, sign * distance / relative_size(flattest.w, here.w))
                if trial.objective < here.objective - GAIN * worth:
                    return trial
        return None


def least_eigenvector(times: Product, size: int) -> Vector:
    """The direction of least curvature within a Krylov space."""
    basis, products = np.zeros((2, min(size, LANCZOS_STEPS), size))
    vector = np.random.default_rng(0).standard_normal(size)
    for count in range(1, len(basis) + 1):
        basis[count - 1] = vector / np.linalg.norm(vector)
        vector = products[count - 1] = np.nan_to_num(times(basis[count - 1]), posinf=0.0, neginf=0.0)
        for _ in range(2):  # Gram-Schmidt needs a second pass to be orthogonal to working precision
            vector = vector - (basis[:count] @ vector) @ basis[:count]
        if not np.linalg.norm(vector) > 1e-8 * np.linalg.norm(products[count - 1]):
            break  # the space holds all that these products can reach
    return np.linalg.eigh(basis[:count] @ products[:count].T)[1][:, 0] @ basis[:count]


class Confirmed(Conditions):
    """The optimality conditions, confirmed with Newton's own step.

    A short gradient step or a small trust region promises little decrease at any point, so neither proves anything.
    """

    def __init__(self, surface: Surface, second_order: SecondOrder) -> None:
        super().__init__(surface.form)
        self._second_order = second_order

    def hold(self, point: Iterate, step: Step | None, tol: float) -> bool:
        # A looser tolerance is met for many steps on end, and is confirmed only if the run ends there.
        return super().hold(point, step, tol) and (tol > self.options.tol or self.confirm(point, tol))

    def confirm(self, point: Iterate, tol: float) -> bool:
        self._second_order.forget()
        step = self._second_order.step(point)
        return step is not None and super().hold(point, step, tol)
