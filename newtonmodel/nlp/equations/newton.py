"""Newton's method for a square system F(x) = 0: solve J d = -F, and make |F| fall along d."""

from __future__ import annotations

import math
from collections.abc import Generator
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.linalg import norm

from newtonmodel.core.arrays import Indices, Pattern, Product, Vector, all_finite, every, norm_inf, relative_size
from newtonmodel.core.backtracking import DECREASE, backtrack
from newtonmodel.core.monitor import Attempt, Conclusion, Progress, Run, Verdict, shown_as
from newtonmodel.core.problem import Functions, MatrixFree, Problem
from newtonmodel.core.start import defined_point, is_defined
from newtonmodel.linalg.trust_subproblem import marquardt_step
from newtonmodel.nlp.equations.blocks import Subsystem, stages
from newtonmodel.nlp.kkt import KKTBlocks, KKTSolver, SymbolicKKT
from newtonmodel.nlp.loop import Ending, Method, Move, StopReason, iterate, verdict_on
from newtonmodel.nlp.scaled_problem import Iterate, ScaledProblem, Step, Trial
from newtonmodel.nlp.scaling import first_scaling
from newtonmodel.nlp.termination import CLOSE, FAST, SETTLED, Termination
from newtonmodel.presolve.reduction import Reduction
from newtonmodel.verdicts.judge import Judge

SHORTEST = 1e-6  # a Newton step that must be cut this far comes from a nearly singular J, and damping does better
LEAST_DAMPING = 1e-6  # relative to the largest entry of J; its square still outweighs the round-off in J'J
RADIUS_SLACK = 0.1  # by this share a step may pass its radius, since each closer fit costs a factorization
SMALLEST_STEP = 1e-14  # relative to x
KEPT = 0.01  # of a variable's distance from its bound is left by a step, since many models are singular there
LEAP, WAYPOINTS = 4.0, (0.5, 0.25, 0.125, 0.0625)  # a step so long, relative to x, is checked at these shares
SLOW, MOST_SLOW_STEPS = 0.99, 10  # so many steps that each leave this share of |F| are creeping to no root


class _WithoutHessian(Functions):
    """The patterns of a KKT matrix without a Hessian."""

    def __init__(self, jacobian: Pattern) -> None:
        self.jacobian_pattern, self.hessian_pattern = jacobian, Pattern.empty(jacobian.shape[1])


class Equations(Method):
    """Newton's step, shortened by a line search, or bent towards steepest descent as by a trust region.

    The bent step is that of Levenberg and Marquardt, (J'J + m² I) d = -J'F, with an m that makes it fit a radius. It
    is the KKT system with both diagonals shifted by m, so J'J is never formed. It also stands in where J is singular.
    A variable that would cross a bound stops short of it, and the others go on.
    """

    phase = "newton"

    def __init__(self, scaled: ScaledProblem) -> None:
        self.scaled, self._globalization = scaled, scaled.run.options.globalization
        functions = _WithoutHessian(scaled.functions.jacobian_pattern)
        self._kkt = SymbolicKKT(functions, scaled.run.options.linear_solver).kkt(scaled)
        self._radius = 0.0  # until the first damped step

    def direction(self, point: Iterate) -> Step | None:
        if solution := self._factored(point, 0.0).solve(np.zeros(self.scaled.size), -point.at.residual):
            return Step(solution[0], point.y, point.z, 0.0)
        return None if self._globalization == "none" else self._damped_step(point, self._first_radius(point))

    def search(self, point: Iterate, step: Step) -> Move | None:
        if self._globalization == "none":
            reached = self.point(self.scaled.evaluate(point.at.w + step.w))
            return Move(reached, 1.0) if reached else None
        if not step.shift and relative_size(step.w, point.at.w) <= SETTLED:  # what a whole step leaves is round-off
            reached = self.point(self.scaled.evaluate(self._short_of_bounds(point.at.w, step.w)))
            return Move(reached, 1.0) if reached else None
        shortest = 1.0 if self._globalization == "trust-region" else SHORTEST
        return backtrack(partial(self._accepted, point, step), 1.0, shortest) or self._damped_search(point)

    def point(self, at: Trial) -> Iterate | None:
        return self.scaled.iterate(at, np.zeros(self.scaled.rows), np.zeros(len(at.gaps)))

    def _damped_search(self, point: Iterate) -> Move | None:
        step: Step | None = None

        def attempt(radius: float) -> Move | None:
            nonlocal step
            step = self._damped_step(point, radius, step.shift if step else 0.0)
            if step is None or (move := self._accepted(point, step, 1.0)) is None:
                return None
            self._radius = 2 * float(norm(step.w))
            return Move(move.point, 1.0, f"damped by {step.shift:.1e}")

        def shorten(radius: float) -> float:
            if step is None or relative_size(step.w, point.at.w) <= SMALLEST_STEP:
                return 0.0
            return min(radius, float(norm(step.w))) / 2

        return backtrack(attempt, self._first_radius(point), shorten=shorten)

    def _first_radius(self, point: Iterate) -> float:
        return self._radius or float(norm(point.at.w)) or 1.0

    def _damped_step(self, point: Iterate, radius: float, damping: float = 0.0) -> Step | None:
        """The step that fits the radius, with at least the given m."""

        def inverse(shift: float) -> Product:
            kkt, zero = self._factored(point, math.sqrt(shift)), np.zeros(self.scaled.rows)

            def solve(vector: Vector) -> Vector:
                solution = kkt.solve(vector / kkt.shift, zero)
                return solution[0] if solution else np.full(len(vector), np.nan)

            return solve

        gradient = self.scaled.functions.jacobian_pattern.transposed_times(point.jacobian, point.at.residual)
        damping = damping or LEAST_DAMPING * norm_inf(point.jacobian)
        change, shift = marquardt_step(gradient, inverse, radius, damping * damping, RADIUS_SLACK)
        return Step(change, point.y, point.z, math.sqrt(shift)) if all_finite(change) else None

    def _factored(self, point: Iterate, damping: float) -> KKTSolver:
        zero = np.zeros(self.scaled.size)
        self._kkt.factor(KKTBlocks(zero[:0], point.jacobian, zero, self.scaled.fixed), damping, damping)
        return self._kkt

    def _accepted(self, point: Iterate, step: Step, length: float) -> Move | None:
        """The end of a step, if |F| falls there by a share of what the linear model predicts, or a root is nearer."""
        change = length * step.w
        here, trial = point.at, self.scaled.evaluate(self._short_of_bounds(point.at.w, change))
        linear = here.residual + self.scaled.functions.jacobian_pattern.times(point.jacobian, change)
        actual, predicted = norm(here.residual) - norm(trial.residual), norm(here.residual) - norm(linear)
        is_better = actual > max(0.0, DECREASE * predicted) or self._is_nearer(point, step, length, trial)
        reached = self.point(trial) if is_better and self._falls_all_the_way(point, change, trial) else None
        return Move(reached, length) if reached else None

    def _falls_all_the_way(self, point: Iterate, change: Vector, trial: Trial) -> bool:
        """A leap may land on a lower |F| by chance, as it does many turns away on an angle. So look along its way."""
        size, here = norm(trial.residual), point.at
        if relative_size(change, here.w) <= LEAP or size <= CLOSE * norm(here.residual):
            return True
        ends = (self._short_of_bounds(here.w, share * change) for share in WAYPOINTS)
        sizes = [size, *(norm(self.scaled.evaluate(end).residual) for end in ends), norm(here.residual)]
        return sizes == sorted(sizes)

    def _is_nearer(self, point: Iterate, step: Step, length: float, trial: Trial) -> bool:
        """Deuflhard's natural test: whether Newton's step from the trial point, with the same J, is clearly shorter.

        Unlike |F| it does not depend on the rows' units, so it sees progress in rows whose terms are tiny.
        """
        if step.shift or self._globalization != "auto" or not math.isfinite(trial.infeasibility):
            return False
        solution, sizes = self._kkt.solve(np.zeros(self.scaled.size), -trial.residual), 1 + abs(point.at.w)
        return solution is not None and bool(norm(solution[0] / sizes) < (1 - length / 2) * norm(step.w / sizes))

    def _short_of_bounds(self, w: Vector, change: Vector) -> Vector:
        """No more is kept than a variable overshoots by, so a root on a bound is still reached quadratically."""
        end = self.scaled.clipped(w + change)
        return end + np.sign(w - end) * np.minimum(KEPT * abs(w - end), abs(w + change - end))


def is_square(reduction: Reduction, run: Run) -> bool:
    """Whether presolve has left as many equations as variables, nothing to minimise, and no known conflict."""
    problem = reduction.problem
    if run.method != "newton" and (run.method != "sqp" or run.options.globalization != "auto"):
        return False
    minimises = problem.has_objective and not reduction.original.is_objective_constant
    if minimises or reduction.conflict is not None or isinstance(problem.functions, MatrixFree):
        return False
    return len(problem.start) == len(problem.row_lower) and every(problem.row_lower == problem.row_upper)


def equation_steps(problem: Problem, run: Run, judge: Judge) -> Attempt:
    """The whole system at once, and if that fails, block by block. None if the choice was ours and neither works."""
    options = run.options
    if run.method == "sqp":
        run.choose("Newton's method, because the model is a square system of equations")
    if (start := _defined_start(problem, run)) is None:
        return None
    solved = yield from _solve(problem, run, judge, start, "start")
    order = stages(problem.functions.jacobian_pattern) if _failed(solved) and options.globalization != "none" else []
    if len(order) > 1 and (x := (yield from _by_stages(problem, run, start, order))) is not None:
        solved = (yield from _solve(problem, run, judge, problem.functions.complete(x), None)) or solved
    if solved is None or (_failed(solved) and options.globalization == "auto"):
        return None
    scaled, ending = solved
    found = ending.conditions and judge.optimal(ending.conditions)
    return Conclusion(found if isinstance(found, Verdict) else verdict_on(ending, scaled, judge))


def _failed(solved: tuple[ScaledProblem, Ending] | None) -> bool:
    return solved is None or solved[1].reason is StopReason.STALLED


def _defined_start(problem: Problem, run: Run) -> Vector | None:
    x = problem.functions.complete(np.clip(problem.start, problem.lower, problem.upper))
    return x if is_defined(problem, x) else defined_point(problem, x, run.options.bound_push)


def _solve(
    problem: Problem, run: Run, judge: Judge | None, x: Vector, first_phase: str | None
) -> Generator[Progress, None, tuple[ScaledProblem, Ending] | None]:
    scaled = ScaledProblem(problem, first_scaling(problem, x, run), run)
    if judge:
        judge.measure_in(scaled.scaling)
    method, termination = Equations(scaled), Termination(scaled, judge)
    if (start := method.point(scaled.evaluate(scaled.extended(x)))) is None:
        return None
    if first_phase:
        yield Progress(scaled.unscaled(start), first_phase)
    least, slow_steps, last_step = math.inf, 0, math.inf

    def stop(point: Iterate, step: Step | None) -> StopReason | None:
        nonlocal least, slow_steps, last_step
        size = float(norm(point.at.residual))
        least, slow_steps = min(least, size), slow_steps + 1 if size > SLOW * least else 0
        before, last_step = last_step, relative_size(step.w, point.at.w) if step and not step.shift else 0.0
        if (reason := termination(point, step)) is StopReason.CONVERGED and SMALLEST_STEP < last_step <= FAST * before:
            return None  # the step is at hand, and it makes balances close to round-off
        return reason or (StopReason.STALLED if slow_steps > MOST_SLOW_STEPS else None)

    return scaled, termination.conclude((yield from iterate(method, start, stop)))


def _by_stages(
    problem: Problem, run: Run, x: Vector, order: list[tuple[Indices, Indices]]
) -> Generator[Progress, None, Vector | None]:
    """Solve each stage with the earlier ones' variables known, so that their errors can't lead it astray."""
    for number, (rows, columns) in enumerate(order, 1):
        part = Subsystem(problem, rows, columns, x)
        if (start := _defined_start(part.problem, run)) is None:
            return None
        show = partial(_as_whole, problem, part, f"stage {number} of {len(order)}")
        solved = yield from shown_as(_solve(part.problem, run, None, start, None), show)
        if solved is None or _failed(solved):
            return None
        x = part.embedded(solved[1].point.at.x)
    return x


def _as_whole(problem: Problem, part: Subsystem, note: str, progress: Progress) -> Progress:
    point = problem.point_at(part.embedded(progress.point.x))
    point.violation, point.stationarity = math.inf if math.isnan(point.violation) else point.violation, 0.0
    return replace(progress, point=point, phase="blocks", note=note)
