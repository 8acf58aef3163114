"""The suffixes that a solve reads and writes. Signs are converted here: a dual is d(objective) / d(limit)."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from pyomo.core import Suffix
from pyomo.core.base.suffix import SuffixFinder

from newtonmodel.core.arrays import Vector
from newtonmodel.core.errors import ModelError
from newtonmodel.core.problem import Problem
from newtonmodel.core.result import Point, Scaling
from newtonmodel.modeling.components import Components
from newtonmodel.modeling.data import number_of, parameter_values

# The import suffixes that a solve fills, each as for a model that minimises.
MULTIPLIERS: dict[str, Callable[[Point], Vector]] = {
    "dual": lambda point: point.duals,
    "rc": lambda point: point.reduced_costs,
    "ipopt_zL_out": lambda point: np.maximum(point.reduced_costs, 0.0),
    "ipopt_zU_out": lambda point: np.minimum(point.reduced_costs, 0.0),
}


def read_scaling(
    components: Components, variables: Sequence[Any], shape: tuple[int, int], method: str
) -> Scaling | None:
    """The sizes of the factors in `scaling_factor`. `shape` counts all rows and columns.

    Ipopt looks at them only under `user-scaling`, so only then can one that is no number stop the solve.
    """
    if method == "none" or not (find := _factor_finder(components)):
        return None

    def factors(items: Sequence[Any], padding: int) -> Vector:
        found = np.abs(parameter_values(list(map(find, items))))
        for number in np.flatnonzero(~np.isfinite(found))[:1] if method == "user-scaling" else ():
            item = items[number]
            raise ModelError(f"The scaling_factor of `{item.name}` is {find(item)!r}; it must be a finite number.")
        return np.concatenate([np.where((found > 0) & (found < np.inf), found, 1.0), np.ones(padding)])

    objective = 1.0 if components.objective is None else float(factors([components.objective], 0)[0])
    rows = factors(components.constraints, shape[0] - len(components.constraints))
    return Scaling(objective, rows, factors(variables, shape[1] - len(variables)))


def objective_factor_is_negative(components: Components) -> bool:
    find = _factor_finder(components) if components.objective is not None else None
    return find is not None and number_of(find(components.objective)) < 0


def _factor_finder(components: Components) -> Callable[[Any], Any] | None:
    suffixes = _filled(components, "scaling_factor")
    if not suffixes:
        return None
    if suffixes[0].ctype is Suffix:
        return SuffixFinder("scaling_factor", default=1.0).find
    return lambda item: next((suffix[item] for suffix in suffixes if item in suffix), 1.0)  # pyomo.kernel


def _filled(components: Components, name: str) -> list[Any]:
    return [suffix for suffix in components.suffixes if suffix.local_name == name and len(suffix)]


def read_suffix(components: Components, name: str, items: Sequence[Any]) -> Vector | None:
    """Each item's entry in the outermost suffix of this name that has one, or else 0. None if all are empty."""
    values = None
    for suffix in reversed(_filled(components, name)):
        found = parameter_values([suffix.get(item) for item in items])
        values = np.where(np.isfinite(found), found, 0.0 if values is None else values)
    return values


def read_warm_start(components: Components, variables: Sequence[Any], problem: Problem) -> Point | None:
    """The model's values with the multipliers in its suffixes, or None if there are no multipliers."""

    def read(name: str, items: Sequence[Any]) -> Vector:
        values = np.zeros(len(problem.row_lower if name == "dual" else problem.start))
        if (found := read_suffix(components, name, items)) is not None:
            values[: len(items)] = problem.sense * found
        return values

    duals, costs = read("dual", components.rows), read("ipopt_zL_in", variables) + read("ipopt_zU_in", variables)
    return Point(problem.start, duals, costs, np.nan, complementarity=np.nan) if duals.any() or costs.any() else None
