"""Whether multipliers prove that no point is feasible.

Weigh each row by its multiplier y, and add them up. If the sum falls short of the weighted limits wherever the
variables go within their bounds, then some row must fall short too (Farkas). With linear rows that can be checked over
the whole box. With nonlinear rows it holds only near a point at which the violation has a minimum.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from newtonmodel.core.arrays import Mask, Vector, dot, finite_part, irregular, norm_inf, total
from newtonmodel.linalg.saddle_point import SaddlePointSystem, diagonal
from newtonmodel.verdicts.conflict import irreducible
from newtonmodel.verdicts.first_order import FirstOrder

LOCAL_GAIN = 1e-2  # at a minimum of the violation, the derivatives promise to remove no more than this share of it
AFAR = 100.0  # and not over so many times the variables' sizes, if convexity is to carry that to all points
NEGLIGIBLE = 1e-7  # a multiplier with less than this share of the largest is taken for a method's noise at first
POLISHING_ROUNDS = 4  # each leaves about a millionth of the error, unless it has to drop a row
DISTANCES = (*(2.0**power for power in range(-8, 8)), 0.75, 0.9, 1.5, 3.0, 1e4, 1e7, 1e10)  # of the probes, relative
BISECTIONS = 10  # between two probes at which the rows miss on opposite sides, and so may hold in between
REAL_CHANGE = 1e-6  # relative; a probe that changes the violation by less has found nothing


@dataclass(frozen=True, eq=False)
class Farkas:
    """Multipliers for all rows and bounds: positive for a lower limit, and negative for an upper one."""

    rows: Vector
    bounds: Vector
    proved: bool  # everywhere, and not just near the point


def find_farkas(local: FirstOrder, duals: Vector) -> Farkas | None:
    """The smallest certificate that can be made of these multipliers. It has passed its test as it is returned."""
    nearby = None
    for y in _cleaned(local, local.admissible(duals)):
        if local.is_linear_row[y != 0].all():
            for polished in _polished(local, y):
                if _proves(local, polished):
                    return _certificate(local, polished, _proves)
        elif nearby is None and holds_nearby(local, y):
            nearby = y
    return None if nearby is None else _certificate(local, nearby, holds_nearby)


def proof(local: FirstOrder, duals: Vector) -> Farkas | None:
    """The certificate of these multipliers of linear rows, if they prove a conflict as they are."""
    y = local.admissible(duals / norm_inf(duals))
    return Farkas(local.for_all_rows(y), _reported_bounds(local, y, True), True) if _proves(local, y) else None


def _cleaned(local: FirstOrder, y: Vector) -> Iterator[Vector]:
    """y without its noise and then whole, each first without its nonlinear rows. Any cleaning is safe: tests follow."""
    weights = abs(y) * (local.terms + local.row_sums(local.sizes) + abs(local.excess))
    seen: list[Mask] = []
    for kept in (weights > NEGLIGIBLE * norm_inf(weights), y != 0):
        for rows in (kept & local.is_linear_row, kept):
            if rows.any() and not any(np.array_equal(rows, other) for other in seen):
                seen.append(rows)
                yield np.where(rows, y / norm_inf(y), 0.0)


def _doubt(local: FirstOrder, y: Vector) -> float:
    """A conflict that is no larger may be one of round-off."""
    left_out = abs(local.combination(y) + local.uncancelled(y))
    return 10 * dot(finite_part(left_out), abs(local.x)) + dot(abs(y), local.noise)


def _proves(local: FirstOrder, y: Vector) -> bool:
    z = local.uncancelled(y)
    miss = total(local.shortfalls(y)) - total(np.where(z != 0, abs(z) * local.room(z), 0.0))
    return miss > _doubt(local, y)


def holds_nearby(local: FirstOrder, y: Vector, sizes: float = 1.0) -> bool:
    z, miss = local.uncancelled(y), total(local.shortfalls(y))
    reach = np.minimum(local.room(z), sizes * local.sizes)
    gain = total(np.where(reach > 0, abs(z) * reach, 0.0))
    return miss > _doubt(local, y) and gain <= LOCAL_GAIN * miss


def _polished(local: FirstOrder, y: Vector) -> Iterator[Vector]:
    """y, and then y changed by the least shares that cancel the variables which no bound holds."""
    yield y
    for _ in range(POLISHING_ROUNDS):
        rows, z, sizes = np.flatnonzero(y), local.uncancelled(y), local.column_sums(abs(y))
        miss = total(local.shortfalls(y))
        if not miss > 0 or dot(abs(z), np.minimum(local.room(z), abs(local.x))) > miss:
            return  # too far from a certificate to be worth a factorization
        is_held = (z != 0) & (abs(z) * local.room(z) <= miss / (2 * np.count_nonzero(z) + 1))
        columns = np.flatnonzero((sizes > 0) & ~is_held)
        jacobian = sp.csc_array(diagonal(y[rows]) @ local.pattern.matrix(local.jacobian)[rows])
        shares = diagonal(1 / sizes[columns]) @ jacobian[:, columns].T
        system = SaddlePointSystem(diagonal(np.full(len(rows), 1e-6)), shares, 1e-8)
        factors = np.ones(len(rows))
        for _ in range(3):
            factors += system.estimate(np.zeros(len(rows)), -(shares @ factors))[0]
        y = y.copy()
        y[rows] *= np.where(abs(factors) > 1e-6, factors, 0.0)
        y = local.admissible(local.for_all_rows(y))
        yield y


def _certificate(local: FirstOrder, y: Vector, test: Callable[[FirstOrder, Vector], bool]) -> Farkas:
    z = _reported_bounds(local, y, test is _proves)
    if test is not _proves and test(local, fewer := irreducible(local, y, z)):  # the simplex method reduces a proof
        y, z = fewer, _reported_bounds(local, fewer, False)
    return Farkas(local.for_all_rows(y), z, test is _proves)


def _reported_bounds(local: FirstOrder, y: Vector, proved: bool) -> Vector:
    z = finite_part(local.uncancelled(y))
    if proved:
        return z
    miss = total(local.shortfalls(y))
    return np.where((local.room(z) < local.sizes / 100) & (abs(z) * local.sizes > REAL_CHANGE * miss), z, 0.0)


def probe_violation(
    local: FirstOrder, weights: Vector, directions: Sequence[Vector], into_bounds: Callable[[Vector], Vector]
) -> tuple[Vector | None, bool]:
    """A point with a lower sum of squared, weighted violations if one is found, and whether the sum is level here."""
    problem, x = local.problem, local.x

    def misses(direction: Vector, distance: float) -> tuple[Vector, Vector]:
        point = problem.functions.complete(into_bounds(x + distance * direction))
        objective, activities = problem.functions.values(point)
        return point, weights * problem.row_excess(activities) + 0 * objective  # only where the objective is defined

    first = weights * problem.row_excess(problem.functions.values(x)[1])
    least = here = dot(first, first)
    best, is_level = None, True
    for direction in (way for way in (*directions, -x, local.sizes * irregular(len(x))) if way.any()):
        direction, near, far = direction / local.relative_size(direction), 0.0, np.inf
        for distance in (*sorted(DISTANCES), *[None] * BISECTIONS):
            if distance is None and far == np.inf:
                break
            length = (near + far) / 2 if distance is None else distance
            point, excess = misses(direction, length)
            there = dot(excess, excess)
            is_level = is_level and (abs(there - here) <= REAL_CHANGE * here or length > 1)
            if there < min(least, (1 - LOCAL_GAIN) * here):
                best, least = point, there
            if length < far:
                near, far = (near, length) if dot(excess, first) < 0 else (length, far)
    return best, is_level
