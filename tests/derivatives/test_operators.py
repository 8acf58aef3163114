"""Every operator, alone and in random compositions."""

import builtins
import math
import random
import shutil
import subprocess

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.calculus import diff_with_pyomo
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

from newtonmodel import NewtonSolverFactory, plus
from newtonmodel.derivatives import rules
from newtonmodel.derivatives.lines import Lines
from newtonmodel.modeling.translation import translate

# Each takes any number to a moderate one, so that they compose without leaving their domains.
UNARY = {
    **{name: getattr(pyo, name) for name in ("sin", "cos", "atan", "tanh", "asinh")},
    **{name: lambda a, name=name: getattr(pyo, name)(pyo.sin(a)) for name in ("exp", "sinh", "cosh", "tan")},
    **{name: lambda a, name=name: getattr(pyo, name)(0.8 * pyo.cos(a)) for name in ("asin", "acos", "atanh")},
    **{name: lambda a, name=name: getattr(pyo, name)(a**2 + 1.5) for name in ("log", "log10", "sqrt", "acosh")},
    **{f"power {p}": lambda a, p=p: (1.5 + pyo.sin(a)) ** p for p in (-9, -2, -0.5, 0.3, 1.5, 3, 7)},
    "exponential": lambda a: 2 ** pyo.sin(a),
    "negation": lambda a: -a,
    "abs": lambda a: abs(a + 0.123),
    "plus": lambda a: plus(a + 0.123) ** 2,
    "floor": lambda a: a * pyo.floor(a + 0.123),
    "ceil": lambda a: a * pyo.ceil(a + 0.123),
}
BINARY = {
    "sum": lambda a, b: a - 2.5 * b + 1,
    "product": lambda a, b: a * b,
    "quotient": lambda a, b: a / (1 + b**2),
    "halves": lambda a, b: (a + b) / 2,
    "power": lambda a, b: (1.5 + pyo.sin(a)) ** pyo.cos(b),
    "max": lambda a, b: MaxExpression((a + 0.123, b, -0.456)),
    "min": lambda a, b: MinExpression((a + 0.123, b)),
    "if": lambda a, b: pyo.Expr_if(IF=a + 0.123 <= b, THEN=a * b, ELSE=pyo.sin(a)),
    "if between": lambda a, b: pyo.Expr_if(IF=pyo.inequality(-0.456, a, 0.789), THEN=b**2, ELSE=a),
    "if equal": lambda a, b: pyo.Expr_if(IF=a + 0.123 == b, THEN=b, ELSE=a * b),
    "long sum": lambda a, b: pyo.sin(sum(pyo.cos(k * a) / k + b / 9 for k in range(1, 6))),
}


def small_model(values=(0.3, -0.7, 1.1)):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(len(values)), initialize=dict(enumerate(values)))
    m.p = pyo.Param(initialize=0.6, mutable=True)
    m.held = pyo.Var(initialize=-0.4)
    m.held.fix()
    return m


@pytest.mark.parametrize("name", [*UNARY, *BINARY])
def test_each_operator(name, agrees):
    m = small_model()
    apply = BINARY.get(name) or (lambda a, b: UNARY[name](a * b))
    m.goal = pyo.Objective(expr=apply(m.x[0], m.x[1]))
    m.rows = pyo.Constraint(range(3), range(3), rule=lambda m, i, j: apply(m.x[i], m.p * m.x[j]) + m.x[i] <= 9)
    agrees(m)


@pytest.mark.parametrize("seed", range(60))
def test_random_expressions(seed, agrees):
    draw = random.Random(seed)
    m = small_model([draw.uniform(-1, 1) for _ in range(4)])
    m.named = pyo.Expression(pyo.Any)
    pool = [*m.x.values(), m.p, m.held, 1.5 * m.x[0] + m.p]
    for step in range(draw.randint(4, 16)):
        a, b = draw.choice(pool[-4:]), draw.choice(pool)
        node = draw.choice([*UNARY.values()])(a) if draw.random() < 0.4 else draw.choice([*BINARY.values()])(a, b)
        node = pyo.atan(node) if abs(pyo.value(node)) > 3 else node
        if draw.random() < 0.3:
            m.named[step] = node
            node = m.named[step]
        pool.append(node)
    m.goal = pyo.Objective(expr=sum(pool[-3:]) + m.x[0])
    m.rows = pyo.Constraint(range(4), rule=lambda m, i: draw.choice(pool) * m.x[i] + draw.choice(pool) == 1)
    agrees(m, rel=1e-4)


def test_many_exponents_share_one_shape_even_at_zero(agrees):
    m = small_model([0.0])
    m.goal = pyo.Objective(expr=sum(m.x[0] ** k for k in range(2, 12)) + m.x[0] ** (m.p + 0.4))
    assert len(agrees(m).graph.groups) <= 3


def test_a_branch_that_is_not_taken_does_not_poison_the_result(agrees):
    m = small_model([-2.0, *np.linspace(-1, -0.1, 9)])
    logs = sum(pyo.log(x) for x in m.x.values())  # long enough to be an intermediate
    guarded = pyo.Expr_if(IF=m.x[0] >= 0, THEN=m.x[1] * pyo.sqrt(m.x[0]) + logs**2, ELSE=m.x[0] ** 3)
    m.goal = pyo.Objective(expr=m.x[1] * guarded)
    functions, x = translate(m).problem.functions, np.array([x.value for x in m.x.values()])
    with np.errstate(all="ignore"):
        assert functions.values(x)[0] == 8
        assert functions.first_derivatives(x)[0].tolist() == [-12, -8] + [0] * 8
        hessian = functions.hessian_pattern.symmetric(functions.hessian(x, 1.0, np.zeros(0))).toarray()
    assert hessian[:2, :2].tolist() == [[12, 12], [12, 0]]
    assert np.count_nonzero(hessian) == 3


def test_a_parameter_is_not_differentiated(agrees):
    m = small_model()
    m.p.set_value(0)
    m.held.fix(0)
    m.goal = pyo.Objective(expr=pyo.sqrt(m.p) * m.x[0] ** 2 + pyo.sqrt(m.held) * m.x[1] + m.x[1] * m.x[2])
    agrees(m)


def test_units_count_as_one(agrees):
    m, units = pyo.ConcreteModel(), pyo.units
    m.length = pyo.Var(initialize=2, units=units.m)
    m.goal = pyo.Objective(expr=(units.convert(m.length, units.ft) - 3 * units.ft) ** 2 + pyo.exp(m.length / units.m))
    agrees(m)


def value(a, b):
    return math.exp(a) * b**2


def gradient(args, fixed):
    return [value(*args), 2 * math.exp(args[0]) * args[1]]


def hessian(args, fixed):
    return [*gradient(args, fixed), 2 * math.exp(args[0])]


@pytest.mark.parametrize("given", [(value,), (value, gradient), (value, gradient, hessian)], ids=len)
def test_a_python_function_with_the_derivatives_that_it_has(given, agrees):
    m = small_model()
    m.f = pyo.ExternalFunction(*given)
    m.goal = pyo.Objective(expr=m.f(m.x[0] * m.x[1], m.x[2]) ** 2 + m.f(m.p, m.x[0]))
    m.rows = pyo.Constraint(range(3), rule=lambda m, i: m.f(m.x[i], 2) == 1)
    agrees(m, rel=1e-5 if len(given) > 1 else 1e-3)


# The head of AMPL's argument list and of its table of services, as far as this function needs them.
LIBRARY = """
typedef struct { int n, nr, *at; double *ra; const char **sa; double *derivs, *hes; } Arguments;
typedef struct Exports { void *err; void (*add)(const char *, void *, int, int, void *, struct Exports *); } Exports;
static double silent(Arguments *a) { return a->ra[0] * a->ra[0] * a->ra[0] * (a->sa[0][0] == 'n' ? -1 : 1); }
static double cube(Arguments *a) {
    double sign = a->sa[0][0] == 'n' ? -1 : 1;
    if (a->derivs) a->derivs[0] = 3 * sign * a->ra[0] * a->ra[0];
    if (a->hes) a->hes[0] = 6 * sign * a->ra[0];
    return silent(a);
}
void funcadd_ASL(Exports *e) { e->add("cube", cube, 1, 2, 0, e); e->add("silent", silent, 1, 2, 0, e); }
"""


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
@pytest.mark.parametrize("name", ["cube", "silent"])
def test_a_compiled_function_with_a_text_argument(name, tmp_path, agrees):
    (tmp_path / "cube.c").write_text(LIBRARY)
    subprocess.run(["cc", "-shared", "-fPIC", "-o", "cube.so", "cube.c"], cwd=tmp_path, check=True)
    m = small_model()
    m.f = pyo.ExternalFunction(library=str(tmp_path / "cube.so"), function=name)
    m.goal = pyo.Objective(expr=m.f("negative", m.x[0] * m.x[1]) + m.f("positive", m.x[2]))
    agrees(m, rel=1e-3)


def test_a_function_that_raises_is_undefined_there():
    m = small_model([5.0])
    m.f = pyo.ExternalFunction(lambda a: a - math.log(a))  # Newton's first step goes below zero
    m.goal = pyo.Objective(expr=m.f(m.x[0]))
    assert NewtonSolverFactory("sqp").solve(m).report.status == "optimal"
    assert m.x[0].value == pytest.approx(1)


def test_the_rules_are_those_of_pyomo_and_its_tables_are_left_alone(monkeypatch):
    assert not {"sinh", "floor"} & diff_with_pyomo._unary_map.keys()
    monkeypatch.setitem(diff_with_pyomo._unary_map, "exp", diff_with_pyomo._diff_sin)
    lines = Lines(2)
    rules.derive(lambda a, width: pyo.exp(a), 1).derivatives[0](lines, [(1.0, 0), (1.0, 1)])
    assert [function for _, _, function, _ in lines.lines[0]] == [np.cos]


def test_no_text_is_run_as_code(monkeypatch):
    m = pyo.ConcreteModel()
    m.secret = pyo.Var(["secret"], initialize=1)
    m.secret_function = pyo.ExternalFunction(lambda text, a: a**2)
    m.goal = pyo.Objective(expr=m.secret_function("secret", m.secret["secret"]))
    with monkeypatch.context() as patch:
        for name in ("compile", "eval", "exec"):
            patch.delattr(builtins, name)
        problem = translate(m).problem
        gradient, _ = problem.functions.first_derivatives(problem.start)
    assert gradient == pytest.approx([2])
