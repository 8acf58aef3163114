"""A problem to first order at one point, with the rows and the bounds as one list of limits."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from newtonmodel.core.arrays import Indices, Mask, Sparse, Vector, all_finite, norm_inf, scatter
from newtonmodel.core.errors import ModelError
from newtonmodel.core.problem import Problem, listing
from newtonmodel.core.start import nudged
from newtonmodel.linalg.saddle_point import diagonal, row_sizes
from newtonmodel.modeling.translation import Translation
from newtonmodel.presolve.limits import with_plain_limits

TOLERANCE = 1e-6  # the default relative accuracy of a point; solvers usually reach a hundredth of it
NUDGE = 0.5  # relative distance of a second point, whose derivatives tell what counts as small in this model
CROSSTALK = 1e-4  # a solver's error in one entry of the gradient grows with this share of the largest one
MOST_CANCELLED = 100.0  # dependent limits can take multipliers of any size, which must not widen the tolerance
KINK_WIDTH = 1e-8  # rounding kinks off over this width changes the Hessian only right beside one
KINK_CHANGE = 1e-3  # and a relative change above this is no round-off


@dataclass(frozen=True, eq=False)
class Limits:
    """Each finite limit as sign * (value - limit) >= 0, or = 0, scaled to a largest derivative of about 1."""

    owners: Indices  # a row's number, or for a bound the number of rows plus the variable's
    signs: Vector  # 1 for a lower limit or an equality, and -1 for an upper limit
    equal: Mask
    sizes: Vector  # by which each was divided
    normals: Sparse  # the gradients, one a row
    slacks: Vector  # negative where violated
    gaps: Vector  # the room that is left, relative to the limit; 0 for an equality


class Linearization:
    """Everything is for minimising. If `defined` is false, nothing but the values and derivatives may be used."""

    def __init__(self, problem: Problem, x: Vector) -> None:
        functions, self.problem = problem.functions, problem
        # Other solvers relax bounds by a trifle, where a root or a logarithm would have no value.
        self.x = functions.complete(np.minimum(np.maximum(x, problem.lower), problem.upper))
        far_gradient, far_entries = functions.first_derivatives(functions.complete(nudged(problem, self.x, NUDGE, 0)))
        self.objective, rows = functions.values(self.x)
        self.gradient, entries = functions.first_derivatives(self.x)
        self.jacobian = functions.jacobian_pattern.matrix(entries)
        self.defined = all_finite(np.concatenate([[self.objective], rows, self.gradient, entries]))
        # "Small" is relative to 1, unless all of the objective's derivatives are smaller than that.
        self.unit = min(1.0, norm_inf(_typical(self.gradient, far_gradient))) or 1.0

        count = len(x)
        lower, upper = np.r_[problem.row_lower, problem.lower], np.r_[problem.row_upper, problem.upper]
        below, above = np.flatnonzero(np.isfinite(lower)), np.flatnonzero(np.isfinite(upper) & (lower != upper))
        owners, signs = np.r_[below, above], np.r_[np.ones(len(below)), -np.ones(len(above))]
        limits, equal = np.r_[lower[below], upper[above]], (lower == upper)[owners]
        typical = functions.jacobian_pattern.matrix(_typical(entries, far_entries))
        sizes = np.r_[row_sizes(typical), np.ones(count)][owners]
        gradients = sp.vstack([self.jacobian, diagonal(np.ones(count))], format="csr")[owners]
        values = np.r_[rows, x[: problem.unlifted_variables], self.x[problem.unlifted_variables :]]
        room = signs * (values[owners] - limits)
        gaps = np.where(equal, 0.0, np.maximum(room, 0.0)) / np.maximum(sizes, np.abs(limits))
        self.limits = Limits(owners, signs, equal, sizes, diagonal(signs / sizes) @ gradients, room / sizes, gaps)
        self.violations = np.where(equal, np.abs(room), np.maximum(-room, 0.0))
        self.violation = float(np.nanmax(self.violations, initial=0.0))
        self.has_values = all_finite(np.append(rows, self.objective))

    def duals(self, multipliers: Vector) -> Vector:
        """The derivative of the least f in the limit of each row and then each bound, from the scaled multipliers."""
        return scatter(
            self.limits.owners, self.limits.signs * multipliers / self.limits.sizes, sum(self.jacobian.shape)
        )

    def residual(self, multipliers: Vector) -> Vector:
        """The gradient of the Lagrangian."""
        return self.gradient - self.limits.normals.T @ multipliers

    def derivative_scale(self, multipliers: Vector) -> Vector:
        """For each entry of that gradient, the size of the terms that have to cancel in it."""
        terms = np.abs(self.gradient) + abs(self.limits.normals).T @ np.abs(multipliers)
        terms = np.minimum(terms, MOST_CANCELLED * norm_inf(self.gradient))
        return self.unit + terms + CROSSTALK * norm_inf(terms)

    def shares(self, multipliers: Vector) -> Vector:
        """How much each limit matters: the largest share that it has in any entry of that gradient."""
        relative = sp.csr_array(self.limits.normals @ diagonal(1 / self.derivative_scale(multipliers)))
        return np.abs(multipliers) * row_sizes(relative) * (np.diff(relative.indptr) > 0)

    def hessian(self, multipliers: Vector, x: Vector | None = None) -> Sparse:
        functions, y = self.problem.functions, -self.duals(multipliers)[: self.jacobian.shape[0]]
        values = functions.hessian(self.x if x is None else functions.complete(x), 1.0, y)
        return functions.hessian_pattern.symmetric(values)

    def nonsmooth_variables(self, multipliers: Vector) -> Indices:
        """The variables in which the point lies on a kink of abs, max or min."""
        functions = self.problem.functions
        if not functions.is_nonsmooth:
            return np.zeros(0, np.intp)
        sharp, before = self.hessian(multipliers), functions.smoothing
        try:
            functions.smoothing = KINK_WIDTH
            change = abs(self.hessian(multipliers) - sharp).sum(axis=1)
        finally:
            functions.smoothing = before
        return np.flatnonzero(change > KINK_CHANGE * (self.unit + abs(sharp).sum(axis=1)))

    def limit_name(self, limit: int) -> str:
        owner, rows, names = int(self.limits.owners[limit]), self.jacobian.shape[0], self.problem.names
        return f"`{names.row(owner)}`" if owner < rows else f"a bound of `{names.variable(owner - rows)}`"

    def undefined(self) -> str:
        return self.problem.functions.find_undefined(self.x)[1] or "a value or a derivative is not finite"


def _typical(here: Vector, nearby: Vector) -> Vector:
    return np.nan_to_num(np.abs([here, nearby]), posinf=0.0).max(axis=0)


def at_values(translation: Translation) -> Linearization:
    """The linearization at the model's own values."""
    return Linearization(with_plain_limits(translation.problem), values_of(translation))


def values_of(translation: Translation) -> Vector:
    if not translation.initialised.all():
        unset = np.flatnonzero(~translation.initialised)
        names = listing((f"`{translation.variables[j].name}`" for j in unset), len(unset))
        raise ModelError(f"There is no value for {names}. Solve the model, or give every variable a value.")
    return translation.problem.start


def owner_of(translation: Translation, number: int) -> Any:
    """The Constraint or the Var behind one of `Limits.owners`, or None for a hidden or lifted one."""
    rows = len(translation.problem.row_lower)
    components, place = (translation.variables, number - rows) if number >= rows else (translation.rows, number)
    return components[place] if place < len(components) else None
