"""The solver with Pyomo's classic interface."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np
from pyomo.common.collections import Bunch
from pyomo.opt import SolverResults, SolverStatus, TerminationCondition

from newtonmodel.errors import OptionError
from newtonmodel.modeling.loading import Answer
from newtonmodel.modeling.methods import METHODS
from newtonmodel.modeling.resolving import solve_block
from newtonmodel.monitor import Run, watch
from newtonmodel.options import Options, suggest
from newtonmodel.result import Point, Status


class NewtonSolver:
    def __init__(self, method: str = "sqp", **options: Any) -> None:
        if method not in METHODS:
            raise OptionError(f"Unknown method {method!r}. {suggest(method, METHODS)}")
        self.method, self.options = method, Bunch(**options)

    def solve(self, model, tee=False, options=None, timelimit=None, load_solutions=True, **kw):
        run = Run(self.method, Options.read({**self.options, **(options or {}), **({"max_wall_time": timelimit} if timelimit else {})}), [sys.stdout] if tee else [])
        result = solved = solve_block(self, model, run)
        results = SolverResults()
        results.solver.termination_condition = TerminationCondition(result.report.status.value)
        results.solver.status = SolverStatus.ok if result.report.status is Status.OPTIMAL else SolverStatus.warning
        results.solver.message = result.report.message
        results.__dict__["report"] = result.report
        solved.answer.load(solved.translation.components.suffixes)
        return results


def NewtonSolverFactory(method: str = "sqp", **options: Any) -> NewtonSolver:
    return NewtonSolver(method, **options)
