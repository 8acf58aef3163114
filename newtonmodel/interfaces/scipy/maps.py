"""A user's function with its derivatives. Those that are missing are made by differences."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from newtonmodel.core import differences
from newtonmodel.core.arrays import EPSILON, Vector, all_finite, are_identical, dot, norm_inf
from newtonmodel.core.differences import Box, Stencil
from newtonmodel.core.errors import ModelError
from newtonmodel.interfaces.scipy.answers import Array, Callback

TEST_TOLERANCE = 1e-4  # relative; differences are good to about 1e-9, and a slip in a formula is far above this
SHORTEST_STEP = 1e3 * EPSILON  # relative; a shorter difference would hardly change the variable
POINTS_KEPT = 4  # a method samples a few points beside its start or its answer, and then comes back
SPARING = 0.1  # a one-sided gradient will do while the term that corrects it is below this share of it
ITERATES_KEPT = 11  # for ten steps, as many as L-BFGS-B keeps
_WHOLE = np.ones(1)  # the weight of an objective


def remembering(
    function: Callable[[Vector], Any], count: int = 1, known: dict[bytes, Any] | None = None
) -> Callable[[Vector], Any]:
    """The same function, which is not called again at the latest `count` points."""
    latest = known or {}

    def remembered(x: Vector) -> Any:
        latest[key] = answer = latest.pop(key) if (key := x.tobytes()) in latest else function(x)
        if len(latest) > count:
            del latest[next(iter(latest))]
        return answer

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

    jacobian: Callable[[Vector], Array]
    is_linear = False
    is_sparing = False  # whether an objective's differences may be one-sided while its gradient is large

    def __init__(
        self, value: Callback, first: Callback | None, second: Callback | None, count: int, box: Box, name: str
    ) -> None:
        self._value, self.first, self.second, self.count, self.box = value, first, second, count, box
        self.name = name
        self.value = remembering(self._values, POINTS_KEPT)
        self.calls = self.jacobian_calls = self.hessian_calls = 0
        self.ask_for(Widths.of(np.zeros(len(box.lower)), np.zeros(len(box.lower))))
        self.iterates: deque[tuple[Vector, Vector]] = deque(maxlen=ITERATES_KEPT)  # of an objective, with its gradients
        self._latest: tuple[Vector, Array] | None = None
        self._bends: Vector | None = None  # from the latest central differences
        self._spared: set[int] = set()  # the hashes of the points with one-sided ones

    @staticmethod
    def counted_at(
        x: Vector, value: Callback, first: Callback | None, second: Callback | None, box: Box, name: str
    ) -> Map:
        """With as many values as a call at x gives."""
        part = Map(value, first, second, len(values := value(None, x)), box, name)
        part.value, part.calls = remembering(part._values, POINTS_KEPT, {x.tobytes(): values}), 1
        return part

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

    def resize(self, box: Box) -> None:
        self.box = box
        self._use(self.widths)

    def stop_sparing(self, x: Vector) -> bool:
        """Take central differences from here on. Whether that changes those at x."""
        self.is_sparing = False
        if was_spared := hash(x.tobytes()) in self._spared:
            self._spared.clear()
            self._use(self.widths)
        return was_spared

    def forward_jacobian(self, x: Vector) -> Vector:
        """To first order. The differences are short, unless long ones were asked for."""
        widths, sizes = self.widths.at(x, self.box), self.box.sizes(x)
        widths = np.where(widths > 2 * differences.STEP * sizes, widths, differences.FORWARD_STEP * sizes)
        return Stencil(self._values, x, self.value(x), self.box, widths).forward()

    def assume(self, x: Vector, jacobian: Vector | None) -> None:
        """Let an estimate stand for the Jacobian at x, or with None take that back."""
        self._use(self.widths)
        if jacobian is not None:
            others = self.jacobian
            self.jacobian = lambda at: jacobian if are_identical(at, x) else others(at)

    def call_last(self, x: Vector) -> None:
        """Call the function at the answer, so that a simulator behind it is left in that state."""
        with np.errstate(all="ignore"):
            self._values(x)

    def _use(self, widths: Widths) -> None:
        self.widths, self.stencil = widths, remembering(self._stencil, POINTS_KEPT)
        self.jacobian = remembering(self._jacobian, POINTS_KEPT)
        self._differenced_hessian = remembering(self._hessian_by_differences)

    def note_iterate(self, x: Vector) -> None:
        """Keep the gradient at x if it is at hand."""
        if self._latest and are_identical(self._latest[0], x):
            self.iterates.append((self._latest[0], as_gradient(self._latest[1])))

    def _values(self, x: Vector) -> Vector:
        self.calls += 1
        return self._value((self.count,), x)

    def _jacobian(self, x: Vector) -> Array:
        if self.first is None:
            jacobian = self._jacobian_by_differences(x)
        else:
            self.jacobian_calls += 1
            jacobian = self.first((self.count, len(x)), x)
        self._latest = x.copy(), jacobian
        return jacobian

    def _stencil(self, x: Vector) -> Stencil:
        return Stencil(self._values, x.copy(), self.value(x), self.box, self.widths.at(x, self.box))

    def _jacobian_by_differences(self, x: Vector) -> Vector:
        return self._from_stencil(self.stencil(x), _WHOLE)

    def _from_stencil(self, stencil: Stencil, weights: Vector) -> Vector:
        """Far from a minimum of weights @ values one side will do, with the curvature from the last time of both.

        Central differences take over where the gradient or the step is small (Gill, Murray and Wright 1981, 4.6).
        """
        x, widths = stencil.x, stencil.widths
        is_far = self._latest is not None and norm_inf((x - self._latest[0]) / widths) > 1 / SPARING**2
        if self.is_sparing and is_far and self._bends is not None:
            jacobian = stencil.forward() - (correction := self._bends * (widths / 2))
            error = norm_inf(weights.dot(correction) * widths) + self.precision * dot(abs(weights), abs(stencil.here))
            if error < SPARING * norm_inf(weights.dot(jacobian) * widths) < np.inf:
                self._spared.add(hash(x.tobytes()))
                return jacobian
        self._bends = stencil.bends() if self.is_sparing else None
        return stencil.jacobian()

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
        if dense and self.count == 1:  # then one matrix serves for every weight
            return weights[0] * self._differenced_hessian(np.append(x, 1.0))
        if dense:
            return self._differenced_hessian(np.concatenate([x, weights]))
        gradient = remembering(self._weighted_gradient(weights), 2)
        widths = self._steps(x, differences.STEP) * self.box.sizes(x)
        return LinearOperator(
            (size, size), lambda v: differences.directional(gradient, x, v, self.box, widths), dtype=float
        )

    def _hessian_by_differences(self, x_and_weights: Vector) -> Vector:
        size, box = len(self.box.lower), self.box
        x, weights = x_and_weights[:size], x_and_weights[size:]
        gradient, steps = self._weighted_gradient(weights), self._steps(x, differences.STEP)
        if self.first is not None:
            return differences.hessian_of_gradient(gradient, x, box, steps)
        longer = np.maximum(steps, differences.SECOND_STEP)
        matrix = differences.hessian(lambda at: weights.dot(self._values(at)), x, box, longer)
        if not all_finite(matrix.ravel()):  # the domain ends nearby, which the gradients can cope with
            matrix = differences.jacobian(gradient, x, box, steps)
        return (matrix + matrix.T) / 2

    def test_derivatives(self, x: Vector) -> None:
        """Raise ModelError at the entry of a given derivative that differences contradict most."""
        if self.first is not None:
            _compare(self.first.name, self.jacobian(x), self.value, x, self.box)
        if self.second is not None:
            weights = np.random.default_rng(0).uniform(0.5, 1.5, self.count) if self.count > 1 else np.ones(1)
            _compare(self.second.name, self.hessian(x, weights, True), self._weighted_gradient(weights), x, self.box)

    def _weighted_gradient(self, weights: Vector) -> Callable[[Vector], Vector]:
        return lambda x: np.atleast_1d(weights @ (self.jacobian(x) if self.first else self.stencil(x).jacobian()))


def as_gradient(jacobian: Array) -> Vector:
    """The only row of an objective's Jacobian."""
    return (jacobian if isinstance(jacobian, np.ndarray) else jacobian.toarray())[0]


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
