"""Feasibility restoration: when no step makes progress, run the same barrier method on the least-violation problem.

It hands back as soon as the filter accepts its point (Wächter and Biegler 2006, section 3.3). If it converges first,
then no nearby point is feasible.
"""

from __future__ import annotations

import math
from collections.abc import Generator
from dataclasses import replace
from functools import cached_property

import numpy as np

from newtonmodel.arrays import Vector, largest
from newtonmodel.engine.barrier import Barrier
from newtonmodel.engine.curvature import leave_saddle
from newtonmodel.engine.elastic import Elastic
from newtonmodel.engine.form import Form, Iterate, Trial
from newtonmodel.engine.kkt import KKT, Structure
from newtonmodel.engine.loop import Ending, Phase, Reason, Step, iterate
from newtonmodel.engine.start import with_estimated_multipliers
from newtonmodel.engine.termination import Conditions, Termination
from newtonmodel.monitor import Progress, Run
from newtonmodel.options import Options
from newtonmodel.tune import T

REDUCTION = 0.9  # of the infeasibility, before the point is handed back
PRICE = 1e3  # of a unit of violation, against the barrier and the pull of the anchor


class Restoration:
    def __init__(self, conditions: Conditions) -> None:
        self.conditions, self.outer = conditions, conditions.form

    @cached_property
    def _elastic(self) -> tuple[Elastic, Form, Structure]:
        elastic, run = Elastic(self.outer.problem, self.outer.scaling), self.outer.run
        inner_run = Run(run.method, Options(tol=min(run.options.tol, 1e-8)), counts=run.counts, timings=run.timings)
        form = Form(elastic.problem, replace(elastic.scaling, objective=PRICE), inner_run)
        return elastic, form, Structure(elastic, run.options.linear_solver)

    def __call__(self, method: Barrier, point: Iterate) -> Generator[Progress, None, Iterate | Ending]:
        if self.conditions.is_feasible(point, self.outer.run.options.tol / 100):
            return Ending(Reason.STALLED, point)
        method.filter.forbid(point.at)
        goal = T("red", REDUCTION) * point.at.infeasibility

        def restored(trial: Trial) -> bool:
            return trial.infeasibility <= goal and method.filter.allows(trial.infeasibility, method.filter.phi(trial))

        mu = max(method.mu, largest(point.at.residual))
        ending = yield from self.run(point.at, mu, restored, anchored=True)
        if ending.reason is not Reason.RESTORED:
            # The anchor may be all that holds the point back.
            ending = yield from self.run(ending.point.at, min(mu, 0.1), restored, anchored=False)
        found = ending.point
        if ending.reason is Reason.RESTORED:
            z = np.minimum(method.mu / found.at.gaps, PRICE) if T("rz", 1) else np.ones(len(found.z))
            found = replace(found, z=z)
            return with_estimated_multipliers(method.kkt, found, T("ry", 1e3))
        if ending.reason is Reason.CONVERGED and not self.conditions.is_feasible(found, self.outer.run.options.acceptable_tol):
            return Ending(Reason.INFEASIBLE, found)
        return Ending(Reason.STALLED, found)

    def check(self, point: Iterate) -> Generator[Progress, None, Ending | None]:
        """Look for any feasible point. None if there is one, and else how the search ended."""

        def feasible(trial: Trial) -> bool:
            self.conditions.notice(trial)
            return self.conditions.saw_feasible

        ending = yield from self.run(point.at, max(0.1, largest(point.at.residual)), feasible, anchored=False)
        if self.conditions.saw_feasible or self.conditions.is_feasible(ending.point, self.outer.run.options.acceptable_tol):
            return None
        return Ending(Reason.INFEASIBLE if ending.reason is Reason.CONVERGED else Reason.STALLED, ending.point)

    def run(self, at: Trial, mu: float, restored, anchored: bool) -> Phase:
        """Lower the violation from `at`. The ending holds a point of the outer form, with Farkas multipliers."""
        elastic, form, structure = self._elastic
        elastic.anchor = at.x
        elastic.pull = anchored * math.sqrt(min(mu, 1.0)) * T("pull", 1) / PRICE / np.maximum(1.0, np.abs(at.x)) ** 2
        kkt, conditions = KKT(form, structure), Conditions(form)
        point, best = self._elastic_start(at, mu), math.inf
        if point is None:
            return Ending(Reason.STALLED, self._outer_iterate(at, None))
        while True:
            method, termination, first = Barrier(kkt, point, mu, bool(T("radapt", 0)) or elastic.is_linear, None), Termination(conditions, polish=False), point
            latest = [at]

            def stop(inner: Iterate, step: Step | None) -> Reason | None:
                latest[0] = self._outer_trial(inner.at)
                return Reason.RESTORED if inner is not first and restored(latest[0]) else termination(inner, step)

            ending = yield from self._reported(iterate(method, point, stop))
            if ending.reason is Reason.STALLED and termination.acceptable:
                ending = Ending(Reason.CONVERGED, termination.acceptable)
            if ending.reason is Reason.CONVERGED and not anchored and ending.step and ending.point.at.objective < 0.999 * best:
                best = ending.point.at.objective
                if escaped := leave_saddle(kkt, ending.point, ending.step):
                    point = self._elastic_start(self._outer_trial(escaped), mu)
                    if point:
                        continue
            return Ending(ending.reason, self._outer_iterate(self._outer_trial(ending.point.at), ending.point))

    def _reported(self, steps: Phase) -> Phase:
        """Show each step with the true objective and violation, not the elastic problem's."""
        outer = self.outer
        while True:
            try:
                progress = next(steps)
            except StopIteration as end:
                return end.value
            x = outer.functions.complete(progress.point.x[: outer.variables])
            objective, rows = outer.functions.values(x)
            point = replace(
                progress.point,
                x=x,
                duals=np.zeros(outer.rows),
                reduced_costs=np.zeros(outer.variables),
                objective=objective,
                violation=largest(outer.problem.row_excess(rows)),
            )
            yield replace(progress, point=point, phase="restore")

    def _elastic_start(self, at: Trial, mu: float) -> Iterate | None:
        """Split each residual into p - n with the least barrier objective, equation (33)."""
        elastic, form, _ = self._elastic
        count, half = self.outer.variables, mu / PRICE
        owed = -elastic.signs * at.residual[elastic.elastic_rows]
        misses = (half + np.maximum(owed, 0)) if T("simple", 0) else (half + owed + np.hypot(half, owed)) / 2
        misses = np.maximum(misses, half / 2)
        trial = form.evaluate(np.concatenate([at.w[:count], misses, at.w[count:]]), form.least_gaps)
        return form.iterate(trial, np.zeros(form.rows), np.minimum(mu / trial.gaps, PRICE))

    def _outer_trial(self, inner: Trial) -> Trial:
        outer, slacks = self.outer, self._elastic[1].variables
        return outer.evaluate(np.concatenate([inner.w[: outer.variables], inner.w[slacks:]]), outer.least_gaps)

    def _outer_iterate(self, at: Trial, inner: Iterate | None) -> Iterate:
        outer = self.outer
        y = np.zeros(outer.rows) if inner is None else inner.y / PRICE
        zero = np.zeros(outer.size), np.zeros(len(outer.functions.jacobian_pattern))
        return outer.with_multipliers(at, *(outer.differentiate(at) or zero), y, np.zeros(len(at.gaps)))
