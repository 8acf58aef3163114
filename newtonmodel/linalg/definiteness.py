"""Whether a symmetric matrix is positive semidefinite, and so its quadratic function convex."""

from __future__ import annotations

import numpy as np

from newtonmodel.core.arrays import FixedMatrix, Pattern, all_finite, every, scatter, some
from newtonmodel.linalg.symmetric import SymmetricSolver

FLAT = 1e-10  # with ones on the diagonal, a negative eigenvalue this small is round-off


def is_convex(hessian: FixedMatrix, least: float = -FLAT) -> bool:
    """Whether no eigenvalue is below `least`, once the diagonal is scaled to ones.

    Most Hessians are diagonal or diagonally dominant. Only the others are factored, to count their eigenvalues.
    """
    lower, values = hessian
    if not all_finite(values):
        return False
    size, is_diagonal = lower.shape[0], lower.rows == lower.columns
    if some((diagonal := scatter(lower.rows, values * is_diagonal, size)) < 0):
        return False
    below = ~is_diagonal & (values != 0)
    rows, columns, values = lower.rows[below], lower.columns[below], values[below]
    others = scatter(rows, abs(values), size) + scatter(columns, abs(values), size)
    if every(others <= diagonal * (1 - least)):
        return True
    if not every(diagonal[coupled := others > 0] > 0):
        return False
    units, count = np.where(coupled, diagonal, 1.0) ** -0.5, int(np.count_nonzero(coupled))
    entries = np.concatenate([values * units[rows] * units[columns], np.full(count, 1 - least)])
    numbers = coupled.cumsum() - 1
    rows, columns = (np.concatenate([numbers[end], np.arange(count)]) for end in (rows, columns))
    pattern, places = Pattern.merge(rows, columns, (count, count))
    return SymmetricSolver(pattern, count).factor(scatter(places, entries, len(pattern))).positive == count
