"""The sum of squares of a user's residuals, as the objective of a fit."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from newtonmodel.core.arrays import Vector, dot
from newtonmodel.core.differences import Stencil
from newtonmodel.interfaces.scipy.answers import Callback
from newtonmodel.interfaces.scipy.functions import DENSE_SIZE
from newtonmodel.interfaces.scipy.maps import POINTS_KEPT, Map, Widths, remembering


class SumOfSquares(Map):
    """Its gradient 2 r'J comes from the residuals' Jacobian, so the Gauss-Newton matrix costs no further call."""

    def __init__(self, residuals: Map) -> None:
        self.residuals, size = residuals, len(residuals.box.lower)
        # The checks of the differences look at the sum, on the points from which the Jacobian was made.
        self.residuals_at = remembering(residuals.value, POINTS_KEPT + 2 * min(size, DENSE_SIZE))
        value = Callback("fun", lambda x: dot(values := self.residuals_at(x), values))
        gradient = Callback("jac", lambda x: 2 * self.residuals_at(x) @ residuals.jacobian(x))
        super().__init__(value, gradient if residuals.first else None, None, 1, residuals.box, "fun")
        self.ask_for(residuals.asked)
        self.is_sparing = True

    def residual_jacobian(self, x: Vector) -> Vector:
        if self.first:
            jacobian = self.residuals.jacobian(x)
            return jacobian.toarray() if sp.issparse(jacobian) else jacobian
        return self._differenced(x)

    def _use(self, widths: Widths) -> None:
        super()._use(widths)
        self._differenced = remembering(self._residual_differences, POINTS_KEPT)

    def _jacobian_by_differences(self, x: Vector) -> Vector:
        return (2 * self.residuals_at(x) @ self._differenced(x))[np.newaxis]

    def _residual_differences(self, x: Vector) -> Vector:
        stencil = Stencil(self.residuals_at, x, self.residuals_at(x), self.box, self.widths.at(x, self.box))
        return self._from_stencil(stencil, 2 * stencil.here)
