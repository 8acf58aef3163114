"""Recognise complementarity that a modeller or a transformation has written as a product."""

from __future__ import annotations

import numpy as np

from newtonmodel.core.arrays import ZERO, every, irregular, some
from newtonmodel.core.problem import Problem
from newtonmodel.core.start import inside

PROPORTIONAL = 1e-12  # a row's derivative times a distance is its value if the two differ by no more than this share
VARYING = PROPORTIONAL**0.5  # and its other derivatives count if they add this share to that one
SPREAD = 0.1  # of the sample around the start; a regular start, as of a power grid, can pass the test by chance


def has_complementarity(problem: Problem) -> bool:
    """Whether some row is a variable's distance from its bound times something else, and that product may not rise.

    No point lies strictly inside such a row, and where both factors vanish its gradient does too.
    """
    if problem.is_complementary:
        return True
    functions, pattern = problem.functions, problem.functions.jacobian_pattern
    if every(linear := functions.linear_rows()):
        return False
    rows = ~linear & ((problem.row_upper == ZERO) | (problem.row_lower == ZERO))
    bounds = np.where(np.isfinite(problem.lower), problem.lower, problem.upper)
    if not some(rows[pattern.rows] & np.isfinite(bounds)[pattern.columns]):
        return False
    x = inside(problem.start, problem.lower, problem.upper, SPREAD)
    room = np.minimum(np.minimum(x - problem.lower, problem.upper - x), 1.0)
    x = functions.complete(x + SPREAD * room * irregular(len(x)))
    products = (functions.values(x)[1] * rows)[pattern.rows]
    derivatives = functions.first_derivatives(x)[1]
    is_factor = abs(derivatives * (x - bounds)[pattern.columns] - products) < PROPORTIONAL * abs(products)
    if not some(is_factor):
        return False
    # The other factor must vary. If the row's other derivatives are negligible, it is only a bound.
    all_derivatives = pattern.times(abs(derivatives), (problem.lower < problem.upper).astype(float))
    return some(is_factor & (all_derivatives[pattern.rows] > (1 + VARYING) * abs(derivatives)))
