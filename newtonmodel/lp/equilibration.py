"""Bring a program's rows, columns, cost and limits near to 1, so that one set of constants suits every program."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from newtonmodel.core.arrays import (
    DATA_ROUNDOFF,
    Indices,
    Pattern,
    Vector,
    filled,
    finite_part,
    places,
    scatter,
    smallest,
    some,
)
from newtonmodel.core.linear_program import LinearProgram

NEGLIGIBLE = 20  # bits; an entry so far below the largest of both its row and its column would only skew their means
RESIDUE = -39  # bits; a number below this, about 1e-12, may be what round-off has left of a zero
IDLE = 1e7  # a limit that is this many times as far off as 1, and as the nearest, is a way to write no limit
UNDERESTIMATE = 2.0**-10  # of the size that the rows demand; tiny bounds make the unit of x no smaller than this
GEOMETRIC_PASSES = 4  # these narrow the range of the entries
RUIZ_PASSES = 4  # and these then make the largest entry of each row and column nearly 1 (Ruiz 2001)


@dataclass(frozen=True, eq=False)
class Equilibrated:
    """A scaled program, and the original size of one unit of each of its variables and multipliers."""

    program: LinearProgram
    x_unit: Vector
    y_unit: Vector
    objective_unit: float

    def restore(self, x: Vector, y: Vector) -> tuple[Vector, Vector]:
        return x * self.x_unit, y * self.y_unit


def scale(program: LinearProgram) -> Equilibrated:
    matrix = program.entries
    row_factors, column_factors = _equilibrate(*matrix, program.curvature + np.zeros(program.columns), program.cost)
    factors = np.concatenate([row_factors, 1 / column_factors])
    length = _length(program, factors)
    x_unit, activity_unit = length * column_factors, length / factors
    # In a penalty function a square is a price on a violation, and says nothing of the cost.
    curvature = 0.0 if np.count_nonzero(program.dual_regularization) and some(program.cost != 0) else program.curvature
    objective_unit = (
        typical(abs(program.cost) * x_unit + curvature * x_unit**2)
        or typical(activity_unit**2 / np.where(program.dual_regularization > 0, program.dual_regularization, np.inf))
        or 1.0
    )
    scaled = LinearProgram(
        matrix.scaled(row_factors, column_factors),
        program.cost * x_unit / objective_unit,
        program.lower / activity_unit,
        program.upper / activity_unit,
        curvature=program.curvature * x_unit**2 / objective_unit,
        couplings=program.couplings and program.couplings.scaled(x_unit, x_unit / objective_unit),
        dual_regularization=program.dual_regularization * objective_unit / activity_unit**2,
    )
    return Equilibrated(scaled, x_unit, objective_unit / activity_unit, objective_unit)


def _length(program: LinearProgram, factors: Vector) -> float:
    """The likely size of the variables, once the activities are multiplied by these factors.

    The limits that exclude zero say how large x must be. But a bound may only keep its variable positive, so without
    such rows the limits that leave room count too. Those may be as loose as their author liked.
    """
    demands = program.excess(np.zeros(len(factors)))
    demands = factors * demands * (abs(demands) > DATA_ROUNDOFF)
    if of_rows := typical(demands[: program.rows]):
        return max(typical(demands), UNDERESTIMATE * of_rows)
    rooms = np.stack([-program.lower, program.upper])
    nearest = smallest(abs(rooms[abs(rooms) > DATA_ROUNDOFF]))
    is_meant = (rooms > DATA_ROUNDOFF) & (rooms < IDLE * max(1.0, nearest))
    return max(typical(demands), typical((factors * rooms)[is_meant])) or 1.0


def _equilibrate(pattern: Pattern, entries: Vector, curvature: Vector, cost: Vector) -> tuple[Vector, Vector]:
    """Factors for the rows and the columns. They are powers of two, which scale without round-off.

    The roots of the curvatures count as one more row, since they too tell the size of each variable. A column of
    mere residues tells nothing of it, if its cost is of an ordinary size. Scaled up, that cost would hide all others.
    """
    nonzero, curved, height, width = entries != 0, places(curvature), pattern.shape[0] + 1, pattern.shape[1]
    rows = np.concatenate([pattern.rows[nonzero], np.full(len(curved), height - 1)])
    columns = np.concatenate([pattern.columns[nonzero], curved])
    sizes = np.log2(np.concatenate([abs(entries[nonzero]), np.sqrt(curvature[curved])]))
    of_columns = _maxima(columns, sizes, width)
    if some(is_residue := (of_columns < RESIDUE) & (cost != 0)):
        of_columns[is_residue] = np.maximum(of_columns[is_residue], np.log2(abs(cost[is_residue])))
    largest = np.minimum(_maxima(rows, sizes, height)[rows], of_columns[columns])
    counts = sizes >= largest - NEGLIGIBLE
    rows, columns, sizes = rows[counts], columns[counts], sizes[counts]
    in_row, in_column = (np.maximum(np.bincount(*each), 1.0) for each in ((rows, None, height), (columns, None, width)))
    row_powers, column_powers = np.zeros(height), np.zeros(width)
    for _ in range(GEOMETRIC_PASSES):
        row_powers = -scatter(rows, sizes + column_powers[columns], height) / in_row
        column_powers = -scatter(columns, sizes + row_powers[rows], width) / in_column
    for _ in range(RUIZ_PASSES):
        scaled = sizes + row_powers[rows] + column_powers[columns]
        row_powers[:-1] -= _maxima(rows, scaled, height)[:-1] / 2  # a few large curvatures must not dwarf the rest
        column_powers -= _maxima(columns, scaled, width) / 2
    return np.exp2(row_powers[:-1].round()), np.exp2(column_powers.round())


def _maxima(groups: Indices, values: Vector, count: int) -> Vector:
    np.maximum.at(maxima := filled(count, -np.inf), groups, values)
    return finite_part(maxima)


def typical(values: Vector) -> float:
    """The power of two nearest to the median of the nonzero magnitudes, or 0 if there are none."""
    sizes = np.sort(abs(values[values != 0]))
    return 2.0 ** round(math.log2(sizes[len(sizes) // 2])) if len(sizes) else 0.0
