"""The two problems that the analysis hands to the engine: finding a feasible point, and fitting multipliers."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from newtonmodel.core.arrays import Mask, Pattern, Sparse, Vector
from newtonmodel.core.monitor import Run, watch
from newtonmodel.core.options import Options
from newtonmodel.core.problem import Functions, Problem
from newtonmodel.core.result import Result
from newtonmodel.solver import Solver


def solve_arrays(problem: Problem, options: Options) -> Result:
    run = Run("sqp", options)
    return watch(Solver().solve(problem, run), run, problem)


def without_objective(problem: Problem) -> Problem:
    return replace(problem, functions=_Rows(problem.functions), has_objective=False)


class _Rows(Functions):
    """The rows of other functions, with an objective of zero."""

    def __init__(self, whole: Functions) -> None:
        self._whole, self.lifted, self.is_nonsmooth = whole, whole.lifted, whole.is_nonsmooth
        self.jacobian_pattern, self.hessian_pattern = whole.jacobian_pattern, whole.hessian_pattern
        self._linear = whole.linear_rows()
        if self._linear.all():  # the objective's curvature would only add fill
            self.hessian_pattern = Pattern(np.zeros(0, np.intp), np.zeros(0, np.intp), whole.hessian_pattern.shape)

    @property
    def _smoothed(self) -> Functions:
        self._whole.smoothing = self.smoothing
        return self._whole

    def values(self, x: Vector) -> tuple[float, Vector]:
        return 0.0, self._smoothed.values(x)[1]

    def first_derivatives(self, x: Vector) -> tuple[Vector, Vector]:
        return np.zeros(len(x)), self._smoothed.first_derivatives(x)[1]

    def hessian(self, x: Vector, objective_weight: float, y: Vector) -> Vector:
        return self._smoothed.hessian(x, 0.0, y) if len(self.hessian_pattern) else np.zeros(0)

    def complete(self, x: Vector) -> Vector:
        return self._smoothed.complete(x)

    def find_undefined(self, x: Vector) -> tuple[Mask, str | None]:
        return self._smoothed.find_undefined(x)

    def linear_rows(self) -> Mask:
        return self._linear

    @property
    def is_linear(self) -> bool:
        return bool(self._linear.all())


class Projection(Functions):
    """The objective |x - target|**2 / 2, and the rows `matrix` @ x."""

    def __init__(self, target: Vector, matrix: Sparse) -> None:
        self._target, places = target, np.arange(len(target))
        self.jacobian_pattern, self._entries = Pattern.of(matrix)
        self.hessian_pattern = Pattern(places, places, (len(target), len(target)))

    def values(self, x: Vector) -> tuple[float, Vector]:
        return float((x - self._target) @ (x - self._target)) / 2, self.jacobian_pattern.times(self._entries, x)

    def first_derivatives(self, x: Vector) -> tuple[Vector, Vector]:
        return x - self._target, self._entries

    def hessian(self, x: Vector, objective_weight: float, y: Vector) -> Vector:
        return np.full(len(x), objective_weight)

    def linear_rows(self) -> Mask:
        return np.ones(self.jacobian_pattern.shape[0], bool)

    @property
    def is_quadratic(self) -> bool:
        return True
