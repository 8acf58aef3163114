"""One set of tests for every factorization."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

from newtonmodel.core.arrays import Pattern
from newtonmodel.linalg import SymmetricSolver, factorizations, symmetric
from newtonmodel.linalg.supernodal import Supernodal

KINDS = ["dense", "qdldl", "feral"]


def solver_for(matrix, primal, kind):
    rows, columns = np.nonzero(np.tril((matrix != 0) | np.eye(len(matrix), dtype=bool)))
    return SymmetricSolver(Pattern(rows, columns, matrix.shape), primal, kind), matrix[rows, columns]


def saddle_point_matrix(seed, variables=40, rows=15):
    random = np.random.default_rng(seed)
    half = random.normal(size=(variables, variables)) * (random.random((variables, variables)) < 0.05)
    jacobian = random.normal(size=(rows, variables)) * (random.random((rows, variables)) < 0.1) + np.eye(
        rows, variables
    )
    hessian = half + half.T + np.diag(random.normal(size=variables))
    return np.block([[hessian, jacobian.T], [jacobian, np.zeros((rows, rows))]])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(5))
def test_inertia_and_solution_agree_with_numpy(kind, seed):
    matrix = saddle_point_matrix(seed)
    solver, values = solver_for(matrix, 40, kind)
    for factor in (1.0, 3.0):  # the second time reuses the symbolic work
        eigenvalues, rhs = np.linalg.eigvalsh(matrix), np.arange(55.0)
        assert solver.factor(factor * values) == ((eigenvalues > 0).sum(), (eigenvalues < 0).sum(), 0)
        assert solver.solve(rhs) == pytest.approx(np.linalg.solve(factor * matrix, rhs), rel=1e-7, abs=1e-7)


@pytest.mark.parametrize("first", [2.0, -1.0, 1e-12, 0.0])
def test_a_diagonal_under_full_rows(first):
    rows, rhs = np.random.default_rng(0).normal(size=(5, 30)), np.arange(35.0)
    matrix = np.block([[np.diag(np.append(first, np.linspace(1, 3, 29))), rows.T], [rows, np.zeros((5, 5))]])
    solver, values = solver_for(matrix, 30, "bordered")
    eigenvalues = np.linalg.eigvalsh(matrix)
    assert solver.factor(values) == ((eigenvalues > 0).sum(), (eigenvalues < 0).sum(), 0)
    assert solver.solve(rhs) == pytest.approx(np.linalg.solve(matrix, rhs), rel=1e-9)


@pytest.mark.parametrize("kind", KINDS)
def test_a_singular_system_without_a_solution_is_refused(kind):
    solver, values = solver_for(np.array([[1.0, 1, 1], [1, 0, 0], [1, 0, 0]]), 1, kind)
    solver.factor(values)
    with np.errstate(all="ignore"):
        assert solver.solve(np.array([0.0, 1, 2])) is None


def test_a_fixed_order_that_goes_wrong_is_caught_and_replaced(monkeypatch):
    matrix = saddle_point_matrix(0)
    solver, values = solver_for(matrix, 40, "qdldl")
    monkeypatch.setattr(factorizations.Qdldl, "solve", lambda self, rhs: 1e124 * np.ones(len(rhs)))
    solver.factor(values)
    assert solver.solve(np.ones(55), persist=False) is None
    assert matrix @ solver.solve(np.ones(55)) == pytest.approx(np.ones(55))


@pytest.mark.parametrize(("hard", "pivoted"), [(5, 7), (60, 60)])
def test_the_fixed_order_returns_after_a_hard_spell_and_is_seldom_tried_within_one(monkeypatch, hard, pivoted):
    matrix, kinds, sound = saddle_point_matrix(0), [], factorizations.Qdldl.solve
    solver, values = solver_for(matrix, 40, "qdldl")
    for kind in (factorizations.Qdldl, factorizations.Feral):
        monkeypatch.setattr(kind, "factor", lambda self, v, f=kind.factor: kinds.append(self.pivots) or f(self, v))
    for step in range(60):
        monkeypatch.setattr(factorizations.Qdldl, "solve", sound if step >= hard else lambda self, rhs: 1e124 + rhs)
        solver.factor(values)
        assert matrix @ solver.solve(np.ones(55)) == pytest.approx(np.ones(55))
    assert kinds.count(True) == pivoted and len(kinds) <= 60 + 6


@pytest.mark.parametrize(("size", "width", "wanted"), [(50, 1, "Dense"), (400, 399, "Dense"), (400, 1, "Qdldl")])
def test_the_choice_follows_the_structure(size, width, wanted):
    pattern, _ = Pattern.of(sp.diags_array([1.0] * (width + 1), offsets=range(-width, 1), shape=(size, size)))
    assert type(symmetric.CHOOSER.first(pattern, "auto")).__name__ == wanted


def test_heavy_fill_turns_to_dense_fronts(monkeypatch):
    monkeypatch.setattr(symmetric, "CHOOSER", replace(symmetric.CHOOSER, operations=1e3, operations_per_entry=1))
    matrix = saddle_point_matrix(1, 200, 60)
    solver, values = solver_for(matrix, 200, "auto")
    for _ in range(2):
        solver.factor(values)
    assert isinstance(solver._current, Supernodal)
    assert matrix @ solver.solve(np.ones(260)) == pytest.approx(np.ones(260))


def test_a_pattern_merges_repeats_and_multiplies_like_its_matrix():
    for count in (30, 3000):
        random = np.random.default_rng(count)
        rows, columns, entries = random.integers(70, size=count), random.integers(90, size=count), random.random(count)
        pattern, positions = Pattern.merge(rows, columns, (70, 90))
        values, dense = np.bincount(positions, entries), sp.coo_array((entries, (rows, columns)), (70, 90)).toarray()
        assert pattern.times(values, np.arange(90.0)) == pytest.approx(dense @ np.arange(90))
        assert pattern.transposed_times(values, np.arange(70.0)) == pytest.approx(np.arange(70) @ dense)


@pytest.mark.parametrize("kind", ["qdldl", "feral"])
@pytest.mark.parametrize("entry", [np.inf, np.nan])
@pytest.mark.parametrize("place", [0, 30, -1])
def test_a_matrix_that_is_not_finite_counts_as_singular_and_leaves_no_trace(kind, entry, place):
    matrix = saddle_point_matrix(0)
    solver, values = solver_for(matrix, 40, kind)
    broken = values.copy()
    broken[place] = entry
    with np.errstate(all="ignore"):
        for _ in range(2):
            assert solver.factor(broken).zero
            assert solver.solve(np.ones(55)) is None
            solver.factor(values)
            assert matrix @ solver.solve(np.ones(55)) == pytest.approx(np.ones(55))


@pytest.mark.parametrize("kind", KINDS)
def test_overflow_gives_no_solution(kind):
    solver, values = solver_for(np.array([[1e308, 1e308], [1e308, -1e308]]), 1, kind)
    with np.errstate(all="ignore"):
        solver.factor(values)
        assert solver.solve(np.array([np.inf, 1])) is None
