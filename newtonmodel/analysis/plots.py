"""Plots of solves and of the KKT matrix. Each returns a matplotlib Figure that pyplot does not know of."""

from __future__ import annotations

import io
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from newtonmodel.arrays import Sparse, Vector
from newtonmodel.errors import ModelError
from newtonmodel.modeling.translation import translate
from newtonmodel.problem import Problem
from newtonmodel.result import Record, Report

Reports: TypeAlias = Report | Iterable[Report] | Mapping[str, Report]

MOST_MARKERS = 60  # more of them would hide the line
LONG_RUN = 20  # when one run takes so many times the steps of another, only a logarithmic axis shows both
ZERO_SHOWN = 0.01  # where a logarithmic axis shows zero, relative to the least other value
GRID = 90  # points along each side of a contour plot
CONTOURS = 16
MARGIN = 0.15  # around the paths, relative to their extent
FAR = 100.0  # a point so many times farther from the start than the start's own size has diverged, and is left out
MOST_LABELS = 40  # names along the side of a matrix
_PLAIN = {"parse_math": False, "usetex": False}  # a `$` in a user's name is no formula


def plot_residuals(report: Report) -> Any:
    """The residuals, the barrier parameter and the step of one solve, by iteration."""
    figure, axes = _figure()
    fields = ("stationarity", "violation", "barrier", "step_norm")
    series = [(name.replace("_", " "), [getattr(record, name) for record in _records(report)]) for name in fields]
    _draw_by_iteration(axes, [(name, sizes) for name, sizes in series if any(size > 0 for size in sizes)])
    axes.set_ylabel("size, in the model's units")
    axes.set_title(f"{report.method}: {report.status}, {report.convergence}", **_PLAIN)
    return figure


def plot_convergence(reports: Reports) -> Any:
    """The largest residual by iteration, for several solves. A mapping gives each report its label."""
    figure, axes = _figure()
    labelled = _labelled(reports)
    series = []
    for label, report in labelled:
        residuals = [np.fmax(record.stationarity, record.violation) for record in _records(report)]
        series.append((f"{label} ({report.iterations} step{'s' * (report.iterations != 1)})", residuals))
    _draw_by_iteration(axes, series)
    axes.set_ylabel("largest residual")
    lengths = [max(report.iterations, 1) for _, report in labelled]
    if max(lengths) > max(MOST_MARKERS, LONG_RUN * min(lengths)):
        axes.set_xscale("symlog", linthresh=10)
        axes.set_xlim(left=0)
    return figure


def plot_path(model: Any, reports: Reports) -> Any:
    """The path of each solve over the objective's contours, for a model of two free variables."""
    problem = translate(model, relax_integrality=True, carry=False).problem
    if len(problem.start) != 2:
        raise ModelError(f"plot_path draws a model of two free variables, and `{model.name}` has {len(problem.start)}.")
    paths = [(label, np.array([r.x for r in _records(report)])) for label, report in _labelled(reports)]
    for label, path in paths:
        if path.shape[1:] != (2,):
            raise ValueError(f"The report {label!r} holds no path: it is not of a solve in two variables.")
    figure, axes = _figure()
    low, high = _window([path for _, path in paths])
    _draw_model(axes, problem, np.linspace(low[0], high[0], GRID), np.linspace(low[1], high[1], GRID))
    for label, path in paths:
        line = _draw(axes, path[:, 0], path[:, 1], label)
        axes.plot(*path[-1], "*", color=line.get_color(), markersize=13, markeredgecolor="black", zorder=4)
        axes.plot(*path[0], "o", color="white", markeredgecolor="black", zorder=4)
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    axes.set_xlabel(problem.names.variable(0), **_PLAIN)
    axes.set_ylabel(problem.names.variable(1), **_PLAIN)
    _legend(axes)
    return figure


def plot_pattern(matrix: Sparse, variables: Sequence[Any], rows: Sequence[Any]) -> Any:
    """Where a KKT matrix has entries, with its Hessian and Jacobian blocks told apart."""
    figure, axes = _figure((6.0, 6.0))
    entries, size, count = sp.coo_array(matrix), max(matrix.shape[0], 1), len(variables)
    in_hessian = (entries.row < count) & (entries.col < count)
    side = float(np.clip(230 / size, 0.6, 24))  # in points, of which the axes have about 300
    for label, chosen in (("Hessian", in_hessian), ("Jacobian", ~in_hessian)):
        if chosen.any():
            where = entries.col[chosen], entries.row[chosen]
            axes.plot(*where, "s", markersize=side, markeredgewidth=0, label=label, rasterized=size > MOST_LABELS)
    for draw_line in (axes.axhline, axes.axvline):
        draw_line(count - 0.5, color="grey", linewidth=0.6)
    axes.set(xlim=(-0.5, size - 0.5), ylim=(size - 0.5, -0.5), aspect="equal")
    if size <= MOST_LABELS:
        names = [component.name for component in (*variables, *rows)]
        axes.set_xticks(range(len(names)), names, rotation=90, **_PLAIN)
        axes.set_yticks(range(len(names)), names, **_PLAIN)
    if entries.nnz:
        figure.legend(loc="outside upper center", ncols=2, markerscale=8 / side, frameon=False)
    return figure


def _figure(size: tuple[float, float] = (7.0, 4.5)) -> tuple[Any, Any]:
    try:
        from matplotlib.figure import Figure
    except ImportError as error:
        raise ImportError("Plots need matplotlib, from the extra `plot`: pip install 'newtonmodel[plot]'") from error
    figure: Any = Figure(figsize=size, layout="constrained")
    figure._repr_png_ = partial(_png, figure)  # so that a notebook shows it, even if pyplot was never imported
    return figure, figure.add_subplot()


def _png(figure: Any) -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format="png")
    return image.getvalue()


def _labelled(reports: Reports) -> list[tuple[str, Report]]:
    given = list(
        reports.values() if isinstance(reports, Mapping) else reports if isinstance(reports, Iterable) else [reports]
    )
    if not given or not all(isinstance(report, Report) for report in given):
        raise TypeError("Expected one or more reports, each as given by `results.report`.")
    if isinstance(reports, Mapping):
        return list(zip(map(str, reports), given, strict=True))
    uses = Counter(report.method for report in given)
    return [(r.method if uses[r.method] == 1 else f"{r.method} {number}", r) for number, r in enumerate(given, 1)]


def _records(report: Report) -> list[Record]:
    return [report.start, *report.history] if report.start else []


def _positive(values: Sequence[float]) -> Vector:
    """A logarithmic axis has no place for zero or infinity, so those are left out."""
    array = np.array(values, float)
    return np.where((array > 0) & (array < np.inf), array, np.nan)


def _draw(axes: Any, x: Vector, y: Vector, label: str) -> Any:
    marker = "o" if len(x) <= MOST_MARKERS else ""
    return axes.plot(x, y, marker=marker, markersize=3.5, linewidth=1.3, label=label, gid="series", zorder=3)[0]


def _draw_by_iteration(axes: Any, series: Sequence[tuple[str, Sequence[float]]]) -> None:
    """A last step to exactly zero ends in a triangle, below all else."""
    least = float(np.nanmin(np.concatenate([[np.inf], *(_positive(sizes) for _, sizes in series)])))
    for label, sizes in series:
        shown = _positive(sizes)
        if exact := len(sizes) > 1 and sizes[-1] == 0 < sizes[-2] < np.inf:
            shown[-1] = least * ZERO_SHOWN
        line = _draw(axes, np.arange(len(shown), dtype=float), shown, label)
        if exact:
            axes.plot(len(shown) - 1, shown[-1], "v", color=line.get_color(), markersize=8)
    if least < np.inf:
        axes.set_yscale("log")
    axes.set_xlabel("iteration")
    axes.xaxis.get_major_locator().set_params(integer=True)
    axes.grid(alpha=0.3)
    _legend(axes)


def _legend(axes: Any) -> None:
    """Labels are set afterwards, because matplotlib would drop one that starts with an underscore."""
    if lines := [line for line in axes.lines if line.get_gid() == "series"]:
        for text, line in zip(axes.legend(lines, ["-"] * len(lines)).get_texts(), lines, strict=True):
            text.set(text=line.get_label(), **_PLAIN)


def _window(paths: list[Vector]) -> tuple[Vector, Vector]:
    """The corners of a box around the paths. One that converges far away stays in it; one that runs off does not."""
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
