"""The savings in calls of the user's function: each saves what it should, and costs no answer."""

import numpy as np
import pytest
import scipy.optimize
from scipy.optimize import rosen, rosen_der, rosen_hess

from newtonmodel import minimize, root
from newtonmodel.core import differences


def chain(x):
    return (3 - 2 * x) * x - np.append(0, x[:-1]) - 2 * np.append(x[1:], 0) + 1


def phases(result):
    return {record.phase for record in result.report.history}


def test_a_large_root_costs_one_jacobian():
    result = root(chain, -np.ones(300))
    assert result.success and abs(chain(result.x)).max() < 1e-10
    assert result.nfev < 340 and "broyden" in phases(result)


def test_a_small_root_has_the_factors_of_its_own_jacobian():
    result = root(lambda x: x**3 - [8, 27], [1.0, 1.0])
    r = np.zeros((2, 2))
    r[np.triu_indices(2)] = result.r
    assert result.fjac.T @ r == pytest.approx(np.diag([12, 27]), abs=1e-5)


def test_newton_takes_over_from_a_singular_jacobian():
    result = root(lambda x: [x[0] * x[1] - 1, x[0] - x[1]], [0.0, 0.0])
    assert result.success and abs(result.x) == pytest.approx(1)


@pytest.mark.parametrize("fun", [np.exp, lambda x: x**2 + 1e-3, lambda x: 1 / x, lambda x: np.sign(x) + x])
def test_secants_find_no_root_where_there_is_none(fun):
    result = root(fun, [0.7])
    assert not result.success or abs(fun(result.x)) == 0 == result.x


def test_a_minimum_from_values_rests_on_central_differences():
    result = minimize(rosen, np.full(20, 0.8))
    assert result.success and result.jac == pytest.approx(rosen_der(result.x), abs=1e-7)
    assert result.hess_inv == pytest.approx(np.linalg.inv(rosen_hess(result.x)), abs=1e-4)
    assert result.nfev < 2 * 20 * result.nit + 20**2


def test_a_clear_minimum_costs_one_gradient_for_each_variable():
    result = minimize(lambda x: np.cosh(x - 1).sum(), np.linspace(1.5, 2, 60), jac=lambda x: np.sinh(x - 1))
    assert result.success and result.njev < 90 and result.hess_inv == pytest.approx(np.eye(60), abs=1e-6)


@pytest.mark.parametrize("has_gradient", [False, True])
@pytest.mark.parametrize("turn", [np.eye(2), np.array([[1.0, 1.0], [1.0, -1.0]])])
def test_an_inflection_is_no_minimum(turn, has_gradient):
    def value(x):
        u, v = turn @ x
        return u**3 + u**4 + v**2

    def gradient(x):
        u, v = turn @ x
        return np.array([3 * u**2 + 4 * u**3, 2 * v]) @ turn

    assert minimize(value, [0, 0], jac=gradient if has_gradient else None).fun == pytest.approx(-27 / 256)


@pytest.mark.parametrize("bounds", [None, [(-2, 2)]])
@pytest.mark.parametrize("depth", [1, 1e-2])
def test_a_saddle_in_one_of_many_variables_is_left(depth, bounds):
    weights = np.linspace(1, 3, 399)

    def both(x):
        well = depth * x[0] ** 2 * (x[0] ** 2 - 2), 4 * depth * x[0] * (x[0] ** 2 - 1)
        return well[0] + weights @ x[1:] ** 2, np.append(well[1], 2 * weights * x[1:])

    result = minimize(both, np.append(0, np.ones(399)), jac=True, bounds=bounds)
    assert result.success and result.fun == pytest.approx(-depth)


def test_the_estimate_of_a_large_inverse_meets_its_last_secant():
    result = minimize(rosen, np.full(250, 0.8), jac=rosen_der, options={"maxiter": 12, "return_all": True})
    before, last = result.allvecs[-2:]
    assert result.hess_inv @ (rosen_der(last) - rosen_der(before)) == pytest.approx(last - before)
    assert np.allclose(result.hess_inv, result.hess_inv.T, rtol=0, atol=1e-12)


@pytest.mark.parametrize("size", [3, 40, 600])
def test_bounds_by_projection(size):
    rng = np.random.default_rng(size)
    lower, upper = rng.uniform(-1, 0.9, size), rng.uniform(0.9, 2, size)
    upper[0] = lower[0]

    def gradient(x):
        assert (lower <= x).all() and (x <= upper).all()
        return rosen_der(x)

    call = {"x0": (lower + upper) / 2, "jac": gradient, "bounds": scipy.optimize.Bounds(lower, upper)}
    result = minimize(rosen, **call)
    assert result.success and phases(result) == {"bfgs"}
    assert result.reduced_costs == pytest.approx(rosen_der(result.x), abs=1e-3)
    assert scipy.optimize.minimize(rosen, **call | {"x0": result.x}, tol=1e-14).fun == pytest.approx(result.fun)


def test_a_corner_without_pressure_is_not_taken_for_a_minimum():
    def value(x):
        return x @ x - 3 * x[0] * x[1]

    assert minimize(value, [1, 0], bounds=[(0, 1)] * 2).fun == pytest.approx(-1)


def test_a_fit_takes_its_curvature_from_the_residuals():
    """Three decays are so alike that their sum of squares hides the minimum from its own differences."""
    times, true = np.linspace(0, 1.2, 24), np.array([0.1, 1.0, 0.9, 3.0, 1.5, 5.0])

    def decays(p):
        return p[::2] @ np.exp(-np.outer(p[1::2], times))

    result = root(lambda p: decays(p) - decays(true), [0.5, 0.7, 3.6, 4.2, 4.0, 6.3], method="lm")
    assert result.success and result.x == pytest.approx(true, rel=1e-5)
    assert "marquardt" in phases(result) and result.nfev < 20 * result.nit + 200


def test_a_fit_does_not_end_on_a_saddle():
    result = root(lambda p: p[0] * p[1] - np.array([1.0, 2.0, 3.0]), [0.0, 0.0], method="lm")
    assert result.success and result.x.prod() == pytest.approx(2)


def test_a_clear_minimum_needs_second_differences_on_one_side_only():
    def cost(x):
        calls.append(x)
        return np.array([np.exp(x).sum() + np.exp(x.mean())])

    calls, size = [], 12
    box = differences.Box(np.full(size, -np.inf), np.full(size, np.inf), np.ones(size))
    found = differences.hessian(cost, np.zeros(size), box, differences.SECOND_STEP)
    assert found == pytest.approx(np.eye(size) + 1 / size**2, abs=1e-5) and len(calls) < size**2


@pytest.mark.parametrize("fun", [lambda x: x**2 + 1, lambda x: [x @ x - 1, x.sum() - 3]])
def test_a_system_without_a_root_is_found_infeasible_long_before_the_limit_on_steps(fun):
    result = root(fun, [1.0, 2.0])
    assert result.status == 2 and result.nit < 1000
