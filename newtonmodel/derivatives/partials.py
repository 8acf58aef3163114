"""The first and second partial derivatives of every sum, with intermediates taken as variables of their own."""

from __future__ import annotations

import numpy as np

from newtonmodel.core.arrays import Indices, Mask, Pattern, Vector, all_finite, every, scatter, some
from newtonmodel.core.products import accumulator, add_by_entries
from newtonmodel.derivatives.tape import Tape


class Partials:
    """`column_of` gives the column of each leaf and intermediate, or -1 for one that is held fixed."""

    def __init__(self, tape: Tape, column_of: Indices, columns: int) -> None:
        self._tape, terms = tape, tape.graph.terms
        owners, weights, sources, (values,) = tape.entries(1)
        self.first, positions = _merge_free(
            np.concatenate([terms.owners, owners]),
            column_of[np.concatenate([terms.sources, values])],
            (len(tape.sums), columns),
        )
        count = len(terms.owners)
        self._linear = scatter(positions[:count], terms.weights, len(self.first) + 1)
        self.linear_derivatives = self._linear[:-1]  # what the linear terms add to `first`
        self._add_derivatives = accumulator(positions[count:].copy(), sources, weights)

        self._owners, self._weights, self._sources, (first, second) = tape.entries(2)
        # Two slots of one element may hold the same variable. Their mixed derivative then counts twice.
        if some(is_same := first == second):
            pairs = [(i != j, block.size) for block in tape.blocks for (i, j), _, _ in block.kernel.outputs[2]]
            mixed, sizes = zip(*pairs, strict=True)
            if any(mixed) and some(is_same := is_same & np.array(mixed).repeat(sizes)):
                self._weights[is_same] *= 2
        rows, others = column_of[first], column_of[second]
        self.second, self._positions = _merge_free(
            np.maximum(rows, others), np.minimum(rows, others), (columns, columns)
        )

    def curved_sums(self) -> Mask:
        """The sums with an element that is not linear in the free columns."""
        curved = np.zeros(len(self._tape.sums), bool)
        curved[self._owners[self._positions < len(self.second)]] = True
        for block in self._tape.blocks:
            if block.kernel.has_jumps:
                curved[block.group.owners] = True
        return curved

    def first_derivatives(self) -> Vector:
        """The values of the pattern `first`, at the point of the tape's latest run."""
        self._add_derivatives(self._tape.differentiate(1), derivatives := self._linear.copy())
        return derivatives[:-1]

    def curvatures(self, multipliers: Vector) -> Vector:
        """The values of the pattern `second`, for the sums weighted by `multipliers`."""
        weights, memory = multipliers[self._owners], self._tape.differentiate(2)
        weights *= self._weights
        sums = np.zeros(len(self.second.rows) + 1)
        add_by_entries(len(weights), self._positions, self._sources, weights, memory, sums)
        if not all_finite(sums):  # a sum without a multiplier adds nothing, even where it is undefined
            sums = scatter(self._positions, np.where(weights == 0, 0.0, weights * memory[self._sources]), len(sums))
        return sums[:-1]


def _merge_free(rows: Indices, columns: Indices, shape: tuple[int, int]) -> tuple[Pattern, Indices]:
    """As `Pattern.merge`, but the entries of fixed columns go to one spare position past the end."""
    free = columns >= 0
    if every(free):
        return Pattern.merge(rows, columns, shape)
    pattern, found = Pattern.merge(rows[free], columns[free], shape)
    positions = np.full(len(rows), len(pattern))
    positions[free] = found
    return pattern, positions
