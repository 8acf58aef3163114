"""The water-gas shift CO + H2O = CO2 + H2, by least Gibbs energy under the balance of each element.

The model knows of no reaction. Yet its answer obeys the law of mass action, and its duals are the element potentials.
"""

import math

import pyomo.environ as pyo

from newtonmodel import NewtonSolverFactory

ATOMS = {"CO": {"C": 1, "O": 1}, "H2O": {"H": 2, "O": 1}, "CO2": {"C": 1, "O": 2}, "H2": {"H": 2}}
POTENTIAL = {"CO": -24.1, "H2O": -23.2, "CO2": -47.6, "H2": 0.0}  # Gibbs energy of formation over RT, near 1000 K
FEED = {"CO": 1.0, "H2O": 1.0}


def extent():
    """The moles that react, from extent² / (1 - extent)² = K."""
    root = math.exp((POTENTIAL["CO"] + POTENTIAL["H2O"] - POTENTIAL["CO2"] - POTENTIAL["H2"]) / 2)
    return root / (1 + root)


def build():
    m = pyo.ConcreteModel("chemical equilibrium")
    m.moles = pyo.Var(list(ATOMS), initialize=0.1)
    m.total = pyo.Expression(expr=sum(m.moles.values()))

    @m.Constraint(["C", "H", "O"])
    def balance(m, element):
        return sum(atoms.get(element, 0) * (m.moles[gas] - FEED.get(gas, 0)) for gas, atoms in ATOMS.items()) == 0

    m.gibbs = pyo.Objective(expr=sum(n * (POTENTIAL[gas] + pyo.log(n / m.total)) for gas, n in m.moles.items()))
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


def main():
    m = build()
    print(NewtonSolverFactory("sqp").solve(m).report)
    for gas, moles in m.moles.items():
        print(f"{gas:>4} {moles.value:.6f} mol")


if __name__ == "__main__":
    main()
