"""Make a factorization of one matrix solve a system with another, nearby one."""

from __future__ import annotations

import math

from newtonmodel.core.arrays import Product, Vector, advanced, dot, norm_inf

MOST_REFINEMENTS = 10
QUICK = 0.01  # a correction that leaves this share of the residual is taken as it is


def refine(
    estimate: Product, times: Product, rhs: Vector, solution: Vector, residual: Vector, wanted: float, usable: float
) -> tuple[Vector, float]:
    """A better solution, and its largest residual. Below `usable`, slow progress to `wanted` is not awaited.

    This is iterative refinement. Where that is slow, the best combination of all corrections so far is taken (the
    generalized conjugate residual method), which removes the few directions in which a shift matters much faster.
    """
    error = norm_inf(residual)
    earlier: list[tuple[Vector, Vector, float]] = []
    for _ in range(MOST_REFINEMENTS):
        if not wanted < error < math.inf:
            break
        correction = estimate(residual)
        left = rhs - times(refined := solution + correction)
        if not (after := norm_inf(left)) <= max(wanted, QUICK * error):
            effect = residual - left
            for old_correction, old_effect, old_square in earlier:
                overlap = dot(old_effect, effect) / old_square
                correction = advanced(correction, -overlap, old_correction)
                effect = advanced(effect, -overlap, old_effect)
            earlier.append((correction, effect, square := dot(effect, effect) or 1.0))
            refined = advanced(solution, dot(effect, residual) / square, correction)
            after = norm_inf(left := rhs - times(refined))
        before, residual = error, left
        if after <= 2 * before:
            solution, error = refined, after
        if not after < before / 2 and (error <= usable or not after <= 2 * before):
            break
    return solution, error
