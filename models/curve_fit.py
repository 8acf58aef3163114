"""Fit the Michaelis-Menten law, rate = top * c / (half + c), to seven rates of an enzyme reaction.

`newton` sees that the objective is a sum of squares, and starts with Levenberg-Marquardt steps. The least sum of
squares is 0.00784, at top = 0.3618 and half = 0.5563.
"""

import pyomo.environ as pyo

from newtonmodel import NewtonSolverFactory

CONCENTRATIONS = (0.038, 0.194, 0.425, 0.626, 1.253, 2.500, 3.740)
RATES = (0.050, 0.127, 0.094, 0.2122, 0.2729, 0.2665, 0.3317)


def build():
    m = pyo.ConcreteModel("Curve fit")
    m.top = pyo.Var(initialize=0.9, doc="the rate at saturation")
    m.half = pyo.Var(initialize=0.2, doc="the concentration that gives half of it")
    misses = [rate - m.top * c / (m.half + c) for c, rate in zip(CONCENTRATIONS, RATES, strict=True)]
    m.squares = pyo.Objective(expr=sum(miss**2 for miss in misses))
    return m


def main():
    m = build()
    NewtonSolverFactory("newton").solve(m, tee=True)
    print(f"top = {m.top.value:.4f}, half = {m.half.value:.4f}")


if __name__ == "__main__":
    main()
