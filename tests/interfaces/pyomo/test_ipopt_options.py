import logging

import pyomo.environ as pyo
import pytest

from newtonmodel import ModelError, NewtonSolverFactory, OptionError, multistart, sweep
from newtonmodel.interfaces.pyomo.ipopt_options import read_settings


def warnings(caplog):
    return [r.getMessage() for r in caplog.records if r.name == "newtonmodel" and r.levelno == logging.WARNING]


def test_options_without_an_equivalent_get_one_warning(hs71, caplog):
    solver = NewtonSolverFactory(linear_solver="ma27", ma57_pivtol=0.1, bound_relax_factor=0)
    solver.options["nlp_scaling_method"] = "equilibration-based"
    for _ in range(3):
        pyo.assert_optimal_termination(solver.solve(hs71, options={"OF_max_soc": 2, "resto.tol": 1e-3}))
    (warning,) = warnings(caplog)
    assert all(name in warning for name in ("ma27", "ma57_pivtol", "equilibration-based", "max_soc", "resto.tol"))
    assert "bound_relax_factor" not in warning


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_iters": 5}, "Did you mean 'max_iter'"),
        ({"time_limit": 5}, "Did you mean 'max_wall_time'"),
        ({"tee": True}, "an argument of `solve`"),
        ({"max_cpu": 5}, "Did you mean 'max_cpu_time'"),
        ({"bound_relax_factr": 0}, "Did you mean 'bound_relax_factor'"),
        ({"tol": -1}, "'tol' must be a positive number"),
        ({"linear_solver": "ma28x"}, "'linear_solver' must be one of"),
        ({"hessian_approximation": "bfgs"}, "exact or limited-memory"),
        ({"print_level": "loud"}, "'print_level' must be a whole number"),
        ({"output_file": 3}, "must be a file name"),
        ({"option_file_name": "missing.opt"}, "missing.opt"),
        ("tol", "NAME=VALUE"),
        (["tol"], "must be a dict"),
    ],
)
def test_bad_options_are_refused_early_and_late(hs71, options, message):
    with pytest.raises(OptionError, match=message):
        NewtonSolverFactory(options=options)
    with pytest.raises(OptionError, match=message):
        NewtonSolverFactory().solve(hs71, options=options)


def test_options_set_later_are_checked_at_the_solve(hs71):
    solver = NewtonSolverFactory()
    solver.options.max_itr = 3
    with pytest.raises(OptionError, match="max_iter"):
        solver.solve(hs71)


@pytest.mark.parametrize(
    "call", [{"options": {"max_iter": 1}}, {"options": {"maxit": "1"}}, {"options_string": "tol=1e-9 max_iter=1"}]
)
def test_options_of_a_call_do_not_leak(hs71, call):
    solver = NewtonSolverFactory(max_iter=500)
    assert solver.solve(hs71, **call).solver.termination_condition == pyo.TerminationCondition.maxIterations
    assert solver.options == {"max_iter": 500}
    pyo.assert_optimal_termination(solver.solve(hs71))


def test_equivalents():
    assert read_settings({"hessian_approximation": "limited-memory"}).options.hessian == "bfgs"
    assert read_settings({"max_cpu_time": 5, "max_wall_time": 9}).options.max_wall_time == 5
    assert read_settings({"max_cpu_time": 5, "max_wall_time": 2}).options.max_wall_time == 2
    assert read_settings({"warm_start_init_point": "yes"}).options.warm_start_init_point
    assert read_settings({"max_iter": 5}, {"max_iter": None}).options == read_settings().options


def test_print_level_and_output_file(hs71, capsys, tmp_path):
    solver = NewtonSolverFactory(print_level=0, output_file=tmp_path / "log")
    for append, count in (("no", 1), ("yes", 2), ("no", 1)):
        solver.solve(hs71, tee=True, options={"file_append": append})
        assert (tmp_path / "log").read_text().count("4 variables") == count
    assert capsys.readouterr().out == ""


def test_option_file(tmp_path):
    path = tmp_path / "ipopt.opt"
    path.write_text("# for the hard cases\n\nmax_iter 7  # few\ntol\t1e-3\n")
    options = read_settings({"option_file_name": path, "tol": 1e-5}).options
    assert (options.max_iter, options.tol) == (7, 1e-5)
    path.write_text("tol 1e-3\nmax_iter\n")
    with pytest.raises(OptionError, match="Line 2"):
        read_settings({"option_file_name": path})


def test_names_and_values_are_read_as_ipopt_reads_them():
    given = {"MU_strategy": "Monotone", "hessian_approximation": "Limited-Memory", "tol": "1D-6", "sb": "YES"}
    settings = read_settings(given)
    assert (settings.options.mu_strategy, settings.options.hessian, settings.options.tol) == ("monotone", "bfgs", 1e-6)
    assert not settings.ignored


def bowl():
    """On its box the objective is least at (1, 1), and greatest at (0, 0)."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 1), initialize=0.5), pyo.Var(initialize=0.5)
    m.band, m.cost = pyo.Constraint(expr=(0, 2 * m.y, 2)), pyo.Objective(expr=(m.x - 3) ** 2 + (m.y - 4) ** 2)
    m.dual, m.ipopt_zL_out, m.ipopt_zU_out = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(3))
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    return m


# The objective, x, the dual and the two multipliers of x's bounds, as Ipopt 3.14 gives them.
LEAST, GREATEST = (13, 1, -3, 0, -4), (25, 0, -4, -6, 0)
USER = {"nlp_scaling_method": "user-scaling"}


@pytest.mark.parametrize(
    ("sense", "factor", "options", "answer"),
    [
        (pyo.minimize, 1, {"obj_scaling_factor": -1}, GREATEST),
        (pyo.minimize, 1, {"obj_scaling_factor": -5, "nlp_scaling_method": "none"}, GREATEST),
        (pyo.maximize, 1, {"obj_scaling_factor": -1}, LEAST),
        (pyo.minimize, 1, {"obj_scaling_factor": 100}, LEAST),
        (pyo.minimize, -2, USER, GREATEST),
        (pyo.minimize, -2, {**USER, "obj_scaling_factor": -1}, LEAST),
        (pyo.minimize, -2, {}, LEAST),
    ],
)
def test_a_negative_scaling_reverses_the_sense(sense, factor, options, answer, caplog):
    m, solver = bowl(), NewtonSolverFactory()
    solver.solve(m)
    m.x.value, m.y.value, m.cost.sense, m.scaling_factor[m.cost] = 0.5, 0.5, sense, factor
    objective = solver.solve(m, options=options).report.objective
    found = objective, m.x.value, m.dual[m.band], m.ipopt_zL_out[m.x], m.ipopt_zU_out[m.x]
    assert found == pytest.approx(answer, abs=1e-6)
    assert bool(warnings(caplog)) == (not options)


def test_the_reversed_sense_reaches_the_other_tools():
    m, solver = bowl(), NewtonSolverFactory(obj_scaling_factor=-1)
    assert sweep(m, [{}], solver=solver)[0].objective == pytest.approx(25)
    assert multistart(m, 2, solver=solver)[0].objective == pytest.approx(25)


@pytest.mark.parametrize("method", ["none", "gradient-based", "user-scaling"])
@pytest.mark.parametrize("factor", [0, -2, None, float("nan"), float("inf"), "large"])
def test_a_scaling_factor_stops_a_solve_only_if_it_is_asked_for_and_no_number(method, factor):
    m, solver = bowl(), NewtonSolverFactory(nlp_scaling_method=method)
    m.scaling_factor[m.x] = m.scaling_factor[m.band] = factor
    if method == "user-scaling" and factor not in (0, -2):
        with pytest.raises(ModelError, match="scaling_factor of `band`"):
            solver.solve(m)
    else:
        assert solver.solve(m).report.objective == pytest.approx(13)


def test_limits_beyond_the_given_infinity_are_dropped():
    options = {"nlp_upper_bound_inf": 1.5, "nlp_lower_bound_inf": -1}
    assert NewtonSolverFactory().solve(bowl(), options=options).report.objective == pytest.approx(4)


def test_what_would_change_the_answer_is_never_dropped_in_silence(tmp_path, monkeypatch, caplog):
    m = bowl()
    for name, value in [("mu_target", 0.1), ("obj_scaling_factor", 0)]:
        with pytest.raises(OptionError, match=name):
            NewtonSolverFactory().solve(m, options={name: value})
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ipopt.opt").write_text("obj_scaling_factor -1\n")
    NewtonSolverFactory().solve(m)
    assert "ipopt.opt" in warnings(caplog)[0]
    m.sosno = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.sosno[m.x] = m.sosno[m.y] = 1
    assert NewtonSolverFactory().solve(m).report.nodes and m.x.value * m.y.value == 0


def test_the_results_have_ipopts_fields():
    solved, stopped = (NewtonSolverFactory(max_iter=steps).solve(bowl()).solver for steps in (100, 0))
    assert (solved.id, solved.error_rc, stopped.id) == (0, 0, 400)
