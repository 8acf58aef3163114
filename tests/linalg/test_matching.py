import numpy as np
import pytest
import scipy.sparse as sp

from newtonmodel.core.arrays import Pattern
from newtonmodel.linalg.matching import largest_matching


@pytest.mark.parametrize("shape", [(0, 0), (0, 3), (3, 0), (1, 1), (30, 30), (20, 45), (45, 20)])
@pytest.mark.parametrize("density", [0.0, 0.04, 0.3])
def test_the_pairs_are_entries_and_as_many_as_the_generic_rank(shape, density):
    rng = np.random.default_rng(0)
    matrix = rng.uniform(1, 2, shape) * (rng.random(shape) < density)
    column_of = largest_matching(Pattern.of(sp.coo_array(matrix))[0])
    rows = np.flatnonzero(column_of >= 0)
    assert matrix[rows, column_of[rows]].all()
    assert len(set(column_of[rows])) == len(rows) == (np.linalg.matrix_rank(matrix) if matrix.size else 0)


def test_a_long_chain_is_paired_along_one_alternating_path():
    size = 20_000
    chain = sp.eye_array(size) + sp.eye_array(size, k=1)
    assert np.array_equal(largest_matching(Pattern.of(sp.csr_array(chain)[:, ::-1])[0]), np.arange(size)[::-1])
