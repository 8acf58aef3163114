"""The one iteration of every method: find a direction, test for the end, search along it."""

from __future__ import annotations

from collections.abc import Callable, Generator
from dataclasses import dataclass
from enum import Enum
from typing import TypeAlias

from newtonmodel.arrays import Vector
from newtonmodel.engine.form import Form, Iterate
from newtonmodel.monitor import Progress


@dataclass(eq=False, slots=True)
class Step:
    """A direction for w, y and z."""

    w: Vector
    y: Vector
    z: Vector
    shift: float = 0.0  # what was added to the Hessian's diagonal
    hessian: Vector | None = None  # its values, if the method has them


@dataclass(eq=False, slots=True)
class Move:
    """Where a search ended, and how far along the step that is."""

    point: Iterate
    length: float
    note: str = ""


class Reason(Enum):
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


@dataclass(frozen=True, eq=False)
class Ending:
    reason: Reason
    point: Iterate
    step: Step | None = None


Phase: TypeAlias = Generator[Progress, None, Ending]
Stop: TypeAlias = Callable[[Iterate, Step | None], Reason | None]


class Method:
    """A direction and a search. Either gives None when it fails."""

    form: Form
    phase: str
    mu = 0.0  # the barrier parameter, for the log

    def direction(self, point: Iterate) -> Step | None:
        raise NotImplementedError

    def search(self, point: Iterate, step: Step) -> Move | None:
        raise NotImplementedError

    def recover(self, point: Iterate) -> Generator[Progress, None, Iterate | Ending]:
        """What to do when there is no step or no progress along it: find another point, or give up."""
        yield from ()
        return Ending(Reason.STALLED, point)


def iterate(method: Method, point: Iterate, stop: Stop) -> Phase:
    while True:
        step = method.direction(point)
        if reason := stop(point, step):
            return Ending(reason, point, step)
        if step and (move := method.search(point, step)):
            point = move.point
            yield Progress(method.form.unscaled(point), method.phase, method.mu, move.length, step.shift, move.note)
        elif isinstance(recovered := (yield from method.recover(point)), Ending):
            return recovered
        else:
            point = recovered
