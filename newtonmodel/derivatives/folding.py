"""Constant folding: a product with a factor that the data make 0 is 0, whatever its other factor is.

Floating point disagrees where that factor is undefined, as in 0 * log(-1), and so does the chain rule, as in the slope
of sqrt(0 * x). So such products are taken out of the graph. They are found by evaluating it with NaN for the variables.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from newtonmodel.core.arrays import Indices, Mask, Vector, filled, scatter, some
from newtonmodel.derivatives import kinds
from newtonmodel.derivatives.graph import Graph, Group, Terms
from newtonmodel.derivatives.operators import numpy_function


class Folding:
    """What the values of the leaves settle, if only those in `free` are variables.

    Two foldings of one graph with the same `key` give the same `graph()`. The roots listed in `void` are made 0.
    """

    def __init__(self, graph: Graph, values: Vector, free: Indices, void: tuple[int, ...] = ()) -> None:
        self._graph, self._void = graph, void
        self._zeros: dict[int, Mask] = {}
        # A regular product is left in, so that a Param which is 0 in one of many solves keeps the sparsity patterns.
        suspects = [item for item in enumerate(graph.groups) if graph.intermediates or not item[1].is_regular]
        if suspects or graph.intermediates:
            with np.errstate(all="ignore"):
                self._known = _known_values(graph, values, free)
                self._settled = np.zeros(len(graph.offsets), bool)
                if graph.intermediates:
                    self._settled[graph.roots :] = ~np.isnan(self._known[len(values) :])
                found = ((number, self._zeros_of(group)) for number, group in suspects)
                self._zeros = {number: zeros for number, zeros in found if zeros is not None}
        self._idle: Indices = np.zeros(0, np.intp)
        if graph.intermediates:
            terms = graph.terms
            matters = (terms.sources >= len(values)) | self._settled[terms.owners]
            self._idle = np.flatnonzero((terms.weights == 0) & matters)
        self.key = void, self._idle.tobytes(), [(number, zeros.tobytes()) for number, zeros in self._zeros.items()]

    def _zeros_of(self, group: Group) -> Mask | None:
        """For each node and each element, whether it is to be replaced by 0. None if none is."""
        shape, graph = group.shape, self._graph
        products = _evaluate(group, self._known)[1]
        if np.count_nonzero(group.weights) < len(group.weights):
            products[len(shape) - 1] = (group.weights == 0) | products.get(len(shape) - 1, False)
        if not products:
            return None
        zeros = np.zeros((len(shape), len(group.owners)), bool)
        zeros[list(products)] = list(products.values())
        if group.is_regular:
            zeros &= self._settled[group.owners] | (group.slots >= len(graph.leaves)).any(axis=0)
        return zeros if zeros.any() else None

    def graph(self) -> Graph:
        graph = self._graph
        if not any(self.key):
            return graph
        groups = [
            part
            for number, group in enumerate(graph.groups)
            for part in (_folded(group, self._zeros[number]) if number in self._zeros else [group])
        ]
        terms = Terms(*(np.delete(column, self._idle) for column in vars(graph.terms).values()))
        graph = replace(graph, groups=groups, terms=terms)
        # An intermediate that has lost its last use may well be undefined.
        kept = np.arange(len(graph.offsets)) < graph.roots
        kept[list(self._void)] = False
        kept[graph.roots :] = graph.dependencies(graph.used(kept))[len(graph.leaves) :]
        return _restricted(graph, kept)


def settled_roots(graph: Graph, values: Vector, free: Indices) -> Vector:
    """Each root that the data decide alone, and NaN for the others. An infinite term decides its whole sum."""
    with np.errstate(all="ignore"):
        return _sums(graph, _known_values(graph, values, free, absorbing=True), absorbing=True)[: graph.roots]


def _known_values(graph: Graph, values: Vector, free: Indices, absorbing: bool = False) -> Vector:
    """The leaves and the intermediates, with NaN for those that depend on a variable."""
    known = filled(len(values) + graph.intermediates, np.nan)
    known[: len(values)] = values
    known[free] = np.nan
    inner = known[len(values) :]
    while graph.intermediates:  # each pass may settle those of another level
        sums = _sums(graph, known, absorbing)[graph.roots :]
        if not some(np.isnan(inner) & ~np.isnan(sums)):
            break
        np.copyto(inner, sums, where=np.isnan(inner))
    return known


def _sums(graph: Graph, known: Vector, absorbing: bool) -> Vector:
    """Each sum, or NaN if it is unknown. With `absorbing`, infinity plus an unknown term is infinity."""
    terms, sums, given = graph.terms, graph.offsets.copy(), graph.offsets.copy()
    parts: list[Any] = [(terms.owners, terms.weights, known[terms.sources])]
    parts += [(group.owners, group.weights, _evaluate(group, known, absorbing)[0]) for group in graph.groups]
    for owners, weights, values in parts:
        weighted = np.where(weights == 0, 0.0, weights * (np.nan if values is None else values))
        sums += scatter(owners, weighted, len(sums))
        if absorbing:
            given += scatter(owners, np.where(np.isnan(weighted), 0.0, weighted), len(sums))
    return np.where(np.isinf(given), given, sums) if absorbing else sums


def _evaluate(group: Group, known: Vector, absorbing: bool = False) -> tuple[Vector | None, dict[int, Mask]]:
    """The elements' values, and by position the products that are 0 only because a factor is.

    NaN stands for a value that is unknown, and None for one that is so in every element, which is the usual case.
    """
    slots = known.take(group.slots)
    unknown: Any = np.logical_and.reduce(slots != slots, axis=1).tolist()
    values: list[Any] = []
    products: dict[int, Mask] = {}
    for position, (operator, places, detail) in enumerate(group.shape):
        if not places:
            values.append(
                group.constants[detail] if operator == "constant" else None if unknown[detail] else slots[detail]
            )
            continue
        arguments = [values[place] for place in places]
        given = [argument for argument in arguments if argument is not None]
        value = None
        if len(given) == len(arguments) and operator != kinds.EXTERNAL:
            value = (
                _OPERATIONS[operator](*given, detail=detail)
                if operator in _OPERATIONS
                else numpy_function(operator)(*given)
            )
        elif given and operator == kinds.BRANCH:
            value = _branch(*(np.nan if argument is None else argument for argument in arguments))
        if absorbing and given and operator == kinds.SUM:
            value = np.where(np.isinf(total := np.nansum(given, axis=0)), total, np.nan if value is None else value)
        factors = given if operator == kinds.PRODUCT else arguments[:1] if operator == kinds.DIVISION else ()
        for factor in factors:
            if factor is not None and np.count_nonzero(factor) < len(factor):
                value = np.full(len(factor), np.nan) if value is None else value
                zero = (factor == 0) & np.isnan(value)
                if operator == kinds.DIVISION and arguments[1] is not None:
                    zero &= arguments[1] != 0
                if some(zero):
                    value, products[position] = np.where(zero, 0.0, value), zero | products.get(position, False)
        values.append(value)
    return values[-1], products


def _branch(condition: Any, first: Any, second: Any, detail: Any = None) -> Any:
    return np.where(np.isnan(condition), np.nan, np.where(condition != 0, first, second))


def _truth(holds: Mask, *sides: Vector) -> Vector:
    return np.where(np.isnan(sides).any(axis=0), np.nan, holds)


def _less(a: Vector, b: Vector, detail: bool) -> Vector:
    return _truth(a < b if detail else a <= b, a, b)


_OPERATIONS: dict[str, Callable[..., Any]] = {
    kinds.SUM: lambda *terms, detail: reduce(np.add, terms),
    kinds.PRODUCT: lambda a, b, detail: a * b,
    kinds.DIVISION: lambda a, b, detail: a / b,
    kinds.NEGATION: lambda a, detail: -a,
    kinds.POWER: lambda a, b=None, *, detail: a ** (detail if b is None else b),
    "plus": lambda a, detail: np.maximum(a, 0.0),
    kinds.MAXIMUM: lambda a, b, detail: np.maximum(a, b),
    kinds.MINIMUM: lambda a, b, detail: np.minimum(a, b),
    kinds.BRANCH: _branch,
    kinds.EQUAL: lambda a, b, detail: _truth(a == b, a, b),
    kinds.UNEQUAL: lambda a, b, detail: _truth(a != b, a, b),
    kinds.LESS: _less,
    kinds.BETWEEN: lambda a, b, c, detail: _less(a, b, detail[0]) * _less(b, c, detail[1]),
}


def _folded(group: Group, zeros: Mask) -> Iterator[Group]:
    """A group for each set of nodes that are 0 together. An element that is 0 as a whole is left out."""
    words = np.ascontiguousarray(zeros.T).view(f"S{len(zeros)}")  # which sort many times as fast as columns
    _, examples, which = np.unique(words, return_index=True, return_inverse=True)
    for number, pattern in enumerate(zeros.T[examples]):
        if not pattern[-1]:
            yield group.members(which.ravel() == number).below(len(pattern) - 1, zeros=np.flatnonzero(pattern).tolist())


def _restricted(graph: Graph, kept: Mask) -> Graph:
    """The graph with every sum 0 but those that are `kept`."""
    terms = graph.terms.only(kept[graph.terms.owners])
    groups = [group.members(kept[group.owners]) for group in graph.groups if some(kept[group.owners])]
    return replace(graph, offsets=np.where(kept, graph.offsets, 0.0), terms=terms, groups=groups)
