"""The endings that only plain functions have: a limit on their calls, SciPy's tests, and rough differences."""

from __future__ import annotations

from collections.abc import Callable, Generator, Sequence
from dataclasses import replace
from functools import reduce
from typing import TypeAlias, TypeVar

import numpy as np

from newtonmodel.core.arrays import Vector, every, norm_inf
from newtonmodel.core.monitor import Progress, Steps, Verdict
from newtonmodel.core.result import Point, Status
from newtonmodel.interfaces.scipy.arguments import RowMap, by_constraint
from newtonmodel.interfaces.scipy.maps import Map
from newtonmodel.interfaces.scipy.options import CallOptions
from newtonmodel.interfaces.scipy.roundoff import narrow_widths, refit_widths
from newtonmodel.interfaces.scipy.sizes import grow_sizes

Shortcut: TypeAlias = Generator[Progress, None, Verdict | None]  # steps that need few calls, and may come to nothing
Ended = TypeVar("Ended", Verdict, Verdict | None)

SCIPYS_SUCCESSES = ("xtol", "ftol")  # the values of `stopped_by` that are a success although `tol` was not met
CONTRACTION = 0.25  # while Newton's steps shrink by this factor, less than a third of the last one is left to go
MOST_REFITS = 3  # the round-off depends on the point, so lengths that suited a false solution may not suit the true one
CREEPING, MOST_CREEPING = 1e-3, 50  # so many steps of this share of a difference: it misleads the method
# What a lost derivative can cause.
_BY_DERIVATIVES = Status.OPTIMAL, Status.ACCEPTABLE, Status.INFEASIBLE, Status.STALLED


class Supervisor:
    """Passes a method's steps on, and remembers the latest. `counted` is the function whose calls are limited."""

    def __init__(self, settings: CallOptions, objective: Map | None, rows: Sequence[RowMap], counted: Map) -> None:
        self.settings, self.objective, self.rows, self.counted = settings, objective, rows, counted
        self.latest: Progress | None = None
        # Those whose differences a method may creep along. With rows, x may also stand still while multipliers move.
        self._suspects = [objective] if objective and not (objective.first or rows) else []

    def steps(self, solve_from: Callable[[Vector], Steps], start: Vector, shortcut: Shortcut | None = None) -> Steps:
        """Solve, and go on with other differences for as long as the verdict rests on ones that are too rough."""
        maps = list(filter(None, (self.objective, *(part.values for part in self.rows))))
        for part in maps:
            grow_sizes(part, start)
        if shortcut and (quick := (yield from self._limited(shortcut))):
            return quick
        for part in maps:
            narrow_widths(part, start, self.settings.options.tol)
        for _ in range(MOST_REFITS + 1):
            verdict = yield from self._with_sound_sizes(solve_from, start)
            point = verdict.point or (self.latest and self.latest.point)
            if not point or verdict.status not in _BY_DERIVATIVES:
                return verdict
            weighted = self._weighted(point, verdict.status)
            before = [part.widths for part, _ in weighted]
            rough = refit_widths(weighted, point.x, self.settings.options.tol, verdict.status is Status.STALLED)
            if not rough:
                return verdict
            name, column = rough
            if all(part.widths is widths for (part, _), widths in zip(weighted, before, strict=True)):
                break
            start, self._suspects = point.x, maps
        if verdict.status is Status.STALLED:
            return verdict
        message = (
            f"The differences of `{name}` in `x[{column}]` are lost in round-off, so the best point so far "
            "can't be checked. Give the derivatives, compute the values to more digits, or raise tol."
        )
        return Verdict(Status.STALLED, message, stopped_by="round-off")

    def _with_sound_sizes(self, solve_from: Callable[[Vector], Steps], start: Vector) -> Steps:
        """No verdict may rest on one-sided differences, or on sizes that suited only the start."""
        while True:
            verdict = yield from self._limited(solve_from(start))
            point = verdict.point or (self.latest and self.latest.point)
            if not point or verdict.status not in _BY_DERIVATIVES:
                return verdict
            differenced = [
                part for part, weights in self._weighted(point, verdict.status) if not part.first and weights.any()
            ]
            if not sum(self._was_misled(part, point.x, verdict.status) for part in differenced):
                return verdict
            start = point.x

    def _was_misled(self, part: Map, x: Vector, status: Status) -> bool:
        before = part.jacobian(x)
        if not part.stop_sparing(x) | grow_sizes(part, x):
            return False
        changes = abs(part.jacobian(x) - before) @ part.box.sizes(x)
        return status is not Status.OPTIMAL or not every(
            changes <= self.settings.options.tol * np.minimum(1.0, abs(part.value(x)))
        )

    def _limited(self, steps: Generator[Progress, None, Ended]) -> Generator[Progress, None, Ended | Verdict]:
        settings, last_length, creeping = self.settings, 0.0, 0
        while True:
            before = self.latest
            try:
                progress = self.latest = next(steps)
            except StopIteration as end:
                verdict = end.value
                if settings.has_ftol and verdict and verdict.stopped_by == "acceptable_tol":
                    return replace(
                        verdict, message=f"The objective has stopped falling. {verdict.message}", stopped_by="ftol"
                    )
                return verdict
            yield progress
            if self.objective:
                self.objective.note_iterate(progress.point.x)
            if self.counted.calls > settings.most_calls:
                message = f"Stopped after more than {settings.most_calls} calls of the function, at the best point."
                return Verdict(Status.ITERATION_LIMIT, f"{message} Raise maxfun or maxfev.", stopped_by="maxfun")
            if before and self._suspects:
                creeping = creeping + 1 if self._creeps(before.point.x, progress.point.x) else 0
                if creeping > MOST_CREEPING:
                    return Verdict(Status.STALLED, "No further progress.", stopped_by="no progress")
            if not (settings.xtol and before and self._is_newtons_step(before, progress)):
                last_length = 0.0
                continue
            x = progress.point.x
            step = np.abs(x - before.point.x)
            if norm_inf(step) < CONTRACTION * last_length and every(step <= settings.xtol * np.minimum(1.0, np.abs(x))):
                return Verdict(Status.ACCEPTABLE, "Newton's steps have converged to xtol.", progress.point, "xtol")
            last_length = norm_inf(step)

    def _creeps(self, before: Vector, x: Vector) -> bool:
        widths = reduce(np.maximum, (part.widths.at(x, part.box) for part in self._suspects))
        return every(abs(x - before) < CREEPING * widths)

    def _is_newtons_step(self, before: Progress, progress: Progress) -> bool:
        """Any other step may be short because it is poor, and says nothing of the distance to a solution."""
        is_whole = progress.step_length == 1 and not (progress.regularization or progress.note)
        if progress.phase == "broyden":  # it is as good as Newton's if the residuals bear it out
            return is_whole and progress.point.violation < CONTRACTION * before.point.violation
        return self.settings.method == progress.phase == "newton" and is_whole

    def _weighted(self, point: Point, status: Status) -> list[tuple[Map, Vector]]:
        """Each function with its weights in what is stationary at the point: the Lagrangian, or the violation."""
        maps = [part.values for part in self.rows]
        values = [part.value(point.x) for part in maps]
        if status is not Status.OPTIMAL and point.violation > self.settings.options.constr_viol_tol:
            excess = [c - np.clip(c, part.lower, part.upper) for c, part in zip(values, self.rows, strict=True)]
            return [(part, misses / point.violation) for part, misses in zip(maps, excess, strict=True)]
        weighted = [(self.objective, np.ones(1))] if self.objective else []
        for part, c, duals in zip(self.rows, values, by_constraint(point.duals, self.rows), strict=True):
            is_active = np.abs(duals) > np.minimum(c - part.lower, part.upper - c)
            weighted.append((part.values, duals * is_active))
        return weighted
