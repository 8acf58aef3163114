"""Read a MATPOWER case as an AC optimal power flow in polar form (Zimmerman, Murillo-Sánchez and Thomas 2011)."""

import cmath
import math
import re
from collections import defaultdict

import pyomo.environ as pyo

REFERENCE = 3  # the type of the bus whose angle is 0


def read_matpower(text):
    text = re.sub(r"%.*", "", text)
    base = float(re.search(r"mpc\.baseMVA = (.*);", text)[1])

    def table(name):
        lines = re.search(rf"mpc\.{name} = \[(.*?)\]", text, re.DOTALL)[1].split(";")
        return [list(map(float, line.split())) for line in lines if line.strip()]

    buses = {int(bus[0]): bus for bus in table("bus")}
    plants = [(plant, cost) for plant, cost in zip(table("gen"), table("gencost"), strict=True) if plant[7]]
    m = pyo.ConcreteModel()
    m.volt = pyo.Var(list(buses), bounds=lambda m, i: (buses[i][12], buses[i][11]), initialize=1)
    m.angle = pyo.Var(list(buses), initialize=0)
    m.output, m.flow, m.row = pyo.VarList(), pyo.VarList(), pyo.ConstraintList()
    gains, costs = defaultdict(list), []  # the real and reactive power that reaches each bus

    for plant, cost in plants:
        real, reactive = (_added(m.output, plant[most + 1] / base, plant[most] / base) for most in (8, 3))
        gains[plant[0]].append((real, reactive))
        costs += [factor * (base * real) ** power for power, factor in enumerate(reversed(cost[4:])) if factor]
    for branch in table("branch"):
        if branch[10]:
            _add_branch(m, branch, base, gains)
    for i, (_, kind, real_load, reactive_load, conductance, susceptance, *_) in buses.items():
        m.angle[i].fixed = kind == REFERENCE
        for part, (load, shunt) in enumerate([(real_load, conductance), (reactive_load, -susceptance)]):
            lost = shunt / base * m.volt[i] ** 2 if shunt else 0
            m.row.add(sum(gain[part] for gain in gains[i]) - lost == load / base)
    m.cost = pyo.Objective(expr=sum(costs))
    return m


def _added(variables, lower, upper):
    variable = variables.add()
    variable.bounds, variable.value = (lower, upper), min(max(0.0, lower), upper)
    return variable


def _add_branch(m, branch, base, gains):
    first, second, resistance, reactance, charging, rating, _, _, ratio, shift, _, least, most = branch[:13]
    series, tap = 1 / complex(resistance, reactance), cmath.rect(ratio or 1, math.radians(shift))
    total, limit = series + 0.5j * charging, rating / base or math.inf
    ends = (first, second, total / abs(tap) ** 2, -series / tap.conjugate()), (second, first, total, -series / tap)
    for here, there, own, mutual in ends:
        product, angle = m.volt[here] * m.volt[there], m.angle[here] - m.angle[there]
        real, reactive = _added(m.flow, -limit, limit), _added(m.flow, -limit, limit)
        cosine, sine, square = pyo.cos(angle), pyo.sin(angle), m.volt[here] ** 2
        m.row.add(real == own.real * square + product * (mutual.real * cosine + mutual.imag * sine))
        m.row.add(reactive == -own.imag * square + product * (mutual.real * sine - mutual.imag * cosine))
        if rating:
            m.row.add(real**2 + reactive**2 <= limit**2)
        gains[here].append((-real, -reactive))
    m.row.add((math.radians(least), m.angle[first] - m.angle[second], math.radians(most)))
