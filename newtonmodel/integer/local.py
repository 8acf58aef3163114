"""The nonlinear relaxation of a model that is not proved convex. Its minima are local, so its values prove nothing.

To find a node infeasible costs Newton's method as much as several solves. So two cheap proofs are tried first: an LP of
the linear rows, and the ranges of the others.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import product

import numpy as np

from newtonmodel.core.arrays import ONE, Vector, every, places, some
from newtonmodel.core.copies import updated
from newtonmodel.core.monitor import Run
from newtonmodel.core.problem import Problem
from newtonmodel.core.result import Point, Status
from newtonmodel.integer.discrete import Discrete, Region
from newtonmodel.integer.relaxation import FAILED, INFEASIBLE, Relaxed, solve_within
from newtonmodel.integer.rows import ROUNDOFF, LinearRows
from newtonmodel.lp.simplex.method import Simplex, SimplexOutcome
from newtonmodel.solver.bare import Bare

FEW_POINTS = 100  # to evaluate so many costs no more than one relaxation, and settles all nodes below it
CREDIT = 10  # a test that has closed no node in so many tries is made only every so often


class Local:
    choice = "nonlinear branch and bound, which is local, because the model is not proved convex"
    is_proof, is_tight, free_trials = False, True, -100.0  # a trial costs a whole node, which no small tree repays

    def __init__(
        self,
        problem: Problem,
        discrete: Discrete,
        rows: LinearRows,
        box: Region,
        ranges: Callable[[Region], Region],
        run: Run,
    ) -> None:
        """`rows` are the linear ones. `ranges` gives those of the objective and all rows."""
        self._problem, self._rows, self._ranges, self._run = problem, rows, ranges, run
        self._columns, self._is_integer = discrete.columns, discrete.marks(len(problem.start))
        self._is_linear, self.work = problem.functions.linear_rows(), 0.0
        self._box, self._bare = box, Bare(self._within(box) or problem, run)
        self._lp = Simplex(np.zeros(len(box.lower)), *rows, *box) if len(rows.lower) > 1 else None
        self._tests = {self._by_linear_rows: 0, self._by_ranges: 0}  # with the nodes since each has closed one

    def solve(self, box: Region, warm: Point | None, cutoff: float) -> Relaxed:
        self.work += 1
        for test, idle in self._tests.items():
            self._tests[test] += 1
            if (idle < CREDIT or idle % CREDIT == 0) and (value := test(box)) >= cutoff:
                self._tests[test] = 0
                return Relaxed(value)
        if (relaxed := self._by_enumeration(box)) is not None:
            return relaxed
        if (problem := self._within(box)) is None:
            return INFEASIBLE
        if warm:
            duals = np.where(np.isinf(problem.row_lower) & np.isinf(problem.row_upper), 0.0, warm.duals)
            problem, warm = updated(problem, start=box.nearest(warm.x)), Point(warm.x, duals, warm.reduced_costs, 0.0)
        point, is_conflict, steps = self._bare.solve(problem, warm)
        self.work += steps
        is_root = warm is None and all(every((a == b)[self._columns]) for a, b in zip(box, self._box, strict=True))
        if point is None:
            return INFEASIBLE if is_conflict and not is_root else self._by_solver(problem, box, cutoff, is_root)
        return self._relaxed(problem, point, is_root)

    def probe(self, box: Region, parent: Relaxed, cutoff: float) -> float:
        return self.solve(box, parent.warm, cutoff).value

    def strengthen(self, box: Region, root: Relaxed, cutoff: float) -> Relaxed:
        return root

    def learn(self, x: Vector) -> bool:
        return False

    def _by_solver(self, problem: Problem, box: Region, cutoff: float, is_root: bool) -> Relaxed:
        """Presolve and the further attempts mend most failures. A conflict at the root is worth their opinion too."""
        if (value := self._by_ranges(box)) >= cutoff:
            return Relaxed(value)
        result = solve_within(self._problem, Region(problem.lower, problem.upper), problem.start, self._run)
        self.work += result.report.iterations
        if result.report.status in (Status.OPTIMAL, Status.ACCEPTABLE):
            return self._relaxed(problem, result.point, is_root)
        return INFEASIBLE if result.report.status is Status.INFEASIBLE else FAILED

    def _relaxed(self, problem: Problem, point: Point, is_root: bool) -> Relaxed:
        if is_root:
            self._bare.rescale(problem, point.x)
        return Relaxed(point.objective, point.x, None, point, 2 * point.x.nbytes + point.duals.nbytes)

    def _by_enumeration(self, box: Region) -> Relaxed | None:
        """The best point of a box in which only integers are left to choose, if it has few."""
        problem, own = self._problem, slice(self._problem.own_variables)
        columns = places(box.lower[own] < box.upper[own])
        if not every(self._is_integer[columns]) or np.prod((box.upper - box.lower + 1)[columns]) > FEW_POINTS:
            return None
        best, x, tolerance = INFEASIBLE, box.nearest(problem.start), self._run.options.constr_viol_tol
        for values in product(*(np.arange(box.lower[j], box.upper[j] + 1) for j in columns)):
            x[columns] = values
            value, rows = problem.functions.values(point := problem.tightened(x))
            if -np.inf < value < best.value and every(
                abs(problem.row_excess(rows)) - tolerance * np.maximum(ONE, abs(rows)) <= 0
            ):
                best = Relaxed(value, point.copy())
        return best

    def _by_linear_rows(self, box: Region) -> float:
        if self._lp is None:
            return -np.inf
        self._lp.set_bounds(*box)
        deadline = self._run.began + self._run.options.max_wall_time
        return np.inf if self._lp.solve(deadline=deadline) is SimplexOutcome.INFEASIBLE else -np.inf

    def _by_ranges(self, box: Region) -> float:
        """A lower bound on the objective."""
        problem, (low, high) = self._problem, self._ranges(box)
        lower, upper = problem.row_lower[: len(low) - 1], problem.row_upper[: len(low) - 1]
        tolerance = self._run.options.acceptable_tol
        is_above = low[1:] - upper > tolerance * np.maximum(ONE, abs(upper))
        return np.inf if some(is_above | (lower - high[1:] > tolerance * np.maximum(ONE, abs(lower)))) else low.item(0)

    def _within(self, box: Region) -> Problem | None:
        """A barrier needs an interior, so the rows that the box decides lose their limits. None if one is broken."""
        problem, rows, pattern = self._problem, self._rows, self._problem.functions.jacobian_pattern
        own, (lower, upper) = slice(problem.own_variables), Region(problem.lower, problem.upper).copy()
        lower[own], upper[own] = box.lower[own], box.upper[own]
        start = Region(lower, upper).nearest(problem.start)
        is_idle = np.bincount(pattern.rows, (lower < upper)[pattern.columns], pattern.shape[0]) == 0
        if some(is_curved := is_idle & ~self._is_linear):
            values = problem.functions.values(start)[1]
            allowed = self._run.options.constr_viol_tol * np.maximum(ONE, abs(values))
            if some(is_curved & ~(abs(problem.row_excess(values)) - allowed <= 0)):
                return None
        least, most = map(rows.sums, rows.terms(Region(lower, upper)))
        is_idle[self._is_linear] |= (least >= rows.lower - ROUNDOFF * abs(rows.lower)) & (
            most <= rows.upper + ROUNDOFF * abs(rows.upper)
        )
        limits = np.where(is_idle, -np.inf, problem.row_lower), np.where(is_idle, np.inf, problem.row_upper)
        return updated(problem, lower=lower, upper=upper, row_lower=limits[0], row_upper=limits[1], start=start)
