"""Re-solves: random edits to a strictly convex model, with each answer compared to that of a solver that is new."""

import math

import pyomo.environ as pyo
import pytest
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule

from newtonmodel import ModelError, NewtonSolverFactory
from newtonmodel.modeling.methods import METHODS

SIZE = 4
positions = st.integers(0, SIZE - 1)
numbers = st.integers(-12, 12).map(lambda quarters: quarters / 4)
weights = st.sampled_from([0.1, 1.0, 3.0, 50.0])
choices = st.integers(0, 99)


class Edits(RuleBasedStateMachine):
    """The objective is strictly convex and the rows are convex, so a feasible model has exactly one answer."""

    def __init__(self):
        super().__init__()
        m = self.m = pyo.ConcreteModel()
        m.x = pyo.Var(range(SIZE), bounds=(-4, 4), initialize=0)
        m.target = pyo.Param(range(SIZE), mutable=True, initialize=lambda m, i: i - 1.0)
        m.weight = pyo.Param(mutable=True, initialize=1.0)
        m.limit = pyo.Param(mutable=True, initialize=1.0)
        m.extra = pyo.Expression(expr=pyo.exp(m.x[0] / 2))
        self.data = data = {"centre": 0.0}
        m.miss = pyo.ExternalFunction(
            lambda a: (a - data["centre"]) ** 2, lambda args, _: [2 * (args[0] - data["centre"])], lambda *_: [2.0]
        )
        m.switch, m.stock = pyo.Param(mutable=True, initialize=0.0), pyo.Param(mutable=True, initialize=math.inf)
        m.cost = pyo.Objective(expr=self.bowl() + m.extra + m.miss(m.x[1]) + m.switch * pyo.cosh(m.x[3] / 2))
        m.supply = pyo.Constraint(expr=m.x[1] <= m.x[2] + m.stock)
        m.cap = pyo.Var(initialize=3)
        m.cap.fix()
        m.band = pyo.Constraint(expr=pyo.inequality(-9, m.x[0] - m.x[3], m.cap))
        m.rows = pyo.ConstraintList()
        m.rows.add(sum(m.x.values()) <= m.limit)
        m.part = pyo.Block()
        m.part.disc = pyo.Constraint(expr=m.x[2] ** 2 + m.weight * m.x[3] ** 2 <= 4 + m.limit)
        m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
        self.solver = NewtonSolverFactory()

    def bowl(self):
        return sum((variable - self.m.target[i]) ** 2 for i, variable in self.m.x.items())

    def row(self, kind, i, j, number):
        m, a, b = self.m, self.m.x[i], self.m.x[j]
        rows = [
            a + m.weight * b <= number,
            a - 2 * b == m.limit,
            (a - number) ** 2 + b**2 <= 7.3,
            pyo.exp(a) + m.extra <= 5 + number,
            (number, a + b, number + 1),
        ]
        return rows[kind % len(rows)]

    def some_row(self, choice):
        rows = list(self.m.rows.values())
        return rows[choice % len(rows)]

    @rule(i=positions, number=numbers, limit=numbers, weight=weights)
    def change_params(self, i, number, limit, weight):
        self.m.target[i], self.m.limit, self.m.weight = number, limit, weight

    @rule(i=positions, number=numbers, width=st.sampled_from([0, 0.5, 3, None]))
    def change_bounds(self, i, number, width):
        self.m.x[i].bounds = (None, None) if width is None else (number, number + width)

    @rule(i=positions, number=numbers)
    def bound_by_a_param(self, i, number):
        self.m.x[i].bounds = (None, self.m.limit + number)

    @rule(kind=choices, i=positions, j=positions, number=numbers)
    def add_row(self, kind, i, j, number):
        self.m.rows.add(self.row(kind, i, j, number))

    @rule(choice=choices, kind=choices, i=positions, j=positions, number=numbers)
    def rewrite_row(self, choice, kind, i, j, number):
        self.some_row(choice).set_value(self.row(kind, i, j, number))

    @rule(choice=choices)
    def remove_row(self, choice):
        if len(self.m.rows) > 1:
            del self.m.rows[self.some_row(choice).index()]

    @rule(choice=choices, whole_block=st.booleans())
    def switch(self, choice, whole_block):
        item = self.m.part if whole_block else self.some_row(choice)
        item.deactivate() if item.active else item.activate()

    @rule(i=positions, weight=weights, in_place=st.booleans())
    def change_named_expression(self, i, weight, in_place):
        term = weight / 10 * self.m.x[i] ** 2
        self.m.extra.expr = self.m.extra.expr + term if in_place else term

    @rule(i=positions, number=numbers)
    def add_to_objective(self, i, number):
        self.m.cost.expr += number * self.m.x[i]

    @rule(i=positions, number=numbers)
    def fix(self, i, number):
        self.m.x[i].fix(number, skip_validation=True)

    @rule(i=positions)
    def free(self, i):
        self.m.x[i].unfix()

    @rule()
    def flip_sense(self):
        self.m.cost.expr = -self.m.cost.expr
        self.m.cost.sense = -self.m.cost.sense

    @rule(i=positions, number=numbers)
    def set_start(self, i, number):
        self.m.x[i].set_value(number, skip_validation=True)

    @rule(i=positions, weight=weights)
    def scale(self, i, weight):
        self.m.scaling_factor[self.m.x[i]] = weight

    @rule(number=numbers)
    def change_the_data_of_a_function(self, number):
        self.data["centre"] = number

    @rule(switch=st.sampled_from([0, 2]), stock=st.sampled_from([-1, math.inf]))
    def switch_terms_by_their_data(self, switch, stock):
        self.m.switch, self.m.stock = switch, stock

    @rule(number=numbers)
    def free_a_limit_and_fix_it_again(self, number):
        self.m.cap.unfix()
        with pytest.raises(ModelError, match="`band`"):
            self.solver.solve(self.m)
        self.m.cap.fix(number)

    @invariant()
    def agrees_with_a_new_solver(self):
        twin = self.m.clone()
        expected, found = NewtonSolverFactory().solve(twin).report, self.solver.solve(self.m).report
        assert found.status == expected.status
        assert found.status in ("optimal", "infeasible")
        if found.status == "optimal":
            assert found.objective == pytest.approx(pyo.value(twin.cost), rel=1e-6, abs=1e-6)
            assert self.m.x.extract_values() == pytest.approx(twin.x.extract_values(), abs=1e-4)
            rows = self.m.component_data_objects(pyo.Constraint, active=True)
            assert all(row.slack() >= -1e-6 for row in rows)


TestEdits = Edits.TestCase
TestEdits.settings = settings(
    max_examples=20,
    stateful_step_count=12,
    derandomize=True,
    database=None,
    phases=[Phase.generate],  # shrinking would take minutes, and the edits that fail are few anyway
    deadline=None,
    suppress_health_check=list(HealthCheck),
)


def double_well():
    m = pyo.ConcreteModel()
    m.x, m.tilt = pyo.Var(bounds=(-2, 3), initialize=2), pyo.Param(mutable=True, initialize=0.0)
    m.cost = pyo.Objective(expr=(m.x**2 - 1) ** 2 + m.tilt * m.x)
    return m


def test_a_re_solve_takes_fewer_steps(hs71):
    solver = NewtonSolverFactory()
    solver.solve(hs71)
    hs71.x[1].setlb(1.01)
    cold = NewtonSolverFactory().solve(hs71.clone()).report
    warm = solver.solve(hs71).report
    assert warm.objective == pytest.approx(cold.objective) and warm.iterations < cold.iterations


@pytest.mark.parametrize(("changed", "spared"), [("limit", 1), ("weight", 0)])
def test_a_re_solve_inherits_the_last_factors_if_its_matrix_is_much_the_same(changed, spared):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=1), pyo.Var(initialize=1)
    m.limit, m.weight = (pyo.Param(mutable=True, initialize=2.0) for _ in range(2))
    m.disc = pyo.Constraint(expr=m.x**2 + m.y**2 <= m.limit)
    m.cost = pyo.Objective(expr=(m.x - 3) ** 2 + m.weight * (m.y - 2) ** 2)
    solver = NewtonSolverFactory("sqp")
    solver.solve(m)
    m.component(changed).value = 2.2
    report = solver.solve(m).report
    assert pyo.value(m.disc.body) == pytest.approx(m.limit.value)
    assert report.counts.factorizations == report.counts.hessians - spared


def test_a_start_set_by_the_user_wins():
    m, solver = double_well(), NewtonSolverFactory()
    solver.solve(m)
    assert m.x.value == pytest.approx(1)
    m.x.value = -1.2
    solver.solve(m)
    assert m.x.value == pytest.approx(-1)


def test_the_sense_alone_is_flipped():
    m, solver = double_well(), NewtonSolverFactory()
    m.x.bounds, m.x.value = (0.5, 1), 0.9
    assert solver.solve(m).report.objective == pytest.approx(0, abs=1e-7)
    m.cost.sense = pyo.maximize
    assert solver.solve(m).report.objective == pytest.approx(0.75**2)


def test_the_data_behind_a_function_are_read_again_at_the_same_point():
    m, solver, data = pyo.ConcreteModel(), NewtonSolverFactory(), {}
    m.x, m.miss = pyo.Var(initialize=0), pyo.ExternalFunction(lambda a: (a - data["centre"]) ** 2)
    m.cost = pyo.Objective(expr=m.miss(m.x))
    assert "KeyError" in solver.solve(m).report.message
    for data["centre"] in (0, 5):
        solver.solve(m)
        assert m.x.value == pytest.approx(data["centre"], abs=1e-6)


def test_a_limit_that_has_come_to_hold_a_free_variable_is_refused():
    m, solver = double_well(), NewtonSolverFactory()
    m.y, m.top = pyo.Var(), pyo.Expression(expr=3)
    m.band = pyo.Constraint(expr=pyo.inequality(0, m.x, m.top))
    solver.solve(m)
    m.top.expr = m.y
    with pytest.raises(ModelError, match="`band`"):
        solver.solve(m)


def test_an_arithmetic_error_in_a_method_is_a_status_and_one_in_a_callback_is_raised(monkeypatch):
    with pytest.raises(ZeroDivisionError):
        NewtonSolverFactory(callback=lambda step: 1 / 0).solve(double_well())
    monkeypatch.setitem(METHODS, "sqp", lambda *_: (1 / zero for zero in [0]))
    report = NewtonSolverFactory().solve(double_well()).report
    assert (report.status, report.stopped_by) == ("other", "arithmetic error") and "ZeroDivisionError" in report.message


def lossy_ring(towns):
    """Each town has a plant, and a line to the next one that loses power with the square of its flow."""
    m, places = pyo.ConcreteModel(), range(towns)
    m.demand, m.tariff = pyo.Param(mutable=True, initialize=1.0), pyo.Param(mutable=True, initialize=0.0)
    m.output, m.flow = pyo.Var(places, bounds=(0, 2), initialize=1), pyo.Var(places, bounds=(-0.5, 0.5), initialize=0)

    def balance(m, i):
        arrives = m.flow[(i - 1) % towns]
        return m.output[i] + arrives - 0.05 * arrives**2 - m.flow[i] == m.demand * (1 + 0.5 * math.sin(2 * i))

    m.balance = pyo.Constraint(places, rule=balance)
    m.cost = pyo.Objective(expr=sum((2 + math.cos(i * i) + m.tariff * math.sin(7 * i)) * m.output[i] for i in places))
    return m


@pytest.mark.parametrize(("changed", "value"), [("demand", 0.6), ("demand", 1.2), ("tariff", 0.5)])
def test_a_re_solve_after_a_large_change_is_about_as_short_as_a_cold_one(changed, value):
    m, fresh, solver = lossy_ring(100), lossy_ring(100), NewtonSolverFactory("sqp")
    solver.solve(m)
    m.component(changed).value = fresh.component(changed).value = value
    warm, cold = solver.solve(m).report, NewtonSolverFactory("sqp").solve(fresh).report
    assert warm.objective == pytest.approx(cold.objective)
    assert warm.iterations <= 1.5 * cold.iterations
