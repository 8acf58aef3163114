import numpy as np
import pyomo.environ as pyo

import newtonmodel as nm


def solve(model, method="sqp", tee=False, **options):
    return nm.NewtonSolverFactory(method, **options).solve(model, tee=tee).report


def plant(big=10):
    """Building costs 10, and not building 16."""
    m = pyo.ConcreteModel()
    m.price = pyo.Param(initialize=10, mutable=True)
    m.build, m.made = pyo.Var(within=pyo.Binary), pyo.Var(bounds=(0, None))
    m.link = pyo.Constraint(expr=m.made <= big * m.build)
    m.cost = pyo.Objective(expr=(m.made - 4) ** 2 + m.price * m.build)
    return m


def knapsack(items=20, rows=3, seed=0):
    """Worths that follow the weights make for a long search."""
    random = np.random.default_rng(seed)
    weights = random.integers(1, 1000, (rows, items))
    worths = weights.mean(axis=0) + random.uniform(0, 100, items)
    m = pyo.ConcreteModel()
    m.take = pyo.Var(range(items), within=pyo.Binary)
    m.room = pyo.Constraint(range(rows), rule=lambda m, i: weights[i] @ list(m.take.values()) <= weights[i].sum() // 2)
    m.worth = pyo.Objective(expr=worths @ list(m.take.values()), sense=pyo.maximize)
    return m


def wavy():
    """The sine keeps it from being proved convex. Its least is -0.959 + 0.004, at n = 5."""
    m = pyo.ConcreteModel()
    m.n, m.x = pyo.Var(within=pyo.Integers, bounds=(3, 7)), pyo.Var(initialize=4)
    m.tie = pyo.Constraint(expr=m.x == m.n)
    m.cost = pyo.Objective(expr=pyo.sin(m.x) + 0.1 * (m.n - 4.8) ** 2)
    return m
