"""An objective without constraints, as a function of the model's own variables.

Carried intermediates are the only rows of such a problem. `Form.evaluate` keeps them satisfied, and the chain rule
through them is one triangular solve. So the methods need not know of them, and nothing becomes dense.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from scipy.sparse.linalg import splu

from newtonmodel.arrays import Vector
from newtonmodel.engine.form import Form, Iterate, Trial
from newtonmodel.engine.loop import Step
from newtonmodel.problem import Functions

Product: TypeAlias = Callable[[Vector], Vector]  # a symmetric matrix, known by what it does to a vector


class MatrixFree(Functions):
    """Functions whose Hessian is known only by its products. Their `hessian_pattern` is empty."""

    @property
    def is_linear(self) -> bool:
        return False

    def hessian_product(self, x: Vector) -> Product:
        """The product with the Hessian of f at x."""
        raise NotImplementedError


class Surface:
    def __init__(self, form: Form) -> None:
        self.form, self.size = form, form.problem.own_variables
        self._hessian: tuple[Iterate, Vector] | None = None

    def along(self, point: Iterate, step: Step, length: float = 1.0) -> Trial:
        return self.form.evaluate(point.at.w + length * step.w)

    def point(self, at: Trial) -> Iterate | None:
        """The point with its derivatives, or None if anything is undefined. Its y are the adjoints."""
        form = self.form
        point = form.iterate(at, np.zeros(form.rows), np.zeros(0))
        if point is None or not form.rows:
            return point
        adjoints = self._definitions(point).solve(-point.gradient[self.size :], "T")
        return form.with_multipliers(at, point.gradient, point.jacobian, adjoints, point.z)

    def gradient(self, point: Iterate) -> Vector:
        return point.dual_residual[: self.size]

    def slope(self, point: Iterate, step: Step) -> float:
        return float(self.gradient(point) @ step.w[: self.size])

    def step(self, direction: Vector, shift: float = 0.0) -> Step:
        still = np.zeros(self.form.rows)
        return Step(np.concatenate([direction, still]), still, np.zeros(0), shift)

    def hessian(self, point: Iterate) -> Vector:
        """The values of the Lagrangian's Hessian, computed once for each point."""
        if self._hessian is None or self._hessian[0] is not point:
            self._hessian = point, self.form.hessian(point)
        return self._hessian[1]

    def hessian_product(self, point: Iterate) -> Product:
        form, size, functions = self.form, self.size, self.form.functions
        if isinstance(functions, MatrixFree):
            form.run.counts.hessians += 1
            times, units = functions.hessian_product(point.at.x), form.scaling.variables
            return lambda vector: form.scaling.objective * times(vector / units) / units
        matrix = functions.hessian_pattern.symmetric(self.hessian(point))
        if not form.rows:
            return lambda vector: matrix @ vector
        definitions, inputs = self._definitions(point), functions.jacobian_pattern.matrix(point.jacobian)[:, :size]

        def through_intermediates(vector: Vector) -> Vector:
            product = matrix @ np.concatenate([vector, definitions.solve(-(inputs @ vector))])
            return product[:size] - inputs.T @ definitions.solve(product[size:], "T")

        return through_intermediates

    def dense_hessian(self, point: Iterate) -> Vector:
        """For small problems only."""
        pattern = self.form.functions.hessian_pattern
        if self.form.rows or isinstance(self.form.functions, MatrixFree):
            return np.array(list(map(self.hessian_product(point), np.eye(self.size))))
        matrix = np.zeros(pattern.shape)
        matrix[pattern.rows, pattern.columns] = matrix[pattern.columns, pattern.rows] = self.hessian(point)
        return matrix

    def _definitions(self, point: Iterate) -> Any:
        """The Jacobian of the definitions in the carried variables. It is triangular, so it is its own factor."""
        block = self.form.functions.jacobian_pattern.matrix(point.jacobian)[:, self.size :]
        return splu(block.tocsc(), permc_spec="NATURAL", diag_pivot_thresh=0.0)
