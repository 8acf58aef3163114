"""Read the arguments that `minimize`, `root` and `sqp` share with SciPy."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.optimize import HessianUpdateStrategy, LinearConstraint, NonlinearConstraint

from newtonmodel.core.arrays import Vector, all_finite, filled
from newtonmodel.core.differences import Box
from newtonmodel.core.errors import ModelError
from newtonmodel.interfaces.scipy.answers import Callback, numbers
from newtonmodel.interfaces.scipy.maps import Map, Widths, linear_map, remembering
from newtonmodel.interfaces.scipy.options import read_lengths, warn
from newtonmodel.interfaces.scipy.sizes import first_box

BY_DIFFERENCES = ("2-point", "3-point", "cs")  # SciPy's ways to ask for them


class RowMap(NamedTuple):
    """lower <= values <= upper."""

    values: Map
    lower: Vector
    upper: Vector


def by_constraint(entries: Vector, rows: Sequence[RowMap]) -> list[Vector]:
    """A vector with an entry for each row, cut into one for each constraint."""
    return [
        entries[first:last] for first, last in pairwise(accumulate((part.values.count for part in rows), initial=0))
    ]


def as_table(bounds: Any) -> Any:
    """Any iterable of iterables as an array of objects. A limit may be an array of one entry."""

    def listed(given: Any, depth: int) -> Any:
        if not hasattr(given, "__iter__") or isinstance(given, str) or getattr(given, "ndim", 1) == 0:
            return given
        entries = [listed(entry, depth + 1) for entry in (given.tolist() if isinstance(given, np.ndarray) else given)]
        return entries[0] if depth >= 2 and len(entries) == 1 else entries

    if isinstance(bounds, np.ndarray) and bounds.dtype != object and bounds.ndim <= 2:
        return np.asarray(bounds).astype(object)
    return np.array(listed(bounds.to_numpy() if hasattr(bounds, "to_numpy") else bounds, 0), dtype=object)


def read_start(x0: Any, bounds: Any = None) -> tuple[Vector, Box]:
    """The start, moved inside the bounds, and those."""
    start = np.atleast_1d(numbers("x0", x0))
    if start.ndim != 1 or not len(start):
        raise ModelError(f"x0 must have one dimension and at least one entry, but its shape is {start.shape}.")
    if not all_finite(start):
        wrong = int(np.isfinite(start).argmin())
        raise ModelError(f"x0[{wrong}] is {start[wrong]}, and must be finite.")
    if bounds is None:
        return start, first_box(start, filled(len(start), -np.inf), filled(len(start), np.inf))
    if hasattr(bounds, "lb"):  # a scipy.optimize.Bounds
        sides = bounds.lb, bounds.ub
    elif (pairs := as_table(bounds)).shape in ((len(start), 2), (1, 2)):
        sides = pairs[:, 0], pairs[:, 1]
    else:
        raise ModelError(f"bounds must be {len(start)} pairs (lower, upper), but its shape is {pairs.shape}.")
    lower, upper = read_limits("bounds", sides[0], sides[1], len(start))
    return np.minimum(np.maximum(start, lower), upper), first_box(start, lower, upper)


def read_limits(name: str, lower: Any, upper: Any, count: int) -> tuple[Vector, Vector]:
    """None stands for no limit, and one number for all."""

    def side(given: Any, missing: float) -> Vector:
        entries = np.array(given, dtype=object)
        limits = numbers(f"The limits in {name}", [missing if entry is None else entry for entry in entries.flat])
        if limits.shape not in ((1,), (count,)):
            raise ModelError(f"{name} has {limits.size} limits on one side, for {count} values.")
        if np.isnan(limits).any() or (limits == -missing).any():
            raise ModelError(f"{name} has a limit that is NaN, or infinite on the wrong side. Use None for no limit.")
        return np.broadcast_to(limits, count).copy()

    return side(lower, -np.inf), side(upper, np.inf)


def with_arguments(name: str, function: Any, args: Any) -> Callback:
    extra, checked = args if isinstance(args, tuple) else (args,), Callback(name, function).function
    return Callback(name, (lambda *given: checked(*given, *extra)) if extra else checked)


def optional(name: str, function: Any, args: Any = ()) -> Callback | None:
    """A derivative, or None for each of SciPy's ways to say that there is none."""
    if function is None or isinstance(function, HessianUpdateStrategy):
        return None
    if isinstance(function, int | np.bool_) and not function:
        return None
    return None if isinstance(function, str) and function in BY_DIFFERENCES else with_arguments(name, function, args)


def read_function(fun: Any, jac: Any, args: Any) -> tuple[Callback, Callback | None]:
    """`fun` and its derivative. With jac=True, `fun` returns both."""
    whole = with_arguments("fun", fun, args)
    if not (isinstance(jac, int | np.bool_) and jac):
        return whole, optional("jac", jac, args)
    part = splitting(whole, (2,), "(value, derivative), as jac=True")
    return Callback("fun (as its value)", part(0)), Callback("fun (as its derivative)", part(1))


def splitting(whole: Callback, lengths: Sequence[int], expected: str) -> Callable[[int], Callable[[Vector], Any]]:
    """For a callback that returns several things: a function for each of them, all served by one call."""

    @remembering
    def answers(x: Vector) -> Sequence[Any]:
        answer = whole.function(x)
        if not isinstance(answer, tuple | list) or len(answer) not in lengths:
            found = f"{len(answer)} things" if isinstance(answer, tuple | list) else f"one {type(answer).__name__}"
            raise ModelError(f"{whole.name} must return {expected}, but it returned {found}.")
        return [*answer, *[None] * (max(lengths) - len(answer))]

    return lambda position: lambda x: answers(x)[position]


def read_constraints(constraints: Any, start: Vector, box: Box, widths: Widths) -> list[RowMap]:
    if constraints is None:
        return []
    if isinstance(constraints, Mapping | str) or not isinstance(constraints, Iterable):
        named = [("constraints", constraints)] if constraints != {} else []
    else:
        named = [(f"constraints[{number}]", each) for number, each in enumerate(constraints)]
    return [_read_constraint(name, each, start, box, widths) for name, each in named]


def _read_constraint(name: str, given: Any, start: Vector, box: Box, widths: Widths) -> RowMap:
    if np.any(getattr(given, "keep_feasible", False)):
        warn(f"{name} asks for keep_feasible, but only bounds are kept at every step. The answer will satisfy it.")
    if isinstance(given, LinearConstraint):
        matrix = sp.csr_array(given.A, dtype=float)
        if matrix.shape[1] != len(start) or not all_finite(matrix.data):
            raise ModelError(f"{name}.A must be finite and have {len(start)} columns; its shape is {matrix.shape}.")
        return RowMap(linear_map(name, matrix, box), *read_limits(name, given.lb, given.ub, matrix.shape[0]))
    if isinstance(given, NonlinearConstraint):
        value, limits = Callback(f"{name}.fun", given.fun), (given.lb, given.ub)
        first, second = optional(f"{name}.jac", given.jac), optional(f"{name}.hess", given.hess)
        if given.finite_diff_rel_step is not None:
            relative = read_lengths(f"{name}.finite_diff_rel_step", given.finite_diff_rel_step, len(start))
            widths = Widths.of(np.zeros(len(start)), relative)
    elif isinstance(given, Mapping):
        if (kind := str(given.get("type")).lower()) not in ("eq", "ineq"):
            raise ModelError(f"{name}['type'] must be 'eq' or 'ineq', not {given.get('type')!r}.")
        args, limits = given.get("args", ()), (0.0, 0.0 if kind == "eq" else None)
        args = tuple(args) if np.iterable(args) else (args,)
        value = with_arguments(f"{name}['fun']", given.get("fun"), args)
        first, second = optional(f"{name}['jac']", given.get("jac"), args), None
    else:
        raise ModelError(f"{name} must be a LinearConstraint, a NonlinearConstraint or a dict, not {given!r:.60}.")
    values = Map.counted_at(start, value, first, second, box, name)
    values.ask_for(widths)
    return RowMap(values, *read_limits(name, *limits, values.count))


def read_widths(options: dict[str, Any], count: int) -> Widths:
    """Take the options that set the length of a difference."""
    names = "eps", "finite_diff_rel_step"
    return Widths.of(*(read_lengths(f"Option {name!r}", options.pop(name, None), count) for name in names))
