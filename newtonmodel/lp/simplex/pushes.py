"""From an optimum to an optimal basis, by the pushes of Megiddo (1991) and of Bixby and Saltzman (1994).

A primal push moves a nonbasic variable to a limit, and a dual push moves a basic variable's reduced cost to zero. If
another variable meets its own limit first, the two are exchanged. Either way the point stays optimal.

No push has to look for its variable. So the tableau is solved for a block of them at once, and cut down to the entries
that they touch. A push on that small dense table costs a fraction of a pivot on the factors.
"""

from __future__ import annotations

import math
import time
from functools import cached_property

import numpy as np
from scipy.linalg import blas

from newtonmodel.core.arrays import Indices, Mask, Vector, advanced, filled, places, smallest
from newtonmodel.core.monitor import TimeUpError
from newtonmodel.lp.simplex.dictionary import NEGLIGIBLE, TOLERANCE
from newtonmodel.lp.simplex.tableau import HUGE_ENTRY, Matrix, SparseTableau

BLOCK = 96  # pushes that share a factorization
MOST_ENTRIES = 4_000_000  # of a block's table, which keeps it within 32 MB
FAR = 1e4  # times its size: how far a free variable is pushed in search of a limit, before it settles for zero
MOST_PASSES = 4  # a variable that a singular basis has lost is pushed again, but not for ever


class Pushes:
    """An optimum in scaled units, by variable, with a basis that does not yet stand for it."""

    def __init__(self, matrix: Matrix, lower: Vector, upper: Vector, values: Vector, reduced: Vector) -> None:
        """A variable with a reduced cost must be exactly at its limit."""
        self._matrix, self._lower, self._upper, self.values, self._reduced = matrix, lower, upper, values, reduced
        self._is_settled = np.zeros(len(values), bool)  # the free variables that no limit stops, at zero
        self._pivots = 0
        self._block = max(1, min(BLOCK, MOST_ENTRIES // len(values)))

    @cached_property
    def tableau(self) -> SparseTableau:
        return self._matrix.crash((self._lower < self.values) & (self.values < self._upper))

    @property
    def sides(self) -> Vector:
        return np.where(self._upper - self.values < self.values - self._lower, -1.0, 1.0)

    def partition(self) -> tuple[Mask, Mask, Mask]:
        """Which variables are at their lower limit, which at their upper one, and which have a reduced cost."""
        return self.values <= self._lower, self.values >= self._upper, self._reduced != 0

    def take_pivots(self) -> int:
        """The number of exchanges since the last call."""
        count, self._pivots = self._pivots, 0
        return count

    def primal_left(self) -> Indices:
        """The positions of the nonbasic variables that are between their limits."""
        inside = (self._lower < self.values) & (self.values < self._upper) & ~self._is_settled
        return places(inside[self.tableau.nonbasic])

    def dual_left(self) -> Indices:
        """The positions of the basic variables that have a reduced cost."""
        return places(self._reduced[self.tableau.basic] != 0)

    def push_primal(self, deadline: float) -> None:
        lower, upper, values = self._lower, self._upper, self.values
        for _ in range(self._most_blocks(len(self.primal_left()))):
            if not len(block := self.primal_left()[: self._block]):
                return
            pushed = self.tableau.nonbasic[block]
            table, others = _touched(self.tableau.columns(block), self.tableau.basic)
            targets = np.where(self.sides > 0, lower, upper)[pushed]
            stoppers = _push(table, pushed, targets, others, values, lower, upper)
            self._is_settled[pushed] = np.isinf(targets) & (stoppers < 0)
            self._exchange(pushed[stoppers >= 0], stoppers[stoppers >= 0], deadline)

    def push_dual(self, deadline: float) -> None:
        """After the primal pushes."""
        lower = np.where(self.values >= self._upper - TOLERANCE, -math.inf, 0.0)
        upper = np.where(self.values <= self._lower + TOLERANCE, math.inf, 0.0)
        for _ in range(self._most_blocks(len(self.dual_left()))):
            if not len(block := self.dual_left()[: self._block]):
                return
            pushed, nonbasic = self.tableau.basic[block], self.tableau.nonbasic
            table, others = _touched(self.tableau.rows(block), nonbasic, (self._lower < self._upper)[nonbasic])
            stoppers = _push(-table, pushed, np.zeros(len(block)), others, self._reduced, lower, upper)
            self._exchange(stoppers[stoppers >= 0], pushed[stoppers >= 0], deadline)

    def _most_blocks(self, count: int) -> int:
        return MOST_PASSES * math.ceil(count / self._block)

    def _exchange(self, entering: Indices, leaving: Indices, deadline: float) -> None:
        if len(entering):
            count = np.zeros(len(self.values), np.intp)  # a variable may enter and leave within one block
            count[self.tableau.basic] = 1
            count[entering] += 1
            count[leaving] -= 1
            self.tableau, self._pivots = self._matrix.crash(count > 0, HUGE_ENTRY), self._pivots + len(entering)
        if time.perf_counter() > deadline:
            raise TimeUpError


def _touched(table: Vector, variables: Indices, matters: Mask | bool = True) -> tuple[Vector, Indices]:
    """The table has a column for each push and a row for each variable. The result is its transpose, cut down."""
    kept = places((abs(table).dot(filled(table.shape[1], 1.0)) > NEGLIGIBLE / 100) & matters)
    return np.ascontiguousarray(table[kept].T), variables[kept]


def _push(
    table: Vector, pushed: Indices, targets: Vector, others: Indices, values: Vector, lower: Vector, upper: Vector
) -> Indices:
    """Move the `values` of the pushed variables to their targets, in turn. A row of the table has the others' rates.

    Return for each the variable that has stopped it, or -1. A variable with an infinite target takes any limit.
    """
    stoppers, now = np.full(len(pushed), -1), values[others]
    floors, ceilings = np.minimum(lower[others], now) - TOLERANCE / 2, np.maximum(upper[others], now) + TOLERANCE / 2
    for turn, (variable, target) in enumerate(zip(pushed.tolist(), targets.tolist(), strict=True)):
        rates, start = table[turn], values.item(variable)
        far = FAR * (1 + abs(start))
        for end in (target,) if math.isfinite(target) else (-far, far, 0.0):
            after = advanced(now, end - start, rates)
            stopper, share = _stopper(now, after, rates, floors, ceilings)
            if stopper >= 0:
                break
        else:
            now, values[variable] = after, end
            continue
        stoppers[turn], step, pivot = (old := others.item(stopper)), share * (end - start), rates.item(stopper)
        values[old] = (upper if pivot * (end - start) > 0 else lower).item(old)
        now = advanced(now, step, rates)
        now[stopper], others[stopper] = start + step, variable
        floors[stopper], ceilings[stopper] = lower.item(variable) - TOLERANCE / 2, upper.item(variable) + TOLERANCE / 2
        if len(sharing := places(shares := table[turn + 1 :, stopper].copy())):
            rates[stopper] += 1.0
            span = slice(sharing.item(0), sharing.item(-1) + 1)
            blas.dgemm(-1.0 / pivot, rates[:, None], shares[None, span], 1.0, table[turn + 1 :][span].T, 0, 0, True)
    values[others] = now
    return stoppers


def _stopper(now: Vector, after: Vector, rates: Vector, floors: Vector, ceilings: Vector) -> tuple[int, float]:
    """Harris's ratio test on the way from `now` to `after`: who stops it, or -1, and at which share of the way."""
    if not len(passed := places((after < floors) | (after > ceilings))):
        return -1, 1.0
    if len(passed) == 1:  # as it mostly is; numbers cost less than arrays
        only = passed.item(0)
        if abs(rates.item(only)) <= NEGLIGIBLE:
            return -1, 1.0
        change = after.item(only) - now.item(only)
        room = ceilings.item(only) - now.item(only) if change > 0 else now.item(only) - floors.item(only)
        return only, max(0.0, room - TOLERANCE / 2) / abs(change) if change else 0.0
    if not len(passed := passed[abs(rates[passed]) > NEGLIGIBLE]):
        return -1, 1.0
    changes = after[passed] - (start := now[passed])
    reaches = (np.where(changes > 0, ceilings[passed], floors[passed]) - start) / changes
    shares = reaches - TOLERANCE / 2 / (sizes := abs(changes))
    best = (sizes * (shares <= max(0.0, smallest(reaches)))).argmax()
    return passed.item(best), max(0.0, shares.item(best))
