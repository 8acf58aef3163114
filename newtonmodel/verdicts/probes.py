"""Look beside a stationary point for a lower one. That tells a minimum from a saddle, a plateau or a kink.

Only true function values decide. So a direction may come from anywhere: a useless one costs time, and nothing else.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from newtonmodel.core.arrays import Pattern, Vector, dot, finite_part, irregular, norm_inf, relative_size, total
from newtonmodel.core.start import sampled_values
from newtonmodel.linalg import SymmetricSolver
from newtonmodel.linalg.saddle_point import SaddlePointPattern
from newtonmodel.verdicts.first_order import ROUNDOFF, FirstOrder
from newtonmodel.verdicts.stationarity import Stationarity

# Distances, relative to x. Derivatives may be tiny only because a variable has drifted onto a plateau, as
# the rate in exp(-rate * t) can, or is measured in large units. So some go most of the way to zero, and some far out.
NEAR, BACK, FAR = tuple(0.3 / 10**power for power in range(8)), (0.8, 0.95), (1e2, 1e4, 1e6, 1e9, 1e12)
CLOSE = NEAR[2]  # from here on they come nearer only while the objective rises steeply, as it does in tiny units
BESIDE = 1e-9  # relative; at this distance the derivatives differ only across a kink
BISECTIONS, GRID = 10, 16  # samples to find the edge of a plateau, and a well within one
CORRECTIONS = 3  # Newton steps that lead a probe back onto the active rows
DEPENDENCE = 1e-9  # keeps their system regular where the active rows are dependent
NOISE_SAMPLES, NOISE_MARGIN = 4, 100.0  # round-off is sampled so often, and a decrease must be so many times larger


class Probe(NamedTuple):
    x: Vector
    objective: float
    misses: Vector  # of each held row from its limit
    breach: float  # the sum of all rows' misses and violations, each relative to its terms


class Probes:
    """`into_bounds` gives the nearest point within the bounds."""

    def __init__(self, conditions: Stationarity, into_bounds: Callable[[Vector], Vector]) -> None:
        self.conditions, self.local, self._into_bounds = conditions, conditions.local, into_bounds
        local, y, scale = self.local, conditions.y, max(conditions.size, conditions.worth)
        self._terms = local.terms + local.row_sums(local.sizes)
        self._terms[self._terms == 0] = 1.0
        # A limit is held if its multiplier counts for more in the objective than its gap does in the row.
        gaps = abs(local.limits_of(y) - local.activities)
        self._held = (local.lower == local.upper) | (abs(y) * self._terms**2 > gaps * scale)
        self._free = np.isinf(conditions.room) | (
            abs(conditions.derivatives) * local.sizes**2 <= conditions.room * scale
        )
        self._targets = np.where(self._held, local.limits_of(y), 0.0)
        self._here = self._sample(local.x)

    def lower_point(self, directions: Sequence[Vector]) -> Vector | None:
        # From afar, a trifle of a gain is no evidence.
        for (distances, times), way in product([(NEAR, 1.0), (BACK + FAR, 10.0)], directions):
            if (lower := self._lower_along(way, distances, times * self.conditions.allowed_along(way))) is not None:
                return lower
        return None

    def _lower_along(self, direction: Vector, distances: Sequence[float], margin: float) -> Vector | None:
        x, units = self.local.x, self.local.problem.units
        size, own_size = relative_size(direction, x, units), relative_size(direction, x, NEAR[1] * units)
        for distance in distances:
            sample = self._probe(distance / (own_size if distance in BACK else size) * direction, margin)
            if sample and self._is_lower(sample, margin):
                return sample.x
            rise = self._rise(sample) if sample else math.nan
            if distance > NEAR[0] and not rise <= margin:  # what lies beyond a rise says nothing of this point
                if sample and (lower := self._at_edge(sample.x - x, margin)) is not None:
                    return lower
                if distance in FAR:
                    break
            elif distance == FAR[0] and sample and (lower := self._across(sample.x - x, margin)) is not None:
                return lower
            if distance <= CLOSE and not rise > max(margin, self.conditions.tol):  # no real dip hides behind so little
                break
        return None

    def _across(self, change: Vector, margin: float) -> Vector | None:
        """If no derivative is left in this direction, a well may lie anywhere between two level points."""
        if dot(self.conditions.terms, abs(change)) > margin:
            return None
        samples = (self._probe(share * change, margin) for share in np.arange(1, GRID) / GRID)
        return next((sample.x for sample in samples if sample and self._is_lower(sample, margin)), None)

    def _at_edge(self, change: Vector, margin: float) -> Vector | None:
        """If the objective is level here and higher there, it may dip where the plateau ends."""
        near, far = 0.0, 1.0
        for share in (NEAR[1], *[None] * BISECTIONS):
            sample = self._probe((middle := share or (near + far) / 2) * change, margin)
            if sample and self._is_lower(sample, margin):
                return sample.x
            near, far = (middle, far) if sample and self._rise(sample) <= margin else (near, middle)
            if not near:
                break
        return None

    def _sample(self, x: Vector) -> Probe:
        local, problem = self.local, self.local.problem
        x = problem.functions.complete(self._into_bounds(x))
        objective, activities = sampled_values(problem, x)
        excess = problem.row_excess(activities)
        misses = np.where(self._held, activities[local.rows] - self._targets, 0.0)
        breach = total(abs(np.where(self._held, misses, excess[local.rows])) / self._terms)
        excess[local.rows] = 0.0
        return Probe(x, objective, misses, np.inf if excess.any() else breach)

    def _probe(self, change: Vector, margin: float) -> Probe | None:
        """Go some way along a tangent, and back onto the active rows. None if the way back is not found."""
        sample = self._sample(self.local.x + change)
        noise = ROUNDOFF * len(self._terms) * max(1.0, norm_inf(change / self.local.sizes))
        first, enough = sample.breach, max(10 * self._here.breach, noise)
        for _ in range(CORRECTIONS):
            if not (enough < sample.breach < np.inf and sample.misses.any()):
                break
            if self.local.problem.functions.is_quadratic and self._rise(sample) >= -margin:
                break
            before, corrected = sample.breach, self._sample(sample.x + self._correction(sample.misses))
            if not corrected.breach < before:
                break
            sample = corrected
            if sample.breach > before / 20 and self._rise(sample) >= -margin:  # slow, and not worth the wait
                break
        return sample if sample.breach <= max(min(first / 100, 1e-3), enough) else None

    def _rise(self, sample: Probe) -> float:
        """Of the Lagrangian, which foretells that of the objective once the sample is feasible."""
        return sample.objective - self._here.objective - dot(self.conditions.y, sample.misses - self._here.misses)

    def _is_lower(self, sample: Probe, margin: float) -> bool:
        """What is left of the violation is charged for at twice its multipliers' price."""
        conditions, here = self.conditions, self._here
        gain = here.objective - sample.objective - 2 * dot(abs(conditions.y), abs(sample.misses) + abs(here.misses))
        if not gain > margin + 2 * conditions.gain:
            return False
        # Far along a level valley, nothing but round-off changes the Lagrangian.
        digits = 2 * ROUNDOFF * irregular(NOISE_SAMPLES * len(sample.x)).reshape(NOISE_SAMPLES, -1)
        noise = np.array([self._rise(self._sample(sample.x * (1 + change))) for change in digits]) - self._rise(sample)
        return gain > NOISE_MARGIN * norm_inf(finite_part(noise)) + ROUNDOFF * abs(here.objective)

    def _correction(self, misses: Vector) -> Vector:
        """The shortest step, relative to the variables' sizes, that removes the misses to first order."""
        count = len(self.local.x)
        solution = self._projection.estimate(np.concatenate([np.zeros(count), -misses / self._terms]))
        return solution[:count] * self.local.sizes

    @cached_property
    def _projection(self) -> SymmetricSolver:
        local, pattern, count = self.local, self.local.pattern, len(self.local.x)
        blocks = SaddlePointPattern(Pattern.empty(count), pattern)
        scales = (self._held / self._terms)[pattern.rows] * (self._free * local.sizes)[pattern.columns]
        diagonal = np.concatenate([np.ones(count), np.where(self._held, -DEPENDENCE, -1.0)])
        solver = SymmetricSolver(blocks.pattern, count)
        solver.factor(blocks.values(np.zeros(0), finite_part(local.jacobian) * scales, diagonal))
        return solver


def kink_directions(local: FirstOrder, y: Vector) -> list[Vector]:
    """The ways off a concave kink, where a derivative that is zero on one side leads down on the other."""
    problem, functions = local.problem, local.problem.functions
    if not (functions.is_nonsmooth or functions.may_be_nonsmooth):
        return []
    change, sides = BESIDE * local.sizes * irregular(len(local.x)), []
    for x in (local.x + change, local.x - change):
        beside = FirstOrder(problem, np.minimum(np.maximum(x, problem.lower), problem.upper))
        sides.append(finite_part(beside.gradient - beside.combination(y)))
    jump = sides[0] - sides[1]
    jump[abs(jump) <= BESIDE**0.5 * (abs(finite_part(local.gradient)) + local.column_sums(abs(y)))] = 0.0
    concave = np.where(jump * change < 0, jump, 0.0)
    if not concave.any():
        return []
    return [sign * way * local.sizes**2 for way in (concave, jump) for sign in (1, -1)]
