"""Text from a model, made fit for a terminal."""

from __future__ import annotations

import sys
from collections.abc import Iterable

PATIENCE = 2.0  # seconds before a solve shows its progress unasked
WIDEST_COLUMN = 60  # characters; a longer name sticks out of its own line, and pads no other


def printable(line: str) -> str:
    """With control codes written as escapes, so that a name can't move the cursor, set a colour or begin a line."""
    if line.isprintable():
        return line
    return "".join(character if character.isprintable() else ascii(character)[1:-1] for character in line)


def printable_lines(text: str) -> str:
    return "\n".join(map(printable, text.split("\n")))


def is_watched() -> bool:
    """Whether a person would see a progress bar: on a terminal, or in a notebook."""
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


def column_width(entries: Iterable[str]) -> int:
    return max((len(entry) for entry in entries if len(entry) <= WIDEST_COLUMN), default=0)
