"""What keeps the steps long while a solution is still far away."""

import itertools

import pyomo.environ as pyo
import pytest

from newtonmodel import NewtonSolverFactory


def test_a_concave_row_does_not_freeze_the_search_for_the_least_violation():
    m = pyo.ConcreteModel()
    m.angle = pyo.Var(initialize=0.1)
    m.far = pyo.Var([0, 1], bounds=(None, 5), initialize=-20)
    m.wave = pyo.Constraint(expr=100 * pyo.cos(m.angle) == 0)
    m.high = pyo.Constraint(expr=m.far[0] + m.far[1] >= 20)
    report = NewtonSolverFactory("sqp").solve(m).report
    first = report.history[0]
    assert (report.status, first.phase) == ("infeasible", "violation")
    assert first.regularization > 0
    assert first.step_norm > 25 / 2  # of the way to the bounds


@pytest.mark.parametrize("count", [2, 4, 5])
def test_points_without_a_start_do_not_stay_in_one_place(count, solve):
    m = pyo.ConcreteModel()
    m.at, m.gap = pyo.Var(range(count), "xy", bounds=(0, 1)), pyo.Var(bounds=(0, None))
    m.apart = pyo.Constraint(
        list(itertools.combinations(range(count), 2)),
        rule=lambda m, i, j: sum((m.at[i, axis] - m.at[j, axis]) ** 2 for axis in "xy") >= m.gap**2,
    )
    m.spread = pyo.Objective(expr=m.gap, sense=pyo.maximize)
    assert solve(m).objective > 0.5
