"""The tableau T of a basis, by which the nonbasic variables give the basic ones: basics = T @ nonbasics.

The variables are the columns x and then the rows r = Ax. A basis pairs some columns with as many tight rows, and only
the square kernel that these cut out of A is factored. The other rows are basic, and follow from x by a product.
"""

from __future__ import annotations

import copy
from contextlib import nullcontext, suppress
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy.linalg import blas, lapack

from newtonmodel.core.arrays import (
    FixedMatrix,
    Indices,
    Mask,
    Vector,
    dot,
    filled,
    irregular,
    norm_inf,
    places,
    scatter,
    spans,
)
from newtonmodel.core.products import add_by_entries, add_to_table
from newtonmodel.linalg.factorizations import SMALL
from newtonmodel.linalg.threads import one_thread
from newtonmodel.lp.simplex.kernel import SMALL_PIVOT, KernelFactors, Singular, cut, dense, factor, independent

DENSE = 60_000  # up to this many entries, to update all of T costs less than the three solves of a sparse pivot
CHOOSY = SMALL_PIVOT, 1e-4, 1e-2, 0.1, 0.4  # the least pivots of a crash, in turn, until its basis is well posed
WELL_POSED = 1e9  # which it is if its inverse has no larger entry
HUGE_ENTRY = 1e13  # and with such an entry it is singular but for round-off
LIFETIME = 64  # pivots between two factorizations
LEAST_WEIGHT = 1e-4  # of an edge, whose updated length round-off could make negative (Forrest and Goldfarb 1992)


class Matrix:
    """A, in the forms that the tableaux need."""

    def __init__(self, entries: FixedMatrix) -> None:
        self.entries, (self.rows, self.columns) = entries, entries.pattern.shape

    @cached_property
    def dense(self) -> Vector:
        return dense(self.entries)

    @cached_property
    def by_columns(self) -> tuple[Indices, Indices, Vector]:
        """Where each column of [A, -I] starts, and the row and value of each entry."""
        matrix, rows = self.entries.pattern.matrix(self.entries.values).tocsc(), np.arange(self.rows)
        starts = np.concatenate([matrix.indptr, matrix.indptr[-1] + 1 + rows])
        return starts, np.concatenate([matrix.indices, rows]), np.concatenate([matrix.data, filled(self.rows, -1.0)])

    def tableau(self, is_basic: Mask, old: Tableau | None = None) -> Tableau:
        """Factor a basis. The `old` tableau, of the same variables, hands on what it knows of the edges."""
        columns, tight = places(is_basic[: self.columns]), places(~is_basic[self.columns :])
        if len(columns) != len(tight):
            raise Singular
        if self.rows * self.columns <= DENSE:
            return DenseTableau(self, columns, tight)
        tableau = SparseTableau(self, columns, tight)
        if isinstance(old, SparseTableau):
            weights = filled(len(is_basic), 1.0)
            weights[old.basic] = old.weights
            tableau.weights = weights[tableau.basic]
        return tableau

    def crash(self, wanted: Mask, huge: float = WELL_POSED) -> SparseTableau:
        """A basis with all wanted rows, and with wanted columns that are independent. Other rows fill it up."""
        columns, tight = places(wanted[: self.columns]), places(~wanted[self.columns :])
        if len(columns) == len(tight):
            with suppress(Singular):
                return SparseTableau(self, columns, tight, huge)
        kernel = cut(self.entries, columns, tight)[0]
        for small in CHOOSY:
            rows, chosen, factors = independent(kernel, small)
            with suppress(Singular):
                return SparseTableau(self, columns[chosen], tight[rows], WELL_POSED, factors)
        return SparseTableau(self, columns[:0], tight[:0])


def _labels(matrix: Matrix, columns: Indices, tight: Indices) -> tuple[Indices, Indices]:
    """The variable of each row and of each column of T. A basic column and its tight row have changed places."""
    basic, nonbasic = np.arange(matrix.columns, matrix.columns + matrix.rows), np.arange(matrix.columns)
    basic[tight], nonbasic[columns] = columns, tight + matrix.columns
    return basic, nonbasic


class DenseTableau:
    """T itself. A pivot is one update of rank one."""

    def __init__(self, matrix: Matrix, columns: Indices, tight: Indices) -> None:
        self.basic, self.nonbasic = _labels(matrix, columns, tight)
        self.age, self._entries = 0, matrix.dense.copy()
        if not (size := len(columns)):
            return
        entries = self._entries
        chosen, sides = entries.take(columns, 1), -entries.take(tight, 0)
        sides[:, columns] = entries[:, columns] = 0.0
        sides[np.arange(size), columns] = 1.0
        with one_thread() if size * entries.size > SMALL**3 else nullcontext():
            factors, order, is_singular = lapack.dgetrf(chosen.take(tight, 0))
            if is_singular or not norm_inf((inverse := lapack.dgetri(factors, order)[0]).ravel("K")) < HUGE_ENTRY:
                raise Singular
            solved = blas.dgemm(1.0, sides.T, inverse, trans_b=True)
            blas.dgemm(1.0, solved, chosen.T, 1.0, entries.T, overwrite_c=True)
        entries[tight] = solved.T

    def copy(self) -> DenseTableau:
        twin = object.__new__(DenseTableau)
        twin.basic, twin.nonbasic, twin.age = self.basic.copy(), self.nonbasic.copy(), self.age
        twin._entries = self._entries.copy()
        return twin

    def times(self, nonbasics: Vector) -> Vector:
        return self._entries.dot(nonbasics)

    def transposed_times(self, prices: Vector) -> Vector:
        return prices.dot(self._entries)

    def row(self, position: int) -> Vector:
        return self._entries[position].copy()

    def column(self, position: int) -> Vector:
        return self._entries[:, position].copy()

    def edge_weights(self, positions: Indices) -> Vector:
        """The squared lengths of the dual's edges along which these basic variables would leave."""
        rows = self._entries.take(positions, 0)
        return np.vecdot(rows, rows) + 1.0

    def exchange(self, leaving: int, entering: int, row: Vector, column: Vector) -> None:
        """Pivot, on the latest `row` and `column`."""
        entries, pivot = self._entries, row.item(entering)
        row = row * (-1.0 / pivot)
        row[entering] = 1.0 / pivot
        entries[:, entering] = 0.0
        blas.dgemm(1.0, row[:, None], column[None], 1.0, entries.T, 0, 0, True)  # `dger` would wake BLAS's threads
        entries[leaving] = row
        self.basic[leaving], self.nonbasic[entering] = self.nonbasic[entering], self.basic[leaving]
        self.age += 1


class SparseTableau:
    """T = -inverse(B) N, where B and N are the basic and nonbasic columns of [A, -I].

    Each pivot multiplies the inverse by I + eta e', with a unit vector e. The product of all these is kept as
    I + etas' links E', with a small triangle of `links`, so that a solve takes no loop over the pivots.
    """

    def __init__(
        self,
        matrix: Matrix,
        columns: Indices,
        tight: Indices,
        huge: float = HUGE_ENTRY,
        factors: KernelFactors | None = None,
    ) -> None:
        self.basic, self.nonbasic = _labels(matrix, columns, tight)
        self._matrix, self._tight, self.age = matrix, tight, 0
        self.weights = filled(matrix.rows, 1.0)
        self._etas, self._links = np.empty((LIFETIME, matrix.rows)), np.zeros((LIFETIME, LIFETIME))
        self._pivots, self._inverse_row = np.empty(LIFETIME, np.intp), np.zeros(0)
        kernel, self._outside = cut(matrix.entries, columns, tight)
        self._factors = factors or factor(kernel)
        if not norm_inf(self._factors.solve(irregular(len(tight)))) < huge:
            raise Singular

    def copy(self) -> SparseTableau:
        """The two share their etas, so only one of them may go on to pivot."""
        twin = copy.copy(self)
        twin.basic, twin.nonbasic, twin.weights = self.basic.copy(), self.nonbasic.copy(), self.weights.copy()
        return twin

    def times(self, nonbasics: Vector) -> Vector:
        matrix = self._matrix
        values = np.zeros(matrix.columns + matrix.rows)
        values[self.nonbasic] = nonbasics
        return self.solve(values[matrix.columns :] - matrix.entries.times(values[: matrix.columns]))

    def transposed_times(self, prices: Vector) -> Vector:
        return self._priced(self._solve_transposed(prices, self._etas[: self.age].dot(prices)))

    def row(self, position: int) -> Vector:
        unit = np.zeros(self._matrix.rows)
        unit[position] = 1.0
        self._inverse_row = self._solve_transposed(unit, self._etas[: self.age, position])
        return self._priced(self._inverse_row)

    def column(self, position: int) -> Vector:
        matrix, variable = self._matrix, self.nonbasic.item(position)
        side, (starts, rows, values) = np.zeros(matrix.rows), matrix.by_columns
        span = slice(starts.item(variable), starts.item(variable + 1))
        side[rows[span]] = -values[span]
        return self.solve(side)

    def columns(self, positions: Indices) -> Vector:
        """Several columns side by side, before any pivot."""
        matrix, variables = self._matrix, self.nonbasic[positions]
        starts, rows, values = matrix.by_columns
        owners, entries = spans(starts[variables], starts[variables + 1])
        solved = np.zeros((matrix.rows, len(positions)))
        solved[rows[entries], owners] = values[entries]
        inner = -np.array([*map(self._factors.solve, solved[self._tight].T.copy())]).T
        add_to_table(self._outside.pattern.rows, self._outside.pattern.columns, self._outside.values, inner, solved)
        solved[self._tight] = inner
        return solved

    def rows(self, positions: Indices) -> Vector:
        """Several rows, each as a column of the result, before any pivot."""
        (pattern, entries), (outside, values) = self._matrix.entries, self._outside
        forces = np.zeros((sum(pattern.shape), len(positions)))
        multipliers = forces[pattern.shape[1] :]
        multipliers[positions, np.arange(len(positions))] = -1.0
        inner = multipliers[self._tight]
        add_to_table(outside.columns, outside.rows, values, multipliers, inner)
        multipliers[self._tight] = -np.array([*map(self._factors.solve_transposed, inner.T.copy())]).T
        used = places(np.asarray(multipliers.any(axis=1))[pattern.rows])
        add_to_table(pattern.columns[used], pattern.rows[used], -entries[used], multipliers, forces)
        return forces[self.nonbasic]

    def edge_weights(self, positions: Indices) -> Vector:
        """The squared lengths of these rows of the inverse. They start as 1, and a pivot makes its own row's exact."""
        return self.weights[positions]

    def update_weights(self, leaving: int, column: Vector) -> None:
        """Before the `exchange` of a dual step (Forrest and Goldfarb 1992)."""
        weight, pivot = dot(self._inverse_row, self._inverse_row), column.item(leaving)
        moved = places(column != 0.0)
        ratios, overlaps = column[moved] / pivot, self.solve(self._inverse_row)[moved]
        updated = self.weights[moved] + ratios * (weight * ratios - 2.0 * overlaps)
        self.weights[moved] = np.maximum(updated, np.maximum(LEAST_WEIGHT, ratios * ratios))
        self.weights[leaving] = max(weight / pivot**2, LEAST_WEIGHT)

    def exchange(self, leaving: int, entering: int, row: Vector, column: Vector) -> None:
        age, pivot = self.age, column.item(leaving)
        np.multiply(column, -1.0 / pivot, out=self._etas[age])
        self._etas[age, leaving] = -1.0 / pivot - 1.0
        self._links[age, :age] = self._etas[:age, leaving].dot(self._links[:age, :age])
        self._links[age, age], self._pivots[age] = 1.0, leaving
        self.basic[leaving], self.nonbasic[entering] = self.nonbasic[entering], self.basic[leaving]
        self.age += 1

    def solve(self, side: Vector) -> Vector:
        """The product with the inverse of B."""
        (outside, values), age = self._outside, self.age
        inner, solved = self._factors.solve(side[self._tight]), -side
        add_by_entries(len(values), outside.rows, outside.columns, values, inner, solved)
        solved[self._tight] = inner
        if age:
            solved += self._links[:age, :age].dot(solved[self._pivots[:age]]).dot(self._etas[:age])
        return solved

    def _solve_transposed(self, side: Vector, overlaps: Vector) -> Vector:
        """`overlaps` are the products of the etas with `side`."""
        (outside, values), age = self._outside, self.age
        if age:
            side = side + scatter(self._pivots[:age], overlaps.dot(self._links[:age, :age]), len(side))
        inner, solved = side[self._tight], -side
        add_by_entries(len(values), outside.columns, outside.rows, values, side, inner)
        solved[self._tight] = self._factors.solve_transposed(inner)
        return solved

    def _priced(self, multipliers: Vector) -> Vector:
        (pattern, values), columns = self._matrix.entries, self._matrix.columns
        forces = np.zeros(columns + len(multipliers))
        pattern.add_transposed_times(values, -multipliers, forces[:columns])
        forces[columns:] = multipliers
        return forces[self.nonbasic]


Tableau: TypeAlias = DenseTableau | SparseTableau
