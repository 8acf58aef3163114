"""The secant formulas, against the equations that define them."""

import numpy as np
import pytest
from numpy.linalg import eigvalsh, inv

from newtonmodel.linalg import secants


def projected_update(matrix, image, source):
    across = np.eye(len(image)) - np.outer(image, source) / (image @ source)
    return across @ matrix @ across.T + np.outer(image, image) / (image @ source)


def test_the_secant_formulas_are_duals_and_limited_memory_agrees_with_them():
    random = np.random.default_rng(0)
    pairs = [(step, np.arange(1, 7) * step) for step in random.standard_normal((4, 6))]
    for limited, update, dual in [
        (secants.LimitedProjected(), projected_update, secants.rank_two_update),
        (secants.LimitedRankTwo(), secants.rank_two_update, projected_update),
    ]:
        for pair in pairs:
            limited.learn(*pair)
        inverse, direct = limited.scale * np.eye(6), np.eye(6) / limited.scale
        for step, change in pairs:
            inverse, direct = update(inverse, step, change), dual(direct, change, step)
            assert inverse @ change == pytest.approx(step)
        assert inverse == pytest.approx(inv(direct))
        assert np.array([limited.times(unit) for unit in np.eye(6)]) == pytest.approx(inverse)


def test_a_damped_pair_of_negative_curvature_keeps_the_matrix_positive_definite():
    model, step = secants.DenseSecant(), np.array([1.0, 2, 2]) / 3
    model.learn(secants.damped(-5 * step, step, model.times(step)), step)
    assert eigvalsh(model.matrix) == pytest.approx([secants.DAMPING, 1, 1])


def test_an_update_that_overflows_starts_afresh():
    model = secants.DenseSecant()
    with np.errstate(all="ignore"):
        model.learn(np.full(2, 1e200), np.ones(2))
    assert model.times(np.ones(2)).tolist() == [1, 1]


@pytest.mark.parametrize("softness", [0.01, 100.0])
def test_the_scale_is_raised_but_never_lowered(softness):
    model, (first, second, third) = secants.SelfScaled(), np.eye(3)
    model.learn(2 * first, first)
    model.learn(step := 2 * softness * second + first, second)
    assert model.times(second) == pytest.approx(step)
    assert model.times(third) == pytest.approx(2 * max(softness, 1) * third)


def test_the_compact_inverse_is_that_of_the_updates():
    steps = np.random.default_rng(0).normal(size=(4, 6))
    changes, matrix = steps * np.arange(1, 7), np.eye(6)
    for pair in zip(steps, changes, strict=True):
        matrix = projected_update(matrix, *pair)
    assert secants.compact_inverse(steps, changes) == pytest.approx(matrix)
