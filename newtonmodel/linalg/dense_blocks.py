"""Two ways to write a dense symmetric block P as L D L'. Both read its lower triangle.

D is `diagonal`. `forward` and `backward` solve with L and L', in place. `eliminate` takes the rows B below the block,
and may overwrite them. It returns their part of the factor, B inv(D L'), and the `packed` update -B inv(P) B'.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import blas, lapack

from newtonmodel.core.arrays import Vector


def packed(square: Vector) -> Vector:
    """The lower triangle, in LAPACK's rectangular full packed format."""
    return lapack.dtrttf(square, uplo="L")[0]


def _square(sign: float, columns: Vector, onto: Vector | None = None) -> Vector:
    """sign * columns @ columns.T, packed. It may be added `onto` another."""
    square = np.empty(len(columns) * (len(columns) + 1) // 2) if onto is None else onto
    return lapack.dsfrk(*columns.shape, sign, columns, float(onto is not None), square, uplo="L", overwrite_c=1)


def factor_block(block: Vector) -> Cholesky | BunchKaufman:
    """By Cholesky if the block is positive or negative definite, which only the attempt can tell."""
    sign = float(np.sign(block[0, 0]))
    lower, failed = lapack.dpotrf(sign * block, lower=1, clean=0, overwrite_a=1)
    if not failed:
        return Cholesky(lower, sign)
    # LAPACK's search for a pivot is undefined on NaN. Pivots of NaN tell the caller that there is no factorization.
    return BunchKaufman(block) if np.isfinite(block).all() else Cholesky(lower, np.nan)


class Cholesky:
    """D is the identity or its negative."""

    def __init__(self, lower: Vector, sign: float) -> None:
        self._lower, self._sign = lower, sign
        self.diagonal = np.where(np.isfinite(lower.diagonal()), sign, np.nan)

    def eliminate(self, below: Vector) -> tuple[Vector, Vector]:
        below = blas.dtrsm(self._sign, self._lower, below, side=1, lower=1, trans_a=1, overwrite_b=1)
        return below, _square(-self._sign, below)

    def forward(self, x: Vector) -> None:
        blas.dtrsv(self._lower, x, 1, 0, True, 0, 0, True)  # lower and in place; keywords are slow

    def backward(self, x: Vector) -> None:
        blas.dtrsv(self._lower, x, 1, 0, True, 1, 0, True)  # and transposed


class BunchKaufman:
    """This takes any block. L includes a new order of the rows, and the rotations that make D diagonal."""

    @np.errstate(divide="ignore")
    def __init__(self, block: Vector) -> None:
        size = len(block)
        factors, swaps, _ = lapack.dsytrf(block, lower=1, lwork=64 * size)
        self._lower, couplings, _ = lapack.dsyconv(factors, swaps, lower=1, overwrite_a=1)
        diagonal = self._lower.diagonal().copy()
        np.fill_diagonal(self._lower, 1.0)

        # LAPACK counts from 1, and marks both rows of a pair as negative. Only the second of them was swapped.
        self._pairs = pairs = np.flatnonzero(swaps < 0)[::2]
        swaps = abs(swaps) - 1
        swaps[pairs] = pairs
        self._order = lapack.dlaswp(np.arange(size, dtype=float)[:, None], swaps)[:, 0].astype(np.intp)

        # A rotation makes each pair diagonal (Jacobi). Then the update is a difference of two symmetric products.
        first, second, couplings = diagonal[pairs], diagonal[pairs + 1], couplings[pairs]
        tangents = np.tan(np.arctan(2 * couplings / (first - second)) / 2)
        diagonal[pairs], diagonal[pairs + 1] = first + tangents * couplings, second - tangents * couplings
        self.diagonal, self._cosines = diagonal, 1 / np.hypot(1.0, tangents)
        self._sines = tangents * self._cosines

    def eliminate(self, below: Vector) -> tuple[Vector, Vector]:
        below = blas.dtrsm(1.0, self._lower, below[:, self._order], side=1, lower=1, trans_a=1, overwrite_b=1)
        self._rotate(below.T, self._sines)
        scaled, is_positive = below / np.sqrt(abs(self.diagonal)), self.diagonal > 0
        update = _square(-1.0, scaled[:, is_positive], _square(1.0, scaled[:, ~is_positive]))
        return np.divide(below, self.diagonal, out=below), update

    def forward(self, x: Vector) -> None:
        x[:] = blas.dtrsv(self._lower, x[self._order], lower=1)
        self._rotate(x, self._sines)

    def backward(self, x: Vector) -> None:
        self._rotate(x, -self._sines)
        x[self._order] = blas.dtrsv(self._lower, x, lower=1, trans=1)

    def _rotate(self, rows: Vector, sines: Vector) -> None:
        if len(pairs := self._pairs):
            first, second = rows[pairs].T, rows[pairs + 1].T
            rows[pairs] = (self._cosines * first + sines * second).T
            rows[pairs + 1] = (self._cosines * second - sines * first).T
