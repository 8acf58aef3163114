"""The Pyomo components that the readers build: `x`, `row` and `objective`, indexed by the file's names."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import pairwise
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import (
    EqualityExpression,
    InequalityExpression,
    LinearExpression,
    MonomialTermExpression,
    ProductExpression,
    RangedExpression,
    SumExpression,
)

from newtonmodel.files.program import Interval, ListedSet, Products, Program, set_names

Name = str | int  # a position stands in where the file has no names


def build_model(program: Program) -> Any:
    model = pyo.ConcreteModel(name=program.name)
    variables = add_variables(model, program.columns)
    restrict(variables, program.bounds.tolist(), program.integers)

    def body(terms: Iterable[tuple[int, float]], products: Products, constant: float) -> Any:
        others = [product(weight, variables[first], variables[second]) for first, second, weight in products]
        return total(variables, terms, [*others, constant])

    matrix, constants = program.matrix, program.row_constants.tolist()
    entries = list(zip(matrix.indices.tolist(), matrix.data.tolist(), strict=True))
    bodies = (
        body(entries[first:last], program.row_products.get(row, []), constants[row])
        for row, (first, last) in enumerate(pairwise(matrix.indptr.tolist()))
    )
    add_rows(model, program.rows, bodies, program.limits.tolist())
    add_sets(model, program.sets, variables)
    if goal := program.objective:
        add_objectives(model, [goal.name], [body(goal.terms.items(), goal.products, goal.constant)], [program.maximize])
    return model


def add_variables(model: Any, names: Iterable[Name]) -> list[Any]:
    model.x = pyo.Var(list(names))
    return list(model.x.values())


def restrict(variables: Sequence[Any], bounds: Iterable[Interval], integers: Collection[int]) -> None:
    """Give the variables their bounds, and an integer domain to those at the positions `integers`."""
    crossed = []
    for position in integers:
        variables[position].domain = pyo.Integers
    for variable, (lower, upper) in zip(variables, bounds, strict=True):
        if lower > upper or (upper - lower < 1 and variable.is_integer() and math.ceil(lower) > upper):
            crossed.append(variable)
        if lower > -math.inf:
            variable.setlb(lower)
        if upper < math.inf:
            variable.setub(upper)
    # In a file every column counts. A solve passes over a variable in no row, so these get a row without limits.
    if crossed:
        rows = crossed[0].model().crossed = pyo.ConstraintList()
        for variable in crossed:
            rows.add(RangedExpression((-math.inf, variable, math.inf), (False, False)))


def total(
    variables: Sequence[Any] | Mapping[int, Any], terms: Iterable[tuple[int, float]], others: Sequence[Any] = ()
) -> Any:
    """The sum of linear terms, each a position and a coefficient, and of other expressions or numbers."""
    linear = [MonomialTermExpression((weight, variables[position])) for position, weight in terms if weight]
    linear += [part for part in others if isinstance(part, float) and part]
    parts = [part for part in others if not isinstance(part, float)]
    if linear or not parts:
        # Even a constant is wrapped, since Pyomo refuses a row that is a bare number and the row may be infeasible.
        parts.append(LinearExpression(linear or [0.0]))
    return parts[0] if len(parts) == 1 else SumExpression(parts)


def product(weight: float, first: Any, second: Any) -> Any:
    return ProductExpression((MonomialTermExpression((weight, first)), second))


def add_rows(model: Any, names: Sequence[Name], bodies: Iterable[Any], limits: Iterable[Interval]) -> None:
    """Add the rows that have a limit. One without any restricts nothing, and is left out."""
    model.row = pyo.Constraint(names)
    for name, body, (lower, upper) in zip(names, bodies, limits, strict=True):
        if lower == upper:
            model.row[name] = EqualityExpression((body, upper))
        elif lower > -math.inf and upper < math.inf:
            model.row[name] = RangedExpression((lower, body, upper), (False, False))
        elif lower > -math.inf:
            model.row[name] = InequalityExpression((lower, body), False)
        elif upper < math.inf:
            model.row[name] = InequalityExpression((body, upper), False)


def add_sets(model: Any, sets: Sequence[ListedSet], variables: Sequence[Any]) -> None:
    """Only the order of the weights counts, and Pyomo wants them >= 0."""
    names = set_names(sets)
    if sets:
        model.sos = pyo.SOSConstraint(names, rule=lambda model, name: pyo.SOSConstraint.Skip, sos=1)
    for name, item in zip(names, sets, strict=True):
        members = [variables[position] for position in item.members]
        model.sos.add(name, members)
        model.sos[name].level = item.width


def add_objectives(model: Any, names: Sequence[Name], bodies: Iterable[Any], maximize: Iterable[bool]) -> None:
    """Add the objectives, of which only the first is active."""
    model.objective = pyo.Objective(names)
    for name, body, maximized in zip(names, bodies, maximize, strict=True):
        model.objective[name] = body
        model.objective[name].sense = pyo.maximize if maximized else pyo.minimize
    for name in names[1:]:
        model.objective[name].deactivate()


def settled_value(variable: Any) -> float:
    """A solve leaves alone a variable that nothing uses, but an answer must give it a value within its bounds."""
    value, is_whole = variable.value or 0.0, variable.is_integer() and variable.stale
    if variable.has_lb():
        value = max(value, math.ceil(variable.lb) if is_whole else variable.lb)
    return min(value, math.floor(variable.ub) if is_whole else variable.ub) if variable.has_ub() else value


def file_name(component: Any) -> str:
    """The name that the file gave to a variable or a row, or else its name in the model."""
    return component.index() if isinstance(component.index(), str) else component.name
