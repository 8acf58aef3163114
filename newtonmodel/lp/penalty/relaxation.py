"""The penalty function of a tall LP's relaxation, which is the LP with its candidate rows alone."""

from __future__ import annotations

from itertools import islice

import numpy as np

from newtonmodel.core.arrays import Vector, norm_inf
from newtonmodel.core.linear_program import LinearProgram, inner
from newtonmodel.core.monitor import Run
from newtonmodel.lp.candidates import ROUNDED, Candidate, measure
from newtonmodel.lp.penalty.newton import RELATIVE_SHIFT, Penalty, PenaltyPoint
from newtonmodel.lp.recovery import recover
from newtonmodel.lp.systems import NormalSystem

GUESSES = 2  # of the binding rows, for each minimiser. A smaller eps is a better cure than more repairs.
SHUT_IN = 1e-4  # rows resist a common distance if, in the mean square, this share of it is beyond any point's reach


class Relaxation:
    """A row is not scaled: its weight is divided by its squared length instead."""

    def __init__(self, program: LinearProgram, run: Run) -> None:
        self.system, self._options = NormalSystem(program, run), run.options
        self.extend(program)

    def extend(self, program: LinearProgram) -> None:
        """Go on with a program that has further rows after the same ones."""
        self.program, squares = program, program.matrix**2
        self.system.extend(program)
        lengths = np.concatenate([squares @ np.ones(program.columns), np.ones(program.columns)])
        self._weights = 1 / np.where(lengths > 0, lengths, 1.0)
        shares = self._weights[: program.rows] @ squares / program.rows * program.columns
        self._shift = self._options.delta or RELATIVE_SHIFT * np.where(shares > 0, shares, 1.0)

    def penalty(self, epsilon: float) -> Penalty:
        """Dividing f by eps leaves the cost as it is, and makes weights * excess the multipliers themselves."""
        return Penalty(self.program, self._weights / epsilon, self._shift / epsilon, hurried=True)

    def centre(self) -> Vector:
        """The point that is most nearly at one distance inside all the candidates, by least squares.

        Most rows have room at the optimum. To fit their limits themselves would take that room for noise.
        """
        program, origin = self.program, np.zeros(self.program.columns)
        has_upper, has_lower = program.upper < np.inf, program.lower > -np.inf
        weights = self._weights * (has_upper | has_lower)
        weights[program.rows :] = 0
        limits = np.where(has_upper, program.upper, np.where(has_lower, program.lower, 0.0))
        inward = np.where(has_upper, -1.0, 1.0) * ~program.equalities / np.sqrt(self._weights)
        self.system.factor(weights, self._shift)
        (on_limits, misses), (per_distance, rates) = (self.system.solve(origin, -each) for each in (limits, inward))
        resistance = -inner(rates, inward)  # 0 if some direction leads away from all rows alike
        distance = inner(misses, inward) / resistance if resistance > SHUT_IN * program.rows else 0.0
        return on_limits + max(distance, 0.0) * per_distance

    def breach(self, x: Vector) -> float:
        """The distance by which x lies beyond the candidate or bound that it violates most."""
        return norm_inf(self.program.excess(self.program.activities(x)) * np.sqrt(self._weights))

    def reach(self, x: Vector) -> float:
        """The distance from x within which lie enough limits to make a vertex, or 0 if there are too few."""
        program, activities = self.program, self.program.activities(x)
        gaps = np.minimum(abs(program.upper - activities), abs(activities - program.lower)) * np.sqrt(self._weights)
        distance = float(np.partition(gaps, program.columns - 1)[program.columns - 1])
        return distance if distance < np.inf else 0.0

    def recovered(self, penalty: Penalty, least: PenaltyPoint) -> Candidate | None:
        """The best optimum that a minimiser leads to, if any is within the tolerances."""
        best, y = None, penalty.weights * least.excess
        for exact in islice(recover(self.program, self.system, least.x, y, penalty.weights, penalty.shift), GUESSES):
            found = measure(self.program, *exact, self._options)
            if found.error <= ROUNDED:
                return found
            best = found if found.error <= (best.error if best else 1) else best
        return best
