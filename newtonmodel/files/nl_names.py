"""The .row and .col files that name the parts of an .nl file."""

from __future__ import annotations

import os
from itertools import islice
from pathlib import Path

from newtonmodel.files.source import read_text, statements, unpacked_name, warn


def name_files(path: Path) -> list[Path]:
    """The .row and .col files that stand beside an .nl file."""
    return [file for extension in (".row", ".col") if (file := _name_file(path, extension))]


def _name_file(path: Path, extension: str) -> Path | None:
    candidates = (path.parent / (unpacked_name(path).stem + spelling) for spelling in (extension, extension.upper()))
    return next(filter(os.path.isfile, candidates), None)


def read_names(path: Path, extension: str, count: int) -> list[str | int]:
    """The names in a .row or .col file, or none if it is missing or left over from another model."""
    file = _name_file(path, extension)
    if file is None:
        return []
    names: list[str | int] = [name for _, name in islice(statements(file, read_text(file)), count + 1)]
    if len(names) == len(set(names)) == count:
        return names
    warn(file, f"it does not hold the {count} different names that {path.name} needs, so it is ignored.")
    return []
