"""Rigid bars hang between two hooks, and settle where their energy is least. Many short bars form a catenary."""

import math

import pyomo.environ as pyo

from newtonmodel import NewtonSolverFactory

SPAN = 2.0
LENGTH = 2 * math.sinh(1)  # that of the catenary y = cosh(x) - cosh(1) from x = -1 to 1


def catenary(x):
    return math.cosh(x) - math.cosh(1)


def build(bars=100):
    m = pyo.ConcreteModel("hanging chain")
    joints, bar = range(bars + 1), LENGTH / bars
    m.x = pyo.Var(joints, initialize=lambda m, i: SPAN * (i / bars - 0.5))
    m.y = pyo.Var(joints, initialize=lambda m, i: -2 * i / bars * (1 - i / bars))
    for hook in (0, bars):
        m.x[hook].fix()
        m.y[hook].fix()
    m.rigid = pyo.Constraint(
        range(bars), rule=lambda m, i: (m.x[i + 1] - m.x[i]) ** 2 + (m.y[i + 1] - m.y[i]) ** 2 == bar**2
    )
    m.energy = pyo.Objective(expr=sum(bar * (m.y[i] + m.y[i + 1]) / 2 for i in range(bars)))
    return m


def main():
    m = build()
    results = NewtonSolverFactory("sqp").solve(m, tee=True)
    pyo.assert_optimal_termination(results)
    gap = max(abs(m.y[i].value - catenary(m.x[i].value)) for i in m.x)
    print(f"\nThe joints lie within {gap:.1e} of the catenary.")


if __name__ == "__main__":
    main()
