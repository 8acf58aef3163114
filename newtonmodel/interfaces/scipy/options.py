"""SciPy's options and method names, in this package's terms."""

from __future__ import annotations

import math
import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TextIO, TypeAlias

import numpy as np
from scipy.optimize import OptimizeWarning

from newtonmodel.core.arrays import Vector
from newtonmodel.core.errors import OptionError
from newtonmodel.core.options import COUNT, DECLARED, NOT_NEGATIVE, Options, suggest

Choice: TypeAlias = tuple[str, Mapping[str, str]]  # one of our methods, and the options that make it like SciPy's

_RENAMED = {
    "maxiter": "max_iter",
    "time_limit": "max_wall_time",
    "gtol": "tol",
    "fatol": "tol",
    "ipm_optimality_tolerance": "tol",
    "primal_feasibility_tolerance": "constr_viol_tol",
    "dual_feasibility_tolerance": "tol",
    "initial_barrier_parameter": "mu_init",
    "node_limit": "mip_max_nodes",
}
# These tune the inner workings of one of SciPy's algorithms. They change its path, and not what counts as a solution.
_TUNING = """
    norm c1 c2 hess_inv0 maxcor maxls workers scale offset maxCGit eta stepmx accuracy minfev rescale
    initial_trust_radius max_trust_radius inexact subproblem_maxiter barrier_tol sparse_jacobian factorization_method
    initial_constr_penalty initial_tr_radius initial_barrier_tolerance band factor diag
    simplex_dual_edge_weight_strategy autoscale rr rr_method alpha0 beta sparse lstsq sym_pos
    cholesky pc ip permc_spec maxupdate mast pivot bland
""".split()  # noqa: SIM905
# SciPy warns of an option that belongs to another method, and goes on. The first four are taken earlier
# by the functions that they belong to.
_OF_OTHER_METHODS = """
    eps finite_diff_rel_step return_all col_deriv xatol adaptive initial_simplex direc rhobeg catol f_target
    feasibility_tol final_tr_radius nit tol_norm jac_options
""".split()  # noqa: SIM905
_APPLIED_HERE = ("iprint", "disp", "verbose", "maxfun", "maxfev", "xtol", "xrtol", "ftol", "eps", "return_all")


@dataclass(frozen=True)
class CallOptions:
    """The options of one call: those of the solver, and those that this interface applies itself."""

    method: str
    options: Options
    streams: Sequence[TextIO]
    most_calls: int
    xtol: float
    has_ftol: bool = False  # whether a run succeeds that meets `acceptable_tol` and can make no more progress


def read_method(method: Any, known: Mapping[str, Choice], refused: Sequence[str] = (), advice: str = "") -> Choice:
    name = method.lower() if isinstance(method, str) else None
    if name in refused:
        raise OptionError(f"SciPy's method {method!r} has no counterpart here. {advice}")
    if name is None or name not in known:
        raise OptionError(f"Unknown method {method!r}. {suggest(method, known)}")
    return known[name]


def copied(options: Any) -> dict[str, Any]:
    """A dict from which each option is taken as it is dealt with."""
    if options is not None and not isinstance(options, Mapping):
        raise OptionError(f"options must be a dict, not {options!r}.")
    return dict(options or {})


def read_settings(choice: Choice, given: dict[str, Any], tol: Any = None) -> CallOptions:
    """`tol` holds unless an option sets it. Of several options with one meaning, the strictest holds."""
    iprint = _take(given, "iprint", _number)
    is_shown = [_take(given, name, bool) for name in ("disp", "verbose", "mesg_num")]
    streams = [sys.stdout] if any(is_shown) and (iprint is None or iprint > 0) else []
    most_calls = min(_take(given, name, _limit) or sys.maxsize for name in ("maxfun", "maxfev"))
    xtol, xrtol, ftol = (_take(given, name, _tolerance) for name in ("xtol", "xrtol", "ftol"))

    renamed: dict[str, Any] = {}
    for name, ours in _RENAMED.items():
        value = _take(given, name, _limit if name == "maxiter" else _tolerance if "tol" in name else _number)
        if value is not None:
            value = replace(DECLARED[ours], name=name).read(value)
            renamed[ours] = min(value, renamed.get(ours, value))
    for name in _TUNING:
        given.pop(name, None)
    if idle := [name for name in _OF_OTHER_METHODS if given.pop(name, None) is not None]:
        warn(f"These options belong to other methods, and have no effect: {', '.join(idle)}.")
    for name in given:
        if name not in DECLARED:
            known = [*DECLARED, *_RENAMED, *_TUNING, *_APPLIED_HERE]
            raise OptionError(f"Unknown option {name!r}. {suggest(name, known)}")
    own = {name: value for name, value in given.items() if value is not None}
    options = Options.read({"tol": tol, **choice[1], **renamed, **own})
    if ftol:  # near a minimum, the error in f is the square of that in the gradient
        options = replace(options, tol=min(options.tol, math.sqrt(ftol)))
    return CallOptions(choice[0], options, streams, most_calls, xtol or xrtol or 0.0)


def read_lengths(name: str, given: Any, count: int) -> Vector:
    """The length of a difference, for all variables or for each. None and 0 leave the choice to us."""
    if given is None:
        return np.zeros(count)
    try:
        lengths = np.abs(np.broadcast_to(np.asarray(given, dtype=float), count))
        if np.isfinite(lengths).all():
            return lengths
    except (TypeError, ValueError, OverflowError):
        pass
    raise OptionError(f"{name} must be a finite number, or one for each of the {count} variables, not {given!r:.60}.")


def warn(message: str) -> None:
    """Warn as SciPy does, at the line of the user's call."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__package__") == __package__:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, OptimizeWarning, stacklevel=level)


def _take(given: dict[str, Any], name: str, read: Callable[[Any], Any]) -> Any:
    if (value := given.pop(name, None)) is None:
        return None
    try:
        return read(value)
    except (TypeError, ValueError, OverflowError):
        kind = COUNT.description if read is _limit else "yes or no" if read is bool else "a number"
        raise OptionError(f"Option {name!r} must be {kind}, not {value!r}.") from None


def _number(value: Any) -> float:
    if math.isnan(number := float(value)):
        raise ValueError(value)
    return number


def _tolerance(value: Any) -> float | None:
    """SciPy switches a test off with 0, or asks for its default with -1."""
    return number if 0 < (number := _number(value)) < math.inf else None


def _limit(value: Any) -> int:
    """SciPy only compares with a limit, which may therefore be a fraction or infinite."""
    return math.ceil(min(NOT_NEGATIVE.read(_number(value)), 2.0**53))
