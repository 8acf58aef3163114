"""What the solver is under either of Pyomo's interfaces: a method, and the way from options to a finished solve."""

from __future__ import annotations

import logging
import re
from collections.abc import Sequence
from contextlib import ExitStack
from functools import cache
from typing import Any, TextIO

import numpy as np

from newtonmodel.analysis.interior import strictly_inside
from newtonmodel.analysis.sensitivity import sensitivity
from newtonmodel.core.errors import OptionError
from newtonmodel.core.monitor import Run
from newtonmodel.core.result import Status
from newtonmodel.core.text import printable
from newtonmodel.core.version import __version__
from newtonmodel.interfaces.pyomo.ipopt_options import IGNORED, Settings, read_settings
from newtonmodel.modeling.resolving import Solved, solve_block
from newtonmodel.solver.checks import check_method

NAME = "newtonmodel"
DEFAULT_METHOD = "sqp"

logger = logging.getLogger(NAME)


class SolverCore:
    """It holds no model: what a re-solve needs is kept on the model, under this object as its key."""

    method: str = DEFAULT_METHOD
    _warned: frozenset[str] = frozenset()
    _is_ipopt = False  # whether it was made under that name

    def _choose(self, method: str | None) -> None:
        if method is not None:
            self.method = method
        check_method(self.method)
        self.name = NAME if self.method == DEFAULT_METHOD else f"{NAME}.{self.method}"

    def version(self) -> tuple[int, ...]:
        """The version of newtonmodel, as a tuple of numbers."""
        return _version()

    def has_linear_solver(self, linear_solver: str) -> bool:
        """Whether a solve runs with this value of the option `linear_solver`, as it does with any of Ipopt's."""
        try:
            read_settings({"linear_solver": linear_solver})
        except OptionError:
            return False
        return True

    def sensitivity(self, param: Any) -> Any:
        """The derivatives of the last solution and its objective in a mutable Param or a fixed Var."""
        return sensitivity(self, param)

    def _solve(self, model: Any, settings: Settings, tee: Sequence[TextIO], logs: Sequence[TextIO] = ()) -> Solved:
        """Solve with the log in `logs`, and in `tee` unless the options silence that."""
        self._warn(settings.ignored)
        with ExitStack() as files:
            streams = [*logs, *(() if settings.quiet else tee)]
            if settings.output_file:
                streams.append(files.enter_context(open_log(settings.output_file, settings.append)))
            solved = solve_block(self, model, Run(self.method, settings.options, streams))
        is_movable = settings.interior and solved.translation.discrete is None  # an integer must stay on its bound
        if is_movable and solved.report.status in (Status.OPTIMAL, Status.ACCEPTABLE):
            point = solved.answer.point
            with np.errstate(all="ignore"):
                point.x = strictly_inside(solved.answer.problem, point, settings.options.constr_viol_tol)
        for caution in self._not_yet_said(solved.translation.cautions):
            logger.warning(printable(caution))
        return solved

    def _warn(self, ignored: Sequence[str]) -> None:
        if new := self._not_yet_said(ignored):
            logger.warning(IGNORED, ", ".join(new))

    def _not_yet_said(self, warnings: Sequence[str]) -> list[str]:
        """Each is given once in the solver's life, or a loop of solves would drown the screen."""
        new = [warning for warning in warnings if warning not in self._warned]
        self._warned = self._warned.union(new)
        return new


def open_log(path: Any, append: bool = False) -> TextIO:
    try:
        return open(path, "a" if append else "w", encoding="utf-8")
    except OSError as error:
        raise OptionError(f"The log can't be written to {str(path)!r}: {error.strerror}.") from None


@cache
def _version() -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", __version__)[:3]))
