import math

import pyomo.environ as pyo
import pytest

from newtonmodel import ModelError, NewtonSolverFactory
from newtonmodel.analysis.sensitivity import sensitivity
from newtonmodel.modeling.resolving import latest_solve
from tests.analysis.builders import build, long_sum, state

STEP = 1e-5


def solved(model, method="sqp", **options):
    solver = NewtonSolverFactory(method, **options)
    pyo.assert_optimal_termination(solver.solve(model))
    return solver


def plant(sense=pyo.minimize):
    """Parameters in the objective, a row, a limit and a bound, a fixed Var, and one that nothing uses."""
    model = pyo.ConcreteModel()
    model.p = pyo.Param(range(6), initialize=dict(enumerate([3.0, 1.5, 3.0, 0.5, 9.0, 1.0])), mutable=True)
    model.x, model.feed, p = pyo.Var(range(5), initialize=1.0), pyo.Var(initialize=1.2), model.p
    model.feed.fix()
    x = model.x
    x[2].setlb(p[3] ** 2)
    cost = (x[0] - p[0]) ** 2 + pyo.exp(p[1]) * (x[1] - 2) ** 2 + (x[2] + 1) ** 2 + x[3] ** 2 + (x[4] - x[2]) ** 2
    model.cost = pyo.Objective(expr=500 * sense * cost, sense=sense)
    model.product = pyo.Constraint(expr=1000 * x[0] * x[3] * p[1] == 1000 * (model.feed + x[2]))
    model.band = pyo.Constraint(expr=(1, x[0] + x[1] + x[4], pyo.sqrt(3 * p[2])))
    model.loose = pyo.Constraint(expr=x[1] <= p[4])
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return model


def by_resolving(model, parameter):
    centre, answers = parameter.value, []
    for change in (STEP, -STEP):
        parameter.set_value(centre + change)
        solved(model, tol=1e-11)
        duals = model.dual.values() if hasattr(model, "dual") else ()
        answers.append([pyo.value(model.cost), *(x.value for x in model.x.values()), *duals])
    parameter.set_value(centre)
    return [(ahead - back) / (2 * STEP) for ahead, back in zip(*answers, strict=True)]


@pytest.mark.parametrize("finish", [True, False])
@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_derivatives_agree_with_resolves(sense, finish):
    model = plant(sense)
    solver = solved(model, active_set_finish=finish)
    before, found = state(model), [*sensitivity(solver, model.p).values(), sensitivity(solver, model.feed)]
    assert state(model) == before
    for parameter, rates in zip([*model.p.values(), model.feed], found, strict=True):
        assert (rates.kind, rates.parameter) == ("regular", parameter.name)
        derivatives = [rates.objective, *rates.variables.values(), *rates.duals.values()]
        assert derivatives == pytest.approx(by_resolving(model, parameter), rel=1e-4, abs=1e-4)


def test_many_parameters_share_one_factorization_at_most():
    model = plant()
    solver = solved(model)
    linear_solver = latest_solve(solver, model).engine.symbolic.solver
    before = linear_solver.factorizations
    sensitivity(solver, model.p)
    sensitivity(solver, model.feed)
    assert linear_solver.factorizations <= before + 1


def test_a_parameter_inside_a_carried_sum():
    model = long_sum(3000)
    rates = sensitivity(solved(model), model.p)
    assert rates.objective == pytest.approx(4 / 3001)
    assert list(rates.variables.values()) == pytest.approx([1 / 3001] * 3000)


def with_parameter(value, start, objective, **rows):
    model = build(start)
    model.p = pyo.Param(initialize=value, mutable=True)
    model.cost = pyo.Objective(expr=objective(*model.x.values(), model.p))
    for name, row in rows.items():
        model.add_component(name, pyo.Constraint(expr=row(*model.x.values(), model.p)))
    return model


@pytest.mark.parametrize("method", ["sqp", "penalty"])
def test_a_vertex_of_an_lp(method):
    rows = {"a": lambda x, y, p: x + 2 * y <= p, "b": lambda x, y, p: 2 * x + y <= 3}
    model = with_parameter(3.0, [0, 0], lambda x, y, p: -x - y, **rows)
    rates = sensitivity(solved(model, method), model.p)
    assert [rates.objective, *rates.variables.values()] == pytest.approx([-1 / 3, -1 / 3, 2 / 3])


@pytest.mark.parametrize(("side", "rate"), [(1, 1), (-1, 0)])
def test_a_limit_with_a_zero_multiplier_makes_it_one_sided(side, rate):
    model = with_parameter(1.0, [0], lambda x, p: (x - p) ** 2, wall=lambda x, p: side * x >= side)
    rates = sensitivity(solved(model), model.p)
    assert rates.kind == "one-sided" and "`wall`" in str(rates)
    assert rates.variables[model.x[0]] == pytest.approx(rate, abs=1e-9)


def test_a_redundant_row_costs_only_the_duals():
    rows = {"a": lambda x, y, p: x + y == p, "b": lambda x, y, p: 3 * x + 3 * y == 3 * p}
    model = with_parameter(2.0, [0, 0], lambda x, y, p: x**2 + y**2, **rows)
    rates = sensitivity(solved(model), model.p)
    assert [rates.objective, *rates.variables.values()] == pytest.approx([2, 0.5, 0.5])
    assert math.isnan(rates.duals[model.a])


@pytest.mark.parametrize(
    ("why", "objective", "rows"),
    [
        ("not unique", lambda x, y, p: (x + y - p) ** 2, {}),
        ("pulls them apart", lambda x, y, p: x**2 + y**2, {"a": lambda x, y, p: x == 1, "b": lambda x, y, p: x == p}),
        ("kink", lambda x, y, p: pyo.cos(abs(x - p) - 1) + y**2, {}),
        ("no derivative", lambda x, y, p: (x - pyo.sqrt(p - 1)) ** 2 + y**2, {}),
        ("only one of them moves", lambda x, y, p: x + y**2, {"a": lambda x, y, p: (1, x, p)}),
    ],
)
def test_degeneracy_is_said_and_gives_no_number(why, objective, rows):
    model = with_parameter(1.0, [0.3, 0.2], objective, **rows)
    rates = sensitivity(solved(model), model.p)
    assert rates.kind == "undefined" and why in rates.message
    assert math.isnan(rates.objective) and math.isnan(rates.variables[model.x[0]])


@pytest.mark.parametrize(
    "edit",
    [
        lambda m: m.p[0].set_value(4),
        lambda m: m.p[2].set_value(4),
        lambda m: m.x[0].setub(9),
        lambda m: m.x[0].fix(),
        lambda m: m.feed.fix(2),
        lambda m: m.loose.deactivate(),
        lambda m: m.cost.set_sense(pyo.maximize),
    ],
)
def test_a_changed_model_is_refused_every_time(edit):
    model = plant()
    solver = solved(model)
    edit(model)
    for _ in range(2):
        with pytest.raises(ModelError, match="changed since"):
            sensitivity(solver, model.p[1])


def test_the_solved_block_is_found():
    model = pyo.ConcreteModel()
    model.p = pyo.Param(initialize=1.0, mutable=True)
    model.first, model.second = build([0], lambda x: x**2), build([0], lambda x: x, floor=lambda x: x >= 2 * model.p)
    solver = solved(model.first)
    solver.solve(model.second)
    assert sensitivity(solver, model.p).objective == pytest.approx(2)


def test_misuse_is_named():
    model = plant()
    model.constant = pyo.Param(initialize=1)
    with pytest.raises(ModelError, match="has not solved"):
        sensitivity(NewtonSolverFactory(), model.p)
    solver = NewtonSolverFactory(max_iter=1)
    solver.solve(model)
    for wrong, why in [
        (model.p, "maxIterations"),
        (model.x[0], "not fixed"),
        (model.constant, "mutable"),
        (2.0, "float"),
    ]:
        with pytest.raises(ModelError, match=why):
            sensitivity(solver, wrong)
