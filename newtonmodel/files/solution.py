"""The solution as one JSON object, which is both the solution file and the output of `--json`."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from newtonmodel.core.result import Report

FORMAT_VERSION = 1  # rises when a key is removed or changes its meaning, but not when one is added


class Solution(NamedTuple):
    """A report, with the values and the multipliers by name."""

    report: Report
    variables: Mapping[str, float | None]
    duals: Mapping[str, float | None]
    reduced_costs: Mapping[str, float | None]


def solution_record(solution: Solution) -> dict[str, Any]:
    report = solution.report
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
        "variables": _all_finite(solution.variables),
        "duals": _all_finite(solution.duals),
        "reduced_costs": _all_finite(solution.reduced_costs),
    }


def _finite(value: float | None) -> float | None:
    """JSON has no NaN and no infinity. Adding zero turns -0.0 into 0.0."""
    return float(value) + 0.0 if value is not None and math.isfinite(value) else None


def _all_finite(values: Mapping[str, float | None]) -> dict[str, float | None]:
    return {name: _finite(value) for name, value in values.items()}


def as_json(record: Mapping[str, Any]) -> str:
    items = {"format_version": FORMAT_VERSION, **record}.items()
    return "{\n" + ",\n".join(f"  {json.dumps(key)}: {_indented(value)}" for key, value in items) + "\n}\n"


def _indented(value: Any) -> str:
    """With `indent` the library takes five times as long. So a table of numbers gets its lines from the separator."""
    if isinstance(value, dict) and value:
        return "{\n    " + json.dumps(value, separators=(",\n    ", ": "), allow_nan=False)[1:-1] + "\n  }"
    return json.dumps(value, indent=2, allow_nan=False).replace("\n", "\n  ")
