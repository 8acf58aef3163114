"""With globalization="none", `sqp` is Newton's method on the optimality conditions and nothing more."""

from itertools import pairwise

import numpy as np
import pyomo.environ as pyo
import pytest

from models import hanging_chain

BARS = 8


def by_the_book(steps):
    """The chain's joints after each dense solve of the KKT system, with derivatives worked out by hand."""
    m, bar, inner = hanging_chain.build(BARS), hanging_chain.LENGTH / BARS, BARS - 1
    x, y = (np.array([v.value for v in axis.values()], float) for axis in (m.x, m.y))
    spans = np.diff(np.eye(BARS + 1), axis=0)[:, 1:-1]
    gradient, multipliers = np.r_[np.zeros(inner), np.full(inner, bar)], None
    for _ in range(steps):
        jacobian = 2 * np.hstack([np.diff(x)[:, None] * spans, np.diff(y)[:, None] * spans])
        if multipliers is None:
            multipliers = np.linalg.lstsq(jacobian.T, -gradient)[0]
        hessian = np.kron(np.eye(2), 2 * spans.T @ (multipliers[:, None] * spans))
        matrix = np.block([[hessian, jacobian.T], [jacobian, np.zeros((BARS, BARS))]])
        residuals = np.r_[gradient + jacobian.T @ multipliers, np.diff(x) ** 2 + np.diff(y) ** 2 - bar**2]
        step = np.linalg.solve(matrix, -residuals)
        x[1:-1] += step[:inner]
        y[1:-1] += step[inner : 2 * inner]
        multipliers = multipliers + step[2 * inner :]
        yield np.r_[x[1:-1], y[1:-1]]


@pytest.mark.parametrize("linear_solver", ["dense", "qdldl", "feral"])
def test_it_takes_the_steps_of_a_dense_solve_and_converges_quadratically(linear_solver, solve):
    m, path = hanging_chain.build(BARS), []
    joints = [v for v in (*m.x.values(), *m.y.values()) if not v.fixed]
    report = solve(
        m,
        globalization="none",
        linear_solver=linear_solver,
        callback=lambda step: path.append([step.values[v] for v in joints]),
    )
    *wanted, limit = by_the_book(len(path) + 1)
    assert np.array(path) == pytest.approx(np.array(wanted), abs=1e-10)
    assert {(record.step_length, record.regularization) for record in report.history} == {(1, 0)}
    errors = [error for point in path if (error := abs(point - limit).max()) > 1e-14]
    assert len(errors) >= 3
    assert all(after <= 30 * before**2 for before, after in pairwise(errors))


def test_it_does_not_call_a_maximum_optimal(m, solve):
    m.x.value = 0.3
    m.goal = pyo.Objective(expr=pyo.cos(m.x))
    assert "not a minimum" in solve(m, "other", globalization="none").message
    assert m.x.value == pytest.approx(0, abs=1e-9)


def test_it_diverges_where_the_search_converges(m, solve):
    m.goal = pyo.Objective(expr=pyo.sqrt(1 + m.x**2))
    m.x.value = 2
    solve(m, "other", globalization="none")
    m.x.value = 2
    assert solve(m).objective == pytest.approx(1)
