"""Which reader a file goes to. Each is imported on demand, since imports take most of the time for a small file."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from newtonmodel.core.collector import collector_paused
from newtonmodel.files.program import Program
from newtonmodel.files.source import FileError, decode, read_bytes, unpacked_name, within_memory


def is_script(path: Path) -> bool:
    return _extension(path) == ".py"


def _extension(path: Path) -> str:
    return unpacked_name(path).suffix.lower()


def read_model(path: str | os.PathLike[str], data: str | os.PathLike[str] | None = None) -> Any:
    """Read a Pyomo script, or an LP, MPS, QPS or .nl file, compressed or not, as a ConcreteModel.

    The extension tells the format. A script is run, and `data` names the data file for its AbstractModel. The other
    formats give a model with the components `x`, `row` and `objective`, indexed by the file's own names. Raises
    FileError.
    """
    return as_model(Path(path), read_file(Path(path), None if data is None else Path(data)))


def read_file(path: Path, data: Path | None) -> Any:
    """A `Program` from an LP, MPS or QPS file, and a Pyomo model from any other."""
    with within_memory(path):
        return _read(path, data)


def as_model(path: Path, read: Any) -> Any:
    """The Pyomo model of what `read_file` gave."""
    if not isinstance(read, Program):
        return read
    from newtonmodel.files.components import build_model

    with within_memory(path), collector_paused():
        return build_model(read)


def _read(path: Path, data: Path | None) -> Any:
    content = read_bytes(path)
    if not content:
        raise FileError(path, "the file is empty.")
    if is_script(path):
        from newtonmodel.files.script import read_script

        return read_script(path, content, data)
    if data is not None:
        raise FileError(data, f"a data file goes with a Pyomo script, and {path} is not one.")
    extension = _extension(path)
    with collector_paused():
        if extension == ".nl":
            from newtonmodel.files.nl import read_nl

            return read_nl(path, content).model
        if extension in (".mps", ".qps"):
            from newtonmodel.files.mps import read_mps

            return read_mps(path, decode(path, content))
        if extension == ".lp":
            from newtonmodel.files.lp import read_lp

            return read_lp(path, decode(path, content))
    advice = "The name must end in .lp, .mps, .qps, .nl or .py, and then in .gz, .bz2 or .xz if the file is compressed."
    raise FileError(path, f"its extension names no supported format. {advice}")
