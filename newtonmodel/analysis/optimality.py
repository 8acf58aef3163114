"""`check_optimality`: the judge's view of the model's values, and what the second-order conditions add to it."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap

from newtonmodel.analysis.linearization import TOLERANCE, Linearization, at_values, owner_of
from newtonmodel.analysis.multipliers import binding, fit_multipliers
from newtonmodel.analysis.second_order import Face, way_down
from newtonmodel.core.arrays import Indices, Mask, Vector, norm_inf, relative_size, some
from newtonmodel.core.collector import collector_paused
from newtonmodel.core.monitor import Run, Verdict
from newtonmodel.core.options import Options
from newtonmodel.core.problem import listing
from newtonmodel.core.result import Point, html_table, text_table
from newtonmodel.modeling.translation import Translation, translate
from newtonmodel.presolve.reduction import Reduction
from newtonmodel.verdicts.judge import Judge

# If the Hessian stays convex over this many Newton steps, a minimum lies within about one (Kantorovich's theorem).
# That of x**3 or x**4 near 0 does not, however small the gradient has become.
REACH = 4.0
MOVING = 1e-3  # a variable is named as part of a direction if it has this share of the largest entry


@dataclass(frozen=True, eq=False)
class Optimality:
    """The verdict on a point. Residuals are in the model's own units, and NaN where the check did not get so far."""

    verdict: str  #: What the point is, such as `strict local minimum` or `saddle`.
    message: str  #: The reason for the verdict.
    violation: float = math.nan  #: The largest violation of a constraint or a bound.
    stationarity: float = math.nan  #: The largest entry of the Lagrangian's gradient.
    complementarity: float = math.nan  #: The largest product of a multiplier and the distance to its limit.
    #: The fitted multipliers: by Constraint, and by Var for an active bound.
    duals: Any = field(default_factory=ComponentMap, repr=False)
    #: At a saddle, a direction that improves the objective, by Var.
    direction: Any = field(default_factory=ComponentMap, repr=False)

    def __str__(self) -> str:
        return text_table(f"{self.verdict}: {self.message}", self._rows())

    def _repr_html_(self) -> str:
        return html_table(f"{self.verdict}: {self.message}", self._rows())

    def _rows(self) -> list[tuple[str, str]]:
        sizes = {name: getattr(self, name) for name in ("violation", "stationarity", "complementarity")}
        known = ", ".join(f"{name} {size:.1e}" for name, size in sizes.items() if not math.isnan(size))
        return [("residuals", known)] if known else []


def check_optimality(model: Any, tol: float = TOLERANCE, relax_integrality: bool = False) -> Optimality:
    """Judge the model's values, whichever solver found them. The multipliers are computed anew, not read."""
    tol = Options.read({"tol": tol}).tol
    with collector_paused(), np.errstate(all="ignore"):
        translation = translate(model, relax_integrality)
        translation.require_continuous("check_optimality", ", or pass relax_integrality=True")
        if translation.contradiction:
            return Optimality("not feasible", translation.contradiction)
        local = at_values(translation)
        # Other solvers stop at a violation of about tol, so here that is the limit on it too.
        judge = Judge(Reduction(local.problem), Run("check", Options(tol=tol, constr_viol_tol=tol)))
        if objection := _outside_bounds(local, tol):
            return Optimality("not feasible", objection, local.violation)
        if local.has_values and not judge.is_feasible(local.x):
            return Optimality("not feasible", f"{judge.objection}.", local.violation)
        if not local.defined:
            return Optimality("undefined", f"{local.undefined()}.")
        if translation.objective is None or not len(local.x):
            return Optimality("feasible", "Every constraint holds, and there is nothing to optimise.", local.violation)
        return _Check(translation, local, judge, tol).classify()


def _outside_bounds(local: Linearization, tol: float) -> str | None:
    """The linearization has moved the point into its bounds. That must have been a trifle."""
    problem, own = local.problem, slice(local.problem.own_variables)
    outside, sizes = abs(local.x - problem.start)[own], np.minimum(1.0, problem.upper - problem.lower)[own]
    if not some(outside > tol * np.maximum(abs(local.x[own]), sizes)):
        return None
    return f"A bound of `{problem.names.variable(int(outside.argmax()))}` is violated by {outside.max():.3g}."


class _Check:
    """The conditions at a feasible point at which the model is defined."""

    def __init__(self, translation: Translation, local: Linearization, judge: Judge, tol: float) -> None:
        self.judge = judge
        self.translation, self.local, self.limits, self.tol = translation, local, local.limits, tol
        self.multipliers = fit_multipliers(local)
        self.residual = local.residual(self.multipliers)
        self.held = binding(local, self.multipliers, tol)
        self.hessian = local.hessian(self.multipliers)
        self.optimum = "minimum" if local.problem.sense > 0 else "maximum"
        # A variable that a bound holds needs no second derivative, as x**1.5 has none at 0.
        rough = ~np.isfinite(abs(self.hessian).sum(axis=1))
        pinned = self.limits.owners[self.held] - local.jacobian.shape[0]
        rough[pinned[pinned >= 0]] = False
        self.hessian.data[~np.isfinite(self.hessian.data)] = 0.0
        self.rough = np.union1d(np.flatnonzero(rough), local.nonsmooth_variables(self.multipliers))

    def classify(self) -> Optimality:
        if len(self.rough):
            message = (
                f"The model has no second derivative in {self._names(self.rough)} here, so the conditions don't apply."
            )
            return self._verdict("not smooth", message)
        local, limits = self.local, self.limits
        weights = abs(self.hessian).sum(axis=1) + local.unit / np.maximum(1.0, np.abs(local.x))
        face = Face(limits.normals[np.flatnonzero(self.held)], weights)
        system = face.convex(self.hessian)
        step = face.newton_step(system, self.residual, np.zeros(np.count_nonzero(self.held)))[0] if system else None
        duals, costs = np.split(local.duals(self.multipliers), [local.jacobian.shape[0]])
        conditions = self.judge.stationary(Point(local.x, duals, costs, local.objective), step, self.tol)
        if conditions is None or not isinstance(self.judge.optimal(conditions), Verdict):
            return self._verdict("not stationary", f"The point is feasible, but {self.judge.objection}.")
        if system and self._stays_convex(face, *face.newton_step(system, self.residual, limits.slacks[self.held])):
            # The minimum is then about one Newton step away, however little the objective gains on the way.
            if step is not None and relative_size(step, local.x) > math.sqrt(self.tol):
                message = (
                    f"The derivative is small, but the {self.optimum} is a Newton step of {norm_inf(step):.3g} away."
                )
                return self._verdict("not stationary", message)
            message = "The KKT conditions and the second-order sufficient conditions hold."
            return self._verdict(f"strict local {self.optimum}", message)
        return self._without_convexity(weights)

    def _without_convexity(self, weights: Vector) -> Optimality:
        """A stationary point that the curvature does not prove optimal is a saddle if there is a way down."""
        local, limits = self.local, self.limits
        if local.problem.functions.is_linear:
            return self._verdict(
                "degenerate", f"The point is a {self.optimum} of this LP, but may not be the only one."
            )
        touching = limits.gaps <= math.sqrt(self.tol)
        if (direction := way_down(self.hessian, weights, limits.normals, self.held, touching, self.tol)) is None:
            message = f"The point is stationary, but its curvature is too flat to prove or rule out a {self.optimum}."
            return self._verdict("degenerate", message)
        if self._curvature_is_ambiguous(touching, weights):
            message = "The point is stationary, but the active rows are dependent, so the curvature proves nothing."
            return self._verdict("degenerate", message)
        moving = np.argsort(-np.abs(direction), kind="stable")[: np.count_nonzero(np.abs(direction) >= MOVING)]
        message = f"The point is stationary, but no {self.optimum}: a move of {self._names(moving)} improves it."
        way = ComponentMap(zip(self.translation.variables, direction.tolist(), strict=False))
        return replace(self._verdict("saddle", message), direction=way)

    def _stays_convex(self, face: Face, step: Vector, change: Vector) -> bool:
        local, multipliers = self.local, self.multipliers * self.held
        multipliers[self.held] += change
        there = local.hessian(multipliers, np.clip(local.x + step, local.problem.lower, local.problem.upper))
        there.data[~np.isfinite(there.data)] = 0.0
        return face.convex(self.hessian + REACH * (there - self.hessian)) is not None

    def _curvature_is_ambiguous(self, touching: Mask, weights: Vector) -> bool:
        """Dependent limits have many sets of multipliers. If some are curved, each set gives another Hessian."""
        linear = np.r_[self.local.problem.functions.linear_rows(), np.ones(len(weights), bool)][self.limits.owners]
        return not linear[touching].all() and Face(self.limits.normals[np.flatnonzero(touching)], weights).dependent

    def _names(self, columns: Indices) -> str:
        own = columns[columns < self.local.problem.own_variables]
        shown = own if len(own) else columns
        return listing((f"`{self.local.problem.names.variable(j)}`" for j in shown), len(shown))

    def _verdict(self, verdict: str, message: str) -> Optimality:
        local, rows = self.local, self.translation.rows
        duals = local.problem.sense * local.duals(self.multipliers) + 0.0
        by_component = ComponentMap(zip(rows, duals.tolist(), strict=False))
        for owner in self.limits.owners[self.held & (self.limits.owners >= local.jacobian.shape[0])].tolist():
            by_component[owner_of(self.translation, owner)] = float(duals[owner])
        products = np.where(self.limits.equal, 0.0, self.multipliers * self.limits.slacks)
        residuals = norm_inf(local.violations), norm_inf(self.residual), norm_inf(products)
        return Optimality(verdict, message, *residuals, by_component)
