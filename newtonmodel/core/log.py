"""The iteration log. It prints, and decides nothing."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TextIO

from newtonmodel.core.result import Record, Report
from newtonmodel.core.text import printable_lines

HEADER = "iter  phase            objective  violation  stationary   barrier      step    length     shift  note"
LINES_PER_HEADER = 25


class Log:
    def __init__(self, streams: Sequence[TextIO]) -> None:
        self._streams = streams

    def heading(self, method: str, variables: int, rows: int) -> None:
        self.write(f"newtonmodel {method}: {counted(variables, 'variable')}, {counted(rows, 'row')}")

    def step(self, record: Record) -> None:
        if record.iteration % LINES_PER_HEADER == 0:
            self.write(HEADER)
        optional = (record.barrier, record.step_norm, record.step_length, record.regularization)
        self.write(
            f"{record.iteration:4d}  {record.phase:<10}{record.objective:16.8e}{record.violation:11.2e}"
            f"{record.stationarity:12.2e}"
            + "".join(f"{value:10.2e}" if value else f"{'-':>10}" for value in optional)
            + f"  {record.note}".rstrip()
        )

    def closing(self, report: Report) -> None:
        if self._streams:
            self.write(f"\n{report}")

    def write(self, line: str) -> None:
        for stream in self._streams:
            print(printable_lines(line), file=stream, flush=True)


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
