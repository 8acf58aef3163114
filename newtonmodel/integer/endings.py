"""The verdicts of a search, in words."""

from __future__ import annotations

import math
from dataclasses import replace

from newtonmodel.core.arrays import Vector
from newtonmodel.core.log import counted
from newtonmodel.core.monitor import Run, TimeUpError, Verdict
from newtonmodel.core.problem import NAMES_SHOWN, Problem, listing
from newtonmodel.core.result import Certificate, Point, Result, Status
from newtonmodel.integer.discrete import Discrete, Region
from newtonmodel.integer.incumbent import Incumbent
from newtonmodel.integer.relaxation import solve_within

NOTABLE_GAP = 1e-4  # the default of mip_rel_gap, within which solvers speak of an optimum without more words
_LOCAL = "The model is not proved convex, so the search was local"
_NO_DUALS = " Its duals could not be found, and are given as zero."


def verdict_of(result: Result) -> Verdict:
    report = result.report
    return Verdict(report.status, report.message, result.point, report.stopped_by, report.certificate, result.evidence)


def rounded_start(problem: Problem, discrete: Discrete) -> Point:
    """The answer of a search that has found no point."""
    x = discrete.assignment(problem.start, Region(problem.lower, problem.upper)).nearest(problem.start)
    point = problem.point_at(x)
    point.violation = max(point.violation, discrete.violation(point.x))
    return point


def with_point(
    problem: Problem, incumbent: Incumbent, is_proof: bool, is_closed: bool, failed: int, gap: float
) -> Verdict:
    """If the gap `is_closed`, the nodes that have failed are of no interest."""
    if problem.is_objective_constant or not problem.has_objective:
        return Verdict(Status.OPTIMAL, "Found a point that satisfies every constraint.", stopped_by="no open node")
    duals = _NO_DUALS * (not incumbent.is_stationary)
    if is_closed:
        within = f", to within a gap of {gap:.2%}" * (NOTABLE_GAP < gap < math.inf)
        message = f"Optimal solution found. The bound proves it global{within}.{duals}"
        return Verdict(Status.OPTIMAL, message, stopped_by="gap", is_global=True)
    unsolved = f" {counted(failed, 'node')} could not be solved; look for missing bounds and bad scaling." * bool(
        failed
    )
    if is_proof:
        message = f"Found a feasible point, but no proof that it is optimal.{duals}{unsolved}"
        return Verdict(Status.ACCEPTABLE, message, stopped_by="no open node")
    status, found = (
        (Status.OPTIMAL, "Optimal solution") if incumbent.is_stationary else (Status.ACCEPTABLE, "Feasible point")
    )
    return Verdict(
        status, f"{found} found.{duals} {_LOCAL}, and a better one may exist.{unsolved}", stopped_by="no open node"
    )


def without_point(problem: Problem, discrete: Discrete, run: Run, is_proof: bool, failed: int) -> Verdict:
    """The relaxation's own verdict, if it has one, names the constraints at fault."""
    try:
        relaxed = solve_within(problem, Region(problem.lower, problem.upper), problem.start, run)
    except TimeUpError:
        relaxed = None
    if relaxed and relaxed.report.status in (Status.INFEASIBLE, Status.UNDEFINED):
        verdict, certificate = verdict_of(relaxed), relaxed.report.certificate
        if is_proof and not failed and certificate and not certificate.proved:
            message = verdict.message.replace("Locally infeasible", "Infeasible").replace(", or try another start", "")
            return replace(verdict, message=message, certificate=replace(certificate, proved=True))
        if certificate.proved if certificate else failed:
            return verdict
        if certificate and not failed:
            return replace(verdict, message=f"{verdict.message} {_LOCAL}.")
    if failed:
        message = (
            f"No feasible point was found, but {counted(failed, 'node')} could not be solved, so there may be one."
        )
        return Verdict(Status.STALLED, f"{message} Look for missing bounds and bad scaling.", stopped_by="no open node")
    x = relaxed.point.x if relaxed and relaxed.report.status is Status.OPTIMAL else None
    kinds = ["whole numbers"] * bool(len(discrete.integers)) + ["special ordered sets"] * bool(discrete.sets)
    culprits = "" if x is None else _culprits(problem, discrete, x)
    message = f"the constraints can't be met with {' and '.join(kinds)}.{culprits}"
    message = f"Infeasible: {message}" if is_proof else f"Locally infeasible: {message} {_LOCAL}; try another start."
    return Verdict(Status.INFEASIBLE, message, stopped_by="no open node", certificate=Certificate(proved=is_proof))


def _culprits(problem: Problem, discrete: Discrete, x: Vector) -> str:
    if len(columns := discrete.fractional(x)):
        values = (f"`{problem.names.variable(column)}` = {x[column]:.6g}" for column in columns[:NAMES_SHOWN].tolist())
        return f" They can with fractions, such as {listing(values, len(columns))}."
    return f" They can if `{broken.name}` is broken." if (broken := discrete.broken_set(x)) else ""


def stopped(status: Status, stopped_by: str, run: Run, incumbent: Incumbent, gap: float | None) -> Verdict:
    """Without a `gap`, the search was local."""
    cause, advice = {
        "Ctrl-C": ("Interrupted", ""),
        "callback": ("Stopped by the callback", ""),
        "max_wall_time": (f"Stopped after {run.options.max_wall_time:g} s", " Raise the time limit."),
        "mip_max_nodes": (f"Stopped after {counted(run.options.mip_max_nodes or 0, 'node')}", " Raise mip_max_nodes."),
    }[stopped_by]
    if incumbent.point is None:
        return Verdict(status, f"{cause}, before any feasible point was found.{advice}", stopped_by=stopped_by)
    within = f", which is within {gap:.2%} of the optimum" if gap is not None and gap < math.inf else ""
    local = f" {_LOCAL}." * (gap is None and bool(run.choice))
    message = f"{cause}, at the best point so far{within}.{_NO_DUALS * (not incumbent.is_stationary)}{local}{advice}"
    return Verdict(status, message, stopped_by=stopped_by)
