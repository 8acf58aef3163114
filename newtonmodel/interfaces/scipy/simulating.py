"""`sqp`: the Lagrange-Newton method for a problem that one callback describes."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from newtonmodel.core.arrays import Vector
from newtonmodel.interfaces.scipy import arguments, driver, results
from newtonmodel.interfaces.scipy.answers import Array, Callback
from newtonmodel.interfaces.scipy.callbacks import scipy_observer
from newtonmodel.interfaces.scipy.maps import Map
from newtonmodel.interfaces.scipy.options import copied
from newtonmodel.interfaces.scipy.stopping import Supervisor

_ANSWERS = "(f, c), (f, c, gradient, jacobian) or (f, c, gradient, jacobian, hessian)"


class _NotGiven:
    def __repr__(self) -> str:
        return "..."


_NOT_GIVEN: Any = _NotGiven()


def sqp(
    simulator: Callable[..., Any],
    x0: ArrayLike,
    args: Any = (),
    *,
    bounds: Any = None,
    lower: ArrayLike | None = _NOT_GIVEN,
    upper: ArrayLike | None = _NOT_GIVEN,
    tol: float | None = None,
    callback: Callable[..., Any] | None = None,
    options: Mapping[str, Any] | None = None,
) -> OptimizeResult:
    """Minimise f(x) subject to lower <= c(x) <= upper, which by default is c(x) = 0.

    If only one side is given a limit, the other side has none.

    simulator(x, *args) returns (f, c, gradient, jacobian, hessian). The last is a function that takes multipliers y
    and returns the Hessian of f + y @ c. Without it a BFGS model stands in, and without the gradient and the Jacobian
    differences do. Matrices may be dense or sparse. The other arguments and the result are as for `minimize`.
    """
    start, box = arguments.read_start(x0, bounds)
    part = arguments.splitting(arguments.with_arguments("simulator", simulator, args), (2, 4, 5), _ANSWERS)

    def answer(position: int, name: str) -> Callback | None:
        return None if part(position)(start) is None else Callback(f"simulator (as {name})", part(position))

    values = Callback("simulator (as c)", part(1))
    count, name = len(values(None, start)), "simulator (as hessian)"

    def lagrangian(x: Vector, y: Vector) -> Array:
        return Callback(name, part(4)(x))((len(x), len(x)), y, operator=True)

    # The Hessian is linear in y, which tells the objective's share from that of the constraints.
    zero, has_hessian = np.zeros(count), answer(4, "hessian") is not None
    of_objective = Callback(name, lambda x, weight: float(weight[0]) * lagrangian(x, zero)) if has_hessian else None
    of_rows = Callback(name, lambda x, y: lagrangian(x, y) - lagrangian(x, zero)) if has_hessian else None
    objective = Map(Callback("simulator (as f)", part(0)), answer(2, "gradient"), of_objective, 1, box, "f")
    constraints = Map(values, answer(3, "jacobian"), of_rows, count, box, "c")
    rows = [arguments.RowMap(constraints, *_limits(lower, upper, count))] if count else []

    given = copied(options)
    objective.ask_for(arguments.read_widths(given, len(start)))
    constraints.ask_for(objective.asked)
    choice = "sqp", {} if has_hessian else {"hessian": "bfgs"}
    supervisor = Supervisor(driver.prepare(choice, given, tol, [objective, constraints]), objective, rows, objective)
    return results.for_minimum(driver.solve(supervisor, start, scipy_observer(callback)), objective, rows)


def _limits(lower: Any, upper: Any, count: int) -> tuple[Vector, Vector]:
    """A side that is left out is 0 only if the other has no limit at all. So lower=None alone means c(x) <= 0."""
    sides = [None if side is _NOT_GIVEN else side for side in (lower, upper)]
    low, high = arguments.read_limits("lower and upper", sides[0], sides[1], count)
    if np.isfinite([low, high]).any():
        return low, high
    return np.zeros(count) if lower is _NOT_GIVEN else low, np.zeros(count) if upper is _NOT_GIVEN else high
