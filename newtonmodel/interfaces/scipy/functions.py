"""The user's maps as the `Functions` of a problem: the first is the objective, and the others are rows.

The engine wants fixed sparsity patterns, but a sparse matrix from a callback may leave out entries that happen to be
zero. So a pattern is that of some samples, and if an entry ever falls outside it, the solve goes on with a larger one.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cache

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from newtonmodel.core.arrays import Mask, Pattern, Product, Vector, all_finite, irregular, scatter
from newtonmodel.core.problem import Functions, MatrixFree
from newtonmodel.interfaces.scipy.answers import Array
from newtonmodel.interfaces.scipy.maps import Map, as_gradient

DENSE_SIZE = 200  # up to this size, a Hessian is worth building from one product or difference for each variable


class Samples:
    """The points at which patterns are sampled. Only a sparse matrix needs the second one."""

    def __init__(self, start: Vector, beside: Callable[[], Vector]) -> None:
        self.start, self._beside = start, cache(beside)

    def __iter__(self) -> Iterator[Vector]:
        return iter((self._beside(), self.start))


class OutgrownError(Exception):
    """A matrix has an entry outside its pattern. `sample` holds that entry, and x is where it was met."""

    def __init__(self, x: Vector, sample: Pattern, is_hessian: bool) -> None:
        self.x, self.sample, self.is_hessian = x, sample, is_hessian


class Stacked(Functions):
    """With no `objective` the problem is a system of equations, and its Hessian is taken as zero."""

    def __init__(self, objective: Map | None, rows: Sequence[Map], samples: Samples) -> None:
        self.objective, self.rows, size = objective, rows, len(samples.start)
        self._ends = np.cumsum([part.count for part in rows], dtype=np.intp)
        count = int(self._ends[-1]) if rows else 0
        self._dense = size <= DENSE_SIZE
        self._constant: Vector | None = None  # the Jacobian's values, if all rows are linear
        if any(part.first and sp.issparse(part.jacobian(samples.start)) for part in rows):
            self.jacobian_pattern = _union([_entries(self._jacobian(x))[0] for x in samples], (count, size))
        else:
            self.jacobian_pattern = _full(count, size)
        if self._dense and objective:
            below, beside = np.tri(size, dtype=bool).nonzero()
            self.hessian_pattern = Pattern(below, beside, (size, size))
        else:
            self.hessian_pattern = (
                _union(self._hessian_samples(samples), (size, size)) if objective else Pattern.empty(size)
            )

    def enlarge(self, outgrown: OutgrownError) -> None:
        if outgrown.is_hessian:
            self.hessian_pattern = _union([self.hessian_pattern, outgrown.sample], self.hessian_pattern.shape)
        else:
            self.jacobian_pattern = _union([self.jacobian_pattern, outgrown.sample], self.jacobian_pattern.shape)

    @property
    def is_linear(self) -> bool:
        return False

    def linear_rows(self) -> Mask:
        return np.array([part.is_linear for part in self.rows], bool).repeat([part.count for part in self.rows])

    def values(self, x: Vector) -> tuple[float, Vector]:
        objective = self.objective.value(x).item() if self.objective else 0.0
        return objective, np.concatenate([part.value(x) for part in self.rows]) if self.rows else x[:0]

    def first_derivatives(self, x: Vector) -> tuple[Vector, Vector]:
        gradient = as_gradient(self.objective.jacobian(x)) if self.objective else np.zeros(len(x))
        if (jacobian := self._constant) is None:
            jacobian = _values_on(self.jacobian_pattern, self._jacobian(x), x, False) if self.rows else np.zeros(0)
            self._constant = jacobian if all(part.is_linear for part in self.rows) else None
        return gradient, jacobian

    def hessian(self, x: Vector, objective_weight: float, y: Vector) -> Vector:
        values = np.zeros(len(self.hessian_pattern))
        for part, weights in self._curved(objective_weight, y):
            values += _values_on(self.hessian_pattern, part.hessian(x, weights, self._dense), x, True)
        return values

    def _jacobian(self, x: Vector) -> Array:
        blocks = [part.jacobian(x) for part in self.rows]
        if len(blocks) == 1:
            return blocks[0]
        if any(map(sp.issparse, blocks)):
            return sp.vstack([sp.coo_array(block) for block in blocks])
        return np.vstack(blocks)

    def _curved(self, objective_weight: float, y: Vector) -> list[tuple[Map, Vector]]:
        """Each map that adds to the Lagrangian's Hessian, with its weights."""
        if self.objective is None:
            return []
        weighted = [
            (self.objective, np.array([objective_weight])),
            *zip(self.rows, np.split(y, self._ends), strict=False),
        ]
        return [(part, weights) for part, weights in weighted if weights.any() and not part.is_linear]

    def _hessian_samples(self, samples: Samples) -> list[Pattern]:
        y = 1.5 + irregular(self.jacobian_pattern.shape[0]) / 2
        parts = self._curved(1.0, y)
        return [_entries(part.hessian(x, weights, False), True)[0] for part, weights in parts for x in samples]


class StackedProducts(Stacked, MatrixFree):
    """For a large problem in which some Hessian is an operator, or is missing."""

    def hessian(self, x: Vector, objective_weight: float, y: Vector) -> Vector:
        return np.zeros(0)

    def hessian_product(self, x: Vector) -> Product:
        assert self.objective
        operator = self.objective.hessian(x, np.ones(1), dense=False)
        return lambda vector: operator @ vector

    def _hessian_samples(self, samples: Samples) -> list[Pattern]:
        return []


def stack(objective: Map | None, rows: Sequence[Map], samples: Samples) -> Stacked:
    if objective and len(samples.start) > DENSE_SIZE:
        hessians = (
            part.hessian(samples.start, np.ones(part.count), False) for part in (objective, *rows) if not part.is_linear
        )
        if any(isinstance(hessian, LinearOperator) for hessian in hessians):
            return StackedProducts(objective, rows, samples)
    return Stacked(objective, rows, samples)


def _entries(matrix: Array, lower: bool = False) -> tuple[Pattern, Vector]:
    """Every entry of a dense matrix and the stored ones of a sparse matrix, or those of its lower triangle."""
    if sp.issparse(matrix):
        return Pattern.of(sp.tril(matrix) if lower else matrix)
    rows, columns = np.tril_indices(len(matrix)) if lower else np.indices(matrix.shape).reshape(2, -1)
    return Pattern(rows, columns, matrix.shape), matrix[rows, columns]


def _full(height: int, width: int) -> Pattern:
    return Pattern(np.arange(height).repeat(width), np.tile(np.arange(width), height), (height, width))


def _union(patterns: Sequence[Pattern], shape: tuple[int, int]) -> Pattern:
    none = np.zeros(0, np.intp)
    rows, columns = [none, *(each.rows for each in patterns)], [none, *(each.columns for each in patterns)]
    return Pattern.merge(np.concatenate(rows), np.concatenate(columns), shape)[0]


def _values_on(pattern: Pattern, matrix: Array, x: Vector, is_hessian: bool) -> Vector:
    height, width = pattern.shape
    if isinstance(matrix, np.ndarray) and len(pattern) == (width * (width + 1) // 2 if is_hessian else height * width):
        return matrix[pattern.rows, pattern.columns] if is_hessian else matrix.ravel()
    sample, values = _entries(matrix, is_hessian)
    keys, wanted = pattern.rows * width + pattern.columns, sample.rows * width + sample.columns
    positions = keys.searchsorted(wanted)
    inside = np.append(keys, -1)[positions] == wanted
    if not all_finite(values[~inside]):
        return np.full(len(pattern), np.nan)
    if values[~inside].any():
        raise OutgrownError(x, sample, is_hessian)
    return scatter(positions[inside], values[inside], len(pattern))
