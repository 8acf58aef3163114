"""A problem to first order at one point: the numbers from which every test of the judge is made."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from newtonmodel.core.arrays import (
    DATA_ROUNDOFF,
    EPSILON,
    ONE,
    ZERO,
    Indices,
    Mask,
    Pattern,
    Vector,
    all_finite,
    data_roundoff,
    finite_part,
    relative_size,
)
from newtonmodel.core.linear_program import LinearFunctions
from newtonmodel.core.problem import Problem
from newtonmodel.core.start import beside, sampled_values

ROUNDOFF = 4 * EPSILON  # a sum can't be told from zero if it is this small beside its terms
EXACT = 1e-11  # a certificate holds exactly for data that differ from the given by this share


class FirstOrder:
    """The values and first derivatives at x.

    A tall LP has millions of rows, and one that holds with room to spare adds nothing to any test. So of an LP's rows
    only the equalities, the violated ones and those with a multiplier in `duals` are kept. `rows` lists them, and every
    other array by row has just these.

    While a method has the kinks rounded off, the values are still the true ones. The derivatives are the rounded
    ones, which at a kink are a subgradient.
    """

    def __init__(self, problem: Problem, x: Vector, duals: Vector | None = None) -> None:
        self.problem, functions = problem, problem.functions
        with functions.rounded(0.0):
            self.x = x = functions.complete(x)
            self.objective, activities = functions.values(x)
            self.objective_size, sizes = functions.term_sizes(x, self.objective)
        excess = problem.row_excess(activities)
        self.rows: Indices | slice = slice(None)
        if isinstance(functions, LinearFunctions):
            kept = (excess != 0) | (problem.row_lower == problem.row_upper)
            self.rows = np.flatnonzero(kept if duals is None else kept | (duals != 0))
            self.gradient, (self.pattern, self.jacobian) = functions.cost, Pattern.of_rows(functions.matrix[self.rows])
        else:
            self.pattern, (self.gradient, self.jacobian) = functions.jacobian_pattern, functions.first_derivatives(x)
        self.activities, self.excess = activities[self.rows], excess[self.rows]
        self.lower, self.upper = problem.row_lower[self.rows], problem.row_upper[self.rows]
        self.magnitudes = abs(finite_part(self.jacobian))
        # The size of the terms that have to balance in each row.
        self.terms = np.maximum(self.row_sums(abs(x)), abs(self.activities))
        if sizes is not None:
            self.terms = np.maximum(self.terms, sizes)

    @cached_property
    def sizes(self) -> Vector:
        """How far each variable might well move: by its size or its unit, but not out of its box."""
        return np.maximum(abs(self.x), np.minimum(self.problem.units, self.problem.upper - self.problem.lower))

    @cached_property
    def noise(self) -> Vector:
        """What each row may miss by round-off alone: in its own terms, and in data that were meant to be 0."""
        rates = self.row_sums(np.minimum(np.minimum(self.sizes, self.problem.units), ONE))
        # A product that is asked to be tiny is meant so, and its limit is no remnant of a 0.
        limits = abs(self.activities - self.excess)
        return ROUNDOFF * self.terms + np.where(
            self.is_linear_row, data_roundoff(rates), limits * (limits <= DATA_ROUNDOFF * rates)
        )

    def beside(self, change: Vector) -> tuple[float, Vector]:
        """The true objective and rows at x + change."""
        with self.problem.functions.rounded(0.0):
            objective, activities = sampled_values(self.problem, beside(self.problem, self.x, change))
        return objective, activities[self.rows]

    def relative_size(self, direction: Vector) -> float:
        return relative_size(direction, self.x, self.problem.units)

    def row_sums(self, by_column: Vector) -> Vector:
        """|J| times a vector."""
        return self.pattern.times(self.magnitudes, by_column)

    def column_sums(self, by_row: Vector) -> Vector:
        """|J|' times a vector."""
        return self.pattern.transposed_times(self.magnitudes, by_row)

    def combination(self, y: Vector) -> Vector:
        """J'y, to which a row without a multiplier adds nothing, even where its derivative is infinite."""
        jacobian = self.jacobian
        if not all_finite(jacobian):
            jacobian = np.where(y[self.pattern.rows] == 0, 0.0, jacobian)
        return self.pattern.transposed_times(jacobian, y)

    def derivatives(self, duals: Vector) -> Vector:
        """The gradient of the Lagrangian f - y'c, for multipliers of all rows."""
        return self.gradient - self._combination_of_all(duals)

    def cancelled_derivatives(self, duals: Vector) -> Vector:
        """The same without the objective, and with zero where the rows cancel."""
        whole = self.including(duals)
        return whole.uncancelled(duals[whole.rows])

    def uncancelled(self, y: Vector) -> Vector:
        """What the rows leave of each variable when they are added up under these multipliers."""
        left = -self.combination(y)
        return np.where(abs(left) <= EXACT * self.column_sums(abs(y)), 0.0, left)

    def _combination_of_all(self, duals: Vector) -> Vector:
        functions = self.problem.functions
        return duals @ functions.matrix if isinstance(functions, LinearFunctions) else self.combination(duals)

    def including(self, duals: Vector) -> FirstOrder:
        """The same point, with every row that has one of these multipliers."""
        if isinstance(self.rows, slice) or np.count_nonzero(duals[self.rows]) == np.count_nonzero(duals):
            return self
        return FirstOrder(self.problem, self.x, duals)

    def admissible(self, duals: Vector) -> Vector:
        """The multipliers of `rows`, with zero for one whose sign points at a missing limit."""
        y = duals[self.rows]
        return np.where(np.isfinite(self.limits_of(y)) & np.isfinite(y), y, ZERO)

    def limits_of(self, y: Vector) -> Vector:
        """A positive multiplier belongs to the lower limit, and a negative one to the upper."""
        return np.where(y > ZERO, self.lower, self.upper)

    def shortfalls(self, y: Vector) -> Vector:
        """Each multiplier times its row's distance from the limit: positive if the row is violated."""
        return np.where(y != ZERO, y * (self.limits_of(y) - self.activities), ZERO)

    def room(self, derivatives: Vector) -> Vector:
        """How far each variable can move downhill before it meets a bound."""
        return np.where(derivatives > ZERO, self.x - self.problem.lower, self.problem.upper - self.x)

    def for_all_rows(self, values: Vector) -> Vector:
        whole = np.zeros(len(self.problem.row_lower))
        whole[self.rows] = values
        return whole

    def row_number(self, position: int) -> int:
        return position if isinstance(self.rows, slice) else int(self.rows[position])

    @cached_property
    def is_linear_row(self) -> Mask:
        return self.problem.functions.linear_rows()[self.rows]
