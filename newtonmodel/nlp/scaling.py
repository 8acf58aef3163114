"""Scale the objective and each row by its largest derivative in the variables' units, and do so anew on the way.

All factors are powers of two, which scale without round-off.
"""

from __future__ import annotations

import numpy as np

from newtonmodel.core.arrays import ONE, Vector, filled, finite_norm_inf, finite_part, irregular, some
from newtonmodel.core.copies import updated
from newtonmodel.core.monitor import Run
from newtonmodel.core.problem import Problem
from newtonmodel.core.result import Scaling
from newtonmodel.core.start import beside, defined_point, sampled
from newtonmodel.nlp.units import EXPLOSIVE, EXPONENTIAL, choose_units

OBJECTIVE_SIZE = 10.0  # of its largest derivative, beside which the first barrier is light. That of a row is 1.
USERS_RANGE = 100.0  # a factor of the user's stays if it brings that derivative within this factor of its aim
# A derivative may be small by chance, as those of x * y are at 0. So it counts as no less than its change over
# a share of a unit. A sample gives the change. The share is large if nothing in a row has a start. So it is
# for a function with a long way to go, to its limit or for the objective to 0, but counts for no more than that way.
SHARE, LARGE_SHARE, BESIDE = 1e-3, 0.5, 0.05
MOVED = 2.0**10  # a scaling that is off by this factor is chosen anew


def scaled_start(problem: Problem, run: Run, is_uniform: bool = False) -> tuple[Vector, Scaling] | None:
    """A start inside the bounds and the domain, with its scaling. If that `is_uniform`, all units are the same."""
    given = _given(problem, run)
    units = _units(problem, run, given)
    if is_uniform:
        units = np.where(given.variables == ONE, np.exp2(np.rint(np.median(np.log2(units)))), units)
    if (x := defined_point(updated(problem, units=units), problem.start, run.options.bound_push)) is None:
        return None
    return x, _by_derivatives(problem, x, units, given, given) if _is_chosen(run) else given


def first_scaling(problem: Problem, x: Vector, run: Run) -> Scaling:
    """For a method that has its own start."""
    given = _given(problem, run)
    return _by_derivatives(problem, x, _units(problem, run, given), given, given) if _is_chosen(run) else given


def scaling_at(problem: Problem, x: Vector, run: Run, before: Scaling | None = None, may_grow: bool = True) -> Scaling:
    """For a point that is no start. Unless the sizes `may_grow`, they only shrink, as on a run that is astray."""
    given = _given(problem, run)
    if not _is_chosen(run):
        return given
    if before:
        units = ONE / before.variables
        sizes = np.maximum(abs(x), np.fmin(units, _reach(problem, x)))
        sizes = np.maximum(sizes, units * min(1.0, np.median(sizes / units)))  # they shrink only together
    else:  # the start is an earlier answer, whose values may have died away, and then say nothing of their units
        units = _units(updated(problem, start=0 * x), run, given)
        sizes = np.maximum(abs(x), np.minimum(units, finite_norm_inf(x) or np.inf))
    sizes = sizes if may_grow else np.minimum(sizes, units)
    units = np.where(given.variables != ONE, units, np.exp2(np.rint(np.log2(sizes))))
    found = _by_derivatives(problem, x, units, given, before or given)
    if before is None or may_grow:
        return found
    return Scaling(max(found.objective, before.objective), np.maximum(found.rows, before.rows), found.variables)


def has_moved(before: Scaling, after: Scaling) -> bool:
    ratios = np.concatenate(
        [[after.objective / before.objective], after.rows / before.rows, after.variables / before.variables]
    )
    return some((ratios > MOVED) | (ratios < 1 / MOVED))


def _is_chosen(run: Run) -> bool:
    return run.options.nlp_scaling_method == "gradient-based"


def _units(problem: Problem, run: Run, given: Scaling) -> Vector:
    return choose_units(problem, ONE / given.variables) if _is_chosen(run) else ONE / given.variables


def _given(problem: Problem, run: Run) -> Scaling:
    given = problem.user_scaling if run.options.nlp_scaling_method != "none" else None
    return given or Scaling(1.0, filled(len(problem.row_lower), 1.0), filled(len(problem.start), 1.0))


def _reach(problem: Problem, x: Vector) -> Vector:
    """How far each variable must move to weigh as much as the largest row that it is in, or NaN.

    So a unit shrinks where all terms have become small, but not where one variable tends to 0 beside others.
    """
    functions, pattern = problem.functions, problem.functions.jacobian_pattern
    (objective, rows), (gradient, jacobian) = functions.values(x), functions.first_derivatives(x)
    gradient, jacobian = abs(finite_part(gradient)), abs(finite_part(jacobian))
    terms = pattern.times(jacobian, abs(x)) + abs(problem.row_excess(rows))
    reach = finite_part(functions.term_sizes(x, objective)[0] / gradient)
    np.maximum.at(reach, pattern.columns, finite_part(terms[pattern.rows] / jacobian))
    return np.where(reach > 0, reach, np.nan)


def _by_derivatives(problem: Problem, x: Vector, units: Vector, given: Scaling, default: Scaling) -> Scaling:
    """A function without derivatives keeps its factor from `default`."""
    functions, pattern, reach = (
        problem.functions,
        problem.functions.jacobian_pattern,
        units * (problem.lower < problem.upper),
    )
    here = functions.first_derivatives(x)
    way = BESIDE * np.maximum(abs(x), units) * irregular(len(x))
    there = sampled(problem, beside(problem, x, way))
    if finite_norm_inf(finite_part(np.concatenate(there))) > 2**EXPLOSIVE:  # an exponential's growth says nothing of x
        halfway = sampled(problem, beside(problem, x, way / 2))
        gradient, jacobian = (
            np.where(abs(far) > 2**EXPONENTIAL * abs(near), own, far)
            for own, far, near in zip(here, there, halfway, strict=True)
        )
        there = gradient, jacobian

    def largest(in_objective: float, in_rows: Vector | float) -> Vector:
        objective = finite_norm_inf(_magnitudes(here[0], there[0], in_objective) * reach)
        return np.append(
            objective, pattern.row_maxima(_magnitudes(here[1], there[1], in_rows) * reach[pattern.columns])
        )

    has_start = pattern.row_maxima(problem.start[pattern.columns]) > 0
    near = largest(SHARE, np.where(has_start, SHARE, LARGE_SHARE)[pattern.rows])
    objective, rows = functions.values(x)
    to_go = np.append(abs(objective), np.minimum(abs(rows - problem.row_lower), abs(rows - problem.row_upper)))
    sizes = np.fmax(near, np.fmin(largest(LARGE_SHARE, LARGE_SHARE), to_go))
    sizes[0] /= OBJECTIVE_SIZE
    factors = np.exp2(-np.rint(np.log2(sizes)))
    factors = np.where((sizes > 1e-290) & (sizes < np.inf), factors, np.append(default.objective, default.rows))
    if problem.user_scaling:
        own = np.append(given.objective, given.rows)
        factors = np.where(own != ONE, np.clip(own, factors / USERS_RANGE, factors * USERS_RANGE), factors)
    return Scaling(float(factors[0]), factors[1:], ONE / units)


def _magnitudes(here: Vector, there: Vector, share: Vector | float) -> Vector:
    return np.maximum(abs(finite_part(here)), share / BESIDE * abs(finite_part(there - here)))
