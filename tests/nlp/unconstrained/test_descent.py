"""The methods without constraints: the theory that they should show, and the points they must not call optimal."""

import numpy as np
import pyomo.environ as pyo
import pytest

from newtonmodel import ModelError, NewtonSolverFactory, OptionError

GLOBALIZED = [{"line_search": "armijo"}, {"line_search": "wolfe"}, {"globalization": "trust-region"}]
NEWTONS = [("newton", options) for options in ({}, *GLOBALIZED)]
ALL = [*NEWTONS, ("bfgs", {}), ("bfgs", {"line_search": "armijo"}), ("dfp", {}), ("gradient", {})]
ALL += [("gradient", {"line_search": "wolfe"})]
every_method = pytest.mark.parametrize(("method", "options"), ALL, ids=str)


def bowl(x):
    """Smooth, convex and not quadratic, with its minimum at 0."""
    return sum((i + 1) * (pyo.exp(v) - v) for i, v in enumerate(x)) + (x[0] - x[1]) ** 2


def quadratic(x):
    return 2 * x[0] ** 2 + x[0] * x[1] + 1.5 * x[1] ** 2 - x[0] - 2 * x[1]


def valley(x):
    return sum(100 * (x[i + 1] - x[i] ** 2) ** 2 + (1 - x[i]) ** 2 for i in range(0, len(x), 2))


@pytest.mark.parametrize("options", [{}, {"globalization": "none"}, *GLOBALIZED[:2]], ids=str)
def test_one_newton_step_solves_a_convex_quadratic(solve, options):
    report, x = solve("newton", [30, -70], quadratic, **options)
    assert (report.status, report.iterations) == ("optimal", 1)
    assert x == pytest.approx(np.linalg.solve([[4, 1], [1, 3]], [1, 2]), abs=1e-12)


@pytest.mark.parametrize(("method", "kind"), [("newton", "quadratic"), ("bfgs", "superlinear"), ("gradient", "linear")])
def test_the_observed_convergence_is_the_theorys(solve, method, kind):
    report, x = solve(method, [1, -0.5, 0.8], bowl, tol=1e-11)
    assert x == pytest.approx(0, abs=1e-9)
    assert report.convergence.kind == kind
    if method == "newton":
        assert report.convergence.order == pytest.approx(2, abs=0.3)


def test_steps_of_one_over_l_shrink_the_error_by_one_minus_the_inverse_condition(solve):
    report, _ = solve("gradient", [900, 900], lambda x: x[0] ** 2 + 10 * x[1] ** 2, lipschitz=20)
    assert report.status == "optimal"
    assert report.history[0].x == pytest.approx((810, 0))
    assert report.convergence.rate == pytest.approx(0.9)


def test_too_small_a_lipschitz_constant_is_blamed_and_not_the_model(solve):
    report, x = solve("gradient", [1, 1], lambda x: x[0] ** 2 + 10 * x[1] ** 2, lipschitz=2)
    assert report.status == "other"
    assert "lipschitz=2" in report.message
    assert list(x) == [1, 1]


@pytest.mark.parametrize("options", GLOBALIZED, ids=str)
def test_pure_newton_diverges_where_each_globalization_converges(solve, options):
    def hyperbola(x):
        return pyo.sqrt(1 + x[0] ** 2)  # the pure step takes x to -x³

    pure, _ = solve("newton", [2], hyperbola, globalization="none")
    assert pure.status == "other"
    assert [record.step_norm for record in pure.history[:2]] == pytest.approx([10, 520])
    report, x = solve("newton", [2], hyperbola, **options)
    assert report.status == "optimal"
    assert x == pytest.approx(0, abs=1e-8)


@every_method
@pytest.mark.parametrize("start", [(0, 0), (1, 0)])
def test_a_saddle_is_left(solve, method, options, start):
    report, x = solve(method, start, lambda x: x[0] ** 2 - x[1] ** 2 + x[1] ** 4 / 2, **options)
    assert report.status == "optimal"
    assert abs(x) == pytest.approx([0, 1], abs=1e-7)


def test_pure_newton_says_that_it_found_a_saddle(solve):
    report, _ = solve("newton", [1, 1], lambda x: x[0] ** 2 - x[1] ** 2, globalization="none")
    assert report.status != "optimal"
    assert "saddle" in report.message


@every_method
def test_a_start_at_the_wrong_extreme_moves(solve, method, options):
    report, _ = solve(method, [0], lambda x: -pyo.cos(x[0]), sense=pyo.maximize, **options)
    assert (report.status, report.objective) == ("optimal", pytest.approx(1))


@every_method
@pytest.mark.parametrize("objective", [lambda x: x[0], lambda x: x[0] ** 3, lambda x: -pyo.log(1 + x[0])])
def test_an_unbounded_objective_is_seen(solve, method, options, objective):
    assert solve(method, [0], objective, **options)[0].status == "unbounded"


@every_method
def test_a_step_into_the_undefined_is_cut_back(solve, method, options):
    report, x = solve(method, [30], lambda x: x[0] - pyo.log(x[0]), **options)
    assert (report.status, x[0]) == ("optimal", pytest.approx(1))


@every_method
def test_an_inner_sum_of_many_variables_is_no_constraint(solve, method, options):
    count = 2000
    report, x = solve(method, [0] * count, lambda x: sum(pyo.cosh(v - 1) for v in x) + sum(x) ** 2 / count, **options)
    assert report.status == "optimal"
    assert np.sinh(x - 1) + 2 * x.mean() == pytest.approx(0, abs=1e-7)


@pytest.mark.parametrize(("method", "options"), [*NEWTONS, ("bfgs", {}), ("dfp", {})], ids=str)
@pytest.mark.parametrize("pairs", [1, 400])
def test_rosenbrocks_valleys(solve, method, options, pairs):
    report, x = solve(method, [-1.2, 1] * pairs, valley, **options)
    assert report.status == "optimal"
    assert x == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("option", [{"step_tol": 1e-3}, {"objective_tol": 1e-4}, {"max_iter": 3}], ids=str)
def test_the_report_names_the_test_that_fired(solve, option):
    report, _ = solve("gradient", [1, -0.5, 0.8], bowl, **option)
    assert [report.stopped_by] == list(option)
    assert report.status != "optimal"


def test_newton_settles_on_a_kink(solve):
    report, x = solve("newton", [3, 1], lambda x: abs(x[0] - 1) + (x[1] - x[0] / 3) ** 2)
    assert report.status == "optimal"
    assert x == pytest.approx([1, 1 / 3], abs=1e-6)


@pytest.mark.parametrize(("sense", "sign"), [(pyo.minimize, 1), (pyo.maximize, -1)])
def test_a_sum_of_squares_is_fitted_by_marquardt_steps(solve, sense, sign):
    times = np.linspace(0, 4, 12).tolist()

    def squares(x):
        # Seven terms are enough to make each residual an intermediate.
        misses = [x[0] * pyo.exp(-x[1] * t) + sum(x[2] * t**k for k in range(7)) - 5 * np.exp(-t / 2) for t in times]
        return sign * (7 + sum((1 + t) * miss**2 for t, miss in zip(times, misses, strict=True)) + x[2] ** 2)

    report, x = solve("newton", [1, 2, 1], squares, sense=sense)
    assert (report.status, report.history[0].phase) == ("optimal", "marquardt")
    assert x == pytest.approx([5, 0.5, 0], abs=1e-7)


def test_a_fit_with_large_residuals_ends_with_newtons_steps(solve):
    # At the minimum x = 0, Gauss-Newton's rate is 0.9 (Fletcher 1987, section 6.1).
    report, x = solve("newton", [1], lambda x: (x[0] + 1) ** 2 + (0.9 * x[0] ** 2 + x[0] - 1) ** 2)
    assert (report.history[0].phase, report.history[-1].phase) == ("marquardt", "trust")
    assert report.iterations < 15
    assert x == pytest.approx(0, abs=1e-8)


@pytest.mark.parametrize("objective", [quadratic, lambda x: 2 * x[0] ** 2 + x[1] ** 2 - (x[0] - 1) ** 2])
def test_other_objectives_are_not_taken_for_fits(solve, objective):
    assert [record.phase for record in solve("newton", [3, 2], objective)[0].history] == ["newton"]


def test_a_second_fit_sees_a_changed_parameter():
    m = pyo.ConcreteModel()
    m.x, m.target = pyo.Var(initialize=1), pyo.Param(initialize=2, mutable=True)
    m.goal = pyo.Objective(expr=(m.target * pyo.exp(m.x) - 1) ** 2)
    solver = NewtonSolverFactory("newton")
    for m.target in (2, 50):
        assert solver.solve(m).report.iterations < 12
        assert m.x.value == pytest.approx(-np.log(m.target.value))


@pytest.mark.parametrize("method", ["newton", "bfgs", "dfp", "gradient"])
def test_constraints_and_bounds_are_sent_to_sqp(solve, method):
    with pytest.raises(ModelError, match=r"`row\[0\]`. Use `sqp`"):
        solve(method, [1, 1], quadratic, lambda x: [x[0] + x[1] == 1])
    with pytest.raises(ModelError, match=r"bounds on `x\[0\]` and `x\[1\]`. Use `sqp`"):
        solve(method, [1, 1], quadratic, bounds=(0, None))


@pytest.mark.parametrize(
    ("method", "options", "advice"),
    [
        ("sqp", {"globalization": "trust-region"}, "is for `newton`"),
        ("sqp", {"line_search": "wolfe"}, "`bfgs`"),
        ("bfgs", {"globalization": "trust-region"}, "is for `newton`"),
        ("newton", {"hessian": "bfgs"}, "`sqp`, `auglag` and `bfgs`"),
        ("newton", {"line_search": "exact"}, "`penalty`"),
        ("newton", {"lipschitz": 3}, "`gradient`"),
        ("newton", {"globalization": "none", "line_search": "wolfe"}, "no line search"),
        ("gradient", {"globalization": "none"}, "give lipschitz"),
        ("gradient", {"lipschitz": 3, "line_search": "armijo"}, "no line search"),
    ],
)
def test_an_option_that_cannot_be_honoured_is_refused(solve, method, options, advice):
    with pytest.raises(OptionError, match=advice):
        solve(method, [1, 1], quadratic, **options)
