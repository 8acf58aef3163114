"""The command's arguments and its help. The solver's flags derive from the declared options."""

from __future__ import annotations

import argparse
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from newtonmodel.cli.exits import MEANINGS
from newtonmodel.core.options import DECLARED, FUNCTION, TRUTH, Declaration, suggest
from newtonmodel.core.version import __version__

DEFAULT_METHOD = "sqp"
AMPL_FLAGS = ("-AMPL", "-s")  # either asks an AMPL solver to write its .sol file
IDLE_FLAGS = ("-e", "--")  # these ask it not to echo its options, and end its flags

# A command line can give neither a function nor derivatives to test.
_OPTIONS = [item for item in DECLARED.values() if item.kind is not FUNCTION and item.name != "derivative_test"]
_EXAMPLES = """\
examples:
  newtonmodel solve afiro.mps.gz --method penalty --solution afiro.json
  newtonmodel solve plant.py plant.dat --tol 1e-10 --tee
  newtonmodel diagnose reactor.nl
  newtonmodel STUB -AMPL [NAME=VALUE ...]    as AMPL and Pyomo call it: read STUB.nl, write STUB.sol
  newtonmodel -s STUB [NAME=VALUE ...]       the same
"""
_EXIT_CODES = "exit codes:\n" + "\n".join(f"  {code.value:<4} {meaning}" for code, meaning in MEANINGS.items())


def name_and_version() -> str:
    return f"newtonmodel {__version__}"


def is_ampl_call(words: Sequence[str]) -> bool:
    """A stub may be named like a command, but `solve FILE -s` is a slip, and is reported as one."""
    if "-AMPL" in words or not words or words[0] in ("solve", "diagnose"):
        return "-AMPL" in words
    stub = next((word for word in words if word not in IDLE_FLAGS), "")
    return "-s" in words or any(word.startswith("wantsol") for word in words) or os.path.isfile(nl_name(stub))


def nl_name(stub: str) -> str:
    return stub if stub.lower().endswith(".nl") else stub + ".nl"


def parse(words: Sequence[str]) -> argparse.Namespace:
    """Read the arguments. As in argparse, help and misuse end in SystemExit."""
    parser = argparse.ArgumentParser(
        prog="newtonmodel",
        description="Solve nonlinear and linear models by Newton's method.",
        epilog=f"{_EXAMPLES}\n{_EXIT_CODES}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("-v", "--version", action="version", version=name_and_version())
    commands = parser.add_subparsers(dest="command", required=True, title="commands")
    solve = _add_command(commands, "solve", "Solve the model in a file.")
    _add_command(commands, "diagnose", "Name the parts of a model that will trouble a solver.")
    _add_solve_flags(solve)

    arguments, unknown = parser.parse_known_args(words)
    if unknown:
        command, word = commands.choices[arguments.command], unknown[0]
        if not word.startswith("-") and arguments.data is None and len(unknown) == 1:
            arguments.data = Path(word)  # before Python 3.12, argparse misses a positional that follows a flag
        else:
            flags = [flag for flag in command.format_help().replace(",", " ").split() if flag.startswith("--")]
            advice = suggest(word.partition("=")[0], flags) if word.startswith("-") else ""
            command.error(f"unknown argument {word!r}. {advice}".strip())
    return arguments


def given_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The solver's options that the user set, as text: the solver validates them."""
    return {item.name: value for item in _OPTIONS if (value := getattr(arguments, item.name)) is not None}


def _add_command(commands: Any, name: str, summary: str) -> argparse.ArgumentParser:
    command = commands.add_parser(
        name,
        help=summary,
        description=summary,
        usage=f"newtonmodel {name} FILE [DATA] [options]",
        epilog=_EXIT_CODES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,  # an abbreviation that works today would break when an option is added
    )
    formats = "A Pyomo script (.py), or an .lp, .mps, .qps or .nl file, compressed or not."
    command.add_argument("file", metavar="FILE", type=Path, help=formats)
    command.add_argument("data", metavar="DATA", type=Path, nargs="?", help="The .dat file of an abstract model.")
    command.add_argument("--json", action="store_true", help="Print one JSON object, and all else on standard error.")
    return command


def _add_solve_flags(solve: argparse.ArgumentParser) -> None:
    solve.add_argument(
        "--method",
        default=DEFAULT_METHOD,
        metavar="NAME",
        help="sqp (the default) or auglag for any model; penalty for an LP or a penalty form; newton for a square "
        "system or a model without constraints; bfgs, dfp or gradient for a model without constraints.",
    )
    solve.add_argument("--tee", action="store_true", help="Print a line for each step.")
    solve.add_argument("--ranges", action="store_true", help="For an LP, give the range of each limit and each cost.")
    solve.add_argument("--solution", type=Path, metavar="FILE", help="Write the values and multipliers, as JSON.")
    solve.add_argument("--plot", type=Path, metavar="FILE", help="Draw the convergence in a .png, .svg or .pdf file.")
    group = solve.add_argument_group("solver options")
    for item in _OPTIONS:
        flag = "--" + item.name.replace("_", "-")
        if item.kind is TRUTH:
            action: Any = argparse.BooleanOptionalAction if item.default else "store_true"
            group.add_argument(flag, action=action, default=None, help=_help(item))
        else:
            group.add_argument(flag, metavar="NAME" if isinstance(item.default, str) else "NUMBER", help=_help(item))


def _help(item: Declaration) -> str:
    if item.kind is TRUTH:
        details = " On by default." if item.default else ""
    else:
        default = "" if item.default is None else f"; by default {item.default}"
        details = f" ({item.kind.description}{default})"
    return (item.help + details).replace("%", "%%")
