"""What users of SciPy's functions count on."""

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

from newtonmodel import ModelError, linprog, minimize, root, sqp


@pytest.mark.parametrize("unit", [1e-5, 1e-7, 1e-9, 1e-12])
@pytest.mark.parametrize("bounded", [False, True])
def test_no_false_success_in_a_tiny_variable(unit, bounded):
    def cost(t):
        return t[0] / unit + 4 * unit / t[0] if t[0] > 0 else np.nan

    result = minimize(cost, [unit], bounds=[(unit / 1000, 1)] if bounded else None)
    assert not result.success or result.fun == pytest.approx(4, abs=1e-4)


@pytest.mark.parametrize(("origin", "width"), [(2.46e6, 0.5), (2.46e6, 30), (1.7e9, 600), (0, 1e-7), (5e3, 0.01)])
@pytest.mark.parametrize("shape", [lambda u: -np.exp(-u * u), lambda u: -1 / (1 + u * u)], ids=["Gauss", "Lorentz"])
def test_a_narrow_dip_is_found(origin, width, shape):
    result = minimize(lambda x: shape((x[0] - origin) / width - 0.6) + (x[1] - 1) ** 2, [origin, 0.0])
    assert result.success and (result.x[0] - origin) / width == pytest.approx(0.6, abs=2e-3)


@pytest.mark.parametrize(
    "call",
    [
        lambda: minimize(lambda x: x @ x, [3.0], constraints={"type": "eq", "fun": lambda x: x[0] == 2}),
        lambda: minimize(lambda x: x @ x, [3.0], constraints={"type": "ineq", "fun": lambda x: [x[0], x[0] >= 2]}),
        lambda: minimize(lambda x: x @ x, [3.0], constraints=NonlinearConstraint(lambda x: x >= 2, 0, np.inf)),
        lambda: root(lambda x: x**2 == 4, [3.0]),
        lambda: sqp(lambda x: (x @ x, [x[0] >= 2]), [3.0]),
    ],
)
def test_a_truth_value_is_refused(call):
    with pytest.raises(ModelError, match="truth value"):
        call()


@pytest.mark.parametrize("way", ["values", "both", "constrained", "root", "sqp"])
def test_the_last_call_is_at_the_answer(way):
    calls, checks = [], []

    def miss(x):
        calls.append(x)
        return x - [1, 2]

    def room(x):
        checks.append(x)
        return 2 - x.sum()

    result = {
        "values": lambda: minimize(lambda x: (miss(x) ** 2).sum(), [0, 0]),
        "both": lambda: minimize(lambda x: ((r := miss(x)) @ r, 2 * r), [0, 0], jac=True),
        "constrained": lambda: minimize(
            lambda x: (miss(x) ** 2).sum(), [0, 0], constraints={"type": "ineq", "fun": room}
        ),
        "root": lambda: root(miss, [0, 0]),
        "sqp": lambda: sqp(lambda x: ((miss(x) ** 2).sum(), [x.sum()]), [0, 0]),
    }[way]()
    assert result.success and all(np.array_equal(last, result.x) for last in calls[-1:] + checks[-1:])


def test_complex_types_that_hold_real_numbers():
    matrix, centre = np.array([[2, 0.3j], [-0.3j, 1]]), np.array([1 + 0j, 2])
    result = minimize(
        lambda x: (z := (x - centre) * np.exp(0.7j)).conj() @ matrix @ z,
        [0, 0],
        jac=lambda x: (matrix + matrix.T) @ (x - centre),
    )
    assert result.success and result.x == pytest.approx([1, 2])


def test_a_complex_value_is_undefined_and_at_the_start_an_error():
    assert root(lambda x: [float(x[0]) ** 0.5 - 0.1], [9.0]).x == pytest.approx([0.01])
    with pytest.raises(ModelError, match="real numbers"):
        minimize(lambda x: x[0] + 1j, [1.0])


def test_nan_is_no_bound_of_an_lp():
    result = linprog([1, -1], A_ub=[[-1, 0]], b_ub=[3], bounds=np.array([(None, None), (None, 5)], float))
    assert result.x == pytest.approx([-3, 5])


@pytest.mark.parametrize(
    ("limits", "ends"),
    [
        ({}, [0, 0]),
        ({"upper": 2}, [-5, 2]),
        ({"lower": -1}, [-1, 5]),
        ({"lower": None}, [-5, 0]),
        ({"upper": np.inf}, [0, 5]),
    ],
)
def test_a_limit_of_sqp_that_is_not_given(limits, ends):
    found = [sqp(lambda x, s: (s * x[0], x), [1.0], (s,), bounds=[(-5, 5)], **limits).x[0] for s in (1, -1)]
    assert found == pytest.approx(ends, abs=1e-6)
