"""What presolve reads of a problem: its linear rows, its costs and its limits."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from newtonmodel.core.arrays import ZERO, Mask, Vector, every
from newtonmodel.core.problem import Problem


class LinearPart(NamedTuple):
    """While this stays the same, so does the reduction."""

    is_linear: Mask  # of each row
    is_curved: Mask  # of each variable
    entries: Vector  # of the Jacobian, with zeros in the other rows
    constants: Vector
    sizes: Vector  # of the terms in those constants
    costs: Vector  # of the variables that occur only linearly
    lower: Vector
    upper: Vector
    row_lower: Vector
    row_upper: Vector


def read_linear_part(problem: Problem, is_linear: Mask) -> LinearPart:
    """At the point nearest to the origin, the rows' constants come out with the least round-off."""
    functions, pattern = problem.functions, problem.functions.jacobian_pattern
    x = np.minimum(np.maximum(0.0, problem.lower), problem.upper)
    objective, activities = functions.values(x)
    sizes = functions.term_sizes(x, objective)[1]
    gradient, jacobian = functions.first_derivatives(x)
    constants = activities - pattern.times(jacobian, x)
    is_linear, sizes = is_linear & np.isfinite(constants), abs(activities) if sizes is None else sizes
    if not every(is_linear):
        jacobian = np.where(is_linear[pattern.rows], jacobian, ZERO)
        constants, sizes = np.where(is_linear, constants, ZERO), np.where(is_linear, sizes, ZERO)
    is_curved = _curved_columns(problem)
    return LinearPart(
        is_linear,
        is_curved,
        jacobian.copy(),
        constants,
        sizes,
        np.where(is_curved, ZERO, gradient),
        problem.lower,
        problem.upper,
        problem.row_lower,
        problem.row_upper,
    )


def _curved_columns(problem: Problem) -> Mask:
    """The variables that have second derivatives, and the lifted ones, which presolve leaves alone."""
    curved, hessian = np.zeros(len(problem.start), bool), problem.functions.hessian_pattern
    curved[hessian.rows] = curved[hessian.columns] = curved[problem.unlifted_variables :] = True
    return curved
