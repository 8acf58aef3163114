"""Scale the objective and each row so that its largest derivative is of a moderate size."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from newtonmodel.core.arrays import Mask, Vector, dot, filled, finite_norm_inf, finite_part, irregular, smallest, some
from newtonmodel.core.monitor import Run
from newtonmodel.core.problem import Problem, Scaling

LARGEST_SLOPE = 100.0  # Wächter and Biegler (2006), section 3.8
SMALLEST_SLOPE, SMALLEST_ROW_SLOPE = 1.0, 0.1
TINY_SLOPE = 1e-3  # left smaller than this, a function would meet the tolerances by its units alone
TINY_BOX = 1e-4
NUDGE = 0.1  # relative distance of the second point at which slopes are sampled


def choose_scaling(problem: Problem, x: Vector, run: Run, method: str, sparingly: bool = False) -> Scaling:
    """`method` is a value of the option `nlp_scaling_method`. `sparingly` scales only what is tiny."""
    given = problem.user_scaling if method != "none" else None
    given = given or Scaling(1.0, filled(len(problem.row_lower), 1.0), filled(len(x), 1.0))
    if method != "gradient-based":
        return given
    # A variable that its bounds keep tiny is measured in tiny units.
    reach = np.maximum(np.abs(problem.lower), np.abs(problem.upper)) * given.variables
    if smallest(reach) < TINY_BOX and some(tiny := (reach > 0) & (reach < TINY_BOX) & (problem.lower < problem.upper)):
        given = replace(given, variables=given.variables / np.where(tiny, np.exp2(np.round(np.log2(reach))), 1.0))
    sizes = _slope_sizes(problem, x, given, run)
    floors = filled(len(sizes), TINY_SLOPE if sparingly else SMALLEST_ROW_SLOPE)
    floors[0] = TINY_SLOPE if sparingly else SMALLEST_SLOPE
    if not some(small := sizes < floors) and (sparingly or finite_norm_inf(sizes) <= LARGEST_SLOPE):
        return given
    if some(small[1:]) and not problem.functions.is_linear:
        small[1:] &= ~_nearly_met(problem, x, sizes[1:] / given.rows)
    if some(small) and not problem.functions.is_linear:
        # A slope may be small just here, as near a minimum. One that is small close by too is small by its units.
        shift = NUDGE * np.maximum(1.0, np.abs(x)) * (3 + irregular(len(x))) / 4
        shift[1::2] *= -1
        room = np.where(shift > 0, problem.upper - x, problem.lower - x) / 2
        nearby = problem.functions.complete(x + np.where(np.abs(shift) < np.abs(room), shift, room))
        there, (objective, rows) = _slope_sizes(problem, nearby, given, run), problem.functions.values(nearby)
        there[~np.isfinite(np.concatenate([[objective], rows]))] = np.inf  # or the edge of a domain would look flat
        sizes = np.where(small, np.minimum(np.maximum(sizes, there), floors), sizes)
    wanted = np.minimum(np.maximum(sizes, floors), np.inf if sparingly else LARGEST_SLOPE)
    return _multiplied(given, np.where(sizes > 1e-100, wanted / sizes, 1.0))


def trace_scaling(problem: Problem, scaling: Scaling, x: Vector, rows: Vector, jacobian: Vector) -> Scaling | None:
    """Finer units for the rows whose terms have become traces while they still miss, and for their variables.

    `jacobian` is scaled by the present units. None if there is no such row.
    """
    pattern, w = problem.functions.jacobian_pattern, abs(x) * scaling.variables
    misses = abs(problem.row_excess(rows)) * scaling.rows
    terms = np.maximum(pattern.times(abs(jacobian), w), misses)
    if not some(traces := (terms < TINY_BOX) & (misses > TINY_BOX * terms)):
        return None
    tiny = np.zeros(len(x), bool)
    tiny[pattern.columns[traces[pattern.rows]]] = True
    tiny &= (w > 0) & (w < NUDGE)
    finer_rows, finer_variables = (
        np.exp2(-np.round(np.log2(np.where(which, sizes, 1.0)))) for which, sizes in ((traces, terms), (tiny, w))
    )
    return Scaling(scaling.objective, scaling.rows * finer_rows, scaling.variables * finer_variables)


def scaling_by_terms(problem: Problem, scaling: Scaling, x: Vector) -> Scaling:
    """Another scaling, in which the objective and each row are measured against their terms at x.

    By the slopes at the start, a sum of shares that misses by a quarter may count for less than a balance of large
    flows that misses by a hundredth. The violation can then have a local minimum that it lacks under these weights.
    """
    functions, sizes = problem.functions, np.maximum(abs(x), 1 / scaling.variables)
    gradient, jacobian = (abs(finite_part(slopes)) for slopes in functions.first_derivatives(x))
    terms = functions.jacobian_pattern.times(jacobian, sizes) + abs(problem.row_excess(functions.values(x)[1]))
    terms = np.concatenate([[scaling.objective * dot(gradient, sizes)], scaling.rows * terms])
    return _multiplied(scaling, LARGEST_SLOPE / np.maximum(terms, SMALLEST_SLOPE))


def _multiplied(scaling: Scaling, factors: Vector) -> Scaling:
    """The first factor is the objective's. They are rounded to powers of two, which scale without round-off."""
    factors = np.exp2(np.rint(np.log2(factors)))
    return Scaling(scaling.objective * float(factors[0]), scaling.rows * factors[1:], scaling.variables)


def _nearly_met(problem: Problem, x: Vector, slopes: Vector) -> Mask:
    """The equalities that hold much closer to x than a nudge reaches. Their slope at x is the one that counts.

    A row such as x * y == 0 is left out near the origin, where it is both small and flat by chance.
    """
    pattern, limits = problem.functions.jacobian_pattern, problem.row_lower
    misses = abs(problem.functions.values(x)[1] - limits)
    by_chance = (limits == 0) & (pattern.row_maxima(x[pattern.columns]) < NUDGE**2)
    return (limits == problem.row_upper) & (misses < NUDGE**2 * slopes) & ~by_chance


def _slope_sizes(problem: Problem, x: Vector, given: Scaling, run: Run) -> Vector:
    """The largest derivative of the objective and then of each row, leaving out those that are undefined."""
    run.counts.gradients += 1
    pattern, per_variable = problem.functions.jacobian_pattern, (problem.lower < problem.upper) / given.variables
    gradient, jacobian = map(finite_part, problem.functions.first_derivatives(x))
    sizes = np.zeros(1 + len(given.rows))
    sizes[0] = given.objective * finite_norm_inf(gradient * per_variable)
    if len(given.rows):
        sizes[1:] = given.rows * pattern.row_maxima(jacobian * per_variable[pattern.columns])
    return sizes
