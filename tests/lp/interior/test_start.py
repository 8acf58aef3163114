"""Limits that play no part, and the way in which a square is written, leave the number of steps as it is."""

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.sparse as sp
from scipy.optimize import linear_sum_assignment

from newtonmodel import NewtonSolverFactory, linprog
from newtonmodel.core.linear_program import LinearProgram
from newtonmodel.lp.interior.implied import WORTH_LOOKING, without_implied_bounds


@pytest.mark.parametrize("bounds", [(0, 1e10), (0, 1e15), (1e-7, None)])
def test_idle_bounds_cost_few_steps(bounds):
    rng = np.random.default_rng(0)
    cost, rows, balance = -rng.random(60), rng.random((20, 60)), rng.normal(size=(10, 60))
    plain, idle = (
        linprog(cost, rows, np.full(20, 1e3), balance, np.zeros(10), bounds=each) for each in ((0, None), bounds)
    )
    assert idle.success
    assert idle.fun == pytest.approx(plain.fun, rel=1e-6)
    assert idle.nit <= plain.nit + 4


def test_squares_of_sums_raise_no_suspicion_of_a_conflict(capsys):
    m, size = pyo.ConcreteModel(), 200
    m.x = pyo.Var(range(size), bounds=(0.1, 10))
    m.row = pyo.Constraint(
        range(size // 4), rule=lambda m, i: m.x[i] + 2 * m.x[(4 * i + 3) % size] + 3 * m.x[(5 * i + 4) % size] == 6
    )
    sums = (m.x[i] + m.x[(2 * i + 1) % size] + m.x[(3 * i + 2) % size] for i in range(size))
    m.cost = pyo.Objective(expr=sum(weight * each**2 for weight, each in enumerate(sums, 1)))
    results = NewtonSolverFactory("sqp").solve(m, tee=True)
    assert pyo.check_optimal_termination(results)
    assert results.report.iterations <= 12
    assert " ray " not in capsys.readouterr().out


def test_only_implied_upper_bounds_are_dropped():
    # Of x, y and z within [0, 1], the rows x + 2 y = 1 and z <= x by themselves keep only x and y below 1.
    count = WORTH_LOOKING
    matrix = sp.kron(sp.eye_array(count), [[1.0, 2.0, 0.0], [-1.0, 0.0, 1.0]], format="csr")
    matrix.eliminate_zeros()
    lower = np.concatenate([np.tile([1.0, -np.inf], count), np.zeros(3 * count)])
    upper = np.concatenate([np.tile([1.0, 0.0], count), np.ones(3 * count)])
    loose = without_implied_bounds(LinearProgram(matrix, np.ones(3 * count), lower, upper))
    assert loose.upper.tolist() == [1.0, 0.0] * count + [np.inf, np.inf, 1.0] * count
    assert np.array_equal(loose.lower, lower)


def test_an_assignment_ends_on_its_implied_bounds():
    cost, one, eye = np.random.default_rng(0).random((30, 30)), np.ones((1, 30)), np.eye(30)
    found = linprog(
        cost.ravel(), A_eq=np.vstack([np.kron(one, eye), np.kron(eye, one)]), b_eq=np.ones(60), bounds=(0, 1)
    )
    best = np.zeros((30, 30))
    best[linear_sum_assignment(cost)] = 1.0
    assert found.x == pytest.approx(best.ravel(), abs=1e-12)
