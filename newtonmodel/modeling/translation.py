"""Translate a Pyomo block into a `Problem`, and keep what a later solve of the same block can use again."""

from __future__ import annotations

from collections.abc import Iterator
from enum import Enum
from functools import cached_property, partial
from itertools import compress, islice
from typing import Any

import numpy as np
from pyomo.core import maximize

from newtonmodel.core.arrays import Indices, Mask, Vector, are_identical, every, finite_part, some
from newtonmodel.core.collector import collector_paused
from newtonmodel.core.errors import ModelError
from newtonmodel.core.hidden import NOTHING_HIDDEN
from newtonmodel.core.options import Options
from newtonmodel.core.problem import NAMES_SHOWN, Names, Problem, has_inequalities, listing
from newtonmodel.derivatives import Evaluator, Folding, Graph, read_expressions
from newtonmodel.derivatives.kinds import truths
from newtonmodel.integer.discrete import Discrete, OrderedSet
from newtonmodel.modeling import data
from newtonmodel.modeling.complementarity import drops_a_side
from newtonmodel.modeling.components import Components, collect
from newtonmodel.modeling.infinite import void_roots
from newtonmodel.modeling.options import ModelOptions
from newtonmodel.modeling.proof import Proof
from newtonmodel.modeling.relations import split
from newtonmodel.modeling.suffixes import objective_factor_is_negative, read_scaling
from newtonmodel.modeling.undiscretized import check_derivatives
from newtonmodel.presolve.limits import are_crossed
from newtonmodel.structure.epigraph import Epigraph
from newtonmodel.structure.functions import Interval
from newtonmodel.structure.reformulation import Reformulation

BOUND_TOLERANCE = 1e-8  # relative; by so much a fixed value may miss its bounds, as one from another solver can


class Form(Enum):
    WRITTEN = "as the model has it"
    SMOOTH = "with hidden variables for the kinks that allow it"
    PENALTY = "and for every linear sum that is squared"


def translate(
    block: Any,
    relax_integrality: bool = False,
    lift: bool = True,
    earlier: Translation | None = None,
    options: Options | None = None,
    form: Form = Form.WRITTEN,
) -> Translation:
    """The block as it is now. If only numbers have changed since `earlier`, that one is refreshed and returned."""
    with collector_paused():
        components = collect(block)
        translation = earlier if earlier and earlier.describes(components) else Translation(components, lift)
        translation.form = form
        translation.refresh(components, ModelOptions.of(options or ModelOptions(relax_integrality=relax_integrality)))
        return translation


class Translation:
    problem: Problem
    form = Form.WRITTEN
    smooth_graph: Graph  # that of the problem, with its hidden variables and rows
    proof: Proof
    variables: list[Any]  # the Var of each of the problem's own columns
    discrete: Discrete | None  # its integer variables and special ordered sets, if it has any
    initialised: Mask  # which of them had a value
    contradiction: str | None  # why no point can be feasible, if a variable's own bounds tell
    strays: list[tuple[Any, float]]  # unused variables outside their bounds, each with the nearest value inside
    options: ModelOptions
    void: tuple[int, ...]  # the roots of the rows that infinite data make void
    cautions: list[str]  # what the model says and a solve does not follow

    def __init__(self, components: Components, lift: bool) -> None:
        self.components, self._lift = components, lift
        self.objective, self.rows = components.objective, components.rows
        self._goal = 0 if self.objective is None else self.objective.args[0]
        if self._goal is None:
            raise ModelError(f"The objective `{self.objective.name}` has no expression.")
        lower, bodies, subtracted, upper = split(self.rows, components.row_relations())
        self._limits = data.RowLimits(lower, -np.inf), data.RowLimits(upper, np.inf)
        bodies.insert(0, self._goal)
        subtracted.insert(0, None)
        names = partial(_root_name, self.objective, self.rows)
        self.graph = read_expressions(bodies, subtracted, components.variables, names)
        if not self.graph.is_finite:
            data.check_coefficients(self.graph)

        leaves, declared = self.graph.leaves, len(components.variables)
        count = declared + sum(leaf.is_variable_type() for leaf in leaves[declared:])
        self._all_variables, self._parameters = leaves[:count] if count < len(leaves) else leaves, leaves[count:]
        self._used = self._in_expressions = self.graph.used()[: len(leaves)]
        self._is_objective_constant = every(self.graph.terms.owners > 0) and all(
            every(group.owners > 0) for group in self.graph.groups if len(group.slots)
        )
        self.evaluator: Evaluator | None = None
        self._built: Any = None  # what the evaluator was built for, beside its variables

    def describes(self, components: Components) -> bool:
        """Pyomo never changes an expression in place, other than through a named one. So identity tells."""
        if not self.components.same_as(components):
            return False
        if self.objective is not None and self.objective.args[0] is not self._goal:
            return False
        if not all(named.args[0] is content for named, content in self.graph.named):
            return False
        return all(limits.are_fixed() for limits in self._limits)

    def refresh(self, components: Components, options: ModelOptions) -> None:
        """Read the values, the bounds and the limits."""
        self.components, self.options, variables = components, options, self._all_variables
        values = data.variable_values(variables)
        if self._parameters:
            values = np.concatenate([values, data.parameter_values(self._parameters)])
        members = self._members(components)
        lower, upper, is_integer = data.variable_bounds(variables, self._used[: len(variables)])
        fixed = truths([item._fixed for item in variables], [True] * len(self._parameters))
        if members:
            _pin_fixed_members(variables, np.concatenate(members), values, (lower, upper), fixed)
        data.check_parameters(self.graph, values, fixed & self._used)

        free = (is_free := self._used & ~fixed).nonzero()[0]
        row_lower, row_upper = (limits.values(self.rows) for limits in self._limits)
        for low, high in (lower, upper), (row_lower, row_upper):
            _open_far_limits(low, high, options)
        self.void = ()
        if not self.graph.is_finite or some(np.isinf(values) & fixed & self._used):
            self.void = void_roots(self.graph, values, free, row_lower, row_upper)
            for root in self.void:
                row_lower[root - 1], row_upper[root - 1] = -np.inf, np.inf

        self.cautions = [
            f"One side of `{condition.name}` is an equality, so its other side is ignored, as Pyomo defines it."
            for condition in islice(filter(drops_a_side, components.conditions), 1)
        ]
        sense, self.initialised = self._sense(), np.isfinite(start := values[free])
        start[~self.initialised] = 0.0
        vectors = [start, lower[free], upper[free], row_lower, row_upper]
        smooth = self._reformulated(values, is_free, vectors, sense)
        evaluator = self._evaluator(smooth, values, is_free, sense)
        if self.form is Form.SMOOTH and self.graph.groups and self._reformulation.loses_digits(evaluator):
            smooth = self._reformulated(values, is_free, vectors, sense)
            evaluator = self._evaluator(smooth, values, is_free, sense)
        self.discrete = self._discrete(is_integer[free], [free.searchsorted(leaves) for leaves in members])
        self._check_bounds(values[: len(variables)], lower, upper, fixed[: len(variables)])
        self.proof = Proof(self.graph, values, free, sense, evaluator)
        self.problem = self._problem(evaluator, smooth, vectors)
        if components.derivatives:
            check_derivatives(components.derivatives, self.variables, self.problem)

    def require_continuous(self, tool: str, advice: str = "") -> None:
        """Refuse integer variables and special ordered sets, for a tool to which they mean nothing."""
        if self.discrete is None:
            return
        for item in self.discrete.sets[:1]:
            raise ModelError(
                f"`{item.name}` is a special ordered set, and {tool} is for continuous models. Deactivate it."
            )
        count = len(integers := self.discrete.integers)
        names = listing((f"`{self.variables[column].name}`" for column in integers[:NAMES_SHOWN]), count)
        fault, them = ("is an integer variable", "it") if count == 1 else ("are integer variables", "them")
        raise ModelError(f"{names} {fault}, and {tool} is for continuous models. Fix {them}{advice}.")

    def _members(self, components: Components) -> list[Indices]:
        """The leaves of each special ordered set. They count as used, even if no expression has them."""
        self._used = self._in_expressions
        if not components.sets:
            return []
        numbers = {id(variable): number for number, variable in enumerate(components.variables)}
        members = [np.array([numbers[id(member)] for member in item.members]) for item in components.sets]
        self._used = self._used.copy()
        self._used[np.concatenate(members)] = True
        return members

    def _discrete(self, is_integer: Mask, members: list[Indices]) -> Discrete | None:
        if not members and (self.options.relax_integrality or not some(is_integer)):
            return None
        if not self.options.relax_integrality:
            data.check_domains(list(compress(self.variables, is_integer)))
        pairs = zip(self.components.sets, members, strict=True)
        sets = tuple(OrderedSet(item.name, item.width, columns) for item, columns in pairs)
        return Discrete(np.flatnonzero(is_integer & (not self.options.relax_integrality)), sets)

    @cached_property
    def _reformulation(self) -> Reformulation:
        return Reformulation(self.graph)

    def _reformulated(self, values: Vector, is_free: Mask, vectors: list[Vector], sense: float) -> Epigraph | None:
        """Infinite data could be no row's limit, so a model that has any keeps its kinks."""
        if self.form is Form.WRITTEN or not self.graph.groups or not self._reformulation.has_candidates:
            return None
        _, lower, upper, row_lower, row_upper = vectors
        is_limited = has_inequalities(lower, upper) or has_inequalities(row_lower, row_upper)
        if not (
            self._reformulation.has_kinks
            or self._reformulation.needs_residuals
            or is_limited
            or self.form is Form.PENALTY
        ):
            return None  # squares under equalities take one Newton step as they are
        if not self.graph.is_finite or some(np.isinf(values) & ~is_free & self._used):
            return None
        box = Interval(values.copy(), values.copy())
        box.low[is_free], box.high[is_free] = lower, upper
        return self._reformulation.at(box, is_free, (sense, row_lower, row_upper), self.form is Form.PENALTY)

    def _evaluator(self, smooth: Epigraph | None, values: Vector, is_free: Mask, sense: float) -> Evaluator:
        graph, own = smooth.graph if smooth else self.graph, (free := is_free.nonzero()[0])
        if smooth:
            free = np.concatenate([free, np.arange(len(values), len(graph.leaves))])
            values = np.concatenate([values, np.zeros(len(smooth.lower))])
        evaluator, folding = self.evaluator, Folding(graph, values, free, self.void)
        if evaluator is None or self._built != (graph, sense, folding.key) or not are_identical(evaluator.free, free):
            evaluator = self.evaluator = Evaluator(folding.graph(), free, sense, self._lift)
            self._built, self.smooth_graph, variables = (graph, sense, folding.key), graph, self._all_variables
            self.variables = variables if len(own) == len(variables) else list(compress(variables, is_free.tobytes()))
        evaluator.set_leaves(values)
        evaluator.smoothing = 0.0  # an interrupted solve may have left it on
        return evaluator

    def _sense(self) -> float:
        """-1 to maximise. As in Ipopt, each negative scaling factor of the objective reverses its sense."""
        if self.objective is None:
            return 1.0
        maximises = (self.objective.sense == maximize) != (self.options.obj_scaling_factor < 0)
        if objective_factor_is_negative(self.components):
            if self.options.nlp_scaling_method == "user-scaling":
                maximises = not maximises
            else:
                self.cautions.append(
                    f"The scaling_factor of `{self.objective.name}` is negative. That reverses its sense only with "
                    "nlp_scaling_method='user-scaling', so the sign is ignored."
                )
        return -1.0 if maximises else 1.0

    def _problem(self, evaluator: Evaluator, smooth: Epigraph | None, vectors: list[Vector]) -> Problem:
        """`vectors` are the start, the bounds and the rows' limits."""
        variables, rows, graph = self.variables, self.rows, self.smooth_graph
        hidden, origins = (smooth.hidden, smooth.origins) if smooth else (NOTHING_HIDDEN, NOTHING_HIDDEN.heads)
        if smooth:
            more = np.zeros(len(origins)), smooth.lower, smooth.upper, smooth.row_lower, smooth.row_upper
            vectors = list(map(np.concatenate, zip(vectors, more, strict=True)))
        if lifted := evaluator.lifted:
            fillings = 0.0, -np.inf, np.inf, 0.0, 0.0
            vectors = [
                np.r_[vector, np.full(lifted, filling)] for vector, filling in zip(vectors, fillings, strict=True)
            ]

        def name(components: list[Any], origins: Indices, number: int) -> str:
            if (beyond := number - len(components)) < 0:
                return components[number].name
            if beyond < len(origins):
                return f"a term of {graph.root_name(int(origins[beyond]))}"
            return evaluator.lifted_name(beyond - len(origins))

        start, lower, upper, row_lower, row_upper = vectors
        problem = Problem(
            evaluator,
            start,
            lower,
            upper,
            row_lower,
            row_upper,
            names=Names(
                partial(name, variables, origins),
                partial(name, rows, origins[hidden.heads]),
                "objective" if self.objective is None else self.objective.local_name,
                partial(_fixed_in, self.graph),
                is_model=True,
            ),
            sense=evaluator.sense,
            is_complementary=bool(self.components.implied),
            has_objective=self.objective is not None,
            is_objective_constant=self._is_objective_constant,
            user_scaling=read_scaling(
                self.components, variables, (len(row_lower), len(start)), self.options.nlp_scaling_method
            ),
            has_start=some(self.initialised),
            hidden=hidden,
            prover=self.proof,
        )
        if smooth:
            with np.errstate(all="ignore"):
                start[:] = finite_part(problem.tightened(start))
        return problem

    def _inside(self, variable: Any, value: float, nearest: float) -> float:
        """For an integer, the first whole number on the way from `value` through the bound `nearest`."""
        if variable.is_continuous() or self.options.relax_integrality:
            return float(nearest)
        return float(np.ceil(nearest) if value < nearest else np.floor(nearest))

    def _check_bounds(self, values: Vector, lower: Vector, upper: Vector, fixed: Mask) -> None:
        self.strays, self.contradiction = [], None
        if not some((values < lower) | (values > upper) | (lower > upper)):
            return
        leaves, nearest = self.graph.leaves, np.minimum(np.maximum(values, lower), upper)
        with np.errstate(invalid="ignore"):
            outside = np.abs(values - nearest) > BOUND_TOLERANCE * np.maximum(1, np.abs(nearest))
        unused = ~fixed & ~self._used[: len(values)]
        self.strays = [
            (leaves[i], self._inside(leaves[i], values[i], nearest[i])) for i in np.flatnonzero(outside & unused)
        ]
        for i in np.flatnonzero(outside & fixed & self._used[: len(values)])[:1]:
            self.contradiction = (
                f"Infeasible: `{leaves[i].name}` is fixed at {values[i]:g}, outside its bounds "
                f"[{lower[i]:g}, {upper[i]:g}]. Change the value or the bounds."
            )
        for i in np.flatnonzero(are_crossed(lower, upper))[:1]:
            self.contradiction = (
                f"Infeasible: the lower bound of `{leaves[i].name}`, {lower[i]:g}, is above its upper bound, "
                f"{upper[i]:g}. Correct one of them."
            )


def _root_name(objective: Any, rows: list[Any], root: int) -> str:
    return (rows[root - 1] if root else objective).name


def _open_far_limits(lower: Vector, upper: Vector, options: ModelOptions) -> None:
    if options.nlp_lower_bound_inf > -np.inf or options.nlp_upper_bound_inf < np.inf:
        apart = lower != upper  # an equality stays one
        lower[apart & (lower <= options.nlp_lower_bound_inf)] = -np.inf
        upper[apart & (upper >= options.nlp_upper_bound_inf)] = np.inf


def _fixed_in(graph: Graph, rows: list[int]) -> Iterator[str]:
    used = graph.used(np.isin(np.arange(len(graph.offsets)) - 1, rows))
    leaves = (graph.leaves[number] for number in np.flatnonzero(graph.dependencies(used)[: len(graph.leaves)]))
    return (f"`{leaf.name}` = {data.number_of(leaf):g}" for leaf in leaves if leaf.is_variable_type() and leaf.fixed)


def _pin_fixed_members(
    variables: list[Any], members: Indices, values: Vector, bounds: tuple[Vector, Vector], fixed: Mask
) -> None:
    """A fixed member keeps its place in a set, as a variable with equal bounds. They cross if it breaks its own."""
    (lower, upper), pinned = bounds, members[fixed[members]]
    for number in pinned[np.isnan(values[pinned])][:1]:
        raise ModelError(f"`{variables[number].name}` is fixed but has no value, and a special ordered set has it.")
    room = BOUND_TOLERANCE * np.maximum(1.0, abs(given := values[pinned]))
    lower[pinned] = np.where(given < lower[pinned] - room, lower[pinned], given)
    upper[pinned] = np.where(given > upper[pinned] + room, upper[pinned], given)
    fixed[pinned] = False
