"""Lagrange-Newton steps with the active bounds and rows held as equalities, and the rest left out.

From a good guess of the active set this converges quadratically, to exact zeros and exact complementarity. It ends a
barrier run, and it is all that a re-solve needs after a small change. The set is repaired as signs dictate: a bound
that a step would cross is held, and one whose multiplier has the wrong sign is let go.
"""

from __future__ import annotations

import math
from collections.abc import Generator

import numpy as np

from newtonmodel.core.arrays import DATA_ROUNDOFF, ZERO, Mask, Vector, are_identical, dot, finite_norm_inf, norm_inf
from newtonmodel.core.central_path import Pairs, tapia_indicators
from newtonmodel.core.copies import updated
from newtonmodel.core.monitor import Progress
from newtonmodel.nlp.kkt import SINGULAR_SHIFT, KKTBlocks, KKTSolver
from newtonmodel.nlp.loop import Ending, Method, Move, StopReason, iterate
from newtonmodel.nlp.scaled_problem import Iterate, ScaledProblem, Step
from newtonmodel.nlp.sqp.barrier import NEARBY, Barrier, Factors
from newtonmodel.nlp.termination import Termination
from newtonmodel.verdicts.judge import Judge

# Where the solution is not unique the matrix is singular, and a trifling shift picks the nearest one. If more is
# needed, the objective curves downwards on this face, and the guess is wrong.
LARGEST_SHIFT = 1e-6
NEARLY = 1e-3  # at this error the active set is usually plain to see
SETBACKS = 1  # the barrier's point is good, so a crossover is soon dropped if its steps don't help
WRONG_SIGN = 1e-12  # relative to the gradient; a smaller multiplier of either sign is a zero
RISE = 10.0  # steps that raise a large error by this factor are running away
INHERITED = 0.01  # a matrix that is off by this share spoils a first step no more than the curvature does
# Towards a root of multiplicity m, each of Newton's steps is 1 - 1/m of the last. These are the rates for m from 2 to
# 20, and the share of a step by which it may leave the line of the last.
RATES, ASIDE = (0.4, 0.95), 0.1


class ActiveSet(Method):
    """`active` marks the bounds to hold at first. The method gives up after `setbacks` steps that don't help.

    A re-solve starts where the last solve ended, so its first step `may_inherit` the factors that are left from there.
    """

    phase = "active set"

    def __init__(self, kkt: KKTSolver, active: Mask, setbacks: int, most_error: float) -> None:
        self.kkt, self.scaled, self.may_inherit = kkt, kkt.scaled, False
        self._active, self._setbacks, self._most_error = active, setbacks, most_error
        self._least_error = math.inf
        self._last_step: Step | None = None
        self._factors, self._factored_set = Factors(), active

    def direction(self, point: Iterate) -> Step | None:
        scaled, active = self.scaled, self._active
        sides, accuracy = (-point.lagrangian_gradient, -point.at.residual), self.kkt.accuracy_at(point, may_end=True)
        solution = None
        if self._factors.serve(point) and are_identical(self._factored_set, active):
            solution = self.kkt.solve(*sides, accuracy=accuracy)
        if solution is None:
            self._factors, self._factored_set, held = Factors(point), active, scaled.fixed.copy()
            held[scaled.bounded[active]] = True
            blocks = scaled.hessian(point), point.jacobian
            if self.may_inherit and (inherited := self.kkt.symbolic.latest_near(*blocks, INHERITED)):
                blocks, self._factors = inherited, Factors()
            matrix, self.may_inherit = KKTBlocks(*blocks, np.zeros(scaled.size), held), False
            solution = self.kkt.correct_and_solve(matrix, *sides, SINGULAR_SHIFT, LARGEST_SHIFT, accuracy)
            if solution is None and point.error <= DATA_ROUNDOFF:  # dependent rows can't all cancel their round-off
                solution = self.kkt.correct_and_solve(matrix, 0 * sides[0], 0 * sides[1], SINGULAR_SHIFT, LARGEST_SHIFT)
        return Step(*solution, np.zeros(len(active)), self.kkt.shift) if solution else None

    def search(self, point: Iterate, step: Step) -> Move | None:
        before, length = self._active, 1.0
        moved = self.project(point.at.w + step.w, point.y + step.y)
        last, self._last_step = self._last_step, step
        if moved and last and (total := _sum_of_series(last, step)) and are_identical(before, self._active):
            farther = self.project(point.at.w + total * step.w, point.y + total * step.y, repair=False)
            if farther and farther.error < moved.error:
                moved, length, self._last_step = farther, total, None
        if moved and moved.error <= min(self._most_error, RISE * max(1.0, self._least_error)):
            self._setbacks -= moved.error > self._least_error / 2
            self._least_error = min(self._least_error, moved.error)
            if self._setbacks >= 0:
                changed = int(np.count_nonzero(before != self._active))
                return Move(moved, length, f"{changed} changed" if changed else "")
        self._active = before
        return None

    def project(self, w: Vector, y: Vector, repair: bool = True) -> Iterate | None:
        """The iterate nearest to (w, y) that is complementary: within the bounds, with multipliers on active ones."""
        scaled, active, count = self.scaled, self._active, self.scaled.variables
        w, held = w.copy(), scaled.bounded[active]
        w[held] = scaled.limits[active]
        is_idle = ~np.zeros(scaled.size, bool)
        is_idle[held] = False
        at = scaled.evaluate(w, follow=is_idle[count:])
        if not math.isfinite(at.infeasibility) or (derivatives := scaled.differentiate(at)) is None:
            return None
        on_bound, wanted = at.gaps <= ZERO, y[scaled.slack_rows]
        if len(wanted):  # the multiplier of a row that is slack is zero, and that of an active inequality has one sign
            y, sides = y.copy(), np.zeros(scaled.size)
            scaled.add_forces(on_bound.astype(float), sides)
            y[scaled.slack_rows] = np.where(sides[count:] * wanted < ZERO, wanted, ZERO)
        lagrangian_gradient = scaled.lagrangian_gradient(*derivatives, y)
        pressures = scaled.gap_changes(lagrangian_gradient)
        z = np.maximum(pressures, ZERO) * on_bound
        if repair:
            if len(wanted):
                pressures = scaled.gap_changes(np.concatenate([lagrangian_gradient[:count], -wanted]))
            wrong = pressures < -WRONG_SIGN * max(1.0, finite_norm_inf(derivatives[0]))
            self._active = on_bound & ~(wrong & active)
        return scaled.balanced(at, *derivatives, y, z, lagrangian_gradient)


def _sum_of_series(last: Step, step: Step) -> float | None:
    """The length of all steps to come, if they shrink at a steady rate along one line.

    So they do towards a singular solution, and their sum leads there at once (Griewank 1985).
    """
    rate = dot(step.w, last.w) / (dot(last.w, last.w) or 1.0)
    is_steady = RATES[0] < rate < RATES[1] and norm_inf(step.w - rate * last.w) <= ASIDE * norm_inf(step.w)
    return 1 / (1 - rate) if is_steady else None


def solve_on_active_set(
    kkt: KKTSolver,
    judge: Judge | None,
    w: Vector,
    y: Vector,
    active: Mask,
    setbacks: int,
    most_error: float = math.inf,
    is_warm: bool = False,
) -> Generator[Progress, None, Ending | None]:
    """Returns None if the guess does not lead to a verified solution."""
    method = ActiveSet(kkt, active, setbacks, most_error)
    if (point := method.project(w, y, repair=False)) is None:
        return None
    method.may_inherit = is_warm and point.error > NEARBY  # such a start is no answer, so it needs no proof of inertia
    termination = Termination(kkt.scaled, judge, patience=2)
    ending = termination.conclude((yield from iterate(method, point, termination)), settle_for_less=False)
    if ending.reason is not StopReason.CONVERGED:
        return None
    # A step for more digits may have failed. Without one there is no proof of the right inertia, and so of a minimum.
    step = ending.step or method.direction(ending.point)
    return updated(ending, step=step, kkt=kkt) if step else None


def crossover(method: Barrier, point: Iterate, judge: Judge | None) -> Generator[Progress, None, Ending | None]:
    """From a barrier's point near the solution to the solution itself. None if the active set is not yet clear."""
    scaled, w, y = method.scaled.strict, point.at.w, point.y
    if not scaled.run.options.active_set_finish:
        return None
    if affine := method.affine_step(point):  # which is nearly the first step on the active set
        length = min(1.0, affine.reach)
        w, y = w + length * affine.w, y + length * affine.y
    kkt, active = method.kkt.symbolic.kkt(scaled, persist=False), _guess_active(scaled, point, affine)
    return (yield from solve_on_active_set(kkt, judge, w, y, active, SETBACKS, RISE * max(NEARLY, point.error)))


def _guess_active(scaled: ScaledProblem, point: Iterate, affine: Step | None) -> Mask:
    pairs = Pairs(point.at.gaps, point.z)
    active = tapia_indicators(pairs, Pairs(affine.gaps, affine.z)) if affine else point.at.gaps < point.z
    # In a narrow box both bounds can look active. Keep the one with the larger multiplier.
    return active & (scaled.gap_changes(scaled.spread(scaled.signs * point.z * active)) > 0)
