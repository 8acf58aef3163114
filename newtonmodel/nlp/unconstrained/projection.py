"""Bounds by projection, with the two metrics of Bertsekas (1982).

A bound holds its variable while the gradient presses against it. The others follow their own direction, and each stops
where it meets a bound. So one step can settle many bounds, and it factors nothing.
"""

from __future__ import annotations

import math

import numpy as np

from newtonmodel.core.arrays import Mask, Product, Vector, dot, some
from newtonmodel.nlp.scaled_problem import Iterate, Step, Trial
from newtonmodel.nlp.unconstrained.problem import UnconstrainedProblem

CLOSE_BY = 0.01  # a variable that stops within this share of a step can't be counted on by the others


class BoxedProblem(UnconstrainedProblem):
    """For a problem without rows. Its `gradient` is the projected one, and `along` the projected path."""

    def point(self, at: Trial) -> Iterate | None:
        scaled = self.scaled
        if not math.isfinite(at.objective) or (derivatives := scaled.differentiate(at)) is None:
            return None
        pressures = np.maximum(scaled.gap_changes(derivatives[0]), 0.0) * (at.gaps <= 0)
        return scaled.with_multipliers(at, *derivatives, at.rows, pressures)

    def held(self, point: Iterate) -> Mask:
        return self.scaled.fixed | (point.dual_residual != point.gradient)

    def is_degenerate(self, point: Iterate, tol: float) -> bool:
        """Whether a bound is met without pressure."""
        return some(np.maximum(point.at.gaps, point.z) <= math.sqrt(tol))

    def slope(self, point: Iterate, step: Step) -> float:
        return dot(point.gradient, step.w * (self._room(point, step.w) > 0))

    def downhill(self, point: Iterate, inverse: Product) -> Vector:
        gradient, is_free = self.gradient(point), ~self.held(point)
        direction = -inverse(gradient) * is_free
        if some(stops := (self._room(point, direction) < CLOSE_BY * abs(direction)) & (gradient * direction < 0)):
            direction = np.where(stops, direction, -inverse(gradient * ~stops) * is_free)
        return direction

    def secant(self, before: Iterate, after: Iterate) -> tuple[Vector, Vector]:
        step = after.at.w - before.at.w
        return step, (after.gradient - before.gradient) * (step != 0)

    def hessian_product(self, point: Iterate) -> Product:
        times, is_free = super().hessian_product(point), ~self.held(point)
        return lambda vector: times(vector * is_free) * is_free

    def _room(self, point: Iterate, direction: Vector) -> Vector:
        return abs(np.where(direction > 0, self.scaled.upper, self.scaled.lower) - point.at.w)
