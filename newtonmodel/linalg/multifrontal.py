"""A sparse LDL' factorization for heavy fill, which leaves nearly all of its arithmetic to LAPACK and BLAS.

It works up the elimination tree. The sparse pivots at the bottom are condensed out, thousands at a time. For
[[H, A'], [A, -D]] with a diagonal H, that gives the normal equations, with the dense columns of A kept out. The other
pivots go in groups, called supernodes. Each is eliminated in a dense matrix, its front, which passes a Schur
complement on to the front of its parent. By Sylvester's law, the inertias of all these steps add up to the matrix's.
"""

from __future__ import annotations

from contextlib import nullcontext
from itertools import groupby

import numpy as np
from scipy.linalg import blas

from newtonmodel.core.arrays import Indices, Pattern, Vector, all_finite, scatter, spans
from newtonmodel.linalg.dense_blocks import factor_block
from newtonmodel.linalg.elimination import EliminationTree
from newtonmodel.linalg.factorizations import ONE_THREAD, Inertia, count_signs
from newtonmodel.linalg.threads import one_thread

SPARSE_COLUMN = 64  # a pivot with more entries than this is cheaper in a front
ENTRIES_PER_LEAF = 200  # a round of condensing copies the matrix, which pays if it removes a pivot for so many entries


class Multifrontal:
    """Rows change places only within a supernode, so like any fixed order this needs a full diagonal."""

    pivots = False

    def __init__(self, pattern: Pattern, tree: EliminationTree) -> None:
        self._order, self._ranks = tree.order, tree.order.argsort()
        # From here on the matrix is an upper triangle in the order of elimination: a pivot's entries are its row.
        ends = self._ranks[pattern.rows], self._ranks[pattern.columns]
        upper, positions = Pattern.merge(np.minimum(*ends), np.maximum(*ends), pattern.shape)
        self._sources = positions.argsort()
        self._rounds: list[_Condensation] = []
        while len(leaves := _sparse_leaves(upper)) * ENTRIES_PER_LEAF > len(upper):
            self._rounds.append(_Condensation(upper, leaves))
            upper = self._rounds[-1].remainder
        self._fronts: list[_Front] = []
        waiting: dict[int, list[_Front]] = {}  # by the pivot that is their parent
        for supernode in tree.supernodes(np.flatnonzero(np.diff(upper.starts))):
            children = [child for pivot in supernode.tolist() for child in waiting.pop(pivot, ())]
            self._fronts.append(_Front(upper, supernode, children))
            waiting.setdefault(int(tree.parents[supernode[-1]]), []).append(self._fronts[-1])
        self._is_factored, self.operations = False, tree.operations

    @np.errstate(all="ignore")
    def factor(self, values: Vector) -> Inertia:
        values, pivots = values[self._sources], []
        for condensation in self._rounds:
            values = condensation.factor(values)
            pivots.append(condensation.diagonal)
        for is_large, fronts in groupby(self._fronts, lambda front: front.size >= ONE_THREAD.stop):
            with nullcontext() if is_large else one_thread():
                pivots += [front.factor(values) for front in fronts]
        diagonal = np.concatenate(pivots)
        self._is_factored = all_finite(diagonal) and bool(diagonal.all())
        return count_signs(diagonal) if self._is_factored else Inertia(0, 0, len(diagonal))

    @np.errstate(all="ignore")
    def solve(self, rhs: Vector) -> Vector:
        if not self._is_factored:
            return np.full(len(rhs), np.nan)
        x = rhs[self._order].astype(float, copy=False)
        steps: list[_Condensation | _Front] = [*self._rounds, *self._fronts]
        with one_thread():
            for step in steps:
                step.forward(x)
            for step in reversed(steps):
                step.backward(x)
        return x[self._ranks]


def _sparse_leaves(upper: Pattern) -> Indices:
    """The pivots with few entries that wait for no other. No two are coupled, so their block is diagonal."""
    is_leaf = np.bincount(upper.columns, minlength=upper.shape[0]) == 1
    return np.flatnonzero(is_leaf & (np.diff(upper.starts) <= SPARSE_COLUMN))


class _Condensation:
    """Eliminate the diagonal block D of [[D, B], [B', C]], which leaves C - B' inv(D) B."""

    def __init__(self, upper: Pattern, leaves: Indices) -> None:
        self._leaves, self._diagonal_entries = leaves, upper.starts[leaves]
        owners, self._entries = spans(upper.starts[leaves] + 1, upper.starts[leaves + 1])
        self._block = block = Pattern(owners, upper.columns[self._entries], (len(leaves), upper.shape[1]))
        # Each pair of entries in a row of B gives one term of the product.
        self._left, self._right = spans(np.arange(len(block)), block.starts[owners + 1])
        self._kept = np.flatnonzero(~np.isin(upper.rows, leaves))
        rows = np.concatenate([upper.rows[self._kept], block.columns[self._left]])
        columns = np.concatenate([upper.columns[self._kept], block.columns[self._right]])
        self.remainder, positions = Pattern.merge(rows, columns, upper.shape)
        self._kept_places, self._term_places = np.split(positions, [len(self._kept)])

    def factor(self, values: Vector) -> Vector:
        """The values of the remainder."""
        self.diagonal, entries = values[self._diagonal_entries], values[self._entries]
        self._multipliers = entries / self.diagonal[self._block.rows]
        terms = self._multipliers[self._left] * (-entries)[self._right]
        remainder = scatter(self._term_places, terms, len(self.remainder))
        remainder[self._kept_places] += values[self._kept]
        return remainder

    def forward(self, x: Vector) -> None:
        x -= self._block.transposed_times(self._multipliers, x[self._leaves])

    def backward(self, x: Vector) -> None:
        x[self._leaves] = x[self._leaves] / self.diagonal - self._block.times(self._multipliers, x)


class _Front:
    """Eliminate the dense block P of [[P, B'], [B, C]], whose other rows are the `border`.

    With P = L D L' and W = B inv(L'), that leaves the update C - W inv(D) W'. Only lower triangles are valid.
    """

    def __init__(self, upper: Pattern, supernode: Indices, children: list[_Front]) -> None:
        owners, self._entries = spans(upper.starts[supernode], upper.starts[supernode + 1])
        columns = upper.columns[self._entries]
        rows = np.unique(np.concatenate([columns, *(child.border for child in children)]))
        self._supernode, self.size = supernode, len(rows)
        self.border: Indices = rows[len(supernode) :]
        self._places = owners * self.size + rows.searchsorted(columns)
        self._children = [(child, rows.searchsorted(child.border)) for child in children]

    def factor(self, values: Vector) -> Vector:
        """Numbers with the signs of the eigenvalues of P."""
        front, width = self._assemble(values), len(self._supernode)
        self._block = block = factor_block(front[:width, :width])
        self._pivots = self._supernode[block.order]
        if len(self.border):
            self._below = blas.dtrsm(
                1.0, block.lower, front[width:, :width][:, block.order], side=1, lower=1, trans_a=1
            )
            self._update = block.complement(front[width:, width:], self._below)
        return block.signs

    def forward(self, x: Vector) -> None:
        x[self._pivots] = part = blas.dtrsv(self._block.lower, x[self._pivots], lower=1)
        if len(self.border):
            x[self.border] -= blas.dgemv(1.0, self._below, self._block.divide(part))

    def backward(self, x: Vector) -> None:
        part = x[self._pivots]
        if len(self.border):
            part -= blas.dgemv(1.0, self._below, x[self.border], trans=1)
        x[self._pivots] = blas.dtrsv(self._block.lower, self._block.divide(part), lower=1, trans=1)

    def _assemble(self, values: Vector) -> Vector:
        """The supernode's own entries, plus the updates of its children."""
        front = np.zeros(self.size**2)
        front[self._places] = values[self._entries]
        for child, places in self._children:
            np.add.at(front, np.add.outer(places * self.size, places).ravel(), child._update.ravel("F"))
            del child._update
        return front.reshape(self.size, self.size).T
