import math

import numpy as np
import pytest

from newtonmodel.derivatives.sums import WeightedSums


def test_long_sums_among_short_ones_keep_their_digits():
    owners = np.random.default_rng(0).permutation(np.repeat([0, 1, 2, 4], [3, 200_000, 1, 5000]))
    array, weights = np.full(1, 0.1), 1.0 + owners
    sums = WeightedSums(owners.copy(), weights, np.zeros(len(owners), np.intp), 5)
    wanted = [math.fsum(0.1 * weights[owners == owner]) for owner in range(5)]
    assert sums.of(array) == pytest.approx(wanted, rel=2e-15, abs=0)
    assert sums.of_magnitudes(-array, [owners[:0]]) == pytest.approx(wanted, rel=2e-15, abs=0)
