"""The derivatives that come through the intermediates: F_u T, and T' H_ux + H_ux' T + T' H_uu T.

The patterns never change. So if the products have few terms, those are listed once. Otherwise blocks are multiplied.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from newtonmodel.core.arrays import Indices, Mask, Pattern, Vector, in_lower_triangle, places, scatter, spans
from newtonmodel.core.copies import updated
from newtonmodel.core.products import add_by_entries

SMALL_BLOCK = 10_000  # a block of so few entries, or one that is so full, is multiplied by BLAS
FULL_BLOCK = 0.1
MOST_TERMS = 200_000  # a list of more outgrows the processor's cache, and takes long to sort
TERM_COST = 20  # of a listed term, in multiplications by BLAS


class Submatrix:
    """A rectangular part of a pattern, as a dense or a sparse matrix, whichever multiplies faster.

    A product with a dense block is dense, so that is only for a `narrow` problem, one with few variables.
    """

    def __init__(self, rows: Indices, columns: Indices, chosen: Mask, shape: tuple[int, int], narrow: bool) -> None:
        found = chosen.nonzero()[0]
        self.entries = found[(rows[found] * shape[1] + columns[found]).argsort(kind="stable")]  # in the whole
        self.pattern = Pattern(rows[self.entries], columns[self.entries], shape)
        self.is_dense = narrow and shape[0] * shape[1] <= max(SMALL_BLOCK, len(self.entries) / FULL_BLOCK)

    @cached_property
    def _layout(self) -> Any:
        return _places(self.pattern) if self.is_dense else self.pattern.matrix(np.zeros(len(self.entries)))

    def matrix(self, values: Vector) -> Any:
        if not self.is_dense:
            return updated(self._layout, data=values[self.entries])
        matrix = np.zeros(self.pattern.shape)
        matrix.ravel()[self._layout] = values[self.entries]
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


class Operands(NamedTuple):
    """The blocks of the products. Those of H are of its lower triangle."""

    t: Submatrix
    f_u: Submatrix
    h_ux: Submatrix
    h_uu: Submatrix

    def products(self) -> ByTerms | ByBlocks:
        lengths, pairs = self.t.pattern.starts[1:] - self.t.pattern.starts[:-1], self.h_uu.pattern
        terms = lengths[self.f_u.pattern.columns].sum() + lengths[self.h_ux.pattern.rows].sum()
        terms += (lengths[pairs.rows] * lengths[pairs.columns]) @ np.where(pairs.rows == pairs.columns, 0.5, 1.0)
        inner, variables = self.t.pattern.shape
        most = inner * variables**2 / TERM_COST if self.t.is_dense else MOST_TERMS
        return ByTerms(self) if terms <= min(most, MOST_TERMS) else ByBlocks(self)


class ByBlocks:
    """`slope_entries` and `curvature_entries` are the rows and columns that the products add to."""

    def __init__(self, factors: Operands) -> None:
        self._t, self._f_u, self._h_ux, self._h_uu = factors
        # The patterns are those of the same products with every entry 1, where nothing can cancel.
        ones = np.ones(1 + max(block.entries.max(initial=0) for block in factors))
        self.take_total(ones)
        self.slope_entries = (self._f_u.matrix(ones) @ self._total).nonzero()
        self.curvature_entries = in_lower_triangle(*self._half(ones).nonzero())
        self._squares = self._h_uu.entries[self._h_uu.pattern.diagonal]

    def aim(self, jacobian: Pattern, slope_positions: Indices, hessian: Pattern, curvature_positions: Indices) -> None:
        """Take the patterns of the results, and where the entries are in them."""
        self._slopes, self._curvatures = _Gatherer(jacobian, False), _Gatherer(hessian, True)
        del self.slope_entries, self.curvature_entries

    def take_total(self, values: Vector) -> None:
        self._total = self._t.matrix(values)

    def slopes(self, derivatives: Vector) -> Vector:
        return self._slopes.values(self._f_u.matrix(derivatives) @ self._total)

    def curvatures(self, curvatures: Vector) -> Vector:
        halved = curvatures.copy()
        halved[self._squares] *= 0.5
        return self._curvatures.values(self._half(halved))

    def _half(self, curvatures: Vector) -> Any:
        """This and its transpose add up to the product, if the diagonal of H is halved."""
        weighted = self._h_uu.matrix(curvatures) @ self._total
        return self._total.T @ (self._h_ux.matrix(curvatures) + weighted if len(self._h_ux.entries) else weighted)


class ByTerms:
    """The same with an entry for each term, which is an entry of T times one of F_u, of H_ux or of H_uu T."""

    def __init__(self, factors: Operands) -> None:
        t, f_u, h_ux, h_uu = factors
        starts, columns, pairs = t.pattern.starts, t.pattern.columns, h_uu.pattern
        use, own = spans(starts[f_u.pattern.columns], starts[f_u.pattern.columns + 1])
        self.slope_entries = f_u.pattern.rows[use], columns[own]
        self._uses, self._in_slopes = f_u.entries[use], t.entries[own]

        pair, right = spans(starts[pairs.columns], starts[pairs.columns + 1])  # the terms of H_uu T
        self._mixed, self._pairs, self._in_pairs = h_ux.entries, h_uu.entries[pair], t.entries[right]
        rows = np.concatenate([h_ux.pattern.rows, pairs.rows[pair]])
        partners = np.concatenate([h_ux.pattern.columns, columns[right]])
        # The diagonal of H_uu gives a symmetric product, of which one triangle will do.
        is_square = np.concatenate([np.zeros(len(h_ux.entries), bool), (pairs.rows == pairs.columns)[pair]])
        ends = starts[rows + 1]
        ends[is_square] = right[is_square[len(h_ux.entries) :]] + 1
        source, left = spans(starts[rows], ends)
        # Each other term has a mirror image, and on the diagonal both count.
        twice = places((columns[left] == partners[source]) & ~is_square[source])
        self._sources, left = np.concatenate([source, source[twice]]), np.concatenate([left, left[twice]])
        self.curvature_entries = in_lower_triangle(columns[left], partners[self._sources])
        self._in_curvatures = t.entries[left]

    def aim(self, jacobian: Pattern, slope_positions: Indices, hessian: Pattern, curvature_positions: Indices) -> None:
        self._jacobian, self._slope_positions = jacobian, slope_positions
        self._hessian, self._curvature_positions = hessian, curvature_positions
        del self.slope_entries, self.curvature_entries

    def take_total(self, values: Vector) -> None:
        self._total, self._of_slopes = values, values.take(self._in_slopes)
        self._of_curvatures: Vector | None = None  # until a Hessian is asked for

    def slopes(self, derivatives: Vector) -> Vector:
        values = np.zeros(len(self._jacobian))
        add_by_entries(len(self._uses), self._slope_positions, self._uses, self._of_slopes, derivatives, values)
        return values

    def curvatures(self, curvatures: Vector) -> Vector:
        if self._of_curvatures is None:
            self._of_curvatures = self._total.take(self._in_curvatures)
        right = np.concatenate([curvatures[self._mixed], curvatures[self._pairs] * self._total[self._in_pairs]])
        values, sources = np.zeros(len(self._hessian)), self._sources
        add_by_entries(len(sources), self._curvature_positions, sources, self._of_curvatures, right, values)
        return values
