"""The crossover: from any optimum of an LP to an optimal vertex."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack

from newtonmodel.core.arrays import Vector, places, smallest
from newtonmodel.core.linear_program import LinearProgram
from newtonmodel.core.monitor import Run, TimeUpError, Verdict
from newtonmodel.core.options import Options
from newtonmodel.core.problem import has_inequalities
from newtonmodel.linalg.threads import one_thread
from newtonmodel.lp.candidates import Candidate, measure
from newtonmodel.lp.equilibration import Equilibrated, scale
from newtonmodel.lp.simplex.kernel import SMALL_PIVOT
from newtonmodel.lp.simplex.method import Simplex, SimplexOutcome
from newtonmodel.lp.simplex.tableau import DENSE

TIME_UP = "the time limit fell within the crossover"
DUAL_PUSHES = 96  # up to so many add little to any solve
MANY_PUSHES = 3000  # these cost more than the interior-point method does on the optimal face


def wants_vertex(lower: Vector, upper: Vector, options: Options) -> bool:
    """For an LP with these limits. Equations alone have no vertex, unless they have just one solution."""
    return options.crossover and options.least_norm in ("none", "dual") and has_inequalities(lower, upper)


def optimal_face(program: LinearProgram, y: Vector, curvature: float = 0.0) -> LinearProgram:
    """The optimal points are the feasible ones that lie on every limit where some optimal y is nonzero."""
    lower, upper = np.where(y > 0, program.upper, program.lower), np.where(y < 0, program.lower, program.upper)
    return LinearProgram(program.coefficients, np.zeros(program.columns), lower, upper, curvature=curvature)


def is_plain_vertex(program: LinearProgram, optimum: Candidate) -> bool:
    """Whether a tall LP needs no crossover, since the limits with multipliers fix its point.

    This dense test costs far less than a basis. Only a small LP gets one for the sake of its multipliers alone.
    """
    held = (optimum.y != 0) | program.equalities
    rows, columns = places(held[: program.rows]), places(~held[program.rows :])
    if len(rows) < len(columns) or (len(rows) > len(columns) and program.rows * program.columns <= DENSE):
        return False
    if not len(columns):
        return True
    kernel = program.matrix[rows]
    kernel = (kernel.toarray() if sp.issparse(kernel) else kernel).take(columns, 1)
    for axis in (1, 0):
        kernel = kernel / np.maximum(abs(kernel).max(axis, keepdims=True), np.finfo(float).tiny)
    with one_thread():
        return smallest(abs(lapack.dgetrf(kernel)[0].diagonal())) > SMALL_PIVOT


def vertices(
    program: LinearProgram,
    optimum: Candidate,
    run: Run,
    scaled: Equilibrated | None = None,
    corner: Callable[[LinearProgram, Equilibrated, Vector], Vector] | None = None,
    is_rough: bool = False,
) -> Iterator[Candidate]:
    """Optimal vertices to try. The time limit is a `TimeUpError`.

    If the optimum lies on a vast face, `corner` is asked for a point of that face which is nearer to a vertex.

    The multipliers move to a vertex of their own only if that is cheap, or if the first vertex will not do. They may
    need many more pushes than the point, and are just as optimal where they are. Rough ones are not worth keeping, so
    for those there is a cheap basis or nothing.
    """
    scaled = scaled or scale(program)
    simplex, x = Simplex.of(program, scaled), optimum.point.x
    pushes = simplex.pushes(x, optimum.y)
    y = optimum.y * np.roll(pushes.partition()[2], program.rows)
    if is_rough and (
        np.count_nonzero(y) > program.columns + DUAL_PUSHES
        or len(pushes.dual_left()) > DUAL_PUSHES
        or len(pushes.primal_left()) > MANY_PUSHES
    ):
        return
    if corner and len(pushes.primal_left()) > MANY_PUSHES:
        pushes = simplex.pushes(corner(optimal_face(program, y), scaled, x), y)
    pushes.push_primal(run.deadline)
    for is_whole in (False, True) if not is_rough and len(pushes.dual_left()) > DUAL_PUSHES else (True,):
        if is_whole:
            pushes.push_dual(run.deadline)
        finish = simplex if is_whole else Simplex.of(optimal_face(program, y), scaled)
        finish.adopt(pushes)
        outcome = finish.solve(deadline=run.deadline)
        run.counts.pivots += finish.pivots + pushes.take_pivots()
        if outcome is SimplexOutcome.TIME_LIMIT:
            raise TimeUpError
        if outcome is SimplexOutcome.OPTIMAL:
            yield measure(program, finish.x, finish.y if is_whole else y, run.options)


def first_accepted(verdicts: Iterable[Verdict | None], run: Run) -> Verdict | str:
    """The first of the verdicts on some vertices that is not None, or why there is none."""
    try:
        with run.timing("crossover"):
            run.check_time()
            verdict = next(filter(None, verdicts), None)
    except TimeUpError:
        return TIME_UP
    if verdict:
        run.say(f"crossover: {run.counts.pivots} pivots")
    return verdict or "the crossover lost too much to round-off"


def no_vertex(verdict: Verdict, reason: str) -> Verdict:
    return replace(verdict, message=f"{verdict.message} It is no vertex, unless by chance, because {reason}.")
