"""The proofs that a linear program is solved, infeasible or unbounded."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

from newtonmodel.core.linear_program import LinearFunctions
from newtonmodel.core.monitor import Run, watch
from newtonmodel.core.problem import Names, Problem
from newtonmodel.core.result import Point
from newtonmodel.presolve.reduction import Reduction
from newtonmodel.solver import Solver
from newtonmodel.verdicts.judge import Judge

INF = np.inf
pytestmark = pytest.mark.filterwarnings("ignore:divide by zero", "ignore:invalid value")  # as the monitor does


def program(matrix, cost, lower, upper):
    """The limits are those of the rows, and then those of the variables."""
    rows, (cost, lower, upper) = len(matrix), (np.array(each, float) for each in (cost, lower, upper))
    functions = LinearFunctions(sp.csr_array(np.array(matrix, float)), cost)
    return Problem(functions, np.zeros(len(cost)), lower[rows:], upper[rows:], lower[:rows], upper[:rows], Names())


def solved(lp):
    run = Run("penalty")
    return watch(Solver().solve(lp, run), run, lp)


def judge_of(lp):
    return Judge(Reduction(lp), Run("penalty"))


@pytest.mark.parametrize("money", [1.0, 1e-12])
@pytest.mark.parametrize(
    ("x", "y", "passes"),
    [
        ([2, 0], [-1, 0, -1], True),
        ([2 - 1e-4, 0], [-1, 0, -1], False),  # the penalty's minimiser: right multipliers, slightly infeasible
        ([0, 2], [-2, 1, 0], False),  # a vertex whose multiplier has no limit to belong to
        ([3, 0], [-1, 0, -1], False),  # feasible on both sides, with a gap
        ([np.nan, 0], [-1, 0, -1], False),
    ],
)
def test_only_the_optimum_is_verified(money, x, y, passes):
    lp = program([[1, 1]], [money, 2 * money], [2, 0, 0], [INF] * 3)
    judge, x, duals = judge_of(lp), np.array(x, float), -money * np.array(y)
    point = Point(x, duals[:1], duals[1:], lp.functions.values(x)[0])
    assert (judge.stationary(point, None, judge.options.tol) is not None) == passes


def test_nearly_parallel_rows_are_no_proof_of_infeasibility():
    x, y = np.array([0.5, 0]), np.array([-1.0, 1])
    for tilt, proved in ((0, True), (1e-6, False)):
        lp = program([[1, 1], [1, 1 + tilt]], [0, 0], [-INF, 1, -INF, -INF], [0, INF, INF, INF])
        assert (judge_of(lp).infeasible(x, y) is not None) == proved


def test_a_direction_that_a_faint_coefficient_stops_is_no_ray():
    for coefficient, endless in ((0, True), (1e-12, False)):
        lp = program([[coefficient, 1]], [-1, 0], [-INF, 0, 0], [1, INF, INF])
        assert (judge_of(lp).falls_without_end(np.zeros(2), np.array([5.0, 0])) is not None) == endless


def test_a_row_that_the_bounds_alone_defeat_is_found():
    lp = program([[1, 0, 1], [1, -1, 0]], [0, 0, 0], [0, 2, 0, 0, -INF], [1, INF, 1, 1, INF])
    result = solved(lp)
    assert (result.evidence / result.evidence[1]).tolist() == pytest.approx([0, 1, -1, 1, 0])
    assert result.evidence[1] > 0
    wider = replace(lp, lower=lp.lower - 1, row_lower=lp.row_lower - 1)
    assert solved(wider).report.status == "optimal"
