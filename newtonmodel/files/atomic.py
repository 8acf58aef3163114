"""Output files, which are either written whole or left as they were."""

from __future__ import annotations

import os
import shutil
import uuid
from collections.abc import Iterable
from pathlib import Path

from newtonmodel.files.source import FileError


def check_output(path: Path, keep: Iterable[Path]) -> None:
    """Refuse, before any long work, a path that can't be written or that is one of the files to `keep`."""
    if os.path.isdir(path):
        raise FileError(path, "can't be written: it is a folder.")
    if not os.path.isdir(path.parent):
        raise FileError(path, "can't be written: its folder does not exist.")
    if os.path.exists(path) and not os.access(path, os.W_OK):
        raise FileError(path, "can't be written: it is read-only.")
    for other in keep:
        linked = os.path.exists(path) and os.path.exists(other) and path.samefile(other)
        if linked or os.path.realpath(path) == os.path.realpath(other):
            raise FileError(path, f"writing it would overwrite {other}. Choose another name.")


def write_atomically(path: Path, content: bytes) -> None:
    try:
        if path.exists() and not path.is_file():  # a device or a pipe, which a rename would destroy
            path.write_bytes(content)
        else:
            _replace(Path(os.path.realpath(path)), content)
    except OSError as error:
        raise FileError(path, f"can't be written: {error.strerror}.") from None


def _replace(path: Path, content: bytes) -> None:
    # The draft is in the same folder, since a rename is atomic only within one file system. `tempfile` would make
    # it private, where a new file should follow the user's umask.
    draft = path.with_name(f".newtonmodel-{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, draft)
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)
