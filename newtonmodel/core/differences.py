"""Derivatives by differences of second order, which never step outside the bounds."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from newtonmodel.core.arrays import EPSILON, Vector, all_finite, norm_inf

STEP = EPSILON ** (1 / 3)  # relative; it balances the truncation error h² against the round-off eps / h


@dataclass(frozen=True, eq=False)
class Box:
    """The bounds, and the size below which a variable's own value no longer sets the length of a difference."""

    lower: Vector
    upper: Vector
    typical: Vector
    zoom: Vector | float = 1.0  # below 1 where a function varies over a small share of a variable's value

    def sizes(self, x: Vector) -> Vector:
        return np.maximum(self.zoom * np.abs(x), self.typical)

    def narrowed(self, x: Vector, column: int, size: float) -> Box:
        """The same bounds, with a smaller size for one variable at x."""
        typical, zoom = self.typical.copy(), self.zoom * np.ones(len(x))
        typical[column] = min(typical[column], size)
        if zoom[column] * abs(x[column]) > size:
            zoom[column] = size / abs(x[column])
        return Box(self.lower, self.upper, typical, zoom)


def jacobian(function: Callable[[Vector], Vector], x: Vector, box: Box, step: Vector | float = STEP) -> Vector:
    """A column for each variable: central where there is room and the function is defined, and else one-sided.

    `step` is relative to the variables' sizes, and may differ between them.
    """
    here = function(x)
    columns = np.zeros((len(x), len(here)))

    def moved(column: int, distance: float) -> Vector:
        point = x.copy()
        point[column] += distance
        return function(point)

    for column, width in enumerate(step * box.sizes(x)):
        below, above = x[column] - box.lower[column], box.upper[column] - x[column]
        if min(below, above) >= width:
            columns[column] = (moved(column, width) - moved(column, -width)) / (2 * width)
            if all_finite(columns[column]):
                continue
        for side in sorted((min(width, above / 3), -min(width, below / 3)), key=abs, reverse=True):
            if side:
                columns[column] = (4 * moved(column, side) - moved(column, 2 * side) - 3 * here) / (2 * side)
            if all_finite(columns[column]):
                break
    return columns.T


def directional(
    function: Callable[[Vector], Vector], x: Vector, direction: Vector, box: Box, step: Vector | float = STEP
) -> Vector:
    """The function's derivative along one direction, for problems without bounds."""
    reach = norm_inf(direction / (step * box.sizes(x)))
    if not reach:
        return np.zeros(len(x))
    length = 1 / reach
    return (function(x + length * direction) - function(x - length * direction)) / (2 * length)
