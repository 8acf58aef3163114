"""Undercover (Berthold and Gleixner 2014): fix so many variables that the rest is linear, and search that with LPs."""

from __future__ import annotations

import numpy as np

from newtonmodel.core.arrays import Indices, Vector, all_finite, dot, every
from newtonmodel.integer.branching import Brancher
from newtonmodel.integer.discrete import Region
from newtonmodel.integer.outer import Outer
from newtonmodel.integer.propagation import Propagator
from newtonmodel.integer.rows import LinearRows
from newtonmodel.integer.separable import Separable
from newtonmodel.integer.tree import Workshop


def cover(shop: Workshop) -> Indices | None:
    """Variables that touch every second derivative: of each pair, the one that is in more. None if that is all."""
    hessian, count = shop.problem.functions.hessian_pattern, len(shop.problem.start)
    rows, columns, is_integer = hessian.rows, hessian.columns, shop.discrete.marks(count)
    is_chosen = np.bincount(rows[rows == columns], minlength=count) > 0
    is_open = ~(is_chosen[rows] | is_chosen[columns])
    rows, columns = rows[is_open], columns[is_open]
    ranks = np.bincount(np.r_[rows, columns], minlength=count) + is_integer / 2
    is_chosen[np.where(ranks[rows] >= ranks[columns], rows, columns)] = True
    return None if every(is_chosen[shop.discrete.columns]) else np.flatnonzero(is_chosen)


def linearised(shop: Workshop, columns: Indices, box: Region, x: Vector) -> tuple[Workshop, Region] | None:
    """The linear problem that is left with these columns fixed near x. None if that is plainly infeasible."""
    problem, discrete, functions = shop.problem, shop.discrete, shop.problem.functions
    is_integer = discrete.marks(len(x))
    values = box.nearest(np.where(is_integer, np.rint(x), x))
    if (found := shop.propagate(box.fixing(columns, values[columns]))) is None:
        return None
    x, pattern = found.nearest(values), functions.jacobian_pattern
    is_open = found.lower < found.upper
    (objective, activities), (gradient, jacobian) = functions.values(x), functions.first_derivatives(x)
    gradient, jacobian = np.where(is_open, gradient, 0.0), np.where(is_open[pattern.columns], jacobian, 0.0)
    constants, constant = activities - pattern.times(jacobian, x), objective - dot(gradient, x)
    if not (all_finite(constants) and np.isfinite(constant)):
        return None
    limits = problem.row_lower - constants, problem.row_upper - constants
    rows = LinearRows.of(pattern.rows, pattern.columns, jacobian, len(x), *limits)
    propagate = Propagator(rows, is_integer, shop.run.options.constr_viol_tol)
    if (found := propagate(found)) is None:
        return None
    form = Separable(
        gradient, constant, rows.only(np.diff(rows.matrix.pattern.starts) > 0), None, np.zeros(0, np.intp), np.zeros(0)
    )
    outer = Outer(form, problem, discrete, found, x, shop.run)
    return Workshop(
        problem, discrete, shop.run, propagate, outer, Brancher(discrete, outer, len(x)), shop.incumbent
    ), found
