"""The same functions in other units have the same answers, at about the same cost."""

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der

from newtonmodel import minimize, root

UNITS = [1e-12, 1e-5, 1e4, 1e9, (1e-9, 1.0, 1e8)]
START = np.array([1.3, 0.7, 2.0])
BALL = {"type": "ineq", "fun": lambda x: 2 - x @ x}


def hills(x):
    """Its minimum is at 0, where the variables' values say nothing of their units."""
    return np.cosh(x).sum() + x[0] * x[2] / 2


def in_units(function, unit):
    return lambda x: function(x / unit)


@pytest.mark.parametrize("unit", UNITS, ids=str)
@pytest.mark.parametrize("limits", ["none", "bounds", "ball"])
@pytest.mark.parametrize("function", [rosen, hills])
def test_minimize(function, limits, unit):
    def solved(unit):
        bounds = np.outer(unit * np.ones(3), [-1, 0.9]) if limits == "bounds" else None
        rows = BALL | {"fun": in_units(BALL["fun"], unit)} if limits == "ball" else ()
        return minimize(in_units(function, unit), START * unit, bounds=bounds, constraints=rows)

    plain, other = solved(1.0), solved(unit := np.array(unit))
    assert plain.success and other.success and other.x / unit == pytest.approx(plain.x, abs=1e-4)
    assert other.nfev < 2.5 * plain.nfev


@pytest.mark.parametrize("unit", UNITS, ids=str)
def test_root(unit):
    def equations(x):
        return np.exp(x) + np.roll(x, 1) / 2 - [1.5, 2.5, np.e] + [0.0, 0.5, 0.0]

    plain, other = root(equations, START), root(in_units(equations, unit := np.array(unit)), START * unit)
    assert other.success and other.x / unit == pytest.approx(plain.x) and other.nfev < 2.5 * plain.nfev


@pytest.mark.parametrize("unit", UNITS, ids=str)
def test_a_hessian_from_the_gradient(unit):
    units = unit * np.ones(3)
    plain = minimize(rosen, START, jac=rosen_der)
    other = minimize(in_units(rosen, units), START * units, jac=lambda x: rosen_der(x / units) / units)
    assert other.hess_inv / np.outer(units, units) == pytest.approx(plain.hess_inv, rel=1e-3)


@pytest.mark.parametrize("tiny", [1e-8, 1e-30])
@pytest.mark.parametrize("function", [rosen, hills, lambda x: x[0] + (x - [0, 1, 2]) @ (x - [0, 1, 2]) - 5])
def test_a_tiny_start_may_stand_for_zero(function, tiny):
    plain, other = minimize(function, np.zeros(3)), minimize(function, np.full(3, tiny))
    assert other.success and other.x == pytest.approx(plain.x, abs=1e-4)


def test_a_difference_that_overflows_on_both_sides_is_shortened():
    result = minimize(lambda x: np.cosh(1e9 * x[0] - 1), [0.0])
    assert result.success and result.x == pytest.approx(1e-9)
