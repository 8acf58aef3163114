"""A graph as the `Functions` of a problem: root 0 is the objective, and the other roots are the rows."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from newtonmodel.core.arrays import Indices, Mask, Pattern, Vector, all_finite, every, selector, some
from newtonmodel.core.problem import Functions
from newtonmodel.derivatives import undefined
from newtonmodel.derivatives.chain import Chain
from newtonmodel.derivatives.graph import Graph, Group
from newtonmodel.derivatives.kernels import compile_shape, grows_exponentially
from newtonmodel.derivatives.partials import Partials
from newtonmodel.derivatives.tape import Tape


class Evaluator(Functions):
    """The leaves listed in `free` are the variables. The others are parameters: see `set_leaves`.

    `sense` multiplies the objective. With `lift` off, no intermediate is lifted, however dense that makes things.
    """

    def __init__(self, graph: Graph, free: Indices, sense: float = 1.0, lift: bool = True) -> None:
        self.graph, self.free, self.sense = graph, free, sense
        leaves, columns = len(graph.leaves), len(free) + graph.intermediates
        self._moves = np.zeros(leaves + graph.intermediates, bool)
        self._moves[free] = True
        column_of = np.arange(columns)
        is_ascending = every(free[1:] > free[:-1])
        if len(free) < leaves or graph.intermediates or not is_ascending:
            if graph.intermediates:  # one that is made of parameters alone is a parameter
                self._moves = graph.dependents(self._moves)
            column_of = np.zeros(len(self._moves), np.intp)
            column_of[free], column_of[leaves:] = np.arange(len(free)), np.arange(len(free), columns)
            column_of[~self._moves] = -1
        kernels = [compile_shape(group.shape, self._moving_slots(group)) for group in graph.groups]
        self.is_nonsmooth = any(kernel.is_nonsmooth for kernel in kernels)
        self.may_be_nonsmooth = any(kernel.may_be_nonsmooth for kernel in kernels)
        self._has_jumps = any(kernel.has_jumps for kernel in kernels)
        self._has_branches = any(kernel.has_branches for kernel in kernels)
        self._externals = [external for kernel in kernels for external in kernel.externals]
        self.tape = Tape(graph, kernels)
        self.partials = Partials(self.tape, column_of, columns)

        first, self.hessian_pattern = self.partials.first, self.partials.second
        self._chain: Chain | None = None
        inputs, self._outputs = free, np.arange(1, graph.roots)
        if graph.intermediates:
            self._chain = Chain(first, self.hessian_pattern, graph.roots, lift)
            if not any(some(group.owners >= graph.roots) for group in graph.groups):
                self._chain.hold_inner_derivatives(self.partials.linear_derivatives()[:-1])
            first, self.hessian_pattern = self._chain.jacobian, self._chain.hessian
            self.lifted = len(kept := np.flatnonzero(self._chain.lifted))
            inputs = np.concatenate([free, leaves + kept])
            self._outputs = np.concatenate([self._outputs, graph.roots + kept])
        self._inputs = selector(inputs) if is_ascending else inputs
        self._multipliers = np.zeros(1 + len(self._outputs))
        self._gradient_entries = split = int((rows := first.rows).searchsorted(1))
        self._gradient_columns = selector(first.columns[:split])
        shape = (first.shape[0] - 1, first.shape[1])
        self.jacobian_pattern = Pattern(rows[split:] - 1, first.columns[split:], shape)
        self._state: tuple[bytes, float] | None = None  # where the sums were last computed
        self._derivatives: Vector | None = None  # the total derivatives there
        self._overflowed: Mask | None = None

    def _moving_slots(self, group: Group) -> tuple[bool, ...]:
        if len(self.free) == len(self._moves):
            return (True,) * len(group.slots)
        return tuple(np.logical_or.reduce(self._moves[group.slots], axis=1).tolist())

    @property
    def is_linear(self) -> bool:
        return not len(self.hessian_pattern.rows) and not self._has_jumps

    @cached_property
    def is_quadratic(self) -> bool:
        if self.is_linear or not every(self._linear_rows):
            return self.is_linear
        # If no element exceeds degree 2 with each curved intermediate taken as of degree 2, then none of those does.
        degrees = self._moves.astype(float)
        degrees[len(self.graph.leaves) :] += self.curved_sums()[self.graph.roots :]
        return all(group.degrees(degrees, self.tape.values).max() <= 2 for group in self.graph.groups)

    def linear_rows(self) -> Mask:
        return self._linear_rows

    @cached_property
    def _linear_rows(self) -> Mask:
        return ~self.curved_sums()[self._outputs]

    def curved_sums(self) -> Mask:
        """The roots and the intermediates that are not linear in the variables."""
        graph, curved = self.graph, self.partials.curved_sums()
        if some(curved[graph.roots :]):
            owners, sources = graph.references()
            tainted = graph.dependents(np.concatenate([np.zeros(len(graph.leaves), bool), curved[graph.roots :]]))
            curved[owners[tainted[sources]]] = True
        return curved

    def lifted_name(self, number: int) -> str:
        return f"an inner sum of {self.graph.owner_name(self._outputs[self.graph.roots - 1 + number])}"

    def set_leaves(self, values: Vector) -> None:
        """Give every leaf its value. Those of the variables are overwritten by each evaluation."""
        self.tape.values[: len(values)] = values
        self._state = None
        vars(self).pop("is_quadratic", None)  # an exponent may be a Param
        for external in self._externals:
            external.forget()

    def _load(self, x: Vector) -> None:
        """Bring the leaves, the intermediates and the sums to x."""
        if self._state != (state := (x.tobytes(), self.smoothing)):
            self._state = None  # in case the run is interrupted
            self.tape.values[self._inputs] = x
            self.tape.run(self.smoothing, self._chain.lifted if self.lifted and self._chain else None)
            self._state, self._derivatives = state, None

    def values(self, x: Vector) -> tuple[float, Vector]:
        self._load(x)
        sums = self.tape.sums
        rows = sums[self._outputs]
        if self.lifted:
            rows[-self.lifted :] -= x[-self.lifted :]
        return self.sense * sums.item(0), rows

    def term_sizes(self, x: Vector, objective: float) -> tuple[float, Vector]:
        self._load(x)
        sizes = self.tape.term_sizes(self._still_terms)
        rows = np.concatenate([sizes[1:], abs(x[len(x) - self.lifted :])]) if self.lifted else sizes[1:]
        return float(sizes[0]), rows

    @cached_property
    def _still_terms(self) -> list[Indices]:
        return self.tape.still_terms(self._moves)

    def complete(self, x: Vector) -> Vector:
        if not self.lifted:
            return x
        self.tape.values[self._inputs] = x
        self.tape.run(self.smoothing)
        completed = self.tape.values[self._inputs].copy()
        self._state, self._derivatives = (completed.tobytes(), self.smoothing), None
        return completed

    def _all_derivatives(self, x: Vector) -> Vector:
        self._load(x)
        if self._derivatives is None:
            partial = self.partials.first_derivatives()
            self._overflowed = self._find_overflowed() if self._chain and not all_finite(partial) else None
            if self._overflowed is not None:
                first = self.partials.first
                defining = np.concatenate([np.zeros(self.graph.roots, bool), self._overflowed[len(self.free) :]])
                partial[self._overflowed[first.columns] | defining[first.rows]] = 0.0
            if self._chain and self._has_branches and not all_finite(partial):
                partial[self._chain.unused(partial)] = 0.0
            self._derivatives = self._chain.total_derivatives(partial) if self._chain else partial
        return self._derivatives

    def _find_overflowed(self) -> Mask | None:
        """The columns of the intermediates in which an exponential has overflowed, as in 1 / (1 + a long sum).

        Whatever has a value in spite of that has reached its limit, and is flat in them.
        """
        sums = np.zeros(len(self.graph.offsets), bool)
        for block in self.tape.blocks:
            if any(map(grows_exponentially, block.group.shape)):
                sums[block.group.owners[np.isinf(self.tape.row(block, block.kernel.outputs[0][0].row))]] = True
        values = np.concatenate([np.zeros(len(self.graph.leaves), bool), sums[self.graph.roots :]])
        overflowed = self.graph.dependents(values)[len(self.graph.leaves) :]
        overflowed &= np.isinf(self.tape.sums[self.graph.roots :])
        return np.concatenate([np.zeros(len(self.free), bool), overflowed]) if overflowed.any() else None

    def first_derivatives(self, x: Vector) -> tuple[Vector, Vector]:
        derivatives, split, gradient = self._all_derivatives(x), self._gradient_entries, np.zeros(len(x))
        gradient[self._gradient_columns] = (
            derivatives[:split] if self.sense == 1 else self.sense * derivatives[:split] + 0.0
        )
        return gradient, derivatives[split:]

    def hessian(self, x: Vector, objective_weight: float, y: Vector) -> Vector:
        multipliers = self._multipliers
        multipliers[0] = self.sense * objective_weight
        if len(y):
            multipliers[1:] = y
        if self._chain is None:
            self._load(x)
            return self.partials.curvatures(multipliers)
        self._all_derivatives(x)
        partial = self.partials.curvatures(self._chain.adjoints(multipliers))
        if self._overflowed is not None:
            partial[self._overflowed[self.partials.second.rows] | self._overflowed[self.partials.second.columns]] = 0.0
        return self._chain.total_curvatures(partial)

    def find_undefined(self, x: Vector) -> tuple[Mask, str | None]:
        self._load(x)
        leaves, sentence = undefined.find(self.tape, self._moves)
        return np.concatenate([leaves[self.free], np.zeros(self.lifted, bool)]), sentence
