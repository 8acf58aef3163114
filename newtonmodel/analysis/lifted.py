"""Eliminate the lifted variables u, which come last, by their definitions g(x, u) - u = 0, which come last too."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from newtonmodel.core.arrays import Sparse, Vector


class LiftedVariables:
    def __init__(self, jacobian: Sparse, count: int) -> None:
        self._jacobian, self._rows, self._columns = jacobian, jacobian.shape[0] - count, jacobian.shape[1] - count
        self._definitions = jacobian[self._rows :]
        self._factors = splu(sp.csc_array(self._definitions[:, self._columns :])) if count else None

    def _solve(self, rhs: Vector, how: str) -> Vector:
        return self._factors.solve(rhs, how) if self._factors else rhs

    def follow(self, change: Vector) -> Vector:
        """A change of x, and then the change of u that comes with it."""
        return np.r_[change, self._solve(-(self._definitions[:, : self._columns] @ change), "N")]

    def multipliers(self, gradient: Vector, y: Vector) -> Vector:
        """The own rows' multipliers y, and then those of the definitions that make f + y'c stationary in u."""
        derivatives = gradient + self._jacobian[: self._rows].T @ y
        return np.r_[y, self._solve(-derivatives[self._columns :], "T")]

    def total(self, derivatives: Vector) -> Vector:
        """The total derivatives in x, from the partial ones in x and u."""
        return (derivatives - self._definitions.T @ self._solve(derivatives[self._columns :], "T"))[: self._columns]
