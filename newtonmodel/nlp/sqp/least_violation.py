"""Minimise the sum of the rows' squared violations, with no regard to the objective.

It restores feasibility when the barrier method's steps are blocked. If the violation has a minimum above zero instead,
the multipliers there are the judge's evidence of a conflict.
"""

from __future__ import annotations

from newtonmodel.core.arrays import Vector, norm, norm_inf
from newtonmodel.core.monitor import Progress, Verdict
from newtonmodel.nlp.curvature import least_curvature
from newtonmodel.nlp.first_iterate import RESTART_MU, restart
from newtonmodel.nlp.kkt import KKTSolver
from newtonmodel.nlp.loop import Ending, Phase, StopReason
from newtonmodel.nlp.scaled_problem import Iterate, Step
from newtonmodel.nlp.sqp.relaxation import LARGEST_PENALTY, SMALLEST_MU, RelaxedProblem, Subproblem, lowered
from newtonmodel.verdicts.judge import Judge

# The penalty is set so that the largest multiplier is about 1. These are relative to that.
FIRST_MU, FINE_MU = 1e-2, 1e-6  # from the second on, the point is one of least violation to six digits
FADED = 0.1  # multipliers this small would be outweighed by the barrier, so the penalty rises
GAIN, MOST_IDLE = 0.9, 300  # so many steps must bring the violation down to this share


def least_violation(kkt: KKTSolver, judge: Judge, point: Iterate, goal: float = 0.0) -> Phase:
    """Ends as RESTORED if the point is feasible or its violation is down to `goal`, and else mostly with a verdict."""
    scaled, symbolic = kkt.scaled, kkt.symbolic
    penalty = 1 / max(point.violation, scaled.run.options.tol)
    mu = FIRST_MU * min(1.0, point.violation)  # the penalty term is about as large as the violation
    at, y, z = point.at, penalty * point.at.residual, mu / point.at.gaps

    record, idle_steps = norm(at.residual), 0

    def stop(point: Iterate, step: Step | None) -> StopReason | None:
        nonlocal record, idle_steps
        size = norm(point.at.residual)
        record, idle_steps = (size, 0) if size < GAIN * record else (record, idle_steps + 1)
        may_hold = norm_inf(scaled.problem.row_excess(point.at.rows)) <= scaled.run.options.constr_viol_tol
        if point.violation <= goal or (may_hold and judge.is_feasible(point.at.x)):
            return StopReason.RESTORED
        return StopReason.STALLED if idle_steps > MOST_IDLE else None

    while mu >= SMALLEST_MU and penalty <= LARGEST_PENALTY and idle_steps <= MOST_IDLE:
        relaxed = RelaxedProblem(scaled, penalty, None)
        if (start := relaxed.relaxed(at, y, z)) is None:
            break
        method = Subproblem(symbolic, relaxed, start, mu)
        ending = yield from method.solve(stop)
        at, y, z, point = ending.point.at, ending.point.y, ending.point.z, relaxed.unrelaxed(ending.point)
        if ending.reason is StopReason.RESTORED:
            restored = scaled.iterate(scaled.evaluate(at.w, at.gaps), 0 * y, z)
            return Ending(StopReason.RESTORED if restored else StopReason.STALLED, restored or point, kkt=kkt)
        if norm_inf(y) < FADED:
            rise = 1 / max(norm_inf(y), FADED**3)
            penalty, y, z = penalty * rise, y * rise, z * rise
            continue
        found = (
            _ask(judge, method, ending)
            if mu <= FINE_MU * min(1.0, point.violation) or ending.reason is StopReason.STALLED
            else None
        )
        if isinstance(found, Verdict):
            return Ending(StopReason.INFEASIBLE, point, claim=found, kkt=kkt)
        if found is None:
            mu = lowered(mu)
        elif (lower := restart(symbolic.kkt(scaled), found)) and norm(lower.at.residual) < norm(point.at.residual):
            yield Progress(scaled.unscaled(lower), "saddle", note="a point of less violation")
            at, mu, y, z = lower.at, RESTART_MU, penalty * lower.at.residual, lower.z
        else:
            break
    return Ending(StopReason.STALLED, point, kkt=kkt)


def _ask(judge: Judge, method: Subproblem, ending: Ending) -> Verdict | Vector | None:
    scaled, point, step = method.scaled, ending.point, ending.step
    least = least_curvature(method.kkt, step.shift > 0) if step and not scaled.functions.is_linear else None
    directions = [sign * scaled.unscaled_direction(least[1]) for sign in (1, -1)] if least else []
    return judge.infeasible(point.at.x, -point.y * scaled.scaling.rows, scaled.scaling.rows, directions)
