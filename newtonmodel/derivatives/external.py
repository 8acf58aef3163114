"""A user's ExternalFunction as an `Primitive`: its own derivatives if it has them, or else differences."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
from pyomo.core.base.external import AMPLExternalFunction

from newtonmodel.core import differences
from newtonmodel.core.arrays import EPSILON, Vector
from newtonmodel.derivatives.compiled import Compiled
from newtonmodel.derivatives.operators import Primitive

# It balances truncation against round-off in a difference of differences.
NESTED_STEP = EPSILON ** (1 / 4)


class External:
    """Calls a Pyomo ExternalFunction element by element. A call that raises gives NaN, like any undefined value."""

    def __init__(self, function: Any, texts: Sequence[Any], moving: Sequence[bool]) -> None:
        self._function, self._texts = function, texts
        self._numeric = [place for place, text in enumerate(texts) if text is None]
        self._moving = [number for number, moves in enumerate(moving) if moves]
        places = {self._numeric[number] for number in self._moving}
        self._fixed = [place not in places for place in range(len(texts))]
        self._compiled = Compiled(function, texts, moving) if isinstance(function, AMPLExternalFunction) else None
        # Where each number is among the derivatives. A compiled function has none for its texts.
        self._positions = list(range(len(self._numeric))) if self._compiled else self._numeric
        self._latest: dict[int, tuple[Vector, Vector]] = {}
        self.error: Exception | None = None

    def forget(self) -> None:
        """Drop what earlier calls gave. The data behind the function may have changed since."""
        self._latest, self.error = {}, None

    def operator(self) -> Primitive:
        @cache
        def derivative(*indices: int) -> Primitive:
            def partials(*arguments: Any) -> list[Any]:
                return [
                    derivative(*sorted((*indices, i)))(*arguments) if i in self._moving else 0
                    for i in range(len(arguments))
                ]

            return Primitive(partial(self._entry, indices), partials if len(indices) < 2 else None)

        return derivative()

    def _entry(self, indices: tuple[int, ...], *arguments: Any) -> Any:
        """One partial derivative for all elements. One call gives all of an order, so the latest are kept."""
        order = len(indices)
        points = np.array(np.broadcast_arrays(*arguments), float)
        if order not in self._latest or not np.array_equal(points, self._latest[order][0]):
            compute = (self._value, self._gradient, self._hessian)[order]
            rows = points.reshape(len(arguments), -1).T
            self._latest[order] = points, np.array([compute(point) for point in rows], float)
        return np.moveaxis(self._latest[order][1], 0, -1)[indices].reshape(points.shape[1:])

    def _arguments(self, point: Vector) -> list[Any]:
        numbers = iter(point.tolist())
        return [next(numbers) if text is None else text for text in self._texts]

    def _value(self, point: Vector) -> Any:
        try:
            if self._compiled:
                return self._compiled(point, 0)
            return float(self._function.evaluate(self._arguments(point)))
        except Exception as error:
            self.error = error
            return np.nan

    def _supplied(self, point: Vector, order: int) -> Vector | None:
        """The function's own derivatives. A compiled one that has none leaves zeros, so those count as missing."""
        try:
            if self._compiled:
                entries = self._compiled(point, order)
            else:
                answer = self._function.evaluate_fgh(self._arguments(point), list(self._fixed), order)[order]
                entries = np.array(answer, float)
        except Exception:
            return None
        return entries if np.nan_to_num(entries).any() else None

    def _gradient(self, point: Vector) -> Vector:
        if (entries := self._supplied(point, 1)) is None:
            return self._differences(lambda at: np.array([self._value(at)]), point, differences.STEP)[0]
        return entries[self._positions]

    def _hessian(self, point: Vector) -> Vector:
        if (packed := self._supplied(point, 2)) is None:
            matrix = np.zeros((len(point), len(point)))
            matrix[self._moving] = self._differences(lambda at: self._gradient(at)[self._moving], point, NESTED_STEP)
            return (matrix + matrix.T) / 2
        low, high = (pick.outer(self._positions, self._positions) for pick in (np.minimum, np.maximum))
        return packed[low + high * (high + 1) // 2]

    def _differences(self, function: Callable[[Vector], Vector], point: Vector, step: float) -> Vector:
        """The Jacobian. Bounds that meet keep the arguments that don't move where they are."""
        lower, upper = point.copy(), point.copy()
        lower[self._moving], upper[self._moving] = -np.inf, np.inf
        return differences.jacobian(function, point, differences.Box(lower, upper, np.ones(len(point))), step)
