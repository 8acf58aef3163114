"""`diagnose`: name the parts of a model that will trouble a solver."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from newtonmodel.analysis.auxiliary import solve_arrays, without_objective
from newtonmodel.analysis.convexity import doubt_on_convexity
from newtonmodel.analysis.own_derivatives import own_derivatives
from newtonmodel.analysis.structure import dependent_rows, overdetermined_part, underdetermined_part
from newtonmodel.core.arrays import Indices, Sparse, Vector
from newtonmodel.core.collector import collector_paused
from newtonmodel.core.errors import ModelError
from newtonmodel.core.options import Options
from newtonmodel.core.problem import NAMES_SHOWN, Problem, listing
from newtonmodel.core.result import Certificate, Scaling, Status, html_table
from newtonmodel.core.start import defined_point, inside, is_defined, nudged
from newtonmodel.core.text import printable
from newtonmodel.modeling.components import collect, is_model
from newtonmodel.modeling.translation import Translation, translate

MOST_COMPONENTS = 1000  # names kept in one finding, unless it is a conflict; its message counts them all
MOST_GROUPS = 3  # findings of dependent rows; the last takes all that remain
WELL_SCALED = 1e6  # derivatives beyond this, or its inverse, cost a solver half of its digits
NUDGE = 0.1  # relative distance of a second point, which tells what holds everywhere from what holds only at the start
_PUSH = Options.bound_push


@dataclass(frozen=True)
class Finding:
    """One fault of a model."""

    kind: str  #: The kind of fault, such as `conflict` or `scaling`.
    message: str  #: The fault in words.
    components: tuple[str, ...] = ()  #: The names of the constraints and variables at fault.


@dataclass(frozen=True)
class Diagnosis:
    """What `diagnose` found."""

    findings: tuple[Finding, ...]  #: A :class:`Finding` for each fault. It is empty when all is well.
    unchecked: tuple[str, ...] = ()  #: A sentence for each check that could not be finished, with the reason.
    #: A :class:`Finding` that names the term in the way of a proof of convexity, or None. That is no fault of a model.
    nonconvexity: Finding | None = None

    def __str__(self) -> str:
        return "\n".join([self._caption(), *(printable(f"  {label}: {text}") for label, text in self._rows())])

    def _repr_html_(self) -> str:
        return html_table(self._caption(), self._rows())

    def _caption(self) -> str:
        count = len(self.findings)
        return f"{count} finding{'s' * (count > 1)}:" if count else "Nothing was found that would trouble a solver."

    def _rows(self) -> list[tuple[str, str]]:
        findings = filter(None, (*self.findings, self.nonconvexity))
        return [row for finding in findings for row in _shown(finding)] + [
            ("not checked", text) for text in self.unchecked
        ]


def _shown(finding: Finding) -> Iterator[tuple[str, str]]:
    """A conflict that its message could only sum up is listed whole."""
    yield finding.kind, finding.message
    if finding.kind == "conflict" and len(finding.components) > NAMES_SHOWN:
        yield "in that conflict", ", ".join(finding.components)


def diagnose(model: Any, time_limit: float = 5.0) -> Diagnosis:
    """Find conflicting, dependent, over- and under-determined, badly scaled, undefined and unused parts.

    The search for a conflict is a solve without the objective, which gets `time_limit` seconds.
    """
    options = Options.read({"max_wall_time": time_limit})
    if not is_model(model):
        collect(model)  # raises: this is misuse, and no fault of a model
    with collector_paused(), np.errstate(all="ignore"):
        try:
            translation = translate(model)
        except ModelError as error:
            return Diagnosis((_quoting("invalid", str(error)),), ("everything else, as the model can't be read.",))
        return _examine(translation, options)


def _examine(translation: Translation, options: Options) -> Diagnosis:
    problem, unchecked = translation.problem, []
    findings = [*_undefined(translation)]
    if translation.discrete:
        unchecked.append("integer variables and special ordered sets, as every check is of the continuous relaxation.")
    start = defined_point(problem, problem.start, _PUSH)
    feasible = None
    if translation.contradiction:
        findings.append(_quoting("conflict", translation.contradiction))
    elif problem.own_rows:
        result = solve_arrays(without_objective(problem), options)
        report, problem.functions.smoothing = result.report, 0.0
        if report.status is Status.INFEASIBLE:
            findings.append(_conflict(report.message, report.certificate))
        elif report.status is Status.OPTIMAL:
            feasible = result.point.x
        elif not report.violation <= options.constr_viol_tol:
            advice = " Raise time_limit." * (report.status is Status.TIME_LIMIT)
            unchecked.append(f"conflicts, as the search for a feasible point ended as {report.status}.{advice}")
    findings += _unbalanced(translation)
    if start is None:
        unchecked.append("dependence and scaling, as no point was found at which the model is defined.")
    else:
        nearby = _near(problem, start)
        # Redundant balances of a flowsheet are dependent only where they hold.
        where, x = ("near the start", nearby) if feasible is None else ("at a feasible point", feasible)
        findings += _dependent(translation, x, where)
        if (here := own_derivatives(problem, start)) is None or (there := own_derivatives(problem, nearby)) is None:
            unchecked.append("scaling, as too many rows depend on too many variables.")
        else:
            findings += _badly_scaled(translation, sp.coo_array(abs(here).maximum(abs(there))))
    doubt = doubt_on_convexity(translation)
    nonconvexity = doubt and Finding("convexity", doubt.message, (doubt.component,))
    return Diagnosis((*findings, *_unused(translation)), tuple(unchecked), nonconvexity)


def _near(problem: Problem, x: Vector) -> Vector:
    nearby = defined_point(problem, nudged(problem, x, NUDGE, 0), _PUSH)
    return x if nearby is None else nearby


def _finding(kind: str, message: str, *groups: Sequence[Any]) -> Finding:
    return Finding(kind, message, tuple(item.name for group in groups for item in group[:MOST_COMPONENTS]))


def _quoting(kind: str, message: str) -> Finding:
    """A finding from a message of the solver, which puts each name between backticks."""
    return Finding(kind, message, tuple(dict.fromkeys(re.findall("`([^`]*)`", message))))


def _listed(components: Sequence[Any]) -> str:
    return listing((f"`{item.name}`" for item in components[:NAMES_SHOWN]), len(components))


def _unused(translation: Translation) -> Iterator[Finding]:
    used = set(map(id, translation.variables))
    if idle := [v for v in translation.components.variables if id(v) not in used and not v.fixed]:
        yield _finding("unused", f"No active constraint or objective uses {_listed(idle)}.", idle)


def _undefined(translation: Translation) -> Iterator[Finding]:
    """Looks where a solve starts: at the model's values, or 0 for none, moved inside the bounds."""
    problem, functions = translation.problem, translation.problem.functions
    x = functions.complete(inside(problem.start, problem.lower, problem.upper, _PUSH))
    if is_defined(problem, x):
        return
    (objective, values), (gradient, jacobian) = functions.values(x), functions.first_derivatives(x)
    faulty = ~np.isfinite(values)
    faulty[functions.jacobian_pattern.rows[~np.isfinite(jacobian)]] = True
    owners = _own(translation.rows, np.flatnonzero(faulty))
    if not np.isfinite([objective, *gradient]).all():
        owners.insert(0, translation.objective)
    involved, cause = functions.find_undefined(x)
    message = f"At the start, {cause or 'a value or a derivative is not finite'}."
    if len(owners) > 1:
        message += f" Undefined there are {_listed(owners)}."
    variables = _own(translation.variables, np.flatnonzero(involved))
    yield _finding("undefined", f"{message} Set values or bounds inside the domain.", owners, variables)


def _own(components: Sequence[Any], numbers: Indices) -> list[Any]:
    """The components with these numbers, without the lifted ones, which the user never wrote."""
    return [components[number] for number in numbers.tolist() if number < len(components)]


def _conflict(message: str, certificate: Certificate | None) -> Finding:
    names = [*certificate.rows, *certificate.bounds] if certificate else []
    return Finding("conflict", message, tuple(names)) if names else _quoting("conflict", message)


def _equations(problem: Problem, entries: Vector) -> tuple[Indices, Indices, Sparse]:
    """The equality rows, the variables that can move, and that block of a matrix on the Jacobian's pattern."""
    rows = np.flatnonzero(problem.row_lower == problem.row_upper)
    columns = np.flatnonzero(problem.lower != problem.upper)
    return rows, columns, problem.functions.jacobian_pattern.matrix(entries)[rows][:, columns]


def _has_goal(translation: Translation) -> bool:
    """A constant objective, which users add to please a solver, is none."""
    return bool((translation.graph.references()[0] == 0).any())


def _unbalanced(translation: Translation) -> Iterator[Finding]:
    problem = translation.problem
    rows, columns, incidence = _equations(problem, np.ones(len(problem.functions.jacobian_pattern)))
    # Freedom is a fault only in a system of equations: an objective or an inequality is there to use it.
    is_system = 0 < len(rows) == len(problem.row_lower) and not _has_goal(translation)
    if len((over := overdetermined_part(incidence)).rows):
        equations = _own(translation.rows, rows[over.rows])
        variables = _own(translation.variables, columns[over.columns])
        unknowns = f"only {_listed(variables)}" if variables else "no free variable"
        surplus = len(over.rows) - len(over.columns)
        advice = f"Drop {surplus} of those equations, or free as many variables."
        message = f"{_listed(equations)} can be solved for {unknowns}. {advice}"
        yield _finding("overdetermined", message, equations, variables)
    if is_system and len((under := underdetermined_part(incidence)).columns):
        equations = _own(translation.rows, rows[under.rows])
        variables = _own(translation.variables, columns[under.columns])
        lack = len(under.columns) - len(under.rows)
        advice = f"Fix {lack} of those variables, or add as many equations."
        message = f"{_listed(variables)} are not determined by {_listed(equations)}. {advice}"
        yield _finding("underdetermined", message, variables, equations)


def _dependent(translation: Translation, x: Vector, where: str) -> Iterator[Finding]:
    problem = translation.problem
    rows, _, jacobian = _equations(problem, problem.functions.first_derivatives(x)[1])
    nearby = _equations(problem, problem.functions.first_derivatives(_near(problem, x))[1])[2]
    typical = abs(jacobian).maximum(abs(nearby))
    varying = np.flatnonzero(np.diff(jacobian.indptr))  # a row without variables is over-determined already
    groups = dependent_rows(jacobian[varying], typical[varying]) if len(varying) else []
    if len(groups) > MOST_GROUPS:
        groups[MOST_GROUPS - 1 :] = [np.concatenate(groups[MOST_GROUPS - 1 :])]
    linear = problem.functions.linear_rows()
    for group in (rows[varying[group]] for group in groups):
        equations, place = _own(translation.rows, group), "" if linear[group].all() else f" {where}"
        message = f"The gradients of {_listed(equations)} are linearly dependent{place}. Drop a redundant row."
        if len(equations) == 1:
            message = f"The gradient of {_listed(equations)} vanishes{place}, so it may have no dual. Restate it."
        yield _finding("dependent", message, equations)


def _badly_scaled(translation: Translation, derivatives: Sparse) -> Iterator[Finding]:
    """Judge each row, the objective and each variable by its largest derivative, after any `scaling_factor`."""
    problem, pattern = translation.problem, translation.problem.functions.jacobian_pattern
    scaling = problem.user_scaling or Scaling(1.0, np.ones(pattern.shape[0]), np.ones(pattern.shape[1]))
    scaled = (
        derivatives.data * np.r_[scaling.objective, scaling.rows][derivatives.row] / scaling.variables[derivatives.col]
    )
    by_row, by_column = np.zeros(derivatives.shape[0]), np.zeros(derivatives.shape[1])
    np.maximum.at(by_row, derivatives.row, scaled)
    # A variable is judged against the rest of each row, so that a row's units are not blamed on its variables too.
    np.maximum.at(by_column, derivatives.col, np.nan_to_num(scaled / by_row[derivatives.row]) * (derivatives.row > 0))
    for what, components, sizes in (
        ("The largest derivative of {} is {:.0e}", [translation.objective, *translation.rows], by_row),
        ("Beside the other derivatives in the same rows, those in {} are {:.0e}", translation.variables, by_column),
    ):
        sizes = sizes[: len(components)]
        distance = np.abs(np.log(np.where(sizes > 0, sizes, 1.0)))
        if len(bad := np.argsort(-distance, kind="stable")[: np.count_nonzero(distance > np.log(WELL_SCALED))]):
            culprits = _own(components, bad)
            message = what.format(_listed(culprits), sizes[bad[0]]) + " at worst" * (len(bad) > 1)
            yield _finding("scaling", f"{message}. Change the units, or give a scaling_factor.", culprits)
