"""Where the reduced Hessian is singular, second derivatives can't tell a minimum from a saddle.

The way down may then be curved, as it is from the origin of (y - x²)(y - 3x²), which is a minimum along every line. No
probe finds that. So a method takes some steps from a seeded point nearby, and its way is watched for a lower point.
"""

from __future__ import annotations

import math
from itertools import islice

import numpy as np

from newtonmodel.core.arrays import Vector, dot, norm_inf, relative_size
from newtonmodel.nlp.first_iterate import RESTART_MU, warm_iterate
from newtonmodel.nlp.kkt import KKTSolver
from newtonmodel.nlp.loop import Ending
from newtonmodel.nlp.scaled_problem import Iterate, Trial
from newtonmodel.nlp.sqp.augmented_lagrangian import augmented_descent
from newtonmodel.nlp.sqp.descent import barrier_descent
from newtonmodel.verdicts.judge import Judge

SAMPLES, DISTANCE = 8, 0.3  # of the seeded points along the flat directions, relative to w; the lowest is the start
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
        if there.objective + 2 * dot(abs(there.duals), abs(misses)) < level and judge.is_feasible(there.x):
            return there.x
    return None


def _lowest_sample(kkt: KKTSolver, point: Iterate) -> Trial | None:
    """A solve with a nearly singular matrix magnifies its flat directions, and keeps to the rows."""
    scaled, w, trials = kkt.scaled.strict, point.at.w, []
    for vector in np.random.default_rng(0).uniform(-1, 1, (SAMPLES, scaled.size)):
        if (solution := kkt.solve(vector, np.zeros(scaled.rows), checked=False)) and norm_inf(solution[0]):
            trials.append(scaled.evaluate(w + DISTANCE / relative_size(solution[0], w) * solution[0]))
    defined = (trial for trial in trials if math.isfinite(trial.infeasibility))
    return min(defined, key=lambda trial: trial.objective + dot(point.y, trial.residual), default=None)
