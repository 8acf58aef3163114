"""Hidden variables for kinks change no optimum, and stay out of what a user sees."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr import MaxExpression, MinExpression

from newtonmodel import NewtonSolverFactory, plus
from newtonmodel.modeling.translation import Form, translate
from tests.structure.expressions import BOXES, boxed, random_expression

FREE = (None, None)


def solve(m, solver=None, **options):
    return (solver or NewtonSolverFactory("sqp")).solve(m, options=options).report


@pytest.mark.parametrize("seed", range(8))
def test_no_feasible_hidden_values_beat_the_kinks_and_the_tightest_equal_them(seed):
    """That holds only if every monotonicity on the way down to a kink is true."""
    rng, replaced = np.random.default_rng(seed), 0
    for _ in range(100):
        m = boxed(*(BOXES[number] for number in rng.integers(len(BOXES), size=3)))
        shared = random_expression(rng, m, 2)
        m.f = pyo.Objective(expr=random_expression(rng, m, 3) + shared, sense=rng.choice([1, -1]))
        m.row = pyo.Constraint(expr=random_expression(rng, m, 3) - float(rng.normal()) * shared <= 1)
        written, smooth = translate(m).problem, translate(m, form=Form.SMOOTH).problem
        own, count = len(written.start), len(smooth.hidden.sides)
        replaced += count > 0
        for _ in range(8 * bool(count)):
            x = rng.uniform(np.maximum(written.lower, -4), np.minimum(written.upper, 4))
            with np.errstate(all="ignore"):
                objective, (row,) = written.functions.values(x)
                tight = smooth.tightened(np.r_[x, np.zeros(count)])
                loose = (
                    tight + np.r_[0 * x, smooth.hidden.sides * rng.exponential(2, count) * (rng.random(count) < 0.5)]
                )
                (least, rows), (other, others) = smooth.functions.values(tight), smooth.functions.values(loose)
            if not np.isfinite([objective, row, *rows]).all() or abs(np.r_[rows, row, objective, tight]).max() > 1e5:
                continue
            assert [least, rows[0]] == pytest.approx([objective, row], rel=1e-7, abs=1e-7), (m.f.expr, m.row.expr)
            assert abs(smooth.row_excess(rows)[1:]).max() < 1e-7 and (tight[own:] >= smooth.lower[own:]).all()
            if np.isfinite([other, *others]).all() and abs(smooth.row_excess(others)[1:]).max() < 1e-9:
                assert other >= objective - 1e-6 and others[0] >= row - 1e-6, (m.f.expr, m.row.expr)
    assert replaced > 15


@pytest.mark.parametrize(
    "cost",
    [
        lambda e: abs(e) + e,
        lambda e: 2 * plus(e),
        lambda e: MaxExpression([0, e, 2 * e]),
        lambda e: -2 * MinExpression([-e, 0]),
        lambda e: pyo.Expr_if(e <= 0, 0, 2 * e),
        lambda e: pyo.Expr_if(e + 1 >= 1, 3 * e, e) - e,
        lambda e: plus(2 * plus(e)),
    ],
)
@pytest.mark.parametrize("method", ["sqp", "penalty"])
def test_a_piecewise_linear_model_is_an_lp(cost, method):
    """A newsvendor: a unit costs 3, and a shortage 2 on each of five days. Only the largest demand is not met."""
    m = boxed((0, None))
    m.f = pyo.Objective(expr=3 * m.x[0] + sum(cost(demand - m.x[0]) for demand in (4, 9, 10, 12, 15)))
    report = solve(m, NewtonSolverFactory(method))
    assert m.x[0].value == pytest.approx(12, abs=1e-12) and report.objective == pytest.approx(42, abs=1e-12)
    assert report.is_global and report.choice.startswith("interior point")


def test_a_long_max_needs_one_variable_and_few_steps():
    targets = np.random.default_rng(0).normal(size=1000)
    m = boxed(FREE)
    m.f = pyo.Objective(expr=MaxExpression([(m.x[0] - float(target)) ** 2 for target in targets]))
    assert len(translate(m, form=Form.SMOOTH).problem.start) == 2
    assert solve(m).iterations < 40 and m.x[0].value == pytest.approx((targets.min() + targets.max()) / 2)


def traded(limit):
    m = boxed(FREE, FREE)
    m.p = limit
    m.turnover = pyo.Constraint(expr=abs(m.x[0] - 1) + abs(m.x[1]) <= m.p)
    m.f = pyo.Objective(expr=(m.x[0] - 5) ** 2 + (m.x[1] - 1) ** 2)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


def test_duals_sensitivities_and_re_solves_speak_of_the_model():
    m, solver = traded(1), NewtonSolverFactory("sqp")
    results = solver.solve(m)
    assert (results.problem.number_of_variables, results.problem.number_of_constraints) == (2, 1)
    assert [m.x[0].value, m.x[1].value] == pytest.approx([2, 0]) and dict(m.dual) == {m.turnover: pytest.approx(-6)}
    rates = solver.sensitivity(m.p)
    assert [rates.objective, *rates.variables.values(), *rates.duals.values()] == pytest.approx([-6, 1, 0, 2])
    m.p = 2
    assert solve(m, solver).iterations <= 2 and m.x[0].value == pytest.approx(3)
    m.p = 9
    assert solve(m, solver).status == "optimal" and m.x[1].value == pytest.approx(1)
    rates = solver.sensitivity(m.p)
    assert rates.kind == "regular" and [*rates.variables.values()] == pytest.approx([0, 0])


def test_a_param_that_turns_a_kink_over_is_followed():
    m, solver = boxed((-1, 3)), NewtonSolverFactory("sqp")
    m.f = pyo.Objective(expr=m.p * abs(m.x[0] - 0.5) + 0.1 * m.x[0])
    for price, start, best in (2, 2, 0.5), (-2, 2, 3), (0, 2, -1), (1, 2, 0.5):
        m.p, m.x[0].value = price, start
        assert solve(m, solver).objective == pytest.approx(pyo.value(m.f)) and m.x[0].value == pytest.approx(best)


def test_a_conflict_and_a_ray_name_only_the_models_parts():
    m = traded(1)
    m.least = pyo.Constraint(expr=m.x[0] + m.x[1] >= 4)
    report = solve(m)
    assert report.certificate.proved and {*report.certificate.rows} == {"turnover", "least"}
    assert not report.certificate.bounds and "a term of" not in report.message
    m = boxed(FREE)
    m.f = pyo.Objective(expr=abs(m.x[0]) - 2 * m.x[0])
    assert solve(m).certificate.ray.keys() == {"x[0]"}


def test_a_solve_that_is_cut_short_reports_the_models_own_values():
    m = traded(1)
    m.f.expr += 3 * abs(m.x[1] - 7)
    report = solve(m, max_iter=1)
    assert report.objective == pytest.approx(pyo.value(m.f))
    assert report.violation == pytest.approx(max(0, pyo.value(m.turnover.body) - 1))


@pytest.mark.parametrize(
    "row",
    [
        lambda x: abs(x) >= 1,
        lambda x: abs(x) == 1,
        lambda x: (abs(x) - 2) ** 2 <= 1,
        lambda x: pyo.sqrt(MaxExpression([x, -x - 5])) <= 3,
        lambda x: pyo.Expr_if(x >= 1, abs(x), 0) <= 3,
    ],
)
def test_a_kink_that_something_pushes_the_other_way_stays(row):
    m = boxed((-4, 4))
    m.row, m.f = pyo.Constraint(expr=row(m.x[0])), pyo.Objective(expr=m.x[0])
    assert not translate(m, form=Form.SMOOTH).problem.hidden.depth
