"""The entry point. It answers `--help`, `--version` and misuse itself, before Pyomo and SciPy are imported."""

from __future__ import annotations

import atexit
import gc
import io
import os
import sys
from collections.abc import Sequence

from newtonmodel.cli.arguments import is_ampl_call, parse
from newtonmodel.cli.exits import Exit
from newtonmodel.cli.imports import numpy_extras_deferred
from newtonmodel.cli.solution_file import SolutionFile, failure_record
from newtonmodel.core.collector import collector_paused


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command with these arguments, or else with those of the process, and return its exit code."""
    words = list(sys.argv[1:] if argv is None else argv)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a model's names may not fit the terminal's code page
        sys.stdout.reconfigure(errors="backslashreplace")
    solution = SolutionFile(words)
    try:
        return int(_dispatch(words, solution))
    except KeyboardInterrupt:
        solution.record_failure(failure_record("userInterrupt", "The run was interrupted."))
        print("newtonmodel: interrupted", file=sys.stderr)
        return int(Exit.INTERRUPTED)
    except OSError as error:  # standard output is on a full disk, or its reader has gone, as `head` does
        solution.record_failure(failure_record("error", f"The output can't be written: {error.strerror}."))
        if not isinstance(error, BrokenPipeError):
            print(f"newtonmodel: error: the output can't be written: {error.strerror}.", file=sys.stderr)
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python's flush at exit would fail too
        return int(Exit.UNSETTLED if isinstance(error, BrokenPipeError) else Exit.REFUSED)


def _dispatch(words: list[str], solution: SolutionFile) -> Exit:
    try:
        arguments = None if is_ampl_call(words) else parse(words)
    except SystemExit as stop:
        if stop.code:
            solution.record_failure(failure_record("invalidProblem", "The command's arguments are not valid."))
        return Exit.USAGE if stop.code else Exit.SUCCESS

    atexit.register(gc.freeze)  # the last collection would scan every module, just before the system frees them all
    with collector_paused(), numpy_extras_deferred():
        from newtonmodel.cli import running

    return running.run_as_ampl_solver(words) if arguments is None else running.run_command(arguments, solution)
