"""Turn the lines of kernels into NumPy calls that are bound to their operands, so that a run allocates nothing.

On few elements a call costs more than its arithmetic. So all small blocks run level by level: one call gathers the
operands of all their lines of one depth, and then each function is called once.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from newtonmodel.core.arrays import Indices, Vector
from newtonmodel.derivatives.graph import Group
from newtonmodel.derivatives.kernels import Kernel

FEW = 256  # to gather the operands of so many elements costs about as much as a call
MOST_OPERANDS = 3  # of a function that small blocks share

Call: TypeAlias = Callable[[], Any]
_Member: TypeAlias = tuple[list[int], int, int, tuple[int, ...]]  # a block's places and size, a line's row and operands


class Block(NamedTuple):
    """Elements of one shape that are computed together."""

    kernel: Kernel
    group: Group
    size: int
    stage: int  # the level of the intermediates that own them, and last that of the roots
    places: list[int]  # where each row of the kernel begins in the memory
    shares: bool  # whether its lines join those of other blocks


def shares_calls(kernel: Kernel, size: int) -> bool:
    """The functions of kinks and of users can't take the elements of other kernels."""
    return size <= FEW and not kernel.has_kinks and not kernel.externals


class Schedule:
    """Gives each row that is computed the next free place in `memory`, of which `values` is the beginning."""

    def __init__(self, memory: Vector, values: Vector, filled: int, blocks: Sequence[Block]) -> None:
        self._memory, self._values, self.filled = memory, values, filled
        room = MOST_OPERANDS * sum([block.kernel.rows * block.size for block in blocks if block.shares])
        self._operands, self._indices, self._gathered = np.empty(room), np.empty(room, np.intp), 0
        self._starts: list[int] = []  # of the rows that are gathered
        self._sizes: list[int] = []

    def section(self, order: int, blocks: Sequence[Block]) -> list[Call]:
        """The calls for the lines of one order. They can't be run before `finish`."""
        calls: list[Call] = []
        levels: dict[int, dict[Any, list[_Member]]] = defaultdict(dict)
        for block in blocks:
            kernel, _, size, _, places, shares = block
            if shares:
                for row, depth, function, operands in kernel.lines[order]:
                    levels[depth].setdefault(function, []).append((places, size, row, operands))
                continue
            calls += [] if order else [self._load([(block, slot)]) for slot in range(len(block.group.slots))]
            for row, _, function, operands in kernel.lines[order]:
                calls.append(self._alone(function, places, size, row, operands))
        if not order and (small := [(b, slot) for b in blocks if b.shares for slot in range(len(b.group.slots))]):
            calls.append(self._load(small))
        for depth in sorted(levels):
            calls += self._level(levels[depth])
        return calls

    def finish(self) -> None:
        if self._starts:
            self._indices[: self._gathered] = ranges(self._starts, np.array(self._sizes))

    def _load(self, slots: list[tuple[Block, int]]) -> Call:
        """Copy values into the rows of slots. With a mode other than "raise", `take` writes without a buffer."""
        first, sources = self.filled, [block.group.slots[slot] for block, slot in slots]
        for block, slot in slots:
            block.places[slot], self.filled = self.filled, self.filled + block.size
        joined = np.concatenate(sources) if len(sources) > 1 else sources[0]
        return partial(self._values.take, joined, None, self._memory[first : self.filled], "clip")

    def _alone(self, function: Any, places: list[int], size: int, row: int, operands: tuple[int, ...]) -> Call:
        places[row], memory = self.filled, self._memory
        self.filled += size
        return _bound(function, [memory[places[row] : places[row] + size] for row in (*operands, row)])

    def _level(self, batches: dict[Any, list[_Member]]) -> list[Call]:
        calls, starts, sizes, used = [], self._starts, self._sizes, 0
        for function, members in batches.items():
            if len(members) == 1:
                calls.append(self._alone(function, *members[0]))
                continue
            first = filled = self.filled
            for places, size, row, _ in members:
                places[row], filled = filled, filled + size
            self.filled, views = filled, []
            for i in range(len(members[0][3])):
                for places, size, _, operands in members:
                    starts.append(places[operands[i]])
                    sizes.append(size)
                views.append(self._operands[used : (used := used + filled - first)])
            calls.append(_bound(function, [*views, self._memory[first:filled]]))
        if used:
            indices = self._indices[self._gathered : self._gathered + used]
            calls.insert(0, partial(self._memory.take, indices, None, self._operands[:used], "clip"))
            self._gathered += used
        return calls


def _bound(function: Callable[..., Any], arrays: list[Vector]) -> Call:
    """The last array takes the result."""
    return partial(function, *arrays) if type(function) is np.ufunc else partial(_store, function, *arrays)


def _store(function: Callable[..., Any], *arrays: Vector) -> None:
    arrays[-1][:] = function(*arrays[:-1])


def ranges(starts: list[int], sizes: Indices) -> Indices:
    """The ranges that have these starts and sizes, one after another."""
    ends = np.add.accumulate(sizes)
    return (np.array(starts) - ends + sizes).repeat(sizes) + np.arange(ends[-1])
