"""The proof of convexity for a translated model."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from newtonmodel.core.arrays import ONE, Indices, Mask, Vector, irregular, scatter, some
from newtonmodel.core.problem import Functions
from newtonmodel.core.result import Point
from newtonmodel.derivatives import Graph
from newtonmodel.structure.convexity import is_convex_sum
from newtonmodel.structure.functions import Interval
from newtonmodel.structure.walk import Structure

SAMPLES = 0.0, 1.0, -1.0  # relative distances from the optimum, at which a Hessian may show that no proof exists
CLEARLY = 1e-6  # a Hessian whose minor is negative by this share of its terms is indefinite beyond round-off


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

    def __call__(self, point: Point, lower: Vector, upper: Vector) -> bool:
        """A point that meets the optimality conditions is global if its Lagrangian is convex within the bounds.

        So a row need bend only the way that its multiplier asks for, and one without a multiplier not at all.
        """
        if not self.functions.lifted:
            way = np.minimum(ONE + abs(point.x), upper - lower) * irregular(len(lower))
            for share in SAMPLES[: 1 if self.functions.is_quadratic else None]:
                x = np.minimum(np.maximum(point.x + share * way, lower), upper)
                if self._is_indefinite(x, point.duals, lower < upper):
                    return False
        factors = np.concatenate([[self.sense], -point.duals[: self.graph.roots - 1]])
        return is_convex_sum(self.structure(lower, upper), factors)

    def _is_indefinite(self, x: Vector, duals: Vector, moves: Mask) -> bool:
        """A Hessian or two refute most nonconvex models, at a fraction of the cost of a proof."""
        pattern = self.functions.hessian_pattern
        values = self.functions.hessian(x, 1.0, -duals) * (moves[pattern.rows] & moves[pattern.columns])
        diagonal = scatter(pattern.rows[pattern.diagonal], values[pattern.diagonal], len(x))
        return some(diagonal < 0) or some(
            values**2 > (1 + CLEARLY) * diagonal[pattern.rows] * diagonal[pattern.columns]
        )
