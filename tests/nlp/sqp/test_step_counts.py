"""Kinds of model on which the steps can crawl. Each limit lies between a sound count and a crawl."""

import numpy as np
import pyomo.environ as pyo
import pytest

from models import chain_on_floor, hanging_chain, pooling


def test_a_shift_that_barely_suffices_is_raised(solve):
    m, count = pyo.ConcreteModel(), 600
    m.x = pyo.Var(range(count), initialize=lambda m, i: 10 * (-1) ** i)
    m.miss = pyo.Objective(expr=sum(((count - i) / count * m.x[i] - 1) ** 2 for i in range(count)) / 2)
    m.sphere = pyo.Constraint(expr=sum(x**2 for x in m.x.values()) / 2 == 0.5)
    assert solve(m).iterations < 60


def test_a_shifted_step_is_stretched_away_from_a_saddle_between_bounds(m, solve):
    m.x.bounds = m.y.bounds = -1, 1
    m.x.value, m.y.value = 1e-3, 0.5
    m.goal = pyo.Objective(expr=m.y**2 - 0.02 * m.x**2 - m.x**4)
    report = solve(m, mu_strategy="monotone", mu_init=1e-4)
    assert report.objective == pytest.approx(-1.02) and max(record.step_length for record in report.history) > 1


def test_a_convex_row_needs_no_shift_however_short_the_steps(m, solve):
    """Its multiplier keeps its sign. At this start, least squares would give the first row the wrong one."""
    m.x.value, m.y.value = -3, -2
    m.disc = pyo.Constraint(expr=m.x**2 + m.y**2 <= 25)
    m.bowl = pyo.Constraint(expr=pyo.exp(m.x) + m.y**4 <= 300)
    m.goal = pyo.Objective(expr=-40 * m.x - 30 * m.y)
    report = solve(m)
    assert report.objective == pytest.approx(-250) and not any(record.regularization for record in report.history)


def test_a_degenerate_qp_ends_once_its_binding_limits_are_plain(m, solve):
    m.x.setlb(0)  # which binds, with a multiplier of 0
    m.y.setub(1)
    m.goal = pyo.Objective(expr=m.x**2 + (m.y - 2) ** 2)
    report = solve(m)
    assert report.iterations < 8 and [m.x.value, m.y.value] == pytest.approx([0, 1], abs=1e-12)


def test_a_square_system_under_a_constant_objective_needs_no_hessian(m, solve):
    m.x.value, m.y.value = 2, 1
    m.circle, m.curve = pyo.Constraint(expr=m.x**2 + m.y**2 == 5), pyo.Constraint(expr=m.x * m.y**3 == 3)
    m.goal = pyo.Objective(expr=7)
    report = solve(m)
    assert report.counts.hessians == 0 and report.objective == 7 and report.message == "Optimal solution found."
    assert np.hypot(m.x.value, m.y.value) == pytest.approx(5**0.5) and m.dual[m.circle] == 0


def test_a_start_at_which_the_rows_are_dependent_by_chance_needs_no_restoration(m, solve):
    """At the origin both gradients point along x, and the two linearised rows ask for different steps."""
    m.z = pyo.Var()
    m.first, m.second = pyo.Constraint(expr=2 * m.x - m.y**2 == 5), pyo.Constraint(expr=3 * m.x - m.z**2 == 9)
    m.goal = pyo.Objective(expr=3 * m.x**2 - 20 * m.x + (m.y + 3) ** 2 + (m.z - 4) ** 2)
    report = solve(m)
    assert report.iterations < 20 and {record.phase for record in report.history} == {"newton"}
    assert m.y.value < 0 < m.z.value


def test_the_barrier_falls_where_the_rows_leave_no_interior(solve):
    """While the pool is sour, the sweet product can only be made in the amount 0."""
    assert solve(pooling.build()).iterations < 70


@pytest.mark.parametrize("count", [2, 3])
def test_a_restoration_from_a_tiny_start_does_not_crawl(count, solve):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(count + 1), bounds=(0, None))
    m.areas = pyo.Constraint(range(count), rule=lambda m, i: m.x[i] * m.x[i + 1] == 4e4)
    m.cost = pyo.Objective(expr=sum(m.x.values()))
    report = solve(m)
    assert report.iterations < 50 and report.objective == pytest.approx({2: 400 * 2**0.5, 3: 800}[count])


@pytest.mark.parametrize("power", [4, 6])
def test_a_singular_minimum_is_reached_by_the_sum_of_the_steps_to_come(solve, power):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(5), bounds=(-50, 50), initialize=7)
    m.goal = pyo.Objective(expr=sum((x - i) ** power for i, x in m.x.items()))
    assert solve(m).iterations < 16
    assert [x.value for x in m.x.values()] == pytest.approx(range(5), abs=1e-3)


def test_a_distant_lone_bound_does_not_drag_a_variable_there(solve):
    m, count = pyo.ConcreteModel(), 2000
    m.height = pyo.Var(range(count + 1), bounds=(-1e3, None), initialize=1)
    m.height[0].fix(0), m.height[count].fix(3)
    slopes = [count * (m.height[i + 1] - m.height[i]) for i in range(count)]
    m.length = pyo.Objective(expr=sum(pyo.sqrt(1 + slope**2) for slope in slopes) / count)
    report = solve(m)
    assert report.objective == pytest.approx(10**0.5)
    assert report.iterations < 22


def test_an_ill_conditioned_solve_does_not_keep_the_shift_up(solve):
    """A beam's fourth differences, squared, have a condition number of 1e13."""
    m, count = pyo.ConcreteModel(), 150
    m.u = pyo.Var(range(count + 1), initialize=0)
    for end in (0, 1, count - 1, count):
        m.u[end].fix(0)
    bending = [m.u[i - 2] - 4 * m.u[i - 1] + 6 * m.u[i] - 4 * m.u[i + 1] + m.u[i + 2] for i in range(2, count - 1)]
    m.miss = pyo.Objective(expr=sum((count**4 * term - pyo.exp(m.u[i + 2])) ** 2 for i, term in enumerate(bending)))
    assert solve(m).iterations < 60
    assert m.u[count // 2].value == pytest.approx(1 / 384, rel=0.05)


@pytest.mark.parametrize(("example", "bars", "most"), [(chain_on_floor, 4000, 40), (hanging_chain, 20_000, 10)])
def test_neither_the_push_nor_the_scaling_puts_kinks_into_a_start_on_a_fine_mesh(solve, example, bars, most):
    solve(example.build(bars), max_iter=most)
