"""The one judge. A method proposes a point, multipliers or a ray, and the judge tests that on the original problem.

It knows no method. What it is shown belongs to the presolved problem, and what it hands back for a method to go on
from does too. What it rejects is no verdict.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from newtonmodel.core.arrays import ZERO, Indices, Vector, dot, every, norm_inf, places, some
from newtonmodel.core.copies import updated
from newtonmodel.core.monitor import Run, Verdict
from newtonmodel.core.options import DECLARED
from newtonmodel.core.problem import Problem
from newtonmodel.core.result import Point, Scaling, Status
from newtonmodel.core.start import inside
from newtonmodel.presolve.reduction import Reduction
from newtonmodel.verdicts import messages
from newtonmodel.verdicts.feasibility import BACKWARD_ERROR, fading_rows, violated_rows
from newtonmodel.verdicts.first_order import FirstOrder
from newtonmodel.verdicts.infeasibility import AFAR, Farkas, find_farkas, holds_nearby, probe_violation
from newtonmodel.verdicts.probes import Probes, kink_directions
from newtonmodel.verdicts.stationarity import Stationarity
from newtonmodel.verdicts.unboundedness import find_pole, find_ray, follows_curve

FAR_OUT = 1e6  # so many times its first size from the origin, it is time to ask where a point is heading


class Judge:
    def __init__(self, reduction: Reduction, run: Run) -> None:
        self.reduction, self.problem, self.options = reduction, reduction.original, run.options
        self.objection = "no point was proposed"  # why the latest proposal of an optimum was rejected
        self.is_convex = self.problem.functions.is_linear  # or a method has found it so
        self.has_no_goal = not self.problem.has_objective or self.problem.is_objective_constant
        self._noticed: list[Vector] = []
        self._far: float | None = None
        self._first_units: Vector = ZERO
        self._ray: Vector | None = None  # the latest, though the point that it left from may have been infeasible
        self._has_fallen = False
        self._witness: FirstOrder | None = None

    def measure_in(self, scaling: Scaling) -> None:
        """Judge in the units that a method has chosen. The first ones also tell how far out a point is."""
        units = abs(self.reduction.expand_direction(sizes := 1 / scaling.variables))
        units = np.where(units > 0, units, 1.0)
        self.problem = updated(self.problem, units=np.maximum(units, self._first_units))
        if self._far is None:
            self._first_units = units
            self._far = FAR_OUT * np.maximum(sizes, abs(self.reduction.problem.start)).max(initial=0.0)

    def is_far(self, x: Vector) -> bool:
        return self._far is not None and norm_inf(x) > self._far

    # Feasible

    def notice(self, x: Vector) -> None:
        """Show a point that may be feasible. The first and the latest are tested if a verdict comes to depend on it."""
        self._noticed = [*self._noticed[:1], x]

    def is_feasible(self, x: Vector) -> bool:
        if holds := self._holds(local := self._at(x), self.options.tol):
            self._witness = self._witness if self._has_near_witness() else local
        return holds

    def has_feasible_point(self) -> bool:
        while self._noticed and self._witness is None:
            if self._holds(local := self._at(self._noticed.pop(0)), self.options.tol):
                self._witness = local
        return self._witness is not None

    def _has_near_witness(self) -> bool:
        return self._witness is not None and not self.is_far(self._witness.x)

    # Optimal

    def stationary(
        self, point: Point, newton_step: Vector | None, tol: float, is_last: bool = False
    ) -> Stationarity | None:
        """The first-order conditions, if the point is feasible and meets them to `tol`."""
        reduction, options = self.reduction, self.options
        local = self._at(point.x, reduction.expand_rows(point.duals))
        if not self._holds(local, tol, is_last):
            return None
        duals, may_bind = reduction.expand_duals(point, local.derivatives)
        step = None if newton_step is None else reduction.expand_direction(newton_step)
        conditions = Stationarity(local.including(duals), duals, may_bind, tol, reduction.box, step)
        objection = conditions.objection()
        if objection is None and self.problem.hidden.depth:
            # Each hidden row may miss by its tolerance, and the model's own functions add those misses up.
            if not self._holds(written := FirstOrder(self.problem, self.problem.tightened(local.x)), tol, is_last):
                return None
            if (rise := written.objective - local.objective) > conditions.allowed:
                objection = f"the objective is {rise:.3g} above that of the hidden variables"
        if objection is None and tol == options.tol:
            if conditions.point.stationarity > options.dual_inf_tol:
                objection = f"the Lagrangian's derivative, {conditions.point.stationarity:.3g}, is above dual_inf_tol"
            elif conditions.point.complementarity > options.compl_inf_tol:
                objection = f"complementarity, {conditions.point.complementarity:.3g}, is above compl_inf_tol"
        self.objection = objection or self.objection
        return None if objection else conditions

    def optimal(self, conditions: Stationarity, directions: Sequence[Vector] = ()) -> Verdict | Vector:
        """The verdict on a stationary point, or a lower point. `directions` are those in which it may be no minimum."""
        local, point = conditions.local, conditions.point
        if not self.problem.has_objective:
            found = "Found a point that satisfies every constraint."
        else:
            with self.problem.functions.rounded(0.0):
                suspects = [*map(self.reduction.expand_direction, directions), *kink_directions(local, conditions.y)]
                suspects = [way for way in [*suspects, conditions.distant_gain()] if way is not None and way.any()]
                lower = Probes(conditions, self.reduction.into_bounds).lower_point(suspects) if suspects else None
            if lower is not None:
                self.objection = "there is a lower point nearby"
                return self.reduction.contract(lower)
            found = "Optimal solution found."
        if conditions.tol != self.options.tol:
            message = f"Solved to acceptable_tol but not to tol: {self.objection}."
            return Verdict(Status.ACCEPTABLE, message, point, "acceptable_tol")
        if len(running := conditions.running()):
            return messages.never_reached(self.problem, point, running)
        prover, box = self.problem.prover, self.reduction.box
        if self.has_no_goal or not (self.is_convex or (prover and prover.is_convex(point.x, 1.0, point.duals, box))):
            return Verdict(Status.OPTIMAL, found, point)
        return Verdict(Status.OPTIMAL, f"{found} Convexity proves it global.", point, is_global=True)

    def is_at_floor(self, conditions: Stationarity, directions: Sequence[Vector]) -> bool:
        """Whether intervals prove that nothing is to be gained in these directions, as for a sum of squares at 0."""
        if (prover := self.problem.prover) is None:
            return False
        allowed = min(conditions.allowed_along(self.reduction.expand_direction(way)) for way in directions)
        return conditions.local.objective - prover.least_objective(self.reduction.box) <= allowed

    def is_worse_than_start(self, verdict: Verdict) -> bool:
        """Whether the model's own start is feasible, and clearly below this local optimum."""
        problem = self.reduction.problem
        if verdict.is_global or not (verdict.point and self.problem.has_start and problem.has_objective):
            return False
        start, found = problem.point_at(problem.start), verdict.point.objective
        is_lower = start.objective < found - math.sqrt(self.options.tol) * max(1.0, abs(found))
        return is_lower and start.violation <= self.options.constr_viol_tol

    def accepted(self, point: Point, tol: float | None = None) -> Verdict | None:
        """Both tests at once, for a method that has no directions to suspect and no use for a lower point."""
        conditions = self.stationary(point, None, self.options.tol if tol is None else tol)
        found = conditions and self.optimal(conditions)
        return found if isinstance(found, Verdict) else None

    # Infeasible

    def infeasible(
        self, x: Vector, duals: Vector, weights: Vector | None = None, directions: Sequence[Vector] = ()
    ) -> Verdict | Vector | None:
        """The verdict on the multipliers at a point of least violation, or a point of less violation, or neither.

        With nonlinear rows, the violation is the sum of their squares under `weights`, and `directions` are those in
        which it may have no minimum.
        """
        reduction = self.reduction
        if self.is_feasible(x) or self.has_feasible_point():
            return None
        local = self._at(x, reduction.expand_rows(duals))
        if DECLARED["constr_viol_tol"].default < self.options.constr_viol_tol >= norm_inf(local.excess):
            return None  # the user has said that such a miss is no conflict
        everywhere = Point(x, duals, np.ones(len(x)), 0.0)
        duals = reduction.expand_duals(everywhere, local.cancelled_derivatives)[0]
        for y in (reduction.conflict, duals):
            if y is not None and (farkas := find_farkas(local := local.including(y), y)):
                break
        else:
            return None
        if not farkas.proved:
            if weights is None:
                return None
            steepest = -local.cancelled_derivatives(farkas.rows) * local.sizes**2
            ways = [*map(reduction.expand_direction, directions), steepest]
            with self.problem.functions.rounded(0.0):
                lower, is_level = probe_violation(local, reduction.expand_rows(weights), ways, reduction.into_bounds)
            if lower is not None or is_level:
                return None if lower is None else reduction.contract(lower)
        return messages.infeasible(local, farkas)

    def proved(self, claim: Verdict) -> Verdict:
        """A local conflict, as one that holds everywhere if convexity or intervals prove that."""
        problem, box = self.problem, self.reduction.box
        if not (problem.prover and claim.point and claim.evidence is not None) or claim.stopped_by != "least violation":
            return claim
        y, z = np.split(claim.evidence, [len(problem.row_lower)])
        local = FirstOrder(problem, claim.point.x)
        if holds_nearby(local, y, AFAR) and problem.prover.is_convex(local.x, 0.0, y, box):
            return messages.infeasible(local, Farkas(y, z, True), " Convexity proves it.")
        if problem.prover.excludes(places(y), problem, box):
            return messages.infeasible(local, Farkas(y, z, True), " Intervals prove it within the bounds.")
        return claim

    # Unbounded

    def falls_without_end(self, x: Vector, direction: Vector, fall: float = 0.0) -> Verdict | None:
        """The verdict "unbounded", which stands only once `has_feasible_point`. `fall` is the decrease so far."""
        local = self._at(x, np.ones(len(self.problem.row_lower)))
        direction, infinity = self.reduction.expand_direction(direction), self.options.diverging_iterates_tol
        ray = find_ray(local, direction, infinity)
        if self.problem.functions.is_linear:  # where a ray leads on from every feasible point
            return None if ray is None else messages.unbounded(local, ray)
        self._ray, is_pole = self._ray if ray is None else ray, False
        if ray is None and follows_curve(local, direction, fall, infinity):
            way = local.x - self.problem.start  # Newton's step also mends the rows, and so may point back
            ray = np.where(abs(way) > 1e3 * np.maximum(1.0, abs(self.problem.start)), way / norm_inf(way), 0.0)
        if ray is None:
            ray, is_pole = find_pole(local, direction, self.options.tol), True
        self._has_fallen = self._has_fallen or (ray is not None and len(self.problem.row_lower) > 0)
        if ray is None or not self._holds(local, self.options.acceptable_tol):
            return None
        # Far out, huge derivatives make any miss look like round-off in the data. So only the rows' own terms count.
        allowed = BACKWARD_ERROR * self.options.acceptable_tol * np.maximum(local.terms, 1.0)
        return None if some(abs(local.excess) > allowed) else messages.unbounded(local, ray, is_pole)

    def unbounded(self, claim: Verdict | None) -> Verdict | None:
        """Far out, round-off hides what a row misses by. So a feasible point of ordinary size must be known too.

        Steps that run away may never meet the rows, and make no claim. Their ray counts if it leads on from that point.
        """
        if (claim is None and self._ray is None) or (len(self.problem.row_lower) and not self.has_feasible_point()):
            return None
        witness = self._witness
        if claim and witness and self.problem.functions.is_linear:
            return replace(claim, point=messages.bare_point(witness))
        # Steps that come back from afar fall for a long way too, but not below a point that is known.
        known = witness.objective if witness and self._has_near_witness() else math.inf
        if claim and claim.point and claim.point.objective <= known:
            return claim
        if witness is None or self._ray is None:
            return None
        ray = find_ray(witness, self._ray, self.options.diverging_iterates_tol)
        return None if ray is None else messages.unbounded(witness, ray)

    def needs_witness(self) -> bool:
        """Whether the objective was seen to fall without end, but no feasible point of ordinary size."""
        return self._has_fallen and not (self.has_feasible_point() and self._has_near_witness())

    # No verdict

    def undecided(self, stopped_by: str, point: Point, advice: str = "") -> Verdict:
        """The end of a solve that one of the options has stopped, or that has made no progress."""
        feasible = self._holds(self._at(point.x), self.options.acceptable_tol)
        if feasible and self.stationary(point, None, self.options.tol):
            self.objection = "the point could not be confirmed as a minimum"
        if stopped_by == "no progress":
            tool = " with newtonmodel.diagnose" * self.problem.names.is_model
            advice = advice or f"Try another start, or look for bad scaling{tool}."
            message = f"No further progress: at the last point {self.objection}. {advice}"
            return Verdict(Status.STALLED, message, None, stopped_by)
        message = f"Stopped by {stopped_by} before tol was met: {self.objection}."
        status = Status.ACCEPTABLE if point.violation <= self.options.constr_viol_tol else Status.STALLED
        return Verdict(status, message, self.reduction.expand_point(point), stopped_by)

    def undefined(self) -> Verdict:
        problem = self.reduction.problem
        x = self.reduction.expand(inside(problem.start, problem.lower, problem.upper, self.options.bound_push))
        return messages.undefined(self.problem, self.problem.functions.complete(x))

    def _at(self, x: Vector, duals: Vector | None = None) -> FirstOrder:
        return FirstOrder(self.problem, self.reduction.expand(x), duals)

    def _holds(self, local: FirstOrder, tol: float, is_last: bool = False) -> bool:
        """A looser `tol` loosens `constr_viol_tol` in proportion. Rows that are known to conflict get no leeway."""
        absolute = self.options.constr_viol_tol * max(1.0, tol / self.options.tol)
        violated, conflict = violated_rows(local, tol, absolute, is_last), self.reduction.conflict
        if conflict is not None and (y := abs(conflict[local.rows])).any():
            # A slight miss in one of them may stand for a large one in another, as it does beside a big M.
            violated = violated_rows(local, tol / BACKWARD_ERROR, absolute)
            violated |= (y * local.excess != 0) & (dot(y, abs(local.excess)) > absolute * y[y > 0].min())
        if some(violated):
            position = int(np.where(violated, np.nan_to_num(abs(local.excess) / local.terms, nan=np.inf), -1).argmax())
            name, miss = self.problem.names.row(local.row_number(position)), abs(local.excess[position])
            self.objection = f"`{name}` is violated by {miss:.3g}"
            if miss <= absolute:
                self.objection += ", which is more than tol allows beside the size of its terms"
        elif not every(local.is_linear_row) and some(violated := fading_rows(local)):
            self.objection = f"`{self.problem.names.row(int(violated.argmax()))}` only tends to its limit, far out"
        return not some(violated) and math.isfinite(local.objective)


def contradiction(problem: Problem, run: Run) -> Verdict | None:
    """The infeasibility that needs no solve: crossed limits, or a row without variables that does not hold."""
    rows, columns = _crossed(problem.row_lower, problem.row_upper), _crossed(problem.lower, problem.upper)
    if len(rows) or len(columns):
        return messages.crossed_limits(problem, rows, columns)
    if not len(problem.row_lower) or not some(constant := problem.functions.constant_rows()):
        return None
    local = FirstOrder(problem, np.minimum(np.maximum(problem.start, problem.lower), problem.upper))
    local.excess = np.where(constant[local.rows] & np.isfinite(local.excess), local.excess, 0.0)
    for position in np.flatnonzero(violated_rows(local, run.options.tol, run.options.constr_viol_tol))[:1].tolist():
        return messages.constant_row(problem, local.row_number(position), local.excess[position])
    return None


def _crossed(lower: Vector, upper: Vector) -> Indices:
    """Two equal infinite limits have no width either."""
    return (~(upper - lower >= ZERO)).nonzero()[0]
