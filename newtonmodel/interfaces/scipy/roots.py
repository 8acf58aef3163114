"""`root`: Newton's method for equations behind the arguments and the result of `scipy.optimize.root`."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from newtonmodel.core import differences
from newtonmodel.core.arrays import Vector
from newtonmodel.core.copies import updated
from newtonmodel.core.errors import ModelError
from newtonmodel.interfaces.scipy import arguments, driver, results
from newtonmodel.interfaces.scipy.answers import Callback, numbers
from newtonmodel.interfaces.scipy.callbacks import scipy_observer
from newtonmodel.interfaces.scipy.functions import DENSE_SIZE
from newtonmodel.interfaces.scipy.maps import Map, Widths
from newtonmodel.interfaces.scipy.options import Choice, copied, read_lengths, read_method
from newtonmodel.interfaces.scipy.squares import SumOfSquares
from newtonmodel.interfaces.scipy.stopping import Supervisor

_METHODS: dict[str, Choice] = {"newton": ("newton", {}), "hybr": ("newton", {}), "lm": ("newton", {})}
_REFUSED = ("broyden1", "broyden2", "anderson", "linearmixing", "diagbroyden", "excitingmixing", "krylov", "df-sane")


def root(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: Any = (),
    method: str = "newton",
    jac: Any = None,
    tol: float | None = None,
    callback: Callable[..., Any] | None = None,
    options: Mapping[str, Any] | None = None,
) -> OptimizeResult:
    """Solve fun(x, *args) = 0 from x0, for as many equations as variables.

    With more equations than variables, the method `lm` minimises their sum of squares. `jac` may return a dense or a
    sparse matrix; without it the Jacobian is made by differences. `callback` gets x and the residuals after each step.
    `options` takes this package's options and SciPy's. The result has the fields of SciPy's method, and `report`.
    """
    choice = read_method(method, _METHODS, _REFUSED, "Use 'newton', with a sparse `jac` if the system is large.")
    like, given = "lm" if method.lower() == "lm" else "hybr", copied(options)
    start, box = arguments.read_start(numbers("x0", x0).ravel())
    value, first = arguments.read_function(fun, jac, args)
    if given.pop("col_deriv", False) and first:
        first = _transposed(first)
    equations = Map.counted_at(start, value, first, None, box, "fun")
    count = equations.count
    if count < len(start) or (count > len(start) and like != "lm"):
        advice = "For a least-squares fit, use method='lm'." if count > len(start) else "Use `sqp` or `minimize`."
        raise ModelError(
            f"fun must return one value for each of the {len(start)} variables, but it returned {count}. {advice}"
        )
    # Here SciPy's `eps` is the relative error of the values, and a difference is as long as its square root.
    errors = read_lengths("Option 'eps'", given.pop("eps", None), len(start))
    equations.ask_for(Widths.of(np.zeros(len(start)), np.maximum(np.sqrt(errors), differences.STEP)))
    if like == "lm" and np.array_equal(given.get("maxiter", 1), 0):  # its way to ask for the default
        del given["maxiter"]

    jacobian_at: Callable[[Vector], Any]
    if count == len(start):  # a root is as exact with a rough Jacobian, so differences leave `tol` as it is
        rows = [arguments.RowMap(equations, np.zeros(count), np.zeros(count))]
        settings = driver.prepare(choice, given, tol, maps=())
        # Where Newton's method fails, the search for the least violation needs curvature, and `fun` gives none.
        settings = replace(settings, options=updated(settings.options, hessian="bfgs"))
        supervisor = Supervisor(settings, None, rows, equations)
        residuals_at, jacobian_at = equations.value, partial(results.jacobian_at, equations)
    else:
        squares = SumOfSquares(equations)
        supervisor = Supervisor(driver.prepare(choice, given, tol, [squares]), squares, [], equations)
        residuals_at, jacobian_at = squares.residuals_at, squares.residual_jacobian
    result = driver.solve(supervisor, start, scipy_observer(callback, second=lambda record, x: residuals_at(x).copy()))
    with np.errstate(all="ignore"):
        residuals = residuals_at(x := result.point.x)
        factors = results.minpack_fields(like, jacobian_at(x) if len(x) <= DENSE_SIZE else None, residuals)
        return results.for_scipy(result, equations, fun=residuals, method=like, **factors)


def _transposed(jacobian: Callback) -> Callback:
    """For a `jac` that has a row for each variable."""

    def transposed(x: Vector) -> Any:
        answer = jacobian.function(x)
        return (answer if sp.issparse(answer) else numbers(f"What {jacobian.name} returns", answer)).T

    return Callback(f"{jacobian.name} (transposed, for col_deriv)", transposed)
