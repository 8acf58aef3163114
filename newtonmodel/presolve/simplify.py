"""Presolve: take out of a problem what its linear rows settle by themselves (Andersen and Andersen 1995).

Each rule works on whole arrays, and the rules take turns for as long as a round of them finds enough. Rows and columns
keep their original numbers until the end.
"""

from __future__ import annotations

from collections import Counter

import numpy as np

from newtonmodel.core.arrays import (
    DATA_ROUNDOFF,
    EPSILON,
    ZERO,
    Indices,
    Mask,
    Pattern,
    Vector,
    are_identical,
    data_roundoff,
    every,
    irregular,
    places,
    scatter,
    some,
)
from newtonmodel.core.problem import Problem, listing
from newtonmodel.presolve.linear_part import LinearPart, read_linear_part
from newtonmodel.presolve.offers import independent_pairs, tighten
from newtonmodel.presolve.pinning import dominated_columns, forcing_rows
from newtonmodel.presolve.reduction import ForcingRows, Presolved, Reduction, RemovedRows, restore_duals
from newtonmodel.presolve.substitution import Substitution

NOISE = 64 * EPSILON  # a sum that is this small beside its terms is zero, after several rounds of arithmetic
LARGEST_CONSTANT = 1e6  # no method can mend a removed row, so the round-off of its constant must stay well below tol
WORTHWHILE = 0.005  # the rules start again after one has removed this share of the rows and columns
WORTHWHILE_IN_PROGRAMS = 0.08  # a step on an LP or a QP is cheap, and copes with any row that is left

_IDLE, _PAIRS = "rows that never bind", "equalities in two variables (and one variable of each)"
_ONE = {
    "fixed or unused variables": "fixed or unused variable",
    _IDLE: "row that never binds",
    "rows that are bounds": "row that is a bound",
    _PAIRS: "equality in two variables (and one of those)",
    "duplicate rows": "duplicate row",
    "forcing rows": "forcing row",
}


def presolve(problem: Problem, earlier: Reduction | None = None) -> Reduction:
    """`earlier` is the reduction of the same functions under other data, and is used again as far as it is valid."""
    functions = problem.functions
    is_linear = functions.linear_rows().copy()
    is_linear[problem.unlifted_rows :] = False
    if not some(is_linear) and not some(problem.lower == problem.upper):
        return Reduction(problem)
    with np.errstate(all="ignore"):
        part = read_linear_part(problem, is_linear)
        if not isinstance(earlier, Presolved) or earlier.original.functions is not functions:
            earlier = None
        elif all(map(are_identical, part, earlier.source)):
            earlier.adopt(problem)
            return earlier
        if not isinstance(reduction := _Simplifier(problem, part).run(), Presolved):
            return reduction
        if earlier:
            reduction.functions.share_patterns(earlier.functions)
        # A row that has lost all its variables can't be mended by a method, which can on the original problem.
        return Reduction(problem) if _breaks_constant_row(reduction.problem) else reduction


class _Simplifier:
    """The linear rows that are left, as lower <= sum(values * x[columns]) <= upper by `rows`, sorted by both."""

    room: tuple[Vector, Vector]  # by how much each row can pass its two limits, as of the latest search for idle rows

    def __init__(self, problem: Problem, part: LinearPart) -> None:
        self.problem, self.part, pattern = problem, part, problem.functions.jacobian_pattern
        self.height, self.width = pattern.shape
        present = places(part.entries)
        self.rows, self.columns, self.values = pattern.rows[present], pattern.columns[present], part.entries[present]
        self.lengths = np.bincount(self.rows, None, self.height)
        self.lower, self.upper = problem.lower.copy(), problem.upper.copy()
        self.row_lower, self.row_upper = problem.row_lower.copy(), problem.row_upper.copy()
        self.constants, self.sizes = part.constants.copy(), part.sizes.copy()
        self.has_row, self.has_column = ~np.zeros(self.height, bool), ~np.zeros(self.width, bool)
        self.is_curved = part.is_curved.copy()
        self.substitution = Substitution.identity(self.width)
        self.removed: list[RemovedRows | ForcingRows] = []
        self.counts: Counter[str] = Counter()

    def run(self) -> Reduction:
        rules, share = [self._rows_to_bounds, self._force, self._substitute, self._merge_parallel_rows], WORTHWHILE
        if self.problem.functions.is_quadratic:
            rules[2:2], share = [self._fix_dominated_variables], WORTHWHILE_IN_PROGRAMS
        turn, found, before = -1, True, 0
        while turn < len(rules):
            if found:  # the rule may have left the others more to do, or uncovered a conflict that must be seen first
                self._remove_fixed_variables()
                if (conflict := self._remove_idle_rows()) is not None:
                    return self._refuted(conflict)
            size = self.height + self.width - self.counts.total() - self.counts[_PAIRS]
            turn, before = 0 if before - size >= share * size > 0 else turn + 1, size
            found = turn < len(rules) and rules[turn]()
        if self._fix_unused_variables():
            self._remove_fixed_variables()
        # A reduced problem is a second copy of every pattern. The other rules give a model an interior or a full rank.
        merely_smaller = self.counts[_PAIRS] + self.counts[_IDLE]
        if self.counts.total() == merely_smaller <= WORTHWHILE * self.height:
            return Reduction(self.problem)
        kept = places(self.has_row), places(self.has_column)
        limits = (self.lower, self.upper), (self.row_lower, self.row_upper)
        reduction = Presolved(self.problem, self.substitution, kept, *limits, self.removed)
        reduction.source = self.part
        reduction.summary = listing(
            f"{count} {_ONE[kind] if count == 1 else kind}" for kind, count in self.counts.items()
        )
        return reduction

    def _remove_fixed_variables(self) -> None:
        if some(fixed := self.has_column & (self.lower == self.upper)):
            self.counts["fixed or unused variables"] += int(np.count_nonzero(fixed))
            self.has_column &= ~fixed
            gone = fixed[self.columns]
            self._add_constants(self.rows[gone], self.values[gone] * self.lower[self.columns[gone]])
            self._keep_entries(~gone)

    def _remove_idle_rows(self) -> Vector | None:
        """Remove the rows that the bounds alone keep. If they keep one from its limit, return its multiplier."""
        least, most = self._terms()
        lowest = self.constants + scatter(self.rows, least, self.height)
        highest = self.constants + scatter(self.rows, most, self.height)
        linear = self.has_row & self.part.is_linear
        self.room = highest - self.row_lower, self.row_upper - lowest
        if some(linear & (np.minimum(*self.room) < ZERO)):  # perhaps only by round-off
            below, above = (NOISE * (self.sizes + scatter(self.rows, abs(end), self.height)) for end in (least, most))
            reach = np.minimum(1.0, self.upper - self.lower)[self.columns]
            slight = data_roundoff(scatter(self.rows, abs(self.values) * reach, self.height))
            too_high, too_low = lowest - below - slight > self.row_upper, highest + above + slight < self.row_lower
            if some(broken := linear & (too_high | too_low)):
                row = int(broken.argmax())
                return scatter(np.array([row]), np.array([1.0 if too_low[row] else -1.0]), self.height)
        idle = (lowest >= self.row_lower) & (highest <= self.row_upper)
        idle = linear & (idle | (self.lengths == 0))
        self._remove_rows(places(idle), _IDLE)
        return None

    def _terms(self) -> tuple[Vector, Vector]:
        """The least and the greatest value of each entry times its variable."""
        ends = self.values * self.lower[self.columns], self.values * self.upper[self.columns]
        return np.minimum(*ends), np.maximum(*ends)

    def _rows_to_bounds(self) -> bool:
        """A row in one variable is a bound on it."""
        if not some(is_single := self.lengths == 1):
            return False
        entries = places(is_single[self.rows])
        entries = entries[self.columns[entries] < self.problem.unlifted_variables]
        if not len(entries):
            return False
        rows, targets, rates = self.rows[entries], self.columns[entries], self.values[entries]
        ends = [(limit[rows] - self.constants[rows]) / rates for limit in (self.row_lower, self.row_upper)]
        chosen, sets = tighten(self.lower, self.upper, targets, np.minimum(*ends), np.maximum(*ends))
        self.removed.append(RemovedRows(rows[chosen], targets[chosen], rates[chosen], *sets, self.substitution))
        return self._remove_rows(rows[chosen], "rows that are bounds")

    def _force(self) -> bool:
        """A row that holds only with each of its variables at a bound fixes them there."""
        pattern = Pattern(self.rows, self.columns, (self.height, self.width))
        sides = forcing_rows(pattern, self.values, self._terms(), self.room, NOISE)
        if sides is not None and not self.problem.functions.is_quadratic:
            # A variable of a curved term may have no derivative at the bound that it is put on.
            sides[self.rows[~self._is_plain()[self.columns]]] = 0.0
        if sides is None or not len(entries := places(sides[self.rows])):
            return False
        rows, columns, values = self.rows[entries], self.columns[entries], self.values[entries]
        ends = np.where(sides[rows] * values > 0, self.upper[columns], self.lower[columns])
        # The other rows of these variables keep the allowance for round-off in their data that the variables gave them.
        reach = np.zeros(self.width)
        reach[columns] = np.minimum(1.0, self.upper - self.lower)[columns]
        self.sizes += DATA_ROUNDOFF / NOISE * pattern.times(abs(self.values), reach)
        self.lower[columns] = self.upper[columns] = ends
        self.removed.append(ForcingRows(rows, columns, values, sides, self.substitution))
        return self._remove_rows(np.unique(rows), "forcing rows")

    def _fix_dominated_variables(self) -> bool:
        """A variable goes to a bound if that harms neither the objective nor any row."""
        if not some(free := self._is_plain()):
            return False
        pattern = Pattern(self.rows, self.columns, (self.height, self.width))
        costs, limits = self.substitution.merged(self.part.costs), (self.row_lower, self.row_upper)
        falls, rises = dominated_columns(pattern, self.values, costs, (self.lower, self.upper), limits)
        falls, rises = falls & free, rises & free
        self.upper[falls], self.lower[rises] = self.lower[falls], self.upper[rises]
        return some(falls | rises)

    def _is_plain(self) -> Mask:
        """The variables that are left, and occur only in the linear rows and the linear part of the objective."""
        pattern, plain = self.problem.functions.jacobian_pattern, self.has_column & ~self.is_curved
        if not every(self.part.is_linear):
            plain[self.substitution.columns[pattern.columns[~self.part.is_linear[pattern.rows]]]] = False
        return plain

    def _substitute(self) -> bool:
        """An equality in two variables gives one of them as ratio * (the other) + shift."""
        if not some(is_pair := self.row_lower == self.row_upper) or not some(is_pair := is_pair & (self.lengths == 2)):
            return False
        entries = places(is_pair[self.rows]).reshape(-1, 2)
        rows, pairs = self.rows[entries[:, 0]], self.columns[entries]
        sides = self.row_lower[rows] - self.constants[rows]
        # A difference loses a tiny value's digits, which a logarithm or product may need. Otherwise the variable with
        # the larger entry goes, as in Gaussian elimination.
        may_go = (~self.is_curved[pairs] | (sides == 0)[:, None]) & (pairs[:, 1:] < self.problem.own_variables)
        may_go &= (np.maximum(self.sizes[rows], abs(sides)) <= LARGEST_CONSTANT)[:, None]
        worth = np.where(may_go, abs(self.values[entries]), 0.0)
        entries = np.where((worth[:, 0] >= worth[:, 1])[:, None], entries, entries[:, ::-1])[may_go.any(axis=1)]
        entries = entries[independent_pairs(self.columns[entries], self.width)]
        if not len(entries):
            return False
        rows, (gone, targets), (own, other) = self.rows[entries[:, 0]], self.columns[entries].T, self.values[entries].T
        ratios, shifts = -other / own, (self.row_lower[rows] - self.constants[rows]) / own
        ends = [(bound[gone] - shifts) / ratios for bound in (self.lower, self.upper)]
        chosen, sets = tighten(self.lower, self.upper, targets, np.minimum(*ends), np.maximum(*ends))
        rows, gone, targets, own, other, ratios, shifts = (
            each[chosen] for each in (rows, gone, targets, own, other, ratios, shifts)
        )
        self.removed.append(RemovedRows(rows, targets, other, *sets, self.substitution, (gone, own, ratios)))
        self._remove_rows(rows, _PAIRS)
        self._replace(gone, targets, ratios, shifts)
        return True

    def _replace(self, gone: Indices, targets: Indices, ratios: Vector, shifts: Vector) -> None:
        step = Substitution.identity(self.width)
        step.columns[gone], step.factors[gone], step.shifts[gone] = targets, ratios, shifts
        self.has_column[gone] = False
        self.is_curved[targets[self.is_curved[gone]]] = True
        columns, factors = self.substitution.columns, self.substitution.factors
        self.substitution = Substitution(
            step.columns[columns],
            factors * step.factors[columns],
            self.substitution.shifts + factors * step.shifts[columns],
        )
        self._add_constants(self.rows, self.values * step.shifts[self.columns])
        terms = self.values * step.factors[self.columns]
        pattern, positions = Pattern.merge(self.rows, step.columns[self.columns], (self.height, self.width))
        self.rows, self.columns, self.values = pattern.rows, pattern.columns, scatter(positions, terms, len(pattern))
        self._keep_entries(abs(self.values) > NOISE * scatter(positions, abs(terms), len(pattern)))

    def _merge_parallel_rows(self) -> bool:
        """Of rows that are multiples of each other, the first stays and takes the tightest limits."""
        if len(rows := self.lengths.nonzero()[0]) < 2:
            return False
        lengths = self.lengths[rows]
        starts = self.rows.searchsorted(rows)
        leading = self.values[starts]
        shapes = self.values / leading.repeat(lengths)
        keys = np.add.reduceat(shapes * irregular(self.width)[self.columns], starts).astype(np.float32)
        keys = keys[order := keys.argsort(kind="stable")]
        if every(differs := keys[1:] != keys[:-1]):
            return False
        is_first = np.concatenate([[True], differs])
        copies, firsts = order[~is_first], order[places(is_first)[is_first.cumsum() - 1]][~is_first]
        alike = lengths[copies] == lengths[firsts]
        copies, firsts, counts = copies[alike], firsts[alike], lengths[copies][alike]
        along = np.arange(counts.sum()) - (counts.cumsum() - counts).repeat(counts)
        ours, theirs = starts[copies].repeat(counts) + along, starts[firsts].repeat(counts) + along
        differs = (self.columns[ours] != self.columns[theirs]) | (
            abs(shapes[ours] - shapes[theirs]) > 4 * EPSILON * abs(shapes[ours])
        )
        alike = scatter(np.arange(len(copies)).repeat(counts), 1.0 * differs, len(copies)) == 0
        rates, targets, rows = leading[copies[alike]] / leading[firsts[alike]], rows[firsts[alike]], rows[copies[alike]]
        ends = [
            (limit[rows] - self.constants[rows]) / rates + self.constants[targets]
            for limit in (self.row_lower, self.row_upper)
        ]
        least, most = np.minimum(*ends), np.maximum(*ends)
        # Rows that contradict each other stay, for a method to find the conflict.
        agree = (least <= self.row_upper[targets]) & (most >= self.row_lower[targets])
        rows, targets, rates = rows[agree], targets[agree], rates[agree]
        chosen, sets = tighten(self.row_lower, self.row_upper, targets, least[agree], most[agree])
        self.removed.append(RemovedRows(rows[chosen], targets[chosen], rates[chosen], *sets, None))
        return self._remove_rows(rows[chosen], "duplicate rows")

    def _fix_unused_variables(self) -> bool:
        """A variable that is in no row and has no curvature goes to the bound that its cost prefers, if it has one."""
        unused = self._is_plain()
        unused[self.columns] = False
        if some(unused):
            costs = self.substitution.merged(self.part.costs)
            nearest = np.minimum(np.maximum(self.problem.start, self.lower), self.upper)
            if self.problem.functions.is_linear:  # an LP's answer is a vertex
                bounds = np.where(self.upper - nearest < nearest - self.lower, self.upper, self.lower)
                nearest = np.where(np.isfinite(bounds), bounds, nearest)
            values = np.where(costs == 0, nearest, np.where(costs > 0, self.lower, self.upper))
            unused &= np.isfinite(values) & np.isfinite(costs)
            self.lower[unused] = self.upper[unused] = values[unused]
        return some(unused)

    def _refuted(self, y: Vector) -> Reduction:
        """The problem as it was, with the conflict in terms of its own rows."""
        pattern, entries, everywhere = (
            self.problem.functions.jacobian_pattern,
            self.part.entries,
            np.ones(self.width, bool),
        )
        reduction = Reduction(self.problem)
        reduction.conflict = restore_duals(
            self.removed, y, lambda y: -pattern.transposed_times(entries, y), everywhere, (everywhere, everywhere)
        )
        return reduction

    def _add_constants(self, rows: Indices, terms: Vector) -> None:
        self.constants += scatter(rows, terms, self.height)
        self.sizes += scatter(rows, abs(terms), self.height)

    def _remove_rows(self, rows: Indices, kind: str) -> bool:
        if len(rows):
            self.counts[kind] += len(rows)
            self.has_row[rows] = False
            self._keep_entries(self.has_row[self.rows])
        return len(rows) > 0

    def _keep_entries(self, kept: Mask) -> None:
        self.rows, self.columns, self.values = self.rows[kept], self.columns[kept], self.values[kept]
        self.lengths = np.bincount(self.rows, None, self.height)


def _breaks_constant_row(problem: Problem) -> bool:
    if not some(constant := problem.functions.constant_rows()):
        return False
    activities = problem.functions.values(np.minimum(np.maximum(problem.start, problem.lower), problem.upper))[1]
    return not every(abs(problem.row_excess(activities))[constant] <= DATA_ROUNDOFF + NOISE * abs(activities[constant]))
