"""What a search shows of itself: a log, a progress bar, the records of its incumbents, and a timeline."""

from __future__ import annotations

import math
from typing import Any

from newtonmodel.core.log import LINES_PER_HEADER, Log, counted
from newtonmodel.core.monitor import Run
from newtonmodel.core.problem import Problem
from newtonmodel.core.result import Milestone, Point, Record
from newtonmodel.core.text import PATIENCE, is_watched
from newtonmodel.integer.discrete import Discrete

HEADER = "    nodes      open        incumbent            bound        gap   seconds  found by"
GROWTH = 1.05  # the timeline gains an entry whenever the nodes have grown by this factor, so it stays short
LOG_GROWTH, LOG_PAUSE = 2.0, 5.0  # and the log a line when they have grown by this one, or after so many seconds
BAR_PAUSE = 0.2  # seconds


class CallbackStopError(Exception):
    """Carries the callback's wish out of the search."""


def relative_gap(value: float, bound: float) -> float:
    if bound >= value:
        return 0.0
    return (value - bound) / abs(value) if 0 < abs(value) < math.inf else math.inf


class Display:
    """It is told values for minimising, and shows them in the model's own sense."""

    def __init__(self, run: Run, problem: Problem, discrete: Discrete) -> None:
        self._run, self._sense, self.log = run, problem.sense, Log(run.streams)
        self._is_planar = problem.own_variables == 2
        self.records: list[Record] = []
        self.timeline: list[Milestone] = []
        self.nodes, self.open, self.value, self.bound = 0, 0, math.inf, -math.inf
        self._marked = self._logged = self._lines = 0
        self._logged_at, self._bar_at = 0.0, PATIENCE if is_watched() and not run.streams else math.inf
        self._bar: Any = None
        self.log.heading(run.method, problem.own_variables, problem.own_rows)
        if run.streams:
            kinds = (len(discrete.integers), "integer variable"), (len(discrete.sets), "special ordered set")
            run.say("with " + " and ".join(counted(*kind) for kind in kinds if kind[0]))

    def incumbent(self, point: Point, source: str) -> None:
        self.value, planar = point.objective, tuple(point.x[:2].tolist()) if self._is_planar else ()
        figures = self._sense * point.objective, point.violation, point.stationarity
        self.records.append(record := Record(len(self.records) + 1, source, *figures, x=planar))
        self.mark()
        self._line(source)
        if self._run.observer and self._run.observer(record, point.x):
            raise CallbackStopError

    def progress(self, nodes: int, waiting: int, bound: float) -> None:
        self.nodes, self.open, self.bound, seconds = nodes, waiting, bound, self._run.elapsed
        if nodes > GROWTH * self._marked:
            self.mark()
        if self._run.streams and (nodes > LOG_GROWTH * self._logged or seconds > self._logged_at + LOG_PAUSE):
            self._line()
        if seconds > self._bar_at:
            self._bar_at = seconds + BAR_PAUSE
            self._draw()

    def mark(self) -> None:
        self._marked = self.nodes
        self.timeline.append(Milestone(self._run.elapsed, self.nodes, *self._shown()))

    def finish(self) -> None:
        self.mark()
        self._line()

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()

    def _shown(self) -> list[float | None]:
        """The incumbent and the bound."""
        ends = self.value, min(self.bound, self.value)
        return [self._sense * end + 0.0 if math.isfinite(end) else None for end in ends]

    def _columns(self) -> list[str]:
        gap = relative_gap(self.value, self.bound)
        return [
            *("-" if end is None else f"{end:.9g}" for end in self._shown()),
            f"{gap:.2%}" if gap < 100 and self.value < math.inf else "-",
        ]

    def _line(self, source: str = "") -> None:
        if not self._run.streams:
            return
        if self._lines % LINES_PER_HEADER == 0:
            self.log.write(HEADER)
        self._lines, self._logged, self._logged_at = self._lines + 1, self.nodes, self._run.elapsed
        value, bound, gap = self._columns()
        self.log.write(
            f"{self.nodes:9d}{self.open:10d}{value:>17}{bound:>17}{gap:>11}{self._logged_at:10.2f}  {source}".rstrip()
        )

    def _draw(self) -> None:
        if self._bar is None:
            from tqdm.auto import tqdm

            self._bar = tqdm(desc="search", unit=" nodes", initial=self.nodes, leave=False)
        value, bound, gap = self._columns()
        self._bar.update(self.nodes - self._bar.n)
        self._bar.set_postfix_str(f"{self.open} open, incumbent {value}, bound {bound}, gap {gap}")
