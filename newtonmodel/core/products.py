"""Sparse products by SciPy's compiled loops, called directly.

A SciPy matrix takes a hundred times as long to build as a small product does, and its `@` ten times. NumPy needs three
calls and three passes. Like those loops, the functions here check no lengths.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Accumulator: TypeAlias = Callable[[NDArray[np.float64], NDArray[np.float64]], None]


def _add_by_entries(count: int, rows: Any, columns: Any, values: Any, vector: Any, out: Any) -> None:
    out += np.bincount(rows, values * vector[columns], len(out))


def _add_by_rows(height: int, width: int, starts: Any, columns: Any, values: Any, vector: Any, out: Any) -> None:
    _add_by_entries(len(values), np.arange(height).repeat(np.diff(starts)), columns, values, vector, out)


# Each adds a matrix times `vector` to `out`. SciPy does not promise to keep its loops, so NumPy can stand in for them.
try:
    from scipy.sparse._sparsetools import coo_matvec as add_by_entries
    from scipy.sparse._sparsetools import csr_matvec as add_by_rows
except ImportError:
    add_by_entries, add_by_rows = _add_by_entries, _add_by_rows


def accumulator(targets: NDArray[np.intp], sources: NDArray[np.intp], weights: NDArray[np.float64]) -> Accumulator:
    """The function of a vector and `out` that adds weights * vector[sources] to out[targets], repeats included."""
    return partial(add_by_entries, len(weights), targets, sources, weights)


__all__ = ["Accumulator", "accumulator", "add_by_entries", "add_by_rows"]
