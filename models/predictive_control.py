"""Model-predictive control: park a cart whose motor is weak, by planning anew after every move.

One solver solves one model again and again, and only the measured state changes. So each solve after the first reuses
the derivatives and starts from the last plan. Once the motor's limit no longer binds, the plan's first move is that of
the linear-quadratic regulator, since the plan ends on the regulator's own cost to go.
"""

import numpy as np
import pyomo.environ as pyo
from scipy.linalg import solve_discrete_are

from newtonmodel import NewtonSolverFactory

PERIOD = 0.2  # seconds between moves
MOTION = np.array([[1.0, PERIOD], [0.0, 1.0]])  # of position and speed
PUSH = np.array([PERIOD**2 / 2, PERIOD])
EFFORT = 0.1  # the cost of force, beside a cost of 1 on position and on speed
COST_TO_GO = solve_discrete_are(MOTION, PUSH[:, None], np.eye(2), EFFORT)
AXES = (0, 1)


def build(horizon=30):
    m = pyo.ConcreteModel("Predictive control")
    m.moves, m.times = pyo.RangeSet(0, horizon - 1), pyo.RangeSet(0, horizon)
    m.measured = pyo.Param(AXES, mutable=True, initialize={0: 5.0, 1: 0.0})
    m.state = pyo.Var(m.times, AXES, initialize=0)
    m.force = pyo.Var(m.moves, bounds=(-1, 1), initialize=0)
    m.now = pyo.Constraint(AXES, rule=lambda m, i: m.state[0, i] == m.measured[i])

    @m.Constraint(m.moves, AXES)
    def motion(m, t, i):
        return m.state[t + 1, i] == sum(MOTION[i, j] * m.state[t, j] for j in AXES) + PUSH[i] * m.force[t]

    running = sum(m.state[t, 0] ** 2 + m.state[t, 1] ** 2 + EFFORT * m.force[t] ** 2 for t in m.moves)
    final = sum(COST_TO_GO[i, j] * m.state[horizon, i] * m.state[horizon, j] for i in AXES for j in AXES)
    m.cost = pyo.Objective(expr=running + final)
    return m


def control(m, moves=60):
    """Yield the state, the force applied in it and the solve's report, for each move."""
    solver, state = NewtonSolverFactory("sqp"), np.array([m.measured[i].value for i in AXES])
    for _ in range(moves):
        m.measured.store_values(dict(enumerate(state)))
        results = solver.solve(m)
        pyo.assert_optimal_termination(results)
        yield state, m.force[0].value, results.report
        state = MOTION @ state + PUSH * m.force[0].value


def main():
    print("seconds  position    speed    force  iterations")
    for move, ((position, speed), force, report) in enumerate(control(build())):
        if move % 5 == 0:
            print(f"{move * PERIOD:7.1f}{position:10.4f}{speed:9.4f}{force:9.4f}{report.iterations:12d}")


if __name__ == "__main__":
    main()
