"""The judge accepts what is true, and rejects the same evidence once it is spoiled."""

import numpy as np
import pyomo.environ as pyo
import pytest

from newtonmodel import NewtonSolverFactory
from newtonmodel.core.monitor import Run, Verdict
from newtonmodel.core.result import Point
from newtonmodel.modeling.translation import translate
from newtonmodel.presolve.reduction import Reduction
from newtonmodel.verdicts.judge import Judge
from newtonmodel.verdicts.probes import Probes

UNITS = [1e-9, 1.0, 1e9]


@pytest.fixture(autouse=True)
def silent_arithmetic():
    with np.errstate(all="ignore"):  # as around every solve
        yield


def model(objective, x=(None, None), y=(None, None), **rows):
    """A model in x and y, which have the given bounds."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=x), pyo.Var(bounds=y)
    if objective:
        m.cost = pyo.Objective(expr=objective(m.x, m.y))
    for name, row in rows.items():
        m.add_component(name, pyo.Constraint(expr=row(m.x, m.y)))
    return m


def judge_of(m):
    translation = translate(m)
    assert [variable.name for variable in translation.variables] == ["x", "y"]
    return Judge(Reduction(translation.problem), Run("test"))


def vector(*entries):
    return np.array(entries, float)


def stationary(judge, x, duals=(), reduced_costs=(0, 0)):
    return judge.stationary(Point(vector(*x), vector(*duals), vector(*reduced_costs), np.nan), None, judge.options.tol)


def solve(m, method="sqp", **options):
    return NewtonSolverFactory(method, **options).solve(m).report


def nearest_point(money=1.0, constant=0.0):
    """The least value is at (1, 1), where `demand` has the multiplier 2 * money and `spread` is slack."""
    return model(
        lambda x, y: money * (x**2 + y**2 + constant), demand=lambda x, y: x + y >= 2, spread=lambda x, y: x - y <= 5
    )


@pytest.mark.parametrize("constant", [0, 1e9])
@pytest.mark.parametrize("money", UNITS)
def test_the_optimum_is_accepted(money, constant):
    judge = judge_of(nearest_point(money, constant))
    verdict = judge.optimal(stationary(judge, (1, 1), (2 * money, 0)))
    assert verdict.status == "optimal"
    assert verdict.point.duals / money == pytest.approx([2, 0])


@pytest.mark.parametrize("constant", [0, 1e9])
@pytest.mark.parametrize("money", UNITS)
@pytest.mark.parametrize(
    ("x", "duals", "objection"),
    [
        pytest.param((1.01, 0.99), (2, 0), "derivative", id="moved along the row"),
        pytest.param((1.01, 1.01), (2.02, 0), "`demand` has a multiplier", id="moved off the row"),
        pytest.param((0.9999, 0.9999), (1.9998, 0), "`demand` is violated", id="violated row"),
        pytest.param((1, 1), (-2, 0), "derivative", id="wrong sign"),
        pytest.param((0.5, 1.5), (2, -1), "`spread` has a multiplier", id="multiplier on a slack row"),
        pytest.param((np.nan, 1), (2, 0), "violated", id="no number"),
    ],
)
def test_a_spoiled_optimum_is_rejected_with_the_reason(x, duals, objection, money, constant):
    judge = judge_of(nearest_point(money, constant))
    assert stationary(judge, x, money * vector(*duals)) is None
    assert objection in judge.objection


def test_a_multiplier_that_cancels_the_slope_must_also_have_the_right_sign():
    at_least = judge_of(model(lambda x, y: x**2 + y**2, row=lambda x, y: x + y >= 2))
    at_most = judge_of(model(lambda x, y: x**2 + y**2, row=lambda x, y: x + y <= 2))
    assert stationary(at_least, (1, 1), [2]) is not None
    assert stationary(at_most, (1, 1), [2]) is None


@pytest.mark.parametrize(("x", "slope", "accepted"), [(1, 1, True), (1, -1, False), (3, -1, True), (3, 1, False)])
def test_a_bound_takes_up_only_a_slope_that_presses_on_it(x, slope, accepted):
    judge = judge_of(model(lambda x, y: slope * x + (y - 1) ** 2, x=(1, 3)))
    assert (stationary(judge, (x, 1), reduced_costs=(slope, 0)) is not None) == accepted


@pytest.mark.parametrize("money", UNITS)
@pytest.mark.parametrize("power", [2, 3, 4])
def test_a_saddle_is_answered_with_a_lower_point(power, money):
    judge = judge_of(model(lambda x, y: money * ((x - 1) ** 2 - (y - 1) ** power)))
    lower = judge.optimal(stationary(judge, (1, 1)), [vector(0, 1), vector(0, -1)])
    assert not isinstance(lower, Verdict)
    assert (lower[0] - 1) ** 2 - (lower[1] - 1) ** power < 0


@pytest.mark.parametrize(
    ("cost", "least"),
    [
        pytest.param(lambda x, y: (x + y) ** 3 + 1e4 * (x - y) ** 2, -8, id="beside a stiff direction"),
        pytest.param(lambda x, y: 100 * y**4 - x**4, -1, id="outweighed by another flat one"),
        pytest.param(lambda x, y: 1e4 * y**4 + x**3, -1, id="on one side, and outweighed"),
        pytest.param(lambda x, y: (1e4 * x) ** 3 + (1e4 * x) ** 4 + y**2, -27 / 256, id="in tiny units"),
        pytest.param(lambda x, y: (1e3 * x) ** 6 - (1e3 * x) ** 4 + y**2, -4 / 27, id="off a narrow hump"),
    ],
)
def test_a_flat_way_down_from_a_stationary_start_is_found(cost, least):
    report = solve(model(cost, x=(-1, 1), y=(-1, 1)))
    assert report.status == "optimal" and report.objective == pytest.approx(least)


def test_a_plateau_is_left_with_a_new_scale():
    m = model(lambda x, y: -pyo.exp(-(x**2)))
    m.x.value = 40
    assert solve(m).status == "optimal" and m.x.value == pytest.approx(0, abs=1e-6)


def test_a_violation_within_constr_viol_tol_is_blamed_on_tol():
    m = model(lambda x, y: x**4 + y**2, a=lambda x, y: x + y == 1, b=lambda x, y: x + y == 1.00001)
    assert "more than tol allows" in solve(m, constr_viol_tol=1e-4).message


def test_a_flat_minimum_is_no_saddle():
    judge = judge_of(model(lambda x, y: (x - 1) ** 2 + (y - 1) ** 4))
    assert judge.optimal(stationary(judge, (1, 1)), [vector(0, 1), vector(0, -1)]).status == "optimal"


def shortage(most, unit=1.0):
    """x + y must reach 10 with y at most 5, which takes `most` >= 5."""
    return model(
        lambda x, y: x + y, x=(0, most), order=lambda x, y: unit * (x + y) >= unit * 10, hours=lambda x, y: y <= 5
    )


@pytest.mark.parametrize("unit", UNITS)
def test_a_farkas_certificate_is_accepted(unit):
    verdict = judge_of(shortage(3, unit)).infeasible(vector(3, 6), vector(1 / unit, -1))
    proof = verdict.certificate
    assert (verdict.status, proof.proved) == ("infeasible", True)
    weight = proof.rows["order"] * unit
    assert weight > 0
    assert [proof.rows["hours"] / weight, proof.bounds["x"] / weight] == pytest.approx([-1, -1])


@pytest.mark.parametrize("duals", [(0, 0), (-1, 1), (1, 0), (0, -1), (1, 1), (np.nan, np.nan)])
def test_multipliers_that_prove_nothing_are_rejected_even_if_the_model_is_infeasible(duals):
    assert judge_of(shortage(3)).infeasible(vector(3, 6), vector(*duals)) is None


@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize("most", [5, 5.001, 1e9, None])
def test_no_multipliers_prove_a_feasible_model_infeasible(most, unit):
    judge, rng = judge_of(shortage(most, unit)), np.random.default_rng(0)
    for duals in [vector(1, -1), *rng.normal(size=(10, 2))]:
        assert judge.infeasible(vector(3, 6), duals / [unit, 1]) is None


def test_nearly_parallel_rows_that_meet_far_away_do_not_conflict():
    def verdict(tilt):
        m = model(lambda x, y: x + y, low=lambda x, y: x + y <= 0, high=lambda x, y: x + (1 + tilt) * y >= 1)
        return judge_of(m).infeasible(vector(0.25, 0.25), vector(-1, 1))

    assert verdict(0).status == "infeasible"
    assert verdict(1e-6) is None


def wedge(money=1.0, y=(0, None), **rows):
    """The cost falls along (1, 1)."""
    return model(lambda x, y: money * (y - 2 * x), (0, None), y, lead=lambda x, y: x - y <= 1, **rows)


@pytest.mark.parametrize("money", UNITS)
def test_a_ray_stands_once_a_feasible_point_is_known(money):
    judge = judge_of(wedge(money))
    claim = judge.falls_without_end(vector(1, 1), vector(7, 7))
    assert judge.unbounded(claim) is None
    judge.notice(vector(5, 0))
    assert judge.unbounded(claim) is None
    judge.notice(vector(1, 1))
    verdict = judge.unbounded(claim)
    assert (verdict.status, verdict.certificate.proved) == ("unbounded", True)
    assert verdict.certificate.ray == pytest.approx({"x": 1, "y": 1})


@pytest.mark.parametrize(
    ("changes", "direction"),
    [
        pytest.param({}, (1, 0.999), id="leaves a row"),
        pytest.param({}, (1, 2), id="level"),
        pytest.param({}, (1, 3), id="rises"),
        pytest.param({}, (0, 0), id="no direction"),
        pytest.param({"y": (0, 1e15)}, (1, 1), id="hits a far bound"),
        pytest.param({"cap": lambda x, y: 1e-12 * x <= 1}, (1, 1), id="hits a faint row"),
        pytest.param({"cap": lambda x, y: x**2 + y**2 <= 1e24}, (1, 1), id="hits a curved row"),
    ],
)
def test_a_spoiled_ray_is_rejected(changes, direction):
    assert judge_of(wedge(**changes)).falls_without_end(vector(1, 1), vector(*direction)) is None


@pytest.mark.parametrize(
    ("cost", "endless"),
    [(lambda x: -pyo.log(x), True), (lambda x: 1 / x, False), (lambda x: 1e-12 * x**2 - x, False)],
    ids=["logarithm", "levels off", "turns far away"],
)
def test_only_a_fall_that_does_not_die_down_is_endless(cost, endless):
    judge = judge_of(model(lambda x, y: cost(x) + y**2, x=(1, None)))
    assert (judge.falls_without_end(vector(1000, 0), vector(1, 0)) is not None) == endless


@pytest.mark.parametrize("method", ["sqp", "penalty", "auglag"])
@pytest.mark.parametrize(("big", "presolve"), [(1e6, True), (1e6, False), (1e7, True)])
@pytest.mark.parametrize("switch", [0, 1])
def test_a_conflict_behind_a_big_m_is_found(switch, big, method, presolve):
    """With the switch on, x + y is at least 3 and at most 2.5. With it off, the first of those is lifted."""
    m = model(lambda x, y: x + 2 * y, (0, 10), (0, 10), room=lambda x, y: x + y <= 2.5)
    m.on = pyo.Var(bounds=(0, 1))
    m.need = pyo.Constraint(expr=m.x + m.y >= 3 - big * (1 - m.on))
    m.chosen = pyo.Constraint(expr=m.on == switch)
    report = solve(m, method, presolve=presolve)
    assert report.status == ("infeasible" if switch else "optimal"), report.message
    if switch:
        assert set(report.certificate.rows) == {"room", "need", "chosen"}


def water(acid):
    """The ions of water with a strong acid in it."""
    m = model(None, (0, None), (0, None), product=lambda x, y: x * y == 1e-14, charge=lambda x, y: x - y == acid)
    m.x.value = m.y.value = 1.0
    return m


def test_a_small_residual_is_no_root_if_the_terms_are_as_small():
    judge = judge_of(water(0))
    assert not any(judge.is_feasible(vector(x, x)) for x in (0, 1e-9, 1.01e-7, 1e-5))
    assert judge.is_feasible(vector(1e-7, 1e-7))


@pytest.mark.parametrize("presolve", [True, False])
@pytest.mark.parametrize(
    ("acid", "method"), [(0, "sqp"), (1e-7, "sqp"), (1e-3, "sqp"), (0, "auglag"), (1e-3, "auglag")]
)
def test_an_equation_in_trace_amounts_gets_its_root(acid, method, presolve):
    m, root = water(acid), (acid + np.sqrt(acid**2 + 4e-14)) / 2
    report = solve(m, method, presolve=presolve)
    assert report.status == "optimal", report.message
    assert [m.x.value / root, m.y.value * root / 1e-14] == pytest.approx([1, 1], rel=1e-5)


BOUNDED = {
    "far bound": (lambda: wedge(y=(0, 1e15)), -1e15 - 2),
    "faint row": (lambda: wedge(cap=lambda x, y: 1e-12 * y <= 1), -1e12 - 2),
    "faint curvature": (lambda: model(lambda x, y: 1e-12 * x**2 - x + y**2), -2.5e11),
    "steep in a box": (lambda: model(lambda x, y: y**2 - pyo.exp(x), x=(0, 100)), -np.exp(100)),
    "huge cost in a box": (lambda: model(lambda x, y: -1e25 * (x + y), (0, 1), (0, 1)), -2e25),
    "wide disc": (lambda: model(lambda x, y: -3 * x - 4 * y, disc=lambda x, y: x**2 + y**2 <= 1e18), -5e9),
    "near a pole": (lambda: model(lambda x, y: pyo.log(x) + y**2, x=(1e-12, 1)), np.log(1e-12)),
}


@pytest.mark.parametrize("presolve", [True, False])
@pytest.mark.parametrize("name", BOUNDED)
def test_a_bounded_model_is_solved_however_far_its_objective_falls(name, presolve):
    build, least = BOUNDED[name]
    report = solve(build(), presolve=presolve)
    assert report.status == "optimal", report.message
    assert report.objective == pytest.approx(least, rel=1e-6)


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize(("other", "is_proved"), [(lambda miss: miss, True), (pyo.sinh, False)])
def test_a_flat_optimum_is_probed_unless_intervals_prove_it(monkeypatch, sense, other, is_proved):
    looks = []
    monkeypatch.setattr(Probes, "lower_point", lambda self, directions: looks.append(directions))
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), initialize=1)
    miss = m.x[0] * m.x[1] - 2
    m.goal = pyo.Objective(expr=(3 + miss * other(miss)) * int(sense), sense=sense)
    assert NewtonSolverFactory("sqp").solve(m).report.objective == pytest.approx(3 * int(sense))
    assert bool(looks) != is_proved
