"""The open nodes. Each keeps only the bounds that differ from the root's, and siblings share a warm start."""

from __future__ import annotations

import heapq
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from newtonmodel.core.arrays import Indices, Vector, places
from newtonmodel.integer.discrete import Region

MEMORY = 300 * 2**20  # bytes for open nodes. Beyond them the search goes depth first, which opens no more.
OVERHEAD = 700  # bytes for Python's own objects in a node, as tracemalloc counts them
BEST_BOUND = 4  # every so many plunges begin at the least bound, and the others at the best estimate


class Origin(NamedTuple):
    """The branch on an integer that made a node."""

    column: int
    side: int  # 0 down and 1 up
    distance: float
    value: float  # of the parent


@dataclass(eq=False, slots=True)
class OpenNode:
    bound: float
    estimate: float  # of the best feasible point in it
    changes: bytes
    warm: Any = None
    size: int = 0  # of `warm`, in bytes
    origin: Origin | None = None
    failures: int = 0  # how many of its ancestors in a row had no solution of their relaxation
    is_open: bool = True


class Changes:
    """Packs a box as its differences from the root, in the columns that are branched on."""

    def __init__(self, root: Region, columns: Indices) -> None:
        self._columns, self._root = columns, self._floors(root, columns)

    @staticmethod
    def _floors(box: Region, columns: Indices) -> Vector:
        return np.concatenate([box.lower[columns], -box.upper[columns]])

    def packed(self, box: Region) -> bytes:
        floors = self._floors(box, self._columns)
        changed = places(floors != self._root)
        return floors[changed].tobytes() + changed.astype(np.int32).tobytes()

    def within(self, box: Region, changes: bytes) -> Region:
        """The part of `box` that keeps to the changes."""
        floors, count, columns = self._floors(box, self._columns), len(changes) // 12, self._columns
        changed = np.frombuffer(changes, np.int32, count, 8 * count)
        floors[changed] = np.maximum(floors[changed], np.frombuffer(changes, float, count))
        lower, upper = box.copy()
        lower[columns], upper[columns] = floors[: len(columns)], 0.0 - floors[len(columns) :]
        return Region(lower, upper)


class OpenNodes:
    """Two heaps hold the same nodes. One that is taken from either stays in the other as an empty shell for a while."""

    def __init__(self) -> None:
        self._by_bound: list[tuple[float, int, OpenNode]] = []
        self._by_estimate: list[tuple[float, int, OpenNode]] = []
        self._stack: list[OpenNode] = []  # those that came while memory was short
        self._count = self._pushes = self._pops = self.bytes = 0

    def __len__(self) -> int:
        return self._count + len(self._stack)

    @property
    def is_full(self) -> bool:
        return bool(self._stack) or self.bytes > MEMORY

    @property
    def bound(self) -> float:
        heap = self._by_bound
        while heap and not heap[0][2].is_open:
            heapq.heappop(heap)
        least = heap[0][0] if heap else math.inf
        return min(least, *(node.bound for node in self._stack)) if self._stack else least

    def push(self, node: OpenNode) -> None:
        if self.is_full:
            self._stack.append(node)
            return
        self._count, self._pushes, self.bytes = self._count + 1, self._pushes + 1, self.bytes + _bytes(node)
        heapq.heappush(self._by_bound, (node.bound, -self._pushes, node))  # of equals, the latest is the deepest
        heapq.heappush(self._by_estimate, (node.estimate, -self._pushes, node))

    def pop(self, wants_oldest: bool = False) -> OpenNode:
        """The oldest is the farthest from a plunge that has led nowhere."""
        if self._stack:
            return self._stack.pop()
        self._pops += 1
        heap = self._by_estimate if self._pops % BEST_BOUND else self._by_bound
        shell = max(entry[1:] for entry in heap if entry[2].is_open)[1] if wants_oldest else heapq.heappop(heap)[2]
        while not shell.is_open:
            shell = heapq.heappop(heap)[2]
        node = OpenNode(
            shell.bound, shell.estimate, shell.changes, shell.warm, shell.size, shell.origin, shell.failures
        )
        shell.is_open, shell.changes, shell.warm, shell.origin = False, b"", None, None
        self._count, self.bytes = self._count - 1, self.bytes - _bytes(node)
        for heap in self._by_bound, self._by_estimate:
            if len(heap) > 1.5 * self._count + 100:
                heap[:] = [entry for entry in heap if entry[2].is_open]
                heapq.heapify(heap)
        return node


def _bytes(node: OpenNode) -> int:
    return OVERHEAD + len(node.changes) + node.size
