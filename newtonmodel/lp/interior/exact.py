"""Solve an LP or a convex QP to its own optimum, or prove that it has none."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeAlias, TypeVar

import numpy as np

from newtonmodel.core.arrays import DATA_ROUNDOFF, Vector, norm_inf
from newtonmodel.core.linear_program import LinearProgram
from newtonmodel.core.monitor import Progress, Run, Steps, Verdict, silently
from newtonmodel.core.result import Point, Status
from newtonmodel.lp.candidates import Candidate, bare_point, measure
from newtonmodel.lp.elastic import Softened, softened
from newtonmodel.lp.equilibration import Equilibrated, scale
from newtonmodel.lp.interior import auxiliary
from newtonmodel.lp.interior.path import Path, PathEnd
from newtonmodel.lp.systems import is_tall
from newtonmodel.lp.vertex import (
    TIME_UP,
    first_accepted,
    is_plain_vertex,
    no_vertex,
    optimal_face,
    vertices,
    wants_vertex,
)
from newtonmodel.verdicts.judge import Judge

Found = TypeVar("Found")
Stage: TypeAlias = Generator[Progress, None, Found]


def linear_steps(
    program: LinearProgram, soft: Softened, run: Run, judge: Judge, optimum: Candidate | None = None
) -> Steps:
    """`optimum` is another method's answer, which is kept if the judge accepts it."""
    refuted = judge.reduction.conflict is not None
    seeks_vertex = judge.problem.functions.is_linear and wants_vertex(program.lower, program.upper, run.options)

    def judged(candidate: Candidate, scaled: Equilibrated | None) -> Verdict | None:
        """The verdict on a vertex that the candidate leads to, or else on the candidate itself."""
        if not seeks_vertex or (is_tall(program.rows, program.columns) and is_plain_vertex(program, candidate)):
            return judge.accepted(candidate.point)
        found = _at_vertex(vertices(program, candidate, run, scaled, partial(_corner, run)), judge, run)
        if isinstance(found, Verdict):
            return found
        return (verdict := judge.accepted(candidate.point)) and no_vertex(verdict, found)

    if optimum and (verdict := judged(optimum, None)):
        return (yield from _least_norm(program, optimum, optimum.y, verdict, judge, run))

    verdicts: dict[Candidate, Verdict | None] = {}

    def accepts(candidate: Candidate) -> bool:
        if candidate.error <= 1 and candidate not in verdicts:
            verdicts[candidate] = judged(candidate, path.scaled)
        return verdicts.get(candidate) is not None

    def needs_no_recovery(candidate: Candidate) -> bool:
        """A basis gives the exact point and the exact multipliers, so it serves instead if it is cheap."""
        found = _at_vertex(vertices(program, candidate, run, path.scaled, is_rough=True), judge, run)
        if isinstance(found, Verdict):
            verdicts[candidate] = found
        elif found == TIME_UP and (verdict := judge.accepted(candidate.point)):
            verdicts[candidate] = no_vertex(verdict, found)
        return candidate in verdicts

    path = Path(program, soft, run, "interior", lambda point: point)
    if seeks_vertex and run.options.least_norm == "none":
        path.shortcut = needs_no_recovery
    if refuted and (verdict := (yield from _explain(program, (), judge, run))):
        return verdict
    outcome = yield from path.follow(accepts, wary=not refuted)
    if not accepts(outcome.best) and not refuted:
        if verdict := (yield from _explain(program, outcome.multipliers, judge, run)):
            return verdict
        if outcome.best.point.violation > DATA_ROUNDOFF and judge.is_feasible(outcome.best.point.x):
            # Rows that conflict within tolerance drive the multipliers to infinity. So widen them to hold a point.
            program = _widened(program, outcome.best.point.x)
            path = Path(program, softened(program), run, "interior", lambda point: point)
        outcome = yield from path.follow(accepts)
    best = outcome.best
    if verdict := verdicts.get(best) or (judge.accepted(best.point) and judged(best, path.scaled)):
        return (yield from _least_norm(program, best, outcome.binding, verdict, judge, run))
    advice = "Try the method 'sqp'." if run.method == "penalty" else ""
    return judge.accepted(best.point, run.options.acceptable_tol) or judge.undecided("no progress", best.point, advice)


def _widened(program: LinearProgram, x: Vector) -> LinearProgram:
    """An equality moves, and stays one."""
    activities = program.activities(x)
    lower, upper = np.minimum(program.lower, activities), np.maximum(program.upper, activities)
    moves = program.equalities
    return replace(program, lower=np.where(moves, activities, lower), upper=np.where(moves, activities, upper))


def _at_vertex(found: Iterator[Candidate], judge: Judge, run: Run) -> Verdict | str:
    return first_accepted((judge.accepted(vertex.point) for vertex in found), run)


def _corner(run: Run, face: LinearProgram, scaled: Equilibrated, x: Vector) -> Vector:
    """A point of the optimal face that is a vertex, or nearly. If none is found, x."""
    small, moves = auxiliary.without_ties(face, scaled.y_unit)
    best = silently(_solve_auxiliary(small, run, "crossover", lambda point: point)).best
    corner = face.within_bounds(x)
    corner[moves] = best.point.x
    return corner if best.primal_error <= 1 else x


def _explain(program: LinearProgram, suspects: Sequence[Vector], judge: Judge, run: Run) -> Stage[Verdict | None]:
    """Have the program found infeasible or unbounded, if it is. `suspects` are multipliers that may prove the first."""
    scaled = scale(program)
    # Rows of very different sizes can hide the proof, and then each is measured in its own unit.
    for row_units in (1.0, 1 / scaled.y_unit[: program.rows]):
        violation = auxiliary.least_violation(program, row_units)
        nearest = yield from _solve_auxiliary(violation, run, "violation", lambda point: bare_point(program, point.x))
        if judge.is_feasible(x := nearest.best.point.x):
            return (yield from _find_ray(program, scaled, bare_point(program, x), judge, run))
        for y in (*nearest.multipliers, *suspects):
            if isinstance(found := judge.infeasible(x, -y[: program.rows]), Verdict):
                return found
    return None


def _find_ray(
    program: LinearProgram, scaled: Equilibrated, feasible: Point, judge: Judge, run: Run
) -> Stage[Verdict | None]:
    if not (found := judge.falls_without_end(feasible.x, auxiliary.lone_ray(program))):
        steepest = yield from _solve_auxiliary(auxiliary.steepest_ray(scaled.program), run, "ray", lambda _: feasible)
        found = judge.falls_without_end(feasible.x, steepest.best.point.x * scaled.x_unit)
    return found and judge.unbounded(found)


def _least_norm(
    program: LinearProgram, optimum: Candidate, binding: Vector, verdict: Verdict, judge: Judge, run: Run
) -> Steps:
    """Move from an accepted optimum to the one of least norm, if that is asked for."""
    wanted, found = run.options.least_norm, True
    x, y = optimum.point.x, optimum.y
    if wanted == "none":
        return verdict
    if wanted in ("primal", "both"):
        face = optimal_face(program, binding, curvature=1.0)
        least = (yield from _solve_auxiliary(face, run, "least norm", lambda _: optimum.point)).best
        x, found = least.point.x, least.error <= 1
    if wanted in ("dual", "both"):
        unit = min(1.0, norm_inf(program.cost)) or 1.0  # the cost becomes limits, whose tolerance is absolute below 1
        face, tight = auxiliary.least_norm_dual(replace(program, cost=program.cost / unit), optimum.point.x, binding)
        least = (yield from _solve_auxiliary(face, run, "least norm", lambda _: optimum.point)).best
        y, found = np.zeros(len(y)), found and least.error <= 1
        y[tight] = unit * least.point.x
        if wanted == "dual" and verdict.point:
            x = judge.reduction.contract(verdict.point.x)  # the vertex
    if found and (accepted := judge.accepted(measure(program, x, y, run.options).point)):
        return accepted
    message = "Found an optimum of the LP, but could not verify one of least norm. Scaling the LP may help."
    return Verdict(Status.ACCEPTABLE, message, verdict.point, "least_norm")


def _solve_auxiliary(program: LinearProgram, run: Run, phase: str, show: Callable[[Point], Point]) -> Stage[PathEnd]:
    return Path(program, Softened(program), run, phase, show).follow(lambda candidate: candidate.error <= 1)
