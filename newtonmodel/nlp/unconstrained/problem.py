"""An objective without constraints, as a function of the model's own variables.

Lifted intermediates are the only rows of such a problem. Each evaluation keeps them satisfied, and the chain rule
through them is one triangular solve. So the methods need not know of them, and nothing becomes dense.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.sparse.linalg import splu

from newtonmodel.core.arrays import Mask, Product, Vector, advanced, dot
from newtonmodel.core.problem import MatrixFree
from newtonmodel.nlp.scaled_problem import Iterate, ScaledProblem, Step, Trial

_NONE = np.zeros(0)  # of the bounds


class UnconstrainedProblem:
    def __init__(self, scaled: ScaledProblem) -> None:
        self.scaled, self.size = scaled, scaled.problem.own_variables
        self._hessian: tuple[Iterate, Vector] | None = None

    def along(self, point: Iterate, step: Step, length: float = 1.0) -> Trial:
        return self.scaled.evaluate(advanced(point.at.w, length, step.w))

    def point(self, at: Trial) -> Iterate | None:
        """The point with its derivatives, or None if anything is undefined. Its y are the adjoints."""
        scaled = self.scaled
        point = scaled.iterate(at, np.zeros(scaled.rows), _NONE)
        if point is None or not scaled.rows:
            return point
        adjoints = self._definitions(point).solve(-point.gradient[self.size :], "T")
        return scaled.with_multipliers(at, point.gradient, point.jacobian, adjoints, point.z)

    def gradient(self, point: Iterate) -> Vector:
        return point.dual_residual[: self.size]

    def slope(self, point: Iterate, step: Step) -> float:
        return dot(self.gradient(point), step.w[: self.size])

    def held(self, point: Iterate) -> Mask:
        """The variables that take no part in a step."""
        return self.scaled.fixed

    def downhill(self, point: Iterate, inverse: Product) -> Vector:
        """The direction by an inverse Hessian."""
        return -inverse(self.gradient(point))

    def secant(self, before: Iterate, after: Iterate) -> tuple[Vector, Vector]:
        """A step, and the change of the gradient along it."""
        return (after.at.w - before.at.w)[: self.size], self.gradient(after) - self.gradient(before)

    def step(self, direction: Vector, shift: float = 0.0) -> Step:
        still = np.zeros(self.scaled.rows)
        return Step(np.concatenate([direction, still]) if len(still) else direction, still, _NONE, shift, _NONE)

    def hessian(self, point: Iterate) -> Vector:
        """The values of the Lagrangian's Hessian, computed once for each point."""
        if self._hessian is None or self._hessian[0] is not point:
            self._hessian = point, self.scaled.hessian(point)
        return self._hessian[1]

    def hessian_product(self, point: Iterate) -> Product:
        scaled, size, functions = self.scaled, self.size, self.scaled.functions
        if isinstance(functions, MatrixFree):
            scaled.run.counts.hessians += 1
            times, units = functions.hessian_product(point.at.x), scaled.scaling.variables
            return lambda vector: scaled.scaling.objective * times(vector / units) / units
        matrix = functions.hessian_pattern.symmetric(self.hessian(point))
        if not scaled.rows:
            return lambda vector: matrix @ vector
        definitions, inputs = self._definitions(point), functions.jacobian_pattern.matrix(point.jacobian)[:, :size]

        def through_intermediates(vector: Vector) -> Vector:
            product = matrix @ np.concatenate([vector, definitions.solve(-(inputs @ vector))])
            return product[:size] - inputs.T @ definitions.solve(product[size:], "T")

        return through_intermediates

    def dense_hessian(self, point: Iterate) -> Vector:
        """For small problems only."""
        pattern = self.scaled.functions.hessian_pattern
        if self.scaled.rows or isinstance(self.scaled.functions, MatrixFree):
            return np.array(list(map(self.hessian_product(point), np.eye(self.size))))
        matrix = np.zeros(pattern.shape)
        matrix[pattern.rows, pattern.columns] = matrix[pattern.columns, pattern.rows] = self.hessian(point)
        return matrix

    def _definitions(self, point: Iterate) -> Any:
        """The Jacobian of the definitions in the lifted variables. It is triangular, so it is its own factor."""
        block = self.scaled.functions.jacobian_pattern.matrix(point.jacobian)[:, self.size :]
        return splu(block.tocsc(), permc_spec="NATURAL", diag_pivot_thresh=0.0)
