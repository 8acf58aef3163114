"""`lagrangian` and `kkt_system`: the objects of the Lagrange-Newton method, labelled with the model's components.

Under either sense L = f + sum of multiplier * (body - limit), so a multiplier is the negative of Pyomo's dual.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from pyomo.common.collections import ComponentMap
from pyomo.core import Var, quicksum

from newtonmodel.analysis.lifted import LiftedVariables
from newtonmodel.analysis.linearization import TOLERANCE, Linearization, at_values, owner_of
from newtonmodel.analysis.multipliers import binding, fit_multipliers
from newtonmodel.analysis.plots import plot_pattern
from newtonmodel.core.arrays import EPSILON, Sparse, Vector, all_finite, norm_inf
from newtonmodel.core.errors import ModelError
from newtonmodel.core.result import html_table, text_table
from newtonmodel.linalg import Inertia
from newtonmodel.linalg.saddle_point import SaddlePointSystem, diagonal, row_sizes
from newtonmodel.modeling.components import is_variable
from newtonmodel.modeling.suffixes import read_suffix
from newtonmodel.modeling.translation import Translation, translate

EIGENVALUES = 500  # up to this size the inertia comes from the eigenvalues, which tell a zero from round-off
BALANCING_STEPS = 5  # of Ruiz's scaling, which keeps the inertia and takes out the units


class Lagrangian(NamedTuple):
    """A model's Lagrangian, and the new Vars in it that are its multipliers."""

    expr: Any  #: The Pyomo expression f + sum of multiplier * (body - limit).
    multipliers: Any  #: By Constraint and bounded Var: its multiplier, or a pair (lower, upper) if it has two limits.

    def __str__(self) -> str:
        return str(self.expr)


def lagrangian(model: Any) -> Lagrangian:
    """The Lagrangian as a Pyomo expression in the model's variables and in new ones, which are not added to it."""
    translation = translate(model, relax_integrality=True)
    problem = translation.problem
    with np.errstate(all="ignore"):
        local = Linearization(problem, problem.start)
        limits, known = local.limits, local.defined and translation.initialised.all()
        scaled = _multipliers(translation, local) if known else np.zeros(len(limits.owners))
    values = -problem.sense * limits.signs * scaled / limits.sizes + 0.0
    two_sided = np.bincount(limits.owners) == 2
    terms, multipliers = [0 if translation.objective is None else translation.objective.expr], ComponentMap()
    for limit in limits.owners.argsort(kind="stable").tolist():
        if (owner := owner_of(translation, limits.owners[limit])) is None:
            continue
        lower, body, upper = bounded_expression(owner)
        side, bound = ("lower", lower) if limits.signs[limit] > 0 else ("upper", upper)
        is_pair = two_sided[limits.owners[limit]]
        multiplier = Var(name=f"{side if is_pair else 'multiplier'}_{owner.name}", initialize=float(values[limit]))
        multiplier.construct()
        multipliers[owner] = (*multipliers.get(owner, ()), multiplier) if is_pair else multiplier
        terms.append(multiplier * (body - bound))
    return Lagrangian(quicksum(terms), multipliers)


def bounded_expression(owner: Any) -> tuple[Any, Any, Any]:
    """A Constraint or a Var as lower <= body <= upper, with any Param in the limits left symbolic."""
    if is_variable(owner):
        return owner.lower, owner, owner.upper
    return (owner.lower, owner.body, owner.upper) if hasattr(owner, "canonical_form") else owner.to_bounded_expression()


@dataclass(frozen=True, eq=False)
class KKTSystem:
    """The Newton equations `[[hessian, A'], [A, 0]] (step, multiplier_step) = rhs`.

    A has a row for each component in `active`, which is that component's gradient.
    """

    model: Any = field(repr=False)  #: The model, without which its components would lose their names.
    variables: list[Any] = field(repr=False)  #: The free Vars: one for each column.
    constraints: list[Any] = field(repr=False)  #: The Constraints: one for each row of `jacobian`.
    #: The equalities, the Constraints at or past a limit, and the Vars at a bound.
    active: list[Any] = field(repr=False)
    gradient: Vector  #: The objective's gradient.
    jacobian: Sparse  #: The Jacobian of all the constraints, as a SciPy sparse array.
    hessian: Sparse  #: The Lagrangian's Hessian, as a SciPy sparse array.
    multipliers: Vector  #: The multiplier of each component in `active`.
    matrix: Sparse  #: The KKT matrix, as a SciPy sparse array.
    rhs: Vector  #: The negatives of the Lagrangian's gradient and of each active body - limit.

    @cached_property
    def inertia(self) -> Inertia:
        """At a strict minimum: a positive eigenvalue for each variable, and a negative one for each active limit."""
        if len(self.rhs) > EIGENVALUES:
            return self._factorization.inertia
        values = np.linalg.eigvalsh(self._balanced[0].toarray())
        zero = len(values) * EPSILON * norm_inf(values)
        positive, negative = int(np.count_nonzero(values > zero)), int(np.count_nonzero(values < -zero))
        return Inertia(positive, negative, len(values) - positive - negative)

    @property
    def step(self) -> Vector | None:
        """The Newton step of each variable, or None if the matrix is singular."""
        return None if self._solution is None else self._solution[: len(self.variables)]

    @property
    def multiplier_step(self) -> Vector | None:
        """The Newton step of each of `multipliers`, or None if the matrix is singular."""
        return None if self._solution is None else self._solution[len(self.variables) :]

    def plot(self) -> Any:
        """The pattern of the matrix, as a matplotlib Figure."""
        return plot_pattern(self.matrix, self.variables, self.active)

    @cached_property
    def _balanced(self) -> tuple[Sparse, Vector]:
        matrix, scale = self.matrix, np.ones(len(self.rhs))
        for _ in range(BALANCING_STEPS):
            scale = scale / np.sqrt(row_sizes(matrix))
            matrix = diagonal(scale) @ self.matrix @ diagonal(scale)
        return matrix, scale

    @cached_property
    def _factorization(self) -> SaddlePointSystem:
        matrix, count = self._balanced[0], len(self.variables)
        return SaddlePointSystem(matrix[:count, :count], matrix[count:, :count])

    @cached_property
    def _solution(self) -> Vector | None:
        if self.inertia.zero:
            return None
        scale = self._balanced[1]
        parts = self._factorization.solve(*np.split(scale * self.rhs, [len(self.variables)]))
        return None if parts is None else scale * np.concatenate(parts)

    def __getstate__(self) -> dict[str, Any]:
        """Without the cached factorization, which may belong to a compiled library."""
        return {item.name: getattr(self, item.name) for item in fields(self)}

    def __str__(self) -> str:
        return text_table("KKT system", self._rows())

    def _repr_html_(self) -> str:
        return html_table("KKT system", self._rows())

    def _rows(self) -> Iterator[tuple[str, str]]:
        yield "size", f"{len(self.variables)} variables, {len(self.active)} active limits, {self.matrix.nnz} entries"
        yield "inertia", "{} positive, {} negative, {} zero".format(*self.inertia)
        yield "residual", f"{norm_inf(self.rhs):.1e}"
        yield "step", "none: the matrix is singular" if self.step is None else f"{norm_inf(self.step):.1e}"


def kkt_system(model: Any, relax_integrality: bool = False) -> KKTSystem:
    """The KKT system at the model's values, with the multipliers of its `dual` suffix, or else fitted ones."""
    translation = translate(model, relax_integrality, lift=False)
    translation.require_continuous("kkt_system", ", or pass relax_integrality=True")
    with np.errstate(all="ignore"):
        local = at_values(translation)
        if not local.defined:
            raise ModelError(f"There is no KKT system at the model's values: {local.undefined()}.")
        limits, sense, scaled = local.limits, translation.problem.sense, _multipliers(translation, local)
        is_active = binding(local, scaled, TOLERANCE) | (limits.gaps <= TOLERANCE)
        scaled = np.where(is_active, scaled, 0.0)
        hessian = sp.csr_array(sense * local.hessian(scaled))
    if not all_finite(hessian.data):
        variable = translation.variables[hessian.indices[~np.isfinite(hessian.data)][0]]
        raise ModelError(
            f"There is no KKT system at the model's values: a second derivative in `{variable.name}` is undefined."
        )
    active = np.flatnonzero(is_active)
    active = active[limits.owners[active].argsort(kind="stable")]
    unscale = (limits.signs * limits.sizes)[active]
    border = diagonal(unscale) @ limits.normals[active]
    return KKTSystem(
        model,
        list(translation.variables),
        list(translation.rows),
        [owner_of(translation, owner) for owner in limits.owners[active].tolist()],
        sense * local.gradient,
        local.jacobian,
        hessian,
        -sense * scaled[active] / unscale + 0.0,
        sp.block_array([[hessian, border.T], [border, None]], format="csr"),
        -np.r_[sense * local.residual(scaled), unscale * limits.slacks[active]],
    )


def _multipliers(translation: Translation, local: Linearization) -> Vector:
    """The scaled multiplier of each limit. Given the rows' duals, a bound that is reached takes what is left."""
    given = read_suffix(translation.components, "dual", translation.rows)
    if given is None or translation.components.implied:  # whose duals no suffix holds
        return fit_multipliers(local)
    problem, limits, rows = local.problem, local.limits, local.jacobian.shape[0]
    y = LiftedVariables(local.jacobian, problem.functions.lifted).multipliers(local.gradient, -problem.sense * given)
    duals = np.r_[-y, local.gradient + local.jacobian.T @ y][limits.owners]
    scaled = limits.signs * limits.sizes * duals
    takes = (scaled > 0) & ((limits.owners < rows) | (limits.gaps <= TOLERANCE**0.5))
    return np.where(limits.equal | takes, scaled, 0.0)
