"""Steer x' = u from x = 1 at the least cost in x² + u², discretised by the midpoint rule.

In continuous time the state is cosh(1 - t) / cosh(1), and the cost tanh(1).
"""

import math

import pyomo.environ as pyo

from newtonmodel import NewtonSolverFactory


def exact_state(t):
    return math.cosh(1 - t) / math.cosh(1)


def build(steps=200):
    m = pyo.ConcreteModel("optimal control")
    periods, h = range(steps), 1 / steps
    m.x = pyo.Var(range(steps + 1), initialize=1)
    m.u = pyo.Var(periods, initialize=0)
    m.x[0].fix(1)
    m.motion = pyo.Constraint(periods, rule=lambda m, k: m.x[k + 1] == m.x[k] + h * m.u[k])
    m.cost = pyo.Objective(expr=h * sum(((m.x[k] + m.x[k + 1]) / 2) ** 2 + m.u[k] ** 2 for k in periods))
    return m


def main():
    report = NewtonSolverFactory("sqp").solve(build()).report
    print(report)
    print(f"The cost is {report.objective:.7f}; in continuous time it is {math.tanh(1):.7f}.")


if __name__ == "__main__":
    main()
