"""A user's function with its derivatives. What they return is checked, and what is missing is made by differences."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from newtonmodel.core import differences
from newtonmodel.core.arrays import EPSILON, Vector
from newtonmodel.core.differences import Box
from newtonmodel.core.errors import ModelError
from newtonmodel.core.failures import call_users
from newtonmodel.interfaces.scipy.answers import has_truth_value, real_part

Array: TypeAlias = Any  # a dense or a sparse matrix; for a Hessian, also a LinearOperator

TEST_TOLERANCE = 1e-4  # relative; differences are good to about 1e-9, and a slip in a formula is far above this
SHORTEST_STEP = 1e3 * EPSILON  # relative; a shorter difference would hardly change the variable
ITERATES_KEPT = 11  # for ten steps, as many as L-BFGS-B keeps
_DOMAIN_ERRORS = ("math domain error", "expected a ")  # how the math module's messages begin, by Python's version


@dataclass
class Callback:
    """A function, and how messages call it."""

    name: str
    function: Callable[..., Any]
    precision: float = EPSILON  # of the type of its latest answer
    _has_answered: bool = False
    _complex_size: float = 0.0  # of its first answer of a complex type

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise ModelError(f"{self.name} must be a function, not {self.function!r}.")

    def __call__(self, shape: tuple[int, ...] | None, *arguments: Vector, operator: bool = False) -> Array:
        """Its answer as floats of that shape, or as a vector of any length if there is no shape yet.

        Outside its domain a function from `math` raises where NumPy's gives NaN. Here both give NaN.
        """
        try:
            answer = call_users(self.function, *(argument.copy() for argument in arguments))
        except (ArithmeticError, ValueError) as error:
            if shape is None or not (isinstance(error, ArithmeticError) or str(error).startswith(_DOMAIN_ERRORS)):
                raise
            return sp.coo_array(([np.nan], ([0], [0])), shape=shape) if len(shape) == 2 else np.full(shape, np.nan)
        is_value = shape is None or len(shape) == 1
        if is_value and has_truth_value(answer):
            raise ModelError(
                f"{self.name} returned a truth value, which has no derivative. Return a number: for a >= b or a == b, "
                "return a - b."
            )
        answer, self._has_answered = self._real(answer, is_value), True
        if isinstance(answer, np.floating | np.ndarray) and answer.dtype.kind == "f":
            self.precision = max(EPSILON, float(np.finfo(answer.dtype).eps))
        return self._checked(answer, shape, operator)

    def _real(self, answer: Any, is_value: bool) -> Any:
        """A function whose first value is complex is no real function, and is left to be refused."""
        try:
            if isinstance(answer, float | LinearOperator) or not np.iscomplexobj(answer):
                return answer
        except (TypeError, ValueError):  # it is ragged
            return answer
        entries = sp.coo_array(answer) if sp.issparse(answer) else None
        values = np.asarray(answer) if entries is None else entries.data
        self._complex_size = self._complex_size or float(np.abs(values.real[np.isfinite(values)]).max(initial=0.0))
        real = real_part(values, self._complex_size)
        if is_value and not self._has_answered and (np.isnan(real) & np.isfinite(values)).any():
            return answer
        return real if entries is None else sp.coo_array((real, entries.coords), shape=entries.shape)

    def _checked(self, answer: Any, shape: tuple[int, ...] | None, operator: bool) -> Array:
        if sp.issparse(answer) and not np.iscomplexobj(answer):
            is_matrix = shape is not None and len(shape) == 2 and answer.ndim == 2
            answer = sp.coo_array(answer, dtype=float, copy=True) if is_matrix else answer.toarray()
        if not (sp.issparse(answer) or (operator and isinstance(answer, LinearOperator))):
            answer = numbers(f"What {self.name} returns", answer)
            wanted = (answer.size,) if shape is None else shape
            if (answer.size,) == wanted or answer.squeeze().shape == tuple(length for length in wanted if length != 1):
                return answer.reshape(wanted)
        if answer.shape != shape:
            wanted_text = "a vector" if shape is None else "one number" if shape == (1,) else f"the shape {shape}"
            if shape and len(shape) == 2 and shape[0] == 1:  # a gradient
                wanted_text = f"the shape {shape[1:]}"
            raise ModelError(f"{self.name} must return {wanted_text}, but it returned the shape {answer.shape}.")
        if isinstance(answer, LinearOperator):
            return LinearOperator(shape, partial(call_users, answer.matvec), dtype=float)
        return answer


def numbers(name: str, values: Any) -> Vector:
    """A copy as floats, since a callback may fill the same array again."""
    try:
        array = np.asarray(values)
        if array.dtype.kind in "biuf" or (array.dtype.kind == "O" and not any(item is None for item in array.flat)):
            return array.astype(float)
    except (TypeError, ValueError, OverflowError):
        pass
    raise ModelError(f"{name} must be real numbers in a rectangular array, not {values!r:.60}.")


def remembering(function: Callable[[Vector], Any]) -> Callable[[Vector], Any]:
    """The same function, which is not called twice in a row at one point."""
    latest: dict[bytes, Any] = {}

    def remembered(x: Vector) -> Any:
        if (key := x.tobytes()) not in latest:
            answer = function(x)
            latest.clear()
            latest[key] = answer
        return latest[key]

    return remembered


@dataclass(frozen=True, eq=False)
class Widths:
    """The length of the difference in each variable. Where `absolute` is 0, it is `relative` to the variable's size."""

    absolute: Vector
    relative: Vector

    @staticmethod
    def of(absolute: Vector, relative: Vector) -> Widths:
        """0 in both stands for the default."""
        return Widths(absolute, np.where(relative > 0, relative, differences.STEP))

    def at(self, x: Vector, box: Box) -> Vector:
        sizes = box.sizes(x)
        shortest = SHORTEST_STEP * np.maximum(sizes, np.abs(x))
        return np.maximum(np.where(self.absolute > 0, self.absolute, self.relative * sizes), shortest)


class Map:
    """A function from the variables to `count` values. `second` gives the Hessian of weights @ values."""

    is_linear = False

    def __init__(
        self, value: Callback, first: Callback | None, second: Callback | None, count: int, box: Box, name: str
    ) -> None:
        self._value, self.first, self.second, self.count, self.box = value, first, second, count, box
        self.name = name
        self.value = remembering(self._values)
        self.calls = self.jacobian_calls = self.hessian_calls = 0
        self.ask_for(Widths.of(np.zeros(len(box.lower)), np.zeros(len(box.lower))))
        self.iterates: deque[tuple[Vector, Vector]] = deque(maxlen=ITERATES_KEPT)  # of an objective, with its gradients
        self._latest: tuple[Vector, Array] | None = None

    @property
    def precision(self) -> float:
        return self._value.precision

    def ask_for(self, widths: Widths) -> None:
        """Choose the differences to start with."""
        self.asked = widths
        self._use(widths)

    def set_width(self, column: int, width: float) -> None:
        absolute = self.widths.absolute.copy()
        absolute[column] = width
        self._use(Widths(absolute, self.widths.relative))

    def narrow(self, x: Vector, column: int, size: float) -> None:
        """Take the differences in one variable as if it had this size."""
        self.box, is_other = self.box.narrowed(x, column, size), np.arange(len(x)) != column
        self.asked = Widths.of(self.asked.absolute * is_other, self.asked.relative * is_other)
        self._use(Widths.of(self.widths.absolute * is_other, self.widths.relative * is_other))

    def call_last(self, x: Vector) -> None:
        """Call the function at the answer, so that a simulator behind it is left in that state."""
        with np.errstate(all="ignore"):
            self._values(x)

    def _use(self, widths: Widths) -> None:
        self.widths, self.jacobian = widths, remembering(self._jacobian)
        self._differenced_hessian = remembering(self._hessian_by_differences)

    def note_iterate(self, x: Vector) -> None:
        """Keep the gradient at x if it is at hand."""
        if self._latest and np.array_equal(self._latest[0], x):
            self.iterates.append((self._latest[0], np.atleast_1d(np.ones(1) @ self._latest[1])))

    def _values(self, x: Vector) -> Vector:
        self.calls += 1
        return self._value((self.count,), x)

    def _jacobian(self, x: Vector) -> Array:
        if self.first is None:
            jacobian = differences.jacobian(self.value, x, self.box, self._steps(x))
        else:
            self.jacobian_calls += 1
            jacobian = self.first((self.count, len(x)), x)
        self._latest = x.copy(), jacobian
        return jacobian

    def _steps(self, x: Vector, least: float = 0.0) -> Vector:
        return np.maximum(self.widths.at(x, self.box) / self.box.sizes(x), least)

    def hessian(self, x: Vector, weights: Vector, dense: bool) -> Array:
        """As the user gives it. Otherwise it is made of differences: all at once if `dense`, or product by product."""
        size = len(x)
        if self.second is not None:
            self.hessian_calls += 1
            given = self.second((size, size), x, weights, operator=True)
            if dense and isinstance(given, LinearOperator):
                return np.array([given @ unit for unit in np.eye(size)])
            return given
        if dense:
            return self._differenced_hessian(np.concatenate([x, weights]))
        gradient, steps = self._weighted_gradient(weights), self._steps(x, differences.STEP)
        return LinearOperator(
            (size, size), lambda v: differences.directional(gradient, x, v, self.box, steps), dtype=float
        )

    def _hessian_by_differences(self, x_and_weights: Vector) -> Vector:
        x, weights = np.split(x_and_weights, [len(self.box.lower)])
        matrix = differences.jacobian(self._weighted_gradient(weights), x, self.box, self._steps(x, differences.STEP))
        return (matrix + matrix.T) / 2

    def test_derivatives(self, x: Vector) -> None:
        """Raise ModelError at the entry of a given derivative that differences contradict most."""
        if self.first is not None:
            _compare(self.first.name, self.jacobian(x), self.value, x, self.box)
        if self.second is not None:
            weights = np.random.default_rng(0).uniform(0.5, 1.5, self.count) if self.count > 1 else np.ones(1)
            _compare(self.second.name, self.hessian(x, weights, True), self._weighted_gradient(weights), x, self.box)

    def _weighted_gradient(self, weights: Vector) -> Callable[[Vector], Vector]:
        return lambda x: np.atleast_1d(weights @ self.jacobian(x))


def linear_map(name: str, matrix: Array, box: Box) -> Map:
    linear = Map(
        Callback(name, lambda x: matrix @ x), Callback(name, lambda x: matrix), None, matrix.shape[0], box, name
    )
    linear.is_linear = True
    return linear


def _compare(name: str, given: Array, function: Callable[[Vector], Vector], x: Vector, box: Box) -> None:
    given = given.toarray() if sp.issparse(given) else given
    estimate, coarse = (differences.jacobian(function, x, box, step * differences.STEP) for step in (1, 10))
    # Two lengths of difference show how far differences themselves can be trusted, and the values' size their noise.
    noise = differences.STEP**2 * np.abs(function(x))[:, None] / box.sizes(x)
    allowed = TEST_TOLERANCE * np.maximum(np.abs(estimate), np.abs(given)) + 10 * (np.abs(estimate - coarse) + noise)
    allowed += differences.STEP * np.abs(estimate).max(axis=1, keepdims=True) + differences.STEP**2
    excess = np.where(np.isfinite(estimate + coarse), np.nan_to_num(np.abs(given - estimate) / allowed, nan=np.inf), 0)
    if excess.max(initial=0.0) > 1:
        row, column = np.unravel_index(excess.argmax(), excess.shape)
        entry = f"[{row}, {column}]" if len(given) > 1 else f"[{column}]"
        raise ModelError(
            f"Derivative test: entry {entry} of {name} is {given[row, column]:.6g} at the start, but differences give "
            f"{estimate[row, column]:.6g}. Entries that disagree: {int((excess > 1).sum())} of {excess.size}."
        )
