"""Primal pivots: keep the point feasible, and mend the reduced costs' signs. They undo the dual's shifts of the costs.

The entering variable is chosen by Devex weights, and the leaving one by Harris's ratio test (both Harris 1973).
"""

from __future__ import annotations

import math

import numpy as np

from newtonmodel.core.arrays import ZERO, Vector, filled, finite_norm_inf, places, smallest
from newtonmodel.lp.simplex.dictionary import NEGLIGIBLE, ROUNDOFF, STALL, TOLERANCE, Budget, Dictionary, SimplexOutcome
from newtonmodel.lp.simplex.dual import DOUBTFUL


def primal_pivots(state: Dictionary, budget: Budget) -> SimplexOutcome | None:
    """Pivot until no variable would rather move, or tell why not."""
    weights, stalled = filled(len(state.senses), 1.0), 0
    while True:
        if len(state.loose):
            state.senses[state.loose] = np.where(state.reduced[state.loose] > ZERO, -1.0, 1.0)
        if not len(wrong := places(state.reduced * state.senses < -state.dual_tolerance)):
            return None
        if stop := budget.spend():
            return stop
        entering = wrong.item((np.square(state.reduced[wrong]) / weights[wrong]).argmax())
        tableau, length = state.tableau, move(state, entering, weights)
        if length == math.inf:
            return SimplexOutcome.UNBOUNDED
        if state.tableau is not tableau:
            weights.fill(1.0)
        if (stalled := stalled + 1 if length <= TOLERANCE else 0) >= STALL:
            stalled = 0
            _perturb(state)


def move(state: Dictionary, entering: int, weights: Vector | None = None) -> float:
    """Move a nonbasic variable in its sense until it, or a basic variable, meets a limit. Return how far it went.

    Factors that are in doubt are renewed instead, and nothing moves.
    """
    tableau, sense = state.tableau, state.senses.item(entering)
    variable, column = tableau.nonbasic.item(entering), tableau.column(entering)
    room = abs((state.upper if sense > 0 else state.lower).item(variable) - state.values.item(variable))
    leaving, length = _ratio_test(state, column if sense > 0 else -column)
    if room <= length and room < math.inf:
        state.flip(np.array([entering]))
        return room
    if tableau.age and (leaving < 0 or abs(column.item(leaving)) < DOUBTFUL * max(1.0, finite_norm_inf(column))):
        state.refactor()
        return 0.0
    if leaving < 0:
        state.ray = np.zeros(len(state.sides))
        state.ray[tableau.basic], state.ray[variable] = sense * column, sense
        return math.inf
    row, pivot = tableau.row(leaving), column.item(leaving)
    if weights is not None:
        weight = weights.item(entering) / pivot**2
        np.maximum(weights, np.square(row) * weight, out=weights)
        weights[entering] = max(weight, 1.0)
    state.exchange(leaving, entering, row, column, sense * length, -math.copysign(1.0, sense * pivot))
    return length


def _ratio_test(state: Dictionary, rates: Vector) -> tuple[int, float]:
    """The position of the basic variable that blocks, or -1, and the length of the step."""
    sizes = abs(rates)
    if not len(moving := places(sizes > max(NEGLIGIBLE, ROUNDOFF * finite_norm_inf(rates)))):
        return -1, math.inf
    rates, sizes = rates[moving], sizes[moving]
    reaches = (np.where(rates > ZERO, state.ceilings[moving], state.floors[moving]) - state.basics[moving]) / rates
    margins = state.tolerances[state.tableau.basic[moving]] / sizes
    if (longest := max(0.0, smallest(reaches - margins / 2))) == math.inf:
        return -1, math.inf
    lengths = reaches - margins
    best = (sizes * (lengths <= longest)).argmax()
    return moving.item(best), max(0.0, lengths.item(best))


def _perturb(state: Dictionary) -> None:
    """Widen the limits of the basic variables."""
    basic, margins = state.tableau.basic, state.perturbation(state.basics)
    state.lower, state.upper = state.lower.copy(), state.upper.copy()
    state.lower[basic] -= margins
    state.upper[basic] += margins
    state.fence()
