"""The line search methods. They differ in the matrix that turns the gradient into a direction."""

from __future__ import annotations

import math

from newtonmodel.core.arrays import dot, norm, norm_inf
from newtonmodel.linalg.secants import new_inverse
from newtonmodel.nlp.loop import Method, Move
from newtonmodel.nlp.scaled_problem import Iterate, Step
from newtonmodel.nlp.unconstrained.line_search import Search, fixed
from newtonmodel.nlp.unconstrained.problem import UnconstrainedProblem
from newtonmodel.nlp.unconstrained.second_order import SecondOrder

LEAST_COSINE = 1e-10  # between a step and the gradient's change; below it the curvature is not surely positive
REGROWTH = 2.0  # a gradient step first tries this multiple of the last length, so that lengths can grow again


class LineSearchMethod(Method):
    def __init__(self, unconstrained: UnconstrainedProblem, search: Search) -> None:
        self.unconstrained, self.scaled, self._search = unconstrained, unconstrained.scaled, search

    def search(self, point: Iterate, step: Step) -> Move | None:
        return self._search(self.unconstrained, point, step, 1.0)


class Newton(LineSearchMethod):
    """d = -(H + tau I)^-1 g. With fixed steps it is the pure method, and tau stays zero."""

    phase = "newton"

    def __init__(self, unconstrained: UnconstrainedProblem, search: Search, second_order: SecondOrder) -> None:
        super().__init__(unconstrained, search)
        self._second_order = second_order

    def direction(self, point: Iterate) -> Step | None:
        return self._second_order.step(point, modified=self._search is not fixed)


class Gradient(LineSearchMethod):
    """d = -g, or -g / L if the gradient's Lipschitz constant is given."""

    phase = "gradient"

    def __init__(self, unconstrained: UnconstrainedProblem, search: Search, lipschitz: float | None) -> None:
        super().__init__(unconstrained, search)
        self._lipschitz, self._length = lipschitz, math.nan

    def direction(self, point: Iterate) -> Step | None:
        direction, scaling = -self.unconstrained.gradient(point), self.scaled.scaling
        if self._lipschitz:  # which is in the model's own units
            direction *= scaling.variables[: len(direction)] ** 2 / (scaling.objective * self._lipschitz)
        return self.unconstrained.step(direction)

    def search(self, point: Iterate, step: Step) -> Move | None:
        if self._lipschitz:
            return super().search(point, step)
        first = _cautious(step) if math.isnan(self._length) else REGROWTH * self._length
        if move := self._search(self.unconstrained, point, step, first):
            self._length = move.length
        return move


class QuasiNewton(LineSearchMethod):
    """d = -H g, where H learns the inverse Hessian from the steps, by the formula "bfgs" or "dfp"."""

    def __init__(self, unconstrained: UnconstrainedProblem, search: Search, formula: str) -> None:
        super().__init__(unconstrained, search)
        self.phase = formula
        self._restart()

    def direction(self, point: Iterate) -> Step:
        return self.unconstrained.step(self.unconstrained.downhill(point, self._inverse.times))

    def search(self, point: Iterate, step: Step) -> Move | None:
        move = self._search(self.unconstrained, point, step, self._length if self._has_learnt else _cautious(step))
        if move is None and self._has_learnt:
            self._restart()
            return self.search(point, self.direction(point))
        if move:
            self._learn(point, move)
        return move

    def _restart(self) -> None:
        self._inverse, self._has_learnt, self._length = new_inverse(self.phase, self.unconstrained.size), False, 1.0

    def _learn(self, point: Iterate, move: Move) -> None:
        step, change = self.unconstrained.secant(point, move.point)
        if dot(step, change) > LEAST_COSINE * norm(step) * norm(change):
            self._inverse.learn(step, change)
            self._length = 1.0
        elif self._search is not fixed:
            self._length = REGROWTH * move.length  # f does not curve upwards, so the step was too short
        self._has_learnt = True


def _cautious(step: Step) -> float:
    """A bare gradient has no natural length. Start with one that changes no variable by more than 1."""
    return 1 / max(1.0, norm_inf(step.w))
