"""The operators for which Pyomo lacks a rule of differentiation, supplied without touching its tables.

Pyomo asks an external function for its own partial derivatives, and chains whatever it is given. Each one here is an
external function that answers with expressions, so Pyomo's symbolic differentiation passes through it, twice.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.core.expr import ExternalFunctionExpression

_NUMPY = {f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")}


def numpy_function(name: str) -> Callable[..., Any]:
    """The function that Pyomo calls `name`."""
    return _NUMPY.get(name) or getattr(np, name)


@dataclass(frozen=True, eq=False)
class Primitive:
    compute: Callable[..., Any]  # on NumPy arrays
    partials: Callable[..., Sequence[Any]] | None = None  # on Pyomo expressions; None if all are zero

    def __call__(self, *arguments: Any) -> Any:
        return ExternalFunctionExpression(arguments, self)

    def evaluate_fgh(self, arguments: Sequence[Any], fgh: int) -> tuple[None, Sequence[Any], None]:
        return None, self.partials(*arguments) if self.partials else [0] * len(arguments), None


def _is_on(width: Any) -> bool:
    """The width comes as an array, with the same entry for every element."""
    return bool(width.flat[0])


def _larger(first: Any, second: Any, width: Any) -> Any:
    """max(first, second), with the kink rounded off over `width`."""
    if not _is_on(width):
        return np.maximum(first, second)
    gap = abs(first - second)  # which may be infinite, with infinite data
    return np.maximum(first, second) + width**2 / (2 * (np.hypot(gap, width) + gap))


def _share(lead: Any, width: Any) -> Any:
    """The derivative of `_larger` in its first argument, which leads by `lead`. A tie goes to the first."""
    return (1 + np.sin(np.arctan2(lead, width))) / 2 if _is_on(width) else (lead >= 0) * 1.0


def _spike(lead: Any, width: Any) -> Any:
    """The derivative of `_share`. Away from the kink it is zero: the generalized second derivative."""
    return width**2 / (2 * np.hypot(lead, width) ** 3) if _is_on(width) else 0.0


SPIKE = Primitive(_spike)
SHARE = Primitive(_share, lambda lead, width: [SPIKE(lead, width), 0])
LARGER = Primitive(_larger, lambda a, b, width: [SHARE(a - b, width), 1 - SHARE(a - b, width), 0])


def _select(condition: Any, first: Any, second: Any) -> Any:
    """One of two branches for a condition of 1 or 0, whatever the other is, and a blend for a rounded one."""
    return np.where(condition == 1, first, np.where(condition == 0, second, second + condition * (first - second)))


def _less(strict: bool) -> Primitive:
    def compute(a: Any, b: Any, width: Any) -> Any:
        return _share(b - a, width) if _is_on(width) else (a < b if strict else a <= b) * 1.0

    return Primitive(compute, lambda a, b, width: [-SPIKE(b - a, width), SPIKE(b - a, width), 0])


TRUTH = Primitive(lambda condition: (condition != 0) * 1.0)
SELECT = Primitive(_select, lambda condition, a, b: [a - b, condition, 1 - condition])
EQUAL = Primitive(lambda a, b: (a == b) * 1.0)
LESS = {strict: _less(strict) for strict in (True, False)}

UNARY: dict[str, Primitive] = {
    "sinh": Primitive(np.sinh, lambda x: [UNARY["cosh"](x)]),
    "cosh": Primitive(np.cosh, lambda x: [UNARY["sinh"](x)]),
    "tanh": Primitive(np.tanh, lambda x: [1 - UNARY["tanh"](x) ** 2]),  # 1/cosh² would overflow
    "asinh": Primitive(np.arcsinh, lambda x: [(x**2 + 1) ** -0.5]),
    "acosh": Primitive(np.arccosh, lambda x: [(x**2 - 1) ** -0.5]),
    "atanh": Primitive(np.arctanh, lambda x: [1 / (1 - x**2)]),
    "ceil": Primitive(np.ceil),
    "floor": Primitive(np.floor),
}
