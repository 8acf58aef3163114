"""The least eigenvalue of a symmetric matrix that is known only by its products."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from newtonmodel.core.arrays import Product, Vector, norm

# A vector extends the space if what is new in it exceeds this share of its length, plus this amount.
PRODUCT_NOISE = 1e-8, 0.0
SOLVE_NOISE = 1e-6, 1e-14  # a solve is less accurate, and gives round-off where it should give zero


def least_eigenpair(
    times: Product,
    start: Vector,
    steps: int,
    inverse: Callable[[Vector], Vector | None] | None = None,
    settled: float = 0.0,
) -> tuple[float, Vector] | None:
    """The least Rayleigh quotient in a Krylov space of up to `steps` dimensions, and the unit vector that has it.

    The space grows from `start` by products with the matrix, which is Lanczos's method. If `inverse` is given, the
    space holds only its results, and so lies in its range. It stops growing once two more dimensions have lowered
    the quotient by less than `settled`. None if the space is empty.
    """
    shape = min(steps, len(start)), len(start)
    basis, products = np.empty(shape), np.empty(shape)
    share, amount = SOLVE_NOISE if inverse else PRODUCT_NOISE
    count, source, quotients = 0, start, []
    while count < len(basis) and (vector := inverse(source) if inverse else source) is not None:
        noise = share * norm(vector) + amount
        for _ in range(2 if count else 0):  # Gram-Schmidt needs a second pass to be orthogonal to working precision
            vector = vector - basis[:count].dot(vector).dot(basis[:count])
        if not (length := norm(vector)) > noise:
            break
        basis[count] = vector / length
        products[count] = times(basis[count])
        count, source = count + 1, basis[count] if inverse else products[count]
        if settled:
            quotients.append(_least(basis[:count], products[:count])[0])
            if count > 2 and quotients[-3] - quotients[-1] < settled:
                break
    if not count:
        return None
    quotient, weights = _least(basis[:count], products[:count])
    return quotient, weights.dot(basis[:count])


def _least(basis: Vector, products: Vector) -> tuple[float, Vector]:
    values, vectors, _ = lapack.dsyev(basis.dot(products.T))
    return float(values[0]), vectors[:, 0]
