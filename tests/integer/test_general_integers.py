"""A branch on a general integer may pass its fraction on to another, again and again. The search still ends."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx
from scipy.optimize import linprog as highs

from newtonmodel import linprog
from tests.integer.builders import solve


@pytest.mark.parametrize("budget", [1e6, 1e8, 1e10])
def test_whole_dollars_are_shared_out(budget):
    m, weights = pyo.ConcreteModel(), [1.3, 1.9, 2.6]
    m.spent = pyo.Var(range(3), within=pyo.NonNegativeIntegers)
    m.budget = pyo.Constraint(expr=1.1 * m.spent[0] + 1.1 * m.spent[1] + 1.1 * m.spent[2] <= budget)
    m.gain = pyo.Objective(expr=sum(w * pyo.sqrt(m.spent[i]) for i, w in enumerate(weights)), sense=pyo.maximize)
    report = solve(m, mip_max_nodes=500)
    assert report.is_global and report.objective == approx(np.linalg.norm(weights) * (budget / 1.1) ** 0.5, 1e-4)


@pytest.mark.parametrize("seed", range(25))
def test_a_plunge_that_finds_no_point_is_given_up(seed):
    random = np.random.default_rng(seed)
    rows, cost = random.integers(-4, 8, (2, 6)), random.integers(100, 999, 6) / 100
    data = {"A_eq": rows, "b_eq": rows @ random.integers(0, 10**6, 6), "integrality": 1}
    found = linprog(cost, **data, options={"mip_max_nodes": 1000})
    assert found.status == 0 and found.fun == approx(highs(cost, **data).fun, 2e-4)
