"""The portfolio of least variance for a given return, with short sales. One Newton step solves it exactly."""

import pyomo.environ as pyo

from newtonmodel import NewtonSolverFactory

RETURNS = [0.03, 0.06, 0.09, 0.12]
COVARIANCE = [
    [0.0025, 0.0010, 0.0005, 0.0000],
    [0.0010, 0.0144, 0.0060, 0.0072],
    [0.0005, 0.0060, 0.0324, 0.0180],
    [0.0000, 0.0072, 0.0180, 0.0625],
]


def build(target=0.08):
    m = pyo.ConcreteModel("Markowitz")
    assets = range(len(RETURNS))
    m.target = pyo.Param(initialize=target, mutable=True)
    m.weight = pyo.Var(assets)
    m.invested = pyo.Constraint(expr=sum(m.weight.values()) == 1)
    m.earning = pyo.Constraint(expr=sum(RETURNS[i] * m.weight[i] for i in assets) == m.target)
    m.variance = pyo.Objective(expr=sum(COVARIANCE[i][j] * m.weight[i] * m.weight[j] for i in assets for j in assets))
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


def main():
    m = build()
    print(NewtonSolverFactory("sqp").solve(m).report)
    print("weights:", *(f"{weight.value:.4f}" for weight in m.weight.values()))
    print(f"One more point of return adds about {m.dual[m.earning] / 100:.5f} to the variance.")


if __name__ == "__main__":
    main()
