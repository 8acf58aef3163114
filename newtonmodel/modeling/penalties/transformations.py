"""The transformations `newtonmodel.lp_penalty` and `newtonmodel.soften`."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap, ComponentSet
from pyomo.core.base.block import BlockData
from pyomo.core.base.matrix_constraint import MatrixConstraint
from pyomo.core.base.transformation import ReverseTransformationToken, Transformation

from newtonmodel.core.collector import collector_paused
from newtonmodel.core.errors import ModelError, OptionError
from newtonmodel.core.options import suggest
from newtonmodel.core.problem import listing
from newtonmodel.modeling.components import refuse_kernel
from newtonmodel.modeling.penalties.elastic import elastic_duals
from newtonmodel.modeling.penalties.form import translate_linear
from newtonmodel.modeling.penalties.moved import Moved, install, limits_of, moved_in, penalty_sum, uninstall
from newtonmodel.modeling.penalties.original import lp_duals, lp_optimum

EPSILON = 1e-4  # the usual weight of the cost (Mangasarian 2004)


class _Penalise(Transformation):
    """What the two transformations share: reversal, and the violations of a solved model."""

    _name: str
    _defaults: Mapping[str, Any]

    def violations(self, model: Any) -> Any:
        """How far each constraint or bound that was moved gives way at the model's values, as a ComponentMap."""
        found = ComponentMap()
        for _, moved in moved_in(model, self._name):
            for limit in moved.limits:
                found[limit.component] = found.get(limit.component, 0.0) + abs(pyo.value(limit.excess))
        return found

    def _create_using(self, model: Any, **given: Any) -> Any:
        with collector_paused():  # the clone too is all new objects, and no garbage
            return super()._create_using(model, **given)

    def _apply_to(self, model: Any, reverse: Any = None, **given: Any) -> Any:
        for name in given.keys() - self._defaults.keys():
            valid = [*self._defaults, "reverse"]
            raise OptionError(f"'newtonmodel.{self._name}' has no option {name!r}. {suggest(name, valid)}")
        refuse_kernel(model, f"'newtonmodel.{self._name}'")
        if not isinstance(model, BlockData) or not model.parent_component().is_constructed():
            raise ModelError(f"'newtonmodel.{self._name}' takes one constructed model or block.")
        for rows in model.component_objects(pyo.Constraint, active=True):
            if isinstance(rows, MatrixConstraint):
                raise ModelError(
                    f"'newtonmodel.{self._name}' can't move the rows of the MatrixConstraint `{rows.name}`."
                )
        if reverse is not None:
            if not isinstance(reverse, ReverseTransformationToken):
                raise OptionError(f"reverse must be the token that apply_to returned, not {reverse!r}.")
            reverse.check_token_valid(type(self), model, None)
            return uninstall(reverse.reverse_dict["block"])
        block = pyo.Block(concrete=True)
        with collector_paused():
            install(model, block, self._fill(block, model, **{**self._defaults, **given}))
        return ReverseTransformationToken(type(self), model, [], {"block": block})

    def _fill(self, block: Any, model: Any, **options: Any) -> Moved:
        """Check the model, and give the block its objective. The model itself is not changed yet."""
        raise NotImplementedError


@pyo.TransformationFactory.register("newtonmodel.lp_penalty", doc="Turn an LP into eps c'x + |(Ax-b)+|^2 / 2.")
class LpPenalty(_Penalise):
    """Replace an LP by the unconstrained minimisation of epsilon c'x + |(Ax-b)+|^2 / 2, on a block `lp_penalty`.

    `epsilon` becomes a mutable Param of that block. If the LP maximises, c is the negative of its objective.
    """

    _name, _defaults = "lp_penalty", {"epsilon": EPSILON}

    def optimum(self, model: Any) -> Any:
        """The LP's exact optimum, as a ComponentMap from each variable to its value.

        This solves the LP at the current values of its Params and fixed variables, and changes nothing in the model.
        If the LP is infeasible or unbounded, a ModelError names the conflict or the ray.
        """
        found = ComponentMap()
        for block, moved in moved_in(model, self._name):
            values = lp_optimum(block, moved)
            for variable in (each for each in values if each in found and not each.fixed):
                raise ModelError(f"`{variable.name}` is in the LPs of several blocks. Ask for the optimum of one.")
            found.update(values)
        return found

    def duals(self, model: Any) -> Any:
        """The LP's own duals at any epsilon: the derivative of its optimal objective in each limit.

        The ComponentMap has the dual of each constraint, and the reduced cost of each variable that had a bound.
        Where they are not unique, they are those of least norm. The LP is solved for them as it is for `optimum`.
        """
        found = ComponentMap()
        for block, moved in moved_in(model, self._name):
            found.update(lp_duals(block, moved))
        return found

    def _fill(self, block: Any, model: Any, **options: Any) -> Moved:
        epsilon = _positive("epsilon", options["epsilon"])
        translation = translate_linear(model)
        objective = translation.objective
        constraints = list(model.component_data_objects(pyo.Constraint, active=True))
        variables = ComponentSet(
            each for each in model.component_data_objects(pyo.Var, active=True) if each.is_continuous()
        )
        variables.update(translation.variables)
        limits = [limit for component in (*constraints, *variables) for limit in limits_of(component)]
        outside = ComponentSet(limit.component for limit in limits if not _lies_in(limit.component, model))
        if outside:
            names = listing((f"`{variable.name}`" for variable in outside), len(outside))
            raise ModelError(
                f"The bounds of {names} lie outside `{model.name}`. Transform a block that holds them too."
            )

        block.epsilon = pyo.Param(initialize=epsilon, mutable=True, within=pyo.NonNegativeReals)
        cost_weight = -block.epsilon if translation.problem.sense < 0 else block.epsilon
        cost = 0 if objective is None else cost_weight * objective.expr
        block.objective = pyo.Objective(expr=cost + penalty_sum(limits))
        return Moved(self._name, limits, objective, cost_weight, constraints)


@pyo.TransformationFactory.register("newtonmodel.soften", doc="Move chosen constraints and bounds into the objective.")
class Soften(_Penalise):
    """Let the limits in `targets` give way at a price, on a block `soften`.

    The price is weight * violation^2 / 2, or with `norm=1` weight * violation. A target is a constraint, a variable
    for its bounds, or a block for its constraints, indexed or not; by default it is the whole model. `weight` is a
    positive number, a Param (a mutable one stays live), or a mapping from each target to one of those.
    """

    _name, _defaults = "soften", {"targets": None, "weight": 1.0, "norm": 2}

    def duals(self, model: Any) -> Any:
        """The derivative of the softened model's optimal objective in each limit that was moved, once it is solved.

        The ComponentMap has the dual of each constraint, and the reduced cost of each variable. With `norm=1` they
        are fitted to the model's values by an LP, and a ModelError is raised if those values are not optimal.
        """
        uses = moved_in(model, self._name)
        found = ComponentMap((limit.component, 0.0) for _, moved in uses for limit in moved.limits)
        # Blocks that each have an objective are solved one by one.
        is_whole = len(list(model.component_data_objects(pyo.Objective, active=True))) <= 1
        linear = ComponentMap()
        for block, moved in uses:
            if moved.kinks:
                linear.setdefault(model if is_whole else block, []).append(moved)
                continue
            for limit in moved.limits:
                found[limit.component] -= limit.sign * pyo.value(limit.weight * limit.excess / moved.cost_weight)
        for block, records in linear.items():
            for limit, dual in elastic_duals(block, records):
                found[limit.component] += dual
        return found

    def _fill(self, block: Any, model: Any, **options: Any) -> Moved:
        if isinstance(norm := options["norm"], bool) or not isinstance(norm, Real) or norm not in (1, 2):
            raise OptionError(f"norm must be 1 or 2, not {norm!r}.")
        weights = _weights_by_component(model, options["targets"], options["weight"])
        objectives = list(model.component_data_objects(pyo.Objective, active=True))
        if len(objectives) > 1:
            names = listing(f"`{each.name}`" for each in objectives)
            raise ModelError(f"{names} are all active. Keep one objective.")
        limits = [limit for component, weight in weights.items() for limit in limits_of(component, weight)]
        objective = objectives[0] if objectives else None
        sense, cost = (pyo.minimize, 0) if objective is None else (objective.sense, objective.expr)
        kinks = [limit.violation for limit in limits] if norm == 1 else []
        prices = (limit.weight * kink for limit, kink in zip(limits, kinks, strict=True))
        penalty = sum(prices) if norm == 1 else penalty_sum(limits)
        block.objective = pyo.Objective(expr=cost + int(sense) * penalty, sense=sense)
        constraints = [component for component in weights if component.ctype is pyo.Constraint]
        return Moved(self._name, limits, objective, int(sense), constraints, kinks=kinks)


def _weights_by_component(model: Any, targets: Any, weight: Any) -> Any:
    if isinstance(weight, Mapping):
        weight = ComponentMap(weight.items())  # a dict can't be asked for a variable
    if targets is None:
        targets = list(weight) if isinstance(weight, Mapping) else [model]
    elif hasattr(targets, "ctype") or isinstance(targets, str) or not isinstance(targets, Iterable):
        targets = [targets]
    weights = ComponentMap()
    for target in targets:
        components = _components_of(target, model)
        if isinstance(weight, Mapping) and target not in weight:
            raise OptionError(f"weight has no entry for the target `{target.name}`.")
        own = weight[target] if isinstance(weight, Mapping) else weight
        number = _positive(f"The weight of `{target.name}`", own)
        weights.update((component, number if isinstance(own, Real) else own) for component in components)
    if not weights:
        raise ModelError(
            "The targets have no active constraint and no bounded variable, so there is nothing to soften."
        )
    return weights


def _components_of(target: Any, model: Any) -> list[Any]:
    kind = getattr(target, "ctype", None)
    if target is not model and kind not in (pyo.Constraint, pyo.Var, pyo.Block):
        raise ModelError(
            f"A target must be a constraint, a variable or a block, and {getattr(target, 'name', repr(target))} is not."
        )
    if not _lies_in(target, model):
        raise ModelError(f"The target `{target.name}` is not part of `{model.name}`.")
    members = list(target.values()) if target.is_indexed() else [target]
    if kind is pyo.Var:
        return _bounded(members, model)
    if kind is pyo.Constraint:
        active = all(block.active for block in _blocks_around(target, model))
        return [member for member in members if member.active and active]
    return [row for member in members for row in member.component_data_objects(pyo.Constraint, active=True)]


def _bounded(variables: list[Any], model: Any) -> list[Any]:
    for variable in variables:
        if not _lies_in(variable, model):  # as a member of a Reference may not
            raise ModelError(f"The target `{variable.name}` is not part of `{model.name}`.")
        if not variable.is_continuous():
            raise ModelError(
                f"`{variable.name}` is not continuous, so its bounds can't be softened. Write them as a constraint."
            )
    return [variable for variable in variables if any(limits_of(variable))]


def _blocks_around(component: Any, model: Any) -> list[Any]:
    """The blocks from a component's own up to the model, or up to the top if it is not in the model."""
    blocks = []
    while component is not model and (component := component.parent_block()) is not None:
        blocks.append(component)
    return blocks


def _lies_in(component: Any, model: Any) -> bool:
    return any(block is model for block in (component, *_blocks_around(component, model)))


def _positive(name: str, given: Any) -> float:
    """The value of a number, or of an expression in Params, which must be positive and finite."""
    symbolic = hasattr(given, "is_potentially_variable") and not given.is_potentially_variable()
    number = pyo.value(given, exception=False) if symbolic and not given.is_indexed() else given
    if isinstance(number, bool) or not isinstance(number, Real) or not 0 < float(number) < math.inf:
        raise OptionError(f"{name} must be a positive number or Param, not {given if number is None else number!s}.")
    return float(number)
