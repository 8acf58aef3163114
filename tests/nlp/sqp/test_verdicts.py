"""Every way of ending is true, and says why in the model's own names."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import brentq

from models import hanging_chain, rosenbrock
from newtonmodel import NewtonSolverFactory
from newtonmodel.core.monitor import Run
from newtonmodel.modeling.translation import translate
from newtonmodel.presolve.reduction import Reduction
from newtonmodel.verdicts.judge import Judge


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_a_linear_conflict_is_proved_and_names_no_innocent_row(unit, m, solve):
    m.x.bounds, m.z = (0, 3), pyo.Var(bounds=(0, 100))
    m.order = pyo.Constraint(expr=unit * (m.x + m.y) >= unit * 10)
    m.hours = pyo.Constraint(expr=unit * m.y <= unit * 5)
    m.innocent = pyo.Constraint(expr=m.z == m.x + m.y)
    m.goal = pyo.Objective(expr=m.z**2)
    report = solve(m, "infeasible")
    proof = report.certificate
    assert (proof.proved, set(proof.rows), set(proof.bounds)) == (True, {"order", "hours"}, {"x"})
    assert report.message.startswith("Infeasible: ")
    assert "the bound `x` <= 3" in report.message
    assert "innocent" not in report.message
    assert proof.rows["order"] * unit == pytest.approx(-proof.bounds["x"], rel=1e-6)
    assert max(10 - m.x.value - m.y.value, 0) + max(m.y.value - 5, 0) == pytest.approx(2, abs=1e-6)


def test_of_many_conflicts_one_irreducible_one_is_named(solve):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(30))
    m.high = pyo.Constraint(range(30), rule=lambda m, i: m.x[i] >= 2)
    m.low = pyo.Constraint(range(30), rule=lambda m, i: m.x[i] <= 1)
    (high, low) = sorted(solve(m, "infeasible").certificate.rows)
    assert (high[:4], low[:3], high[4:]) == ("high", "low", low[3:])


@pytest.mark.parametrize("unit", [1e-9, 1, 1e6])
def test_a_convex_conflict_is_proved(unit, m, solve):
    m.near = pyo.Constraint(expr=unit * (m.x**2 + m.y**2) <= unit)
    m.far = pyo.Constraint(expr=unit * ((m.x - 4) ** 2 + m.y**2) <= unit)
    report = solve(m, "infeasible")
    assert report.message.startswith("Infeasible")
    assert (report.certificate.proved, set(report.certificate.rows)) == (True, {"near", "far"})
    assert 1 - 1e-6 <= m.x.value <= 3 + 1e-6  # between the discs, where the violation is least for some weights
    assert m.y.value == pytest.approx(0, abs=1e-6)


def test_of_two_conflicts_the_smaller_is_named_with_its_fixed_variables(m, solve):
    m.x.bounds = m.y.bounds = 0, 1
    m.level = pyo.Var(initialize=2)
    m.level.fix()
    m.high, m.follows = pyo.Constraint(expr=m.x >= m.level), pyo.Constraint(expr=m.y >= m.x)
    report = solve(m, "infeasible")
    assert (set(report.certificate.rows), set(report.certificate.bounds)) == ({"high"}, {"x"})
    assert "the fixed `level` = 2" in report.message


def test_a_conflict_among_trace_quantities(m, solve):
    m.x.bounds = m.y.bounds = 0, 1e-9
    m.dose = pyo.Constraint(expr=m.x + m.y >= 3e-9)
    assert "`dose` misses by 1e-09" in solve(m, "infeasible").message


def test_a_row_that_no_value_can_meet(m, solve):
    m.x.value = 1
    m.wave = pyo.Constraint(expr=pyo.cos(m.x) == 2)
    assert "`wave` misses by 1" in solve(m, "infeasible").message


def test_infeasible_is_never_said_once_a_feasible_point_was_seen(m):
    m.dip = pyo.Constraint(expr=m.x**2 + 1 == 1e4 * pyo.exp(-1e4 * (m.x + 5.5) ** 2))  # roots in a narrow dip
    judge = Judge(Reduction(translate(m).problem), Run("sqp"))
    stuck = np.zeros(1), -np.ones(1), np.ones(1)  # a minimum of the violation, its multiplier and its weight
    with np.errstate(all="ignore"):
        assert judge.infeasible(*stuck).status == "infeasible"
        judge.notice(np.array([brentq(lambda x: x**2 + 1 - 1e4 * np.exp(-1e4 * (x + 5.5) ** 2), -5.5, -5)]))
        assert judge.infeasible(*stuck) is None


def test_an_lp_with_a_ray_and_no_feasible_point_is_infeasible(m, solve):
    m.above, m.below = pyo.Constraint(expr=m.y >= m.x), pyo.Constraint(expr=m.y <= m.x - 1)
    m.goal = pyo.Objective(expr=m.y)
    assert solve(m, "infeasible").certificate.proved


def test_a_row_of_constants_is_judged_at_once(m, solve):
    m.x.fix(0.1)
    m.constant = pyo.Constraint(expr=3 * m.x == 0.3)  # true only up to round-off
    m.goal = pyo.Objective(expr=(m.y - 1) ** 2)
    solve(m)
    m.x.fix(0.2)
    report = solve(m, "infeasible")
    assert (report.iterations, "`constant`" in report.message) == (0, True)


@pytest.mark.parametrize(
    ("goal", "lower"),
    [
        (lambda x: -x, None),
        (lambda x: -1e-9 * x, 0),
        (lambda x: -(x**2), 0),
        (lambda x: -pyo.exp(x), 0),
        (lambda x: -pyo.sqrt(x), 1),
        (lambda x: -pyo.log(x), 1),
        (lambda x: -pyo.log(pyo.log(x)), 2),
        (lambda x: pyo.log(x), 0),
        (lambda x: -1 / (x - 1), 1),
    ],
)
def test_unbounded_fast_or_slow_names_what_runs_away(goal, lower, m, solve):
    m.x.setlb(lower)
    m.x.value = 3
    m.goal = pyo.Objective(expr=goal(m.x) + (m.y - 1) ** 2)
    report = solve(m, "unbounded")
    assert "`x`" in report.message
    assert "`y`" not in report.message


def test_an_unbounded_lp_gives_its_ray(m, solve):
    m.row = pyo.Constraint(expr=m.x - 4 * m.y == 1)
    m.goal = pyo.Objective(expr=m.x, sense=pyo.maximize)
    assert solve(m, "unbounded").certificate.ray == pytest.approx({"x": 1, "y": 0.25}, rel=1e-5)


@pytest.mark.parametrize("method", ["sqp", "penalty"])
def test_a_tiny_gain_without_limit_is_seen_beside_huge_costs(method, m):
    m.x.bounds, m.y.bounds, m.z = (1e3, 1e4), (0, None), pyo.Var(bounds=(0, None))
    m.row = pyo.Constraint(expr=m.y + m.z >= m.x)
    m.goal = pyo.Objective(expr=1e10 * m.x + 1e10 * m.z - 1e-2 * m.y)
    report = NewtonSolverFactory(method).solve(m).report
    assert (report.status, "`y`" in report.message) == ("unbounded", True)


@pytest.mark.parametrize("power", [0.1, 0.6])
def test_a_concave_cost_with_an_infinite_slope_at_zero_is_no_pole(power, m, solve):
    m.x.bounds, m.x.value = (0, 5), 1
    m.goal = pyo.Objective(expr=m.x**power + (m.y - 1) ** 2)
    report = NewtonSolverFactory("sqp").solve(m).report
    assert report.status != "unbounded"
    assert m.x.value < 1e-10


@pytest.mark.parametrize("limit", [1e9, 1e15])
def test_a_distant_optimum_is_not_called_unbounded(limit, m, solve):
    m.row = pyo.Constraint(expr=m.x <= limit)
    m.goal = pyo.Objective(expr=-m.x + m.y**2)
    assert solve(m).objective == pytest.approx(-limit)


@pytest.mark.parametrize(
    ("term", "said"),
    [
        (lambda m: pyo.log(m.y), "log(0), which is undefined, at `y` = 0"),
        (lambda m: m.x / m.y, "/ 0, which is undefined"),
        (lambda m: pyo.sqrt(-1 - m.x**2), "sqrt(-1), which is undefined, at `x` = 0"),
    ],
)
def test_what_no_start_can_define_is_named_with_its_values(term, said, m, solve):
    m.y.fix(0)
    m.growth = pyo.Constraint(expr=m.x + term(m) >= 1)
    message = solve(m, "error").message
    assert "`growth`" in message
    assert said in message


def test_a_looser_tolerance_is_reported_as_that(m, solve):
    noise = np.random.default_rng(0)
    m.f = pyo.ExternalFunction(fgh=lambda a, *_: ((a[0] - 1) ** 2, [2 * a[0] - 2 + noise.choice([-1e-7, 1e-7])], [2.0]))
    m.goal = pyo.Objective(expr=m.f(m.x))
    report = NewtonSolverFactory("sqp", tol=1e-12).solve(m).report
    assert (report.status, report.stopped_by) in {("feasible", "acceptable_tol"), ("optimal", "optimality conditions")}
    assert (report.status == "optimal") == (report.stationarity <= 1e-12)


def test_the_limits_keep_the_best_point(solve):
    report = solve(m := rosenbrock.build(), "maxIterations", max_iter=5)
    assert report.iterations == 5
    assert pyo.value(m.height) == pytest.approx(min(record.objective for record in report.history))
    assert solve(rosenbrock.build(), "maxTimeLimit", max_wall_time=0).iterations == 0
    needed = solve(rosenbrock.build()).iterations
    assert solve(rosenbrock.build(), max_iter=needed).iterations == needed


def test_ctrl_c_keeps_the_best_point(solve):
    def interrupt(step):
        if step.iteration == 4:
            raise KeyboardInterrupt

    report = solve(m := rosenbrock.build(), "userInterrupt", callback=interrupt)
    assert pyo.value(m.height) == pytest.approx(report.history[-1].objective)
    assert report.objective < report.start.objective


def test_the_log_has_a_line_a_step_and_there_is_silence_without_it(capsys):
    NewtonSolverFactory("sqp").solve(hanging_chain.build())
    assert capsys.readouterr() == ("", "")
    report = NewtonSolverFactory("sqp").solve(hanging_chain.build(), tee=True).report
    lines = capsys.readouterr().out.splitlines()
    assert [line.split()[:2] for line in lines[2 : report.iterations + 3]] == [
        [str(step), "newton" if step else "start"] for step in range(report.iterations + 1)
    ]


def test_a_ray_is_tested_from_a_feasible_point_if_the_steps_run_away_before_they_find_one(m, solve):
    m.z = pyo.Var(bounds=(0, None))
    m.rim = pyo.Constraint(expr=m.x**2 + m.y**2 == 1)
    m.goal = pyo.Objective(expr=m.x - 1e6 * m.z)
    assert "`z`" in solve(m, "unbounded").message
