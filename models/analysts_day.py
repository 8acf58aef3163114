"""A day with a product mix: the plan, what an hour is worth and for how long, what-ifs, and a typing error.

Each week the shop makes products on three machines, keeps some in stock, and sells between a contracted amount and the
demand.
"""

import pyomo.environ as pyo

from newtonmodel import NewtonSolverFactory, diagnose, ranging, sweep

HOURS = {"saw": 240, "lathe": 200, "press": 260}  # in a week, for every six products


def build(products=6, weeks=4):
    m = pyo.ConcreteModel("product mix")
    m.products, m.weeks, m.machines = pyo.RangeSet(products), pyo.RangeSet(weeks), pyo.Set(initialize=list(HOURS))
    m.hours = pyo.Param(m.machines, initialize=lambda m, machine: HOURS[machine] * products / 6, mutable=True)
    m.price = pyo.Param(m.products, initialize=lambda m, p: 20 + 7 * p % 17, mutable=True)
    demand = {(p, week): 20 + 10 * ((3 * p + 5 * week) % 7) for p in m.products for week in m.weeks}
    needs = {(machine, p): (1 + (p * (k + 2) + k) % 5) / 4 for k, machine in enumerate(HOURS) for p in m.products}

    m.make = pyo.Var(m.products, m.weeks, domain=pyo.NonNegativeReals)
    m.stock = pyo.Var(m.products, m.weeks, domain=pyo.NonNegativeReals)
    m.sell = pyo.Var(m.products, m.weeks, bounds=lambda m, p, week: (0, demand[p, week]))
    m.profit = pyo.Objective(
        expr=sum(m.price[p] * m.sell[p, week] - 8 * m.make[p, week] - m.stock[p, week] for p, week in demand),
        sense=pyo.maximize,
    )

    @m.Constraint(m.machines, m.weeks)
    def machine(m, machine, week):
        return sum(needs[machine, p] * m.make[p, week] for p in m.products) <= m.hours[machine]

    @m.Constraint(m.products, m.weeks)
    def balance(m, p, week):
        before = m.stock[p, week - 1] if week > 1 else 0
        return before + m.make[p, week] == m.sell[p, week] + m.stock[p, week]

    m.contract = pyo.Constraint(m.products, m.weeks, rule=lambda m, p, week: m.sell[p, week] >= demand[p, week] / 4)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


def main():
    m, solver = build(), NewtonSolverFactory("sqp")
    pyo.assert_optimal_termination(solver.solve(m))
    print(f"The best plan earns {pyo.value(m.profit):.2f}.")

    ranges = ranging(m)
    scarce = max(m.machine.values(), key=m.dual.get)
    print(
        "An hour of {} is worth {:.2f}, from {:.1f} to {:.1f} hours.".format(
            scarce, m.dual[scarce], *ranges.limits[scarce]
        )
    )
    print("The plan stays best while {} fetches {:.2f} to {:.2f}.".format(m.sell[1, 1], *ranges.costs[m.sell[1, 1]]))

    m.price[1] = 15
    report = solver.solve(m).report
    print(f"At a price of 15 it earns {report.objective:.2f}. The method: {report.choice}.")
    for outcome in sweep(m, [{"hours[lathe]": hours} for hours in range(160, 280, 30)], progress=False):
        print(f"  with {outcome.case['hours[lathe]']:.0f} hours on the lathe: {outcome.objective:.2f}")

    m.hours["press"] = 26  # a digit is missing
    print(solver.solve(m).report.message)
    print(diagnose(m))


if __name__ == "__main__":
    main()
