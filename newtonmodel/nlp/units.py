"""A unit for each variable, from the model's own numbers, by least squares on logarithms (Curtis and Reid 1972).

The equations ask that these be near 1 once they are scaled: each derivative, each row's limit, and each variable's
start and bounds. Other units in the model shift the solution of those equations and do nothing else. A weak prior adds
that the variables are alike, which settles what the numbers leave open.

All sizes in this file are logarithms to the base 2.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from newtonmodel.core.arrays import (
    DATA_ROUNDOFF,
    ONE,
    Indices,
    Mask,
    Vector,
    dot,
    every,
    finite_part,
    irregular,
    norm_inf,
    places,
    scatter,
    some,
)
from newtonmodel.core.problem import Problem
from newtonmodel.core.start import beside, sampled

# The weights of the equations. A start and a row's limit weigh 1, and the derivatives of a row share a weight.
BOX, LONE_BOUND, OBJECTIVE = 0.3, 0.02, 0.1
ALIKE, ALIKE_IF_KNOWN = 0.3, 0.01  # the prior, for a variable without and with a start or a box
BELOW = 10.0  # times that, if the fit is smaller: one small limit or large coefficient says little of a variable
LARGER = 5.0  # a row is as large as its larger terms, so those weigh more
FAINT = 1e-9  # a mere guess
OUTLIER = 2.0  # an equation that misses by more loses weight in proportion, as a wide idle bound does (Huber 1964)
ABOVE = 12.0  # no unit exceeds both its own data and the common size by more: a negligible term would ask for that
SWEEPS, SAMPLES = 3, 3  # of averages over rows and columns; and at most, of the derivatives
NEARBY = 0.1  # relative distance of a sample from the start, at which a derivative may vanish by chance
EXPLOSIVE, EXPONENTIAL = 40.0, 8.0  # a term that may be an exponential; and a growth over half a way that no power has


class _Anchors(NamedTuple):
    """Equations that each give the size of one variable."""

    owners: Indices
    sizes: Vector
    weights: Vector


class _Derivatives(NamedTuple):
    """Equations that each tie a variable to a row. The objective is the last row."""

    rows: Indices
    columns: Indices
    sizes: Vector
    limits: Vector  # by row; not finite where it has none but 0


def choose_units(problem: Problem, given: Vector) -> Vector:
    """Powers of two. A unit in `given` other than 1 is the user's, and stays."""
    lower, upper, own = problem.lower, problem.upper, problem.unlifted_variables
    start = np.minimum(np.maximum(problem.start, lower), upper)
    start[start == np.minimum(np.maximum(0.0, lower), upper)] = 0.0  # a variable without a start would be there too
    start[own:] = 0.0
    sizes = np.log2(abs(start))
    if norm_inf(sizes) <= OUTLIER and every(given == ONE):  # every start is about 1, and the fit would follow them
        return np.exp2(np.rint(sizes))
    least, most = np.log2(np.maximum(np.maximum(lower, -upper), 0.0)), np.log2(np.maximum(-lower, upper))
    anchors, has_no_start = _anchors(problem, start, most), start == 0
    guess = dot(anchors.sizes, anchors.weights) / (anchors.weights.sum() or 1.0)
    most[most == -np.inf] = guess
    if some(is_given := given != ONE):
        least[is_given] = most[is_given] = np.log2(given[is_given])
    sizes, before = np.minimum(np.maximum(guess, least), most), None
    for _ in range(SAMPLES):
        x = _sampling_point(problem, start, sizes)
        entries, overflows = _entries(problem, x)
        fitted = np.minimum(np.maximum(_fit(entries, anchors, sizes, guess), least), most)
        change = (fitted - sizes) * has_no_start
        if norm_inf(change[:own]) <= OUTLIER or problem.functions.is_linear:
            break
        # A derivative grows with the size at which it is sampled, so a whole change can overshoot. A secant tells.
        share = 1.0 if before is None else np.fmin(np.fmax((sizes - before[0]) / (before[1] - change), 0.2), 1.0)
        before = sizes, change
        sizes = fitted = np.where(has_no_start, sizes + share * change, fitted)
    defined, values = _definitions(problem, x, has_no_start)
    fitted[defined] = np.fmax(fitted[defined], np.log2(abs(finite_part(values))))
    units = np.exp2(np.rint(fitted))
    if not problem.functions.is_quadratic and (overflows or some(entries.sizes + fitted[entries.columns] > EXPLOSIVE)):
        units = _below_exponential_growth(problem, units)
    return np.where(is_given, given, units)


def _anchors(problem: Problem, start: Vector, most: Vector) -> _Anchors:
    count, is_boxed = len(start), most < np.inf
    bound = np.where(is_boxed, most, np.log2(abs(np.where(problem.lower > -np.inf, problem.lower, problem.upper))))
    sizes = np.concatenate([np.log2(abs(start)), bound])
    known = np.isfinite(sizes).nonzero()[0]
    owners = known % count
    return _Anchors(owners, sizes[known], np.where(known < count, ONE, np.where(is_boxed[owners], BOX, LONE_BOUND)))


def _sampling_point(problem: Problem, start: Vector, sizes: Vector) -> Vector:
    if not every(has_start := start != 0):
        start = np.where(has_start, start, np.copysign(np.exp2(sizes - 1), (problem.upper > 0) - 0.5))
    return beside(problem, start, NEARBY * start * irregular(len(start)))


def _entries(problem: Problem, x: Vector) -> tuple[_Derivatives, bool]:
    """The equations of the derivatives at x, and whether any has overflowed."""
    functions, pattern, count = problem.functions, problem.functions.jacobian_pattern, len(x)
    gradient, jacobian = sampled(problem, x)
    values = functions.values(x)[1] if some(np.isfinite(jacobian)) else np.zeros(pattern.shape[0])
    sizes = np.log2(abs(np.concatenate([jacobian, gradient])))
    known = np.isfinite(sizes).nonzero()[0]
    rows = np.concatenate([pattern.rows, np.full(count, len(values))])[known]
    columns = np.concatenate([pattern.columns, np.arange(count)])[known]
    # What a row's terms have to make up is its limit less its constant. A curved row shows that only if it dwarfs them.
    limits, is_linear = (
        np.where(np.isfinite(problem.row_upper), problem.row_upper, problem.row_lower),
        functions.linear_rows(),
    )
    needs, terms = abs(limits - values + pattern.times(jacobian, x)), pattern.times(abs(jacobian), abs(x))
    needs = np.where(needs > np.where(is_linear, DATA_ROUNDOFF, 2.0) * terms, needs, abs(limits) * ~is_linear)
    return _Derivatives(rows, columns, sizes[known], np.log2(np.append(needs, 0.0))), not every(sizes < np.inf)


def _fit(entries: _Derivatives, anchors: _Anchors, guess: Vector, level: float) -> Vector:
    """Alternating weighted averages. Each size comes with the weight behind it, so a guess misleads no other."""
    (rows, columns, _, limits), count, height = entries, len(guess), len(entries.limits)
    shares = np.maximum(np.bincount(rows, None, height), 1) ** -0.5
    shares[-1] *= OBJECTIVE
    limits = np.where(has_limit := np.isfinite(limits), limits, 0.0)
    asked = np.full(count, np.nan)  # the most that a row's limit asks of each variable
    np.fmax.at(asked, columns, np.where(has_limit[rows], limits[rows] - entries.sizes, np.nan))
    # A bound far beyond that stands for infinity. Where no limit asks anything, so does one far beyond all other sizes.
    most = np.fmax.reduce(np.concatenate([asked, anchors.sizes[anchors.weights == ONE]]))
    if np.isnan(most) and some(is_lone := anchors.weights == LONE_BOUND):
        most = max(0.0, anchors.sizes[is_lone].max())
    asked = np.where(np.isnan(asked), most, asked)
    if some(is_idle := (anchors.weights < ONE) & (anchors.sizes > asked[anchors.owners] + ABOVE)):
        anchors = anchors._replace(weights=np.where(is_idle, FAINT, anchors.weights))
        level = dot(anchors.sizes, anchors.weights) / anchors.weights.sum()
    full_weights = shares[rows], has_limit + FAINT, anchors.weights
    weights, limit_weights, own = full_weights
    trust = scatter(anchors.owners, own, count) + FAINT
    alike = np.where(trust > 2 * LONE_BOUND, ALIKE_IF_KNOWN, ALIKE)
    sizes = (scatter(anchors.owners, own * anchors.sizes, count) + FAINT * guess) / trust
    ceiling = np.where(trust > 10 * FAINT, sizes, -np.inf)  # a guess is no data
    for sweep in range(SWEEPS):
        terms, votes = entries.sizes + sizes[columns], weights * np.minimum(trust, ONE)[columns]
        row_trust = scatter(rows, votes, height) + limit_weights * has_limit + 1e-300
        row_sizes = (scatter(rows, votes * terms, height) + limit_weights * has_limit * limits) / row_trust
        votes = np.where(terms > row_sizes[rows], LARGER * votes, votes)
        limit_votes = np.where(limits > row_sizes, LARGER * limit_weights, limit_weights) * has_limit
        row_sizes = (scatter(rows, votes * terms, height) + limit_votes * limits) / (
            scatter(rows, votes, height) + limit_votes + 1e-300
        )
        wanted = row_sizes[rows] - entries.sizes
        if sweep:
            misses = wanted - sizes[columns], limits - row_sizes, anchors.sizes - sizes[anchors.owners]
            weights, limit_weights, own = (
                full / np.maximum(abs(miss) / OUTLIER, ONE) for full, miss in zip(full_weights, misses, strict=True)
            )
        votes = weights * np.minimum(row_trust, ONE)[rows]
        trust = scatter(columns, votes, count) + scatter(anchors.owners, own, count) + FAINT
        total = scatter(columns, votes * wanted, count) + scatter(anchors.owners, own * anchors.sizes, count)
        if not sweep and anchors.weights.sum() < BOX:  # the rows' limits then give the common size
            level = total.sum() / trust.sum() if trust.sum() > LONE_BOUND**2 else guess.mean()
        pull = np.where(total < level * trust, BELOW * alike, alike)
        sizes = np.minimum((total + pull * level) / (trust + pull), np.maximum(ceiling, level) + ABOVE)
    return sizes


def _definitions(problem: Problem, x: Vector, has_no_start: Mask) -> tuple[Indices, Vector]:
    """The variables that stand for an expression, with its value at x, which for a sum is far above any one term.

    They are the lifted ones, and the free ones whose only row is an equation that is linear in them.
    """
    functions, pattern, lifted = (
        problem.functions,
        problem.functions.jacobian_pattern,
        np.arange(problem.unlifted_variables, len(x)),
    )
    is_free = has_no_start & np.isinf(problem.lower) & np.isinf(problem.upper)
    is_free[functions.hessian_pattern.rows] = is_free[functions.hessian_pattern.columns] = is_free[lifted] = False
    is_free &= np.bincount(pattern.columns, minlength=len(x)) == 1
    if not len(entries := places(is_free[pattern.columns] & (problem.row_lower == problem.row_upper)[pattern.rows])):
        return lifted, x[lifted]
    misses, columns = (functions.values(x)[1] - problem.row_lower)[pattern.rows[entries]], pattern.columns[entries]
    return np.append(lifted, columns), np.append(x[lifted], x[columns] - misses / sampled(problem, x)[1][entries])


def _below_exponential_growth(problem: Problem, units: Vector) -> Vector:
    """In exp(x / T), the unit of x is T, however large x is. So shrink a unit over which a derivative explodes."""
    functions, start = problem.functions, np.minimum(np.maximum(problem.start, problem.lower), problem.upper)
    columns = np.concatenate([np.arange(len(start)), functions.jacobian_pattern.columns])
    for sign in (1, -1):
        for _ in range(int(EXPONENTIAL)):
            near, far = (
                np.log2(abs(np.concatenate(sampled(problem, beside(problem, start, sign * share * units)))))
                for share in (0.5, 1.0)
            )
            explodes = (far == np.inf) | ((far > near + EXPONENTIAL) & (near > -np.inf))
            if not some(explodes):
                break
            units[columns[explodes]] /= 2 ** (EXPONENTIAL / 2)
    return units
