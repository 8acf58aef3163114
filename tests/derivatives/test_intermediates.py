"""Long sums, shared nodes and deep nesting: right, and linear in the size of the graph."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest

from newtonmodel import ModelError, NewtonSolverFactory
from newtonmodel.modeling.translation import translate


def model(size, start=0.5):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(size), initialize=lambda m, i: start + 0.01 * (i % 7))
    return m


def size_of(translation):
    """Every array entry that the derivatives hold on to is counted in these."""
    functions = translation.problem.functions
    return len(translation.graph.references()[0]) + len(functions.jacobian_pattern) + len(functions.hessian_pattern)


def derivatives(translation):
    functions, x = translation.problem.functions, translation.problem.start
    return functions.values(x)[0], functions.first_derivatives(x)[0][0], functions.hessian(x, 1.0, np.zeros(0))[0]


@pytest.mark.parametrize(("size", "most"), [(12, 0), (520, 0), (520, 10**5)], ids=["dense", "sparse", "by terms"])
def test_sums_inside_sums(size, most, agrees, monkeypatch):
    monkeypatch.setattr("newtonmodel.derivatives.through.MOST_TERMS", most)
    m = model(size)
    m.part = pyo.Expression(range(4), rule=lambda m, k: sum(m.x[i] * m.x[k] for i in range(k, k + 9)))
    whole = sum(pyo.sin(m.part[k % 4] + k) for k in range(8))
    m.goal = pyo.Objective(expr=whole * m.part[0] + sum(m.x.values()))
    m.rows = pyo.Constraint(range(4), rule=lambda m, k: pyo.log(m.part[k]) * m.x[11] + whole == 0)
    assert agrees(m).graph.levels.max() >= 1


def test_sums_of_many_lengths_make_few_shapes(agrees):
    m = model(30)
    m.goal = pyo.Objective(expr=sum(sum(m.x[i] for i in range(k)) ** 2 for k in range(2, 30)))
    assert len(agrees(m).graph.groups) == 1


@pytest.mark.parametrize("nonlinear", [False, True])
def test_a_chain_of_100000_expressions(nonlinear):
    links, m = 100_000, model(1)
    m.e = pyo.Expression(range(links + 1))
    m.e[0] = m.x[0]
    value, slope, curvature = 0.5, 1.0, 0.0
    for t in range(links):
        if nonlinear:
            m.e[t + 1] = pyo.sin(m.e[t])
            value, slope, curvature = (
                math.sin(value),
                math.cos(value) * slope,
                math.cos(value) * curvature - math.sin(value) * slope**2,
            )
        else:
            m.e[t + 1] = m.e[t] + m.x[0] ** 2
            value, slope, curvature = value + 0.25, slope + 1, curvature + 2
    m.goal = pyo.Objective(expr=m.e[links])
    translation = translate(m)
    assert derivatives(translation) == pytest.approx((value, slope, curvature), rel=1e-9)
    assert size_of(translation) < 2 * links


@pytest.mark.parametrize("named", [False, True])
@pytest.mark.parametrize(
    "twice", [lambda e: 0.25 * e + 0.75 * e, lambda e: e * e / e, lambda e: pyo.sqrt(e) * pyo.exp(pyo.log(e) / 2)]
)
def test_a_doubling_graph_of_depth_50(twice, named):
    m = model(1)
    m.e = pyo.Expression(range(50))
    node = m.x[0] ** 3
    for depth in range(50):
        m.e[depth] = node = twice(node)  # which changes nothing
        node = m.e[depth] if named else node
    m.goal = pyo.Objective(expr=node)
    translation = translate(m)
    assert derivatives(translation) == pytest.approx((0.125, 0.75, 3), rel=1e-9)
    assert size_of(translation) < 1000


def test_a_running_stock_that_every_row_uses_stays_sparse():
    periods, m = 3000, model(3000)
    m.stock = pyo.Expression(range(periods))
    for t in range(periods):
        m.stock[t] = m.x[t] + (m.stock[t - 1] if t else 0)
    m.need = pyo.Constraint(range(periods), rule=lambda m, t: m.stock[t] >= 2 * (t + 1))
    m.goal = pyo.Objective(expr=sum(x**2 for x in m.x.values()))
    assert size_of(translate(m)) < 50 * periods
    assert NewtonSolverFactory("sqp").solve(m).report.objective == pytest.approx(4 * periods)


@pytest.mark.parametrize("kind", ["squared sum", "norm", "dense row", "dense column"])
def test_nothing_becomes_dense(kind):
    size, m = 20_000, model(20_000)
    m.y = pyo.Var(initialize=1)
    squares, total = sum((x - 1) ** 2 for x in m.x.values()), sum(m.x.values())
    if kind == "squared sum":
        m.goal, wanted = pyo.Objective(expr=squares + total**2), 1 / (size + 1)
    elif kind == "norm":
        m.goal, wanted = pyo.Objective(expr=pyo.sqrt(1 + squares)), 1
    elif kind == "dense row":
        m.goal, m.row, wanted = pyo.Objective(expr=squares), pyo.Constraint(expr=total <= 1), 1 / size
    else:
        m.goal, wanted = pyo.Objective(expr=squares + size * m.y**2), 0.5
        m.rows = pyo.Constraint(range(size), rule=lambda m, i: m.x[i] <= m.y)
    assert size_of(translate(m)) < 10 * size
    assert NewtonSolverFactory("sqp").solve(m).report.status == "optimal"
    assert [m.x[0].value, m.x[size - 1].value] == pytest.approx([wanted] * 2, rel=1e-7)


@pytest.mark.parametrize("around", [lambda e: e + 1, pyo.sin, lambda e: 2 * e])
def test_an_expression_defined_by_itself_is_refused(around):
    m = model(1)
    m.e = pyo.Expression(expr=m.x[0])
    m.e.set_value(around(m.e))
    m.goal = pyo.Objective(expr=m.e)
    with pytest.raises(ModelError, match=r"`goal`.*itself"):
        translate(m)
