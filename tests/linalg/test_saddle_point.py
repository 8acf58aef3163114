"""The assembly of saddle-point matrices, against dense blocks."""

import numpy as np
import pytest
import scipy.sparse as sp

from newtonmodel.core.arrays import Pattern
from newtonmodel.linalg.saddle_point import LeastSquaresSystem, SaddlePointPattern, SaddlePointSystem

HESSIAN = np.array([[2.0, 1, 0], [1, 0, 0], [0, 0, 3]])
JACOBIAN = np.array([[1.0, 0, 4], [0, 5, 0]])


@pytest.mark.parametrize("rows", [0, 2])
@pytest.mark.parametrize("hessian", [HESSIAN, 0 * HESSIAN])
@pytest.mark.parametrize("many", [0, 100])
def test_each_block_lands_in_its_place(hessian, rows, many, monkeypatch):
    monkeypatch.setattr("newtonmodel.core.arrays.MANY_ENTRIES", many)
    jacobian, diagonal = JACOBIAN[:rows], np.arange(1.0, 4 + rows)
    (top, top_values), (side, side_values) = Pattern.of(np.tril(hessian)), Pattern.of(jacobian)
    blocks = SaddlePointPattern(top, side)
    whole = blocks.pattern.symmetric(blocks.values(top_values, side_values, diagonal)).toarray()
    assert whole == pytest.approx(
        np.block([[hessian, jacobian.T], [jacobian, np.zeros((rows, rows))]]) + np.diag(diagonal)
    )


def test_a_system_from_scipy_blocks_has_the_inertia_and_the_solution_of_the_whole():
    system = SaddlePointSystem(sp.csr_array(HESSIAN), sp.csr_array(JACOBIAN), np.array([0.01, 0]))
    whole = np.block([[HESSIAN, JACOBIAN.T], [JACOBIAN, -np.diag([0.01, 0])]])
    assert system.inertia == (3, 2, 0)
    assert whole @ np.concatenate(system.solve(np.ones(3), np.ones(2))) == pytest.approx(np.ones(5))


@pytest.mark.parametrize("weight", [1e-10, 1e-6, 1.0])
def test_a_sparse_least_squares_system_is_solved_without_pairs_of_pivots(weight):
    rows, rng = 300, np.random.default_rng(0)
    balance = sp.hstack([sp.eye_array(rows), sp.eye_array(rows, k=-1) - sp.eye_array(rows)], format="csr")
    system, top, bottom = LeastSquaresSystem(weight, balance, 1e-10), rng.normal(size=2 * rows), rng.normal(size=rows)
    x, y = system.estimate(weight * top, bottom)
    assert system.inertia == (2 * rows, rows, 0)
    assert x + balance.T @ y / weight == pytest.approx(top, abs=1e-8)
    assert balance @ x - 1e-10 * y == pytest.approx(bottom, abs=1e-8)
