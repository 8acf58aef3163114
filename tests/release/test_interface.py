"""A call that was valid in release 0.1.0 is still valid, and means the same."""

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory as ContribFactory

import newtonmodel as nm
from newtonmodel.core.options import DECLARED

SAMPLES = {
    "a positive number": [1e-7],
    "a number, 0 or more": [1e-7],
    "a number from 0 to 1": [0, 1],
    "a whole number, 0 or more": [1000],
    "yes or no": [True, False, "yes", "no"],
    "a function": [lambda step: None],
}
LARGE = {"max_wall_time": [600], "diverging_iterates_tol": [1e12], "lipschitz": [2]}  # a tiny one would end the solve
METHOD_FOR = {  # an option or a value that `sqp` does not honour
    **dict.fromkeys(["epsilon", "delta", "alpha", "least_norm", ("line_search", "exact")], "penalty"),
    **dict.fromkeys([("globalization", "trust-region"), ("line_search", "wolfe")], "newton"),
    "lipschitz": "gradient",
}
# Defaults that were changed on purpose. A limit of `sqp` that is left out is no longer 0 beside one that is given.
CHANGED = {("sqp", f"{side} KEYWORD_ONLY 0.0"): f"{side} KEYWORD_ONLY ..." for side in ("lower", "upper")}


def parabola():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=0)
    m.cost = pyo.Objective(expr=(m.x - 5) ** 2 + 8)
    return m


def test_every_name_is_still_exported(released):
    assert set(released["names"]) <= set(nm.__all__) <= set(dir(nm))


def test_every_parameter_keeps_its_place_its_name_and_its_default(record, released):
    today = record.callables()
    for name, before in released["signatures"].items():
        now, before = record.parameters(today[name]), [CHANGED.get((name, each), each) for each in before]
        by_position = [each for each in before if "POSITIONAL" in each]
        assert now[: len(by_position)] == by_position, name
        assert set(before) <= set(now), name
        assert all(len(each.split()) > 2 or "VAR_" in each for each in set(now) - set(before)), f"{name} requires more"


def test_every_option_keeps_its_default(released):
    before = {name: option["default"] for name, option in released["options"].items()}
    assert {name: repr(DECLARED[name].default) for name in before} == before


def test_every_value_of_every_option_still_solves(record, released):
    for name, option in released["options"].items():
        for value in LARGE.get(name) or SAMPLES.get(option["values"]) or option["values"][len("one of ") :].split(", "):
            method = METHOD_FOR.get(name) or METHOD_FOR.get((name, value), "sqp")
            build, best = {"sqp": (record.hyperbola, 8), "penalty": (record.bakery, 17)}.get(method, (parabola, 8))
            report = nm.NewtonSolverFactory(method, **{name: value}).solve(build()).report
            assert (report.status, report.objective) == ("optimal", pytest.approx(best)), (name, value)


@pytest.mark.parametrize("factory", [pyo.SolverFactory, ContribFactory])
def test_every_solver_is_still_registered(factory):
    for method in ("", "sqp", "newton", "bfgs", "dfp", "gradient", "penalty"):
        report = factory(f"newtonmodel.{method}".rstrip(".")).solve(parabola()).report
        assert (report.method, report.objective) == (method or "sqp", pytest.approx(8))
