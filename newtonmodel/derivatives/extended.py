"""Arithmetic with a wider range of exponents, for a term that overflows inside although its value is moderate.

At x = 800, both 1 / (1 + exp(x)) and log(1 + exp(x)) are ordinary numbers, and so are their derivatives.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

BEYOND = 2200.0  # a shift by this many bits takes any float to 0 or to infinity
LARGEST_EXPONENT = 2.0**48  # sums of such exponents are still exact; past it, a number does overflow
SAFE_ARGUMENT = 700.0  # `exp` of a number up to this size is a normal float


class Extended(NamedTuple):
    """The numbers mantissa * 2**exponent. The exponent is a whole number, held as a float."""

    mantissa: Any
    exponent: Any

    @staticmethod
    def of(values: Any, exponent: Any = 0.0) -> Extended:
        mantissa, shift = np.frexp(values)
        # Zero has the lowest exponent, so that in a sum it never shifts the other term away.
        exponent = exponent + shift
        return Extended(
            mantissa,
            exponent
            if np.count_nonzero(mantissa) == mantissa.size
            else np.where(mantissa == 0, -(LARGEST_EXPONENT**2), exponent),
        )

    def rounded(self, shift: Any = 0.0) -> Any:
        """The nearest floats, after a division by 2**shift."""
        return np.ldexp(self.mantissa, np.minimum(np.maximum(self.exponent - shift, -BEYOND), BEYOND).astype(np.intc))

    def is_float(self) -> Any:
        """Whether rounding loses nothing."""
        return (abs(self.exponent) < SAFE_ARGUMENT / math.log(2)) | (self.mantissa == 0) | ~np.isfinite(self.mantissa)


def apply(function: Callable[..., Any], *arguments: Extended) -> Extended:
    """One operation of a kernel. Those that have no extended form are done on floats."""
    if function in _EXTENDED:
        return _EXTENDED[function](*arguments)
    return Extended.of(function(*(argument.rounded() for argument in arguments)))


def guarded_product(first: Any, second: Any) -> Any:
    product = first * second
    return np.where((first == 0) | (second == 0), 0.0, product) if np.count_nonzero(product != product) else product


def guarded_quotient(first: Any, second: Any) -> Any:
    return np.where(first == 0, 0.0, np.divide(first, second))


def _add(a: Extended, b: Extended) -> Extended:
    exponent = np.maximum(a.exponent, b.exponent)
    return Extended.of(a.rounded(exponent) + b.rounded(exponent), exponent)


def _by_mantissas(function: Callable[[Any, Any], Any], sign: float) -> Callable[[Extended, Extended], Extended]:
    return lambda a, b: Extended.of(function(a.mantissa, b.mantissa), a.exponent + sign * b.exponent)


def _exponential(x: Any, factor: Any, plain: Any) -> Extended:
    """factor * exp(x), which is `plain` where that is in range."""
    bits = x / math.log(2)
    far = (abs(x) > SAFE_ARGUMENT) & (abs(bits) < LARGEST_EXPONENT)
    whole = np.where(far, np.floor(bits), 0.0)
    return Extended.of(np.where(far, factor * np.exp2(bits - whole), plain), whole)


def _log(a: Extended) -> Any:
    return np.where(a.is_float(), np.log(a.rounded()), np.log(a.mantissa) + a.exponent * math.log(2))


def _power(a: Extended, b: Any) -> Extended:
    x, sign = b * _log(Extended(abs(a.mantissa), a.exponent)), np.power(np.sign(a.mantissa), b)
    return _exponential(x, sign, np.where(a.is_float(), np.power(a.rounded(), b), sign * np.exp(x)))


_EXTENDED: dict[Callable[..., Any], Callable[..., Extended]] = {
    np.add: _add,
    np.subtract: lambda a, b: _add(a, Extended(-b.mantissa, b.exponent)),
    np.multiply: _by_mantissas(np.multiply, 1.0),
    np.divide: _by_mantissas(np.divide, -1.0),
    guarded_product: _by_mantissas(guarded_product, 1.0),
    guarded_quotient: _by_mantissas(guarded_quotient, -1.0),
    np.exp: lambda a: _exponential(x := a.rounded(), 1.0, np.exp(x)),
    np.cosh: lambda a: _exponential(abs(x := a.rounded()), 0.5, np.cosh(x)),
    np.sinh: lambda a: _exponential(abs(x := a.rounded()), np.sign(x) / 2, np.sinh(x)),
    np.log: lambda a: Extended.of(_log(a)),
    np.log10: lambda a: Extended.of(_log(a) / math.log(10)),
    np.sqrt: lambda a: _power(a, 0.5),
    np.power: lambda a, b: _power(a, b.rounded()),
}
