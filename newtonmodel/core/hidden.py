"""The variables and rows that stand for a model's kinks and residuals. They follow the model's own."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from newtonmodel.core.arrays import Indices, Vector


@dataclass(frozen=True, eq=False)
class Hidden:
    """Each row is a piece less its variable. That variable stands for the largest of its pieces, or the smallest."""

    heads: Indices  # the variable of each row, counted from the first hidden one
    limits: Vector  # the value of each row where its variable equals its piece
    sides: Vector  # of each variable: 1 for the largest, and -1 for the smallest
    constants: Vector  # its piece that is a number, and so has no row. It is infinite if there is none.
    depth: int  # of kinks within kinks

    def tightest(self, variables: Vector, rows: Vector) -> Vector:
        """What the variables stand for, given the values of their rows."""
        found = self.sides * self.constants
        np.maximum.at(found, self.heads, self.sides[self.heads] * (rows - self.limits + variables[self.heads]))
        return np.where(np.isfinite(found), self.sides * found, variables)


NOTHING_HIDDEN = Hidden(np.zeros(0, np.intp), np.zeros(0), np.zeros(0), np.zeros(0), 0)
