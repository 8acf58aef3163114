"""Solve a Pyomo model for the command, and take the answer out of it."""

from __future__ import annotations

import argparse
import math
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import pyomo.environ as pyo

import newtonmodel
from newtonmodel.analysis.ranges import as_lp
from newtonmodel.cli.arguments import given_options
from newtonmodel.files.components import file_name, settled_value
from newtonmodel.files.formats import is_script
from newtonmodel.files.solution import Solution


def solve_model(model: Any, arguments: argparse.Namespace) -> Solution:
    import_suffixes(model, ("dual", "rc"))
    if arguments.ranges:
        as_lp(model, bool(arguments.relax_integrality))
    solver = newtonmodel.NewtonSolverFactory(arguments.method, **given_options(arguments))
    report, name_of = solver.solve(model, tee=arguments.tee).report, _namer(arguments.file)
    value_of = (lambda variable: variable.value) if is_script(arguments.file) else settled_value
    variables = list(model.component_data_objects(pyo.Var))
    rows = list(model.component_data_objects(pyo.Constraint, active=True))

    def multipliers(name: str, components: list[Any]) -> dict[str, float | None]:
        suffix = model.component(name)
        if not isinstance(suffix, pyo.Suffix):
            return {}
        return {name_of(component): suffix[component] for component in components if component in suffix}

    values = {name_of(variable): value_of(variable) for variable in variables}
    return Solution(report, values, multipliers("dual", rows), multipliers("rc", variables))


def add_ranges(model: Any, arguments: argparse.Namespace, record: dict[str, Any]) -> str:
    """Add the ranges to the record, under the names that it has for the components, and return them as text."""
    ranges, name_of = newtonmodel.ranging(model, bool(arguments.relax_integrality)), _namer(arguments.file)
    record["ranges"] = {
        key: {name_of(item): [end if math.isfinite(end) else None for end in ends] for item, ends in part.items()}
        for key, part in (("limits", ranges.limits), ("costs", ranges.costs))
    }
    return f"{ranges}\n"


def _namer(file: Path) -> Callable[[Any], str]:
    """A script's components go by their Pyomo names."""
    return (lambda component: component.name) if is_script(file) else file_name


def import_suffixes(model: Any, names: Iterable[str]) -> None:
    """Ask the solver for these multipliers, unless the model has given the name to something else."""
    for name in names:
        if not hasattr(model, name):
            model.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT))
        elif isinstance(suffix := model.component(name), pyo.Suffix) and not suffix.import_enabled():
            suffix.direction = pyo.Suffix.IMPORT_EXPORT
