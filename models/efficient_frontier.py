"""Markowitz's efficient frontier: the portfolio of least risk for each expected return, as one sweep.

The assets are made up. Where every one of them is held, the least variance for a return r is Merton's parabola
(a r^2 - 2 b r + c) / (a c - b^2), with a = 1'S1, b = 1'Sm and c = m'Sm, for mean returns m and inverse covariance S.
"""

import numpy as np
import pyomo.environ as pyo

from newtonmodel import sweep

ASSETS = ("bills", "bonds", "property", "shares")
MEANS = np.array([0.02, 0.04, 0.07, 0.10])
DEVIATIONS = np.array([0.01, 0.05, 0.13, 0.20])
CORRELATIONS = np.array([[1, 0.1, 0, 0], [0.1, 1, 0.2, 0.1], [0, 0.2, 1, 0.4], [0, 0.1, 0.4, 1]])
COVARIANCE = CORRELATIONS * np.outer(DEVIATIONS, DEVIATIONS)


def build():
    m = pyo.ConcreteModel("Efficient frontier")
    m.target = pyo.Param(mutable=True, initialize=0.04)
    m.share = pyo.Var(ASSETS, bounds=(0, None), initialize=1 / len(ASSETS))
    shares = np.array(list(m.share.values()), dtype=object)
    m.budget = pyo.Constraint(expr=shares.sum() == 1)
    m.expected_return = pyo.Constraint(expr=MEANS @ shares == m.target)
    m.variance = pyo.Objective(expr=shares @ COVARIANCE @ shares)
    return m


def frontier(m, points=17):
    return sweep(m, [{"target": target} for target in np.linspace(MEANS.min(), MEANS.max(), points)])


def main():
    m = build()
    print("return    risk" + "".join(f"{asset:>10}" for asset in ASSETS))
    for outcome in frontier(m):
        shares = "".join(f"{share:10.1%}" for share in outcome.values[m.share].values())
        print(f"{outcome.case['target']:6.1%}{outcome.objective**0.5:8.2%}{shares}")


if __name__ == "__main__":
    main()
