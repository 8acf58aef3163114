"""One small model for each kind of difficulty that `sqp` has to overcome."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

from models import chain_on_floor, hanging_chain
from newtonmodel import NewtonSolverFactory, plus


def at(m):
    return m.x.value, m.y.value


def test_equalities_alone_take_plain_newton_steps(solve):
    report = solve(hanging_chain.build())
    assert {(record.phase, record.barrier) for record in report.history} == {("newton", 0)}
    assert report.iterations <= 7


def test_a_finish_that_converges_only_linearly_is_kept(m, solve):
    m.z = pyo.Var(bounds=(0, None), initialize=20)
    m.x.value, m.y.value = 10, 5
    m.cone = pyo.Constraint(expr=m.x**2 + (m.x - 2 * m.y) ** 2 == m.z**2)
    m.goal = pyo.Objective(expr=m.z)
    phases = [record.phase for record in solve(m).history]
    assert set(phases[phases.index("active set") :]) == {"active set"}
    assert m.z.value == 0


@pytest.mark.parametrize("right_side", ["as written", "zero"])
def test_many_tiny_rows_with_huge_multipliers_take_no_more_steps(right_side, solve):
    m = hanging_chain.build(8000)
    if right_side == "zero":
        for row in m.rigid.values():
            row.set_value(row.body - row.upper == 0)
    assert solve(m).iterations <= 7
    assert m.y[4000].value == pytest.approx(hanging_chain.catenary(0), abs=1e-7)


@pytest.mark.parametrize("linear_solver", ["dense", "qdldl", "feral"])
def test_dependent_and_surplus_equalities_that_agree(linear_solver, m, solve):
    m.x.value, m.y.value = 3, 1
    m.rows = pyo.ConstraintList()
    for row in (m.x - m.y == 1, 3 * m.x - 3 * m.y == 3, m.x * m.y == 6, m.x**2 - m.y**2 == 5):
        m.rows.add(row)
    m.goal = pyo.Objective(expr=m.x + m.y**2)
    solve(m, linear_solver=linear_solver)
    assert at(m) == pytest.approx((3, 2), rel=1e-9)


def test_a_second_order_correction_keeps_whole_steps_on_a_curved_constraint(m, solve):
    """Powell's example of the Maratos effect: each whole step raises both the objective and the violation."""
    m.x.value, m.y.value = math.cos(0.5), math.sin(0.5)
    m.circle = pyo.Constraint(expr=m.x**2 + m.y**2 == 1)
    m.goal = pyo.Objective(expr=2 * (m.x**2 + m.y**2 - 1) - m.x)
    report = solve(m)
    assert (report.history[0].note, at(m)) == ("corrected", pytest.approx((1, 0), abs=1e-10))
    assert {record.step_length for record in report.history} == {1}


def test_restoration_escapes_where_every_barrier_step_jams(m, solve):
    """Wächter and Biegler's example of 2000, on which line-search barrier methods without restoration fail."""
    m.x.value = -2
    m.slack = pyo.Var([1, 2], bounds=(0, None), initialize={1: 3, 2: 1})
    m.first = pyo.Constraint(expr=m.x**2 - m.slack[1] == 1)
    m.second = pyo.Constraint(expr=m.x - m.slack[2] == 0.5)
    m.goal = pyo.Objective(expr=m.x)
    assert "violation" in {record.phase for record in solve(m, presolve=False).history}
    assert m.x.value == pytest.approx(1)


def test_a_step_into_undefined_points_is_cut_back(m, solve):
    m.x.value = 10
    m.goal = pyo.Objective(expr=m.x - pyo.log(m.x))
    assert solve(m).history[0].step_length < 1
    assert m.x.value == pytest.approx(1, rel=1e-10)


def test_an_undefined_start_is_moved_into_the_domain_term_by_term(solve):
    m = pyo.ConcreteModel()
    m.a, m.b = pyo.Var(range(200)), pyo.Var(range(200))
    m.goal = pyo.Objective(expr=sum(m.a[i] ** 2 + m.b[i] ** 2 - pyo.log(m.b[i] - m.a[i]) for i in m.a))
    solve(m)
    assert [v.value for v in m.b.values()] == pytest.approx([0.5] * 200)


def test_no_point_outside_the_bounds_is_ever_evaluated(m, solve):
    seen = []

    def spy(args, fgh, fixed):
        seen.append(args[0])
        return (args[0] + 3) ** 2, [2 * (args[0] + 3)], [2.0]

    m.f = pyo.ExternalFunction(fgh=spy)
    m.x.bounds = 0.1, 0.7
    m.x.set_value(-5, skip_validation=True)
    m.row = pyo.Constraint(expr=m.y**2 + m.x == 1)
    m.goal = pyo.Objective(expr=1e-3 * (m.f(m.x) - m.y / 9))
    solve(m)
    assert (min(seen), m.x.value) == (0.1, 0.1)
    assert max(seen) <= 0.7


@pytest.mark.parametrize("bounds", [(1.0, 1.0), (1.0, 1 + 1e-10), (1.0, math.nextafter(1, 2)), (3e-13, 8e-13)])
def test_a_narrow_box(bounds, m, solve):
    m.x.bounds = bounds
    m.goal = pyo.Objective(expr=m.x / bounds[0] + (m.y - 2) ** 2)
    solve(m)
    assert bounds[0] <= m.x.value <= bounds[1]
    assert (m.x.value / bounds[0], m.y.value, m.rc[m.x] * bounds[0]) == pytest.approx((1, 2, 1), rel=1e-8)


@pytest.mark.parametrize("row", [lambda m: m.x + m.y <= 0, lambda m: 3 * m.x == 0, lambda m: m.x * (1 + m.y) <= 0])
def test_an_empty_interior(row, m, solve):
    m.x.domain = m.y.domain = pyo.NonNegativeReals
    m.row = pyo.Constraint(rule=row)
    m.goal = pyo.Objective(expr=(m.x - 1) ** 2 + (m.y + 1) ** 2)
    assert solve(m).objective == pytest.approx(2, rel=1e-7)


def test_complementarity(m, solve):
    m.x.domain = m.y.domain = pyo.NonNegativeReals
    m.either = pyo.Constraint(expr=m.x * m.y == 0)
    m.goal = pyo.Objective(expr=(m.x - 1) ** 2 + (m.y - 1) ** 2)
    solve(m)
    assert sorted(at(m)) == pytest.approx([0, 1], abs=1e-7)


def test_huge_multipliers_do_not_buy_a_wrong_objective(m, solve):
    """The optimum is the tip of a cusp, where a violation of 1e-9 is worth 1e-3."""
    m.x.value, m.y.domain = 0.1, pyo.NonNegativeReals
    m.cusp = pyo.Constraint(expr=(1 - m.x) ** 3 >= m.y)
    m.goal = pyo.Objective(expr=-m.x)
    assert solve(m).objective == pytest.approx(-1, abs=1e-5)


@pytest.mark.parametrize("sense", [1, -1])
def test_multipliers_are_derivatives_of_the_objective_under_both_senses(sense, m, solve):
    m.x.bounds, m.y.bounds = (1, 5), (None, 2)
    m.z = pyo.Var()
    m.range = pyo.Constraint(expr=(3, m.z, 7))
    m.idle = pyo.Constraint(expr=m.x <= 10 * m.z)
    m.goal = pyo.Objective(expr=sense * (m.x**2 + (m.y - 5) ** 2 + m.z**2), sense=sense)
    solve(m)
    assert [m.dual[m.range], m.rc[m.x], m.rc[m.y]] == pytest.approx([6 * sense, 2 * sense, -6 * sense])
    assert [m.ipopt_zL_out[m.x], m.ipopt_zU_out[m.y]] == [m.rc[m.x], m.rc[m.y]]
    assert [m.dual[m.idle], m.ipopt_zU_out[m.x], m.ipopt_zL_out[m.y]] == [0, 0, 0]


def test_the_scaling_factor_suffix_is_honoured_and_the_answer_is_in_the_models_units(m, solve):
    def build(factors):
        model = m.clone()
        model.x.setlb(0)
        model.row = pyo.Constraint(expr=1e-7 * model.x + 1e5 * model.y >= 2)
        model.goal = pyo.Objective(expr=(1e-7 * model.x) ** 4 + (1e5 * model.y) ** 4)
        model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
        model.scaling_factor.update((model.component(name), factor) for name, factor in factors.items())
        return model

    scaled, plain = build({"x": 1e-7, "y": 1e5, "row": 2, "goal": 3}), build({})
    report = solve(scaled, nlp_scaling_method="user-scaling")
    assert (*at(scaled), scaled.dual[scaled.row]) == pytest.approx((1e7, 1e-5, 4), rel=1e-9)
    assert report.iterations < NewtonSolverFactory("sqp").solve(plain).report.iterations


@pytest.mark.parametrize(
    ("goal", "bounds", "least"),
    [
        (lambda x, y: x**4 - x**2 + y**2, None, -0.25),  # a saddle
        (lambda x, y: pyo.cos(x) + pyo.cos(y), None, -2),  # a maximum
        (lambda x, y: x**3 + x**4 + y**2, None, -27 / 256),  # an inflection
        (lambda x, y: x**6 - x**4 + y**2, None, -4 / 27),  # a flat maximum
        (lambda x, y: x * y, (-1, 1), -1),
        (lambda x, y: -abs(x) - plus(y), (-1, 1), -2),
    ],
)
def test_a_stationary_start_that_is_no_minimum_is_left(goal, bounds, least, m, solve):
    m.x.bounds = m.y.bounds = bounds or (None, None)
    m.goal = pyo.Objective(expr=goal(m.x, m.y))
    assert solve(m).objective == pytest.approx(least)


def test_a_saddle_of_the_violation_is_left(m, solve):
    m.hyperbola = pyo.Constraint(expr=m.x * m.y == 4)
    m.line = pyo.Constraint(expr=m.x == m.y)
    solve(m)
    assert abs(m.x.value) == pytest.approx(2)


@pytest.mark.parametrize(
    "corner",
    [
        lambda e: 5 * abs(e),
        lambda e: 5 * plus(e),
        lambda e: MaxExpression((5 * e, -e, e - 1)),
        lambda e: -MinExpression((-5 * e, e)),
    ],
)
@pytest.mark.parametrize("in_a_row", [False, True])
def test_an_optimum_on_a_kink(corner, in_a_row, m, solve):
    m.x.value = 3
    m.row = pyo.Constraint(expr=m.y >= (corner(m.x - 1) if in_a_row else 0))
    m.goal = pyo.Objective(expr=(m.x - 2) ** 2 + m.y + (0 if in_a_row else corner(m.x - 1)))
    assert solve(m).objective == pytest.approx(1, abs=1e-7)
    assert m.x.value == pytest.approx(1, abs=1e-7)


@pytest.mark.parametrize(("room", "status"), [(0.1, "optimal"), (1e-3, "optimal"), (-1, "infeasible")])
def test_a_row_with_kinks_that_leaves_little_or_no_room(room, status, m, solve):
    m.x.value = 3
    m.diamond = pyo.Constraint(expr=abs(m.x - 1) + abs(m.y) <= room)
    m.goal = pyo.Objective(expr=(m.x - 2) ** 2 + m.y**2)
    solve(m, status)
    assert at(m) == pytest.approx((1 + max(room, 0), 0), abs=1e-7)


def test_a_smooth_but_sharp_corner_on_which_the_filter_cycles(m, solve):
    m.x.value = 3
    m.row = pyo.Constraint(expr=m.y >= 5 * pyo.sqrt((m.x - 1) ** 2 + 1e-4))
    m.goal = pyo.Objective(expr=(m.x - 2) ** 2 + m.y)
    solve(m)
    assert 2 * (m.x.value - 2) + 25 * (m.x.value - 1) / m.y.value == pytest.approx(0, abs=1e-7)


def test_a_fit_in_absolute_values_passes_through_its_points(m, solve):
    times = np.linspace(0, 1, 41)
    heights = 2 * times + 1 + np.where(np.arange(41) % 5 == 2, 3, 0)
    m.goal = pyo.Objective(expr=sum(abs(m.x * t + m.y - h) for t, h in zip(times, heights, strict=True)))
    solve(m)
    assert at(m) == pytest.approx((2, 1), abs=1e-7)


def test_a_square_of_a_nonlinear_plus(m, solve):
    m.goal = pyo.Objective(expr=-4 * m.x + m.y**2 + plus(m.x**2 + m.y**2 - 3) ** 2 / 2)
    solve(m)
    assert 2 * m.x.value * (m.x.value**2 - 3) == pytest.approx(4, rel=1e-9)


def test_a_root_is_found_beyond_a_local_minimum_of_the_violation(m, solve):
    m.cubic = pyo.Constraint(expr=m.x**3 - 2 * m.x + 2 == 0)  # from 0, Newton's method cycles
    report = solve(m)
    assert m.x.value == pytest.approx(-1.7692923542)
    assert [record.iteration for record in report.history] == list(range(1, report.iterations + 1))


@pytest.mark.parametrize(
    ("goal", "least"),
    [
        (lambda x, y: 3 * pyo.sqrt(x**2 + y**2) + (x - 1) ** 2, 1),
        (lambda x, y: pyo.Expr_if(IF=x <= 2, THEN=-x, ELSE=3 * x - 8) + y**2, -2),
    ],
)
def test_an_optimum_on_the_tip_of_a_norm_or_at_the_break_of_a_tariff(goal, least, m, solve):
    m.x.value = m.y.value = 5
    m.goal = pyo.Objective(expr=goal(m.x, m.y))
    assert solve(m).objective == pytest.approx(least, abs=1e-7)


def test_a_jump_is_not_taken_for_a_corner(m):
    m.x.value = 5
    m.goal = pyo.Objective(expr=pyo.Expr_if(IF=m.x <= 2, THEN=7 - m.x, ELSE=m.x))
    report = NewtonSolverFactory("sqp").solve(m).report
    assert report.objective == pytest.approx(2, abs=1e-4)
    assert report.objective == pyo.value(m.goal)


@pytest.mark.parametrize("term", [lambda y: -1e-9 * y, lambda y: pyo.cos(y / 1e6)])
def test_a_variable_in_large_units_is_not_left_where_it_started(term, m, solve):
    m.y.bounds = -1e9, 1e9
    m.goal = pyo.Objective(expr=(m.x - 1) ** 2 + term(m.y))
    assert solve(m).objective == pytest.approx(-1)


def test_a_trace_quantity_is_not_rounded_to_zero(m, solve):
    m.x.domain = m.y.domain = pyo.NonNegativeReals
    m.water = pyo.Constraint(expr=m.x * m.y == 1e-14)
    m.charge = pyo.Constraint(expr=m.x == m.y + 1e-3)
    solve(m)
    assert m.y.value == pytest.approx(1e-11, rel=1e-3, abs=0)
    assert list(m.dual.values()) == [0, 0]


@pytest.mark.parametrize("method", ["sqp", "newton"])
@pytest.mark.parametrize("seed", range(8))
def test_round_off_far_along_a_level_valley_is_no_lower_point(seed, method):
    random = np.random.default_rng(seed)
    table = 100 * random.normal(size=(9, 2)) @ random.normal(size=(2, 6))  # six columns of rank two
    targets = random.normal(size=9)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(6), initialize=1)
    fitted = (sum(a * m.x[j] for j, a in enumerate(row)) for row in table.tolist())
    m.goal = pyo.Objective(expr=sum((fit - target) ** 2 for fit, target in zip(fitted, targets.tolist(), strict=True)))
    report = NewtonSolverFactory(method).solve(m).report
    least = np.sum((table @ np.linalg.lstsq(table, targets)[0] - targets) ** 2)
    assert (report.status.value, report.objective) == ("optimal", pytest.approx(least, rel=1e-9))
    assert max(abs(x.value) for x in m.x.values()) < 1e4


def test_a_rate_that_has_drifted_onto_a_plateau_is_brought_back(m, solve):
    m.x.value, m.y.value = 150, 60
    m.goal = pyo.Objective(expr=sum((m.x * (1 - pyo.exp(-m.y * t)) - 200 * (1 - 0.5**t)) ** 2 for t in range(1, 8)))
    solve(m)
    assert (m.x.value, m.y.value) == pytest.approx((200, np.log(2)))


def test_curved_rows_with_room_to_spare_cut_no_step_short(solve):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(50), initialize=0)
    m.link = pyo.Constraint(range(49), rule=lambda m, i: m.x[i] == m.x[i + 1])
    m.first = pyo.Constraint(expr=m.x[0] == 3)
    m.roomy = pyo.Constraint(range(50), rule=lambda m, i: m.x[i] ** 2 <= 100)
    m.goal = pyo.Objective(expr=sum(m.x.values()))
    first = solve(m, presolve=False).history[0]  # which would leave no step to take
    assert (first.step_length, first.note) == (1, "")


@pytest.mark.parametrize("links", [1, 2])
def test_an_inflection_that_only_the_rows_curvature_shows_is_left(links, solve):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(links + 1), initialize=0)
    m.x[0].bounds = (-1, 1)
    m.square = pyo.Constraint(range(links), rule=lambda m, i: m.x[i + 1] == m.x[i] ** 2)
    m.goal = pyo.Objective(expr=m.x[0] * m.x[links])
    assert solve(m).objective == pytest.approx(-1)


def test_a_barely_convex_step_does_not_buy_its_objective_by_leaving_the_rows(solve):
    points = np.random.default_rng(1).normal(size=(35, 3))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    m, charges, axes = pyo.ConcreteModel(), range(len(points)), range(3)
    m.p = pyo.Var(charges, axes, initialize=lambda m, i, k: points[i, k])
    m.sphere = pyo.Constraint(charges, rule=lambda m, i: sum(m.p[i, k] ** 2 for k in axes) == 1)
    squares = (sum((m.p[i, k] - m.p[j, k]) ** 2 for k in axes) for i in charges for j in range(i))
    m.energy = pyo.Objective(expr=sum(square**-0.5 for square in squares))
    assert max(record.violation for record in solve(m).history) < 1


@pytest.mark.parametrize(("weight", "rate"), [(1, 1.3), (1, 0.4), (1, 0.5), (1.5, 0.4), (0.5, 1.1), (0.5, 2)])
def test_a_fit_with_tiny_residuals_is_followed_down_its_valley(solve, weight, rate):
    m, terms = pyo.ConcreteModel(), (1, 2, 3)
    m.weight = pyo.Var(terms, initialize=lambda m, k: weight * k)
    m.rate = pyo.Var(terms, initialize=lambda m, k: rate * k)
    times = (np.arange(24) / 20).tolist()
    misses = (sum(m.weight[k] * pyo.exp(-m.rate[k] * t) - np.exp(-k * t) for k in terms) for t in times)
    m.goal = pyo.Objective(expr=sum(miss**2 for miss in misses))
    solve(m)
    assert sorted(rate.value for rate in m.rate.values()) == pytest.approx(terms, abs=1e-4)


@pytest.mark.parametrize("bars", [300, 500, 1000])
def test_bounds_that_outweigh_the_objective_do_not_buckle_the_start(bars, solve):
    assert solve(chain_on_floor.build(bars)).iterations <= 25


@pytest.mark.parametrize("supply", [300, 900])
def test_a_reactor_started_far_too_full_does_not_settle_for_no_flow(supply, solve):
    """A turns to B and B to C in a stirred tank. With no flow, every balance reads 0 = 0 and there is no B."""
    m = pyo.ConcreteModel()
    m.flow = pyo.Var(bounds=(0, None), initialize=1)
    m.a, m.b, m.c = (pyo.Var(bounds=(0, None), initialize=start) for start in (4000, 3000, 2500))
    m.of_a = pyo.Constraint(expr=m.flow * (supply - m.a) == m.a)
    m.of_b = pyo.Constraint(expr=m.flow * m.b == m.a - 4 * m.b)
    m.of_c = pyo.Constraint(expr=m.flow * m.c == 4 * m.b)
    m.goal = pyo.Objective(expr=m.b, sense=pyo.maximize)
    assert solve(m).objective == pytest.approx(supply / 9)


@pytest.mark.parametrize("seed", [2, 4, 9, 13])
def test_the_last_steps_of_a_close_fit_are_taken_though_round_off_hides_their_gain(m, solve, seed):
    times = np.linspace(80, 760, 14)
    data = 636 * (1 - (1 + 4e-4 * times) ** -0.5) + np.random.default_rng(seed).normal(0, 0.05, len(times))
    m.x.value, m.y.value = 600, 2e-4
    pairs = zip(times.tolist(), data.tolist(), strict=True)
    m.goal = pyo.Objective(expr=sum((m.x * (1 - (1 + 2 * m.y * t) ** -0.5) - seen) ** 2 for t, seen in pairs))
    assert solve(m).iterations <= 10


def test_a_shift_does_not_freeze_a_variable_in_large_units(m, solve):
    m.x.value, m.y.value = 0.01, 1e6
    m.goal = pyo.Objective(expr=pyo.cos(m.x) + (m.y / 1e6 - 3) ** 2)
    first = solve(m).history[0]
    assert first.regularization > 0
    assert first.x[1] > 1.1e6
    assert (pyo.cos(m.x.value), m.y.value) == pytest.approx((-1, 3e6))


@pytest.mark.parametrize(("unit", "origin"), [(1e-5, 0), (1e-4, 0), (1, 1e5)])
def test_the_push_from_a_bound_does_not_wreck_a_good_start(m, solve, unit, origin):
    m.x.setlb(origin)
    m.x.value, m.y.value, level = origin, 1, (m.x - origin) / unit
    m.curve = pyo.Constraint(expr=pyo.exp(level) <= m.y)
    m.goal = pyo.Objective(expr=m.y - math.e * level)
    report = solve(m)
    assert all(record.violation < 1e6 for record in (report.start, *report.history))
    assert pyo.value(level) == pytest.approx(1)


def test_a_row_that_was_steep_at_the_start_is_scaled_anew(m, solve):
    m.y.bounds = 0, 5
    m.x.value, m.y.value, level = 1e5 + 200, 1, m.x - 1e5
    m.curve = pyo.Constraint(expr=pyo.exp(level) + m.y <= 3)
    m.goal = pyo.Objective(expr=(level - 1) ** 2 - m.y)
    solve(m)
    assert pyo.value(m.curve.body) == pytest.approx(3) and pyo.value(pyo.exp(level) + 2 * level) == pytest.approx(2)


def test_regularization_does_not_freeze_a_variable_in_large_units(m, solve):
    m.part = pyo.Var(range(3), bounds=(0, None))
    m.x.value = 3e6
    m.whole = pyo.Constraint(expr=sum(m.part.values()) == 1)  # two parts are free of cost, so the matrix is singular
    m.goal = pyo.Objective(expr=(m.x / 1e6 - 1) ** 4 + (m.y - 1) ** 2 + m.part[0])
    solve(m)
    assert pyo.value(m.goal) < 1e-8


def test_without_an_objective_the_first_feasible_point_will_do(solve):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(6), bounds=(-1, 9), initialize=lambda m, i: 0.1 * i)
    m.rows = pyo.Constraint(range(3), rule=lambda m, i: m.x[i] ** 2 + m.x[i + 3] == 0.01 * i * i + 0.1 * (i + 3))
    assert solve(m).iterations == 0
    assert m.x[5].value == pytest.approx(0.5)


def test_an_objective_that_vanishes_to_sixth_order_is_scaled_up_until_the_judge_agrees(solve):
    """The gap in the Cauchy-Schwarz inequality is never negative."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(60), bounds=(0, 1))
    second, third, fourth = (sum(x**power for x in m.x.values()) for power in (2, 3, 4))
    m.gap = pyo.Objective(expr=second * fourth - third**2)
    assert solve(m).objective == pytest.approx(0, abs=1e-12)
