"""A problem's functions after some variables have been fixed or substituted, and some rows removed."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from newtonmodel.core.arrays import Indices, Mask, Pattern, Vector, are_identical, filled, places, scatter
from newtonmodel.core.linear_program import CANCELLED
from newtonmodel.core.problem import Functions


@dataclass(frozen=True, eq=False)
class Substitution:
    """Each variable as factor * (another variable) + shift. One that stands for itself has the factor 1."""

    columns: Indices
    factors: Vector
    shifts: Vector

    @staticmethod
    def identity(count: int) -> Substitution:
        return Substitution(np.arange(count), filled(count, 1.0), np.zeros(count))

    def merged(self, derivatives: Vector) -> Vector:
        """The chain rule: the derivatives in the variables that are left."""
        return scatter(self.columns, self.factors * derivatives, len(derivatives))


class ReducedFunctions(Functions):
    """Some rows of other functions, in the variables that a substitution leaves. `values` holds the fixed ones."""

    box: tuple[Vector, Vector]  # of the inner functions, which round-off must not leave

    def __init__(
        self, inner: Functions, rows: Indices, columns: Indices, substitution: Substitution, values: Vector
    ) -> None:
        self.inner, self._rows, self._columns, self._count = inner, rows, columns, len(columns)
        self.lifted, self.is_nonsmooth, self.may_be_nonsmooth = inner.lifted, inner.is_nonsmooth, inner.may_be_nonsmooth
        jacobian = inner.jacobian_pattern
        number, self._row_number = np.full(jacobian.shape[1], -1), np.full(jacobian.shape[0], -1)
        number[columns], self._row_number[rows] = np.arange(len(columns)), np.arange(len(rows))
        self._source = number[substitution.columns]  # of each inner variable, or -1 if it is fixed
        self._moving = places(self._source >= 0)
        self._sources, self._factors = self._source[self._moving], substitution.factors[self._moving]
        fixed_at = np.where(self._source < 0, values[substitution.columns], 0.0)
        self._shifts = substitution.factors * fixed_at + substitution.shifts
        self._is_selection = len(self._moving) == len(columns)  # nothing was substituted, so nothing needs adding up
        self._all_factors = substitution.factors
        self._latest: tuple[bytes | None, object, Vector] = None, None, self._shifts

    def share_patterns(self, other: ReducedFunctions) -> None:
        """Take over the very patterns of other functions if they are equal, and with them a symbolic factorization."""
        if are_identical(self._rows, other._rows) and are_identical(self._source, other._source):
            self._jacobian_map, self._hessian_map = other._jacobian_map, other._hessian_map

    @cached_property
    def _jacobian_map(self) -> tuple[Pattern, Indices, Indices]:
        """The pattern, the position in it of each inner entry that it has a use for, and those entries."""
        inner = self.inner.jacobian_pattern
        rows, columns = self._row_number[inner.rows], self._source[inner.columns]
        entries = places((rows >= 0) & (columns >= 0))
        return self._map(rows[entries], columns[entries], len(self._rows), entries)

    @cached_property
    def _hessian_map(self) -> tuple[Pattern, Indices, Indices]:
        rows, columns = self._source[self.inner.hessian_pattern.rows], self._source[self.inner.hessian_pattern.columns]
        entries = places((rows >= 0) & (columns >= 0))
        high, low = np.maximum(rows, columns)[entries], np.minimum(rows, columns)[entries]
        return self._map(high, low, self._count, entries)

    def _map(self, rows: Indices, columns: Indices, height: int, entries: Indices) -> tuple[Pattern, Indices, Indices]:
        if self._is_selection:  # the entries keep their order
            return Pattern(rows, columns, (height, self._count)), np.arange(len(entries)), entries
        return *Pattern.merge(rows, columns, (height, self._count)), entries

    @cached_property
    def _jacobian_factors(self) -> Vector:
        return self._all_factors[self.inner.jacobian_pattern.columns[self._jacobian_map[2]]]

    @cached_property
    def _hessian_factors(self) -> Vector:
        """A mixed derivative in two variables that have become one counts twice."""
        inner, entries, factors = self.inner.hessian_pattern, self._hessian_map[2], self._all_factors
        first, second = inner.rows[entries], inner.columns[entries]
        return (
            factors[first] * factors[second] * (1 + ((self._source[first] == self._source[second]) & (first != second)))
        )

    @property
    def jacobian_pattern(self) -> Pattern:  # type: ignore[override]
        return self._jacobian_map[0]

    @property
    def hessian_pattern(self) -> Pattern:  # type: ignore[override]
        return self._hessian_map[0]

    @property
    def smoothing(self) -> float:
        return self.inner.smoothing

    @smoothing.setter
    def smoothing(self, width: float) -> None:
        self.inner.smoothing = width

    @property
    def is_linear(self) -> bool:
        return self.inner.is_linear

    @property
    def is_quadratic(self) -> bool:
        return self.inner.is_quadratic

    def linear_rows(self) -> Mask:
        return self.inner.linear_rows()[self._rows]

    def expand(self, x: Vector) -> Vector:
        if self._count == len(self._shifts):
            return x
        key = x.tobytes()
        if key != self._latest[0] or self.box is not self._latest[1]:  # a step asks for each point four times
            whole = self._shifts.copy()
            if self._is_selection:
                whole[self._moving] = x
            else:
                whole[self._moving] += self._factors * x[self._sources]
                whole = np.minimum(np.maximum(whole, self.box[0]), self.box[1])
            self._latest = key, self.box, whole
        return self._latest[2]

    def expand_direction(self, direction: Vector) -> Vector:
        return scatter(self._moving, self._factors * direction[self._sources], len(self._shifts))

    def values(self, x: Vector) -> tuple[float, Vector]:
        objective, rows = self.inner.values(self.expand(x))
        return objective, rows[self._rows]

    def first_derivatives(self, x: Vector) -> tuple[Vector, Vector]:
        gradient, jacobian = self.inner.first_derivatives(self.expand(x))
        if self._is_selection:
            return gradient[self._moving], jacobian[self._jacobian_map[2]]
        merged = scatter(self._sources, terms := self._factors * gradient[self._moving], self._count)
        if self.is_quadratic:  # prices that differ by round-off alone would leave a ray for a gain of nothing
            merged[abs(merged) <= CANCELLED * scatter(self._sources, abs(terms), self._count)] = 0.0
        return merged, _mapped(self._jacobian_map, self._jacobian_factors, jacobian)

    def hessian(self, x: Vector, objective_weight: float, y: Vector) -> Vector:
        values = self.inner.hessian(self.expand(x), objective_weight, scatter(self._rows, y, len(self._row_number)))
        if self._is_selection:
            return values[self._hessian_map[2]]
        return _mapped(self._hessian_map, self._hessian_factors, values)

    def complete(self, x: Vector) -> Vector:
        return self.inner.complete(self.expand(x))[self._columns] if self.lifted else x

    def find_undefined(self, x: Vector) -> tuple[Mask, str | None]:
        involved, cause = self.inner.find_undefined(self.expand(x))
        return scatter(self._sources, involved[self._moving].astype(float), self._count) > 0, cause


def _mapped(mapping: tuple[Pattern, Indices, Indices], factors: Vector, values: Vector) -> Vector:
    pattern, positions, entries = mapping
    return scatter(positions, values[entries] * factors, len(pattern))
