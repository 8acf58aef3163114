"""An LP that is solved again and again, each time from the basis at hand, under other limits, costs and rows."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from newtonmodel.core.arrays import (
    FixedMatrix,
    Indices,
    Mask,
    Pattern,
    Sparse,
    Vector,
    dot,
    filled,
    norm_inf,
    places,
    some,
)
from newtonmodel.core.linear_program import LinearProgram
from newtonmodel.lp.equilibration import Equilibrated, scale, typical
from newtonmodel.lp.simplex.dictionary import FAR, ROUNDOFF, TOLERANCE, Budget, Dictionary, SimplexOutcome, slack_basis
from newtonmodel.lp.simplex.dual import dual_pivots, mend_signs
from newtonmodel.lp.simplex.kernel import Singular
from newtonmodel.lp.simplex.primal import primal_pivots
from newtonmodel.lp.simplex.pushes import Pushes
from newtonmodel.lp.simplex.tableau import HUGE_ENTRY, Matrix, Tableau

__all__ = ["Basis", "Simplex", "SimplexOutcome"]

OWN_TOLERANCE = 1e-8  # of a limit, in the caller's units
LEAST_TOLERANCE = 1e-12  # but in scaled units it is never less than this, which is near round-off
ROUNDS = 12  # of dual pivots on shifted costs, and primal pivots on the true ones; two are nearly always enough
PIVOTS_EACH = 50  # for each row and column: a solve that takes more has failed, for about one each is usual


@dataclass(frozen=True, eq=False, slots=True)
class Basis:
    """One byte for each column and row: 0 if it is basic, 1 at its lower limit, and -1 at its upper one."""

    statuses: bytes
    rows: Indices  # the serial numbers of the rows that the LP then had; bases of the same rows share the array


class Simplex:
    """Minimise cost'x subject to row_lower <= matrix @ x <= row_upper and lower <= x <= upper.

    The matrix is dense, SciPy's or a `FixedMatrix`. All arguments and results are in the caller's units, and no
    argument is kept or changed. Where columns and rows share a vector, the columns come first. The results describe the
    last `solve`, and must be read before the next change.
    """

    def __init__(
        self,
        cost: Vector,
        matrix: FixedMatrix | Sparse,
        row_lower: Vector,
        row_upper: Vector,
        lower: Vector,
        upper: Vector,
        scaled: Equilibrated | None = None,
    ) -> None:
        """`scaled` is the same LP, if the caller has equilibrated it already."""
        if scaled is None:
            limits = np.concatenate([row_lower, lower]), np.concatenate([row_upper, upper])
            scaled = scale(LinearProgram(_entries(matrix), cost, *limits))
        self.columns, self.pivots = len(cost), 0  #: `pivots` counts those of the last solve
        self._units = np.concatenate([scaled.x_unit, scaled.objective_unit / scaled.y_unit[: len(row_lower)]])
        self._lower = np.concatenate([lower, row_lower]) / self._units
        self._upper = np.concatenate([upper, row_upper]) / self._units
        self._serials, self._next_serial = np.arange(len(row_lower)), len(row_lower)
        self._matrix = Matrix(scaled.program.entries)
        self._saved: tuple[Basis, Tableau] | None = None
        self._outcome = SimplexOutcome.FAILED
        self.set_costs(cost)

    @staticmethod
    def of(program: LinearProgram, scaled: Equilibrated | None = None) -> Simplex:
        lower, upper, rows = program.lower, program.upper, program.rows
        return Simplex(program.cost, program.entries, lower[:rows], upper[:rows], lower[rows:], upper[rows:], scaled)

    @cached_property
    def state(self) -> Dictionary:
        """At first every row is basic."""
        return slack_basis(self._matrix, _tolerances(self._units))

    @property
    def rows(self) -> int:
        return len(self._serials)

    def set_costs(self, cost: Vector) -> None:
        cost = cost * self._units[: self.columns]
        self._cost_unit = typical(cost) or 1.0
        self._cost = np.concatenate([cost / self._cost_unit, np.zeros(self.rows)])

    def set_bounds(self, lower: Vector, upper: Vector) -> None:
        self._set_limits(slice(self.columns), lower, upper)

    def set_row_limits(self, lower: Vector, upper: Vector) -> None:
        self._set_limits(slice(self.columns, None), lower, upper)

    def add_rows(self, matrix: FixedMatrix | Sparse, lower: Vector, upper: Vector) -> None:
        """The new rows come last, and are basic."""
        added, (pattern, values), count = _entries(matrix), self._matrix.entries, len(lower)
        added = added.scaled(filled(count, 1.0), self._units[: self.columns])
        units = np.ldexp(1.0, np.frexp(added.pattern.row_maxima(added.values))[1])
        rows = np.concatenate([pattern.rows, added.pattern.rows + self.rows])
        pattern = Pattern(
            rows, np.concatenate([pattern.columns, added.pattern.columns]), (self.rows + count, self.columns)
        )
        entries = FixedMatrix(pattern, np.concatenate([values, added.values / units[added.pattern.rows]]))
        statuses, self._units = (
            np.concatenate([self._statuses(), np.zeros(count)]),
            np.concatenate([self._units, units]),
        )
        self._lower, self._upper = (
            np.concatenate([self._lower, lower / units]),
            np.concatenate([self._upper, upper / units]),
        )
        self._cost = np.concatenate([self._cost, np.zeros(count)])
        self._serials = np.concatenate([self._serials, self._next_serial + np.arange(count)])
        self._next_serial += count
        self._install(Matrix(entries), statuses, self.state.tableau)

    def drop_rows(self, unwanted: Mask) -> Mask:
        """Drop those of the `unwanted` rows that are basic. Return which rows were kept."""
        statuses, (pattern, values) = self._statuses(), self._matrix.entries
        kept = ~unwanted | (statuses[self.columns :] != 0)
        stay, variables = kept[pattern.rows], np.concatenate([np.ones(self.columns, bool), kept])
        self._serials, self._units, self._cost = self._serials[kept], self._units[variables], self._cost[variables]
        self._lower, self._upper = self._lower[variables], self._upper[variables]
        pattern = Pattern((kept.cumsum() - 1)[pattern.rows[stay]], pattern.columns[stay], (self.rows, self.columns))
        self._install(Matrix(FixedMatrix(pattern, values[stay])), statuses[variables])
        return kept

    def basis(self) -> Basis:
        """The basis at hand. The factors of the one that was last saved or restored are kept, for a quick return."""
        basis = Basis(self._statuses().astype(np.int8).tobytes(), self._serials)
        self._saved = basis, self.state.tableau.copy()
        return basis

    def restore(self, basis: Basis) -> None:
        """Rows that were added since are basic. For each tight row that was dropped, another variable is nonbasic."""
        statuses, state = np.frombuffer(basis.statuses, np.int8).astype(float), self.state
        if self._saved and self._saved[0] is basis:
            state.tableau, state.sides = self._saved[1].copy(), statuses
            return
        if basis.rows is not self._serials:
            _, old, new = np.intersect1d(basis.rows, self._serials, assume_unique=True, return_indices=True)
            rows = np.zeros(self.rows)
            rows[new] = statuses[self.columns + old]
            statuses = np.concatenate([statuses[: self.columns], rows])
        self._install(state.matrix, statuses, state.tableau)
        if basis.rows is self._serials:
            self._saved = basis, self.state.tableau.copy()

    def pushes(self, x: Vector, y: Vector) -> Pushes:
        """Begin the way to a basis from an optimum, whose multipliers are given as `y` gives them."""
        lower, upper, entries = self._lower, self._upper, self._matrix.entries
        x, reduced = x / self._units[: self.columns], -np.roll(y, self.columns) * self._units / self._cost_unit
        values, near = np.concatenate([x, entries.times(x)]), _tolerances(self._units)
        near[self.columns :] += ROUNDOFF * entries.magnitudes().times(abs(x))
        # Of a multiplier and the distance to its limit, the smaller is what is left of a zero.
        limits = np.where(reduced > 0, lower, upper)
        binds = abs(reduced) > np.maximum(abs(values - limits), TOLERANCE / 10)
        values = np.where(values <= lower + near, lower, np.where(values >= upper - near, upper, values))
        values, reduced = np.where(binds, limits, values), reduced * binds
        return Pushes(self._matrix, lower, upper, values, reduced)

    def adopt(self, pushes: Pushes) -> None:
        """Go on from the basis that these have reached."""
        self.state = Dictionary(self._matrix, pushes.tableau.copy(), pushes.sides, _tolerances(self._units))
        self._saved = None

    def solve(
        self, cutoff: float = math.inf, most_pivots: float = math.inf, deadline: float = math.inf
    ) -> SimplexOutcome:
        """Stop early once the objective is proved to reach `cutoff`, or when `time.perf_counter` passes `deadline`."""
        ceiling = PIVOTS_EACH * (len(self._cost) + ROUNDS)
        budget, outcome = Budget(min(most_pivots, ceiling), deadline), None
        for _ in range(ROUNDS):
            try:
                if outcome := self._round(budget, cutoff / self._cost_unit):
                    break
            except Singular:
                self._install(self._matrix, self._statuses())
        if outcome is None or (outcome is SimplexOutcome.PIVOT_LIMIT and most_pivots > ceiling):
            outcome = SimplexOutcome.FAILED
            self.state.price(self._cost)
            self.state.place(self._lower, self._upper)
        self._outcome, self.pivots = outcome, budget.pivots
        return outcome

    @property
    def x(self) -> Vector:
        return self.state.point()[: self.columns] * self._units[: self.columns]

    def refined_x(self) -> Vector:
        """`x`, after a step of iterative refinement on fresh factors. That makes even its smallest entries accurate."""
        state, columns = self.state, self.columns
        values, tableau = state.point().copy(), self._matrix.crash(state.is_basic(), HUGE_ENTRY)
        for _ in range(2):
            values[tableau.basic] += tableau.solve(values[columns:] - self._matrix.entries.times(values[:columns]))
        return values[:columns] * self._units[:columns]

    @property
    def activities(self) -> Vector:
        """The values of the rows."""
        return self.state.point()[self.columns :] * self._units[self.columns :]

    @property
    def objective(self) -> float:
        return dot(self._cost, self.state.point()) * self._cost_unit

    @property
    def bound(self) -> float:
        """No feasible point has a lower objective, however the solve ended."""
        if self._outcome is SimplexOutcome.INFEASIBLE:
            return math.inf
        return self.objective if self._outcome is SimplexOutcome.OPTIMAL else self._bound() * self._cost_unit

    @property
    def duals(self) -> Vector:
        """The rate at which the optimum rises with each row's limit."""
        return self._prices()[self.columns :]

    @property
    def reduced_costs(self) -> Vector:
        """cost - duals @ matrix."""
        return self._prices()[: self.columns]

    @property
    def y(self) -> Vector:
        """The multipliers of the rows and then of the bounds, positive at an upper limit, as in a `LinearProgram`."""
        return -np.roll(self._prices(), -self.columns)

    @property
    def farkas(self) -> Vector:
        """Multipliers y of an infeasible LP's rows: within the limits, y'(rows) always exceeds (y @ matrix)'x.

        They are positive at lower limits, and all zero if some lower limit is above its upper one.
        """
        return self.state.ray / self._units[self.columns :]

    @property
    def ray(self) -> Vector:
        """The direction from `x` in which an unbounded LP's objective falls without end."""
        return self.state.ray[: self.columns] * self._units[: self.columns]

    @property
    def statuses(self) -> Indices:
        """For each column and then each row: 0 if it is basic, 1 at its lower limit, and -1 at its upper one.

        A nonbasic variable with no limit at all is at zero, and has either sign.
        """
        return self._statuses().astype(np.intp)

    def tableau_row(self, variable: int) -> Vector:
        """The t for which this basic column or row equals t'(x, rows), whatever x is. It is 0 on the basis."""
        tableau = self.state.tableau
        row = tableau.row(places(tableau.basic == variable).item())
        return self.state.by_variable(row) * self._units.item(variable) / self._units

    def _round(self, budget: Budget, cutoff: float) -> SimplexOutcome | None:
        """None if the point must be looked at again, with the true costs and limits."""
        state = self.state
        state.price(self._cost)
        is_placed = state.place(self._lower, self._upper)
        if some(self._lower > self._upper + state.tolerances):
            state.ray = np.zeros(self.rows)
            return SimplexOutcome.INFEASIBLE
        if not is_placed:
            mend_signs(state)
        if stop := dual_pivots(state, budget, cutoff, partial(self._reaches, cutoff)):
            return stop
        if state.is_shifted:
            state.price(self._cost)
            before, stop = budget.pivots, primal_pivots(state, budget)
            if stop is SimplexOutcome.UNBOUNDED:
                return self._confirm_ray(budget)
            if stop or budget.pivots > before:
                return stop
        if state.is_accurate() or (not state.tableau.age and math.isfinite(norm_inf(state.basics))):
            return SimplexOutcome.OPTIMAL
        state.refactor()
        return None

    def _confirm_ray(self, budget: Budget) -> SimplexOutcome:
        """The limits may have been widened, and so a feasible point is still to be found."""
        state, ray = self.state, self.state.ray
        state.price(np.zeros(len(self._cost)))
        state.place(self._lower, self._upper)
        if stop := dual_pivots(state, budget):
            return stop
        state.ray = ray
        return SimplexOutcome.UNBOUNDED

    def _reaches(self, cutoff: float) -> bool:
        return self._bound() >= cutoff

    def _bound(self) -> float:
        """Shifted costs give one set of multipliers, and the true ones another."""
        state, cost, tableau = self.state, self._cost, self.state.tableau
        choices = [state.reduced]
        if state.is_shifted:
            choices.append(cost[tableau.nonbasic] + tableau.transposed_times(cost[tableau.basic]))
        duals = (state.by_variable(reduced)[self.columns :] for reduced in choices)
        bounds = (state.dual_bound(cost[: self.columns], y, self._lower, self._upper, FAR)[0] for y in duals)
        return max(-math.inf, *bounds)  # in this order, a NaN loses

    def _prices(self) -> Vector:
        return self.state.by_variable(self.state.reduced) * self._cost_unit / self._units

    def _statuses(self) -> Vector:
        statuses = np.copysign(1.0, self.state.sides)
        statuses[self.state.tableau.basic] = 0.0
        return statuses

    def _set_limits(self, part: slice, lower: Vector, upper: Vector) -> None:
        units = self._units[part]
        np.divide(lower, units, out=self._lower[part])
        np.divide(upper, units, out=self._upper[part])

    def _install(self, matrix: Matrix, statuses: Vector, old: Tableau | None = None) -> None:
        try:
            tableau = matrix.tableau(statuses == 0, old)
        except Singular:
            tableau = matrix.crash(statuses == 0)
        self._matrix, self.state = matrix, Dictionary(matrix, tableau, statuses, _tolerances(self._units))
        self._saved = None


def _tolerances(units: Vector) -> Vector:
    return np.maximum(np.minimum(OWN_TOLERANCE / units, TOLERANCE), LEAST_TOLERANCE)


def _entries(matrix: FixedMatrix | Sparse) -> FixedMatrix:
    if isinstance(matrix, FixedMatrix):
        return matrix
    if isinstance(matrix, np.ndarray):
        rows, columns = matrix.nonzero()
        return FixedMatrix(
            Pattern(rows.copy(), columns.copy(), (len(matrix), matrix.shape[1])), matrix[rows, columns].astype(float)
        )
    return FixedMatrix(*Pattern.of(matrix))
