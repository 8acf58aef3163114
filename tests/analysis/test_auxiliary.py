import numpy as np
import pytest
import scipy.sparse as sp

from newtonmodel.analysis.auxiliary import Projection, solve_arrays
from newtonmodel.core.options import Options
from newtonmodel.core.problem import Problem


def test_a_projection_is_solved_as_the_convex_qp_that_it_is():
    """The rising sequence that is nearest to a falling one is its mean."""
    size = 200
    target, free = np.linspace(3, 1, size), np.full(size, np.inf)
    rises = sp.eye_array(size - 1, size, k=1) - sp.eye_array(size - 1, size)
    problem = Problem(Projection(target, rises), 0 * target, -free, free, np.zeros(size - 1), free[1:])
    result = solve_arrays(problem, Options())
    assert "interior" in {record.phase for record in result.report.history}
    assert result.point.x == pytest.approx(2.0, abs=1e-9)
