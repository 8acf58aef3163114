"""Each way to factor a quasi-definite matrix solves it, as its diagonal changes."""

import numpy as np
import pytest

from newtonmodel.core.arrays import FixedMatrix, Pattern
from newtonmodel.linalg import quasidefinite
from newtonmodel.linalg.choice import Chooser
from newtonmodel.linalg.quasidefinite import QuasiDefiniteSolver


@pytest.mark.parametrize("condensed", [False, True])
@pytest.mark.parametrize("heavy", [False, True])
@pytest.mark.parametrize("coupled", [False, True])
@pytest.mark.parametrize(("rows", "columns"), [(150, 260), (30, 50)])
def test_the_solution_is_that_of_a_dense_solve(condensed, heavy, coupled, rows, columns, monkeypatch):
    monkeypatch.setattr(quasidefinite, "WORTH_CONDENSING", 0 if condensed else np.inf)
    monkeypatch.setattr(quasidefinite, "CHOOSER", Chooser(0 if heavy else np.inf, 0, lambda pattern: False))
    random = np.random.default_rng(0)
    matrix = random.normal(size=(rows, columns)) * (random.random((rows, columns)) < 3.9 / columns)
    matrix[:, 7] = random.normal(size=rows)  # a dense column
    couplings = np.zeros((columns, columns))
    couplings[[0, 5, 5, 9], [5, 0, 9, 5]] = 0.01 * coupled
    solver = QuasiDefiniteSolver(
        FixedMatrix(*Pattern.of(np.tril(couplings))) if coupled else None, FixedMatrix(*Pattern.of(matrix))
    )
    for _ in range(3):
        diagonal = np.concatenate([random.uniform(0.1, 10, columns), -random.uniform(1e-3, 1, rows)])
        whole = np.block([[couplings, matrix.T], [matrix, np.zeros((rows, rows))]]) + np.diag(diagonal)
        rhs = random.normal(size=rows + columns)
        solver.factor(diagonal, 1e-8)
        exact = np.linalg.solve(whole, rhs)
        assert solver.solve(rhs, 1e-12) == pytest.approx(exact, rel=1e-9, abs=1e-10)
        assert solver.solve(rhs, np.inf) == pytest.approx(exact, rel=1e-3, abs=1e-3)
