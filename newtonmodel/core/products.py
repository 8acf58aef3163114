"""Sparse products by SciPy's compiled loops, called directly.

A SciPy matrix takes a hundred times as long to build as a small product does, and its `@` ten times. NumPy needs three
calls and three passes. Like those loops, the functions here check no lengths.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

# Each product is added to `out`. These are private to SciPy, so tests/core/test_arrays.py checks them.
from scipy.sparse._sparsetools import coo_matmat_dense, csr_scale_columns, csr_todense
from scipy.sparse._sparsetools import coo_matvec as add_by_entries
from scipy.sparse._sparsetools import csc_matvec as add_by_columns
from scipy.sparse._sparsetools import csr_matvec as add_by_rows
from scipy.sparse._sparsetools import csr_scale_rows as scale_rows

Accumulator: TypeAlias = Callable[[NDArray[np.float64], NDArray[np.float64]], None]


def accumulator(targets: NDArray[np.intp], sources: NDArray[np.intp], weights: NDArray[np.float64]) -> Accumulator:
    """The function of a vector and `out` that adds weights * vector[sources] to out[targets], repeats included."""
    return partial(add_by_entries, len(weights), targets, sources, weights)


def add_at(targets: NDArray[np.integer], values: NDArray[np.float64], out: NDArray[np.float64]) -> None:
    """As `np.add.at(out, targets, values)`, in half its time. The targets may have 32 bits."""
    csr_todense(1, len(out), np.array([0, len(values)], targets.dtype), targets, values, out)


def scale_both_sides(
    starts: NDArray[np.intp], columns: NDArray[np.intp], values: NDArray[np.float64], factors: NDArray[np.float64]
) -> None:
    """Multiply the columns and the rows of a square matrix by the same factors, in place."""
    csr_scale_columns(size := len(factors), size, starts, columns, values, factors)
    scale_rows(size, size, starts, columns, values, factors)


def add_to_table(
    targets: NDArray[np.intp],
    sources: NDArray[np.intp],
    weights: NDArray[np.float64],
    table: NDArray[np.float64],
    out: NDArray[np.float64],
) -> None:
    """Add weights * table[sources] to out[targets], row by row. `out` must be in C's order."""
    coo_matmat_dense(len(weights), table.shape[1], targets, sources, weights, table.ravel(), out.reshape(-1))


__all__ = [
    "Accumulator",
    "accumulator",
    "add_at",
    "add_by_columns",
    "add_by_entries",
    "add_by_rows",
    "add_to_table",
    "scale_both_sides",
    "scale_rows",
]
