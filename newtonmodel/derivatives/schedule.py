"""Turn the lines of kernels into NumPy calls that are bound to their operands, so that a run allocates nothing.

On few elements a call costs more than its arithmetic. So all small blocks run level by level: one call gathers the
operands of all their lines of one depth, and then each function is called once.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import chain
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from newtonmodel.core.arrays import Indices, Vector
from newtonmodel.derivatives.graph import Group
from newtonmodel.derivatives.kernels import Kernel

BLOCK = 4096  # elements that run through a kernel together, so that its rows stay in the processor's cache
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
    places: list[int]  # where each row of the kernel begins in the memory, or 0 until it has a place
    shares: bool  # whether its lines join those of other blocks
    deferred: dict[int, list[Call]]  # if it `defers`, the calls for the outputs of order 1 and 2

    @property
    def is_large(self) -> bool:
        """As are all the blocks of a group that needs more than one."""
        return 2 * self.size >= BLOCK

    @property
    def defers(self) -> bool:
        """Whether its derivatives are computed only as they are added up. They then need no place of their own."""
        return self.is_large and not self.kernel.hides_overflow and not self.kernel.externals

    @property
    def common_constants(self) -> dict[int, float]:
        """The number in each constant's row, if a large group holds those once for all its elements."""
        if not self.is_large or (constants := self.group.constants).strides[1]:
            return {}
        return dict(enumerate(constants[:, 0].tolist(), len(self.group.slots)))

    @property
    def passing(self) -> Mapping[int, int]:
        """The rows that need no place of their own, each with a number. Mending an overflow reads all rows again."""
        if self.shares or self.kernel.hides_overflow:
            return {}
        return self.kernel.recomputation.passing if self.defers else self.kernel.passing

    @property
    def lasting_rows(self) -> int:
        """How many have a place of their own. All blocks share the rows of the numbers and of the width."""
        return self.kernel.rows - len(self.kernel.numbers) - len(self.common_constants) - 1 - len(self.passing)


def shares_calls(kernel: Kernel, size: int) -> bool:
    """The functions of kinks and of users can't take the elements of other kernels."""
    return size <= FEW and not kernel.has_kinks and not kernel.externals


class Schedule:
    """Gives each row that is computed the next free place in `memory`, of which `values` is the beginning.

    The passing rows of each block in turn begin at `scratch`.
    """

    def __init__(self, memory: Vector, values: Vector, filled: int, scratch: int, blocks: Sequence[Block]) -> None:
        self._memory, self._values, self.filled, self._scratch = memory, values, filled, scratch
        room = MOST_OPERANDS * sum([block.kernel.rows * block.size for block in blocks if block.shares])
        self._operands, self._indices, self._gathered = np.empty(room), np.empty(room, np.intp), 0
        self._starts: list[int] = []  # of the rows that are gathered
        self._sizes: list[int] = []

    def section(self, order: int, blocks: Sequence[Block]) -> list[Call]:
        """The calls for the lines of one order. They can't be run before `finish`."""
        calls: list[Call] = []
        levels: dict[int, dict[Any, list[_Member]]] = defaultdict(dict)
        for block in blocks:
            kernel, _, size, _, places, shares, deferred = block
            if shares:
                for row, depth, function, operands in kernel.lines[order]:
                    levels[depth].setdefault(function, []).append((places, size, row, operands))
                continue
            for row, number in block.passing.items():
                places[row] = self._scratch + number * size
            if order and block.defers:
                plan = kernel.recomputation
                calls += self._computing(block, plan.costly) if order == 1 else []
                deferred[order] = self._computing(block, plan.derivatives if order == 1 else plan.curvatures)
            else:
                slots = range(0 if order else len(block.group.slots))
                calls += self._computing(block, {*slots, *(line[0] for line in kernel.lines[order])})
        if not order and (small := [(b, slot) for b in blocks if b.shares for slot in range(len(b.group.slots))]):
            calls.append(self._load(np.concatenate([block.group.slots[slot] for block, slot in small]), self.filled))
            for block, slot in small:
                self._place(block.places, slot, block.size)
        for depth in sorted(levels):
            calls += self._level(levels[depth])
        return calls

    def finish(self) -> None:
        if self._starts:
            self._indices[: self._gathered] = ranges(self._starts, np.array(self._sizes))

    def _computing(self, block: Block, rows: set[int]) -> list[Call]:
        """The calls for some slots and lines of a block that shares none."""
        calls, places, size = [], block.places, block.size
        for slot, sources in enumerate(block.group.slots):
            if slot in rows:
                self._place(places, slot, size)
                calls.append(self._load(sources, places[slot]))
        for row, _, function, operands in chain(*block.kernel.lines):
            if row in rows:
                calls.append(self._alone(function, places, size, row, operands))
        return calls

    def _place(self, places: list[int], row: int, size: int) -> None:
        if not places[row]:
            places[row], self.filled = self.filled, self.filled + size

    def _load(self, sources: Indices, first: int) -> Call:
        """Copy values into the rows of slots. With a mode other than "raise", `take` writes without a buffer."""
        return partial(self._values.take, sources, None, self._memory[first : first + len(sources)], "clip")

    def _alone(self, function: Any, places: list[int], size: int, row: int, operands: tuple[int, ...]) -> Call:
        self._place(places, row, size)
        memory = self._memory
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
    joined = (np.array(starts) - ends + sizes).repeat(sizes)
    joined += np.arange(ends[-1])
    return joined
