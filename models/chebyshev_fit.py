"""A tall LP with 100,000 rows: the polynomial of degree 5 whose largest error from t^6 on [-1, 1] is least.

By Chebyshev's theorem the error is T6(t) / 32, so the polynomial is 1/32 - 9/16 t^2 + 3/2 t^4 and it misses by 1/32.
"""

import numpy as np
import pyomo.environ as pyo

from newtonmodel import NewtonSolverFactory

DEGREE = 5


def build(points=50_000):
    """Each point gives two rows. The points crowd towards the ends, as the error's peaks do."""
    samples = np.cos(np.linspace(0, np.pi, points)).tolist()
    m = pyo.ConcreteModel("Chebyshev fit")
    m.coefficient = pyo.Var(range(DEGREE + 1))
    m.error = pyo.Var()
    fits = [sum(t**power * coefficient for power, coefficient in m.coefficient.items()) for t in samples]
    m.above = pyo.Constraint(range(points), rule=lambda m, i: fits[i] - m.error <= samples[i] ** (DEGREE + 1))
    m.below = pyo.Constraint(range(points), rule=lambda m, i: fits[i] + m.error >= samples[i] ** (DEGREE + 1))
    m.largest_error = pyo.Objective(expr=m.error)
    return m


def main():
    m = build()
    print(NewtonSolverFactory("penalty").solve(m).report)
    print("coefficients:", *(f"{coefficient.value:.6f}" for coefficient in m.coefficient.values()))


if __name__ == "__main__":
    main()
