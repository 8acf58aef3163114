"""From the multipliers of a local conflict to those with as few rows and bounds as can be.

If its weights are not the only ones under which the gradients cancel and the violations add up to the same, they can be
changed until one vanishes. What remains is irreducible (Gleeson and Ryan 1990).
"""

from __future__ import annotations

import numpy as np
import scipy.linalg

from newtonmodel.core.arrays import Vector, finite_part, irregular, norm_inf
from newtonmodel.verdicts.first_order import FirstOrder

VANISHED = 1e-9  # a weight or a change of one below this share of the largest is round-off
WAYS = 12  # which irreducible set is left depends on the way there, so for a small set several are tried
SMALL, MOST = 100, 600  # a set of more than the most is not worth the dense linear algebra, and is reported as it is


def irreducible(local: FirstOrder, y: Vector, z: Vector) -> Vector:
    """New multipliers for the rows, given those of the rows and of the bounds."""
    rows, bounds = np.flatnonzero(y), np.flatnonzero(z)
    columns = np.flatnonzero(local.column_sums(abs(y)))
    if len(rows) < 2 or len(rows) + len(bounds) > MOST or len(columns) > 4 * MOST:
        return y
    gradients = local.pattern.matrix(finite_part(local.jacobian))[rows][:, columns].toarray() * y[rows, None]
    table = np.block(
        [
            [gradients, local.shortfalls(y)[rows, None]],
            [(columns == bounds[:, None]) * z[bounds, None], -(abs(z) * local.room(z))[bounds, None]],
        ]
    )
    table /= np.maximum(abs(table).max(axis=0), 1e-300)
    lengths = np.maximum(abs(table).max(axis=1), 1e-300)
    free = scipy.linalg.null_space((table / lengths[:, None]).T, rcond=VANISHED / 10).T
    mixtures = irregular(WAYS * len(free) ** 2).reshape(WAYS, len(free), len(free)) if len(table) < SMALL else ()
    ways = (free, *(mixture @ free for mixture in mixtures))
    factors = min((_reduced(lengths, way) for way in ways), key=np.count_nonzero) / lengths
    fewer = np.zeros(len(y))
    fewer[rows] = y[rows] * factors[: len(rows)]
    return fewer


def _reduced(sizes: Vector, free: Vector) -> Vector:
    """Move along each of the `free` directions in turn, until one more of the sizes vanishes."""
    while len(free):
        direction, free = free[0], free[1:]
        direction = direction / norm_inf(direction) * (1 if direction.max() > VANISHED * norm_inf(direction) else -1)
        ratios = np.where(direction > VANISHED, sizes / direction, np.inf)
        dropped = ratios.argmin()
        moved = sizes - ratios[dropped] * direction
        sizes = np.where(moved > VANISHED * sizes, moved, 0.0)
        free = free - np.outer(free[:, dropped] / direction[dropped], direction)
    return sizes
