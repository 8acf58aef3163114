"""Walk each expression once, without recursion, and split it into a constant, linear terms and nonlinear elements."""

from __future__ import annotations

import graphlib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from pyomo.core.base.var import VarData
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from newtonmodel.arrays import Indices
from newtonmodel.derivatives import kinds
from newtonmodel.derivatives.graph import Graph, Group, Shape, Terms
from newtonmodel.derivatives.kinds import DIVISION, LEAF, NAMED, NEGATION, NUMBER, PRODUCT, SUM, WRAPPED, kind_of
from newtonmodel.derivatives.registry import Registry
from newtonmodel.derivatives.shapes import LONG_SUM, group_by_shape

# A node that two expressions share is copied into both while that is cheap: when it is near the top, and no sum.
# Otherwise its second use makes it an intermediate, which keeps the walk linear in the size of the graph.
COPIED_DEPTH = 4


def read_expressions(
    expressions: Sequence[Any], subtracted: Sequence[Any], leaves: Sequence[Any], root_name: Callable[[int], str]
) -> Graph:
    """The graph whose root i is expressions[i] - subtracted[i], where None subtracts nothing.

    Its leaves start with `leaves`, in that order.
    """
    registry = Registry(leaves, len(expressions), root_name)
    splitter = _Splitter(registry)
    groups: list[Group] = []
    splitter.split(expressions, subtracted)
    while True:
        groups += group_by_shape(*splitter.take_elements(), registry)
        unread = registry.intermediates[len(splitter.offsets) - len(expressions) :]
        if not unread:
            return _assemble(registry, splitter, _merge(groups), len(expressions))
        splitter.split(unread, [None] * len(unread), intermediate=True)


class _Splitter:
    def __init__(self, registry: Registry) -> None:
        self.registry = registry
        self.offsets: list[float] = []
        self._leaves: list[Any] = []
        self._leaf_weights: list[float] = []
        self._leaf_ends: list[int] = []  # how many leaves there were when each sum ended
        self._links: list[tuple[int, float, int]] = []  # the terms whose source is an intermediate
        self._elements: list[Any] = []
        self._element_weights: list[float] = []
        self._element_owners: list[int] = []
        self._seen: set[int] = set()

    def split(self, expressions: Sequence[Any], subtracted: Sequence[Any], intermediate: bool = False) -> None:
        """Read more sums. This loop is the largest cost of an easy model, hence the local names and the fast cases."""
        known, registry, seen = kinds.KNOWN.get, self.registry, self._seen
        add_leaf, add_leaf_weight = self._leaves.append, self._leaf_weights.append
        for owner, (expression, other) in enumerate(zip(expressions, subtracted, strict=True), len(self.offsets)):
            offset = 0.0
            pending = [(expression, 1.0, 0)]
            if other is not None:
                pending.append((other, -1.0, 0))
            for node, weight, depth in pending:  # which grows as the loop runs
                kind = known(node.__class__) or kind_of(node)
                if kind is LEAF:
                    add_leaf(node)
                    add_leaf_weight(weight)
                    continue
                if kind is NUMBER or kind is WRAPPED:
                    offset += weight * (node if kind is NUMBER else node())
                    continue
                if kind is kinds.UNSUPPORTED or kind is kinds.TEXT:
                    raise registry.unsupported(owner, node)
                arguments = node.args
                if depth >= COPIED_DEPTH or kind is SUM:
                    if id(node) not in seen:
                        seen.add(id(node))
                    elif (depth or not intermediate) and not _is_short(node):
                        self._links.append((owner, weight, registry.number_intermediate(node, owner)))
                        continue
                depth += 1
                if kind is SUM:
                    for term in arguments:
                        if term.__class__ is MonomialTermExpression:
                            factor, leaf = term.args
                            if factor.__class__ is float or kind_of(factor) is NUMBER:
                                add_leaf(leaf)
                                add_leaf_weight(weight * factor)
                                continue
                        elif term.__class__ is VarData:
                            add_leaf(term)
                            add_leaf_weight(weight)
                            continue
                        pending.append((term, weight, depth))
                elif kind is PRODUCT and kind_of(arguments[0]) is NUMBER:
                    pending.append((arguments[1], weight * arguments[0], depth))
                elif kind is PRODUCT and kind_of(arguments[1]) is NUMBER:
                    pending.append((arguments[0], weight * arguments[1], depth))
                elif kind is DIVISION and kind_of(arguments[1]) is NUMBER and arguments[1]:
                    pending.append((arguments[0], weight / arguments[1], depth))
                elif kind is NEGATION:
                    pending.append((arguments[0], -weight, depth))
                elif kind is NAMED:
                    pending.append((registry.unwrap(node, owner), weight, depth))
                else:
                    self._elements.append(node)
                    self._element_weights.append(weight)
                    self._element_owners.append(owner)
            self.offsets.append(offset)
            self._leaf_ends.append(len(self._leaves))

    def take_elements(self) -> tuple[list[Any], Indices, Any]:
        """The elements met since the last call, with their owners and weights."""
        taken = self._elements, np.array(self._element_owners, np.intp), np.array(self._element_weights, float)
        self._elements, self._element_owners, self._element_weights = [], [], []
        return taken

    def terms(self) -> Terms:
        owners = np.arange(len(self.offsets)).repeat(np.diff([0, *self._leaf_ends]))
        link_owners, link_weights, link_sources = np.array(self._links, float).reshape(-1, 3).T
        return Terms(
            np.concatenate([owners, link_owners.astype(np.intp)]),
            np.concatenate([np.array(self._leaf_weights, float), link_weights]),
            np.concatenate([self.registry.number_leaves(self._leaves), link_sources.astype(np.intp)]),
        )


def _is_short(node: Any) -> bool:
    return node.__class__ is MonomialTermExpression or (node.__class__ is LinearExpression and node.nargs() <= LONG_SUM)


def _merge(groups: list[Group]) -> list[Group]:
    """One group a shape. The same shape turns up again in each round of intermediates."""
    by_shape: dict[Shape, list[Group]] = {}
    for group in groups:
        by_shape.setdefault(group.shape, []).append(group)
    return [
        parts[0]
        if len(parts) == 1
        else Group(
            shape,
            np.concatenate([part.owners for part in parts]),
            np.concatenate([part.weights for part in parts]),
            np.hstack([part.slots for part in parts]),
            np.hstack([part.constants for part in parts]),
        )
        for shape, parts in by_shape.items()
    ]


def _assemble(registry: Registry, splitter: _Splitter, groups: list[Group], roots: int) -> Graph:
    """Sort the intermediates by level, and give them their final numbers."""
    terms, offsets, origins = splitter.terms(), np.array(splitter.offsets, float), np.array(registry.origins, np.intp)
    levels = _levels(registry, terms, groups, roots)
    if len(levels):
        order = levels.argsort(kind="stable")
        rank = order.argsort()
        owner = np.concatenate([np.arange(roots), roots + rank])
        # Reversed, because the registry counts intermediates from -1 downwards.
        source = np.concatenate([np.arange(len(registry.leaves)), len(registry.leaves) + rank[::-1]])
        terms = Terms(owner[terms.owners], terms.weights, source[terms.sources])
        groups = [Group(g.shape, owner[g.owners], g.weights, source[g.slots], g.constants) for g in groups]
        offsets[roots:], origins[roots:], levels = offsets[roots + order], origins[roots + order], levels[order]
    named = list(registry.named.values())
    return Graph(registry.leaves, roots, offsets, terms, groups, levels, origins, named, registry.root_name)


def _levels(registry: Registry, terms: Terms, groups: list[Group], roots: int) -> Indices:
    """Level 0 for an intermediate that uses no other, and else one more than the highest that it uses."""
    levels = np.zeros(len(registry.intermediates), np.intp)
    if not len(levels):
        return levels
    sorter: graphlib.TopologicalSorter[int] = graphlib.TopologicalSorter()
    for owners, sources in [(terms.owners, terms.sources), *((g.owners, row) for g in groups for row in g.slots)]:
        nested = (owners >= roots) & (sources < 0)
        for user, used in zip((owners[nested] - roots).tolist(), (~sources[nested]).tolist(), strict=True):
            sorter.add(user, used)
    try:
        sorter.prepare()
    except graphlib.CycleError as error:
        raise registry.circular(roots + error.args[1][0]) from None
    level = 0
    while ready := sorter.get_ready():
        levels[list(ready)] = level
        sorter.done(*ready)
        level += 1
    return levels
