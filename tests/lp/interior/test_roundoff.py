"""Rows that balance huge flows can't be met to the tolerance, however many steps are taken."""

import numpy as np
import pytest
import scipy.sparse as sp

from newtonmodel import linprog


def test_huge_flows_take_about_the_steps_of_small_ones():
    rng, rows, columns, size = np.random.default_rng(0), 300, 2200, 1e10
    balance = sp.random_array((rows, columns), density=3 / rows, rng=rng, data_sampler=rng.standard_normal)
    cost = rng.normal(size=columns)
    small, huge = (linprog(cost, A_eq=balance, b_eq=np.zeros(rows), bounds=(0, most)) for most in (1.0, size))
    assert small.success
    assert huge.success
    assert huge.fun == pytest.approx(size * small.fun, rel=1e-9)
    assert huge.nit <= 3 * small.nit
