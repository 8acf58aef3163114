"""`sqp` from start to verdict: barrier steps, the finish on the active set, and the fallback if they stall."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias

import numpy as np

from newtonmodel.core.arrays import Vector, dot, every, norm_inf, some
from newtonmodel.core.copies import updated
from newtonmodel.core.monitor import Progress, Run, Steps, Verdict
from newtonmodel.core.problem import Problem, Scaling
from newtonmodel.core.result import Point
from newtonmodel.globalization.loop import Attempt, Ending, Phase, StopReason, iterate, verdict_on
from newtonmodel.globalization.termination import WINDOW, Termination
from newtonmodel.kkt.curvature import flat_directions
from newtonmodel.kkt.scaled_problem import Iterate, ScaledProblem, Step
from newtonmodel.kkt.start import RESTART_MU, cold_iterate, restart, warm_iterate, with_estimated_multipliers
from newtonmodel.kkt.system import SymbolicKKT
from newtonmodel.methods.sqp.active_set import RISE, guess_active, solve_on_active_set
from newtonmodel.methods.sqp.augmented_lagrangian import AugmentedLagrangian
from newtonmodel.methods.sqp.barrier import Barrier
from newtonmodel.methods.sqp.barrier_update import BarrierSettings
from newtonmodel.methods.sqp.least_violation import is_convex_conflict, least_violation
from newtonmodel.methods.sqp.textbook import textbook_steps
from newtonmodel.presolve.complementarity import has_complementarity
from newtonmodel.presolve.scaling import choose_scaling, scaling_by_terms
from newtonmodel.presolve.start import defined_point, unstuck
from newtonmodel.verdicts.judge import Judge

NEARLY = 1e-3  # at this error the active set is usually plain to see
FINISH_SETBACKS = 1  # the barrier's point is good, so a finish is soon dropped if its steps don't help
MOST_RESTORATIONS, RESTORED = 5, 0.1  # of curved rows; and the share of the violation that each leaves
LARGEST_Z = 1e3  # after a restoration, which may end very near to some bounds
SECOND_OPINION = 3 * WINDOW  # steps
WARM_SETBACKS, WARM_STEPS = 4, 40  # a warm start that takes longer is no better than a cold one
# Newton's method can't settle on a corner, as of abs or a norm. So corners are rounded off over each of these widths in
# turn, which changes their values by at most half of it.
WIDTHS = tuple(10.0**-power for power in range(-1, 11))

Descent: TypeAlias = Callable[[Iterate, float], Phase]  # a method's run from a point and a barrier parameter

_SOLVED = (StopReason.CONVERGED, StopReason.ACCEPTABLE)


@dataclass(eq=False)
class WarmStart:
    """What a solve may start from, and where it leaves what the next one can use."""

    symbolic: SymbolicKKT | None = None
    guess: Point | None = None  # an answer to a similar problem, with its multipliers
    scaling: Scaling | None = None  # under which that answer was found


def sqp_steps(problem: Problem, run: Run, judge: Judge, warm: WarmStart, relaxed: bool = False) -> Steps:
    """With `relaxed`, the augmented Lagrangian takes the first step already."""
    options, guess, is_textbook = run.options, warm.guess, run.options.globalization == "none"
    if not is_textbook and (verdict := (yield from warm_steps(problem, run, judge, warm))):
        return verdict
    if (x := defined_point(problem, problem.start, options.bound_push)) is None:
        return judge.undefined()
    scaling = choose_scaling(problem, x, run, "none" if is_textbook else options.nlp_scaling_method)
    sqp = SQP(ScaledProblem(problem, scaling, run), warm, judge)
    ending = yield from (textbook_steps(sqp.kkt, judge, x, guess) if is_textbook else sqp.cold(x, relaxed))
    return sqp.conclude(ending) if ending else judge.undefined()


def warm_steps(problem: Problem, run: Run, judge: Judge, warm: WarmStart) -> Generator[Progress, None, Verdict | None]:
    """None if there is no guess, or if it does not soon lead to an optimum."""
    guess, warm.guess = warm.guess, None
    if guess is None or judge.reduction.conflict is not None:
        return None
    scaling = warm.scaling or choose_scaling(problem, guess.x, run, run.options.nlp_scaling_method)
    sqp = SQP(ScaledProblem(problem, scaling, run), warm, judge)
    yield Progress(evaluated(problem, guess), "warm start")
    ending = yield from at_most(WARM_STEPS, sqp.warm(guess))
    return sqp.conclude(ending) if ending and ending.reason is StopReason.CONVERGED else None


def at_most(count: int, steps: Attempt, unless_below: float = 0.0) -> Attempt:
    """None if there are more steps than that, and none of them has a violation below `unless_below`."""
    try:
        for _ in range(count):
            yield (progress := next(steps))
            if progress.point.violation < unless_below:
                return (yield from steps)
    except StopIteration as end:
        return end.value
    steps.close()
    return None


def evaluated(problem: Problem, guess: Point) -> Point:
    return replace(problem.point_at(guess.x), duals=guess.duals, reduced_costs=guess.reduced_costs)


class SQP:
    def __init__(self, scaled: ScaledProblem, warm: WarmStart, judge: Judge) -> None:
        self.scaled, self._warm, self.judge, self.options = scaled, warm, judge, scaled.run.options
        if warm.symbolic is None or not warm.symbolic.serves(scaled.functions, self.options.linear_solver):
            warm.symbolic = SymbolicKKT(scaled.functions, self.options.linear_solver)
        self.symbolic = symbolic = warm.symbolic
        self.kkt = symbolic.kkt(scaled)  # after a run, it holds the last factorization
        adaptive = self.options.mu_strategy == "adaptive"
        self._settings = BarrierSettings(adaptive, self.options.mu_init, scaled.functions.is_nonsmooth)
        self._restorations, self._least_jam = 0, math.inf  # and the least violation at which one began

    def conclude(self, ending: Ending) -> Verdict:
        self._warm.scaling = self.scaled.scaling
        if ending.reason is StopReason.CONVERGED:
            self._warm.guess = self.scaled.unscaled(ending.point)
        return verdict_on(ending, self.scaled, self.judge)

    def cold(self, x: Vector, relaxed: bool) -> Attempt:
        """Solve from x, which is inside its bounds. An ending that is in doubt gets a second opinion."""
        first = self.scaled
        if (start := cold_iterate(self.kkt, x, self.options.bound_push)) is None:
            return None
        yield Progress(first.unscaled(start), "start")
        if self.judge.reduction.conflict is not None and (ending := (yield from self._least_violation(start))).claim:
            return ending
        method, other = self._barrier, self._augmented
        if relaxed or (first.problem.has_objective and has_complementarity(self.judge.problem)):
            method, other = other, method
        ending = yield from self._turn(method, start)
        earlier, scaling = (self.scaled, self.kkt), first.scaling
        if self._is_washed_out(ending):  # a large barrier drives idle variables far out, from where nothing can flow
            other, self._settings = self._barrier, updated(self._settings, adaptive=False)
        elif relaxed or self._is_final(ending):
            return self._unless_refuted(ending)
        elif ending.reason is StopReason.INFEASIBLE and self.options.nlp_scaling_method == "gradient-based":
            # Other weights move the minima of the violation. But without an objective they move no Newton step.
            scaling = scaling_by_terms(first.problem, scaling, ending.point.at.x)
            if first.problem.has_objective and not self.judge.problem.is_objective_constant:
                other = self._barrier
        x = unstuck(first.problem, x, ending.point.at.x, self.options.bound_push)
        if second := (yield from self._second_opinion(ending, other, scaling, x)):
            return self._unless_refuted(second)
        self.scaled, self.kkt = earlier
        return self._unless_refuted(ending)

    def _second_opinion(self, ending: Ending, method: Descent, scaling: Scaling, x: Vector) -> Attempt:
        """The ending of another run from x, if it is the better one."""
        self.scaled = ScaledProblem(self.scaled.problem, scaling, self.scaled.run)
        self.kkt, self._restorations, self._least_jam = self.symbolic.kkt(self.scaled), 0, math.inf
        if (start := cold_iterate(self.kkt, x, self.options.bound_push)) is None:
            return None
        steps: Attempt = self._turn(method, start)
        if ending.claim:  # what the judge has accepted is not staked on a long search, unless it is seen to be wrong
            missed = self._violation(ending) if ending.reason is StopReason.INFEASIBLE else 0.0
            steps = at_most(SECOND_OPINION, steps, RESTORED * missed)
        if (second := (yield from steps)) is None:
            return None
        settles = ending.reason not in _SOLVED and self._is_final(second)
        return second if settles or self._worth(second) > self._worth(ending) else None

    def _worth(self, ending: Ending) -> tuple[int, float]:
        """In falling order of worth: an optimum, an acceptable point, a local conflict, a stall."""
        if ending.reason in _SOLVED:
            return 2 + (ending.reason is StopReason.CONVERGED), -ending.point.at.value
        return ending.claim is not None, -self._violation(ending)

    def _violation(self, ending: Ending) -> float:
        """In the problem's own units, since each turn may have its own scale."""
        return norm_inf(self.scaled.problem.row_excess(ending.point.at.rows))

    def _turn(self, method: Descent, start: Iterate) -> Phase:
        first = self.scaled
        ending = yield from self._to_minimum((yield from method(start, self.options.mu_init)), method)
        if ending.reason is StopReason.DIVERGED and ending.claim and not self.judge.unbounded(ending.claim):
            # A ray proves nothing until some point is feasible.
            found = yield from least_violation(first, self.symbolic, self.judge, start)
            if not self.judge.has_feasible_point():
                ending, self.scaled = found, first
        return ending

    def _unless_refuted(self, ending: Ending) -> Ending:
        is_refuted = ending.reason is StopReason.INFEASIBLE and self.judge.has_feasible_point()
        return Ending(StopReason.STALLED, ending.point) if is_refuted else ending

    def warm(self, guess: Point) -> Attempt:
        """Solve from the answer to a similar problem: on its active set if that works, and else by a barrier."""
        scaled = self.scaled
        w, y, z = scaled.scaled(guess)
        # An answer that is not exactly complementary has small multipliers on its inactive bounds too.
        active = z > (0.0 if guess.complementarity == 0 else scaled.evaluate(w, follow=True).gaps)
        self.kkt = self.symbolic.kkt(scaled, persist=False)  # a wrong guess makes a singular matrix, pivots or not
        ending = yield from solve_on_active_set(self.kkt, self.judge, w, y, active, WARM_SETBACKS, is_warm=True)
        if ending is None:
            # The more the problem has changed, the more room the steps need, or they jam at the old active bounds.
            old = scaled.iterate(scaled.evaluate(w, follow=True), y, z)
            mu = max(RESTART_MU, min(old.error if old else 0.0, self.options.mu_init))
            if point := warm_iterate(scaled, w, y, z, mu):
                self.kkt = self.symbolic.kkt(scaled)
                ending = yield from self._descend(point, mu)
        return ending and (yield from self._to_minimum(ending, self._descend))

    def _is_final(self, ending: Ending) -> bool:
        if ending.reason is StopReason.INFEASIBLE and ending.claim and ending.claim.certificate:
            return ending.claim.certificate.proved or is_convex_conflict(self.scaled, self.symbolic, ending.point)
        return ending.reason not in (StopReason.STALLED, StopReason.ACCEPTABLE)

    def _is_washed_out(self, ending: Ending) -> bool:
        """Whether restorations have led to where nothing flows: the objective and a curved equality have no terms."""
        scaled, problem, point, tol = self.scaled, self.scaled.problem, ending.point, self.options.tol
        if ending.reason is not StopReason.CONVERGED or not (self._restorations and problem.has_objective):
            return False
        terms = scaled.functions.jacobian_pattern.times(abs(point.jacobian), abs(point.at.w[: scaled.variables]))
        is_empty = ~scaled.linear_rows & (problem.row_lower == problem.row_upper) & (terms <= tol)
        return some(is_empty) and dot(abs(point.gradient), abs(point.at.w)) <= tol

    def _to_minimum(self, ending: Ending, descend: Descent) -> Phase:
        """Go on from a stationary point for as long as the judge finds a lower one beside it.

        That one gets a scale of its own, since the slopes at a saddle or on a plateau tell nothing of their size.
        """
        lowest = math.inf
        while ending.conditions and not ending.claim:
            scaled, point, step = self.scaled, ending.point, ending.step
            directions = flat_directions(self.kkt, point, step) if step and scaled.problem.has_objective else []
            if isinstance(found := self.judge.optimal(ending.conditions, directions), Verdict):
                return updated(ending, claim=found)
            if point.at.value >= lowest or (lower := self._scaled_anew(found)) is None:
                return Ending(StopReason.STALLED, point)  # back at the same saddle
            lowest = (point.at.value + scaled.functions.values(found)[0]) / 2
            yield Progress(self.scaled.unscaled(lower), "saddle", note="a lower point beside the stationary one")
            ending = yield from descend(lower, RESTART_MU)
        return ending

    def _barrier(self, start: Iterate, mu: float) -> Phase:
        ending, functions = (yield from self._descend(start, mu)), self.scaled.functions
        if ending.reason is StopReason.STALLED and (functions.is_nonsmooth or functions.may_be_nonsmooth):
            return (yield from self._round_corners(start.at.x)) or ending
        return ending

    def _descend(self, point: Iterate, mu: float, judged: bool = True) -> Phase:
        """Barrier steps, restorations where they jam, and the finish on the active set."""
        method, judge = Barrier(self.kkt, point, updated(self._settings, mu=mu)), self.judge if judged else None
        termination = Termination(self.scaled, judge, not method.has_bounds, window=WINDOW, rescales=True)
        method.nearly = NEARLY if method.has_bounds and self.options.active_set_finish else 0.0

        def stop(point: Iterate, step: Step | None) -> StopReason | None:
            return termination(point, step) or (StopReason.NEARLY if method.is_near(point, step) else None)

        while True:
            ending = yield from iterate(method, point, stop)
            if ending.reason is StopReason.NEARLY:
                if finished := (yield from self._finish(method, ending.point, judge)):
                    return finished
                point, method.nearly = ending.point, NEARLY * ending.point.error
            elif (
                ending.reason is StopReason.STALLED and not termination.is_wandering and self._may_restore(ending.point)
            ):
                jammed = ending
                ending = yield from self._least_violation(jammed.point, RESTORED * jammed.point.violation)
                if ending.reason is not StopReason.RESTORED:
                    return ending
                if np.array_equal(ending.point.at.w, jammed.point.at.w):  # it was feasible enough, so that is no cure
                    ending = jammed
                    break
                method.filter.clear()
                z = np.minimum(method.mu / ending.point.at.gaps, LARGEST_Z)
                point = with_estimated_multipliers(self.kkt, replace(ending.point, z=z))
            elif ending.reason is StopReason.TRACES and (finer := self._rescaled(ending.point, termination.finer)):
                return (yield from self._descend(finer, RESTART_MU, judged))
            elif ending.reason is StopReason.FADED and (fresh := self._scaled_anew(ending.point.at.x)):
                return (yield from self._descend(fresh, RESTART_MU, judged))
            else:
                break
        ending = termination.conclude(ending)
        if ending.reason in _SOLVED and ending.step is None:
            ending = replace(ending, step=method.direction(ending.point))
        if method.nearly and ending.reason in (*_SOLVED, StopReason.STALLED) and ending.point.violation <= NEARLY:
            if finished := (yield from self._finish(method, ending.point, judge)):
                return finished
            self.kkt.refactor()
        return ending

    def _may_restore(self, point: Iterate) -> bool:
        """Linear rows stay met once they are. If curved ones keep jamming the steps, relaxing them does better."""
        is_progress = point.violation < self._least_jam / 2 < math.inf
        functions, self._least_jam = self.scaled.functions, min(self._least_jam, point.violation)
        self._restorations += not every(self.scaled.linear_rows) and not is_progress
        on_corner = functions.is_nonsmooth and not functions.smoothing  # where a restoration stalls too
        return point.violation > self.options.tol and not on_corner and self._restorations <= MOST_RESTORATIONS

    def _rescaled(self, point: Iterate, scaling: Scaling) -> Iterate | None:
        scaled = ScaledProblem(self.scaled.problem, scaling, self.scaled.run)
        if finer := warm_iterate(scaled, *scaled.scaled(self.scaled.unscaled(point)), RESTART_MU):
            self.scaled, self.kkt = scaled, self.symbolic.kkt(scaled)
        return finer

    def _scaled_anew(self, x: Vector) -> Iterate | None:
        problem, run = self.scaled.problem, self.scaled.run
        scaled = ScaledProblem(problem, choose_scaling(problem, x, run, self.options.nlp_scaling_method), run)
        if fresh := restart(kkt := self.symbolic.kkt(scaled), x):
            self.scaled, self.kkt = scaled, kkt
        return fresh

    def _augmented(self, start: Iterate, mu: float) -> Phase:
        fallback = AugmentedLagrangian(self.scaled, self.symbolic, self.judge, partial(self._finish, judge=self.judge))
        before = self.kkt
        ending = yield from fallback.solve(start, mu)
        if ending.conditions and self.kkt is before and fallback.method:
            self.kkt = fallback.method.kkt
            self.kkt.refactor()
        return ending

    def _least_violation(self, point: Iterate, goal: float = 0.0) -> Phase:
        return least_violation(self.scaled, self.symbolic, self.judge, point, goal, is_far=True)

    def _finish(self, method: Barrier, point: Iterate, judge: Judge | None) -> Attempt:
        if not self.options.active_set_finish:
            return None
        kkt = self.symbolic.kkt(self.scaled, persist=False)
        w, y = point.at.w, point.y
        if affine := method.affine_step(point):  # which is nearly the first step on the active set
            length = min(1.0, affine.reach)
            w, y = w + length * affine.w, y + length * affine.y
        guess = w, y, guess_active(self.scaled, point, affine)
        most_error = RISE * max(NEARLY, point.error)
        if finished := (yield from solve_on_active_set(kkt, judge, *guess, FINISH_SETBACKS, most_error)):
            self.kkt = kkt
        return finished

    def _round_corners(self, x: Vector) -> Attempt:
        """Solve with the corners rounded off, and sharpen them by degrees. Only the last point is judged."""
        ending, self._settings = None, updated(self._settings, cautious=True)
        for width in WIDTHS:
            scaled, is_last = self.scaled, width == WIDTHS[-1]
            with scaled.functions.rounded(width):
                self.kkt, self._restorations = self.symbolic.kkt(scaled), 0
                if ending is None:
                    mu, point = self.options.mu_init, cold_iterate(self.kkt, x, self.options.bound_push)
                else:
                    mu = min(width, RESTART_MU)
                    point = warm_iterate(scaled, ending.point.at.w, ending.point.y, ending.point.z, mu)
                if point is None:
                    return None
                yield Progress(scaled.unscaled(point), "smoothing", note=f"corners rounded over {width:g}")
                ending = yield from self._descend(point, mu, is_last)
                ending = yield from self._to_minimum(ending, self._descend)
            # Rounded corners take room from the feasible set, so a stall at a slight violation may be their doing.
            is_slight = scaled.functions.is_nonsmooth and ending.point.violation < width / NEARLY
            if ending.reason not in _SOLVED and not is_slight:
                break
        return ending if ending and ending.claim else None
