"""From a proof that linear rows conflict to a small conflict from which no row or bound can be left out.

Give each limit a weight. The proofs are the weights under which the variables cancel and the limits miss by 1, and each
vertex of that set is an irreducible conflict (Gleeson and Ryan 1990). So push the known proof to a vertex, and pivot
from there to the least sum of weights, which favours few of them.

That is the conflict with the widest margin, and one with a thin margin may need far fewer rows: three orders overload a
machine that ten overload by more. So give one pivotal row a large weight, and ask for the least of the others that
still make a proof.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from newtonmodel.core.arrays import FixedMatrix, Mask, Pattern, Vector, dot, filled, norm_inf, places, scatter
from newtonmodel.core.linear_program import LinearProgram
from newtonmodel.core.monitor import Run, TimeUpError, Verdict
from newtonmodel.core.problem import Problem
from newtonmodel.lp.equilibration import Equilibrated, scale
from newtonmodel.lp.simplex.method import Outcome, Simplex
from newtonmodel.verdicts import messages
from newtonmodel.verdicts.first_order import FirstOrder
from newtonmodel.verdicts.infeasibility import proof

ALL_ROWS = 200_000  # with more entries in the model, only the rows of the known proof are searched
MOST_PIVOTS = 200  # for each try at a smaller conflict, once an irreducible one is known
PIVOTAL_ROWS = 6  # each is one such try
THINNING = 100.0  # such a row's weight is raised by this factor, so that a thin margin will do for the proof
BOUND_COST = 0.1  # beside a row's: a reader takes bounds for granted
LARGEST = 1e4  # weight at the start, so that the simplex method's tolerance is near the round-off of that weight
NOISE = 1e-13, 1e-10, 1e-16  # shares of the largest weight below which one is taken for 0, in the order of trying


def irreducible_conflict(problem: Problem, verdict: Verdict, run: Run) -> Verdict:
    """For a verdict whose Farkas certificate is proved."""
    assert verdict.point is not None and verdict.evidence is not None
    x, rows = verdict.point.x, len(problem.row_lower)
    if np.count_nonzero(verdict.evidence[:rows]) < 2:
        return verdict
    proofs = _Proofs(problem, x, verdict.evidence)
    found: list[Vector] = []
    with suppress(TimeUpError):
        found.extend(proofs.vertices(run))
    for weights in sorted(found, key=_size):
        for noise in NOISE:
            y = proofs.multipliers(weights, _is_in(weights, noise))
            if farkas := proof(local := FirstOrder(problem, x, y), y):
                return messages.infeasible(local, farkas)
    return replace(verdict, message=f"{verdict.message} A part of this conflict may be one too.")


class _Proofs:
    """The set of proofs, as an LP with a variable for each limit."""

    def __init__(self, problem: Problem, x: Vector, known: Vector) -> None:
        functions, self._rows = problem.functions, len(problem.row_lower)
        pattern, values = functions.jacobian_pattern, functions.first_derivatives(x)[1]
        is_used = functions.linear_rows() if len(values) <= ALL_ROWS else known[: self._rows] != 0
        entries = places(is_used[pattern.rows] & (values != 0))
        matrix = FixedMatrix(Pattern(pattern.rows[entries], pattern.columns[entries], pattern.shape), values[entries])
        activities = np.concatenate([np.where(is_used, functions.values(x)[1], 0.0), x])
        lower = np.concatenate([np.where(is_used, problem.row_lower, -np.inf), problem.lower]) - activities
        upper = np.concatenate([np.where(is_used, problem.row_upper, np.inf), problem.upper]) - activities
        scaled = scale(LinearProgram(matrix, np.zeros(len(x)), lower, upper))
        below, above = places(lower > -np.inf), places(upper < np.inf)
        self._owners = np.concatenate([below, above])
        self._signs = np.concatenate([filled(len(below), 1.0), filled(len(above), -1.0)])
        self._units = scaled.y_unit[self._owners]
        misses = np.concatenate([scaled.program.lower[below], -scaled.program.upper[above]])
        self._start = np.maximum(self._signs * known[self._owners], 0.0) / self._units
        self._start *= LARGEST / norm_inf(self._start)
        miss = dot(misses, self._start)
        normals = sp.vstack([scaled.program.matrix, sp.eye_array(len(x))], "csr")[self._owners]
        equations = sp.vstack([normals.T * self._signs, misses[None] * (LARGEST / miss)], "csr")
        self._lengths, self._has_room = np.diff(normals.indptr), (lower < upper)[self._owners]
        sides, count = np.append(np.zeros(len(x)), LARGEST), len(misses)
        limits = np.append(sides, np.zeros(count)), np.append(sides, filled(count, np.inf))
        self._program = LinearProgram(FixedMatrix(*Pattern.of(equations)), filled(count, 1.0), *limits)

    def vertices(self, run: Run) -> Iterator[Vector]:
        """The weights at some vertices. The first is the one that the known proof leads to."""
        program, count = self._program, self._program.columns
        as_it_is = Equilibrated(program, filled(count, 1.0), filled(len(program.lower), 1.0), 1.0)
        simplex, none, is_row = Simplex.of(program, as_it_is), np.zeros(count), self._owners < self._rows
        (pushes := simplex.pushes(self._start, np.zeros(len(program.lower)))).push_primal(run.deadline)
        simplex.adopt(pushes)

        def least(cost: Vector, lower: Vector, allowed: Mask | bool, most: float = MOST_PIVOTS) -> Vector | None:
            simplex.set_bounds(lower, np.where(allowed, np.inf, none))
            simplex.set_costs(cost)
            outcome = simplex.solve(most_pivots=most, deadline=run.deadline)
            if outcome is Outcome.PIVOT_LIMIT:  # settle for a feasible basis on the way
                simplex.set_costs(none)
                outcome = simplex.solve(most_pivots=most, deadline=run.deadline)
            return simplex.refined_x() if outcome is Outcome.OPTIMAL else None

        if (best := least(none, none, True, math.inf)) is None:
            return
        yield best
        basis, cost, tried = simplex.basis(), np.where(is_row, 1.0, BOUND_COST), ~is_row
        weights = least(cost, none, True)
        for _ in range(PIVOTAL_ROWS + 1):
            if weights is not None:
                yield weights
                if _size(weights) <= _size(best):
                    best, basis = weights, simplex.basis()
            if not len(rows := places((is_in := _is_in(best)) & ~tried & self._has_room)):
                return
            pivotal = rows.item((self._lengths[rows] * best[rows]).argmax())
            tried[pivotal], lower = True, none.copy()
            lower[pivotal] = THINNING * best[pivotal]
            simplex.restore(basis)
            if (weights := least(cost, lower, is_in | ~is_row)) is not None:
                weights = least(cost, none, _is_in(weights))

    def multipliers(self, weights: Vector, kept: Mask) -> Vector:
        """Those of the rows, from some of the weights."""
        kept = kept & (self._owners < self._rows)
        return scatter(self._owners[kept], (weights * self._signs * self._units)[kept], self._rows)


def _is_in(weights: Vector, noise: float = NOISE[0]) -> Mask:
    return weights > noise * norm_inf(weights)


def _size(weights: Vector) -> int:
    return int(np.count_nonzero(_is_in(weights)))
