"""One search, from a problem with integer variables to its result."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from newtonmodel.core.arrays import Vector, every
from newtonmodel.core.copies import updated
from newtonmodel.core.errors import OptionError
from newtonmodel.core.monitor import Run, TimeUpError, Verdict, report_on
from newtonmodel.core.problem import Problem
from newtonmodel.core.result import Result, Status
from newtonmodel.integer import endings
from newtonmodel.integer.discrete import Discrete
from newtonmodel.integer.display import CallbackStopError, Display, relative_gap
from newtonmodel.integer.heuristics import Heuristics
from newtonmodel.integer.incumbent import Incumbent, UnboundedError
from newtonmodel.integer.preparation import Knowledge, prepare
from newtonmodel.integer.tree import Tree
from newtonmodel.presolve.limits import with_plain_limits

GRACE, LEAST_GRACE = 0.05, 0.1  # the share of its time, or the seconds, that a stopped search gets for its duals


def search(
    problem: Problem, discrete: Discrete, run: Run, starts: Sequence[Vector] = (), knowledge: Knowledge | None = None
) -> Result:
    """`starts` are candidates for a first incumbent, in the model's own variables, with NaN where they say nothing."""
    if run.options.least_norm != "none":
        raise OptionError("least_norm is for LPs, but the model has integer variables or special ordered sets.")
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
            prepared = prepare(problem, self.discrete, self._inner, incumbent, knowledge)
        if prepared is None:
            self.is_proof = True
            return self._exhausted(0)
        shop, box = prepared
        self.is_proof = shop.relaxation.is_proof
        self.run.choose(shop.relaxation.choice)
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

    def _exhausted(self, failed: int) -> Verdict:
        """No node is open. `failed` of them were given up."""
        incumbent = self.incumbent
        if incumbent.point is None:
            return endings.without_point(self.problem, self.discrete, self._inner, self.is_proof, failed)
        is_closed = self.is_proof and (not failed or self.display.bound >= incumbent.cutoff)
        self._polish(self.run.options.max_wall_time)
        gap = relative_gap(incumbent.value, self.display.bound)
        is_exact = self.display.bound >= incumbent.value - 2 * incumbent.noise
        return endings.with_point(self.problem, incumbent, self.is_proof, is_closed, failed, 0.0 if is_exact else gap)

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
        report = report_on(verdict, point, problem.sense, display.records[:1] + display.records, run)
        report = updated(report, bound=bound, gap=gap, nodes=display.nodes, timeline=tuple(display.timeline))
        display.log.closing(report)
        return Result(point, report, verdict.evidence)
