"""One solve of one block, which uses again whatever the same solver learnt from it before."""

from __future__ import annotations

import weakref
from dataclasses import dataclass
from typing import Any

import numpy as np

from newtonmodel.core.arrays import Vector, keep_scratch_memory
from newtonmodel.core.collector import collector_paused
from newtonmodel.core.failures import guarded
from newtonmodel.core.monitor import Run, Steps, Verdict, watch
from newtonmodel.core.result import Certificate, Report, Status, WarmStart
from newtonmodel.integer.search import search
from newtonmodel.integer.separation import Expressions
from newtonmodel.modeling.callback import observer
from newtonmodel.modeling.loading import Answer
from newtonmodel.modeling.methods import METHODS
from newtonmodel.modeling.suffixes import read_warm_start
from newtonmodel.modeling.translation import Form, Translation, translate
from newtonmodel.solver import CONSTRAINED, UNCONSTRAINED, Solver

_ATTRIBUTE = "_newtonmodel_solves"


@dataclass(frozen=True, eq=False)
class Solved:
    translation: Translation
    answer: Answer
    report: Report
    engine: Solver
    warm: WarmStart | None


class _Solves(weakref.WeakKeyDictionary[Any, Solved]):
    """The latest solve of a block by each solver.

    It refers to the block's components, and their rules often refer to the block. So it is kept on the block, where
    it can't keep that alive, and an entry goes with its solver. A clone or a pickle of the block leaves it behind.
    """

    def __deepcopy__(self, memo: Any) -> None:  # type: ignore[override]
        return None

    def __reduce__(self) -> tuple[Any, ...]:
        return type(None), ()


def latest_solve(solver: Any, block: Any) -> Solved | None:
    solves = getattr(block, "__dict__", {}).get(_ATTRIBUTE)
    return solves.get(solver) if solves else None


def solve_block(solver: Any, block: Any, run: Run) -> Solved:
    """Solve `block` by `run.method`. The model's values and suffixes are left as they are."""
    keep_scratch_memory()
    with collector_paused():
        earlier = latest_solve(solver, block)
        with run.timing("reading"):
            translation = translate(
                block, earlier=earlier.translation if earlier else None, options=run.options, form=_form(run)
            )
        problem = translation.problem
        if run.options.callback:
            run.observer = observer(run.options.callback, translation.variables)
        is_same = earlier is not None and earlier.answer.problem.functions is problem.functions
        engine = earlier.engine if earlier and is_same else Solver()
        warm = _warm_start(translation, earlier if is_same else None, run)
        if translation.discrete and run.method in UNCONSTRAINED:
            translation.require_continuous(f"`{run.method}`", ", or use `sqp`")
        steps = METHODS[run.method](translation, run, engine, warm)
        if translation.contradiction:
            steps = _refuse(translation.contradiction)
    if translation.discrete and not translation.contradiction:
        result = search(problem, translation.discrete, run, _first_points(translation, earlier), Expressions(problem))
    else:
        result = watch(guarded(steps), run, problem)
    solved = Solved(translation, Answer.of(translation, result.point), result.report, engine, result.warm)
    if vars(block).get(_ATTRIBUTE) is None:
        vars(block)[_ATTRIBUTE] = _Solves()
    vars(block)[_ATTRIBUTE][solver] = solved
    return solved


def _form(run: Run) -> Form:
    """The methods without constraints have no use for hidden rows, and the textbook's steps take a model as it is."""
    if run.method == "penalty":
        return Form.PENALTY
    return Form.SMOOTH if run.method in CONSTRAINED and run.options.globalization != "none" else Form.WRITTEN


def _warm_start(translation: Translation, earlier: Solved | None, run: Run) -> WarmStart | None:
    problem, own = translation.problem, slice(translation.problem.own_variables)
    if run.options.warm_start_init_point and (
        given := read_warm_start(translation.components, translation.variables, problem)
    ):
        return WarmStart(given)
    # Values other than the last answer are a start that the user has set, to reach another optimum perhaps.
    if earlier and np.array_equal(problem.start[own], earlier.answer.point.x[own]):
        return earlier.warm if run.options.globalization != "none" else None
    return None


def _first_points(translation: Translation, earlier: Solved | None) -> list[Vector]:
    """For a search over integers: the model's values and the last answer, with NaN for a variable that has none."""
    points = [np.where(translation.initialised, translation.problem.start[: len(translation.variables)], np.nan)]
    if earlier and earlier.report.start:
        last = {id(variable): value for variable, value in earlier.answer.values()}
        points.append(np.array([last.get(id(variable), np.nan) for variable in translation.variables]))
    return points


def _refuse(message: str) -> Steps:
    yield from ()
    return Verdict(Status.INFEASIBLE, message, stopped_by="bounds", certificate=Certificate(proved=True))
