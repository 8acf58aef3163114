"""Linear functions below the convex terms. Where a term's variables are discrete, there are higher ones than tangents.

- A term of one integer lies above the secant through two neighbouring whole numbers.
- A term whose variables are all zero unless a binary is 1 lies above the tangents of its perspective (Frangioni and
  Gentile 2006).
- A term of one variable that picks its value from a list is linear in the binaries that pick.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from newtonmodel.core.arrays import ZERO, Indices, Mask, Vector, every, filled, places, some
from newtonmodel.core.problem import Functions
from newtonmodel.integer.discrete import WHOLE, Region
from newtonmodel.integer.rows import LinearRows

STEEPEST = 1e6  # a tangent that rises so many times the term's size would wreck the LP, so a flatter one is taken
RETREATS = (1e-4, 1e-2, 0.1, 0.5, *(1 - 4.0**-power for power in range(1, 12)))  # shares of the way to the centre
FARTHEST_SECANT = 1e6  # its slope is a difference of two values, and the line carries their round-off so many steps
LONGEST_LIST = 200  # each place in a list costs one evaluation of all terms


class Planes(NamedTuple):
    """For each term, the function slopes'x + intercept + lift * switch. The intercept is NaN if there is none."""

    slopes: Vector
    intercepts: Vector
    lifts: Vector


class Tangents:
    def __init__(self, terms: Functions, rows: LinearRows, box: Region, is_integer: Mask, centre: Vector) -> None:
        """`centre` is a point of the box at which the terms are smooth. The `rows` may have further columns."""
        self._terms, self._box, self._centre, self._pattern = terms, box, centre, terms.jacobian_pattern
        pattern, (self.count, self._width) = self._pattern, terms.jacobian_pattern.shape
        self._sizes = 1.0 + abs(terms.values(centre)[1])
        self._is_binary = is_integer & (box.lower >= 0) & (box.upper <= 1)
        self._singles = places((np.diff(pattern.starts) == 1)[pattern.rows])  # the entries that are alone in a term
        is_open = box.lower < box.upper
        self._secants = self._singles[(is_integer & is_open)[pattern.columns[self._singles]]]
        self._find_switches(rows)

    def at(self, x: Vector, t: Vector = ZERO) -> Planes:
        """Those that are highest at x, or nearly so. The LP's values `t` tell how large the terms may well be."""
        pattern, x = self._pattern, self._box.nearest(x)
        point = x
        if len(self._scaled):
            point = x.copy()
            point[self._scaled] /= np.maximum(x[self._scaled_by], WHOLE)
            point = self._box.nearest(point)
        slopes, intercepts = self._tame(point, t)
        if len(self._secants):
            columns, terms, point = pattern.columns[self._secants], pattern.rows[self._secants], x.copy()
            point[columns] = left = np.minimum(np.floor(x[columns]), self._box.upper[columns] - 1)
            low = self._terms.values(point)[1][terms]
            point[columns] = left + 1
            rises = self._terms.values(point)[1][terms] - low
            kept = (abs(rises) <= STEEPEST * (self._sizes + abs(t))[terms]) & (abs(left) <= FARTHEST_SECANT)
            slopes[self._secants[kept]], intercepts[terms[kept]] = rises[kept], (low - rises * left)[kept]
        if not len(self._switched):
            return Planes(slopes, intercepts, np.zeros(self.count))
        lifts = np.zeros(self.count)
        lifts[self._switched] = np.minimum(intercepts - self._at_zero, 0.0)[self._switched]
        return Planes(slopes, intercepts - lifts, lifts)

    def heights(self, planes: Planes, x: Vector) -> Vector:
        heights = self._pattern.times(planes.slopes, x) + planes.intercepts
        return heights + planes.lifts * x[self._switches] if len(self._switched) else heights

    def rows(self, planes: Planes, chosen: Mask) -> LinearRows:
        """That the t of each chosen term is above its plane."""
        pattern, terms = self._pattern, places(chosen)
        numbers, entries, own = chosen.cumsum() - 1, places(chosen[pattern.rows]), np.arange(len(terms))
        rows = np.concatenate([numbers[pattern.rows[entries]], own, own])
        columns = np.concatenate([pattern.columns[entries], self._switches[terms], self._width + terms])
        values = np.concatenate([planes.slopes[entries], planes.lifts[terms], filled(len(own), -1.0)])
        return LinearRows.of(
            rows, columns, values, self._width + self.count, filled(len(own), -np.inf), -planes.intercepts[terms]
        )

    def _tame(self, x: Vector, t: Vector) -> tuple[Vector, Vector]:
        """Tangents at x. A term that is undefined or too steep there gets one on the way to the centre."""
        pattern, limits = self._pattern, STEEPEST * (self._sizes + abs(t))
        slopes, intercepts = np.zeros(len(pattern)), np.full(self.count, np.nan)
        for share in (0.0, *RETREATS):
            point = x + share * (self._centre - x) if share else x
            values, found = self._terms.values(point)[1], self._terms.first_derivatives(point)[1]
            is_tame = pattern.times(abs(found), abs(point - self._centre)) + 0 * values <= limits
            if not share and every(is_tame):
                return found.copy(), values - pattern.times(found, point)
            is_tame &= np.isnan(intercepts)
            np.copyto(slopes, found, where=is_tame[pattern.rows])
            np.copyto(intercepts, values - pattern.times(found, point), where=is_tame)
            if not some(np.isnan(intercepts)):
                break
        return slopes, intercepts

    def _find_switches(self, rows: LinearRows) -> None:
        """A row sum(a * x) <= M * b, with a > 0 and x >= 0, makes b the switch of each x."""
        self._switches, self._at_zero = np.zeros(self.count, np.intp), np.zeros(self.count)
        self._switched = self._scaled = self._scaled_by = np.zeros(0, np.intp)
        if not some(self._is_binary):
            return
        rows, terms, width = rows.one_sided(), self._pattern, self._width
        (pattern, values), unused = rows.matrix, np.zeros(self.count, bool)
        is_switch = (values < 0) & np.r_[self._is_binary, unused][pattern.columns]
        is_off = (values > 0) & np.r_[self._box.lower >= 0, unused][pattern.columns]
        is_gate = (rows.upper <= 0) & (rows.sums(is_switch) == 1) & (rows.sums(~is_switch & ~is_off) == 0)
        of_row, of_variable = np.zeros(len(is_gate), np.intp), np.full(width, -1)
        of_row[pattern.rows[is_switch]] = pattern.columns[is_switch]
        entries = places(is_off & is_gate[pattern.rows])
        of_variable[pattern.columns[entries]] = of_row[pattern.rows[entries]]
        of_variable[self._box.lower > 0] = -1
        self._switches[terms.rows] = of_variable[terms.columns]
        differs = np.bincount(terms.rows, of_variable[terms.columns] != self._switches[terms.rows], self.count) > 0
        if some(is_switched := ~differs & (self._switches >= 0) & (np.diff(terms.starts) > 0)):
            at_zero = self._terms.values(np.where(of_variable >= 0, 0.0, self._centre))[1]
            is_switched &= np.isfinite(at_zero)
            self._switched, self._at_zero = places(is_switched), np.where(is_switched, at_zero, 0.0)
            is_shared = np.bincount(terms.columns, ~is_switched[terms.rows], width) > 0
            self._scaled = np.unique(terms.columns[is_switched[terms.rows] & ~is_shared[terms.columns]])
            self._scaled_by = of_variable[self._scaled]
        self._switches[~is_switched] = 0

    def exact_rows(self, rows: LinearRows) -> LinearRows | None:
        """If x = c + sum(v * b) and at most one b is 1, then g(x) = g(c) + sum((g(c + v) - g(c)) * b)."""
        if not (lists := self._lists(rows)):
            return None
        terms, point = self._pattern, self._centre.copy()
        table = np.zeros((max(len(values) for _, values in lists.values()), self.count))
        for place in range(len(table)):
            for column, (_, values) in lists.items():
                point[column] = values[min(place, len(values) - 1)]
            table[place] = self._terms.values(self._box.nearest(point))[1]
        parts = []
        for term, column in zip(terms.rows[self._singles].tolist(), terms.columns[self._singles].tolist(), strict=True):
            if column in lists and np.isfinite(table[:, term]).all():
                binaries, base = lists[column][0], table[0, term]
                entries = np.append(table[1 : 1 + len(binaries), term] - base, -1.0)
                columns, width = np.append(binaries, self._width + term), self._width + self.count
                parts.append(
                    LinearRows.of(0 * columns, columns, entries, width, np.array([-np.inf]), np.array([-base]))
                )
        return LinearRows.stacked(parts) if parts else None

    def _lists(self, rows: LinearRows) -> dict[int, tuple[Indices, Vector]]:
        """For each such variable that has a term to itself: the binaries, and its value with none and with each.

        If one of them must be 1, the first value is never taken. It then repeats the second, where a term is defined.
        """
        (pattern, values), unused = rows.matrix, np.zeros(self.count, bool)
        is_binary = np.r_[self._is_binary, unused][pattern.columns]
        is_wanted = np.bincount(self._pattern.columns[self._singles], minlength=pattern.shape[1]) > 0
        lengths = np.diff(pattern.starts)
        defines = (rows.lower == rows.upper) & (rows.sums(~is_binary) == 1) & (lengths > 2) & (lengths <= LONGEST_LIST)
        if not len(heads := places(defines[pattern.rows] & ~is_binary & is_wanted[pattern.columns])):
            return {}
        is_choice = (rows.sums(is_binary & (values == 1)) == lengths) & (rows.upper == 1)
        is_choice |= (rows.sums(is_binary & (values == -1)) == lengths) & (rows.lower == -1)
        is_forced = (rows.lower == rows.upper) & is_choice
        choices, found = pattern.matrix(1.0 * is_choice[pattern.rows]).tocsc(), {}
        for head in heads.tolist():
            row = pattern.rows[head]
            others = np.setdiff1d(np.arange(pattern.starts[row], pattern.starts[row + 1]), head)
            binaries = pattern.columns[others]
            if some(covers := choices[:, binaries].sum(axis=1) == len(binaries)):
                none = values[others[0]] if some(covers & is_forced & (lengths == len(binaries))) else 0.0
                listed = (rows.upper[row] - np.r_[none, values[others]]) / values[head]
                found[int(pattern.columns[head])] = binaries, listed
        return found
