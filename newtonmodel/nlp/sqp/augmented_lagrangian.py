"""The augmented Lagrangian: the method that needs no regularity, and so the one to go on with when the barrier stalls.

It solves one relaxed subproblem after another. After each, the multipliers become the new estimate, and the penalty
rises unless the violation has fallen fast. If a rising penalty does not lower the violation at all, the objective is
dropped until either the rows are less violated or they are found to conflict.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from newtonmodel.core.arrays import norm_inf
from newtonmodel.nlp.kkt import KKTSolver
from newtonmodel.nlp.loop import Ending, Phase, StopReason
from newtonmodel.nlp.scaled_problem import Iterate, Step
from newtonmodel.nlp.sqp.active_set import crossover
from newtonmodel.nlp.sqp.barrier_update import SOLVED
from newtonmodel.nlp.sqp.least_violation import least_violation
from newtonmodel.nlp.sqp.relaxation import LARGEST_PENALTY, SMALLEST_MU, RelaxedProblem, Subproblem, lowered
from newtonmodel.nlp.termination import CLOSE, Termination
from newtonmodel.verdicts.judge import Judge

# Soft rows and a light barrier let the objective choose the region, before the rows are drawn tight.
FIRST_PENALTY, PENALTY_RISE, FIRST_MU = 100.0, 10.0, 1e-3
FAST = 0.25  # a subproblem that leaves no more than this share of the violation needs no higher penalty
STAGNANT, MOST_STAGNANT = 0.7, 2  # so many in a row that each leave this share call for the least violation
RESTORED = 0.01  # at this share of the violation, the objective returns
ASTRAY = 10.0  # a violation that grows so many times means that the subproblem has no minimum nearby
FIRM = 1e6  # under a penalty this high, even a steep fall of the objective is taken to be real
MU_SHARE = 0.01  # of the violation; a smaller barrier would pin the point to bounds that it may yet have to leave


def augmented_descent(kkt: KKTSolver, judge: Judge, point: Iterate, mu: float) -> Phase:
    method = AugmentedLagrangian(kkt, judge)
    ending = yield from method.solve(point, mu)
    has_matrix = ending.conditions is not None and method.method is not None
    return ending if ending.kkt else replace(ending, kkt=method.method.kkt if has_matrix and method.method else kkt)


class AugmentedLagrangian:
    method: Subproblem | None = None  # the latest, which holds the last factorization

    def __init__(self, kkt: KKTSolver, judge: Judge) -> None:
        self.kkt, self.scaled, self.symbolic, self.judge = kkt, kkt.scaled, kkt.symbolic, judge
        self._termination = Termination(kkt.scaled, judge, polish=False, patience=math.inf)

    def solve(self, point: Iterate, mu: float) -> Phase:
        mu, penalty, before, stagnant, nearly = min(mu, FIRST_MU), FIRST_PENALTY, math.inf, 0, CLOSE
        estimate = y = np.zeros(self.scaled.rows)
        z = np.minimum(point.z, SOLVED * mu / point.at.gaps)
        while penalty <= LARGEST_PENALTY and mu >= SMALLEST_MU:
            relaxed = RelaxedProblem(self.scaled, penalty, estimate)
            if (start := relaxed.relaxed(point.at, y, z)) is None:
                break
            self.method = Subproblem(self.symbolic, relaxed, start, mu)
            ending = yield from self.method.solve(partial(self._stop, point))
            if ending.reason not in (StopReason.SUBPROBLEM, StopReason.STALLED, StopReason.ASTRAY):
                return self._termination.conclude(replace(ending, point=self._latest))
            if ending.reason is not StopReason.SUBPROBLEM and self._is_astray(point, self._latest, 1.0):
                penalty *= PENALTY_RISE
                continue
            point, y, z = self._latest, ending.point.y, ending.point.z
            if point.error <= nearly and self.method.has_bounds:
                nearly = point.error / 100
                if exact := (yield from crossover(self.method, ending.point, self.judge)):
                    return exact

            falls = point.violation <= max(FAST * before if before < math.inf else RESTORED, mu)
            stagnant = stagnant + 1 if not falls and point.violation > STAGNANT * before else 0
            if falls or (not stagnant and before < math.inf):
                estimate, mu = y, max(lowered(mu), min(mu, MU_SHARE * point.violation))
            penalty, before = penalty * (1.0 if falls else PENALTY_RISE), point.violation
            if stagnant >= MOST_STAGNANT and not self.judge.has_feasible_point():
                ending = yield from least_violation(self.kkt, self.judge, point, RESTORED * before)
                if ending.reason is not StopReason.RESTORED:
                    return ending
                z = np.maximum(z * point.at.gaps, mu) / ending.point.at.gaps
                point, stagnant, penalty = ending.point, 0, penalty * PENALTY_RISE
        return self._termination.conclude(Ending(StopReason.STALLED, point))

    def _stop(self, origin: Iterate, point: Iterate, step: Step | None) -> StopReason | None:
        self._latest = point
        return self._termination(point, step) or (StopReason.ASTRAY if self._is_astray(origin, point, ASTRAY) else None)

    def _is_astray(self, origin: Iterate, point: Iterate, growth: float) -> bool:
        """Whether the objective has been bought by leaving the rows. The subproblem then starts over."""
        assert self.method
        relaxed = self.method.scaled
        bought = min(point.violation, norm_inf(relaxed.dual_regularization * (point.y - relaxed.estimate)))
        fall = origin.at.objective - point.at.objective
        if fall > growth * max(1.0, abs(origin.at.objective)) and relaxed.penalty < FIRM:
            return bought > RESTORED
        return fall > 0 and bought > growth * max(1.0, origin.violation)
