"""What the tree asks of a relaxation, and how the solver object is run on a part of the problem."""

from __future__ import annotations

import math
from typing import Any, NamedTuple, Protocol

import numpy as np

from newtonmodel.core.arrays import Vector
from newtonmodel.core.copies import updated
from newtonmodel.core.failures import guarded
from newtonmodel.core.monitor import Run, TimeUpError, watch
from newtonmodel.core.problem import Problem
from newtonmodel.core.result import Result, Status
from newtonmodel.integer.discrete import Region
from newtonmodel.solver import Solver


class Relaxed(NamedTuple):
    """Without `x`, the node is infeasible or cut off, or else nothing is known and the value is minus infinity.

    With `x`, that value says that the objective falls without end along a ray on which the problem is linear.
    """

    value: float
    x: Vector | None = None
    reduced_costs: Vector | None = None
    warm: Any = None  # for the solves of its children
    size: int = 0  # of `warm`, in bytes


INFEASIBLE, FAILED = Relaxed(math.inf), Relaxed(-math.inf)


class NodeRelaxation(Protocol):
    choice: str  # for the log and the report
    is_proof: bool  # whether no point of a box is below its value
    is_tight: bool  # whether the solver's verdict on a box counts for as much as the relaxation's own
    free_trials: float  # the work that trials of branches may take beyond their share; if negative, they begin late
    work: float  # spent so far. It is counted and not timed, so that a search can be repeated.

    def solve(self, box: Region, warm: Any, cutoff: float) -> Relaxed:
        """It may stop as soon as the value reaches `cutoff`."""

    def probe(self, box: Region, parent: Relaxed, cutoff: float) -> float:
        """A quick value for a child, which is no more than that of `solve`."""

    def strengthen(self, box: Region, root: Relaxed, cutoff: float) -> Relaxed:
        """Spend more on the root, for the good of all nodes."""

    def learn(self, x: Vector) -> bool:
        """Become exact at this point of the problem. Tell whether anything has changed."""


def solve_within(problem: Problem, box: Region, x: Vector, run: Run) -> Result:
    """A whole solve with its judge, on the search's clock. A time limit and Ctrl-C end the search, so they raise."""
    run.check_time()
    part = updated(problem, lower=box.lower, upper=box.upper, start=problem.functions.complete(box.nearest(x)))
    method = "sqp" if run.method == "penalty" else run.method
    own = Run(method, run.options, counts=run.counts, timings=run.timings, began=run.began)
    result = watch(guarded(Solver().solve(part, own)), own, part)
    if result.report.status is Status.TIME_LIMIT:
        raise TimeUpError
    if result.report.status is Status.INTERRUPTED:
        raise KeyboardInterrupt
    return Result(result.point, updated(result.report, history=()), result.evidence)  # it may be kept for long


def padded(x: Vector, size: int) -> Vector:
    return x if len(x) == size else np.concatenate([x, np.zeros(size - len(x))])
