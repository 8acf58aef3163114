"""A linear or quadratic program as arrays."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from newtonmodel.core.arrays import (
    FEW_ENTRIES,
    FixedMatrix,
    Mask,
    Pattern,
    Sparse,
    Vector,
    all_finite,
    dot,
    norm_inf,
    scatter,
    some,
)
from newtonmodel.core.errors import ModelError
from newtonmodel.core.problem import Functions, Names, Problem

CANCELLED = 1e-14  # a cost that is this small beside the terms that it was computed from is zero
MANY_ROWS, FEW = 20_000, 0.2  # from this many rows on, picking out a share this small costs less than using them all


@dataclass(frozen=True, eq=False)
class LinearProgram:
    """Minimise cost'x + x'Qx / 2 subject to lower <= (Ax, x) <= upper.

    The diagonal of Q is `curvature`, and the rest of it `couplings`.

    The entries of (Ax, x) are the activities: the rows first and then the variables, so that a bound is one more row.
    Each has a multiplier y, positive at its upper limit and negative at its lower one.

    An activity with a `dual_regularization` d > 0 may pass its limit, at a cost of excess^2 / (2 d). Its multiplier
    is then excess / d. An LP has neither Q nor regularization.
    """

    coefficients: FixedMatrix | Sparse  # A, by rows. It is never changed: it may be the caller's own.
    cost: Vector
    lower: Vector
    upper: Vector
    constant: float = 0.0
    curvature: Vector | float = 0.0
    dual_regularization: Vector | float = 0.0
    names: Names = field(default_factory=Names)
    couplings: FixedMatrix | None = None  # the triangle below the diagonal

    @cached_property
    def rows(self) -> int:
        return len(self.lower) - len(self.cost)

    @property
    def columns(self) -> int:
        return len(self.cost)

    @cached_property
    def matrix(self) -> Sparse:
        """A in SciPy's form, which costs a small program as much to build as a step."""
        given = self.coefficients
        return given.pattern.matrix(given.values) if isinstance(given, FixedMatrix) else given

    @property
    def entries(self) -> FixedMatrix:
        """A as plain arrays."""
        given = self.coefficients
        return given if isinstance(given, FixedMatrix) else FixedMatrix(*Pattern.of_rows(given))

    @cached_property
    def transposed(self) -> Sparse:
        return self.matrix.T

    @cached_property
    def _plain(self) -> FixedMatrix | None:
        """The entries, unless products are cheaper with `matrix`: it is large and at hand, or rows are picked out."""
        given = self.coefficients
        if isinstance(given, FixedMatrix):
            return given if self.rows <= MANY_ROWS else None
        return self.entries if not isinstance(given, np.ndarray) and given.nnz < FEW_ENTRIES else None

    @cached_property
    def equalities(self) -> Mask:
        return self.lower == self.upper

    @property
    def soft(self) -> Mask:
        """The activities that have no hard limit."""
        return (np.isinf(self.lower) & np.isinf(self.upper)) | (np.asarray(self.dual_regularization) > 0)

    def activities(self, x: Vector) -> Vector:
        if self._plain:
            return np.concatenate([self._plain.times(x), x])
        return np.concatenate([self.matrix @ x if norm_inf(x) else np.zeros(self.rows), x])

    def transposed_times(self, y: Vector) -> Vector:
        """The transpose of `activities`: the force that the multipliers y put on each variable."""
        if self._plain:
            return self._plain.transposed_times(y[: self.rows]) + y[self.rows :]
        if self.rows > MANY_ROWS and len(rows := np.flatnonzero(y[: self.rows] != 0)) < FEW * self.rows:
            return y[rows] @ self.matrix[rows] + y[self.rows :]
        return self.transposed @ y[: self.rows] + y[self.rows :]

    def objective_gradient(self, x: Vector) -> Vector:
        """The gradient of the objective, without the soft activities' part."""
        objective_gradient = self.cost + self.curvature * x
        return objective_gradient if self.couplings is None else objective_gradient + self.couplings.mirrored_times(x)

    def excess(self, activities: Vector) -> Vector:
        return excess(activities, self.lower, self.upper)

    def within_bounds(self, x: Vector) -> Vector:
        return np.minimum(np.maximum(x, self.lower[self.rows :]), self.upper[self.rows :])

    def transposed_sizes(self, y: Vector) -> Vector:
        """`transposed_times` with every term taken as positive: the size against which its cancellation is judged."""
        if self._plain:
            return self._plain.magnitudes().transposed_times(abs(y[: self.rows])) + abs(y[self.rows :])
        if self.rows > MANY_ROWS or isinstance(self.matrix, np.ndarray):
            rows = np.flatnonzero(y[: self.rows] != 0)
            return abs(self.matrix[rows]).T @ abs(y[rows]) + abs(y[self.rows :])
        forces = abs(self.matrix.data * y[: self.rows].repeat(np.diff(self.matrix.indptr)))
        return scatter(self.matrix.indices, forces, self.columns) + abs(y[self.rows :])

    def name(self, activity: int) -> str:
        return self.names.row(activity) if activity < self.rows else self.names.variable(activity - self.rows)


class LinearFunctions(Functions):
    """The objective cost'x + constant and the rows matrix @ x. The matrix is canonical CSR, and is never copied."""

    def __init__(self, matrix: Sparse, cost: Vector, constant: float = 0.0) -> None:
        self.matrix, self.cost, self.constant, self.hessian_pattern = matrix, cost, constant, Pattern.empty(len(cost))

    @cached_property
    def jacobian_pattern(self) -> Pattern:  # type: ignore[override]
        return Pattern.of_rows(self.matrix)[0]

    def values(self, x: Vector) -> tuple[float, Vector]:
        return dot(self.cost, x) + self.constant, self.matrix @ x

    def term_sizes(self, x: Vector, objective: float) -> tuple[float, Vector | None]:
        return dot(abs(self.cost), abs(x)), None

    def first_derivatives(self, x: Vector) -> tuple[Vector, Vector]:
        return self.cost, self.matrix.data

    def hessian(self, x: Vector, objective_weight: float, y: Vector) -> Vector:
        return np.zeros(0)

    def constant_rows(self) -> Mask:
        return self.matrix.indptr[1:] == self.matrix.indptr[:-1]

    def linear_rows(self) -> Mask:
        return np.ones(self.matrix.shape[0], bool)


class QuadraticFunctions(Functions):
    """Linear functions, with x'Qx / 2 added to the objective. `triangle` is the lower one of Q."""

    def __init__(self, linear: LinearFunctions, triangle: FixedMatrix) -> None:
        self._linear, self.jacobian_pattern = linear, linear.jacobian_pattern
        self.hessian_pattern, self._entries = triangle

    @property
    def is_quadratic(self) -> bool:
        return True

    def values(self, x: Vector) -> tuple[float, Vector]:
        objective, rows = self._linear.values(x)
        return objective + dot(x, self.hessian_pattern.symmetric_times(self._entries, x)) / 2, rows

    def term_sizes(self, x: Vector, objective: float) -> tuple[float, Vector | None]:
        products = dot(abs(x), self.hessian_pattern.symmetric_times(abs(self._entries), abs(x))) / 2
        return self._linear.term_sizes(x, objective)[0] + products, None

    def first_derivatives(self, x: Vector) -> tuple[Vector, Vector]:
        cost, jacobian = self._linear.first_derivatives(x)
        return cost + self.hessian_pattern.symmetric_times(self._entries, x), jacobian

    def hessian(self, x: Vector, objective_weight: float, y: Vector) -> Vector:
        return objective_weight * self._entries

    def linear_rows(self) -> Mask:
        return self._linear.linear_rows()


def objective_hessian(problem: Problem) -> FixedMatrix:
    """The lower triangle of Q, for a problem whose objective is linear or quadratic."""
    functions, values = problem.functions, np.zeros(0)
    if len(functions.hessian_pattern):
        with np.errstate(all="ignore"):
            values = functions.hessian(_origin(problem), 1.0, np.zeros(len(problem.row_lower)))
    return FixedMatrix(functions.hessian_pattern, values)


def linear_program(problem: Problem, hessian: FixedMatrix | None = None) -> LinearProgram:
    """The arrays of a problem with linear rows, and with the `objective_hessian`, which the caller may have at hand."""
    functions = problem.functions
    if isinstance(functions, LinearFunctions):
        limits = np.concatenate([problem.row_lower, problem.lower]), np.concatenate([problem.row_upper, problem.upper])
        return LinearProgram(functions.matrix, functions.cost, *limits, functions.constant, names=problem.names)
    origin, (lower, second) = _origin(problem), hessian or objective_hessian(problem)
    with np.errstate(all="ignore"):
        constant, offsets = functions.values(origin)
        cost, entries = functions.first_derivatives(origin)
        pattern = functions.jacobian_pattern
        constant, offsets = constant - dot(cost, origin), offsets - pattern.times(entries, origin)
        curvature: Vector | float = 0.0
        couplings = None
        if len(lower):
            is_diagonal = lower.rows == lower.columns
            curvature = scatter(lower.rows, second * is_diagonal, len(origin))
            if some(below := ~is_diagonal & (second != 0)):
                couplings = FixedMatrix(Pattern(lower.rows[below], lower.columns[below], lower.shape), second[below])
            if some(origin != 0):
                bend = lower.symmetric_times(second, origin)
                cost, constant = cost - bend, constant + dot(bend, origin) / 2
                cost[abs(cost) <= CANCELLED * lower.symmetric_times(abs(second), abs(origin))] = 0.0
    if not all_finite(offsets):  # an entry without a value has spoilt its row's offset, even where x is 0
        raise _not_finite(problem.names.row(int(np.isfinite(offsets).argmin())))
    if not (all_finite(cost) and all_finite(second) and math.isfinite(constant)):
        raise _not_finite(problem.names.objective)
    return LinearProgram(
        FixedMatrix(pattern, entries.copy()),
        cost.copy(),
        np.concatenate([problem.row_lower - offsets, problem.lower]),
        np.concatenate([problem.row_upper - offsets, problem.upper]),
        constant,
        curvature,
        names=problem.names,
        couplings=couplings,
    )


def _origin(problem: Problem) -> Vector:
    """The point within the bounds that is nearest to zero."""
    return np.minimum(np.maximum(0.0, problem.lower), problem.upper)


def _not_finite(name: str) -> ModelError:
    return ModelError(f"`{name}` has a coefficient or constant that is not a finite number.")


def excess(activities: Vector, lower: Vector, upper: Vector) -> Vector:
    """The plus function for two limits: (activity - upper)+ - (lower - activity)+."""
    nearest = np.maximum(activities, lower)
    np.minimum(nearest, upper, out=nearest)
    return np.subtract(activities, nearest, out=nearest)


def inner(*vectors: Vector) -> float:
    """The sum of the vectors' product. Unlike `@` it wakes no threads in NumPy's BLAS, which would fight SciPy's."""
    return float(np.einsum(",".join("i" * len(vectors)) + "->", *vectors))
