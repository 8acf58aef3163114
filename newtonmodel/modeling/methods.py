"""The methods by name, each as a function that checks a translated model and returns the steps that solve it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

from newtonmodel.core.monitor import Run, Steps
from newtonmodel.methods.select import CONSTRAINED, UNCONSTRAINED, Reuse, check_options, constrained_steps, family_steps
from newtonmodel.modeling.least_squares import find_residuals
from newtonmodel.modeling.penalties.method import penalty_steps
from newtonmodel.modeling.translation import Translation

Starter: TypeAlias = Callable[[Translation, Run, Reuse], Steps]


def _sqp(translation: Translation, run: Run, reuse: Reuse) -> Steps:
    check_options(run.method, run.options)
    return constrained_steps(translation.problem, run, reuse)


def _family(translation: Translation, run: Run, reuse: Reuse) -> Steps:
    check_options(run.method, run.options)
    problem, evaluator = translation.problem, translation.evaluator
    assert evaluator
    if problem.own_rows and problem.is_objective_constant:
        problem = replace(problem, has_objective=False)
    return family_steps(run.method, problem, run, lambda: find_residuals(evaluator))


def _penalty(translation: Translation, run: Run, reuse: Reuse) -> Steps:
    check_options("penalty", run.options)
    return penalty_steps(translation, run, reuse)


METHODS: dict[str, Starter] = {
    **dict.fromkeys(CONSTRAINED, _sqp),
    **dict.fromkeys(UNCONSTRAINED, _family),
    "penalty": _penalty,
}
