"""The solution as one JSON object, which is both the solution file and the output of `--json`."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from typing import Any

import pyomo.environ as pyo

from newtonmodel.core.result import Report
from newtonmodel.files.components import file_name, settled_value

FORMAT_VERSION = 1  # rises when a key is removed or changes its meaning, but not when one is added


def solution_record(model: Any, report: Report, from_script: bool) -> dict[str, Any]:
    """The report, and the answer that the model holds. A script's components go by their Pyomo names."""
    name_of = (lambda component: component.name) if from_script else file_name
    value_of = (lambda variable: variable.value) if from_script else settled_value
    variables = list(model.component_data_objects(pyo.Var))
    rows = list(model.component_data_objects(pyo.Constraint, active=True))

    def multipliers(name: str, components: list[Any]) -> dict[str, float | None]:
        suffix = model.component(name)
        if not isinstance(suffix, pyo.Suffix):
            return {}
        return {name_of(component): _finite(suffix[component]) for component in components if component in suffix}

    return {
        "status": report.status.value,
        "message": report.message,
        "objective": _finite(report.objective),
        "iterations": report.iterations,
        "bound": _finite(report.bound),
        "gap": _finite(report.gap),
        "nodes": report.nodes,
        "method": report.method,
        "violation": _finite(report.violation),
        "stationarity": _finite(report.stationarity),
        "complementarity": _finite(report.complementarity),
        "variables": {name_of(variable): _finite(value_of(variable)) for variable in variables},
        "duals": multipliers("dual", rows),
        "reduced_costs": multipliers("rc", variables),
    }


def _finite(value: float | None) -> float | None:
    """JSON has no NaN and no infinity. Adding zero turns -0.0 into 0.0."""
    return float(value) + 0.0 if value is not None and math.isfinite(value) else None


def as_json(record: Mapping[str, Any]) -> str:
    return json.dumps({"format_version": FORMAT_VERSION, **record}, indent=2, allow_nan=False) + "\n"
