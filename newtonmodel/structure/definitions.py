"""Which way each root of a model is pushed, where some equalities only define a variable.

In `cost == abs(e)` with `cost` minimised, abs(e) is pushed down just as if it stood in the objective. The variable
must gain by every fall, or it could come to rest above its definition.
"""

from __future__ import annotations

import numpy as np

from newtonmodel.core.arrays import Mask, Vector, some
from newtonmodel.derivatives.graph import Graph
from newtonmodel.structure.functions import Interval
from newtonmodel.structure.walk import Structure


def pushes_on_roots(graph: Graph, box: Interval, sense: float, lower: Vector, upper: Vector) -> tuple[Mask, Mask]:
    """The roots that are pushed down, and those that are pushed up. `lower` and `upper` are the rows' limits."""
    down, up = np.r_[sense > 0, upper < np.inf], np.r_[sense < 0, lower > -np.inf]
    if not some(is_open := np.r_[False, lower == upper]):
        return down, up
    leaves, terms = len(graph.leaves), graph.terms
    is_plain = (terms.owners < graph.roots) & (terms.sources < leaves)
    roots, variables, weights = terms.owners[is_plain], terms.sources[is_plain], terms.weights[is_plain]

    def count(entries: Mask) -> Vector:
        return np.bincount(variables[entries], minlength=leaves)[variables].astype(float)

    uses = np.bincount(graph.references()[1], minlength=leaves)[variables]
    may_be_defined = (uses == count(weights != 0)) & (box.low < box.high)[variables]
    is_strict = np.arange(graph.roots) == 0  # whether every move of a root the way that it is pushed is a gain
    while True:
        is_closed, is_positive = ~is_open[roots], weights > 0
        falls = count(is_closed & np.where(is_positive, down[roots], up[roots])) > 0
        rises = count(is_closed & np.where(is_positive, up[roots], down[roots])) > 0
        found = (
            may_be_defined & ~is_closed & (count(~is_closed) == 1) & (falls != rises) & (count(is_strict[roots]) > 0)
        )
        rows, first = np.unique(roots[found], return_index=True)
        if not len(rows):
            return down, up
        entries = np.flatnonzero(found)[first]
        is_down = falls[entries] != is_positive[entries]  # for the rest of the row
        ends = np.where(falls, box.low[variables], box.high[variables])[entries]
        holds = np.isinf(ends)
        if not holds.all():  # a bound must not stop the variable short of its definition
            held = Interval(box.low.copy(), box.high.copy())
            held.low[variables[entries[~holds]]] = held.high[variables[entries[~holds]]] = ends[~holds]
            low, high = (end[rows] for end in Structure(graph, held, held.low < held.high).roots().range)
            holds |= np.where(is_down, low >= lower[rows - 1], high <= lower[rows - 1])
        may_be_defined[entries[~holds]], rows, is_down = False, rows[holds], is_down[holds]
        down[rows], up[rows], is_open[rows], is_strict[rows] = is_down, ~is_down, False, True
