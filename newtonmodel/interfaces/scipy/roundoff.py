"""Check that the differences behind a verdict saw the function, and not its round-off.

Computed values form a staircase. Its stairs are high if the function has a large constant, works in single precision
or prints few digits, and a short difference then is zero anywhere. Bisection measures their height: it is
the part of a change that is left when the interval has shrunk to nothing.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from newtonmodel.core import differences
from newtonmodel.core.arrays import EPSILON, Mask, Vector, all_finite, dot, places
from newtonmodel.core.differences import Box
from newtonmodel.interfaces.scipy.features import RESOLVED, SHRINK, parabola, resolving_width
from newtonmodel.interfaces.scipy.maps import SHORTEST_STEP, Map

REACH = 0.1  # relative to a variable's size; how far to look, and the longest difference
FARTHEST = 1e4  # the same, for a variable that has shown no effect nearer by
NARROWEST = np.finfo(float).tiny / EPSILON  # a fraction of a narrower range underflows, so it counts as one point
FORETOLD = 0.25  # a parabola that misses a distant change by less than this share of it has seen the function
MANY_STAIRS = 1e3  # an interval that holds more has room to measure them nearer to the point, where they may be lower


class Flank(NamedTuple):
    """A move of one variable, and the change of the function."""

    distance: float
    change: float


class Section:
    """weights @ values, as a function of one variable's distance from x."""

    def __init__(self, part: Map, weights: Vector, x: Vector, column: int) -> None:
        self.part, self.column, box, stencil = part, column, part.box, part.stencil(x)
        self._room = float(box.lower[column] - x[column]), float(box.upper[column] - x[column])
        self.size = min(float(box.sizes(x)[column]), self._room[1] - self._room[0])
        self._width = float(stencil.widths[column])
        self._last_digit = part.precision * dot(abs(weights), abs(stencil.here)) / 2

        def change(distance: float) -> float:
            try:
                return dot(weights, stencil.at(column, distance) - stencil.here) if distance else 0.0
            except Exception:  # the solve itself had no need of this point, so it may well lie outside the domain
                return math.nan

        self.change: Callable[[float], float] = cache(change)

    @cached_property
    def sides(self) -> list[Flank]:
        return [side for sign in (1, -1) if (side := self._look(sign))]

    @property
    def steepness(self) -> float:
        """The derivative that the function reaches over the variable's own size. The gentler side counts."""
        derivatives = [abs(change / distance) * max(1.0, self.size / abs(distance)) for distance, change in self.sides]
        return min(derivatives, default=0.0)

    def is_plain(self, error: float) -> bool:
        """Whether one more call shows that the difference is good to that error, as it does for most functions.

        Its parabola must foretell the distant changes, and the function must show a change too slight to be a stair.
        """
        harmless = error * self._width
        if self._width > 2 * differences.STEP * self.size or not self.sides or self._last_digit > harmless:
            return False
        local = parabola(self.change, self._room, self._width)
        if not all(abs(local.at(distance) - change) < FORETOLD * abs(change) for distance, change in self.sides):
            return False
        distance = local.width
        while abs(local.slope) * distance + abs(local.bend) * distance**2 > harmless / 2 > 0:
            distance /= 2
        return 0 < abs(self.change(math.copysign(distance, self.sides[0].distance))) <= harmless

    def noise(self, harmless: float) -> float:
        """The height of the stairs, or a bound on it below `harmless`.

        A jump on one side only is the function's own, unless it leads down from a level stretch.
        """
        falling = [side for side in self.sides if side.change < 0]
        least = math.inf if self.sides else 0.0
        for side in falling or self.sides:
            least = min(least, self._stair(side.distance, harmless)) if least > harmless else least
        return max(least, self._last_digit)

    def truncation(self, width: float) -> float:
        """The error that a difference owes to its length, as one of half the length reveals it."""
        box = Box(np.array(self._room[:1]), np.array(self._room[1:]), np.ones(1))
        long, short = (
            differences.jacobian(lambda at: np.array([self.change(at[0])]), np.zeros(1), box, step).item()
            for step in (width, width / 2)
        )
        return abs(long - short) * 4 / 3 if math.isfinite(long - short) else math.inf

    def narrow(self, x: Vector, tol: float, unit: float) -> bool:
        """Whether the difference is too long to see the function. If so, it is shortened."""
        part, column = self.part, self.column
        width, value = float(part.widths.at(x, part.box)[column]), abs(float(x[column]))
        if width > max(2 * differences.STEP * part.box.sizes(x)[column], 2 * SHORTEST_STEP * value):
            return False  # the user or the round-off has asked for a long one
        harmless = max(tol, differences.STEP) * value, tol * unit * min(1.0, self.size)
        found = resolving_width(self.change, self._room, (SHORTEST_STEP * value, width), harmless, self.noise)
        if found is None or (size := SHRINK * found / RESOLVED) >= part.box.sizes(x)[column]:
            return False
        part.narrow(x, column, size)
        return True

    def _look(self, sign: int) -> Flank | None:
        """The nearest of some distances at which the function differs, or else the farthest at which it is defined."""
        side, distance = None, sign * REACH * self.size
        while self._has_room(distance) and not math.isfinite(self.change(distance)):
            if abs(distance := distance / 10) < differences.STEP * self.size:
                return None
        while self._has_room(distance) and abs(distance) <= FARTHEST * self.size:
            if not math.isfinite(change := self.change(distance)):
                break
            side = Flank(distance, change)
            if change:
                break
            distance *= 10
        return side

    def _has_room(self, distance: float) -> bool:
        return math.isfinite(distance) and self._room[0] <= distance <= self._room[1]

    def _stair(self, distance: float, harmless: float) -> float:
        near, far = 0.0, distance
        while (jump := abs(self.change(far) - self.change(near))) > harmless and abs(far - near) > EPSILON * self.size:
            if (middle := (near + far) / 2) in (near, far):
                break
            first_half = abs(self.change(middle) - self.change(near)) >= abs(self.change(far) - self.change(middle))
            near, far = (near, middle) if first_half else (middle, far)
        if jump > harmless and abs(self.change(distance)) > MANY_STAIRS * jump:
            return self._stair(distance / 10, harmless)
        return jump if math.isfinite(jump) else 0.0


def _sections(part: Map, weights: Vector, x: Vector, wanted: Mask | bool = True) -> list[Section]:
    if part.first is not None or not weights.any() or not all_finite(part.value(x)):
        return []
    columns = places((part.box.upper - part.box.lower > NARROWEST) & wanted)
    return [Section(part, weights, x, column) for column in columns.tolist()]


def narrow_widths(part: Map, x: Vector, tol: float) -> None:
    """Shorten the differences that are too long at the start, or the first step may leave what they overlook.

    One over which the function is straight is not. But at 0 that may be the symmetry of an odd function.
    """
    if part.first is not None or not all_finite(part.value(x)):
        return
    stencil = part.stencil(x)
    is_straight = abs(stencil.bends()).sum(axis=0) * stencil.widths < RESOLVED * abs(stencil.forward()).sum(axis=0)
    for section in _sections(part, np.ones(part.count), x, ~is_straight | (x == 0)):
        section.narrow(x, tol, 1.0)


def refit_widths(
    weighted: Sequence[tuple[Map, Vector]], x: Vector, tol: float, stalled: bool
) -> tuple[str, int] | None:
    """Give each difference that is too rough at x the length that suits it best. Name the first, and its variable.

    A difference is good enough if its error moves the solution by less than `tol`, or than the length first chosen.
    A method that has `stalled` may have needed more, so then the error itself must be below `tol`.
    """
    sections = [section for part, weights in weighted for section in _sections(part, weights, x)]
    # A derivative is small beside 1, unless the whole function is gentler than that.
    unit = min(1.0, max((section.steepness for section in sections), default=0.0)) or 1.0
    if not stalled:
        sections = [
            each for each in sections if not each.is_plain(max(tol, differences.STEP) * max(each.steepness, unit))
        ]
    rough = [each for each in sections if each.narrow(x, tol, unit) or not _refit(each, x, tol, unit, stalled)]
    return (rough[0].part.name, rough[0].column) if rough else None


def _refit(section: Section, x: Vector, tol: float, unit: float, stalled: bool) -> bool:
    """Whether this difference was good enough. If it was not, and another length is better, it gets that."""
    part, column = section.part, section.column
    first, now = (min(widths.at(x, part.box)[column], section.size / 3) for widths in (part.asked, part.widths))
    allowed = tol * unit if stalled else max(tol, differences.STEP, first / section.size) * max(section.steepness, unit)
    reach = max((abs(side.distance) for side in section.sides), default=first)
    noise = section.noise(allowed * first)
    if not any(side.change for side in section.sides):  # the variable has no effect, or none that any length can show
        return noise <= allowed * reach

    def error(width: float) -> float:
        return noise / width + (section.truncation(width) if width > first else 0.0)

    if error(now) <= allowed:
        return True
    lengths = reach / 2.0 ** np.arange(math.ceil(math.log2(reach / first)))
    best = min([first, *lengths], key=error)
    if not now / 2 < best < 2 * now:
        part.set_width(column, best)
    return False
