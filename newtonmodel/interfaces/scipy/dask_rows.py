"""A_ub as a Dask array. Only a caller who has passed one imports this module, and Dask with it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from itertools import accumulate
from typing import Any

import dask.array as da
import numpy as np
from dask.delayed import delayed

from newtonmodel.core.arrays import Indices, Vector
from newtonmodel.interfaces.scipy.rows import Constraints
from newtonmodel.lp.penalty.blocks import Answer, RowBlock, RowBlocks, Stored, answer, as_floats, merged


class DaskBlocks(RowBlocks):
    """A pass is one Dask computation, on whatever scheduler is the current one.

    Workers keep nothing from one pass to the next but the chunks, which Dask can make again if a worker is lost.
    """

    def ask(self, question: Callable[[RowBlock], Answer], merge: Callable[[list[Answer]], Answer]) -> Answer:
        answers: Any = merged(self.stored, delayed(partial(answer, question)), delayed(merge))
        return answers.compute()


class DaskConstraints(Constraints):
    """Each chunk is a block. A vector with an entry for each row is a Dask array too."""

    def __init__(self, matrix: Any, limits: Any) -> None:
        matrix = matrix.rechunk({1: -1})
        heights = matrix.chunks[:1]
        cut = limits.rechunk(heights) if isinstance(limits, da.Array) else da.from_array(limits, heights, name=False)
        super().__init__(matrix, cut.astype(float).persist())  # or they would travel, and be cut, in every pass

    def stored(self, first: int = 0) -> list[Stored]:
        firsts = accumulate(self.matrix.chunks[0][:-1], initial=first)
        chunks = zip(firsts, self.matrix.to_delayed().ravel(), self.limits.to_delayed(), strict=True)
        return [(number, matrix, None, upper) for number, matrix, upper in chunks]

    def blocks(self, others: Sequence[Stored], rows: int) -> RowBlocks:
        return DaskBlocks([*self.stored(), *others], rows)

    def room(self, x: Vector) -> Any:
        return self.limits - self.matrix.map_blocks(partial(_times, x), drop_axis=1, meta=np.zeros(0))

    def spread(self, numbers: Indices, values: Vector) -> Any:
        return da.map_blocks(partial(_spread, numbers, values), chunks=self.limits.chunks, meta=np.zeros(0))


def _times(x: Vector, chunk: Any) -> Vector:
    return as_floats(chunk) @ x


def _spread(numbers: Indices, values: Vector, block_info: Any = None) -> Vector:
    ((first, end),) = block_info[None]["array-location"]
    part, inside = np.zeros(end - first), (numbers >= first) & (numbers < end)
    part[numbers[inside] - first] = values[inside]
    return part
