"""Solve an LP to its own optimum, or prove that it has none."""

from __future__ import annotations

from collections.abc import Callable, Generator
from dataclasses import replace
from typing import TypeAlias, TypeVar

import numpy as np

from newtonmodel.arrays import Vector
from newtonmodel.monitor import Progress, Run, Steps, Verdict
from newtonmodel.penalty import auxiliary, verdicts
from newtonmodel.penalty.program import Program
from newtonmodel.penalty.scaling import Scaled
from newtonmodel.penalty.sparse import Outcome, SparsePath
from newtonmodel.penalty.systems import is_tall
from newtonmodel.penalty.tall import tall_steps
from newtonmodel.penalty.verification import Candidate, bare_point, farkas_multipliers, improving_ray, judge
from newtonmodel.result import Point, Status

HUGE = 1e20  # LP files and solvers write a missing limit as a number this large

Answer = TypeVar("Answer")
Phase: TypeAlias = Generator[Progress, None, Answer]


def linear_steps(program: Program, start: Vector, run: Run) -> Steps:
    """The method `penalty` on an LP. Only the tall path has a use for the start."""
    crossed = np.flatnonzero((program.lower > program.upper) | (program.equalities & np.isinf(program.upper)))
    if len(crossed):
        return verdicts.crossed(program, bare_point(program, start), crossed)
    loose = _without_huge_limits(program)
    verdict = yield from _solve_lp(loose, start, run)
    point = verdict.point
    if loose is not program and point and bare_point(program, point.x).violation > point.violation:
        message = f"The solution passes a limit of {HUGE:g} or more, and those count as infinite. Scale the LP."
        return Verdict(Status.STALLED, message, point, "huge limits")
    return verdict


def _solve_lp(program: Program, start: Vector, run: Run) -> Steps:
    if is_tall(program) and (optimum := (yield from tall_steps(program, start, run))):
        return (yield from _conclude(program, optimum, optimum.y, run))

    path = SparsePath(program, run, "smoothing", lambda candidate: candidate.point)
    outcome = yield from path.first_attempt(run.options.epsilon)
    if not _is_solved(outcome):
        if verdict := (yield from _explain(program, path.scaled, outcome, run)):
            return verdict
        outcome = yield from path.persist(outcome, _is_solved)
    best = outcome.best
    if best.error <= 1:
        return (yield from _conclude(program, best, outcome.binding, run))
    if best.primal_error <= 1 and best.error <= run.options.acceptable_tol / run.options.tol:
        message = "Found a feasible point that is optimal to acceptable_tol, but not to tol. Scaling the LP may help."
        return Verdict(Status.ACCEPTABLE, message, best.point, "acceptable_tol")
    message = "Found neither an optimum nor a proof that there is none. Scale the LP, or try the method 'sqp'."
    return Verdict(Status.STALLED, message, stopped_by="no progress")


def _without_huge_limits(program: Program) -> Program:
    above, below = program.upper >= HUGE, program.lower <= -HUGE
    above &= (program.upper < np.inf) & (program.lower < HUGE)
    below &= (program.lower > -np.inf) & (program.upper > -HUGE)
    if not (above.any() or below.any()):
        return program
    return replace(program, lower=np.where(below, -np.inf, program.lower), upper=np.where(above, np.inf, program.upper))


def _is_solved(outcome: Outcome) -> bool:
    return outcome.best.error <= 1


def _explain(program: Program, scaled: Scaled, failed: Outcome, run: Run) -> Phase[Verdict | None]:
    """Prove the LP infeasible or unbounded, if it is."""

    def show(candidate: Candidate) -> Point:
        return bare_point(program, candidate.point.x)

    def is_feasible(outcome: Outcome) -> bool:
        return judge(program, outcome.best.point.x, np.zeros(len(program.lower)), run.options).primal_error <= 1

    def proof_from(outcome: Outcome) -> Vector | None:
        proofs = (farkas_multipliers(program, y) for y in (outcome.binding, outcome.best.y, outcome.last_y))
        return next((proof for proof in proofs if proof is not None), None)

    def settles(outcome: Outcome) -> bool:
        return is_feasible(outcome) or (_is_solved(outcome) and proof_from(outcome) is not None)

    nearest = yield from _solve_auxiliary(auxiliary.least_violation(program), run, "violation", show, settles)
    point = show(nearest.best)
    if not is_feasible(nearest):
        proof = proof_from(nearest)
        if proof is None:
            proof = proof_from(failed)
        if proof is None:  # rows of very different sizes hide it, so measure each in its own unit
            evened = auxiliary.least_violation(program, 1 / scaled.y_unit[: program.rows])
            proof = proof_from((yield from _solve_auxiliary(evened, run, "violation", show, settles)))
        return None if proof is None else verdicts.infeasible(program, point, proof)

    def ray_from(outcome: Outcome) -> Vector | None:
        return improving_ray(program, outcome.best.point.x * scaled.x_unit)

    cone = auxiliary.steepest_ray(scaled.program)
    ray = ray_from(
        (
            yield from _solve_auxiliary(
                cone, run, "ray", lambda _: point, lambda outcome: _is_solved(outcome) or ray_from(outcome) is not None
            )
        )
    )
    return None if ray is None else verdicts.unbounded(program, point, ray)


def _conclude(program: Program, optimum: Candidate, binding: Vector, run: Run) -> Steps:
    """Move from a verified optimum to the one of least norm, if that is asked for."""
    wanted, found = run.options.least_norm, True
    x, y = optimum.point.x, optimum.y
    if wanted in ("primal", "both"):
        face = auxiliary.least_norm_primal(program, binding)
        least = (yield from _solve_auxiliary(face, run, "least norm", lambda _: optimum.point)).best
        x, found = least.point.x, least.error <= 1
    if wanted in ("dual", "both"):
        face, tight = auxiliary.least_norm_dual(program, optimum.point.x, binding)
        least = (yield from _solve_auxiliary(face, run, "least norm", lambda _: optimum.point)).best
        y, found = np.zeros(len(y)), found and least.error <= 1
        y[tight] = least.point.x
    answer = optimum if wanted == "none" else judge(program, x, y, run.options)
    if found and answer.error <= 1:
        return Verdict(Status.OPTIMAL, "Found the optimum of the LP, and verified it with its duals.", answer.point)
    message = "Found an optimum of the LP, but could not verify one of least norm. Scaling the LP may help."
    return Verdict(Status.ACCEPTABLE, message, optimum.point, "least_norm")


def _solve_auxiliary(
    program: Program,
    run: Run,
    phase: str,
    show: Callable[[Candidate], Point],
    settles: Callable[[Outcome], bool] = _is_solved,
) -> Phase[Outcome]:
    path = SparsePath(program, run, phase, show)
    return (yield from path.persist((yield from path.first_attempt()), settles))
