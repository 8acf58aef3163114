"""The methods by name, each as a function that checks a translated model and returns the steps that solve it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

from newtonmodel.core.monitor import Run, Steps
from newtonmodel.core.result import WarmStart
from newtonmodel.modeling.least_squares import find_residuals
from newtonmodel.modeling.penalties.method import check_penalty
from newtonmodel.modeling.translation import Translation
from newtonmodel.solver import CONSTRAINED, UNCONSTRAINED, Solver, check_options, check_unconstrained

Starter: TypeAlias = Callable[[Translation, Run, Solver, WarmStart | None], Steps]


def _sqp(translation: Translation, run: Run, solver: Solver, warm: WarmStart | None) -> Steps:
    check_options(run.method, run.options)
    return solver.solve(translation.problem, run, warm)


def _family(translation: Translation, run: Run, solver: Solver, warm: WarmStart | None) -> Steps:
    check_options(run.method, options := run.options)
    problem, evaluator = translation.problem, translation.evaluator
    assert evaluator
    if problem.own_rows and problem.is_objective_constant:
        problem = replace(problem, has_objective=False)
    check_unconstrained(run.method, problem, options)
    is_free = run.method == "newton" and options.globalization == options.line_search == "auto"
    return solver.solve(problem, run, residuals=find_residuals(evaluator) if is_free and not problem.own_rows else None)


def _penalty(translation: Translation, run: Run, solver: Solver, warm: WarmStart | None) -> Steps:
    check_options("penalty", run.options)
    check_penalty(translation, run.options)
    return solver.solve(translation.problem, run, warm)


METHODS: dict[str, Starter] = {
    **dict.fromkeys(CONSTRAINED, _sqp),
    **dict.fromkeys(UNCONSTRAINED, _family),
    "penalty": _penalty,
}
