"""The linear systems of the generalized Newton step, against dense algebra."""

import numpy as np
import pytest
import scipy.sparse as sp

from newtonmodel.core.linear_program import LinearProgram
from newtonmodel.core.monitor import Run
from newtonmodel.lp.systems import AugmentedSystem, NormalSystem

pytestmark = pytest.mark.filterwarnings("ignore:divide by zero")  # the monitor silences it around a solve


def program(matrix, cost, lower, upper):
    return LinearProgram(
        sp.csr_array(np.array(matrix, float)), *(np.array(each, float) for each in (cost, lower, upper))
    )


@pytest.mark.parametrize("kind", [NormalSystem, AugmentedSystem])
@pytest.mark.parametrize("density", [0.03, 0.5])
def test_both_systems_give_the_generalized_newton_step(kind, density):
    rng, rows, columns = np.random.default_rng(0), 3000 if kind is NormalSystem else 200, 100
    matrix = sp.random_array((rows, columns), density=density, rng=rng, format="csr")
    weights = rng.random(rows + columns) * (rng.random(rows + columns) < 0.6)
    slope, residuals = rng.normal(size=columns), rng.normal(size=rows + columns)
    system = kind(LinearProgram(matrix, slope, residuals, residuals), Run("penalty"))
    system.factor(weights, 0.01)
    step, multipliers = system.solve(slope, residuals)

    whole = np.vstack([matrix.toarray(), np.eye(columns)])
    hessian = whole.T @ (weights[:, None] * whole) + 0.01 * np.eye(columns)
    assert step == pytest.approx(-np.linalg.solve(hessian, slope + whole.T @ (weights * residuals)), abs=1e-9)
    assert multipliers == pytest.approx(weights * (residuals + whole @ step), abs=1e-9)


@pytest.mark.parametrize("outlier", [1.0, 1e9])
def test_a_dense_system_forgets_a_row_that_leaves(outlier):
    """A few changes update A'DA, which must not leave the round-off of a huge row behind."""
    matrix = np.random.default_rng(0).normal(size=(100, 3))
    matrix[0] *= outlier
    system = NormalSystem(program(matrix, np.zeros(3), np.zeros(103), np.zeros(103)), Run("penalty"))
    for rows in (np.arange(50), np.arange(1, 55)):
        system.factor(np.isin(np.arange(103), rows).astype(float), 0.0)
    step = system.solve(np.ones(3), np.zeros(103))[0]
    assert matrix[1:55].T @ matrix[1:55] @ step == pytest.approx(-1, abs=1e-12)
