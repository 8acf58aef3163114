"""A nonlinear program as arrays: all that the engine knows of a model."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from newtonmodel.core.arrays import ONE, Indices, Mask, Pattern, Product, Vector, norm_inf, some
from newtonmodel.core.hidden import NOTHING_HIDDEN, Hidden
from newtonmodel.core.result import Point, Scaling

NAMES_SHOWN = 6  # a message lists this many components, and counts the rest
_UNCHANGED = nullcontext()


class Prover(Protocol):
    """What the structure of a model proves within a box of lower and upper bounds."""

    def is_convex(self, x: Vector, objective_weight: float, duals: Vector, box: tuple[Vector, Vector]) -> bool:
        """Whether this Lagrangian is convex."""

    def least_objective(self, box: tuple[Vector, Vector]) -> float:
        """A number that the objective never falls below."""

    def excludes(self, rows: Indices, problem: Problem, box: tuple[Vector, Vector]) -> bool:
        """Whether no point meets these rows."""


class Functions:
    """The objective f, the rows c and their derivatives, on fixed sparsity patterns.

    Where a function is undefined it returns NaN or infinity; it does not raise.

    The last `lifted` variables and rows are not the model's own. Each such pair is an intermediate value u and its
    definition g(x) - u = 0, which are lifted in the KKT system because eliminating u would make it dense.
    """

    jacobian_pattern: Pattern
    hessian_pattern: Pattern  # the lower triangle
    lifted = 0
    is_nonsmooth = False  # whether abs, max or min occurs
    may_be_nonsmooth = False  # whether a square root or an Expr_if does, which has one only if used so
    smoothing = 0.0  # the width over which all of those are rounded off

    def values(self, x: Vector) -> tuple[float, Vector]:
        """f(x) and c(x)."""
        raise NotImplementedError

    def first_derivatives(self, x: Vector) -> tuple[Vector, Vector]:
        """The gradient of f, and the values of the Jacobian of c."""
        raise NotImplementedError

    def hessian(self, x: Vector, objective_weight: float, y: Vector) -> Vector:
        """The values of the Hessian of objective_weight * f + y'c."""
        raise NotImplementedError

    def term_sizes(self, x: Vector, objective: float) -> tuple[float, Vector | None]:
        """The sum of the magnitudes of the terms that vary in f, and if it is known, of all terms in each row."""
        return abs(objective), None

    def rounded(self, width: float) -> AbstractContextManager[None]:
        """Within this context the kinks are rounded off over `width`, or sharp if that is 0."""
        return _UNCHANGED if width == self.smoothing else self._with_smoothing(width)

    @contextmanager
    def _with_smoothing(self, width: float) -> Iterator[None]:
        before, self.smoothing = self.smoothing, width
        try:
            yield
        finally:
            self.smoothing = before

    def complete(self, x: Vector) -> Vector:
        """x, with the lifted variables set from their definitions."""
        return x

    def find_undefined(self, x: Vector) -> tuple[Mask, str | None]:
        """The variables of whatever has no value or no derivative at x, and if it can be told, the operation."""
        return np.ones(len(x), bool), None

    def linear_rows(self) -> Mask:
        """The rows that are known to be linear."""
        return np.full(self.jacobian_pattern.shape[0], self.is_linear)

    def constant_rows(self) -> Mask:
        starts = self.jacobian_pattern.starts
        return starts[1:] == starts[:-1]

    @property
    def is_linear(self) -> bool:
        return not len(self.hessian_pattern)

    @property
    def is_quadratic(self) -> bool:
        """Whether f is known to be a polynomial of degree 2 at most, and every row to be linear.

        That includes the lifted rows. The square of a long linear sum lifts to a linear row and a square, so it counts.
        """
        return self.is_linear


class MatrixFree(Functions):
    """Functions whose Hessian is known only by its products. Their `hessian_pattern` is empty."""

    @property
    def is_linear(self) -> bool:
        return False

    def hessian_product(self, x: Vector) -> Product:
        """The product with the Hessian of f at x."""
        raise NotImplementedError


def _none(rows: list[int]) -> Iterable[str]:
    return ()


@dataclass(frozen=True)
class Names:
    """The model's own name for each variable and row. Only messages ask, so names are made on demand."""

    variable: Callable[[int], str] = "x[{}]".format
    row: Callable[[int], str] = "row[{}]".format
    objective: str = "objective"
    fixed_in: Callable[[list[int]], Iterable[str]] = _none  # the fixed variables of some rows, with their values
    is_model: bool = False  # whether the advice of a message may name the tools that take a Pyomo model


def listing(names: Iterable[str], total: int | None = None) -> str:
    """Join names for a message: "a, b and c", or "a, b and 40 more" when there are `total` in all."""
    remaining = iter(names)
    shown = [name for _, name in zip(range(NAMES_SHOWN), remaining, strict=False)]
    rest = sum(1 for _ in remaining) if total is None else total - len(shown)
    if rest > 0:
        shown.append(f"{rest} more")
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def has_inequalities(lower: Vector, upper: Vector) -> bool:
    return some((lower < upper) & (np.isfinite(lower) | np.isfinite(upper)))


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise f(x) subject to row_lower <= c(x) <= row_upper and lower <= x <= upper. A missing limit is infinite."""

    functions: Functions
    start: Vector
    lower: Vector
    upper: Vector
    row_lower: Vector
    row_upper: Vector
    names: Names = field(default_factory=Names)
    sense: float = 1.0  # -1 if the model maximises -f; only reports apply it
    has_objective: bool = True
    user_scaling: Scaling | None = None
    is_complementary: bool = False  # whether some rows are known to stand for complementarity conditions
    is_objective_constant: bool = False  # as known of one that a system of equations was given for form's sake
    has_start: bool = True  # whether any variable was given a value
    hidden: Hidden = NOTHING_HIDDEN  # after the model's own variables and rows, and before the lifted ones
    units: Vector = field(default_factory=lambda: ONE)  # the size that each variable has when it is neither 0 nor large
    prover: Prover | None = None

    @property
    def unlifted_variables(self) -> int:
        return len(self.start) - self.functions.lifted

    @property
    def unlifted_rows(self) -> int:
        return len(self.row_lower) - self.functions.lifted

    @property
    def own_variables(self) -> int:
        """How many variables are the model's own."""
        return self.unlifted_variables - len(self.hidden.sides)

    @property
    def own_rows(self) -> int:
        return self.unlifted_rows - len(self.hidden.heads)

    @property
    def has_inequalities(self) -> bool:
        return has_inequalities(self.lower, self.upper) or has_inequalities(self.row_lower, self.row_upper)

    def tightened(self, x: Vector) -> Vector:
        """x, with each hidden variable at the value of what it stands for. The functions are then the model's own."""
        variables, rows = slice(self.own_variables, self.unlifted_variables), slice(self.own_rows, self.unlifted_rows)
        for _ in range(self.hidden.depth):
            x = self.functions.complete(x).copy()
            x[variables] = self.hidden.tightest(x[variables], self.functions.values(x)[1][rows])
        return self.functions.complete(x)

    def as_written(self, point: Point) -> Point:
        """The point with the objective and the violation that the model's own expressions give."""
        if not self.hidden.depth:
            return point
        objective, rows = self.functions.values(x := self.tightened(point.x))
        return replace(point, x=x, objective=objective, violation=norm_inf(self.row_excess(rows)[: self.own_rows]))

    def point_at(self, x: Vector) -> Point:
        """The nearest point within the bounds, with its values and no multipliers."""
        x = self.functions.complete(np.minimum(np.maximum(x, self.lower), self.upper))
        objective, rows = self.functions.values(x)
        return Point(x, np.zeros(len(rows)), np.zeros(len(x)), objective, norm_inf(self.row_excess(rows)))

    def row_excess(self, rows: Vector) -> Vector:
        """How far each row lies above its upper limit (positive) or below its lower limit (negative)."""
        return rows - np.minimum(np.maximum(rows, self.row_lower), self.row_upper)
