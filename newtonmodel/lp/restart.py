"""Solve an LP again after a change of its numbers, by the simplex method from the last basis."""

from __future__ import annotations

from collections.abc import Generator

from newtonmodel.core.arrays import are_identical
from newtonmodel.core.errors import ModelError
from newtonmodel.core.linear_program import LinearProgram, linear_program
from newtonmodel.core.monitor import Progress, Run, TimeUpError, Verdict
from newtonmodel.core.problem import Functions, Problem
from newtonmodel.core.result import Point
from newtonmodel.lp.candidates import as_multipliers, bare_point, measure
from newtonmodel.lp.penalty.choice import RESTART
from newtonmodel.lp.simplex.method import Basis, Simplex, SimplexOutcome
from newtonmodel.lp.simplex.tableau import DENSE
from newtonmodel.lp.systems import is_tall
from newtonmodel.presolve.reduction import Reduction
from newtonmodel.verdicts.judge import Judge

PIVOTS_A_STEP = 30  # cost about as much as a step of the interior-point method
LEAST_STEPS = 10  # that it is taken to need
PUSHES_A_PIVOT = 10  # a push costs a third of a pivot, and a first basis may cost three cold solves: it serves many


def can_restart(problem: Problem, run: Run) -> bool:
    """A pivot on a large tall LP is a pass over all its rows, and its own method makes fewer of those."""
    options, rows, columns = run.options, len(problem.row_lower), len(problem.start)
    if run.method != "penalty" and (run.method != "sqp" or options.globalization == "none"):
        return False
    if not (problem.functions.is_linear and options.crossover and options.least_norm == "none" and options.max_iter):
        return False
    return problem.has_inequalities and not (is_tall(rows, columns) and rows * columns > DENSE)


class Restart:
    """It begins as the optimum of a cold solve. The basis is built only when a second solve asks for it.

    That basis is of the LP as it was given, since presolve would remove something else after each change.
    """

    _program: LinearProgram
    _optimum: Point

    def __init__(self) -> None:
        self._functions: Functions | None = None
        self._simplex: Simplex | None = None
        self._basis: Basis | None = None
        self._most_pivots = self._misses = self._pause = 0

    def remember(self, problem: Problem, optimum: Point, steps: int) -> None:
        """The optimum of a cold solve, which took so many steps."""
        self._functions, self._program, self._optimum = problem.functions, linear_program(problem), optimum
        self._most_pivots, self._simplex, self._basis = PIVOTS_A_STEP * max(steps, LEAST_STEPS), None, None

    def steps(self, problem: Problem, run: Run) -> Generator[Progress, None, Verdict | None]:
        """None unless there is an optimum near by. A cold solve explains a conflict or a ray.

        Where the changes are too large for that again and again, the tries become ever rarer.
        """
        self._pause -= 1
        if problem.functions is not self._functions or self._pause >= 0:
            return None
        try:
            program = linear_program(problem)
        except ModelError:
            return None
        if (simplex := self._changed_to(program, run)) is None:
            return None
        run.choose(RESTART)
        yield Progress(bare_point(program, program.within_bounds(self._optimum.x)), "simplex")
        outcome = simplex.solve(most_pivots=self._most_pivots, deadline=run.deadline)
        run.counts.pivots += simplex.pivots
        if outcome is SimplexOutcome.TIME_LIMIT:
            raise TimeUpError
        self._misses = self._misses + 1 if outcome in (SimplexOutcome.PIVOT_LIMIT, SimplexOutcome.FAILED) else 0
        self._pause = 2**self._misses - 2
        if outcome is not SimplexOutcome.OPTIMAL:
            return None
        point = measure(program, simplex.x, simplex.y, run.options).point
        if simplex.pivots:
            yield Progress(point, "simplex", note=f"{simplex.pivots} pivot{'s' * (simplex.pivots > 1)}")
        self._basis, self._optimum = simplex.basis(), point
        return Judge(Reduction(problem), run).accepted(point)

    def _changed_to(self, program: LinearProgram, run: Run) -> Simplex | None:
        simplex, old, rows = self._simplex or self._first_basis(run), self._program, program.rows
        if simplex is None or self._basis is None:
            return None
        if not are_identical(program.entries.values, old.entries.values):
            simplex = Simplex.of(program)
        simplex.set_costs(program.cost)
        simplex.set_bounds(program.lower[rows:], program.upper[rows:])
        simplex.set_row_limits(program.lower[:rows], program.upper[:rows])
        simplex.restore(self._basis)
        self._simplex, self._program = simplex, program
        return simplex

    def _first_basis(self, run: Run) -> Simplex | None:
        with run.timing("crossover"):
            simplex = Simplex.of(self._program)
            pushes = simplex.pushes(self._optimum.x, as_multipliers(self._optimum))
            if len(pushes.primal_left()) + len(pushes.dual_left()) > PUSHES_A_PIVOT * self._most_pivots:
                return None
            pushes.push_primal(run.deadline)
            pushes.push_dual(run.deadline)
            run.counts.pivots += pushes.take_pivots()
        simplex.adopt(pushes)
        self._basis = simplex.basis()
        return simplex
