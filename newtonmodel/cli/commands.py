"""The commands `solve` and `diagnose`. Each returns what it has to say, and `running` prints it."""

from __future__ import annotations

import argparse
import io
from collections.abc import Mapping
from itertools import islice
from pathlib import Path
from typing import Any

import newtonmodel
from newtonmodel.cli import programs
from newtonmodel.cli.arguments import given_options
from newtonmodel.cli.exits import CommandResult, Exit
from newtonmodel.core.errors import OptionError
from newtonmodel.core.problem import NAMES_SHOWN
from newtonmodel.core.result import Report, Status
from newtonmodel.core.text import column_width, printable
from newtonmodel.files import read_model
from newtonmodel.files.atomic import check_output, write_atomically
from newtonmodel.files.formats import as_model, read_file
from newtonmodel.files.nl_names import name_files
from newtonmodel.files.solution import as_json, solution_record
from newtonmodel.interfaces.pyomo.ipopt_options import read_settings
from newtonmodel.solver.checks import check_method

SHOWN_VARIABLES = 20  # with the report above them, they fill a terminal
_PLOT_FORMATS = ("png", "svg", "pdf")
_EXITS = {
    Status.OPTIMAL: Exit.SUCCESS,
    Status.INFEASIBLE: Exit.INFEASIBLE,
    Status.UNBOUNDED: Exit.UNBOUNDED,
    Status.INTERRUPTED: Exit.INTERRUPTED,
}


def solve(arguments: argparse.Namespace) -> CommandResult:
    # All that can be refused at once is checked before the model is read, which may take long.
    check_method(arguments.method)
    settings = read_settings(given_options(arguments))
    plot_format = _plot_format(arguments.plot) if arguments.plot else None
    _check_outputs(arguments)

    read = read_file(arguments.file, arguments.data)
    if programs.needs_no_model(read, arguments.method) and not arguments.ranges:
        solution = programs.solve_program(read, arguments.method, settings, arguments.tee)
    else:
        from newtonmodel.cli import models  # which imports Pyomo

        solution = models.solve_model(model := as_model(arguments.file, read), arguments)
    report, record = solution.report, solution_record(solution)
    details = _conflict(report, record)
    if arguments.ranges and report.status is Status.OPTIMAL:
        details = models.add_ranges(model, arguments, record)
    if arguments.solution:
        write_atomically(arguments.solution, as_json(record).encode())
    if arguments.plot:
        image = io.BytesIO()
        report.plot().savefig(image, format=plot_format)
        write_atomically(arguments.plot, image.getvalue())
    summary = "" if arguments.tee else f"{report}\n"  # the log ends with the report already
    code = _EXITS.get(report.status, Exit.UNSETTLED)
    return CommandResult(code, summary + _value_table(record["variables"]) + details, record)


def diagnose(arguments: argparse.Namespace) -> CommandResult:
    diagnosis = newtonmodel.diagnose(read_model(arguments.file, arguments.data))
    findings = [
        {"kind": finding.kind, "message": finding.message, "components": list(finding.components)}
        for finding in diagnosis.findings
    ]
    record = {"findings": findings, "unchecked": list(diagnosis.unchecked)}
    return CommandResult(Exit.UNSETTLED if findings else Exit.SUCCESS, f"{diagnosis}\n", record)


def _conflict(report: Report, record: dict[str, Any]) -> str:
    """Add the whole conflict to the record, and return it as text unless the message has named all of it."""
    if report.status is not Status.INFEASIBLE or report.certificate is None:
        return ""
    rows, bounds = report.certificate.rows, report.certificate.bounds
    record["conflict"] = {"rows": dict(rows), "bounds": dict(bounds)}
    lines = [*rows, *(f"the {'lower' if sign > 0 else 'upper'} bound of {name}" for name, sign in bounds.items())]
    return "conflict\n" + "".join(f"  {printable(line)}\n" for line in lines) if len(lines) > NAMES_SHOWN else ""


def _plot_format(path: Path) -> str:
    extension = path.suffix.lower().removeprefix(".")
    if extension not in _PLOT_FORMATS:
        raise OptionError(f"--plot needs a name that ends in .png, .svg or .pdf, not {path.name!r}.")
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise OptionError("--plot needs Matplotlib. Install it with: pip install matplotlib") from None
    return extension


def _check_outputs(arguments: argparse.Namespace) -> None:
    keep = [path for path in (arguments.file, arguments.data, *name_files(arguments.file)) if path]
    for output in filter(None, (arguments.solution, arguments.plot)):
        check_output(output, keep)
        keep.append(output)


def _value_table(values: Mapping[str, float | None]) -> str:
    shown = [(printable(name), value) for name, value in islice(values.items(), SHOWN_VARIABLES)]
    width = column_width(name for name, _ in shown)
    lines = [f"  {name:<{width}}  {'no value' if value is None else f'{value:.10g}'}" for name, value in shown]
    if len(values) > len(shown):
        lines.append(f"  and {len(values) - len(shown)} more: --solution FILE writes them all")
    return "".join(f"{line}\n" for line in ("variables", *lines))
