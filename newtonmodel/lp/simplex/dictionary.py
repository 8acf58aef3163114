"""A basis with its values and reduced costs, which Chvátal (1983) calls a dictionary. All of it is in scaled units."""

from __future__ import annotations

import math
import time
from enum import Enum

import numpy as np

from newtonmodel.core.arrays import (
    ZERO,
    Indices,
    Mask,
    Vector,
    advanced,
    all_finite,
    dot,
    filled,
    finite_norm_inf,
    norm_inf,
    places,
)
from newtonmodel.lp.simplex.tableau import LIFETIME, Matrix, Tableau

TOLERANCE = 1e-9  # by which a value may pass its limit, and a reduced cost have the wrong sign
NEGLIGIBLE = 1e-9  # an entry of the tableau that is smaller is no pivot
ROUNDOFF = 1e-13  # nor is one that is this small beside the largest of its row or column
DRIFT = 1e-11  # residuals that are larger, beside their vectors, ask for new factors
STALL = 12  # steps in a row that gain nothing, after which the ties are broken by a perturbation
PERTURBATION = 1e-6  # of a cost or limit: far above the tolerance, and far below the differences that matter
FAR = 1e3  # times its size: how far a variable is taken to be able to go where it has no bound
_NONE = np.zeros(0, np.intp)


class SimplexOutcome(Enum):
    """How a solve ended."""

    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"  # proved by multipliers, which were checked against the matrix itself
    UNBOUNDED = "unbounded"
    CUTOFF = "cutoff"  # the optimum, if there is one, is no less than the cutoff
    PIVOT_LIMIT = "pivot limit"
    TIME_LIMIT = "time limit"
    FAILED = "failed"  # by round-off; nothing is known of the LP


class Budget:
    """Counts the pivots of one solve against its limits."""

    def __init__(self, most_pivots: float = math.inf, deadline: float = math.inf) -> None:
        self.pivots, self._most, self._deadline = 0, most_pivots, deadline

    def spend(self) -> SimplexOutcome | None:
        """Why there may be no other pivot, if so."""
        if self.pivots >= self._most:
            return SimplexOutcome.PIVOT_LIMIT
        if time.perf_counter() > self._deadline:
            return SimplexOutcome.TIME_LIMIT
        self.pivots += 1
        return None


class Dictionary:
    """By variable it has the `cost`, `lower`, `upper`, `sides` and `values`. The pivots may shift the first three.

    By row of the tableau it has the `basics`, with the `floors` and `ceilings` that the tolerance allows. By column
    it has the `reduced` costs, and the `senses` in which the variables can move: 1 up, -1 down, and 0 if fixed. The
    `loose` ones are at neither limit, and can move both ways.
    """

    def __init__(self, matrix: Matrix, tableau: Tableau, sides: Vector, tolerances: Vector) -> None:
        self.matrix, self.tableau, self.tolerances = matrix, tableau, tolerances
        self.sides = sides  # 1 for a variable that was last at its lower limit, and -1 at its upper one
        self.ray = np.zeros(0)  # the rows' multipliers that prove infeasibility, or the direction that has no end
        self.is_shifted, self.loose, self._draws = False, _NONE, 0

    def price(self, cost: Vector) -> None:
        tableau = self.tableau
        self.cost, self.is_shifted = cost, False
        self.reduced = cost[tableau.nonbasic] + tableau.transposed_times(cost[tableau.basic])
        self.dual_tolerance = max(TOLERANCE, ROUNDOFF / 10 * finite_norm_inf(self.reduced))

    def place(self, lower: Vector, upper: Vector) -> bool:
        """Put each nonbasic variable at the limit that its reduced cost asks for. Tell whether all have that limit."""
        nonbasic = self.tableau.nonbasic
        low, high = lower[nonbasic], upper[nonbasic]
        is_high = advanced(self.reduced, self.dual_tolerance, self.sides[nonbasic]) < ZERO
        held, self.loose = np.where(is_high, high, low), _NONE
        if not (is_placed := all_finite(held)):
            is_high ^= np.isinf(held)
            held = np.where(is_high, high, low)
            self.loose = places(np.isinf(held))
            held[self.loose] = 0.0
        self.lower, self.upper, self.values = lower, upper, np.zeros(len(lower))
        self.sides[nonbasic] = sides = np.where(is_high, -1.0, 1.0)
        self.values[nonbasic], self.widths = held, high - low
        self.senses = sides * np.sign(self.widths)
        self.basics = self.tableau.times(held)
        self.fence()
        return is_placed

    def hold(self, lower: Vector, upper: Vector, values: Vector) -> None:
        """Leave each nonbasic variable at its value, which may lie between its limits."""
        nonbasic = self.tableau.nonbasic
        low, high, held = lower[nonbasic], upper[nonbasic], values[nonbasic]
        self.lower, self.upper, self.values, self.widths = lower, upper, values, high - low
        self.sides[nonbasic] = sides = np.where(held >= high, -1.0, 1.0)
        self.senses, self.loose = sides * np.sign(self.widths), places((low < held) & (held < high))
        self.basics = self.tableau.times(held)
        self.fence()

    def fence(self) -> None:
        basic = self.tableau.basic
        tolerances = self.tolerances[basic]
        self.floors, self.ceilings = self.lower[basic] - tolerances, self.upper[basic] + tolerances

    def is_basic(self) -> Mask:
        is_basic = np.zeros(len(self.sides), bool)
        is_basic[self.tableau.basic] = True
        return is_basic

    def refactor(self) -> None:
        """Compute everything anew from the matrix. The rows and columns of the tableau change their order."""
        self.tableau, is_shifted = self.matrix.tableau(self.is_basic(), self.tableau), self.is_shifted
        self.price(self.cost)
        self.hold(self.lower, self.upper, self.values)
        self.is_shifted = is_shifted

    def exchange(self, leaving: int, entering: int, row: Vector, column: Vector, step: float, side: float) -> bool:
        """Move the entering variable by `step`, and pivot. Tell whether the factors were renewed."""
        tableau, lower, upper = self.tableau, self.lower, self.upper
        old, new = tableau.basic.item(leaving), tableau.nonbasic.item(entering)
        rate = self.reduced.item(entering) / row.item(entering)
        self.reduced, self.basics = advanced(self.reduced, -rate, row), advanced(self.basics, step, column)
        self.reduced[entering], self.basics[leaving] = rate, self.values.item(new) + step
        tolerance, width = self.tolerances.item(new), upper.item(old) - lower.item(old)
        self.floors[leaving], self.ceilings[leaving] = lower.item(new) - tolerance, upper.item(new) + tolerance
        self.values[old], self.sides[old] = (lower if side > 0 else upper).item(old), side
        self.senses[entering], self.widths[entering] = side if width else 0.0, width
        if len(self.loose):
            self.loose = self.loose[self.loose != entering]
        tableau.exchange(leaving, entering, row, column)
        if is_old := tableau.age >= LIFETIME:
            self.refactor()
        return is_old

    def flip(self, positions: Indices) -> None:
        """Move these nonbasic variables to the limits that they face."""
        variables, senses = self.tableau.nonbasic[positions], self.senses[positions]
        targets, moves = (
            np.where(senses > ZERO, self.upper[variables], self.lower[variables]),
            np.zeros(len(self.senses)),
        )
        moves[positions] = targets - self.values[variables]
        self.values[variables] = targets
        self.senses[positions] = self.sides[variables] = -senses
        self.basics += self.tableau.times(moves)
        if len(self.loose):
            self.loose = self.loose[moves[self.loose] == ZERO]

    def shift_costs(self, positions: Indices, changes: Vector) -> None:
        if not self.is_shifted:
            self.cost, self.is_shifted = self.cost.copy(), True
        self.cost[self.tableau.nonbasic[positions]] += changes
        self.reduced[positions] += changes

    def perturbation(self, values: Vector) -> Vector:
        """Small positive numbers, in proportion to these. They differ each time, but are the same in each run."""
        self._draws += 1
        return np.random.default_rng(self._draws).uniform(PERTURBATION, 2 * PERTURBATION, len(values)) * (
            1 + abs(values)
        )

    def point(self) -> Vector:
        """The values of all variables."""
        self.values[self.tableau.basic] = self.basics
        return self.values

    def by_variable(self, nonbasics: Vector) -> Vector:
        spread = np.zeros(len(self.sides))
        spread[self.tableau.nonbasic] = nonbasics
        return spread

    def is_accurate(self) -> bool:
        """Whether the values and the reduced costs satisfy their equations."""
        entries, columns = self.matrix.entries, self.matrix.columns
        values, forces = self.point(), self.cost - self.by_variable(self.reduced)
        primal = norm_inf(entries.times(values[:columns]) - values[columns:])
        dual = norm_inf(entries.transposed_times(forces[columns:]) + forces[:columns])
        return primal <= DRIFT * max(1.0, finite_norm_inf(values)) and dual <= DRIFT * max(1.0, finite_norm_inf(forces))

    def dual_bound(
        self, cost: Vector, multipliers: Vector, lower: Vector, upper: Vector, reach: float = 0.0
    ) -> tuple[float, float]:
        """The least value of the Lagrangian within the limits, and the size of its terms.

        It rests on the matrix alone, and so holds however wrong the factors may be. A reduced cost within the tolerance
        of zero that points at no limit counts at its variable's present value, moved on by `reach` times its size.
        """
        reduced = np.concatenate([cost - self.matrix.entries.transposed_times(multipliers), multipliers])
        limits = np.where(reduced > ZERO, lower, upper)
        if not all_finite(limits):
            endless = places(np.isinf(limits))
            if not norm_inf(reduced[endless]) <= 2 * max(NEGLIGIBLE, ROUNDOFF * norm_inf(multipliers)):
                return -math.inf, 0.0
            values = self.point()[endless]
            limits[endless] = values - np.copysign(reach * values, reduced[endless])
        return dot(reduced, limits), dot(abs(reduced), abs(limits))


def slack_basis(matrix: Matrix, tolerances: Vector) -> Dictionary:
    """The dictionary in which every row is basic."""
    count = matrix.columns + matrix.rows
    return Dictionary(matrix, matrix.tableau(np.arange(count) >= matrix.columns), filled(count, 1.0), tolerances)
