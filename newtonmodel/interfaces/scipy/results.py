"""SciPy's kind of result: the fields that all its methods have, and those of each."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.linalg import lapack
from scipy.optimize import LbfgsInvHessProduct, OptimizeResult

from newtonmodel.core.arrays import EPSILON, Vector, all_finite, norm_inf
from newtonmodel.core.result import Point, Record, Report, Result, Status, scipy_status
from newtonmodel.interfaces.scipy.answers import Array
from newtonmodel.interfaces.scipy.arguments import RowMap, by_constraint
from newtonmodel.interfaces.scipy.functions import DENSE_SIZE
from newtonmodel.interfaces.scipy.maps import Map, as_gradient
from newtonmodel.interfaces.scipy.stopping import SCIPYS_SUCCESSES
from newtonmodel.linalg.secants import compact_inverse
from newtonmodel.linalg.threads import inner_products, one_thread_at

LARGEST_ARRAY = 2000  # rows of a full square matrix that is made only for the result; it then takes 32 MB


def is_success(report: Report) -> bool:
    return report.status is Status.OPTIMAL or report.stopped_by in SCIPYS_SUCCESSES


def for_scipy(result: Result, counted: Map, **fields: Any) -> OptimizeResult:
    report = result.report
    counted.call_last(result.point.x)
    return OptimizeResult(
        x=result.point.x,
        success=is_success(report),
        status=0 if is_success(report) else scipy_status(report.status),
        message=report.message,
        nit=report.iterations,
        nfev=counted.calls,
        njev=counted.jacobian_calls,
        **fields,
        report=report,
    )


def for_minimum(result: Result, objective: Map, rows: Sequence[RowMap], **fields: Any) -> OptimizeResult:
    point, reduced_costs = result.point, result.point.reduced_costs
    if any(part.first is None for part in (objective, *(each.values for each in rows))):
        reduced_costs = np.where(objective.box.lower == objective.box.upper, np.nan, reduced_costs)
    gradient = gradient_at(objective, point.x)
    for part in rows:
        part.values.call_last(point.x)
    return for_scipy(
        result,
        objective,
        fun=point.objective,
        jac=gradient,
        nhev=objective.hessian_calls,
        maxcv=point.violation,
        duals=point.duals,
        reduced_costs=reduced_costs,
        **fields,
    )


def jacobian_at(part: Map, x: Vector) -> Array:
    """No difference can be taken in a variable whose bounds meet, so that derivative is unknown."""
    with np.errstate(all="ignore"):
        jacobian = part.jacobian(x)
    return jacobian if part.first else np.where(part.box.lower == part.box.upper, np.nan, jacobian)


def gradient_at(objective: Map, x: Vector) -> Vector:
    return as_gradient(jacobian_at(objective, x)).copy()


def inverse_hessian(result: Result, objective: Map, as_array: bool) -> Array:
    """The true inverse at the minimum of a small problem, and else the BFGS estimate from the last steps.

    Both are positive definite: a direction without upward curvature counts as having a curvature of 1.
    """
    x = result.point.x
    if is_success(result.report) and len(x) <= DENSE_SIZE:
        hessian, sizes = objective.hessian(x, np.ones(1), dense=True), objective.box.sizes(x)[:, None]
        hessian = sizes * (hessian.toarray() if sp.issparse(hessian) else hessian) * sizes.T
        with one_thread_at(len(x)):
            curvatures, directions, _ = lapack.dsyevd(np.where(np.isfinite(hessian), hessian, 0.0))
        if as_array:
            half = (sizes * directions / np.sqrt(np.where(curvatures > 0, curvatures, 1.0))).T
            return inner_products(half, half)
        # From conjugate steps, BFGS learns the inverse.
        steps, changes = (sizes * directions).T, (directions * curvatures / sizes).T
    else:
        path = np.reshape(objective.iterates, (-1, 2, len(x)))
        steps, changes = np.diff(path[:, 0], axis=0), np.diff(path[:, 1], axis=0)
    curvatures = (steps * changes).sum(axis=1)
    upward = np.isfinite(1 / curvatures) & np.isfinite(curvatures) & (curvatures > 0)
    if not as_array or len(x) > LARGEST_ARRAY:
        return LbfgsInvHessProduct(steps[upward], changes[upward])
    return compact_inverse(steps[upward], changes[upward])


def slsqp_multipliers(duals: Vector, rows: Sequence[RowMap]) -> Vector:
    """SLSQP writes each limit as c(x) = 0 or c(x) >= 0, and lists the equalities first.

    The inequalities of a constraint that also has equalities come last.
    """
    equalities, inequalities, late = [np.zeros(0)], list[Vector](), list[Vector]()
    for part, own in zip(rows, by_constraint(duals, rows), strict=True):
        is_equal = part.lower == part.upper
        equalities.append(own[is_equal])
        for sign, limits in ((1, part.lower), (-1, part.upper)):
            (late if is_equal.any() else inequalities).append(
                np.maximum(sign * own, 0)[np.isfinite(limits) & ~is_equal]
            )
    return np.concatenate([*equalities, *inequalities, *late])


def trust_constr_fields(
    point: Point, record: Record | None, seconds: float, objective: Map, rows: Sequence[RowMap]
) -> dict[str, Any]:
    """Lists have an entry for each constraint, and a last one for any bounds. `v` are the duals with the other sign."""
    x, maps, gradient = point.x, [part.values for part in rows], gradient_at(objective, point.x)
    v = by_constraint(0.0 - point.duals, rows)
    lagrangian = gradient + sum(own @ jacobian_at(part, x) for own, part in zip(v, maps, strict=True))
    values = [part.value(x).copy() for part in maps]
    bounds = [0] if np.isfinite([objective.box.lower, objective.box.upper]).any() else []
    if bounds:
        values, v, lagrangian = [*values, x.copy()], [*v, 0.0 - point.reduced_costs], lagrangian - point.reduced_costs
    return {
        "grad": gradient,
        "lagrangian_grad": lagrangian,
        "optimality": norm_inf(lagrangian[objective.box.lower < objective.box.upper]),
        "constr": values,
        "v": v,
        "constr_violation": point.violation,
        "constr_nfev": [0 if part.is_linear else part.calls for part in maps] + bounds,
        "constr_njev": [0 if part.is_linear else part.jacobian_calls for part in maps] + bounds,
        "constr_nhev": [part.hessian_calls for part in maps] + bounds,
        "niter": record.iteration if record else 0,
        "barrier_parameter": record.barrier if record else 0.0,
        "execution_time": seconds,
        # These describe parts of SciPy's algorithm that this one does not have.
        **dict.fromkeys(("tr_radius", "constr_penalty", "barrier_tolerance"), math.nan),
        **dict.fromkeys(("cg_niter", "cg_stop_cond"), 0),
    }


def minpack_fields(method: str, jacobian: Array | None, residuals: Vector) -> dict[str, Any]:
    """The QR factors of the Jacobian, as `hybr` and `lm` lay them out. A sparse or a large Jacobian has none."""
    names = ("fjac", "qtf", "ipvt", "cov_x") if method == "lm" else ("fjac", "qtf", "r")
    if jacobian is None or sp.issparse(jacobian) or not all_finite(jacobian.ravel()):
        return dict.fromkeys(names)
    count, size = jacobian.shape
    with one_thread_at(size):
        if method != "lm":
            q, r = scipy.linalg.qr(jacobian, check_finite=False)
            return {"fjac": q.T, "qtf": residuals @ q, "r": r[np.tri(size, dtype=bool).T]}
        q, r, order = scipy.linalg.qr(jacobian, mode="economic", pivoting=True, check_finite=False)
        covariance = None
        if all_finite(r.ravel()) and abs(r[-1, -1]) > EPSILON * abs(r[0, 0]):
            inverse = lapack.dtrtri(r)[0][order.argsort()]
            covariance = inverse @ inverse.T
    factors = np.hstack([r.T, np.zeros((size, count - size))])
    return {"fjac": factors, "qtf": residuals @ q, "ipvt": order, "cov_x": covariance}
