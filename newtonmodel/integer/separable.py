"""The form on which outer approximation works: an LP in x and t, and convex terms with g(x) <= t."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from newtonmodel.core.arrays import Indices, Mask, Pattern, Vector, scatter
from newtonmodel.core.linear_program import linear_program
from newtonmodel.core.problem import Functions, Problem
from newtonmodel.integer.discrete import Region
from newtonmodel.integer.relaxation import padded
from newtonmodel.integer.rows import LinearRows


@dataclass(frozen=True, eq=False)
class Separable:
    cost: Vector
    constant: float
    rows: LinearRows
    terms: Functions | None  # whose rows are the g
    owners: Indices  # the row that has each t, or -1 for the objective
    least: Vector  # a lower bound on each t
    is_tight: bool = True  # or one side of an equality was left out

    @staticmethod
    def of(
        sums: LinearRows, sense: float, terms: Functions, owners: Indices, signs: Vector, least: Vector, is_tight: bool
    ) -> Separable:
        """The first of the `sums` is the objective, whose limit is minus its constant. Each t goes to its owner."""
        (pattern, values), count = sums.matrix, sums.matrix.pattern.shape[1]
        rows, columns = np.r_[pattern.rows, owners], np.r_[pattern.columns, count + np.arange(len(owners))]
        values, width = np.r_[values, signs], count + len(owners)
        cost = sense * scatter(columns[rows == 0], values[rows == 0], width)
        found = LinearRows.of(
            rows[rows > 0] - 1, columns[rows > 0], values[rows > 0], width, sums.lower[1:], sums.upper[1:]
        )
        constant = -sums.upper.item(0) if sense > 0 else sums.lower.item(0)
        return Separable(cost, constant, found, terms if len(owners) else None, owners - 1, least, is_tight)

    @staticmethod
    def of_linear(problem: Problem) -> Separable:
        program = linear_program(problem)
        (pattern, values), limits = program.entries, (program.lower[: program.rows], program.upper[: program.rows])
        rows = LinearRows.of(pattern.rows, pattern.columns, values, program.columns, *limits)
        return Separable(program.cost, program.constant, rows, None, np.zeros(0, np.intp), np.zeros(0))


def idle_sides(sums: LinearRows, is_plain: Mask, box: Region, is_unwanted: Mask) -> Mask:
    """For the lower and the upper limit of each sum, whether it only keeps a variable from growing worse.

    In cost == x**2 with the cost pushed down, nothing is lost by writing cost >= x**2. That may in turn free the parts
    of a total. The first sum is the objective. A variable that `is_plain` is continuous, and in no curved term.
    """
    (pattern, values), count = sums.matrix, len(is_plain)
    rows, columns, is_equality = pattern.rows, pattern.columns, sums.lower == sums.upper
    has_limit = np.isfinite([sums.lower, sums.upper])
    is_idle, is_open = np.zeros_like(has_limit), np.isinf([box.lower, box.upper])
    while (is_unwanted & ~is_idle).any():
        # Whether each entry's row stands in the way of its variable's fall, and of its rise.
        holds = (has_limit & ~is_idle)[:, rows]
        locks = np.where(values > 0, holds, holds[::-1])
        others = np.array([scatter(columns, side, count)[columns] - side for side in locks])
        may_move = (others == 0) & (is_open[:, columns] | (others[::-1] > 0)) & is_plain[columns] & is_equality[rows]
        mends = np.where(values > 0, may_move[::-1], may_move)  # a breach of the lower limit, and of the upper one
        found = np.array([scatter(rows, side, len(is_equality)) > 0 for side in mends])
        found &= ~is_idle.any(axis=0) & ~is_unwanted[::-1]
        if not found.any():
            break
        is_idle |= found
    return is_idle


class Unlifted(Functions):
    """Values and first derivatives in the variables alone, of functions that have lifted some inner sums."""

    def __init__(self, functions: Functions) -> None:
        self._functions, pattern = functions, functions.jacobian_pattern
        self._shape = pattern.shape[0] - functions.lifted, pattern.shape[1] - functions.lifted
        self.jacobian_pattern = Pattern.of(self._total(np.ones(len(pattern))))[0]

    def values(self, x: Vector) -> tuple[float, Vector]:
        return 0.0, self._functions.values(self._completed(x))[1][: self._shape[0]]

    def first_derivatives(self, x: Vector) -> tuple[Vector, Vector]:
        partial = self._functions.first_derivatives(self._completed(x))[1]
        return np.zeros(len(x)), self.jacobian_pattern.values_of(self._total(partial))

    def _completed(self, x: Vector) -> Vector:
        return self._functions.complete(padded(x, len(x) + self._functions.lifted))

    def _total(self, partial: Vector) -> Any:
        """The chain rule, one level of the definitions at a time."""
        (rows, columns), pattern = self._shape, self._functions.jacobian_pattern
        kept = (pattern.rows < rows) | (pattern.columns - columns != pattern.rows - rows)
        matrix = sp.csr_array((partial[kept], (pattern.rows[kept], pattern.columns[kept])), pattern.shape)
        definitions, total = matrix[rows:], matrix[:rows]
        found = total[:, :columns]
        while (inner := total[:, columns:]).nnz:
            total = inner @ definitions
            found = found + total[:, :columns]
        return found
