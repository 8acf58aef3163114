"""The special ordered sets of a model, from its SOSConstraint components and from AMPL's suffix `sosno`."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from newtonmodel.core.errors import ModelError
from newtonmodel.modeling.data import number_of


class DeclaredSet(NamedTuple):
    name: str
    width: int  # 1 or 2: so many neighbours may be other than zero
    members: list[Any]  # by rising weight


def declared_sets(constraints: list[Any], suffixes: list[Any]) -> list[DeclaredSet]:
    found = [_ordered(item.name, item.level, _weighted(item)) for item in constraints]
    for suffix in suffixes:
        if suffix.local_name == "sosno" and suffix.export_enabled():
            found += _numbered(suffix, [other for other in suffixes if other.local_name == "ref"])
    return [item for item in found if len(item.members) > item.width]


def _weighted(constraint: Any) -> Iterable[tuple[Any, Any]]:
    """Those of pyomo.kernel have their own name for it."""
    return constraint.get_items() if hasattr(constraint, "get_items") else constraint.items()


def _numbered(sosno: Any, references: list[Any]) -> Iterator[DeclaredSet]:
    """A positive number marks a set of type 1, and a negative one of type 2. A weight that is left out is 0."""
    groups: dict[float, list[tuple[Any, Any]]] = {}
    for component, number in sosno.items():
        if not getattr(component, "is_variable_type", bool)():
            raise ModelError(f"The suffix `{sosno.name}` is for single variables, and `{component}` is none.")
        if number:
            weight = next((suffix[component] for suffix in references if component in suffix), 0.0)
            groups.setdefault(number, []).append((component, weight))
    for number, weighted in groups.items():
        if number < 0 and len({weight for _, weight in weighted}) < len(weighted):
            raise ModelError(f"The set {number} of `{sosno.name}` has no order. Give each member its own `ref`.")
        yield _ordered(f"{sosno.name} = {number}", 1 if number > 0 else 2, weighted)


def _ordered(name: str, width: int, weighted: Iterable[tuple[Any, Any]]) -> DeclaredSet:
    if width not in (1, 2):
        raise ModelError(f"`{name}` is a special ordered set of type {width}. Only the types 1 and 2 can be solved.")
    pairs = [(variable, number_of(weight)) for variable, weight in weighted]
    if any(math.isnan(weight) for _, weight in pairs):
        raise ModelError(f"A weight of the special ordered set `{name}` is not a number.")
    if len({id(variable) for variable, _ in pairs}) < len(pairs):
        raise ModelError(f"The special ordered set `{name}` has a variable twice.")
    return DeclaredSet(name, width, [variable for variable, _ in sorted(pairs, key=lambda pair: pair[1])])
