"""Follow the interior-point method on a scaled program, decide when to stop, and recover the exact point."""

from __future__ import annotations

from collections.abc import Callable, Generator
from dataclasses import dataclass, replace

import numpy as np

from newtonmodel.core.arrays import DATA_ROUNDOFF, EPSILON, Mask, Vector, dot, every, norm_inf, total
from newtonmodel.core.central_path import tapia_indicators
from newtonmodel.core.linear_program import LinearProgram
from newtonmodel.core.monitor import Progress, Run
from newtonmodel.core.result import Point
from newtonmodel.lp.candidates import ROUNDED, Candidate, measure
from newtonmodel.lp.elastic import Softened
from newtonmodel.lp.equilibration import scale
from newtonmodel.lp.interior.mehrotra import HARDER, InteriorPoint, Sides, interior_steps
from newtonmodel.lp.recovery import recover
from newtonmodel.lp.systems import newton_system
from newtonmodel.verdicts.first_order import ROUNDOFF

RECOVERY_WEIGHT, RECOVERY_SHIFT = 1e6, 1e-6  # their quotient is as small as a factorization without pivoting allows
CURVED_SHIFT = 1e-10  # a variable with curvature needs no such shift, which would slow it where the curvature is slight
MOST_RECOVERIES = 3  # after these, an interior point that passes verification will do
WORTH_RECOVERING = 1e6  # a point with a larger error says nothing about which limits bind
NEARLY = 1e-3  # the error from which on a QP's binding limits are guessed, and its fall between two guesses
PATIENCE = 15  # the path is left after this many steps in which no error fell
PROGRESS = 0.9  # to this share of its least value so far
NEARLY_FEASIBLE = 1e-4  # a point with residuals this small, in the scaled program and its dual, raises no suspicion
SUSPICIOUS = 1e3  # a solution that must be this many times as large as the current point probably does not exist


@dataclass(frozen=True, eq=False)
class PathEnd:
    """Where a path was left."""

    best: Candidate
    binding: Vector  # its multipliers, with exact zeros where a limit does not bind
    last_y: Vector  # where the multipliers had got to: on an infeasible program, they grow along a certificate

    @property
    def multipliers(self) -> tuple[Vector, ...]:
        """Those that may prove the program infeasible."""
        return self.binding, self.best.y, self.last_y


class Path:
    """`show` turns a point into the one to report, which differs if this program only serves another."""

    def __init__(
        self, program: LinearProgram, soft: Softened, run: Run, phase: str, show: Callable[[Point], Point]
    ) -> None:
        self._program, self._run, self._phase, self._show = program, run, phase, show
        self._soft, self.scaled = soft, (scaled := scale(soft.program))
        self._is_penalty = len(soft.elastic) > 0 and every(scaled.program.soft[: scaled.program.rows])
        self._is_unconstrained = self._is_penalty and every(scaled.program.soft)
        self._unit = min(1.0, norm_inf(program.cost) or 1.0)
        self._sides = Sides.of(scaled.program)
        self._system = newton_system(scaled.program, run)
        self._steps = interior_steps(scaled.program, self._sides, self._system)
        self._guesses = _Guesses() if np.count_nonzero(program.curvature) else None
        self.shortcut: Callable[[Candidate], bool] | None = None  # may take the first optimal point as it is
        self._last: InteriorPoint | None = None
        self._closest: InteriorPoint | None = None  # the point whose worst error is least

    def follow(self, accepts: Callable[[Candidate], bool], wary: bool = False) -> Generator[Progress, None, PathEnd]:
        """Step until a point is accepted or the steps lead nowhere. Another call goes on from there.

        If `wary`, also stop at the first sign that the program has no optimum.
        """
        patience, recoveries, is_soft = _Patience(), 0, self._is_penalty
        for last in self._steps:
            before, self._last, point = self._last, last, self._point(last)
            if self._closest is None or max(last.errors) <= max(self._closest.errors):
                self._closest = last
            yield Progress(self._show(point), self._phase, last.mu, last.length)
            if self._is_near(last, point) and (candidate := self._excused(self._measure_by_gap(last))).error <= 1:
                if not recoveries and self.shortcut and self.shortcut(candidate):
                    return PathEnd(candidate, candidate.y, candidate.y)
                recoveries += 1
                if recoveries <= MOST_RECOVERIES:
                    binds = tapia_indicators(before.pairs, last.pairs) if before and is_soft else None
                    exact = yield from self._recover(last, binds)
                    if exact.error <= (1 if is_soft else ROUNDED) and accepts(exact):
                        return PathEnd(exact, exact.y, candidate.y)
                # A penalty function has no vertex to aim at. It is enough that its violations are accurate.
                is_final = recoveries >= MOST_RECOVERIES or (
                    is_soft and self._measure(last.x, last.multipliers).error <= 1
                )
                if is_final and accepts(candidate):
                    return PathEnd(candidate, self._restore(last.x, last.binding(self._sides))[1], candidate.y)
            elif before and self._guesses and (binds := self._guesses.settled(before, last)) is not None:
                exact = yield from self._recover(last, binds)
                if exact.error <= ROUNDED and accepts(exact):
                    return PathEnd(exact, exact.y, exact.y)
            if patience.is_spent(last) or (wary and self._looks_unsolvable(last)):
                break
        return (yield from self._give_up(accepts))

    def _give_up(self, accepts: Callable[[Candidate], bool]) -> Generator[Progress, None, PathEnd]:
        closest, last = self._closest, self._last
        if closest is None or last is None:  # not one step was finite
            nothing = self._measure(np.zeros(self.scaled.program.columns), np.zeros(self._sides.activities))
            return PathEnd(nothing, nothing.y, nothing.y)
        best, last_y = self._measure_by_gap(closest), self._restore(last.x, last.multipliers)[1]
        if best.error <= WORTH_RECOVERING and accepts(exact := (yield from self._recover(closest))):
            return PathEnd(exact, exact.y, last_y)
        return PathEnd(best, self._restore(closest.x, closest.binding(self._sides))[1], last_y)

    def _point(self, iterate: InteriorPoint) -> Point:
        """The iterate in the program's own units, for the log."""
        program, scaled = self._program, self.scaled
        # With the multipliers that its violations imply, a penalty function has its true value and misses no row.
        y = iterate.implied_multipliers(self._sides) if self._is_unconstrained else iterate.multipliers
        x, y = self._restore(iterate.x, y)
        x, duals = x if self._is_unconstrained else program.within_bounds(x), -y
        objective = dot(x, program.cost + program.objective_gradient(x)) / 2 + program.constant
        violation = 0.0 if self._is_unconstrained else norm_inf(program.excess(program.activities(x)))
        stationarity = norm_inf(iterate.gradient / scaled.x_unit) * scaled.objective_unit
        residuals = violation, stationarity, iterate.mu * scaled.objective_unit
        return Point(x, duals[: program.rows], duals[program.rows :], objective, *residuals)

    def _is_near(self, iterate: InteriorPoint, point: Point) -> bool:
        """Whether the duality gap is small enough for a full measurement to be worth its cost.

        A sum of squares has a constant that cancels its other terms, and its user reads the digits of what is left.
        """
        value = max(self._unit, min(abs(point.objective), abs(point.objective - self._program.constant)))
        return iterate.gap * self.scaled.objective_unit <= self._run.options.tol * value

    def _looks_unsolvable(self, iterate: InteriorPoint) -> bool:
        """Every feasible x has (G'y)'x <= h'y, which bounds its size from below. The dual's bound is alike."""
        if max(iterate.errors[:2]) < NEARLY_FEASIBLE:
            return False
        sides, (x_size, y_size) = self._sides, iterate.sizes
        # A soft limit gives way, as if it had a variable of its own on which its multiplier acts alone.
        force = total(abs(iterate.gradient - iterate.objective_gradient)) + total(abs(iterate.y[sides.softness > 0]))
        breach = total(abs(iterate.residuals + sides.limit)) + total(
            abs(iterate.objective_gradient - self.scaled.program.cost)
        )
        return (
            -dot(sides.limit, iterate.y) > SUSPICIOUS * max(1.0, x_size) * force
            or -dot(self.scaled.program.cost, iterate.x) > SUSPICIOUS * max(1.0, y_size) * breach
        )

    def _recover(self, iterate: InteriorPoint, binds: Mask | None = None) -> Generator[Progress, None, Candidate]:
        """The best of the exact points that belong to the iterate's binding limits and to repairs of them."""
        guess, candidates = iterate.binding(self._sides, binds), []
        program, system = self.scaled.program, self._system
        # With soft rows each correction is itself a refinement, and more gain nothing.
        system.floor, system.tolerance = 0.0, np.inf if self._is_penalty else DATA_ROUNDOFF
        shift = np.where(program.curvature > 0, CURVED_SHIFT, RECOVERY_SHIFT)
        weights = 1 / np.maximum(
            program.dual_regularization, min(1 / RECOVERY_WEIGHT, HARDER * self._sides.least_softness)
        )
        for x, y in recover(program, system, iterate.x, guess, weights, shift):
            candidates.append(self._measure(x, y))
            yield Progress(
                self._show(candidates[-1].point), "penalty" if self._is_penalty else "recovery", step_length=1.0
            )
            # Repairs that make the point worse have lost their way, and another step will give a better guess.
            if candidates[-1].error <= ROUNDED or candidates[-1].error > candidates[-2:][0].error:
                break
        return min(candidates, key=lambda candidate: candidate.error)

    def _measure(self, x: Vector, y: Vector) -> Candidate:
        self._run.counts.values += 1
        self._run.counts.gradients += 1
        return measure(self._program, *self._restore(x, y), self._run.options)

    def _measure_by_gap(self, iterate: InteriorPoint) -> Candidate:
        """Dependent soft rows share a price so loosely that the steps may never settle it. The gap hardly minds."""
        if not len(elastic := self._soft.elastic):
            return self._measure(iterate.x, iterate.multipliers)
        x, y = self._restore(iterate.x, iterate.multipliers)
        return measure(
            self._program, self._soft.tightened(self._program.within_bounds(x)), y, self._run.options, elastic
        )

    def _excused(self, candidate: Candidate) -> Candidate:
        """No step mends a row that misses by the round-off of its terms. A point for the crossover may keep that."""
        if not (self.shortcut and max(candidate.dual_error, candidate.gap_error) <= 1 < candidate.primal_error):
            return candidate
        program, x = self._program, candidate.point.x
        activities, rows = program.activities(x), slice(program.rows)
        excess = abs(program.excess(activities)[rows])
        allowed = self._run.options.constr_viol_tol * np.maximum(1, abs(activities[rows]))
        is_roundoff = every(excess <= allowed + ROUNDOFF * (abs(program.matrix) @ abs(x)))
        return replace(candidate, primal_error=1.0) if is_roundoff else candidate

    def _restore(self, x: Vector, y: Vector) -> tuple[Vector, Vector]:
        return self._soft.restore(*self.scaled.restore(x, y))


class _Guesses:
    """Tells when a QP's binding limits are plain to see. A degenerate one would take many more steps to close its gap.

    An LP gains less by that, and its optimum of least norm needs the true limits, so it does not guess.
    """

    def __init__(self) -> None:
        self._nearly, self._latest = NEARLY, np.zeros(0, bool)

    def settled(self, before: InteriorPoint, iterate: InteriorPoint) -> Mask | None:
        """The guess, if it differs from the last in no more than the one limit that a repair can mend."""
        earlier, self._latest = self._latest, tapia_indicators(before.pairs, iterate.pairs)
        error = max(iterate.errors)
        if error > self._nearly or len(earlier) != len(self._latest) or np.count_nonzero(earlier != self._latest) > 1:
            return None
        self._nearly = NEARLY * error
        return self._latest


class _Patience:
    """Counts the steps since any of the three errors last fell."""

    def __init__(self) -> None:
        self._least, self._idle = [np.inf] * 3, 0

    def is_spent(self, iterate: InteriorPoint) -> bool:
        self._idle += 1
        for part, error in enumerate(iterate.errors):
            if EPSILON**2 < error < PROGRESS * self._least[part]:
                self._least[part], self._idle = error, 0
        return self._idle > PATIENCE
