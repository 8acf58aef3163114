"""Pair the rows of a sparse matrix with its columns, along its entries."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import maximum_flow

from newtonmodel.core.arrays import Indices, Pattern


def largest_matching(pattern: Pattern) -> Indices:
    """The column that each row is paired with, or -1. The pairs carry a flow from a source by the rows to a sink.

    SciPy's own `maximum_bipartite_matching` takes exponential time on some patterns.
    """
    height, width = pattern.shape
    source = height + width
    tails = np.concatenate([pattern.rows, np.arange(height, source), np.full(height, source)])
    heads = np.concatenate([height + pattern.columns, np.full(width, source + 1), np.arange(height)])
    starts = tails.searchsorted(np.arange(source + 3)).astype(np.intc)
    graph = sp.csr_array((np.ones(len(heads), np.intc), heads.astype(np.intc), starts), shape=(source + 2, source + 2))
    flow = maximum_flow(graph, source, source + 1).flow
    used = np.flatnonzero(flow.data[: flow.indptr[height]] > 0)
    column_of = np.full(height, -1, np.intp)
    column_of[flow.indptr.searchsorted(used, "right") - 1] = flow.indices[used] - height
    return column_of
