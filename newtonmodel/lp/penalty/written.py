"""Minimise a penalty function by the generalized Newton method alone, with no scaling and no change of weights."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from newtonmodel.core.arrays import Vector, every, places
from newtonmodel.core.linear_program import LinearProgram
from newtonmodel.core.monitor import Progress, Run, Steps, Verdict
from newtonmodel.core.options import Options
from newtonmodel.core.result import Point
from newtonmodel.lp.candidates import measure
from newtonmodel.lp.elastic import Softened
from newtonmodel.lp.penalty.newton import (
    RELATIVE_SHIFT,
    Penalty,
    PenaltyPoint,
    generalized_newton,
    submatrix_start,
)
from newtonmodel.lp.systems import newton_system
from newtonmodel.verdicts.judge import Judge


def is_penalty_function(program: LinearProgram) -> bool:
    """Whether every limit is soft."""
    return program.couplings is None and every(program.soft)


def asks_for_newton(options: Options) -> bool:
    """Whether an option is given that only the generalized Newton method has a use for."""
    searches = options.line_search != "auto" or options.globalization != "auto"
    return searches or options.alpha is not None or options.delta is not None


def minimise_penalty(full: LinearProgram, soft: Softened, start: Vector | None, run: Run, judge: Judge) -> Steps:
    """`soft` is what is left of the program `full` without its elastic variables, and is a penalty function."""
    penalty, rows = _penalty(soft.program, run.options), soft.program.rows
    program, squares = penalty.program, slice(rows, penalty.program.rows)
    system = newton_system(program, run)

    def measured(x: Vector, y: Vector) -> Point:
        return measure(full, *soft.restore(x, np.delete(y, squares)), run.options).point

    def show(iterate: PenaltyPoint) -> Progress:
        run.counts.values += 1
        run.counts.gradients += 1
        point, note = (
            measured(iterate.x, penalty.weights * iterate.excess),
            f"{np.count_nonzero(iterate.excess)} violated",
        )
        return Progress(point, "penalty", 0.0, iterate.length, float(np.max(penalty.shift)), note)

    def falls_without_end(x: Vector, ray: Vector) -> Verdict | None:
        feasible = judge.reduction.problem.tightened(soft.restore(x, np.zeros(len(soft.program.lower)))[0])
        found = judge.falls_without_end(feasible, soft.restore(ray, np.zeros(len(soft.program.lower)))[0])
        return found if found and judge.is_feasible(feasible) else None

    # Without a start, take the least-squares point of the first rows, as many as make a square.
    x = submatrix_start(penalty, system, slice(program.columns)) if start is None else soft.contract(start)
    yield show(penalty.at(x))
    ending = yield from generalized_newton(
        penalty, system, x, run.options, show, lambda x, ray: falls_without_end(x, ray) is not None
    )
    if ending.ray is not None and (unbounded := falls_without_end(ending.point.x, ending.ray)):
        return unbounded
    # Multipliers that come from the solve balance the cost. Those from the violations carry the round-off of Ax.
    step, y = system.solve(program.cost, ending.point.excess)
    for point in (show(ending.point).point, measured(ending.point.x + step, y)):
        if verdict := judge.accepted(point):
            return replace(verdict, stopped_by="Newton decrement")
    return judge.undecided("no progress", point, "Scale the rows of the penalty function, or raise delta.")


def _penalty(program: LinearProgram, options: Options) -> Penalty:
    """The square of a variable is one more row. The shift is a trifle of A'A's diagonal, so it has no unit."""
    rows, curvature = program.rows, program.curvature + np.zeros(program.columns)
    softness, curved = program.dual_regularization + np.zeros(len(program.lower)), places(curvature)
    weights = np.insert(np.where(softness > 0, 1 / softness, 0.0), rows, curvature[curved])
    matrix = sp.vstack([program.matrix, sp.eye_array(program.columns, format="csr")[curved]], format="csr")
    lower, upper = (np.insert(limits, rows, np.zeros(len(curved))) for limits in (program.lower, program.upper))
    diagonal = matrix.power(2).T @ weights[: matrix.shape[0]] + weights[matrix.shape[0] :]
    shift = options.delta or RELATIVE_SHIFT * np.where(diagonal > 0, diagonal, 1.0)
    return Penalty(LinearProgram(matrix, program.cost, lower, upper), weights, shift)
