"""The method `penalty` on Pyomo models."""

import numpy as np
import pyomo.environ as pyo
import pytest

from newtonmodel import ModelError, NewtonSolverFactory, plus


def solve(model, **options):
    return NewtonSolverFactory("penalty", **options).solve(model).report


def penalty_model(A, b, c, start=None):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(len(c)), initialize=start)

    def dot(row):
        return sum(float(entry) * m.x[j] for j, entry in enumerate(row))

    m.goal = pyo.Objective(expr=dot(c) + sum(plus(dot(row) - float(b[i])) ** 2 for i, row in enumerate(A)) / 2)
    return m


def values(model):
    return np.array([each.value for each in model.x.values()])


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_an_lp_gets_its_own_optimum_duals_and_reduced_costs(sense):
    m, sign = pyo.ConcreteModel(), int(sense)
    m.x = pyo.Var(range(3), bounds=(0, 3))
    m.need = pyo.Constraint(expr=sum(m.x.values()) + 1 >= 5)
    m.spare = pyo.Constraint(expr=(-9, m.x[0] - m.x[1], 9))
    m.cost = pyo.Objective(expr=sign * (m.x[0] + 2 * m.x[1] + 5 * m.x[2] + 10), sense=sense)
    m.dual, m.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    report = solve(m)
    assert (report.status, report.objective) == ("optimal", pytest.approx(15 * sign, abs=1e-12))
    assert values(m) == pytest.approx([3, 1, 0], abs=1e-12)
    assert (m.dual[m.need], m.dual[m.spare]) == pytest.approx((2 * sign, 0), abs=1e-12)
    assert [m.rc[each] for each in m.x.values()] == pytest.approx([-sign, 0, 3 * sign], abs=1e-12)


def test_an_unbounded_lp_gives_a_ray_by_name():
    m = pyo.ConcreteModel()
    m.buy, m.sell, m.idle = (pyo.Var(domain=pyo.NonNegativeReals) for _ in range(3))
    m.stock = pyo.Constraint(expr=m.sell == 2 * m.buy)
    m.profit = pyo.Objective(expr=m.sell - m.buy - m.idle, sense=pyo.maximize)
    report = solve(m)
    assert report.status == "unbounded" and "`profit`" in report.message
    assert report.certificate.ray == pytest.approx({"sell": 1, "buy": 0.5})


@pytest.mark.parametrize(("limit", "status"), [(3, "optimal"), (1, "infeasible")])
def test_a_model_whose_variables_are_all_fixed(limit, status):
    m = pyo.ConcreteModel()
    m.x = pyo.Var()
    m.x.fix(2)
    m.row, m.goal = pyo.Constraint(expr=m.x <= limit), pyo.Objective(expr=m.x)
    assert solve(m).status == status


@pytest.mark.parametrize("options", [{}, {"line_search": "armijo"}, {"alpha": 1}, {"delta": 1e-6}])
@pytest.mark.parametrize("shape", [(6, 4), (20, 8), (60, 4)])
def test_a_penalty_function_gets_its_minimum_or_a_ray(shape, options):
    for seed in range(6):
        rng = np.random.default_rng(seed)
        A, b, c = rng.normal(size=shape), rng.normal(size=shape[0]) + seed % 3, 1e-2 * rng.normal(size=shape[1])
        m = penalty_model(A, b, c)
        report = solve(m, **options)
        if report.status == "unbounded":
            ray = np.array([report.certificate.ray.get(each.name, 0) for each in m.x.values()])
            assert c @ ray < 0 and np.all(A @ ray <= 1e-8)
        else:
            assert report.status == "optimal"
            assert c + A.T @ np.maximum(A @ values(m) - b, 0) == pytest.approx(0, abs=1e-7)
            assert report.objective == pytest.approx(pyo.value(m.goal))


@pytest.mark.parametrize("alpha", [0, 0.35, 1])
def test_a_unit_step_is_the_textbooks(alpha):
    """From x = 1 the first row is violated, the second exactly at its limit, and the third slack."""
    A, b, c, delta = np.array([[1.0, 2], [3, -1], [1, 1]]), np.array([1.0, 2, 9]), np.array([-0.1, -0.1]), 0.25
    seen = []
    m = penalty_model(A, b, c, start=1.0)
    report = solve(m, globalization="none", alpha=alpha, delta=delta, callback=lambda *_: seen.append(1) or True)
    hessian = A.T @ np.diag([1, alpha, 0]) @ A + delta * np.eye(2)
    step = -np.linalg.solve(hessian, c + A.T @ np.maximum(A.sum(axis=1) - b, 0))
    assert report.history[0].x == pytest.approx(1 + step, abs=1e-12)
    assert report.history[0].step_length == 1


def test_a_model_without_values_starts_from_its_first_rows():
    A, b = np.array([[1.0, 2], [3, -1], [-1, -1]]), np.array([5.0, 1, -9])
    assert solve(penalty_model(A, b, [0, 0]), line_search="exact").start.x == pytest.approx([1, 2])
    assert solve(penalty_model(A, b, [0, 0], start=7.0), line_search="exact").start.x == (7, 7)


def test_a_variable_in_tiny_units_is_not_left_behind():
    m = penalty_model([[1, 0], [-1, 0], [0, 1e-15]], [0, -1, -1], [0, 0], start=0.0)
    assert solve(m).objective == pytest.approx(0.25)


def test_penalty_terms_are_recognised_however_they_are_written():
    m = pyo.ConcreteModel()
    m.x, m.y, m.two = pyo.Var(), pyo.Var(), pyo.Param(initialize=2, mutable=True)
    m.over = pyo.Expression(expr=plus(m.x - 1))
    short = plus(3 - m.y)
    costs = (2 * m.over) ** m.two / 8 + short * short * m.two + (m.x - m.y) ** 2 - m.two**2
    m.goal = pyo.Objective(expr=7 + m.x - costs, sense=pyo.maximize)
    report = solve(m)
    assert report.status == "optimal" and report.objective == pytest.approx(pyo.value(m.goal))
    assert (m.x.value, m.y.value) == pytest.approx(np.linalg.solve([[3, -2], [-2, 6]], [2, 12]))


def test_the_square_of_a_long_sum():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(1500), initialize=0)
    m.goal = pyo.Objective(expr=plus(1501 - sum(m.x.values())) ** 2 + sum(each**2 for each in m.x.values()))
    assert solve(m).status == "optimal"
    assert values(m) == pytest.approx(1)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda m: m.goal.set_value(plus(m.x[0] ** 2 - 1) ** 2),
        lambda m: m.goal.set_value(-(plus(m.x[0]) ** 2)),
        lambda m: m.goal.set_value(m.x[0] * m.x[1]),
        lambda m: m.goal.set_value(pyo.Expr_if(m.x[0] > 1, m.x[0], 0) ** 2),
    ],
)
def test_other_models_are_sent_to_sqp(spoil):
    m = penalty_model([[1, 1]], [1], [0, 0])
    spoil(m)
    with pytest.raises(ModelError, match=r"`goal` is not linear.*'sqp' takes this model"):
        solve(m)


@pytest.mark.parametrize(
    ("shape", "options", "choice", "phases"),
    [
        ((20, 8), {}, "interior point, and generalized Newton", {"interior", "penalty"}),
        ((20, 8), {"alpha": 0}, "generalized Newton, because its options", {"penalty"}),
        ((60, 4), {}, "generalized Newton, because the penalty function is tall", {"penalty"}),
    ],
)
def test_the_report_says_what_ran(shape, options, choice, phases):
    rng = np.random.default_rng(1)
    A = rng.normal(size=shape)
    report = solve(penalty_model(A, rng.normal(size=shape[0]), -1e-2 * rng.random(shape[0]) @ A), **options)
    assert report.status == "optimal" and report.is_global and report.choice.startswith(choice)
    assert {record.phase for record in report.history} == phases


@pytest.mark.parametrize("method", ["penalty", "sqp"])
@pytest.mark.parametrize("name", ["lp_penalty", "soften"])
def test_a_degenerate_lp_in_penalty_form_takes_the_steps_of_the_lp(method, name):
    """An assignment has dependent rows, and most of its bounds hold with no price."""
    costs = np.random.default_rng(0).uniform(1, 100, (25, 25))
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(25), range(25), bounds=(0, None))
    m.rows = pyo.Constraint(range(25), rule=lambda m, i: sum(m.x[i, :]) == 1)
    m.columns = pyo.Constraint(range(25), rule=lambda m, j: sum(m.x[:, j]) == 1)
    m.cost = pyo.Objective(expr=sum(float(costs[index]) * x for index, x in m.x.items()))
    transformation = pyo.TransformationFactory(f"newtonmodel.{name}")
    soft = transformation.create_using(m, **({"weight": 1e4} if name == "soften" else {}))
    report, plain = NewtonSolverFactory(method).solve(soft).report, solve(m)
    assert report.status == "optimal" and report.iterations <= 2 * plain.iterations
    # At the minimiser, the cost lies below the LP's by twice what the violations are charged.
    charge = 1e4 * sum(miss**2 for miss in transformation.violations(soft).values()) / 2
    assert plain.objective - pyo.value(soft.cost.expr) == pytest.approx(2 * charge, rel=1e-5)
