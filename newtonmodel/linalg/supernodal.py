"""A sparse LDL' factorization for heavy fill, which leaves nearly all of its arithmetic to LAPACK and BLAS.

It works up the elimination tree. The sparse pivots at the bottom are condensed out, thousands at a time. For
[[H, A'], [A, -D]] with a diagonal H, that gives the normal equations, with the dense columns of A kept out. The other
pivots go in groups, called supernodes, whose columns of L are one dense panel. Each adds its Schur complement straight
to the panels of its ancestors, which is the right-looking method. By Sylvester's law, the inertias of all these steps
add up to the matrix's.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np
import scipy.sparse as sp
from scipy.linalg import blas

from newtonmodel.core.arrays import Indices, Pattern, Vector, all_finite, places, spans
from newtonmodel.core.products import add_at, add_by_entries
from newtonmodel.linalg.dense_blocks import factor_block, packed
from newtonmodel.linalg.elimination import EliminationTree
from newtonmodel.linalg.factorizations import Inertia, count_signs
from newtonmodel.linalg.threads import one_thread

SPARSE_COLUMN = 64  # a pivot with more entries than this is cheaper in a panel
ENTRIES_PER_LEAF = 200  # a round of condensing copies the matrix, which pays if it removes a pivot for so many entries


class Supernodal:
    """Rows change places only within a supernode, so like any fixed order this needs a full diagonal."""

    pivots = False

    def __init__(self, pattern: Pattern, tree: EliminationTree) -> None:
        self._order, self._ranks = tree.order, tree.order.argsort()
        # From here on the matrix is an upper triangle in the order of elimination: a pivot's entries are its row.
        ends = self._ranks[pattern.rows], self._ranks[pattern.columns]
        upper, positions = Pattern.merge(np.minimum(*ends), np.maximum(*ends), pattern.shape)
        self._sources = np.empty(len(positions), np.intp)
        self._sources[positions] = np.arange(len(positions))
        self._rounds: list[_Condensation] = []
        while len(leaves := _sparse_leaves(upper)) * ENTRIES_PER_LEAF > len(upper):
            self._rounds.append(_Condensation(upper, leaves))
            upper = self._rounds[-1].remainder
        self._panels = _Panels(upper, tree)
        self._is_factored, self.operations = False, tree.operations

    @np.errstate(all="ignore")
    def factor(self, values: Vector) -> Inertia:
        values, pivots = values[self._sources], []
        for condensation in self._rounds:
            values = condensation.factor(values)
            pivots.append(condensation.diagonal)
        diagonal = np.concatenate([*pivots, self._panels.factor(values)])
        self._is_factored = all_finite(diagonal) and bool(diagonal.all())
        return count_signs(diagonal) if self._is_factored else Inertia(0, 0, len(diagonal))

    @np.errstate(all="ignore")
    def solve(self, rhs: Vector) -> Vector:
        if not self._is_factored:
            return np.full(len(rhs), np.nan)
        x = rhs[self._order].astype(float, copy=False)
        for condensation in self._rounds:
            condensation.forward(x)
        self._panels.solve(x)
        for condensation in reversed(self._rounds):
            condensation.backward(x)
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
        remainder, terms = np.zeros(len(self.remainder)), (-entries)[self._right]
        remainder[self._kept_places] = values[self._kept]
        add_by_entries(len(terms), self._term_places, self._left, terms, self._multipliers, remainder)
        return remainder

    def forward(self, x: Vector) -> None:
        x -= self._block.transposed_times(self._multipliers, x[self._leaves])

    def backward(self, x: Vector) -> None:
        x[self._leaves] = x[self._leaves] / self.diagonal - self._block.times(self._multipliers, x)


class _Panels:
    """The pivots that are not condensed out. They are numbered anew, so that those of a supernode are neighbours."""

    def __init__(self, upper: Pattern, tree: EliminationTree) -> None:
        self._pivots, widths = tree.supernodes(places(np.diff(upper.starts)))
        numbers, owners = np.empty(upper.shape[0], np.intp), np.arange(len(widths)).repeat(widths)
        numbers[self._pivots] = np.arange(len(self._pivots))
        pivots, entries = spans(upper.starts[self._pivots], upper.starts[self._pivots + 1])
        others, firsts = numbers[upper.columns[entries]], np.concatenate([[0], widths.cumsum()])
        self._addresses, self._size = np.empty(len(upper), np.intp), 0  # in one array that holds all panels
        self._supernodes: list[_Supernode] = []
        below: list[list[_Supernode]] = [[] for _ in widths]
        for number, (start, stop) in enumerate(pairwise(pivots.searchsorted(firsts).tolist())):
            rows = np.unique(np.concatenate([others[start:stop], *(child.border for child in below[number])]))
            self._supernodes.append(supernode := _Supernode(rows, widths.item(number), self._size))
            self._addresses[entries[start:stop]] = supernode.addresses(others[start:stop], pivots[start:stop])
            self._size = supernode.end
            if len(supernode.border):
                below[owners[supernode.border[0]]].append(supernode)
        # A border lies within its parent's rows. So the addresses of an update are handed down from the roots.
        index_type, children = sp.get_index_dtype(maxval=self._size), dict(zip(self._supernodes, below, strict=True))
        waiting = [
            (child, root, np.zeros((0, 0))) for root in children if not len(root.border) for child in children[root]
        ]
        while waiting:
            supernode, parent, of_parent = waiting.pop()
            square = parent.square_of_addresses(supernode.border, of_parent)
            supernode.targets = packed(square).astype(index_type)
            waiting += [(child, supernode, square) for child in children[supernode]]
        self._storage = np.empty(self._size)

    def factor(self, values: Vector) -> Vector:
        self._storage.fill(0.0)
        self._storage[self._addresses] = values
        with one_thread():
            self._diagonal = np.concatenate([[], *(each.factor(self._storage) for each in self._supernodes)])
        return self._diagonal

    def solve(self, x: Vector) -> None:
        part = x[self._pivots]
        with one_thread():
            for supernode in self._supernodes:
                supernode.forward(part)
            part /= self._diagonal
            for supernode in reversed(self._supernodes):
                supernode.backward(part)
        x[self._pivots] = part


class _Supernode:
    """Eliminate the dense block P of [[P, B'], [B, C]], whose other rows are the `border`.

    Its panel is P and then B, each by columns. The elimination adds the update -B inv(P) B' to C.
    """

    targets: Indices  # the address of each entry in the packed triangle of C

    def __init__(self, rows: Indices, width: int, start: int) -> None:
        self._rows, self._width, self.border = rows, width, rows[width:]
        self._pivots = slice(rows.item(0), rows.item(0) + width)
        self._start, self._middle, self.end = start, start + width**2, start + width * len(rows)

    def addresses(self, rows: Indices, pivots: Indices) -> Indices:
        """Of the panel's entries in these rows and columns."""
        positions, width = self._rows.searchsorted(rows), self._width
        firsts: Indices = positions + np.where(positions < width, self._start, self._middle - width)
        heights: Indices = np.where(positions < width, width, len(self.border))
        return firsts + heights * (pivots - self._rows[:1])

    def square_of_addresses(self, rows: Indices, of_border: Vector) -> Vector:
        """For a lower triangle on some of this supernode's rows. They are floats, so that LAPACK can pack them."""
        own, square = rows.searchsorted(self._pivots.stop), np.empty((len(rows), len(rows)))
        square[:own] = self.addresses(rows, rows[:own, None])
        positions = self.border.searchsorted(rows[own:])
        square[own:, own:] = of_border.T[positions].take(positions, 1)
        return square.T

    def factor(self, storage: Vector) -> Vector:
        """The diagonal of D, which has the signs of the eigenvalues of P."""
        self._block = factor_block(storage[self._start : self._middle].reshape(self._width, -1).T)
        if len(self.border):
            self._below, update = self._block.eliminate(storage[self._middle : self.end].reshape(self._width, -1).T)
            add_at(self.targets, update, storage)
        return self._block.diagonal

    def forward(self, x: Vector) -> None:
        self._block.forward(part := x[self._pivots])
        if len(border := self.border):
            x[border] = blas.dgemv(-1.0, self._below, part, 1.0, x[border], 0, 1, 0, 1, 0, True)

    def backward(self, x: Vector) -> None:
        part = x[self._pivots]
        if len(self.border):  # in place and transposed; keywords would cost as much as a small product
            blas.dgemv(-1.0, self._below, x[self.border], 1.0, part, 0, 1, 0, 1, 1, True)
        self._block.backward(part)
