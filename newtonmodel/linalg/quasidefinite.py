"""Solve [[Q + P, A'], [A, -D]] for a fixed A and positive semidefinite Q, as the positive diagonals P and D change.

Such a matrix has an LDL' factorization in every order (Vanderbei 1995), so the order is chosen for sparsity alone and
no inertia has to be checked. Where A is wide, its sparse columns are condensed out first. With all of them gone, what
is left is the negative of the normal equations, A inv(P) A' + D. Dense columns stay, and so cause no fill.
"""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse as sp

from newtonmodel.core.arrays import EPSILON, FixedMatrix, Mask, Pattern, Product, Vector, scatter, some, spans
from newtonmodel.linalg.choice import Chooser
from newtonmodel.linalg.elimination import EliminationTree, may_fill_heavily
from newtonmodel.linalg.factorizations import SMALL, Dense, Qdldl
from newtonmodel.linalg.refinement import refine
from newtonmodel.linalg.supernodal import SPARSE_COLUMN, Supernodal

WORTH_CONDENSING = 10_000  # entries; with fewer, the two extra products in each solve cost more than they save
MANY_ENTRIES = 40_000  # with more, to count the operations in advance adds little to a solve
CORE = 2000  # rows; with fewer, one factorization without blocks is quick even if it fills in
WORTH_COMPARING = 1e3  # operations for each entry; a second ordering then costs about one factorization
LONG = 2.0  # times the median length; such a column may be better left to the ordering
GAIN = 2.0  # in operations, for which the normal equations are given up, although their pivots are the safer ones
SOLVE_COST = 1e5, 20  # of a step's further solve, in operations of a factorization: fixed, and for each entry
MARGIN = 10.0  # each pivot of a row is kept this far above the round-off of the terms that it is a sum of
SLOW_FROM = 1e3  # times the tolerance; from there on, refinement stops if it is slow


def _is_worth_counting(pattern: Pattern) -> bool:
    return len(pattern) > MANY_ENTRIES or (pattern.shape[0] > CORE and may_fill_heavily(pattern, CORE))


CHOOSER = Chooser(2e7, 200, _is_worth_counting)  # many steps share the cost of dense panels


class QuasiDefiniteSolver:
    """`couplings` is Q below its diagonal, which goes with P. `kind` is the option `linear_solver`."""

    def __init__(self, couplings: FixedMatrix | None, matrix: FixedMatrix, kind: str = "auto") -> None:
        (rows, primal), (pattern, values) = matrix.pattern.shape, matrix
        pairs, products = couplings or FixedMatrix(Pattern.empty(primal), np.zeros(0))
        ends = np.concatenate([pairs.rows, primal + pattern.rows]), np.concatenate([pairs.columns, pattern.columns])
        self._below = FixedMatrix(Pattern(*ends, (primal + rows, primal + rows)), np.concatenate([products, values]))
        self._squares = FixedMatrix(pattern, values**2)
        self._sizes = self._below.magnitudes().mirrored_times(np.ones(primal + rows))[:primal]
        self._sizes[self._sizes == 0] = 1.0
        is_leaf = np.zeros(primal + rows, bool)
        if len(pattern) > WORTH_CONDENSING and primal > rows:
            is_leaf[:primal] = np.bincount(pattern.columns, minlength=primal) <= SPARSE_COLUMN
            is_leaf[pairs.rows] = is_leaf[pairs.columns] = False
        self._condensed = _FixedCondensation(self._below, is_leaf) if some(is_leaf) else _Whole(self._below)
        self._pattern, self._kind = self._condensed.pattern, kind
        self._backend = CHOOSER.first(self._pattern, kind)
        if isinstance(self._backend, Supernodal) and some(is_leaf):
            self._try_keeping_long_columns(is_leaf, self._backend.operations)
        is_small = isinstance(self._condensed, _Whole) and primal + rows <= SMALL
        self._small = self._backend if is_small and isinstance(self._backend, Dense) else None
        self._operations = 0.0  # of a factorization that does not pivot, once they are known

    def _try_keeping_long_columns(self, is_leaf: Mask, operations: float) -> None:
        """A few columns that join distant rows can cause nearly all the fill, long before they count as dense."""
        lengths = np.bincount(self._below.pattern.columns, minlength=len(is_leaf))
        is_long = is_leaf & (lengths > LONG * np.median(lengths[is_leaf]))
        is_few = 0 < np.count_nonzero(is_long) <= self._pattern.shape[0]
        if is_few and operations > WORTH_COMPARING * len(self._pattern):
            other = _FixedCondensation(self._below, is_leaf & ~is_long)
            if GAIN * (tree := EliminationTree.of(other.pattern)).operations < operations:
                self._condensed, self._pattern = other, other.pattern
                self._backend = CHOOSER.by_count(other.pattern, tree)

    @property
    def spare_solves(self) -> int:
        """How many solves cost as much as a factorization."""
        return int(self._operations / (SOLVE_COST[0] + SOLVE_COST[1] * len(self._pattern)))

    def factor(self, diagonal: Vector, floor: Vector | float) -> None:
        """`diagonal` holds P and -D. The factors are of a matrix with P raised by `floor` of its column's size."""
        primal, shifted = len(self._sizes), diagonal.copy()
        shifted[:primal] += floor * self._sizes
        shifted[primal:] -= self._squares.times(MARGIN * EPSILON / shifted[:primal])
        # A small factorization keeps the shifted matrix, and its product lacks only this.
        self._diagonal = diagonal - shifted if self._small else diagonal
        backend = self._backend = CHOOSER.next(self._backend, self._pattern, self._kind)
        if isinstance(backend, Qdldl) and backend.operations:
            backend.refactor(self._condensed.values(shifted))
        else:
            backend.factor(self._condensed.values(shifted))
        self._operations = backend.operations if isinstance(backend, Qdldl | Supernodal) else 0.0

    def solve(self, rhs: Vector, tolerance: float) -> Vector:
        """Refined against the matrix as it was given, until no residual is above `tolerance` or none falls."""
        if tolerance == math.inf:
            return self._estimate(rhs)
        solution = self._estimate(rhs)
        residual = rhs - self._times(solution)
        return refine(self._estimate, self._times, rhs, solution, residual, tolerance, SLOW_FROM * tolerance)[0]

    def _times(self, vector: Vector) -> Vector:
        product = self._small.times(vector) if self._small else self._below.mirrored_times(vector)
        return product + self._diagonal * vector

    def _estimate(self, rhs: Vector) -> Vector:
        return self._condensed.solve(rhs, self._backend.solve)


class _Whole:
    """The matrix with nothing condensed out, as a lower triangle on `pattern`."""

    def __init__(self, below: FixedMatrix) -> None:
        (whole, entries), every_one = below, np.arange(below.pattern.shape[0])
        rows, columns = np.concatenate([whole.rows, every_one]), np.concatenate([whole.columns, every_one])
        self.pattern, places = Pattern.merge(rows, columns, whole.shape)
        self._diagonal, self._values = places[len(whole) :], scatter(places[: len(whole)], entries, len(self.pattern))

    def values(self, diagonal: Vector) -> Vector:
        self._values[self._diagonal] = diagonal
        return self._values

    def solve(self, rhs: Vector, solve_remainder: Product) -> Vector:
        return solve_remainder(rhs)


class _FixedCondensation:
    """Eliminate the diagonal block P of [[P, B], [B', C]], which leaves C - B' inv(P) B on `pattern`.

    Only the diagonals change, so the entries of that product are one fixed matrix times the diagonal of inv(P).
    `Supernodal` can't count on that, and has to form every term afresh for each factorization.
    """

    def __init__(self, below: FixedMatrix, is_leaf: Mask) -> None:
        """`below` is the whole matrix below its diagonal. The rows of P have no entries there, only its columns."""
        self._leaves, self._kept, numbers = np.flatnonzero(is_leaf), np.flatnonzero(~is_leaf), (~is_leaf).cumsum() - 1
        size, (whole, entries), own = len(self._kept), below, ~is_leaf[below.pattern.columns]
        self._block = whole.matrix(entries)[self._kept].tocsc()[:, self._leaves].T
        self._transposed, (block, weights) = self._block.T, Pattern.of_rows(self._block)
        left, right = spans(block.starts[block.rows], np.arange(1, len(block) + 1))  # the pairs in each row of B
        rows = np.concatenate([np.arange(size), numbers[whole.rows[own]], block.columns[left]])
        columns = np.concatenate([np.arange(size), numbers[whole.columns[own]], block.columns[right]])
        self.pattern, places = Pattern.merge(rows, columns, (size, size))
        self._diagonal, own_places, term_places = np.split(places, [size, len(places) - len(left)])
        self._values = scatter(own_places, entries[own], len(self.pattern))
        terms = weights[left] * weights[right], term_places, left.searchsorted(block.starts)
        self._terms = sp.csc_array(terms, (len(self.pattern), len(self._leaves)))

    def values(self, diagonal: Vector) -> Vector:
        self._inverse = 1 / diagonal[self._leaves]
        values = self._values - self._terms @ self._inverse
        values[self._diagonal] += diagonal[self._kept]
        return values

    def solve(self, rhs: Vector, solve_remainder: Product) -> Vector:
        solution, top = np.empty(len(rhs)), rhs[self._leaves]
        solution[self._kept] = rest = solve_remainder(rhs[self._kept] - self._transposed @ (self._inverse * top))
        solution[self._leaves] = self._inverse * (top - self._block @ rest)
        return solution
