"""The filter line search of Wächter and Biegler (2006), whose equation numbers are cited.

A trial point is accepted if it lowers either the infeasibility theta or the barrier objective phi, and is not worse
in both than a point in the filter. Close to feasibility it must lower phi, by Armijo's rule. So without constraints
this is plain Armijo backtracking.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from newtonmodel.core.arrays import (
    DATA_ROUNDOFF,
    EPSILON,
    Vector,
    advanced,
    dot,
    finite_norm_inf,
    is_within,
    norm_1,
    relative_size,
    smallest,
    total,
)
from newtonmodel.nlp.loop import Move
from newtonmodel.nlp.scaled_problem import Iterate, ScaledProblem, Step, Trial

THETA_MARGIN, PHI_MARGIN = 1e-5, 1e-8  # (18)
SLOPE_POWER, THETA_POWER = 2.3, 1.1  # (19)
ARMIJO = 1e-8  # (20)
THETA_RISE, SMALL_THETA = 100.0, 1e-4  # over its start: the most that is allowed (21), and what counts as small
ROW_THETA = 1e-3  # theta is a sum, so a feasible start counts as so much for each row, or a large model's steps shrink
SHIFTED_RISE = 3.0  # the most for one regularized step, over the larger of its start and its present value
DEAR = 10.0  # a step towards the rows may cost so many times what their multipliers say, which are only estimates
# (8) lets this approach 1. It stays put here, which keeps the iterates off the boundary; the active set gives the end.
BOUNDARY_FRACTION = 0.995
SHORTEST = 1e-14  # no step length below this is tried
MOST_CORRECTIONS, CORRECTION_GAIN = 4, 0.99  # section 2.4
# Section 3.7: a linear term keeps the barrier from pushing a variable more than so many units from its only bound. If
# that bound is farther from 0, the term is weaker, or it would drag the variable there.
FARTHEST_PUSH = 100.0
MULTIPLIER_SPREAD = 1e10  # (16)
WATCHDOG_TRIGGER, WATCHDOG_STEPS = 10, 3  # section 3.2
FILTER_TRIGGER = 5  # after so many steps in a row that only the filter cut short, it is emptied
UNDERSHOT = 0.58  # of the slope; Newton's step gains half of it on a quadratic, and 0.6 on a quartic
LONGEST, REACH = 1024.0, 1.0  # a step is stretched by at most this factor, and not once it is so large relative to w
NOISE = 100 * EPSILON  # of phi, relative
CANCELLATION = 1e3  # and it may be so many times more where terms cancel, as in the residuals of a close fit
TINY_STEP = 1e-13  # a step this small, relative to w, is beyond what function values can judge
SMALL_STEP = EPSILON**0.5  # and so is one this small, if all it promises is less than their round-off


@dataclass(slots=True)
class _Reference:
    """What a trial point is measured against."""

    theta: float
    phi: float
    slope: float
    noise: float  # of phi: its own round-off, and that of the rows at the multipliers' prices
    switch: float  # (19): a longer step promises more in phi than there is left to gain in theta, and must deliver it
    is_blind: bool  # whether the step is too small for function values to judge


class FilterSearch:
    """`resolve` gives the step for another value of c(w), from the same factorization."""

    def __init__(
        self, scaled: ScaledProblem, start: Iterate, resolve: Callable[[Iterate, Vector], Step | None]
    ) -> None:
        self.scaled, self._resolve = scaled, resolve
        self.mu = 0.0
        self._entries: list[tuple[float, float]] = []
        self.most_theta = THETA_RISE * max(1.0, start.at.infeasibility, ROW_THETA * scaled.rows)
        self._small_theta = SMALL_THETA * max(1.0, start.at.infeasibility)
        self.damping = scaled.one_sided / np.maximum(FARTHEST_PUSH, abs(scaled.limits))
        self._shortened = self._filtered = 0
        self._barrier_at: Trial | None = None
        self._blocked = False
        self._watched: tuple[Iterate, Step, _Reference, float] | None = None
        self._watched_steps = 0

    def set_barrier(self, mu: float) -> None:
        """phi depends on mu, so a new mu makes the filter's entries meaningless."""
        if mu != self.mu:
            self.mu, self._entries, self._watched = mu, [], None

    def phi(self, at: Trial) -> float:
        if not self.mu:
            return at.objective
        if at is not self._barrier_at:  # each accepted point is asked for again, as the next step's start
            self._barrier_at, self._barrier = at, dot(self.damping, at.gaps) - total(np.log(at.gaps))
        return at.objective + self.mu * self._barrier

    def slope(self, point: Iterate, step: Step) -> float:
        slope = dot(point.gradient, step.w)
        if self.mu:
            slope += self.mu * (dot(self.damping, step.gaps) - step.growth)
        return slope

    def _forbid(self, theta: float, phi: float) -> None:
        self._entries.append(((1 - THETA_MARGIN) * theta, phi - PHI_MARGIN * theta))

    def clear(self) -> None:
        self._entries, self._filtered = [], 0

    def allows(self, theta: float, phi: float) -> bool:
        for least_theta, least_phi in self._entries:
            if theta >= least_theta and phi >= least_phi:
                return False
        return theta <= self.most_theta

    def __call__(self, point: Iterate, step: Step) -> Move | None:
        if self._watched:
            return self._watch(point, step)
        here, longest = self._reference(point, step), self.longest(point, step)
        if self._shortened >= WATCHDOG_TRIGGER:
            self._watched, self._watched_steps, self._shortened = (point, step, here, longest), 0, 0
            return self._watch(point, step)
        return self._backtrack(point, step, here, longest)

    def longest(self, point: Iterate, step: Step) -> float:
        """The longest step, up to 1, that leaves a share of each gap (15)."""
        return min(1.0, BOUNDARY_FRACTION * step.reach)

    def _reference(self, point: Iterate, step: Step) -> _Reference:
        theta, phi, slope = point.at.infeasibility, self.phi(point.at), self.slope(point, step)
        noise, is_small = NOISE * abs(phi), theta <= self._small_theta
        if theta:
            noise += min(point.violation, DATA_ROUNDOFF) * norm_1(point.y)
        switch = _power(theta, THETA_POWER) / _power(-slope, SLOPE_POWER) if is_small and slope < 0 else math.inf
        is_slight = abs(slope) <= CANCELLATION * NOISE * abs(phi)
        is_blind = is_small and is_within(step.w, point.at.w, SMALL_STEP if is_slight else TINY_STEP)
        return _Reference(theta, phi, slope, noise, switch, is_blind)

    def _backtrack(self, point: Iterate, step: Step, here: _Reference, longest: float) -> Move | None:
        self._blocked, move = False, None
        for trial, taken, length, nominal in self._candidates(point, step, here, longest):
            if here.is_blind or (
                self._accepts(here, trial, nominal) and not self._strays(point, step, here, trial, length)
            ):
                if length == 1 and taken is step and not here.is_blind and self._may_extend(point, step):
                    trial, length = self._extended(point, step, here, trial)
                if move := self.move(point, taken, length, trial, "" if taken is step else "corrected"):
                    break
        if move and self.scaled.rows:
            if nominal <= here.switch:
                self._forbid(here.theta, here.phi)
            self._shortened = self._shortened + 1 if nominal < longest else 0
            self._filtered = self._filtered + 1 if self._blocked else 0
            if self._filtered >= FILTER_TRIGGER:
                self.clear()
        return move

    def _candidates(
        self, point: Iterate, step: Step, here: _Reference, longest: float
    ) -> Iterator[tuple[Trial, Step, float, float]]:
        """Points to try. Each lies some length along some step, and is judged as one at a nominal length of `step`."""
        first = self.trial(point, step, longest)
        yield first, step, longest, longest
        for trial, corrected, length in self._corrections(point, first, longest):
            yield trial, corrected, length, longest
        shortest = self._shortest(here) if self.scaled.rows else SHORTEST / max(1, relative_size(step.w, point.at.w))
        length = longest
        while (length := length / 2) >= shortest and length:
            yield self.trial(point, step, length), step, length, length

    def _may_extend(self, point: Iterate, step: Step) -> bool:
        """A shift keeps a step short, and beside a saddle many would follow. On linear rows, phi alone can judge."""
        if not (self.mu or self.scaled.rows):
            return True
        return step.shift > 0 and not self.scaled.has_curved_rows and point.violation <= self.scaled.run.options.tol

    def _extended(self, point: Iterate, step: Step, here: _Reference, trial: Trial) -> tuple[Trial, float]:
        """Double a step that gains more than its quadratic model said, while that pays."""
        length, phi, most = 1.0, self.phi(trial), min(LONGEST, BOUNDARY_FRACTION * step.reach)
        if phi < here.phi + UNDERSHOT * here.slope - 1e4 * NOISE * abs(here.phi):
            size = relative_size(step.w, point.at.w)
            while length < most and length * size < REACH:
                farther = self.trial(point, step, longer := min(most, 2 * length))
                if not -math.inf < (lower := self.phi(farther)) < phi:
                    break
                trial, length, phi = farther, longer, lower
        return trial, length

    def _corrections(self, point: Iterate, trial: Trial, length: float) -> Iterator[tuple[Trial, Step, float]]:
        """A good step can fail because the constraints curve (the Maratos effect). Bend it back towards them (27)."""
        residual, theta = point.at.residual, math.inf
        is_worse = trial.infeasibility >= point.at.infeasibility and trial.infeasibility > 0
        for _ in range(MOST_CORRECTIONS if is_worse else 0):
            if not trial.infeasibility < CORRECTION_GAIN * theta:
                break
            residual, theta = length * residual + trial.residual, trial.infeasibility
            if (corrected := self._resolve(point, residual)) is None:
                break
            length = self.longest(point, corrected)
            trial = self.trial(point, corrected, length)
            yield trial, corrected, length

    def _shortest(self, here: _Reference) -> float:
        """Below this length no test can be met, as far as linear models tell (23)."""
        length = min(THETA_MARGIN, PHI_MARGIN * here.theta / -here.slope) if here.slope < 0 else THETA_MARGIN
        return max(0.05 * min(length, here.switch), SHORTEST)

    def _accepts(self, here: _Reference, trial: Trial, length: float) -> bool:
        theta, phi = trial.infeasibility, self.phi(trial)
        if not math.isfinite(theta + phi):
            return False
        rise = phi - here.phi - here.noise
        if length > here.switch:
            better = rise <= ARMIJO * length * here.slope
        else:
            better = theta < (1 - THETA_MARGIN) * here.theta or rise <= -PHI_MARGIN * here.theta
        accepted = better and self.allows(theta, phi - here.noise)
        if not accepted:
            self._blocked = better
        return accepted

    def _strays(self, point: Iterate, step: Step, here: _Reference, trial: Trial, length: float) -> bool:
        """Whether one of phi and theta has fallen only at too high a price in the other, which a filter can't tell.

        The step minimises a model of the Lagrangian. So that may rise by no more than the violation is worth.
        """
        phi, residual = self.phi(trial), point.at.residual
        is_worse = trial.infeasibility > max(here.theta, self._small_theta)
        if not self.scaled.rows or not (is_worse or phi > here.phi + here.noise):
            return False
        # A shift that barely suffices leaves a nearly singular matrix, with long steps and a useless step of y.
        if step.shift and is_worse:
            if trial.infeasibility > SHIFTED_RISE * max(here.theta, self.most_theta / THETA_RISE):
                return True
            return phi + dot(point.y, trial.residual - residual) > here.phi
        y = point.y + step.y
        worth = dot(abs(y), abs(residual)) * (1.0 if is_worse else DEAR)
        allowed = worth + 2 * max(0.0, here.slope - dot(y, residual))
        return phi + dot(y, trial.residual - residual) > here.phi + here.noise + length * allowed

    def _watch(self, point: Iterate, step: Step) -> Move | None:
        """The watchdog: after many short steps, take a few whole ones on trust, and go back if they don't pay."""
        assert self._watched
        origin, first_step, there, first_length = self._watched
        length = self.longest(point, step)
        trial = self.trial(point, step, length)
        paid = self._accepts(there, trial, first_length)
        self._watched_steps += 1
        trusted = self._watched_steps <= WATCHDOG_STEPS and trial.infeasibility <= self.most_theta
        if (paid or trusted) and (move := self.move(point, step, length, trial, "watchdog")):
            self._watched = None if paid else self._watched
            return move
        self._watched = None
        return self._backtrack(origin, first_step, there, first_length / 2)

    def trial(self, point: Iterate, step: Step, length: float) -> Trial:
        at, scaled = point.at, self.scaled
        if not self.mu:
            return scaled.evaluate(advanced(at.w, length, step.w))
        predicted = (1 - length) * at.residual if scaled.has_curved_slacks else None
        return scaled.evaluate(advanced(at.w, length, step.w), advanced(at.gaps, length, step.gaps), None, predicted)

    def move(self, point: Iterate, step: Step, length: float, trial: Trial, note: str = "") -> Move | None:
        """Step the multipliers too. The bounds' go as far as they can, but stay within reach of mu / gap (16)."""
        z, longest = point.z, 1.0
        if self.mu:
            longest = min(1.0, BOUNDARY_FRACTION * step.dual_reach)
            z = advanced(z, longest, step.z)
            products, least, most = z * trial.gaps, self.mu / MULTIPLIER_SPREAD, self.mu * MULTIPLIER_SPREAD
            if not (least <= smallest(products) and finite_norm_inf(products) <= most):
                z = np.minimum(np.maximum(z, least / trial.gaps), most / trial.gaps)
        y = self.row_multipliers(point, step, length, longest, z) if self.scaled.rows else point.y
        moved = self.scaled.iterate(trial, y, z)
        return Move(moved, length, note) if moved else None

    def row_multipliers(self, point: Iterate, step: Step, length: float, z_length: float, z: Vector) -> Vector:
        """In an LP the dual equations are apart from the primal ones. Otherwise y must outrun neither w nor z."""
        is_apart = self.mu and self.scaled.functions.is_linear
        y = advanced(point.y, y_length := z_length if is_apart else min(length, z_length), step.y)
        return self.scaled.tied(y, z) if y_length < z_length else y


def _power(base: float, exponent: float) -> float:
    """A power that neither overflows nor vanishes."""
    return (1e-100 if base < 1e-100 else 1e100 if base > 1e100 else base) ** exponent
