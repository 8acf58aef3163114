"""Lagrange-Newton steps, with a logarithmic barrier for the bounds.

Newton's method on gap * z = mu, with dz eliminated, adds z / gap to the diagonal of the KKT matrix and mu / gap to its
right-hand side, and changes nothing else. Without bounds both vanish, and this is the plain Lagrange-Newton method.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from newtonmodel.core.arrays import (
    ONE,
    Vector,
    advanced,
    filled,
    finite_norm_inf,
    is_within,
    norm_inf,
    reach,
    total,
)
from newtonmodel.core.central_path import Pairs, mehrotra_target
from newtonmodel.nlp.filter import FilterSearch
from newtonmodel.nlp.first_iterate import with_estimated_multipliers
from newtonmodel.nlp.kkt import FIRST_SHIFT, SINGULAR_SHIFT, KKTBlocks, KKTSolver
from newtonmodel.nlp.loop import Method, Move
from newtonmodel.nlp.scaled_problem import Iterate, Step
from newtonmodel.nlp.sqp.barrier_update import BarrierSettings, BarrierUpdate
from newtonmodel.nlp.termination import FAST

NEARBY = 1e-4  # a step this small, relative to w, hardly changes the KKT matrix
ROUGHLY = 1e-3  # the predictor only steers, so this relative residual will do
# Where the rows leave no interior, the multipliers grow without bound. A trifle of delta_c holds them back. It
# vanishes with mu, and with the violation, which it would otherwise keep up at the apex of a cone.
STABILISATION = 1e-8
SHORT, VERY_SHORT = 0.1, 0.003  # a bound that cuts a step so short is in its way: with negative curvature, and without
CREEPING, CREEPING_STEPS, FAR_FROM_FEASIBLE = 0.01, 5, 1e-5  # so many such steps call for restoration
EXPLODED = 1e6  # and so do multipliers of this size, relative to the objective's gradient
EARLIER = 100.0  # at so many times the error `nearly`, the predictor may have decided on every bound
UNDECIDED = 0.2  # a bound is undecided if the predictor closes between this share of its gap and all but this share
NEARLY_FEASIBLE = 1e-4  # from here on, a step must be one of descent


class Barrier(Method):
    search_class = FilterSearch
    nearly = 0.0  # whoever sets this error must end the run where the point `is_near`

    def __init__(self, kkt: KKTSolver, start: Iterate, settings: BarrierSettings) -> None:
        self.kkt, self.scaled, self._is_strict = kkt, kkt.scaled, not np.count_nonzero(kkt.scaled.dual_regularization)
        self.has_bounds, self._linear = bool(len(self.scaled.bounded)), self.scaled.functions.is_linear
        self.phase = "barrier" if self.has_bounds else "newton"
        self.barrier_update = BarrierUpdate(self.scaled, start, settings)
        self.filter = self.search_class(self.scaled, start, self._resolve)
        self._targets: Vector | float | None = None  # for each product gap * z; None aims at zero
        self._factors = Factors()
        self._start, self._creeping, self._accuracy = start, 0, 0.0
        self._predicted_at: Iterate | None = None
        self._predictor: Step | None = None

    def direction(self, point: Iterate) -> Step | None:
        self._accuracy = self.kkt.accuracy_at(point, may_end=not self.has_bounds)
        if not self.has_bounds:
            return self._newton_step(point)
        barrier_update = self.barrier_update
        barrier_update.review(point)
        self._aim(None if barrier_update.free else barrier_update.mu)
        may_lack_interior = self._is_strict and not barrier_update.is_spent
        self.kkt.least_row_shift = STABILISATION * min(self.mu, point.violation, 1.0) if may_lack_interior else 0.0
        step = self._factor_and_solve(point)
        if step and barrier_update.free:  # a factorization that served the predictor may be too rough for the step
            return self._predictor_corrector(point, step) or self._factor_and_solve(point)
        return step

    def search(self, point: Iterate, step: Step) -> Move | None:
        move = self.filter(point, step)
        if move is None and self.has_bounds and self.barrier_update.free:
            self.barrier_update.turn_monotone(point)
            self._aim(self.barrier_update.mu)
            plain = self._resolve(point, point.at.residual)
            move = self.filter(point, plain) if plain else None
        if move is None:
            return None
        longest = self.filter.longest(point, step)
        if move.length < SHORT * longest:
            self.kkt.damp(move.length / longest)
        limit = SHORT if step.shift else VERY_SHORT if point.violation <= FAR_FROM_FEASIBLE else 0.0
        self.barrier_update.notice(is_blocked=move.length < limit and longest < limit)
        self._creeping = self._creeping + 1 if move.length < CREEPING and point.violation > FAR_FROM_FEASIBLE else 0
        if not self._is_strict:
            return move
        # Exploding multipliers are the sign of curved rows whose linearisations can't all be met.
        explodes = self.scaled.has_curved_rows and finite_norm_inf(move.point.y) > EXPLODED * max(1.0, point.steepest)
        explodes = explodes and (self.scaled.problem.has_objective or move.length < SHORT)
        if explodes and point is self._start:  # a start such as 0 is singular by chance, and the step has left it
            return replace(move, point=with_estimated_multipliers(self.kkt, move.point))
        if self._creeping >= CREEPING_STEPS or (explodes and point.violation > FAR_FROM_FEASIBLE):
            self._creeping = 0
            return None
        if step.shift and self.scaled.rows and is_within(step.w, point.at.w, NEARBY):
            # The shift spoils the step of y. Once x has settled, least squares may do much better (Ipopt's recalc_y).
            estimated, self._factors = with_estimated_multipliers(self.kkt, move.point, is_guess=False), Factors()
            if estimated.dual_error < move.point.dual_error / 10:
                return replace(move, point=estimated)
        return move

    def affine_step(self, point: Iterate) -> Step | None:
        """The step towards mu = 0, from the latest factorization."""
        if self._predictor and self._predicted_at is point:
            return self._predictor
        self._targets = None
        return self._resolve(point, point.at.residual)

    def is_near(self, point: Iterate, step: Step | None) -> bool:
        """Whether it is time to guess the active set."""
        if step is None or step.shift > SINGULAR_SHIFT or not point.error < EARLIER * self.nearly:
            return False
        return point.error < self.nearly or self._has_decided(point)

    def _has_decided(self, point: Iterate) -> bool:
        """Whether the predictor all but closes some gaps and all but keeps the others, and leaves none in between."""
        if not (self._predictor and self._predicted_at is point):
            return False
        rates = self._predictor.gaps / point.at.gaps
        return norm_inf(np.minimum(abs(rates), abs(ONE + rates))) <= UNDECIDED

    def _aim(self, targets: Vector | float | None) -> None:
        self._targets, self.mu = targets, self.barrier_update.mu
        self.filter.set_barrier(self.mu)

    def _newton_step(self, point: Iterate) -> Step | None:
        if not self.kkt.shift and self._factors.serve(point) and (step := self._resolve(point, point.at.residual)):
            return step
        self._factors = Factors(point)
        return self._factor_and_solve(point)

    def _predictor_corrector(self, point: Iterate, affine: Step) -> Step | None:
        """The step towards mu = 0 shows how far mu can fall, and what the linearised gap * z leaves out."""
        self._predicted_at, self._predictor = point, affine
        primal, dual = min(1.0, affine.reach), min(1.0, affine.dual_reach)
        target = mehrotra_target(Pairs(point.at.gaps, point.z), Pairs(affine.gaps, affine.z), primal, dual)
        self.barrier_update.predict(point, target, convex=self._linear or not affine.shift)
        if self.is_near(point, affine):  # no step will be taken, so it needs no corrector
            self._aim(self.barrier_update.mu)
            return affine
        # The second-order term is trusted as far as the predictor could go.
        central = filled(len(point.z), self.barrier_update.mu)
        self._aim(advanced(central, -math.sqrt(primal * dual), affine.gaps * affine.z))
        checked = not self.kkt.needs_no_check(self._accuracy)
        if step := self._resolve(point, point.at.residual, checked):
            longest = min(step.reach, step.dual_reach)
            excused = self._linear or point.at.infeasibility > NEARLY_FEASIBLE
            if longest >= min(primal, dual) and (excused or self.filter.slope(point, step) < 0):
                return step
        self._aim(self.mu)
        return self._resolve(point, point.at.residual, checked)

    def _diagonal(self, point: Iterate) -> Vector:
        return self.scaled.spread(point.z / point.at.gaps) if self.has_bounds else np.zeros(self.scaled.size)

    def _factor_and_solve(self, point: Iterate) -> Step | None:
        matrix = KKTBlocks(self.scaled.hessian(point), point.jacobian, self._diagonal(point), self.scaled.fixed)
        matrix.sizes = point.at.w if self._is_strict or not self.scaled.objective_weight else None
        first = SINGULAR_SHIFT if self._linear else FIRST_SHIFT
        accuracy = ROUGHLY if self.has_bounds and self._targets is None else self._accuracy
        pushes, dual = self._pushes(point)
        solution = self.kkt.correct_and_solve(matrix, dual, -point.at.residual, first, accuracy=accuracy)
        return solution and self._step(point, pushes, *solution)

    def _resolve(self, point: Iterate, residual: Vector, checked: bool = True) -> Step | None:
        pushes, dual = self._pushes(point)
        solution = self.kkt.solve(dual, -residual, checked, self._accuracy)
        return solution and self._step(point, pushes, *solution)

    def _pushes(self, point: Iterate) -> tuple[Vector | None, Vector]:
        """The barrier's push away from each bound, and minus the gradient of the barrier problem's Lagrangian."""
        if self._targets is None:
            return None, -point.lagrangian_gradient
        pushes, dual = self._targets / point.at.gaps, -point.lagrangian_gradient
        self.scaled.add_forces(advanced(pushes, -self.mu, self.filter.damping), dual)
        return pushes, dual

    def _step(self, point: Iterate, pushes: Vector | None, dw: Vector, dy: Vector) -> Step:
        z, shift = point.z, self.kkt.shift
        if not self.has_bounds:
            return Step(dw, dy, z, shift, z)
        changes = self.scaled.gap_changes(dw)
        rates = changes / point.at.gaps
        z_rates = -(ONE + rates) if pushes is None else pushes / z - (ONE + rates)
        return Step(dw, dy, z * z_rates, shift, changes, total(rates), reach(rates), reach(z_rates))


class Factors:
    """Where the KKT matrix was last factored, if that is known."""

    def __init__(self, point: Iterate | None = None) -> None:
        self._point, self._most_error = point, min(NEARBY**2, FAST * point.error) if point else 0.0

    def serve(self, point: Iterate) -> bool:
        """Whether the matrix has hardly changed, and all that is left is to confirm convergence or add the last digits.

        They serve only after a fast step, and once more only if their own has converged about as fast as Newton's.
        """
        if self._point is None or point.error > self._most_error:
            return False
        self._most_error = ROUGHLY * point.error
        return is_within(point.at.w - self._point.at.w, point.at.w, NEARBY)
