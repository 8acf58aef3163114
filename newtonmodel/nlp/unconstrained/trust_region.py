"""Trust region methods: minimise a quadratic model within a radius, and let the model's success set the radius."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.linalg import norm

from newtonmodel.core.arrays import EPSILON, Product, Vector, all_finite, relative_size
from newtonmodel.linalg.trust_subproblem import Spectral, forcing, truncated_cg
from newtonmodel.nlp.loop import Method, Move
from newtonmodel.nlp.scaled_problem import Iterate, Step
from newtonmodel.nlp.unconstrained.line_search import is_noise
from newtonmodel.nlp.unconstrained.problem import UnconstrainedProblem

EXACT_SIZE = 200  # up to this size all eigenvalues cost a few milliseconds
# Of the actual decrease to the predicted one, after Nocedal and Wright (2006), algorithm 4.1.
ACCEPTED, POOR, GOOD = 1e-4, 0.25, 0.75
SHRINKAGE, GROWTH = 0.25, 2.0  # of the radius, from the same algorithm
LONGEST_LEAP = 10.0  # the first region lets no variable move by more than so many times its size
SMALL_RESIDUAL = 0.2  # while f falls by this share a step, Gauss-Newton is at its best (Fletcher and Xu 1987)

# For f = |r(x)|² + constant: the Jacobian of r at x, as a dense matrix in the model's own units.
Residuals: TypeAlias = Callable[[Vector], Vector]


@dataclass(frozen=True)
class QuadraticModel:
    """g'd + d'Hd / 2, with the solver of its subproblem."""

    gradient: Vector
    times: Product
    solve: Callable[[float], tuple[Vector, float]]

    def decrease(self, step: Vector) -> float:
        return -float(step @ (self.gradient + self.times(step) / 2))


class TrustRegion(Method):
    """Newton's model. The region is the ball |units * d| <= radius."""

    phase = "trust"

    def __init__(self, unconstrained: UnconstrainedProblem) -> None:
        self.unconstrained, self.scaled = unconstrained, unconstrained.scaled
        self.units, self.radius = np.ones(unconstrained.size), math.nan

    def direction(self, point: Iterate) -> Step | None:
        self._model = self.model(point)
        if math.isnan(self.radius):
            self.radius = float(norm(self.units * point.at.w[: self.unconstrained.size])) or 1.0
        return self._step()

    def search(self, point: Iterate, step: Step | None) -> Move | None:
        while step and relative_size(step.w, point.at.w) > EPSILON**2:
            change = step.w[: self.unconstrained.size]
            reached, decrease = self._try(point, step)
            predicted, length = self._model.decrease(change), float(norm(self.units * change))
            ratio = decrease / predicted if predicted > 0 else -math.inf
            if not ratio >= POOR:
                self.radius = SHRINKAGE * length
            elif ratio > GOOD:
                self.radius = max(self.radius, GROWTH * length)
            if reached and ratio > ACCEPTED:
                return Move(reached, 1.0, f"radius {self.radius:.1e}")
            step = self._step() if self.radius > 0 else None
        return None

    def model(self, point: Iterate) -> QuadraticModel:
        if self.unconstrained.size <= EXACT_SIZE:
            return self.dense_model(point, self.unconstrained.dense_hessian(point))
        gradient, times = self.unconstrained.gradient(point), self.unconstrained.hessian_product(point)
        return QuadraticModel(gradient, times, lambda radius: truncated_cg(gradient, times, radius, forcing(gradient)))

    def dense_model(self, point: Iterate, hessian: Vector) -> QuadraticModel:
        gradient, scaled = self.unconstrained.gradient(point), hessian / self.units / self.units[:, None]
        self.scaled.run.counts.factorizations += 1
        with self.scaled.run.timing("linear algebra"):
            spectral = Spectral(gradient / self.units, np.where(np.isfinite(scaled), scaled, 0.0))
        return QuadraticModel(gradient, lambda vector: hessian @ vector, spectral.solve)

    def _step(self) -> Step | None:
        scaled, shift = self._model.solve(self.radius)
        return self.unconstrained.step(scaled / self.units, shift) if all_finite(scaled) else None

    def _try(self, point: Iterate, step: Step) -> tuple[Iterate | None, float]:
        """The end of the step, unless it is worse or undefined, and the decrease of f."""
        unconstrained = self.unconstrained
        trial = unconstrained.along(point, step)
        noisy, decrease = is_noise(point.at, trial), point.at.objective - trial.objective
        if not (noisy or decrease > 0) or (trial.w == point.at.w).all() or not (reached := unconstrained.point(trial)):
            return None, -math.inf
        return reached, -(
            unconstrained.slope(point, step) + unconstrained.slope(reached, step)
        ) / 2 if noisy else decrease


class LeastSquares(TrustRegion):
    """Levenberg-Marquardt steps (Moré 1978) for a sum of squares, and Newton's where they would be slow.

    The Gauss-Newton matrix 2 J'J leaves out the residuals' curvature. That makes it convex, and a better guide from
    afar, but it converges only linearly unless the residuals vanish. So once f and its gradient fall slowly, the
    model that would have predicted the last step better takes the next one (Dennis, Gay and Welsch 1981).
    """

    def __init__(self, unconstrained: UnconstrainedProblem, residuals: Residuals) -> None:
        super().__init__(unconstrained)
        self._residuals = residuals
        self._last: tuple[Iterate, Vector] | None = None  # a point, and its Gauss-Newton matrix

    def model(self, point: Iterate) -> QuadraticModel:
        scaling = self.scaled.scaling
        jacobian = np.nan_to_num(self._residuals(point.at.x)) / scaling.variables
        gauss_newton = 2 * scaling.objective * jacobian.T @ jacobian
        # Measuring each variable by its effect on the residuals makes the method independent of its units.
        effects = np.sqrt(gauss_newton.diagonal())
        if self._last is None:
            # But one with little effect so far must not leap to where it has none, as a rate in exp(-rate * t) can.
            reach = norm(effects * point.at.w) or 1.0
            self.units = reach / (LONGEST_LEAP * np.maximum(1.0, np.abs(point.at.w)))
        self.units = np.maximum(self.units, effects)
        exact = self._newton_is_better(point)
        self._last, self.phase = (point, gauss_newton), "trust" if exact else "marquardt"
        return self.dense_model(point, self.unconstrained.dense_hessian(point) if exact else gauss_newton)

    def _newton_is_better(self, point: Iterate) -> bool:
        if self._last is None:
            return False
        before, gauss_newton = self._last
        if before.at.objective - point.at.objective >= SMALL_RESIDUAL * abs(before.at.objective):
            return False
        is_fast = norm(point.gradient / self.units) <= SMALL_RESIDUAL * norm(before.gradient / self.units)
        if is_fast and self.phase == "marquardt":  # then the Hessian is not worth its cost
            return False
        step, change = point.at.w - before.at.w, point.gradient - before.gradient
        misses = [
            (matrix @ step - change) / self.units for matrix in (self.unconstrained.dense_hessian(before), gauss_newton)
        ]
        return bool(norm(misses[0]) < norm(misses[1]))
