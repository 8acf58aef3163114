"""Watch a method from outside: count and log its steps, apply the limits, keep its best point, write the report.

A method is a generator. It yields its start and then one `Progress` a step, and returns a `Verdict`. A phase within
a method is a generator too, so phases nest by `yield from`, and none of them needs to know about limits.
"""

from __future__ import annotations

import time
from collections import defaultdict
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TextIO, TypeAlias, TypeVar

import numpy as np

from newtonmodel.core.arrays import Vector, norm_inf
from newtonmodel.core.log import Log
from newtonmodel.core.options import Options
from newtonmodel.core.problem import Problem
from newtonmodel.core.result import Certificate, Counts, Point, Record, Report, Result, Scaling, Status, WarmStart
from newtonmodel.core.text import printable


@dataclass(slots=True, eq=False)
class Progress:
    """A point that a method has reached. The other fields are those of `Record`."""

    point: Point
    phase: str
    barrier: float = 0.0
    step_length: float = 0.0
    regularization: float = 0.0
    note: str = ""

    def at(self, point: Point) -> Progress:
        return Progress(point, self.phase, self.barrier, self.step_length, self.regularization, self.note)


@dataclass(frozen=True, eq=False)
class Verdict:
    """Why a method ended, and where."""

    status: Status
    message: str
    point: Point | None = None  # None stands for the best point seen
    stopped_by: str = "optimality conditions"
    certificate: Certificate | None = None
    evidence: Vector | None = None  # the certificate as an array: a ray, or the multipliers of the rows and the bounds
    is_global: bool = False
    warm: WarmStart | None = None


class Conclusion(NamedTuple):
    """How an attempt ended. Its point and scaling belong to the presolved problem."""

    verdict: Verdict
    is_final: bool = True  # or another attempt may do better
    point: Point | None = None
    scaling: Scaling | None = None


Steps: TypeAlias = Generator[Progress, None, Verdict]
Attempt: TypeAlias = Generator[Progress, None, Conclusion | None]  # None if it could not begin, or came to nothing


class TimeUpError(Exception):
    """Carries the time limit out of a step that takes many factorizations, up to `watch`."""


@dataclass(eq=False)
class Run:
    """The settings, the clock and the counters of one solve."""

    method: str
    options: Options = field(default_factory=Options)
    streams: Sequence[TextIO] = ()  # where the log goes
    observer: Callable[[Record, Vector], Any] | None = None  # sees each step; a true answer stops the solve
    counts: Counts = field(default_factory=Counts)
    timings: dict[str, float] = field(default_factory=lambda: defaultdict(float))  # seconds, by part of the solve
    began: float = field(default_factory=time.perf_counter)
    choice: str = ""

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self.began

    @property
    def deadline(self) -> float:
        """The time limit, on the clock of `time.perf_counter`."""
        return self.began + self.options.max_wall_time

    def check_time(self) -> None:
        if self.elapsed > self.options.max_wall_time:
            raise TimeUpError

    def say(self, line: str) -> None:
        """Write a line of its own to the log."""
        Log(self.streams).write(line)

    def choose(self, choice: str) -> None:
        """Tell the log and the report which method runs from here on, and why."""
        self.choice = choice
        self.say(f"method: {choice}")

    @contextmanager
    def timing(self, part: str) -> Iterator[None]:
        since = time.perf_counter()
        try:
            yield
        finally:
            self.timings[part] += time.perf_counter() - since


Returned = TypeVar("Returned")


def shown_as(
    steps: Generator[Progress, None, Returned], show: Callable[[Progress], Progress]
) -> Generator[Progress, None, Returned]:
    """The steps of a problem that serves another, each as `show` makes it look."""
    try:
        while True:
            yield show(next(steps))
    except StopIteration as end:
        return end.value
    finally:
        steps.close()


def silently(steps: Generator[Progress, None, Returned]) -> Returned:
    """Take steps that no log shows and no limit counts."""
    try:
        while True:
            next(steps)
    except StopIteration as end:
        return end.value


def at_most(count: int, attempt: Attempt) -> Attempt:
    """None if it takes more steps than that."""
    try:
        for _ in range(count):
            yield next(attempt)
    except StopIteration as end:
        return end.value
    attempt.close()
    return None


def watch(steps: Steps, run: Run, problem: Problem) -> Result:
    """Run a method until it gives a verdict or meets a limit. If it yields nothing, the answer is the start."""
    watcher = _Watcher(run, problem)
    watcher.log.heading(run.method, problem.own_variables, problem.own_rows)
    try:
        with np.errstate(all="ignore"):  # methods test for NaN and infinity themselves
            verdict = watcher.follow(steps if run.options.max_iter else _without_steps(steps, problem))
    except KeyboardInterrupt:
        verdict = Verdict(Status.INTERRUPTED, "Interrupted; the best point so far is kept.", stopped_by="Ctrl-C")
    except TimeUpError:
        message = f"Stopped after {run.options.max_wall_time:g} s, at the best point so far. Raise the time limit."
        verdict = Verdict(Status.TIME_LIMIT, message, stopped_by="max_wall_time")
    finally:
        steps.close()
    result = watcher.conclude(verdict)
    watcher.log.closing(result.report)
    return result


def _without_steps(steps: Steps, problem: Problem) -> Steps:
    """With max_iter=0 the answer is the start as it was given, wherever presolve or a method would first move it."""
    start = problem.point_at(problem.start)

    def unmoved(point: Point) -> Point:
        return point if np.allclose(point.x, start.x, rtol=1e-14, atol=0.0) else start

    verdict = yield from shown_as(steps, lambda progress: progress.at(unmoved(progress.point)))
    if verdict.point is None or unmoved(verdict.point) is verdict.point:
        return verdict
    if verdict.status in (Status.OPTIMAL, Status.ACCEPTABLE):
        return Verdict(Status.ITERATION_LIMIT, "Stopped after 0 iterations. Raise max_iter.", start, "max_iter")
    return replace(verdict, point=start)


class _Watcher:
    def __init__(self, run: Run, problem: Problem) -> None:
        self.run, self.problem, self.sense, self.log = run, problem, problem.sense, Log(run.streams)
        self.records: list[Record] = []
        self.latest: Point | None = None
        self.best: Point | None = None
        self._best_rank, self._is_planar = (0.0, 0.0), problem.own_variables == 2
        self._observer = run.observer and np.errstate(**np.geterr())(run.observer)  # the user's code warns as usual

    def follow(self, steps: Steps) -> Verdict:
        options = self.run.options
        while True:
            try:
                progress = next(steps)
            except StopIteration as end:
                return end.value
            # The limit is tested one step late, so that a method whose last allowed step converges can say so.
            if len(self.records) > options.max_iter:
                message = f"Stopped after {options.max_iter} iterations, at the best point so far. Raise max_iter."
                return Verdict(Status.ITERATION_LIMIT, message, stopped_by="max_iter")
            record = self._record(progress)
            if record.iteration and self._observer and self._observer(record, progress.point.x):
                return Verdict(Status.INTERRUPTED, "Stopped by the callback.", progress.point, "callback")
            self.run.check_time()

    def _record(self, progress: Progress) -> Record:
        point = progress.point
        record = Record(
            len(self.records),
            progress.phase,
            self.sense * point.objective,
            point.violation,
            point.stationarity,
            progress.barrier,
            norm_inf(point.x - self.latest.x) if self.latest else 0.0,
            progress.step_length,
            progress.regularization,
            progress.note,
            tuple(point.x[:2].tolist()) if self._is_planar else (),
        )
        self.records.append(record)
        if self.run.streams:
            self.log.step(record)
        self.latest = point
        # Feasible points rank by their objective, ahead of the others, which rank by their violation.
        rank = max(point.violation, self.run.options.constr_viol_tol), point.objective
        if self.best is None or rank <= self._best_rank:
            self.best, self._best_rank = point, rank
        return record

    def conclude(self, verdict: Verdict) -> Result:
        with np.errstate(all="ignore"):
            point = self.problem.as_written(verdict.point or self.best or self.problem.point_at(self.problem.start))
        report = report_on(verdict, point, self.sense, self.records, self.run)
        return Result(point, report, verdict.evidence, verdict.warm)


def report_on(verdict: Verdict, point: Point, sense: float, records: Sequence[Record], run: Run) -> Report:
    """The first of the `records` is the start."""
    run.timings["total"] = run.elapsed
    return Report(
        run.method,
        verdict.status,
        printable(verdict.message),
        sense * point.objective,
        point.violation,
        point.stationarity,
        point.complementarity,
        verdict.stopped_by,
        records[0] if records else None,
        tuple(records[1:]),
        run.counts,
        dict(run.timings),
        verdict.certificate,
        run.choice,
        verdict.is_global,
        *((sense * point.objective, 0.0) if verdict.is_global else (None, None)),
    )
