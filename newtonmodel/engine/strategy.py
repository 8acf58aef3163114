"""`sqp` from start to verdict."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from newtonmodel.arrays import Vector, largest
from newtonmodel.engine.active_set import solve_on_active_set
from newtonmodel.engine.barrier import Barrier
from newtonmodel.engine.curvature import leave_saddle
from newtonmodel.engine.form import Form, Iterate
from newtonmodel.engine.kkt import KKT, Structure
from newtonmodel.engine.loop import Ending, Phase, Reason, Step, iterate
from newtonmodel.engine.restoration import Restoration
from newtonmodel.engine.scaling import choose_scaling
from newtonmodel.engine.start import defined_point, first_iterate
from newtonmodel.engine.termination import Conditions, Termination
from newtonmodel.monitor import Progress, Run, Steps, Verdict
from newtonmodel.problem import Problem
from newtonmodel.result import Status
from newtonmodel.tune import T


def sqp_steps(problem: Problem, run: Run, memory=None) -> Steps:
    options = run.options
    x = defined_point(problem, problem.start, options.bound_push)
    if x is None:
        return Verdict(Status.UNDEFINED, str(problem.functions.find_undefined(problem.start)[1]))
    form = Form(problem, choose_scaling(problem, x, run, options.nlp_scaling_method), run)
    structure = Structure(problem.functions, options.linear_solver)
    kkt, conditions = KKT(form, structure), Conditions(form)
    point = first_iterate(kkt, x, options.bound_push)
    yield Progress(form.unscaled(point), "start")
    best = math.inf
    mu = options.mu_init
    while True:
        method = Barrier(kkt, point, mu, options.mu_strategy == "adaptive" and T("adapt", 1), Restoration(conditions, options.linear_solver))
        termination = Termination(conditions, polish=not method.has_bounds)
        threshold = T("near", 1e-5) if method.has_bounds and options.active_set_finish else 0

        def stop(point: Iterate, step: Step | None) -> Reason | None:
            return termination(point, step) or (Reason.NEARLY if termination.error <= threshold and step and not step.shift else None)

        while True:
            ending = yield from iterate(method, point, stop)
            point = ending.point
            last = kkt
            if method.has_bounds and options.active_set_finish and (ending.reason in (Reason.NEARLY, Reason.CONVERGED) or termination.acceptable):
                step = ending.step
                if step:
                    gaps = point.at.gaps + form.gap_changes(step.w)
                    active = (gaps / point.at.gaps < (point.z + step.z) / point.z) if T("tapia", 1) else gaps < point.z + step.z
                else:
                    active = point.at.gaps < point.z
                last = KKT(form, structure)
                finished = yield from solve_on_active_set(last, conditions, point.at.w, point.y, active, int(T("setb", 1)), T("moste", 1e-2))
                if finished:
                    ending = finished
                    break
                last = kkt
                kkt.factor(kkt.matrix, kkt.shift, kkt.row_shift) if ending.reason is Reason.CONVERGED else None
            if ending.reason is not Reason.NEARLY:
                break
            threshold = 0
        if ending.reason is Reason.STALLED and termination.converged:
            ending = Ending(Reason.CONVERGED, termination.converged)
        if ending.reason is Reason.CONVERGED and ending.step and ending.point.at.objective < best - 1e-9 * abs(ending.point.at.objective):
            best = ending.point.at.objective
            if escaped := leave_saddle(last, ending.point, ending.step):
                from newtonmodel.engine.start import inside
                mu = 1e-4
                kkt = KKT(form, structure)
                point = first_iterate(kkt, inside(escaped.x, problem.lower, problem.upper, 1e-4), 1e-4, mu)
                yield Progress(form.unscaled(point), "saddle")
                continue
        break
    status = {Reason.CONVERGED: Status.OPTIMAL, Reason.DIVERGED: Status.UNBOUNDED, Reason.INFEASIBLE: Status.INFEASIBLE}.get(ending.reason, Status.STALLED)
    return Verdict(status, str(ending.reason.value), form.unscaled(ending.point))
