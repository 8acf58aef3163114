"""The reader and the tape take other ways for common terms and for many elements. All must give the same numbers."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest

from newtonmodel.derivatives.schedule import BLOCK, FEW
from newtonmodel.modeling.translation import translate


def test_signs_factors_and_divisors_in_any_order(agrees):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), initialize=lambda m, i: 0.5 + i)
    m.p = pyo.Param(mutable=True, initialize=1.5)
    x, y, z = m.x.values()
    longer = (shorter := x + y**2) + z  # Pyomo lets these two share one list of terms
    terms = [2.5 * x * y, 2.5 * x * x, 2 * x * y, m.p * x * y, 2.5 * x * m.p, -(3 * (x * y + z) / 4) / 5 * 6, x / y / 2]
    m.rows = pyo.ConstraintList()
    for term in [*terms, shorter, longer, -shorter, sum(terms)]:
        m.rows.add(term <= 1)
    m.cost = pyo.Objective(expr=-sum(terms) / 3, sense=pyo.minimize)
    agrees(m)


@pytest.mark.parametrize("size", [3, FEW, FEW + 1, BLOCK + 3])
def test_few_and_many_elements(size):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(range(size), initialize=1), pyo.Var(range(size), initialize=1)
    powers = np.linspace(2, 3, size)
    m.row = pyo.Constraint(range(size), rule=lambda m, i: m.x[i] * pyo.sin(m.y[i]) + 2 * m.y[i] <= 1)
    m.cost = pyo.Objective(expr=sum(m.x[i] ** power for i, power in enumerate(powers.tolist())))
    functions = translate(m).problem.functions
    x, y, duals = np.random.default_rng(0).uniform(1, 2, (3, size))
    point = np.r_[x, y]

    objective, rows = functions.values(point)
    gradient, slopes = functions.first_derivatives(point)
    jacobian = functions.jacobian_pattern.matrix(slopes)
    hessian = functions.hessian_pattern.matrix(functions.hessian(point, 1.0, duals))
    for found, wanted in [
        (np.r_[objective, rows], np.r_[sum(x**powers), x * np.sin(y) + 2 * y]),
        (gradient, np.r_[powers * x ** (powers - 1), 0 * y]),
        (np.r_[jacobian.diagonal(), jacobian.diagonal(size)], np.r_[np.sin(y), x * np.cos(y) + 2]),
        (hessian.diagonal(), np.r_[powers * (powers - 1) * x ** (powers - 2), -duals * x * np.sin(y)]),
        (hessian.diagonal(-size), duals * np.cos(y)),
    ]:
        np.testing.assert_allclose(found, wanted, rtol=1e-12)


def test_the_round_off_of_a_long_sum_does_not_grow_with_its_length():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(20_000), initialize=0.1)
    m.total = pyo.Constraint(expr=sum(m.x.values()) <= 1)
    m.cost = pyo.Objective(expr=sum(m.x.values()))
    problem = translate(m).problem
    objective, rows = problem.functions.values(problem.start)
    assert [objective, *rows] == pytest.approx([math.fsum(problem.start)] * 2, rel=2e-15)


@pytest.mark.parametrize("size", [3, 2 * BLOCK + 3])
def test_many_elements_with_a_shared_a_fixed_and_an_undefined_one(size):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(size), initialize=2)
    m.x[size - 1].fix()
    m.row = pyo.Constraint(range(size), rule=lambda m, i: m.x[i] * pyo.log(m.x[(i + 1) % size]) <= 1)
    m.same = pyo.Constraint(expr=m.x[1] * pyo.log(m.x[1]) <= 1)
    m.cost = pyo.Objective(expr=sum(m.x[i] * pyo.exp(m.x[1]) for i in range(size)))
    functions = translate(m).problem.functions
    x, duals = np.r_[0.0, np.full(size - 2, 2.0)], np.r_[np.ones(size - 1), 0.0, 1.0]  # the row of log(0) has no dual
    with np.errstate(all="ignore"):
        hessian = functions.hessian_pattern.matrix(functions.hessian(x, 1.0, duals))
    wanted = np.r_[0.0, 0.5 + (2 * size) * math.exp(2), np.full(size - 3, -0.5)]
    np.testing.assert_allclose(hessian.diagonal(), wanted, rtol=1e-12)
