"""Calls that work in SciPy: their options, iterables, callbacks and result fields."""

import pickle

import numpy as np
import pytest
import scipy.optimize
from scipy.optimize import LinearConstraint, NonlinearConstraint, OptimizeWarning, rosen, rosen_der, rosen_hess

from newtonmodel import OptionError, minimize, root

START = [1.3, 0.7, 0.8]
LIMITED = {
    "fun": lambda x: ((x - [1, 2, 3, 4]) ** 2).sum(),
    "x0": np.zeros(4),
    "bounds": [(None, 0.5), *[(None, None)] * 3],
    "constraints": [
        LinearConstraint([[0, 1, 0, 0], [0, 0, 1, 1]], [-5, 2], [1, 2]),
        NonlinearConstraint(lambda x: x[3] ** 3, -np.inf, 1),
    ],
}


def circle_and_line(x):
    return [x @ x - 25, x[1] - x[0] - 1]


def slopes(x):
    return np.array([2 * x, [-1, 1]])


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("BFGS", {"norm": 2, "c1": 1e-3, "xrtol": 0, "maxiter": 1e3, "finite_diff_rel_step": None}),
        ("L-BFGS-B", {"maxcor": 5, "maxfun": 15000, "iprint": -1, "eps": 1e-8, "gtol": 0, "disp": None}),
        ("TNC", {"ftol": -1, "xtol": -1, "gtol": -1, "maxCGit": -1, "maxfun": None}),
        ("SLSQP", {"ftol": 1e-15, "iprint": 2, "maxiter": np.inf}),
        ("trust-constr", {"barrier_tol": 1e-8, "initial_barrier_parameter": 0.5, "xtol": 1e-3, "verbose": 0}),
        ("trust-ncg", {"initial_trust_radius": 0.5, "eta": 0.1}),
    ],
)
def test_each_methods_options(method, options, capsys):
    result = minimize(rosen, START, method=method, options=options)
    assert result.success and result.x == pytest.approx(1, abs=1e-5)
    assert not capsys.readouterr().out


def test_what_has_no_effect_is_said():
    with pytest.warns(OptimizeWarning, match="xatol") as caught:
        minimize(rosen, START, options={"xatol": 1e-3})
    assert caught[0].filename == __file__
    with pytest.warns(OptimizeWarning, match="keep_feasible"):
        assert minimize(rosen, START, constraints=LinearConstraint([[1, 1, 1]], ub=9, keep_feasible=True)).success


@pytest.mark.parametrize("options", [{"eps": [1, 2]}, {"maxfun": "many"}, {"gtol": np.nan}, {"maxfn": 1}], ids=str)
def test_a_bad_option_is_named(options):
    with pytest.raises(OptionError, match=next(iter(options))):
        minimize(rosen, START, options=options)


@pytest.mark.parametrize(("options", "length"), [({"eps": 0.01}, 0.01), ({"finite_diff_rel_step": 0.01}, 0.2)])
def test_the_length_of_a_difference(options, length):
    points = []
    minimize(lambda x: points.append(x[0]) or x @ x, [20.0], options=options)
    assert all(pytest.approx(20 + side, abs=1e-3 * length) in points for side in (-length, length))


def test_a_limit_on_calls():
    result = minimize(rosen, [-1.2, 1], method="L-BFGS-B", options={"maxfun": 40})
    assert (result.status, result.report.stopped_by) == (1, "maxfun") and result.nfev < 60
    assert root(circle_and_line, [900, 2], options={"maxfev": 12}).status == 1


def test_a_tol_beyond_reach_fails_only_where_scipys_would():
    assert minimize(rosen, START, method="SLSQP", tol=1e-14).success
    assert not minimize(rosen, START, method="BFGS", tol=1e-14).success


def test_xtol_stops_early_with_success():
    rough, fine = (root(lambda x: x**2 - 2, [10.0], options={"xtol": xtol}) for xtol in (1e-1, 0))
    assert (rough.success, rough.status) == (True, 0) and rough.nit < fine.nit
    assert rough.x == pytest.approx(2**0.5, rel=1e-1)
    assert minimize(rosen, START, method="Newton-CG", jac=rosen_der, options={"xtol": 1e-2}).success


def test_a_short_step_alone_is_no_success():
    loose = {"options": {"xtol": 1e-2}}
    assert not root(lambda x: x**2 + 1e-5, [10.0], **loose).success
    assert not minimize(lambda x: x[0] ** 3, [1.0], method="Newton-CG", **loose).success


def test_any_iterable():
    bounds = zip(np.zeros((2, 1)), iter([None, np.array(0.25)]), strict=True)
    constraints = ({"type": "ineq", "fun": lambda x, top: [[top - x[0]]], "args": [top]} for top in (0.5, 2))
    result = minimize(lambda x: (x - 1) @ (x - 1), [0, 0], bounds=bounds, constraints=constraints)
    assert result.x == pytest.approx([0.5, 0.25])


def test_no_slope_is_made_up_for_a_pinned_variable():
    result = minimize(lambda x: x @ x, [0, 0], bounds=[(3, 3), (1, 2)])
    assert np.isnan([result.jac[0], result.reduced_costs[0]]).all() and result.jac[1] == pytest.approx(2)
    assert minimize(lambda x: x @ x, [0, 0], jac=lambda x: 2 * x, bounds=[(3, 3), (1, 2)]).jac == pytest.approx([6, 2])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("method", [None, "Newton-CG", "L-BFGS-B", "TNC", "SLSQP", "trust-constr", "trust-exact"])
def test_every_field_of_scipys_is_there_and_pickles(method):
    call = {"method": method, "jac": lambda x: rosen_der(x), "hess": lambda x: rosen_hess(x)}
    ours = pickle.loads(pickle.dumps(minimize(rosen, START, **call)))
    assert set(scipy.optimize.minimize(rosen, START, **call)) <= set(ours)


def test_the_inverse_hessian():
    truth = np.linalg.inv(rosen_hess(np.ones(3)))
    assert minimize(rosen, START).hess_inv == pytest.approx(truth, rel=1e-3)
    assert minimize(rosen, START, bounds=[(0, 2)] * 3).hess_inv.todense() == pytest.approx(truth, rel=1e-3)
    cut_short = minimize(lambda x: x[0] ** 4, [9.0], options={"maxiter": 3, "return_all": True})
    before, last = np.ravel(cut_short.allvecs[-2:])
    assert cut_short.hess_inv.item() == pytest.approx((last - before) / (4 * last**3 - 4 * before**3), rel=1e-4)


@pytest.mark.filterwarnings("ignore")
def test_multipliers_have_scipys_order_and_signs():
    ours = minimize(**LIMITED, method="SLSQP")
    assert ours.multipliers == pytest.approx([-4, 2 / 3, 0, 2], abs=1e-5)
    ours, theirs = (solve(**LIMITED, method="trust-constr") for solve in (minimize, scipy.optimize.minimize))
    for name in ("v", "constr"):
        assert np.concatenate(ours[name]) == pytest.approx(np.concatenate(theirs[name]), abs=1e-2)
    assert ours.lagrangian_grad == pytest.approx(0, abs=1e-5)


def test_the_callbacks_of_trust_constr():
    points, states = [], []
    minimize(**LIMITED, method="trust-constr", callback=points.append)
    result = minimize(
        **LIMITED, method="trust-constr", callback=lambda x, state: states.append(state) or state.nit == 2
    )
    assert (result.nit, result.success) == (2, False)
    assert states[1].x == pytest.approx(points[1]) and states[1].grad == pytest.approx(2 * (points[1] - [1, 2, 3, 4]))


@pytest.mark.parametrize("method", ["hybr", "lm"])
def test_root_with_a_transposed_jacobian(method):
    calls = []
    call = {"x0": [[9, 2]], "method": method, "jac": lambda x: slopes(x).T, "options": {"col_deriv": 1, "factor": 10}}
    result = root(lambda x: calls.append(x) or circle_and_line(x), **call)
    assert result.x == pytest.approx([3, 4]) and result.nfev == len(calls)
    assert set(scipy.optimize.root(circle_and_line, **call)) <= set(result)


@pytest.mark.parametrize("has_jac", [False, True])
def test_lm_fits_more_equations_than_variables(has_jac):
    matrix, data = np.array([[1.0, 1], [1, 2], [1, 4]]), np.array([1, 3, 4])
    result = root(lambda x: matrix @ x - data, [0, 0], method="lm", jac=has_jac and (lambda x: matrix))
    assert result.success and result.x == pytest.approx(np.linalg.lstsq(matrix, data)[0])
    assert result.cov_x == pytest.approx(np.linalg.inv(matrix.T @ matrix))


def test_advice_names_no_tool_that_needs_a_pyomo_model():
    message = root(lambda x: x**2 + 1, [1.0]).message
    assert "Relax it" in message and "Pyomo" not in message
