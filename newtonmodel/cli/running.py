"""Run a command: keep standard output for its result, and turn whatever goes wrong into a message and an exit code."""

from __future__ import annotations

import argparse
import contextlib
import logging
import sys
import traceback
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

from newtonmodel.cli import commands
from newtonmodel.cli.exits import CommandResult, Exit
from newtonmodel.cli.solution_file import SolutionFile, failure_record
from newtonmodel.core.errors import ModelError, OptionError
from newtonmodel.core.text import printable, printable_lines
from newtonmodel.files import FileError
from newtonmodel.files.solution import as_json

_COMMANDS = {"solve": commands.solve, "diagnose": commands.diagnose}
# Pyomo's termination conditions for a solve that could not begin, and for one that broke off.
_REFUSED_STATUS, _FAILED_STATUS = "invalidProblem", "error"


def run_command(arguments: argparse.Namespace, solution: SolutionFile) -> Exit:
    return _run(partial(_COMMANDS[arguments.command], arguments), arguments.json, solution)


def run_as_ampl_solver(words: Sequence[str]) -> Exit:
    from newtonmodel.cli import ampl  # which imports Pyomo

    return _run(partial(ampl.answer, words), json=False)


def _run(command: Callable[[], CommandResult], json: bool, solution: SolutionFile | None = None) -> Exit:
    def failure(code: Exit, status: str, message: str) -> CommandResult:
        record = failure_record(status, message)
        if solution:
            solution.record_failure(record)
        print(f"newtonmodel: error: {printable_lines(message)}", file=sys.stderr)
        return CommandResult(code, "", record)

    try:
        with _warnings_shown(), contextlib.redirect_stdout(sys.stderr if json else sys.stdout):
            outcome = command()
    except OptionError as error:
        outcome = failure(Exit.USAGE, _REFUSED_STATUS, str(error))
    except (FileError, ModelError) as error:
        outcome = failure(Exit.REFUSED, _REFUSED_STATUS, str(error))
    except BrokenPipeError:
        raise
    except MemoryError:
        outcome = failure(Exit.UNSETTLED, _FAILED_STATUS, "there is not enough memory for this model.")
    except Exception as error:  # from a library, or from a script's own function that the solver calls
        outcome = failure(Exit.UNSETTLED, _FAILED_STATUS, _description(error))
    print(as_json(outcome.record) if json else outcome.text, end="", flush=True)
    return outcome.code


def _description(error: Exception) -> str:
    origin = traceback.extract_tb(error.__traceback__)[-1]
    return f"the run broke off at {Path(origin.filename).name}, line {origin.lineno}. {type(error).__name__}: {error}"


class _Warning(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return f"newtonmodel: warning: {printable(record.getMessage())}"


@contextlib.contextmanager
def _warnings_shown() -> Iterator[None]:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Warning())
    logger = logging.getLogger("newtonmodel")
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
