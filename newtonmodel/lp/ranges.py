"""How far a limit or a cost of an LP can move before its dual, or its solution, ceases to be optimal.

The range of one basis is too narrow on a degenerate LP, where another basis takes over at the same point. So each end
is the optimum of an LP of its own, which no basis enters (Jansen, de Jong, Roos and Terlaky 1997). The simplex method
solves it from the optimal basis, mostly in one pivot.
"""

from __future__ import annotations

import math

import numpy as np

from newtonmodel.core.arrays import Vector, norm_inf, scatter
from newtonmodel.core.linear_program import LinearProgram
from newtonmodel.lp.equilibration import RESIDUE, scale
from newtonmodel.lp.simplex.method import Simplex, SimplexOutcome
from newtonmodel.lp.vertex import optimal_face


class Ranges:
    """Of an optimum x with the multipliers y. An end that round-off hides is NaN."""

    def __init__(self, program: LinearProgram, x: Vector, y: Vector, keeps_y: bool) -> None:
        """Unless it `keeps_y`, it takes the multipliers of a basis, whose ranges tend to be wider."""
        self._program, self._scaled = program, scale(program)
        self._simplex = simplex = Simplex.of(program, self._scaled)
        pushes = simplex.pushes(x, y)
        at_lower, at_upper, binds = (np.roll(mask, program.rows) for mask in pushes.partition())
        self._cone = np.where(at_lower, 0.0, -np.inf), np.where(at_upper, 0.0, np.inf)
        self.y = y * binds
        # Under these costs x is optimal to the last digit, and they are the true ones to within its accuracy.
        self._cost = -program.transposed_times(self.y)
        pushes.push_primal(math.inf)
        pushes.push_dual(math.inf)
        simplex.adopt(pushes)
        simplex.set_costs(self._cost)
        if simplex.solve() is SimplexOutcome.OPTIMAL:
            x = simplex.x
            if not keeps_y:
                self.y = simplex.y * np.roll(simplex.pushes(x, simplex.y).partition()[2], program.rows)
        self._basis, self._vertex, face = simplex.basis(), program.activities(x), optimal_face(program, self.y)
        self._face = np.minimum(face.lower - self._vertex, 0.0), np.maximum(face.upper - self._vertex, 0.0)

    def of_cost(self, column: int) -> tuple[float, float]:
        """The changes of a cost under which x stays optimal.

        Of the directions that the limits at x allow, take the cheapest that moves this variable by one. Its cost must
        not become negative.
        """
        ends, activity, unit = [], self._program.rows + column, self._scaled.x_unit.item(column)
        for step in (unit, -unit):
            lower, upper = (side.copy() for side in self._cone)
            is_allowed = lower[activity] <= step <= upper[activity]
            lower[activity] = upper[activity] = step
            least = self._least(self._cost, lower, upper) if is_allowed else math.inf
            ends.append(-(0.0 if least <= 0 else least) / step)
        return ends[0], ends[1]

    def of_limit(self, row: int, is_upper: bool) -> tuple[float, float]:
        """The values of a row's limit under which y stays optimal. An equality's two limits move together.

        Those are the row's own values at the points that are complementary to y in all else.
        """
        program, (pattern, values) = self._program, self._program.entries
        span, here = slice(pattern.starts[row], pattern.starts[row + 1]), self._vertex.item(row)
        gradient = scatter(pattern.columns[span], values[span], program.columns)
        sizes = abs(gradient) * self._scaled.x_unit
        gradient[sizes < 2.0**RESIDUE * norm_inf(sizes)] = 0.0  # or a variable without a bound would lever it up
        lower, upper = (side.copy() for side in self._face)
        is_equality = program.equalities[row]
        lower[row] = min(program.lower[row] - here, 0.0) if is_upper and not is_equality else -math.inf
        upper[row] = math.inf if is_upper or is_equality else max(program.upper[row] - here, 0.0)
        is_idle = not (is_equality or self.y[row])  # then the limit may recede for ever
        lowest = -math.inf if is_idle and not is_upper else here + self._least(gradient, lower, upper)
        return lowest, math.inf if is_idle and is_upper else here - self._least(-gradient, lower, upper)

    def _least(self, cost: Vector, lower: Vector, upper: Vector) -> float:
        simplex, rows = self._simplex, self._program.rows
        simplex.restore(self._basis)
        simplex.set_costs(cost)
        simplex.set_row_limits(lower[:rows], upper[:rows])
        simplex.set_bounds(lower[rows:], upper[rows:])
        if (outcome := simplex.solve()) is SimplexOutcome.OPTIMAL:
            return simplex.objective
        return {SimplexOutcome.INFEASIBLE: math.inf, SimplexOutcome.UNBOUNDED: -math.inf}.get(outcome, math.nan)
