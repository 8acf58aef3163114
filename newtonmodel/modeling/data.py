"""Read a model's numbers into arrays, and name whichever is missing or not a number."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from pyomo.core import value
from pyomo.core.base.param import ParamData
from pyomo.core.expr.visitor import identify_mutable_parameters, identify_variables, replace_expressions

from newtonmodel.core.arrays import INFINITY, Mask, Vector, every, places
from newtonmodel.core.errors import ModelError
from newtonmodel.core.problem import listing
from newtonmodel.derivatives import Graph
from newtonmodel.derivatives.kinds import PLAIN_NUMBERS, floats, identities, objects
from newtonmodel.modeling.relations import may_vary


def variable_values(variables: Sequence[Any]) -> Vector:
    """NaN stands for no value."""
    return _floats([math.nan if (number := variable._value) is None else number for variable in variables])


def parameter_values(parameters: Sequence[Any]) -> Vector:
    """NaN stands for no value, and for one that is not a number."""
    return _floats([math.nan if parameter is None else parameter for parameter in parameters])


def _floats(items: list[Any]) -> Vector:
    """The values of numbers, Params and expressions, with NaN where there is no number."""
    if not items or type(items[0]) is not ParamData:
        try:
            return floats(items)
        except Exception:  # Pyomo lets nothing that can change pass for a float
            pass
    numbers = [item._value if type(item) is ParamData else item for item in items]
    return floats([number if type(number) in (float, np.float64) else number_of(number) for number in numbers])


def number_of(expression: Any) -> float:
    """The value of an expression, or NaN. An array of one entry counts as that entry."""
    try:
        found = expression if isinstance(expression, np.ndarray) else value(expression, exception=False)
        if found is None and expression is not None and expression.is_expression_type():
            # Pyomo's functions, such as sqrt, take no arrays.
            numbers = {id(parameter): number_of(parameter) for parameter in identify_mutable_parameters(expression)}
            found = value(replace_expressions(expression, numbers), exception=False)
        return float(found.item() if isinstance(found, np.ndarray) else found)
    except Exception:  # a Param or an ExternalFunction can raise anything
        return np.nan


def variable_bounds(variables: Sequence[Any], used: Mask) -> tuple[Vector, Vector, Mask]:
    """The lower and the upper bounds, within the domains, and which of the variables are discrete.

    A variable that is not `used` is no part of the problem, so bounds that no value can meet are dropped from it.
    """
    lowest, highest, discrete = _domains(variables)
    below, above = -math.inf, math.inf
    lower = np.maximum(_floats([below if (bound := item._lb) is None else bound for item in variables]), lowest)
    upper = np.minimum(_floats([above if (bound := item._ub) is None else bound for item in variables]), highest)
    if every((valid := (lower < math.inf) & (upper > -math.inf)) & (lower <= upper)):
        return lower, upper, discrete != 0
    dropped = ~used & ~(valid & (lower <= upper))
    lower[dropped], upper[dropped] = below, above
    if not every(valid := valid | dropped):
        variable = variables[number := int(valid.argmin())]
        found, given = (upper[number], variable._ub) if lower[number] < math.inf else (lower[number], variable._lb)
        raise ModelError(f"A bound of `{variable.name}` is {'undefined' if np.isnan(found) else found}{_cause(given)}.")
    return lower, upper, discrete != 0


def _domains(variables: Sequence[Any]) -> Vector:
    """Three rows: the ends of each variable's domain, and 1 if that is discrete. Neighbours mostly share theirs."""
    try:
        domains = [variable._domain for variable in variables]
    except AttributeError:  # the domain of a variable of pyomo.kernel is in its bounds
        return np.array([(-math.inf, math.inf, not item.is_continuous()) for item in variables]).T
    keys = identities(objects(domains))
    starts = [0, *(places(keys[1:] != keys[:-1]) + 1).tolist()] if domains else []
    facts = {}
    for start in starts:
        if (key := id(domains[start])) not in facts:
            (low, high), discrete = domains[start].bounds(), not variables[start].is_continuous()
            facts[key] = -math.inf if low is None else low, math.inf if high is None else high, discrete
    table = np.array([facts[id(domains[start])] for start in starts], float).reshape(-1, 3)
    return table.T.repeat([end - start for start, end in pairwise([*starts, len(domains)])], axis=1)


def check_domains(discrete: Sequence[Any]) -> None:
    """Refuse a domain such as {1, 3, 7}, which is no range of whole numbers."""
    for variable in {id(getattr(item, "_domain", None)): item for item in discrete}.values():
        first = variable.domain.bounds()[0] if hasattr(variable, "_domain") else 0
        if not variable.is_integer() or (first or 0) % 1:
            raise ModelError(
                f"The domain of `{variable.name}` is neither an interval nor a range of whole numbers. "
                "Write it as a sum of its values times binary variables."
            )


class RowLimits:
    """The lower or the upper limits of the rows. Those that are expressions are evaluated anew for each solve."""

    def __init__(self, given: Sequence[Any], missing: float) -> None:
        self._missing, self._live = missing, dict[int, Any]()
        try:
            self._numbers = floats(given)
        except Exception:  # Pyomo lets nothing that can change pass for a float
            plain = PLAIN_NUMBERS
            self._live = {row: it for row, it in enumerate(given) if type(it) not in plain and it is not None}
            self._numbers = _floats([limit if type(limit) in plain else missing for limit in given])
        self._of_variables = list(filter(may_vary, self._live.values()))

    def are_fixed(self) -> bool:
        """Whether the variables in the limits are all still fixed. Pyomo allows them in a range while they are."""
        return all(variable.fixed for limit in self._of_variables for variable in identify_variables(limit))

    def values(self, rows: Sequence[Any]) -> Vector:
        values = self._numbers.copy()
        if self._live:
            values[list(self._live)] = _floats(list(self._live.values()))
        if not every(valid := values < INFINITY if self._missing < 0 else values > -math.inf):
            row = int(valid.argmin())
            raise ModelError(f"The limit of `{rows[row].name}` is {values[row]}{_cause(self._live.get(row))}.")
        return values


def _cause(expression: Any) -> str:
    if not hasattr(expression, "is_expression_type"):
        return ""
    names = [f"`{item.name}`" for item in identify_mutable_parameters(expression) if not np.isfinite(number_of(item))]
    return f", because of {listing(names)}" if names else ""


def check_coefficients(graph: Graph) -> None:
    """Refuse NaN among the numbers that are written into the expressions, and infinity as a factor."""
    faulty = [np.flatnonzero(np.isnan(graph.offsets)), graph.terms.owners[~np.isfinite(graph.terms.weights)]]
    faulty += [g.owners[~np.isfinite(g.weights) | np.isnan(g.constants).any(axis=0)] for g in graph.groups]
    for owner in np.concatenate(faulty)[:1]:
        raise ModelError(f"`{graph.owner_name(owner)}` has a coefficient that is NaN or infinite. Check its data.")


def _raw_value(parameter: Any) -> Any:
    try:
        return parameter(exception=False)
    except Exception as error:
        return error


def check_parameters(graph: Graph, values: Vector, is_parameter: Mask) -> None:
    """Refuse a Param or a fixed Var that is in use and has no value."""
    for number in (is_parameter & np.isnan(values)).nonzero()[0][:1]:
        leaf, (owners, sources) = graph.leaves[number], graph.references()
        given = leaf.value if leaf.is_variable_type() else _raw_value(leaf)
        state = "has no value" if given is None else f"is {given!r}"
        fixed = " is fixed but" if leaf.is_variable_type() else ""
        user = graph.owner_name(owners[sources == number][0])
        raise ModelError(f"`{leaf.name}`{fixed} {state}, and `{user}` uses it. Give it a finite value.")
