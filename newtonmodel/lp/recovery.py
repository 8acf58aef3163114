"""From a point near the optimum to the optimum itself.

A penalty's minimiser breaks each binding row by eps times its multiplier. Once the binding rows are known, the exact
point makes them hold as equalities and the exact multipliers balance the cost on them alone. One generalized Newton
step with a multiplier update corrects both. Its shift keeps the corrections small where the rows do not fix them.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from newtonmodel.core.arrays import Vector
from newtonmodel.core.linear_program import LinearProgram
from newtonmodel.lp.systems import NewtonSystem

MOST_REPAIRS = 4  # a guess of the binding rows that needs more is not yet near enough
CORRECTIONS = 2  # each leaves an error of about shift / weight, so two reach round-off


def recover(
    program: LinearProgram, system: NewtonSystem, x: Vector, y: Vector, weights: Vector | float, shift: Vector | float
) -> Iterator[tuple[Vector, Vector]]:
    """Yield the point and multipliers of the limits on which y is nonzero, and then of each repair of that guess."""
    side = np.sign(y).astype(np.int8)
    for _ in range(MOST_REPAIRS):
        held = (side != 0) | program.equalities
        limits = np.where(held, np.where(side > 0, program.upper, program.lower), 0.0)
        system.factor(held * weights, program.curvature + shift)
        for _ in range(CORRECTIONS):
            residuals = program.activities(x) - limits - program.dual_regularization * y
            step, change = system.solve(program.objective_gradient(x) + program.transposed_times(y), residuals)
            x, y = x + step, y + change
        x = np.where(held[program.rows :], (limits + program.dual_regularization * y)[program.rows :], x)
        released = (side * y < 0) & ~program.equalities
        y[released] = 0
        yield x, y

        breaches = np.sign(program.excess(program.activities(x))).astype(np.int8) * ~held
        if not released.any() and not breaches.any():
            return
        side = side * ~released + breaches
