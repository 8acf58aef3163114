"""The point of least violation of an infeasible tall LP: the minimiser of |(Ax-b)+|^2 / 2 within the bounds.

It may violate half of all rows, so these can't all be candidates. But the generalized Newton step needs only their
sums A'DA and A'(Ax-b)+, which each block adds up where it is.
"""

from __future__ import annotations

from collections.abc import Generator
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.sparse as sp

from newtonmodel.core.arrays import Indices, Vector, dot
from newtonmodel.core.backtracking import DECREASE, backtrack
from newtonmodel.core.linear_program import LinearProgram, excess
from newtonmodel.core.monitor import Progress, Run
from newtonmodel.lp.candidates import bare_point
from newtonmodel.lp.penalty.blocks import RowBlock
from newtonmodel.lp.penalty.candidate_rows import CandidateRows
from newtonmodel.lp.penalty.newton import RELATIVE_SHIFT, Penalty, minimum
from newtonmodel.lp.systems import NormalSystem, weighted_square

HARD = 1e10  # a bound weighs so many times all the rows of its variable, and so gives way by no digit that matters
MOST_STEPS = 200  # on one model. Fewer only make the next pass come sooner.
SHORTEST = 2.0**-20  # each trial length costs a pass


@dataclass(frozen=True, eq=False)
class Sums:
    """Half the sum of some rows' squared violations at a point, with its derivatives."""

    value: float
    gradient: Vector
    hessian: Vector  # its upper triangle


def least_violation(candidates: CandidateRows, x: Vector, run: Run) -> Generator[Progress, None, Vector]:
    """Each step minimises a model in which the candidates are exact and the other rows are their sums.

    The point returned is the one that was last checked.
    """

    def measured(point: Vector) -> tuple[Vector, float, Sums]:
        run.check_time()
        others = candidates.blocks.ask(partial(_sums, point, candidates.rows.numbers), _add_up)
        misses = candidates.program.excess(candidates.program.activities(point))
        return point, dot(misses, misses) / 2 + others.value, others

    def attempt(length: float) -> tuple[Vector, float, Sums] | None:
        there = measured(x + length * (target - x))
        return there if there[1] <= value - DECREASE * length * promised else None

    x, value, others = measured(x)
    while True:
        program, rows, origin = candidates.program, candidates.rows, np.zeros(len(x))
        model = _model(program, others, x)
        least = minimum(model, NormalSystem(model.program, run), origin, run.options, most_steps=MOST_STEPS).point
        target, promised = program.within_bounds(x + least.x), model.at(origin).value - least.value
        candidates.add_violated(target)
        yield candidates.progress(bare_point(program, target), rows, "violation")
        if promised <= run.options.tol * value:
            return target
        if (lower := backtrack(attempt, 1.0, SHORTEST)) is None:
            candidates.add_violated(x)
            return x
        x, value, others = lower


def _model(program: LinearProgram, others: Sums, x: Vector) -> Penalty:
    """The penalty function of the step from x. The other rows' Hessian is R'R, so the rows of R stand in for them."""
    sizes = np.sqrt(others.hessian.diagonal())
    sizes[sizes == 0] = 1.0
    curvatures, directions = np.linalg.eigh(others.hessian / sizes / sizes[:, None], UPLO="U")
    root = np.sqrt(np.maximum(curvatures, 0.0))[:, None] * directions.T * sizes
    matrix = np.concatenate([root, program.matrix.toarray() if sp.issparse(program.matrix) else program.matrix])
    activities, zeros = program.activities(x), np.zeros(len(x))
    lower, upper = (np.concatenate([zeros, limits - activities]) for limits in (program.lower, program.upper))
    diagonal = np.einsum("ij,ij->j", matrix, matrix)
    diagonal[diagonal == 0] = 1.0
    weights = np.concatenate([np.ones(len(matrix)), HARD * diagonal])
    return Penalty(LinearProgram(matrix, others.gradient, lower, upper), weights, RELATIVE_SHIFT * diagonal)


def _sums(x: Vector, known: Indices, block: RowBlock) -> Sums:
    overshoots = block.overshoots(x)
    overshoots[block.positions(known)] = 0
    rows = block.take(np.flatnonzero(overshoots > 0))
    misses = excess(rows.matrix @ x, rows.lower, rows.upper)
    return Sums(dot(misses, misses) / 2, misses @ rows.matrix, weighted_square(rows.matrix, np.ones(len(rows))))


def _add_up(parts: list[Sums]) -> Sums:
    values, gradients, hessians = zip(*((part.value, part.gradient, part.hessian) for part in parts), strict=True)
    return Sums(sum(values), np.sum(gradients, axis=0), np.sum(hessians, axis=0))
