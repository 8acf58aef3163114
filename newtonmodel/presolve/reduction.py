"""A smaller problem that stands for the original, and the way back from its points and multipliers."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from newtonmodel.core.arrays import ONE, Indices, Mask, Vector, finite_part, scatter
from newtonmodel.core.copies import updated
from newtonmodel.core.problem import Names, Problem
from newtonmodel.core.result import Point, Scaling
from newtonmodel.presolve.substitution import ReducedFunctions, Substitution

IDLE_GAP = 1e4  # a bound so many times a variable's size away takes no multiplier, whatever derivative is left


@dataclass(frozen=True, eq=False)
class RemovedRows:
    """Rows whose limits have become the limits of something else: of a variable, or of a parallel row.

    A row that has set such a limit takes over its multiplier, divided by the row's entry in `rates`. An equality in two
    variables has also eliminated one of them, and takes up that one's derivative.
    """

    rows: Indices
    targets: Indices
    rates: Vector
    sets_lower: Mask
    sets_upper: Mask
    before: Substitution | None  # None if the targets are rows
    eliminated: tuple[Indices, Vector, Vector] | None = (
        None  # the columns, their entries, and their derivatives in targets
    )


@dataclass(frozen=True, eq=False)
class ForcingRows:
    """The entries of rows that have fixed all their variables at bounds. `sides` has the sign of each row's multiplier.

    That multiplier is the least with which none of those variables would gain by leaving its bound.
    """

    rows: Indices
    columns: Indices
    entries: Vector
    sides: Vector
    before: Substitution

    def multipliers(self, derivatives: Vector) -> Vector:
        sizes = np.zeros(len(self.sides))
        np.maximum.at(sizes, self.rows, self.sides[self.rows] * derivatives[self.columns] / self.entries)
        return self.sides * sizes


class Reduction:
    """This class removes nothing. `problem` is what a method solves, and `original` what the judge is shown."""

    conflict: Vector | None = None  # multipliers that seem to prove the original infeasible, if presolve has met any
    summary = ""

    def __init__(self, original: Problem) -> None:
        self.original = self.problem = original

    @property
    def box(self) -> tuple[Vector, Vector]:
        """The original's bounds, tightened by the rows that are bounds."""
        return self.original.lower, self.original.upper

    def expand(self, x: Vector) -> Vector:
        return x

    def expand_direction(self, direction: Vector) -> Vector:
        return direction

    def expand_rows(self, values: Vector) -> Vector:
        """With zeros for the removed rows."""
        return values

    def expand_point(self, point: Point) -> Point:
        """For the log and for a solve that is cut short, where the removed rows' multipliers are not worth the time."""
        return point

    def expand_duals(self, point: Point, derivatives: Callable[[Vector], Vector]) -> tuple[Vector, Mask]:
        """The multipliers of all rows, and the variables whose bounds may have one.

        `derivatives` gives the gradient of the original's Lagrangian for the rows' multipliers.
        """
        return point.duals, point.reduced_costs != 0

    def contract(self, x: Vector) -> Vector:
        return x

    def contract_point(self, point: Point) -> Point:
        return point

    def into_bounds(self, x: Vector) -> Vector:
        """A point of the original near x that keeps to its bounds, and to the removed rows."""
        return self.expand(np.minimum(np.maximum(self.contract(x), self.problem.lower), self.problem.upper))


class Presolved(Reduction):
    """The original's `rows` and `columns` are kept. `bounds` belong to the variables that stand for themselves."""

    source: Sequence[NDArray[Any]]  # the data from which it was made

    def __init__(
        self,
        original: Problem,
        substitution: Substitution,
        kept: tuple[Indices, Indices],
        bounds: tuple[Vector, Vector],
        row_limits: tuple[Vector, Vector],
        removed: Sequence[RemovedRows | ForcingRows],
    ) -> None:
        self.original, self._substitution, self._bounds, self._removed = original, substitution, bounds, removed
        self.rows, self.columns = rows, columns = kept
        self.functions = ReducedFunctions(original.functions, rows, columns, substitution, bounds[0])
        limits = bounds[0][columns], bounds[1][columns], row_limits[0][rows], row_limits[1][rows]
        self.problem = Problem(self.functions, limits[0], *limits)
        self.adopt(original)

    def adopt(self, original: Problem) -> None:
        """Stand for a problem that differs from the last one in nothing that presolve has used."""
        rows, columns, names, given = self.rows, self.columns, original.names, original.user_scaling
        self.original, self.functions.box = original, (original.lower, original.upper)
        self.problem = updated(
            self.problem,
            functions=self.functions,
            start=self._start(original.start),
            names=Names(lambda j: names.variable(int(columns[j])), lambda i: names.row(int(rows[i])), names.objective),
            sense=original.sense,
            has_objective=original.has_objective,
            user_scaling=given and Scaling(given.objective, given.rows[rows], given.variables[columns]),
        )

    def _start(self, x: Vector) -> Vector:
        """A variable that has no start of its own takes that of one which it stands for."""
        substitution, start = self._substitution, x.copy()
        lends = (x != 0) & (x[substitution.columns] == 0) & (substitution.factors != 0)
        start[substitution.columns[lends]] = (x - substitution.shifts)[lends] / substitution.factors[lends]
        return start[self.columns]

    @cached_property
    def box(self) -> tuple[Vector, Vector]:
        columns, factors, shifts = self._substitution.columns, self._substitution.factors, self._substitution.shifts
        ends = [factors * bound[columns] + shifts for bound in self._bounds]
        return np.fmax(np.minimum(*ends), self.original.lower), np.fmin(np.maximum(*ends), self.original.upper)

    def expand(self, x: Vector) -> Vector:
        return self.functions.expand(x)

    def expand_direction(self, direction: Vector) -> Vector:
        return self.functions.expand_direction(direction)

    def expand_rows(self, values: Vector) -> Vector:
        whole = np.zeros(len(self.original.row_lower))
        whole[self.rows] = values
        return whole

    def expand_point(self, point: Point) -> Point:
        costs = np.zeros(len(self.original.start))
        costs[self.columns] = point.reduced_costs
        residuals = point.objective, point.violation, point.stationarity, point.complementarity
        return Point(self.expand(point.x), self.expand_rows(point.duals), costs, *residuals)

    def expand_duals(self, point: Point, derivatives: Callable[[Vector], Vector]) -> tuple[Vector, Mask]:
        may_bind = np.ones(len(self.original.start), bool)
        may_bind[self.columns] = point.reduced_costs != 0
        y = self.expand_rows(point.duals)
        if self._removed:
            y = restore_duals(self._removed, y, derivatives, may_bind, self._near(point.x))
        return y, may_bind[self._substitution.columns]

    def _near(self, x: Vector) -> tuple[Mask, Mask]:
        """For each variable, whether the lower and the upper bound of the one that it follows is within reach."""
        below, reach = np.ones(len(self.original.start), bool), IDLE_GAP * (ONE + abs(x))
        above = below.copy()
        below[self.columns], above[self.columns] = x - self.problem.lower <= reach, self.problem.upper - x <= reach
        columns, rises = self._substitution.columns, self._substitution.factors > 0
        below, above = below[columns], above[columns]
        return np.where(rises, below, above), np.where(rises, above, below)

    def contract(self, x: Vector) -> Vector:
        return x[self.columns]

    def contract_point(self, point: Point) -> Point:
        """The removed rows' multipliers become those of the bounds that stand for them."""
        functions, removed = self.original.functions, point.duals.copy()
        removed[self.rows] = 0.0
        jacobian = np.nan_to_num(functions.first_derivatives(functions.complete(point.x))[1], posinf=0.0, neginf=0.0)
        costs = self._substitution.merged(
            point.reduced_costs + functions.jacobian_pattern.transposed_times(jacobian, removed)
        )
        return Point(point.x[self.columns], point.duals[self.rows], costs[self.columns], np.nan, complementarity=np.nan)


def restore_duals(
    removed: Sequence[RemovedRows | ForcingRows],
    y: Vector,
    derivatives: Callable[[Vector], Vector],
    may_bind: Mask,
    near: tuple[Mask, Mask],
) -> Vector:
    """Undo the removals from the last to the first, and give each row its multiplier."""
    for step in reversed(removed):
        if isinstance(step, ForcingRows):
            y += step.multipliers(step.before.merged(finite_part(derivatives(y))))
            continue
        if step.before is None:
            force = y[step.targets]
            taken = np.where(force > 0, step.sets_lower, step.sets_upper) & (force != 0)
            y[step.targets[taken]], y[step.rows[taken]] = 0.0, force[taken] / step.rates[taken]
            continue
        merged = step.before.merged(finite_part(derivatives(y)))
        if step.eliminated:
            columns, entries, ratios = step.eliminated
            y[step.rows] = merged[columns] / entries
            merged = merged + scatter(step.targets, ratios * merged[columns], len(merged))
        force = merged[step.targets] * may_bind[step.targets]
        taken = np.where(force > 0, step.sets_lower & near[0][step.targets], step.sets_upper & near[1][step.targets])
        y[step.rows[taken]] += force[taken] / step.rates[taken]
    return y
