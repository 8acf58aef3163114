"""The LU factors of the part of A that some columns and rows cut out, and how much of that part is independent.

Sparse factors are feral's, by Markowitz's rule. SciPy's SuperLU can crash the process on a singular matrix.
"""

from __future__ import annotations

from contextlib import nullcontext
from functools import partial
from typing import Any, NamedTuple

import feral
import numpy as np
from scipy.linalg import lapack

from newtonmodel.core.arrays import FixedMatrix, Indices, Pattern, Product, Vector, places
from newtonmodel.linalg.factorizations import FERAL_ERRORS, SMALL
from newtonmodel.linalg.matching import largest_matching
from newtonmodel.linalg.threads import one_thread

FULL = 0.2  # with this share of nonzeros, the factors are full
FEW_SPARE = 100  # rows or columns beyond a square; feral takes a time that grows with the square of their number
SMALL_PIVOT = 1e-7  # where there is a choice, a column whose pivot is smaller counts as dependent on the others
THRESHOLD = 0.1  # a pivot has at least this share of its column's largest entry, as is usual
STAND_IN = 1e30  # for the pivot of a dependent column: so large that it takes no part in the elimination


class Singular(Exception):
    """The variables are no basis."""


def cut(matrix: FixedMatrix, columns: Indices, rows: Indices) -> tuple[FixedMatrix, FixedMatrix]:
    """These columns in these rows, and in all other rows, which keep their numbers. Both lists are sorted."""
    pattern, values = matrix
    row_numbers, column_numbers = (np.full(count, -1) for count in pattern.shape)
    row_numbers[rows], column_numbers[columns] = np.arange(len(rows)), np.arange(len(columns))
    chosen = places(column_numbers[pattern.columns] >= 0)
    owners, numbers, values = pattern.rows[chosen], column_numbers[pattern.columns[chosen]], values[chosen]
    inside, outside = places(is_inside := row_numbers[owners] >= 0), places(~is_inside)
    return (
        FixedMatrix(Pattern(row_numbers[owners[inside]], numbers[inside], (len(rows), len(columns))), values[inside]),
        FixedMatrix(Pattern(owners[outside], numbers[outside], (pattern.shape[0], len(columns))), values[outside]),
    )


def dense(matrix: FixedMatrix) -> Vector:
    entries = np.zeros(matrix.pattern.shape)
    entries[matrix.pattern.rows, matrix.pattern.columns] = matrix.values
    return entries


class KernelFactors(NamedTuple):
    solve: Product
    solve_transposed: Product


def factor(kernel: FixedMatrix) -> KernelFactors:
    if not (size := kernel.pattern.shape[0]):
        return KernelFactors(np.copy, np.copy)
    if len(kernel.values) < FULL * size**2:
        try:
            lu, is_transposed = _sparse(kernel)
        except FERAL_ERRORS:
            raise Singular from None
        return KernelFactors(lu.btran, lu.ftran) if is_transposed else KernelFactors(lu.ftran, lu.btran)
    with one_thread() if size >= SMALL else nullcontext():
        lu, order, _ = lapack.dgetrf(dense(kernel))
    return KernelFactors(
        lambda side: lapack.dgetrs(lu, order, side)[0], lambda side: lapack.dgetrs(lu, order, side, 1)[0]
    )


def independent(kernel: FixedMatrix, small: float) -> tuple[Indices, Indices, KernelFactors]:
    """Rows and columns that make a regular matrix with no pivot below `small`, and its factors."""
    rows, columns = (places(np.bincount(each)) for each in (kernel.pattern.rows, kernel.pattern.columns))
    if abs(len(rows) - len(columns)) > FEW_SPARE:
        rows, columns = _matched(kernel)
    if not len(rows):
        return rows, columns, KernelFactors(np.copy, np.copy)
    settings = {"zero_pivot_tol": small, "on_singular": "perturb", "perturb_floor": STAND_IN}
    lu, is_transposed = _sparse(cut(kernel, columns, rows)[0], **settings)
    steps = range(size := lu.dim)
    is_sound = abs(np.fromiter(map(lu.u_dense, steps, steps), float, size)) < STAND_IN / 2
    first, second = np.sort(lu.perm[is_sound]), np.sort(lu.qcol[is_sound])

    def padded(solve: Product, given: Indices, sought: Indices, side: Vector) -> Vector:
        whole = np.zeros(size)
        whole[given] = side
        return solve(whole)[sought]

    solves = partial(padded, lu.ftran, first, second), partial(padded, lu.btran, second, first)
    if is_transposed:
        return rows[second], columns[first], KernelFactors(*solves[::-1])
    return rows[first], columns[second], KernelFactors(*solves)


def _matched(kernel: FixedMatrix) -> tuple[Indices, Indices]:
    """As many rows and columns as can be paired by entries that may be pivots."""
    pattern, entries = kernel.pattern, places(abs(kernel.values) > SMALL_PIVOT)
    column_of = largest_matching(Pattern(pattern.rows[entries], pattern.columns[entries], pattern.shape))
    rows = places(column_of >= 0)
    return rows, np.sort(column_of[rows])


def _sparse(kernel: FixedMatrix, **settings: Any) -> tuple[Any, bool]:
    """Padded with zeros to a square. A column costs the square of its length, so the transpose may be far cheaper."""
    (pattern, values), size = kernel, max(kernel.pattern.shape)
    in_rows, in_columns = (np.bincount(each, None, size) for each in (pattern.rows, pattern.columns))
    if is_transposed := bool(in_rows.dot(in_rows) < in_columns.dot(in_columns)):
        lengths, indices = in_rows, pattern.columns
    else:
        order = pattern.columns.argsort(kind="stable")
        lengths, indices, values = in_columns, pattern.rows[order], values[order]
    matrix = feral.LuMatrix(size, np.concatenate([[0], lengths.cumsum()]), indices, values)
    options = {"pivot_threshold": THRESHOLD, "triangularize": True, "force_dense": False, **settings}
    return feral.LuFactor(matrix, **options), is_transposed
