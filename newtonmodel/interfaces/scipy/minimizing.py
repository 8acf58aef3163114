"""`minimize`: the Newton family behind the arguments and the result of `scipy.optimize.minimize`."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult
from scipy.sparse.linalg import LinearOperator

from newtonmodel.core.arrays import Vector
from newtonmodel.core.result import Record, Result
from newtonmodel.interfaces.scipy import arguments, driver, results
from newtonmodel.interfaces.scipy.answers import Callback
from newtonmodel.interfaces.scipy.callbacks import Observer, brief_state, scipy_observer
from newtonmodel.interfaces.scipy.functions import DENSE_SIZE
from newtonmodel.interfaces.scipy.maps import Map
from newtonmodel.interfaces.scipy.options import Choice, copied, read_method
from newtonmodel.interfaces.scipy.stopping import Supervisor
from newtonmodel.solver import CONSTRAINED, UNCONSTRAINED

_TRUST_REGIONS = ("trust-exact", "trust-ncg", "trust-krylov", "dogleg")
_METHODS: dict[str, Choice] = {
    **{name: (name, {}) for name in (*CONSTRAINED, *UNCONSTRAINED)},
    "newton-cg": ("newton", {"globalization": "line-search"}),
    **dict.fromkeys(_TRUST_REGIONS, ("newton", {"globalization": "trust-region"})),
    **dict.fromkeys(("slsqp", "trust-constr", "tnc"), ("sqp", {})),
    "l-bfgs-b": ("sqp", {"hessian": "bfgs"}),
}
# In SciPy these succeed once their steps gain nothing, so their callers ask for a `tol` that no gradient can meet.
_ENDED_BY_FTOL = ("l-bfgs-b", "slsqp", "tnc", "trust-constr")
_REFUSED = ("nelder-mead", "powell", "cobyla", "cobyqa", "cg")


def minimize(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: Any = (),
    method: str | None = None,
    jac: Any = None,
    hess: Any = None,
    hessp: Callable[..., Any] | None = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Callable[..., Any] | None = None,
    options: Mapping[str, Any] | None = None,
) -> OptimizeResult:
    """Minimise fun(x, *args) from x0, within any bounds and constraints.

    `method` is newton, bfgs, dfp, gradient, sqp or auglag, or SciPy's name of a like method. By default it is `sqp`
    with bounds or constraints, `newton` with `hess` or `hessp`, and else `bfgs`. `hess` may return a dense matrix, a
    sparse one or a LinearOperator. Missing first derivatives are made by differences. `options` takes this package's
    options and SciPy's. Those that only tune one of SciPy's algorithms have no effect.

    The result has the fields of SciPy's method, and `report`. Its `duals` and `reduced_costs` are the derivatives of
    the minimum in the limits of the constraints and in the bounds. A function that returns the wrong shape raises
    ModelError.
    """
    start, box = arguments.read_start(x0, bounds)
    objective = Map(*arguments.read_function(fun, jac, args), _read_hessian(hess, hessp, args), 1, box, "fun")
    given = copied(options)
    objective.ask_for(arguments.read_widths(given, len(start)))
    rows = arguments.read_constraints(constraints, start, box, objective.asked)
    maps = [objective, *(part.values for part in rows)]

    is_free = not rows and np.isinf([box.lower, box.upper]).all()
    wants_differences = isinstance(hess, str)
    has_hessians = wants_differences or all(part.second or part.is_linear for part in maps)
    chosen = method if method is not None else "sqp" if not is_free else "newton" if has_hessians else "bfgs"
    name, presets = read_method(chosen, _METHODS, _REFUSED, "For a smooth function, use 'bfgs' or 'sqp'.")
    if name in CONSTRAINED and not has_hessians:
        presets = {"hessian": "bfgs"}
    if name == "sqp" and is_free and presets:
        name, presets = "bfgs", {}
    # SciPy's method, by name or by its default, sets the form of the callback and the fields of the result.
    like = method.lower() if method else "slsqp" if rows else "bfgs" if bounds is None else "l-bfgs-b"

    path = [start.copy()] if given.pop("return_all", False) else []
    has_ftol = like in _ENDED_BY_FTOL and "acceptable_tol" not in given
    settings = replace(driver.prepare((name, presets), given, tol, maps), has_ftol=has_ftol)
    supervisor = Supervisor(settings, objective, rows, objective)
    observer = _trust_constr_observer(callback, supervisor) if like == "trust-constr" else scipy_observer(callback)
    result = driver.solve(supervisor, start, (lambda record, x: path.append(x)) if path else None, observer)
    with np.errstate(all="ignore"):
        fields = _fields_of(like, result, objective, rows, has_hessian=hess is not None)
    return results.for_minimum(result, objective, rows, **fields, **({"allvecs": path} if path else {}))


def _fields_of(
    method: str, result: Result, objective: Map, rows: list[arguments.RowMap], has_hessian: bool
) -> dict[str, Any]:
    point, report = result.point, result.report
    if method in ("bfgs", "dfp", "l-bfgs-b"):
        return {"hess_inv": results.inverse_hessian(result, objective, as_array=method != "l-bfgs-b")}
    if method == "slsqp":
        return {"multipliers": results.slsqp_multipliers(point.duals, rows)}
    if method == "trust-constr":
        last = report.history[-1] if report.history else None
        return {**results.trust_constr_fields(point, last, report.timings["total"], objective, rows), "method": "sqp"}
    if method in _TRUST_REGIONS and has_hessian:
        hessian = objective.hessian(point.x, np.ones(1), dense=len(point.x) <= DENSE_SIZE)
        return {"hess": None if isinstance(hessian, LinearOperator) else hessian}  # a result must survive pickling
    return {}


def _trust_constr_observer(callback: Any, supervisor: Supervisor) -> Observer | None:
    began, objective = time.perf_counter(), supervisor.counted

    def state(record: Record, x: Vector) -> OptimizeResult:
        assert supervisor.latest
        with np.errstate(all="ignore"):
            point, seconds = supervisor.latest.point, time.perf_counter() - began
            fields = results.trust_constr_fields(point, record, seconds, objective, supervisor.rows)
        counts = {"nfev": objective.calls, "njev": objective.jacobian_calls, "nhev": objective.hessian_calls}
        return OptimizeResult(**brief_state(record, x), **fields, **counts, jac=fields["grad"], status=None)

    return scipy_observer(callback, state, second=state)


def _read_hessian(hess: Any, hessp: Any, args: Any) -> Callback | None:
    """As a function of x and the objective's weight. `hess` goes before `hessp`, as in SciPy."""
    if matrix := arguments.optional("hess", hess, args):
        return Callback("hess", lambda x, weight: float(weight[0]) * matrix((len(x), len(x)), x, operator=True))
    if not (product := arguments.optional("hessp", hessp, args)):
        return None

    def operator(x: Vector, weight: Vector) -> LinearOperator:
        return LinearOperator((len(x), len(x)), lambda vector: weight[0] * product((len(x),), x, vector), dtype=float)

    return Callback("hessp", operator)
