"""The rows of a tall LP in blocks, which stay where they are: in memory, in a file or on other machines.

A pass asks each block the same question and merges the answers. No answer is larger than a few times n by n numbers,
for n columns, however many rows the block has.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias, TypeVar

import numpy as np
import scipy.sparse as sp

from newtonmodel.core.arrays import Indices, Vector, scatter

FAN_IN = 16  # answers are merged this many at a time, so that those of thousands of blocks never meet in one place
FEW_COLUMNS, MOST_DENSE_ENTRIES = 150, 2**17  # with no more, rows and then all candidates fit the cache as an array

Matrix: TypeAlias = Any  # a NumPy array or a CSR array, of floats
Answer = TypeVar("Answer")
#: The fields of a `RowBlock` as they are stored. The matrix may have any format and any real type.
Stored: TypeAlias = tuple[int, Any, Any, Any]


@dataclass(frozen=True, eq=False)
class RowCopy:
    """A copy of some rows, with their numbers in the whole LP."""

    numbers: Indices
    matrix: Matrix
    lower: Vector
    upper: Vector

    def __len__(self) -> int:
        return len(self.numbers)

    def take(self, positions: Indices) -> RowCopy:
        return RowCopy(self.numbers[positions], self.matrix[positions], self.lower[positions], self.upper[positions])

    def magnitudes_times(self, *vectors: Vector) -> list[Vector]:
        """The product of each vector with the rows, whose coefficients are all taken as positive."""
        magnitudes = abs(self.matrix)
        return [magnitudes @ vector for vector in vectors]

    @staticmethod
    def join(parts: Sequence[RowCopy]) -> RowCopy:
        matrices = [part.matrix for part in parts]
        if any(map(sp.issparse, matrices)):
            matrix = sp.vstack([each if sp.issparse(each) else sp.csr_array(each) for each in matrices], format="csr")
        else:
            matrix = np.concatenate(matrices)
        numbers, lower, upper = zip(*((part.numbers, part.lower, part.upper) for part in parts), strict=True)
        return RowCopy(np.concatenate(numbers), matrix, np.concatenate(lower), np.concatenate(upper))


@dataclass(frozen=True, eq=False)
class RowBlock:
    """The rows lower <= matrix @ x <= upper, numbered from `first`. `lower` is None if no row has that limit."""

    first: int
    matrix: Matrix
    lower: Vector | None
    upper: Vector

    def take(self, positions: Indices) -> RowCopy:
        lower = np.full(len(positions), -np.inf) if self.lower is None else self.lower[positions]
        return RowCopy(self.first + positions, _rows_of(self.matrix, positions), lower, self.upper[positions])

    def overshoots(self, x: Vector) -> Vector:
        """How far each row is beyond its nearer limit. It is negative for a row that holds with room to spare."""
        activities = self.matrix @ x if x.any() else np.zeros(len(self.upper))
        if self.lower is None:
            return np.subtract(activities, self.upper, out=activities)
        return np.maximum(activities - self.upper, self.lower - activities)

    def positions(self, numbers: Indices) -> Indices:
        """Where in this block those rows of the LP lie that belong to it."""
        return numbers[(numbers >= self.first) & (numbers < self.first + len(self.upper))] - self.first


class RowBlocks:
    """All the rows of an LP, in this process. Each block is read, and made floats, only for as long as it is asked."""

    def __init__(self, stored: Sequence[Stored], rows: int) -> None:
        self.stored, self.rows = stored, rows

    def ask(self, question: Callable[[RowBlock], Answer], merge: Callable[[list[Answer]], Answer]) -> Answer:
        """One pass. `merge` gets the answers of neighbouring blocks, in order."""
        return merged(self.stored, partial(answer, question), merge)


def answer(question: Callable[[RowBlock], Answer], stored: Stored) -> Answer:
    first, matrix, lower, upper = stored
    with np.errstate(all="ignore"):  # a worker does not share the setting of the solve
        return question(RowBlock(first, as_floats(matrix), lower, upper))


def as_floats(matrix: Any) -> Matrix:
    """Without a copy, if it has the form already."""
    if isinstance(matrix, sp.csr_array) and matrix.dtype == float:
        return matrix
    return sp.csr_array(matrix.tocsr(), dtype=float) if hasattr(matrix, "tocsr") else np.asarray(matrix, dtype=float)


def _rows_of(matrix: Matrix, positions: Indices) -> Matrix:
    """A few short rows are made dense, since each of SciPy's sparse operations has a large fixed cost."""
    count, columns = len(positions), matrix.shape[1]
    if not sp.issparse(matrix) or columns > FEW_COLUMNS or count * columns > MOST_DENSE_ENTRIES:
        return matrix[positions]
    starts = matrix.indptr[positions]
    lengths = matrix.indptr[positions + 1] - starts
    rows = np.arange(count).repeat(lengths)
    entries = np.arange(len(rows)) + (starts - (lengths.cumsum() - lengths))[rows]
    return scatter(rows * columns + matrix.indices[entries], matrix.data[entries], count * columns).reshape(-1, columns)


def merged(
    stored: Sequence[Stored], ask: Callable[[Stored], Answer], merge: Callable[[list[Answer]], Answer]
) -> Answer:
    if len(stored) == 1:
        return ask(stored[0])
    width = 1
    while width * FAN_IN < len(stored):
        width *= FAN_IN
    return merge([merged(stored[first : first + width], ask, merge) for first in range(0, len(stored), width)])
