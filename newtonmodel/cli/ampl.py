"""The AMPL protocol: `newtonmodel STUB -AMPL` or `newtonmodel -s STUB` reads STUB.nl and answers in STUB.sol."""

from __future__ import annotations

import contextlib
import os
import re
from collections.abc import Sequence
from pathlib import Path

import newtonmodel
from newtonmodel.cli.arguments import AMPL_FLAGS, DEFAULT_METHOD, IDLE_FLAGS, name_and_version, nl_name
from newtonmodel.cli.exits import CommandResult, Exit
from newtonmodel.cli.models import import_suffixes
from newtonmodel.core.collector import collector_paused
from newtonmodel.core.errors import OptionError
from newtonmodel.core.options import COUNT, Declaration
from newtonmodel.core.text import column_width, printable
from newtonmodel.files.atomic import check_output, write_atomically
from newtonmodel.files.components import file_name, settled_value
from newtonmodel.files.nl import read_nl
from newtonmodel.files.sol import VARIABLE_SUFFIXES, sol_text
from newtonmodel.files.source import read_bytes, within_memory

OPTIONS_VARIABLE = "newtonmodel_options"
_WANTSOL = Declaration("wantsol", 0, COUNT, "Without -AMPL, the sum of what is wanted.")
_WRITE_SOL, _PRINT_VALUES, _PRINT_DUALS, _NO_MESSAGE = 1, 2, 4, 8

# `name=value`, `name = value` or `name value`, where a value that holds blanks is in quotes.
_SETTING = re.compile(r"""\s*([^\s=]+)(?:\s*=\s*|\s+)(?:"([^"]*)"|'([^']*)'|([^\s=]+))(?:\s+|$)""")


def answer(words: Sequence[str]) -> CommandResult:
    """Succeed whenever the .sol file is written: callers take the verdict from it, and any other code as a crash."""
    stub, *settings = [word for word in words if word not in (*AMPL_FLAGS, *IDLE_FLAGS)] or [""]
    if not stub:
        raise OptionError(f"{words[0]} needs the name of an .nl file: newtonmodel STUB -AMPL, or newtonmodel -s STUB")
    source = Path(nl_name(stub))
    target, is_asked = source.with_suffix(".sol"), any(word in AMPL_FLAGS for word in words)
    if is_asked:
        _clear(target, source)
    options = _read_settings(os.environ.get(OPTIONS_VARIABLE, "")) | _read_settings(" ".join(map(_quoted, settings)))
    wanted = _WANTSOL.read(options.pop("wantsol", 0))
    wanted = _WRITE_SOL if "-AMPL" in words else wanted | (_WRITE_SOL if is_asked else 0)
    if wanted & _WRITE_SOL and not is_asked:
        _clear(target, source)
    solver = newtonmodel.NewtonSolverFactory(options.pop("method", DEFAULT_METHOD))
    if "output_file" in options:
        check_output(Path(options["output_file"]), keep=[source, target])

    with within_memory(source), collector_paused():
        problem = read_nl(source, read_bytes(source))
    import_suffixes(problem.model, ("dual", *VARIABLE_SUFFIXES))
    report = solver.solve(problem.model, options=options, tee=not wanted & _NO_MESSAGE).report
    if wanted & _WRITE_SOL:
        write_atomically(target, sol_text(problem, report.status, f"{name_and_version()}: {report.message}").encode())
    text = ""
    if wanted & _PRINT_VALUES:
        text += _table("variables", [(file_name(item), settled_value(item)) for item in problem.variables])
    if wanted & _PRINT_DUALS:
        text += _table("duals", [(file_name(row), dual) for row, dual in problem.model.dual.items()])
    return CommandResult(Exit.SUCCESS, text, {})


def _clear(target: Path, source: Path) -> None:
    """Remove the last run's answer, which a caller would take for this one's if this one fails."""
    check_output(target, keep=[source])
    if source.is_file() and target.is_file():
        with contextlib.suppress(OSError):  # then it can't be replaced either, which is reported
            target.resolve().unlink()


def _table(title: str, entries: Sequence[tuple[str, float]]) -> str:
    width = column_width(printable(name) for name, _ in entries)
    return f"{title}\n" + "".join(f"  {printable(name):<{width}}  {value:.10g}\n" for name, value in entries)


def _quoted(word: str) -> str:
    """Put back the quotes that a shell has taken from a value."""
    name, equals, value = word.partition("=")
    return f'{name}="{value}"' if equals and " " in value and value[0] not in "\"'" else word


def _read_settings(text: str) -> dict[str, str]:
    settings, rest = {}, text.strip()
    while rest:
        match = _SETTING.match(rest)
        if match is None:
            raise OptionError(f"Options must have the form NAME=VALUE, which {rest!r} has not.")
        name, *spellings = match.groups()
        settings[name] = next(value for value in spellings if value is not None)
        rest = rest[match.end() :]
    return settings
