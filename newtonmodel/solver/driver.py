"""The solver object: it presolves a problem, and runs a list of attempts until one has a final verdict."""

from __future__ import annotations

import math
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import replace

from newtonmodel.core.monitor import Attempt, Conclusion, Progress, Run, Steps, Verdict, at_most, shown_as
from newtonmodel.core.problem import Problem
from newtonmodel.core.result import Status, WarmStart
from newtonmodel.lp.conflict import irreducible_conflict
from newtonmodel.lp.program import wants_presolve
from newtonmodel.lp.restart import Restart, can_restart
from newtonmodel.nlp.kkt import SymbolicKKT
from newtonmodel.nlp.unconstrained.trust_region import Residuals
from newtonmodel.presolve.limits import HUGE, passes_huge_limit, with_plain_limits
from newtonmodel.presolve.reduction import Reduction
from newtonmodel.presolve.simplify import presolve
from newtonmodel.solver.attempts import RETRY_STEPS, Attempts
from newtonmodel.solver.checks import UNCONSTRAINED
from newtonmodel.verdicts.judge import Judge, contradiction

_WORTH = {Status.OPTIMAL: 3, Status.ACCEPTABLE: 2, Status.INFEASIBLE: 1}


class Solver:
    """It keeps the reduction, the symbolic factorization and an LP's basis, for the next problem of its functions."""

    def __init__(self, may_presolve: bool = True) -> None:
        self._may_presolve = may_presolve
        self.reduction: Reduction | None = None
        self.symbolic: SymbolicKKT | None = None
        self._restart = Restart()

    def solve(
        self, problem: Problem, run: Run, warm: WarmStart | None = None, residuals: Residuals | None = None
    ) -> Steps:
        """Solve by `run.method`. An optimal verdict has a warm start, for any number of solves under other bounds."""
        given, problem = problem, with_plain_limits(problem)
        if verdict := contradiction(problem, run):
            return verdict
        verdict, _, reduced, scaling = yield from (
            self._solve_lp(problem, run) if can_restart(problem, run) else self._solve(problem, run, warm, residuals)
        )
        if verdict.stopped_by == "Farkas certificate":
            return irreducible_conflict(problem, verdict, run)
        if verdict.status is not Status.OPTIMAL or verdict.point is None:
            return verdict
        if problem is not given and passes_huge_limit(given, problem, verdict.point.x):
            message = f"The solution passes a limit of {HUGE:g} or more, and those count as infinite. Scale the model."
            return Verdict(Status.STALLED, message, verdict.point, "huge limits")
        pattern = self.reduction.problem.functions.jacobian_pattern if scaling and self.reduction else None
        return replace(verdict, warm=WarmStart(verdict.point, reduced, scaling, pattern))

    def _solve(
        self, problem: Problem, run: Run, warm: WarmStart | None = None, residuals: Residuals | None = None
    ) -> Generator[Progress, None, Conclusion]:
        with run.timing("presolve"):
            reduction = presolve(problem, self.reduction) if self._presolves(problem, run) else Reduction(problem)
        if reduction.summary:
            run.say(f"presolve removed {reduction.summary}")
        self.reduction, judge = reduction, Judge(reduction, run)
        # Left to the garbage collector, the closing of a generator would swallow a Ctrl-C that falls within it.
        with closing(iter(Attempts(judge, run, self._symbolic, warm, residuals))) as attempts:
            steps = _best_of(attempts, judge)
            if reduction.problem is not problem:
                steps = shown_as(steps, lambda progress: progress.at(reduction.expand_point(progress.point)))
            return (yield from steps)

    def _solve_lp(self, problem: Problem, run: Run) -> Generator[Progress, None, Conclusion]:
        if verdict := (yield from self._restart.steps(problem, run)):
            return Conclusion(verdict)
        verdict = (conclusion := (yield from self._solve(problem, run))).verdict
        if verdict.status is Status.OPTIMAL and verdict.point:
            self._restart.remember(problem, verdict.point, run.counts.factorizations)
        return conclusion

    def _presolves(self, problem: Problem, run: Run) -> bool:
        if not (self._may_presolve and run.options.presolve) or run.method in UNCONSTRAINED:
            return False
        return wants_presolve(problem, run) and (run.options.globalization != "none" or run.method == "penalty")

    def _symbolic(self, problem: Problem, kind: str) -> SymbolicKKT:
        if self.symbolic is None or not self.symbolic.serves(problem.functions, kind):
            self.symbolic = SymbolicKKT(problem.functions, kind)
        return self.symbolic


def _best_of(attempts: Iterator[Attempt], judge: Judge) -> Generator[Progress, None, Conclusion]:
    best = None
    for attempt in attempts:
        has_verdict = best is not None and best.verdict.status in _WORTH and not _is_refuted(best, judge)
        if (outcome := (yield from at_most(RETRY_STEPS, attempt) if has_verdict else attempt)) is None:
            continue
        is_solved = best is not None and best.verdict.status is Status.ACCEPTABLE
        if outcome.is_final and (outcome.verdict.status is Status.OPTIMAL or not is_solved):
            return outcome
        if best is None or _worth(outcome) > _worth(best) or _is_refuted(best, judge):
            best = outcome
    if best and best.point and _is_refuted(best, judge):
        return Conclusion(judge.undecided("no progress", best.point))
    return best or Conclusion(judge.undefined())


def _worth(outcome: Conclusion) -> tuple[int, float]:
    """In falling order: an optimum, an acceptable point, a local conflict, a stall."""
    worth, point = _WORTH.get(outcome.verdict.status, 0), outcome.point
    return worth, -math.inf if point is None else -point.objective if worth > 1 else -point.violation


def _is_refuted(outcome: Conclusion, judge: Judge) -> bool:
    return outcome.verdict.status is Status.INFEASIBLE and judge.has_feasible_point()
