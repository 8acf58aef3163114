"""The generalized Newton method (Mangasarian 2004) for f(x) = c'x + |(Ax-b)+|^2 / 2, with a weight on each row.

f has the gradient c + A'(Ax-b)+ but no second derivative where a row is exactly at its limit. Its generalized Hessian
is A'DA, where D is 1 on violated rows, 0 on slack ones and any alpha from 0 to 1 on those at their limit.
"""

from __future__ import annotations

from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from newtonmodel.core.arrays import EPSILON, Vector
from newtonmodel.core.errors import OptionError
from newtonmodel.core.linear_program import LinearProgram, inner
from newtonmodel.core.options import Options
from newtonmodel.core.result import Status
from newtonmodel.lp.penalty.search import PenaltyLine, armijo_length, exact_length
from newtonmodel.lp.systems import NewtonSystem

MOST_IDLE_STEPS = 20  # searched steps in a row that may fail to lower f before the method has stalled
RELATIVE_SHIFT = 1e-12  # the usual delta for data of size 1

Shown = TypeVar("Shown")


@dataclass(frozen=True, eq=False)
class PenaltyPoint:
    x: Vector
    activities: Vector
    excess: Vector
    penalty: float  # the second term of f
    value: float
    length: float  # of the step that led here


@dataclass(frozen=True, eq=False)
class PenaltyResult:
    status: Status
    point: PenaltyPoint
    ray: Vector | None = None  # if the function falls without end


@dataclass(frozen=True, eq=False)
class Penalty:
    """The function cost'x + sum(weights * excess^2) / 2 of a program, and the shift delta of its Hessian."""

    program: LinearProgram
    weights: Vector
    shift: Vector | float
    hurried: bool = False  # move Ax along with x instead of computing it afresh, if the answer is checked afterwards

    def at(self, x: Vector, length: float = 0.0, activities: Vector | None = None) -> PenaltyPoint:
        activities = self.program.activities(x) if activities is None else activities
        excess = self.program.excess(activities)
        penalty = inner(self.weights, excess, excess) / 2
        return PenaltyPoint(x, activities, excess, penalty, float(self.program.cost @ x) + penalty, length)

    def hessian_weights(self, point: PenaltyPoint, alpha: float) -> Vector:
        """The diagonal D. An equality is violated on both sides, so its square has an ordinary second derivative."""
        program = self.program
        diagonal = ((point.excess != 0) | program.equalities).astype(float)
        if alpha:
            diagonal[(point.activities == program.lower) != (point.activities == program.upper)] = alpha
        diagonal *= self.weights
        return diagonal

    def along(self, point: PenaltyPoint, step: Vector) -> PenaltyLine:
        program = self.program
        rates = program.activities(step)
        return PenaltyLine(
            float(program.cost @ step), point.activities, rates, program.lower, program.upper, self.weights
        )

    def round_off(self, point: PenaltyPoint) -> float:
        """The size that the penalty term has from the rounding of x and Ax alone."""
        rows = np.flatnonzero(point.excess[: self.program.rows] != 0)
        errors = EPSILON * (abs(self.program.matrix[rows]) @ abs(point.x))
        return inner(self.weights[rows], errors, errors)


def generalized_newton(
    penalty: Penalty,
    system: NewtonSystem,
    start: Vector,
    options: Options,
    show: Callable[[PenaltyPoint], Shown],
    endless: Callable[[Vector, Vector], bool],
    most_steps: float = np.inf,
) -> Generator[Shown, None, PenaltyResult]:
    """Minimise the penalty function from a start, which the caller has already reported.

    `endless` judges a point and a direction along which the function seems to fall for good.
    """
    search = _choose_search(options)
    point = penalty.at(start)
    factored, decrement, idle, steps = None, np.inf, 0, 0
    while idle < MOST_IDLE_STEPS and (steps := steps + 1) <= most_steps:
        diagonal = penalty.hessian_weights(point, options.alpha or 0.0)
        if factored is None or not np.array_equal(diagonal, factored):
            system.factor(factored := diagonal, penalty.shift)
        step = system.solve(penalty.program.cost, point.excess)[0]
        line = penalty.along(point, step)

        # The Newton decrement is twice the decrease that is left. Unlike the gradient, it has no unit of x in it.
        earlier, decrement = decrement, abs(line.cost_rate + inner(line.rates, diagonal, point.excess))
        settling = decrement > earlier / 2
        if decrement <= options.tol**2 * point.penalty or (settling and decrement <= penalty.round_off(point)):
            return PenaltyResult(Status.OPTIMAL, point)
        if not np.isfinite(decrement):
            break
        if line.looks_endless() and endless(point.x, step):
            return PenaltyResult(Status.UNBOUNDED, point, step)

        length = search(line)
        activities = point.activities + length * line.rates if penalty.hurried else None
        before, point = point, penalty.at(point.x + length * step, length, activities)
        idle = 0 if point.value < before.value or search is _unit_length else idle + 1
        yield show(point)
    return PenaltyResult(Status.ITERATION_LIMIT if steps > most_steps else Status.STALLED, point)


def minimum(
    penalty: Penalty,
    system: NewtonSystem,
    start: Vector,
    options: Options,
    endless: Callable[[Vector, Vector], bool] = lambda x, ray: False,
    most_steps: float = np.inf,
) -> PenaltyResult:
    """The end of `generalized_newton`, for a caller that does not show each step."""
    steps = generalized_newton(penalty, system, start, options, lambda point: None, endless, most_steps)
    try:
        while True:
            next(steps)
    except StopIteration as end:
        return end.value


def submatrix_start(penalty: Penalty, system: NewtonSystem, rows: slice) -> Vector:
    """x = (B'B + delta I)^-1 B'b, where B is some of the rows of A and b their limits."""
    program = penalty.program
    lower, upper = program.lower[rows], program.upper[rows]
    limits = np.where(np.isfinite(upper), upper, lower)
    weights, residuals = np.zeros((2, len(program.lower)))
    weights[rows] = penalty.weights[rows] * np.isfinite(limits)
    residuals[rows] = np.where(np.isfinite(limits), -limits, 0.0)
    system.factor(weights, penalty.shift)
    return system.solve(np.zeros(program.columns), residuals)[0]


def check_options(options: Options) -> None:
    """Refuse the choices that belong to other methods."""
    if options.line_search == "wolfe":
        raise OptionError("The method 'penalty' takes line_search 'exact' or 'armijo', not 'wolfe'.")
    if options.globalization == "trust-region":
        raise OptionError("The method 'penalty' takes globalization 'line-search' or 'none', not 'trust-region'.")


def _choose_search(options: Options) -> Callable[[PenaltyLine], float]:
    if options.globalization == "none":
        return _unit_length
    return armijo_length if options.line_search == "armijo" else exact_length


def _unit_length(line: PenaltyLine) -> float:
    return 1.0
