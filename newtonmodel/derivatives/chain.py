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

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve_triangular

from newtonmodel.core.arrays import Indices, Mask, Pattern, Vector, every, in_lower_triangle, some, spans
from newtonmodel.derivatives.graph import reachable
from newtonmodel.derivatives.through import Operands, Submatrix

WIDE = 50  # an intermediate of at most so many variables, or that meets at most so many, adds little fill
DENSE_VARIABLES = 500  # with so few variables even a full Hessian is cheap
DENSE_ENTRIES = 1_000_000  # and so is a full T of this size
INHERITED = 8  # a link of a chain that depends on this many times its own terms makes T grow quadratically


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

        block = partial(Submatrix, narrow=variables <= DENSE_VARIABLES)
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
        self._h_xx = block(rows, columns, rows < variables, (variables, variables))
        h_ux = block(rows - variables, columns, (rows >= variables) & (columns < variables), (inner, variables))
        h_uu = block(rows - variables, columns - variables, columns >= variables, (inner, inner))

        self._through = Operands(self._t, self._f_u, h_ux, h_uu).products()
        rows, columns = self._through.slope_entries
        definitions = np.arange(len(kept))
        self.jacobian, positions = Pattern.merge(
            np.concatenate([self._f_x.pattern.rows, roots + definitions, rows]),
            np.concatenate([self._f_x.pattern.columns, own + definitions, columns]),
            (outputs, variables),
        )
        self._direct, self._minus_ones, slopes = np.split(positions, np.cumsum([len(self._f_x.pattern), len(kept)]))
        rows, columns = self._through.curvature_entries
        self.hessian, positions = Pattern.merge(
            np.concatenate([self._h_xx.pattern.rows, rows]),
            np.concatenate([self._h_xx.pattern.columns, columns]),
            (variables, variables),
        )
        self._direct_curvatures = positions[: len(self._h_xx.pattern)]
        self._through.aim(self.jacobian, slopes, self.hessian, positions[len(self._h_xx.pattern) :])

    def _lay_out_total(self, supports: list[Collection[int]], new_column: Indices, variables: int) -> None:
        """T = G_x + G_u T, read entry by entry, is one triangular system however deep the nesting is."""
        rows = np.arange(len(supports)).repeat(list(map(len, supports)))
        columns = new_column[np.fromiter(joined.from_iterable(supports), np.intp, len(rows))]
        total = Pattern.merge(rows, columns, (len(supports), variables))[0]
        self._t = Submatrix(
            total.rows, total.columns, np.ones(len(total), bool), total.shape, variables <= DENSE_VARIABLES
        )
        keys = total.rows * variables + total.columns
        self._seeds = keys.searchsorted(self._g_x.pattern.rows * variables + self._g_x.pattern.columns)
        links = self._g_u.pattern
        self._link, sources = spans(total.starts[links.columns], total.starts[links.columns + 1])
        targets = keys.searchsorted(links.rows[self._link] * variables + total.columns[sources])
        self._recurrence, positions = Pattern.merge(targets, sources, (len(total), len(total)))
        self._link = self._link[positions.argsort()]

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
            self._through.take_total(derivatives)
            return
        seeds = np.zeros(len(self._t.entries))
        seeds[self._seeds] = derivatives[self._g_x.entries]
        self._through.take_total(_solve_unit_lower(self._recurrence, self._links[self._link], seeds))

    def total_derivatives(self, derivatives: Vector) -> Vector:
        """The values of `jacobian`. They must be taken before `adjoints` and `total_curvatures` at the same point."""
        if not self._is_held:
            self._take_inner_derivatives(derivatives)
        self._uses, values = derivatives[self._f_u.entries], self._through.slopes(derivatives)
        values[self._direct] += derivatives[self._f_x.entries]
        values[self._minus_ones] = -1.0
        return values

    def adjoints(self, multipliers: Vector) -> Vector:
        """The weight of every sum in the Lagrangian, given those of the roots and the lifted definitions."""
        direct = self._f_u.pattern.transposed_times(self._uses, multipliers)
        inner = _solve_unit_lower(self._g_u.pattern, self._links, direct, transposed=True)
        return np.concatenate([multipliers, inner])[self._new_row]

    def total_curvatures(self, curvatures: Vector) -> Vector:
        """The values of `hessian`."""
        values = self._through.curvatures(curvatures)
        values[self._direct_curvatures] += curvatures[self._h_xx.entries]
        return values
