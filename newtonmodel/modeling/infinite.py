"""Infinite data inside an expression. `sold <= bought + stock` says nothing when the stock is unlimited."""

from __future__ import annotations

import numpy as np

from newtonmodel.core.arrays import Indices, Mask, Vector
from newtonmodel.core.errors import ModelError
from newtonmodel.core.problem import listing
from newtonmodel.derivatives import Folding, Graph
from newtonmodel.derivatives.folding import settled_roots
from newtonmodel.derivatives.kernels import compile_shape
from newtonmodel.derivatives.tape import Tape


def void_roots(graph: Graph, values: Vector, free: Indices, lower: Vector, upper: Vector) -> tuple[int, ...]:
    """The roots of the rows, with these limits, that infinite data satisfy whatever the variables are.

    Infinite data may also leave a function finite, as in x / inf. Anywhere else they are refused.
    """
    infinite = np.isinf(values)
    infinite[free] = False
    settled = settled_roots(graph, values, free)
    endless = np.isinf(settled) & _users(graph, infinite)
    void = endless & np.r_[False, np.where(settled[1:] > 0, upper, lower) == settled[1:]]
    roots = tuple(np.flatnonzero(void).tolist())

    rest = Folding(graph, values, free, roots).graph()
    tape = Tape(rest, [compile_shape(group.shape, (False,) * len(group.slots)) for group in rest.groups])

    def defined(leaves: Vector) -> Mask:
        tape.values[: len(leaves)] = np.where(np.isnan(leaves), 1.0, leaves)
        with np.errstate(all="ignore"):
            return np.isfinite(tape.run(0.0)[: graph.roots])

    for root in np.flatnonzero((endless & ~void) | (~defined(values) & defined(np.where(infinite, 1.0, values))))[:1]:
        used = graph.used(np.arange(len(graph.offsets)) == root)
        culprits = np.flatnonzero(graph.dependencies(used)[: len(values)] & infinite)
        cause = listing(f"`{graph.leaves[i].name}` is {values[i]:g}" for i in culprits) or "a constant is infinite"
        raise ModelError(f"`{graph.root_name(root)}` has no finite value, because {cause}. Give it finite data.")
    return roots


def _users(graph: Graph, leaves: Mask) -> Mask:
    """The roots that are computed from any of these leaves, or from an infinite constant."""
    (owners, sources), sums = graph.references(), np.isinf(graph.offsets)
    for group in graph.groups:
        sums[group.owners[np.isinf(group.constants).any(axis=0)]] = True
    sums[owners[graph.dependents(np.r_[leaves, sums[graph.roots :]])[sources]]] = True
    return sums[: graph.roots]
