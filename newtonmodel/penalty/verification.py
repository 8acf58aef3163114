"""What counts as proof that a program is solved, infeasible or unbounded. Every test uses the original data."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from newtonmodel.arrays import Vector, largest
from newtonmodel.options import Options
from newtonmodel.penalty.program import Program, inner
from newtonmodel.result import Point

CERTIFICATE_TOL = 1e-9  # a certificate is exact for data that differ from the given by this share
LEAST_UNIT = 1e-6  # a sum of squares may vanish at its minimum, and then gives no size to measure against
EXACT = 1e-3  # errors below this share of the tolerances are round-off, not a wrong guess of the binding rows
NOISE_LEVELS = (1e-6, 1e-9, 1e-12, 1e-15, 0.0)  # any cleaning is safe, since the result is tested afterwards


@dataclass(frozen=True, eq=False)
class Candidate:
    """A point and its multipliers, with their errors as multiples of what the options allow."""

    point: Point
    y: Vector
    primal_error: float
    dual_error: float
    gap_error: float

    @property
    def error(self) -> float:
        """At most 1 at an optimum."""
        errors = self.primal_error, self.dual_error, self.gap_error
        return np.inf if np.isnan(errors).any() else max(errors)


def judge(program: Program, x: Vector, y: Vector, options: Options) -> Candidate:
    """Measure the optimality conditions, once x is within its bounds and each multiplier has a limit to belong to."""
    x, y = program.within_bounds(x), _admissible(program, y)
    if not (program.cost.any() or np.any(program.curvature) or np.any(program.softness)):
        y[:] = 0  # with no objective, these multipliers make every feasible point optimal
    levels = program.levels(x)
    if np.any(program.softness):
        levels -= program.softness * y
    excess = program.excess(levels)
    broken = np.flatnonzero(excess != 0)
    relative = excess[broken] / np.maximum(1, abs(levels[broken] - excess[broken]))

    slope = program.slope(x)
    gradient = slope + program.pull(y)
    sizes = abs(slope) + program.pull_size(y)
    # Sizes below 1 count as 1, unless the whole objective is small: its unit must not decide what passes.
    unit = min(1.0, largest(program.cost) or max(largest(sizes), LEAST_UNIT))

    held = np.flatnonzero(y != 0)
    limits = np.where(y[held] > 0, program.upper[held], program.lower[held])
    products = y[held] * (levels[held] - limits)
    gap = float(abs(products).sum() + abs(gradient) @ abs(x))  # bounds the difference from the dual objective
    value = (inner(x, program.cost + slope) + inner(y, y, np.broadcast_to(program.softness, y.shape))) / 2
    allowed_gap = options.tol * max(unit, abs(value))

    duals = 0.0 - y  # not -y, which would turn each zero into -0.0
    point = Point(
        x,
        duals[: program.rows],
        duals[program.rows :],
        value + program.constant,
        largest(excess[broken]),
        largest(gradient),
        largest(products),
    )
    dual_error = largest(gradient / np.maximum(unit, sizes)) / options.tol
    return Candidate(
        point,
        y,
        largest(relative) / options.constr_viol_tol,
        max(dual_error, _ratio(point.stationarity, options.dual_inf_tol)),
        max(gap / allowed_gap, _ratio(point.complementarity, options.compl_inf_tol)),
    )


def bare_point(program: Program, x: Vector) -> Point:
    """A point of an LP for which no multipliers are known."""
    objective = float(program.cost @ x) + program.constant
    violation = largest(program.excess(program.levels(x)))
    return Point(x, np.zeros(program.rows), np.zeros(program.columns), objective, violation)


def farkas_multipliers(program: Program, y: Vector) -> Vector | None:
    """Complete the rows' multipliers in y to a proof of infeasibility, or return None if they give none.

    The proof is a combination of limits in which every variable cancels, and which then reads 0 <= a negative number.
    """
    for rows in _cleaned(_admissible(program, y)[: program.rows]):
        proof = np.concatenate([rows, np.zeros(program.columns)])
        left = program.pull(proof)
        proof[program.rows :] = np.where(abs(left) > CERTIFICATE_TOL * program.pull_size(proof), -left, 0.0)
        held = np.flatnonzero(proof)
        terms = proof[held] * np.where(proof[held] > 0, program.upper[held], program.lower[held])
        if terms.sum() < -CERTIFICATE_TOL * abs(terms).sum():  # a missing bound makes the sum infinite
            return proof
    return None


def improving_ray(program: Program, direction: Vector) -> Vector | None:
    """The direction, with largest entry 1, if the cost falls along it and no limit ever stops it."""
    for ray in _cleaned(direction):
        if not program.cost @ ray < -CERTIFICATE_TOL * (abs(program.cost) @ abs(ray)):
            continue
        rates = program.levels(ray)
        stopped = np.flatnonzero(_admissible(program, rates))
        if np.all(stopped < program.rows) and np.all(
            abs(rates[stopped]) <= CERTIFICATE_TOL * (abs(program.matrix[stopped]) @ abs(ray))
        ):
            return ray
    return None


def _cleaned(vector: Vector) -> Iterator[Vector]:
    """The vector with largest entry 1, and with less and less of its small entries taken for noise and set to 0."""
    size, kept = largest(vector), 0
    if 0 < size < np.inf:
        for noise in NOISE_LEVELS:
            cleaned = np.where(abs(vector) > noise * size, vector / size, 0.0)
            if np.count_nonzero(cleaned) > kept:
                kept = int(np.count_nonzero(cleaned))
                yield cleaned


def _admissible(program: Program, y: Vector) -> Vector:
    """y, with zero wherever its sign points at a missing limit."""
    return np.where(np.where(y > 0, program.upper < np.inf, program.lower > -np.inf), y, 0.0)


def _ratio(error: float, allowed: float) -> float:
    return error / allowed if allowed else np.inf if error else 0.0
