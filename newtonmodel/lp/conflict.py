"""From a proof that linear rows conflict to a small conflict from which no row or bound can be left out.

Give each limit a weight. The proofs are the weights under which the variables cancel and the limits miss by a given
amount. Each vertex of that set is an irreducible conflict (Gleeson and Ryan 1990). The known proof can be pushed to a
vertex, and pivots lead on from there to the least sum of weights, which favours few of them.

But that is the conflict with the widest margin, and one with a thin margin may need far fewer rows: three orders
overload a machine that ten overload by more. So first give one pivotal row a large weight, and ask for the least of its
neighbours that still make a proof.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from newtonmodel.core.arrays import ZERO, FixedMatrix, Mask, Pattern, Vector, dot, filled, norm_inf, places, scatter
from newtonmodel.core.linear_program import LinearProgram
from newtonmodel.core.monitor import Run, TimeUpError, Verdict
from newtonmodel.core.problem import Problem
from newtonmodel.lp.equilibration import Equilibrated, scale
from newtonmodel.lp.simplex.method import Simplex, SimplexOutcome
from newtonmodel.verdicts import messages
from newtonmodel.verdicts.first_order import FirstOrder
from newtonmodel.verdicts.infeasibility import proof

ALL_ROWS = 200_000  # with more entries in the model, only the rows of the known proof are searched
MOST_PIVOTS = 200  # from one vertex to a better one
THIN_PIVOTS = 600, 12, 3000  # for all thin proofs: at least, for each entry of the longest pivotal row, and at most
PIVOTAL_ROWS = 4  # each is one try at a thin proof
THINNING = 100.0  # such a row's weight is raised by this factor, so that a thin margin will do for the proof
CIRCLES = 3, 5, 9, 17  # the hops from a pivotal row, each to the limits that share a variable, within which to search
FEW_LIMITS = 2000  # a known proof with more is pushed to a vertex only if those tries fail
BOUND_COST = 0.1  # beside a row's: a reader takes bounds for granted
LARGEST = 1e4  # weight at the start, so that the simplex method's tolerance is near the round-off of that weight
NOISE = 1e-13, 1e-10, 1e-16  # shares of the largest weight below which one is taken for 0, in the order of trying


def irreducible_conflict(problem: Problem, verdict: Verdict, run: Run) -> Verdict:
    """For a verdict whose Farkas certificate is proved."""
    assert verdict.point is not None and verdict.evidence is not None
    x, rows = verdict.point.x, len(problem.row_lower)
    if np.count_nonzero(verdict.evidence[:rows]) < 2:
        return verdict
    proofs = _Proofs(scale(_all_limits(problem, x, verdict.evidence)), verdict.evidence)
    found: list[Vector] = []
    with suppress(TimeUpError):
        found.extend(proofs.vertices(run))
    for weights in sorted(found, key=_size):
        for noise in NOISE:
            y = proofs.multipliers(weights, _is_in(weights, noise))
            if farkas := proof(local := FirstOrder(problem, x, y), y):
                return messages.infeasible(local, farkas)
    return replace(verdict, message=f"{verdict.message} A part of this conflict may be one too.")


def _all_limits(problem: Problem, x: Vector, known: Vector) -> LinearProgram:
    """The linear rows that are worth a search, and the bounds, with x for the origin."""
    functions = problem.functions
    pattern, values = functions.jacobian_pattern, functions.first_derivatives(x)[1]
    is_used = functions.linear_rows() if len(values) <= ALL_ROWS else known[: len(problem.row_lower)] != 0
    entries = places(is_used[pattern.rows] & (values != 0))
    matrix = FixedMatrix(Pattern(pattern.rows[entries], pattern.columns[entries], pattern.shape), values[entries])
    activities = np.concatenate([np.where(is_used, functions.values(x)[1], 0.0), x])
    lower = np.concatenate([np.where(is_used, problem.row_lower, -np.inf), problem.lower]) - activities
    upper = np.concatenate([np.where(is_used, problem.row_upper, np.inf), problem.upper]) - activities
    return LinearProgram(matrix, np.zeros(len(x)), lower, upper)


class _Proofs:
    """The set of proofs, as an LP with a variable for each limit, and an equation for each variable and the miss."""

    def __init__(self, scaled: Equilibrated, known: Vector) -> None:
        program, self._rows = scaled.program, scaled.program.rows
        below, above = places(program.lower > -np.inf), places(program.upper < np.inf)
        self._owners = owners = np.concatenate([below, above])
        signs = np.concatenate([filled(len(below), 1.0), filled(len(above), -1.0)])
        self._units = signs * scaled.y_unit[owners]
        self._start = np.maximum(known[owners] / self._units, 0.0)
        self._start *= LARGEST / norm_inf(self._start)

        normals = sp.vstack([program.matrix, sp.eye_array(program.columns)], "csr")[owners]
        misses = np.concatenate([program.lower[below], -program.upper[above]])
        equations = sp.vstack([normals.T * signs, misses[None] * (LARGEST / dot(misses, self._start))], "csr")
        sides, count = np.append(np.zeros(program.columns), LARGEST), len(owners)
        limits = np.append(sides, np.zeros(count)), np.append(sides, filled(count, np.inf))
        self._cost = np.where(owners < self._rows, 1.0, BOUND_COST)
        proofs = LinearProgram(FixedMatrix(*Pattern.of(equations)), self._cost, *limits)
        self._simplex = Simplex.of(proofs, Equilibrated(proofs, filled(count, 1.0), filled(len(limits[0]), 1.0), 1.0))
        self._empty = self._simplex.basis()

        self._touches, self._lengths = abs(normals), np.diff(normals.indptr)
        self._may_be_pivotal = (owners < self._rows) & ~program.equalities[owners]
        (least, each, most), lengths = THIN_PIVOTS, self._lengths[self._may_be_pivotal & (self._start > 0)]
        self._pivots_left = min(most, least + each * lengths.max(initial=0))

    def vertices(self, run: Run) -> Iterator[Vector]:
        """The weights at some vertices. Thin proofs grow from nothing, so their cost goes by their own size."""
        simplex, none, guide = self._simplex, np.zeros(len(self._start)), self._start
        untried = self._may_be_pivotal.copy()
        for _ in range(PIVOTAL_ROWS):
            if not len(rows := places(_is_in(guide) & untried)):
                break
            untried[pivotal := rows.item((self._lengths[rows] * guide[rows]).argmax())] = False
            if (weights := self._thin(pivotal, THINNING * guide[pivotal], run)) is None:
                break
            yield weights
            guide = weights if guide is self._start or _size(weights) <= _size(guide) else guide
        if guide is self._start or _size(self._start) <= FEW_LIMITS:
            simplex.set_bounds(none, none + np.inf)
            (pushes := simplex.pushes(self._start, np.zeros(len(none) + simplex.rows))).push_primal(run.deadline)
            simplex.adopt(pushes)
            for cost, most in ((none, math.inf), (self._cost, MOST_PIVOTS)):
                if (weights := self._least(cost, run, most)) is not None:
                    yield weights

    def _thin(self, pivotal: int, weight: float, run: Run) -> Vector | None:
        """A proof with this limit at this weight, from the limits around it, in ever wider circles."""
        lower = np.zeros(len(self._start))
        lower[pivotal], near = weight, np.arange(len(lower)) == pivotal
        for hops in range(1, CIRCLES[-1] + 1):
            near = self._touches @ (near @ self._touches > 0) > 0
            if hops in CIRCLES:
                self._simplex.restore(self._empty)
                mixed = self._least(self._cost, run, self._pivots_left, lower, near)
                self._pivots_left -= self._simplex.pivots
                if mixed is not None:
                    return self._least(self._cost, run, MOST_PIVOTS, allowed=_is_in(mixed))
                if self._pivots_left <= 0:
                    break
        return None

    def _least(
        self, cost: Vector, run: Run, most_pivots: float, lower: Vector = ZERO, allowed: Mask | bool = True
    ) -> Vector | None:
        simplex = self._simplex
        simplex.set_bounds(lower, np.where(allowed, np.inf, 0.0))
        simplex.set_costs(cost)
        outcome = simplex.solve(most_pivots=most_pivots, deadline=run.deadline)
        return simplex.refined_x() if outcome is SimplexOutcome.OPTIMAL else None

    def multipliers(self, weights: Vector, kept: Mask) -> Vector:
        """Those of the rows, from some of the weights."""
        kept = kept & (self._owners < self._rows)
        return scatter(self._owners[kept], (weights * self._units)[kept], self._rows)


def _is_in(weights: Vector, noise: float = NOISE[0]) -> Mask:
    return weights > noise * norm_inf(weights)


def _size(weights: Vector) -> int:
    return int(np.count_nonzero(_is_in(weights)))
