"""Models of pyomo.kernel, matrices of rows, and suffixes on inner blocks."""

import pickle

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.core.base.matrix_constraint import MatrixConstraint
from pyomo.repn.beta.matrix import compile_block_linear_constraints
from pytest import approx

import newtonmodel
from newtonmodel import ModelError, NewtonSolverFactory
from newtonmodel.modeling.translation import translate

KERNEL_ROWS = {
    "expression": lambda m: pmo.constraint(m.x[0] + m.x[1] >= m.need),
    "body": lambda m: pmo.constraint(body=m.x[0] + m.x[1], lb=m.need, ub=9),
    "linear": lambda m: pmo.linear_constraint(list(m.x), [1, 1], rhs=m.need),
    "matrix": lambda m: pmo.matrix_constraint(np.ones((1, 2)), lb=2, x=list(m.x)),
}


def kernel_model(form="expression"):
    """The least of x^2 + y^2 with x + y >= 2 is at (1, 1), where the dual is 2."""
    m = pmo.block()
    m.x, m.need = pmo.variable_list([pmo.variable(), pmo.variable(lb=0)]), pmo.parameter(2)
    m.parts = pmo.block_dict({"a": pmo.block()})
    m.parts["a"].row = KERNEL_ROWS[form](m)
    m.off = pmo.constraint_list([pmo.constraint(m.x[0] >= 7)])
    m.off.deactivate()
    m.square = pmo.expression(m.x[0] ** 2)
    m.cost = pmo.objective(m.square + m.x[1] ** 2)
    m.dual, m.parts["a"].dual = pmo.suffix(direction=pmo.suffix.IMPORT), pmo.suffix(direction=pmo.suffix.IMPORT)
    m.scaling_factor = pmo.suffix(direction=pmo.suffix.EXPORT)
    m.scaling_factor[m.x[0]] = 4
    return m


def values(m):
    return [variable.value for variable in m.x]


@pytest.mark.parametrize("form", KERNEL_ROWS)
def test_a_kernel_model_is_solved_and_solved_again(form):
    m, solver = kernel_model(form), NewtonSolverFactory()
    pyo.assert_optimal_termination(solver.solve(m))
    row = m.parts["a"].row[0] if form == "matrix" else m.parts["a"].row
    assert [*values(m), m.dual[row], m.parts["a"].dual[row]] == approx([1, 1, 2, 2])
    first = translate(m)
    assert translate(m, earlier=first) is first
    setattr(row, "rhs" if row.equality else "lb", 4)
    solver.solve(m)
    assert values(m) == approx([2, 2])
    m.square.expr = 3 * m.x[0] ** 2
    solver.solve(m)
    assert values(m) == values(m.clone()) == values(pickle.loads(pickle.dumps(m))) == approx([1, 3])


def test_a_kernel_model_through_the_other_doors():
    m, seen = kernel_model(), []
    results = NewtonSolverFactory(callback=lambda step: seen.append(step[m.x])).solve(m, load_solutions=False)
    assert values(m) == [None, None] and seen[-1] == approx({0: 1, 1: 1})
    del m.parts["a"].dual  # Pyomo's own loading fills only one suffix of a name
    m.load_solution(results.solution(0))
    assert [*values(m), m.dual[m.parts["a"].row]] == approx([1, 1, 2])
    m.need.value = 6
    assert SolverFactory("newtonmodel").solve(m).incumbent_objective == approx(18)
    assert not newtonmodel.diagnose(m).findings and "minimum" in str(newtonmodel.check_optimality(m))
    assert newtonmodel.kkt_system(m).multipliers == approx([-6])
    assert pyo.value(newtonmodel.lagrangian(m).expr) == approx(18)


def test_a_kernel_cone():
    m = pmo.block()
    m.r, m.x = pmo.variable(lb=0, ub=5, value=1), pmo.variable_list([pmo.variable(), pmo.variable()])
    m.cone, m.gain = pmo.conic.quadratic(m.r, m.x), pmo.objective(3 * m.x[0] + 4 * m.x[1], sense=pmo.maximize)
    assert NewtonSolverFactory().solve(m).report.objective == approx(25)


@pytest.mark.parametrize(
    ("use", "said"),
    [
        (lambda m: newtonmodel.sweep(m, [{}]), "pyomo.kernel"),
        (lambda m: newtonmodel.multistart(m), "pyomo.kernel"),
        (lambda m: NewtonSolverFactory().sensitivity(m.need), "pyomo.kernel"),
        (lambda m: pyo.TransformationFactory("newtonmodel.soften").apply_to(m), "pyomo.kernel"),
        (lambda m: (setattr(m, "one", pmo.sos1(list(m.x))), newtonmodel.kkt_system(m)), "`one`"),
        (
            lambda m: (setattr(m.x[1], "domain", pmo.Integers), newtonmodel.check_optimality(m)),
            r"`x\[1\]` is an integer",
        ),
        (lambda m: (setattr(m, "empty", pmo.constraint()), translate(m)), "`empty` has no expression"),
    ],
)
def test_what_a_kernel_model_cannot_do_is_said(use, said):
    with pytest.raises(ModelError, match=said):
        use(kernel_model())


def test_a_matrix_of_rows_and_changes_to_its_arrays():
    m, solver = pyo.ConcreteModel(), NewtonSolverFactory()
    m.x, m.p = pyo.Var(range(2)), pyo.Param(mutable=True, initialize=0)
    entries, lower = np.array([1.0, 1.0, 1.0]), [2, None]
    m.rows = MatrixConstraint(entries, [0, 1, 0], [0, 2, 3], lower, [None, 5], list(m.x.values()))
    m.cost, m.dual = pyo.Objective(expr=(m.x[0] - m.p) ** 2 + m.x[1] ** 2), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    solver.solve(m)
    assert (m.x[0].value, m.dual[m.rows[0]], solver.sensitivity(m.p).variables[m.x[0]]) == approx((1, 2, 0.5))
    lower[0] = 5
    assert solver.solve(m).report.objective == approx(12.5)
    entries[1] = 2
    assert solver.solve(m).report.objective == approx(5)
    with pytest.raises(ModelError, match="MatrixConstraint `rows`"):
        pyo.TransformationFactory("newtonmodel.soften").apply_to(m)
    m.rows[0].deactivate()
    assert solver.solve(m).report.objective == approx(0, abs=1e-8)


def test_rows_that_pyomo_has_compiled():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var()
    m.need, m.cost = pyo.Constraint(expr=m.x + m.y >= 2), pyo.Objective(expr=m.x**2 + m.y**2)
    compile_block_linear_constraints(m, "rows")
    assert NewtonSolverFactory().solve(m).report.objective == approx(2)


def test_each_block_imports_the_multipliers_of_its_own_part():
    m = pyo.ConcreteModel()
    m.part = pyo.Block([1, 2])
    for i, part in m.part.items():
        part.inner = pyo.Block()
        part.x, part.y = pyo.Var(), pyo.Var(bounds=(3 * i, None))
        part.inner.least = pyo.Constraint(expr=part.x >= i)
        part.dual, part.inner.dual, part.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(3))
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.cost = pyo.Objective(expr=sum(part.x**2 + part.y**2 for part in m.part.values()))
    NewtonSolverFactory().solve(m)
    assert list(m.dual.values()) == approx([2, 4])
    for i, part in m.part.items():
        assert [*part.dual.values(), *part.inner.dual.values(), part.rc[part.y]] == approx([2 * i, 2 * i, 6 * i])
