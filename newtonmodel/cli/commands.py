"""The commands `solve` and `diagnose`. Each returns what it has to say, and `running` prints it."""

from __future__ import annotations

import argparse
import io
import math
from collections.abc import Iterable, Mapping
from itertools import islice
from pathlib import Path
from typing import Any

import pyomo.environ as pyo

import newtonmodel
from newtonmodel.analysis.range_report import Ranging
from newtonmodel.analysis.ranges import as_lp
from newtonmodel.cli.arguments import given_options
from newtonmodel.cli.exits import CommandResult, Exit
from newtonmodel.core.errors import OptionError
from newtonmodel.core.problem import NAMES_SHOWN
from newtonmodel.core.result import Report, Status
from newtonmodel.core.text import column_width, printable
from newtonmodel.files import read_model
from newtonmodel.files.atomic import check_output, write_atomically
from newtonmodel.files.components import file_name
from newtonmodel.files.formats import is_script
from newtonmodel.files.nl import name_files
from newtonmodel.files.solution import as_json, solution_record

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
    solver = newtonmodel.NewtonSolverFactory(arguments.method, **given_options(arguments))
    plot_format = _plot_format(arguments.plot) if arguments.plot else None
    _check_outputs(arguments)

    model = read_model(arguments.file, arguments.data)
    import_suffixes(model, ("dual", "rc"))
    if arguments.ranges:
        as_lp(model, bool(arguments.relax_integrality))
    report = solver.solve(model, tee=arguments.tee).report
    record = solution_record(model, report, from_script=is_script(arguments.file))
    details = _conflict(report, record)
    if arguments.ranges and report.status is Status.OPTIMAL:
        details = _ranges(newtonmodel.ranging(model, bool(arguments.relax_integrality)), record, arguments.file)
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


def import_suffixes(model: Any, names: Iterable[str]) -> None:
    """Ask the solver for these multipliers, unless the model has given the name to something else."""
    for name in names:
        if not hasattr(model, name):
            model.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT))
        elif isinstance(suffix := model.component(name), pyo.Suffix) and not suffix.import_enabled():
            suffix.direction = pyo.Suffix.IMPORT_EXPORT


def _conflict(report: Report, record: dict[str, Any]) -> str:
    """Add the whole conflict to the record, and return it as text unless the message has named all of it."""
    if report.status is not Status.INFEASIBLE or report.certificate is None:
        return ""
    rows, bounds = report.certificate.rows, report.certificate.bounds
    record["conflict"] = {"rows": dict(rows), "bounds": dict(bounds)}
    lines = [*rows, *(f"the {'lower' if sign > 0 else 'upper'} bound of {name}" for name, sign in bounds.items())]
    return "conflict\n" + "".join(f"  {printable(line)}\n" for line in lines) if len(lines) > NAMES_SHOWN else ""


def _ranges(ranges: Ranging, record: dict[str, Any], file: Path) -> str:
    """Add the ranges to the record, under the names that it has for the components, and return them as text."""
    name_of = (lambda component: component.name) if is_script(file) else file_name
    record["ranges"] = {
        key: {name_of(item): [end if math.isfinite(end) else None for end in ends] for item, ends in part.items()}
        for key, part in (("limits", ranges.limits), ("costs", ranges.costs))
    }
    return f"{ranges}\n"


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
