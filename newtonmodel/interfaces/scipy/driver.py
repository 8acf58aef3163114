"""Solve a problem made of callbacks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from newtonmodel.core.arrays import Vector
from newtonmodel.core.copies import updated
from newtonmodel.core.failures import guarded
from newtonmodel.core.monitor import Run, Steps, watch
from newtonmodel.core.problem import Functions, Names, Problem
from newtonmodel.core.result import Result, Status
from newtonmodel.core.start import nudged
from newtonmodel.interfaces.scipy.callbacks import Observer, combined
from newtonmodel.interfaces.scipy.functions import DENSE_SIZE, OutgrownError, Samples, Stacked, stack
from newtonmodel.interfaces.scipy.maps import Map
from newtonmodel.interfaces.scipy.options import CallOptions, Choice, read_settings
from newtonmodel.interfaces.scipy.squares import SumOfSquares
from newtonmodel.interfaces.scipy.stopping import SCIPYS_SUCCESSES, Shortcut, Supervisor
from newtonmodel.nlp.equations.broyden import broyden_steps
from newtonmodel.nlp.unconstrained.trust_region import EXACT_SIZE
from newtonmodel.presolve.reduction import Reduction
from newtonmodel.solver import CONSTRAINED, Solver, check_options, check_unconstrained
from newtonmodel.verdicts.judge import Judge

DIFFERENCE_TOL = 1e-6  # the default `tol` when derivatives come from differences, whose own error is near 1e-8
SAMPLE_DISTANCE = 0.01  # relative; of the second point at which sparsity patterns are sampled


def prepare(choice: Choice, options: dict[str, Any], tol: Any, maps: Sequence[Map]) -> CallOptions:
    """SciPy's callers write tol=0 for as close as can be, which is the default here."""
    if tol is None or (isinstance(tol, int | float) and tol == 0):
        tol = DIFFERENCE_TOL if any(part.first is None for part in maps) else None
    settings = read_settings(choice, options, tol)
    check_options(settings.method, settings.options)
    return settings


def solve(supervisor: Supervisor, start: Vector, *observers: Observer | None) -> Result:
    settings, objective, rows, box = supervisor.settings, supervisor.objective, supervisor.rows, supervisor.counted.box
    run = Run(settings.method, settings.options, settings.streams, combined([*observers, settings.options.callback]))
    maps = [part.values for part in rows]
    problem = Problem(
        Functions(),
        start,
        box.lower,
        box.upper,
        np.concatenate([np.zeros(0), *(part.lower for part in rows)]),
        np.concatenate([np.zeros(0), *(part.upper for part in rows)]),
        Names(row=lambda row: _row_name(maps, row), objective=objective.name if objective else "objective"),
        has_objective=objective is not None,
    )
    with np.errstate(all="ignore"):
        for part in filter(None, (objective, *maps)) if run.options.derivative_test else ():
            part.test_derivatives(start)
        functions = stack(objective, maps, Samples(start, partial(nudged, problem, start, SAMPLE_DISTANCE, seed=0)))
    problem = updated(problem, functions=functions)

    def solve_from(x: Vector) -> Steps:
        return _steps(updated(problem, start=x), functions, run)

    if objective and run.method in ("bfgs", "dfp", "gradient"):
        objective.is_sparing = True
    is_free = run.options.globalization == run.options.line_search == "auto"
    shortcut = _by_secants(problem, maps[0], run) if not objective and is_free and not maps[0].first else None
    return _with_advice(watch(guarded(supervisor.steps(solve_from, start, shortcut)), run, problem), objective)


def _by_secants(problem: Problem, equations: Map, run: Run) -> Shortcut:
    """Broyden's method, for equations whose Jacobian costs a call for each variable."""
    found = yield from broyden_steps(
        equations.value, equations.forward_jacobian, problem.start, equations.box.sizes, run
    )
    if found is None:
        return None
    x = found.point.x
    # The result of a small system has the factors of its Jacobian. The judge needs only the sizes of the entries.
    equations.assume(x, equations.forward_jacobian(x) if len(x) <= DENSE_SIZE else found.jacobian())
    judge = Judge(Reduction(updated(problem, units=equations.box.sizes(x))), run)
    if (verdict := judge.accepted(found.point)) is None:
        equations.assume(x, None)
    return verdict


def _steps(problem: Problem, functions: Stacked, run: Run) -> Steps:
    if run.method not in CONSTRAINED:
        check_unconstrained(run.method, problem, run.options)
    objective, is_small = functions.objective, len(problem.start) <= EXACT_SIZE
    residuals = objective.residual_jacobian if isinstance(objective, SumOfSquares) and is_small else None
    while True:
        try:
            # A sampled pattern is too uncertain to presolve by.
            return (yield from Solver(may_presolve=False).solve(problem, run, residuals=residuals))
        except OutgrownError as outgrown:
            functions.enlarge(outgrown)
            problem = replace(problem, start=outgrown.x)


def _row_name(maps: Sequence[Map], row: int) -> str:
    for part in maps:
        if row < part.count:
            break
        row -= part.count
    return part.name if part.count == 1 else f"{part.name}[{row}]"


def _with_advice(result: Result, objective: Map | None) -> Result:
    report = result.report
    is_explained = report.stopped_by in (*SCIPYS_SUCCESSES, "round-off")
    is_short = report.status in (Status.STALLED, Status.ACCEPTABLE) and not is_explained
    if not (is_short and objective and objective.first is None):
        return result
    advice = "The gradient came from differences, which may be too rough: give it exactly, or raise tol."
    return replace(result, report=replace(report, message=f"{report.message} {advice}"))
