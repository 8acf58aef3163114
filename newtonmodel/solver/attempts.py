"""The list of attempts. The next one is made only if all before it have ended without a final verdict."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from functools import partial

from newtonmodel.core.monitor import Attempt, Conclusion, Progress, Run, at_most
from newtonmodel.core.problem import MatrixFree, Problem
from newtonmodel.core.result import Point, Scaling, WarmStart
from newtonmodel.lp.program import is_program, program_steps, takes_warm_start
from newtonmodel.nlp.equations.newton import equation_steps, is_square
from newtonmodel.nlp.kkt import SymbolicKKT
from newtonmodel.nlp.scaling import scaled_start, scaling_at
from newtonmodel.nlp.sqp.augmented_lagrangian import augmented_descent
from newtonmodel.nlp.sqp.complementarity import has_complementarity
from newtonmodel.nlp.sqp.descent import barrier_descent
from newtonmodel.nlp.sqp.nonlinear import Descend, Nonlinear
from newtonmodel.nlp.sqp.quasi_newton import quasi_newton_steps
from newtonmodel.nlp.textbook import textbook_steps
from newtonmodel.nlp.unconstrained.descent import descent_steps, projected_steps
from newtonmodel.nlp.unconstrained.trust_region import Residuals
from newtonmodel.solver.checks import UNCONSTRAINED
from newtonmodel.verdicts.judge import Judge

WARM_STEPS = 40  # a warm start that takes longer is no better than a cold one
RETRY_STEPS = 300  # for an attempt to overturn what the judge has accepted, such as a local conflict
SEARCH, MOST_STARTS = 4, 16  # the search for a feasible point ends at so many times the steps that came before it
NEAR, DISTANT, ANYWHERE = 0.01, 0.5, 2.0  # the distances of the seeded starts from the model's own, in units


@dataclass(frozen=True, eq=False)
class Attempts:
    judge: Judge
    run: Run
    symbolic: Callable[[Problem, str], SymbolicKKT]
    warm: WarmStart | None
    residuals: Residuals | None

    def __iter__(self) -> Generator[Attempt, None, None]:
        """First the methods for special forms, and then those for any problem."""
        problem, judge, run = self.judge.reduction.problem, self.judge, self.run
        if not len(problem.start):
            yield _without_variables(problem, judge)
        elif run.method in UNCONSTRAINED and not problem.own_rows:
            yield descent_steps(run.method, problem, run, judge, self.residuals)
        elif run.method == "sqp" and run.options.globalization == "none":
            yield textbook_steps(problem, run, judge, self._guess()[0])
        elif is_program(problem, run) and self._is_exact:
            yield from self._resumed() if takes_warm_start(problem, run) else ()
            yield program_steps(problem, run, judge)
        elif is_square(judge.reduction, run):  # its start is the last answer, and Newton's method needs no more
            yield equation_steps(problem, run, judge)
        else:
            yield from self._resumed()
            is_free = run.method == "sqp" and run.options.globalization == run.options.line_search == "auto"
            if is_free and not (self._is_exact or len(problem.row_lower)):
                yield projected_steps(problem, run, judge)
        yield from self._general()

    def _general(self) -> Iterator[Attempt]:
        problem, run = self.judge.reduction.problem, self.run
        if (start := scaled_start(problem, run)) is None:
            return
        if run.choice:
            stalled = "the interior-point method" if is_program(problem, run) else "Newton's method"
            run.choose(f"SQP, because {stalled} has stalled")
        nonlinear = self._nonlinear()
        cold = nonlinear.cold if self._is_exact else partial(quasi_newton_steps, nonlinear)
        first: Descend = augmented_descent if run.method == "auglag" else barrier_descent
        second: Descend = augmented_descent
        if problem.has_objective and has_complementarity(self.judge.problem):
            first, second = second, first  # such rows leave a barrier no interior
        yield cold(first, *start)
        if problem.functions.is_nonsmooth or problem.functions.may_be_nonsmooth:
            yield nonlinear.rounded(*start)
        # The units may have been the trouble, so the rest do without.
        start = scaled_start(problem, run, is_uniform=True) or start
        yield cold(second, *start, NEAR)
        yield cold(first, *start, DISTANT)
        # A conflict that is only local may have a root beyond it.
        most = min(SEARCH * run.counts.gradients, run.options.max_iter - RETRY_STEPS)
        for seed in range(1, MOST_STARTS):
            is_spent = run.counts.gradients > most or run.elapsed > run.options.max_wall_time / 2
            if is_spent or self.judge.has_feasible_point():
                break
            yield cold(first, *start, ANYWHERE, seed)

    @property
    def _is_exact(self) -> bool:
        """Whether the Hessian is the true one, and no quasi-Newton model."""
        functions = self.judge.problem.functions
        return functions.is_linear or not (self.run.options.hessian == "bfgs" or isinstance(functions, MatrixFree))

    def _nonlinear(self) -> Nonlinear:
        problem = self.judge.reduction.problem
        return Nonlinear(problem, self.symbolic(problem, self.run.options.linear_solver), self.judge, self.run)

    def _guess(self) -> tuple[Point | None, Scaling | None]:
        """The warm start for the presolved problem. Its scaling serves only if presolve has left the same."""
        warm, reduction = self.warm, self.judge.reduction
        if warm is None or reduction.conflict is not None:
            return None, None
        if warm.pattern is reduction.problem.functions.jacobian_pattern:
            return warm.reduced, None if reduction.problem.user_scaling else warm.scaling
        return reduction.contract_point(warm.point), None

    def _resumed(self) -> Iterator[Attempt]:
        guess, scaling = self._guess()
        if guess and not isinstance(self.judge.problem.functions, MatrixFree):
            nonlinear = self._nonlinear()
            yield at_most(
                WARM_STEPS, nonlinear.warm(guess, scaling or scaling_at(nonlinear.problem, guess.x, self.run))
            )


def _without_variables(problem: Problem, judge: Judge) -> Attempt:
    point = problem.point_at(problem.start)
    if not math.isfinite(point.objective + point.violation):
        return Conclusion(judge.undefined())
    yield Progress(point, "start")
    return Conclusion(judge.accepted(point) or judge.undecided("no progress", point))
