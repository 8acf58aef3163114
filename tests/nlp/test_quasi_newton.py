"""`sqp` with hessian="bfgs"."""

import numpy as np
import pytest


def test_hock_schittkowski_71(solve):
    report, _ = solve(
        "sqp",
        [1, 5, 5, 1],
        lambda x: x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2],
        lambda x: [x[0] * x[1] * x[2] * x[3] >= 25, sum(v**2 for v in x) == 40],
        bounds=(1, 5),
        hessian="bfgs",
    )
    assert (report.status, report.objective) == ("optimal", pytest.approx(17.0140173))


def test_a_constrained_maximum_is_left(solve):
    report, x = solve("sqp", [0, 1], lambda x: x[1], lambda x: [x[0] ** 2 + x[1] ** 2 == 1], hessian="bfgs")
    assert report.status == "optimal"
    assert x == pytest.approx([0, -1], abs=1e-7)


def test_limited_memory_learns_the_curvature_of_a_large_model(solve):
    """The Hessian has four eigenvalues, far apart: a few pairs hold that, and no multiple of the identity does."""
    weights = np.tile([1.0, 30.0, 1e3, 3e4], 400)
    report, x = solve(
        "sqp",
        np.ones(len(weights)),
        lambda x: sum(weight * v**2 for weight, v in zip(weights.tolist(), x, strict=True)),
        lambda x: [sum(x) == 100],
        hessian="bfgs",
    )
    assert report.status == "optimal"
    assert report.iterations < 40
    assert x == pytest.approx(100 / weights / (1 / weights).sum(), abs=1e-9)
