"""Which parts of a model are solved, and which are refused by name."""

import gc

import pyomo.environ as pyo
import pytest
from pyomo import dae, gdp

from newtonmodel import ModelError, NewtonSolverFactory
from newtonmodel.modeling.translation import translate


def small():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=7), pyo.Var()
    m.p = pyo.Param(initialize=2, mutable=True, within=pyo.Any)
    m.row = pyo.Constraint(expr=m.x + m.y == m.p)
    m.goal = pyo.Objective(expr=m.x**2 + m.y**2)
    return m


def status(block):
    return NewtonSolverFactory("sqp").solve(block).report.status


def test_a_block_is_solved_alone_with_the_outside_variables_that_it_uses():
    m = small()
    m.part = pyo.Block()
    m.part.z = pyo.Var()
    m.part.row = pyo.Constraint(expr=m.part.z == 2 * m.y)
    m.part.goal = pyo.Objective(expr=(m.part.z - 6) ** 2)
    assert status(m.part) == "optimal"
    assert (m.x.value, m.y.value, m.part.z.value) == pytest.approx((7, 3, 6))


def test_deactivated_parts_and_unused_variables_are_left_alone():
    m = small()
    m.off = pyo.Block()
    m.off.row, m.off.goal = pyo.Constraint(expr=m.x == 100), pyo.Objective(expr=m.x)
    m.off.deactivate()
    m.rows = pyo.Constraint([0, 1], rule=lambda m, i: m.x >= 50 * i)
    m.rows[1].deactivate()
    m.unused, m.stray = pyo.Var(within=pyo.Binary), pyo.Var(bounds=(0, 1))
    m.stray.set_value(4, skip_validation=True)
    assert status(m) == "optimal"
    assert (m.x.value, m.unused.value, m.unused.stale, m.stray.value) == (pytest.approx(1), None, True, 1)


@pytest.mark.parametrize("fixed", [(), ("x",), ("x", "y")])
def test_without_an_objective_and_with_few_or_no_variables(fixed):
    m = small()
    m.goal.deactivate()
    for name in fixed:
        m.component(name).fix(1)
    assert status(m) == "optimal"
    assert m.x.value + m.y.value == pytest.approx(2)


def test_an_empty_model():
    assert status(pyo.ConcreteModel()) == "optimal"


def test_new_values_need_no_new_walk():
    m = small()
    m.y.fix(1)
    m.goal.expr = m.p * m.y * m.x**2
    first = translate(m)
    graph, functions = first.graph, first.problem.functions
    m.p, m.y.value = 3, 5
    again = translate(m, earlier=first)
    assert (again.graph, again.problem.functions) == (graph, functions)
    assert (functions.values(again.problem.start)[0], again.problem.row_upper[0]) == (3 * 5 * 49, 3)


def test_an_infinite_limit_in_a_param_is_no_limit():
    m = small()
    m.row.set_value(m.x + m.y <= m.p)
    m.p = float("inf")
    assert (status(m), m.x.value) == ("optimal", pytest.approx(0))


@pytest.mark.parametrize(
    ("spoil", "named"),
    [
        (lambda m: m.y.fix(), "`y` is fixed but has no value"),
        (lambda m: m.p.set_value(float("nan")), "`row`.*`p`"),
        (lambda m: (m.goal.set_value(m.p * m.x), m.p.set_value("two"), m.row.deactivate()), "`p` is 'two'"),
        (lambda m: (m.y.setub(m.p), m.p.set_value(float("nan"))), "`y`.*`p`"),
        (lambda m: m.row.set_value(float("inf") * m.x <= 1), "`row` has a coefficient"),
        (lambda m: m.goal.set_value(pyo.sin(m.x + float("nan"))), "`goal` has a coefficient"),
        (lambda m: m.row.set_value(10**400 * m.x <= 1), "`row` has a number that is too large"),
        (lambda m: m.row.set_value(m.x <= 10**400), "limit of `row`"),
        (lambda m: (m.y.setub(1 / m.p), m.p.set_value(0)), "bound of `y`"),
        (lambda m: m.add_component("second", pyo.Objective(expr=m.x)), "`goal` and `second`"),
        (lambda m: (m.add_component("e", pyo.Expression()), m.goal.set_value(m.e + m.x)), "Expression `e`"),
        (lambda m: m.add_component("choice", gdp.Disjunction(expr=[[m.x <= 0], [m.y <= 0]])), "`choice"),
        (lambda m: m.row.set_value((m.y, m.x, 3)), "'row'"),
    ],
)
def test_what_cannot_be_solved_is_refused_by_name_and_the_model_stays_whole(spoil, named):
    m = small()
    spoil(m)
    with pytest.raises(ModelError, match=named):
        status(m)
    assert (m.x.value, m.y.value, gc.isenabled()) == (7, None, True)


def test_a_set_of_type_3_an_undiscretised_model_and_an_abstract_one_are_refused():
    m = small()
    m.v = pyo.Var([1, 2], bounds=(0, 1))
    m.one = pyo.SOSConstraint(var=m.v, sos=3)
    with pytest.raises(ModelError, match="`one`"):
        status(m)
    m.one.deactivate()
    m.t = dae.ContinuousSet(bounds=(0, 1))
    m.level = pyo.Var(m.t)
    m.rate = dae.DerivativeVar(m.level)
    m.decay = pyo.Constraint(m.t, rule=lambda m, t: m.rate[t] == -m.level[t])
    with pytest.raises(ModelError, match=r"`rate`.*Discretize"):
        status(m)
    with pytest.raises(ModelError, match="create_instance"):
        status(pyo.AbstractModel())


@pytest.mark.parametrize("spoil", [lambda v: (v.setlb(2), v.setub(1)), lambda v: (v.setub(1), v.fix(2, True))])
def test_bounds_that_no_value_meets_are_infeasible_once_the_variable_is_used(spoil):
    m = small()
    m.spare = pyo.Var()
    spoil(m.spare)
    before = m.spare.value
    assert (status(m), m.spare.value) == ("optimal", before)
    m.use = pyo.Constraint(expr=m.spare + m.x <= 99)
    report = NewtonSolverFactory("sqp").solve(m).report
    assert (report.status, "`spare`" in report.message) == ("infeasible", True)


def test_an_undefined_bound_of_an_unused_variable_is_no_error():
    m = small()
    m.later = pyo.Param(mutable=True)
    m.spare = pyo.Var(bounds=(0, m.later))
    assert status(m) == "optimal"
