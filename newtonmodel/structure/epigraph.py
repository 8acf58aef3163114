"""Rewrite a graph with a hidden variable for each kink that `kinks` has found, and a smooth row for each piece.

    abs(e)       becomes  t,   with t >= e and t >= -e
    max(a, b)    becomes  t,   with t >= a and t >= b
    plus(e)**2   becomes  t²,  with t >= e
    e**2         becomes  t²,  with t == e, for a linear e in a quadratic program

Params stay leaves, so the new graph serves for as long as the same kinks can be replaced.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any, TypeAlias

import numpy as np

from newtonmodel.core.arrays import Indices, Mask, Vector, scatter, some
from newtonmodel.core.hidden import Hidden
from newtonmodel.derivatives import kinds
from newtonmodel.derivatives.graph import Graph, Group, Shape, Terms
from newtonmodel.derivatives.inlining import inlined
from newtonmodel.structure.kinks import LARGER, RESIDUAL

Plan: TypeAlias = list[tuple[Group, dict[int, Vector]]]  # all terms of a graph, with the fates of their nodes
_LEAF = SimpleNamespace(name="an inner value", is_variable_type=lambda: False)


@dataclass(frozen=True, eq=False)
class Epigraph:
    """The hidden variables are the last leaves of the graph, and their rows the last roots."""

    graph: Graph
    hidden: Hidden
    lower: Vector
    upper: Vector
    row_lower: Vector
    row_upper: Vector
    origins: Indices  # for each variable, a root of the model that uses it


def epigraph(graph: Graph, plan: Plan, is_parameter: Mask) -> Epigraph:
    writer = _Writer(graph)
    for whole, all_fates in plan:
        for alike in _by_fates(whole, all_fates):
            writer.rewrite(*alike)
    heads, fates, constants, origins = (np.concatenate(parts) for parts in writer.hidden())
    smooth = inlined(writer.graph(origins[heads]), np.concatenate([is_parameter, np.zeros(len(fates), bool)]))
    sides = np.sign(fates).astype(float)
    constants = np.where(np.isnan(constants), -np.inf * sides, constants)
    smooth, heads, kept = _merged(smooth, heads, fates, constants)
    fates, sides, constants, first = fates[kept], sides[kept], constants[kept], graph.roots
    # A row's constant becomes its limit, so that its tolerance is relative to that, as a user's row's would be.
    limits, offsets = 0.0 - smooth.offsets[first : smooth.roots], smooth.offsets.copy()
    offsets[first : smooth.roots] = 0.0
    is_own = np.zeros(len(smooth.leaves) + smooth.intermediates, bool)
    is_own[: len(graph.leaves)] = True
    owners, sources = smooth.references()
    is_nested = np.count_nonzero(~is_own[sources[(owners >= first) & (owners < smooth.roots)]]) > len(heads)
    depth = graph.stages * max(len(found) for _, found in plan) if is_nested else 1
    return Epigraph(
        replace(smooth, offsets=offsets),
        Hidden(heads, limits, sides, constants, depth),
        np.where(fates == LARGER, constants, -np.inf),
        np.where(fates == -LARGER, constants, np.inf),
        np.where((sides < 0) | (fates == RESIDUAL), 0.0, -np.inf)[heads] + limits,
        np.where(sides > 0, 0.0, np.inf)[heads] + limits,
        origins[kept],
    )


def _by_fates(group: Group, fates: dict[int, Vector]) -> Iterator[tuple[Group, dict[int, int]]]:
    """The elements whose nodes have the same fates."""
    if not fates:
        yield group, {}
        return
    table = np.array(list(fates.values()), int).reshape(len(fates), len(group.owners))
    is_alike = (table == table[:, :1]).all()
    patterns, which = (table[:, :1], table) if is_alike else np.unique(table, axis=1, return_inverse=True)
    for number, pattern in enumerate(patterns.T.tolist()):
        members = group if is_alike else group.members(which.ravel() == number)
        yield members, {position: fate for position, fate in zip(fates, pattern, strict=True) if fate}


class _Writer:
    """Until `graph` is asked for, new rows are numbered after all sums, and new variables after all values."""

    def __init__(self, graph: Graph) -> None:
        self._old, self._sums, self._values = graph, len(graph.offsets), len(graph.leaves) + graph.intermediates
        self._terms: list[Terms] = []
        self._groups: dict[Shape, list[Group]] = {}
        self._offsets: list[tuple[Indices, Vector]] = [(np.arange(self._sums), graph.offsets)]
        self._heads: list[Indices] = [np.zeros(0, np.intp)]
        self._variables: list[tuple[Any, ...]] = []  # the fates, the constant pieces and the origins

    def hidden(self) -> list[Any]:
        return [self._heads, *zip(*self._variables, strict=True)]

    def rewrite(self, group: Group, fates: dict[int, int]) -> None:
        self._group, self._stand_ins = group, dict[int, Indices]()
        for position in sorted(fates):
            self._stand_ins[position] = self._define(position, fates[position])
        self._add(len(group.shape) - 1, group.owners, group.weights)

    def _define(self, position: int, fate: int) -> Indices:
        group, size = self._group, len(self._group.owners)
        (operator, places, _), ones = group.shape[position], np.ones(size)
        variables, constants = np.arange(self._values, self._values + size), np.full(size, np.nan)
        self._values += size
        pieces = [(position, ones)] if fate == RESIDUAL else [(place, ones) for place in places[-2:]]
        if fate != RESIDUAL and operator == "abs":
            pieces.append((places[0], -ones))
        elif fate != RESIDUAL and operator == "plus":
            constants = np.zeros(size)
        for place, weights in pieces:
            if group.shape[place].operator == "constant":
                constants = group.constants[group.shape[place].detail]
                continue
            rows, self._sums = np.arange(self._sums, self._sums + size), self._sums + size
            self._heads.append(variables - len(self._old.leaves) - self._old.intermediates)
            self._terms.append(Terms(rows, -ones, variables))
            self._add(place, rows, weights)
        self._variables.append((np.full(size, fate), constants, self._old.origins[group.owners]))
        return variables

    def _add(self, position: int, owners: Indices, weights: Vector) -> None:
        """Add a multiple of a node to some sums. What is linear in it becomes linear terms."""
        group, (operator, places, detail) = self._group, self._group.shape[position]
        numbers = [
            group.constants[n.detail] if (n := group.shape[at]).operator == "constant" else None for at in places
        ]
        if position in self._stand_ins:
            self._terms.append(Terms(owners, weights, self._stand_ins[position]))
        elif operator == "slot":
            self._terms.append(Terms(owners, weights, group.slots[detail]))
        elif operator == "constant":
            self._offsets.append((owners, weights * group.constants[detail]))
        elif operator in (kinds.SUM, kinds.NEGATION):
            for place in places:
                self._add(place, owners, weights if operator == kinds.SUM else -weights)
        elif operator == kinds.PRODUCT and numbers[0] is not None:
            self._add(places[1], owners, weights * numbers[0])
        elif operator == kinds.PRODUCT and numbers[1] is not None:
            self._add(places[0], owners, weights * numbers[1])
        elif operator == kinds.DIVISION and numbers[1] is not None and numbers[1].all():
            self._add(places[0], owners, weights / numbers[1])
        else:
            element = replace(group.below(position, slots=self._stand_ins), owners=owners, weights=weights)
            self._groups.setdefault(element.shape, []).append(element)

    def graph(self, origins: Indices) -> Graph:
        """`origins` are those of the new rows."""
        old = self._old
        owners, numbers = map(np.concatenate, zip(*self._offsets, strict=True))
        values, sums = len(old.leaves) + old.intermediates, len(old.offsets)
        leaves = old.leaves + [_LEAF] * (self._values - values)
        unordered = replace(
            old,
            leaves=leaves,
            offsets=scatter(owners, numbers, self._sums),
            terms=Terms.joined(self._terms),
            groups=[Group.joined(parts) for parts in self._groups.values()],
            origins=np.concatenate([old.origins, origins]),
        )
        new_sums, new_values = (
            np.concatenate([np.arange(first), np.arange(last, end), np.arange(first, last)])
            for first, last, end in ((old.roots, sums, self._sums), (len(old.leaves), values, self._values))
        )
        return unordered.reordered(new_sums, new_values, leaves)


def _merged(graph: Graph, heads: Indices, fates: Vector, constants: Vector) -> tuple[Graph, Indices, Indices]:
    """A max that is only a piece of another needs no variable of its own: its pieces become the other's.

    Returns the graph, its heads and the variables that are left, whose `constants` it updates.
    """
    terms, count, first, first_row = graph.terms, len(fates), len(graph.leaves) - len(fates), graph.roots - len(heads)
    rows, inner = terms.owners - first_row, terms.sources - first
    found = (rows >= 0) & (rows < len(heads)) & (inner >= 0) & (inner < count) & (terms.weights == 1)
    if not some(found):
        return graph, heads, np.arange(count)
    (owners, sources), rows, inner = graph.references(), rows[found], inner[found]
    uses = np.bincount(sources, minlength=len(graph.leaves))[first : first + count] - np.bincount(heads, None, count)
    found = (np.bincount(owners)[first_row + rows] == 2) & (graph.offsets[first_row + rows] == 0) & (uses[inner] == 1)
    found &= (fates[inner] == np.sign(fates[heads[rows]])) & (fates[heads[rows]] != RESIDUAL)
    found &= (fates[inner] == fates[heads[rows]]) | np.isinf(constants[inner])
    rows, inner, outer = rows[found], inner[found], np.arange(count)
    outer[inner] = heads[rows]
    while some(outer[outer] != outer):
        outer = outer[outer]
    sides = np.sign(fates)
    np.maximum.at(signed := sides * constants, outer, signed.copy())
    constants[:] = sides * signed
    values = np.arange(len(graph.leaves) + graph.intermediates)
    values[first : first + count] = first + outer
    graph = replace(graph, terms=replace(terms, sources=values[terms.sources]))
    kept = np.flatnonzero(outer == np.arange(count))
    sums, values = np.delete(np.arange(len(graph.offsets)), first_row + rows), np.unique(values)
    return (
        graph.reordered(sums, values, graph.leaves[: first + len(kept)]),
        kept.searchsorted(outer[np.delete(heads, rows)]),
        kept,
    )
