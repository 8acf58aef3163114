"""The best point so far. Each candidate is judged on the original problem, with its integers exactly whole."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from newtonmodel.core.arrays import Vector, every, finite_part, smallest
from newtonmodel.core.copies import updated
from newtonmodel.core.monitor import Run
from newtonmodel.core.problem import Problem
from newtonmodel.core.result import Point, Result, Status
from newtonmodel.integer.discrete import Discrete, Region
from newtonmodel.integer.relaxation import solve_within
from newtonmodel.integer.rows import ROUNDOFF
from newtonmodel.presolve.reduction import Reduction
from newtonmodel.verdicts.judge import Judge

RESOLUTION = 1e-9  # of the objective's terms; no relaxation is more accurate, so no gap can be asked to be smaller
MARGIN = 0.99  # of the gap that is allowed, so that round-off does not report one just above it
REMEMBERED = 10_000_000  # numbers, in the answers that are kept for assignments that may come up again


class UnboundedError(Exception):
    """Carries the judge's verdict on one assignment out of the search, since it settles the whole problem."""

    def __init__(self, result: Result) -> None:
        self.result = result


class Incumbent:
    def __init__(self, problem: Problem, discrete: Discrete, run: Run, announce: Callable[[Point, str], None]) -> None:
        self._problem, self._discrete, self._run, self._announce = problem, discrete, run, announce
        self._box, self._judge = discrete.whole_box(problem.lower, problem.upper), Judge(Reduction(problem), run)
        self._answers: dict[bytes, Result] = {}
        self._endless: Region | None = None
        self.point: Point | None = None
        self.is_stationary = False  # whether the judge has found it optimal for its assignment, with duals
        self.value = self.cutoff = math.inf  # a node whose bound reaches the cutoff is of no interest
        self.noise = 0.0  # objectives that differ by no more are equal
        self.step, self.offset = 0.0, 0.0  # if there is a step, each objective is the offset plus a multiple of it

    def offer(self, x: Vector, source: str) -> bool:
        """Take the point as it is, but for rounding, if it is feasible and better. Tell whether it is."""
        problem, box = self._problem, self._discrete.assignment(x, self._box)
        if not every(box.lower <= box.upper):
            return False
        x = problem.tightened(box.nearest(x))
        objective, rows = problem.functions.values(x)
        if not (objective < self.value - self.noise and self._holds(x, rows) and self._judge.is_feasible(x)):
            return False
        self._accept(updated(problem, lower=box.lower, upper=box.upper).point_at(x), False, source)
        return True

    def complete(self, x: Vector, source: str) -> tuple[Result | None, bool]:
        """Solve for the continuous variables under the assignment that x suggests, and tell whether that was new.

        There is no result if the assignment breaks a bound.
        """
        box = self._discrete.assignment(x, self._box)
        if not every(box.lower <= box.upper):
            return None, False
        columns = self._discrete.columns
        if (key := box.lower[columns].tobytes() + box.upper[columns].tobytes()) in self._answers:
            return self._answers[key], False
        if len(self._answers) * (len(x) + len(self._problem.row_lower) + 1000) > REMEMBERED:
            self._answers.clear()
        result = self._answers[key] = solve_within(self._problem, box, x, self._run)
        status, point = result.report.status, result.point
        if status is Status.UNBOUNDED and math.isfinite(point.objective):  # or the integers sit on a pole
            raise UnboundedError(result)
        if status is not Status.INFEASIBLE and not self._adopt(result, box, source):
            self.offer(point.x, source)
        return result, True

    def polish(self) -> None:
        """Give the point its best continuous values, and the duals with the integers fixed."""
        if self.point and not self.is_stationary:
            box = self._discrete.assignment(self.point.x, self._box)
            self._adopt(solve_within(self._problem, box, self.point.x, self._run), box, "polish")

    def note_ray(self, box: Region) -> None:
        """The relaxation is unbounded in this box, which keeps every set. A feasible point of it settles the problem.

        For a ray of rational data passes through further whole points if it starts at one (Meyer 1974).
        """
        if self._endless is None or not self._is_within(self._endless, box.lower, box.upper):
            self._endless = box
        self._check_unbounded()

    def _check_unbounded(self) -> None:
        if self._endless and self.point and self._is_within(self._endless, self.point.x):
            box, self._endless = self._endless, None
            relaxed = solve_within(self._problem, box, self.point.x, self._run)
            if relaxed.report.status is Status.UNBOUNDED:
                raise UnboundedError(replace(relaxed, point=self.point))

    def _is_within(self, box: Region, *points: Vector) -> bool:
        return all(every((box.nearest(x) == x)[self._discrete.columns]) for x in points)

    def count_in(self, step: float, offset: float) -> None:
        self.step, self.offset = step, offset
        if self.point:
            self._accept(self.point, self.is_stationary, "")

    def rounded_up(self, bound: float) -> float:
        if not self.step or math.isinf(bound):
            return bound
        return max(bound, self.offset + self.step * math.ceil((bound - self.offset - self._slack(bound)) / self.step))

    def _slack(self, value: float) -> float:
        """By how much a relaxation's value may pass a multiple of the step through its errors alone."""
        return 1e-4 * self.step + RESOLUTION * (abs(value) + abs(self.offset))

    def _adopt(self, result: Result, box: Region, source: str) -> bool:
        """A judged optimum also replaces a point that owes its slightly lower objective to the rows' tolerance."""
        point, options = result.point, self._run.options
        if result.report.status is not Status.OPTIMAL:
            return False
        point.x = box.nearest(point.x)
        leeway = 0.0 if self.is_stationary else self.noise * options.acceptable_tol / RESOLUTION
        if not (
            point.objective <= self.value + leeway and self._holds(point.x, self._problem.functions.values(point.x)[1])
        ):
            return False
        self._accept(point, True, source)
        return True

    def _holds(self, x: Vector, rows: Vector) -> bool:
        """The judge allows a miss relative to a row's limit. Here a limit that cancels a big M is no excuse."""
        problem, tolerance = self._problem, self._run.options.constr_viol_tol
        excess, functions = problem.row_excess(rows), problem.functions
        if every(abs(excess) <= tolerance):
            return True
        if not every(abs(excess) <= math.sqrt(tolerance) * (1.0 + abs(rows) + abs(x).max())):
            return False
        jacobian, whole = finite_part(functions.first_derivatives(x)[1]), np.zeros(len(x))
        whole[self._discrete.integers] = x[self._discrete.integers]
        limits, pattern = rows - excess, functions.jacobian_pattern
        sizes = np.minimum(abs(limits), abs(limits - pattern.times(jacobian, whole)))
        return every(
            abs(excess) <= tolerance * np.maximum(1.0, sizes) + ROUNDOFF * pattern.times(abs(jacobian), abs(x))
        )

    def _accept(self, point: Point, is_stationary: bool, source: str) -> None:
        problem, options, value = self._problem, self._run.options, point.objective
        is_better = value < self.value - self.noise
        slopes = abs(finite_part(problem.functions.first_derivatives(point.x)[0]))
        least = smallest(slopes[slopes > 0]) if slopes.any() else 0.0  # the size of an objective whose terms are all 0
        self.noise = RESOLUTION * max(problem.functions.term_sizes(point.x, value)[0], least) + ROUNDOFF * abs(value)
        allowed = max(MARGIN * options.mip_abs_gap, MARGIN * options.mip_rel_gap * abs(value) if value else 0.0)
        allowed = max(allowed, self.noise, self.step - 2 * self._slack(value))
        is_any_point_best = problem.is_objective_constant or not problem.has_objective
        self.point, self.is_stationary, self.value = point, is_stationary, value
        self.cutoff = -math.inf if is_any_point_best else value - allowed
        if is_better:
            self._announce(point, source)
            self._check_unbounded()
