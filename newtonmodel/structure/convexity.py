"""Prove that an optimum is global, or name the term that stands in the way of a proof."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from newtonmodel.core.arrays import Mask, Vector
from newtonmodel.derivatives.text import written
from newtonmodel.structure.terms import scaled_bend
from newtonmodel.structure.walk import Slot, Structure


def is_convex_sum(structure: Structure, factors: Vector) -> bool:
    """Whether the sum of the roots times these factors is convex."""
    with np.errstate(all="ignore"):
        return bool(structure.weighted_roots(factors).bend.convex.all())


class Obstacle(NamedTuple):
    root: int
    term: str  # as the model has it
    wanted: str  # convex or concave: what that term would have to be
    is_opposite: bool  # whether it is known to be the other
    roots: int  # how many have an obstacle


def find_obstacle(structure: Structure, must_be_convex: Mask, must_be_concave: Mask) -> Obstacle | None:
    """The first term that keeps a root from being proved to bend as it must."""
    with np.errstate(all="ignore"):
        bend = structure.roots().bend
        not_convex, not_concave = must_be_convex & ~bend.convex, must_be_concave & ~bend.concave
        if not len(roots := np.flatnonzero(not_convex | not_concave)):
            return None
        root = owner = int(roots[0])
        sign, graph = 1.0 if not_convex[root] else -1.0, structure.graph
        while True:
            stage = structure.stages[-1 if owner < graph.roots else graph.levels[owner - graph.roots]]
            for group, nodes in stage:
                weights = sign * group.weights
                found = scaled_bend(nodes[-1].bend, weights, weights)
                if (wrong := (group.owners == owner) & ~found.convex).any():
                    break
            member = int(wrong.argmax())
            sign = float(np.sign(weights[member]))
            if not isinstance(nodes[-1], Slot):
                wanted = "convex" if sign > 0 else "concave"
                return Obstacle(root, written(graph, group, member), wanted, bool(found.concave[member]), len(roots))
            owner = int(nodes[-1].values[member]) - len(graph.leaves) + graph.roots
