"""Plots of reports. Each returns a matplotlib Figure that pyplot does not know of."""

from __future__ import annotations

import io
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from newtonmodel.core.arrays import Vector
from newtonmodel.core.result import Record, Report

Reports: TypeAlias = Report | Iterable[Report] | Mapping[str, Report]

MOST_MARKERS = 60  # more of them would hide the line
LONG_RUN = 20  # when one run takes so many times the steps of another, only a logarithmic axis shows both
ZERO_SHOWN = 0.01  # where a logarithmic axis shows zero, relative to the least other value
PLAIN_TEXT = {"parse_math": False, "usetex": False}  # a `$` in a user's name is no formula


def plot_residuals(report: Report) -> Any:
    """The residuals, the barrier parameter and the step of one solve, by iteration."""
    figure, axes = new_figure()
    fields = ("stationarity", "violation", "barrier", "step_norm")
    series = [(name.replace("_", " "), [getattr(record, name) for record in all_records(report)]) for name in fields]
    _draw_by_iteration(axes, [(name, sizes) for name, sizes in series if any(size > 0 for size in sizes)])
    axes.set_ylabel("size, in the model's units")
    axes.set_title(f"{report.method}: {report.status}, {report.convergence}", **PLAIN_TEXT)
    return figure


def plot_timeline(report: Report) -> Any:
    """The incumbent and the bound of a search over integers, by time."""
    figure, axes = new_figure()
    seconds = [moment.seconds for moment in report.timeline]
    for name in ("incumbent", "bound"):
        values = np.array([getattr(moment, name) for moment in report.timeline], float)
        if np.isfinite(values).any():
            changes = np.flatnonzero(np.isfinite(values) & (values != np.r_[np.nan, values[:-1]])).tolist()
            line = draw_line(axes, np.array(seconds), values, name)
            line.set(drawstyle="steps-post", marker="o" if name == "incumbent" else "", markevery=changes)
    axes.set(xlabel="seconds", ylabel="objective", xlim=(0, None))
    proof = "no bound is proved" if report.gap is None else f"gap {report.gap:.2%}"
    axes.set_title(f"{report.method}: {report.status}, {report.nodes} nodes, {proof}", **PLAIN_TEXT)
    axes.grid(alpha=0.3)
    add_legend(axes)
    return figure


def plot_convergence(reports: Reports) -> Any:
    """The largest residual by iteration, for several solves. A mapping gives each report its label."""
    figure, axes = new_figure()
    labelled = labelled_reports(reports)
    series = []
    for label, report in labelled:
        residuals = [np.fmax(record.stationarity, record.violation) for record in all_records(report)]
        series.append((f"{label} ({report.iterations} step{'s' * (report.iterations != 1)})", residuals))
    _draw_by_iteration(axes, series)
    axes.set_ylabel("largest residual")
    lengths = [max(report.iterations, 1) for _, report in labelled]
    if max(lengths) > max(MOST_MARKERS, LONG_RUN * min(lengths)):
        axes.set_xscale("symlog", linthresh=10)
        axes.set_xlim(left=0)
    return figure


def new_figure(size: tuple[float, float] = (7.0, 4.5)) -> tuple[Any, Any]:
    try:
        from matplotlib.figure import Figure
    except ImportError as error:
        raise ImportError("Plots need Matplotlib. Install it with: pip install matplotlib") from error
    figure: Any = Figure(figsize=size, layout="constrained")
    figure._repr_png_ = partial(_png, figure)  # so that a notebook shows it, even if pyplot was never imported
    return figure, figure.add_subplot()


def _png(figure: Any) -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format="png")
    return image.getvalue()


def labelled_reports(reports: Reports) -> list[tuple[str, Report]]:
    given = list(
        reports.values() if isinstance(reports, Mapping) else reports if isinstance(reports, Iterable) else [reports]
    )
    if not given or not all(isinstance(report, Report) for report in given):
        raise TypeError("Expected one or more reports, each as given by `results.report`.")
    if isinstance(reports, Mapping):
        return list(zip(map(str, reports), given, strict=True))
    uses = Counter(report.method for report in given)
    return [(r.method if uses[r.method] == 1 else f"{r.method} {number}", r) for number, r in enumerate(given, 1)]


def all_records(report: Report) -> list[Record]:
    return [report.start, *report.history] if report.start else []


def _positive(values: Sequence[float]) -> Vector:
    """A logarithmic axis has no place for zero or infinity, so those are left out."""
    array = np.array(values, float)
    return np.where((array > 0) & (array < np.inf), array, np.nan)


def draw_line(axes: Any, x: Vector, y: Vector, label: str) -> Any:
    marker = "o" if len(x) <= MOST_MARKERS else ""
    return axes.plot(x, y, marker=marker, markersize=3.5, linewidth=1.3, label=label, gid="series", zorder=3)[0]


def _draw_by_iteration(axes: Any, series: Sequence[tuple[str, Sequence[float]]]) -> None:
    """A last step to exactly zero ends in a triangle, below all else."""
    least = float(np.nanmin(np.concatenate([[np.inf], *(_positive(sizes) for _, sizes in series)])))
    for label, sizes in series:
        shown = _positive(sizes)
        if exact := len(sizes) > 1 and sizes[-1] == 0 < sizes[-2] < np.inf:
            shown[-1] = least * ZERO_SHOWN
        line = draw_line(axes, np.arange(len(shown), dtype=float), shown, label)
        if exact:
            axes.plot(len(shown) - 1, shown[-1], "v", color=line.get_color(), markersize=8)
    if least < np.inf:
        axes.set_yscale("log")
    axes.set_xlabel("iteration")
    axes.xaxis.get_major_locator().set_params(integer=True)
    axes.grid(alpha=0.3)
    add_legend(axes)


def add_legend(axes: Any) -> None:
    """Labels are set afterwards, because matplotlib would drop one that starts with an underscore."""
    if lines := [line for line in axes.lines if line.get_gid() == "series"]:
        for text, line in zip(axes.legend(lines, ["-"] * len(lines)).get_texts(), lines, strict=True):
            text.set(text=line.get_label(), **PLAIN_TEXT)
