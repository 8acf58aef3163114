"""Many quick solves of one problem under other bounds, with no presolve, no second attempt and no verdict."""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

from newtonmodel.core.arrays import Vector
from newtonmodel.core.copies import updated
from newtonmodel.core.monitor import Run
from newtonmodel.core.problem import Problem
from newtonmodel.core.result import Point
from newtonmodel.core.start import defined_point
from newtonmodel.nlp.first_iterate import first_iterate, warm_iterate
from newtonmodel.nlp.kkt import SymbolicKKT
from newtonmodel.nlp.loop import SOLVED, StopReason
from newtonmodel.nlp.scaled_problem import ScaledProblem
from newtonmodel.nlp.scaling import scaled_start, scaling_at
from newtonmodel.nlp.sqp.descent import barrier_descent
from newtonmodel.presolve.reduction import Reduction
from newtonmodel.verdicts.judge import Judge

TOL = 1e-6  # enough to compare objectives at a gap of 1e-4, and two steps short of the default
WARM_MU = 1e-3  # a changed bound cuts the old answer off, so the steps need more room than in a re-solve
MOST_STEPS = 150


class Rough(NamedTuple):
    """Without a point, it has either reached a minimum of the violation above zero or failed."""

    point: Point | None = None
    is_conflict: bool = False
    steps: int = 0


class Bare:
    """The scaling and the symbolic factorization are made once. Fixed variables stay in the pattern."""

    def __init__(self, problem: Problem, run: Run) -> None:
        self._run = updated(run, options=updated(run.options, tol=max(TOL, run.options.tol), active_set_finish=False))
        self._symbolic = SymbolicKKT(problem.functions, run.options.linear_solver)
        self._scaling = start[1] if (start := scaled_start(problem, run)) else None

    def rescale(self, problem: Problem, x: Vector) -> None:
        """For the sizes at a solution, which may be far from those at the start."""
        self._scaling = scaling_at(problem, x, self._run, self._scaling)

    def solve(self, problem: Problem, guess: Point | None = None) -> Rough:
        """From the answer to a similar problem, or else from this one's own start."""
        if (scaling := self._scaling) is None:
            return Rough()
        problem, options = updated(problem, units=1 / scaling.variables), self._run.options
        kkt = self._symbolic.kkt(scaled := ScaledProblem(problem, scaling, self._run))
        mu = WARM_MU if guess else options.mu_init
        start = warm_iterate(scaled, *scaled.scaled(guess), mu) if guess else None
        if start is None and (x := defined_point(problem, problem.start, options.bound_push)) is not None:
            start = first_iterate(kkt, x, options.bound_push)
        if start is None:
            return Rough()
        steps, count = barrier_descent(kkt, Judge(Reduction(problem), self._run), start, mu, is_judged=False), 0
        with suppress(ArithmeticError, ValueError):  # as in `guarded`
            try:
                while count <= min(MOST_STEPS, options.max_iter):
                    next(steps)
                    count += 1
            except StopIteration as end:
                reason, last = end.value.reason, end.value.point
                return Rough(
                    scaled.unscaled(last) if reason in SOLVED else None, reason is StopReason.INFEASIBLE, count
                )
        return Rough(steps=count)
