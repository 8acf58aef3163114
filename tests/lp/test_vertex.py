"""An LP's answer is a vertex, by every way in, and a re-solve starts from its basis."""

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.optimize
from pytest import approx

from models import analysts_day
from newtonmodel import NewtonSolverFactory, linprog, sweep
from newtonmodel.core.monitor import Run
from newtonmodel.lp import restart, vertex
from newtonmodel.lp.simplex import kernel, pushes


def assignment(size=8):
    m = pyo.ConcreteModel()
    m.does = pyo.Var(range(size), range(size), bounds=(0, None), initialize=1 / size)
    m.person = pyo.Constraint(range(size), rule=lambda m, i: sum(m.does[i, :]) == 1)
    m.job = pyo.Constraint(range(size), rule=lambda m, j: sum(m.does[:, j]) == 1)
    m.cost = pyo.Objective(expr=sum((i + j) % 3 * v for (i, j), v in m.does.items()))
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


def is_whole(m):
    return {variable.value for variable in m.does.values()} == {0, 1}


def freedom(x, matrix, limits, bounds):
    """The dimension of the face on which x lies."""
    moving = np.minimum(abs(x - bounds[:, 0]), abs(x - bounds[:, 1])) > 1e-9
    tight = matrix[abs(matrix @ x - limits) < 1e-9][:, moving]
    return moving.sum() - (np.linalg.matrix_rank(tight) if tight.size else 0)


@pytest.mark.parametrize("method", ["sqp", "penalty"])
def test_an_assignment_is_whole_and_so_are_its_prices(method):
    report = NewtonSolverFactory(method).solve(m := assignment()).report
    assert is_whole(m) and report.counts.pivots > 0 and "vertex" not in report.message
    assert all(dual == round(dual) for dual in m.dual.values())


@pytest.mark.parametrize("options", [{"crossover": False}, {"least_norm": "primal"}])
def test_without_the_crossover_ties_share(options):
    report = NewtonSolverFactory("penalty", **options).solve(m := assignment(6)).report
    assert report.counts.pivots == 0 and m.does[0, 0].value == approx(0.5, abs=0.01)


def test_duals_of_least_norm_come_with_a_vertex():
    pyo.assert_optimal_termination(NewtonSolverFactory("penalty", least_norm="dual").solve(m := assignment()))
    assert is_whole(m)


@pytest.mark.parametrize(
    ("module", "name", "value"),
    [(vertex, "MANY_PUSHES", 0), (vertex, "DUAL_PUSHES", 0), (pushes, "BLOCK", 7), (kernel, "FEW_SPARE", 0)],
)
def test_the_ways_of_a_large_lp(monkeypatch, module, name, value):
    monkeypatch.setattr(module, name, value)
    report = NewtonSolverFactory("sqp").solve(m := assignment(20)).report
    assert report.status == "optimal" and is_whole(m) and report.objective == 2


@pytest.mark.parametrize("presolve", [True, False])
@pytest.mark.parametrize("shape", [(6, 12), (14, 6), (400, 4)])
def test_random_lps_with_wide_faces(shape, presolve):
    for seed in range(25):
        rng = np.random.default_rng(seed)
        matrix = rng.integers(-3, 4, shape) * (rng.random(shape) < (0.9 if shape[0] > 100 else 0.35)) * 1.0
        limits, cost = rng.choice([0.0, 1, 4], shape[0]) + (shape[0] > 100), -matrix[0] * (seed % 4 > 0)
        bounds = np.column_stack([rng.choice([-2, 0], shape[1]), rng.choice([3, np.inf], shape[1])])
        if shape[0] > 100:
            bounds = np.tile([-np.inf, np.inf], (shape[1], 1))
        ours = linprog(cost, matrix, limits, bounds=bounds, x0=np.full(shape[1], 0.1), options={"presolve": presolve})
        assert ours.fun == approx(scipy.optimize.linprog(cost, matrix, limits, bounds=bounds).fun, abs=1e-8)
        assert (
            ours.success and (matrix @ ours.x <= limits + 1e-9).all() and freedom(ours.x, matrix, limits, bounds) == 0
        )


def test_a_time_limit_within_the_crossover_leaves_the_optimum(monkeypatch):
    monkeypatch.setattr(Run, "deadline", 0.0)  # only the simplex method reads this
    report = NewtonSolverFactory("sqp").solve(m := assignment()).report
    assert report.status == "optimal" and report.objective == approx(2) and not is_whole(m)
    assert "no vertex" in report.message and "time limit" in report.message


def cold(m):
    return NewtonSolverFactory("sqp").solve(m.clone()).report.objective


@pytest.mark.parametrize("method", ["sqp", "penalty"])
def test_limits_costs_bounds_and_coefficients_change_from_the_last_basis(method):
    m, solver = analysts_day.build(), NewtonSolverFactory(method)
    m.rate = pyo.Param(initialize=1, mutable=True)
    m.store = pyo.Constraint(expr=m.rate * m.stock[1, 1] + sum(m.stock[:, 2]) + sum(m.make[:, 1]) <= 250)
    solver.solve(m)
    changes = [
        lambda: m.hours["saw"].set_value(150),
        lambda: m.price[2].set_value(9),
        lambda: m.make[3, 2].setub(1),
        lambda: m.rate.set_value(-3),
        lambda: m.rate.set_value(0),
        lambda: m.make[1, 1].set_value(1e3),
    ]
    for change in changes:
        change()
        report = solver.solve(m).report
        assert report.choice.startswith("dual simplex") and report.objective == approx(cold(m), rel=1e-12)
    assert report.counts.pivots == report.iterations == 0


def test_the_basis_outlives_a_conflict():
    m, solver = analysts_day.build(), NewtonSolverFactory("sqp")
    best = solver.solve(m).report.objective
    m.hours["press"] = 26
    assert solver.solve(m).report.status == "infeasible"
    m.hours["press"] = 260
    report = solver.solve(m).report
    assert report.choice.startswith("dual simplex") and report.objective == approx(best) and not report.counts.pivots


def test_changes_that_take_too_many_pivots_are_solved_afresh_and_tried_ever_less(monkeypatch):
    monkeypatch.setattr(restart, "PIVOTS_A_STEP", 0)
    m, solver, tries = analysts_day.build(), NewtonSolverFactory("sqp"), []
    monkeypatch.setattr(restart, "PUSHES_A_PIVOT", float("nan"))  # no count of pushes is above that
    for turn in range(8):
        m.hours["saw"] = 150 if turn % 2 else 400
        report = solver.solve(m).report
        assert report.objective == approx(cold(m)) and report.choice.startswith("interior point")
        tries.append(report.start.phase == "simplex")
    assert tries == [False, True, True, False, False, True, False, False]


def test_a_sweep_pivots():
    m, cases = analysts_day.build(), [{"hours[lathe]": hours} for hours in (160, 190, 220, 250)]
    outcomes = sweep(m, cases, chunk_size=4, solver="penalty")
    assert [each.objective for each in outcomes] == approx([each.objective for each in sweep(m, cases, chunk_size=1)])
    assert outcomes[0].iterations > 3 and all(each.iterations <= 1 for each in outcomes[1:])
