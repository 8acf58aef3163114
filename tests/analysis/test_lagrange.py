import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.calculus.derivatives import differentiate

from newtonmodel import ModelError, NewtonSolverFactory
from newtonmodel.analysis import kkt_system, lagrangian
from tests.analysis.builders import build, long_sum, rosenbrock, state


def mixed(sense):
    """At its optimum an equality, the top of a range and a bound are active, and another row is not."""
    model = build(
        [1, 1, 1, 1],
        lambda w, x, y, z: sense * ((w - 3) ** 2 + (x - 2) ** 2 + (y + 1) ** 2 + z**2),
        bounds=(0, 10),
        sense=sense,
        product=lambda w, x, y, z: w * z == 1 + y,
        band=lambda w, x, y, z: (1, w + x, 3),
        loose=lambda w, x, y, z: x <= 7 + z,
    )
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    NewtonSolverFactory().solve(model)
    return model


@pytest.mark.parametrize("suffix", [True, False])
@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_the_lagrangian_is_stationary_at_a_solution(sense, suffix):
    model = mixed(sense)
    duals = dict(model.dual)
    if not suffix:
        model.del_component("dual")
    before = state(model)
    expr, multipliers = lagrangian(model)
    assert differentiate(expr, wrt_list=list(model.x.values())) == pytest.approx([0] * 4, abs=1e-7)
    assert pyo.value(expr) == pytest.approx(pyo.value(model.cost))
    assert multipliers[model.product].value == pytest.approx(-duals[model.product])
    assert [m.value for m in multipliers[model.band]] == pytest.approx([0, -duals[model.band]])
    assert state(model) == before


def test_the_lagrangian_reads_like_the_model_and_needs_no_values():
    model = build([None, None], lambda x, y: x + y, circle=lambda x, y: x**2 + y**2 == 2)
    assert str(lagrangian(model)) == "x[0] + x[1] + multiplier_circle*(x[0]**2 + x[1]**2 - 2)"


def test_given_duals_reach_through_a_carried_sum():
    model = long_sum(600)
    model.x.setlb(0.01)
    model.first, model.dual = pyo.Constraint(expr=model.x[0] == 1), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    NewtonSolverFactory().solve(model)
    assert lagrangian(model).multipliers[model.x[5]].value == pytest.approx(-2 * (6.99 - 2) - 0.02)


def test_the_system_is_the_one_written_by_hand():
    model = build([1, 2], lambda x, y: x**2 * y, circle=lambda x, y: x**2 + y**2 == 2)
    model.dual = pyo.Suffix()
    model.dual[model.circle] = -3
    system = kkt_system(model)
    matrix, rhs = np.array([[4 + 6, 2, 2], [2, 6, 4], [2, 4, 0]]), -np.array([4 + 6, 1 + 12, 3])
    assert system.matrix.toarray() == pytest.approx(matrix) and system.rhs == pytest.approx(rhs)
    assert np.r_[system.step, system.multiplier_step] == pytest.approx(np.linalg.solve(matrix, rhs))
    assert system.gradient == pytest.approx([4, 1]) and system.inertia == (2, 1, 0)


@pytest.mark.parametrize(("sense", "inertia"), [(pyo.minimize, (4, 3, 0)), (pyo.maximize, (3, 4, 0))])
def test_at_a_solution_the_step_is_zero_on_the_active_set(sense, inertia):
    system = kkt_system(mixed(sense))
    assert [component.name for component in system.active] == ["product", "band", "x[2]"]
    assert system.inertia == inertia and system.jacobian.shape == (3, 4)
    assert np.abs(system.rhs).max() < 1e-7 and np.abs(system.step).max() < 1e-7


def test_one_step_solves_a_large_quadratic():
    assert kkt_system(long_sum(600)).step == pytest.approx(np.full(600, 2 / 601))


def test_a_singular_system_has_no_step():
    system = kkt_system(build([0, 0], rosenbrock, a=lambda x, y: 0.1 * x + y == 1, b=lambda x, y: 0.3 * x + 3 * y == 3))
    assert system.inertia.zero == 1 and system.step is None and "singular" in str(system)


def test_an_undefined_point_is_named():
    with pytest.raises(ModelError, match=r"log\(-1\)"):
        kkt_system(build([-1], lambda x: pyo.log(x)))


def test_a_large_kkt_system_pickles_after_its_step_was_read():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(150), initialize=1)
    m.cost = pyo.Objective(expr=sum(x**2 for x in m.x.values()))
    system = kkt_system(m)
    assert system.step == pytest.approx(-1) and pickle.loads(pickle.dumps(system)).step == pytest.approx(-1)
