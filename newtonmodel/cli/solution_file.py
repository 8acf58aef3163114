"""The file of `--solution` in a run that fails. It must not go on showing the answer of an earlier run."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

_FLAG = "--solution"
_RECORD = re.compile(rb'\s*(\{.*"status"|$)', re.DOTALL)  # the beginning of a solution, or an empty file
_HEAD_BYTES = 200


def failure_record(status: str, message: str) -> dict[str, Any]:
    return {"status": status, "message": message, "objective": None, "iterations": 0}


class SolutionFile:
    """It finds its path in the words themselves, since those may be what is refused."""

    def __init__(self, words: Sequence[str]) -> None:
        parts = [part for word in words for part in (word.split("=", 1) if word.startswith(f"{_FLAG}=") else [word])]
        names = [name for flag, name in pairwise(parts) if flag == _FLAG and not name.startswith("-")]
        self._path = Path(names[-1]).absolute() if names and words[0] == "solve" else None
        self._before = self._stamp()

    def record_failure(self, record: Mapping[str, Any]) -> None:
        """Any file but an earlier solution is left alone: after a slip in the arguments, it may be the model."""
        if self._path is None or self._stamp() != self._before:  # this run has written its answer
            return
        from newtonmodel.files.atomic import check_output, write_atomically
        from newtonmodel.files.solution import as_json
        from newtonmodel.files.source import FileError

        with contextlib.suppress(OSError, FileError):  # the failure itself is what the user must hear of
            check_output(self._path, keep=())
            if self._before is None or (self._path.is_file() and _is_solution(self._path)):
                write_atomically(self._path, as_json(record).encode())

    def _stamp(self) -> tuple[int, int] | None:
        try:
            about = self._path.stat() if self._path else None
        except (OSError, ValueError):
            return None
        return (about.st_ino, about.st_mtime_ns) if about else None


def _is_solution(path: Path) -> bool:
    with path.open("rb") as file:
        return bool(_RECORD.match(file.read(_HEAD_BYTES)))
