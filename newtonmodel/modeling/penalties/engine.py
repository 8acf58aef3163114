"""The one door from the penalty workflow to the engine. These solves are silent, and load nothing into a model."""

from __future__ import annotations

from newtonmodel.core.failures import guarded
from newtonmodel.core.monitor import Run, watch
from newtonmodel.core.options import Options
from newtonmodel.core.problem import Problem
from newtonmodel.core.result import Result, Status
from newtonmodel.solver import Solver


def solve_problem(problem: Problem, least_norm: str = "none") -> Result:
    """`least_norm` is the option of that name, and is for an LP."""
    is_lp = problem.functions.is_linear
    run = Run("penalty" if is_lp else "sqp", Options(least_norm=least_norm))
    result = watch(guarded(Solver().solve(problem, run)), run, problem)
    if result.report.status is Status.INTERRUPTED:  # the caller has no use for a best point so far
        raise KeyboardInterrupt
    return result
