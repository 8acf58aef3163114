"""The work that is the same wherever it runs: set some components, solve, note the answer, for each row of a chunk."""

from __future__ import annotations

import math
from collections.abc import Generator
from dataclasses import dataclass
from typing import Any

import numpy as np

from newtonmodel.core.arrays import Vector
from newtonmodel.core.errors import OptionError
from newtonmodel.core.interrupts import completely
from newtonmodel.core.monitor import Run
from newtonmodel.core.options import Options
from newtonmodel.core.result import Point, Status
from newtonmodel.interfaces.batch.cases import write
from newtonmodel.interfaces.pyomo.solver import NewtonSolver
from newtonmodel.modeling.data import variable_values
from newtonmodel.modeling.resolving import solve_block


@dataclass(frozen=True, eq=False)
class CaseResult:
    """What one solve sends back."""

    status: Status
    message: str
    objective: float = math.nan
    iterations: int = 0
    values: Vector | None = None  # of the job's recorded variables
    point: Point | None = None  # with its multipliers, if the job asks
    error: Exception | None = None  # what was raised instead of a status

    @staticmethod
    def failed(error: Exception) -> CaseResult:
        return CaseResult(Status.UNDEFINED, f"{type(error).__name__}: {error}", error=error.with_traceback(None))


class _SolveKey:
    """The key under which the model keeps what one solve leaves for the next. That goes when the key goes."""


@dataclass(frozen=True, eq=False)
class Job:
    model: Any  # the whole, which must travel with the block, since a block refers to its parent only weakly
    block: Any
    method: str
    options: Options
    targets: list[Any]  # the component that each column of a chunk sets
    recorded: list[Any]
    keep_points: bool = False

    def solve(self, chunk: Vector) -> Generator[CaseResult, None, None]:
        """Each case starts from the last optimum before it, and the first one from the model's own values.

        Nothing passes from chunk to chunk. So a chunk has the same answers whoever solves it, and after whatever else.
        """
        memory, originals = _SolveKey(), _Originals()
        try:
            originals.note(self.targets)
            for case in chunk.tolist():
                try:
                    attempt = self._attempt(case, memory, originals)
                except Exception as error:  # such as a value outside a Param's domain; the other cases must go on
                    attempt = CaseResult.failed(error)
                yield attempt
            originals.restore()  # so that an interrupt even at this moment finds the one below still to come
        finally:
            completely(originals.restore)

    def _attempt(self, case: list[float], memory: _SolveKey, originals: _Originals) -> CaseResult:
        for target, value in zip(self.targets, case, strict=True):
            write(target, value)
        solved = solve_block(memory, self.block, Run(self.method, self.options))
        answer, report = solved.answer, solved.report
        if report.stopped_by == "Ctrl-C":  # which is meant for all the cases
            raise KeyboardInterrupt
        moved = [variable for variable, _ in answer.values()]
        originals.note(moved)
        before = [variable.value for variable in moved]
        for variable, value in answer.values():
            variable.set_value(value, skip_validation=True)
        values = variable_values(self.recorded)
        if report.status is not Status.OPTIMAL:  # its point would be a bad start for the next case
            for variable, earlier in zip(moved, before, strict=True):
                variable.set_value(earlier, skip_validation=True)
        point = answer.point if self.keep_points else None
        return CaseResult(report.status, report.message, float(report.objective), report.iterations, values, point)


class _Originals:
    """The value that each component had before it was first changed."""

    def __init__(self) -> None:
        self.values: dict[int, tuple[Any, Any]] = {}

    def note(self, components: list[Any]) -> None:
        for component in components:
            if id(component) not in self.values:
                self.values[id(component)] = component, component(exception=False)

    def restore(self) -> None:
        for component, value in self.values.values():
            write(component, value)
        self.values = {}


def method_and_options(solver: NewtonSolver | str) -> tuple[str, Options]:
    if not isinstance(solver, NewtonSolver | str):
        raise OptionError(f"solver must be a method's name or come from NewtonSolverFactory, not {solver!r}.")
    solver = NewtonSolver(solver) if isinstance(solver, str) else solver
    settings = solver._settings()
    solver._warn(settings.ignored)
    return solver.method, settings.options


def chunked(matrix: Vector, size: int | None) -> list[Vector]:
    """Split the cases by their number alone, so that no answer depends on the number of workers.

    Each chunk pays for one cold solve, and workers idle for up to one chunk at the end. A square root balances the two.
    """
    if size is None:
        size = max(1, math.ceil(math.sqrt(len(matrix))))
    elif isinstance(size, bool) or not isinstance(size, int | np.integer) or size < 1:
        raise ValueError(f"chunk_size must be a whole number, 1 or more, not {size!r}.")
    return [matrix[first : first + size] for first in range(0, len(matrix), size)]
