"""The first iterate: strictly inside the bounds, where the model is defined, and with multipliers to match."""

from __future__ import annotations

import math

import numpy as np

from newtonmodel.arrays import Vector, all_finite, largest
from newtonmodel.engine.form import Form, Iterate, Trial
from newtonmodel.engine.kkt import DEPENDENT_ROW_SHIFT, KKT, Matrix
from newtonmodel.problem import Problem
from newtonmodel.tune import T

LARGEST_MULTIPLIER = 1e3  # a larger estimate comes from nearly dependent rows, and does more harm than none
DRAWS = 60  # attempts to find a point at which the model is defined


def inside(w: Vector, lower: Vector, upper: Vector, push: float) -> Vector:
    """Move w away from its bounds, by `push` times their size or their distance, whichever is less."""
    width = upper - lower
    above = np.where(lower > -np.inf, lower + min(push, 0.5) * np.minimum(np.maximum(1, np.abs(lower)), width), lower)
    below = np.where(upper < np.inf, upper - min(push, 0.5) * np.minimum(np.maximum(1, np.abs(upper)), width), upper)
    return np.minimum(np.maximum(w, above), below)


def is_defined(problem: Problem, x: Vector) -> bool:
    functions, free = problem.functions, problem.lower < problem.upper
    objective, rows = functions.values(x)
    if not (math.isfinite(objective) and all_finite(rows)):
        return False
    gradient, jacobian = functions.slopes(x)
    return all_finite(gradient[free]) and all_finite(jacobian[free[functions.jacobian_pattern.columns]])


def defined_point(problem: Problem, x: Vector, push: float) -> Vector | None:
    """x, or a point near it at which all values and slopes exist. Only variables of undefined terms are moved."""
    random, point = np.random.default_rng(0), x
    for draw in range(DRAWS):
        point = problem.functions.complete(inside(point, problem.lower, problem.upper, push))
        if is_defined(problem, point):
            return point
        # Most domains are x > 0 or |x| < 1, and overflow wants a smaller x. So try those, then ever farther afield.
        radius, noise = 0.1 * 2.0 ** (draw // 4), random.uniform(-1, 1, len(x))
        size = radius * np.maximum(1.0, np.abs(x))
        candidate = (x + size * (1 + noise / 2), 0.5 + noise / 4, x + size * noise, noise * radius ** random.choice([-1, 1]))[draw % 4]
        boxed = np.isfinite(problem.upper - problem.lower) & ((candidate < problem.lower) | (candidate > problem.upper))
        candidate = np.where(boxed, problem.lower + (problem.upper - problem.lower) * (1 + noise) / 2, candidate)
        point = np.where(problem.functions.find_undefined(point)[0], candidate, point)
    return None


def interior_trial(form: Form, w: Vector, push: float) -> Trial:
    """The functions at w, with each slack at its row's value, or as near to that as `push` allows."""
    count = form.variables
    if form.size > count:
        w = form.evaluate(w, follow=True).w
        w = np.concatenate([w[:count], inside(w[count:], form.lower[count:], form.upper[count:], push)])
    # A box may be so narrow that no number lies strictly inside it.
    return form.evaluate(w, gaps=np.maximum(1e-17 * np.abs(form.limits), 1e-300))


def first_iterate(kkt: KKT, x: Vector, push: float, mu: float | None = None) -> Iterate | None:
    """Start with z = 1, or on the central path of `mu`, and with the y that best balances the gradient."""
    form = kkt.form
    at = interior_trial(form, form.extended(x), push)
    point = form.iterate(at, np.zeros(form.rows), np.ones(len(at.gaps)) if mu is None else mu / at.gaps)
    return point and with_estimated_multipliers(kkt, point)


def with_estimated_multipliers(kkt: KKT, point: Iterate, most: float = LARGEST_MULTIPLIER) -> Iterate:
    """Least squares for y, as the KKT system with W = I. If all rows are linear, the step does not depend on y."""
    form, zero = kkt.form, np.zeros(kkt.form.rows)
    point = form.with_multipliers(point.at, point.gradient, point.jacobian, zero, point.z)
    if not form.rows or not point.dual_residual.any() or (T("skip", 1) and not _rows_curve(form, point)):
        return point
    matrix = Matrix(np.zeros(len(form.functions.hessian_pattern)), point.jacobian, np.ones(form.size), form.fixed)
    for row_shift in (0.0, DEPENDENT_ROW_SHIFT):
        kkt.factor(matrix, 0.0, row_shift)
        if solution := kkt.solve(-point.dual_residual, zero):
            if largest(solution[1]) > most * T("ymax", 1):
                break
            return form.with_multipliers(point.at, point.gradient, point.jacobian, solution[1], point.z)
    return point


def _rows_curve(form: Form, point: Iterate) -> bool:
    if not len(form.functions.hessian_pattern):
        return False
    form.run.counts.hessians += 1
    return bool(form.functions.hessian(point.at.x, 0.0, np.linspace(1, 2, form.rows)).any())
