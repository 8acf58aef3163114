"""The size of each variable, of which a difference is a small share: its start, as far as the function bears it out.

A start of 1e-9 may be a time in seconds, or a stand-in for zero. One of 1e9 may be a budget in dollars, or far off.
So a size begins at the smaller reading. It grows towards the larger one while the function hardly changes over it.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from newtonmodel.core.arrays import EPSILON, Vector, every, places, some
from newtonmodel.core.differences import Box
from newtonmodel.interfaces.scipy.maps import Map

LEAST_TRUSTED = 1e-3  # a start below this may be a stand-in for zero
NOTICEABLE = 1e-3  # of a function's value; such a change over a size leaves a difference seven digits
GROWTH = 10.0  # a difference loses little if its size is off by this factor


def first_box(start: Vector, lower: Vector, upper: Vector) -> Box:
    """A variable that starts at 0 is taken to be like the others, as far as its bounds allow."""
    sizes, widths = abs(start), np.where(upper > lower, upper - lower, np.inf)
    typical = np.minimum(sizes, 1.0)
    if not every(is_known := sizes > np.finfo(float).tiny / EPSILON):
        alike = np.median(sizes[is_known]) if some(is_known) else 1.0
        typical = np.where(is_known, typical, np.minimum(alike, widths))
    return Box(lower, upper, typical, np.where(typical < LEAST_TRUSTED, np.minimum(widths, 1.0), sizes))


def grow_sizes(part: Map, x: Vector) -> bool:
    """Raise the sizes that the function proves too small. Whether that changes a difference at x."""
    box = part.box
    if part.is_linear or (part.first and part.second) or not some(may_grow := GROWTH * box.typical <= box.ceiling):
        return False
    typical, least = box.typical.copy(), NOTICEABLE * abs(part.value(x))
    if part.first:  # whose tangent foretells the change
        needed = 1 / np.atleast_1d(1 / np.maximum(least, 1e-150) @ abs(part.jacobian(x)))
        typical = np.where(may_grow, np.fmin(np.fmax(needed, typical), box.ceiling), typical)
    else:
        ceiling = np.broadcast_to(box.ceiling, len(x))
        for column in places(may_grow).tolist():
            while GROWTH * typical[column] <= ceiling[column] and _is_unnoticed(
                part, x, column, typical[column], least
            ):
                typical[column] *= GROWTH
    if every(typical == box.typical):
        return False
    part.resize(replace(box, typical=typical))
    return some(part.box.sizes(x) != box.sizes(x))


def _is_unnoticed(part: Map, x: Vector, column: int, size: float, least: Vector) -> bool:
    stencil, is_upward = part.stencil(x), part.box.upper[column] - x[column] >= x[column] - part.box.lower[column]
    try:
        return every(abs(stencil.at(column, size if is_upward else -size) - stencil.here) <= least)
    except Exception:  # the solve itself has no need of this point, so it may well lie outside the domain
        return False
