"""The attempts on a nonlinear program. Each goes from a start of its own to an outcome, and leaves nothing behind."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias

from newtonmodel.core.arrays import Vector, norm_inf
from newtonmodel.core.copies import updated
from newtonmodel.core.monitor import Attempt, Conclusion, Progress, Run, Verdict
from newtonmodel.core.problem import Problem
from newtonmodel.core.result import Point, Scaling, Status
from newtonmodel.core.start import defined_point, nudged
from newtonmodel.nlp.curvature import flat_directions
from newtonmodel.nlp.first_iterate import RESTART_MU, first_iterate, restart, warm_iterate
from newtonmodel.nlp.kkt import KKTSolver, SymbolicKKT
from newtonmodel.nlp.loop import BY_OPTION, SOLVED, Ending, Phase, StopReason, verdict_on
from newtonmodel.nlp.scaled_problem import Iterate, ScaledProblem
from newtonmodel.nlp.scaling import MOVED, scaling_at
from newtonmodel.nlp.sqp.active_set import NEARLY, solve_on_active_set
from newtonmodel.nlp.sqp.degenerate import lower_beside
from newtonmodel.nlp.sqp.descent import barrier_descent
from newtonmodel.nlp.sqp.least_violation import least_violation
from newtonmodel.verdicts.judge import Judge

WARM_SETBACKS = 4  # a re-solve has no barrier to go back to, so its active set gets more tries than a crossover's
SHARPER = 10.0  # each width over the next; a secant foretells the answer that far ahead
WIDTHS = tuple(SHARPER**-power for power in range(-1, 11))  # over which kinks are rounded off in turn

Descend: TypeAlias = Callable[[KKTSolver, Judge, Iterate, float], Phase]  # from a point and a barrier parameter


@dataclass(frozen=True, eq=False)
class Nonlinear:
    """What all attempts on one problem share. None of them changes it."""

    problem: Problem
    symbolic: SymbolicKKT
    judge: Judge
    run: Run

    def cold(self, descend: Descend, x: Vector, scaling: Scaling, distance: float = 0.0, seed: int = 0) -> Attempt:
        """From x, or from a seeded point that is so many units away."""
        options, kkt, judge = self.run.options, self._kkt(scaling), self.judge
        problem = updated(self.problem, units=1 / scaling.variables)
        moved = defined_point(problem, nudged(problem, x, distance, seed), options.bound_push) if distance else x
        if moved is None or (start := first_iterate(kkt, moved, options.bound_push)) is None:
            return None
        yield Progress(kkt.scaled.unscaled(start), "start")
        if judge.reduction.conflict is not None:
            ending = yield from least_violation(kkt, judge, start)
            if isinstance(claim := ending.claim or judge.infeasible(ending.point.at.x, 0 * start.y), Verdict):
                return self._outcome(updated(ending, reason=StopReason.INFEASIBLE, claim=claim))
        ending = yield from self._to_minimum(descend, (yield from descend(kkt, judge, start, options.mu_init)))
        if ending.reason in (StopReason.DIVERGED, StopReason.STALLED) and judge.needs_witness():
            found = yield from least_violation(self._kkt(scaling), judge, start)  # a ray needs a feasible point
            ending = ending if judge.has_feasible_point() else found
        if ending.reason in SOLVED and ending.claim and judge.is_worse_than_start(ending.claim):
            # The barrier has pushed the point into a poorer valley. So go again with one that leaves it where it is.
            given = self.problem.point_at(self.problem.start).x
            again = yield from self._restart(descend, given, scaling, "start", "again, since the start was better")
            again = again and (yield from self._to_minimum(descend, again))
            ending = (
                again if again and again.reason in SOLVED and again.point.at.value < ending.point.at.value else ending
            )
        outcome, point = self._outcome(ending), ending.claim and ending.claim.point
        if ending.reason in SOLVED and point and point.violation > options.constr_viol_tol:
            # The rows hold only up to round-off. If that is because x has drifted far out, a nearer answer is better.
            is_near = norm_inf(ending.point.at.x * scaling.variables) < MOVED
            return outcome._replace(is_final=outcome.is_final and is_near)
        return outcome

    def warm(self, guess: Point, scaling: Scaling) -> Attempt:
        """From the answer to a similar problem: on its active set if that works, and else by a light barrier."""
        kkt = self._kkt(scaling, persist=False)  # a wrong guess makes a singular matrix, pivots or not
        scaled, start = kkt.scaled, self.problem.point_at(guess.x)
        yield Progress(replace(start, duals=guess.duals, reduced_costs=guess.reduced_costs), "warm start")
        w, y, z = scaled.scaled(guess)
        # An answer that is not exactly complementary has small multipliers on its inactive bounds too.
        active = z > (0.0 if guess.complementarity == 0 else scaled.evaluate(w, follow=True).gaps)
        ending = yield from solve_on_active_set(kkt, self.judge, w, y, active, WARM_SETBACKS, is_warm=True)
        if ending is None:
            # The more the problem has changed, the more room the steps need, or the old active bounds block them.
            old = scaled.iterate(scaled.evaluate(w, follow=True), y, z)
            mu = max(RESTART_MU, min(old.error if old else 0.0, self.run.options.mu_init))
            if (point := warm_iterate(scaled, w, y, z, mu)) is None:
                return None
            ending = yield from barrier_descent(self.symbolic.kkt(scaled), self.judge, point, mu)
        ending = yield from self._to_minimum(barrier_descent, ending)
        return self._outcome(ending) if ending.reason is StopReason.CONVERGED else None

    def rounded(self, x: Vector, scaling: Scaling) -> Attempt:
        """Newton's method can't settle on a kink. So round kinks off, sharpen them by degrees, and judge the end."""
        ending, before, options, functions = None, None, self.run.options, self.problem.functions
        for width in WIDTHS:
            with functions.rounded(width):
                kkt = self._kkt(ending.kkt.scaled.scaling if ending and ending.kkt else scaling)
                if ending is None:
                    mu, point = options.mu_init, first_iterate(kkt, x, options.bound_push)
                else:
                    # Beside a kink the solution moves in proportion to the width, so a secant foretells it.
                    mu, x = min(width, RESTART_MU), ending.point.at.x
                    ahead, before = x if before is None else x + (x - before) / SHARPER, x
                    point = warm_iterate(kkt.scaled, kkt.scaled.extended(ahead), ending.point.y, ending.point.z, mu)
                if point is None:
                    return None
                yield Progress(kkt.scaled.unscaled(point), "smoothing", note=f"kinks rounded over {width:g}")
                descend = partial(barrier_descent, is_judged=width == WIDTHS[-1])
                ending = yield from self._to_minimum(descend, (yield from descend(kkt, self.judge, point, mu)))
            # Rounded kinks take room from the feasible set, and sharp ones digits from the derivatives.
            is_near = ending.point.error < NEARLY or 0 < ending.point.violation < width / NEARLY
            if ending.reason not in SOLVED and not is_near:
                break
        return self._outcome(ending) if ending and ending.claim else None

    def _to_minimum(self, descend: Descend, ending: Ending) -> Phase:
        """Go on under a new scaling where the point has moved far, or from a lower point beside a stationary one."""
        lowest = math.inf
        while ending.kkt and (ending.scaling or (ending.conditions and not ending.claim)):
            kkt, point, scaling = ending.kkt, ending.point, ending.kkt.scaled.scaling
            if ending.scaling:
                fresh, mu = self._kkt(ending.scaling), ending.mu * ending.scaling.objective / scaling.objective
                start = fresh.scaled.converted(point, kkt.scaled)
                found = (yield from descend(fresh, self.judge, start, mu)) if start else None
            elif isinstance(lower := self._verdict_or_lower(ending), Verdict):
                return updated(ending, claim=lower)
            elif point.at.value < lowest:
                lowest = (point.at.value + self.problem.functions.values(lower)[0]) / 2
                found = yield from self._restart(
                    descend, lower, scaling, "saddle", "a lower point beside the stationary one"
                )
            else:  # it is the same saddle again
                found = None
            ending = found or Ending(StopReason.STALLED, point, kkt=kkt)
        return ending

    def _verdict_or_lower(self, ending: Ending) -> Verdict | Vector:
        assert ending.kkt
        assert ending.conditions
        step = ending.step
        directions = flat_directions(ending.kkt, ending.point, step) if step and not self.judge.has_no_goal else []
        if directions and self.judge.is_at_floor(ending.conditions, directions):
            directions = []
        found = self.judge.optimal(ending.conditions, directions)
        if isinstance(found, Verdict) and directions and not found.is_global:
            return found if (lower := lower_beside(ending, self.judge)) is None else lower
        return found

    def _restart(
        self, descend: Descend, x: Vector, scaling: Scaling, phase: str, note: str
    ) -> Generator[Progress, None, Ending | None]:
        kkt = self._kkt(scaling_at(self.problem, x, self.run, scaling))
        if (start := restart(kkt, x)) is None:
            return None
        yield Progress(kkt.scaled.unscaled(start), phase, note=note)
        return (yield from descend(kkt, self.judge, start, RESTART_MU))

    def _kkt(self, scaling: Scaling, persist: bool = True) -> KKTSolver:
        self.judge.measure_in(scaling)
        return self.symbolic.kkt(ScaledProblem(self.problem, scaling, self.run), persist)

    def _outcome(self, ending: Ending) -> Conclusion:
        assert ending.kkt
        scaled = ending.kkt.scaled.strict
        verdict = verdict_on(ending, scaled, self.judge)
        if verdict.status is Status.INFEASIBLE:
            verdict = self.judge.proved(verdict)
        is_proved = bool(verdict.certificate and verdict.certificate.proved)
        is_final = is_proved or verdict.status in (Status.OPTIMAL, Status.UNBOUNDED) or ending.reason in BY_OPTION
        return Conclusion(verdict, is_final, scaled.unscaled(ending.point), scaled.scaling)
