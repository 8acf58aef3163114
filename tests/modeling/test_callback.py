import pickle

import pyomo.environ as pyo
import pytest

from newtonmodel import NewtonSolverFactory


def test_each_step_is_seen_with_its_own_values(hs71):
    hs71.spare, steps = pyo.Var(initialize=7), []
    report = NewtonSolverFactory(callback=steps.append).solve(hs71).report
    assert [step.record for step in steps] == list(report.history)
    for step in steps:
        x = step[hs71.x]
        assert step.objective == pytest.approx(x[1] * x[4] * (x[1] + x[2] + x[3]) + x[3])
        assert step[hs71.x[2]] == step.values[hs71.x[2]] == x[2]
        assert step[hs71.spare] == 7


def test_true_stops_the_solve_at_that_point(hs71):
    steps = []

    def stop_at_the_second(step):
        steps.append(step)
        return step.iteration == 2

    results = NewtonSolverFactory().solve(hs71, options={"callback": stop_at_the_second})
    assert results.solver.termination_condition == pyo.TerminationCondition.userInterrupt
    assert results.report.iterations == 2
    assert hs71.x.extract_values() == steps[-1][hs71.x]


def test_only_true_stops_it(hs71):
    pyo.assert_optimal_termination(NewtonSolverFactory(callback=lambda step: 42).solve(hs71))


def test_a_mistake_in_the_callback_is_named_and_spares_the_model(hs71):
    with pytest.raises(AttributeError, match="no field 'cost'"):
        NewtonSolverFactory(callback=lambda step: step.cost).solve(hs71)
    with pytest.raises(KeyError, match="Var components"):
        NewtonSolverFactory(callback=lambda step: step["x"]).solve(hs71)
    assert hs71.x.extract_values() == {1: 1, 2: 5, 3: 5, 4: 1}


def test_a_pickled_step_has_its_own_values_and_not_the_last_ones(hs71):
    steps = []
    NewtonSolverFactory(callback=steps.append).solve(hs71)
    twin, step = pickle.loads(pickle.dumps((hs71, steps[0])))
    assert step[twin.x] == steps[0][hs71.x] != twin.x.extract_values()
