"""Make a factorization of one matrix solve a system with another, nearby one."""

from __future__ import annotations

import math

from newtonmodel.core.arrays import Product, Vector, dot, norm_inf

MOST_REFINEMENTS = 10


def refine(
    estimate: Product, times: Product, rhs: Vector, solution: Vector, residual: Vector, wanted: float, usable: float
) -> tuple[Vector, float]:
    """A better solution, and its largest residual. Below `usable`, slow progress to `wanted` is not awaited.

    This is iterative refinement with the best combination of all corrections so far (the generalized conjugate
    residual method), which removes the few directions in which a shift matters much faster than repetition.
    """
    error = norm_inf(residual)
    earlier: list[tuple[Vector, Vector, float]] = []
    while wanted < error < math.inf and len(earlier) < MOST_REFINEMENTS:
        correction = estimate(residual)
        effect = times(correction)
        for old_correction, old_effect, old_square in earlier:
            overlap = dot(old_effect, effect) / old_square
            correction -= overlap * old_correction
            effect -= overlap * old_effect
        earlier.append((correction, effect, square := dot(effect, effect) or 1.0))
        refined = solution + dot(effect, residual) / square * correction
        residual = rhs - times(refined)
        before, after = error, norm_inf(residual)
        if after <= 2 * before:
            solution, error = refined, after
        if not after < before / 2 and (error <= usable or not after <= 2 * before):
            break
    return solution, error
