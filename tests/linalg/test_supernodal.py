"""The factorization for heavy fill, against dense NumPy."""

import numpy as np
import pytest
import scipy.sparse as sp

from newtonmodel.core.arrays import Pattern
from newtonmodel.linalg import SymmetricSolver, dense_blocks, elimination, supernodal, symmetric
from newtonmodel.linalg.choice import Chooser
from newtonmodel.linalg.elimination import EliminationTree, may_fill_heavily
from newtonmodel.linalg.factorizations import Qdldl
from newtonmodel.linalg.supernodal import Supernodal
from tests.linalg.test_symmetric import saddle_point_matrix, solver_for


def lower_triangle(matrix):
    rows, columns = np.nonzero(np.tril((matrix != 0) | np.eye(len(matrix), dtype=bool)))
    return Pattern(rows, columns, matrix.shape), matrix[rows, columns]


def inertia_of(matrix):
    eigenvalues = np.linalg.eigvalsh(matrix)
    return (eigenvalues > 0).sum(), (eigenvalues < 0).sum(), 0


def kkt_matrix(seed, kind, variables=150, rows=60):
    random = np.random.default_rng(seed)
    jacobian = random.normal(size=(rows, variables)) * (random.random((rows, variables)) < 0.03)
    half = random.normal(size=(variables, variables)) * (random.random((variables, variables)) < 0.01)
    hessian = np.diag(random.uniform(0.1, 1, variables))
    if kind == "dense row and column":
        jacobian[0], jacobian[:, 0] = 1.0, 1.0
    elif kind == "convex":
        hessian += half @ half.T
    elif kind == "nonconvex":
        hessian += half + half.T - 0.5 * np.eye(variables)
    elif kind == "diagonal":
        jacobian[:] = 0.0
    matrix = np.block([[hessian, jacobian.T], [jacobian, -0.01 * np.eye(rows)]])
    return sp.block_diag([matrix, -matrix]).toarray() if kind == "two parts" else matrix


@pytest.fixture(params=["as it is", "small panels", "nested dissection", "no condensing"])
def variant(request, monkeypatch):
    """Make a small matrix take the paths of a large one."""
    if request.param != "as it is":
        monkeypatch.setattr(elimination, "PANEL_COST", 1e3)
        monkeypatch.setattr(supernodal, "SPARSE_COLUMN", 0 if request.param == "no condensing" else 4)
    if request.param == "nested dissection":
        monkeypatch.setattr(elimination, "DISSECTION", 0)


@pytest.mark.parametrize("kind", ["linear", "dense row and column", "convex", "nonconvex", "diagonal", "two parts"])
def test_inertia_and_unrefined_solution_agree_with_numpy(kind, variant):
    matrix = kkt_matrix(0, kind)
    pattern, values = lower_triangle(matrix)
    factorization, rhs = Supernodal(pattern, EliminationTree.of(pattern)), np.cos(np.arange(len(matrix)))
    for factor in (1.0, -3.0):
        assert factorization.factor(factor * values) == inertia_of(factor * matrix)
        assert factorization.solve(rhs) == pytest.approx(np.linalg.solve(factor * matrix, rhs), rel=1e-7, abs=1e-7)


@pytest.mark.parametrize("entry", [np.inf, np.nan])
def test_a_matrix_that_is_not_finite_counts_as_singular_and_leaves_no_trace(entry, variant):
    matrix = kkt_matrix(1, "nonconvex")
    pattern, values = lower_triangle(matrix)
    factorization, ones = Supernodal(pattern, EliminationTree.of(pattern)), np.ones(len(matrix))
    for place in range(0, len(values), 97):
        assert factorization.factor(np.where(np.arange(len(values)) == place, entry, values)).zero
        assert np.isnan(factorization.solve(ones)).all()
    factorization.factor(values)
    assert matrix @ factorization.solve(ones) == pytest.approx(ones)


def test_a_zero_pivot_counts_as_singular(variant):
    matrix = kkt_matrix(2, "linear")
    pattern, values = lower_triangle(matrix)
    factorization = Supernodal(pattern, EliminationTree.of(pattern))
    for row in (0, len(matrix) - 1):
        assert factorization.factor(values * (pattern.rows != row) * (pattern.columns != row)).zero


@pytest.mark.parametrize("seed", range(3))
def test_a_nonconvex_system_with_a_zero_block_is_solved_without_the_fall_back(seed, variant, monkeypatch):
    monkeypatch.setattr(symmetric, "CHOOSER", Chooser(0, 0, lambda pattern: True))
    matrix, rhs = saddle_point_matrix(seed, 100, 40), np.arange(140.0)
    solver, values = solver_for(matrix, 100, "auto")
    assert solver.factor(values) == inertia_of(matrix)
    assert solver.solve(rhs) == pytest.approx(np.linalg.solve(matrix, rhs), rel=1e-7, abs=1e-7)
    assert isinstance(solver._current, Supernodal)


@pytest.mark.parametrize("size", [2, 7, 150])
def test_a_block_with_a_zero_diagonal_takes_pairs_of_pivots(size):
    half = np.tril(np.random.default_rng(size).normal(size=(size, size)), -1)
    matrix, block = half + half.T, dense_blocks.factor_block(half)
    x = matrix @ np.arange(size)
    block.forward(x)
    block.backward(x := x / block.diagonal)
    assert x == pytest.approx(np.arange(size), abs=1e-7)
    assert ((block.diagonal > 0).sum(), (block.diagonal < 0).sum(), 0) == inertia_of(matrix)


def test_the_tree_counts_the_entries_of_the_factor():
    matrix = kkt_matrix(3, "convex")
    tree = EliminationTree.of(lower_triangle(matrix)[0])
    dominant = 1e3 * np.eye(len(matrix)) - (matrix != 0)  # no entry of its factor cancels
    factor = np.linalg.cholesky(dominant[tree.order][:, tree.order])
    assert tree.counts.tolist() == np.count_nonzero(factor, axis=0).tolist()


def test_heavy_fill_is_seen_before_the_first_factorization_unless_a_factorization_is_named():
    size, random = 6000, np.random.default_rng(0)
    ends = np.sort(random.integers(size, size=(2, 3 * size)), axis=0)
    pattern, _ = Pattern.merge(np.r_[ends[1], :size], np.r_[ends[0], :size], (size, size))
    assert isinstance(SymmetricSolver(pattern, size)._current, Supernodal)
    assert isinstance(SymmetricSolver(pattern, size, "qdldl")._current, Qdldl)


def test_a_dense_row_is_no_sign_of_heavy_fill():
    size = 5000
    arrow = sp.diags_array([1.0, 1.0], offsets=[0, -1], shape=(size, size)).tolil()
    arrow[-1] = 1.0
    assert not may_fill_heavily(Pattern.of(arrow)[0])


@pytest.mark.parametrize("shape", [(300, 6000), (6000, 300)])
def test_small_normal_equations_are_no_sign_of_heavy_fill(shape):
    jacobian = sp.random_array(shape, density=0.01, rng=np.random.default_rng(0))
    lower = sp.block_array([[sp.eye_array(shape[1]), None], [jacobian, sp.eye_array(shape[0])]])
    assert not may_fill_heavily(Pattern.of(lower)[0])
