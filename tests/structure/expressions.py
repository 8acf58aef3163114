"""Seeded random expressions, and their structure."""

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import MaxExpression, MinExpression

from newtonmodel import plus
from newtonmodel.modeling.translation import translate

BOXES = [(0.2, 3), (0, 2), (-2, 3), (-3, -0.5), (-1, 0), (0.1, 0.9), (None, None), (0.5, None), (None, 1)]
FUNCTIONS = "exp log log10 sqrt sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh floor"
EXPONENTS = [2, 2, 3, 4, 0.5, 0.3, 0.7, 1.5, -1, -2, -3, -0.5]


def boxed(*boxes):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(len(boxes)), bounds=lambda m, j: boxes[j])
    m.p = pyo.Param(initialize=-1.5, mutable=True)
    return m


def random_expression(rng, m, depth):
    def part():
        return random_expression(rng, m, depth - 1 - rng.integers(2))

    def number():
        return float(rng.choice([-2, -1, 0.5, 1, 3]))

    def tariff():
        level = part()
        return pyo.Expr_if(level >= 1, number() * (level - 1), number() * (level - rng.choice([1, 1, 2])))

    if depth <= 0:
        return m.x[rng.integers(len(m.x))]
    forms = [
        lambda: part() + part(),
        lambda: number() * part() + number(),
        lambda: sum(abs(number()) * part() for _ in range(7)) if depth < 3 else m.p * part(),
        lambda: part() * part(),
        lambda: part() / part(),
        lambda: part() ** float(rng.choice(EXPONENTS)),
        lambda: part() ** float(rng.choice(EXPONENTS)),
        lambda: getattr(pyo, rng.choice(FUNCTIONS.split()))(part()),
        lambda: rng.choice([pyo.exp, pyo.log, pyo.sqrt])(part()),
        lambda: rng.choice([abs, plus])(part()),
        lambda: rng.choice([MaxExpression, MinExpression])([part(), part()]),
        lambda: (base := part()) * pyo.log(base / part() if rng.integers(2) else base),
        lambda: (base := part()) / (number() + number() * base),
        lambda: (a := part()) ** 2 + number() * a * (b := part()) + b**2,
        lambda: 0.5 ** part() if rng.integers(2) else part() ** part(),
        tariff,
    ]
    return forms[rng.integers(len(forms))]()


def facts_of(m, expression):
    """The range, the bend and the functions of an objective."""
    m.del_component("f")
    m.f = pyo.Objective(expr=expression)
    translation = translate(m)
    problem = translation.problem
    with np.errstate(all="ignore"):
        roots = translation.proof.structure(problem.lower, problem.upper).roots()
        return [end[0] for end in roots.range], [bool(flag[0]) for flag in roots.bend], problem
