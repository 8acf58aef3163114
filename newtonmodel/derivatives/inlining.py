"""Write intermediates out where they are only added up. That spares an evaluation the chain rule."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from newtonmodel.core.arrays import Indices, Mask, every, scatter, some, spans
from newtonmodel.derivatives.graph import Graph, Group, Terms
from newtonmodel.derivatives.shapes import BILINEAR

MOST_USES = 2  # as by the two rows of an abs. With more, the copies could outgrow the model.
ROUNDS = 4  # each takes one level, so a long recurrence is not written out


def inlined(graph: Graph, is_parameter: Mask) -> Graph:
    """`is_parameter` marks leaves. One of those times a linear intermediate is multiplied out too."""
    if not graph.intermediates:
        return graph
    graph = _multiplied_out(graph, is_parameter)
    for number in range(ROUNDS):
        if (number or graph.stages > 2) and not (graph := _without_idle(graph)).intermediates:
            return graph
        terms, shift = graph.terms, graph.roots - len(graph.leaves)
        is_use = (terms.owners < graph.roots) & (terms.sources >= len(graph.leaves))
        uses = np.bincount(graph.references()[1])[terms.sources[is_use]]
        is_use[is_use] = uses <= np.minimum(MOST_USES, np.bincount(terms.sources[is_use])[terms.sources[is_use]])
        if not some(is_use):
            break
        owners, weights, sums = terms.owners[is_use], terms.weights[is_use], terms.sources[is_use] + shift
        use, term = _members(terms.owners, sums)
        copies = Terms(owners[use], weights[use] * terms.weights[term], terms.sources[term])
        groups, is_gone = [], np.bincount(sums, minlength=len(graph.offsets)) > 0
        for group in graph.groups:
            if len(own := np.flatnonzero(~is_gone[group.owners])) == len(group.owners):
                groups.append(group)
                continue
            use, member = _members(group.owners, sums)
            both = group.members(np.concatenate([own, member]))
            both.owners[len(own) :], both.weights[len(own) :] = owners[use], weights[use] * group.weights[member]
            groups.append(both)
        offsets = graph.offsets + scatter(owners, weights * graph.offsets[sums], len(graph.offsets))
        graph = replace(
            graph,
            offsets=offsets,
            terms=Terms.joined([terms.only(~is_use & ~is_gone[terms.owners]), copies]),
            groups=groups,
        )
    return _without_idle(graph)


def _members(owners: Indices, sums: Indices) -> tuple[Indices, Indices]:
    """Each pair of a place in `sums` and a term of that sum."""
    order = owners.argsort(kind="stable")
    ends = np.bincount(owners, minlength=int(sums.max(initial=0)) + 1).cumsum()
    place, rank = spans(ends[sums - 1], ends[sums])
    return place, order[rank]


def _multiplied_out(graph: Graph, is_parameter: Mask) -> Graph:
    terms, leaves, groups, linear = graph.terms, len(graph.leaves), [], [graph.terms]
    for group in graph.groups:
        if group.shape == BILINEAR and some(group.slots.max(axis=0) >= leaves):
            is_plain = np.bincount(graph.references()[1], minlength=leaves + graph.intermediates) == 1
            for curved in (part.owners[part.owners >= graph.roots] for part in graph.groups):
                is_plain[curved + leaves - graph.roots] = False
            factors, values = np.sort(group.slots, axis=0)
            chosen = (
                (factors < leaves) & is_parameter.take(factors, mode="clip") & (values >= leaves) & is_plain[values]
            )
            sums, products = values[chosen] + graph.roots - leaves, group.members(chosen)
            use, term = _members(terms.owners, sums)
            linear.append(Terms(products.owners, products.weights * graph.offsets[sums], factors[chosen]))
            slots, weights = np.array([factors[chosen][use], terms.sources[term]]), products.weights[use]
            copies = Group(
                group.shape, products.owners[use], weights * terms.weights[term], slots, np.zeros((0, len(use)))
            )
            group = Group.joined([group.members(~chosen), copies])
        groups += [group] * bool(len(group.owners))
    return replace(graph, terms=Terms.joined(linear), groups=groups)


def _without_idle(graph: Graph) -> Graph:
    """Without the intermediates that no root needs."""
    if not graph.intermediates:
        return graph
    leaves, used = len(graph.leaves), graph.used(np.arange(len(graph.offsets)) < graph.roots)
    if not every(used[leaves:]) and some(used[leaves:]) and graph.stages > 2:
        used = graph.dependencies(used)
    if len(kept := np.flatnonzero(used[leaves:])) == graph.intermediates:
        return graph
    sums, values = (np.concatenate([np.arange(first), first + kept]) for first in (graph.roots, leaves))
    return graph.reordered(sums, values, graph.leaves)
