"""The block triangular order of a square system."""

import numpy as np
import pytest
import scipy.sparse as sp

from newtonmodel.core.arrays import Pattern
from newtonmodel.nlp.equations.blocks import MOST_STAGES, stages


@pytest.mark.parametrize("blocks", [5, 3 * MOST_STAGES])
def test_stages_find_a_shuffled_triangular_order(blocks):
    random, size = np.random.default_rng(0), 2 * blocks
    matrix = sp.csr_array(sp.block_diag([np.ones((2, 2))] * blocks) + sp.eye_array(size, k=-2))
    matrix = matrix[random.permutation(size)][:, random.permutation(size)]
    order, known = stages(Pattern.of(matrix)[0]), set()
    assert len(order) == min(blocks, MOST_STAGES)
    for rows, columns in order:
        known |= set(columns)
        assert len(rows) == len(columns) and set(matrix[rows].indices) <= known
    assert len(known) == size
