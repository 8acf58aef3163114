"""Collect a block's active components, and refuse those that a solve would have to ignore."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from pyomo.core import Block, Constraint, Objective, SOSConstraint, Suffix, Var
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.kernel.base import ICategorizedObject
from pyomo.core.kernel.block import IBlock
from pyomo.core.kernel.constraint import IConstraint
from pyomo.core.kernel.objective import IObjective
from pyomo.core.kernel.sos import ISOS
from pyomo.core.kernel.suffix import ISuffix
from pyomo.core.kernel.variable import IVariable
from pyomo.mpec import Complementarity

from newtonmodel.core.errors import ModelError
from newtonmodel.core.problem import listing
from newtonmodel.modeling.complementarity import ImpliedRow, implied_rows
from newtonmodel.modeling.relations import alike, identical
from newtonmodel.modeling.sets import DeclaredSet, declared_sets

_ADVICE = {
    "Disjunct": "Apply the transformation gdp.bigm or gdp.hull first.",
    "Disjunction": "Apply the transformation gdp.bigm or gdp.hull first.",
    "LogicalConstraint": "Apply the transformation core.logical_to_linear first.",
    "Arc": "Apply the transformation network.expand_arcs first.",
}


@dataclass(frozen=True, eq=False)
class Components:
    """The active parts of a block, in the order of their declaration."""

    objective: Any  # or None
    constraints: list[Any]
    relations: list[Any]  # each constraint's expression at the time, or else its `Relation`
    variables: list[Any]  # those declared in the block, used or not, and the members of its sets
    suffixes: list[Any]  # the block's own first
    conditions: list[Any]  # of complementarity
    implied: list[ImpliedRow]  # their rows
    derivatives: list[Any] = field(default_factory=list)  # each DerivativeVar that is not discretized
    sets: list[DeclaredSet] = field(default_factory=list)

    @property
    def rows(self) -> list[Any]:
        return self.constraints + self.implied if self.implied else self.constraints

    def row_relations(self) -> list[Any]:
        return self.relations + [row.relation for row in self.implied] if self.implied else self.relations

    def same_as(self, other: Components) -> bool:
        return (
            self.objective is other.objective
            and identical(self.constraints, other.constraints)
            and identical(self.variables, other.variables)
            and identical(self.conditions, other.conditions)
            and alike(self.row_relations(), other.row_relations())
        )


def is_model(block: Any) -> bool:
    return isinstance(block, IBlock) or (isinstance(block, BlockData) and block.is_constructed())


def is_variable(component: Any) -> bool:
    return getattr(component, "ctype", None) in (Var, IVariable)


def refuse_kernel(component: Any, tool: str) -> None:
    if isinstance(component, ICategorizedObject):
        raise ModelError(f"{tool} takes models of pyomo.environ, and this one is of pyomo.kernel.")


def collect(block: Any) -> Components:
    if not isinstance(block, BlockData | IBlock):
        raise ModelError(f"Expected a Pyomo ConcreteModel or Block, not {type(block).__name__}.")
    if not block.active:
        raise ModelError(
            f"`{block.name or 'The block'}` is deactivated, so it has nothing to solve. Activate it first."
        )
    if isinstance(block, IBlock):
        return _collect_kernel(block)
    if not block.is_constructed():
        raise ModelError("The model is abstract. Solve the result of its `create_instance()`.")
    found: dict[Any, list[Any]] = {Objective: [], Constraint: [], Var: [], Complementarity: [], SOSConstraint: []}
    suffixes, derivatives, aliased = [], [], False
    for component in _components(block):
        if (ctype := component.ctype) in found:
            # `values()` would look each member up by its index again, at ten times the cost.
            is_matrix = component._data.__class__ is tuple
            found[ctype] += component._data if is_matrix else component._data.values()
            aliased = aliased or (not is_matrix and component.is_reference())
        elif ctype is Suffix:
            suffixes.append(component)
        elif ctype.__name__ == "DerivativeVar":
            derivatives.append(component)
            found[Var] += component.values()
        elif ctype is not Block:
            _refuse_if_active(component)
        elif isinstance(component, Complementarity):
            found[Complementarity] += filter(_is_left_to_the_solver, component.values())
    if aliased:
        found = {ctype: list({id(item): item for item in items}.values()) for ctype, items in found.items()}
    objectives, rows, conditions, ordered = (
        [item for item in found[ctype] if item._active]
        for ctype in (Objective, Constraint, Complementarity, SOSConstraint)
    )
    plain = ConstraintData
    relations = [row._expr if type(row) is plain else _relation(row) for row in rows]
    conditions = [condition for condition in conditions if hasattr(condition, "_args")]  # or it was never given any
    implied = [row for condition in conditions for row in implied_rows(condition)]
    variables = _with_members(found[Var], sets := declared_sets(ordered, suffixes))
    return Components(_only(objectives), rows, relations, variables, suffixes, conditions, implied, derivatives, sets)


def _collect_kernel(block: Any) -> Components:
    found: dict[Any, list[Any]] = {IObjective: [], IConstraint: [], IVariable: [], ISuffix: [], ISOS: []}
    pending = [block]
    for container in pending:  # which grows as the loop runs
        for child in container.children():
            if child.active and child._is_container:
                pending.append(child)
            elif child.active and child.ctype in found:
                found[child.ctype].append(child)
    rows, suffixes = found[IConstraint], found[ISuffix]
    variables = _with_members(found[IVariable], sets := declared_sets(found[ISOS], suffixes))
    relations = [(row.lower, row.body, row.upper) for row in rows]
    return Components(_only(found[IObjective]), rows, relations, variables, suffixes, [], [], sets=sets)


def _relation(row: Any) -> Any:
    """A row of a matrix has no expression of its own."""
    return row.expr if hasattr(row, "_expr") else (row.lower, row.body, row.upper)


def _only(objectives: list[Any]) -> Any:
    if len(objectives) > 1:
        names = listing(f"`{objective.name}`" for objective in objectives)
        raise ModelError(f"{names} are all active objectives. Deactivate all but one.")
    return objectives[0] if objectives else None


def _with_members(variables: list[Any], sets: list[DeclaredSet]) -> list[Any]:
    """A set may have members that are declared outside the block."""
    members = [member for item in sets for member in item.members]
    return list({id(variable): variable for variable in variables + members}.values()) if members else variables


def _is_left_to_the_solver(condition: Any) -> bool:
    """The transformations mpec.nl and mpec.standard_form make a Block of a condition, and only mark its row."""
    row = condition.component("c")
    return hasattr(row, "_complementarity") or hasattr(row, "_complementarity_type")


def _components(block: Any) -> list[Any]:
    """Those of the block, and of the active blocks in it."""
    if Block not in block._ctypes:  # to ask Pyomo for this list takes as long as reading ten rows
        return [item for item, _ in block._decl_order if item is not None and item.active]
    return [item for part in block.block_data_objects(active=True) for item in part.component_map(active=True).values()]


def _refuse_if_active(component: Any) -> None:
    if isinstance(component, ActiveComponent):
        for member in component.values() if component.is_indexed() else [component]:
            if member.active:
                raise _refusal(member, component.ctype.__name__)


def _refusal(component: Any, kind: str) -> ModelError:
    advice = _ADVICE.get(kind, "Transform it into constraints, or deactivate it.")
    return ModelError(f"`{component.name}` is an active {kind}, which newtonmodel can't solve as written. {advice}")
