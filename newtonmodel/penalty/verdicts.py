"""The verdicts of the penalty method, in the model's own names."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from newtonmodel.arrays import Indices, Vector
from newtonmodel.monitor import Verdict
from newtonmodel.penalty.program import Program
from newtonmodel.problem import listing
from newtonmodel.result import Certificate, Point, Status


def infeasible(program: Program, point: Point, farkas: Vector) -> Verdict:
    """`memory` is the certificate as an array. Like a dual, a multiplier is positive at a lower limit."""
    held = _largest_first(farkas)
    rows = {program.name(level): -float(farkas[level]) for level in held[held < program.rows].tolist()}
    bounds = {program.name(level): -float(farkas[level]) for level in held[held >= program.rows].tolist()}
    if bounds:
        conflict = f"{_quoted(rows)} cannot hold within the bounds of {_quoted(bounds)}"
    else:
        conflict = f"{_quoted(rows)} {'conflict' if len(rows) > 1 else 'cannot hold'}"
    message = (
        f"Infeasible: {conflict}; the nearest point found misses by {point.violation:.3g}. "
        "Relax one, or soften it with newtonmodel.soften."
    )
    certificate = Certificate(True, rows, bounds)
    return Verdict(Status.INFEASIBLE, message, point, "Farkas certificate", certificate, -farkas)


def crossed(program: Program, point: Point, levels: Indices) -> Verdict:
    """Each of these levels conflicts with itself, so its two multipliers cancel."""
    rows = {program.name(level): 0.0 for level in levels[levels < program.rows].tolist()}
    bounds = {program.name(level): 0.0 for level in levels[levels >= program.rows].tolist()}
    message = f"Infeasible: no value lies between the lower and upper limit of {_quoted([*rows, *bounds])}."
    return Verdict(Status.INFEASIBLE, message, point, "crossed limits", Certificate(True, rows, bounds))


def unbounded(program: Program, point: Point, ray: Vector) -> Verdict:
    """`memory` is the ray as an array."""
    moving = {program.names.variable(column): float(ray[column]) for column in _largest_first(ray).tolist()}
    message = f"Unbounded: `{program.names.objective}` improves without limit along {_quoted(moving)}. Add a bound."
    return Verdict(Status.UNBOUNDED, message, point, "ray", Certificate(True, ray=moving), ray)


def _quoted(names: Collection[str]) -> str:
    return listing((f"`{name}`" for name in names), len(names))


def _largest_first(values: Vector) -> Indices:
    nonzero = np.flatnonzero(values)
    return nonzero[np.argsort(-abs(values[nonzero]), kind="stable")]
