"""Data that are infinite, or arrays."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.numeric_expr import MinExpression, SumExpression

from newtonmodel import ModelError, NewtonSolverFactory, sweep


def shop(stock=math.inf):
    m = pyo.ConcreteModel()
    m.stock = pyo.Param(mutable=True, initialize=1, within=pyo.Any)
    m.stock.set_value(stock)
    m.share = pyo.Param(mutable=True, initialize=0.5)
    m.sold, m.bought = pyo.Var(bounds=(0, 7)), pyo.Var(bounds=(0, 1))
    m.gain = pyo.Objective(expr=m.sold - 2 * m.bought, sense=pyo.maximize)
    return m


@pytest.mark.parametrize("kind", ["param", "number"])
@pytest.mark.parametrize(
    "row",
    [
        lambda m, stock: m.sold <= m.bought + stock,
        lambda m, stock: stock + m.bought - m.sold**2 >= 0,
        lambda m, stock: m.sold - m.bought - m.share * (stock + 1) <= 3 if stock is m.stock else m.sold - stock <= 3,
        lambda m, stock: m.sold <= m.share * (m.bought + stock),
        lambda m, stock: m.sold <= m.share * (sum(m.bought**k for k in range(1, 9)) + stock),
        lambda m, stock: m.sold / stock + m.bought <= 1,
        lambda m, stock: MinExpression((m.sold, stock)) <= 8,
    ],
)
def test_an_unlimited_stock_binds_nothing(row, kind):
    m = shop()
    m.supply = pyo.Constraint(expr=row(m, m.stock if kind == "param" else math.inf))
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    report = NewtonSolverFactory().solve(m).report
    assert report.status == "optimal" and (report.objective, m.dual[m.supply]) == pytest.approx((7, 0), abs=1e-6)


@pytest.mark.parametrize("method", ["sqp", "penalty"])
def test_a_row_comes_and_goes_with_its_data(method):
    m, solver = shop(), NewtonSolverFactory(method)
    m.supply = pyo.Constraint(expr=m.sold <= m.bought + m.stock)
    for stock, gain in [(math.inf, 7), (3, 3), (math.inf, 7)]:
        m.stock = stock
        assert solver.solve(m).report.objective == pytest.approx(gain)


@pytest.mark.parametrize(
    "row",
    [
        lambda m: m.sold >= m.bought + m.stock,
        lambda m: m.sold == m.bought + m.stock,
        lambda m: m.sold <= m.bought * m.stock,
        lambda m: m.sold + m.stock <= m.bought + m.stock,
    ],
)
def test_infinite_data_that_leave_no_sense_are_refused(row):
    m = shop()
    m.supply = pyo.Constraint(expr=row(m))
    with pytest.raises(ModelError, match=r"`supply`.*`stock` is inf"):
        NewtonSolverFactory().solve(m)


USES = {
    "limit": lambda m: m.add_component("row", pyo.Constraint(expr=m.sold <= m.stock)),
    "computed limit": lambda m: m.add_component("row", pyo.Constraint(expr=(0, m.sold, pyo.sqrt(m.stock**2)))),
    "coefficient": lambda m: m.add_component("row", pyo.Constraint(expr=m.stock * m.sold <= 9)),
    "bound": lambda m: m.sold.setub(m.stock),
    "fixed value": lambda m: m.sold.fix(m.stock.value, skip_validation=True),
}


@pytest.mark.parametrize("shape", [(), (1,), (1, 1)])
@pytest.mark.parametrize("use", USES)
def test_an_array_of_one_entry_is_a_number(use, shape):
    m = shop(np.full(shape, 3.0))
    USES[use](m)
    assert NewtonSolverFactory().solve(m).report.objective == pytest.approx(3)
    assert sweep(m, [{"share": 1}, {"stock": 3}])[0].objective == pytest.approx(3)


@pytest.mark.parametrize("use", ["limit", "coefficient", "bound"])
def test_a_longer_array_is_refused_by_name(use):
    m = shop(np.ones(2))
    USES[use](m)
    with pytest.raises(ModelError, match="`stock`"):
        NewtonSolverFactory().solve(m)


@pytest.mark.parametrize("power", [2, 3])
def test_the_penalty_method_names_a_division_by_zero(power):
    m = pyo.ConcreteModel()
    m.x, m.p = pyo.Var(), pyo.Param(mutable=True, initialize=0)
    m.cost = pyo.Objective(expr=((1 / m.p) * m.x - 1) ** power)
    with pytest.raises(ModelError, match="cost`"):
        NewtonSolverFactory("penalty").solve(m)


@pytest.mark.parametrize("body", [lambda x, p: x + p, lambda x, p: pyo.sqrt(x + p) ** 2])
def test_an_array_in_an_immutable_param(body):
    m = shop()
    m.one = pyo.Param(initialize=lambda m: np.full(1, 3.0), within=pyo.Any)
    m.row = pyo.Constraint(expr=body(m.sold, m.one) <= 5)
    assert NewtonSolverFactory().solve(m).report.objective == pytest.approx(2)
    m.row.set_value(body(m.sold, SumExpression([m.bought, np.ones(2)])) <= 5)
    with pytest.raises(ModelError, match="`row` contains an array"):
        NewtonSolverFactory().solve(m)
