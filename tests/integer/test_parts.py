"""Each reduction keeps every feasible whole point, and removes what it is meant to."""

from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest

import newtonmodel as nm
from newtonmodel.integer import heuristics, outer
from newtonmodel.integer.cuts import RoundingCuts
from newtonmodel.integer.discrete import Region
from newtonmodel.integer.propagation import Propagator
from newtonmodel.integer.rows import LinearRows, implied_integers, tightened
from newtonmodel.lp.simplex.method import Simplex
from tests.benchmarks.integer import lot_sizing
from tests.integer.builders import knapsack, solve


def rows_of(matrix, lower, upper):
    matrix = np.array(matrix, float)
    entries = matrix.nonzero()
    return LinearRows.of(*entries, matrix[entries], matrix.shape[1], np.array(lower, float), np.array(upper, float))


def holds(rows, points):
    activities = np.array([rows.matrix.times(point) for point in points])
    return ((activities >= rows.lower - 1e-9) & (activities <= rows.upper + 1e-9)).all(axis=1)


@pytest.mark.parametrize("seed", range(30))
def test_no_feasible_point_is_lost(seed):
    """Three integers, and two flows that two of them switch on, on a grid."""
    random, is_integer = np.random.default_rng(seed), np.arange(5) < 3
    matrix = np.vstack([random.integers(-7, 8, (3, 5)), [[-9, 0, 0, 1, 0], [0, -2, 0, 0, 1]]])
    rows = rows_of(matrix, [-np.inf] * 5, [*random.uniform(0, 6, 3), 0, 0])
    box = Region(np.array([0, 0, -1, 0, 0.0]), np.array([1, 1, 3, 3, 2.0]))
    points = np.array(list(product((0, 1), (0, 1), range(-1, 4), np.arange(7) / 2, np.arange(5) / 2)))
    feasible = points[is_feasible := holds(rows, points)]
    assert (holds(tightened(rows, box, is_integer), points) == is_feasible).all()
    tighter = Propagator(rows, is_integer, 1e-9)(box)
    assert (tighter.nearest(feasible) == feasible).all()
    lp, cuts = Simplex(random.normal(size=5), *rows, *box), RoundingCuts(rows, box, is_integer)
    for _ in range(4):
        lp.solve()
        with np.errstate(all="ignore"):
            if (found := cuts.violated(lp, rows)) is None:
                break
        assert holds(found, feasible).all() and not holds(found, [lp.x]).any()
        lp.add_rows(*found)
        rows = LinearRows.stacked([rows, found])


def test_a_big_m_shrinks_to_the_bound_and_a_switch_passes_its_value_on():
    rows, box = rows_of([[1, -1000]], [-np.inf], [0]), Region(np.zeros(2), np.array([4.0, 1.0]))
    is_integer = np.array([False, True])
    assert tightened(rows, box, is_integer).matrix.values.tolist() == [1, -4]
    propagate = Propagator(rows, is_integer, 1e-9)
    assert propagate(box.fixing(1, 0.0)).upper[0] == 0 and propagate(box.fixing(0, 1.0)).lower[1] == 1
    assert propagate(box.fixing(0, 1.0).fixing(1, 0.0)) is None


def test_a_sum_of_integers_is_one():
    rows = rows_of([[4, 2, 0, 0], [1, 0, -2, 0], [3, 0, 0, 1]], [6, 0, 0.5], [6, 0, 0.5])
    with np.errstate(all="ignore"):
        assert implied_integers(rows, np.arange(4) == 0).tolist() == [False, True, False, False]


def test_cuts_raise_the_roots_bound(monkeypatch):
    with_cuts = solve(lot_sizing(2, 8), mip_max_nodes=1).bound
    monkeypatch.setattr(outer, "CUT_ROUNDS", 0)
    without, best = solve(lot_sizing(2, 8), mip_max_nodes=1).bound, solve(lot_sizing(2, 8)).objective
    assert (without + best) / 2 < with_cuts <= best + 1e-6


def test_heuristics_find_a_good_point_early(monkeypatch):
    report = solve(knapsack(80, 10), mip_max_nodes=15)
    assert report.start.phase == "dive" and report.gap < 0.1
    monkeypatch.setattr(heuristics, "PATIENCE", 100)
    assert solve(knapsack(80, 10), mip_max_nodes=15).start is None


def test_the_linear_rest_of_a_bilinear_model_is_searched():
    """Rolls of two patterns must give 11 and 8 pieces of two widths. Three rolls hold 51 of the 65 that is needed."""
    m = pyo.ConcreteModel()
    m.rolls = pyo.Var(range(2), within=pyo.Integers, bounds=(0, 9), initialize=1)
    m.pieces = pyo.Var(range(2), range(2), within=pyo.Integers, bounds=(0, 5))
    m.fits = pyo.Constraint(range(2), rule=lambda m, j: 3 * m.pieces[0, j] + 4 * m.pieces[1, j] <= 17)
    m.order = pyo.Constraint(
        range(2), rule=lambda m, i: sum(m.rolls[j] * m.pieces[i, j] for j in range(2)) >= 11 - 3 * i
    )
    m.used = pyo.Objective(expr=sum(m.rolls.values()))
    report = nm.NewtonSolverFactory().solve(m).report
    assert report.objective == 4 and "linear" in [record.phase for record in report.history]
