import numpy as np
import pyomo.environ as pyo
import pytest

from newtonmodel.core.monitor import Run
from newtonmodel.core.result import Scaling
from newtonmodel.modeling.translation import translate
from newtonmodel.nlp.curvature import flat_directions
from newtonmodel.nlp.kkt import KKTBlocks, SymbolicKKT
from newtonmodel.nlp.scaled_problem import ScaledProblem, Step


def system_at_origin(m, persist=True):
    problem = translate(m).problem
    rows, count = len(problem.row_lower), len(problem.start)
    scaled = ScaledProblem(problem, Scaling(1.0, np.ones(rows), np.ones(count)), Run("sqp"))
    point = scaled.iterate(scaled.evaluate(np.zeros(count)), np.zeros(rows), np.zeros(0))
    blocks = KKTBlocks(scaled.hessian(point), point.jacobian, np.zeros(count), scaled.fixed)
    return SymbolicKKT(problem.functions, "auto").kkt(scaled, persist), blocks, point


def bowl(count, last_curvature):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(count))
    m.tie = pyo.Constraint(expr=m.x[0] == m.x[1])
    m.goal = pyo.Objective(expr=sum(m.x[i] ** 2 for i in range(count - 1)) + last_curvature * m.x[count - 1] ** 2)
    return m


@pytest.mark.parametrize("count", [4, 400])
@pytest.mark.parametrize(("last_curvature", "is_flat"), [(1.0, False), (1e-5, False), (1e-9, True)])
def test_one_flat_direction_is_found_among_firm_ones(count, last_curvature, is_flat):
    kkt, blocks, point = system_at_origin(bowl(count, last_curvature))
    kkt.factor(blocks)
    directions = flat_directions(kkt, point, Step(np.zeros(count), point.y, point.z))
    assert [direction.nonzero()[0].tolist() for direction in directions] == [[count - 1]] * 2 * is_flat


def test_a_guessed_active_set_gets_no_larger_shift_for_a_system_that_has_no_solution(monkeypatch):
    def factorizations(persist):
        kkt, blocks, _ = system_at_origin(bowl(4, 1.0), persist)
        monkeypatch.setattr(kkt, "solve", lambda *sides, accuracy: None)
        assert kkt.correct_and_solve(blocks, np.ones(4), np.ones(1), 1e-8, 1e-6) is None
        return kkt.scaled.run.counts.factorizations

    assert factorizations(persist=False) == 2 < factorizations(persist=True)
