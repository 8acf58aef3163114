"""Problems built around a known KKT point. How they are written must not change the answer."""

from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
import pytest

VARIABLES, ROWS = 8, 6


@dataclass
class Planted:
    """Quadratic rows and bounds, some active at `x`, and an objective that makes `x` a strict local minimum."""

    seed: int
    convex: bool
    degenerate: bool = False

    def __post_init__(self):
        random = np.random.default_rng(self.seed)
        self.x = random.uniform(-2, 2, VARIABLES)
        self.slopes = random.normal(size=(ROWS, VARIABLES))
        self.bends = random.uniform(0 if self.convex else -0.5, 0.5, (ROWS, VARIABLES))
        self.bends[0] *= not self.convex  # row 0 is an equality, 1 and 2 are active, and the rest are slack
        self.y = np.r_[random.normal(), random.uniform(0.5, 2, 2), np.zeros(3)]
        self.z = np.r_[random.uniform(0.5, 2), -random.uniform(0.5, 2), np.zeros(VARIABLES - 2)]
        if self.degenerate:  # active, but without a multiplier
            self.y[2] = self.z[1] = 0
        self.curvature = random.uniform(0.5, 2, VARIABLES) + np.maximum(0, -self.y @ self.bends)
        self.curvature[0] *= 1 if self.convex else -1  # its bound holds it
        self.start = self.x + random.normal(size=VARIABLES) * (3 if self.convex else 0.02)

    def build(self, rows=range(ROWS), scales=(1,) * ROWS, weight=1.0, units=(1,) * VARIABLES):
        m, columns = pyo.ConcreteModel(), range(VARIABLES)
        reach = 10 if self.convex else 0.1
        lower, upper = (self.x - reach) * units, (self.x + reach) * units
        lower[0], upper[1] = self.x[0] * units[0], self.x[1] * units[1]
        m.v = pyo.Var(columns, bounds=lambda m, j: (lower[j], upper[j]))
        for j in columns:
            m.v[j].set_value(self.start[j] * units[j], skip_validation=True)
        d = [m.v[j] / units[j] - self.x[j] for j in columns]
        m.rows = pyo.ConstraintList()
        for i in rows:
            body = scales[i] * sum(self.slopes[i, j] * d[j] + self.bends[i, j] * d[j] ** 2 for j in columns)
            m.rows.add(body == 0 if i == 0 else body <= scales[i] * (i > 2))
        gradient = self.z - self.y @ self.slopes
        goal = sum(gradient[j] * d[j] + self.curvature[j] * d[j] ** 2 for j in columns)
        m.goal = pyo.Objective(expr=weight * goal, sense=pyo.minimize if weight > 0 else pyo.maximize)
        m.dual, m.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT), pyo.Suffix(direction=pyo.Suffix.IMPORT)
        return m


def values(m):
    return np.array([v.value for v in m.v.values()])


@pytest.mark.parametrize("convex", [True, False])
@pytest.mark.parametrize("seed", range(10))
def test_a_regular_solution_has_ten_digits_and_exact_zeros(seed, convex, solve):
    planted = Planted(seed, convex)
    solve(m := planted.build())
    duals, costs = [m.dual[row] for row in m.rows.values()], [m.rc[v] for v in m.v.values()]
    assert values(m) == pytest.approx(planted.x, abs=1e-9, rel=0)
    assert duals + costs == pytest.approx([*-planted.y, *planted.z], abs=1e-8)
    assert values(m)[:2].tolist() == planted.x[:2].tolist()
    assert duals[3:] + costs[2:] == [0] * 9


@pytest.mark.parametrize("degenerate", [False, True])
@pytest.mark.parametrize("convex", [True, False])
@pytest.mark.parametrize("seed", range(6))
def test_the_answer_does_not_depend_on_how_the_model_is_written(seed, convex, degenerate, solve):
    planted, random = Planted(seed, convex, degenerate), np.random.default_rng(seed)
    for written in (
        {},
        {"scales": 10 ** random.uniform(-8, 8, ROWS)},
        {"rows": random.permutation(ROWS)},
        {"rows": [*range(ROWS), 0, 1, 1, 4]},
        {"weight": -1.0},
        {"weight": 1e-9},
        {"weight": -1e9},
        {"units": 10 ** random.uniform(-3, 3, VARIABLES)},
    ):
        solve(m := planted.build(**written))
        assert values(m) / written.get("units", 1) == pytest.approx(planted.x, abs=1e-6), written


@pytest.mark.parametrize(
    "options",
    [
        {"mu_strategy": "monotone"},
        {"active_set_finish": False},
        {"nlp_scaling_method": "none"},
        {"linear_solver": "qdldl"},
        {"linear_solver": "feral"},
        {"globalization": "none"},
    ],
    ids=str,
)
def test_every_way_of_solving_agrees(options, solve):
    planted = Planted(0, convex=True)
    report = solve(m := planted.build(), **options)
    assert values(m) == pytest.approx(planted.x, abs=1e-6)
    finishes = options.get("active_set_finish", "globalization" not in options)
    assert (report.history[-1].phase == "active set") == finishes
