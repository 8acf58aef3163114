"""Small models, written in one line each."""

import pyomo.environ as pyo


def build(start, objective=None, *, bounds=None, sense=pyo.minimize, **rows):
    """A model of x[0], x[1], ..., whose objective `cost` and named rows are functions of those variables."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(len(start)), initialize=dict(enumerate(start)), bounds=bounds)
    if objective:
        model.cost = pyo.Objective(expr=objective(*model.x.values()), sense=sense)
    for name, row in rows.items():
        model.add_component(name, pyo.Constraint(expr=row(*model.x.values())))
    return model


def rosenbrock(x, y):
    return 100 * (y - x**2) ** 2 + (1 - x) ** 2


def long_sum(size):
    """Its objective squares a sum of all variables, which the solver carries. The optimum is x = p / (1 + size)."""
    model = pyo.ConcreteModel()
    model.p = pyo.Param(initialize=2.0, mutable=True)
    model.x = pyo.Var(range(size), initialize=0.0)
    model.cost = pyo.Objective(expr=(sum(model.x.values()) - model.p) ** 2 + sum(x**2 for x in model.x.values()))
    return model


def state(model):
    """All that looking at a model must leave alone."""
    return (
        [component.name for component in model.component_objects()],
        [(v.value, v.fixed, v.bounds, v.stale) for v in model.component_data_objects(pyo.Var)],
        [{key.name: value for key, value in suffix.items()} for suffix in model.component_objects(pyo.Suffix)],
    )
