"""Bound propagation: what is left of a row's limit, with all other terms at their least, bounds each variable."""

from __future__ import annotations

import numpy as np

from newtonmodel.core.arrays import ZERO, Mask, Pattern, all_finite, places, smallest, some
from newtonmodel.integer.discrete import WHOLE, Region
from newtonmodel.integer.rows import ROUNDOFF, LinearRows

ROUNDS = 10  # chains of implications are short, but two rows can push each other's bounds for ever
WORTHWHILE = 0.05  # a continuous variable takes a new bound if that removes this share of its range (Achterberg 2007)
FARTHEST = 1e9  # a new bound beyond this is no help, and its round-off would do harm


class Propagator:
    """It works on one vector of `floors`: the lower bounds and then minus the upper ones. So a change is a rise."""

    def __init__(self, rows: LinearRows, is_integer: Mask, tolerance: float) -> None:
        """A row may miss by `tolerance`, relative to a limit above 1."""
        (pattern, values), _, self._limits = rows.one_sided()
        self._count = count = len(is_integer)
        self._rows, self._columns, self._weights = pattern.rows, pattern.columns, abs(values)
        self._near = pattern.columns + count * (values < 0)  # the floor at which each term is least
        self._far = pattern.columns + count * (values > 0)
        self._pattern = Pattern(pattern.rows, self._near, (len(self._limits), 2 * count))
        self._integers, self._is_integer = is_integer, is_integer[pattern.columns]
        self._reach = self._weights * np.where(self._is_integer, 1.0, 1.0 - WORTHWHILE)
        self._allowed = tolerance * np.maximum(1.0, abs(self._limits))
        # How many rows may break if each variable rises, and if it falls (Achterberg 2007).
        self.locks = np.bincount(self._near, minlength=2 * count).reshape(2, count)

    def __call__(self, box: Region, is_thorough: bool = False) -> Region | None:
        """The tighter box, or None if it holds no feasible point. If it `is_thorough`, free variables gain too."""
        count, floors = self._count, np.concatenate([box.lower, -box.upper])
        if some(box.lower > box.upper):
            return None
        for _ in range(ROUNDS):
            widths = -(floors[:count] + floors[count:])
            known, is_endless = floors, None
            if is_thorough and not all_finite(floors):
                known, is_endless = np.where(np.isinf(floors), 0.0, floors), np.isinf(floors)[self._near]
            slacks = self._limits - self._pattern.times(self._weights, known)
            noise = ROUNDOFF * self._pattern.times(self._weights, abs(known))
            room, may_tighten = slacks + noise, self._reach * widths[self._columns] > slacks[self._rows]
            if is_endless is not None:
                endless = np.bincount(self._rows, is_endless, len(room))
                may_tighten = np.where(is_endless, endless[self._rows] == 1, may_tighten & (endless == 0)[self._rows])
            if smallest((room if is_endless is None else np.where(endless, np.inf, room)) + self._allowed) < 0:
                return None
            if not len(entries := places(may_tighten)):
                break
            rows, near, far = self._rows[entries], self._near[entries], self._far[entries]
            moves = room[rows] / self._weights[entries]
            is_forced = slacks[rows] <= noise[rows]  # the row holds only with every term at its least
            if is_endless is not None:
                is_forced &= ~is_endless[entries]
            found = -(known[near] + np.where(is_forced & ~self._is_integer[entries], ZERO, moves))
            found = np.minimum(np.where(self._is_integer[entries], np.ceil(found - WHOLE), found), -floors[near])
            if not some(is_new := (found > floors[far]) & (abs(found) < FARTHEST)):
                break
            np.maximum.at(floors, far[is_new], found[is_new])
            if some(crossed := floors[:count] + floors[count:] > ZERO):
                # Two rows disagree, perhaps within their tolerance. Between their bounds, the next round tells.
                if some(crossed & self._integers):
                    return None
                floors[:count][crossed] = middle = (floors[:count] - floors[count:])[crossed] / 2
                floors[count:][crossed] = -middle
        return Region(floors[:count], ZERO - floors[count:])
