"""Which method an LP, a convex QP or a penalty function gets."""

from __future__ import annotations

import numpy as np

from newtonmodel.core.arrays import some
from newtonmodel.core.errors import ModelError
from newtonmodel.core.linear_program import LinearProgram, linear_program, objective_hessian
from newtonmodel.core.monitor import Attempt, Conclusion, Run, Steps
from newtonmodel.core.problem import Problem
from newtonmodel.core.result import Status
from newtonmodel.linalg.definiteness import is_convex
from newtonmodel.lp.elastic import Softened, softened
from newtonmodel.lp.interior.exact import linear_steps
from newtonmodel.lp.interior.implied import without_implied_bounds
from newtonmodel.lp.penalty.choice import CONFLICT, CONVEX_QP, PENALTY_FUNCTION, by_shape, why_newton
from newtonmodel.lp.penalty.tall import tall_steps
from newtonmodel.lp.penalty.written import asks_for_newton, is_penalty_function, minimise_penalty
from newtonmodel.lp.systems import is_tall
from newtonmodel.verdicts.judge import Judge


def is_program(problem: Problem, run: Run) -> bool:
    """Whether it is an LP or a QP. For `sqp`, a QP without an inequality is not, since one Newton step solves it."""
    functions = problem.functions
    if run.method not in ("sqp", "penalty") or not functions.is_quadratic:
        return False
    return functions.is_linear or problem.has_inequalities or (run.method == "penalty" and _is_unconstrained(problem))


def is_convex_program(problem: Problem) -> bool:
    """A coefficient without a value is a `ModelError`."""
    if not problem.functions.is_quadratic:
        return False
    linear_program(problem, hessian := objective_hessian(problem))
    return is_convex(hessian)


def wants_presolve(problem: Problem, run: Run) -> bool:
    """It would change the optimum of least norm, cost a tall LP more than it saves, and find nothing in soft rows."""
    if run.method == "penalty" and problem.functions.is_linear:
        return run.options.least_norm == "none" and not is_tall(len(problem.row_lower), len(problem.start))
    return problem.own_rows > 0 or not problem.hidden.depth


def takes_warm_start(problem: Problem, run: Run) -> bool:
    """From a point, that is. An LP starts from a basis."""
    return not problem.functions.is_linear and (run.method == "sqp" or not asks_for_newton(run.options))


def program_steps(problem: Problem, run: Run, judge: Judge) -> Attempt:
    """None for a QP that is not convex."""
    hessian = objective_hessian(problem)
    # `penalty` has asked `is_convex_program`, but round-off in presolve may have turned a curvature of zero negative.
    is_tested = run.method == "penalty" and problem.functions is judge.problem.functions
    if not (is_tested or problem.functions.is_linear or is_convex(hessian)):
        return None
    try:
        program = linear_program(problem, hessian)
    except ModelError:  # a coefficient has no value, which `sqp` reports as it does for any other model
        if run.method == "penalty":
            raise
        return Conclusion(judge.undefined()) if problem.functions.is_linear else None
    judge.is_convex = True
    verdict = yield from _solve(program, problem, run, judge)
    is_settled = verdict.status not in (Status.STALLED, Status.ACCEPTABLE)
    return Conclusion(verdict, is_settled or not (run.method == "sqp" or takes_warm_start(problem, run)))


def _solve(program: LinearProgram, problem: Problem, run: Run, judge: Judge) -> Steps:
    optimum, soft, is_linear = None, softened(program), judge.problem.functions.is_linear
    if is_penalty_function(soft.program) and not is_linear:
        is_asked = run.method == "penalty" and asks_for_newton(run.options)
        if reason := why_newton(soft.program, is_asked):
            run.choose(f"generalized Newton, because {reason}")
            start = problem.start if judge.problem.has_start else None
            verdict = yield from minimise_penalty(program, soft, start, run, judge)
            if verdict.status is not Status.STALLED or is_asked:
                return verdict
        run.choose(PENALTY_FUNCTION)
    elif not is_linear or judge.reduction.conflict is not None:
        run.choose(CONFLICT if is_linear else CONVEX_QP)
    elif is_tall(program.rows, program.columns):
        optimum = yield from tall_steps(program, problem.start, run, judge)
    else:
        run.choose(by_shape(program.rows, program.columns))
        soft = Softened(without_implied_bounds(program))
    return (yield from linear_steps(program, soft, run, judge, optimum))


def _is_unconstrained(problem: Problem) -> bool:
    own = slice(problem.own_variables)
    return not problem.own_rows and not some(np.isfinite(problem.lower[own]) | np.isfinite(problem.upper[own]))
