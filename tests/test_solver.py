"""One solver object solves again under other bounds, from a warm start that no solve changes."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

from newtonmodel.core.monitor import Run
from newtonmodel.modeling.translation import translate
from newtonmodel.solver.driver import Solver


def verdict_of(steps):
    with np.errstate(all="ignore"):
        try:
            while True:
                next(steps)
        except StopIteration as end:
            return end.value


def test_siblings_share_one_warm_start():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), bounds=(0, 5))
    m.total = pyo.Constraint(expr=sum(m.x.values()) == 4.5)
    m.cost = pyo.Objective(expr=sum(pyo.exp(x) for x in m.x.values()))
    problem, solver = translate(m).problem, Solver()
    root = verdict_of(solver.solve(problem, Run("sqp")))
    symbolic, before = solver.symbolic, root.warm.point.x.copy()
    down, up = replace(problem, upper=np.array([1.0, 5, 5])), replace(problem, lower=np.array([2.0, 0, 0]))
    for child, best in ((down, [1, 1.75, 1.75]), (up, [2, 1.25, 1.25])):
        assert verdict_of(solver.solve(child, Run("sqp"), root.warm)).point.x == pytest.approx(best)
    assert solver.symbolic is symbolic
    assert root.warm.point.x.tolist() == before.tolist() == pytest.approx([1.5] * 3)
