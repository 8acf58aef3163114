"""Whether a point is feasible: each row's violation is small beside that row's own terms.

That is a componentwise backward error (Oettli and Prager 1964), so no unit of a row or a variable enters it.
"""

from __future__ import annotations

import math

import numpy as np

from newtonmodel.core.arrays import ONE, ZERO, Mask, Vector, every, finite_part, irregular, norm_inf, some
from newtonmodel.core.backtracking import bisect
from newtonmodel.verdicts.first_order import ROUNDOFF, FirstOrder

BACKWARD_ERROR = 100.0  # times tol; a method measures rows by their scale at the start, which may be that far off
FADING = 1e4  # a row that changes by no more than so many times its miss, however x moves, is near no root
BISECTIONS = 50  # of the way from the start, to find where a row has come to round to its limit


def violated_rows(local: FirstOrder, tol: float, absolute: float, is_last: bool = False) -> Mask:
    """The rows that do not hold. `absolute` is `constr_viol_tol`, which counts relative to limits above 1.

    A point `is_last` if further steps gain no digits.
    """
    miss, x, problem = abs(local.excess), local.x, local.problem
    if not some(misses := miss != ZERO):
        return misses
    noise, is_linear = local.noise, local.is_linear_row
    if some(is_over := ~(miss <= absolute)):
        # A variable on a bound is exact. So its term excuses nothing, though a big M makes that term large.
        loose = local.row_sums(abs(x) * ((problem.lower < x) & (x < problem.upper))) + ~is_linear * local.terms
        is_over = ~(miss <= absolute * np.maximum(ONE, np.minimum(abs(local.activities - local.excess), loose)))
    is_large = (is_over & ~(miss <= np.minimum(noise, absolute + ROUNDOFF * local.terms))) | np.isinf(miss)
    doubtful = miss > BACKWARD_ERROR * tol * local.terms + np.where(is_linear, noise, ZERO)
    if some(is_large) or not some(doubtful | is_over):
        return is_large | doubtful
    # Round-off is judged by the derivatives, which say nothing at a 0 / 0 or far out. The values must bear it out.
    doubtful = (doubtful | (is_over & ~is_linear)) & ~(miss <= tol * _variation(local, x / 10))
    # A linear solve leaves errors in proportion to the largest variable, even in a row whose own terms are tiny.
    doubtful &= ~(is_linear & (miss <= tol / 10 * local.row_sums(np.minimum(local.sizes, norm_inf(x)))))
    if not some(doubtful):
        return doubtful
    is_slight = miss <= tol * np.maximum(local.row_sums(local.sizes), _variation(local, local.sizes))
    return doubtful & ~(is_slight & ~is_over & _holds_in_the_limit(local, tol, is_last))


def _variation(local: FirstOrder, change: Vector) -> Vector:
    """How much each row changes with x, outwards and inwards alike. At a double root no derivative shows that."""
    change = np.copysign(change * irregular(len(change)), local.x)
    return np.minimum(*(finite_part(abs(local.beside(way)[1] - local.activities)) for way in (change, -change)))


def _holds_in_the_limit(local: FirstOrder, tol: float, is_last: bool) -> Mask:
    """The rows that hold once the variables that tend to zero are zero.

    The terms of x * y = 0 vanish with its violation, so the row never looks met, and neither does x * y = 1e-14 on the
    way to its root. The two differ at zero. A small variable that some row needs is left as it is.
    """
    problem, x, pattern = local.problem, local.x, local.pattern

    def at(zeros: Mask) -> tuple[Mask, FirstOrder]:
        there = FirstOrder(problem, np.where(zeros, 0.0, x))
        noise = np.where(there.is_linear_row | (there.row_sums(zeros.astype(float)) > 0), there.noise, 0.0)
        fails = ~(abs(there.excess) <= BACKWARD_ERROR * tol * there.terms + noise)
        return there.for_all_rows(fails.astype(float))[local.rows] == 0, there

    zeros = (abs(x) <= math.sqrt(tol) * local.sizes) & (problem.lower <= 0) & (problem.upper >= 0)
    held, there = at(zeros)
    if every(held):
        return held
    # A solve may leave a tiny variable the round-off of its unit. That counts if its derivative stays as it vanishes.
    rates = there.for_all_rows(there.row_sums(local.sizes * zeros))[local.rows]
    is_roundoff = (abs(local.excess) <= ROUNDOFF * rates) & is_last
    shares = local.magnitudes * abs(x)[pattern.columns] > math.sqrt(tol) * local.terms[pattern.rows]
    zeros[pattern.columns[shares & ~held[pattern.rows]]] = False
    return at(zeros)[0] | is_roundoff


def fading_rows(local: FirstOrder, may_look_back: bool = True) -> Mask:
    """The rows that only tend to their limits as x runs away, as exp(x) = 0 does. They have no root."""
    miss, problem = abs(local.excess), local.problem
    reach = FADING * (miss + ROUNDOFF * local.terms)
    flat = (local.row_sums(local.sizes) <= reach) & ~local.is_linear_row
    if some(flat):
        start = np.minimum(np.maximum(problem.start, problem.lower), problem.upper)
        flat &= abs(problem.row_excess(local.beside(start - local.x)[1])) > reach
    if not some(flat) or not some(flat := flat & (_variation(local, local.sizes / 10) <= reach)):
        return flat
    if some(flat & (miss > 0)) or not may_look_back:
        return flat & (miss > 0)
    # Beyond a kink a row is flat and truly met. So look a little before the point on the way at which it became so.
    way = local.x - start
    share, _ = bisect(lambda share: some(problem.row_excess(local.beside((share - 1) * way)[1])[flat] != 0), BISECTIONS)
    return flat & fading_rows(FirstOrder(problem, start + 0.75 * share * way), may_look_back=False)
