"""A model's expressions as arrays: sums of leaves and elements, with the elements grouped by shape."""

from __future__ import annotations

from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order

from newtonmodel.core.arrays import Indices, Mask, Vector, every, some
from newtonmodel.derivatives import kinds

_NONE: Mapping[int, Indices] = {}
_REGULAR = frozenset({"slot", "constant", kinds.SUM, kinds.PRODUCT, kinds.NEGATION, "sin", "cos"})


class Node(NamedTuple):
    """One operation of a shape. A "slot" or "constant" node has no arguments, and its number as `detail`."""

    operator: str
    arguments: tuple[int, ...] = ()  # positions of earlier nodes
    detail: Any = None


Shape: TypeAlias = tuple[Node, ...]  # the root is last


@dataclass(frozen=True, eq=False)
class Terms:
    """Linear terms: weight * value[source] is added to the sum `owner`."""

    owners: Indices
    weights: Vector
    sources: Indices

    def only(self, chosen: Mask | Indices) -> Terms:
        return Terms(self.owners[chosen], self.weights[chosen], self.sources[chosen])

    @staticmethod
    def joined(parts: Sequence[Terms]) -> Terms:
        none = Terms(np.zeros(0, np.intp), np.zeros(0), np.zeros(0, np.intp))
        return Terms(*map(np.concatenate, zip(*[vars(part).values() for part in (none, *parts)], strict=True)))


@dataclass(frozen=True, eq=False)
class Group:
    """All elements of one shape, an element a column: weight * shape(slots, constants) is added to the sum `owner`."""

    shape: Shape
    owners: Indices
    weights: Vector
    slots: Indices
    constants: Vector

    @cached_property
    def is_regular(self) -> bool:
        """Whether the shape is plainly one that has a value and derivatives everywhere."""
        return all(
            node.operator in _REGULAR or (node.operator == kinds.POWER and node.detail in (2, 3, 4))
            for node in self.shape
        )

    def degrees(self, of_values: Vector, values: Vector) -> Vector:
        """The degree of each element as a polynomial, given those of the values. It is infinite for any other."""
        found: list[Any] = []
        for operator, places, detail in self.shape:
            arguments = [found[place] for place in places]
            if not places:
                found.append(of_values[self.slots[detail]] if operator == "slot" else 0.0)
            elif operator == kinds.PRODUCT:
                found.append(arguments[0] + arguments[1])
            elif operator in (kinds.SUM, kinds.NEGATION):
                found.append(reduce(np.maximum, arguments))
            elif operator == kinds.POWER and detail in (1, 2):
                found.append(arguments[0] * detail)
            elif operator == kinds.POWER and detail is None and self.shape[places[1]].operator == "slot":
                is_square = (arguments[1] == 0) & (values[self.slots[self.shape[places[1]].detail]] == 2)
                found.append(np.where(is_square, 2 * arguments[0], np.where(sum(arguments), np.inf, 0.0)))
            elif operator == kinds.DIVISION:
                found.append(np.where(arguments[1], np.inf, arguments[0]))
            else:
                found.append(np.where(sum(arguments), np.inf, 0.0))
        return np.asarray(found[-1])

    def members(self, chosen: Mask | Indices | slice) -> Group:
        parts = self.owners[chosen], self.weights[chosen], self.slots[:, chosen], self.constants[:, chosen]
        return Group(self.shape, *parts)

    @staticmethod
    def joined(parts: Sequence[Group]) -> Group:
        """Of groups that have one shape."""
        columns = zip(*[(part.owners, part.weights, part.slots, part.constants) for part in parts], strict=True)
        return Group(parts[0].shape, *[np.concatenate(column, axis=-1) for column in columns])

    def below(self, root: int, slots: Mapping[int, Indices] = _NONE, zeros: Container[int] = ()) -> Group:
        """The part of the shape under one node, with other values or with 0 in the place of some nodes."""
        shape: list[Node] = []
        placed: dict[int, int] = {}
        tables: dict[str, list[Any]] = {"slot": [], "constant": []}

        def place(position: int) -> int:
            if position not in placed:
                operator, arguments, detail = self.shape[position]
                if position in slots or position in zeros:
                    operator, arguments = "slot" if position in slots else "constant", ()
                    tables[operator].append(slots.get(position, np.zeros(len(self.owners))))
                elif operator in tables:
                    tables[operator].append((self.slots if operator == "slot" else self.constants)[detail])
                detail = len(tables[operator]) - 1 if operator in tables else detail
                shape.append(Node(operator, tuple(map(place, arguments)), detail))
                placed[position] = len(shape) - 1
            return placed[position]

        place(root)
        size = -1, len(self.owners)
        values, constants = np.array(tables["slot"], np.intp).reshape(size), np.array(tables["constant"]).reshape(size)
        return Group(tuple(shape), self.owners, self.weights, values, constants)


@dataclass(frozen=True, eq=False)
class Graph:
    """Sums that refer to values.

    The sums are the roots (the expressions that were read) and then the intermediates. The values are the leaves
    (every Var and Param, fixed or not) and then the same intermediates. An intermediate refers only to those of
    lower levels.
    """

    leaves: list[Any]
    roots: int
    offsets: Vector  # the constant of each sum
    terms: Terms
    groups: list[Group]
    levels: Indices  # of each intermediate, ascending
    origins: Indices  # for each sum, a root that uses it
    named: list[tuple[Any, Any]]  # each named Expression that was read, and its content at the time
    root_name: Callable[[int], str]
    is_finite: bool  # whether every number that is written into the expressions is

    @property
    def intermediates(self) -> int:
        return len(self.levels)

    @property
    def stages(self) -> int:
        """The levels of the intermediates, and one more for the roots."""
        return int(self.levels[-1]) + 2 if self.intermediates else 1

    def by_stage(self, group: Group) -> list[tuple[int, Group]]:
        """The elements of a group, parted by the stage of their sums."""
        if not self.intermediates:
            return [(0, group)]
        stages = self._stage_of[group.owners]
        if every(stages == stages[0]):
            return [(int(stages[0]), group)]
        order = stages.argsort(kind="stable")
        ends = np.bincount(stages).cumsum().tolist()
        return [(stage, group.members(order[a:b])) for stage, (a, b) in enumerate(pairwise([0, *ends])) if a < b]

    @cached_property
    def _stage_of(self) -> Indices:
        return np.concatenate([np.full(self.roots, self.stages - 1), self.levels])

    def owner_name(self, owner: int) -> str:
        return self.root_name(int(self.origins[owner]))

    def reordered(self, sums: Indices, values: Indices, leaves: list[Any]) -> Graph:
        """With just these sums and values, in this order. The values begin with the `leaves`."""
        new_sum, new_value = np.full(len(self.offsets), -1), np.zeros(len(self.leaves) + self.intermediates, np.intp)
        new_sum[sums], new_value[values] = np.arange(len(sums)), np.arange(len(values))
        terms, groups = self.terms, []
        if not every(is_kept := (new_sum >= 0)[terms.owners]):
            terms = terms.only(is_kept)
        for group in self.groups:
            if some(is_kept := new_sum[group.owners] >= 0):
                kept = group if every(is_kept) else group.members(is_kept)
                groups.append(
                    Group(group.shape, new_sum[kept.owners], kept.weights, new_value[kept.slots], kept.constants)
                )
        roots = len(sums) - (len(values) - len(leaves))
        levels = self.levels[sums[roots:] - self.roots]
        return replace(
            self,
            leaves=leaves,
            roots=roots,
            offsets=self.offsets[sums],
            terms=Terms(new_sum[terms.owners], terms.weights, new_value[terms.sources]),
            groups=groups,
            levels=(np.bincount(levels) > 0).cumsum()[levels] - 1,
            origins=self.origins[sums],
        )

    def references(self) -> tuple[Indices, Indices]:
        """Each use of a value by a sum, as an array of the sums and one of the values."""
        owners = [group.owners for group in self.groups for _ in group.slots]
        sources = [group.slots.ravel() for group in self.groups]
        return np.concatenate([self.terms.owners, *owners]), np.concatenate([self.terms.sources, *sources])

    def used(self, sums: Mask | None = None) -> Mask:
        """The values to which the chosen sums, or any at all, refer directly."""
        used = np.zeros(len(self.leaves) + self.intermediates, bool)
        for owners, sources in (self.terms.owners, self.terms.sources), *((g.owners, g.slots) for g in self.groups):
            used[sources if sums is None else sources[..., sums[owners]]] = True
        return used

    def dependents(self, values: Mask) -> Mask:
        """The given values, and the intermediates that are computed from them."""
        (users, used), marked = self._nesting(), values.copy()
        marked[users[values[used]]] = True
        inner = used >= len(self.leaves)  # few uses are left for the search
        return reachable(marked, used[inner], users[inner])

    def dependencies(self, values: Mask) -> Mask:
        """The given values, and those from which they are computed."""
        users, used = self._nesting()
        inner = used >= len(self.leaves)
        marked = reachable(values, users[inner], used[inner])
        marked[used[marked[users]]] = True
        return marked

    def _nesting(self) -> tuple[Indices, Indices]:
        owners, sources = self.references()
        nested = owners >= self.roots
        return owners[nested] - self.roots + len(self.leaves), sources[nested]


def reachable(starts: Mask, tails: Indices, heads: Indices) -> Mask:
    """The nodes of a directed graph to which its edges lead from any of the `starts`, and those themselves."""
    if not len(tails):
        return starts.copy()
    source, first = len(starts), np.flatnonzero(starts)
    edges = np.concatenate([tails, np.full(len(first), source)]), np.concatenate([heads, first])
    matrix = sp.csr_matrix((np.ones(len(edges[0])), edges), shape=(source + 1, source + 1))
    reached = np.zeros(source + 1, bool)
    reached[breadth_first_order(matrix, source, return_predecessors=False)] = True
    return reached[:-1]
