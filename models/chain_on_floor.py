"""A chain that is too long for the room: its middle lies on the floor, and each end hangs as half a catenary.

The floor is a bound. Its reduced cost at a joint is the force with which the floor holds that joint up.
"""

import math

import pyomo.environ as pyo

from newtonmodel import NewtonSolverFactory

# Each end is y = cosh(t) - 1 for t from 0 to 1, and a length of 1 lies flat between them.
FLAT, HEIGHT = 1.0, math.cosh(1) - 1
SPAN, LENGTH = 2 + FLAT, 2 * math.sinh(1) + FLAT


def resting_shape(x):
    return math.cosh(max(abs(x) - FLAT / 2, 0)) - 1


def build(bars=100):
    m = pyo.ConcreteModel("chain on a floor")
    joints, bar = range(bars + 1), LENGTH / bars
    m.x = pyo.Var(joints, initialize=lambda m, i: SPAN * (i / bars - 0.5))
    m.y = pyo.Var(joints, bounds=(0, None), initialize=lambda m, i: HEIGHT * (2 * i / bars - 1) ** 2)
    for hook in (0, bars):
        m.x[hook].fix()
        m.y[hook].fix()
    m.rigid = pyo.Constraint(
        range(bars), rule=lambda m, i: (m.x[i + 1] - m.x[i]) ** 2 + (m.y[i + 1] - m.y[i]) ** 2 == bar**2
    )
    m.energy = pyo.Objective(expr=sum(bar * (m.y[i] + m.y[i + 1]) / 2 for i in range(bars)))
    m.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


def main():
    m = build()
    print(NewtonSolverFactory("sqp").solve(m).report)
    resting = [y for y in m.y.values() if y.value == 0]
    print(f"{len(resting)} joints lie on the floor, which carries a weight of {sum(m.rc[y] for y in resting):.3f}.")


if __name__ == "__main__":
    main()
