"""AC optimal power flow on four buses: a cheap plant far from the town, a dear one near it, and a weak line between.

The dual of a bus's real balance is the price of power there. At a plant inside its limits, that is its marginal cost.
"""

import pyomo.environ as pyo

from newtonmodel import NewtonSolverFactory

# Everything is per unit.
LOADS = {"dam": 0j, "junction": 0.4 + 0.1j, "works": 0.5 + 0.2j, "town": 1.4 + 0.4j}
PLANTS = {"dam": (10.0, 1.0), "works": (30.0, 4.0)}  # the cost of an output p is a p + b p²
LINES = {  # impedance, and the limit on apparent power
    ("dam", "junction"): (0.01 + 0.06j, 1.3),
    ("junction", "works"): (0.02 + 0.10j, 1.0),
    ("junction", "town"): (0.02 + 0.08j, 1.2),
    ("works", "town"): (0.01 + 0.05j, 1.2),
}


def build():
    m = pyo.ConcreteModel("AC optimal power flow")
    ends = {end: line for (a, b), line in LINES.items() for end in ((a, b), (b, a))}
    m.volt = pyo.Var(list(LOADS), bounds=(0.95, 1.05), initialize=1)
    m.angle = pyo.Var(list(LOADS), initialize=0)
    m.angle["dam"].fix()
    m.real = pyo.Var(list(PLANTS), bounds=(0, 3))
    m.reactive = pyo.Var(list(PLANTS), bounds=(-1, 1))

    def flow(a, b):
        """The real and the reactive power that enter the line from a to b."""
        admittance, shift = 1 / ends[a, b][0], m.angle[a] - m.angle[b]
        along = m.volt[a] ** 2 - m.volt[a] * m.volt[b] * pyo.cos(shift)
        across = -m.volt[a] * m.volt[b] * pyo.sin(shift)
        return admittance.real * along + admittance.imag * across, admittance.real * across - admittance.imag * along

    m.p = pyo.Expression(list(ends), rule=lambda m, a, b: flow(a, b)[0])
    m.q = pyo.Expression(list(ends), rule=lambda m, a, b: flow(a, b)[1])
    m.limit = pyo.Constraint(list(ends), rule=lambda m, a, b: m.p[a, b] ** 2 + m.q[a, b] ** 2 <= ends[a, b][1] ** 2)

    def surplus(bus, output, flows):
        return (output[bus] if bus in PLANTS else 0) - sum(flows[end] for end in ends if end[0] == bus)

    m.real_balance = pyo.Constraint(list(LOADS), rule=lambda m, i: surplus(i, m.real, m.p) == LOADS[i].real)
    m.reactive_balance = pyo.Constraint(list(LOADS), rule=lambda m, i: surplus(i, m.reactive, m.q) == LOADS[i].imag)
    m.cost = pyo.Objective(expr=sum(a * m.real[bus] + b * m.real[bus] ** 2 for bus, (a, b) in PLANTS.items()))
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


def main():
    m = build()
    print(NewtonSolverFactory("sqp").solve(m).report)
    for bus in LOADS:
        print(f"{bus:>9}: voltage {m.volt[bus].value:.4f}, price {m.dual[m.real_balance[bus]]:.2f}")


if __name__ == "__main__":
    main()
