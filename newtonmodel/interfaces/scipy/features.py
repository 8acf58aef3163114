"""Check that the differences behind a verdict were short enough to see the function.

A difference is a small share of its variable's size. That is still too long for a time in nanoseconds that starts
at 0, and for a peak of some hours on a scale of dates. Shorter differences then tell another slope.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

SHRINK = 4.0  # from one length to the next
MOST_LENGTHS = 30  # they span 18 orders of magnitude
RESOLVED = 1e-3  # two parabolas that differ by less than this share of their rise describe the function
NOTABLE = 1e-2  # of the rise over the first length; a gain this large counts however short the way to it is
ABOVE_NOISE = 10.0  # a gain must stand so far above the round-off, of which several values add up in it


class Parabola(NamedTuple):
    """slope * d + bend * d², through the function's changes at two distances d of about this width."""

    width: float
    slope: float
    bend: float

    @property
    def rise(self) -> float:
        return (abs(self.slope) + abs(self.bend) * self.width) * self.width

    def at(self, distance: float) -> float:
        return (self.slope + self.bend * distance) * distance

    def agrees_with(self, shorter: Parabola) -> bool:
        apart = Parabola(self.width, self.slope - shorter.slope, self.bend - shorter.bend)
        return apart.rise <= RESOLVED * self.rise


def resolving_width(
    change: Callable[[float], float],
    room: tuple[float, float],
    widths: tuple[float, float],
    harmless: tuple[float, float],
    noise: Callable[[float], float],
) -> float | None:
    """The length at which the function looks like a parabola, if the difference in use misses a slope that matters.

    `widths` are the shortest length and the one in use. `harmless` are a distance and a gain: a kink that is nearer
    or shallower is at the point itself. `noise` gives the height of the round-off, or a bound on it below its argument.
    """
    (shortest, width), (near, shallow) = widths, harmless
    first = last = parabola(change, room, width)
    gain, is_undefined = 0.0, not math.isfinite(first.rise)
    for _ in range(MOST_LENGTHS):
        if last.rise <= shallow or last.width < SHRINK * shortest:
            break
        shorter = parabola(change, room, last.width / SHRINK)
        if not math.isfinite(first.rise):  # the domain ends within the difference
            first = shorter
        missed = abs(shorter.slope - first.slope)
        distance = min(missed / (2 * abs(shorter.bend)) if shorter.bend else math.inf, SHRINK * shorter.width)
        if distance > near or missed * distance > NOTABLE * first.rise:
            gain = max(gain, missed * distance / 2)
        is_resolved, last = last.agrees_with(shorter), shorter
        if is_resolved:
            break
    if is_undefined and math.isfinite(last.rise):
        return last.width
    return last.width if gain > shallow and gain > ABOVE_NOISE * noise(gain / ABOVE_NOISE) else None


def parabola(change: Callable[[float], float], room: tuple[float, float], width: float) -> Parabola:
    """From the points that a `Stencil` takes."""
    one, other = width, -width
    if min(-room[0], room[1]) < width or not math.isfinite(change(one) + change(other)):
        sides = sorted((min(width, room[1] / 3), max(-width, room[0] / 3)), key=abs, reverse=True)
        one = next((side for side in sides if side and math.isfinite(change(side))), sides[0])
        other = 2 * one
    bend = (change(one) / one - change(other) / other) / (one - other)
    return Parabola(abs(one), change(one) / one - bend * one, bend)
