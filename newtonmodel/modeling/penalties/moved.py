"""Move limits of a model into its objective, on a block of their own, and move them back.

The block has the new `objective`, and a `residual` for each limit: how far it is broken, where that is positive.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name
from pyomo.core.base.block import BlockData

from newtonmodel.core.collector import collector_paused
from newtonmodel.core.errors import ModelError
from newtonmodel.modeling.components import Components
from newtonmodel.modeling.options import ModelOptions
from newtonmodel.modeling.penalties.expressions import plus
from newtonmodel.modeling.translation import Translation


@dataclass(frozen=True, eq=False)
class Limit:
    """One limit of a constraint or a variable, whose penalty is weight * excess^2 / 2, or weight * violation."""

    component: Any
    relation: str  # "<=", ">=" or "=="
    residual: Any
    weight: Any

    @property
    def excess(self) -> Any:
        return self.residual if self.relation == "==" else plus(self.residual)

    @property
    def violation(self) -> Any:
        return abs(self.residual) if self.relation == "==" else plus(self.residual)

    @property
    def sign(self) -> int:
        """The derivative of the residual in the body."""
        return -1 if self.relation == ">=" else 1


@dataclass(eq=False)
class Moved:
    """What a transformation took from a model. It is kept on the block, so that it follows a clone or a pickle."""

    by: str
    limits: Sequence[Limit]
    objective: Any  # the original one, or None
    cost_weight: Any  # the factor of the original objective in the function that is minimised
    constraints: list[Any] = field(default_factory=list)
    bounds: list[tuple[Any, Any, Any, Any]] = field(default_factory=list)  # variable, domain, lower, upper
    kinks: Sequence[Any] = ()  # at a linear price, each limit's violation: the very node that is in the objective


def limits_of(component: Any, weight: Any = 1) -> Iterator[Limit]:
    """The finite limits of a constraint or a variable. Parameters in them stay symbolic."""
    if component.ctype is pyo.Var:
        lower, body, upper = component.lower, component, component.upper
    else:
        lower, body, upper = component.to_bounded_expression()
        if component.equality:
            yield Limit(component, "==", body - upper, weight)
            return
    if _is_finite(component, upper):
        yield Limit(component, "<=", body - upper, weight)
    if _is_finite(component, lower):
        yield Limit(component, ">=", lower - body, weight)


def _is_finite(component: Any, limit: Any) -> bool:
    if limit is None:
        return False
    number = pyo.value(limit, exception=False)
    if number is not None and math.isnan(number):
        raise ModelError(f"`{component.name}` has a limit that is NaN.")
    return number is None or math.isfinite(number)  # a Param may get its value later


def penalty_sum(limits: Sequence[Limit]) -> Any:
    return 0.5 * sum(limit.weight * limit.excess**2 for limit in limits)


def install(model: Any, block: Any, moved: Moved) -> None:
    """Put a finished block on the model, and take away what it replaces. Nothing here can fail halfway."""
    residuals = {(limit.component.name, limit.relation): limit.residual for limit in moved.limits}
    block.residual = pyo.Expression(pyo.Set(initialize=list(residuals), dimen=2), initialize=residuals)
    block._moved = moved
    model.add_component(unique_component_name(model, moved.by), block)
    if moved.objective is not None:
        moved.objective.deactivate()
    for component in {id(limit.component): limit.component for limit in moved.limits}.values():
        if component.ctype is pyo.Var:
            domain, component.domain = component.domain, pyo.Reals  # first, so that only its own bounds are left
            moved.bounds.append((component, domain, component.lower, component.upper))
            component.bounds = (None, None)
    for constraint in moved.constraints:
        constraint.deactivate()


def uninstall(block: Any) -> None:
    model, moved = block.parent_block(), block._moved
    if model is None:
        raise ModelError(f"This use of 'newtonmodel.{moved.by}' has already been reversed.")
    if not block.objective.active:
        raise ModelError(f"`{block.objective.name}` is no longer active. Reverse later transformations first.")
    model.del_component(block)
    for variable, domain, lower, upper in moved.bounds:
        variable.domain, variable.bounds = domain, (lower, upper)
    for component in moved.constraints if moved.objective is None else [*moved.constraints, moved.objective]:
        component.activate()


def moved_in(model: Any, by: str) -> list[tuple[Any, Moved]]:
    """Each use of a transformation on this model or its blocks: the block that was transformed, and the record."""
    if not isinstance(model, BlockData):
        raise ModelError(f"Expected the model or block that 'newtonmodel.{by}' made, not {type(model).__name__}.")
    records = [(block, getattr(block, "_moved", None)) for block in model.block_data_objects(active=True)]
    found = [(block.parent_block(), moved) for block, moved in records if isinstance(moved, Moved) and moved.by == by]
    if not found:
        raise ModelError(f"'newtonmodel.{by}' has not been applied to `{model.name}`. Pass the transformed model.")
    return found


def translate_parts(parts: Components, lift: bool) -> Translation:
    """Translate parts that no block holds together, such as a model's own with what was moved put back."""
    parts = replace(parts, suffixes=[])  # their scaling factors are meant for the model as it stands
    with collector_paused():
        translation = Translation(parts, lift)
        translation.refresh(parts, ModelOptions())
    translation.require_continuous("a penalty form's way back")
    return translation
