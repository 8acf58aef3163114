"""The duals of limits that are softened at a linear price.

A limit that just holds has no violation to tell its dual by: that may be anything up to its weight. But with a slack
variable in place of each violation, the limits are ordinary rows again, and these are their multipliers.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.visitor import identify_variables, replace_expressions

from newtonmodel.core.arrays import Mask, Vector, all_finite, norm_inf
from newtonmodel.core.errors import ModelError
from newtonmodel.core.linear_program import LinearFunctions, excess
from newtonmodel.core.problem import Problem
from newtonmodel.core.result import Status
from newtonmodel.modeling.components import collect
from newtonmodel.modeling.penalties.engine import solve_problem
from newtonmodel.modeling.penalties.moved import Limit, Moved, translate_parts
from newtonmodel.modeling.translation import Translation

NEARLY = 1e-6  # relative; values that miss optimality by no more count as optimal, as the default acceptable_tol has it
ON_LIMIT = 1e-9  # relative; a smaller gap is noise, and would make limits that meet in one point seem to conflict


def elastic_duals(model: Any, records: Sequence[Moved]) -> list[tuple[Limit, float]]:
    """The dual of each limit in these records, at the values of the model or block whose objective charges for them."""
    limits = [limit for moved in records for limit in moved.limits]
    translation, first, is_slack = _with_slacks(model, limits, [kink for moved in records for kink in moved.kinks])
    with np.errstate(all="ignore"):
        duals = _multipliers(translation.problem, is_slack) if translation.initialised.all() else None
    if duals is None:
        raise ModelError(
            f"The values of `{model.name}` could not be confirmed as optimal, and with norm=1 only an optimum has "
            "duals. Solve the model first, and again after each change."
        )
    own = (translation.problem.sense * duals[first : first + len(limits)]).tolist()
    return [(limit, limit.sign * dual) for limit, dual in zip(limits, own, strict=True)]


def _with_slacks(model: Any, limits: Sequence[Limit], kinks: Sequence[Any]) -> tuple[Translation, int, Mask]:
    """The model with slacks that are no part of it, the number of the first limit's row, and the slacks' columns."""
    present = collect(model)
    above, below = (pyo.Var(range(len(limits)), bounds=(0, None), name=name) for name in ("excess", "shortfall"))
    above.construct()
    below.construct()
    relations, replacements = [], {}
    for number, (limit, kink) in enumerate(zip(limits, kinks, strict=True)):
        over, under, residual = above[number], below[number], pyo.value(limit.residual, exception=False)
        if isinstance(residual, int | float):
            over.set_value(max(residual, 0.0), skip_validation=True)
            under.set_value(max(-residual, 0.0), skip_validation=True)
        is_equality = limit.relation == "=="
        relations.append((0, limit.residual - over + under, 0) if is_equality else (None, limit.residual - over, 0))
        replacements[id(kink)] = over + under if is_equality else over

    cost = 0 if present.objective is None else replace_expressions(present.objective.expr, replacements)
    charged = {id(variable) for variable in identify_variables(cost)}
    for number, (limit, kink) in enumerate(zip(limits, kinks, strict=True)):
        if id(above[number]) not in charged and not pyo.is_constant(kink):
            raise ModelError(
                f"No active objective of `{model.name}` charges for `{limit.component.name}`, so it has no dual. "
                "Pass the model that was solved."
            )
    objective = pyo.Objective(expr=cost, sense=getattr(present.objective, "sense", pyo.minimize), name="objective")
    objective.construct()
    parts = replace(
        present,
        objective=objective,
        constraints=present.constraints + [limit.component for limit in limits],
        relations=present.relations + relations,
    )
    translation = translate_parts(parts, lift=True)
    slacks = {id(slack) for slack in (*above.values(), *below.values())}
    is_slack = np.zeros(len(translation.problem.start), bool)
    is_slack[: len(translation.variables)] = [id(variable) in slacks for variable in translation.variables]
    return translation, len(present.constraints), is_slack


def _multipliers(problem: Problem, is_slack: Mask) -> Vector | None:
    """Where the duals are not unique, some are as large as the weights, and tell little.

    So the first try is for those of least norm, as if the limits that hold were hard. They do if no weight is passed.
    """
    x = problem.functions.complete(problem.start)
    duals = _fitted(problem, x, ~is_slack | (x > NEARLY), "dual")
    if duals is None:
        duals = _fitted(problem, x, np.ones(len(x), bool), "none")
    return _solved_again(problem, x) if duals is None else duals


def _fitted(problem: Problem, x: Vector, moves: Mask, least_norm: str) -> Vector | None:
    """The multipliers at x, if it is stationary: the duals of the LP for the best step along the tangents.

    They minimise the error in stationarity plus that in complementarity, so no row has to be guessed to be active.
    The sum of those errors is what the step gains. Only the variables in `moves` take the step, but all are tested.
    """
    functions, reach = problem.functions, np.maximum(1.0, abs(x))
    (_, rows), (gradient, entries) = functions.values(x), functions.first_derivatives(x)
    if not all(map(all_finite, (rows, gradient, entries))):
        return None
    jacobian = functions.jacobian_pattern.matrix(entries.copy())
    down, up = np.maximum(problem.lower - x, -reach), np.minimum(problem.upper - x, reach)
    terms = abs(jacobian) @ reach
    down, up = _snapped(down, reach), _snapped(up, reach)
    lowest, highest = _snapped(problem.row_lower - rows, terms), _snapped(problem.row_upper - rows, terms)
    tangents = LinearFunctions(jacobian[:, np.flatnonzero(moves)].sorted_indices(), gradient[moves])
    result = solve_problem(Problem(tangents, 0 * x[moves], down[moves], up[moves], lowest, highest), least_norm)
    # These tests decide, and not the solve's status: its own are relative to the step, which is 0 at an optimum.
    # Each variable and row is judged by its own terms, so that a large weight elsewhere hides nothing.
    duals = result.point.duals
    derivatives, sizes = gradient - jacobian.T @ duals, abs(gradient) + abs(jacobian).T @ abs(duals)
    is_level = abs(derivatives * np.where(derivatives > 0, down, up)) <= NEARLY * reach * np.maximum(sizes, 1.0)
    gaps = np.where(duals > 0, lowest, np.where(duals < 0, highest, 0.0))
    is_tight = abs(gaps * duals) <= NEARLY * np.maximum(1.0, abs(duals) * terms)
    holds = np.r_[np.maximum(lowest, -highest), np.maximum(down, -up)] <= NEARLY * np.r_[np.maximum(terms, 1.0), reach]
    return duals if is_level.all() and is_tight.all() and holds.all() else None


def _snapped(gaps: Vector, sizes: Vector) -> Vector:
    return np.where(abs(gaps) <= ON_LIMIT * sizes, 0.0, gaps)


def _solved_again(problem: Problem, x: Vector) -> Vector | None:
    """At a kink of the model's own no tangent need be level. Then a solve tells, if it ends at the same cost."""
    objective, rows = problem.functions.values(x)
    result = solve_problem(problem)
    misses = np.r_[problem.row_excess(rows), excess(x, problem.lower, problem.upper)]
    is_feasible = norm_inf(misses) <= NEARLY * max(1.0, norm_inf(rows))
    is_same = abs(result.point.objective - objective) <= NEARLY * max(1.0, abs(objective))
    return result.point.duals if result.report.status is Status.OPTIMAL and is_feasible and is_same else None
