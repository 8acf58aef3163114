"""Where to open clinics, and which district to send to which. The busier a clinic is, the longer its queue."""

import numpy as np
import pyomo.environ as pyo

from newtonmodel import NewtonSolverFactory

WAITING_COST = 12.0  # for each patient in a queue
BUSIEST = 0.95  # the share of its capacity that a clinic may use


def build(sites=6, districts=15, seed=0):
    random = np.random.default_rng(seed)
    places, homes = random.uniform(0, 10, (sites, 2)), random.uniform(0, 10, (districts, 2))
    distance = np.linalg.norm(places[:, None] - homes, axis=2).tolist()
    demand, rent = random.uniform(1, 5, districts).tolist(), random.uniform(20, 40, sites).tolist()
    capacity = 3 * sum(demand) / sites

    m = pyo.ConcreteModel("facility location")
    m.sites, m.districts = pyo.RangeSet(0, sites - 1), pyo.RangeSet(0, districts - 1)
    m.open = pyo.Var(m.sites, within=pyo.Binary)
    m.share = pyo.Var(m.sites, m.districts, bounds=(0, 1))
    m.busy = pyo.Var(m.sites, bounds=(0, BUSIEST))
    m.served = pyo.Constraint(m.districts, rule=lambda m, j: sum(m.share[:, j]) == 1)
    m.arrivals = pyo.Constraint(
        m.sites, rule=lambda m, i: sum(demand[j] * m.share[i, j] for j in m.districts) == capacity * m.busy[i]
    )
    m.only_if_open = pyo.Constraint(m.sites, rule=lambda m, i: m.busy[i] <= BUSIEST * m.open[i])
    rents = sum(rent[i] * m.open[i] for i in m.sites)
    travel = sum(distance[i][j] * demand[j] * m.share[i, j] for i in m.sites for j in m.districts)
    queues = sum(m.busy[i] / (1 - m.busy[i]) for i in m.sites)  # the mean length of an M/M/1 queue
    m.cost = pyo.Objective(expr=rents + travel + WAITING_COST * queues)
    return m


def main():
    m = build()
    print(NewtonSolverFactory("sqp").solve(m).report)
    for i in m.sites:
        print(f"site {i}:", f"open, and {m.busy[i].value:.0%} busy" if m.open[i].value else "closed")


if __name__ == "__main__":
    main()
