"""Derivatives by differences, which never step outside the bounds."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy.linalg import lapack

from newtonmodel.core.arrays import EPSILON, Vector, all_finite, dot, every, irregular, norm_inf, places, some

STEP = EPSILON ** (1 / 3)  # relative; it balances the truncation error h² against the round-off eps / h
FORWARD_STEP, SECOND_STEP = EPSILON ** (1 / 2), EPSILON ** (1 / 4)  # h against eps / h, and h² against eps / h²
FORETOLD = 1e-4  # relative; over a few STEP, a smooth gradient is linear to this
FIRM = 1e-4  # of the diagonal; a least curvature this large is known to four digits from differences of FORWARD_STEP
FIRM_BY_VALUES = 1e-2  # and this one to two digits, from one-sided second differences of SECOND_STEP
DOUBT = 1e-3  # of the gap between the two sides; the error of their mean is about STEP times that gap


@dataclass(frozen=True, eq=False)
class Box:
    """The bounds, and the size below which a variable's own value no longer sets the length of a difference."""

    lower: Vector
    upper: Vector
    typical: Vector
    ceiling: Vector | float = 0.0  # up to which `typical` may be raised, if a function proves it too small
    zoom: Vector | float = 1.0  # below 1 where a function varies over a small share of a variable's value

    def sizes(self, x: Vector) -> Vector:
        return np.maximum(self.zoom * np.abs(x), self.typical)

    def narrowed(self, x: Vector, column: int, size: float) -> Box:
        """The same bounds, with a smaller size for one variable at x."""
        typical, zoom = self.typical.copy(), self.zoom * np.ones(len(x))
        typical[column] = min(typical[column], size)
        if zoom[column] * abs(x[column]) > size:
            zoom[column] = size / abs(x[column])
        return replace(self, typical=typical, ceiling=self.ceiling * (np.arange(len(x)) != column), zoom=zoom)


class Stencil:
    """A function's values on both sides of x, with a row for each variable. They are NaN beyond a bound."""

    def __init__(self, function: Callable[[Vector], Vector], x: Vector, here: Vector, box: Box, widths: Vector) -> None:
        self._function, self.x, self.here, self._box, self.widths = function, x, here, box, widths

    @cached_property
    def ahead(self) -> Vector:
        return self._side(self.widths)

    @cached_property
    def behind(self) -> Vector:
        return self._side(-self.widths)

    def at(self, column: int, distance: float) -> Vector:
        """The values after a move of one variable."""
        side = vars(self).get("ahead" if distance > 0 else "behind")
        if side is not None and abs(distance) == self.widths[column] and all_finite(side[column]):
            return side[column]
        point = self.x.copy()
        point[column] = min(max(point[column] + distance, self._box.lower[column]), self._box.upper[column])
        return self._function(point)

    def forward(self) -> Vector:
        """The Jacobian to first order, for half the calls."""
        return (self.ahead - self.here).T / self.widths

    def bends(self) -> Vector:
        """The second derivative of each value in each variable, laid out like the Jacobian."""
        return ((self.ahead - self.here) + (self.behind - self.here)).T / self.widths**2

    def jacobian(self) -> Vector:
        """To second order: central where there is room and the function is defined, and else one-sided."""
        jacobian = (self.ahead - self.behind).T / (2 * self.widths)
        if not all_finite(jacobian.ravel("K")):
            for column in np.flatnonzero(~np.isfinite(jacobian).all(axis=0)).tolist():
                jacobian[:, column] = self._one_sided(column)
        return jacobian

    def _one_sided(self, column: int) -> Vector:
        width, derivative = self.widths[column], np.zeros(len(self.here))
        below, above = self.x[column] - self._box.lower[column], self._box.upper[column] - self.x[column]
        for side in filter(None, sorted((min(width, above / 3), -min(width, below / 3)), key=abs, reverse=True)):
            derivative = (4 * self.at(column, side) - self.at(column, 2 * side) - 3 * self.here) / (2 * side)
            if all_finite(derivative):
                break
        return derivative

    def _side(self, distances: Vector) -> Vector:
        values, ends = np.full((len(self.x), len(self.here)), np.nan), self.x + distances
        for column in places((self._box.lower <= ends) & (ends <= self._box.upper)).tolist():
            point = self.x.copy()
            point[column] = ends[column]
            values[column] = self._function(point)
        return values


def jacobian(function: Callable[[Vector], Vector], x: Vector, box: Box, step: Vector | float = STEP) -> Vector:
    """`step` is relative to the variables' sizes, and may differ between them."""
    return Stencil(function, x, function(x), box, step * box.sizes(x)).jacobian()


def hessian(function: Callable[[Vector], Vector], x: Vector, box: Box, step: Vector | float) -> Vector:
    """That of a function with one value, from n² + n more of them (Abramowitz and Stegun 1964, 25.3.27).

    The half on one side will do if it foretells the curvature along a move of all variables, and shows a clear minimum.
    Beside a bound it is taken a step farther inside.
    """
    widths = np.minimum(step * box.sizes(x), (box.upper - box.lower) / 5)
    x = np.minimum(np.maximum(x, box.lower + 2 * widths), box.upper - 2 * widths)
    here, moves, free = function(x).item(), np.diag(widths), places(widths)

    def rise(move: Vector) -> float:
        return function(x + move).item() - here

    def one_side(moves: Vector, own: Vector) -> Vector:
        rises = np.diag((ahead + behind) / 2)
        for i, j in combinations(range(len(moves)), 2):
            rises[i, j] = rise(moves[i] + moves[j]) - own[i] - own[j]
        return rises + rises.T

    def is_foretold(rises: Vector) -> bool:
        shares = 1 - irregular(len(moves)) / 2
        missed = rise(shares @ moves) + rise(-shares @ moves) - shares @ rises @ shares
        return abs(float(missed)) <= FORETOLD * dot(shares @ abs(rises), shares)

    moves, matrix = moves[free], np.zeros((len(x), len(x)))
    ahead, behind = (np.array([rise(sign * move) for move in moves]) for sign in (1, -1))
    rises = one_side(moves, ahead)
    if not (len(free) > 3 and _is_firm(rises, FIRM_BY_VALUES) and is_foretold(rises)):  # 3 have too few pairs to gain
        rises = (rises + one_side(-moves, behind)) / 2
    matrix[np.ix_(free, free)] = rises / widths[free] / widths[free, None]
    return matrix


def directional(function: Callable[[Vector], Vector], x: Vector, direction: Vector, box: Box, widths: Vector) -> Vector:
    """The derivative along one direction, to first order. A variable that would leave its bounds moves backwards."""
    if not (reach := norm_inf(direction / widths)):
        return np.zeros(len(x))
    ahead, behind = x + (move := direction / reach), x
    if some(is_out := (ahead < box.lower) | (ahead > box.upper)):
        ahead, behind = np.where(is_out, x, ahead), np.clip(x - move * is_out, box.lower, box.upper)
    return (-function(behind) + function(ahead)) * reach


def hessian_of_gradient(gradient: Callable[[Vector], Vector], x: Vector, box: Box, step: Vector) -> Vector:
    """One side will do if it foretells the gradient on the other side, and shows a clear minimum.

    Its error might otherwise pass for the curvature that an inflection lacks. So might the far smaller error of
    central differences, which therefore give up a bound on it.
    """
    here, sizes = gradient(x), box.sizes(x)
    ends = np.clip(x + (move := step * sizes * (irregular(len(x)) / 2 - 1)), box.lower, box.upper)
    ends = np.where(ends == x, np.minimum(x - move, box.upper), ends)
    if not (change := gradient(ends) - here).any():  # the function is linear here
        return np.zeros((len(x), len(x)))
    if dot(change, move := ends - x) > 0:
        widths = FORWARD_STEP * sizes
        matrix = Stencil(gradient, x, here, box, np.where(x + widths > box.upper, -widths, widths)).forward()
        is_foretold = every(abs(matrix @ move - change) <= FORETOLD * abs(matrix) @ abs(move))
        if is_foretold and _is_firm(matrix := (matrix + matrix.T) / 2):
            return matrix
    stencil = Stencil(gradient, x, here, box, step * sizes)
    matrix, doubt = stencil.jacobian(), DOUBT * abs(np.nan_to_num(stencil.bends())) @ stencil.widths**2 / stencil.widths
    return (matrix + matrix.T) / 2 - np.diag(doubt)


def _is_firm(matrix: Vector, share: float = FIRM) -> bool:
    """By Cholesky's method on the packed triangle, which wakes no threads."""
    lessened = matrix - share * np.diag(matrix.diagonal())
    return not lapack.dpptrf(len(matrix), lessened[np.tri(len(matrix), dtype=bool)])[1]
