"""The candidate rows of a tall LP: the few that may bind. With these alone the LP is small enough to solve here."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from newtonmodel.core.arrays import DATA_ROUNDOFF, Indices, Vector, norm_inf
from newtonmodel.core.linear_program import LinearProgram
from newtonmodel.core.monitor import Progress, Run
from newtonmodel.core.result import Point
from newtonmodel.lp.candidates import ROUNDED
from newtonmodel.lp.penalty import passes
from newtonmodel.lp.penalty.blocks import RowBlock, RowBlocks, RowCopy
from newtonmodel.presolve.limits import plain_limits
from newtonmodel.verdicts.first_order import ROUNDOFF

STRETCHES, OVERALL = 4, 3  # the `Quota` of a pass, for each column. From 2 to 8, the steps hardly differ.
ALMOST_FREE = 1e-6  # a row does not stop a Newton step that moves it by less than this share of its terms


@dataclass(slots=True, eq=False)
class CandidatePoint(Point):
    """A point of a tall LP. Its `duals` belong to the rows with these `numbers`, and the other rows' are zero."""

    numbers: Indices = field(default_factory=lambda: np.zeros(0, np.intp))


class CandidateRows:
    """A growing set of an LP's rows. Each method whose name begins with `add` makes one pass over all of them."""

    rows: RowCopy
    program: LinearProgram  # the relaxation: the LP with the candidates alone

    def __init__(self, blocks: RowBlocks, without_rows: LinearProgram, x: Vector, run: Run) -> None:
        """Begin with rows from all over the LP that have little room at x, and the tightest if x is a guess."""
        self.blocks, self._without_rows, self._run = blocks, without_rows, run
        stretches = np.linspace(0, blocks.rows, STRETCHES * len(x), endpoint=False, dtype=np.intp)
        self._quota = passes.Quota(stretches, OVERALL * len(x))
        found = self._find(partial(passes.least_room, x), self._quota if x.any() else passes.Quota(stretches, 0))
        self.violation = found.violation  # the largest of all rows, at the point that was last checked
        self._adopt(found.rows)

    def add_violated(self, x: Vector) -> int:
        """Check x, and add some of the rows that it violates. Return how many, which is 0 only if all others hold."""
        found = self._find(partial(passes.violated, x, self._leeway(x), self.rows.numbers), self._quota)
        self.violation = found.violation
        return self._add(found.rows)

    def add_blocking(self, direction: Vector, share: float) -> int:
        """The same for a ray. A row blocks it by moving towards a limit, by more than this share of its terms."""
        return self._add(self._find(partial(passes.blocking, direction, share, self.rows.numbers), self._quota).rows)

    def add_stopping(self, step: Vector) -> int:
        """The same for a Newton step that the candidates `let_pass`."""
        return self.add_blocking(_cleaned(step), ALMOST_FREE)

    def let_pass(self, step: Vector) -> bool:
        """Whether no candidate stops a Newton step, however far it is followed."""
        block = RowBlock(0, self.rows.matrix, self.rows.lower, self.rows.upper)
        return not len(passes.blocking(_cleaned(step), ALMOST_FREE, np.zeros(0, np.intp), self._quota, block).rows)

    def add_tight(self, x: Vector) -> int:
        return self._add(self.blocks.ask(partial(passes.tight, x, self._leeway(x), self.rows.numbers), RowCopy.join))

    def whole(self, point: Point, rows: RowCopy) -> CandidatePoint:
        """The point that was last checked, from the relaxation with these rows, as a point of the whole LP."""
        residuals = max(self.violation, point.violation), point.stationarity, point.complementarity
        return CandidatePoint(point.x, point.duals, point.reduced_costs, point.objective, *residuals, rows.numbers)

    def progress(self, point: Point, rows: RowCopy, phase: str, note: str = "") -> Progress:
        return Progress(self.whole(point, rows), phase, note=", ".join(filter(None, [f"{len(rows)} candidates", note])))

    def _leeway(self, x: Vector) -> passes.Leeway:
        options, widths = self._run.options, self._without_rows.upper - self._without_rows.lower
        noise = ROUNDOFF * abs(x) + DATA_ROUNDOFF * np.minimum(1.0, np.maximum(abs(x), widths))
        return passes.Leeway(ROUNDED * options.tol, ROUNDED * options.constr_viol_tol, noise)

    def _find(
        self, question: Callable[[passes.Quota, RowBlock], passes.Findings], quota: passes.Quota
    ) -> passes.Findings:
        self._run.counts.values += 1
        return self.blocks.ask(partial(question, quota), quota.merge)

    def _add(self, new: RowCopy) -> int:
        if len(new):
            self._adopt(RowCopy.join([self.rows, new]))
        return len(new)

    def _adopt(self, rows: RowCopy) -> None:
        self.rows, bare = rows, self._without_rows
        lower, upper = np.concatenate([self.rows.lower, bare.lower]), np.concatenate([self.rows.upper, bare.upper])
        lower, upper = plain_limits(lower, upper)
        self.program = replace(bare, coefficients=self.rows.matrix, lower=lower, upper=upper)


def _cleaned(step: Vector) -> Vector:
    """A step that only the shift holds is huge. Beside that, what it does to mend the rows is noise."""
    return np.where(abs(step) > ALMOST_FREE * norm_inf(step), step, 0.0)
