"""Eliminate the variables of a QP that only let a row pass its limits at a squared price.

A penalty function has one for each of its terms. Without them it has the rows and the bounds of its LP, each of them
soft, and a step costs what the LP's does.
"""

from __future__ import annotations

import numpy as np

from newtonmodel.core.arrays import FixedMatrix, Indices, Mask, Pattern, Vector, places, scatter, some
from newtonmodel.core.linear_program import LinearProgram

SAME_PRICE = 1e-14  # relative; the two limits of a variable become one soft range if their prices are this close


class Softened:
    """`program` is what is left of `full`. This class leaves all of it."""

    def __init__(self, full: LinearProgram) -> None:
        self.program, self.elastic = full, np.zeros(0, np.intp)

    def restore(self, x: Vector, y: Vector) -> tuple[Vector, Vector]:
        """The full program's point, in which each elastic variable balances the multiplier of its row."""
        return x, y

    def tightened(self, x: Vector) -> Vector:
        """A point of the full program, with each elastic variable at just what its row needs."""
        return x

    def contract(self, x: Vector) -> Vector:
        return x


def softened(full: LinearProgram) -> Softened:
    if not isinstance(full.curvature, np.ndarray) or np.count_nonzero(full.dual_regularization):
        return Softened(full)
    (pattern, values), rows = full.entries, full.rows
    is_elastic = (full.curvature > 0) & (full.cost == 0) & (np.bincount(pattern.columns, None, full.columns) == 1)
    if full.couplings:
        is_elastic[full.couplings.pattern.rows] = is_elastic[full.couplings.pattern.columns] = False
    entries = places(is_elastic[pattern.columns] & (values != 0))
    owners, columns, is_positive = pattern.rows[entries], rows + pattern.columns[entries], values[entries] > 0
    # A bound at 0 is no obstacle if the row has no limit that would push the variable across it.
    has_lower, has_upper = full.lower[owners] > -np.inf, full.upper[owners] < np.inf
    rises, falls = np.where(is_positive, has_lower, has_upper), np.where(is_positive, has_upper, has_lower)
    is_free = np.where(falls, full.lower[columns] == -np.inf, full.lower[columns] <= 0)
    is_free &= np.where(rises, full.upper[columns] == np.inf, full.upper[columns] >= 0)
    entries = entries[is_free][np.unique(owners[is_free], return_index=True)[1]]
    return _Eliminated(full, entries) if 0 < len(entries) < full.columns else Softened(full)


class _Eliminated(Softened):
    def __init__(self, full: LinearProgram, entries: Indices) -> None:
        """`entries` are those of the elastic variables in the matrix, at most one to a row."""
        assert isinstance(full.curvature, np.ndarray)
        (pattern, values), rows, self._full = full.entries, full.rows, full
        self._soft, self.elastic, rates = pattern.rows[entries], pattern.columns[entries], values[entries]
        self._rates_in_rows, self._gives = rates, rates / full.curvature[self.elastic]
        softness = scatter(self._soft, rates * self._gives, len(full.lower))
        has_column, has_entry = np.ones(full.columns, bool), values != 0
        has_column[self.elastic] = has_entry[entries] = False
        lower, upper, has_row = full.lower.copy(), full.upper.copy(), np.ones(rows, bool)
        self._move_to_bounds(has_entry, lower, upper, softness)
        has_row[self._bounds] = False
        self._columns, self._kept = places(has_column), places(np.concatenate([has_row, has_column]))
        row_number, number, entries = has_row.cumsum() - 1, has_column.cumsum() - 1, has_entry & has_row[pattern.rows]
        shape = len(self._kept) - len(self._columns), len(self._columns)
        matrix = Pattern(row_number[pattern.rows[entries]], number[pattern.columns[entries]], shape)
        couplings = full.couplings
        if couplings:
            ends = number[couplings.pattern.rows], number[couplings.pattern.columns]
            couplings = FixedMatrix(Pattern(*ends, (shape[1], shape[1])), couplings.values)
        self.program = LinearProgram(
            FixedMatrix(matrix, values[entries]),
            full.cost[self._columns],
            lower[self._kept],
            upper[self._kept],
            full.constant,
            full.curvature[self._columns],
            softness[self._kept],
            couplings=couplings,
        )

    def _move_to_bounds(self, has_entry: Mask, lower: Vector, upper: Vector, softness: Vector) -> None:
        """A soft row in one variable becomes its soft bound, unless it has another on that side or at another price."""
        (pattern, values), height, count = self._full.entries, self._full.rows, len(lower)
        is_single = (np.bincount(pattern.rows[has_entry], None, height) == 1) & (softness[:height] > 0)
        entries = places(has_entry & is_single[pattern.rows])
        rows, targets, rates = pattern.rows[entries], height + pattern.columns[entries], values[entries]
        ends, gives = (lower[rows] / rates, upper[rows] / rates), softness[rows] / rates**2
        low, high = np.minimum(*ends), np.maximum(*ends)
        has_low, has_high = low > -np.inf, high < np.inf
        least, most, price = np.full(count, -np.inf), np.full(count, np.inf), np.zeros(count)
        least[targets[has_low]], most[targets[has_high]], price[targets] = low[has_low], high[has_high], gives
        fits = np.isinf(lower) & np.isinf(upper) & (least <= most)
        fits &= np.maximum(*(np.bincount(targets[side], None, count) for side in (has_low, has_high))) == 1
        fits[targets[abs(gives - price[targets]) > SAME_PRICE * gives]] = False
        if some(fits):
            lower[fits], upper[fits], softness[fits] = least[fits], most[fits], price[fits]
        chosen = fits[targets]
        self._bounds, self._targets, self._rates = rows[chosen], targets[chosen], rates[chosen]
        self._limits = np.where(has_low, -np.inf, 0.0)[chosen], np.where(has_high, np.inf, 0.0)[chosen]

    def restore(self, x: Vector, y: Vector) -> tuple[Vector, Vector]:
        whole_x, whole_y = np.zeros(self._full.columns), np.zeros(len(self._full.lower))
        whole_x[self._columns], whole_y[self._kept] = x, y
        whole_y[self._bounds] = (
            np.minimum(np.maximum(whole_y[self._targets], self._limits[0]), self._limits[1]) / self._rates
        )
        whole_y[self._targets] = 0.0
        whole_x[self.elastic] = -self._gives * whole_y[self._soft]
        return whole_x, whole_y

    def tightened(self, x: Vector) -> Vector:
        x = x.copy()
        x[self.elastic] = 0.0
        x[self.elastic] = self._full.excess(self._full.activities(x))[self._soft] / -self._rates_in_rows
        return x

    def contract(self, x: Vector) -> Vector:
        return x[self._columns]
