"""Minimise a penalty function as its author wrote it, with no scaling and no change of weights."""

from __future__ import annotations

import numpy as np

from newtonmodel.arrays import Vector, largest
from newtonmodel.monitor import Progress, Run, Steps, Verdict
from newtonmodel.penalty.newton import Iterate, Penalty, generalized_newton
from newtonmodel.penalty.program import Program
from newtonmodel.penalty.systems import NewtonSystem, newton_system
from newtonmodel.penalty.verdicts import unbounded
from newtonmodel.result import Point, Status

RELATIVE_SHIFT = 1e-12  # the usual delta for data of size 1


def minimise_penalty(program: Program, weights: Vector, start: Vector | None, run: Run) -> Steps:
    """Minimise cost'x + sum(weights * excess^2) / 2, with one weight a row. Its points have no multipliers."""
    weights = np.concatenate([weights, np.zeros(program.columns)])
    shift = run.options.delta or _default_shift(program, weights)
    penalty = Penalty(program, weights, shift)
    system = newton_system(program, run)

    def show(iterate: Iterate) -> Progress:
        run.counts.values += 1
        run.counts.gradients += 1
        gradient = program.cost + program.pull(weights * iterate.excess)
        value = iterate.value + program.constant
        point = Point(iterate.x, np.zeros(0), np.zeros(program.columns), value, stationarity=largest(gradient))
        note = f"{np.count_nonzero(iterate.excess)} violated"
        return Progress(point, "penalty", step_length=iterate.length, regularization=float(np.max(shift)), note=note)

    start = _submatrix_start(penalty, system) if start is None else start
    yield show(penalty.at(start))
    ending = yield from generalized_newton(penalty, system, start, run.options, show)
    point = show(ending.point).point
    if ending.ray is not None:
        return unbounded(program, point, ending.ray)
    if ending.status is Status.OPTIMAL:
        return Verdict(Status.OPTIMAL, "Found the minimum of the penalty function.", point, "Newton decrement")
    message = "No step lowers the penalty function any more, short of its minimum. Scale its rows, or raise delta."
    return Verdict(Status.STALLED, message, stopped_by="no progress")


def _default_shift(program: Program, weights: Vector) -> Vector:
    """A trifle of each diagonal entry of A'A, so that the steps do not depend on the variables' units."""
    diagonal = program.matrix.power(2).T @ weights[: program.rows]
    return RELATIVE_SHIFT * np.where(diagonal > 0, diagonal, 1.0)


def _submatrix_start(penalty: Penalty, system: NewtonSystem) -> Vector:
    """x = (B'B + delta I)^-1 B'b, where B is the square submatrix of A's first rows and b their limits."""
    program = penalty.program
    limits = np.where(np.isfinite(program.upper), program.upper, program.lower)
    chosen = np.isfinite(limits) & (np.arange(len(limits)) < program.columns)
    system.factor(penalty.weights * chosen, penalty.shift)
    return system.solve(np.zeros(program.columns), np.where(chosen, -limits, 0.0))[0]
