"""Where the reduced Hessian is singular, second derivatives can't tell a minimum from a saddle.

The way down may then be curved, as it is from the origin of (y - x²)(y - 3x²), which is a minimum along every line. No
probe finds that. So the method itself takes some steps from a point nearby, and its way is watched for a lower point.
"""

from __future__ import annotations

from itertools import islice

import numpy as np

from newtonmodel.core.arrays import Vector, dot, norm_inf, relative_size
from newtonmodel.nlp.first_iterate import RESTART_MU, warm_iterate
from newtonmodel.nlp.kkt import KKTSolver
from newtonmodel.nlp.loop import Ending
from newtonmodel.nlp.sqp.descent import barrier_descent
from newtonmodel.verdicts.judge import Judge

SAMPLES, DISTANCE = 8, 0.3  # of the seeded points along the flat directions, relative to w; the lowest is the start
MOST_STEPS = 12
STAT = {}


def lower_beside(kkt: KKTSolver, judge: Judge, ending: Ending) -> Vector | None:
    """A feasible point below the stationary one, if one is found. `kkt` holds the factorization at that."""
    scaled, point, conditions = kkt.scaled.strict, ending.point, ending.conditions
    assert conditions
    if scaled.functions.is_quadratic or scaled.functions.smoothing:  # whose Hessian is the whole truth
        return None
    trials = []
    for vector in np.random.default_rng(0).uniform(-1, 1, (SAMPLES, scaled.size)):
        # A solve with a nearly singular matrix magnifies its flat directions, and keeps to the rows.
        if (solution := kkt.solve(vector, np.zeros(scaled.rows), checked=False)) and norm_inf(solution[0]):
            trials.append(scaled.evaluate(point.at.w + DISTANCE / relative_size(solution[0], point.at.w) * solution[0]))
    trials = [trial for trial in trials if np.isfinite(trial.infeasibility)]
    if not trials:
        return None
    lowest = min(trials, key=lambda trial: trial.objective + dot(point.y, trial.residual))
    if (start := warm_iterate(scaled, lowest.w, point.y, point.z, RESTART_MU)) is None:
        return None
    STAT['n'] = STAT.get('n', 0) + 1
    steps = barrier_descent(kkt.symbolic.kkt(scaled), judge, start, RESTART_MU, is_judged=False)
    for progress in islice(steps, MOST_STEPS):
        STAT['s'] = STAT.get('s', 0) + 1
        there = progress.point
        cost = 2 * dot(abs(there.duals), abs(scaled.problem.row_excess(scaled.functions.values(there.x)[1])))
        if there.objective + cost < point.at.value - 10 * conditions.allowed - 2 * conditions.gain and judge.is_feasible(there.x):
            STAT['found'] = STAT.get('found', 0) + 1
            return there.x
    return None
