"""Small models that invite a false verdict. Each has an answer in closed form."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.environ import atan, cos, exp, log, sin, sqrt, tanh

from newtonmodel import NewtonSolverFactory, check_optimality, linprog, root

FREE = None, None, None


def model(**variables):
    """Each variable is given as its start and its two bounds."""
    m = pyo.ConcreteModel()
    for name, (start, *bounds) in variables.items():
        m.add_component(name, pyo.Var(initialize=start, bounds=tuple(bounds)))
    m.rows = pyo.ConstraintList()
    return m


def solved(m, goal=None, *rows):
    if goal is not None:
        m.goal = pyo.Objective(expr=goal)
    for row in rows:
        m.rows.add(row)
    return NewtonSolverFactory("sqp").solve(m).report


@pytest.mark.parametrize("curve", [lambda x: x, lambda x: exp(x / 10)])
@pytest.mark.parametrize(("big", "excess"), [(1e7, 0.01), (1e9, 0.01), (1e11, 2)])
def test_a_big_m_hides_no_conflict(big, excess, curve):
    m = model(made=(None, 0, None), on=(None, 0, 1), spare=(None, 0, 1))
    rows = m.made <= 3 + big * (1 - m.on), m.made >= 3 + excess, m.on >= 1 + m.spare
    assert solved(m, curve(m.made) + m.spare, *rows).status == "infeasible"


@pytest.mark.parametrize("remnant", [1 - 0.9 - 0.1, 0.3 - 0.1 - 0.2, -3e-14])
@pytest.mark.parametrize("where", ["bound", "small row", "fixed row", "fixed variable"])
def test_round_off_at_zero_is_no_conflict(where, remnant):
    m = model(x=(0, 0, {"bound": remnant, "fixed row": 0}.get(where)), y=(None, 0, None))
    m.x.fixed = where == "fixed variable"
    rows = [] if where == "bound" else [1e-5 * m.x <= remnant]
    report = solved(m, (m.y - 1) ** 2 + m.x, m.x + m.y >= 2, *rows)
    assert (report.status, report.objective) == ("optimal", pytest.approx(1))


@pytest.mark.parametrize("start", [None, 1, 1e-3])
@pytest.mark.parametrize("product", [1e-14, 1e-20, 1e-30])
def test_a_root_in_trace_amounts_has_its_digits(product, start):
    m = model(acid=(start, 0, None), base=(start, 0, None))
    assert solved(m, None, m.acid * m.base == product, m.acid == 4 * m.base).status == "optimal"
    assert m.acid.value == pytest.approx(2 * math.sqrt(product), rel=1e-5, abs=0)


@pytest.mark.parametrize(
    "fading",
    [exp, lambda x: exp(-x * x), lambda x: 1 / x, lambda x: 1 - tanh(x), lambda x: atan(x) - math.pi / 2],
)
def test_an_equation_that_only_fades_has_no_root(fading):
    m = model(x=(2, None, None))
    m.rows.add(fading(m.x) == 0)
    assert NewtonSolverFactory("sqp").solve(m, options={"max_iter": 1000}).report.status != "optimal"


def test_an_overflow_is_no_root_but_a_flat_piece_is():
    result = root(lambda x: (x - 2) / (3 + x**2), [9.0])
    assert not result.success or result.x[0] == pytest.approx(2)
    m = model(x=(5, None, None))
    assert solved(m, (m.x + 3) ** 2, pyo.Expr_if(m.x >= 0, m.x**2, 0) == 0).status == "optimal"
    assert m.x.value == pytest.approx(-3)


@pytest.mark.parametrize("limited", [False, True])
@pytest.mark.parametrize("gap", [1, 60])
def test_a_line_through_timestamps(gap, limited):
    m = model(level=FREE, slope=(None, 0 if limited else None, None))
    misfit = sum((m.level + m.slope * (1.6e9 + gap * i) - (70 + 3 * gap * i)) ** 2 for i in range(8))
    assert solved(m, misfit).status == "optimal"
    assert m.slope.value == pytest.approx(3, abs=1e-5)


@pytest.mark.parametrize("in_row", [False, True])
@pytest.mark.parametrize(
    "saddle",
    [
        lambda x, y: (y - x**2) * (y - 3 * x**2),
        lambda x, y: x * y * (x - y) * (x + y),
        lambda x, y: y**2 + x**3 * y,
        lambda x, y: x**2 + 2 * x * y**2 + y**6,
    ],
)
@pytest.mark.parametrize("box", [2, 100])
def test_a_flat_saddle_with_a_curved_way_down(saddle, in_row, box):
    m = model(x=(None, -box, box), y=(None, -box, box), t=FREE)
    report = solved(m, m.t, m.t >= saddle(m.x, m.y)) if in_row else solved(m, saddle(m.x, m.y))
    assert report.status == "optimal"
    assert report.objective < -0.1


@pytest.mark.parametrize("target", [0.05, 0.3, 5])
@pytest.mark.parametrize("start", [None, 0.1, 1])
def test_a_tank_is_not_shut_off(start, target):
    m = model(flow=(start, 0, None), a=(None, 0, None), b=(None, 0, None))
    report = solved(m, (m.flow - target) ** 2, m.flow * (4 - m.a) == m.a, m.flow * m.b == m.a)
    assert (report.status, m.flow.value) == ("optimal", pytest.approx(target))


@pytest.mark.parametrize("weight", [1e8, 1e10, 1e12])
def test_a_large_term_excuses_no_other_variable(weight):
    m = model(x=(1, 1, 2), y=(5, None, None), z=FREE)
    assert solved(m, weight * m.x + exp(m.y) - 2 * m.y + (m.z**2 - 4) ** 2).status == "optimal"
    assert (m.y.value, abs(m.z.value)) == pytest.approx((math.log(2), 2), abs=1e-4)


@pytest.mark.parametrize("start", [None, 50, 110])
def test_an_objective_that_grows_by_fifty_orders_in_its_box(start):
    m = model(x=(start, -5, 115), y=(start, -5, 115))
    assert solved(m, exp(m.x) - 2 * m.x + (m.y - 2) ** 2, m.x + m.y >= 1).status == "optimal"
    assert (m.x.value, m.y.value) == pytest.approx((math.log(2), 2))


@pytest.mark.parametrize("row", [None, lambda x, y: x >= y, lambda x, y: x**2 >= y**2])
@pytest.mark.parametrize("pole", [log, lambda gap: -1 / gap, lambda gap: -(gap**-0.5)])
def test_a_pole_off_the_bounds_is_unbounded(pole, row):
    m = model(x=(2.5, 1, 4), y=(1.2, 1, 4))
    assert solved(m, pole(m.x - m.y), *[row(m.x, m.y)] if row else []).status == "unbounded"


@pytest.mark.parametrize(("goal", "least", "value"), [(log, 1e-9, math.log(1e-9)), (sqrt, 0, 0)])
def test_a_steep_minimum_is_no_pole(goal, least, value):
    m = model(x=(2.5, 1, 4), y=(1.2, 1, 4))
    report = solved(m, goal(m.x - m.y), m.x >= m.y + least)
    assert (report.status, report.objective) == ("optimal", pytest.approx(value, abs=1e-3))


@pytest.mark.parametrize("in_row", [False, True])
@pytest.mark.parametrize("weights", [(2, 1), (0.1, 5)])
def test_a_runaway_along_a_curve_is_not_optimal(weights, in_row):
    m = model(x=(1, None, None), y=FREE)
    gain = weights[0] * m.x + weights[1] * m.y
    report = solved(m, -gain, gain**2 <= m.y) if in_row else solved(m, (gain**2 - m.y) ** 2 - gain)
    assert report.status not in ("optimal", "acceptable", "infeasible")


def test_a_minimum_that_is_never_reached_names_what_runs():
    m = model(weight=(0, None, None), bias=(3, None, None))
    report = solved(m, exp(-m.weight) + (m.bias - 1) ** 2)
    assert "`weight` runs away" in report.message
    assert "bias" not in report.message
    assert not report.is_global


def test_a_local_conflict_is_tried_from_other_starts():
    m = model(x=(-1, -3, 6), y=(-1, -3, 6))
    assert solved(m, None, m.x * m.y == 20, m.x - m.y == 1).status == "optimal"
    assert (m.x.value, m.y.value) == pytest.approx((5, 4))


def test_intervals_prove_a_conflict():
    m = model(x=(1, 0, 2), y=(1, 0, 2))
    report = solved(m, None, m.x * m.y >= 3, m.x * sin(m.y) + m.y * cos(m.x) >= 2.5)
    assert (report.status, report.certificate.proved) == ("infeasible", True)
    assert "Intervals prove it" in report.message


def test_a_conflict_that_nothing_proves_is_called_local():
    m = model(x=(1, None, None))
    report = solved(m, None, m.x**4 - 2 * m.x**2 + m.x / 2 == -5)
    assert (report.status, report.certificate.proved) == ("infeasible", False)
    assert report.message.startswith("Locally infeasible")


def test_the_answer_is_no_worse_than_a_feasible_start():
    """A narrow well lies beside the bound, and the first push from that bound leaves it."""
    m = model(x=(1e-3, 0, 10), y=(5, 0, 10))
    report = solved(m, (m.x - 3) ** 2 / 10 + (m.y - 5) ** 2 - 4 * exp(-((m.x * 500) ** 2)))
    assert (report.status, report.objective) == ("optimal", pytest.approx(-3.1, abs=1e-3))


@pytest.mark.parametrize("other_source", [False, True])
@pytest.mark.parametrize("resale", [0.1 * 3, 0.1 + 0.2, 0.3])
def test_prices_that_differ_by_round_off_earn_nothing(resale, other_source):
    m = model(bought=(None, 0, None), sold=(None, 0, None), made=(None, 0, 4 if other_source else 0))
    report = solved(m, 0.3 * m.bought - resale * m.sold + 0.5 * m.made, m.bought - m.sold + m.made == 70)
    assert (report.status, report.objective) == ("optimal", pytest.approx(21, rel=1e-9))


@pytest.mark.parametrize("size", [3, 7, 13])
def test_margins_that_disagree_within_tolerance(size):
    margins = np.vstack([np.kron(np.eye(size), np.ones(size)), np.kron(np.ones(size), np.eye(size))])
    amounts = np.r_[np.full(size, np.float32(1 / size)), np.full(size, 1 / size)]
    result = linprog(2 + abs(np.subtract.outer(range(size), range(size))).ravel(), A_eq=margins, b_eq=amounts)
    assert (result.success, result.fun) == (True, pytest.approx(2, abs=1e-6))


def test_a_row_with_tiny_terms_may_miss_by_the_error_of_a_solve():
    m = model(x=(None, 0, None), y=(None, 0, None), z=(None, 0, None))
    m.goal, m.supply, m.leak = (
        pyo.Objective(expr=m.x + m.z),
        pyo.Constraint(expr=m.x + m.z >= 50),
        pyo.Constraint(expr=m.y <= m.z),
    )
    m.x.value, m.y.value, m.z.value = 50, 1e-10, 0
    assert check_optimality(m).verdict != "not feasible"


@pytest.mark.parametrize("start", [None, 1, 0.03, 1e-3])
@pytest.mark.parametrize("product", [1e-18, 1e-20, 1e-25])
def test_a_trace_beside_a_common_ion_has_its_digits(product, start):
    m = model(silver=(start, None, None), chloride=(1, 0, None))
    report = solved(m, None, m.silver * m.chloride - product == 0, m.chloride + m.chloride**2 - m.silver == 0.11)
    assert (report.status, m.silver.value) == ("optimal", pytest.approx(10 * product, rel=1e-5, abs=0))


@pytest.mark.parametrize("start", [30, 80])
def test_a_plateau_behind_a_curved_row_is_left(start):
    m = model(rate=(start, 0, None), left=FREE)
    report = solved(m, (m.left - 0.4) ** 2, m.left == exp(-m.rate))
    assert (report.status, m.rate.value) == ("optimal", pytest.approx(-math.log(0.4)))


@pytest.mark.parametrize("start", [None, 99])
@pytest.mark.parametrize("shape", [tanh, lambda z: exp(-z * z)])
def test_a_plateau_that_is_level_to_the_last_digit(shape, start):
    m = model(x=(start, 0, 100))
    report = solved(m, (shape(m.x - 60) - 0.4) ** 2)
    assert (report.status, report.objective) == ("optimal", pytest.approx(0, abs=1e-9))


def test_round_off_at_zero_over_zero_is_no_pole():
    m = model(x=(-2, -3, 3))
    m.goal = pyo.Objective(expr=(exp(m.x) - 1 - m.x) / m.x**2 - m.x / 6)
    assert NewtonSolverFactory("sqp").solve(m, options={"max_iter": 400}).report.status != "unbounded"
