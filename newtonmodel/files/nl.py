"""AMPL's .nl files: from the header and the segments to a Pyomo model."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import InequalityExpression, RangedExpression
from pyomo.mpec import Complementarity

from newtonmodel.files import components
from newtonmodel.files.components import Name
from newtonmodel.files.nl_expressions import build_expression
from newtonmodel.files.nl_header import Header, open_nl
from newtonmodel.files.nl_names import read_names
from newtonmodel.files.nl_segments import SUFFIX_TARGETS, Segments, read_segments
from newtonmodel.files.program import Interval
from newtonmodel.files.source import quote, warn


@dataclass(frozen=True)
class NlFile:
    """The model, with the file's order of its parts, which a .sol file must follow."""

    header: Header
    model: Any
    variables: Sequence[Any]
    rows: Sequence[Any]  # constraints and complementarity conditions; None for a row without limits


def read_nl(path: Path, content: bytes) -> NlFile:
    segments = read_segments(*open_nl(path, content))
    header, parts = segments.header, segments.parts
    model = pyo.ConcreteModel(name=path.name)
    variables = components.add_variables(model, read_names(path, ".col", header.variables) or range(header.variables))
    components.restrict(variables, segments.limits.get("b", ()), list(chain(*header.integers)))
    for position, value in segments.start:
        variables[position].set_value(value, skip_validation=True)
    known = _add_defined_variables(model, segments, variables)

    def bodies(nonlinear: str, linear: str) -> Iterator[Any]:
        for position in range(len(parts[nonlinear])):
            expression = build_expression(parts[nonlinear].pop(position), known)
            yield components.total(variables, parts[linear].get(position, ()), [expression])

    names = read_names(path, ".row", header.rows + header.objectives)
    rows = _add_rows(model, segments, names[: header.rows] or range(header.rows), list(bodies("C", "J")), variables)
    senses = [segments.maximize[position] for position in range(header.objectives)]
    components.add_objectives(model, names[header.rows :] or range(header.objectives), bodies("O", "G"), senses)
    if header.objectives > 1:
        warn(path, f"it has {header.objectives} objectives. Only the first is used.")

    targets = dict(zip(SUFFIX_TARGETS, (variables, rows, list(model.objective.values()), [model]), strict=True))
    for name, target, entries in segments.suffixes:
        _add_suffix(path, model, name, [(targets[target][position], value) for position, value in entries])
    return NlFile(header, model, variables, rows)


def _add_defined_variables(model: Any, segments: Segments, variables: list[Any]) -> dict[int, Any]:
    """Returns the variables and the defined variables by position."""
    model.defined = pyo.Expression(pyo.NonNegativeIntegers)
    known = dict(enumerate(variables))
    for position, (terms, postfix) in segments.defined.items():
        linear = [(used, weight) for used, weight in terms if used < len(variables)]
        others = [weight * known[used] for used, weight in terms if used >= len(variables)]
        model.defined[position] = components.total(known, linear, [*others, build_expression(postfix, known)])
        known[position] = model.defined[position]
    return known


def _add_rows(
    model: Any, segments: Segments, names: Sequence[Name], bodies: list[Any], variables: list[Any]
) -> list[Any]:
    """Add the constraints and the complementarity conditions, and return them in the file's order."""
    limits, conditions = list(segments.limits.get("r", ())), {}
    for row, complement in segments.complements.items():
        lower, upper = segments.limits["b"][complement.variable]
        bounds = lower if complement.lower else -math.inf, upper if complement.upper else math.inf
        if bounds == (-math.inf, math.inf):
            limits[row] = 0.0, 0.0  # the variable is never at a bound
        else:
            conditions[names[row]] = _condition(variables[complement.variable], bounds, bodies[row])
    components.add_rows(model, list(names), bodies, limits)
    rows = dict(model.row.items())
    if conditions:
        model.complementarity = Complementarity(list(conditions))
        for name, condition in conditions.items():
            model.complementarity.add(name, condition)
        rows.update(model.complementarity.items())
    return [rows.get(name) for name in names]


def _condition(variable: Any, bounds: Interval, body: Any) -> tuple[Any, Any]:
    """The body is zero, except that it may be positive at the variable's lower bound, and negative at its upper one."""
    lower, upper = bounds
    if upper == math.inf:
        return InequalityExpression((lower, variable), False), InequalityExpression((0.0, body), False)
    if lower == -math.inf:
        return InequalityExpression((variable, upper), False), InequalityExpression((body, 0.0), False)
    return RangedExpression((lower, variable, upper), (False, False)), body


def _add_suffix(path: Path, model: Any, name: str, values: list[tuple[Any, float]]) -> None:
    if name.isidentifier() and not name.startswith("_") and not hasattr(model, name):
        model.add_component(name, pyo.Suffix(direction=pyo.Suffix.EXPORT))
    suffix = getattr(model, name, None)
    if isinstance(suffix, pyo.Suffix):
        suffix.update((component, value) for component, value in values if component is not None)
    else:
        warn(path, f"the suffix {quote(name)} is ignored, because a Pyomo model can't have a component of that name.")
