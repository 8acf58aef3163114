"""The least eigenvalue of a symmetric matrix that is known only by its products."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from newtonmodel.core.arrays import Product, Vector, dot, norm

# A vector extends the space if what is new in it exceeds this share of its length, plus this amount.
PRODUCT_NOISE = 1e-8, 0.0
SOLVE_NOISE = 1e-6, 1e-14  # a solve is less accurate, and gives round-off where it should give zero


def least_eigenpair(
    times: Product,
    start: Vector,
    steps: int,
    inverse: Callable[[Vector], Vector | None] | None = None,
    settled: float = 0.0,
    firm: float = math.inf,
    hidden: float = 0.0,
) -> tuple[float, Vector] | None:
    """The least Rayleigh quotient in a Krylov space of up to `steps` dimensions, and the unit vector that has it.

    The space grows from `start` by products with the matrix, which is Lanczos's method. If `inverse` is given, the
    space holds only its results, and so lies in its range. It stops growing once two more dimensions have lowered
    the quotient by less than `settled`, or at once if the first quotient is above `firm`. None if the space is empty.

    Lanczos's method also stops once the eigenvectors without a positive eigenvalue make up less than the share `hidden`
    of `start`. The residual of conjugate gradients bounds that share (Royer, O'Neill and Wright 2020).
    """
    steps = min(steps, len(start))
    basis, projected = np.empty((steps, len(start))), np.zeros((steps, steps))
    share, amount = SOLVE_NOISE if inverse else PRODUCT_NOISE
    count, source, quotients = 0, start, []
    pivot, residual = math.inf, 1.0
    while count < steps and (vector := inverse(source) if inverse else source) is not None:
        noise = share * norm(vector) + amount
        for _ in range(2 if count else 0):  # Gram-Schmidt needs a second pass to be orthogonal to working precision
            vector = vector - _combined(basis[:count], _overlaps(basis[:count], vector))
        if not (length := norm(vector)) > noise:
            break
        if hidden and count and (residual := residual * length / pivot if pivot > 0 else math.inf) < hidden:
            break
        basis[count] = vector = vector / length
        product = times(vector)
        if not count and (quotient := dot(vector, product)) > firm:
            return quotient, vector
        projected[: count + 1, count] = _overlaps(basis[: count + 1], product)
        pivot = projected.item(count, count) - length * length / pivot if pivot > 0 else 0.0
        count, source = count + 1, vector if inverse else product
        if settled:
            quotients.append(_least(projected[:count, :count])[0])
            if count > 2 and quotients[-3] - quotients[-1] < settled:
                break
    if not count:
        return None
    quotient, weights = _least(projected[:count, :count])
    return quotient, _combined(basis[:count], weights)


# These two would wake the threads of BLAS if they were written with `@`, and gain nothing by them.


def _overlaps(basis: Vector, vector: Vector) -> Vector:
    return np.einsum("ij,j", basis, vector)


def _combined(basis: Vector, weights: Vector) -> Vector:
    return np.einsum("ij,i", basis, weights)


def _least(upper_triangle: Vector) -> tuple[float, Vector]:
    values, vectors, _ = lapack.dsyev(upper_triangle)
    return float(values[0]), vectors[:, 0]
