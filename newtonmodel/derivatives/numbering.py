"""Find the number of each Pyomo object that the expressions use, for all of them at once."""

from __future__ import annotations

from typing import Any

import numpy as np

from newtonmodel.core.arrays import Indices, places
from newtonmodel.derivatives.kinds import Objects, identities, objects

MANY_USES = 2000  # from here on a hash table repays its making; binary search takes five times as long for each use
ADDRESS_BITS = 6  # a Var takes more than 2**6 bytes, so two that are neighbours in memory never collide
BUCKETS = 4  # at least, for each object


def numbered(uses: Objects, declared: list[Any], intermediates: list[Any]) -> tuple[list[Any], Indices]:
    """The leaves, and where each of `uses` stands in the list of the leaves and then the intermediates."""
    wanted, leaves = identities(uses), declared
    found, missing = _looked_up(wanted, objects(leaves, intermediates, [None]))
    if len(missing):
        others = {id(use): use for use in uses[missing]}.values()
        leaves = declared + sorted(others, key=lambda leaf: not leaf.is_variable_type())
        found[found >= len(declared)] += len(others)
        found[missing] = len(declared) + _looked_up(wanted[missing], objects(leaves[len(declared) :]))[0]
    return leaves, found


def _looked_up(wanted: Indices, candidates: Objects) -> tuple[Indices, Indices]:
    """The place of each identity among one or more candidates, and which of them are not there."""
    known = identities(candidates)
    if len(wanted) < MANY_USES:
        return _searched(wanted, known)
    table = np.zeros(1 << (BUCKETS * len(known)).bit_length(), np.int32)
    table[_buckets(known, len(table))] = np.arange(len(known))
    found = table.take(_buckets(wanted, len(table))).astype(np.intp)
    if not len(lost := places(known.take(found) != wanted)):  # by a collision, or because they are not there
        return found, lost
    found[lost], missing = _searched(wanted[lost], known)
    return found, lost[missing]


def _buckets(addresses: Indices, size: int) -> Indices:
    buckets = addresses >> ADDRESS_BITS
    buckets &= size - 1
    return buckets


def _searched(wanted: Indices, known: Indices) -> tuple[Indices, Indices]:
    order = known.argsort(kind="stable")
    found = order.take(known[order].searchsorted(wanted), mode="clip")
    return found, places(known[found] != wanted)
