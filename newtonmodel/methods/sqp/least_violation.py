"""Minimise the sum of the rows' squared violations, with no regard to the objective.

It restores feasibility when the barrier method's steps have jammed. If the violation has a minimum above zero instead,
the multipliers there are the judge's evidence of a conflict.
"""

from __future__ import annotations

import numpy as np

from newtonmodel.core.arrays import Vector, dot, norm, norm_inf
from newtonmodel.core.monitor import Progress, Verdict
from newtonmodel.globalization.loop import Ending, Phase, StopReason
from newtonmodel.kkt.curvature import least_curvature
from newtonmodel.kkt.scaled_problem import Iterate, ScaledProblem, Step
from newtonmodel.kkt.start import RESTART_MU, restart
from newtonmodel.kkt.system import KKTBlocks, SymbolicKKT
from newtonmodel.methods.sqp.relaxation import LARGEST_PENALTY, SMALLEST_MU, RelaxedProblem, Subproblem, lowered
from newtonmodel.verdicts.judge import Judge

# The penalty is set so that the largest multiplier is about 1. These are relative to that.
FIRST_MU, FINE_MU = 1e-2, 1e-6  # from the second on, the point is one of least violation to six digits
FADED = 0.1  # multipliers this small would be outweighed by the barrier, so the penalty rises


def least_violation(
    scaled: ScaledProblem, symbolic: SymbolicKKT, judge: Judge, point: Iterate, goal: float = 0.0, is_far: bool = False
) -> Phase:
    """Ends as RESTORED if the point is feasible or its violation is down to `goal`, and else mostly with a verdict.

    If the point `is_far` from the rows, the shift for one sharply curved variable must not freeze the others.
    """
    penalty = 1 / max(point.violation, scaled.run.options.tol)
    at, y, (mu, z) = point.at, penalty * point.at.residual, _first_barrier(point)

    def stop(point: Iterate, step: Step | None) -> StopReason | None:
        may_hold = norm_inf(scaled.problem.row_excess(point.at.rows)) <= scaled.run.options.constr_viol_tol
        return StopReason.RESTORED if point.violation <= goal or (may_hold and judge.is_feasible(point.at.x)) else None

    while mu >= SMALLEST_MU and penalty <= LARGEST_PENALTY:
        relaxed = RelaxedProblem(scaled, penalty, None)
        if (start := relaxed.relaxed(at, y, z)) is None:
            break
        method = Subproblem(symbolic, relaxed, start, mu)
        method.shares_shift = is_far
        ending = yield from method.solve(stop)
        at, y, z, point = ending.point.at, ending.point.y, ending.point.z, relaxed.unrelaxed(ending.point)
        if ending.reason is StopReason.RESTORED:
            restored = scaled.iterate(scaled.evaluate(at.w, at.gaps), 0 * y, z)
            return Ending(StopReason.RESTORED if restored else StopReason.STALLED, restored or point)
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
            return Ending(StopReason.INFEASIBLE, point, claim=found)
        if found is None:
            mu = lowered(mu)
        elif (lower := restart(symbolic.kkt(scaled), found)) and norm(lower.at.residual) < norm(point.at.residual):
            yield Progress(scaled.unscaled(lower), "saddle", note="a point of less violation")
            at, mu, y, z = lower.at, RESTART_MU, penalty * lower.at.residual, lower.z
        else:
            break
    return Ending(StopReason.STALLED, point)


def is_convex_conflict(scaled: ScaledProblem, symbolic: SymbolicKKT, point: Iterate) -> bool:
    """Whether the rows, weighted by the multipliers of least violation, are convex there. Then no other start helps."""
    hessian = RelaxedProblem(scaled, 1.0, None).hessian(point)
    blocks = KKTBlocks(hessian / (norm_inf(hessian) or 1.0), 0 * point.jacobian, np.zeros(scaled.size), scaled.fixed)
    return symbolic.kkt(scaled).factor(blocks, FINE_MU, 1.0).positive == scaled.variables


def _first_barrier(point: Iterate) -> tuple[float, Vector]:
    """mu and z. Multipliers that have grown along the violations already tell which bounds are in the way."""
    y, residual, gaps = point.y, point.at.residual, point.at.gaps
    mu = FIRST_MU * min(1.0, point.violation)  # the penalty term is about as large as the violation
    if norm_inf(y) > 1 and dot(y, residual) > norm(y) * norm(residual) / 2:
        z = point.z / norm_inf(y)
        return min(mu, max(dot(z, gaps) / max(1, len(z)), mu / 100)), z
    return mu, mu / gaps


def _ask(judge: Judge, method: Subproblem, ending: Ending) -> Verdict | Vector | None:
    scaled, point, step = method.scaled, ending.point, ending.step
    least = least_curvature(method.kkt, step.shift > 0) if step and not scaled.functions.is_linear else None
    directions = [sign * scaled.unscaled_direction(least[1]) for sign in (1, -1)] if least else []
    return judge.infeasible(point.at.x, -point.y * scaled.scaling.rows, scaled.scaling.rows, directions)
