"""The tangent to the path of solutions, from the KKT matrix of the active set.

A limit that is reached but has a zero multiplier may be held or let go. Then the derivative for an increase of the
parameter is the one that crosses no such limit and gives none a multiplier of the wrong sign (Jittorntrum 1984).
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from newtonmodel.analysis.lifted import LiftedVariables
from newtonmodel.analysis.linearization import TOLERANCE, Linearization
from newtonmodel.analysis.multipliers import BINDING
from newtonmodel.analysis.perturbation import Rates
from newtonmodel.core.arrays import Indices, Mask, Vector, all_finite, norm_inf
from newtonmodel.core.monitor import Run
from newtonmodel.core.options import Options
from newtonmodel.core.problem import listing
from newtonmodel.linalg.saddle_point import random_vector
from newtonmodel.modeling.resolving import Solved
from newtonmodel.nlp.kkt import DEPENDENT_ROW_SHIFT, KKTBlocks, KKTSolver, SymbolicKKT
from newtonmodel.nlp.scaled_problem import ScaledProblem
from newtonmodel.nlp.scaling import scaling_at

ZERO = 1e-8  # relative; a smaller multiplier, gap or rate of change is none
EXCHANGES = 30  # of limits in and out of the active set, before the derivative is given up


@dataclass(frozen=True, eq=False)
class Tangent:
    """Derivatives for minimising, in the model's units."""

    kind: str
    message: str
    objective: float
    x: Vector
    duals: Vector


def _idle_hidden(local: Linearization, multipliers: Vector, firm: Mask) -> Mask:
    """The hidden variables that nothing pushes, with their rows, numbered as `Limits.owners`.

    Such a variable has no unique value. It belongs to a row with room to spare, so it may as well stay where it is.
    """
    problem, hidden, rows = local.problem, local.problem.hidden, local.jacobian.shape[0]
    is_idle = np.zeros(sum(local.jacobian.shape), bool)
    if hidden.depth:
        own_rows = slice(problem.own_rows, problem.unlifted_rows)
        variables = slice(rows + problem.own_variables, rows + problem.unlifted_variables)
        is_firm = np.bincount(local.limits.owners[firm], minlength=len(is_idle)) > 0
        is_curved = local.hessian(multipliers).diagonal()[problem.own_variables : problem.unlifted_variables] != 0
        is_pushed = np.bincount(hidden.heads[is_firm[own_rows]], minlength=len(hidden.sides)) > 0
        is_idle[variables] = ~(is_pushed | is_firm[variables] | is_curved)
        is_idle[own_rows] = is_idle[variables][hidden.heads]
    return is_idle


class TangentSystem:
    """`owners` and `signs` list the limits that the solution touches, as in `Limits`; an equality gives two."""

    def __init__(self, solved: Solved) -> None:
        problem, point, symbolic = solved.answer.problem, solved.answer.point, solved.engine.symbolic
        run = Run("sensitivity", Options(linear_solver=symbolic.kind if symbolic else "auto"))
        scaling = solved.warm.scaling if solved.warm else None
        # After a presolve, the solve's system lacks rows and variables.
        if not (symbolic and scaling and symbolic.serves(problem.functions, run.options.linear_solver)):
            symbolic = SymbolicKKT(problem.functions, run.options.linear_solver)
            scaling = scaling_at(problem, point.x, run)
        self._scaled = scaled = ScaledProblem(problem, scaling, run)
        self._kkt = KKTSolver(scaled, symbolic)
        self._local = local = Linearization(problem, point.x)
        y = LiftedVariables(local.jacobian, problem.functions.lifted).multipliers(
            local.gradient, -point.duals[: problem.unlifted_rows]
        )
        self._duals = np.r_[-y, local.gradient + local.jacobian.T @ y]

        limits = local.limits
        multipliers = limits.signs * limits.sizes * self._duals[limits.owners]
        multipliers = np.where(limits.equal, multipliers, np.maximum(multipliers, 0.0))
        shares = local.shares(multipliers)
        # Beside the exact zeros of a crossover, this must take the small gaps of a barrier's answer.
        firm = limits.equal | (shares > np.maximum(ZERO, BINDING * limits.gaps))
        is_near = (limits.gaps <= math.sqrt(TOLERANCE)) & (limits.gaps <= ZERO + BINDING * shares)
        self._idle = _idle_hidden(local, multipliers, firm)
        touched = np.flatnonzero(firm | (is_near & ~self._idle[limits.owners]))
        self._touched, self._firm, self._equal = touched, firm[touched], limits.equal[touched]
        self.owners = np.r_[limits.owners[touched], limits.owners[touched][self._equal]]
        self.signs = np.r_[limits.signs[touched], -np.ones(np.count_nonzero(self._equal))]
        self._nonsmooth = local.nonsmooth_variables(multipliers)

        at = scaled.evaluate(scaled.extended(local.x), follow=True)
        self._iterate = scaled.iterate(at, y * scaling.objective / scaling.rows, np.zeros(len(at.gaps)))
        self._hessian = scaled.hessian(self._iterate) if self._iterate else np.zeros(0)
        self._factored: tuple[bytes, bool | None] = (b"?", None)

    def solve(self, rates: Rates, limit_rates: Vector) -> Tangent:
        """`limit_rates` has the derivative of each limit in `owners`."""
        count, names = len(self._touched), self._local.problem.names
        limit_rates, upper_rates = limit_rates[:count], limit_rates[count:]
        if len(self._nonsmooth):
            variables = listing(f"`{names.variable(j)}`" for j in self._nonsmooth)
            return self._undefined(f"The solution lies on a kink in {variables}.")
        if len(apart := np.flatnonzero(self._equal)[limit_rates[self._equal] != upper_rates]):
            return self._undefined(f"The two limits of {self._names(apart)} are equal, and only one of them moves.")
        # How far each limit moves from its row's value or its variable, which a step has to make up.
        row_rates = np.r_[rates.rows, np.zeros(len(self._duals) - len(rates.rows))]
        offsets = limit_rates - row_rates[self.owners[:count]]
        derivatives = np.r_[rates.derivatives, np.zeros(self._local.problem.functions.lifted)]
        if self._iterate is None or not all_finite(np.r_[rates.objective, offsets, derivatives]):
            return self._undefined("The model has no derivative in it at the solution.")
        # The envelope theorem: the multipliers price those moves.
        objective = rates.objective + float(self._duals[self.owners[:count]] @ (offsets * self._firm))
        return self._for_increase(objective, derivatives, offsets)

    def _for_increase(self, objective: float, derivatives: Vector, offsets: Vector) -> Tangent:
        held = self._firm.copy()
        for _ in range(EXCHANGES):
            if (dependent := self._factor(held)) is None:
                return self._undefined("The KKT matrix is singular: the solution is not unique, or not isolated.")
            x, duals = self._on_face(derivatives, offsets, held)
            gaps, multipliers = self._relative_rates(derivatives, offsets, x, duals)
            if not norm_inf(gaps[held]) <= TOLERANCE:
                return self._undefined("The active limits are dependent, and the change pulls them apart.")
            growth = np.where(self._firm, 0.0, np.where(held, multipliers, gaps))
            if not (wrong := growth < -ZERO).any():
                break
            held ^= wrong
        else:
            return self._undefined("The solution is degenerate, and no active set was found that fits the change.")
        kind, message = "regular", "The active set stays as it is."
        if len(turning := np.flatnonzero(growth > ZERO)):
            kind = "one-sided"
            message = f"These hold for an increase only: the active set changes at {self._names(turning)}."
        if dependent:
            message, duals = f"{message} The active limits are dependent, so the duals have none.", duals * math.nan
        return Tangent(kind, message, objective, x, duals)

    def _factor(self, held: Mask) -> bool | None:
        """Whether the held limits are dependent; None if the matrix is singular for another reason."""
        if self._factored[0] != held.tobytes():
            assert self._iterate
            scaled, kkt = self._scaled, self._kkt
            is_held = self._idle & (np.arange(len(self._idle)) >= scaled.rows)
            is_held[self.owners[: len(held)][held]] = True
            entries = scaled.fixed | np.r_[is_held[scaled.rows :], is_held[scaled.slack_rows]]
            matrix = KKTBlocks(self._hessian, self._iterate.jacobian, np.zeros(scaled.size), entries)
            outcome = None
            for dependent in (False, True):
                kkt.factor(matrix, 0.0, DEPENDENT_ROW_SHIFT * dependent)
                # Round-off hides a zero pivot, but not from a random right-hand side.
                solved = kkt.solve(random_vector(scaled.size), random_vector(scaled.rows) * (not dependent))
                if solved and kkt.inertia == (scaled.variables, scaled.rows, 0):
                    outcome = dependent
                    break
            self._factored = held.tobytes(), outcome
        return self._factored[1]

    def _on_face(self, derivatives: Vector, offsets: Vector, held: Mask) -> tuple[Vector, Vector]:
        """The derivatives of x and of the rows' duals if just the `held` limits stay active."""
        scaled, scaling, local = self._scaled, self._scaled.scaling, self._local
        moves = np.zeros(len(self._duals))
        moves[self.owners[: len(held)][held]] = offsets[held]
        row_moves, x = moves[: scaled.rows], moves[scaled.rows :]  # a variable at a bound moves with it
        dual, moved = np.zeros(scaled.size), x * scaling.variables
        dual[: scaled.variables] = -derivatives * scaling.objective / scaling.variables
        dual[: scaled.variables] -= scaled.functions.hessian_pattern.symmetric_times(self._hessian, moved)
        solution = self._kkt.solve(dual, (row_moves - local.jacobian @ x) * scaling.rows)
        if solution is None:
            return x * math.nan, row_moves * math.nan
        return x + solution[0][: scaled.variables] / scaling.variables, -solution[1] * scaling.rows / scaling.objective

    def _relative_rates(self, derivatives: Vector, offsets: Vector, x: Vector, duals: Vector) -> tuple[Vector, Vector]:
        """How fast the gap and the multiplier of each touched limit grow, relative to the rates that make them up."""
        local, scaling, touched = self._local, self._scaled.scaling, self._touched
        signs, sizes = local.limits.signs[touched], local.limits.sizes[touched]
        gaps = local.limits.normals[touched] @ x - signs * offsets / sizes
        curved = self._scaled.functions.hessian_pattern.symmetric_times(self._hessian, x * scaling.variables)
        terms = derivatives, curved * scaling.variables / scaling.objective, -(local.jacobian.T @ duals)
        multipliers = signs * sizes * np.r_[duals, np.sum(terms, axis=0)][local.limits.owners[touched]]
        gap_size, term_size = norm_inf(np.r_[x, offsets / sizes]), norm_inf(np.concatenate(terms))
        return gaps / (gap_size or 1.0), multipliers / (term_size or 1.0)

    def _undefined(self, message: str) -> Tangent:
        scaled = self._scaled
        return Tangent(
            "undefined", message, math.nan, np.full(scaled.variables, math.nan), np.full(scaled.rows, math.nan)
        )

    def _names(self, limits: Indices) -> str:
        return listing((self._local.limit_name(limit) for limit in self._touched[limits].tolist()), len(limits))
