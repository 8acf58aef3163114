"""Call a user's function, and check that its answer is real numbers of the right shape."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from newtonmodel.core.arrays import EPSILON, Vector
from newtonmodel.core.errors import ModelError
from newtonmodel.core.failures import call_users

Array: TypeAlias = Any  # a dense or a sparse matrix; for a Hessian, also a LinearOperator

_DOMAIN_ERRORS = ("math domain error", "expected a ")  # how the math module's messages begin, by Python's version
ROUND_OFF = 1e3  # units in the last place; a product such as conj(z) A z leaves an imaginary part below this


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
            answer = call_users(self.function, *map(np.ndarray.copy, arguments))
        except (ArithmeticError, ValueError) as error:
            if shape is None or not (isinstance(error, ArithmeticError) or str(error).startswith(_DOMAIN_ERRORS)):
                raise
            return sp.coo_array(([np.nan], ([0], [0])), shape=shape) if len(shape) == 2 else np.full(shape, np.nan)
        # Most answers need none of the checks below, which take longer than a cheap function does.
        if shape == (1,) and isinstance(answer, float):
            self._has_answered, self.precision = True, EPSILON
            return np.array([answer])
        if type(answer) is np.ndarray and answer.dtype == np.float64 and shape in (answer.shape, (1, *answer.shape)):
            self._has_answered, self.precision = True, EPSILON
            return answer.reshape(shape).copy()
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


def has_truth_value(answer: Any) -> bool:
    """NumPy would turn one among numbers into 0 or 1, so the entries of a list are looked at one by one."""
    if isinstance(answer, float):
        return False
    if isinstance(answer, list | tuple):
        return any(map(has_truth_value, answer))
    kind = getattr(getattr(answer, "dtype", None), "kind", None)
    if kind == "O":
        return any(isinstance(entry, bool | np.bool_) for entry in np.asarray(answer).flat)
    return kind == "b" or isinstance(answer, bool)


def real_part(values: Any, size: float) -> Vector:
    """NaN where the imaginary part is more than the round-off of a function of this size.

    Outside its domain Python's `**` gives a complex number, where NumPy's gives NaN.
    """
    allowed = ROUND_OFF * np.finfo(values.dtype).eps * np.maximum(abs(values.real), size)
    return np.where(abs(values.imag) <= allowed, values.real, np.nan).astype(values.real.dtype)
