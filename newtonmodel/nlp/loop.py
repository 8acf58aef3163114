"""The iteration of the nonlinear methods: find a direction, test for the end, search along it."""

from __future__ import annotations

from collections.abc import Callable, Generator
from dataclasses import dataclass
from enum import Enum
from typing import TypeAlias

from newtonmodel.core.monitor import Progress, Verdict
from newtonmodel.core.result import Scaling, Status
from newtonmodel.nlp.kkt import KKTSolver
from newtonmodel.nlp.scaled_problem import Iterate, ScaledProblem, Step
from newtonmodel.verdicts.judge import Judge
from newtonmodel.verdicts.stationarity import Stationarity


@dataclass(eq=False, slots=True)
class Move:
    """Where a search ended, and how far along the step that is."""

    point: Iterate
    length: float
    note: str = ""


class StopReason(Enum):
    """Why a loop ended. What the point is worth is for the caller to say."""

    CONVERGED = "optimality conditions"
    ACCEPTABLE = "acceptable_tol"
    SADDLE = "second-order conditions"
    NEARLY = "close enough to guess the active set"
    SMALL_STEP = "step_tol"
    SMALL_CHANGE = "objective_tol"
    DIVERGED = "diverging_iterates_tol"
    STALLED = "no progress"
    INFEASIBLE = "least violation"
    RESTORED = "feasible enough"
    ASTRAY = "far from the rows"
    MOVED = "moved far"
    SUBPROBLEM = "subproblem solved"


@dataclass(frozen=True, eq=False)
class Ending:
    """Where and why a run of the loop stopped, and what the judge has made of that so far."""

    reason: StopReason
    point: Iterate
    step: Step | None = None
    conditions: Stationarity | None = None  # the first-order conditions, if the judge found them met
    claim: Verdict | None = None
    kkt: KKTSolver | None = None  # of the run, with the matrix behind `step`
    mu: float = 0.0
    scaling: Scaling | None = None  # a new one, if the point has moved


Phase: TypeAlias = Generator[Progress, None, Ending]
SOLVED = (StopReason.CONVERGED, StopReason.ACCEPTABLE)
BY_OPTION = (StopReason.SMALL_STEP, StopReason.SMALL_CHANGE)
Stop: TypeAlias = Callable[[Iterate, Step | None], StopReason | None]


class Method:
    """A direction and a search. Either gives None when it fails."""

    scaled: ScaledProblem
    phase: str
    mu = 0.0  # the barrier parameter, for the log

    def direction(self, point: Iterate) -> Step | None:
        raise NotImplementedError

    def search(self, point: Iterate, step: Step) -> Move | None:
        raise NotImplementedError

    def recover(self, point: Iterate) -> Generator[Progress, None, Iterate | Ending]:
        """What to do when there is no step or no progress along it: find another point, or give up."""
        yield from ()
        return Ending(StopReason.STALLED, point)


def iterate(method: Method, point: Iterate, stop: Stop) -> Phase:
    while True:
        step = method.direction(point)
        if reason := stop(point, step):
            return Ending(reason, point, step)
        if step and (move := method.search(point, step)):
            point = move.point
            yield Progress(method.scaled.unscaled(point), method.phase, method.mu, move.length, step.shift, move.note)
        elif isinstance(recovered := (yield from method.recover(point)), Ending):
            return recovered
        else:
            point = recovered


def verdict_on(ending: Ending, scaled: ScaledProblem, judge: Judge, advice: str = "") -> Verdict:
    """What the judge has accepted of a method's last ending, or else why there is no verdict."""
    verdict, reason = ending.claim, ending.reason
    if reason is StopReason.DIVERGED or (reason is StopReason.STALLED and not verdict):
        verdict = judge.unbounded(verdict)
    if verdict:
        return verdict
    point = scaled.unscaled(ending.point)
    if reason is StopReason.SADDLE:
        message = "Whole Newton steps reached a saddle or a maximum, not a minimum. Use globalization='auto'."
        return Verdict(Status.STALLED, message, judge.reduction.expand_point(point), reason.value)
    if scaled.run.options.globalization == "none" and not advice:
        advice = "Whole Newton steps need a regular KKT matrix and a close start; use globalization='auto'."
    return judge.undecided((reason if reason in BY_OPTION else StopReason.STALLED).value, point, advice)
