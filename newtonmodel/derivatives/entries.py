"""Where the tape leaves each value and derivative of each element, and to which sum that belongs."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from newtonmodel.core.arrays import Indices, Mask, Vector, every, filled, some
from newtonmodel.derivatives.schedule import BLOCK, Block, Call, ranges


class Entries(NamedTuple):
    """Derivatives of one order: weight * memory[source] belongs to the sum `owner`."""

    owners: Indices
    weights: Vector
    sources: Indices | None  # None if the memory is a row, with one number for each entry
    memory: Vector
    values: list[Indices]  # the leaves or intermediates in which it is taken; as many arrays as its order
    calls: Sequence[Call] = ()  # to make just before it is read; they also serve the later parts of its block


def entries_in_parts(blocks: Sequence[Block], memory: Vector, order: int) -> list[Entries]:
    """Those of all small blocks in one part, which saves calls, and then those of the large ones by rows."""
    small = [block for block in blocks if not block.is_large]
    parts = [joined_entries(small, memory, order)] if small else []
    if len(small) < len(blocks):
        parts += entries_by_rows([block for block in blocks if block.is_large], memory, order)
    return parts


def entries_by_rows(blocks: Sequence[Block], memory: Vector, order: int) -> list[Entries]:
    """A part for each output of each block. It copies next to nothing."""
    repeated = cache(partial(filled, BLOCK))  # the weights of most blocks are all alike, and then share an array
    return [part for block in blocks for part in _of_block(block, memory, order, repeated)]


def joined_entries(blocks: Sequence[Block], memory: Vector, order: int) -> Entries:
    owners, weights, factors, starts, sizes, slots, mixed = [], [], [], [], [], [], []
    for kernel, group, size, _, places, _, _ in blocks:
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


def _of_block(block: Block, memory: Vector, order: int, repeated: Callable[[float], Vector]) -> Iterator[Entries]:
    group, outputs, size = block.group, block.kernel.outputs[order], block.size
    is_uniform, calls = every(group.weights == group.weights[0]), block.deferred.get(order, [])
    scaled = {} if is_uniform else {1.0: group.weights}
    for taken_in, factor, row in outputs:
        if factor not in scaled:
            scaled[factor] = repeated(factor * group.weights[0])[:size] if is_uniform else factor * group.weights
        weights, values = scaled[factor], [group.slots[slot] for slot in taken_in]
        if len(set(taken_in)) == 2:
            weights = _twice_where_same(weights, values, True)
        yield Entries(group.owners, weights, None, memory[block.places[row] : block.places[row] + size], values, calls)
        calls = []


def _twice_where_same(weights: Vector, values: list[Indices], is_mixed: Mask | bool) -> Vector:
    """Two slots of one element may hold the same variable. Their mixed derivative then counts twice."""
    is_same = (values[0] == values[1]) & is_mixed
    return np.where(is_same, 2 * weights, weights) if some(is_same) else weights
