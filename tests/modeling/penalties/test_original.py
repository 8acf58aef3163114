"""The optimum and the duals of the LP behind a penalty form."""

import io
import pickle
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.optimize
from pytest import approx

from newtonmodel import ModelError, NewtonSolverFactory
from newtonmodel.core.result import Status
from newtonmodel.modeling.penalties import original

LP_PENALTY = pyo.TransformationFactory("newtonmodel.lp_penalty")


def named(found):
    return {component.name: number for component, number in found.items()}


def text(model):
    model.pprint(ostream=(stream := io.StringIO()))
    return stream.getvalue()


@pytest.mark.parametrize("epsilon", [1e-6, 1, 100])
def test_they_are_the_lps_own_at_any_epsilon_and_change_nothing(workshop, epsilon):
    workshop.looser = pyo.Constraint(expr=3 * workshop.x + 2 * workshop.y <= 18.001)
    m = LP_PENALTY.create_using(workshop, epsilon=epsilon)
    NewtonSolverFactory("penalty").solve(m)
    before = text(m)
    for each in (m, m.clone(), pickle.loads(pickle.dumps(m))):
        assert named(LP_PENALTY.optimum(each)) == approx({"x": 2, "y": 6}, abs=1e-9)
        assert named(LP_PENALTY.duals(each)) == approx({"hours": 1, "looser": 0, "x": 0, "y": 3}, abs=1e-9)
        assert each.hours in LP_PENALTY.duals(each)
    assert text(m) == before


def test_of_many_duals_those_of_least_norm_are_given(workshop):
    """The two rows share a price: u + 2 v = 1, whose least solution is (1, 2) / 5."""
    workshop.double = pyo.Constraint(expr=6 * workshop.x + 4 * workshop.y <= 36)
    duals = named(LP_PENALTY.duals(LP_PENALTY.create_using(workshop, epsilon=10)))
    assert duals == approx({"hours": 0.2, "double": 0.4, "x": 0, "y": 3}, abs=1e-8)


@pytest.mark.parametrize("stopped_by", ["least_norm", "no progress"])
def test_duals_that_may_not_be_the_least_come_with_a_warning(workshop, monkeypatch, caplog, stopped_by):
    def failing(problem, least_norm="none", solve=original.solve_problem):
        result = solve(problem)
        report = replace(result.report, status=Status.ACCEPTABLE, stopped_by=stopped_by)
        return result if least_norm == "none" else replace(result, report=report)

    monkeypatch.setattr(original, "solve_problem", failing)
    assert named(LP_PENALTY.duals(LP_PENALTY.create_using(workshop))) == approx({"hours": 1, "x": 0, "y": 3})
    assert "least norm could not be verified" in caplog.text


def test_they_follow_params_and_variables_that_are_fixed_or_freed(workshop):
    m = workshop
    m.x.fix(1)
    LP_PENALTY.apply_to(m)
    assert named(LP_PENALTY.optimum(m)) == approx({"x": 1, "y": 6})
    assert named(LP_PENALTY.duals(m)) == approx({"hours": 0, "x": 0, "y": 5})
    m.x.unfix()
    m.most = 3
    assert named(LP_PENALTY.optimum(m)) == approx({"x": 4, "y": 3})
    m.limit = 4
    assert named(LP_PENALTY.duals(m)) == approx({"hours": 2.5, "x": -4.5, "y": 0})
    m.y.fix(0.5)
    assert named(LP_PENALTY.optimum(m)) == approx({"x": 1, "y": 0.5})
    m.x.fix(0)
    assert named(LP_PENALTY.optimum(m)) == {"x": 0, "y": 0.5}
    assert named(LP_PENALTY.duals(m)) == {"hours": 0, "x": 0, "y": 0}


def test_later_limits_count_and_an_unused_variable_lies_within_its_bounds(workshop):
    workshop.spare = pyo.Var(bounds=(2, 3))
    m = LP_PENALTY.create_using(workshop)
    m.y.setub(5)
    m.later = pyo.Constraint(expr=m.x <= 1)
    assert named(LP_PENALTY.optimum(m)) == approx({"x": 1, "y": 5, "spare": 2})
    assert named(LP_PENALTY.duals(m)) == approx({"hours": 0, "later": 3, "x": 0, "y": 5, "spare": 0})


def test_each_block_has_its_own_lp(workshop):
    m = pyo.ConcreteModel()
    m.first, m.second = workshop.clone(), workshop.clone()
    m.second.limit = 21
    for block in (m.first, m.second):
        LP_PENALTY.apply_to(block)
    assert named(LP_PENALTY.optimum(m.second)) == approx({"second.x": 3, "second.y": 6})
    assert list(LP_PENALTY.optimum(m).values()) == approx([2, 6, 3, 6])
    m.second.tie = pyo.Constraint(expr=m.first.x == m.second.x)
    with pytest.raises(ModelError, match=r"`first\.x` is in the LPs of several blocks"):
        LP_PENALTY.optimum(m)


@pytest.mark.parametrize("ask", [LP_PENALTY.optimum, LP_PENALTY.duals])
@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda m: m.limit.set_value(-1), "`workshop` has no optimum. Infeasible: `hours`, the bound `x` >= 0"),
        (lambda m: m.limit.set_value(float("inf")), "Unbounded: `profit` rises without limit as `x` runs away"),
        (lambda m: m.y.fix(7), r"`y` is fixed at 7, outside its bounds \[0, 6\]"),
        (lambda m: m.most.set_value(-2), "lower bound of `y`, 0, is above its upper bound, -2"),
        (lambda m: m.most.set_value(float("nan")), "`y` is nan, because of `most`"),
        (lambda m: m.rate.unfix(), "`made` is not linear"),
    ],
)
def test_an_lp_without_an_optimum_is_explained_by_name(workshop, ask, spoil, words):
    m = workshop
    m.rate = pyo.Var()
    m.rate.fix(1)
    m.made = pyo.Constraint(expr=m.rate * m.y <= 100)
    LP_PENALTY.apply_to(m)
    spoil(m)
    before = text(m)
    with pytest.raises(ModelError, match=words):
        ask(m)
    assert text(m) == before


@pytest.mark.parametrize("seed", range(4))
def test_they_agree_with_highs(seed):
    rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
    matrix, cost = rng.normal(size=(9, 12)), rng.normal(size=12)
    m.x = pyo.Var(range(12), bounds=(-1, 2))
    bodies = [sum(a * x for a, x in zip(row, m.x.values(), strict=True)) for row in [*matrix.tolist(), cost.tolist()]]
    m.row = pyo.Constraint(range(9), rule=lambda m, i: bodies[i] == 0.5 if i < 3 else (-9, bodies[i], 1))
    m.cost = pyo.Objective(expr=bodies[-1])
    LP_PENALTY.apply_to(m, epsilon=3)
    below = np.vstack([matrix[3:], -matrix[3:]]), [1] * 6 + [9] * 6
    peer = scipy.optimize.linprog(cost, *below, matrix[:3], [0.5] * 3, bounds=(-1, 2))
    upper, lower = peer.ineqlin.marginals.reshape(2, 6)
    wanted = np.r_[peer.eqlin.marginals, upper - lower, peer.lower.marginals + peer.upper.marginals]
    assert list(LP_PENALTY.optimum(m).values()) == approx(peer.x, abs=1e-8)
    assert list(LP_PENALTY.duals(m).values()) == approx(wanted, abs=1e-8)
