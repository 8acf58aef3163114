"""Dual pivots: keep the reduced costs' signs right, and bring the basic variables within their limits.

The leaving variable is that of the steepest edge. The ratio test flips bounds while the dual objective still rises, and
then takes Harris's largest pivot. Costs are shifted to mend signs and to break ties. Koberstein (2005) has all of this.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from newtonmodel.core.arrays import ZERO, Indices, Vector, dot, finite_norm_inf, places, smallest
from newtonmodel.lp.simplex.dictionary import NEGLIGIBLE, ROUNDOFF, STALL, Budget, Dictionary, SimplexOutcome
from newtonmodel.lp.simplex.tableau import SparseTableau

DOUBTFUL = 1e-6  # a smaller pivot is taken only from fresh factors
AGREEMENT = 1e-7  # and so is one whose row and column differ on it by more than this share
PROOF = 1e-11  # of its terms: what a proof of infeasibility must show, to be more than their round-off
MARGIN = 10.0  # and of the tolerance, by which each of its limits may be passed
EXCUSED = 1e-7  # the largest breach that is let pass, when no pivot mends it and no proof confirms it


def dual_pivots(
    state: Dictionary, budget: Budget, cutoff: float = math.inf, is_cut_off: Callable[[], bool] = bool
) -> SimplexOutcome | None:
    """Pivot until the point is feasible, or tell why not. `is_cut_off` confirms the cutoff, with the true costs."""
    objective, stalled = dot(state.cost, state.point()) if cutoff < math.inf else -math.inf, 0
    while True:
        if objective >= cutoff and is_cut_off():
            return SimplexOutcome.CUTOFF
        tableau, breaches = state.tableau, np.maximum(state.floors - state.basics, state.basics - state.ceilings)
        if not len(broken := places(breaches > ZERO)):
            return None
        if stop := budget.spend():
            return stop
        steepest = (np.square(breaches[broken]) / tableau.edge_weights(broken)).argmax() if len(broken) > 1 else 0
        leaving = broken.item(steepest)
        side = 1.0 if state.basics.item(leaving) < state.floors.item(leaving) else -1.0
        limit = (state.lower if side > 0 else state.upper).item(tableau.basic.item(leaving))
        row = tableau.row(leaving)
        entering, passed = _ratio_test(state, row if side > 0 else -row, breaches.item(leaving))
        if entering < 0:
            if stop := _without_pivot(state, leaving, row, side):
                return stop
            continue
        column, pivot = tableau.column(entering), row.item(entering)
        if tableau.age and not (abs(pivot) > DOUBTFUL and abs(column.item(leaving) / pivot - 1) < AGREEMENT):
            state.refactor()
            mend_signs(state)
            continue
        if passed is not None:
            state.flip(passed)
        if (reduced := state.reduced.item(entering)) * pivot * side < 0:  # the step would go backwards
            state.shift_costs(np.array([entering]), np.array([-reduced]))
        if isinstance(tableau, SparseTableau):
            tableau.update_weights(leaving, column)
        if state.exchange(leaving, entering, row, column, (limit - state.basics.item(leaving)) / pivot, side):
            mend_signs(state)
        if cutoff < math.inf:
            objective = dot(state.cost, state.point())
        if (stalled := stalled + 1 if abs(reduced) <= state.dual_tolerance else 0) >= STALL:
            stalled = 0
            _perturb(state)


def mend_signs(state: Dictionary) -> None:
    """Shift the cost of each variable that would rather move, until it would rather stay."""
    if len(loose := state.loose):
        state.senses[loose] = 0.0
        if finite_norm_inf(state.reduced[loose]) > state.dual_tolerance:
            state.shift_costs(loose, -state.reduced[loose])
    if len(wrong := places(state.reduced * state.senses < -state.dual_tolerance)):
        margins = state.perturbation(state.cost[state.tableau.nonbasic[wrong]])
        state.shift_costs(wrong, state.senses[wrong] * margins - state.reduced[wrong])


def _perturb(state: Dictionary) -> None:
    state.senses[state.loose] = 0.0
    movable = places(state.senses)
    state.shift_costs(movable, state.senses[movable] * state.perturbation(state.cost[state.tableau.nonbasic[movable]]))


def _ratio_test(state: Dictionary, row: Vector, breach: float) -> tuple[int, Indices | None]:
    """The position of the entering variable, or -1 if none can mend the breach, and those that flip on the way."""
    if len(state.loose):
        state.senses[state.loose] = np.where(row[state.loose] < ZERO, -1.0, 1.0)
    rates = row * state.senses
    if not len(candidates := places(rates > max(NEGLIGIBLE, ROUNDOFF * finite_norm_inf(row)))):
        return -1, None
    rates, passed = rates[candidates], None
    ratios = state.reduced[candidates] / row[candidates]
    first = ratios.argmin()
    if rates.item(first) * state.widths.item(candidates.item(first)) < breach and not len(state.loose):
        order = ratios.argsort()
        count = (rates * state.widths[candidates])[order].cumsum().searchsorted(breach)
        if count == len(order):
            count -= 1  # the next step on this row finds no pivot, and has the proof
        passed, rest = candidates[order[:count]] if count else None, order[count:]
        candidates, rates, ratios = candidates[rest], rates[rest], ratios[rest]
    if len(candidates) == 1:
        return candidates.item(0), passed
    longest = smallest(ratios + state.dual_tolerance / 2 / rates)
    return candidates.item((rates * (ratios <= longest)).argmax()), passed


def _without_pivot(state: Dictionary, leaving: int, row: Vector, side: float) -> SimplexOutcome | None:
    """The row of the tableau should prove the LP infeasible. If it does not, round-off is to blame."""
    variable, columns = state.tableau.basic.item(leaving), state.matrix.columns
    combination = state.by_variable(-side * row)
    combination[variable] = side
    miss, size = state.dual_bound(ZERO, combination[columns:], state.lower, state.upper)
    if miss > PROOF * size + MARGIN * state.tolerances.item(variable):
        state.ray = combination[columns:]
        return SimplexOutcome.INFEASIBLE
    if state.tableau.age:
        state.refactor()
        mend_signs(state)
        return None
    value = state.basics.item(leaving)
    breach = max(state.lower.item(variable) - value, value - state.upper.item(variable))
    if not breach <= max(EXCUSED, 2 * PROOF * size):
        return SimplexOutcome.FAILED
    state.floors[leaving], state.ceilings[leaving] = state.floors[leaving] - breach, state.ceilings[leaving] + breach
    return None
