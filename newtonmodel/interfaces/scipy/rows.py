"""The arrays of `linprog`: check them, and leave a tall matrix where it is and as it is."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from newtonmodel.core.arrays import Indices, Sparse, Vector, all_finite
from newtonmodel.core.errors import ModelError
from newtonmodel.lp.penalty.blocks import RowBlock, RowBlocks, Stored, as_floats
from newtonmodel.lp.systems import MOST_DENSE_COLUMNS, is_tall

BLOCK_ENTRIES = 2**21  # a dense matrix is read 16 MB at a time, which bounds what a pass allocates
_REAL = "biuf"  # NumPy's kinds of real numbers
_Fault: TypeAlias = tuple[int, int | None, float]  # the row, the column unless it is a limit, and the value


class Constraints:
    """A_ub and b_ub, or A_eq and b_eq, in memory or in a file. The matrix is a CSR array or any real NumPy array."""

    def __init__(self, matrix: Any, limits: Any) -> None:
        self.matrix, self.limits = matrix, limits

    def __len__(self) -> int:
        return self.matrix.shape[0]

    def stored(self, first: int = 0) -> list[Stored]:
        """As blocks of inequalities, numbered from `first`. To cut up a sparse matrix would copy it."""
        if sp.issparse(self.matrix):
            return [(first, self.matrix, None, self.limits)] if len(self) else []
        height = max(1, BLOCK_ENTRIES // self.matrix.shape[1])
        starts = range(0, len(self), height)
        return [(first + i, self.matrix[i : i + height], None, self.limits[i : i + height]) for i in starts]

    def blocks(self, others: Sequence[Stored], rows: int) -> RowBlocks:
        return RowBlocks([*self.stored(), *others], rows)

    def room(self, x: Vector) -> Any:
        """limits - matrix @ x."""
        room = np.empty(len(self))
        for first, matrix, _, limits in self.stored():
            np.subtract(limits, as_floats(matrix) @ x, out=room[first : first + len(limits)])
        return room

    def spread(self, numbers: Indices, values: Vector) -> Any:
        """A vector with an entry for each row, which is zero but for these."""
        whole = np.zeros(len(self))
        whole[numbers] = values
        return whole

    def as_sparse(self) -> Sparse:
        """In canonical form. A CSR matrix of floats that has it is shared, not copied."""
        matrix = sp.csr_array(as_floats(self.matrix))
        if not matrix.has_canonical_format:
            matrix = matrix.copy()
            matrix.sum_duplicates()
        return matrix


def read_constraints(kind: str, matrix: Any, limits: Any, columns: int) -> Constraints:
    """Check all but the entries of the matrix, which takes a pass. A Dask array stays one only as a tall A_ub."""
    left, right = f"A_{kind}", f"b_{kind}"
    if (matrix is None) != (limits is None) and _has_entries(limits if matrix is None else matrix):
        given, missing = (right, left) if matrix is None else (left, right)
        raise ModelError(f"{given} is given without {missing}.")
    for name, array in ((left, matrix), (right, limits)):
        if _is_dask(array) and np.isnan(array.shape).any():
            raise ModelError(f"{name} has chunks of unknown size. Call its compute_chunk_sizes() first.")
    if not (sp.issparse(matrix) or _is_dask(matrix)):
        is_real = isinstance(matrix, np.ndarray) and matrix.dtype.kind in _REAL
        matrix = np.asarray(matrix) if is_real else read_numbers(left, [] if matrix is None else matrix)
        matrix = matrix.reshape(0, columns) if matrix.shape == (0,) else matrix
    if matrix.dtype.kind not in _REAL:
        raise ModelError(f"{left} must hold real numbers.")
    if matrix.ndim != 2 or matrix.shape[1] != columns:
        raise ModelError(
            f"{left} must have two dimensions and {columns} columns, as c has; its shape is {matrix.shape}."
        )
    if _is_dask(matrix) and columns > MOST_DENSE_COLUMNS:
        raise ModelError(
            f"{left} is a Dask array with {columns:,} columns, but rows stay on the workers only for up to "
            f"{MOST_DENSE_COLUMNS:,}. Pass {left}.compute(), if that fits in memory."
        )
    is_lazy = _is_dask(matrix) and kind == "ub" and is_tall(*matrix.shape)
    if is_lazy and _is_dask(limits) and limits.dtype.kind in _REAL and limits.squeeze().ndim == 1:
        limits = limits.squeeze()
    else:
        limits = read_vector(right, [] if limits is None else limits, may_be_infinite=kind == "ub")
    if len(limits) != matrix.shape[0]:
        raise ModelError(f"{right} has {len(limits)} entries, but {left} has {matrix.shape[0]} rows.")
    if is_lazy:
        from newtonmodel.interfaces.scipy.dask_rows import DaskConstraints

        return DaskConstraints(matrix, limits)
    matrix = matrix.compute() if _is_dask(matrix) else matrix
    return Constraints(matrix if isinstance(matrix, np.ndarray) else as_floats(matrix), limits)


def check_entries(blocks: RowBlocks, split: int) -> None:
    """Raise the error of the first row that is not finite. The rows from `split` on are A_eq's."""
    if not blocks.rows:
        return
    if fault := blocks.ask(_first_fault, _earliest):
        row, column, value = fault
        kind, row = ("ub", row) if row < split else ("eq", row - split)
        name = f"b_{kind}[{row}]" if column is None else f"A_{kind}[{row}, {column}]"
        raise ModelError(f"{name} is {_spelled(value)}.")


def _earliest(faults: list[_Fault | None]) -> _Fault | None:
    return next(filter(None, faults), None)


def _first_fault(block: RowBlock) -> _Fault | None:
    matrix = block.matrix
    if not all_finite(matrix.data if sp.issparse(matrix) else matrix):
        entries = sp.coo_array(matrix)
        entry = np.isfinite(entries.data).argmin()
        return block.first + int(entries.row[entry]), int(entries.col[entry]), float(entries.data[entry])
    is_nan = np.isnan(block.upper)
    return (block.first + int(is_nan.argmax()), None, np.nan) if is_nan.any() else None


def read_numbers(name: str, values: Any) -> Vector:
    try:
        if not np.iscomplexobj(values):
            return np.asarray(values, dtype=float)
    except (TypeError, ValueError, OverflowError):
        pass
    raise ModelError(f"{name} must be a rectangular array of real numbers.")


def read_vector(name: str, values: Any, may_be_infinite: bool = False) -> Vector:
    vector = np.atleast_1d(read_numbers(name, values).squeeze())
    if vector.ndim != 1:
        raise ModelError(f"{name} must have one dimension, but its shape is {vector.shape}.")
    wrong = np.flatnonzero(np.isnan(vector) if may_be_infinite else ~np.isfinite(vector))
    if len(wrong):
        raise ModelError(f"{name}[{wrong[0]}] is {_spelled(vector[wrong[0]])}.")
    return vector


def _is_dask(array: Any) -> bool:
    """Whoever has such an array has imported Dask, so we need not."""
    return "dask.array" in sys.modules and isinstance(array, sys.modules["dask.array"].Array)


def _has_entries(given: Any) -> bool:
    return 0 not in given.shape if hasattr(given, "shape") else given not in ([], ())


def _spelled(value: float) -> str:
    return "NaN" if np.isnan(value) else "infinite"
