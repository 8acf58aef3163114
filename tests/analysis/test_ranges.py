"""Each range is tested by solving again with HiGHS, just inside and just outside its ends."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx
from scipy.optimize import Bounds, LinearConstraint, milp

from newtonmodel import ModelError, NewtonSolverFactory, ranging
from newtonmodel.lp.ranges import Ranges

INF, STEP, FAR = math.inf, 1e-2, 1e3


def workshop(duals=True):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, 6))
    m.limit = pyo.Param(initialize=22, mutable=True)
    m.hours = pyo.Constraint(expr=3 * m.x + 2 * m.y + 4 <= m.limit)
    m.profit = pyo.Objective(expr=3 * m.x + 5 * m.y, sense=pyo.maximize)
    if duals:
        m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


def solved(model, **options):
    pyo.assert_optimal_termination(NewtonSolverFactory("sqp", **options).solve(model))
    return model


def degenerate(seed, sense):
    """Small whole numbers, with many rows through one point and every kind of limit."""
    rng = np.random.default_rng(seed)
    matrix, x = rng.integers(-2, 4, (7, 5)) * (rng.random((7, 5)) < 0.6) * 1.0, rng.integers(0, 3, 5)
    matrix[:, 0] += ~matrix.any(axis=1)
    matrix[0] += ~matrix.any(axis=0)
    limits = matrix @ x + np.array([-rng.choice([0, 2, INF], 7, p=[0.2, 0.3, 0.5]), rng.choice([0, 0, 1], 7)])
    bounds, cost = x + np.array([-rng.choice([0, 1, 4], 5), rng.choice([1, 3], 5)]), rng.integers(-2, 3, 5) * 1.0
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(5), bounds=lambda m, j: tuple(bounds[:, j].tolist()))

    def total(weights):
        return sum(weight * m.x[j] for j, weight in enumerate(weights.tolist()))

    m.row = pyo.Constraint(range(7), rule=lambda m, i: (float(limits[0, i]), total(matrix[i]), float(limits[1, i])))
    m.goal, m.dual = pyo.Objective(expr=total(cost), sense=sense), pyo.Suffix(direction=pyo.Suffix.IMPORT)

    def best(cost=cost, limits=limits):
        result = milp(int(sense) * cost, constraints=LinearConstraint(matrix, *limits), bounds=Bounds(*bounds))
        return int(sense) * result.fun if result.status == 0 else math.nan

    return m, cost, limits, best


def probes(low, high):
    """Numbers, each with whether it is in the range."""
    for end, outward in ((low, -1), (high, 1)):
        if math.isinf(end):
            yield outward * FAR, True
        else:
            yield from ((end - outward * min(STEP, high - low), True), (end + outward * STEP, False))


@pytest.mark.parametrize("crossover", [True, False])
@pytest.mark.parametrize("seed", range(12))
def test_each_range_holds_inside_and_fails_outside(seed, crossover):
    m, cost, limits, best = degenerate(seed, pyo.maximize if seed % 2 else pyo.minimize)
    ranges, x = ranging(solved(m, crossover=crossover)), np.array([variable.value for variable in m.x.values()])
    for j, variable in m.x.items():
        for number, holds in probes(*ranges.costs[variable]):
            changed = np.where(np.arange(5) == j, number, cost)
            assert (best(cost=changed) == approx(changed @ x, abs=1e-7)) == holds
    table = ranges.to_pandas().loc["constraint"]
    for i, row in m.row.items():
        given = table.given[row.name]
        for number, holds in probes(*ranges.limits[row]):
            changed = limits.copy()
            changed[limits[:, i] == given, i] = number
            assert (best(limits=changed) == approx(cost @ x + m.dual[row] * (number - given), abs=1e-7)) == holds


@pytest.mark.parametrize("duals", [False, True])
def test_the_workshop_in_the_limits_as_they_were_written(duals):
    ranges = ranging(m := solved(workshop(duals)))
    m.limit, m.x.value = 100, None  # the result has its own copy
    assert dict(ranges.limits) == {m.hours: (16, INF)}
    assert list(ranges.costs.values()) == [(0, 7.5), (2, INF)]
    assert ranges.to_pandas().loc["constraint", "hours"].tolist() == [22, 1, 22, 16, INF]
    assert str(ranges).splitlines()[-1].split() == ["y", "6", "3", "5", "2", "inf"]


def test_another_solvers_optimum_and_stale_duals():
    m = workshop()
    m.x.value, m.y.value, m.dual[m.hours] = 2 - 1e-8, 6 - 1e-8, 7.0
    ranges = ranging(m)
    assert ranges.costs[m.x] == approx((0, 7.5)) and ranges.limits[m.hours] == approx((16, INF))
    assert (m.y.value, m.dual[m.hours]) == (6 - 1e-8, 7.0)


def test_a_range_is_computed_once_and_only_if_asked_for(monkeypatch):
    asked, of_cost = [], Ranges.of_cost
    monkeypatch.setattr(Ranges, "of_cost", lambda self, column: asked.append(column) or of_cost(self, column))
    ranges = ranging(m := solved(workshop()))
    assert m.x in ranges.costs and ranges.costs[m.y] == ranges.costs[m.y] and asked == [1]


def test_names_stay_text_and_a_notebook_gets_the_first_lines():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(["<b>\x1b", *range(40)], bounds=(0, 1))
    m.cost = pyo.Objective(expr=sum(m.x.values()))
    ranges = ranging(solved(m))
    assert "<b>" not in ranges._repr_html_() and "and 11 more" in ranges._repr_html_() and "11 more" in repr(ranges)
    assert "\x1b" not in str(ranges) and "x[39]" in str(ranges)
    with pytest.raises(KeyError, match="with its index"):
        ranges.costs[m.x]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda m: m.x.set_value(None), "no value for `x`"),
        (lambda m: m.x.set_value(1), "not at its optimum: `profit` is 33, and can be 36"),
        (lambda m: m.limit.set_value(20), "violate `hours` by 2"),
        (lambda m: m.limit.set_value(25), "not at its optimum"),
        (lambda m: m.y.setub(5), "violate a bound of `y`"),
        (lambda m: m.hours.deactivate(), "Unbounded"),
        (lambda m: m.profit.set_value(m.x * m.y), "`profit` is not linear"),
        (lambda m: m.hours.set_value(abs(m.x) <= 2), "`hours` is not linear"),
        (lambda m: m.profit.deactivate(), "no objective"),
        (lambda m: setattr(m.x, "domain", pyo.Integers), "`x` is an integer variable"),
    ],
)
def test_what_has_no_ranges_is_refused(change, words):
    change(m := solved(workshop()))
    with pytest.raises(ModelError, match=words):
        ranging(m)


@pytest.mark.parametrize("residue", [1e-13, 0.1 + 0.2 - 0.3])
def test_a_column_of_mere_round_off_hides_no_price(residue):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 20)), pyo.Var(bounds=(0, None))
    m.tight, m.loose = pyo.Constraint(expr=m.y <= 3), pyo.Constraint(expr=residue * m.x + m.y <= 6)
    m.profit, m.dual = pyo.Objective(expr=m.y - 7 * m.x, sense=pyo.maximize), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    ranges = ranging(solved(m))
    assert m.dual[m.tight] == approx(1) and ranges.limits[m.tight] == approx((0, 6))
    assert ranges.costs[m.y] == approx((0, INF))


def test_nor_does_round_off_in_a_row_widen_its_range():
    m = pyo.ConcreteModel()
    m.x, m.idle = pyo.Var(bounds=(0, 20)), pyo.Var([1, 2], bounds=(0, None))
    m.hours = pyo.Constraint(expr=m.x + 1e-13 * sum(m.idle.values()) <= 8)
    m.other = pyo.Constraint(expr=m.x - sum(m.idle.values()) <= 30)
    m.profit = pyo.Objective(expr=m.x, sense=pyo.maximize)
    assert ranging(solved(m)).limits[m.hours] == approx((0, 20))
