"""A rocket car covers a distance from rest to rest in the least time, written with pyomo.dae.

It should use full thrust up to the speed limit, coast, and brake as hard as it can. With these numbers, each of the
three takes a third of the time.
"""

import pyomo.environ as pyo
from pyomo import dae

from newtonmodel import NewtonSolverFactory

DISTANCE, TOP_SPEED, THRUST = 200.0, 20.0, 4.0
LEAST_TIME = DISTANCE / TOP_SPEED + TOP_SPEED / THRUST


def build(elements=30):
    m = pyo.ConcreteModel("rocket car")
    m.t = dae.ContinuousSet(bounds=(0, 1))  # the share of the journey's time that has passed
    m.time = pyo.Var(bounds=(1, None), initialize=30)
    m.position = pyo.Var(m.t, bounds=(0, None), initialize=0)
    m.speed = pyo.Var(m.t, bounds=(0, TOP_SPEED), initialize=1)
    m.thrust = pyo.Var(m.t, bounds=(-THRUST, THRUST), initialize=0)
    m.dposition, m.dspeed = dae.DerivativeVar(m.position), dae.DerivativeVar(m.speed)
    m.moving = pyo.Constraint(m.t, rule=lambda m, t: m.dposition[t] == m.time * m.speed[t])
    m.pushing = pyo.Constraint(m.t, rule=lambda m, t: m.dspeed[t] == m.time * m.thrust[t])
    m.ends = pyo.ConstraintList()
    for state, at_the_end in ((m.position, DISTANCE), (m.speed, 0)):
        m.ends.add(state[0] == 0)
        m.ends.add(state[1] == at_the_end)
    collocation = pyo.TransformationFactory("dae.collocation")
    collocation.apply_to(m, nfe=elements, ncp=2)
    collocation.reduce_collocation_points(m, var=m.thrust, ncp=1, contset=m.t)  # one thrust for each element
    m.duration = pyo.Objective(expr=m.time)
    return m


def main():
    m = build()
    print(NewtonSolverFactory("sqp").solve(m).report)
    print(f"The journey takes {m.time.value:.6f} s; the least possible is {LEAST_TIME:g} s.")


if __name__ == "__main__":
    main()
