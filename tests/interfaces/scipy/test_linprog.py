"""`linprog` against HiGHS, closed forms, and optimality conditions and certificates recomputed here."""

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp

from newtonmodel import ModelError, OptionError, linprog
from tests.benchmarks.tall import random_lp

FREE = (None, None)


def small_lp(seed, tall=False):
    """Small whole numbers make ties, dependent rows and empty rows common. Some have no optimum."""
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 9)
    rows, equalities = rng.integers(10 * n, 30 * n) if tall else rng.integers(1, 9), rng.integers(1, min(n, 3) + 1)
    x, spoiled = rng.integers(0, 4, n), rng.random() < 0.3
    A_ub = rng.integers(-3, 4, (rows, n)) * (rng.random((rows, n)) < 0.7)
    A_eq = rng.integers(-3, 4, (equalities, n))
    lower = np.where(rng.random(n) < 0.6, 0, -np.inf)
    upper = np.where(rng.random(n) < 0.4, x + rng.integers(0, 3, n), np.inf)
    return {
        "c": rng.integers(-3, 4, n),
        "A_ub": A_ub,
        "b_ub": A_ub @ x + rng.integers(-1 if spoiled else 0, 3, rows),
        "A_eq": A_eq,
        "b_eq": A_eq @ x + spoiled * rng.integers(-1, 2, equalities),
        "bounds": np.column_stack([lower, upper]),
    }


def highs(lp):
    return scipy.optimize.linprog(**lp, options={"presolve": False})  # presolve may not tell unbounded from infeasible


def combine(lp, below, equal, bounds):
    """Both sides of the inequality that the multipliers make of the limits: left @ x >= right."""
    assert np.all(below <= 0)
    limits = np.where(bounds > 0, lp["bounds"][:, 0], np.where(bounds < 0, lp["bounds"][:, 1], 0))
    return below @ lp["A_ub"] + equal @ lp["A_eq"] + bounds, below @ lp["b_ub"] + equal @ lp["b_eq"] + bounds @ limits


def assert_feasible(lp, x):
    assert np.all((lp["bounds"][:, 0] <= x) & (x <= lp["bounds"][:, 1]))
    assert np.all(lp["A_ub"] @ x <= lp["b_ub"] + 1e-9)
    assert lp["A_eq"] @ x == pytest.approx(lp["b_eq"], abs=1e-9)


def assert_proved(lp, result):
    if result.status == 0:
        assert_feasible(lp, result.x)
        reduced = result.lower.marginals + result.upper.marginals
        left, right = combine(lp, result.ineqlin.marginals, result.eqlin.marginals, reduced)
        assert left == pytest.approx(lp["c"], abs=1e-9)
        assert right == pytest.approx(lp["c"] @ result.x, abs=1e-9)
    elif result.status == 2:
        left, right = combine(lp, result.farkas.ineqlin, result.farkas.eqlin, result.farkas.bounds)
        assert left == pytest.approx(0, abs=1e-8)
        assert right > 1e-3
    else:
        assert_feasible(lp, result.x)
        cone = np.where(np.isfinite(lp["bounds"]), 0, lp["bounds"])
        assert_feasible(lp | {"b_ub": 0, "b_eq": 0 * lp["b_eq"], "bounds": cone}, result.ray)
        assert lp["c"] @ result.ray < -1e-3


@pytest.mark.parametrize("tall", [False, True])
def test_random_lps_agree_with_highs_and_come_with_proof(tall):
    seen = set()
    for seed in range(80):
        lp = small_lp(seed, tall)
        ours, theirs = linprog(**lp), highs(lp)
        assert ours.status == theirs.status, seed
        assert_proved(lp, ours)
        seen.add(ours.status)
    assert seen >= ({0, 2} if tall else {0, 2, 3})


@pytest.mark.parametrize("tall", [False, True])
def test_units_do_not_change_the_answer(tall):
    for seed in range(30):
        lp, rng = small_lp(seed, tall), np.random.default_rng(seed)
        below, equal, units = (10 ** rng.uniform(-3, 3, len(lp[name])) for name in ("b_ub", "b_eq", "c"))
        money = 10 ** rng.uniform(-9, 6)
        ours, theirs = (
            linprog(
                money * lp["c"] * units,
                below[:, None] * lp["A_ub"] * units,
                below * lp["b_ub"],
                equal[:, None] * lp["A_eq"] * units,
                equal * lp["b_eq"],
                lp["bounds"] / units[:, None],
            ),
            highs(lp),
        )
        assert ours.status == theirs.status, seed
        assert theirs.status or ours.fun / money == pytest.approx(theirs.fun, abs=1e-8)


@pytest.mark.parametrize("density", [0.03, 0.3])  # sparse and dense products
@pytest.mark.parametrize(
    "options", [{}, {"epsilon": 100}, {"epsilon": 1e-9}, {"line_search": "armijo"}, {"delta": 1e-8, "alpha": 0.5}]
)
def test_a_tall_lp_is_solved_exactly_by_the_penalty_alone(density, options):
    c, A, b, x = random_lp(3000, 100, density)
    result = linprog(c, A, b, bounds=FREE, options=options)
    assert result.success
    assert {record.phase for record in result.report.history} == {"penalty", "recovery"}
    assert result.fun == pytest.approx(c @ x, rel=1e-12)
    assert np.all(A @ result.x <= b + 1e-10)


def test_a_start_at_the_optimum_shortens_the_tall_path():
    c, A, b, x = random_lp(30_000, 20, 0.3)
    cold, warm = (linprog(c, A, b, bounds=FREE, x0=start) for start in (None, x))
    assert cold.x == pytest.approx(x, abs=1e-12) and warm.x == pytest.approx(x, abs=1e-12)
    assert warm.nit < cold.nit


def test_a_tall_lp_can_be_unbounded():
    slopes = np.linspace(-1, 1, 50)
    result = linprog([0, -1], np.column_stack([slopes, -np.ones(50)]), slopes**2, bounds=FREE)
    assert result.status == 3 and abs(result.ray[0]) <= result.ray[1]


@pytest.mark.parametrize("options", [{"epsilon": 10}, {"linear_solver": "qdldl"}, {"linear_solver": "feral"}])
def test_a_large_sparse_lp_gets_an_exact_answer(options):
    rng, side = np.random.default_rng(1), 30
    rows = sp.vstack([sp.kron(sp.eye(side), np.ones((1, side))), sp.kron(np.ones((1, side)), sp.eye(side))])
    costs = rng.random((side, side))
    result = linprog(costs.ravel(), A_eq=rows, b_eq=np.ones(2 * side), options=options)
    chosen = np.zeros((side, side))
    chosen[scipy.optimize.linear_sum_assignment(costs)] = 1
    assert result.x == pytest.approx(chosen.ravel(), abs=1e-12)
    assert np.count_nonzero(result.x) == side  # the zeros are exact


def test_least_norm_primal():
    result = linprog([1, 2, 5], [[-1, -2, -1]], [-5], options={"least_norm": "primal"})
    assert result.x == pytest.approx([1, 2, 0], abs=1e-12)


def test_least_norm_dual():
    result = linprog([-5], [[1], [2], [1]], [1, 2, 9], bounds=FREE, options={"least_norm": "dual"})
    assert result.ineqlin.marginals == pytest.approx([-1, -2, 0], abs=1e-12)


@pytest.mark.parametrize("tall", [False, True])
def test_no_optimum_is_nearer_to_zero_than_the_least_norm_one(tall):
    """x is the nearest point of a convex set exactly if it minimises x @ z over the set."""
    for lp in (small_lp(seed, tall) for seed in range(25)):
        if (theirs := highs(lp)).status == 0:
            result = linprog(**lp, options={"least_norm": "both"})
            assert result.success
            assert_proved(lp, result)
            face = {"A_eq": np.vstack([lp["A_eq"], lp["c"]]), "b_eq": np.append(lp["b_eq"], theirs.fun)}
            direction = result.x.round(10)
            assert highs(lp | face | {"c": direction}).fun == pytest.approx(result.x @ result.x, abs=1e-6)


def test_an_infeasible_lp_gives_its_least_violation_point():
    result = linprog([1, 1], [[1, 0], [-2, 0], [0, 1]], [1, -12, 5], bounds=FREE)
    assert (result.status, result.success) == (2, False)
    assert result.x[0] == pytest.approx(5, abs=1e-10)  # (x - 1)^2 + (12 - 2x)^2 is least there
    assert result.farkas.ineqlin == pytest.approx([-1, -0.5, 0])
    assert "`A_ub[0]` and `A_ub[1]` conflict" in result.message


@pytest.mark.parametrize(
    ("lp", "status", "named"),
    [
        ({"c": [1, 1], "bounds": [(0, 1), (3, 2)]}, 2, "`x[1]`"),
        ({"c": [1], "A_ub": [[1]], "b_ub": [-np.inf]}, 2, "`A_ub[0]`"),
        ({"c": [1], "A_eq": [[0]], "b_eq": [1]}, 2, "`A_eq[0]` has no free variable"),
        ({"c": [1], "A_ub": [[1]], "b_ub": [-1e-5]}, 2, "the bound `x[0]` >= 0"),
        ({"c": [-1, 0], "A_ub": [[0, 1]], "b_ub": [-1]}, 2, "`A_ub[0]`"),  # it has a ray, but no point
        ({"c": [0, -1e-12]}, 3, "`x[1]`"),
        ({"c": [-1], "bounds": (0, 1e30)}, 3, "`x[0]`"),
        ({"c": [1], "A_eq": [[1e-10]], "b_eq": [1e15], "bounds": (0, 1e21)}, 4, "count as infinite"),
    ],
)
def test_failures_name_their_cause(lp, status, named):
    result = linprog(**lp)
    assert result.status == status and named in result.message


@pytest.mark.parametrize(
    ("lp", "x"),
    [
        ({"c": 2, "bounds": (3, None)}, [3]),
        ({"c": [1, -1], "bounds": scipy.optimize.Bounds([1, 2], [3, 4])}, [1, 4]),
        ({"c": [1], "A_ub": [], "b_ub": [], "bounds": None}, [0]),
        ({"c": [1], "b_eq": [], "bounds": []}, [0]),
        ({"c": [1, -1], "bounds": [[2], [3]]}, [2, 3]),
        ({"c": [1, -1], "bounds": dict.fromkeys("ab", (2, 3)).values()}, [2, 3]),
        ({"c": [-1], "A_ub": [[1], [1]], "b_ub": [np.inf, 2]}, [2]),
        ({"c": [0, 0], "A_eq": [[1, 1], [1, -1]], "b_eq": [3, 1], "bounds": FREE}, [2, 1]),
        ({"c": [-1, -1], "A_ub": [[1, -1]], "b_ub": [2], "bounds": (0, 1e12)}, [1e12, 1e12]),
        ({"c": [1, 1], "A_ub": [[-1, -1]], "b_ub": [-3], "bounds": [(2, 2), FREE]}, [2, 1]),
    ],
)
def test_unusual_but_valid_arguments(lp, x):
    result = linprog(**lp)
    assert result.success and result.x == pytest.approx(x, abs=1e-12)


def test_the_result_has_scipys_fields():
    lp = {"c": [-1, 4, 1], "A_ub": [[-3, 1, 0], [1, 2, 0]], "b_ub": [6, 4], "A_eq": [[1, 0, 1]], "b_eq": [3]}
    lp["bounds"] = [(None, None), (-3, None), (None, 50)]
    ours, theirs = linprog(**lp), highs(lp)
    for name in ("x", "fun", "slack", "con"):
        assert ours[name] == pytest.approx(theirs[name], abs=1e-12)
    for name in ("ineqlin", "eqlin", "lower", "upper"):
        assert ours[name].marginals == pytest.approx(theirs[name].marginals, abs=1e-12)
        assert ours[name].residual == pytest.approx(theirs[name].residual, abs=1e-12)


def test_a_matrix_with_repeated_entries_is_summed_and_left_as_it_was():
    matrix = sp.csr_array(([1.0, 1.0, 1.0], [1, 0, 1], [0, 3]), shape=(1, 2))
    assert linprog([-1, -3], matrix, [4]).x == pytest.approx([0, 2])
    assert matrix.indices.tolist() == [1, 0, 1]


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"c": []}, "c is empty"),
        ({"c": [1, np.nan]}, r"c\[1\] is NaN"),
        ({"c": [10**400, 1]}, "c must be"),
        ({"c": [1j, 1]}, "c must be"),
        ({"c": np.eye(2)}, "c must have one dimension"),
        ({"A_ub": [[1, 2, 3]]}, "A_ub must have two dimensions and 2 columns"),
        ({"A_ub": [1, 2]}, "A_ub must have two dimensions"),
        ({"A_ub": [[1, 2], [3]]}, "A_ub must be a rectangular"),
        ({"A_ub": sp.coo_array([[0, np.nan]])}, r"A_ub\[0, 1\] is NaN"),
        ({"b_ub": None}, "A_ub is given without b_ub"),
        ({"b_ub": [1, 2]}, "b_ub has 2 entries"),
        ({"b_ub": [np.nan]}, r"b_ub\[0\] is NaN"),
        ({"b_eq": [1]}, "b_eq is given without A_eq"),
        ({"A_eq": [[0, 0], [np.inf, 0]], "b_eq": [0, 0]}, r"A_eq\[1, 0\] is infinite"),
        ({"A_eq": [[1, 0]], "b_eq": [np.inf]}, r"b_eq\[0\] is infinite"),
        ({"bounds": [(0, 1)] * 3}, "bounds must be one pair"),
        ({"bounds": [(0, 1), (1,)]}, "bounds must be"),
        ({"x0": [1, 2, 3]}, "x0 has 3 entries"),
        ({"integrality": [0, 2]}, "semi-continuous"),
        ({"integrality": [0, 1, 1]}, "integrality has 3 entries"),
    ],
)
def test_bad_arguments_are_refused_by_name(change, named):
    with pytest.raises(ModelError, match=named):
        linprog(**{"c": [1, 1], "A_ub": [[1, 1]], "b_ub": [1]} | change)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"method": "high"}, "mean 'highs'"),
        ({"options": {"epsilom": 1}}, "epsilon"),
        ({"options": {"line_search": "wolfe"}}, "'exact' or 'armijo'"),
        ({"options": {"globalization": "trust-region"}}, "'line-search' or 'none'"),
        ({"callback": 3}, "callback"),
    ],
)
def test_bad_options_are_refused(change, named):
    with pytest.raises(OptionError, match=named):
        linprog([1], **change)


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("highs", {"presolve": False, "disp": False, "mip_rel_gap": None, "time_limit": 60.0}),
        ("HiGHS-DS", {"simplex_dual_edge_weight_strategy": "devex", "dual_feasibility_tolerance": 1e-9}),
        ("highs-ipm", {"ipm_optimality_tolerance": 1e-10, "maxiter": np.inf}),
        ("interior-point", {"sparse": True, "autoscale": True, "tol": 1e-9}),
        ("revised simplex", {"pivot": "bland"}),
    ],
)
def test_scipys_methods_and_options(method, options):
    assert linprog([1, 2], [[-1, -1]], [-3], method=method, options=options).x == pytest.approx([3, 0])


def test_a_miss_within_the_feasibility_tolerance_is_not_infeasible():
    lp = {"c": [1], "A_ub": [[1]], "b_ub": [-1e-5]}
    assert linprog(**lp).status == 2
    assert linprog(**lp, options={"primal_feasibility_tolerance": 1e-3}).status != 2


def test_a_cost_that_underflows_raises_nothing():
    result = linprog([1e-320, 1e-320], [[-1, -1]], [-1])
    assert result.status == 4 or result.x.sum() == pytest.approx(1)


@pytest.mark.parametrize("presolve", [False, True])
def test_a_callback_sees_the_rows(presolve):
    seen, rows, options = [], np.array([[1, 2, 1, 3], [3, 1, 2, 1], [1, -1, 0, 0]]), {"presolve": presolve}
    linprog([-1] * 4, rows[:2], [4, 6], rows[2:], [1], method="simplex", callback=seen.append, options=options)
    assert seen
    for state in seen:
        assert [*state.slack, *state.con] == pytest.approx([4, 6, 1] - rows @ state.x)


def test_limits_callback_and_log(capsys):
    lp, seen = small_lp(3), []
    stopped = linprog(**lp, options={"maxiter": 2, "disp": True})
    assert (stopped.status, stopped.nit) == (1, 2)
    assert "interior" in capsys.readouterr().out
    assert linprog(**lp, options={"time_limit": 0}).report.status == "maxTimeLimit"
    result = linprog(**lp, callback=lambda state: seen.append(state.nit) or state.nit == 2)
    assert seen == [1, 2] and result.report.status == "userInterrupt"
