"""Where the tape leaves each value and derivative of each element, and to which sum that belongs."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from newtonmodel.core.arrays import Indices, Mask, Vector, some
from newtonmodel.derivatives.schedule import BLOCK, Block, ranges

_IN_ORDER = np.arange(BLOCK)


class Entries(NamedTuple):
    """Derivatives of one order: weight * memory[source] belongs to the sum `owner`."""

    owners: Indices
    weights: Vector
    sources: Indices
    memory: Vector
    values: list[Indices]  # the leaves or intermediates in which it is taken; as many arrays as its order


def entries_in_parts(blocks: Sequence[Block], memory: Vector, order: int) -> list[Entries]:
    """Those of all small blocks in one part, which saves calls. Each output of a large block is a part, of views."""
    small = [block for block in blocks if not block.is_large]
    parts = [joined_entries(small, memory, order)] if small else []
    return parts + [part for block in blocks if block.is_large for part in _of_block(block, memory, order)]


def joined_entries(blocks: Sequence[Block], memory: Vector, order: int) -> Entries:
    owners, weights, factors, starts, sizes, slots, mixed = [], [], [], [], [], [], []
    for kernel, group, size, _, places, _ in blocks:
        for taken_in, factor, row in kernel.outputs[order]:
            owners.append(group.owners)
            weights.append(group.weights)
            factors.append(factor)
            starts.append(places[row])
            sizes.append(size)
            for slot in taken_in:
                slots.append(group.slots[slot])
            mixed.append(order == 2 and taken_in[0] != taken_in[1])
    if not sizes:
        return Entries(none := np.zeros(0, np.intp), np.zeros(0), none, memory, [none] * order)
    counts, values = np.array(sizes), [np.concatenate(slots[i::order]) for i in range(order)]
    scaled = np.concatenate(weights)
    scaled *= np.array(factors).repeat(counts)
    if any(mixed):
        scaled = _twice_where_same(scaled, values, np.array(mixed).repeat(counts))
    return Entries(np.concatenate(owners), scaled, ranges(starts, counts), memory, values)


def _of_block(block: Block, memory: Vector, order: int) -> Iterator[Entries]:
    group, outputs = block.group, block.kernel.outputs[order]
    scaled = {factor: group.weights * factor for factor in {output.factor for output in outputs} - {1.0}}
    for taken_in, factor, row in outputs:
        weights, values = scaled.get(factor, group.weights), [group.slots[slot] for slot in taken_in]
        if len(set(taken_in)) == 2:
            weights = _twice_where_same(weights, values, True)
        yield Entries(group.owners, weights, _IN_ORDER[: block.size], memory[block.places[row] :], values)


def _twice_where_same(weights: Vector, values: list[Indices], is_mixed: Mask | bool) -> Vector:
    """Two slots of one element may hold the same variable. Their mixed derivative then counts twice."""
    is_same = (values[0] == values[1]) & is_mixed
    return np.where(is_same, 2 * weights, weights) if some(is_same) else weights
