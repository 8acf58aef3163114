"""One run of the barrier method: its steps, restoration where they are blocked, and the crossover to the active set."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from newtonmodel.core.arrays import every
from newtonmodel.nlp.first_iterate import with_estimated_multipliers
from newtonmodel.nlp.kkt import KKTSolver
from newtonmodel.nlp.loop import SOLVED, Phase, StopReason, iterate
from newtonmodel.nlp.scaled_problem import Iterate, Step
from newtonmodel.nlp.sqp.active_set import NEARLY, crossover
from newtonmodel.nlp.sqp.barrier import Barrier
from newtonmodel.nlp.sqp.barrier_update import BarrierSettings
from newtonmodel.nlp.sqp.least_violation import least_violation
from newtonmodel.nlp.termination import WINDOW, Termination
from newtonmodel.verdicts.judge import Judge

MOST_RESTORATIONS, RESTORED = 5, 0.1  # of nonlinear rows; and the share of the violation that each leaves
LARGEST_Z = 1e3  # after a restoration, which may end very near to some bounds (Wächter and Biegler 2006, section 3.3)


def barrier_descent(kkt: KKTSolver, judge: Judge, point: Iterate, mu: float, is_judged: bool = True) -> Phase:
    """If it is not `is_judged`, a small error alone ends the run."""
    scaled, options, arbiter = kkt.scaled, kkt.scaled.run.options, judge if is_judged else None
    method = Barrier(kkt, point, BarrierSettings(options.mu_strategy == "adaptive", mu))
    termination = Termination(scaled, arbiter, not method.has_bounds, window=WINDOW, rescales=True)
    method.nearly = NEARLY if method.has_bounds and options.active_set_finish else 0.0
    restorations, least_violation_met = 0, math.inf

    def stop(point: Iterate, step: Step | None) -> StopReason | None:
        return termination(point, step) or (StopReason.NEARLY if method.is_near(point, step) else None)

    while True:
        ending = yield from iterate(method, point, stop)
        if ending.reason is StopReason.NEARLY:
            if exact := (yield from crossover(method, ending.point, arbiter)):
                return exact
            point, method.nearly = ending.point, NEARLY * ending.point.error
            continue
        # Linear rows stay met once they are. If nonlinear ones keep blocking the steps, relaxing them does better.
        violation = ending.point.violation
        restorations += not (every(scaled.linear_rows) or violation < least_violation_met / 2 < math.inf)
        least_violation_met = min(least_violation_met, violation)
        is_on_kink = scaled.functions.is_nonsmooth and not scaled.functions.smoothing  # where a restoration stalls too
        is_blocked = ending.reason is StopReason.STALLED and not termination.is_wandering and violation > options.tol
        if not is_blocked or is_on_kink or restorations > MOST_RESTORATIONS:
            break
        restored = yield from least_violation(kkt, judge, ending.point, RESTORED * violation)
        if restored.reason is not StopReason.RESTORED:
            return restored
        if np.array_equal(restored.point.at.w, ending.point.at.w):  # it was feasible enough, so that is no cure
            break
        method.filter.clear()
        z = np.minimum(method.mu / restored.point.at.gaps, LARGEST_Z)
        point = with_estimated_multipliers(kkt, replace(restored.point, z=z))
    ending = termination.conclude(ending)
    if ending.reason in SOLVED and ending.step is None:
        ending = replace(ending, step=method.direction(ending.point))
    is_close = method.nearly and ending.reason in SOLVED and ending.point.violation <= NEARLY
    exact = (yield from crossover(method, ending.point, arbiter)) if is_close else None
    return exact or replace(ending, kkt=kkt, mu=method.mu)
