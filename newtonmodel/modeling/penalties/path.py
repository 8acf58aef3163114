"""The minimiser of a penalty form as eps falls, and the plot of its cost and violation."""

from __future__ import annotations

import math
from collections.abc import Iterable
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp

from newtonmodel.core.arrays import Mask, Pattern, Vector
from newtonmodel.core.errors import ModelError, OptionError
from newtonmodel.core.linear_program import LinearFunctions
from newtonmodel.core.plots import add_legend, draw_line, new_figure
from newtonmodel.core.problem import Functions, Names, Problem
from newtonmodel.core.result import Status
from newtonmodel.modeling.components import is_variable
from newtonmodel.modeling.penalties.engine import solve_problem

if TYPE_CHECKING:
    from newtonmodel.modeling.penalties.form import PenaltyForm

EPSILONS = np.logspace(0, -6, 13)  # two a decade, on both sides of the default
NO_VIOLATION = 1e-12  # relative to the terms of its row, a smaller one is round-off


def plot_form(form: PenaltyForm, epsilons: Iterable[float] | None) -> Any:
    falling = EPSILONS if epsilons is None else _checked(epsilons)
    figure, above = new_figure((7.0, 5.5))
    grid = figure.add_gridspec(2, 1)
    above.set_subplotspec(grid[0])
    below = figure.add_subplot(grid[1], sharex=above)
    costs, violations = np.array([_measure(form, epsilon) for epsilon in falling]).T

    draw_line(above, falling, costs, "at the minimiser of f")
    exact = solve_problem(_lp(form))
    if exact.report.status is Status.OPTIMAL:
        best = form.sense * (exact.point.objective + form.constant)
        above.axhline(best, color="0.4", linestyle="--", linewidth=1, label=f"the LP's optimum, {best:g}", gid="series")
    add_legend(above)
    notes = ["the LP is infeasible"] if exact.report.status is Status.INFEASIBLE else []
    if unsolved := np.count_nonzero(np.isnan(costs)):
        notes.append(f"no minimiser was found for {unsolved} of the values")
    above.set_title("; ".join(["The penalty form as eps falls", *notes]))
    above.set_ylabel("the LP's objective")
    above.tick_params(labelbottom=False)

    if (violations > 0).any():
        below.set_yscale("log", nonpositive="mask")
    draw_line(below, falling, violations, "largest violation")
    below.set(xscale="log", xlabel="eps", ylabel="largest violation")
    below.invert_xaxis()
    for axes in (above, below):
        axes.grid(alpha=0.3)
    return figure


def _checked(epsilons: Any) -> Vector:
    given = list(epsilons) if isinstance(epsilons, Iterable) else []
    if not given or not all(isinstance(each, Real) and 0 < float(each) < math.inf for each in given):
        raise OptionError(f"epsilons must be a list of positive numbers, not {epsilons!r}.")
    return np.unique(np.array(given, float))[::-1]


def _measure(form: PenaltyForm, epsilon: float) -> tuple[float, float]:
    """The LP's objective and the largest violation at the minimiser of f, or NaN if that is not found."""
    rows, columns = form.A.shape
    free, names = np.full(columns + rows, np.inf), _names(form)
    problem = Problem(_Slackened(form, epsilon), np.zeros(len(free)), -free, free, -free[columns:], form.b, names)
    result = solve_problem(problem)
    if result.report.status is Status.UNBOUNDED:
        ray = solve_problem(_lp(form)).report
        cause = ray.message if ray.status is Status.UNBOUNDED else result.report.message
        raise ModelError(f"f has no minimum at any eps, so there is nothing to plot. {cause}")
    if result.report.status not in (Status.OPTIMAL, Status.ACCEPTABLE):
        return math.nan, math.nan
    x = result.point.x[:columns]
    excess = form.A @ x - form.b
    violation = excess.max(initial=0.0, where=excess > NO_VIOLATION * (abs(form.A) @ abs(x) + abs(form.b)))
    return form.sense * (float(form.c @ x) + form.constant), violation


def _lp(form: PenaltyForm) -> Problem:
    """With bounds as bounds again, which is the cheaper way to solve it."""
    columns = len(form.c)
    is_bound = np.array([is_variable(component) for component in form.rows], bool)
    lower, upper = np.full(columns, -np.inf), np.full(columns, np.inf)
    for limits, sign in (lower, -1), (upper, 1):
        chosen = np.flatnonzero(is_bound & (form.signs == sign))
        limits[form.A[chosen].indices] = sign * form.b[chosen]
    kept = np.flatnonzero(~is_bound)  # the constraints come first, so they keep their numbers
    functions = LinearFunctions(form.A[kept].sorted_indices(), form.c)
    row_limits = np.full(len(kept), -np.inf), form.b[kept]
    return Problem(functions, np.zeros(columns), lower, upper, *row_limits, _names(form), form.sense)


def _names(form: PenaltyForm) -> Names:
    owners = (*form.columns, *form.rows)  # a slack goes by the name of its row
    return Names(lambda column: owners[column].name, lambda row: form.rows[row].name)


class _Slackened(Functions):
    """f / eps is the least c'x + |s|^2 / 2 with Ax - sqrt(eps) s <= b. This QP stays well scaled as eps falls."""

    def __init__(self, form: PenaltyForm, epsilon: float) -> None:
        rows, columns = form.A.shape
        self._cost, self._columns, slacks = form.c, columns, np.arange(columns, columns + rows)
        matrix = sp.hstack([form.A, -math.sqrt(epsilon) * sp.eye_array(rows)], format="csr")
        self.jacobian_pattern, self._entries = Pattern.of(matrix)
        self.hessian_pattern = Pattern(slacks, slacks, (columns + rows, columns + rows))

    @property
    def is_quadratic(self) -> bool:
        return True

    def values(self, x: Vector) -> tuple[float, Vector]:
        own, slacks = x[: self._columns], x[self._columns :]
        return float(self._cost @ own + slacks @ slacks / 2), self.jacobian_pattern.times(self._entries, x)

    def first_derivatives(self, x: Vector) -> tuple[Vector, Vector]:
        return np.concatenate([self._cost, x[self._columns :]]), self._entries

    def hessian(self, x: Vector, objective_weight: float, y: Vector) -> Vector:
        return np.full(len(self.hessian_pattern), objective_weight)

    def linear_rows(self) -> Mask:
        return np.ones(self.jacobian_pattern.shape[0], bool)
