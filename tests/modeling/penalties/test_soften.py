"""Softening at a linear price, and softening bounds."""

import pickle

import pyomo.environ as pyo
import pytest
from pyomo.common.collections import ComponentMap
from pytest import approx

from newtonmodel import ModelError, NewtonSolverFactory

SOFTEN = pyo.TransformationFactory("newtonmodel.soften")


def solved(model):
    pyo.assert_optimal_termination(NewtonSolverFactory("sqp").solve(model))
    return model


def near(wanted):
    return approx(wanted, abs=1e-5)


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize("kind", ["upper", "lower", "equal", "range", "bound"])
@pytest.mark.parametrize(
    ("norm", "weight", "x", "price"), [(1, 10, 1, 4), (1, 4.5, 1, 4), (1, 2, 2, 2), (2, 2, 2, 2), (2, 6, 1.5, 3)]
)
def test_violations_duals_and_reversal(sense, kind, norm, weight, x, price):
    """The cost (x - 3)^2 pulls x past its limit of 1 with the force 2 (3 - x)."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=0, bounds=(-4, 1) if kind == "bound" else None)
    m.cost = pyo.Objective(expr=int(sense) * (m.x - 3) ** 2, sense=sense)
    rows = {"upper": m.x <= 1, "lower": -m.x >= -1, "equal": m.x == 1, "range": (-4, m.x, 1)}
    if kind in rows:
        m.row = pyo.Constraint(expr=rows[kind])
    target = m.row if kind in rows else m.x
    token = SOFTEN.apply_to(m, targets=target, weight=weight, norm=norm)
    assert solved(m).x.value == near(x)
    assert pyo.value(m.soften.objective) == near(int(sense) * ((x - 3) ** 2 + weight * (x - 1) ** norm / norm))
    assert SOFTEN.violations(m)[target] == near(x - 1)
    dual = int(sense) * (price if kind == "lower" else -price)
    for each in (m, m.clone(), pickle.loads(pickle.dumps(m))):
        assert list(SOFTEN.duals(each).values()) == near([dual])
    SOFTEN.apply_to(m, reverse=token)
    assert solved(m).x.value == near(1)


def test_limits_that_hold_at_a_linear_price_have_the_lps_duals(workshop):
    m = workshop
    SOFTEN.apply_to(m, weight=ComponentMap([(m.hours, 2), (m.y, 50), (m.x, 9)]), norm=1)
    m.x.value, m.y.value = 2, 6
    assert list(SOFTEN.duals(m).values()) == near([1, 3, 0])
    assert (m.x.value, m.y.value) == (2, 6)


@pytest.mark.parametrize(("weight", "duals"), [(1e6, [0.2, 0.4]), (1 / 3, [1 / 3, 1 / 3])])
def test_rows_that_share_a_price_take_the_least_that_their_weights_allow(workshop, weight, duals):
    """Any u + 2 v = 1 will do, within the weights."""
    m = workshop
    m.double = pyo.Constraint(expr=6 * m.x + 4 * m.y <= 36)
    SOFTEN.apply_to(m, weight=weight, norm=1)
    m.x.value, m.y.value = 2, 6
    assert list(SOFTEN.duals(m).values()) == near(duals)


def test_the_two_norms_can_be_mixed(workshop):
    m = workshop
    SOFTEN.apply_to(m, targets=m.hours, weight=5, norm=1)
    SOFTEN.apply_to(m, targets=m.y, weight=2)
    m.x.value, m.y.value = 1, 7.5
    assert list(SOFTEN.duals(m).values()) == near([1, 3])


def test_a_kink_of_the_models_own_does_not_hide_the_dual():
    """Along x = y the cost falls by 3 for each unit of the limit."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=1), pyo.Var(initialize=1)
    m.row = pyo.Constraint(expr=m.x <= 1)
    m.cost = pyo.Objective(expr=5 * abs(m.x - m.y) - m.x - 2 * m.y)
    SOFTEN.apply_to(m, weight=10, norm=1)
    assert SOFTEN.duals(m)[m.row] == near(-3)


def test_the_dual_belongs_to_the_local_optimum_that_the_model_is_at():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-1, 2))
    m.cost = pyo.Objective(expr=-(m.x**2))
    SOFTEN.apply_to(m, targets=m.x, weight=10, norm=1)
    for m.x.value, dual in ((-1, 2), (2, -4)):
        assert SOFTEN.duals(m)[m.x] == near(dual)


@pytest.mark.parametrize("weight", [2, 1e9])
@pytest.mark.parametrize("values", [(None, None), (1, 6), (4, 3), (3, 6), (-2, 12)])
def test_values_that_are_not_optimal_have_no_duals(workshop, values, weight):
    m = workshop
    SOFTEN.apply_to(m, weight=weight, norm=1)
    for variable, value in zip((m.x, m.y), values, strict=True):
        variable.set_value(value, skip_validation=True)
    with pytest.raises(ModelError, match="Solve the model first"):
        SOFTEN.duals(m)


@pytest.mark.parametrize("value", [0.5, 2.5])
def test_nor_have_values_that_break_a_hard_limit(workshop, value):
    m = workshop
    m.z = pyo.Var(bounds=(None, 2))
    m.floor = pyo.Constraint(expr=m.z >= 1)
    SOFTEN.apply_to(m, targets=m.hours, weight=2, norm=1)
    m.x.value, m.y.value = 2, 6
    m.z.set_value(value, skip_validation=True)
    with pytest.raises(ModelError, match="Solve the model first"):
        SOFTEN.duals(m)


def test_a_limit_that_nothing_charges_for_has_no_dual(workshop):
    SOFTEN.apply_to(workshop, norm=1)
    workshop.soften.objective.deactivate()
    with pytest.raises(ModelError, match="charges for `hours`"):
        SOFTEN.duals(workshop)


def test_blocks_with_their_own_objectives_are_read_one_by_one(workshop):
    workshop.x.value, workshop.y.value = 2, 6
    m = pyo.ConcreteModel()
    m.first, m.second = workshop.clone(), workshop.clone()
    SOFTEN.apply_to(m.first, weight=2, norm=1)
    SOFTEN.apply_to(m.second, targets=m.second.y, weight=4, norm=1)
    assert list(SOFTEN.duals(m).values()) == near([1, 3])


def test_an_indexed_variable_gives_up_its_domain_and_gets_it_back():
    m = pyo.ConcreteModel()
    m.top = pyo.Param(initialize=1, mutable=True)
    m.x = pyo.Var([-2, 0.5, 5], domain=pyo.NonNegativeReals, bounds=(None, m.top))
    m.cost = pyo.Objective(expr=sum((m.x[aim] - aim) ** 2 for aim in m.x))
    token = SOFTEN.apply_to(m, targets=[m.x], weight=2)
    m.top = 3
    assert list(SOFTEN.violations(solved(m)).values()) == near([1, 0, 1])
    assert list(SOFTEN.duals(m).values()) == near([2, 0, -2])
    SOFTEN.apply_to(m, reverse=token)
    m.top = 4
    assert all(x.domain is pyo.NonNegativeReals and x.bounds == (0, 4) for x in m.x.values())
