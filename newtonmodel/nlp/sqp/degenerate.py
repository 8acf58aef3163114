"""Where the reduced Hessian is singular, second derivatives can't tell a minimum from a saddle.

The way down may then be curved, as it is from the origin of (y - x²)(y - 3x²), which is a minimum along every line. No
probe finds that. So a method takes some steps from a seeded point nearby, and its way is watched for a lower point.
"""

from __future__ import annotations

import math
from itertools import islice

import numpy as np

from newtonmodel.core.arrays import Vector, dot, norm_inf, relative_size
from newtonmodel.nlp.filter import DEAR
from newtonmodel.nlp.first_iterate import RESTART_MU, warm_iterate
from newtonmodel.nlp.kkt import KKTSolver
from newtonmodel.nlp.loop import Ending
from newtonmodel.nlp.scaled_problem import Iterate, Trial
from newtonmodel.nlp.sqp.active_set import NEARLY
from newtonmodel.nlp.sqp.augmented_lagrangian import augmented_descent
from newtonmodel.nlp.sqp.descent import barrier_descent
from newtonmodel.verdicts.judge import Judge

DISTANCES = 0.3, 0.3, 0.3, 0.3, 0.03, 0.003  # of the seeded samples along the flat directions, relative to w
CORRECTIONS = 2  # of each, back onto curved rows
STEPS, RELAXED_STEPS = 20, 100  # about those of a whole solve, by a barrier and by the augmented Lagrangian
VANISHED = 1e-6  # a direction has dropped out of the rows if its scaled terms in them are no larger


def lower_beside(ending: Ending, judge: Judge) -> Vector | None:
    """A feasible point below the stationary one, if one is found."""
    kkt, point, conditions = ending.kkt, ending.point, ending.conditions
    assert kkt
    assert conditions
    scaled = kkt.scaled.strict
    if scaled.functions.is_quadratic or scaled.functions.smoothing:  # the Hessian tells all, or the kinks hide it
        return None
    if _is_level(kkt, point, conditions.allowed * scaled.scaling.objective):
        return None
    beside = _lowest_sample(kkt, point)
    if beside is None or (start := warm_iterate(scaled, beside.w, point.y, point.z, RESTART_MU)) is None:
        return None
    # Where a flow is shut off, its composition drops out of every row, and no feasible way leads to a flow again.
    # Relaxed rows open one.
    way, kkt = abs(beside.w - point.at.w)[: scaled.variables], kkt.symbolic.kkt(scaled)
    terms = scaled.functions.jacobian_pattern.times(abs(point.jacobian), way)
    if scaled.has_curved_rows and norm_inf(terms) <= VANISHED * norm_inf(way):
        steps = islice(augmented_descent(kkt, judge, start, RESTART_MU), RELAXED_STEPS)
    else:
        steps = islice(barrier_descent(kkt, judge, start, RESTART_MU, is_judged=False), STEPS)
    level = point.at.value - 10 * conditions.allowed - 2 * conditions.gain
    for there in (progress.point for progress in steps if progress.point.objective < level):
        misses = scaled.problem.row_excess(scaled.functions.values(there.x)[1])
        is_met = norm_inf(misses * scaled.scaling.rows) <= scaled.run.options.tol
        # Where the multipliers have no bound, a miss within tolerance buys several times what they say.
        is_lower = there.objective + DEAR * dot(abs(there.duals), abs(misses)) < level
        if is_lower and (is_met or judge.is_feasible(there.x)):
            return there.x
    return None


def _is_level(kkt: KKTSolver, point: Iterate, allowed: float) -> bool:
    """Whether the points far along a seeded flat direction, both ways, are as stationary as this one.

    Then the solution is merely not unique, and nothing lies hidden. Two solves leave little of the other directions.
    """
    scaled, w, zero = kkt.scaled.strict, point.at.w, np.zeros(kkt.scaled.rows)
    way = np.random.default_rng(0).uniform(-1, 1, scaled.size)
    for _ in range(2):
        if not (solution := kkt.solve(way, zero, checked=False)) or not (size := relative_size(solution[0], w)):
            return False
        way, dy = (DISTANCES[0] / size * part for part in solution)
    for sign in (1, -1):
        there = scaled.iterate(_towards_rows(kkt, scaled.evaluate(w + sign * way)), point.y + sign * dy, point.z)
        if there is None or there.dual_error > allowed or there.violation > NEARLY:
            return False
    return True


def _lowest_sample(kkt: KKTSolver, point: Iterate) -> Trial | None:
    """A solve with a nearly singular matrix magnifies its flat directions, and keeps to the rows.

    A near sample would always be the lowest where the objective rises, so it counts only if it has fallen.
    """
    scaled, w, lowest, found = kkt.scaled.strict, point.at.w, math.inf, None
    for distance, vector in zip(
        DISTANCES, np.random.default_rng(0).uniform(-1, 1, (len(DISTANCES), scaled.size)), strict=True
    ):
        if not (solution := kkt.solve(vector, np.zeros(scaled.rows), checked=False)) or not norm_inf(solution[0]):
            continue
        change = distance / relative_size(solution[0], w) * solution[0]
        for trial in (_towards_rows(kkt, scaled.evaluate(w + way)) for way in (change, -change)):
            value = trial.objective + dot(point.y, trial.residual)
            if value < (lowest if distance == DISTANCES[0] else min(lowest, point.at.objective)):
                lowest, found = value, trial
    return found


def _towards_rows(kkt: KKTSolver, trial: Trial) -> Trial:
    """Second-order corrections, for as long as they help."""
    scaled = kkt.scaled.strict
    for _ in range(CORRECTIONS * scaled.has_curved_rows):
        solution = kkt.solve(np.zeros(scaled.size), -trial.residual, checked=False)
        if not (solution and (bent := scaled.evaluate(trial.w + solution[0])).infeasibility < trial.infeasibility):
            break
        trial = bent
    return trial
