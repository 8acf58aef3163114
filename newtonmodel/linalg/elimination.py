"""The symbolic side of a sparse factorization: an order, the work that it leads to, and the pivots that go together."""

from __future__ import annotations

from typing import NamedTuple

import feral
import numpy as np
from scipy.sparse.csgraph import reverse_cuthill_mckee

from newtonmodel.core.arrays import Indices, Pattern

# What a panel costs, in floating-point operations at the speed of BLAS. These are rough timings.
PANEL_COST = 1e6  # Python's overhead, in a factorization and a few solves
UPDATE_COST = 40.0  # to add one entry of its update to another panel
ZERO_COST = 200.0  # to store a zero in the factor and read it in each solve, besides the arithmetic on it

DISSECTION = 2e4  # with more operations than this for each entry, the slow search for a nested dissection pays
LARGE_CORE = 4000  # rows outside a diagonal block; with fewer, a wrong first choice of factorization costs little
WIDE_BAND = 0.25  # as a share of the rows; power grids and plane meshes stay well below it
DENSE_DEGREE = 10  # times the root of the size; minimum degree orderings put such rows last, where they cause no fill


def may_fill_heavily(pattern: Pattern, core: int = LARGE_CORE) -> bool:
    """A guess at a tenth of the price of an elimination tree: whether the band stays wide when it is reordered."""
    size = pattern.shape[0]
    in_rows, in_columns = np.diff(pattern.starts), np.bincount(pattern.columns, minlength=size)
    if min(np.count_nonzero(in_rows > 1), np.count_nonzero(in_columns > 1)) < core:
        return False
    is_sparse = in_rows + in_columns <= DENSE_DEGREE * size**0.5
    kept = is_sparse[pattern.rows] & is_sparse[pattern.columns]
    graph = pattern.matrix(kept)
    ranks = np.empty(size, np.intp)
    ranks[reverse_cuthill_mckee(graph + graph.T, symmetric_mode=True)] = np.arange(size)
    band = abs(ranks[pattern.rows] - ranks[pattern.columns]).max(where=kept, initial=0)
    return bool(band >= WIDE_BAND * size)


class EliminationTree(NamedTuple):
    """Pivot j changes only its ancestors in this tree. Pivots are numbered in the order of their elimination."""

    order: Indices  # the row of the matrix that each pivot is
    parents: Indices  # -1 for a root
    counts: Indices  # the entries in each column of the factor, with the diagonal

    @staticmethod
    def of(pattern: Pattern) -> EliminationTree:
        """The tree of a lower triangle, in the order of approximate minimum fill or of nested dissection."""
        # With the values of the identity, feral looks for no pairs of pivots and orders by the pattern alone.
        lower = pattern.matrix(np.where(pattern.rows == pattern.columns, 1.0, 0.0)).tocsc()
        starts, rows = lower.indptr.astype(np.int64), lower.indices.astype(np.int64)
        matrix = feral.CscMatrix(pattern.shape[0], starts, rows, lower.data)

        def analyze(ordering: str) -> EliminationTree:
            found = feral.analyze(matrix, ordering=ordering)
            return EliminationTree(*np.array([found.perm, found.etree_parent, found.col_counts], np.intp))

        trees = [analyze("amf")]
        if trees[0].operations > DISSECTION * len(pattern):
            trees.append(analyze("metis"))
        return min(trees, key=lambda tree: tree.operations)

    @property
    def operations(self) -> float:
        return float(np.square(self.counts, dtype=float).sum())

    def supernodes(self, pivots: Indices) -> tuple[Indices, Indices]:
        """Sort `pivots`, which include all their ancestors, into groups that share a panel, and give their widths.

        A child joins its parent, or else a sibling, if one panel with some zeros costs less than two (Ashcraft and
        Grimes 1989). A group comes after those of its descendants.
        """
        children = pivots[self.parents[pivots] >= 0]
        children = children[np.lexsort((-self.counts[children], self.parents[children]))]
        counts, borders = self.counts.tolist(), (self.counts - 1).tolist()
        widths, zeros, joined = [1] * len(counts), [0] * len(counts), []

        def joins(guest: int, host: int, border: int) -> bool:
            size = widths[host] + border
            padded = zeros[guest] + widths[guest] * (size - borders[guest]) + widths[host] * (border - borders[host])
            saved = PANEL_COST + UPDATE_COST * (borders[guest] ** 2 + borders[host] ** 2 - border**2)
            if size > borders[guest] and padded * (ZERO_COST + size) >= saved:
                return False
            widths[host], zeros[host], borders[host] = widths[host] + widths[guest], zeros[host] + padded, border
            joined.append((guest, host))
            return True

        siblings: dict[int, int] = {}  # by parent, its latest child with a panel of its own
        for child, parent in zip(children.tolist(), self.parents[children].tolist(), strict=True):
            if not joins(child, parent, borders[parent]):
                sibling = siblings.setdefault(parent, child)
                # Both borders lie within the parent's column, and share at least the parent itself.
                if sibling == child or not joins(
                    child, sibling, min(counts[parent], borders[sibling] + borders[child] - 1)
                ):
                    siblings[parent] = child
        hosts = np.arange(len(self.order))
        for child, host in reversed(joined):
            hosts[child] = hosts[host]
        np.maximum.at(tops := np.zeros(len(hosts), np.intp), hosts[pivots], pivots)
        tops = tops[hosts[pivots]]
        return pivots[tops.argsort(kind="stable")], np.unique(tops, return_counts=True)[1]
