"""Plots of a model: the paths of its solves, and its KKT matrix."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from newtonmodel.core.arrays import Sparse, Vector
from newtonmodel.core.errors import ModelError
from newtonmodel.core.plots import PLAIN_TEXT, Reports, add_legend, all_records, draw_line, labelled_reports, new_figure
from newtonmodel.core.problem import Problem
from newtonmodel.modeling.translation import translate

GRID = 90  # points along each side of a contour plot
CONTOURS = 16  # more would hide the paths
MARGIN = 0.15  # around the paths, relative to their extent
FAR = 100.0  # a point so many times farther from the start than the start's own size has diverged, and is left out
MOST_LABELS = 40  # names along the side of a matrix


def plot_path(model: Any, reports: Reports) -> Any:
    """The path of each solve over the objective's contours, for a model of two free variables."""
    problem = translate(model, relax_integrality=True, lift=False).problem
    if len(problem.start) != 2:
        raise ModelError(f"plot_path draws a model of two free variables, and `{model.name}` has {len(problem.start)}.")
    paths = [(label, np.array([r.x for r in all_records(report)])) for label, report in labelled_reports(reports)]
    for label, path in paths:
        if path.shape[1:] != (2,):
            raise ValueError(f"The report {label!r} holds no path: it is not of a solve in two variables.")
    figure, axes = new_figure()
    low, high = _window([path for _, path in paths])
    _draw_model(axes, problem, np.linspace(low[0], high[0], GRID), np.linspace(low[1], high[1], GRID))
    for label, path in paths:
        line = draw_line(axes, path[:, 0], path[:, 1], label)
        axes.plot(*path[-1], "*", color=line.get_color(), markersize=13, markeredgecolor="black", zorder=4)
        axes.plot(*path[0], "o", color="white", markeredgecolor="black", zorder=4)
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    axes.set_xlabel(problem.names.variable(0), **PLAIN_TEXT)
    axes.set_ylabel(problem.names.variable(1), **PLAIN_TEXT)
    add_legend(axes)
    return figure


def plot_pattern(matrix: Sparse, variables: Sequence[Any], rows: Sequence[Any]) -> Any:
    """Where a KKT matrix has entries, with its Hessian and Jacobian blocks told apart."""
    figure, axes = new_figure((6.0, 6.0))
    entries, size, count = sp.coo_array(matrix), max(matrix.shape[0], 1), len(variables)
    in_hessian = (entries.row < count) & (entries.col < count)
    side = float(np.clip(230 / size, 0.6, 24))  # in points, of which the axes have about 300
    for label, chosen in (("Hessian", in_hessian), ("Jacobian", ~in_hessian)):
        if chosen.any():
            where = entries.col[chosen], entries.row[chosen]
            axes.plot(*where, "s", markersize=side, markeredgewidth=0, label=label, rasterized=size > MOST_LABELS)
    for draw_rule in (axes.axhline, axes.axvline):
        draw_rule(count - 0.5, color="grey", linewidth=0.6)
    axes.set(xlim=(-0.5, size - 0.5), ylim=(size - 0.5, -0.5), aspect="equal")
    if size <= MOST_LABELS:
        names = [component.name for component in (*variables, *rows)]
        axes.set_xticks(range(len(names)), names, rotation=90, **PLAIN_TEXT)
        axes.set_yticks(range(len(names)), names, **PLAIN_TEXT)
    if entries.nnz:
        figure.legend(loc="outside upper center", ncols=2, markerscale=8 / side, frameon=False)
    return figure


def _window(paths: list[Vector]) -> tuple[Vector, Vector]:
    """The kinks of a box around the paths. One that converges far away stays in it; one that runs off does not."""
    kept = []
    for path in paths:
        near = np.abs(path - path[0]).max(axis=1) <= FAR * max(1.0, np.abs(path[0]).max())
        settles = len(path) > 1 and np.allclose(path[-1], path[-2], rtol=1 / FAR)
        kept.append(path[np.isfinite(path).all(axis=1) & (near | settles)])
    low, high = np.vstack(kept).min(axis=0), np.vstack(kept).max(axis=0)
    margin = np.where(high > low, MARGIN * (high - low), np.maximum(1.0, np.abs(low)))
    return low - margin, high + margin


def _draw_model(axes: Any, problem: Problem, first: Vector, second: Vector) -> None:
    """The objective's contours, each row's limits as black curves, and what the inequalities forbid in grey."""
    points = np.stack(np.meshgrid(first, second), axis=-1)
    with np.errstate(all="ignore"):
        values = [np.hstack(problem.functions.values(point)) for point in points.reshape(-1, 2)]
    objective, *rows = np.ma.masked_invalid(np.array(values).T.reshape(-1, GRID, GRID))
    if objective.count() and objective.min() < objective.max():
        # Levels that crowd towards the least value show the floor of a valley.
        levels = np.unique(np.quantile(objective.compressed(), np.linspace(0.07, 0.98, CONTOURS) ** 2))
        axes.contour(first, second, objective, levels, colors="darkgrey", linewidths=0.6, linestyles="solid")
    lower, upper = np.r_[problem.row_lower, problem.lower], np.r_[problem.row_upper, problem.upper]
    breach = np.full((GRID, GRID), -np.inf)
    for body, low, high in zip([*rows, *np.ma.array(points.transpose(2, 0, 1))], lower, upper, strict=True):
        if limits := [limit for limit in sorted({low, high}) if body.count() and body.min() < limit < body.max()]:
            axes.contour(first, second, body, limits, colors="black", linewidths=1.0, linestyles="solid")
        if low < high:
            breach = np.fmax(breach, np.maximum(low - body.filled(np.nan), body.filled(np.nan) - high))
    if breach.max() > 0:
        axes.contourf(first, second, np.ma.masked_invalid(breach), [0, breach.max()], colors="black", alpha=0.08)
