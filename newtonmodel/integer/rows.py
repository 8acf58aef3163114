"""Linear rows as arrays, and what whole numbers allow to be tightened in them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from newtonmodel.core.arrays import (
    EPSILON,
    FixedMatrix,
    Indices,
    Mask,
    Pattern,
    Vector,
    filled,
    places,
    scatter,
    some,
    spans,
)
from newtonmodel.core.problem import Problem
from newtonmodel.integer.discrete import WHOLE, Region
from newtonmodel.presolve.linear_part import read_linear_part

ROUNDOFF = 16 * EPSILON  # of a sum, beside its terms
LARGEST_WHOLE = 2.0**40  # floats this large still tell a whole number from a fraction


class LinearRows(NamedTuple):
    """lower <= matrix @ x <= upper."""

    matrix: FixedMatrix
    lower: Vector
    upper: Vector

    @staticmethod
    def of(rows: Indices, columns: Indices, values: Vector, width: int, lower: Vector, upper: Vector) -> LinearRows:
        """From entries in any order."""
        pattern, positions = Pattern.merge(rows, columns, (len(lower), width))
        values = scatter(positions, values, len(pattern))
        kept = places(values)
        pattern = Pattern(pattern.rows[kept], pattern.columns[kept], pattern.shape)
        return LinearRows(FixedMatrix(pattern, values[kept]), lower, upper)

    @staticmethod
    def stacked(parts: Sequence[LinearRows]) -> LinearRows:
        firsts = np.cumsum([0, *(len(part.lower) for part in parts)]).tolist()
        patterns = [part.matrix.pattern for part in parts]
        rows = np.concatenate([pattern.rows + first for pattern, first in zip(patterns, firsts, strict=False)])
        shape = firsts[-1], max(pattern.shape[1] for pattern in patterns)
        pattern = Pattern(rows, np.concatenate([pattern.columns for pattern in patterns]), shape)
        matrix = FixedMatrix(pattern, np.concatenate([part.matrix.values for part in parts]))
        return LinearRows(matrix, *(np.concatenate([part[side] for part in parts]) for side in (1, 2)))

    def only(self, chosen: Mask) -> LinearRows:
        (pattern, values), lower = self.matrix, self.lower[chosen]
        kept = chosen[pattern.rows]
        pattern = Pattern(
            (chosen.cumsum() - 1)[pattern.rows[kept]], pattern.columns[kept], (len(lower), pattern.shape[1])
        )
        return LinearRows(FixedMatrix(pattern, values[kept]), lower, self.upper[chosen])

    def one_sided(self) -> LinearRows:
        """The same with upper limits only."""
        mirrored = LinearRows(FixedMatrix(self.matrix.pattern, -self.matrix.values), -self.upper, -self.lower)
        rows = LinearRows.stacked([self, mirrored])
        rows.lower[:] = -np.inf
        return rows.only(np.isfinite(rows.upper))

    def combined(self, owners: Indices, rows: Indices, weights: Vector, count: int) -> LinearRows:
        """`count` sums of upper limits: each of the `rows` goes into its owner, with a positive weight."""
        pattern, values = self.matrix
        uses, entries = spans(pattern.starts[rows], pattern.starts[rows + 1])
        terms = weights[uses] * values[entries]
        pattern, positions = Pattern.merge(owners[uses], pattern.columns[entries], (count, pattern.shape[1]))
        values = scatter(positions, terms, len(pattern))
        kept = places(abs(values) > ROUNDOFF * scatter(positions, abs(terms), len(pattern)))
        matrix = FixedMatrix(Pattern(pattern.rows[kept], pattern.columns[kept], pattern.shape), values[kept])
        return LinearRows(matrix, filled(count, -np.inf), scatter(owners, weights * self.upper[rows], count))

    def sums(self, by_entry: Vector | Mask) -> Vector:
        return scatter(self.matrix.pattern.rows, np.asarray(by_entry, float), len(self.lower))

    def terms(self, box: Region) -> tuple[Vector, Vector]:
        """The least and the greatest value of each entry times its variable."""
        pattern, values = self.matrix
        ends = values * box.lower[pattern.columns], values * box.upper[pattern.columns]
        return np.minimum(*ends), np.maximum(*ends)


def linear_rows(problem: Problem) -> LinearRows:
    """Those of the problem's rows that are linear. One whose constant has no value is left without limits."""
    is_linear, pattern = problem.functions.linear_rows(), problem.functions.jacobian_pattern
    part = read_linear_part(problem, is_linear)
    lower = np.where(part.is_linear, problem.row_lower - part.constants, -np.inf)
    upper = np.where(part.is_linear, problem.row_upper - part.constants, np.inf)
    return LinearRows.of(pattern.rows, pattern.columns, part.entries, len(problem.start), lower, upper).only(is_linear)


def implied_integers(rows: LinearRows, is_integer: Mask) -> Mask:
    """The continuous variables that an equality makes a whole number plus whole multiples of integers."""
    pattern, values = rows.matrix
    is_other = ~is_integer[pattern.columns]
    is_head = is_other & ((rows.lower == rows.upper) & (rows.sums(is_other) == 1))[pattern.rows]
    units = rows.sums(np.where(is_head, values, 0.0))
    is_whole = (rows.upper / units % 1 == 0) & (rows.sums(values / units[pattern.rows] % 1 != 0) == 0)
    return np.bincount(pattern.columns[is_head & is_whole[pattern.rows]], minlength=len(is_integer)) > 0


def with_whole_limits(rows: LinearRows, is_integer: Mask) -> LinearRows:
    """A sum of whole multiples of integers is a multiple of their greatest common divisor. So its limits can be too."""
    pattern, values = rows.matrix
    is_whole = is_integer[pattern.columns] & (values == np.rint(values)) & (abs(values) < LARGEST_WHOLE)
    if not some(is_whole := (rows.sums(~is_whole) == 0)[pattern.rows]):
        return rows
    divisors = np.zeros(len(rows.lower), np.int64)
    np.gcd.at(divisors, pattern.rows[is_whole], values[is_whole].astype(np.int64))
    lower = np.where(divisors, np.ceil(rows.lower / divisors - WHOLE) * divisors, rows.lower)
    return LinearRows(
        rows.matrix, lower, np.where(divisors, np.floor(rows.upper / divisors + WHOLE) * divisors, rows.upper)
    )


def tightened(rows: LinearRows, box: Region, is_integer: Mask) -> LinearRows:
    """Coefficient tightening (Savelsbergh 1994), which makes each big M as small as the bounds allow.

    If one step of an integer from its bound makes a row idle, its coefficient can shrink until that is only just so.
    A limit that the bounds keep anyway is dropped.
    """
    (pattern, values), (least, most) = rows.matrix, rows.terms(box)
    lower = np.where(rows.sums(least) >= rows.lower, -np.inf, rows.lower)
    upper = np.where(rows.sums(most) <= rows.upper, np.inf, rows.upper)
    for sign, limits, others, ends in ((1.0, upper, lower, most), (-1.0, lower, upper, least)):
        excess = np.where(np.isinf(others), sign * (rows.sums(ends) - limits), np.nan)
        noise = ROUNDOFF * rows.sums(abs(ends))
        excess = np.where(noise > WHOLE**2 * excess, excess - noise, excess)  # too small an excess only loosens the row
        slight = np.maximum(noise / WHOLE**0.5, WHOLE * rows.sums(abs(ends) * ~is_integer[pattern.columns]))
        room = np.where(excess > slight, excess, np.inf)[pattern.rows]  # a tiny coefficient would skew the LP's scaling
        if some(shrinks := is_integer[pattern.columns] & (abs(values) > (1 + WHOLE) * room)):
            shares = np.where(shrinks, room / abs(values), 1.0)
            values, changed = values * shares, rows.sums(shrinks) > 0
            limits[changed] = (rows.sums(ends * shares) - sign * excess)[changed]
    return LinearRows(FixedMatrix(pattern, values), lower, upper)
