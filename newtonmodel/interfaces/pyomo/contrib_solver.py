"""The solver with the interface of `pyomo.contrib.solver`."""

from __future__ import annotations

import io
import math
import time
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from datetime import datetime, timezone
from functools import partial
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.common.config import ADVANCED_OPTION, ConfigDict, ConfigValue
from pyomo.common.timing import HierarchicalTimer
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.config import SolverConfig
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.solution_loader import SolutionLoader
from pyomo.contrib.solver.common.util import (
    NoDualsError,
    NoOptimalSolutionError,
    NoReducedCostsError,
    NoSolutionError,
)
from pyomo.core import Suffix
from pyomo.core.staleflag import StaleFlagManager
from threadpoolctl import threadpool_limits

from newtonmodel.core.interrupts import completely
from newtonmodel.core.options import Options
from newtonmodel.core.result import Report, Status
from newtonmodel.interfaces.pyomo.base import SolverCore
from newtonmodel.interfaces.pyomo.ipopt_options import Settings, as_mapping, limited, read_settings
from newtonmodel.modeling.loading import Values
from newtonmodel.modeling.resolving import Solved

_TERMINATION = {
    Status.OPTIMAL: TerminationCondition.convergenceCriteriaSatisfied,
    Status.ACCEPTABLE: TerminationCondition.convergenceCriteriaSatisfied,  # with a solution that is only `feasible`
    Status.INFEASIBLE: TerminationCondition.locallyInfeasible,
    Status.UNBOUNDED: TerminationCondition.unbounded,
    Status.ITERATION_LIMIT: TerminationCondition.iterationLimit,
    Status.TIME_LIMIT: TerminationCondition.maxTimeLimit,
    Status.INTERRUPTED: TerminationCondition.interrupted,
    Status.STALLED: TerminationCondition.minStepLength,
    Status.UNDEFINED: TerminationCondition.error,
}


class ContribSolver(SolverCore, SolverBase):
    """A Newton solver for Pyomo models. Its own options and Ipopt's go into `solver_options`."""

    CONFIG = SolverConfig()
    # A script for Ipopt may set these. There is no executable and no file, so they have no effect.
    CONFIG.declare("executable", ConfigValue(visibility=ADVANCED_OPTION))
    CONFIG.declare("writer_config", ConfigDict(implicit=True, visibility=ADVANCED_OPTION))

    def __init__(self, method: str | None = None, **config: Any) -> None:
        self._choose(method)
        SolverBase.__init__(self, **config)
        _settings(self.config)

    def available(self) -> Any:
        """Always `Availability.FullLicense`."""
        return Availability.FullLicense

    def solve(self, model: Any, **overrides: Any) -> Any:
        """Solve a model or a block, and return Pyomo's `Results` with a `report` added."""
        timestamp, began = datetime.now(timezone.utc), time.perf_counter()
        config, log = self.config(value=overrides, preserve_implicit=True), io.StringIO()
        StaleFlagManager.mark_all_as_stale()
        with ExitStack() as context:
            if config.threads:
                context.enter_context(threadpool_limits(config.threads))
            timer = HierarchicalTimer() if config.timer is None else config.timer
            timer.start(self.name)
            context.callback(timer.stop, self.name)
            settings = _settings(config, self._is_ipopt)
            solved = self._solve(model, settings, config.tee, [log])

        results = _results(model, solved, settings.options)
        results.solver_name, results.solver_version = self.name, self.version()
        results.solver_config, results.solver_log = config, log.getvalue()
        if config.raise_exception_on_nonoptimal_result and results.solution_status is not SolutionStatus.optimal:
            raise NoOptimalSolutionError(f"{solved.report.message} {NoOptimalSolutionError.default_message}")
        if config.load_solutions:
            if results.solution_status is SolutionStatus.noSolution:
                raise NoSolutionError(f"{solved.report.message} Set load_solutions=False to get the results.")
            solved.answer.load(model, solved.translation.components.suffixes)
        results.timing_info.start_timestamp, results.timing_info.timer = timestamp, timer
        results.timing_info.wall_time = time.perf_counter() - began
        return results


class Loader(SolutionLoader):
    """The answer of one solve, which stays valid whatever is solved after it."""

    def __init__(self, model: Any, values: Values | None) -> None:
        self._pyomo_model, self._values = model, values

    def get_number_of_solutions(self) -> int:
        """1, or 0 if the solve gave no point."""
        return int(self._values is not None)

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        """The value of each variable, or of those that are given."""
        # A variable that is fixed or unused keeps its value.
        return _chosen(self._solution(NoSolutionError).values(), vars_to_load, lambda variable: variable.value)

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> Any:
        """The dual of each constraint, or of those that are given."""
        return dict(_chosen(self._solution(NoDualsError).suffix("dual"), cons_to_load, lambda row: 0.0).items())

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        """The reduced cost of each variable, or of those that are given."""
        return _chosen(self._solution(NoReducedCostsError).suffix("rc"), vars_to_load, lambda variable: 0.0)

    def load_import_suffixes(self) -> None:
        """Fill the model's import suffixes, such as `dual` and `rc`."""
        model = self._pyomo_model
        suffixes = list(model.component_objects(Suffix, active=True))
        completely(partial(self._solution(NoSolutionError).load_suffixes, model, suffixes))

    def load_vars(self, vars_to_load: Sequence[Any] | None = None) -> None:
        """Put the value of each variable into the model, or of those that are given."""
        completely(partial(super().load_vars, vars_to_load))

    def load_solution(self) -> None:
        """Put the values and the import suffixes into the model."""
        completely(super().load_solution)

    def _solution(self, error: type[Exception]) -> Values:
        if self._values is None:
            raise error()
        return self._values


def _chosen(pairs: Iterable[tuple[Any, float]], wanted: Sequence[Any] | None, otherwise: Any) -> Any:
    found = ComponentMap(pairs)
    if wanted is None:
        return found
    return ComponentMap((item, found[item] if item in found else otherwise(item)) for item in wanted)


def _settings(config: Any, is_ipopt: bool = False) -> Settings:
    settings = read_settings(as_mapping(config.solver_options), is_ipopt=is_ipopt)
    if config.time_limit is None:
        return settings
    return replace(settings, options=limited(settings.options, config.time_limit))


def _results(model: Any, solved: Solved, options: Options) -> Any:
    results, report, problem = Results(), solved.report, solved.answer.problem
    results.declare("report", ConfigValue(visibility=ADVANCED_OPTION)).set_value(report)
    proved = report.status is Status.INFEASIBLE and report.certificate is not None and report.certificate.proved
    results.termination_condition = TerminationCondition.provenInfeasible if proved else _TERMINATION[report.status]
    has_no_point = proved and report.stopped_by != "least violation"
    results.solution_status = status = SolutionStatus.noSolution if has_no_point else _solution_status(report, options)
    results.solution_loader = Loader(model, None if status is SolutionStatus.noSolution else solved.answer.detached())
    if problem.has_objective and status in (SolutionStatus.optimal, SolutionStatus.feasible):
        results.incumbent_objective = report.objective
    results.objective_bound, about = report.bound, results.extra_info
    about.iteration_count, about.return_code, about.incumbent_objective = report.iterations, 0, report.objective
    about.constraint_violation, about.dual_infeasibility = report.violation, report.stationarity
    about.complementarity_error = report.complementarity
    return results


def _solution_status(report: Report, options: Options) -> Any:
    if report.status is Status.OPTIMAL:
        return SolutionStatus.optimal
    if report.status is Status.UNDEFINED or (report.timeline and report.timeline[-1].incumbent is None):
        return SolutionStatus.noSolution
    if not math.isfinite(report.objective):
        return SolutionStatus.unknown
    feasible = report.status is not Status.INFEASIBLE and report.violation <= options.constr_viol_tol
    return SolutionStatus.feasible if feasible or report.status is Status.ACCEPTABLE else SolutionStatus.infeasible
