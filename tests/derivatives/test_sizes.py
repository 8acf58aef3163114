"""The reader and the tape take other ways for common terms and for many elements. All must give the same numbers."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest

from newtonmodel.derivatives import kinds, partials, reader, schedule
from newtonmodel.derivatives.numbering import MANY_USES, numbered
from newtonmodel.derivatives.schedule import BLOCK, FEW
from newtonmodel.modeling.translation import translate


@pytest.mark.parametrize("has_slots", {False, kinds.HAS_SLOTS})
def test_signs_factors_and_divisors_in_any_order(agrees, monkeypatch, has_slots):
    monkeypatch.setattr(kinds, "HAS_SLOTS", has_slots)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), initialize=lambda m, i: 0.5 + i)
    m.p = pyo.Param(mutable=True, initialize=1.5)
    x, y, z = m.x.values()
    longer = (shorter := x + y**2) + z  # Pyomo lets these two share one list of terms
    terms = [2.5 * x * y, 2.5 * x * x, 2 * x * y, m.p * x * y, 2.5 * x * m.p, -(3 * (x * y + z) / 4) / 5 * 6, x / y / 2]
    terms += [-(2.5 * x * y), -(2 * (x * pyo.sin(y))), np.float32(2) * x**2, 1 / (1 + x), 1 / (1 + 2 * y), -(m.p**2)]
    m.rows = pyo.ConstraintList()
    for term in [*terms, shorter, longer, -shorter, sum(terms)]:
        m.rows.add(term <= 1)
    m.rows.add(z == sum(terms))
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


def test_blocks_that_compute_their_cheap_lines_again(agrees, monkeypatch):
    for module, name in (schedule, "BLOCK"), (schedule, "FEW"), (reader, "MANY_ENTRIES"), (partials, "MANY_ENTRIES"):
        monkeypatch.setattr(module, name, 0)
    m = pyo.ConcreteModel()
    x = m.x = pyo.Var(range(6), initialize=lambda m, i: 0.5 + i / 4)
    x[5].fix()
    m.rows = pyo.ConstraintList()
    for i in range(5):
        a, b, shared = x[i], x[i + 1], sum(pyo.cos(j * x[i] * x[j]) for j in x) + sum(x.values())
        for term in a * b, 3 * pyo.sin(a - 2 * b) * pyo.exp(a + b), i * (a - i) ** 3 / b, a**b, pyo.atan(shared * a):
            m.rows.add(term + 2 * a - b <= 1)
    m.cost = pyo.Objective(expr=sum(pyo.sqrt(1 + (x[i] ** 2 - x[i + 1]) ** 2) for i in range(5)))
    agrees(m)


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


@pytest.mark.parametrize("length", [2, 40, BLOCK + 3])
def test_runs_of_elements_with_one_sum_and_one_variable(length):
    count = 2 * BLOCK // length
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(range(length), initialize=1), pyo.Var(range(count), initialize=1)
    m.row = pyo.Constraint(range(count), rule=lambda m, i: sum(-3 * (x * m.y[i] ** 2) for x in m.x.values()) <= 1)
    functions, rng = translate(m).problem.functions, np.random.default_rng(0)
    x, (y, duals) = rng.uniform(-1, 2, length), rng.uniform(1, 2, (2, count))
    point = np.r_[x, y]

    jacobian = functions.jacobian_pattern.matrix(functions.first_derivatives(point)[1])
    hessian = functions.hessian_pattern.matrix(functions.hessian(point, 1.0, duals))
    for found, wanted in [
        (functions.values(point)[1], -3 * x.sum() * y**2),
        (functions.term_sizes(point, 0.0)[1], 3 * abs(x).sum() * y**2),
        (jacobian.diagonal(length), -6 * x.sum() * y),
        (hessian.diagonal()[length:], -6 * x.sum() * duals),
    ]:
        np.testing.assert_allclose(found, wanted, rtol=1e-12)


def test_many_elements_keep_their_digits_and_those_of_fixed_variables_have_no_size():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(5 * BLOCK), initialize=0.1)
    for i in range(0, len(m.x), 4):
        m.x[i].fix()
    m.row = pyo.Constraint(range(BLOCK // 2), rule=lambda m, i: m.x[i] ** 2 <= 1)
    m.cost = pyo.Objective(expr=sum(x**2 for x in m.x.values()))
    problem = translate(m).problem
    objective = problem.functions.values(problem.start)[0]
    assert objective == pytest.approx(len(m.x) * 0.1**2, rel=1e-14)
    assert problem.functions.term_sizes(problem.start, objective)[0] == pytest.approx(0.75 * objective)


@pytest.mark.parametrize("size", [3, MANY_USES])
def test_leaves_are_numbered_whether_declared_or_not(size):
    declared, others, sums = ([pyo.Var() for _ in range(size)] for _ in range(3))
    everything = declared + others + sums
    wanted = np.r_[np.arange(3 * size), np.random.default_rng(0).integers(0, 3 * size, size)]
    leaves, found = numbered(kinds.objects([everything[i] for i in wanted]), declared, sums)
    assert list(map(id, leaves)) == list(map(id, declared + others))
    np.testing.assert_array_equal(found, wanted)
