"""The classic interface."""

import copy
import gc
import io
import json
import pickle
import weakref
from concurrent.futures import ThreadPoolExecutor

import pyomo.environ as pyo
import pytest

from newtonmodel import ModelError, NewtonSolverFactory, OptionError
from newtonmodel.modeling.methods import METHODS

HS71 = 17.0140173
MULTIPLIERS = ("dual", "rc", "ipopt_zL_out", "ipopt_zU_out")


def boxed(sense=pyo.minimize):
    """x rests on its lower bound, y on its upper one and z on the row, with slopes 2, -4 and 6."""
    m = pyo.ConcreteModel()
    m.x, m.y, m.z = pyo.Var(bounds=(1, 9)), pyo.Var(bounds=(-9, -2)), pyo.Var()
    m.row = pyo.Constraint(expr=m.z >= 3)
    m.cost = pyo.Objective(expr=int(sense) * (m.x**2 + m.y**2 + m.z**2), sense=sense)
    for name in MULTIPLIERS:
        m.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT))
    return m


def test_results(hs71):
    results = NewtonSolverFactory().solve(hs71)
    pyo.assert_optimal_termination(results)
    assert pyo.value(hs71.cost) == pytest.approx(HS71) == results.problem.upper_bound
    assert (results.problem.number_of_variables, results.problem.number_of_constraints) == (4, 2)
    assert results.solver.message == results.report.message
    assert results.solver.iterations == results.report.iterations > 0


@pytest.mark.parametrize("method", METHODS)
def test_every_method_is_registered(method):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=0)
    m.cost = pyo.Objective(expr=(m.x - 3) ** 2)
    with pyo.SolverFactory(f"newtonmodel.{method}", options={"tol": 1e-9}) as solver:
        assert solver.available() and all(isinstance(part, int) for part in solver.version())
        assert solver.solve(m).report.method == method
    assert m.x.value == pytest.approx(3)


def test_unknown_names_get_the_nearest(hs71):
    with pytest.raises(OptionError, match="Did you mean 'sqp'"):
        NewtonSolverFactory("spq")
    with pytest.raises(OptionError, match="Did you mean 'tee'"):
        NewtonSolverFactory().solve(hs71, tea=True)
    with pytest.raises(OptionError, match=r"options=\{'tol'"):
        NewtonSolverFactory().solve(hs71, tol=1e-3)


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize("load", [True, False])
def test_multipliers_are_derivatives_in_the_limits(sense, load):
    m, sign = boxed(sense), int(sense)
    results = NewtonSolverFactory().solve(m, load_solutions=load)
    if not load:
        assert m.x.value is None and not m.dual
        m.solutions.load_from(results)
    assert (m.x.value, m.y.value, m.z.value) == pytest.approx((1, -2, 3))
    assert (m.rc[m.x], m.rc[m.y], m.dual[m.row]) == pytest.approx((2 * sign, -4 * sign, 6 * sign))
    assert (m.ipopt_zL_out[m.x], m.ipopt_zL_out[m.y]) == pytest.approx((2 * sign, 0))
    assert (m.ipopt_zU_out[m.x], m.ipopt_zU_out[m.y]) == pytest.approx((0, -4 * sign))


def test_no_dual_outlives_its_row():
    m, solver = boxed(), NewtonSolverFactory()
    solver.solve(m)
    m.row.deactivate()
    solver.solve(m)
    assert m.row not in m.dual


def test_warm_start_reads_the_suffixes(hs71):
    hs71.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT_EXPORT)
    for side in "LU":
        hs71.add_component(f"ipopt_z{side}_out", pyo.Suffix(direction=pyo.Suffix.IMPORT))
        hs71.add_component(f"ipopt_z{side}_in", pyo.Suffix(direction=pyo.Suffix.EXPORT))
    NewtonSolverFactory().solve(hs71)
    hs71.ipopt_zL_in.update(hs71.ipopt_zL_out)
    hs71.ipopt_zU_in.update(hs71.ipopt_zU_out)
    cold = NewtonSolverFactory().solve(hs71.clone()).report
    warm = NewtonSolverFactory().solve(hs71, warmstart=True).report
    assert warm.objective == pytest.approx(HS71)
    assert warm.iterations <= 1 < cold.iterations


def test_a_failure_is_a_status_and_leaves_a_point():
    m = boxed()
    m.other = pyo.Constraint(expr=m.z <= 1)
    results = NewtonSolverFactory().solve(m)
    assert results.solver.termination_condition == pyo.TerminationCondition.infeasible
    assert results.solver.status == pyo.SolverStatus.warning
    assert "other" in results.solver.message
    assert 1 - 1e-6 <= m.z.value <= 3 + 1e-6


def test_a_refused_model_is_left_as_it_was():
    m = boxed()
    m.z.domain, m.dual[m.row] = pyo.Integers, 7
    with pytest.raises(ModelError, match="`z`"):
        NewtonSolverFactory("newton").solve(m)
    assert m.x.value is None and m.dual[m.row] == 7


def test_time_limit(hs71):
    solver = NewtonSolverFactory()
    assert solver.solve(hs71, timelimit=1e-9).solver.termination_condition == pyo.TerminationCondition.maxTimeLimit
    pyo.assert_optimal_termination(solver.solve(hs71, timelimit=0))  # which is how `pyomo solve` says "none"
    with pytest.raises(OptionError, match="timelimit"):
        solver.solve(hs71, timelimit=-1)


def test_log(hs71, capsys, tmp_path):
    NewtonSolverFactory().solve(hs71.clone(), keepfiles=True, symbolic_solver_labels=True)
    assert capsys.readouterr().out == ""
    results = NewtonSolverFactory().solve(hs71, tee=True, logfile=tmp_path / "log")
    shown = capsys.readouterr().out
    assert results.solver.message in shown and shown == (tmp_path / "log").read_text()
    with pytest.raises(OptionError, match="missing"):
        NewtonSolverFactory().solve(hs71, logfile=tmp_path / "missing" / "log")


@pytest.mark.parametrize("load", [True, False])
def test_report_survives_the_results_machinery(hs71, load):
    results = NewtonSolverFactory().solve(hs71, load_solutions=load)
    assert "Termination condition: optimal" in str(results)
    results.write(ostream=(written := io.StringIO()), format="json")
    assert json.loads(written.getvalue())["Solver"][0]["Termination condition"] == "optimal"
    for twin in (results, copy.deepcopy(results), pickle.loads(pickle.dumps(results))):
        pyo.assert_optimal_termination(twin)
        assert twin.report.objective == pytest.approx(HS71)


def test_a_stored_solution_loads_into_another_model():
    m, other = boxed(), boxed()
    results = NewtonSolverFactory().solve(m)
    m.solutions.store_to(results)
    other.solutions.load_from(pickle.loads(pickle.dumps(results)))
    assert (other.y.value, other.dual[other.row]) == pytest.approx((-2, 6))


def test_a_solved_model_and_its_solver_can_be_copied(hs71):
    solver = pyo.SolverFactory("newtonmodel", tol=1e-9)
    solver.solve(hs71)
    twin_solver = pickle.loads(pickle.dumps(solver))
    assert twin_solver.options == {"tol": 1e-9}
    assert b"newtonmodel.modeling" not in pickle.dumps(hs71)
    for twin in (hs71.clone(), pickle.loads(pickle.dumps(hs71))):
        twin.x[1].setlb(1.2)
        pyo.assert_optimal_termination(twin_solver.solve(twin))
        assert (twin.x[1].value, hs71.x[1].value) == pytest.approx((1.2, 1))


def test_a_solver_keeps_no_model_alive():
    m, solver = boxed(), NewtonSolverFactory()
    results, reference = solver.solve(m), weakref.ref(m)
    del m
    gc.collect()
    assert reference() is None and results.report.objective == pytest.approx(14)


def test_separate_solvers_run_in_separate_threads():
    def least(limit):
        m, solver, found = boxed(), NewtonSolverFactory(), []
        for step in range(3):
            m.row.set_value(m.z >= limit + step)
            solver.solve(m)
            found.append(pyo.value(m.cost))
        return found

    with ThreadPoolExecutor(4) as pool:
        for limit, found in enumerate(pool.map(least, range(1, 13)), 1):
            assert found == pytest.approx([5 + (limit + step) ** 2 for step in range(3)])
    assert gc.isenabled()


def test_the_results_are_what_pyomo_would_make_and_share_nothing(hs71):
    solver = NewtonSolverFactory()
    earlier, results = solver.solve(hs71), solver.solve(hs71)
    earlier.solver.statistics.black_box.number_of_iterations, earlier.problem.number_of_nonzeros = 5, 7
    by_pyomo = type(results)()
    for name in "name", "upper_bound", "number_of_objectives", "number_of_constraints", "number_of_variables", "sense":
        setattr(by_pyomo.problem, name, getattr(results.problem, name))
    names = "name status termination_condition message id error_rc iterations time wallclock_time"
    for name in names.split():
        setattr(by_pyomo.solver, name, getattr(results.solver, name))
    assert results.problem == by_pyomo.problem
    assert results.solver == by_pyomo.solver
