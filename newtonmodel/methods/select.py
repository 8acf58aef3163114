"""From a method's name to its steps. This is the one file that presolves, and that goes from one method to another."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np

from newtonmodel.core.arrays import Vector, some
from newtonmodel.core.errors import ModelError, OptionError
from newtonmodel.core.linear_program import LinearProgram, linear_program, objective_hessian
from newtonmodel.core.monitor import Progress, Run, Steps, Verdict, shown_as
from newtonmodel.core.options import DECLARED, Options
from newtonmodel.core.problem import MatrixFree, Problem, listing
from newtonmodel.core.result import Point, Status
from newtonmodel.globalization.trust_region import Residuals
from newtonmodel.kkt.penalty_systems import is_tall
from newtonmodel.linalg.definiteness import is_convex
from newtonmodel.methods.convex.exact import linear_steps
from newtonmodel.methods.equations.newton import equation_steps, is_square
from newtonmodel.methods.penalty.choice import PENALTY_FUNCTION, WITHOUT_KINKS, by_shape, why_newton
from newtonmodel.methods.penalty.tall import tall_steps
from newtonmodel.methods.penalty.written import asks_for_newton, is_penalty_function, minimise_penalty
from newtonmodel.methods.sqp.quasi_newton import quasi_sqp_steps
from newtonmodel.methods.sqp.strategy import WarmStart, sqp_steps, warm_steps
from newtonmodel.methods.unconstrained.descent import descent_steps
from newtonmodel.presolve.elastic import softened
from newtonmodel.presolve.limits import HUGE, passes_huge_limit, with_plain_limits
from newtonmodel.presolve.reduction import Reduction
from newtonmodel.presolve.simplify import presolve
from newtonmodel.verdicts.judge import Judge, contradiction

UNCONSTRAINED = ("newton", "bfgs", "dfp", "gradient")
CONSTRAINED = ("sqp", "auglag")

Shortcut: TypeAlias = Generator[Progress, None, Verdict | None]  # None leaves the problem to the general method

# The settings that only some methods can honour. None stands for any value but the default.
_HONOURED_BY: dict[tuple[str, str | None], tuple[str, ...]] = {
    ("globalization", "trust-region"): ("newton",),
    ("line_search", "wolfe"): UNCONSTRAINED,
    ("line_search", "exact"): ("penalty",),
    ("hessian", "bfgs"): (*CONSTRAINED, "bfgs"),
    ("lipschitz", None): ("gradient",),
    **{(name, None): ("penalty",) for name in ("epsilon", "delta", "alpha", "least_norm")},
}


def check_options(method: str, options: Options) -> None:
    for (name, value), methods in _HONOURED_BY.items():
        given = getattr(options, name)
        if method not in methods and (given == value if value else given and given != DECLARED[name].default):
            others = listing(f"`{other}`" for other in methods)
            raise OptionError(f"`{method}` can't honour {name}={given!r}, which is for {others}.")
    globalization, line_search = options.globalization, options.line_search
    if line_search != "auto" and globalization in ("none", "trust-region"):
        raise OptionError(f"globalization={globalization!r} makes no line search. Leave out line_search.")
    if options.lipschitz and (line_search != "auto" or globalization == "line-search"):
        raise OptionError("lipschitz fixes the length of each step, so there is no line search. Choose one of them.")
    if method == "gradient" and globalization == "none" and not options.lipschitz:
        raise OptionError("`gradient` has no natural step length. With globalization='none', give lipschitz too.")
    if method == "auglag" and globalization == "none":
        raise OptionError("`auglag` has no form without a line search. For the textbook's steps use `sqp`.")


@dataclass(eq=False)
class Reuse:
    """What one solve leaves for the next solve of the same functions."""

    reduction: Reduction | None = None
    warm: WarmStart = field(default_factory=WarmStart)  # for the reduced problem
    guess: Point | None = None  # the answer, or a user's own, for the original one

    def warm_start(self, reduction: Reduction) -> WarmStart:
        """Begin a solve of this reduction, with as much of the last solve as still fits it."""
        warm, pattern = self.warm, reduction.problem.functions.jacobian_pattern
        if self.reduction is None or self.reduction.problem.functions.jacobian_pattern is not pattern:
            warm.guess = warm.scaling = None
        warm.guess = self.guess and (warm.guess or reduction.contract_point(self.guess))
        self.reduction, self.guess = reduction, None
        return warm


def constrained_steps(problem: Problem, run: Run, reuse: Reuse | None = None, simplify: bool = True) -> Steps:
    """`sqp` or `auglag`, with the Hessian that the options ask for, or with a model of it if there is no matrix."""
    reuse = reuse or Reuse()

    def solve(reduction: Reduction, judge: Judge) -> Steps:
        warm = reuse.warm_start(reduction)
        verdict = yield from _shortcut_steps(reduction, run, judge, warm)
        is_final = run.method == "penalty" and asks_for_newton(run.options) and _is_unconstrained(problem)
        if verdict is None or (verdict.status in (Status.STALLED, Status.ACCEPTABLE) and not is_final):
            verdict = yield from _general_steps(reduction.problem, run, judge, warm, verdict)
        reuse.guess = verdict.point if verdict.status is Status.OPTIMAL else None
        return verdict

    simplify = simplify and run.options.globalization != "none" and (problem.own_rows > 0 or not problem.hidden.depth)
    return _judged(problem, run, solve, simplify, reuse.reduction)


def _is_unconstrained(problem: Problem) -> bool:
    own = slice(problem.own_variables)
    return not problem.own_rows and not some(np.isfinite(problem.lower[own]) | np.isfinite(problem.upper[own]))


def _shortcut_steps(reduction: Reduction, run: Run, judge: Judge, warm: WarmStart) -> Shortcut:
    """The method for an LP, a convex QP or a square system, if the problem is one and the options allow it."""
    problem, globalization = reduction.problem, run.options.globalization
    is_written = run.method == "penalty" and _is_unconstrained(reduction.original)
    if is_written and (asks_for_newton(run.options) or not _is_program(problem)):
        return (yield from _convex_steps(problem, run, judge))
    if run.method == "auglag" or globalization == "none":
        return None
    if _is_program(problem) and not _models_hessian(reduction.original, run.options):
        return (yield from warm_steps(problem, run, judge, warm)) or (yield from _convex_steps(problem, run, judge))
    if run.method != "sqp" or globalization != "auto" or not is_square(reduction):
        return None
    warm.guess = None  # the start is the last answer, and that is all that Newton's method needs
    run.choose("Newton's method, because the model is a square system of equations")
    if (verdict := (yield from equation_steps(problem, run, judge))) is None:
        run.choose("SQP, because Newton's method for the equations stalled")
    return verdict


def _general_steps(problem: Problem, run: Run, judge: Judge, warm: WarmStart, earlier: Verdict | None) -> Steps:
    """The method for any problem. If it stalls, a shortcut's `earlier` verdict stands."""
    if earlier:
        run.choose("SQP, because the interior-point method for LPs and convex QPs stalled")
    steps = quasi_sqp_steps if _models_hessian(judge.problem, run.options) else sqp_steps
    verdict = yield from steps(problem, run, judge, warm, run.method == "auglag")
    return earlier if earlier and verdict.status is Status.STALLED else verdict


def _models_hessian(problem: Problem, options: Options) -> bool:
    functions = problem.functions
    return (options.hessian == "bfgs" or isinstance(functions, MatrixFree)) and not functions.is_linear


def _is_program(problem: Problem) -> bool:
    """Whether it is an LP or a QP. A QP without an inequality does not count, since one Newton step solves it."""
    if problem.functions.is_linear or not problem.functions.is_quadratic:
        return problem.functions.is_linear
    limits = (problem.lower, problem.upper), (problem.row_lower, problem.row_upper)
    return any(some((lower < upper) & (np.isfinite(lower) | np.isfinite(upper))) for lower, upper in limits)


def is_convex_program(problem: Problem) -> bool:
    """Whether `penalty` may go to `constrained_steps`. A coefficient without a value is a `ModelError`."""
    if not problem.functions.is_quadratic:
        return False
    linear_program(problem, hessian := objective_hessian(problem))
    return is_convex(hessian)


def _convex_steps(problem: Problem, run: Run, judge: Judge) -> Shortcut:
    """None for a QP that is not convex."""
    hessian = objective_hessian(problem)
    # `penalty` has asked `is_convex_program`, but round-off in presolve may have turned a curvature of zero negative.
    is_tested = run.method == "penalty" and problem.functions is judge.problem.functions
    if not (is_tested or problem.functions.is_linear or is_convex(hessian)):
        return None
    try:
        program = linear_program(problem, hessian)
    except ModelError:  # a coefficient has no value, which `sqp` reports as it does for any other model
        return judge.undefined() if problem.functions.is_linear else None
    judge.is_convex = True
    return (yield from _linear_steps(program, problem.start, run, judge))


def _linear_steps(program: LinearProgram, start: Vector, run: Run, judge: Judge) -> Steps:
    optimum, soft = None, softened(program)
    if is_penalty_function(soft.program) and not judge.problem.functions.is_linear:
        if reason := why_newton(soft.program, run.method == "penalty" and asks_for_newton(run.options)):
            run.choose(f"generalized Newton, because {reason}")
            verdict = yield from minimise_penalty(program, soft, start if judge.problem.has_start else None, run, judge)
            if verdict.status is not Status.STALLED or asks_for_newton(run.options):
                return verdict
        run.choose(PENALTY_FUNCTION)
    elif not judge.problem.functions.is_linear:
        run.choose(
            "interior point, because the model is a convex QP" + WITHOUT_KINKS * bool(judge.problem.hidden.depth)
        )
    elif judge.reduction.conflict is not None:
        run.choose("interior point, to confirm a conflict that presolve has met")
    elif is_tall(program.rows, program.columns):
        optimum = yield from tall_steps(program, start, run, judge)
    else:
        run.choose(by_shape(program.rows, program.columns))
    return (yield from linear_steps(program, soft, run, judge, optimum))


def lp_steps(problem: Problem, run: Run) -> Steps:
    """`penalty` on an LP. Presolve would change the optimum of least norm, and cost a tall LP more than it saves."""

    def solve(reduction: Reduction, judge: Judge) -> Steps:
        return _linear_steps(linear_program(reduction.problem), reduction.problem.start, run, judge)

    simplify = run.options.least_norm == "none" and not is_tall(len(problem.row_lower), len(problem.start))
    return _judged(problem, run, solve, simplify)


def _judged(
    problem: Problem,
    run: Run,
    solve: Callable[[Reduction, Judge], Steps],
    simplify: bool,
    earlier: Reduction | None = None,
) -> Steps:
    """Presolve, and let a method solve what is left under a judge of the original problem."""
    given, problem = problem, with_plain_limits(problem)
    if verdict := contradiction(problem, run):
        return verdict
    with run.timing("presolve"):
        reduction = presolve(problem, earlier) if simplify and run.options.presolve else Reduction(problem)
    if reduction.summary:
        run.say(f"presolve removed {reduction.summary}")
    judge = Judge(reduction, run)
    steps = solve(reduction, judge) if len(reduction.problem.start) else _without_variables(reduction.problem, judge)
    if reduction.problem is not problem:
        steps = shown_as(steps, lambda progress: progress.at(reduction.expand_point(progress.point)))
    verdict = yield from steps
    is_in_doubt = verdict.status is Status.OPTIMAL and problem is not given
    if is_in_doubt and verdict.point and passes_huge_limit(given, problem, verdict.point.x):
        message = f"The solution passes a limit of {HUGE:g} or more, and those count as infinite. Scale the model."
        return Verdict(Status.STALLED, message, verdict.point, "huge limits")
    return verdict


def _without_variables(problem: Problem, judge: Judge) -> Steps:
    point = problem.point_at(problem.start)
    if not math.isfinite(point.objective + point.violation):
        return judge.undefined()
    yield Progress(point, "start")
    return judge.accepted(point) or judge.undecided("no progress", point)


def family_steps(
    method: str, problem: Problem, run: Run, find_residuals: Callable[[], Residuals | None] = lambda: None
) -> Steps:
    """The steps of one of the `UNCONSTRAINED` methods. `newton` also takes a square system."""
    problem = with_plain_limits(problem)
    rows, variables, names = problem.own_rows, problem.own_variables, problem.names
    inequalities = np.flatnonzero(problem.row_lower != problem.row_upper)
    square = rows > 0 and not problem.has_objective and rows == variables and not len(inequalities)
    if square and method == "newton":
        if run.options.line_search == "wolfe":
            raise OptionError("line_search='wolfe' is for minimising. A system of equations takes 'armijo'.")
        return _judged(problem, run, lambda _, judge: _square_steps(problem, run, judge), False)
    if rows and method == "newton" and not problem.has_objective:
        fault = f"this one has {rows} equation{'s' * (rows != 1)} in {variables} variable{'s' * (variables != 1)}"
        fault = f"`{names.row(int(inequalities[0]))}` is an inequality" if len(inequalities) else fault
        raise ModelError(f"`newton` solves a system of as many equations as variables, but {fault}. Use `sqp`.")
    if rows:
        shown = listing((f"`{names.row(row)}`" for row in range(rows)), rows)
        advice = "Use `newton` or `sqp`." if square else "Use `sqp`."
        raise ModelError(f"`{method}` minimises without constraints, but the model has {shown}. {advice}")
    if len(bounded := np.flatnonzero(np.isfinite(problem.lower) | np.isfinite(problem.upper))):
        shown = listing((f"`{names.variable(int(column))}`" for column in bounded), len(bounded))
        raise ModelError(f"`{method}` minimises without bounds, but there are bounds on {shown}. Use `sqp`.")
    is_free = method == "newton" and run.options.globalization == run.options.line_search == "auto"
    residuals = find_residuals() if is_free else None

    def solve(reduction: Reduction, judge: Judge) -> Steps:
        verdict = yield from descent_steps(method, problem, run, judge, residuals)
        functions, is_stalled = (
            problem.functions,
            verdict.status is Status.STALLED and verdict.stopped_by == "no progress",
        )
        if is_stalled and is_free and verdict.point and (functions.is_nonsmooth or functions.may_be_nonsmooth):
            # `sqp` takes the same steps on such a model, and it can also round off corners.
            return (yield from sqp_steps(replace(problem, start=verdict.point.x), run, judge, WarmStart()))
        return verdict

    return _judged(problem, run, solve, False)


def _square_steps(problem: Problem, run: Run, judge: Judge) -> Steps:
    # `sqp` can leave a local minimum of |F|, and where there is no root it names the equations that conflict.
    return (yield from equation_steps(problem, run, judge)) or (yield from sqp_steps(problem, run, judge, WarmStart()))
