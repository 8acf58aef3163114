"""What scripts and Pyomo's tools count on in a solver that they call as Ipopt."""

import itertools
import sys

import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from pyomo import dae
from pyomo.contrib.solver.common.factory import SolverFactory as ContribFactory
from pyomo.contrib.solver.common.util import NoOptimalSolutionError

import newtonmodel as nm

COSTS = {
    "linear": lambda m: 2 * m.x + m.y,
    "quadratic": lambda m: (m.x + 3) ** 2 + m.y**2,
    "curved": lambda m: pyo.exp(m.x + 3) + m.y**2,
}


@pytest.fixture(autouse=True)
def as_ipopt():
    with nm.as_ipopt():
        yield


def plant(cost="quadratic"):
    """The least is at x = z = 0 and y = 2, on two bounds and two inequalities."""
    m = pyo.ConcreteModel()
    m.x, m.y, m.z = (pyo.Var(bounds=(0, None), initialize=start) for start in (3, 4, 5))
    m.need, m.tie = pyo.Constraint(expr=m.x + m.y >= 2), pyo.Constraint(expr=m.z == 50 * m.x)
    m.order = pyo.Constraint(expr=m.x - m.z <= 0)
    m.cost = pyo.Objective(expr=COSTS[cost](m))
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


def point(m):
    return m.x.value, m.y.value, m.z.value


def solve(m, **options):
    return pyo.SolverFactory("ipopt").solve(m, options=options).report


@pytest.mark.parametrize("cost", COSTS)
def test_unrelaxed_bounds_leave_every_limit_some_slack(cost):
    assert solve(m := plant(cost), bound_relax_factor=0, honor_original_bounds="no").status == "optimal"
    assert all(0 < slack < 1e-8 for slack in (m.x.value, m.z.value, m.need.lslack(), m.order.uslack()))
    assert pyo.value(m.tie.body) == pytest.approx(0, abs=1e-14)


def test_a_model_without_an_interior_stays_solved():
    m = plant()
    m.shut = pyo.Constraint(expr=1e6 * (m.x + m.z) <= 0)
    assert solve(m, bound_relax_factor=0).status == "optimal"
    assert m.x.value > 0 and pyo.value(m.shut.body) <= 1e-7 and m.y.value == pytest.approx(2)


@pytest.mark.parametrize("cost", COSTS)
@pytest.mark.parametrize("name", ["newtonmodel", "newtonmodel.auglag"])
def test_no_steps_leave_the_start(cost, name):
    report = pyo.SolverFactory(name).solve(m := plant(cost), options={"max_iter": 0}).report
    assert (report.status, point(m), report.violation) == ("maxIterations", (3, 4, 5), 145)


def test_no_steps_leave_a_start_that_presolve_would_settle():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=1)
    m.law = pyo.Constraint(expr=m.x == 3)
    assert (solve(m, max_iter=0).status, m.x.value) == ("maxIterations", 1)
    m.x.value = 3
    assert solve(m, max_iter=0).status == "optimal"


def test_a_deactivated_block_is_refused():
    kernel = pmo.block()
    for block in plant(), kernel:
        block.deactivate()
        with pytest.raises(nm.ModelError, match="is deactivated"):
            solve(block)


@pytest.mark.parametrize(
    ("settle", "expected"),
    [
        (lambda m: m.rise[:].fix(0), (2, 0)),
        (lambda m: m.add_component("steady", pyo.Constraint(m.t, rule=lambda m, t: m.rise[t] == 0)), (2, 0)),
        (lambda m: m.level.fix(1), (1, 3)),
        (lambda m: None, None),
    ],
)
def test_a_derivative_is_a_variable_unless_it_would_be_chosen_freely(settle, expected):
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, 1))
    m.level, m.feed = pyo.Var(m.t, initialize=1), pyo.Var()
    m.rise = dae.DerivativeVar(m.level)
    m.balance = pyo.Constraint(m.t, rule=lambda m, t: m.rise[t] == m.feed - m.level[t] ** 2)
    m.cost = pyo.Objective(expr=(m.feed - 4) ** 2)
    settle(m)
    if expected is None:
        with pytest.raises(nm.ModelError, match=r"`rise`.*Discretize"):
            solve(m)
    else:
        assert (solve(m).status, (m.level[1].value, m.rise[1].value)) == ("optimal", pytest.approx(expected, abs=1e-6))


def test_the_factory_passes_over_keywords_and_takes_those_of_ipopt_v2(caplog):
    solver = pyo.SolverFactory("ipopt", tee=True, load_solutions=False, colour="red")
    assert solver.solve(m := plant()).report.status == "optimal" and m.y.value == pytest.approx(2)
    assert "colour" in caplog.text
    assert pyo.SolverFactory("newtonmodel", tee=True).available()
    for given, status in ({"solver_options": {"max_iter": 0}}, "maxIterations"), ({"time_limit": 1e-9}, "maxTimeLimit"):
        assert pyo.SolverFactory("ipopt_v2", **given).solve(plant()).report.status == status


def test_ipopt_v2_raises_if_asked_and_then_loads_nothing():
    solver, m = pyo.SolverFactory("ipopt_v2"), plant("curved")
    with pytest.raises(NoOptimalSolutionError):
        solver.solve(m, solver_options={"max_iter": 1}, raise_exception_on_nonoptimal_result=True)
    assert point(m) == (3, 4, 5)
    solver.config.solver_options = {"max_iter": 0}
    assert solver.solve(m).report.status == "maxIterations"


def test_the_newer_interface_takes_ipopts_config():
    solver = ContribFactory("ipopt", executable="ipopt")
    solver.config.writer_config.scale_model = False
    assert solver.solve(plant(), writer_config={"linear_presolve": False}).incumbent_objective == pytest.approx(13)


@pytest.mark.parametrize("factory", [pyo.SolverFactory, ContribFactory])
def test_a_solver_is_of_the_registered_class_and_knows_its_linear_solvers(factory):
    solver = factory("ipopt")
    assert isinstance(solver, factory.get_class("ipopt")) and not isinstance(object(), factory.get_class("ipopt"))
    assert [solver.has_linear_solver(name) for name in ("ma27", "qdldl", "abacus")] == [True, True, False]


def test_suffixes_are_patterns():
    solver = pyo.SolverFactory("ipopt")
    solution = solver.solve(plant(), suffixes=["ipopt_z"], load_solutions=False).solution(0)
    assert set(solution.variable["v0"]) == {"Value", "ipopt_zL_out", "ipopt_zU_out"}
    with pytest.raises(nm.OptionError, match="regular expressions"):
        solver.solve(plant(), suffixes=["*"], load_solutions=False)


def test_ipopts_infinity_holds_under_its_name():
    m = plant()
    m.cap = pyo.Constraint(expr=-m.y >= -1e19)
    m.cost.expr = -m.y
    assert solve(m).status == "unbounded"


def test_an_option_file_is_read_as_words(tmp_path):
    (path := tmp_path / "my.opt").write_text("magic_steps no max_iter # the first value holds\n0 max_iter 99\n")
    assert solve(plant(), option_file_name=path).status == "maxIterations"


def test_suppress_all_output(capsys):
    pyo.SolverFactory("ipopt").solve(plant(), tee=True, options={"suppress_all_output": "yes"})
    assert not capsys.readouterr().out


def interrupt(task, m, at):
    """Raise KeyboardInterrupt as the task's call number `at` begins. Return how many calls it made."""
    calls = itertools.count(1)

    def watch(frame, event, argument):
        if event == "call" and next(calls) == at:
            raise KeyboardInterrupt

    sys.setprofile(watch)
    try:
        task(m)
    except (KeyboardInterrupt, ValueError) as error:  # Pyomo's config turns any exception into the latter
        assert isinstance(error.__context__ or error, KeyboardInterrupt)
    finally:
        sys.setprofile(None)
    return next(calls) - 1


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")  # an interrupt may land in a finalizer
@pytest.mark.parametrize(
    "task",
    [
        lambda m: nm.NewtonSolverFactory().solve(m),
        lambda m: ContribFactory("newtonmodel").solve(m, load_solutions=False).solution_loader.load_solution(),
        lambda m: nm.multistart(m, 1),
    ],
    ids=["classic", "contrib", "multistart"],
)
def test_ctrl_c_loads_all_or_nothing(task):
    task(plant())
    calls, seen = interrupt(task, plant(), 0), set()
    for at in range(calls - 300, calls + 1, 3):
        interrupt(task, m := plant(), at)
        seen.add((sum(now != start for now, start in zip(point(m), (3, 4, 5), strict=True)), len(m.dual)))
    assert (3, 3) in seen and seen <= {(0, 0), (3, 3)}
