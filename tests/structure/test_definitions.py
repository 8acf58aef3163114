"""A kink in an equality that only defines a cost."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr import MaxExpression

from newtonmodel import NewtonSolverFactory
from newtonmodel.modeling.translation import Form, translate

DATA = np.random.default_rng(3).normal(size=41)


def median(least=None, sign=1, through_total=False):
    m = pyo.ConcreteModel()
    m.centre = pyo.Var(initialize=0)
    m.miss = pyo.Var(range(len(DATA)), bounds=(least, None))
    m.define = pyo.Constraint(range(len(DATA)), rule=lambda m, i: m.miss[i] == abs(m.centre - DATA[i]))
    total = sum(m.miss.values())
    if through_total:
        m.total = pyo.Var()
        m.add_up, total = pyo.Constraint(expr=total - 2 * m.total == 0), m.total
    m.goal = pyo.Objective(expr=sign * total, sense=pyo.minimize if sign > 0 else pyo.maximize)
    return m


def hidden_variables(m):
    return len(translate(m, form=Form.SMOOTH).problem.hidden.sides)


@pytest.mark.parametrize("through_total", [False, True])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("least", [None, 0])
def test_a_defined_cost_is_solved_as_a_linear_program(least, sign, through_total):
    m = median(least, sign, through_total)
    report = NewtonSolverFactory("sqp").solve(m).report
    assert (report.status, report.is_global, m.centre.value) == ("optimal", True, pytest.approx(np.median(DATA)))
    assert [v.value for v in m.miss.values()] == pytest.approx(abs(DATA - np.median(DATA)))
    assert report.iterations < 30


def test_a_bound_that_could_stop_the_variable_keeps_the_kink():
    assert hidden_variables(median(least=0.01)) == 0


def test_a_variable_that_also_gains_by_rising_keeps_its_kink():
    m = median()
    m.enough = pyo.Constraint(expr=m.miss[0] + m.centre >= 1)
    m.curved = pyo.Constraint(expr=m.miss[1] ** 2 <= 9)
    m.same = pyo.Constraint(expr=m.miss[2] == m.miss[3])
    assert hidden_variables(m) == len(DATA) - 4


def test_a_variable_without_a_cost_keeps_its_kink():
    m = pyo.ConcreteModel()
    m.x, m.peak = pyo.Var(initialize=1), pyo.Var()
    m.define = pyo.Constraint(expr=m.peak == MaxExpression([m.x, 2 - m.x]))
    m.cap = pyo.Constraint(expr=m.peak <= 9)
    m.goal = pyo.Objective(expr=(m.x - 3) ** 2)
    assert NewtonSolverFactory("sqp").solve(m).report.status == "optimal"
    assert m.peak.value == pytest.approx(3)
