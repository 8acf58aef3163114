"""LPs and convex QPs take one path, whichever solver is named. The answers are planted, or known in closed form."""

from itertools import islice

import numpy as np
import pyomo.environ as pyo
import pytest

from newtonmodel import ModelError, NewtonSolverFactory, OptionError
from newtonmodel.core.monitor import Conclusion, Verdict
from newtonmodel.core.result import Status
from newtonmodel.lp import program
from newtonmodel.lp.interior import path
from newtonmodel.lp.interior.mehrotra import interior_steps
from newtonmodel.nlp.sqp.nonlinear import Nonlinear

each_solver = pytest.mark.parametrize("method", ["sqp", "penalty"])


def phases(report):
    return {record.phase for record in report.history}


def planted(seed, rank, rows=12, columns=20):
    """A QP with dependent equalities, free variables and a Hessian of this rank, and its least objective."""
    random = np.random.default_rng(seed)
    matrix = random.normal(size=(rows, columns)) * (random.random((rows, columns)) < 0.4)
    matrix[1] = matrix[0] + matrix[2]
    root = random.normal(size=(rank, columns))
    x = np.where(np.arange(columns) % 2, 0.0, random.uniform(1, 3, columns))
    y = np.where(np.arange(rows) < 8, random.uniform(0.5, 2, rows), 0.0)
    cost = matrix.T @ y + (x == 0) * random.uniform(0.5, 2, columns) - root.T @ (root @ x)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(columns), bounds=lambda m, j: (None if j % 6 == 0 else 0, None))
    m.rows = pyo.ConstraintList()

    def times(entries):
        return sum(float(entry) * m.x[j] for j, entry in enumerate(entries) if entry)

    for i, (row, limit) in enumerate(zip(matrix, matrix @ x, strict=True)):
        m.rows.add(times(row) == limit if i < 4 else times(row) >= limit - (y[i] == 0))
    m.cost = pyo.Objective(expr=times(cost) + sum(times(row) ** 2 for row in root) / 2)
    return m, cost @ x + (root @ x) @ (root @ x) / 2


def pair(objective, *rows):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    m.cost = pyo.Objective(expr=objective(m.x, m.y))
    m.rows = pyo.Constraint(range(len(rows)), rule=lambda m, i: rows[i](m.x, m.y))
    return m


@each_solver
@pytest.mark.parametrize("rank", [0, 3, 20])
@pytest.mark.parametrize("seed", range(3))
def test_a_planted_optimum_is_found_by_the_interior_point_method(method, rank, seed):
    m, best = planted(seed, rank)
    report = NewtonSolverFactory(method).solve(m).report
    assert report.status == "optimal"
    assert report.objective == pytest.approx(best, rel=1e-10)
    assert phases(report) == ({"interior", "recovery"} if rank else {"interior"})  # an LP's basis does the recovering
    assert report.choice.startswith("interior point")


@pytest.mark.parametrize("kind", ["dense", "qdldl", "feral"])
def test_each_factorization_gives_that_optimum(kind):
    m, best = planted(0, 3)
    report = NewtonSolverFactory("sqp", linear_solver=kind).solve(m).report
    assert report.objective == pytest.approx(best, rel=1e-10)
    assert phases(report) == {"interior", "recovery"}


@each_solver
def test_a_concave_objective_that_is_maximised_is_convex(method):
    m = pair(lambda x, y: 4 * x + 4 * y - x**2 - x * y - y**2, lambda x, y: x + y <= 2)
    m.cost.sense = pyo.maximize
    assert "interior" in phases(NewtonSolverFactory(method).solve(m).report)
    assert (m.x.value, m.y.value) == pytest.approx((1, 1), abs=1e-12)


@pytest.mark.parametrize("objective", [lambda x, y: x**2 - 3 * x * y + y**2, lambda x, y: -x * y + x**2 / 10])
def test_a_saddle_is_not_taken_for_convex(objective):
    m = pair(objective, lambda x, y: x + y <= 2)
    report = NewtonSolverFactory("sqp").solve(m).report
    assert "interior" not in phases(report)
    assert report.objective < -0.9
    with pytest.raises(ModelError, match="convex QP"):
        NewtonSolverFactory("penalty").solve(m)


@each_solver
def test_convexity_is_tested_once(method, monkeypatch):
    tested = []
    monkeypatch.setattr(program, "is_convex", lambda hessian: tested.append(hessian) or True)
    NewtonSolverFactory(method, presolve=False).solve(planted(0, 3)[0])
    assert len(tested) == 1


@pytest.mark.parametrize("name", ["cost", "rows"])
def test_penalty_names_a_coefficient_that_overflows(name):
    m = pair(lambda x, y: x**2 + y**2, lambda x, y: x + y >= 1)
    overflowing = 1e200 * (1e200 * m.x + m.y)
    if name == "cost":
        m.cost.expr += overflowing * m.y
    else:
        m.rows[0].set_value(overflowing + m.y >= 1)
    with pytest.raises(ModelError, match=f"`{name}.* has a coefficient"):
        NewtonSolverFactory("penalty").solve(m)


@pytest.fixture
def stalling(monkeypatch):
    """The interior-point method gets no farther than its start."""
    monkeypatch.setattr(path, "interior_steps", lambda *given: islice(interior_steps(*given), 1))


@each_solver
def test_sqp_takes_over_from_a_stalled_interior_point_method(method, stalling):
    m, best = planted(0, 3)
    report = NewtonSolverFactory(method).solve(m).report
    assert report.status == "optimal"
    assert report.objective == pytest.approx(best, rel=1e-8)
    assert report.choice.startswith("SQP, because the interior-point method")


def test_the_first_verdict_stands_if_sqp_stalls_too(stalling, monkeypatch):
    def stalled(*_):
        yield from ()
        return Conclusion(Verdict(Status.STALLED, "The second verdict.", None, "no progress"), False)

    monkeypatch.setattr(Nonlinear, "cold", stalled)
    report = NewtonSolverFactory("sqp").solve(planted(0, 3)[0]).report
    assert report.status is Status.STALLED
    assert "No further progress" in report.message


@pytest.mark.parametrize(("rows", "is_trimmed"), [(20, True), (400, False)])
def test_presolve_keeps_a_program_that_it_would_hardly_trim(rows, is_trimmed, capsys):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(rows + 1), bounds=(0, 2))
    m.cover = pyo.Constraint(range(rows), rule=lambda m, i: m.x[i] + m.x[i + 1] >= 1)
    m.idle = pyo.Constraint(expr=m.x[0] + m.x[2] <= 5)
    m.cost = pyo.Objective(expr=sum(x**2 for x in m.x.values()))
    report = NewtonSolverFactory("sqp").solve(m, tee=True).report
    assert ("presolve removed 1 row that never binds" in capsys.readouterr().out) == is_trimmed
    assert report.objective == pytest.approx(rows / 2 * (rows / 2 + 1) / (rows + 1))


def test_least_norm_is_refused_for_a_qp():
    with pytest.raises(OptionError, match="`cost` is quadratic"):
        NewtonSolverFactory("penalty", least_norm="primal").solve(pair(lambda x, y: (x + y - 1) ** 2))


@each_solver
def test_a_qp_that_falls_along_a_flat_direction_is_unbounded(method):
    m = pair(lambda x, y: (x - 2 * y) ** 2 - y, lambda x, y: x + y >= 1)
    report = NewtonSolverFactory(method).solve(m).report
    assert report.status == "unbounded"
    assert report.certificate.ray["x"] / report.certificate.ray["y"] == pytest.approx(2)


@each_solver
def test_slight_curvature_stops_a_fall_far_out(method):
    m = pair(lambda x, y: 1e-8 * x**2 - x + y, lambda x, y: x + y >= 1)
    assert NewtonSolverFactory(method).solve(m).report.status == "optimal"
    assert m.x.value == pytest.approx(5e7, rel=1e-9)


@each_solver
def test_an_infeasible_qp_has_a_certificate(method):
    m = pair(lambda x, y: x**2 + y**2, lambda x, y: x + 2 * y <= 1, lambda x, y: 2 * x + y >= 3)
    report = NewtonSolverFactory(method).solve(m).report
    assert report.status == "infeasible"
    assert set(report.certificate.rows) == {"rows[0]", "rows[1]"}


def test_a_free_variable_written_as_a_difference_stays_of_its_own_size():
    m, best = planted(1, 3)
    m.up, m.down = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    m.split = pyo.Constraint(expr=m.up - m.down == m.x[0] + m.x[2])
    assert NewtonSolverFactory("sqp").solve(m).report.objective == pytest.approx(best, rel=1e-10)
    assert m.down.value < 100


def test_a_sum_of_squares_keeps_the_digits_that_its_constant_cancels():
    m = pair(lambda x, y: (x + y - 300) ** 2 + 1e-4 * (x - y) ** 2, lambda x, y: x - 2 * y <= -150)
    assert NewtonSolverFactory("sqp").solve(m).report.objective < 1e-9


def test_variables_that_hardly_enter_the_rows_are_scaled_by_their_curvature():
    weights, m = np.linspace(1e-4, 1, 2000) ** 6, pyo.ConcreteModel()
    m.x = pyo.Var(range(len(weights)), bounds=(0, None))
    m.row = pyo.Constraint(expr=sum(weight * m.x[j] for j, weight in enumerate(weights.tolist())) == 1e4)
    m.cost = pyo.Objective(expr=sum(x**2 for x in m.x.values()))
    report = NewtonSolverFactory("sqp").solve(m).report
    assert report.objective == pytest.approx(1e8 / (weights @ weights), rel=1e-8)
    assert report.iterations < 30


def test_entries_that_are_almost_zero_do_not_decide_the_scaling():
    m, powers = pyo.ConcreteModel(), range(20)
    m.x = pyo.Var(powers)
    m.above = pyo.Constraint(range(1, 301), rule=lambda m, i: sum((i / 300) ** j * m.x[j] for j in powers) >= i / 400)
    m.cost = pyo.Objective(expr=sum((m.x[j] ** 2 / 2 + m.x[j]) / (j + 1) for j in powers))
    report = NewtonSolverFactory("sqp").solve(m).report
    assert report.status == "optimal"
    assert phases(report) == {"interior", "recovery"}
