"""Array types, and the fixed sparsity pattern that derivatives and factorizations share."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.linalg.blas import dasum, daxpy, ddot, idamax

from newtonmodel.core.products import add_by_columns, add_by_entries, add_by_rows

Vector: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
Product: TypeAlias = Callable[[Vector], Vector]  # a symmetric matrix, known by what it does to a vector
Sparse: TypeAlias = Any  # a scipy.sparse array

EPSILON = float(np.finfo(float).eps)
DATA_ROUNDOFF = 1e-13  # data computed from numbers in the hundreds are off by this much
FEW_ENTRIES = 1000  # below this, a matrix is not worth setting up by rows
MANY_ENTRIES = 100_000  # from here on indices outgrow the processor's cache, and their size counts
CROWDED = 3  # places of a matrix for each of its entries
SHORT = 256  # from this length on, BLAS rounds a sum of magnitudes by the vector's address
SERIAL = 10_000  # and from this one it wakes its threads, which gain nothing here and then spin beside the sparse work
_ONES, _IRREGULAR = np.ones(SERIAL), np.random.default_rng(0).uniform(-1, 1, SERIAL)
# NumPy takes half as long again to combine an array with a Python number as with one of these.
ZERO, ONE, INFINITY = (np.broadcast_to(number, ()) for number in (0.0, 1.0, math.inf))


@cache
def keep_scratch_memory() -> None:
    """Have glibc keep freed arrays for the next step. It would return them to the system, and fault each page in again.

    It keeps up to twice the largest block that was ever freed, if that was under 32 MiB. So free such a block, which
    costs nothing while its pages are untouched. With other allocators this has no effect.
    """
    np.empty(31 * 2**20, np.uint8)


# On short vectors a call costs more than its arithmetic. BLAS takes a tenth of the time of `sum` and `max`, which go
# through NumPy's general machinery for reductions, and `argmax` and `argmin` take a third.


def norm_inf(values: Vector) -> float:
    """The infinity norm: 0 for an empty vector, NaN if any entry is NaN."""
    if 0 < values.size < SERIAL and values.ndim == 1 and dasum(values) >= 0.0:  # `idamax` may overlook a NaN
        return abs(values.item(idamax(values)))
    sizes = abs(values)
    return sizes.item(sizes.argmax()) if sizes.size else 0.0


def finite_norm_inf(values: Vector) -> float:
    """The same in half the time, for a vector that is known to hold no NaN."""
    return abs(values.item(idamax(values))) if len(values) else 0.0


def norm_1(values: Vector) -> float:
    return dasum(values) if 0 < len(values) < SHORT else total(abs(values))


def smallest(values: Vector) -> float:
    """The least entry, with its sign: infinity for an empty vector, NaN if any entry is NaN."""
    return values.item(values.argmin()) if values.size else math.inf


def total(values: Vector) -> float:
    return ddot(values, _ONES) if 0 < len(values) < SERIAL else float(np.add.reduce(values))


def every(mask: Mask) -> bool:
    return not mask.size or mask.item(mask.argmin())


def some(mask: Mask) -> bool:
    return mask.size > 0 and mask.item(mask.argmax())


def places(mask: NDArray[Any]) -> Indices:
    """As `np.flatnonzero` of a vector, in a fifth of its time."""
    return mask.nonzero()[0]


def are_identical(first: NDArray[Any], second: NDArray[Any]) -> bool:
    """Whether two vectors are the same, bit for bit."""
    return first is second or first.tobytes() == second.tobytes()


def dot(first: Vector, second: Vector) -> float:
    return ddot(first, second) if 0 < len(first) < SERIAL else float(np.einsum("i,i", first, second))


def advanced(start: Vector, length: float, direction: Vector) -> Vector:
    """start + length * direction."""
    if length == 1.0:
        return start + direction
    if 0 < len(start) < SERIAL:
        return daxpy(direction, start.copy(), len(start), length)
    return start + length * direction


def data_roundoff(rates: Vector) -> Vector:
    """By how much data that were meant to be 0 can make a linear row miss. `rates` are its changes over a unit of x.

    A row in tiny units has tiny data, so no more counts than a move in the eighth digit would mend.
    """
    return np.maximum(DATA_ROUNDOFF * rates, np.minimum(DATA_ROUNDOFF, np.where(rates > 0, 1e-8 * rates, np.inf)))


def filled(count: int, value: float) -> Vector:
    """As `np.full` or `np.ones`, in a third of their time."""
    values = np.empty(count)
    values.fill(value)
    return values


def norm(values: Vector) -> float:
    return math.sqrt(dot(values, values))


def relative_size(change: Vector, w: Vector, units: Vector = ONE) -> float:
    return norm_inf(change / (units + abs(w)))


def reach(rates: Vector) -> float:
    """The step length at which the first of some positive quantities vanishes, if they change at these rates."""
    fastest = smallest(rates)
    return -1.0 / fastest if fastest < 0.0 else math.inf


def is_within(change: Vector, w: Vector, share: float) -> bool:
    """Whether `relative_size` is at most `share`. Mostly the norms alone tell that it is not."""
    return finite_norm_inf(change) <= share * (1.0 + finite_norm_inf(w)) and relative_size(change, w) <= share


def irregular(count: int) -> Vector:
    """Numbers from -1 to 1 that follow no pattern of a model's. A small model can't afford to seed a generator."""
    return _IRREGULAR[:count].copy() if count <= SERIAL else np.random.default_rng(0).uniform(-1, 1, count)


def all_finite(values: Vector) -> bool:
    return (0 < values.size < SERIAL and dasum(values) < math.inf) or every(np.isfinite(values))


def finite_part(values: Vector) -> Vector:
    """With zero for each entry that is infinite or undefined."""
    return values if all_finite(values) else np.where(np.isfinite(values), values, 0.0)


def scatter(positions: Indices, values: Vector, size: int) -> Vector:
    """A vector of `size` zeros, with each value added at its position."""
    sums: Any = np.bincount(positions, values, size)  # integers if there are no values
    return sums if len(values) else np.zeros(size)


def spans(starts: Indices, stops: Indices) -> tuple[Indices, Indices]:
    """The integers of all these ranges, and before them the number of the range that each comes from."""
    lengths = stops - starts
    owners = np.arange(len(starts)).repeat(lengths)
    return owners, np.arange(len(owners)) + (stops - lengths.cumsum())[owners]


def selector(ascending: Indices) -> Indices | slice:
    """An index for these distinct places. If they have no gaps it is a slice, which is many times as fast."""
    if len(ascending) and (last := ascending.item(-1)) - (first := ascending.item(0)) == len(ascending) - 1:
        return slice(first, last + 1)
    return ascending


def narrowed(indices: Indices, limit: int) -> Indices:
    """Indices below `limit`, in 32 bits if they are many and fit. They are for the loops of `products`."""
    return indices.astype(np.int32) if len(indices) >= MANY_ENTRIES and limit < 2**31 else indices


def in_lower_triangle(rows: Indices, columns: Indices) -> tuple[Indices, Indices]:
    """These entries, with each that lies above the diagonal mirrored."""
    return np.maximum(rows, columns), np.minimum(rows, columns)


@dataclass(frozen=True, eq=False)
class Pattern:
    """Where a sparse matrix has entries, sorted by row and then column.

    A matrix is a pattern and a vector of values. The pattern is computed once; only values change between steps.
    """

    rows: Indices
    columns: Indices
    shape: tuple[int, int]

    @staticmethod
    def merge(rows: Indices, columns: Indices, shape: tuple[int, int]) -> tuple[Pattern, Indices]:
        """The pattern of entries given in any order and with repeats, and the position of each entry in it."""
        keys = np.multiply(rows, shape[1], dtype=np.intp)
        keys += columns
        return Pattern.of_keys(keys, shape)

    @staticmethod
    def of_keys(keys: Indices, shape: tuple[int, int]) -> tuple[Pattern, Indices]:
        """The same for entries given as row * width + column. It overwrites the `keys`.

        The key just beyond the matrix gets the position just beyond the pattern.
        """
        if (size := shape[0] * shape[1]) <= FEW_ENTRIES + CROWDED * len(keys):  # then marking beats sorting
            is_used, numbers = np.zeros(size + 1, bool), np.empty(size + 1, np.intp)
            is_used[keys] = True
            used = is_used.nonzero()[0]
            numbers[used] = np.arange(len(used))
            keys = numbers[keys]
        else:
            order = keys.argsort(kind="stable")  # entries come in sorted runs, which this sort exploits
            ranks, is_new = keys[order], np.ones(len(keys), bool)
            np.not_equal(ranks[1:], ranks[:-1], out=is_new[1:])
            used = ranks.compress(is_new)
            ranks[:], ranks[:1] = is_new, 0  # on a large model, fresh memory costs more than the arithmetic
            keys[order] = np.add.accumulate(ranks, out=ranks)
        used = used[: used.searchsorted(size)]
        rows = used // (shape[1] or 1)
        used -= rows * shape[1]
        return Pattern(rows, used, shape), keys

    @staticmethod
    def of(matrix: Sparse) -> tuple[Pattern, Vector]:
        """Split a SciPy matrix into its pattern and its values."""
        entries = sp.coo_array(matrix)
        pattern, positions = Pattern.merge(entries.row, entries.col, entries.shape)
        return pattern, scatter(positions, entries.data, len(pattern))

    @staticmethod
    def of_rows(matrix: Sparse) -> tuple[Pattern, Vector]:
        """The same without a sort, for a CSR matrix in canonical form."""
        return Pattern(_rows_of(matrix.indptr), matrix.indices.astype(np.intp), matrix.shape), matrix.data

    @staticmethod
    def of_starts(starts: Indices, columns: Indices, shape: tuple[int, int]) -> Pattern:
        """From where each row's entries begin, and last their count."""
        if len(columns) >= MANY_ENTRIES:
            return CompressedPattern(starts, columns, shape)
        vars(pattern := Pattern(_rows_of(starts), columns, shape))["starts"] = starts
        return pattern

    @staticmethod
    def empty(size: int) -> Pattern:
        return Pattern(np.zeros(0, np.intp), np.zeros(0, np.intp), (size, size))

    def __len__(self) -> int:
        return len(self.columns)

    @cached_property
    def starts(self) -> Indices:
        """Where each row's entries begin, and last their count."""
        return self.rows.searchsorted(np.arange(self.shape[0] + 1))

    def compressed(self) -> Pattern:
        """The same, for keeping. If it is large it takes less memory, and `rows` takes longer to read."""
        return CompressedPattern(self.starts, self.columns, self.shape) if len(self) >= MANY_ENTRIES else self

    def matrix(self, values: Vector) -> Sparse:
        return sp.csr_array((values, self.columns, self.starts), shape=self.shape)

    def symmetric(self, values: Vector) -> Sparse:
        """The whole matrix of which this pattern is the lower triangle."""
        half = self.matrix(np.where(self.rows == self.columns, values / 2, values))
        return half + half.T

    def values_of(self, matrix: Sparse) -> Vector:
        """The values of a SciPy matrix whose entries all lie in this pattern."""
        entries, width = sp.coo_array(matrix), self.shape[1]
        wanted = entries.row.astype(np.intp) * width + entries.col
        return scatter((self.rows * width + self.columns).searchsorted(wanted), entries.data, len(self))

    def times(self, values: Vector, vector: Vector) -> Vector:
        self.add_times(values, vector, product := np.zeros(self.shape[0]))
        return product

    def add_times(self, values: Vector, vector: Vector, out: Vector) -> None:
        if len(values) < FEW_ENTRIES:
            add_by_entries(len(values), self.rows, self.columns, values, vector, out)
        else:
            add_by_rows(*self.shape, self.starts, self.columns, values, vector, out)

    def transposed_times(self, values: Vector, vector: Vector) -> Vector:
        self.add_transposed_times(values, vector, product := np.zeros(self.shape[1]))
        return product

    def add_transposed_times(self, values: Vector, vector: Vector, out: Vector) -> None:
        add_by_entries(len(values), self.columns, self.rows, values, vector, out)

    def mirrored_times(self, values: Vector, vector: Vector) -> Vector:
        """The product with the sum of a square matrix and its transpose."""
        self.add_times(values, vector, product := np.zeros(self.shape[0]))
        self.add_transposed_times(values, vector, product)
        return product

    def symmetric_times(self, values: Vector, vector: Vector) -> Vector:
        """The product with the symmetric matrix of which this pattern is the lower triangle."""
        halved = values.copy()
        halved[self.diagonal] *= 0.5
        return self.mirrored_times(halved, vector)

    @cached_property
    def diagonal(self) -> Indices:
        """The entries that lie on the diagonal."""
        return (self.rows == self.columns).nonzero()[0]

    def row_maxima(self, values: Vector) -> Vector:
        """The largest magnitude in each row."""
        maxima = np.zeros(self.shape[0])
        np.maximum.at(maxima, self.rows, np.abs(values))
        return maxima


class CompressedPattern(Pattern):
    """A pattern in half the memory. Its products need no `rows`, so those are written out only when asked for."""

    def __init__(self, starts: Indices, columns: Indices, shape: tuple[int, int]) -> None:
        vars(self).update(starts=starts, columns=columns, shape=shape)

    @property
    def rows(self) -> Indices:
        return _rows_of(self.starts)

    def add_transposed_times(self, values: Vector, vector: Vector, out: Vector) -> None:
        add_by_columns(*self.shape[::-1], self.starts, self.columns, values, vector, out)


def _rows_of(starts: Indices) -> Indices:
    return np.arange(len(starts) - 1).repeat(starts[1:] - starts[:-1])


class FixedMatrix(NamedTuple):
    """A pattern with values that do not change. A small one is far cheaper to make and use than SciPy's."""

    pattern: Pattern
    values: Vector

    def times(self, vector: Vector) -> Vector:
        return self.pattern.times(self.values, vector)

    def transposed_times(self, vector: Vector) -> Vector:
        return self.pattern.transposed_times(self.values, vector)

    def mirrored_times(self, vector: Vector) -> Vector:
        return self.pattern.mirrored_times(self.values, vector)

    def magnitudes(self) -> FixedMatrix:
        return FixedMatrix(self.pattern, abs(self.values))

    def scaled(self, row_factors: Vector, column_factors: Vector) -> FixedMatrix:
        pattern = self.pattern
        return FixedMatrix(pattern, self.values * row_factors[pattern.rows] * column_factors[pattern.columns])
