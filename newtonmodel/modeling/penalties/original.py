"""The LP behind a penalty form: the one that reversing the transformation would give back, read without doing so."""

from __future__ import annotations

import logging
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap

from newtonmodel.core.arrays import Vector
from newtonmodel.core.errors import ModelError
from newtonmodel.core.problem import Problem
from newtonmodel.core.result import Point, Status
from newtonmodel.modeling import data
from newtonmodel.modeling.components import collect
from newtonmodel.modeling.penalties.engine import solve_problem
from newtonmodel.modeling.penalties.form import nonlinear_parts
from newtonmodel.modeling.penalties.moved import Moved, translate_parts
from newtonmodel.modeling.translation import BOUND_TOLERANCE, Translation
from newtonmodel.presolve.limits import are_crossed

_LOGGER = logging.getLogger("newtonmodel")
_DECIDED = (Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED)


@dataclass(frozen=True, eq=False)
class _Original:
    name: str
    translation: Translation
    problem: Problem  # with the bounds back in place
    idle: Any  # a ComponentMap with the value of each variable that is fixed or unused


def lp_optimum(model: Any, moved: Moved) -> Any:
    """The value of each variable at an optimum of the LP that `moved` took from this model or block."""
    lp = _read(model, moved)
    found = ComponentMap(zip(lp.translation.variables, (_solve(lp).x + 0.0).tolist(), strict=True))
    found.update(lp.idle)
    return found


def lp_duals(model: Any, moved: Moved) -> Any:
    """The same LP's duals of least norm, for each constraint and for each variable that had a bound."""
    lp = _read(model, moved)
    point, sense = _solve(lp, "dual"), lp.problem.sense
    found = ComponentMap(zip(lp.translation.rows, (sense * point.duals + 0.0).tolist(), strict=True))
    costs = ComponentMap(zip(lp.translation.variables, (sense * point.reduced_costs + 0.0).tolist(), strict=True))
    found.update((variable, costs.get(variable, 0.0)) for variable, *_ in moved.bounds)
    return found


def _solve(lp: _Original, least_norm: str = "none") -> Point:
    result = solve_problem(lp.problem, least_norm)
    if least_norm != "none" and result.report.status not in _DECIDED:
        if result.report.stopped_by != "least_norm":  # then not even an optimum was found, and presolve may help
            result = solve_problem(lp.problem)
        if result.report.status is Status.OPTIMAL or result.report.stopped_by == "least_norm":
            _LOGGER.warning(
                "These duals are optimal for the LP of `%s`, but those of least norm could not be verified. "
                "Scaling the LP may help.",
                lp.name,
            )
            return result.point
    if (status := result.report.status) is not Status.OPTIMAL:
        outcome = "has no optimum" if status in _DECIDED else "could not be solved"
        raise ModelError(f"The LP of `{lp.name}` {outcome}. {result.report.message}")
    return result.point


def _read(model: Any, moved: Moved) -> _Original:
    """Constraints and bounds that were added after the transformation are part of the LP too."""
    present = collect(model)
    taken = [row for row in moved.constraints if not row.active]
    parts = replace(
        present,
        objective=moved.objective,
        constraints=taken + present.constraints,
        relations=[row.expr for row in taken] + present.relations,
    )
    translation = translate_parts(parts, lift=False)
    if not translation.problem.functions.is_linear:
        raise ModelError(f"{nonlinear_parts(translation)} any more, so `{model.name}` is the penalty form of no LP.")

    columns = len(translation.variables)
    leaves = (leaf for leaf in translation.graph.leaves if leaf.is_variable_type())
    variables = list({id(variable): variable for variable in (*translation.variables, *leaves)}.values())
    lower, upper = _bounds(variables, moved)
    values = data.variable_values(variables)
    if fault := _contradiction(variables, values, lower, upper):
        raise ModelError(f"The LP of `{model.name}` has no optimum. Infeasible: {fault}")
    nearest = np.clip(np.nan_to_num(values), lower, upper).tolist()
    idle = ComponentMap(
        (variable, variable.value if variable.fixed else value)
        for variable, value in zip(variables[columns:], nearest[columns:], strict=True)
    )
    # From zero, so that the answer does not depend on whether f was minimised, or with which epsilon.
    problem = replace(translation.problem, start=np.zeros(columns), lower=lower[:columns], upper=upper[:columns])
    return _Original(model.name, translation, problem, idle)


def _bounds(variables: list[Any], moved: Moved) -> tuple[Vector, Vector]:
    """The bounds that were moved, at the current values of their Params, within those that the variables have now."""
    lower, upper, _ = data.variable_bounds(variables, np.ones(len(variables), bool))
    place_of = {id(variable): place for place, variable in enumerate(variables)}
    records = [record for record in moved.bounds if id(record[0]) in place_of]
    owners = [record[0] for record in records]
    places = np.array([place_of[id(variable)] for variable in owners], np.intp)
    domains = {id(record[1]): record[1] for record in records}
    ends = {key: domain.bounds() for key, domain in domains.items()}
    for side, (limits, missing, tighter) in enumerate([(lower, -np.inf, np.maximum), (upper, np.inf, np.minimum)]):
        for given in [ends[id(record[1])][side] for record in records], [record[2 + side] for record in records]:
            limits[places] = tighter(limits[places], data.RowLimits(given, missing).values(owners))
    return lower, upper


def _contradiction(variables: list[Any], values: Vector, lower: Vector, upper: Vector) -> str | None:
    """The engine sees only the columns, so it can't find these faults in a fixed or an unused variable."""
    for i in np.flatnonzero(are_crossed(lower, upper))[:1]:
        return (
            f"the lower bound of `{variables[i].name}`, {lower[i]:g}, is above its upper bound, {upper[i]:g}. "
            "Correct one of them."
        )
    nearest, fixed = np.clip(values, lower, upper), np.array([variable.fixed for variable in variables], bool)
    with np.errstate(invalid="ignore"):
        outside = abs(values - nearest) > BOUND_TOLERANCE * np.maximum(1, abs(nearest))
    for i in np.flatnonzero(fixed & outside)[:1]:
        return (
            f"`{variables[i].name}` is fixed at {values[i]:g}, outside its bounds [{lower[i]:g}, {upper[i]:g}]. "
            "Change the value or the bounds."
        )
    return None
