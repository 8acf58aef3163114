"""Proofs for a translated model: of convexity, and by intervals that rows conflict."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from newtonmodel.core.arrays import ONE, Indices, Mask, Vector, irregular, scatter, some
from newtonmodel.core.problem import Functions, Problem
from newtonmodel.derivatives import Graph
from newtonmodel.structure.convexity import is_convex_sum
from newtonmodel.structure.functions import Interval
from newtonmodel.structure.walk import Structure

SAMPLES = 0.0, 1.0, -1.0  # relative distances from the optimum, at which a Hessian may show that no proof exists
CLEARLY = 1e-6  # a minor of a Hessian, or a range, that is off by this share of its terms is so beyond round-off
MOST_BOXES = 64  # of a proof by intervals, which then costs about as much as a solve


@dataclass(frozen=True, eq=False)
class Proof:
    """`graph` is the model as written, with the `values` of its leaves. `functions` are those that are solved."""

    graph: Graph
    values: Vector
    free: Indices
    sense: float
    functions: Functions

    def structure(self, lower: Vector, upper: Vector) -> Structure:
        box, own = Interval(self.values.copy(), self.values.copy()), slice(len(self.free))
        box.low[self.free], box.high[self.free] = lower[own], upper[own]
        with np.errstate(all="ignore"):
            return Structure(self.graph, box, box.low < box.high)

    def is_convex(self, x: Vector, objective_weight: float, duals: Vector, box: tuple[Vector, Vector]) -> bool:
        """A point that meets the optimality conditions is global if its Lagrangian is convex within the bounds.

        So a row need bend only the way that its multiplier asks for, and one without a multiplier not at all.
        """
        lower, upper = box
        if objective_weight and not self.functions.lifted:
            way = np.minimum(ONE + abs(x), upper - lower) * irregular(len(lower))
            for share in SAMPLES[: 1 if self.functions.is_quadratic else None]:
                if self._is_indefinite(np.minimum(np.maximum(x + share * way, lower), upper), duals, lower < upper):
                    return False
        factors = np.concatenate([[objective_weight * self.sense], -duals[: self.graph.roots - 1]])
        return is_convex_sum(self.structure(lower, upper), factors)

    def least_objective(self, box: tuple[Vector, Vector]) -> float:
        factors = np.zeros(self.graph.roots)
        factors[0] = self.sense
        with np.errstate(all="ignore"):
            return self.structure(*box).weighted_roots(factors).range.low[0] + self.sense * self.graph.offsets[0]

    def excludes(self, rows: Indices, problem: Problem, box: tuple[Vector, Vector]) -> bool:
        """Halve the box until, in each part, the range of some row misses its limits (Moore 1966)."""
        pattern, rows = self.functions.jacobian_pattern, rows[rows < problem.own_rows]
        used, least, most = np.zeros(len(box[0]), bool), problem.row_lower[rows], problem.row_upper[rows]
        used[pattern.columns[np.isin(pattern.rows, rows)]] = True
        used[problem.own_variables :] = False
        parts = [(*box, np.where(used & (box[0] < box[1]) & np.isfinite(box[1] - box[0]), 1.0, 0.0))]
        for _ in range(MOST_BOXES if np.count_nonzero(used) <= np.log2(MOST_BOXES) else 1):
            lower, upper, shares = parts.pop()
            with np.errstate(all="ignore"):
                low, high = (end[rows + 1] for end in self.structure(lower, upper).roots().range)
            if not some((low - most > CLEARLY * (ONE + abs(low))) | (least - high > CLEARLY * (ONE + abs(high)))):
                if not shares.any():
                    return False
                widest = np.arange(len(shares)) == shares.argmax()
                middle, shares = (lower + upper) / 2, np.where(widest, shares / 2, shares)
                parts += [
                    (lower, np.where(widest, middle, upper), shares),
                    (np.where(widest, middle, lower), upper, shares),
                ]
            if not parts:
                return True
        return False

    def _is_indefinite(self, x: Vector, duals: Vector, moves: Mask) -> bool:
        """A Hessian or two refute most nonconvex models, at a fraction of the cost of a proof."""
        pattern = self.functions.hessian_pattern
        values = self.functions.hessian(x, 1.0, -duals) * (moves[pattern.rows] & moves[pattern.columns])
        diagonal = scatter(pattern.rows[pattern.diagonal], values[pattern.diagonal], len(x))
        return some(diagonal < 0) or some(
            values**2 > (1 + CLEARLY) * diagonal[pattern.rows] * diagonal[pattern.columns]
        )
