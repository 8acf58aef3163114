"""Minimise a penalty function as its author wrote it, with no scaling and no change of weights."""

from __future__ import annotations

import numpy as np

from newtonmodel.arrays import Vector, largest
from newtonmodel.monitor import Progress, Run, Steps, Verdict
from newtonmodel.penalty.newton import Iterate, Penalty, generalized_newton, submatrix_start
from newtonmodel.penalty.program import Program
from newtonmodel.penalty.systems import newton_system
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

    if start is None:
        start = submatrix_start(penalty, system, slice(program.columns))  # the first rows, as many as make a square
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
