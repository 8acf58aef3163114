"""Reliability branching (Achterberg, Koch and Martin 2005): try both children until past gains can be trusted."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from newtonmodel.core.arrays import Indices, Vector, total
from newtonmodel.integer.discrete import Discrete, Region
from newtonmodel.integer.nodes import Origin
from newtonmodel.integer.relaxation import NodeRelaxation, Relaxed

RELIABLE = 1  # gains on each side of a variable, after which their mean stands in for a trial
TRIAL_SHARE = 0.5  # of all other work
LOOKAHEAD = 4  # trials in a row that find no better variable end the choice
LEAST_GAIN = 1e-3  # of the mean gain; in the product of two gains, one that is smaller counts as this


class Child(NamedTuple):
    box: Region
    bound: float
    estimate: float
    origin: Origin | None = None


class Brancher:
    def __init__(self, discrete: Discrete, relaxation: NodeRelaxation, variables: int) -> None:
        self._discrete, self._relaxation = discrete, relaxation
        # The pseudocosts: for each side and variable, the sum of the gains for a unit of distance, and their number.
        self._sums, self._counts = np.zeros((2, variables)), np.zeros((2, variables))
        self._sum, self._count, self._work = 0.0, 0, 0.0

    def record(self, origin: Origin, value: float, cutoff: float) -> None:
        """An infeasible child has gained all that there was to gain."""
        if value == -math.inf or origin.value == -math.inf:
            return
        if math.isfinite(reached := value if value < math.inf else cutoff):
            gain = max(reached - origin.value, 0.0) / origin.distance
            self._sum, self._count = self._sum + gain, self._count + 1
        else:
            gain = 2 * self._mean
        self._sums[origin.side, origin.column] += gain
        self._counts[origin.side, origin.column] += 1

    @property
    def _mean(self) -> float:
        return self._sum / self._count if self._sum else 1.0

    def gains(self, columns: Indices, x: Vector) -> Vector:
        """What each variable is expected to gain, downwards and upwards."""
        fractions, counts = x[columns] % 1, self._counts[:, columns]
        costs = np.where(counts, self._sums[:, columns] / counts, self._mean)
        return costs * np.array([fractions, 1 - fractions])

    def children(self, box: Region, relaxed: Relaxed, cutoff: float, may_try: bool) -> list[Child]:
        """For a point that breaks something. The child that should be searched first comes first."""
        x, value = relaxed.x, relaxed.value
        assert x is not None
        if not len(columns := self._discrete.fractional(x)):
            broken = self._discrete.broken_set(x)
            assert broken
            boxes = sorted(broken.split(box, abs(x[broken.columns])), key=lambda box: total(abs(box.nearest(x) - x)))
            return [Child(part, value, value) for part in boxes]
        gains = self.gains(columns, x)
        best, bounds = self._choose(columns, gains, box, relaxed, cutoff, may_try)
        column = int(columns[best])
        others, fraction = value + total(least := gains.min(axis=0)) - least.item(best), x.item(column) % 1
        origins = Origin(column, 0, fraction, value), Origin(column, 1, 1 - fraction, value)
        boxes = list(box.split(column, x.item(column)))
        found = [Child(boxes[side], bounds[side], others + gains.item(side, best), origins[side]) for side in (0, 1)]
        return found[::-1] if fraction > 0.3 else found

    def _choose(
        self, columns: Indices, gains: Vector, box: Region, relaxed: Relaxed, cutoff: float, may_try: bool
    ) -> tuple[int, list[float]]:
        """The position of the best variable, and the bounds of its children. Trials correct the `gains`."""
        x, value, least = relaxed.x, relaxed.value, LEAST_GAIN * self._mean
        assert x is not None
        scores = np.maximum(gains, least).prod(axis=0)
        is_unknown = self._counts[:, columns].min(axis=0) < RELIABLE
        relaxation, before = self._relaxation, self._relaxation.work
        may_try = may_try and self._work < relaxation.free_trials + TRIAL_SHARE * (before - self._work)
        if not (may_try and len(columns) > 1 and is_unknown.any()):
            return int(scores.argmax()), [value, value]
        best, bounds, idle = int((known := np.where(is_unknown, -1.0, scores)).argmax()), [value, value], 0
        record = known.item(best)
        for position in [place for place in np.argsort(-scores, kind="stable").tolist() if is_unknown[place]]:
            column = int(columns[position])
            fraction, found = x.item(column) % 1, [value, value]
            for side, part in enumerate(box.split(column, x.item(column))):
                reached = relaxation.probe(part, relaxed, cutoff)
                self._work, before = self._work + relaxation.work - before, relaxation.work
                self.record(Origin(column, side, abs(side - fraction), value), reached, cutoff)
                found[side] = max(value, reached)
                if reached >= cutoff:
                    return position, found
                gains[side, position] = found[side] - value
            if (score := max(found[0] - value, least) * max(found[1] - value, least)) > record:
                best, bounds, record, idle = position, found, score, 0
            elif (idle := idle + 1) >= LOOKAHEAD:
                break
        return best, bounds
