"""A production plan whose limits on hours are softened: overtime is allowed, at a price that grows with its square.

With hard limits the best plan makes 2 doors and 6 windows, for a profit of 36, and an hour is worth 1.5 in glazing and
1 in assembly. Softened with a weight w, each shop works (its hour's worth) / w over, and the profit rises by
(1.5^2 + 1^2) / (2w).
"""

import pyomo.environ as pyo

from newtonmodel import NewtonSolverFactory

PROFIT = {"doors": 3, "windows": 5}
HOURS_NEEDED = {
    "frames": {"doors": 1, "windows": 0},
    "glazing": {"doors": 0, "windows": 2},
    "assembly": {"doors": 3, "windows": 2},
}
HOURS_AVAILABLE = {"frames": 4, "glazing": 12, "assembly": 18}


def build(weight=2.0):
    m = pyo.ConcreteModel("production plan")
    m.make = pyo.Var(list(PROFIT), domain=pyo.NonNegativeReals)
    m.profit = pyo.Objective(expr=sum(PROFIT[item] * m.make[item] for item in PROFIT), sense=pyo.maximize)

    @m.Constraint(list(HOURS_AVAILABLE))
    def hours(m, shop):
        return sum(need * m.make[item] for item, need in HOURS_NEEDED[shop].items()) <= HOURS_AVAILABLE[shop]

    m.overtime_weight = pyo.Param(initialize=weight, mutable=True)
    pyo.TransformationFactory("newtonmodel.soften").apply_to(m, targets=[m.hours], weight=m.overtime_weight)
    return m


def main():
    m, solver = build(), NewtonSolverFactory("sqp")
    print("weight   doors  windows   profit   overtime")
    for weight in (1, 2, 10, 100):
        m.overtime_weight = weight
        pyo.assert_optimal_termination(solver.solve(m))
        overtime = pyo.TransformationFactory("newtonmodel.soften").violations(m)
        shops = ", ".join(f"{shop} {overtime[row]:.3f}" for shop, row in m.hours.items())
        plan = "".join(f"{amount.value:8.3f}" for amount in m.make.values())
        print(f"{weight:6}{plan}{pyo.value(m.soften.objective):10.3f}   {shops}")


if __name__ == "__main__":
    main()
