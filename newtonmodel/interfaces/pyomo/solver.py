"""The solver with Pyomo's classic interface, which takes the place of `SolverFactory("ipopt")` in a script."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from functools import cached_property
from typing import Any

from pyomo.common.collections import Bunch
from pyomo.common.enums import SolverAPIVersion
from pyomo.contrib.solver.common.util import NoOptimalSolutionError

from newtonmodel.core.copies import updated
from newtonmodel.core.errors import OptionError
from newtonmodel.core.interrupts import completely
from newtonmodel.core.options import DECLARED, NOT_NEGATIVE, Declaration, suggest
from newtonmodel.core.result import Status
from newtonmodel.interfaces.pyomo.base import DEFAULT_METHOD, SolverCore, open_log
from newtonmodel.interfaces.pyomo.ipopt_options import Settings, as_mapping, limited, read_settings
from newtonmodel.interfaces.pyomo.results import results_of

# Pyomo's keywords about a solver's executable and the files that it is sent. We have neither, so they have no effect.
_ABOUT_EXECUTABLE = frozenset({"executable", "solver_io", "validate", "writer_config"})
_ABOUT_FILES = frozenset(
    {"keepfiles", "solnfile", "solver_io", "symbolic_solver_labels", "file_determinism", "writer_config"}
    | {"export_defined_variables", "export_nonlinear_variables", "skip_trivial_constraints", "show_section_timing"}
    | {"column_order", "row_order", "include_all_variable_bounds", "scale_model", "linear_presolve"}
    | {"select", "available"}
)
_KEYWORDS = ("tee", "options", "options_string", "timelimit", "load_solutions", "warmstart", "logfile", "suffixes")
# What scripts give to Pyomo's factory although it belongs to `solve`, or to the config of the newer interface.
PASSED_OVER = frozenset(
    {*_ABOUT_FILES, *_KEYWORDS, "report_timing", "raise_exception_on_nonoptimal_result", "working_dir", "threads"}
    | {"timer", "name", "type", "doc"}
) - {"options", "timelimit"}
_TIME_LIMIT = Declaration("timelimit", None, NOT_NEGATIVE, "Seconds. As everywhere in this interface, 0 is no limit.")
_CAPABILITIES = ("linear", "quadratic_objective", "quadratic_constraint")


class _Config:
    """The `config` of `ipopt_v2`. Other entries may be set to no effect: there too, `solve` overrides them."""

    def __init__(self, solver: NewtonSolver) -> None:
        self._options, self.writer_config = solver.options, Bunch()
        self.time_limit: float | None = None

    @property
    def solver_options(self) -> Any:
        return self._options

    @solver_options.setter
    def solver_options(self, options: Any) -> None:
        given = as_mapping(options)
        self._options.clear()
        self._options.update(given)


class NewtonSolver(SolverCore):
    """A Newton solver for Pyomo models. A second `solve` of the same model starts from what the first one learnt."""

    def __init__(self, method: str | None = None, *, options: Any = None, **more: Any) -> None:
        self._choose(method)
        self.options = Bunch()
        self.set_options(options)
        self.set_options({name: value for name, value in more.items() if name not in _ABOUT_EXECUTABLE})

    def solve(
        self,
        model: Any,
        *,
        tee: bool = False,
        options: Mapping[str, Any] | str | None = None,
        options_string: str | None = None,
        timelimit: float | None = None,
        load_solutions: bool = True,
        warmstart: bool = False,
        logfile: str | os.PathLike[str] | None = None,
        suffixes: Iterable[str] | None = None,
        report_timing: bool = False,
        solver_options: Mapping[str, Any] | None = None,
        raise_exception_on_nonoptimal_result: bool = False,
        **about_files: Any,
    ) -> Any:
        """Solve a model or a block, and return Pyomo's `SolverResults` with a `report` added.

        A solve that fails returns its status and loads its best point. A model that can't be solved as written raises
        `ModelError`, and is left as it was. `options` hold for this call only.
        """
        for name in about_files.keys() - _ABOUT_FILES:
            advice = f"Write options={{{name!r}: ...}}." if name in DECLARED else suggest(name, _KEYWORDS)
            raise OptionError(f"`solve` has no argument {name!r}. {advice}")
        warm = {"warm_start_init_point": True} if warmstart else {}
        settings = self._settings(as_mapping(solver_options), as_mapping(options), as_mapping(options_string), warm)
        timelimit = self._config.time_limit if timelimit is None else timelimit
        if timelimit is not None and (seconds := _TIME_LIMIT.read(timelimit)):
            settings = updated(settings, options=limited(settings.options, seconds))
        with ExitStack() as files:
            logs = [files.enter_context(open_log(logfile))] if logfile else []
            solved = self._solve(model, settings, [sys.stdout] if tee else [], logs)

        if raise_exception_on_nonoptimal_result and solved.report.status is not Status.OPTIMAL:
            raise NoOptimalSolutionError(f"{solved.report.message} {NoOptimalSolutionError.default_message}")
        results, declared = results_of(self.name, model, solved), solved.translation.components.suffixes

        def load() -> None:
            solved.answer.load(model, declared)
            solved.answer.remember(model, declared, solved.report.status)

        if load_solutions:
            completely(load)
        else:
            solved.answer.attach(model, results, declared, suffixes or (), solved.report.status)
        if report_timing:
            for part, spent in solved.report.timings.items():
                print(f"      {spent:6.2f} seconds required for {part}")
        return results

    def _settings(self, *overrides: Mapping[str, Any]) -> Settings:
        return read_settings(as_mapping(self.options), *overrides, is_ipopt=self._is_ipopt)

    def set_options(self, options: Any) -> None:
        """Add options for all later solves, from a mapping or from a text such as "tol=1e-9 max_iter=50"."""
        # `pyomo solve` passes None for settings that it has merely looked for.
        given = {name: value for name, value in as_mapping(options).items() if value is not None}
        self._settings(given)
        self.options.update(given)

    # What Pyomo's tools ask of any solver.

    @property
    def config(self) -> _Config:
        """As that of `ipopt_v2`. Its `solver_options` and `time_limit` count; we write no file, so no others do."""
        self._config._options = self.options  # which a script may have replaced
        return self._config

    @cached_property
    def _config(self) -> _Config:
        return _Config(self)

    def executable(self) -> None:
        """None, since the solver runs in this process."""
        return None

    def set_executable(self, name: str | None = None, validate: bool = True) -> None:
        """It has no effect."""

    def reset(self) -> None:
        """It has no effect, as with Ipopt."""

    def available(self, exception_flag: bool = True) -> bool:
        """Always True, since there is no executable to look for."""
        return True

    def license_is_valid(self) -> bool:
        """Always True."""
        return True

    def warm_start_capable(self) -> bool:
        """Always True."""
        return True

    def has_capability(self, capability: str) -> bool:
        """True for `linear`, `quadratic_objective` and `quadratic_constraint`."""
        return capability in _CAPABILITIES

    def default_variable_value(self) -> None:
        """None, since a solution gives a value to every variable that the model uses."""
        return None

    @classmethod
    def api_version(cls) -> Any:
        """`SolverAPIVersion.V1`, which is Pyomo's name for the classic interface."""
        return SolverAPIVersion.V1

    def config_block(self, init: bool = False) -> Any:
        """The settings of the command `pyomo solve`."""
        from pyomo.scripting.solve_config import default_config_block

        return default_config_block(self, init)[0]

    def __enter__(self) -> NewtonSolver:
        return self

    def __exit__(self, *exception: object) -> None:
        return None

    def __repr__(self) -> str:
        arguments = [repr(self.method), *(f"{name}={value!r}" for name, value in as_mapping(self.options).items())]
        return f"NewtonSolverFactory({', '.join(arguments)})"


def NewtonSolverFactory(method: str = DEFAULT_METHOD, **options: Any) -> NewtonSolver:
    """A solver that uses `method`: sqp, auglag, newton, bfgs, dfp, gradient or penalty. Keywords are options."""
    return NewtonSolver(method, **options)
