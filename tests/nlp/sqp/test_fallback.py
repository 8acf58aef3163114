"""The augmented Lagrangian, by name and as what `sqp` goes on with, on models that lack regularity."""

import math

import pyomo.environ as pyo
import pytest

from newtonmodel import NewtonSolverFactory, OptionError
from newtonmodel.core.monitor import Run

both_methods = pytest.mark.parametrize("method", ["sqp", "auglag"])


def solved(model, method, status="optimal", **options):
    report = NewtonSolverFactory(method, **options).solve(model).report
    assert report.status == status, report.message
    return report


def point(m):
    return [m.x.value, m.y.value]


def test_by_name_it_takes_the_first_step_and_finds_the_known_optimum(hs71):
    report = solved(hs71, "auglag")
    assert (report.method, report.history[0].phase) == ("auglag", "augmented")
    assert report.objective == pytest.approx(17.0140173)
    assert [x.value for x in hs71.x.values()] == pytest.approx([1, 4.7429996, 3.8211500, 1.3794083])


@pytest.mark.parametrize("finish", [True, False])
@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_its_multiplier_is_the_derivative_of_the_optimum(sense, finish, m):
    m.cost = pyo.Objective(expr=sense * (3 * m.x + 4 * m.y), sense=sense)
    m.disc = pyo.Constraint(expr=m.x**2 + m.y**2 <= 4)
    solved(m, "auglag", active_set_finish=finish)
    assert [*point(m), m.dual[m.disc]] == pytest.approx([-1.2, -1.6, -1.25 * sense], abs=1e-6)


def test_it_solves_a_linear_program(m):
    m.x.bounds = m.y.bounds = (0, None)
    m.profit = pyo.Objective(expr=3 * m.x + 2 * m.y, sense=pyo.maximize)
    m.wood, m.hours = pyo.Constraint(expr=m.x + m.y <= 4), pyo.Constraint(expr=2 * m.x + m.y <= 5)
    assert solved(m, "auglag").history[0].phase == "augmented"
    assert [*point(m), m.dual[m.wood], m.dual[m.hours]] == pytest.approx([1, 3, 1, 1], abs=1e-6)


def test_it_has_no_textbook_form(hs71):
    with pytest.raises(OptionError, match="use `sqp`"):
        solved(hs71, "auglag", globalization="none")


@both_methods
def test_dependent_rows_share_one_multiplier(method, m):
    m.x.value, m.y.value, square = -2, 0.5, m.x**2 + m.y**2
    m.cost = pyo.Objective(expr=m.x + m.y)
    m.circle = pyo.Constraint(expr=square == 2)
    m.triple = pyo.Constraint(expr=3 * square == 6)
    m.squared = pyo.Constraint(expr=square**2 == 4)
    solved(m, method)
    assert point(m) == pytest.approx([-1, -1], abs=1e-6)
    assert m.dual[m.circle] + 3 * m.dual[m.triple] + 4 * m.dual[m.squared] == pytest.approx(-0.5, abs=1e-6)


@both_methods
def test_a_row_whose_gradient_vanishes_at_the_start(method, m):
    m.x.value = m.y.value = 0
    m.cost = pyo.Objective(expr=m.x**2 + 2 * m.y**2)
    m.circle = pyo.Constraint(expr=m.x**2 + m.y**2 == 1)
    solved(m, method)
    assert [abs(m.x.value), m.y.value] == pytest.approx([1, 0], abs=1e-6)


def test_a_row_whose_gradient_vanishes_wherever_it_holds(m):
    m.x.value, m.y.value = 3, -1
    m.cost = pyo.Objective(expr=(m.x - 1) ** 2 + (m.y - 3) ** 2)
    m.same = pyo.Constraint(expr=(m.x - m.y) ** 2 == 0)
    solved(m, "sqp")
    assert point(m) == pytest.approx([2, 2], abs=1e-3)


@both_methods
@pytest.mark.parametrize("relation", [lambda product: product == 0, lambda product: product <= 0], ids=["==", "<="])
@pytest.mark.parametrize(
    ("target", "minima"),
    [((2, -1), [(2, 0)]), ((-1, -1), [(0, 0)]), ((1, 1), [(1, 0), (0, 1)])],
    ids=["one side", "both at zero", "symmetric"],
)
def test_complementarity_written_as_a_product(target, minima, relation, method, m):
    m.x.bounds = m.y.bounds = (0, None)
    m.x.value = m.y.value = 1
    m.cost = pyo.Objective(expr=(m.x - target[0]) ** 2 + (m.y - target[1]) ** 2)
    m.either = pyo.Constraint(expr=relation(m.x * m.y))
    assert solved(m, method).history[0].phase == "augmented"
    assert min(math.dist(point(m), minimum) for minimum in minima) < 1e-6


def test_a_row_whose_other_terms_vanish_at_the_start_is_no_complementarity(m):
    m.x.bounds, m.y.bounds = (0, None), (1, 2)
    m.x.value, m.y.value = 1, 1.5
    m.cost = pyo.Objective(expr=(m.y - 1.25) ** 2 + m.x)
    m.drag = pyo.Constraint(expr=m.x - pyo.exp(500 - 500 * m.y) == 0)
    report = solved(m, "sqp", presolve=False)
    assert "augmented" not in {step.phase for step in report.history}
    assert point(m) == pytest.approx([0, 1.25], abs=1e-6)


@both_methods
@pytest.mark.parametrize("start", [(0, 0), (1, 2), (-3, 1)])
def test_two_discs_apart_end_soon_and_between_them(start, method, m):
    m.x.value, m.y.value = start
    m.cost = pyo.Objective(expr=m.x + 5 * m.y)
    m.left = pyo.Constraint(expr=(m.x + 2) ** 2 + m.y**2 <= 1)
    m.right = pyo.Constraint(expr=(m.x - 2) ** 2 + m.y**2 <= 1)
    m.innocent = pyo.Constraint(expr=m.x + m.y <= 50)
    report = solved(m, method, "infeasible", nlp_scaling_method="none")
    assert [*point(m), report.violation] == pytest.approx([0, 0, 3], abs=1e-4)
    assert (report.stopped_by, report.certificate.proved) == ("least violation", True)
    assert set(report.certificate.rows) == {"left", "right"}
    assert report.iterations <= 80


@both_methods
def test_a_row_out_of_reach_ends_soon_and_at_the_nearest_corner(method, m):
    m.x.bounds, m.y.bounds = (0, 1), (0, 2)
    m.cost = pyo.Objective(expr=m.x + m.y)
    m.area = pyo.Constraint(expr=m.x * m.y >= 5)
    report = solved(m, method, "infeasible")
    assert [*point(m), report.violation] == pytest.approx([1, 2, 3], abs=1e-4)
    assert (set(report.certificate.rows), set(report.certificate.bounds)) == ({"area"}, {"x", "y"})
    assert report.iterations <= 120


@both_methods
@pytest.mark.parametrize("presolve", [True, False])
def test_a_concave_cost_ends_on_the_bound_where_its_slope_is_infinite(presolve, method, m):
    m.x.bounds = m.y.bounds = (0, 10)
    m.x.value, m.y.value = 1, 3
    m.cost = pyo.Objective(expr=2 * m.x**0.1 + m.y**0.1)
    m.demand = pyo.Constraint(expr=m.x + m.y >= 4)
    report = solved(m, method, presolve=presolve)
    assert point(m) == pytest.approx([0, 4], abs=1e-6)
    assert report.objective == pytest.approx(4**0.1, rel=1e-6)


def test_an_objective_whose_first_slope_is_1e100_is_followed_to_its_minimum(m):
    m.x.value, m.y.value = 11, 10.3
    m.cost = pyo.Objective(expr=pyo.exp(m.x**2 + m.y**2))
    m.row = pyo.Constraint(expr=m.x + m.y >= 1)
    report = solved(m, "sqp")
    assert report.start.objective > 1e98
    assert [*point(m), m.dual[m.row]] == pytest.approx([0.5, 0.5, math.exp(0.5)], abs=1e-6)


@both_methods
@pytest.mark.parametrize("phase", ["augmented", "violation"])
def test_the_time_limit_holds_inside_the_fallback(phase, method, m, monkeypatch):
    m.x.value = 1
    m.cost = pyo.Objective(expr=(m.y - m.x) ** 2)
    m.far = pyo.Constraint(expr=m.x**4 - 2 * m.x**2 + m.x / 2 == -5)  # which nothing proves infeasible
    seen = []
    monkeypatch.setattr(Run, "elapsed", property(lambda run: 100.0 * (seen.count(phase) >= 2)))
    report = solved(m, method, "maxTimeLimit", max_wall_time=50, callback=lambda step: seen.append(step.record.phase))
    assert (report.stopped_by, report.history[-1].phase, seen.count(phase)) == ("max_wall_time", phase, 2)


@pytest.mark.parametrize("limit", [1, 3, 6])
def test_the_time_limit_holds_to_within_one_factorization(limit, hs71, monkeypatch):
    monkeypatch.setattr(Run, "elapsed", property(lambda run: float(run.counts.factorizations)))
    report = solved(hs71, "auglag", "maxTimeLimit", max_wall_time=limit)
    assert report.counts.factorizations == limit + 1


def test_a_local_conflict_that_comes_of_the_rows_weights_is_not_reported(m, solve):
    """The heavy wave holds x in its trough, and the light row can't pull it over the crests."""
    m.y.bounds, m.x.value, m.y.value = (0, 1), 2, 0.5
    m.wave = pyo.Constraint(expr=20 * (pyo.sin(m.x) + 1) + m.y == 10)
    m.reach = pyo.Constraint(expr=(m.x + m.y) / 100 >= 0.1)
    m.cost = pyo.Objective(expr=m.x**2 + m.y**2)
    assert "violation" in [record.phase for record in solve(m).history] and m.x.value >= 9


@pytest.mark.parametrize("bounds", [(None, None), (-5, 5)])
def test_a_variable_on_a_crest_does_not_hold_up_the_others_for_good(bounds, m, solve):
    m.x.bounds = m.y.bounds = bounds
    m.cost = pyo.Objective(expr=1e4 * (m.x**2 - 1) ** 2 + (m.y - 1) ** 2)
    solve(m)
    assert (abs(m.x.value), m.y.value) == pytest.approx((1, 1))
