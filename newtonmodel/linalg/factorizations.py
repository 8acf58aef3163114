"""Three libraries' LDL' factorizations behind one protocol. Each takes a lower triangle with the whole diagonal.

None of them raises an error. A matrix that a library refuses counts as singular, and a solve that it refuses gives NaN.
"""

from __future__ import annotations

from contextlib import nullcontext
from functools import lru_cache, partial
from typing import Any, NamedTuple, Protocol

import feral
import numpy as np
import qdldl
import scipy.sparse as sp
from scipy.linalg import blas, lapack

from newtonmodel.core.arrays import ZERO, Pattern, Vector, all_finite, total
from newtonmodel.linalg.threads import one_thread

SMALL = 100  # up to this size a dense factorization costs less than the overhead of a sparse one
DENSE_ROW = 2000  # a front of this size is still quick to factor
ONE_THREAD = range(SMALL + 1, 1000)  # dense orders at which BLAS would start threads, and lose by them
LAPACK_BLOCK = 64  # columns that it may factor together
UNPAIRED_THRESHOLD = 1e-4  # a pivot's least share of its column; feral's 1e-8 loses digits without pairs, 1e-2 fills in
_NO_PLACE = np.array(0, np.intc)
FERAL_ERRORS = feral.FeralError, ValueError  # the second is for values that are not finite, or that overflow


class Inertia(NamedTuple):
    """How many eigenvalues of a symmetric matrix are positive, negative and zero."""

    positive: int  #: The number of positive eigenvalues.
    negative: int  #: The number of negative eigenvalues.
    zero: int  #: The number of zero eigenvalues.


class Factorization(Protocol):
    pivots: bool  # whether it orders by value, and so can be trusted on any matrix

    def factor(self, values: Vector) -> Inertia: ...

    def solve(self, rhs: Vector) -> Vector: ...


def count_signs(pivots: Vector) -> Inertia:
    """Sylvester's law: D has the inertia of the matrix."""
    positive, negative = int(np.count_nonzero(pivots > ZERO)), int(np.count_nonzero(pivots < ZERO))
    return Inertia(positive, negative, len(pivots) - positive - negative)


@lru_cache
def _regular(positive: int, negative: int) -> Inertia:
    """A solve meets the same few again and again."""
    return Inertia(positive, negative, 0)


class Dense:
    """LAPACK's Bunch-Kaufman factorization, for small or dense matrices."""

    pivots = True

    def __init__(self, pattern: Pattern) -> None:
        self._size = pattern.shape[0]
        self._positions = pattern.columns * self._size + pattern.rows
        self._entries = np.zeros(self._size**2)
        self._matrix = self._entries.reshape(self._size, self._size).T

    def factor(self, values: Vector) -> Inertia:
        if self._size <= SMALL:  # with no room for blocks, LAPACK passes over the zeros
            self._entries[self._positions] = values
            self._factors, self._order, is_singular = lapack.dsytrf(self._matrix, 1)
        else:
            is_singular = self._factor_large(values)
        # Each 2 by 2 pivot takes two negative places in the order, and has one eigenvalue of each sign.
        single = self._factors.diagonal()[self._order > _NO_PLACE]
        pairs = (self._size - len(single)) // 2
        if is_singular or not all_finite(single):
            positive, negative, zero = count_signs(single)
            return Inertia(positive + pairs, negative + pairs, zero)
        negative = pairs + np.signbit(single).tobytes().count(True)
        return _regular(self._size - negative, negative)

    def solve(self, rhs: Vector) -> Vector:
        return lapack.dsytrs(self._factors, self._order, rhs, 1)[0]

    def times(self, vector: Vector) -> Vector:
        """The product with a small matrix, which is kept beside its factors."""
        return blas.dsymv(1.0, self._matrix, vector, lower=1)

    def _factor_large(self, values: Vector) -> int:
        self._entries.fill(0.0)  # the last factors have overwritten it
        self._entries[self._positions] = values
        with one_thread() if self._size in ONE_THREAD else nullcontext():
            self._factors, self._order, zero = lapack.dsytrf(self._matrix, 1, LAPACK_BLOCK * self._size, True)
        return zero


class Qdldl:
    """A sparse factorization in a fixed order: the fastest where there is little fill, but it needs a full diagonal."""

    pivots = False

    def __init__(self, pattern: Pattern) -> None:
        # A lower triangle by rows is the upper triangle by columns, which is what qdldl takes.
        self._matrix = sp.csc_matrix((np.zeros(len(pattern)), pattern.columns, pattern.starts), shape=pattern.shape)
        # SciPy has narrowed a copy of the indices, which qdldl would widen again for each factorization.
        self._matrix.indices, self._matrix.indptr = pattern.columns, pattern.starts
        self._solver: Any = None
        self.operations = 0.0  # that a factorization takes, known after the first

    def factor(self, values: Vector) -> Inertia:
        self._matrix.data = values
        try:
            if self._solver is None:
                self._solver = qdldl.Solver(self._matrix, upper=True)
            else:
                self._solver.update(self._matrix, upper=True)
        except (RuntimeError, ValueError):  # a zero pivot
            return Inertia(0, 0, self._matrix.shape[0])
        # `update` stops at a zero pivot without a word, and leaves that zero for the count to find.
        lower, pivots, _ = self._solver.factors()
        self.operations = self.operations or total(np.square(lower.indptr[1:] - lower.indptr[:-1], dtype=float))
        return count_signs(pivots) if all_finite(pivots) else Inertia(0, 0, len(pivots))

    def refactor(self, values: Vector) -> None:
        """After a first `factor`, for a caller that knows the inertia. To count it takes a copy of the factors."""
        self._matrix.data = values
        self._solver.update(self._matrix, upper=True)

    def solve(self, rhs: Vector) -> Vector:
        return self._solver.solve(rhs) if self._solver else np.full(len(rhs), np.nan)


class Feral:
    """A multifrontal factorization with pivoting, for matrices on which a fixed order fails.

    It orders the pivots in pairs, by a weighted matching whose time can grow with the square of the size. A
    quasi-definite matrix has a factorization in every order, so it is ordered by its pattern alone.
    """

    pivots = True

    def __init__(self, pattern: Pattern, is_quasidefinite: bool = False) -> None:
        self._size = pattern.shape[0]
        self._by_column = pattern.columns.argsort(kind="stable")
        starts = pattern.columns[self._by_column].searchsorted(np.arange(self._size + 1))
        rows = pattern.rows[self._by_column]
        self._matrix = feral.CscMatrix(self._size, starts, rows, np.zeros(len(pattern)))
        # Small pivots that are put off until a dense row's turn would all end in one dense front. There none may wait.
        degrees = np.bincount(np.concatenate([pattern.rows, pattern.columns]), minlength=1)
        crowded = bool(degrees.max() > max(DENSE_ROW, 5 * len(pattern) ** 0.5))
        # Its default scaling turns to a weighted matching on a singular matrix, which can take a hundred times longer.
        solver = partial(feral.Solver, parallel=False, scaling="infnorm", ordering="amd", static_pivoting=crowded)
        if is_quasidefinite and not crowded:
            self._solver = solver(pivot_threshold=UNPAIRED_THRESHOLD)
            self.factor(np.where(pattern.rows == pattern.columns, 1.0, 0.0))  # it keeps the order of its first matrix
        else:
            self._solver = solver()

    def factor(self, values: Vector) -> Inertia:
        try:
            self._matrix.set_values(values[self._by_column])
            _, inertia = self._solver.factor(self._matrix)
        except FERAL_ERRORS:
            inertia = None
        return Inertia(0, 0, self._size) if inertia is None else Inertia(*inertia)

    def solve(self, rhs: Vector) -> Vector:
        try:
            return self._solver.solve(rhs)
        except FERAL_ERRORS:
            return np.full(self._size, np.nan)
