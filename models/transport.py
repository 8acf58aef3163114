"""Dantzig's transport problem: ship cases from two canneries to three markets at least cost.

The LP is solved twice: exactly, and as the penalty function eps c'x + |(Ax-b)+|^2 / 2, whose minimiser breaks each
row by eps times its dual. The least cost is 153.675 thousand dollars.
"""

import pyomo.environ as pyo

from newtonmodel import NewtonSolverFactory

SUPPLY = {"seattle": 350, "san-diego": 600}
DEMAND = {"new-york": 325, "chicago": 300, "topeka": 275}
THOUSAND_MILES = {
    ("seattle", "new-york"): 2.5,
    ("seattle", "chicago"): 1.7,
    ("seattle", "topeka"): 1.8,
    ("san-diego", "new-york"): 2.5,
    ("san-diego", "chicago"): 1.8,
    ("san-diego", "topeka"): 1.4,
}
FREIGHT = 0.09  # thousand dollars for one case and a thousand miles


def build():
    m = pyo.ConcreteModel("transport")
    m.cases = pyo.Param(list(DEMAND), initialize=DEMAND, mutable=True)
    m.ship = pyo.Var(list(SUPPLY), list(DEMAND), domain=pyo.NonNegativeReals)
    m.supply = pyo.Constraint(list(SUPPLY), rule=lambda m, plant: sum(m.ship[plant, :]) <= SUPPLY[plant])
    m.demand = pyo.Constraint(list(DEMAND), rule=lambda m, market: sum(m.ship[:, market]) >= m.cases[market])
    m.cost = pyo.Objective(expr=sum(FREIGHT * miles * m.ship[route] for route, miles in THOUSAND_MILES.items()))
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


def main():
    solver, lp = NewtonSolverFactory("penalty"), build()
    print(solver.solve(lp).report)

    transformation = pyo.TransformationFactory("newtonmodel.lp_penalty")
    smooth = transformation.create_using(build(), epsilon=1e-2)
    solver.solve(smooth)
    shortfalls, prices = transformation.violations(smooth), transformation.duals(smooth)
    print("\nmarket      LP's dual   penalty's dual   penalty's shortfall")
    for market in DEMAND:
        row = smooth.demand[market]
        print(f"{market:10}{lp.dual[lp.demand[market]]:11.4f}{prices[row]:17.4f}{shortfalls[row]:22.5f}")


if __name__ == "__main__":
    main()
