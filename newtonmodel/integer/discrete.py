"""What makes a problem discrete, and the ways to divide a box so that a point which breaks that is in neither part."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from newtonmodel.core.arrays import Indices, Mask, Vector, norm_inf, places, some

WHOLE = 1e-6  # a relaxation's value so near a whole number is tried as that number, which the judge then sees exactly
NEARLY = 1e-8  # and so is a bound, which must then hold to the judge's tolerance


class Region(NamedTuple):
    """A box."""

    lower: Vector
    upper: Vector

    def copy(self) -> Region:
        return Region(self.lower.copy(), self.upper.copy())

    def nearest(self, x: Vector) -> Vector:
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def fixing(self, columns: Indices | int, values: Vector | float) -> Region:
        """The bounds cross if a value lies outside them."""
        lower, upper = self.copy()
        lower[columns], upper[columns] = np.maximum(lower[columns], values), np.minimum(upper[columns], values)
        return Region(lower, upper)

    def split(self, column: int, value: float) -> tuple[Region, Region]:
        """The parts in which an integer variable is at most `value`, and more than that."""
        lower, upper = self.copy()
        upper[column], lower[column] = value // 1, value // 1 + 1
        return Region(self.lower, upper), Region(lower, self.upper)


class OrderedSet(NamedTuple):
    """At most `width` members, which are neighbours, may be other than zero (Beale and Tomlin 1970)."""

    name: str
    width: int
    columns: Indices

    def outside(self, x: Vector) -> Indices:
        """All members but those neighbours which hold the most."""
        first = int(np.convolve(abs(x[self.columns]), np.ones(self.width), "valid").argmax())
        return np.concatenate([self.columns[:first], self.columns[first + self.width :]])

    def split(self, box: Region, sizes: Vector) -> tuple[Region, Region]:
        """At the members' centre of gravity. Each part loses the first or the last member that has a size."""
        used = places(sizes)
        centre = int(used @ sizes[used] / sizes.sum() + (self.width - 1) / 2)
        last = min(max(centre, used[0] + self.width - 1), used[-1] - 1)  # of the left part
        return box.fixing(self.columns[last + 1 :], 0.0), box.fixing(self.columns[: last + 2 - self.width], 0.0)


@dataclass(frozen=True, eq=False)
class Discrete:
    integers: Indices
    sets: tuple[OrderedSet, ...] = ()

    @cached_property
    def columns(self) -> Indices:
        """Those whose bounds a branch may change."""
        return np.union1d(self.integers, self._members) if self.sets else self.integers

    def marks(self, count: int) -> Mask:
        """Which of so many variables are integers."""
        return np.bincount(self.integers, minlength=count) > 0

    def whole_box(self, lower: Vector, upper: Vector) -> Region:
        """With the integers' bounds rounded inwards, but 0.3 / 0.1 taken for 3."""
        box, integers = Region(lower, upper).copy(), self.integers
        box.lower[integers], box.upper[integers] = (
            np.ceil(lower[integers] - NEARLY) + 0.0,
            np.floor(upper[integers] + NEARLY),
        )
        return box

    def fractional(self, x: Vector) -> Indices:
        values = x[self.integers]
        return self.integers[abs(values - np.rint(values)) > WHOLE]

    def broken_set(self, x: Vector) -> OrderedSet | None:
        """The one that has the most outside its best neighbours, if that is more than round-off."""
        if not self.sets:
            return None
        sizes = abs(x[self._members])
        windows = sizes + np.append(sizes[1:], 0.0) * self._has_neighbour
        totals = np.add.reduceat(sizes, self._starts)
        shares = (totals - np.maximum.reduceat(windows, self._starts)) / (totals + WHOLE)
        return self.sets[int(shares.argmax())] if shares.max() > WHOLE else None

    def is_met(self, x: Vector) -> bool:
        return not len(self.fractional(x)) and self.broken_set(x) is None

    def violation(self, x: Vector) -> float:
        fractions = x[self.integers] - np.rint(x[self.integers])
        return max([norm_inf(fractions), *(norm_inf(x[item.outside(x)]) for item in self.sets)])

    def assignment(self, x: Vector, box: Region) -> Region:
        """The part of the box in which every choice is made as x suggests."""
        box = box.fixing(self.integers, np.rint(box.nearest(x)[self.integers]) + 0.0)
        return box.fixing(np.concatenate([item.outside(x) for item in self.sets]), 0.0) if self.sets else box

    def split_of_an_integer(self, x: Vector, box: Region) -> tuple[Region, Region] | None:
        """For a point that gives no reason to branch. None if all are fixed."""
        lower, upper, values = box.lower[self.integers], box.upper[self.integers], x[self.integers]
        if some(is_open := lower < upper):
            best = int(np.where(is_open, abs(values - np.rint(values)), -1.0).argmax())
            return box.split(int(self.integers[best]), min(max(values[best], lower[best]), upper[best] - 1))
        return None

    def split_of_a_set(self, box: Region) -> tuple[Region, Region] | None:
        """None if the box itself keeps every set."""
        for item in self.sets:
            may_be_used = (box.lower[item.columns] != 0) | (box.upper[item.columns] != 0)
            if len(used := places(may_be_used)) and used[-1] - used[0] >= item.width:
                return item.split(box, 1.0 * may_be_used)
        return None

    @cached_property
    def _members(self) -> Indices:
        return np.concatenate([item.columns for item in self.sets])

    @cached_property
    def _starts(self) -> Indices:
        return np.cumsum([0, *(len(item.columns) for item in self.sets[:-1])])

    @cached_property
    def _has_neighbour(self) -> Mask:
        """The members that may be used together with the next one."""
        found = np.repeat([item.width == 2 for item in self.sets], [len(item.columns) for item in self.sets])
        found[self._starts - 1] = False
        return found
