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

# Each adds a matrix times a vector to `out`. They are private to SciPy, so tests/core/test_arrays.py checks them.
from scipy.sparse._sparsetools import coo_matmat_dense
from scipy.sparse._sparsetools import coo_matvec as add_by_entries
from scipy.sparse._sparsetools import csr_matvec as add_by_rows

Accumulator: TypeAlias = Callable[[NDArray[np.float64], NDArray[np.float64]], None]


def accumulator(targets: NDArray[np.intp], sources: NDArray[np.intp], weights: NDArray[np.float64]) -> Accumulator:
    """The function of a vector and `out` that adds weights * vector[sources] to out[targets], repeats included."""
    return partial(add_by_entries, len(weights), targets, sources, weights)


def add_to_table(
    targets: NDArray[np.intp],
    sources: NDArray[np.intp],
    weights: NDArray[np.float64],
    table: NDArray[np.float64],
    out: NDArray[np.float64],
) -> None:
    """Add weights * table[sources] to out[targets], row by row. `out` must be in C's order."""
    coo_matmat_dense(len(weights), table.shape[1], targets, sources, weights, table.ravel(), out.reshape(-1))


__all__ = ["Accumulator", "accumulator", "add_by_entries", "add_by_rows", "add_to_table"]
