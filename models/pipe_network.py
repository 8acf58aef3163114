"""The flows and heads in a water network with two loops: a square system of equations, with no objective.

Water is conserved at each junction, and a pipe loses the head resistance * flow * |flow|. The data are chosen so
that the answer is whole: heads of 90, 82, 81, 78 and 74 m at A to E. The pipe from C to B runs backwards.
"""

import pyomo.environ as pyo

from newtonmodel import NewtonSolverFactory

TANK_HEAD = 100.0  # m
DEMAND = {"A": 1.0, "B": 1.0, "C": 3.0, "D": 3.0, "E": 2.0}  # l/s
RESISTANCE = {  # m / (l/s)²
    ("tank", "A"): 0.1,
    ("A", "B"): 0.5,
    ("A", "C"): 0.36,
    ("C", "B"): 1.0,
    ("B", "D"): 1.0,
    ("C", "D"): 1 / 3,
    ("D", "E"): 1.0,
}


def build():
    m = pyo.ConcreteModel("Pipe network")
    m.flow = pyo.Var(list(RESISTANCE), initialize=1.0)
    m.head = pyo.Var(["tank", *DEMAND], initialize=TANK_HEAD)
    m.head["tank"].fix()

    @m.Constraint(list(DEMAND))
    def balance(m, junction):
        arriving = sum(flow for (_, end), flow in m.flow.items() if end == junction)
        leaving = sum(flow for (start, _), flow in m.flow.items() if start == junction)
        return arriving - leaving == DEMAND[junction]

    @m.Constraint(list(RESISTANCE))
    def friction(m, start, end):
        flow = m.flow[start, end]
        return m.head[start] - m.head[end] == RESISTANCE[start, end] * flow * abs(flow)

    return m


def main():
    m = build()
    print(NewtonSolverFactory("newton").solve(m).report)
    print("heads:", *(f"{junction} {m.head[junction].value:.3f}" for junction in DEMAND))
    print("flows:", *(f"{start}-{end} {flow.value:.3f}" for (start, end), flow in m.flow.items()))


if __name__ == "__main__":
    main()
