import pyomo.environ as pyo
import pytest


@pytest.fixture
def workshop():
    """The optimum is x = 2 and y = 6, where an hour is worth 1 and a unit of y's bound 3."""
    m = pyo.ConcreteModel(name="workshop")
    m.limit, m.most = (pyo.Param(initialize=number, mutable=True) for number in (18, 6))
    m.x, m.y = pyo.Var(domain=pyo.NonNegativeReals), pyo.Var(bounds=(0, m.most))
    m.hours = pyo.Constraint(expr=3 * m.x + 2 * m.y <= m.limit)
    m.profit = pyo.Objective(expr=3 * m.x + 5 * m.y, sense=pyo.maximize)
    return m
