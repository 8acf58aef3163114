"""Ranges and curvature may be unknown, but are never false."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core.expr import MaxExpression
from pyomo.environ import exp, log, sqrt

from newtonmodel import NewtonSolverFactory, diagnose
from tests.structure.expressions import BOXES, boxed, facts_of, random_expression

POSITIVE, FREE = (0, None), (None, None)


@pytest.mark.parametrize("seed", range(8))
def test_the_facts_agree_with_sampled_values_chords_and_hessians(seed):
    rng, claims = np.random.default_rng(seed), 0
    for _ in range(120):
        m = boxed(*(BOXES[number] for number in rng.integers(len(BOXES), size=3)))
        (low, high), (convex, concave), problem = facts_of(m, random_expression(rng, m, 3))
        functions, ends = problem.functions, (np.maximum(problem.lower, -6), np.minimum(problem.upper, 6))
        claims += convex != concave
        with np.errstate(all="ignore"):
            for _ in range(12):
                a, b = rng.uniform(*ends), rng.uniform(*ends)
                first, middle, last = (functions.values(x)[0] for x in (a, (a + b) / 2, b))
                if not np.isfinite([first, middle, last]).all():
                    continue
                slack = 1e-9 * (1 + abs(first) + abs(last))
                assert low - slack <= first <= high + slack, m.f.expr
                assert not convex or middle <= (first + last) / 2 + slack, m.f.expr
                assert not concave or middle >= (first + last) / 2 - slack, m.f.expr
                hessian = functions.hessian_pattern.symmetric(functions.hessian(a, 1.0, np.zeros(0))).toarray()
                if (convex or concave) and len(a) and np.isfinite(hessian).all():
                    curvatures = np.linalg.eigvalsh(hessian if convex else -hessian)
                    assert curvatures[0] >= -1e-6 * (1 + abs(curvatures).max()), m.f.expr
    assert claims > 15


def covariance(x):
    return sum(0.5 ** abs(i - j) * x[i] * x[j] for i in x for j in x)


@pytest.mark.parametrize(
    ("box", "bend", "build"),
    [
        (FREE, "convex", lambda x: sqrt(x[0] ** 2 + (x[1] - 2) ** 2 + 1)),
        (FREE, "convex", lambda x: sum(abs(v) ** 3 for v in x.values()) ** (1 / 3)),
        (FREE, "convex", lambda x: log(sum(exp(2 * v) for v in x.values()))),
        (FREE, "convex", lambda x: log(1 + exp(x[0] - x[1]))),
        (FREE, "convex", covariance),
        (FREE, "convex", lambda x: sqrt(covariance(x))),
        (FREE, "convex", lambda x: sum(x[i] * sum(0.5 ** abs(i - j) * x[j] for j in x) for i in x)),
        (FREE, "convex", lambda x: pyo.Expr_if(sum(x.values()) >= 4, 3 * (sum(x.values()) - 4), 0) ** 2),
        (FREE, "convex", lambda x: MaxExpression([(v - j) ** 2 for j, v in x.items()])),
        (FREE, "concave", lambda x: 2 * x[0] * x[1] - x[0] ** 2 - x[1] ** 2 + log(x[2])),
        (POSITIVE, "convex", lambda x: 3 * x[0] * log(x[0]) + x[1] * (2 + log(x[1] / sum(x.values())))),
        (POSITIVE, "convex", lambda x: (x[0] - 1) ** 2 / x[1]),
        (POSITIVE, "convex", lambda x: 4 / (x[0] * x[1] ** 0.4) + x[2] ** 3 * x[3] ** -1.5),
        (POSITIVE, "concave", lambda x: 2 * x[0] ** 0.3 * x[1] ** 0.7 + log(x[2] * x[3])),
        ((0, 4), "convex", lambda x: x[0] / (5 - x[0])),
        ((0, 3), "concave", lambda x: pyo.sin(x[0])),
        (POSITIVE, "neither", lambda x: x[0] ** 0.5 * x[1] ** 0.6),
        (POSITIVE, "neither", lambda x: x[0] ** 2 / x[1] ** 2),
        (FREE, "neither", lambda x: x[0] ** 2 / x[1]),
        (FREE, "neither", lambda x: sqrt(x[0] ** 2 - 1)),
        (FREE, "neither", lambda x: covariance(x) - 0.5 * sum(v * v for v in x.values())),
        (FREE, "neither", lambda x: pyo.Expr_if(x[0] >= 1, x[0], 0)),
    ],
)
def test_the_usual_convex_forms_are_known(box, bend, build):
    m = boxed(*[box] * 8)
    assert facts_of(m, build(m.x))[1] == [bend == "convex", bend == "concave"]


def test_ranges_agree_with_pyomos():
    m = boxed((0.5, 2), (-1, 3))
    x, y = m.x.values()
    for expression in (x * y + exp(y), y**2 - log(x), y / x, sqrt(x) * pyo.sin(y), y**3 + m.p * x):
        assert facts_of(m, expression)[0] == pytest.approx(compute_bounds_on_expr(expression))


def test_only_a_proved_optimum_is_called_global():
    m = boxed((0.1, 9), FREE)
    x, cost = m.x.values()
    m.defined = pyo.Constraint(expr=cost == exp(x) - 4 * log(x))
    m.idle = pyo.Constraint(expr=pyo.sin(x) <= 2)
    m.f = pyo.Objective(expr=cost)
    report = NewtonSolverFactory("sqp").solve(m).report
    assert report.is_global and "global" in report.message
    m.f.sense = pyo.maximize
    report = NewtonSolverFactory("sqp").solve(m).report
    assert report.status == "optimal" and not report.is_global and "global" not in report.message
    assert not NewtonSolverFactory("sqp", max_iter=0).solve(m).report.is_global


def test_diagnose_names_the_term_in_the_way_of_a_proof():
    m = boxed((0.1, 9), FREE)
    x, cost = m.x.values()
    m.defined = pyo.Constraint(expr=cost == exp(x))
    m.f = pyo.Objective(expr=cost + x**2)
    assert diagnose(m).nonconvexity is None
    m.f.expr += 2 * pyo.sin(5 * x)
    found = diagnose(m)
    assert not found.findings and found.nonconvexity.components == ("f",)
    assert "`sin(5*x[0])` of `f` is not known to be convex" in str(found)
    m.f.expr = cost + sqrt(x)
    assert "`sqrt(x[0])` of `f` is concave" in str(diagnose(m))


def test_a_multiple_of_a_shared_concave_expression_is_not_left_out_of_a_quadratic():
    m = pyo.ConcreteModel()
    m.x, m.y, m.z = pyo.Var(), pyo.Var(), pyo.Var(range(8), bounds=(-1, 2))
    m.p = pyo.Param(initialize=1, mutable=True)
    m.dome = pyo.Expression(expr=-sum(z**2 for z in m.z.values()))
    m.cost = pyo.Objective(expr=m.x**2 + m.x * m.y + m.y**2 + m.p * m.dome + m.p * m.dome)
    assert diagnose(m).nonconvexity is not None
