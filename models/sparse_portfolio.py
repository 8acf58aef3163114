"""The portfolio of least variance for a given return, of at most k assets, with a least weight for each."""

import numpy as np
import pyomo.environ as pyo

from newtonmodel import NewtonSolverFactory

LEAST, MOST = 0.05, 0.6  # weights of an asset that is held


def build(count=15, k=4, target=0.08, seed=0):
    random = np.random.default_rng(seed)
    exposures = random.normal([0.15, 0, 0], 0.06, (count, 3))  # to the market, and to two more factors
    covariance = (exposures @ exposures.T + np.diag(random.uniform(0.1, 0.25, count) ** 2)).tolist()
    returns = (0.5 * exposures[:, 0] + random.normal(0, 0.01, count)).tolist()

    m = pyo.ConcreteModel("sparse portfolio")
    assets = range(count)
    m.k = pyo.Param(initialize=k, mutable=True)
    m.weight = pyo.Var(assets, bounds=(0, None))
    m.held = pyo.Var(assets, within=pyo.Binary)
    m.invested = pyo.Constraint(expr=sum(m.weight.values()) == 1)
    m.earning = pyo.Constraint(expr=sum(returns[i] * m.weight[i] for i in assets) >= target)
    m.few = pyo.Constraint(expr=sum(m.held.values()) <= m.k)
    m.at_least = pyo.Constraint(assets, rule=lambda m, i: m.weight[i] >= LEAST * m.held[i])
    m.at_most = pyo.Constraint(assets, rule=lambda m, i: m.weight[i] <= MOST * m.held[i])
    m.variance = pyo.Objective(expr=sum(covariance[i][j] * m.weight[i] * m.weight[j] for i in assets for j in assets))
    return m


def main():
    m, solver = build(), NewtonSolverFactory("sqp")
    for k in (2, 3, 4, 6):  # each answer is the first incumbent of the next solve
        m.k = k
        report = solver.solve(m).report
        weights = ", ".join(f"{i}: {m.weight[i].value:.2f}" for i in m.held if m.held[i].value)
        print(f"at most {k} assets: {report.status}, deviation {report.objective**0.5:.2%}, weights {weights}")


if __name__ == "__main__":
    main()
