"""Two ways in which the rows and costs of an LP or a QP pin a variable to one of its bounds."""

from __future__ import annotations

import numpy as np

from newtonmodel.core.arrays import ZERO, Mask, Pattern, Vector, finite_norm_inf, scatter, smallest


def forcing_rows(
    pattern: Pattern, values: Vector, terms: tuple[Vector, Vector], room: tuple[Vector, Vector], noise: float
) -> Vector | None:
    """1 for each row that only just reaches its lower limit, and -1 for its upper one. All its variables are needed.

    `terms` are the entries' least and greatest values within the bounds, and `room` is by how much each row can pass
    its two limits. Rows that would force a variable to both of its bounds are left for a method to find their conflict.
    """
    rows, columns, (height, width) = pattern.rows, pattern.columns, pattern.shape
    sides = np.zeros(height)
    for side, ends, spare in (1, terms[1], room[0]), (-1, terms[0], room[1]):
        if smallest(spare) < np.inf:
            sizes = scatter(rows, abs(ends), height)
            sides[(spare <= noise * sizes) & np.isfinite(sizes)] = side
    if not finite_norm_inf(sides):
        return None
    pushes = sides[rows] * values
    is_torn = (scatter(columns, pushes.clip(0), width) > 0) & (scatter(columns, pushes.clip(None, 0), width) < 0)
    sides[rows[is_torn[columns]]] = 0
    return sides


def dominated_columns(
    pattern: Pattern, values: Vector, costs: Vector, bounds: tuple[Vector, Vector], limits: tuple[Vector, Vector]
) -> tuple[Mask, Mask]:
    """The variables that neither their cost nor a row keeps from their lower bound, and those from their upper one.

    One without a cost goes only toward zero, since a far bound would cost its rows their digits.
    """
    has_lower, has_upper = np.isfinite(limits[0])[pattern.rows], np.isfinite(limits[1])[pattern.rows]
    is_free, is_positive = costs == ZERO, values > ZERO
    may_fall, may_rise = (
        (costs > ZERO) | (is_free & (bounds[0] >= ZERO)),
        (costs < ZERO) | (is_free & (bounds[1] <= ZERO)),
    )
    may_fall[pattern.columns[np.where(is_positive, has_lower, has_upper)]] = False
    may_rise[pattern.columns[np.where(is_positive, has_upper, has_lower)]] = False
    return may_fall & np.isfinite(bounds[0]), may_rise & np.isfinite(bounds[1])
