"""Newton's method on square systems."""

import numpy as np
import pyomo.environ as pyo
import pytest

from newtonmodel import ModelError, NewtonSolverFactory, check_optimality

globalized = pytest.mark.parametrize("globalization", ["auto", "line-search", "trust-region"])


def circle_and_line(x):
    return [x[0] ** 2 + x[1] ** 2 == 25, x[1] - x[0] == 1]


def test_convergence_is_quadratic_and_needs_no_hessian(solve):
    report, x = solve("newton", [9, 2], rows=circle_and_line)
    assert x == pytest.approx([3, 4], abs=1e-10)
    assert (report.convergence.kind, report.counts.hessians) == ("quadratic", 0)


@globalized
def test_pure_newton_diverges_where_each_globalization_converges(solve, globalization):
    def arctangent(x):
        return [pyo.atan(x[0]) == 0]

    assert solve("newton", [3], rows=arctangent, globalization="none")[0].status == "other"
    report, x = solve("newton", [3], rows=arctangent, globalization=globalization)
    assert (report.status, x[0]) == ("optimal", pytest.approx(0, abs=1e-9))


@globalized
def test_a_singular_start_is_left(solve, globalization):
    def rows(x):
        return [x[0] * x[1] == 6, x[0] == 2]

    assert solve("newton", [0, 0], rows=rows, globalization="none")[0].status == "other"
    report, x = solve("newton", [0, 0], rows=rows, globalization=globalization)
    assert report.status == "optimal"
    assert x == pytest.approx([2, 3])


def test_bounds_choose_the_root_and_a_constant_objective_is_none(solve):
    report, x = solve("newton", [0, 0], lambda x: 0, circle_and_line, bounds=(0, None))
    assert report.status == "optimal"
    assert x == pytest.approx([3, 4])


def test_a_chain_whose_errors_compound_is_solved_block_by_block(solve):
    def chain(x):
        return [x[0] ** 3 == 1, *(pyo.atan(x[i]) == 1 - x[i - 1] ** 2 + np.pi / 4 for i in range(1, len(x)))]

    report, x = solve("newton", [10] * 8, rows=chain, globalization="line-search")
    assert report.status == "optimal"
    assert x == pytest.approx(1, abs=1e-4)
    assert "blocks" in {record.phase for record in report.history}


@globalized
def test_an_inner_sum_of_many_variables_keeps_the_system_square(solve, globalization):
    def rows(x):
        return [pyo.exp(sum(x) / len(x)) == np.e, *(x[i] ** 3 + x[i] == 2 * x[i - 1] ** 0.1 for i in range(1, len(x)))]

    report, x = solve("newton", [3] * 2000, rows=rows, globalization=globalization)
    assert report.status == "optimal"
    assert x == pytest.approx(1, abs=1e-6)


def test_a_system_without_a_root_names_its_equation(solve):
    report, _ = solve("newton", [2, 1], rows=lambda x: [x[0] + x[1] == 3, x[0] ** 2 + x[1] ** 2 == 1])
    assert report.status == "infeasible"
    assert "`row[1]`" in report.message


def test_other_systems_are_sent_to_the_method_that_takes_them(solve):
    with pytest.raises(ModelError, match=r"1 equation in 2 variables\. Use `sqp`"):
        solve("newton", [1, 1], rows=lambda x: circle_and_line(x)[:1])
    with pytest.raises(ModelError, match=r"`row\[0\]` is an inequality"):
        solve("newton", [1], rows=lambda x: [x[0] ** 2 <= 1])
    with pytest.raises(ModelError, match="Use `newton` or `sqp`"):
        solve("bfgs", [1, 1], rows=circle_and_line)


def test_a_large_sparse_system_takes_damped_steps_from_a_singular_start(solve):
    def rows(x):
        return [row for a, b in zip(x[::2], x[1::2], strict=True) for row in (a * b == 6, a == 2)]

    report, x = solve("newton", [0] * 1000, rows=rows, globalization="trust-region")
    assert report.status == "optimal"
    assert x == pytest.approx([2, 3] * 500)
    assert "blocks" not in {record.phase for record in report.history}


def flash(x):
    liquid, vapour, in_liquid, in_vapour = x[0], x[1], x[2], x[3]
    return [
        liquid + vapour == 1,
        liquid * in_liquid + vapour * in_vapour == 0.5,
        1e5 * in_vapour == 1.5e5 * in_liquid,
        1e5 * (1 - in_vapour) == 0.6e5 * (1 - in_liquid),
    ]


def test_sqp_gives_a_square_system_to_newtons_method_first(solve):
    report, x = solve("sqp", [0.5] * 4, rows=flash, presolve=False)  # equal phases make J singular
    assert x == pytest.approx([0.75, 0.25, 4 / 9, 2 / 3])
    assert (report.counts.hessians, {record.phase for record in report.history}) == (0, {"newton"})


def test_a_loose_tolerance_still_leaves_only_round_off(solve):
    _, x = solve("sqp", [9, 2], rows=circle_and_line, tol=1e-4)
    assert x == pytest.approx([3, 4], abs=1e-13)


def test_whole_steps_are_taken_where_the_units_of_a_row_hide_the_progress(solve):
    def rows(x):
        return [x[1] == x[0] ** 2, 1e-6 * x[0] == 2e-6]

    report, x = solve("newton", [1, 1], rows=rows, nlp_scaling_method="none")
    assert x == pytest.approx([2, 4])
    assert report.iterations <= 3


def test_a_step_stops_short_of_a_bound_at_which_the_model_is_singular():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, None), initialize=1)
    m.trace = pyo.Constraint(expr=pyo.log(m.x) == -20)
    report = NewtonSolverFactory("newton").solve(m).report
    assert m.x.value == pytest.approx(np.exp(-20), rel=1e-9)
    assert [record.step_norm for record in report.history[:3]] == pytest.approx([0.99, 0.99e-2, 0.99e-4])


@pytest.mark.parametrize(
    ("start", "row"),
    [
        ([20.0, 20.0 + 6e-14], lambda x: 6e4 * (x[0] - x[1]) / pyo.log(x[0] / x[1]) == 1000),  # a 0 / 0
        ([2e19, 5e-21], lambda x: x[0] * x[1] == 0.5),
    ],
)
def test_huge_slopes_do_not_pass_a_large_miss_off_as_round_off(start, row):
    m = pyo.ConcreteModel()
    m.x = pyo.Var([0, 1], initialize=dict(enumerate(start)))
    m.row = pyo.Constraint(expr=row(m.x))
    assert "`row` is violated" in str(check_optimality(m))
