"""What a pass asks of each block of rows: which of them should join the candidates. `known` numbers the candidates."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from newtonmodel.core.arrays import Indices, Mask, Vector
from newtonmodel.lp.penalty.blocks import RowBlock, RowCopy
from newtonmodel.presolve.limits import HUGE

AT_LIMIT = 1e-9  # a row with less room than this share of its terms may have a multiplier


@dataclass(frozen=True, eq=False)
class Findings:
    rows: RowCopy  # those that are to join
    depths: Vector  # by which they were chosen
    violation: float  # the largest, of all the rows that were asked


@dataclass(frozen=True, eq=False)
class Leeway:
    """What a row may miss by and still hold. The tests are the judge's, and so they depend on no unit."""

    share: float  # of its terms
    absolute: float  # and no more than this, relative to a limit above 1
    noise: Vector  # but always the round-off of its coefficients times this


@dataclass(frozen=True, eq=False)
class Quota:
    """Which rows join: the deepest in each stretch of neighbours, and so many of the deepest `overall`.

    Neighbours are often nearly the same, as in a fit to a curve. The deepest of all then lie around one peak of the
    error, while the stretches cover every peak. Neither choice depends on how the rows are cut into blocks.
    """

    stretches: Indices  # the number of the first row of each
    overall: int

    def of(self, rows: RowCopy, depths: Vector, eligible: Mask, violation: float = 0.0) -> Findings:
        kept = np.flatnonzero(eligible)[self.deepest(rows.numbers[eligible], depths[eligible])]
        return Findings(rows if len(kept) == len(rows) else rows.take(kept), depths[kept], violation)

    def merge(self, parts: list[Findings]) -> Findings:
        rows, depths = RowCopy.join([part.rows for part in parts]), np.concatenate([part.depths for part in parts])
        return self.of(rows, depths, np.ones(len(rows), bool), float(np.max([part.violation for part in parts])))

    def deepest(self, numbers: Indices, depths: Vector) -> Indices:
        """Their positions, in order. Of rows that are equally deep, the first wins."""
        if len(depths) <= self.overall:
            return np.arange(len(depths))
        starts = numbers.searchsorted(self.stretches)
        counts = np.diff(starts, append=len(numbers))
        starts, counts, kept = starts[counts > 0], counts[counts > 0], np.zeros(len(depths), bool)
        at_peak = np.flatnonzero(~(depths < np.maximum.reduceat(depths, starts).repeat(counts)))
        kept[at_peak[at_peak.searchsorted(starts)]] = True
        if self.overall:
            deep = np.flatnonzero(depths >= np.partition(depths, -self.overall)[-self.overall])
            kept[deep[np.argsort(-depths[deep], kind="stable")[: self.overall]]] = True
        return np.flatnonzero(kept)


def least_room(x: Vector, quota: Quota, block: RowBlock) -> Findings:
    overshoots = block.overshoots(x)
    kept = quota.deepest(block.first + np.arange(len(overshoots)), overshoots)
    return Findings(block.take(kept), overshoots[kept], float(overshoots.max(initial=0.0)))


def violated(x: Vector, leeway: Leeway, known: Indices, quota: Quota, block: RowBlock) -> Findings:
    """A row's depth is its violation over the sum of its coefficients' sizes, so that its unit does not matter."""
    overshoots = block.overshoots(x)
    violation = float(overshoots.max(initial=0.0))
    overshoots[block.positions(known)] = 0
    positions = np.flatnonzero(overshoots > 0)
    rows, misses = block.take(positions), overshoots[positions]
    lengths, terms, noise = rows.magnitudes_times(np.ones(len(x)), abs(x), leeway.noise)
    limits = np.maximum(1.0, np.minimum(abs(rows.lower), abs(rows.upper)))
    real = misses > np.maximum(np.minimum(leeway.share * terms, leeway.absolute * limits), noise)
    return quota.of(rows, misses / lengths, real, violation)


def blocking(direction: Vector, share: float, known: Indices, quota: Quota, block: RowBlock) -> Findings:
    """The rows that move towards a limit by more than a share of their terms."""
    rates = block.matrix @ direction
    limited = (rates > 0) & (block.upper < HUGE)
    if block.lower is not None:
        limited |= (rates < 0) & (block.lower > -HUGE)
    limited[block.positions(known)] = False
    positions = np.flatnonzero(limited)
    rows, rates = block.take(positions), abs(rates[positions])
    lengths, terms = rows.magnitudes_times(np.ones(len(direction)), abs(direction))
    return quota.of(rows, rates / lengths, rates > share * terms)


def tight(x: Vector, leeway: Leeway, known: Indices, block: RowBlock) -> RowCopy:
    """All the rows that are at a limit, however many."""
    overshoots = block.overshoots(x)
    overshoots[block.positions(known)] = -np.inf
    rows = block.take(np.arange(len(overshoots)))
    (near,) = rows.magnitudes_times(AT_LIMIT * abs(x) + leeway.noise)
    return rows.take(np.flatnonzero((overshoots >= -near) & (near > 0)))
