"""plus, penalty_form and the two transformations."""

import io
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.optimize

from newtonmodel import ModelError, NewtonSolverFactory, OptionError, penalty_form, plus

LP_PENALTY = pyo.TransformationFactory("newtonmodel.lp_penalty")
SOFTEN = pyo.TransformationFactory("newtonmodel.soften")


def every_kind():
    """Optimal at x = 3, y = 1, z = 2 and w = 0, with the objective 15."""
    m = pyo.ConcreteModel()
    m.cap, m.price, m.most = (pyo.Param(initialize=number, mutable=True) for number in (4, 3, 3))
    m.x = pyo.Var(bounds=(None, m.most))
    m.y = pyo.Var(domain=pyo.NonNegativeReals)
    m.w = pyo.Var(domain=pyo.NonNegativeReals, bounds=(-1, 8))
    m.open = pyo.Var(domain=pyo.Binary)
    m.open.fix(1)
    m.part = pyo.Block()
    m.part.z = pyo.Var()
    m.capacity = pyo.Constraint(expr=m.x + m.y + m.w <= m.cap * m.open)
    m.least = pyo.Constraint(expr=m.x >= m.y - 5)
    m.part.link = pyo.Constraint(expr=m.part.z == 2 * m.y)
    m.part.band = pyo.Constraint(expr=(0, m.x - m.y + 1, 7))
    m.off = pyo.Constraint(expr=m.x**2 <= 0)
    m.off.deactivate()
    m.profit = pyo.Objective(expr=m.price * m.x + m.part.z + m.w + 4, sense=pyo.maximize)
    return m


def text(model):
    stream = io.StringIO()
    model.pprint(ostream=stream)
    return stream.getvalue()


def solved(model, method="penalty"):
    pyo.assert_optimal_termination(NewtonSolverFactory(method).solve(model))
    return model


def test_plus_of_numbers_and_expressions():
    m = pyo.ConcreteModel()
    m.x, m.p, m.many = pyo.Var(initialize=3), pyo.Param(initialize=-2, mutable=True), pyo.Var([1, 2])
    assert [plus(2), plus(-2.5), plus(np.float64(1.5))] == [2, 0, 1.5]
    assert [pyo.value(plus(e)) for e in (m.x, m.x - 5, m.p, -m.p)] == [3, 0, 0, 2]
    for wrong in ("3", [1], m.many, m.x <= 1):
        with pytest.raises(TypeError, match="plus takes one number"):
            plus(wrong)


def test_sqp_takes_plus_of_a_nonlinear_function():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=0)
    m.goal = pyo.Objective(expr=-12 * m.x + plus(m.x**2 - 1) ** 2 / 2)
    assert solved(m, "sqp").x.value == pytest.approx(2, abs=1e-7)


def test_penalty_form_is_the_same_lp():
    m = every_kind()
    form = penalty_form(m)
    result = scipy.optimize.linprog(form.c, form.A, form.b, bounds=(None, None))
    assert form.sense * (result.fun + form.constant) == pytest.approx(15)
    x = {variable.name: value for variable, value in zip(form.columns, result.x, strict=True)}
    assert x == pytest.approx({"x": 3, "y": 1, "w": 0, "part.z": 2})
    rows = [(row.name, sign, limit) for row, sign, limit in zip(form.rows, form.signs, form.b, strict=True)]
    assert len(rows) == 10
    assert {("part.band", 1, 6), ("part.band", -1, 1), ("x", 1, 3), ("w", -1, 0)} <= set(rows)


def test_the_objective_is_the_penalty_function_and_its_params_are_live():
    lp, rng = every_kind(), np.random.default_rng(0)
    before = text(lp)
    smooth = LP_PENALTY.create_using(lp, epsilon=0.5)
    assert text(lp) == before
    assert not list(smooth.component_data_objects(pyo.Constraint, active=True))
    assert all(each.bounds == (None, None) for each in smooth.component_data_objects(pyo.Var) if not each.fixed)
    for epsilon in rng.random(10):
        smooth.lp_penalty.epsilon = epsilon
        for name in ("cap", "price", "most"):
            lp.component(name).value = smooth.component(name).value = rng.uniform(0, 5)
        form, x = penalty_form(lp), rng.uniform(-10, 10, 4)
        for variable, value in zip(form.columns, x, strict=True):
            smooth.find_component(variable.name).set_value(value)
        excess = np.maximum(form.A @ x - form.b, 0)
        wanted = epsilon * (form.c @ x + form.constant) + excess @ excess / 2
        assert pyo.value(smooth.lp_penalty.objective) == pytest.approx(wanted)


@pytest.mark.parametrize("method", ["penalty", "sqp"])
def test_each_row_is_broken_by_epsilon_times_its_dual(method):
    m = solved(pickle.loads(pickle.dumps(LP_PENALTY.create_using(every_kind(), epsilon=0.01))), method)
    duals = {"capacity": 2, "least": 0, "part.link": 1, "part.band": 0, "x": 1, "y": 0, "w": -1}
    assert {item.name: dual for item, dual in LP_PENALTY.duals(m).items()} == pytest.approx(duals, abs=1e-6)
    violations = {item.name: size for item, size in LP_PENALTY.violations(m).items()}
    assert violations == pytest.approx({name: 0.01 * abs(dual) for name, dual in duals.items()}, abs=1e-8)


def test_the_residuals_print_by_name_and_other_solvers_can_read_the_model(tmp_path):
    smooth = LP_PENALTY.create_using(every_kind())
    assert "('capacity', '<=') : x + y + w - cap*open" in " ".join(text(smooth.lp_penalty.residual).split())
    smooth.write(str(tmp_path / "smooth.nl"))
    assert (tmp_path / "smooth.nl").read_text().splitlines()[1].split()[:3] == ["4", "0", "1"]


@pytest.mark.parametrize("transformation", [LP_PENALTY, SOFTEN])
def test_reversal_restores_the_model(transformation):
    m = every_kind()
    before = text(m)
    token = transformation.apply_to(m)
    assert text(m) != before
    transformation.apply_to(m, reverse=token)
    assert text(m) == before
    m.most, m.w.domain = 2, pyo.Reals
    assert (m.x.ub, m.w.lb) == (2, -1)
    with pytest.raises(ModelError, match="already been reversed"):
        transformation.apply_to(m, reverse=token)


def test_transformations_are_reversed_last_first():
    m = every_kind()
    first, second = SOFTEN.apply_to(m, targets=m.capacity), SOFTEN.apply_to(m, targets=[m.part])
    m.x.value = m.y.value = m.w.value = m.part.z.value = 2
    assert [(row.name, size) for row, size in SOFTEN.violations(m).items()] == [
        ("capacity", 2),
        ("part.link", 2),
        ("part.band", 0),
    ]
    with pytest.raises(ModelError, match="later transformations first"):
        SOFTEN.apply_to(m, reverse=first)
    SOFTEN.apply_to(m, reverse=second)
    SOFTEN.apply_to(m, reverse=first)
    assert m.profit.active and m.capacity.active


@pytest.mark.parametrize(
    ("spoil", "named"),
    [
        (lambda m: m.off.activate(), "`off` is not linear"),
        (lambda m: m.least.set_value(abs(m.x) <= 9), "`least` is not linear"),
        (lambda m: m.profit.set_value(m.x * m.y), "`profit` is not linear"),
        (lambda m: m.open.unfix(), "`open` is an integer"),
    ],
)
def test_what_is_no_lp_is_refused_by_name_and_left_alone(spoil, named):
    m = every_kind()
    spoil(m)
    before = text(m)
    for call in (LP_PENALTY.apply_to, LP_PENALTY.create_using, penalty_form):
        with pytest.raises(ModelError, match=named):
            call(m)
    assert text(m) == before


def test_a_block_cannot_take_the_bounds_of_variables_outside_it():
    m = every_kind()
    with pytest.raises(ModelError, match="`y` and `x` lie outside `part`"):
        LP_PENALTY.create_using(m.part)
    assert m.x.ub == 3


@pytest.mark.parametrize(
    ("call", "error", "named"),
    [
        (lambda m: LP_PENALTY.apply_to(m, epsilon=0), OptionError, "epsilon must be a positive"),
        (lambda m: LP_PENALTY.apply_to(m, eps=1), OptionError, "Did you mean 'epsilon'"),
        (lambda m: LP_PENALTY.apply_to(m, reverse=True), OptionError, "token"),
        (lambda m: LP_PENALTY.duals(m), ModelError, "has not been applied"),
        (lambda m: SOFTEN.apply_to(m, weight=float("nan")), OptionError, "must be a positive"),
        (lambda m: SOFTEN.apply_to(m, weight=m.x), OptionError, "must be a positive"),
        (lambda m: SOFTEN.apply_to(m, targets=[m.least, m.part], weight={m.least: 1}), OptionError, "`part`"),
        (lambda m: SOFTEN.apply_to(m, targets=[m.least, m.cap]), ModelError, "cap is not"),
        (lambda m: SOFTEN.apply_to(m, targets=[m.x, m.open]), ModelError, "`open` is not continuous"),
        (lambda m: SOFTEN.apply_to(m, targets=[m.part.z]), ModelError, "no bounded variable"),
        (lambda m: SOFTEN.apply_to(m, targets=[m.x], weight={m.least: 1}), OptionError, "`x`"),
        (lambda m: SOFTEN.apply_to(m, norm=3), OptionError, "norm must be 1 or 2"),
        (lambda m: SOFTEN.apply_to(m, norm=True), OptionError, "norm must be 1 or 2"),
        (lambda m: SOFTEN.apply_to(m, norm="1"), OptionError, "norm must be 1 or 2"),
        (lambda m: LP_PENALTY.optimum(m.x), ModelError, "Expected the model or block"),
        (lambda m: SOFTEN.apply_to(m, targets="least"), ModelError, "'least' is not"),
        (lambda m: SOFTEN.apply_to(m, targets=[m.off]), ModelError, "no active constraint"),
        (lambda m: SOFTEN.apply_to(m.part, targets=[m.least]), ModelError, "not part of"),
    ],
)
def test_misuse_is_refused_and_changes_nothing(call, error, named):
    m = every_kind()
    before = text(m)
    with pytest.raises(error, match=named):
        call(m)
    assert text(m) == before


def test_softened_rows_give_way_in_inverse_proportion_to_their_weights():
    m = pyo.ConcreteModel()
    m.x = pyo.Var()
    m.low, m.high = pyo.Constraint(expr=m.x <= 0), pyo.Constraint(expr=m.x == 4)
    soft = solved(SOFTEN.create_using(m, weight={m.low: 3, m.high: 1}))
    assert m.low.active
    assert list(SOFTEN.violations(soft).values()) == pytest.approx([1, 3])
    assert list(SOFTEN.duals(soft).values()) == pytest.approx([-3, 3])


def test_a_nonlinear_row_is_softened_and_the_others_stay_hard():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=0), pyo.Var(initialize=0)
    m.disc, m.floor = pyo.Constraint(expr=m.x**2 + m.y**2 <= 2), pyo.Constraint(expr=m.y == 1)
    m.reach = pyo.Objective(expr=24 * m.x, sense=pyo.maximize)
    SOFTEN.apply_to(m, targets=[m.disc], weight=2)
    solved(m, "sqp")
    assert (m.x.value, m.y.value) == pytest.approx((2, 1))
    assert (SOFTEN.violations(m)[m.disc], SOFTEN.duals(m)[m.disc]) == pytest.approx((3, 6))
