"""The Lagrange-Newton step: the one linear system behind every phase of `sqp`.

    [ W + S + delta_w I      A'     ] [dw]   [dual  ]
    [        A          -delta_c I  ] [dy] = [primal]

W is the Hessian of the Lagrangian, S a diagonal that the barrier adds, and A = [J, -I] the Jacobian with the slacks'
columns. The slacks are eliminated before the factorization, so its size is that of x and y.
"""

from __future__ import annotations

from dataclasses import dataclass
from time import perf_counter

import numpy as np

from newtonmodel.arrays import Mask, Pattern, Vector, all_finite, every, scatter, some
from newtonmodel.engine.form import Form
from newtonmodel.linalg import Inertia, SymmetricSolver
from newtonmodel.linalg.symmetric import ACCURATE
from newtonmodel.problem import Functions

# Inertia correction, after Wächter and Biegler (2006), algorithm IC.
FIRST_SHIFT = 1e-4
SINGULAR_SHIFT = 1e-8  # the first to try where the matrix may be singular, but not indefinite
SMALLEST_SHIFT, LARGEST_SHIFT = 1e-20, 1e40
FIRST_GROWTH, GROWTH, DECAY = 100.0, 8.0, 1 / 3
DEPENDENT_ROW_SHIFT = 1e-9  # delta_c
BARRIER_ACCURACY = 1e-8  # the relative residual of a step
HABIT = 3  # after so many steps in a row that needed a shift, the factorization without one is mostly skipped


class Structure:
    """The pattern of the KKT matrix and its symbolic factorization, which outlive a solve."""

    def __init__(self, functions: Functions, linear_solver: str) -> None:
        hessian, jacobian = functions.hessian_pattern, functions.jacobian_pattern
        variables, size = jacobian.shape[1], sum(jacobian.shape)
        self.pattern, positions = Pattern.merge(
            np.concatenate([hessian.rows, variables + jacobian.rows, np.arange(size)]),
            np.concatenate([hessian.columns, jacobian.columns, np.arange(size)]),
            (size, size),
        )
        self.hessian, self.jacobian = positions[: len(hessian)], positions[len(hessian) : len(positions) - size]
        self.diagonal = positions[len(positions) - size :]
        self.solver = SymmetricSolver(self.pattern, variables, linear_solver)
        self.kind = linear_solver
        self.factored: Vector | None = None  # the values of the latest factorization

    def kkt(self, form: Form, persist: bool = True) -> KKT:
        return KKT(form, self, persist)

    def insist_on_pivoting(self, insist: bool = True) -> None:
        self.solver.insist_on_pivoting(insist)
        self.factored = None


@dataclass(eq=False, slots=True)
class Matrix:
    """The blocks of one KKT matrix. The entries of w marked as `held` do not move."""

    hessian: Vector
    jacobian: Vector
    diagonal: Vector
    held: Mask


class KKT:
    def __init__(self, form: Form, structure: Structure, persist: bool = True) -> None:
        """Without `persist`, a matrix that is hard to factor counts as singular."""
        self.form, self.structure, self._persist = form, structure, persist
        # A barrier step is one of many. Without a barrier, one exact step may be all that is needed.
        self._accuracy = BARRIER_ACCURACY if len(form.bounded) else ACCURATE
        self.shift = self.row_shift = 0.0  # delta_w and delta_c of the latest factorization
        self._last_shift = self.least_row_shift = 0.0
        self._shifted_steps = self._dependent_steps = 0
        self._wanted = Inertia(form.variables, form.rows, 0)
        self._slack_rows = form.variables + form.slack_rows  # as numbered in the matrix

    def correct_and_solve(
        self,
        matrix: Matrix,
        dual: Vector,
        primal: Vector,
        first: float = FIRST_SHIFT,
        most: float = LARGEST_SHIFT,
        accuracy: float | None = None,
    ) -> tuple[Vector, Vector] | None:
        """Shift the matrix until it is positive definite on the null space of A, and solve.

        That is when it has one positive eigenvalue for each variable and one negative for each row. Too few negative
        ones mean dependent rows; too many, negative curvature.
        """
        habitual = self._shifted_steps >= HABIT and self._shifted_steps % HABIT
        shift = max(SMALLEST_SHIFT, DECAY * self._last_shift) if habitual else 0.0
        row_shift = DEPENDENT_ROW_SHIFT if self._dependent_steps >= HABIT else self.least_row_shift
        while shift <= most:
            if self.factor(matrix, shift, row_shift) == self._wanted:
                solution = self.solve(dual, primal, accuracy=accuracy)
                if solution is not None and self.inertia == self._wanted:
                    self._last_shift = shift or self._last_shift
                    self._shifted_steps = self._shifted_steps + 1 if shift else 0
                    self._dependent_steps = self._dependent_steps + 1 if row_shift > self.least_row_shift else 0
                    return solution
            if self.form.rows and row_shift < DEPENDENT_ROW_SHIFT and self.inertia.negative <= self.form.rows:
                row_shift = DEPENDENT_ROW_SHIFT
            elif 0 < shift < self._last_shift:  # what served last is likely to serve again, and more would brake
                shift = self._last_shift
            elif shift:
                shift *= GROWTH if self._last_shift and shift < 1e5 * self._last_shift else FIRST_GROWTH
            else:
                shift = max(SMALLEST_SHIFT, DECAY * self._last_shift) if self._last_shift else first
        return None

    @property
    def inertia(self) -> Inertia:
        return self.structure.solver.inertia

    def factor(self, matrix: Matrix, shift: float = 0.0, row_shift: float = 0.0) -> Inertia:
        since, form, structure = perf_counter(), self.form, self.structure
        self.matrix, self.shift, self.row_shift, count = matrix, shift, row_shift, form.variables
        diagonal = np.empty(count + form.rows)
        diagonal[:count] = matrix.diagonal[:count] + shift
        diagonal[count:] = -row_shift
        if form.size > count:
            # A held slack makes its row an equality. One with no weight makes it infinite here, and so absent.
            self._give = give = np.reciprocal(matrix.diagonal[count:] + shift)
            give[matrix.held[count:]] = 0.0
            diagonal[self._slack_rows] -= give
            self._stiff = give < 1
            give[np.isinf(give)] = 0.0
        diagonal[:count][matrix.held[:count]] = np.inf

        values = scatter(structure.diagonal, diagonal, len(structure.pattern))
        values[structure.hessian] += matrix.hessian
        values[structure.jacobian] = matrix.jacobian
        # The diagonal spans twenty orders of magnitude; scaled to 1 its entries no longer drown the residual check.
        sizes = np.maximum(abs(diagonal), abs(values[structure.diagonal]))
        self._scale = scale = np.reciprocal(np.sqrt(np.maximum(sizes, 1.0))) if some(sizes > 1) else None
        if scale is not None:
            absent = np.isinf(sizes).nonzero()[0]
            values[structure.diagonal[absent]] = 0.0
            values *= scale.take(structure.pattern.rows) * scale.take(structure.pattern.columns)
            if len(absent):
                values[structure.diagonal[absent]] = np.where(absent < count, 1.0, -1.0)
        if structure.factored is None or not every(values == structure.factored):
            before = structure.solver.factorizations
            structure.solver.factor(values)
            structure.factored = values
            form.run.counts.factorizations += structure.solver.factorizations - before
        form.run.charge("linear algebra", since)
        return self.inertia

    def solve(
        self, dual: Vector, primal: Vector, checked: bool = True, accuracy: float | None = None
    ) -> tuple[Vector, Vector] | None:
        """dw and dy from the latest factorization, or None if that is numerically singular."""
        since, form, count, solver = perf_counter(), self.form, self.form.variables, self.structure.solver
        rhs = np.concatenate([dual[:count], primal])
        if form.size > count:
            rhs[self._slack_rows] += self._give * dual[count:]
        if self._scale is not None:
            rhs *= self._scale
        before = solver.factorizations
        solution = solver.solve(rhs, accuracy or self._accuracy, self._persist) if checked else solver.estimate(rhs)
        form.run.counts.factorizations += solver.factorizations - before
        form.run.charge("linear algebra", since)
        if solution is None or not all_finite(solution):
            return None
        if self._scale is not None:
            solution = solution * self._scale
        dx, dy = solution[:count], solution[count:]
        if form.size == count:
            return dx, dy
        # Either of a slack's two equations gives its step. Take the one that does not magnify the error.
        slacks = self._give * (dual[count:] + dy[form.slack_rows])
        if not every(self._stiff):
            by_row = form.functions.jacobian_pattern.times(self.matrix.jacobian, dx) - primal - self.row_shift * dy
            slacks = np.where(self._stiff, slacks, by_row[form.slack_rows])
        return np.concatenate([dx, slacks]), dy

    def curvature_times(self, direction: Vector) -> Vector:
        """(W + S) times a direction, without the shift."""
        product, count = self.matrix.diagonal * direction, self.form.variables
        product[:count] += self.form.functions.hessian_pattern.symmetric_times(self.matrix.hessian, direction[:count])
        return product
