"""Haverly's pooling problem (1978): two crudes share one tank, whose sulphur content makes the blending bilinear.

The best profit is 400. There is also a local optimum of 100, so the example solves from several starts.
"""

import pyomo.environ as pyo

from newtonmodel import multistart

CRUDES = {"A": (6, 3.0), "B": (16, 1.0)}  # price, and per cent of sulphur; both go through the pool
DIRECT = (10, 2.0)  # the same for the crude that goes around it
PRODUCTS = {"X": (9, 2.5, 100), "Y": (15, 1.5, 200)}  # price, most sulphur, demand


def build():
    m = pyo.ConcreteModel("pooling")
    m.bought = pyo.Var(list(CRUDES), bounds=(0, 300))
    m.pooled = pyo.Var(list(PRODUCTS), bounds=(0, 200))
    m.direct = pyo.Var(list(PRODUCTS), bounds=(0, 200))
    m.sulphur = pyo.Var(bounds=(1, 3), initialize=2)
    m.sold = pyo.Expression(list(PRODUCTS), rule=lambda m, p: m.pooled[p] + m.direct[p])
    drawn = sum(m.pooled.values())
    m.volume = pyo.Constraint(expr=sum(m.bought.values()) == drawn)
    m.mixing = pyo.Constraint(expr=sum(CRUDES[c][1] * m.bought[c] for c in CRUDES) == m.sulphur * drawn)
    m.demand = pyo.Constraint(list(PRODUCTS), rule=lambda m, p: m.sold[p] <= PRODUCTS[p][2])
    m.quality = pyo.Constraint(
        list(PRODUCTS),
        rule=lambda m, p: m.sulphur * m.pooled[p] + DIRECT[1] * m.direct[p] <= PRODUCTS[p][1] * m.sold[p],
    )
    income = sum(PRODUCTS[p][0] * m.sold[p] - DIRECT[0] * m.direct[p] for p in PRODUCTS)
    m.profit = pyo.Objective(expr=income - sum(CRUDES[c][0] * m.bought[c] for c in CRUDES), sense=pyo.maximize)
    return m


def main():
    m = build()
    optima = multistart(m, starts=12, seed=0)
    print("profits at the optima found:", *(f"{optimum.objective:g}" for optimum in optima))
    print(f"The best buys {m.bought['B'].value:g} of B, and sells {pyo.value(m.sold['Y']):g} of Y.")


if __name__ == "__main__":
    main()
