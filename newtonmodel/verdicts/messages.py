"""The judge's verdicts in words, and their certificates by the model's own names."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from newtonmodel.core.arrays import Indices, Vector
from newtonmodel.core.monitor import Verdict
from newtonmodel.core.problem import NAMES_SHOWN, Problem, listing
from newtonmodel.core.result import Certificate, Point, Status
from newtonmodel.verdicts.families import families
from newtonmodel.verdicts.first_order import FirstOrder
from newtonmodel.verdicts.infeasibility import Farkas

NAMED_SHARE = 1e-6  # a row is said to miss, or a variable to run away, if it has this share of the largest
MOST_FAMILIES = 40  # of rows, and of bounds; only a model without indexed components has more in one conflict
_SOFTEN = ", or soften it with the Pyomo transformation newtonmodel.soften"


def infeasible(local: FirstOrder, farkas: Farkas, proof: str = "") -> Verdict:
    problem, names = local.problem, local.problem.names
    local = FirstOrder(problem, problem.tightened(local.x)) if problem.hidden.depth else local
    excess = abs(local.for_all_rows(local.excess))
    weighted = excess * abs(farkas.rows)
    rows = np.flatnonzero(farkas.rows[: problem.own_rows])
    rows, columns = (
        rows[np.argsort(-weighted[rows], kind="stable")],
        np.flatnonzero(farkas.bounds[: problem.own_variables]),
    )
    certificate = Certificate(
        farkas.proved,
        {names.row(row): float(farkas.rows[row]) for row in rows.tolist()},
        {names.variable(column): float(farkas.bounds[column]) for column in columns.tolist()},
    )
    count, missing = len(rows) + len(columns), rows[weighted[rows] > NAMED_SHARE * weighted.max()].tolist()
    misses = listing((f"`{names.row(row)}` misses by {excess[row]:.4g}" for row in missing), len(missing))
    parts = _by_family(certificate) if count > NAMES_SHOWN else _one_by_one(problem, certificate, columns)
    advice = f"Relax {'one' if count > 1 else 'it'}{_SOFTEN * names.is_model}"
    message = (
        f"{'Infeasible' if farkas.proved else 'Locally infeasible'}: {parts} "
        f"{'conflict' if count > 1 else 'cannot hold'}; at the point of least violation {misses}"
        f"{_given(problem, rows.tolist())}.{proof} {advice}{'' if farkas.proved else ', or try another start'}."
    )
    stopped_by = "Farkas certificate" if farkas.proved and not proof else "least violation"
    evidence = np.concatenate([farkas.rows, farkas.bounds])
    return Verdict(Status.INFEASIBLE, message, bare_point(local), stopped_by, certificate, evidence)


def _one_by_one(problem: Problem, certificate: Certificate, columns: Indices) -> str:
    parts = [f"`{name}`" for name in certificate.rows]
    for (name, multiplier), column in zip(certificate.bounds.items(), columns.tolist(), strict=False):
        sign, limit = (">=", problem.lower[column]) if multiplier > 0 else ("<=", problem.upper[column])
        parts.append(f"the bound `{name}` {sign} {limit:g}")
    return listing(parts)


def _by_family(certificate: Certificate) -> str:
    parts = []
    for names, kind, alone in ((certificate.rows, "row", "`{}`"), (certificate.bounds, "bound", "a bound of `{}`")):
        found = families(names)
        parts += [f"`{name}`: {n:,} {kind}s" if n > 1 else alone.format(name) for name, n in found[:MOST_FAMILIES]]
        if rest := sum(count for _, count in found[MOST_FAMILIES:]):
            parts.append(f"{rest:,} more {kind}{'s' * (rest > 1)}")
    counts = (len(certificate.rows), "row"), (len(certificate.bounds), "bound")
    return f"{listing(f'{n:,} {kind}' + 's' * (n > 1) for n, kind in counts if n)} ({'; '.join(parts)})"


def crossed_limits(problem: Problem, rows: Indices, columns: Indices) -> Verdict:
    """Each of these conflicts with itself, so its two multipliers cancel."""
    names, (row,), (column,) = problem.names, rows[:1].tolist() or [None], columns[:1].tolist() or [None]
    if column is not None:
        name, lower, upper = names.variable(column), problem.lower[column], problem.upper[column]
    else:
        name, lower, upper = names.row(row), problem.row_lower[row], problem.row_upper[row]
    message = f"Infeasible: no value lies between the lower limit of `{name}`, {lower:g}, and its upper one, {upper:g}."
    certificate = Certificate(
        True,
        dict.fromkeys(map(names.row, rows.tolist()), 0.0),
        dict.fromkeys(map(names.variable, columns.tolist()), 0.0),
    )
    return Verdict(Status.INFEASIBLE, message, stopped_by="crossed limits", certificate=certificate)


def constant_row(problem: Problem, row: int, excess: float) -> Verdict:
    name, sign = problem.names.row(row), -float(np.sign(excess))
    message = f"Infeasible: `{name}` has no free variable, and misses by {abs(excess):.4g}{_given(problem, [row])}."
    evidence = sign * (np.arange(len(problem.row_lower) + len(problem.start)) == row)
    return Verdict(
        Status.INFEASIBLE, f"{message} Free one.", None, "constant row", Certificate(True, {name: sign}), evidence
    )


def unbounded(local: FirstOrder, direction: Vector, is_pole: bool = False) -> Verdict:
    problem, own = local.problem, direction[: local.problem.own_variables]
    moving = np.flatnonzero(own)
    moving = moving[np.argsort(-abs(own[moving]), kind="stable")]
    ray = {problem.names.variable(column): float(own[column]) for column in moving.tolist()}
    where = "near a pole" if is_pole else "run away"
    message = (
        f"Unbounded: `{problem.names.objective}` {'falls' if problem.sense > 0 else 'rises'} without limit as "
        f"{_quoted(ray)} {where if len(ray) > 1 else where.replace(' ', 's ', 1)}. Add a bound or a constraint."
    )
    stopped_by = "ray" if problem.functions.is_linear else "diverging_iterates_tol"
    certificate = Certificate(problem.functions.is_linear, ray=ray)
    return Verdict(Status.UNBOUNDED, message, bare_point(local), stopped_by, certificate, direction)


def never_reached(problem: Problem, point: Point, running: Indices) -> Verdict:
    names = _quoted([problem.names.variable(column) for column in running.tolist()])
    message = (
        f"`{problem.names.objective}` is optimal to within tol, but still improves as {names} "
        f"run{'s' * (len(running) == 1)} away. No point may reach the limit; add a bound or a penalty."
    )
    return Verdict(Status.OPTIMAL, message, point)


def undefined(problem: Problem, x: Vector) -> Verdict:
    cause = problem.functions.find_undefined(x)[1] or "a function or its derivative is not finite at the start"
    message = f"The model can't be evaluated: {cause}. No other start that was tried helps; check those values."
    return Verdict(Status.UNDEFINED, message, stopped_by="undefined model")


def bare_point(local: FirstOrder) -> Point:
    """A point for which no multipliers are known."""
    zeros = np.zeros(len(local.problem.row_lower)), np.zeros(len(local.x))
    return Point(local.x, *zeros, local.objective, float(abs(local.excess).max(initial=0.0)))


def _given(problem: Problem, rows: list[int]) -> str:
    fixed = listing(problem.names.fixed_in(rows))
    return f", with the fixed {fixed}" if fixed else ""


def _quoted(names: Collection[str]) -> str:
    return listing((f"`{name}`" for name in names), len(names))
