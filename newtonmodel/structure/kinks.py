"""Find the kinks for which a variable can stand with no change in the optimum.

A max is pushed down if nothing gains from its being larger: it is in a minimised objective or under an upper limit,
through functions that rise with it. A variable that is at least each of its pieces then does as well as the max itself.
A min that is pushed up mirrors this.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np

from newtonmodel.core.arrays import Mask, Vector, some
from newtonmodel.structure.piecewise import Kink
from newtonmodel.structure.smooth import Power
from newtonmodel.structure.terms import Constant, Term
from newtonmodel.structure.walk import Elements, Slot, Structure

# The fate of a node: a variable stands for it that is at least its pieces, or that equals it. 0 keeps the node, and a
# negative fate is that of a min. A kink that is only squared needs no limit at 0, where its square is least anyway.
LARGER, SQUARED, RESIDUAL = 1, 2, 3


def find_kinks(structure: Structure, down: Mask, up: Mask) -> Iterator[tuple[Elements, dict[int, Vector]]]:
    """Each part with the fate of its kinks, by their positions. `down` and `up` tell how each root is pushed."""
    graph = structure.graph
    first, pushes = len(graph.leaves), np.zeros((2, len(graph.leaves) + graph.intermediates), bool)
    has_kink = np.zeros(len(graph.leaves) + graph.intermediates, bool)  # of the values
    for part in chain(*structure.stages[:-1]):
        has_kink[part.group.owners + (first - graph.roots)] |= _reaches_kink(part.nodes, has_kink)[part.nodes[-1]]
    for stage in reversed(structure.stages):
        is_roots = stage is structure.stages[-1]
        for part in stage:
            owners, weights = part.group.owners, part.group.weights
            if not (reaches := _reaches_kink(part.nodes, has_kink))[part.nodes[-1]]:
                yield part, {}  # there is no kink for a push to reach
                continue
            low, high = (down[owners], up[owners]) if is_roots else pushes[:, owners + (first - graph.roots)]
            start = (low & (weights > 0)) | (high & (weights < 0)), (high & (weights > 0)) | (low & (weights < 0))
            yield part, _push(part.nodes, reaches, start, pushes)


def _reaches_kink(nodes: list[Term], has_kink: Mask) -> dict[Term, bool]:
    """Whether there is a kink in or below each term. Every term comes after its arguments."""
    found: dict[Term, bool] = {}

    def visit(term: Term) -> bool:
        if term not in found:
            below = [visit(part) for part in _parts_of(term)]
            found[term] = (
                some(has_kink[term.values]) if isinstance(term, Slot) else isinstance(term, Kink) or any(below)
            )
        return found[term]

    visit(nodes[-1])
    return found


def _push(nodes: list[Term], reaches: dict[Term, bool], start: tuple[Mask, Mask], pushes: Mask) -> dict[int, Vector]:
    """Pass the pushes from the root of a shape down to its slots."""
    found: dict[Term, Any] = {nodes[-1]: start}
    order, fates = [term for term in reversed(reaches) if reaches[term]], dict[Term, Vector]()
    for term in order:
        down, up = found[term]
        if isinstance(term, Slot):
            pushes[0, term.values[down]] = pushes[1, term.values[up]] = True
            continue
        is_live, is_opaque = down | up, False
        if isinstance(term, Kink):
            is_replaced = (((term.side > 0) & ~up) | ((term.side < 0) & ~down)) & is_live & ~term.is_constant
            fates[term] = term.side * is_replaced
            if term.condition:  # one that stays needs its condition and its pieces as they are
                is_opaque = is_live & ~is_replaced
                _add(found, term.condition, is_opaque, is_opaque)
        for place, argument in enumerate(term.arguments):
            if not reaches[argument]:
                continue
            rises, falls, floor, ceiling = term.response(place)
            may_rise, may_fall = np.logical_not(falls), np.logical_not(rises)
            lower = (down & may_rise) | (up & may_fall) | (is_live & ceiling) | is_opaque
            _add(found, argument, lower, (up & may_rise) | (down & may_fall) | (is_live & floor) | is_opaque)
    if fates:
        uses = Counter(part for term in order for part in _parts_of(term))
        for square in order:
            if isinstance(square, Power) and square.is_square and (kink := square.arguments[0]) in fates:
                for piece in kink.arguments if uses[kink] == 1 else ():
                    if isinstance(piece, Constant):
                        fates[kink] = fates[kink] * np.where(piece.value == 0, SQUARED, 1)
    return {position: fates[node] for position, node in enumerate(nodes) if node in fates and fates[node].any()}


def _add(found: dict[Term, Any], term: Term, down: Mask, up: Mask) -> None:
    found[term] = (found[term][0] | down, found[term][1] | up) if term in found else (down, up)


def _parts_of(term: Term) -> tuple[Term, ...]:
    return (*term.arguments, term.condition) if isinstance(term, Kink) and term.condition else term.arguments
