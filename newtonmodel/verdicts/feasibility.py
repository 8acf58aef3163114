"""Whether a point is feasible: each row's violation is small beside that row's own terms.

That is a componentwise backward error (Oettli and Prager 1964), so no unit of a row or a variable enters it.
"""

from __future__ import annotations

import math

import numpy as np

from newtonmodel.core.arrays import ONE, ZERO, Mask, Vector, every, finite_part, irregular, some
from newtonmodel.verdicts.first_order import FirstOrder

BACKWARD_ERROR = 100.0  # times tol; a method measures rows by their scale at the start, which may be that far off


def violated_rows(local: FirstOrder, tol: float, absolute: float) -> Mask:
    """The rows that do not hold. `absolute` is `constr_viol_tol`, which counts relative to limits above 1."""
    miss = abs(local.excess)
    if not some(misses := miss != ZERO):
        return misses
    noise, share = local.noise, BACKWARD_ERROR * tol
    is_over = ~(miss <= absolute * np.maximum(ONE, abs(local.activities - local.excess)))
    is_large = (is_over & ~(miss <= noise)) | np.isinf(miss)
    if not some(is_large) and some(curved := is_over & ~local.is_linear_row):
        # Round-off is judged by the derivatives, which say nothing at a 0 / 0 or far out. The values must bear it out.
        is_large = curved & ~(miss <= tol * _variation(local, local.x / 10))
    doubtful = miss > share * local.terms + noise
    if some(is_large) or not some(doubtful):
        return is_large | doubtful
    doubtful &= ~(miss <= tol * _variation(local, local.x / 10))
    if not some(doubtful):
        return doubtful
    is_slight = miss <= tol * np.maximum(local.row_sums(local.sizes), _variation(local, local.sizes))
    return doubtful & ~(is_slight & _holds_in_the_limit(local, tol, noise))


def _variation(local: FirstOrder, change: Vector) -> Vector:
    """How much each row changes with x. At a double root that shows the terms which its derivatives don't."""
    problem = local.problem
    nearby = np.clip(local.x + change * irregular(len(local.x)), problem.lower, problem.upper)
    with problem.functions.rounded(0.0):
        return finite_part(
            abs(problem.functions.values(problem.functions.complete(nearby))[1][local.rows] - local.activities)
        )


def _holds_in_the_limit(local: FirstOrder, tol: float, noise: Vector) -> Mask:
    """The rows that hold once the variables that tend to zero are zero.

    The terms of x * y = 0 vanish with its violation, so the row never looks met, and neither does x * y = 1e-14 on the
    way to its root. The two differ at zero. A small variable that some row needs is left as it is.
    """
    problem, x, pattern = local.problem, local.x, local.pattern

    def holds(zeros: Mask) -> Mask:
        with problem.functions.rounded(0.0):
            activities = problem.functions.values(problem.functions.complete(np.where(zeros, 0.0, x)))[1]
        terms = np.maximum(local.row_sums(abs(x) * ~zeros), abs(activities[local.rows]))
        return abs(problem.row_excess(activities)[local.rows]) <= BACKWARD_ERROR * tol * terms + noise

    zeros = (abs(x) <= math.sqrt(tol) * local.sizes) & (problem.lower <= 0) & (problem.upper >= 0)
    if every(held := holds(zeros)):
        return held
    shares = local.magnitudes * abs(x)[pattern.columns] > math.sqrt(tol) * local.terms[pattern.rows]
    zeros[pattern.columns[shares & ~held[pattern.rows]]] = False
    return holds(zeros)
