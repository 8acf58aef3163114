"""One search, from a problem with integer variables to its result."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from newtonmodel.core.arrays import Mask, Vector, dot, every
from newtonmodel.core.copies import updated
from newtonmodel.core.monitor import Run, TimeUpError, Verdict
from newtonmodel.core.problem import Problem
from newtonmodel.core.result import Report, Result, Status
from newtonmodel.core.start import defined_point
from newtonmodel.core.text import printable
from newtonmodel.integer import endings
from newtonmodel.integer.branching import Brancher
from newtonmodel.integer.discrete import WHOLE, Discrete, Region
from newtonmodel.integer.display import CallbackStopError, Display, relative_gap
from newtonmodel.integer.heuristics import Heuristics
from newtonmodel.integer.incumbent import Incumbent, UnboundedError
from newtonmodel.integer.local import Local
from newtonmodel.integer.outer import Outer
from newtonmodel.integer.propagation import Propagator
from newtonmodel.integer.relaxation import NodeRelaxation, padded
from newtonmodel.integer.rows import implied_integers, linear_rows, with_whole_limits
from newtonmodel.integer.separable import Separable
from newtonmodel.integer.tree import Tree, Workshop
from newtonmodel.presolve.limits import with_plain_limits

GRACE, LEAST_GRACE = 0.05, 0.1  # the share of its time, or the seconds, that a stopped search gets for its duals
CENTRE_PUSH = 0.25  # of their range or size, by which the variables at the centre keep from their bounds
STEPS = (1.0, 0.1, 0.01)  # of which prices are commonly whole multiples


class Knowledge(Protocol):
    """Of a nonlinear problem's expressions. `separation` has it, but may not be imported here, as it needs Pyomo."""

    is_objective_linear: bool

    def ranges(self, box: Region) -> Region: ...

    def separated(self, discrete: Discrete, box: Region, inside: Vector) -> Separable | None: ...


def search(
    problem: Problem, discrete: Discrete, run: Run, starts: Sequence[Vector] = (), knowledge: Knowledge | None = None
) -> Result:
    """`starts` are candidates for a first incumbent, in the model's own variables, with NaN where they say nothing."""
    state = _Search(with_plain_limits(problem), discrete, run)
    with np.errstate(all="ignore"):
        try:
            verdict = state.solve(starts, knowledge)
        except UnboundedError as error:
            verdict = endings.verdict_of(error.result)
        except KeyboardInterrupt:
            verdict = state.stopped(Status.INTERRUPTED, stopped_by="Ctrl-C")
        except CallbackStopError:
            verdict = state.stopped(Status.INTERRUPTED, stopped_by="callback")
        except TimeUpError:
            verdict = state.stopped(Status.TIME_LIMIT, stopped_by="max_wall_time")
        finally:
            state.display.close()
        return state.result(verdict)


class _Search:
    def __init__(self, problem: Problem, discrete: Discrete, run: Run) -> None:
        self.problem, self.discrete, self.display = problem, discrete, Display(run, problem, discrete)
        self.run, self.is_proof = run, False
        self._inner = updated(run, streams=(), observer=None)  # with a clock of its own, for the grace
        self.incumbent = Incumbent(problem, discrete, self._inner, self.display.incumbent)

    def solve(self, starts: Sequence[Vector], knowledge: Knowledge | None) -> Verdict:
        problem, display, incumbent = self.problem, self.display, self.incumbent
        starts = list({start.tobytes(): start for start in starts}.values())
        starts = [np.r_[start, problem.start[len(start) :]] for start in starts]
        for start in starts:
            if every(np.isfinite(start)) and self.discrete.is_met(start):
                incumbent.offer(start, "start")
        with self.run.timing("presolve"):
            prepared = self._prepare(knowledge)
        if prepared is None:
            self.is_proof = True
            return self._exhausted(0)
        shop, box = prepared
        tree, heuristics = Tree(shop, box, "node"), Heuristics(shop)
        for start in starts:
            heuristics.start_from(start, self.discrete, box)
        for divided in tree.steps(is_main=True):
            bound = incumbent.rounded_up(tree.bound) if self.is_proof else -math.inf
            display.progress(tree.nodes, len(tree.open), bound)
            if divided:
                heuristics.visit(tree, *divided)
            elif (most := self.run.options.mip_max_nodes) is not None and tree.nodes >= most:
                return self.stopped(Status.ITERATION_LIMIT, stopped_by="mip_max_nodes")
        display.nodes, display.open = tree.nodes, 0
        display.bound = incumbent.rounded_up(tree.bound) if self.is_proof else -math.inf
        return self._exhausted(tree.failed)

    def _prepare(self, knowledge: Knowledge | None) -> tuple[Workshop, Region] | None:
        """None if the linear rows and the bounds alone leave no point."""
        problem, discrete, run = self.problem, self.discrete, self._inner
        is_integer = discrete.marks(len(problem.start))
        rows = linear_rows(problem)
        is_integer[: problem.own_variables] |= implied_integers(rows, is_integer)[: problem.own_variables]
        discrete = Discrete(np.flatnonzero(is_integer), discrete.sets)  # a sum of integers is often the better branch
        lower = np.where(is_integer, np.ceil(problem.lower - WHOLE) + 0.0, problem.lower)
        upper = np.where(is_integer, np.floor(problem.upper + WHOLE), problem.upper)
        rows = with_whole_limits(rows, is_integer)
        propagate = Propagator(rows, is_integer, run.options.constr_viol_tol)
        if (
            not every(rows.lower <= rows.upper + WHOLE)
            or (box := propagate(Region(lower, upper), is_thorough=True)) is None
        ):
            return None
        centre, form = box.nearest(problem.start), None
        if problem.functions.is_linear:
            form = Separable.of_linear(problem)
        elif knowledge:
            inside = defined_point(updated(problem, lower=box.lower, upper=box.upper), centre, CENTRE_PUSH)
            centre, form = (centre, None) if inside is None else (inside, knowledge.separated(discrete, box, inside))
        relaxation: NodeRelaxation
        if form:
            self.run.choose("branch and cut, because the model is " + ("proved convex" if form.terms else "linear"))
            relaxation, self.is_proof = Outer(form, problem, discrete, box, centre, run), True
            if not (form.owners < 0).any():
                self._find_step(
                    padded(form.cost[: len(form.cost) - len(form.least)], len(centre)), form.constant, box, is_integer
                )
        else:
            self.run.choose("nonlinear branch and bound, which is local, because the model is not proved convex")
            assert knowledge
            relaxation = Local(problem, discrete.columns, rows, box, knowledge.ranges, run)
            if knowledge.is_objective_linear:
                cost = problem.functions.first_derivatives(centre)[0]
                self._find_step(cost, problem.functions.values(centre)[0] - dot(cost, centre), box, is_integer)
        brancher = Brancher(discrete, relaxation, len(problem.start))
        return Workshop(problem, discrete, run, propagate, relaxation, brancher, self.incumbent), box

    def _find_step(self, cost: Vector, constant: float, box: Region, is_integer: Mask) -> None:
        """If only integers have costs, and those are multiples of a step, a better point is better by that step."""
        is_fixed = box.lower == box.upper
        if cost[~is_integer & ~is_fixed].any() or not cost[~is_fixed].any():
            return
        for unit in STEPS:
            multiples = cost[~is_fixed] / unit
            if every(
                (abs(multiples - np.rint(multiples)) <= WHOLE**2 * abs(multiples)) & (abs(multiples) < 1 / WHOLE**2)
            ):
                step = unit * float(np.gcd.reduce(np.rint(multiples).astype(np.int64)))
                self.incumbent.count_in(step, constant + dot(cost[is_fixed], box.lower[is_fixed]))
                return

    def _exhausted(self, failed: int) -> Verdict:
        """No node is open. `failed` of them were given up."""
        incumbent = self.incumbent
        if incumbent.point is None:
            return endings.without_point(self.problem, self.discrete, self._inner, self.is_proof, failed)
        is_closed = self.is_proof and self.display.bound >= incumbent.cutoff
        self._polish(self.run.options.max_wall_time)
        return endings.with_point(self.problem, incumbent, self.is_proof, is_closed, failed)

    def stopped(self, status: Status, stopped_by: str) -> Verdict:
        self._polish(0.0)
        gap = relative_gap(self.incumbent.value, self.display.bound) if self.is_proof else None
        return endings.stopped(status, stopped_by, self.run, self.incumbent, gap)

    def _polish(self, deadline: float) -> None:
        run, elapsed = self._inner, self.run.elapsed
        run.options = updated(run.options, max_wall_time=max(deadline, elapsed + max(GRACE * elapsed, LEAST_GRACE)))
        try:
            self.incumbent.polish()
        except (TimeUpError, KeyboardInterrupt, CallbackStopError):
            return  # the point stands, without duals

    def result(self, verdict: Verdict) -> Result:
        problem, run, display, incumbent = self.problem, self.run, self.display, self.incumbent
        point = verdict.point or incumbent.point or endings.rounded_start(problem, self.discrete)
        point, bound, gap = problem.as_written(point), None, None
        if verdict.status in (Status.INFEASIBLE, Status.UNBOUNDED) or not problem.has_objective:
            display.bound = -math.inf
        display.value = point.objective if incumbent.point else math.inf
        if display.bound >= display.value - 2 * incumbent.noise:
            display.bound = display.value
        if math.isfinite(display.bound):
            bound, gap = problem.sense * display.bound + 0.0, relative_gap(display.value, display.bound)
        display.finish()
        run.timings["total"] = run.elapsed
        report = Report(
            run.method,
            verdict.status,
            printable(verdict.message),
            problem.sense * point.objective,
            point.violation,
            point.stationarity,
            point.complementarity,
            verdict.stopped_by,
            display.records[0] if display.records else None,
            tuple(display.records),
            run.counts,
            dict(run.timings),
            verdict.certificate,
            run.choice,
            verdict.is_global,
            bound,
            gap,
            display.nodes,
            tuple(display.timeline),
        )
        display.log.closing(report)
        return Result(point, report, verdict.evidence)
