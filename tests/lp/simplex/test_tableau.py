import numpy as np
import pytest

from newtonmodel.core.arrays import FixedMatrix, Pattern
from newtonmodel.lp.simplex.tableau import Matrix


@pytest.mark.parametrize("shape", [(60, 60), (40, 70), (70, 40), (30, 300), (300, 30)])
def test_a_crash_makes_a_basis_of_dependent_columns_and_rows(shape):
    rng = np.random.default_rng(0)
    entries = (rng.random(shape) < 0.08) * 1.0
    entries[:, :5], entries[:5] = entries[:, 5:10], entries[5:10]
    entries[:, :5] = entries[:, 5:10]
    tableau = Matrix(FixedMatrix(*Pattern.of(entries))).crash(np.arange(sum(shape)) < shape[1])
    whole = np.hstack([entries, -np.eye(shape[0])])
    expected = -np.linalg.solve(whole[:, tableau.basic], whole[:, tableau.nonbasic])
    assert tableau.columns(np.arange(shape[1])) == pytest.approx(expected, abs=1e-9)
    assert pytest.approx(expected, abs=1e-9) == tableau.rows(np.arange(shape[0])).T
    assert np.count_nonzero(tableau.basic < shape[1]) >= 0.75 * np.linalg.matrix_rank(entries)
