"""The `SolverResults` of Pyomo's classic interface."""

from __future__ import annotations

from typing import Any

from pyomo.core import maximize, minimize
from pyomo.opt import SolverResults, SolverStatus, TerminationCondition
from pyomo.opt.results.container import ListContainer, MapContainer, ScalarData

from newtonmodel.core.copies import updated
from newtonmodel.core.result import Status
from newtonmodel.modeling.loading import RESULT_CODES
from newtonmodel.modeling.resolving import Solved

# Every other ending is a warning, as with Ipopt, so that `load_from` still takes its point.
_SOLVER_STATUS = {
    Status.OPTIMAL: SolverStatus.ok,
    Status.ACCEPTABLE: SolverStatus.ok,
    Status.INTERRUPTED: SolverStatus.aborted,
    Status.UNDEFINED: SolverStatus.error,
}


def results_of(name: str, model: Any, solved: Solved) -> Any:
    report, problem = solved.report, solved.answer.problem
    about_problem = {
        "Name": model.name or "unknown",
        "Number of objectives": int(problem.has_objective),
        "Number of constraints": problem.own_rows,
        "Number of variables": problem.own_variables,
        "Sense": minimize if problem.sense > 0 else maximize,
    }
    reached, proved = ("Upper bound", "Lower bound") if problem.sense > 0 else ("Lower bound", "Upper bound")
    has_incumbent = bool(report.timeline) and report.timeline[-1].incumbent is not None
    if problem.has_objective and (report.status is Status.OPTIMAL or has_incumbent):
        about_problem[reached] = float(report.objective)  # even a local optimum bounds the best one on this side
    if report.timeline and report.bound is not None:
        about_problem[proved] = report.bound
    about_solver = {
        "Name": name,
        "Status": _SOLVER_STATUS.get(report.status, SolverStatus.warning),
        "Termination condition": TerminationCondition(report.status.value),
        "Message": report.message,
        "Id": RESULT_CODES[report.status],
        "Error rc": 0,
        "Iterations": report.iterations,
        "Time": report.timings["total"],
        "Wallclock time": report.timings["total"],
    }
    results = _copied(_BLANK, {})
    vars(results).update(_sections=list(_BLANK._sections), _descriptions=dict(_BLANK._descriptions))
    for title, entries in ("Problem", about_problem), ("Solver", about_solver):
        dict.__getitem__(results, title).insert(_copied(_BLANK_SECTIONS[title], entries))
    # As an ordinary attribute it would become a section of the results, which `write` could not print.
    vars(results)["report"] = report
    return results


def _copied(blank: Any, entries: dict[str, Any]) -> Any:
    """A filled copy. To declare and set each entry as Pyomo does would take as long as a step on a small model."""
    if isinstance(blank, ListContainer):
        return updated(blank, _list=[])
    section = MapContainer.__new__(type(blank))
    vars(section).update(vars(blank))
    items = {key: updated(item) if type(item) is ScalarData else _copied(item, {}) for key, item in dict.items(blank)}
    for key, value in entries.items():
        item = items[key] = items.get(key) or ScalarData()
        item.value, item._active = value, True
    dict.update(section, items)
    return section


_BLANK, _BLANK_SECTIONS = SolverResults(), {title: SolverResults()[title].add() for title in ("Problem", "Solver")}
