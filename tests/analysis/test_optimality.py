from itertools import pairwise, product

import numpy as np
import pyomo.environ as pyo
import pytest

from newtonmodel import ModelError, NewtonSolverFactory, OptionError
from newtonmodel.analysis import check_optimality
from tests.analysis.builders import build, long_sum, rosenbrock, state

STRICT = "strict local minimum"
POSITIVE = {"bounds": (0, None)}
CIRCLE = {"circle": lambda x, y: x**2 + y**2 == 2}
CASES = {
    "valley": (STRICT, [1, 1], rosenbrock, {}),
    "on the way": ("not stationary", [0.99, 0.98], rosenbrock, {}),
    "saddle": ("saddle", [0, 0], lambda x, y: x * y, {}),
    "maximum": ("saddle", [0], lambda x: pyo.cos(x), {}),
    "quartic": ("degenerate", [0, 0], lambda x, y: x**4 + y**2, {}),
    "inflection": ("degenerate", [0], lambda x: x**3, {}),
    "ever flatter": ("not stationary", [1e9], lambda x: -pyo.log(x), {}),
    "narrow valley": ("not stationary", [1, 1], lambda x, y: 1e7 * (x - y) ** 2 + 0.02 * (x - 2) ** 2, {}),
    "bottom of a circle": (STRICT, [-1, -1], lambda x, y: x + y, CIRCLE),
    "top of a circle": ("saddle", [1, 1], lambda x, y: x + y, CIRCLE),
    "off the circle": ("not feasible", [1, 2], lambda x, y: x + y, CIRCLE),
    "concave only across": (STRICT, [0, 0], lambda x, y: x**2 - y**2, {"line": lambda x, y: y == 0}),
    "twice the same row": (
        STRICT,
        [0, 0],
        lambda x, y: x**2 + y - y**2,
        {"a": lambda x, y: y == 0, "b": lambda x, y: 3 * y == 0},
    ),
    "vertex": (STRICT, [0, 0], lambda x, y: x + y, POSITIVE),
    "short of the bound": ("not stationary", [1e-3, 0], lambda x, y: x + y, POSITIVE),
    "wrong sign": ("not stationary", [0, 0], lambda x, y: x - y, POSITIVE),
    "edge of optima": ("degenerate", [0.3, 0.7], lambda x, y: x + y, {"least": lambda x, y: x + y >= 1}),
    "way out of a corner": ("saddle", [0, 0], lambda x, y: -(x**2) - 2 * y**2 + 5 * x * y, POSITIVE),
    "way out is forbidden": ("degenerate", [0, 0], lambda x, y: x * y, POSITIVE),
    "kink": ("not smooth", [0], lambda x: x**2 - abs(x), {}),
    "beside a kink": (STRICT, [0.5], lambda x: x**2 - abs(x), {}),
    "no value": ("undefined", [-1], lambda x: pyo.log(x), {}),
}
# These points leave a small gradient. For a large objective the tolerance on it is absolute, so it stops being small.
INEXACT = {
    "nearly an inflection": ("not stationary", [1e-5], lambda x: x**3, {}),  # it is the point 1 in other units
    "ring of minima": ("degenerate", [0.6, 0.8 + 1e-9], lambda x, y: (x**2 + y**2 - 1) ** 2, {}),
    "interior point": (STRICT, [1e-9, 3e-5], lambda x, y: x + y**2, POSITIVE),
}


@pytest.mark.parametrize(("name", "unit"), [*product(CASES, [1, 1e-8, 1e8]), *product(INEXACT, [1, 1e-8])])
def test_the_verdict_is_the_textbook_one_in_any_units(name, unit):
    verdict, point, objective, rest = (CASES | INEXACT)[name]
    model = build(point, lambda *x: unit * objective(*x), **rest)
    before = state(model)
    assert check_optimality(model).verdict == verdict
    assert state(model) == before


def test_duals_have_pyomos_signs_when_maximising():
    model = build([1, 1], lambda x, y: x + y, sense=pyo.maximize, disc=lambda x, y: x**2 + y**2 <= 2)
    check = check_optimality(model)
    assert check.verdict == "strict local maximum"
    assert check.duals[model.disc] == pytest.approx(0.5)


def test_the_direction_out_of_a_saddle_improves_the_objective():
    model = build([0, 0, 0], lambda x, y, z: x * y + z**2, plane=lambda x, y, z: x + y + z == 0)
    for variable, change in check_optimality(model).direction.items():
        variable.value += 0.1 * change
    assert pyo.value(model.cost) < -1e-3 and abs(pyo.value(model.plane.body)) < 1e-9


@pytest.mark.parametrize("seed", range(5))
def test_multipliers_of_the_right_sign_are_found_at_a_very_degenerate_vertex(seed):
    random = np.random.default_rng(seed)
    normals = random.normal(size=(60, 12))
    normals[:, 0] = np.abs(normals[:, 0])
    rows = {f"row{i}": lambda *x, row=row: row @ x >= 0 for i, row in enumerate(normals)}
    cost = normals[:5].sum(axis=0)
    assert check_optimality(build([0] * 12, lambda *x: cost @ x, **rows)).stationarity < 1e-8
    assert check_optimality(build([0] * 12, lambda *x: -cost @ x, **rows)).verdict == "not stationary"


def test_a_long_sum_is_checked_without_a_dense_hessian():
    model = long_sum(3000)
    assert check_optimality(model).verdict == "not stationary"
    NewtonSolverFactory().solve(model)
    assert check_optimality(model).verdict == STRICT


def test_a_saddle_is_found_in_a_large_sparse_model():
    model = build([0.0] * 2000, lambda *x: sum((a - b) ** 2 + a**2 for a, b in pairwise(x)) - 4 * x[700] ** 2)
    check = check_optimality(model)
    assert check.verdict == "saddle" and "a move of `x[700]`" in check.message


def test_a_system_of_equations_is_only_feasible():
    assert check_optimality(build([1, 1], **CIRCLE)).verdict == "feasible"


def test_misuse_is_named():
    with pytest.raises(ModelError, match=r"no value for `x\[1\]`"):
        check_optimality(build([1, None], rosenbrock))
    with pytest.raises(OptionError, match="tol"):
        check_optimality(build([1, 1], rosenbrock), tol=-1)


def test_nearly_opposite_limits_do_not_hide_a_slope():
    rows = {"above": lambda x, y, z: x + 1e-9 * y >= 0, "below": lambda x, y, z: x <= 0}
    assert check_optimality(build([0, 0, 0], lambda x, y, z: y + 0.01 * z + z**2, **rows)).verdict == "not stationary"


def test_the_duals_of_a_long_chain_far_from_the_origin():
    """Its gradients are tiny beside those at a nudged point, and ill-conditioned too."""
    count, origin, model = 2000, 1e6, pyo.ConcreteModel()
    model.x = pyo.Var(range(count + 1), initialize=lambda m, i: origin + i)
    model.x[0].fix()
    model.link = pyo.Constraint(range(count), rule=lambda m, i: (m.x[i + 1] - m.x[i]) ** 2 == 1)
    model.reach = pyo.Objective(expr=-model.x[count])
    duals = check_optimality(model).duals
    assert [duals[row] for row in model.link.values()] == pytest.approx([-0.5] * count)
