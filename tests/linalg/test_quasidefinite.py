"""Each way to factor a quasi-definite matrix solves it, as its diagonal changes."""

import numpy as np
import pytest
import scipy.sparse as sp

from newtonmodel.core.arrays import FixedMatrix, Pattern
from newtonmodel.linalg import quasidefinite
from newtonmodel.linalg.choice import Chooser
from newtonmodel.linalg.factorizations import Qdldl
from newtonmodel.linalg.quasidefinite import QuasiDefiniteSolver
from newtonmodel.linalg.supernodal import Supernodal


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


def scattered(rows, columns, length):
    random, owners = np.random.default_rng(0), np.arange(columns).repeat(length)
    places = random.integers(rows, size=len(owners)), owners
    return sp.coo_array((random.uniform(1, 2, len(owners)), places), shape=(rows, columns))


def banded(rows):
    return sp.hstack([sp.eye_array(rows) - sp.eye_array(rows, k=k) for k in (1, 2)])


def test_a_few_long_columns_are_kept_out_of_the_normal_equations():
    rows, matrix = 3000, sp.hstack([banded(3000), scattered(3000, 50, 50)])
    solver = QuasiDefiniteSolver(None, FixedMatrix(*Pattern.of(matrix)))
    assert solver._pattern.shape[0] == rows + 50
    diagonal = np.r_[np.ones(matrix.shape[1]), np.full(rows, -1e-6)]
    rhs = np.random.default_rng(0).normal(size=len(diagonal))
    solver.factor(diagonal, 1e-8)
    whole = sp.block_array([[None, matrix.T], [matrix, None]]) + sp.diags_array(diagonal)
    assert whole @ solver.solve(rhs, 1e-10) == pytest.approx(rhs, abs=1e-9)


@pytest.mark.parametrize(("matrix", "kind"), [(scattered(3000, 6000, 3), Supernodal), (banded(3000), Qdldl)])
def test_heavy_fill_from_few_entries_is_seen_before_the_first_factorization(matrix, kind):
    assert type(QuasiDefiniteSolver(None, FixedMatrix(*Pattern.of(matrix)))._backend) is kind
