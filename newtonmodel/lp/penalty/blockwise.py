"""Solve a tall LP without ever holding all its rows, and judge the answer on its candidate rows.

Dropping rows can only make an LP easier. So what is proved of the relaxation holds for the whole LP, once a pass has
shown that the point, and the ray if there is one, keep to the other rows. Those have zero multipliers.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import scipy.sparse as sp

from newtonmodel.core.arrays import FixedMatrix, Pattern, Vector
from newtonmodel.core.linear_program import LinearFunctions, excess, linear_program
from newtonmodel.core.monitor import Run, Steps, Verdict, watch
from newtonmodel.core.problem import Problem
from newtonmodel.core.result import Point, Status
from newtonmodel.lp.candidates import Candidate
from newtonmodel.lp.penalty.blocks import RowBlocks, RowCopy
from newtonmodel.lp.penalty.candidate_rows import CandidatePoint, CandidateRows
from newtonmodel.lp.penalty.choice import by_shape
from newtonmodel.lp.penalty.least_violation import least_violation
from newtonmodel.lp.penalty.tall import newton_rounds
from newtonmodel.lp.vertex import first_accepted, is_plain_vertex, no_vertex, vertices, wants_vertex
from newtonmodel.presolve.limits import passes_huge_limit, with_plain_limits
from newtonmodel.presolve.reduction import Reduction
from newtonmodel.verdicts.judge import Judge, contradiction
from newtonmodel.verdicts.unboundedness import STRAIGHT

MOST_STALLS = 2  # in a row. More rows may cure a relaxation that is nearly unbounded, but not bad scaling.
_CUT_SHORT = (Status.ITERATION_LIMIT, Status.TIME_LIMIT, Status.INTERRUPTED)


@dataclass(frozen=True, eq=False)
class BlockProblem(Problem):
    """An LP whose rows are all in `blocks`. Its other fields describe the LP without rows."""

    blocks: RowBlocks = field(kw_only=True)

    @property
    def own_rows(self) -> int:
        return self.blocks.rows

    def point_at(self, x: Vector) -> Point:
        """For a solve that has ended before its first pass, so that the violation is not known."""
        point = super().point_at(x)
        return CandidatePoint(point.x, point.duals, point.reduced_costs, point.objective, math.nan)

    def relaxed(self, rows: RowCopy) -> Problem:
        """The LP with these rows alone, under the names that they have in the whole."""
        assert isinstance(self.functions, LinearFunctions)
        matrix = sp.csr_array(rows.matrix, copy=True)
        matrix.sum_duplicates()
        names = replace(self.names, row=lambda row: self.names.row(int(rows.numbers[row])))
        functions = LinearFunctions(matrix, self.functions.cost)
        return Problem(functions, self.start, self.lower, self.upper, rows.lower, rows.upper, names)


def blockwise_steps(problem: BlockProblem, run: Run, solve: Callable[[Problem, Run], Steps]) -> Steps:
    """`solve` takes any LP. It gets the relaxations that the generalized Newton method leaves unsettled.

    Every point is a `CandidatePoint`, and a verdict's evidence of a conflict is for the rows of its point.
    """
    if verdict := contradiction(with_plain_limits(problem), run):
        return verdict
    x = problem.point_at(problem.start).x
    run.choose(by_shape(problem.own_rows, problem.own_variables))
    candidates = CandidateRows(problem.blocks, linear_program(problem), x, run)

    def confirmed(optimum: Candidate) -> Verdict | None:
        """Like the pass, the judge need not look closely at a row that holds and has no multiplier."""
        rows, point = candidates.rows, optimum.point
        matter = np.flatnonzero((excess(rows.matrix @ point.x, rows.lower, rows.upper) != 0) | (point.duals != 0))
        rows, point = rows.take(matter), replace(point, duals=point.duals[matter])
        plain = with_plain_limits(relaxed := problem.relaxed(rows))
        verdict = None if passes_huge_limit(relaxed, plain, point.x) else Judge(Reduction(plain), run).accepted(point)
        return replace(verdict, point=candidates.whole(verdict.point, rows)) if verdict and verdict.point else None

    def at_vertex(optimum: Candidate) -> Verdict | None:
        verdict, program = confirmed(optimum), candidates.program
        if (
            not verdict
            or not wants_vertex(program.lower, program.upper, run.options)
            or is_plain_vertex(program, optimum)
        ):
            return verdict
        found = first_accepted(map(confirmed, _vertices(candidates, optimum, run)), run)
        return no_vertex(verdict, found) if isinstance(found, str) else found

    verdict = yield from newton_rounds(candidates, x, run, at_vertex)
    if verdict and run.options.least_norm == "none":
        return verdict
    return (yield from _settle(problem, candidates, run, solve))


def _vertices(candidates: CandidateRows, optimum: Candidate, run: Run) -> Iterator[Candidate]:
    """A vertex of the relaxation that keeps to all rows is one of the whole LP. One that does not adds candidates."""
    on_rows, on_bounds = np.split(optimum.y, [len(candidates.rows)])
    while True:
        y = np.concatenate([on_rows, np.zeros(len(candidates.rows) - len(on_rows)), on_bounds])
        program = replace(candidates.program, coefficients=FixedMatrix(*Pattern.of(candidates.program.matrix)))
        for vertex in vertices(program, replace(optimum, y=y), run):
            if candidates.add_violated(vertex.point.x):
                break
            yield vertex
        else:
            return


def _settle(
    problem: BlockProblem, candidates: CandidateRows, run: Run, solve: Callable[[Problem, Run], Steps]
) -> Steps:
    """Solve one relaxation after another, until a verdict holds on all rows."""
    quiet, added = replace(run, streams=(), observer=None), 1  # a step that no pass has checked would mislead
    stalls = 0
    while added and stalls < MOST_STALLS:
        rows = candidates.rows.take(candidates.rows.numbers.argsort())  # in the order in which a message lists them
        relaxed = problem.relaxed(rows)
        result = watch(solve(relaxed, quiet), quiet, relaxed)
        report, x = result.report, result.point.x
        verdict = Verdict(report.status, report.message, None, report.stopped_by, report.certificate, result.evidence)
        if report.status in _CUT_SHORT:
            return verdict
        stalls = stalls + 1 if report.status is Status.STALLED else 0
        added = candidates.add_violated(x)
        progress = candidates.progress(result.point, rows, "relaxation", f"{report.status}")
        yield progress
        if report.status is Status.INFEASIBLE:
            if added and report.stopped_by == "Farkas certificate" and result.evidence is not None:
                x = yield from least_violation(candidates, x, run)
                if (moved := _conflict_at(relaxed, x, result.evidence[: len(rows)], run)) and moved.point:
                    return replace(moved, point=candidates.whole(moved.point, rows))
            break
        if report.status is Status.UNBOUNDED and result.evidence is not None:
            added += candidates.add_blocking(result.evidence, STRAIGHT)
        elif not added and run.options.least_norm in ("dual", "both"):  # any row at its limit may share the duals
            added = candidates.add_tight(x)
    return replace(verdict, point=progress.point)


def _conflict_at(relaxed: Problem, x: Vector, multipliers: Vector, run: Run) -> Verdict | None:
    found = Judge(Reduction(with_plain_limits(relaxed)), run).infeasible(x, multipliers)
    return found if isinstance(found, Verdict) else None
