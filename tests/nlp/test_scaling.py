"""The units in which a model is written change neither its answer nor, by much, the steps to it."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest

from models import predictive_control
from newtonmodel import NewtonSolverFactory, minimize
from newtonmodel.core.monitor import Run
from newtonmodel.modeling.translation import translate
from newtonmodel.nlp.scaling import scaled_start

COUNT = 6


def portfolio(units, money, has_start):
    """Variable j is a share of the fund times units[j], and each row and the objective are in their own money."""
    m, random = pyo.ConcreteModel(), np.random.default_rng(0)
    gains, risks = random.uniform(0.02, 0.1, COUNT).tolist(), random.uniform(0.1, 0.3, COUNT).tolist()
    m.x = pyo.Var(range(COUNT), bounds=(0, None), initialize=lambda m, j: units[j] / COUNT if has_start else None)
    shares = [m.x[j] / units[j] for j in m.x]
    m.fund = pyo.Constraint(expr=money[0] * sum(shares) == money[0])
    risk = pyo.sqrt(sum((deviation * share) ** 2 for deviation, share in zip(risks, shares, strict=True)))
    m.risk = pyo.Constraint(expr=money[1] * risk <= money[1] * 0.11)
    net = sum(gain * share - 0.01 * share**1.5 for gain, share in zip(gains, shares, strict=True))
    m.gain = pyo.Objective(expr=money[2] * net, sense=pyo.maximize)
    report = NewtonSolverFactory("sqp").solve(m).report
    assert report.status == "optimal"
    return [pyo.value(share) for share in shares], report.iterations


def scaling_of(m):
    with np.errstate(all="ignore"):
        return scaled_start(translate(m).problem, Run("sqp"))[1]


@pytest.mark.parametrize("has_start", [True, False])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("least", "most"), [(9, 9), (-5, -5), (-2, 3)])
def test_units_do_not_matter(least, most, seed, has_start):
    random = np.random.default_rng(seed)
    units, money = (10 ** random.uniform(least, most, COUNT)).tolist(), (10 ** random.uniform(-3, 6, 3)).tolist()
    (plain, plain_steps), (shares, steps) = (
        portfolio([1] * COUNT, [1] * 3, has_start),
        portfolio(units, money, has_start),
    )
    assert shares == pytest.approx(plain, abs=1e-6)
    assert steps <= 2 * plain_steps + 3


def test_a_row_gives_its_unit_to_variables_without_a_start_and_an_idle_bound_does_not():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), bounds=(0, 1e15))
    m.demand = pyo.Constraint(expr=m.x[0] + m.x[1] >= 4e6)
    m.cost = pyo.Objective(expr=m.x[0] ** 1.5 + m.x[1] ** 1.2)
    assert np.log10(1 / scaling_of(m).variables) == pytest.approx(6.5, abs=2)


def test_the_unit_of_an_exponent_is_that_of_its_growth():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(1e5, None))
    m.cost = pyo.Objective(expr=pyo.exp(m.x - 1e5) - math.e * m.x)
    assert 1 / scaling_of(m).variables[0] <= 16


def test_a_start_at_the_minimum_does_not_make_the_objective_look_flat():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=3 + 1e-12)
    m.cost = pyo.Objective(expr=pyo.cosh(m.x - 3))
    assert scaling_of(m).objective < 1e5


@pytest.mark.parametrize("unit", [1e-6, 1e9])
def test_differences_work_in_any_unit(unit):
    def valley(x):
        return 100 * (x[1] / unit - (x[0] / unit) ** 2) ** 2 + (1 - x[0] / unit) ** 2

    result = minimize(valley, [-1.2 * unit, 0.0], bounds=[(-2 * unit, 2 * unit)] * 2)
    assert result.success and result.x / unit == pytest.approx([1, 1], abs=1e-4)


def test_bounds_that_stand_for_infinity_set_no_unit():
    m = pyo.ConcreteModel()
    m.flow = pyo.Var(range(6), bounds=(-1e10, 1e10))
    m.feed = pyo.Constraint(expr=m.flow[0] + m.flow[1] == 4)
    m.passes = pyo.Constraint(range(3), rule=lambda m, i: m.flow[i + 1] == m.flow[i + 2] + m.flow[i + 3])
    m.cost = pyo.Objective(expr=sum(flow**4 for flow in m.flow.values()))
    with np.errstate(all="ignore"):
        assert (1 / scaled_start(translate(m).problem, Run("sqp"))[1].variables).max() < 100


def test_an_answer_that_dies_away_sets_no_units_for_the_next_solve():
    m, solver = predictive_control.build(150), NewtonSolverFactory("sqp")
    solver.solve(m)
    m.measured[0] = 4.97
    assert solver.solve(m).report.iterations <= 2


def test_a_variable_that_an_equation_defines_has_the_unit_of_its_whole_sum():
    m = pyo.ConcreteModel()
    m.x, m.cost = pyo.Var(range(2000), bounds=(0, 2), initialize=1), pyo.Var()
    m.account = pyo.Constraint(expr=m.cost == sum(pyo.exp(x) for x in m.x.values()))
    m.goal = pyo.Objective(expr=m.cost)
    assert (1 / scaling_of(m).variables).max() == pytest.approx(2000 * math.e, rel=0.5)


def test_a_start_on_the_bound_nearest_to_zero_sets_no_unit():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), bounds=(1e-9, None), initialize=1e-9)
    m.whole = pyo.Constraint(expr=sum(m.x.values()) == 30)
    m.entropy = pyo.Objective(expr=sum(x * pyo.log(x) for x in m.x.values()))
    assert (1 / scaling_of(m).variables).min() > 0.1


def test_a_row_with_far_to_go_is_scaled_by_how_its_derivatives_grow():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), initialize=1)
    m.apart = pyo.Constraint(expr=(m.x[0] - m.x[1]) ** 2 >= 4)
    m.cost = pyo.Objective(expr=(m.x[0] - 1) ** 2 + m.x[1] ** 4)
    assert scaling_of(m).rows[0] < 8
