import numpy as np
import pyomo.environ as pyo
import pytest

from newtonmodel import NewtonSolverFactory


@pytest.fixture
def solve():
    """Solve for a function of a list of variables. Gives the report and the final point."""

    def run(method, start, objective=None, rows=None, sense=pyo.minimize, bounds=None, **options):
        m = pyo.ConcreteModel()
        m.x = pyo.Var(range(len(start)), initialize=dict(enumerate(map(float, start))), bounds=bounds)
        x = list(m.x.values())
        if objective:
            m.goal = pyo.Objective(expr=objective(x), sense=sense)
        if rows:
            relations = rows(x)
            m.row = pyo.Constraint(range(len(relations)), rule=lambda m, i: relations[i])
        report = NewtonSolverFactory(method, **options).solve(m).report
        return report, np.array([variable.value for variable in x])

    return run
