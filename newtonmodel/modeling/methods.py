"""The methods by name, each as a function that checks a translated model and returns the steps that solve it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias

from newtonmodel.engine.strategy import sqp_steps
from newtonmodel.modeling.translation import Translation
from newtonmodel.monitor import Run, Steps

Starter: TypeAlias = Callable[[Translation, Run, Any], Steps]


def _sqp(translation: Translation, run: Run, memory: Any) -> Steps:
    return sqp_steps(translation.problem, run, memory)


def _penalty(translation: Translation, run: Run, memory: Any) -> Steps:
    from newtonmodel.modeling.penalties.method import penalty_steps

    return penalty_steps(translation, run)


METHODS: dict[str, Starter] = {"sqp": _sqp, "penalty": _penalty}
