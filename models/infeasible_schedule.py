"""A building schedule that cannot meet its deadline, and the solver's explanation.

Foundation, walls, roof and painting follow one another and take 16 days, but the house is due in 14. Those four rows
conflict: three for the order and one for the deadline. Wiring and the garden have time to spare, and are not blamed.
"""

import pyomo.environ as pyo

from newtonmodel import NewtonSolverFactory

DAYS = {"foundation": 4, "walls": 6, "roof": 3, "wiring": 1, "painting": 3, "garden": 2}
ORDER = [
    ("foundation", "walls"),
    ("walls", "roof"),
    ("walls", "wiring"),
    ("roof", "painting"),
    ("wiring", "painting"),
    ("foundation", "garden"),
]


def build(due=14):
    m = pyo.ConcreteModel("schedule")
    m.due = pyo.Param(initialize=due, mutable=True)
    m.start = pyo.Var(list(DAYS), domain=pyo.NonNegativeReals)
    m.order = pyo.Constraint(ORDER, rule=lambda m, first, then: m.start[then] - m.start[first] >= DAYS[first])
    m.deadline = pyo.Constraint(["painting", "garden"], rule=lambda m, task: m.start[task] + DAYS[task] <= m.due)
    m.waiting = pyo.Objective(expr=sum(m.start.values()))
    return m


def main():
    m, solver = build(), NewtonSolverFactory("penalty")
    report = solver.solve(m).report
    print(report.message)
    print("\nThese limits, times their multipliers, add up to a contradiction:")
    for name, multiplier in (report.certificate.rows | report.certificate.bounds).items():
        print(f"{multiplier:6.2f}  {name}")

    m.due = 16
    print(f"\nWith two more days: {solver.solve(m).report.message}")


if __name__ == "__main__":
    main()
