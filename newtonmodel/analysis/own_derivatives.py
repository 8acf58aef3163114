"""The derivatives of a model as it was written, with the lifted variables eliminated by the chain rule."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from newtonmodel.core.arrays import Sparse, Vector
from newtonmodel.core.problem import Problem

MOST_PRODUCTS = 2e7  # variables are lifted because eliminating them is dense; so many products take about a second


def own_derivatives(problem: Problem, x: Vector) -> Sparse | None:
    """The objective's gradient above the Jacobian, in the model's own variables. None if that is too dense."""
    functions, rows, columns = problem.functions, 1 + problem.own_rows, problem.own_variables
    gradient, jacobian = (np.nan_to_num(part, posinf=0.0, neginf=0.0) for part in functions.first_derivatives(x))
    derivatives = sp.vstack([sp.csr_array(gradient[None]), functions.jacobian_pattern.matrix(jacobian)], format="csr")
    total, through = derivatives[:rows, :columns], derivatives[:rows, columns:]
    if not functions.lifted:
        return total
    # A definition g(x, u) - u = 0 uses only earlier ones. Each round substitutes twice as many levels as the last.
    direct = derivatives[rows:, :columns]
    onward = derivatives[rows:, columns:] + sp.eye_array(functions.lifted, format="csr")
    for _ in range(functions.lifted.bit_length()):
        if _products(onward, direct) + _products(onward, onward) > MOST_PRODUCTS:
            return None
        direct, onward = direct + onward @ direct, onward @ onward
    return total + through @ direct if _products(through, direct) <= MOST_PRODUCTS else None


def _products(left: Sparse, right: Sparse) -> int:
    return int(np.diff(right.indptr)[left.indices].sum(dtype=np.int64))
