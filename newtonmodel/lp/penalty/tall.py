"""Mangasarian's method for LPs with far more rows than columns, on a growing set of candidate rows.

A round takes some generalized Newton steps on the candidates, and then checks its point on all rows in one pass. The
pass adds the rows that the point violates most. When those are no worse than the candidates, eps falls. In the end the
candidates' exact optimum is recovered, and a pass that finds no violation shows it to be the whole LP's.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Generator
from dataclasses import replace

import numpy as np

from newtonmodel.core.arrays import EPSILON, Indices, Vector, norm_inf
from newtonmodel.core.linear_program import LinearProgram
from newtonmodel.core.monitor import Progress, Run, shown_as
from newtonmodel.core.result import Point, Status
from newtonmodel.lp.candidates import ROUNDED, Candidate, bare_point, measure
from newtonmodel.lp.penalty.blocks import Answer, RowBlocks
from newtonmodel.lp.penalty.candidate_rows import CandidatePoint, CandidateRows
from newtonmodel.lp.penalty.choice import LEAST_NORM, NO_OPTIMUM, by_shape
from newtonmodel.lp.penalty.newton import Penalty, PenaltyPoint, minimum
from newtonmodel.lp.penalty.relaxation import Relaxation
from newtonmodel.verdicts.judge import Judge

FIRST_BREACH = 0.1  # the first eps lets the cost push x past a row by this share of the centre's breach or reach
EPSILON_CUT = 0.03  # how eps falls when the violated rows are not yet the binding ones
GUESS_STEPS = 16  # in the first round, from a start that is better than the centre
MOST_STEPS = 256  # in one round. An LP that needs more is better off with the interior-point method.
NEAR_ENOUGH = 1e-4  # the `tol` of a minimiser, which only has to tell the binding rows
MUCH_WORSE = 10.0  # eps stays while a pass finds rows that are violated so many times as far as any candidate


def tall_steps(
    program: LinearProgram, start: Vector, run: Run, judge: Judge
) -> Generator[Progress, None, Candidate | None]:
    """Return the verified optimum, or None if this path does not find one."""
    rows, x = program.rows, program.within_bounds(start)
    blocks = RowBlocks([(0, program.matrix, program.lower[:rows], program.upper[:rows])], rows)
    bare = replace(program, coefficients=program.matrix[:0], lower=program.lower[rows:], upper=program.upper[rows:])

    def for_all_rows(numbers: Indices, values: Vector) -> Vector:
        whole = np.zeros(rows)
        whole[numbers] = values
        return whole

    def show(progress: Progress) -> Progress:
        point = progress.point
        assert isinstance(point, CandidatePoint)
        duals = for_all_rows(point.numbers, point.duals)
        residuals = point.violation, point.stationarity, point.complementarity
        return replace(progress, point=Point(point.x, duals, point.reduced_costs, point.objective, *residuals))

    def confirmed(optimum: Candidate) -> Candidate | None:
        on_rows, on_bounds = np.split(optimum.y, [len(candidates.rows)])
        y = np.concatenate([for_all_rows(candidates.rows.numbers, on_rows), on_bounds])
        whole = measure(program, optimum.point.x, y, run.options)
        return whole if judge.accepted(whole.point) else None

    run.choose(by_shape(rows, program.columns))
    candidates = CandidateRows(blocks, bare, x, run)
    return (yield from shown_as(newton_rounds(candidates, x, run, confirmed), show))


def newton_rounds(
    candidates: CandidateRows, start: Vector, run: Run, confirmed: Callable[[Candidate], Answer | None]
) -> Generator[Progress, None, Answer | None]:
    """Yield each point that a pass has checked, and return what `confirmed` makes of an optimum that keeps all rows."""
    answer = yield from _rounds(candidates, start, run, confirmed)
    if answer is None or run.options.least_norm != "none":
        run.choose(NO_OPTIMUM if answer is None else LEAST_NORM)
    return answer


def _rounds(
    candidates: CandidateRows, start: Vector, run: Run, confirmed: Callable[[Candidate], Answer | None]
) -> Generator[Progress, None, Answer | None]:
    relaxed, options = Relaxation(candidates.program, run), replace(run.options, tol=NEAR_ENOUGH)
    x, epsilon = yield from _begin(candidates, relaxed, start, run)
    # The first candidates' optimum is not worth many steps, unless they were chosen at a good guess.
    steps, last_breach, fair = GUESS_STEPS if x is start and x.any() else 1, math.inf, None
    while True:
        penalty, rows = relaxed.penalty(epsilon), candidates.rows
        ending = minimum(penalty, relaxed.system, x, options, lambda _, step: candidates.let_pass(step), steps)
        is_least = ending.status is Status.OPTIMAL
        found = relaxed.recovered(penalty, ending.point) if is_least else None
        is_exact = found is not None and found.error <= ROUNDED
        point = found.point if found and is_exact else _as_point(penalty, ending.point)

        added = candidates.add_violated(x := point.x)
        yield candidates.progress(point, rows, *(("recovery",) if is_exact else ("penalty", f"eps {epsilon:.0e}")))
        if found and is_exact and not added:
            if answer := confirmed(found):
                return answer
            x, is_exact = ending.point.x, False  # an objective near zero is judged more finely than `measure` does
        if ending.ray is not None:
            added += candidates.add_stopping(ending.ray)
        breach, fair = relaxed.breach(x), None if added else found or fair
        if added:
            relaxed.extend(candidates.program)

        if is_least and not is_exact and relaxed.breach(x) <= MUCH_WORSE * breach:
            if not breach < last_breach / 2:  # a breach that does not fall with eps is a sign of an infeasible LP
                break
            epsilon, last_breach = epsilon * EPSILON_CUT, breach
        elif not added and (ending.status is not Status.ITERATION_LIMIT or steps == MOST_STEPS):
            break
        steps = min(2 * steps, MOST_STEPS)
    # An optimum that is within the tolerances, but not exact to round-off, is better than none.
    return confirmed(fair) if fair and not candidates.add_violated(fair.point.x) else None


def _begin(
    candidates: CandidateRows, relaxed: Relaxation, start: Vector, run: Run
) -> Generator[Progress, None, tuple[Vector, float]]:
    """The given start or, if it has a lower f, the centre of the first candidates. And the first eps."""
    rows = candidates.rows
    yield candidates.progress(bare_point(relaxed.program, start), rows, "penalty")
    candidates.add_violated(centre := relaxed.centre())
    yield candidates.progress(bare_point(relaxed.program, centre), rows, "penalty", "their centre")
    relaxed.extend(candidates.program)
    distance = max(relaxed.breach(centre), relaxed.reach(centre), math.sqrt(EPSILON) * norm_inf(centre)) or 1.0
    epsilon = run.options.epsilon or FIRST_BREACH * distance / (norm_inf(relaxed.program.cost) or 1.0)
    penalty = relaxed.penalty(epsilon)
    return (centre if penalty.at(centre).value < penalty.at(start).value else start), epsilon


def _as_point(penalty: Penalty, iterate: PenaltyPoint) -> Point:
    program, y = penalty.program, penalty.weights * iterate.excess
    objective = float(program.cost @ iterate.x) + program.constant
    errors = norm_inf(iterate.excess), norm_inf(program.cost + program.transposed_times(y))
    on_rows, on_bounds = np.split(0.0 - y, [program.rows])
    return Point(iterate.x, on_rows, on_bounds, objective, *errors)
