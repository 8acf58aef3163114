"""What a search claims is true, and it claims no more than it has proved."""

import math

import pyomo.environ as pyo
import pytest
from pytest import approx

from newtonmodel.core.result import Status
from newtonmodel.integer import local, outer, relaxation
from newtonmodel.lp.simplex.method import Simplex
from tests.integer.builders import knapsack, plant, solve, wavy


@pytest.mark.parametrize("big", [10, 1e6, 1e9, 1e13])
@pytest.mark.parametrize("is_convex", [True, False])
def test_nothing_leaks_through_a_big_m(big, is_convex):
    m = plant(big)
    if not is_convex:
        m.cost.expr += pyo.sin(m.made) * 1e-9
    report = solve(m)
    assert (report.status, report.is_global, m.build.value) == ("optimal", is_convex, 1)
    assert report.objective == approx(10)


@pytest.mark.parametrize("big", [1e3, 1e7, 1e10])
def test_nor_through_one_that_has_gone_into_the_limit(big):
    """x + y is at most 1 or at least 5, and 5 is nearer to 3.2."""
    m = pyo.ConcreteModel()
    m.x, m.y, m.low = pyo.Var(initialize=1.6), pyo.Var(initialize=1.6), pyo.Var(within=pyo.Binary, initialize=1)
    m.below = pyo.Constraint(expr=m.x + m.y + big * m.low <= big + 1)
    m.above = pyo.Constraint(expr=m.x + m.y + big * m.low >= 5)
    m.cost = pyo.Objective(expr=(m.x - 1.6) ** 2 + (m.y - 1.6) ** 2)
    report = solve(m)
    assert (report.status, report.objective, m.low.value) == ("optimal", approx(2 * 0.9**2), 0)


def test_a_model_that_is_not_proved_convex_gets_no_bound():
    report = solve(m := wavy())
    assert (report.status, m.n.value, report.is_global, report.bound, report.gap) == ("optimal", 5, False, None, None)
    assert "the search was local" in report.message and "none is proved" in str(report)


@pytest.mark.parametrize("bounds", [(None, None), (0, None), (0, 1000)])
def test_equalities_that_only_define_a_convex_cost_count_as_convex(bounds):
    m = plant()
    m.part, m.total = pyo.Var(bounds=bounds), pyo.Var(bounds=bounds)
    m.miss = pyo.Constraint(expr=m.part == (m.made - 4) ** 2)
    m.sum = pyo.Constraint(expr=m.part + 10 * m.build == m.total)
    m.budget = pyo.Constraint(expr=m.total <= 12)
    m.cost.expr = m.total
    report = solve(m)
    assert (report.is_global, report.objective, report.bound) == (True, approx(10), approx(10, rel=1e-4))


def test_an_equality_that_is_pushed_the_other_way_does_not():
    m = pyo.ConcreteModel()
    m.n, m.gain = pyo.Var(within=pyo.Integers, bounds=(-1, 3)), pyo.Var()
    m.define = pyo.Constraint(expr=m.gain == m.n**2)
    m.goal = pyo.Objective(expr=m.gain, sense=pyo.maximize)
    assert solve(m).bound is None


def test_nor_is_a_defining_equality_trusted_where_a_bound_binds_it():
    """cost >= n**2 - 3 would allow a cost of 0, but no whole n gives that."""
    m = pyo.ConcreteModel()
    m.n, m.cost = pyo.Var(within=pyo.Integers, bounds=(0, 5)), pyo.Var(bounds=(0, None))
    m.define = pyo.Constraint(expr=m.cost == m.n**2 - 3)
    m.goal = pyo.Objective(expr=m.cost)
    report = solve(m)
    assert (report.objective, m.n.value) == (approx(1), 2) and report.bound <= 1 + 1e-9


def test_infeasible_by_whole_numbers_and_by_a_conflict():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(within=pyo.Integers), pyo.Var(within=pyo.Integers)
    m.even = pyo.Constraint(expr=2 * m.x + 4 * m.y == 7)
    report = solve(m)
    assert (report.status, report.certificate.proved) == ("infeasible", True) and "whole numbers" in report.message
    m.even.deactivate()
    m.much, m.little = pyo.Constraint(expr=m.x + m.y >= 3), pyo.Constraint(expr=m.x + m.y <= 1)
    assert set(solve(m).certificate.rows) == {"much", "little"}


def test_a_disc_between_the_whole_points_is_infeasible():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(within=pyo.Integers), pyo.Var(within=pyo.Integers)
    m.disc = pyo.Constraint(expr=(m.x - 0.5) ** 2 + (m.y - 0.5) ** 2 <= 0.4)
    report = solve(m)
    assert (report.status, report.certificate.proved) == (
        "infeasible",
        True,
    ) and "fractions, such as `x`" in report.message


@pytest.mark.parametrize("is_curved", [False, True])
def test_unbounded_needs_a_whole_point(is_curved):
    m = pyo.ConcreteModel()
    m.n, m.k, m.x = pyo.Var(within=pyo.NonNegativeIntegers), pyo.Var(within=pyo.Binary), pyo.Var(bounds=(0, 0.2))
    m.row = pyo.Constraint(expr=m.k + m.x >= 0.3)
    m.cost = pyo.Objective(expr=-m.n + (m.x**2 if is_curved else 0))
    report = solve(m)
    assert (report.status, report.bound, m.k.value) == ("unbounded", None, 1) and "n" in report.certificate.ray
    m.other = pyo.Constraint(expr=m.k + m.x <= 0.9)
    assert solve(m).status == "infeasible"


def test_sets_may_bound_what_their_relaxation_does_not():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(8), range(2), bounds=(0, None))
    m.one = pyo.SOSConstraint(range(8), rule=lambda m, i: [m.x[i, 0], m.x[i, 1]], sos=1)
    m.near = pyo.Constraint(range(8), rule=lambda m, i: (-1, m.x[i, 0] - m.x[i, 1], 2))
    m.gain = pyo.Objective(expr=sum(m.x.values()), sense=pyo.maximize)
    report = solve(m)
    assert (report.is_global, report.objective) == (True, approx(16))


def test_without_an_objective_the_first_point_will_do():
    m = knapsack()
    m.enough = pyo.Constraint(expr=m.worth.expr >= 4000)
    m.worth.deactivate()
    report = solve(m)
    assert (report.status, report.iterations, report.bound) == ("optimal", 1, None) and pyo.value(m.worth) >= 4000


def test_duals_are_those_with_the_integers_fixed():
    m = plant(3)
    m.dual, m.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    assert solve(m).objective == approx(11)
    assert (m.dual[m.link], m.rc[m.build]) == approx((-2, 4))


@pytest.mark.parametrize("build", [plant, wavy])
def test_a_node_that_failed_is_never_taken_for_infeasible(build, monkeypatch):
    """With every relaxation failing, the leaves are solved one by one. If those fail too, there is no verdict."""
    expected = solve(build()).objective
    for kind in outer.Outer, local.Local:
        monkeypatch.setattr(kind, "solve", lambda *arguments: relaxation.FAILED)
    assert solve(build()).objective == approx(expected)
    m = build()
    m.far = pyo.Var()
    m.apart = pyo.Constraint(expr=pyo.exp(m.far) + m.far**2 <= 0.9)
    report = solve(m, max_iter=0)
    assert (report.status, report.is_global) == (Status.STALLED, False) and "could not be solved" in report.message


def test_the_solver_stands_in_for_a_simplex_method_that_fails(monkeypatch):
    expected = solve(knapsack(8)).objective
    monkeypatch.setattr(Simplex, "_round", lambda *arguments: None)
    report = solve(knapsack(8))
    assert (report.is_global, report.objective) == (True, approx(expected))


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_objectives_unit_does_not_matter(unit):
    expected, m = solve(knapsack(12), mip_rel_gap=0).objective, knapsack(12)
    m.worth.expr *= unit
    assert solve(m, mip_rel_gap=0).objective == approx(expected * unit, rel=1e-9, abs=0)


def test_terms_that_are_undefined_on_part_of_the_box():
    m = pyo.ConcreteModel()
    m.n, m.x = pyo.Var(within=pyo.NonNegativeIntegers), pyo.Var()
    m.cost = pyo.Objective(expr=m.n + 11 / m.n - pyo.log(m.x - m.n) + m.x - m.n)
    report = solve(m)
    assert (report.is_global, m.n.value, report.objective) == (True, 3, approx(3 + 11 / 3 + 1))


def test_a_choice_from_a_list_needs_no_branching():
    m, sizes = pyo.ConcreteModel(), [1, 2, 5, 9]
    m.pick, m.size = pyo.Var(range(4), within=pyo.Binary), pyo.Var()
    m.one = pyo.Constraint(expr=sum(m.pick.values()) == 1)
    m.picked = pyo.Constraint(expr=m.size == sum(size * m.pick[i] for i, size in enumerate(sizes)))
    m.cost = pyo.Objective(expr=m.size + 12 / m.size)
    report = solve(m)
    assert (report.objective, report.nodes) == (approx(7.4), 1)


@pytest.mark.parametrize("count", [5, 150])
def test_long_sums_within_convex_terms_and_kinks(count):
    m = pyo.ConcreteModel()
    m.x, m.n = pyo.Var(range(count), bounds=(0, 1)), pyo.Var(within=pyo.Integers)
    m.norm = pyo.Expression(expr=pyo.sqrt(sum((x - 2) ** 2 for x in m.x.values())))
    m.cost = pyo.Objective(expr=m.norm + pyo.exp(-sum(m.x.values()) / count) + abs(m.n - 2.4))
    report = solve(m)
    assert (report.is_global, m.n.value) == (True, 2)
    assert report.objective == approx(math.sqrt(count) + math.exp(-1) + 0.4)


def test_a_bound_that_misses_a_whole_number_by_round_off_allows_it():
    m = pyo.ConcreteModel()
    m.n, m.x = pyo.Var(within=pyo.Integers, bounds=(0, 0.3 / 0.1)), pyo.Var()
    m.cost = pyo.Objective(expr=(m.x - m.n) ** 2 - m.n)
    report = solve(m)
    assert (report.is_global, m.n.value) == (True, 3) and "duals" not in report.message


def test_a_member_that_must_be_positive_is_not_rounded_to_zero():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), bounds={0: (1e-3, 1), 1: (0, 1e6)})
    m.one = pyo.SOSConstraint(var=m.x, sos=1)
    m.gain = pyo.Objective(expr=m.x[1] - m.x[0], sense=pyo.maximize)
    assert solve(m).objective == approx(-1e-3)


@pytest.mark.parametrize("order", [1, -1])
def test_a_ray_through_whole_points_only_now_and_then(order):
    m = pyo.ConcreteModel()
    m.a, m.b = pyo.Var(within=pyo.NonNegativeIntegers), pyo.Var(within=pyo.NonNegativeIntegers)
    m.band = pyo.Constraint(expr=(0.3, order * (3.7 * m.a - 2.9 * m.b), 0.9))
    m.gain = pyo.Objective(expr=m.a + m.b, sense=pyo.maximize)
    assert solve(m, max_wall_time=20).status == "unbounded"


@pytest.mark.parametrize("seed", range(3))
def test_a_simplex_method_that_stops_short_gives_no_false_bound(seed, monkeypatch):
    expected = solve(knapsack(9, 2, seed), mip_rel_gap=0).objective
    monkeypatch.setattr("newtonmodel.lp.simplex.dictionary.TOLERANCE", 0.7)
    assert solve(knapsack(9, 2, seed), mip_rel_gap=0).objective == approx(expected)


@pytest.mark.parametrize("is_mixed", [False, True])
def test_an_integer_on_a_pole_is_no_point(is_mixed):
    m = pyo.ConcreteModel()
    m.n, m.x = pyo.Var(within=pyo.Integers, bounds=(0, 3), initialize=0), pyo.Var(bounds=(0, 1))
    m.gain = pyo.Objective(expr=1 / m.n + (m.x if is_mixed else 1), sense=pyo.maximize)
    report = solve(m)
    assert (report.status, report.objective) == ("optimal", approx(2))


@pytest.mark.parametrize("utility", [pyo.sqrt, pyo.log])
def test_a_gain_that_only_flattens_has_no_optimum(utility):
    m = pyo.ConcreteModel()
    m.n = pyo.Var(within=pyo.PositiveIntegers)
    m.gain = pyo.Objective(expr=utility(m.n), sense=pyo.maximize)
    report = solve(m)
    assert report.status in ("unbounded", "feasible") and report.bound is None and not report.is_global


@pytest.mark.parametrize("size", [1e10, 1e11])
def test_a_slope_below_the_tolerance_still_counts_over_billions(size):
    m = pyo.ConcreteModel()
    m.n, m.waived = pyo.Var(within=pyo.PositiveIntegers), pyo.Var(within=pyo.Binary)
    m.least = pyo.Constraint(expr=m.n >= 5 - 9 * m.waived)
    m.gain = pyo.Objective(expr=pyo.log(m.n) - m.n / size - 0.1 * m.waived, sense=pyo.maximize)
    assert solve(m, mip_max_nodes=30).bound >= math.log(size) - 1 - 1e-7


def test_a_wide_gap_is_named_in_the_message():
    report = solve(knapsack(), mip_rel_gap=0.05)
    assert report.gap > 0.001 and f"to within a gap of {report.gap:.2%}" in report.message
    assert "gap" not in solve(plant()).message
