import math

import pandas as pd
import pyomo.environ as pyo
import pytest

from newtonmodel import ModelError, NewtonSolverFactory, OptionError, sweep


def state(m):
    return [item.extract_values() for item in m.component_objects((pyo.Param, pyo.Var))]


def test_cases_are_independent_and_the_model_is_left_as_it_was(clipped):
    before = state(clipped)
    cases = [{"cap": 1.5}, {"target[1]": -3, "floor": -2}, {}, {"target": {2: 7}}, {"target": 4}, {"cap": 0.5}]
    expected = [(1, 1.5), (-2, 2), (1, 2), (1, 7), (4, 4), (0.5, 0.5)]
    outcomes = sweep(clipped, iter(cases))
    for outcome, x in zip(outcomes, expected, strict=True):
        assert outcome.status == "optimal"
        assert (outcome.values["x[1]"], outcome.values[clipped.x[2]]) == pytest.approx(x, abs=1e-6)
    assert outcomes[0].objective == pytest.approx(1 + math.cosh(0.5))
    assert outcomes[1].values["floor"] == outcomes[1].case["floor"] == -2
    assert state(clipped) == before
    assert sweep(clipped, []) == []


def test_a_failed_case_stops_no_other(clipped):
    cases = [{"cap": 1}, {"cap": 1, "floor": 2}, {"cap": -1}, {"floor": math.nan}, {"cap": 3}]
    outcomes = sweep(clipped, cases, chunk_size=5)
    assert [outcome.status for outcome in outcomes] == ["optimal", "infeasible", "error", "error", "optimal"]
    assert "cap" in outcomes[2].message and "floor" in outcomes[3].message
    assert outcomes[2].values["x[1]"] is None
    assert outcomes[4].values[clipped.x] == pytest.approx({1: 1, 2: 2})


def test_a_chunk_is_solved_warm(clipped):
    cases = [{"cap": 1.2 + step / 100} for step in range(6)]
    warm, cold = ([item.iterations for item in sweep(clipped, cases, chunk_size=size)] for size in (6, 1))
    assert warm[0] == cold[0] and max(warm[1:]) < min(cold)


def test_a_param_without_a_value_has_none_afterwards():
    m = pyo.ConcreteModel()
    m.p, m.x = pyo.Param(mutable=True), pyo.Var()
    m.cost = pyo.Objective(expr=(m.x - m.p) ** 2)
    assert sweep(m, [{"p": 2}])[0].values["x"] == pytest.approx(2)
    assert m.x.value is None
    with pytest.raises(ModelError, match="`p` has no value"):
        NewtonSolverFactory().solve(m)


def test_ctrl_c_ends_the_sweep_and_restores_the_model(clipped):
    def interrupt(step):
        raise KeyboardInterrupt

    before = state(clipped)
    with pytest.raises(KeyboardInterrupt):
        sweep(clipped, [{"cap": 1}, {"cap": 2}], solver=NewtonSolverFactory(callback=interrupt))
    assert state(clipped) == before


def test_tables_in_and_out(clipped):
    table = sweep(clipped, pd.DataFrame({"cap": [0.5, 1.5]}), variables=["x[2]"]).to_pandas()
    assert list(table.columns) == ["cap", "status", "objective", "iterations", "x[2]"]
    assert list(table["x[2]"]) == pytest.approx([0.5, 1.5])


def test_the_solver_gives_the_options(clipped):
    assert sweep(clipped, [{"cap": 1}], solver=NewtonSolverFactory(max_iter=1))[0].status == "maxIterations"


def test_progress_is_shown_on_request_but_not_in_a_pipe(clipped, capsys):
    sweep(clipped, [{}, {}])
    assert capsys.readouterr().err == ""
    sweep(clipped, [{}, {}], progress=True)
    assert "2/2" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("cases", "more", "error", "message"),
    [
        ([{"capp": 1}], {}, ModelError, "Did you mean 'cap'"),
        ([{"target[3]": 1}], {}, ModelError, "`target` has no such index"),
        ([{"target[": 1}], {}, ModelError, "no component"),
        ([{"target": {3: 1}}], {}, ModelError, "no index 3"),
        ([{"x[1]": 1}], {}, ModelError, "free variable"),
        ([{"constant": 1}], {}, ModelError, "immutable"),
        ([{"constants[1]": 1}], {}, ModelError, "immutable"),
        ([{"below": 1}], {}, ModelError, "no Param or Var"),
        ([{"cap": "high"}], {}, ModelError, "must be a number"),
        ({"cap": [1, 2]}, {}, TypeError, "a dict for each case"),
        ([1, 2], {}, TypeError, "Case 0"),
        ([{}], {"executor": 4}, TypeError, "executor"),
        ([{}], {"chunk_size": 0}, ValueError, "chunk_size"),
        ([{}], {"solver": "spq"}, OptionError, "'sqp'"),
        ([{}], {"variables": "cap"}, ModelError, "only Vars"),
    ],
)
def test_bad_input_is_named(clipped, cases, more, error, message):
    clipped.constant, clipped.constants = pyo.Param(initialize=1), pyo.Param([1], initialize=1)
    with pytest.raises(error, match=message):
        sweep(clipped, cases, **more)


def test_a_model_that_no_case_can_solve_raises(clipped):
    clipped.x.domain = pyo.Integers
    with pytest.raises(ModelError, match="integer"):
        sweep(clipped, [{"cap": 1}, {"cap": 2}], solver="bfgs")
    assert clipped.cap.value == 10
