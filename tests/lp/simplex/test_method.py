"""The simplex method beside HiGHS, on dense and on sparse factors."""

import math

import numpy as np
import pytest
import scipy.sparse as sp
from pytest import approx
from scipy.optimize import Bounds, LinearConstraint, milp

from newtonmodel.lp.simplex import tableau
from newtonmodel.lp.simplex.method import Simplex, SimplexOutcome

INF = math.inf


@pytest.fixture(autouse=True, params=["dense", "sparse"])
def factors(request, monkeypatch):
    monkeypatch.setattr(tableau, "DENSE", INF if request.param == "dense" else -1)


def random_lp(seed, rows=8, columns=10, boxed=False):
    """Small whole numbers make it degenerate. It has every kind of limit."""
    rng = np.random.default_rng(seed)
    matrix = rng.integers(-3, 4, (rows, columns)) * (rng.random((rows, columns)) < 0.5) * 1.0
    x = rng.integers(-2, 3, columns) * 1.0
    gaps = [0, 1, 2] if boxed else [0, 1, 2, INF]
    middle = matrix @ x + (0 if boxed else rng.integers(-4, 5, rows) * (rng.random(rows) < 0.15))
    limits = middle - rng.choice([0, 1, INF], rows), middle + rng.choice([0, 1, INF], rows)
    bounds = x - rng.choice(gaps, columns), x + rng.choice(gaps, columns)
    return [rng.integers(-3, 4, columns) * 1.0, matrix, *limits, *bounds]


def by_highs(cost, matrix, row_lower, row_upper, lower, upper):
    """The optimum: infinity if there is no point, and minus infinity if there is no end."""
    limits = {"constraints": LinearConstraint(matrix, row_lower, row_upper), "bounds": Bounds(lower, upper)}
    if (result := milp(cost, **limits)).status == 0:
        return result.fun
    return -INF if milp(0 * cost, **limits).status == 0 else INF


def least(weights, lower, upper):
    used = abs(weights) > 1e-9
    return weights[used] @ np.where(weights > 0, lower, upper)[used]


def check(simplex, lp):
    cost, matrix, row_lower, row_upper, lower, upper = lp
    outcome, best = simplex.solve(), by_highs(*lp)
    assert outcome is {INF: SimplexOutcome.INFEASIBLE, -INF: SimplexOutcome.UNBOUNDED}.get(best, SimplexOutcome.OPTIMAL)
    lows, highs = np.r_[lower, row_lower], np.r_[upper, row_upper]
    if outcome is SimplexOutcome.INFEASIBLE:
        assert least(np.r_[-simplex.farkas @ matrix, simplex.farkas], lows, highs) > 1e-7
        return outcome
    values = np.r_[simplex.x, matrix @ simplex.x]
    assert (lows - 1e-7 <= values).all() and (values <= highs + 1e-7).all()
    if outcome is SimplexOutcome.UNBOUNDED:
        moves = np.r_[simplex.ray, matrix @ simplex.ray]
        assert cost @ simplex.ray < 0 and np.isinf(np.where(moves > 0, highs, lows)[abs(moves) > 1e-9]).all()
        return outcome
    assert simplex.objective == approx(best, abs=1e-7) and simplex.activities == approx(matrix @ simplex.x, abs=1e-7)
    assert simplex.reduced_costs == approx(cost - simplex.duals @ matrix, abs=1e-7)
    assert least(np.r_[simplex.reduced_costs, simplex.duals], lows, highs) == approx(best, abs=1e-6)
    return outcome


def test_every_outcome_has_its_proof():
    outcomes = {check(Simplex(*(lp := random_lp(seed))), lp) for seed in range(80)}
    assert outcomes == {SimplexOutcome.OPTIMAL, SimplexOutcome.INFEASIBLE, SimplexOutcome.UNBOUNDED}


def test_a_long_solve_renews_its_factors():
    lp = random_lp(1, 90, 140, boxed=True)
    simplex = Simplex(lp[0], sp.csc_array(lp[1]), *lp[2:])
    assert check(simplex, lp) is SimplexOutcome.OPTIMAL and simplex.pivots > tableau.LIFETIME


@pytest.mark.parametrize("seed", range(4))
def test_changes_of_every_kind(seed):
    rng, lp = np.random.default_rng(seed), random_lp(seed, boxed=True)
    simplex, bases = Simplex(*lp), []
    for turn in range(30):
        other = random_lp(1000 * seed + turn, 2)
        if turn % 5 == 0:
            lp[0] = other[0]
            simplex.set_costs(lp[0])
        elif turn % 5 == 1:
            lp[4:] = lp[4] - rng.integers(0, 2, 10), lp[5] + rng.integers(0, 2, 10)
            simplex.set_bounds(*lp[4:])
        elif turn % 5 == 2:
            added = other[1], np.full(2, -INF), other[1] @ simplex.x - 0.5
            lp[1:4] = (np.concatenate(pair) for pair in zip(lp[1:4], added, strict=True))
            simplex.add_rows(*added)
        elif turn % 5 == 3:
            kept = simplex.drop_rows(rng.random(simplex.rows) < 0.4)
            lp[1:4] = (part[kept] for part in lp[1:4])
        else:
            lp[2:4] = lp[2] - 0.5, lp[3] + 0.5
            simplex.set_row_limits(*lp[2:4])
            simplex.restore(bases[rng.integers(len(bases))])
        check(simplex, lp)
        bases.append(simplex.basis())


def test_a_restored_basis_needs_no_pivot():
    lp = random_lp(3, 20, 30, boxed=True)
    simplex = Simplex(*lp)
    simplex.solve()
    best, basis = simplex.objective, simplex.basis()
    for forgets in (False, True, False):
        simplex.set_costs(-lp[0])
        assert simplex.solve() is SimplexOutcome.OPTIMAL and simplex.pivots
        if forgets:
            simplex.basis()
        simplex.set_costs(lp[0])
        simplex.restore(basis)
        assert simplex.solve() is SimplexOutcome.OPTIMAL and simplex.pivots == 0 and simplex.objective == approx(best)


def test_an_early_stop_leaves_a_true_bound():
    lp = random_lp(5, 20, 30, boxed=True)
    best = by_highs(*lp)
    bounds = []
    for most in (0, 3, 9):
        simplex = Simplex(*lp)
        assert simplex.solve(most_pivots=most) is SimplexOutcome.PIVOT_LIMIT and simplex.pivots == most
        bounds.append(simplex.bound)
    assert -INF < bounds[0] < bounds[1] < bounds[2] <= best
    simplex = Simplex(*lp)
    assert simplex.solve(cutoff=bounds[1]) is SimplexOutcome.CUTOFF and bounds[1] <= simplex.bound <= best
    assert Simplex(*lp).solve(cutoff=best + 1e-6) is SimplexOutcome.OPTIMAL
    assert Simplex(*lp).solve(deadline=0.0) is SimplexOutcome.TIME_LIMIT


def test_a_row_of_the_tableau_is_an_identity():
    lp = random_lp(2, boxed=True)
    simplex = Simplex(*lp)
    simplex.solve()
    x = np.random.default_rng(0).normal(size=10)
    values = np.r_[x, lp[1] @ x]
    for variable in (basic := np.flatnonzero(simplex.statuses == 0)):
        row = simplex.tableau_row(variable)
        assert row @ values == approx(values[variable]) and not row[basic].any()


def test_beales_example_does_not_cycle():
    matrix = np.array([[0.25, -8, -1, 9], [0.5, -12, -0.5, 3], [0, 0, 1, 0]])
    cost, limits = np.array([-0.75, 20, -0.5, 6]), np.array([0.0, 0, 1])
    primal = Simplex(cost, matrix, np.full(3, -INF), limits, np.zeros(4), np.full(4, INF))
    dual = Simplex(limits, matrix.T, -cost, np.full(4, INF), np.zeros(3), np.full(3, INF))
    assert primal.solve() is dual.solve() is SimplexOutcome.OPTIMAL
    assert primal.objective == approx(-1.25) and dual.objective == approx(1.25)


def test_an_assignment_with_nothing_but_ties():
    matrix = np.vstack([np.kron(np.eye(25), np.ones(25)), np.kron(np.ones(25), np.eye(25))])
    simplex = Simplex(np.ones(625), matrix, np.ones(50), np.ones(50), np.zeros(625), np.full(625, INF))
    assert simplex.solve() is SimplexOutcome.OPTIMAL and sorted(simplex.x.round(9)) == [0] * 600 + [1] * 25


def test_no_rows_and_crossed_bounds():
    simplex = Simplex(np.array([1.0, -1]), np.zeros((0, 2)), np.zeros(0), np.zeros(0), np.zeros(2), np.ones(2))
    assert simplex.solve() is SimplexOutcome.OPTIMAL and list(simplex.x) == [0, 1]
    simplex.set_bounds(np.array([2.0, 0]), np.ones(2))
    assert simplex.solve() is SimplexOutcome.INFEASIBLE and simplex.bound == INF
    simplex.set_bounds(np.zeros(2), np.full(2, INF))
    assert simplex.solve() is SimplexOutcome.UNBOUNDED
