"""`solver.sensitivity(param)`: differentiate the KKT conditions of the last solution in a parameter.

On the active set they are a square system, whose Jacobian is the KKT matrix of the solve's last step. So the
derivatives cost one more solve with that factorization (Fiacco 1976).
"""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.core import Param, Var

from newtonmodel.analysis.perturbation import MixedDerivatives, leaf_values, limit_rates
from newtonmodel.analysis.tangent import Tangent, TangentSystem
from newtonmodel.core.collector import collector_paused
from newtonmodel.core.errors import ModelError
from newtonmodel.core.problem import NAMES_SHOWN
from newtonmodel.core.result import Status, html_table, text_table
from newtonmodel.modeling.components import collect, refuse_kernel
from newtonmodel.modeling.resolving import Solved, latest_solve


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """The derivatives of a solution with respect to one parameter. One that does not exist is NaN."""

    parameter: str  #: The parameter's name.
    kind: str  #: `regular`, `one-sided` (they hold for an increase of the parameter) or `undefined`.
    message: str  #: The reason for that kind.
    objective: float  #: The derivative of the optimal value.
    _values: tuple[Sequence[Any], Any] = field(repr=False)
    _duals: tuple[Sequence[Any], Any] = field(repr=False)

    @cached_property
    def variables(self) -> Any:
        """The derivative of each free variable's value, by Var."""
        return _by_component(*self._values)

    @cached_property
    def duals(self) -> Any:
        """The derivative of each dual, by Constraint."""
        return _by_component(*self._duals)

    def __str__(self) -> str:
        return text_table(self._caption(), self._rows())

    def _repr_html_(self) -> str:
        return html_table(self._caption(), self._rows())

    def _caption(self) -> str:
        return f"Sensitivity to `{self.parameter}`, {self.kind}: {self.message}"

    def _rows(self) -> list[tuple[str, str]]:
        """The objective, and the variables that move most."""
        variables, rates = self._values
        most = np.argsort(-np.abs(rates[: len(variables)]), kind="stable")[:NAMES_SHOWN]
        rows = [("objective", self.objective), *((variables[j].name, rates[j]) for j in most)]
        return [(name, f"{rate:.8g}") for name, rate in rows if not math.isnan(rate)]


def _by_component(components: Sequence[Any], rates: Any) -> Any:
    return ComponentMap(zip(components, rates.tolist(), strict=False))  # the rates end with the lifted ones


def sensitivity(solver: Any, param: Any) -> Any:
    """The `Sensitivity` to a mutable Param or a fixed Var; for an indexed one, a dict of them by index."""
    refuse_kernel(param, "sensitivity")
    members = _members(param)
    parameters = list({id(member): member for member in members.values()}.values())
    with collector_paused(), np.errstate(all="ignore"):
        solved = _last_solve(solver, param, parameters)
        translation, system = solved.translation, TangentSystem(solved)
        mixed = MixedDerivatives(translation, solved.answer.point, parameters)
        limits = limit_rates(translation, system.owners, system.signs, parameters)
        found = {}
        for column, parameter in enumerate(parameters):
            tangent = system.solve(mixed.rates(parameter), limits[:, [column]].toarray().ravel())
            found[id(parameter)] = _labelled(solved, parameter, tangent)
    return {index: found[id(member)] for index, member in members.items()} if param.is_indexed() else found[id(param)]


def _labelled(solved: Solved, parameter: Any, tangent: Tangent) -> Sensitivity:
    answer, sense = solved.answer, solved.answer.problem.sense
    values, duals = (answer.variables, tangent.x + 0.0), (answer.rows, sense * tangent.duals + 0.0)
    return Sensitivity(parameter.name, tangent.kind, tangent.message, sense * tangent.objective + 0.0, values, duals)


def _members(param: Any) -> dict[Any, Any]:
    ctype = getattr(param, "ctype", None)
    if ctype not in (Param, Var):
        raise ModelError(
            f"sensitivity takes a mutable Param or a fixed Var, not {type(param).__name__}. "
            "(A member of a Param is a plain number unless the Param has mutable=True.)"
        )
    if ctype is Param and not param.parent_component().mutable:
        raise ModelError(f"`{param.name}` is not mutable, so the model holds only its number. Give it mutable=True.")
    members = dict(param.items()) if param.is_indexed() else {None: param}
    for member in members.values():
        if ctype is Var and not member.fixed:
            raise ModelError(f"`{member.name}` is not fixed. sensitivity takes a mutable Param or a fixed Var.")
    return members


def _last_solve(solver: Any, param: Any, parameters: Sequence[Any]) -> Solved:
    """Of several blocks that the solver has solved, take one that uses the parameter and whose answer is loaded."""
    model = param.model()
    blocks = [] if model is None else model.block_data_objects(active=None)
    solves = [(block, solved) for block in blocks if (solved := latest_solve(solver, block))]
    if not solves:
        raise ModelError(f"This solver has not solved the model of `{param.name}`. Call `solve` first.")

    def fit(candidate: tuple[Any, Solved]) -> tuple[bool, bool]:
        solved = candidate[1]
        return _uses(solved, parameters), all(variable.value == value for variable, value in solved.answer.values())

    block, solved = max(solves, key=fit) if len(solves) > 1 else solves[0]
    solved.translation.require_continuous("sensitivity", " and solve again")
    if solved.report.status is not Status.OPTIMAL:
        raise ModelError(f"The last solve of `{block.name}` ended as {solved.report.status}, so it has no sensitivity.")
    if not _is_unchanged(block, solved):
        raise ModelError(f"`{block.name}` has changed since its last solve. Solve it again first.")
    return solved


def _uses(solved: Solved, parameters: Sequence[Any]) -> bool:
    """Whether any of the parameters is in an expression, a limit or a bound of what was solved."""
    translation, problem = solved.translation, solved.answer.problem
    graph, wanted = translation.graph, set(map(id, parameters))
    if any(id(graph.leaves[i]) in wanted for i in np.unique(graph.references()[1]).tolist() if i < len(graph.leaves)):
        return True
    sides = (1.0, np.r_[problem.row_lower, problem.lower]), (-1.0, np.r_[problem.row_upper, problem.upper])
    finite = [(np.flatnonzero(np.isfinite(limits)), sign) for sign, limits in sides]
    return any(limit_rates(translation, owners, np.full(len(owners), sign), parameters).nnz for owners, sign in finite)


def _is_unchanged(block: Any, solved: Solved) -> bool:
    """Read the model's numbers again into a copy of the translation, and compare. The free values don't count."""
    translation, then, components = solved.translation, solved.answer.problem, collect(block)
    evaluator = translation.evaluator
    if evaluator is None or evaluator is not then.functions or not translation.describes(components):
        return False
    before, now = leaf_values(translation), copy.copy(translation)
    try:
        now.refresh(components, translation.options)
        after = leaf_values(now)
    finally:
        evaluator.set_leaves(before)  # the copy shares the evaluator
    used = np.setdiff1d(translation.graph.references()[1], evaluator.free)
    used = used[used < len(before)]
    limits = ("lower", "upper", "row_lower", "row_upper")
    return (
        now.evaluator is evaluator
        and np.array_equal(before[used], after[used])
        and all(np.array_equal(getattr(now.problem, name), getattr(then, name)) for name in limits)
    )
