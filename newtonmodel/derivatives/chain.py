"""The chain rule through intermediates.

With u = g(x, u), the total derivative T = du/dx solves (I - G_u) T = G_x. The sums F(x, u) then have the Jacobian
F_x + F_u T, and the Hessian of their Lagrangian is [I; T]' H [I; T], where H holds the second partial derivatives with
each g weighted by its adjoint w, from (I - G_u)' w = F_u' y. An intermediate that would make these products dense is
not eliminated but lifted: it joins x, and its definition joins F.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Collection
from functools import partial
from itertools import chain as joined
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve_triangular

from newtonmodel.core.arrays import Indices, Mask, Pattern, Vector, every, in_lower_triangle, scatter, some, spans
from newtonmodel.core.copies import updated
from newtonmodel.derivatives.graph import reachable

WIDE = 50  # an intermediate of at most so many variables, or that meets at most so many, adds little fill
DENSE_VARIABLES = 500  # with so few variables even a full Hessian is cheap
DENSE_ENTRIES = 1_000_000  # and so is a full T of this size
INHERITED = 8  # a link of a chain that depends on this many times its own terms makes T grow quadratically
SMALL_BLOCK = 10_000  # a block of so few entries, or one that is so full, is multiplied by BLAS
FULL_BLOCK = 0.1


def choose_lifted(first: Pattern, second: Pattern, roots: int, lift: bool) -> tuple[Mask, list[Collection[int]]]:
    """Which intermediates to carry. If any uses another, also the columns of each once the rest are eliminated."""
    count = first.shape[0] - roots
    variables = first.shape[1] - count
    nested = first.starts[roots]
    feeds_another = np.bincount(first.columns[nested:], minlength=first.shape[1])[variables:] > 0
    lifted = np.zeros(count, bool)
    if not some(feeds_another) and every(np.diff(first.starts[roots:]) <= WIDE):
        return lifted, []
    uses = np.bincount(np.concatenate([first.columns, second.columns]), minlength=first.shape[1])[variables:]
    columns, starts = first.columns[nested:].tolist(), (first.starts[roots:] - nested).tolist()
    supports: list[Collection[int]] = []
    for number in range(count):
        own = columns[starts[number] : starts[number + 1]]
        support: Collection[int] = own
        if own and own[-1] >= variables:
            split = bisect_left(own, variables)
            inherited = ([j] if lifted[j - variables] else supports[j - variables] for j in own[split:])
            support = set(own[:split]).union(*inherited)
        supports.append(support)
        if lift and len(support) > WIDE:
            inherits = len(support) > INHERITED * (starts[number + 1] - starts[number]) and feeds_another[number]
            lifted[number] = inherits and variables * count > DENSE_ENTRIES
            if variables > DENSE_VARIABLES and not lifted[number]:
                partners = second.columns[second.starts[variables + number] : second.starts[variables + number + 1]]
                reach = sum(1 if j < 0 or lifted[j] else len(supports[j]) for j in (partners - variables).tolist())
                lifted[number] = uses[number] + reach > WIDE
    return lifted, supports


class _Submatrix:
    """A rectangular part of a pattern, as a dense or a sparse matrix, whichever multiplies faster.

    A product with a dense block is dense, so that is only for a `narrow` problem, one with few variables.
    """

    def __init__(self, rows: Indices, columns: Indices, chosen: Mask, shape: tuple[int, int], narrow: bool) -> None:
        found = chosen.nonzero()[0]
        self.entries = found[(rows[found] * shape[1] + columns[found]).argsort(kind="stable")]  # in the whole
        self.pattern = Pattern(rows[self.entries], columns[self.entries], shape)
        is_dense = narrow and shape[0] * shape[1] <= max(SMALL_BLOCK, len(self.entries) / FULL_BLOCK)
        self._places = _places(self.pattern) if is_dense else None
        self._sparse = None if is_dense else self.pattern.matrix(np.zeros(len(self.entries)))

    def matrix(self, values: Vector) -> Any:
        if self._sparse is not None:
            return updated(self._sparse, data=values[self.entries])
        matrix = np.zeros(self.pattern.shape)
        matrix.ravel()[self._places] = values[self.entries]
        return matrix


def _places(pattern: Pattern) -> Indices:
    """Where the entries are in a dense matrix, read row by row."""
    return pattern.rows * pattern.shape[1] + pattern.columns


class _Gatherer:
    """Takes the values on a pattern from a product. If it `mirrors`, those of the product plus its transpose."""

    def __init__(self, pattern: Pattern, mirrors: bool) -> None:
        self._pattern, self._mirrors, self._places = pattern, mirrors, _places(pattern)
        self._layout: tuple[bytes, bytes] | None = None

    def values(self, product: Any) -> Vector:
        if isinstance(product, np.ndarray):
            return (product + product.T if self._mirrors else product).take(self._places)
        # SciPy leaves out the entries that are 0, so the layout may change. It seldom does.
        if self._layout != (layout := (product.indptr.tobytes(), product.indices.tobytes())):
            entries = product.tocoo()
            rows, columns = in_lower_triangle(entries.row, entries.col) if self._mirrors else (entries.row, entries.col)
            self._positions = self._places.searchsorted(rows.astype(np.intp) * self._pattern.shape[1] + columns)
            self._layout = layout
        values = scatter(self._positions, product.data, len(self._places))
        if self._mirrors:
            values[self._pattern.diagonal] *= 2
        return values


def _solve_unit_lower(pattern: Pattern, values: Vector, rhs: Vector, transposed: bool = False) -> Vector:
    """Solve (I - M) t = rhs, or its transpose, for a strictly lower triangular M."""
    if not len(pattern):
        return rhs
    matrix = pattern.matrix(-values) + sp.eye_array(len(rhs), format="csr")
    matrix = matrix.T if transposed else matrix
    matrix.indices, matrix.indptr = matrix.indices.astype(np.intc), matrix.indptr.astype(np.intc)
    return spsolve_triangular(matrix, rhs, lower=not transposed, unit_diagonal=True, overwrite_A=True)


class Chain:
    """Turns the partial derivatives `first` and `second` into total ones, on the patterns `jacobian` and `hessian`."""

    def __init__(self, first: Pattern, second: Pattern, roots: int, lift: bool) -> None:
        self.lifted, supports = choose_lifted(first, second, roots, lift)
        self._first, self._roots, self._is_held = first, roots, False
        kept, gone = np.flatnonzero(self.lifted), np.flatnonzero(~self.lifted)
        own = first.shape[1] - len(self.lifted)
        variables, outputs, inner = own + len(kept), roots + len(kept), len(gone)
        # New numbers, in which the lifted intermediates follow the variables and the roots, and the rest come last.
        rank = np.concatenate([kept, gone]).argsort()
        new_column = np.concatenate([np.arange(own), own + rank])
        self._new_row = np.concatenate([np.arange(roots), roots + rank])

        block = partial(_Submatrix, narrow=variables <= DENSE_VARIABLES)
        rows, columns = self._new_row[first.rows], new_column[first.columns]
        is_g, is_u = rows >= outputs, columns >= variables
        self._f_x = block(rows, columns, ~is_g & ~is_u, (outputs, variables))
        self._f_u = block(rows, columns - variables, ~is_g & is_u, (outputs, inner))
        self._g_x = block(rows - outputs, columns, is_g & ~is_u, (inner, variables))
        self._g_u = block(rows - outputs, columns - variables, is_g & is_u, (inner, inner))
        self._t = self._g_x
        if len(self._g_u.entries):
            self._lay_out_total([supports[i] for i in gone], new_column, variables)

        rows, columns = in_lower_triangle(new_column[second.rows], new_column[second.columns])
        self._halving = np.where((rows == columns) & (rows >= variables), 0.5, 1.0)
        self._h_xx = block(rows, columns, rows < variables, (variables, variables))
        self._h_ux = block(rows - variables, columns, (rows >= variables) & (columns < variables), (inner, variables))
        self._h_uu = block(rows - variables, columns - variables, columns >= variables, (inner, inner))

        # The patterns are those of the same products with every entry 1, where nothing can cancel.
        ones = np.ones(max(len(first), len(second), len(self._t.entries)))
        total = self._t.matrix(ones)
        rows, columns = (self._f_u.matrix(ones) @ total).nonzero()
        definitions = np.arange(len(kept))
        self.jacobian, positions = Pattern.merge(
            np.concatenate([self._f_x.pattern.rows, roots + definitions, rows]),
            np.concatenate([self._f_x.pattern.columns, own + definitions, columns]),
            (outputs, variables),
        )
        self._direct, self._minus_ones = np.split(positions, np.cumsum([len(self._f_x.pattern), len(kept)]))[:2]
        rows, columns = in_lower_triangle(*self._half_through(total, ones).nonzero())
        self.hessian, positions = Pattern.merge(
            np.concatenate([self._h_xx.pattern.rows, rows]),
            np.concatenate([self._h_xx.pattern.columns, columns]),
            (variables, variables),
        )
        self._direct_curvatures = positions[: len(self._h_xx.pattern)]
        self._slopes, self._curvatures = _Gatherer(self.jacobian, False), _Gatherer(self.hessian, True)

    def _lay_out_total(self, supports: list[Collection[int]], new_column: Indices, variables: int) -> None:
        """T = G_x + G_u T, read entry by entry, is one triangular system however deep the nesting is."""
        rows = np.arange(len(supports)).repeat(list(map(len, supports)))
        columns = new_column[np.fromiter(joined.from_iterable(supports), np.intp, len(rows))]
        total = Pattern.merge(rows, columns, (len(supports), variables))[0]
        self._t = _Submatrix(
            total.rows, total.columns, np.ones(len(total), bool), total.shape, variables <= DENSE_VARIABLES
        )
        keys = total.rows * variables + total.columns
        self._seeds = keys.searchsorted(self._g_x.pattern.rows * variables + self._g_x.pattern.columns)
        links = self._g_u.pattern
        self._link, sources = spans(total.starts[links.columns], total.starts[links.columns + 1])
        targets = keys.searchsorted(links.rows[self._link] * variables + total.columns[sources])
        self._recurrence, positions = Pattern.merge(targets, sources, (len(total), len(total)))
        self._link = self._link[positions.argsort()]

    def _half_through(self, total: Any, curvatures: Vector) -> Any:
        """This and its transpose add up to the part of the Hessian that comes through T."""
        weighted = self._h_uu.matrix(curvatures) @ total
        return total.T @ (self._h_ux.matrix(curvatures) + weighted if len(self._h_ux.entries) else weighted)

    def unused(self, derivatives: Vector) -> Mask:
        """The entries of `first` of the intermediates that no root depends on here: those of branches not taken."""
        first = self._first
        sums = first.columns - first.shape[1] + first.shape[0]  # the sum that defines each entry's column
        links = (sums >= self._roots) & (derivatives != 0)
        return ~reachable(np.arange(first.shape[0]) < self._roots, first.rows[links], sums[links])[first.rows]

    def hold_inner_derivatives(self, derivatives: Vector) -> None:
        """Compute T once and for all. That is for intermediates that are all linear, as in a regression."""
        self._take_inner_derivatives(derivatives)
        self._is_held = True

    def _take_inner_derivatives(self, derivatives: Vector) -> None:
        self._links = derivatives[self._g_u.entries]
        if self._t is self._g_x:  # no intermediate uses another
            self._total = self._g_x.matrix(derivatives)
            return
        seeds = np.zeros(len(self._t.entries))
        seeds[self._seeds] = derivatives[self._g_x.entries]
        self._total = self._t.matrix(_solve_unit_lower(self._recurrence, self._links[self._link], seeds))

    def total_derivatives(self, derivatives: Vector) -> Vector:
        """The values of `jacobian`. They must be taken before `adjoints` and `total_curvatures` at the same point."""
        if not self._is_held:
            self._take_inner_derivatives(derivatives)
        self._uses = self._f_u.matrix(derivatives)
        values = self._slopes.values(self._uses @ self._total)
        values[self._direct] += derivatives[self._f_x.entries]
        values[self._minus_ones] = -1.0
        return values

    def adjoints(self, multipliers: Vector) -> Vector:
        """The weight of every sum in the Lagrangian, given those of the roots and the lifted definitions."""
        inner = _solve_unit_lower(self._g_u.pattern, self._links, self._uses.T @ multipliers, transposed=True)
        return np.concatenate([multipliers, inner])[self._new_row]

    def total_curvatures(self, curvatures: Vector) -> Vector:
        """The values of `hessian`."""
        values = self._curvatures.values(self._half_through(self._total, curvatures * self._halving))
        values[self._direct_curvatures] += curvatures[self._h_xx.entries]
        return values
