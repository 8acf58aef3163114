"""Settle competing offers to change the same limit or variable, so that a rule can act on whole arrays at once."""

from __future__ import annotations

import numpy as np

from newtonmodel.core.arrays import Indices, Mask, Vector, irregular, places, some


def tighten(
    lower: Vector, upper: Vector, targets: Indices, least: Vector, most: Vector
) -> tuple[Mask, tuple[Mask, Mask]]:
    """Narrow the limits of the targets to those on offer. Returns the offers taken, and which of those set a limit.

    Of offers that contradict each other only the first is taken. The next round then finds the conflict.
    """
    least, most = np.minimum(least, upper[targets]), np.maximum(most, lower[targets])
    chosen = np.ones(len(targets), bool)
    new_lower, new_upper = _narrowed(lower, upper, targets, least, most)
    if some(crossed := (new_lower > new_upper)[targets]):
        chosen = ~crossed | _is_first(targets, chosen, len(lower))
        targets, least, most = targets[chosen], least[chosen], most[chosen]
        new_lower, new_upper = _narrowed(lower, upper, targets, least, most)
    # Where an equality meets a bound, the multiplier is the equality's.
    sets_lower = (least == new_lower[targets]) & ((least > lower[targets]) | (least == most))
    sets_upper = (most == new_upper[targets]) & ((most < upper[targets]) | (least == most))
    lower[:], upper[:] = new_lower, new_upper
    return chosen, (_is_first(targets, sets_lower, len(lower)), _is_first(targets, sets_upper, len(lower)))


def _narrowed(lower: Vector, upper: Vector, targets: Indices, least: Vector, most: Vector) -> tuple[Vector, Vector]:
    lower, upper = lower.copy(), upper.copy()
    np.maximum.at(lower, targets, least)
    np.minimum.at(upper, targets, most)
    return lower, upper


def _is_first(targets: Indices, among: Mask, count: int) -> Mask:
    first, offers = np.full(count, -1), places(among)[::-1]
    first[targets[offers]] = offers
    return first[targets] == np.arange(len(targets))


def independent_pairs(pairs: Indices, count: int) -> Mask:
    """Pairs (goes, stays) such that no variable goes twice, and none both goes and stays. A chain halves or so."""
    rank, best = 2 + irregular(len(pairs)), np.zeros((2, count))
    np.maximum.at(best[0], pairs[:, 0], rank)
    np.maximum.at(best[1], pairs[:, 1], rank)
    chosen = (rank == best[0][pairs[:, 0]]) & (rank > best[1][pairs[:, 0]]) & (rank > best[0][pairs[:, 1]])
    return _is_first(pairs[:, 0], chosen, count)
