"""The interface of `pyomo.contrib.solver`, beyond what Pyomo's own tests ask of it."""

import copy
import io
import pickle

import pyomo.environ as pyo
import pytest
from pyomo.common.timing import HierarchicalTimer
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.util import NoOptimalSolutionError

from newtonmodel import OptionError

HS71 = 17.0140173


def test_results_can_be_shown_and_copied(hs71):
    solver, shown = SolverFactory("newtonmodel"), io.StringIO()
    results = solver.solve(hs71)
    results.display(ostream=shown)
    assert "convergenceCriteriaSatisfied" in shown.getvalue()
    for twin in (results, copy.deepcopy(results), pickle.loads(pickle.dumps(results))):
        assert twin.report.objective == twin.incumbent_objective == pytest.approx(HS71)
        assert min(twin.solution_loader.get_vars().values()) == pytest.approx(1)
    pyo.assert_optimal_termination(pickle.loads(pickle.dumps(solver)).solve(hs71))


def test_options_are_checked_and_do_not_leak(hs71):
    with pytest.raises(OptionError, match="max_iter"):
        SolverFactory("newtonmodel", solver_options={"max_itr": 1})
    solver = SolverFactory("newtonmodel", solver_options={"tol": 1e-9})
    with pytest.raises(NoOptimalSolutionError, match="Raise max_iter"):
        solver.solve(hs71, solver_options={"max_iter": 1})
    assert solver.config.solver_options.value() == {"tol": 1e-9}
    assert solver.solve(hs71).solution_status is SolutionStatus.optimal


def test_log_timer_threads_and_callback(hs71):
    shown, timer, steps = io.StringIO(), HierarchicalTimer(), []
    options = {"callback": lambda step: steps.append(step)}
    results = SolverFactory("newtonmodel.sqp").solve(hs71, tee=shown, timer=timer, threads=1, solver_options=options)
    assert results.report.message in shown.getvalue() == results.solver_log
    assert timer.get_num_calls("newtonmodel") == 1
    assert len(steps) == results.report.iterations


def test_a_loader_outlives_later_solves(hs71):
    hs71.dual, solver = pyo.Suffix(direction=pyo.Suffix.IMPORT), SolverFactory("newtonmodel")
    first = solver.solve(hs71, load_solutions=False)
    hs71.x[1].setlb(1.2)
    solver.solve(hs71)
    first.solution_loader.load_solution()
    assert pyo.value(hs71.cost) == pytest.approx(HS71)
    assert hs71.dual[hs71.product] == pytest.approx(0.55229366)


@pytest.mark.parametrize(
    ("body", "condition"),
    [(pyo.cos, "provenInfeasible"), (lambda x: 2 * x**2 - x**4, "locallyInfeasible")],
)
def test_a_nonlinear_conflict_is_called_proven_only_if_it_is(body, condition):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=1)
    m.row = pyo.Constraint(expr=body(m.x) == 2)
    results = SolverFactory("newtonmodel").solve(m, raise_exception_on_nonoptimal_result=False)
    assert results.termination_condition is TerminationCondition[condition]
    assert results.solution_status is SolutionStatus.infeasible and results.incumbent_objective is None
    assert pyo.value(m.row.body) == pytest.approx(1)
