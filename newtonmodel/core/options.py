"""Every option, declared once. Validation, Pyomo's config, the command line and the docs all derive from here."""

from __future__ import annotations

import difflib
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from numbers import Real
from typing import Any

from newtonmodel.core.errors import OptionError

_TRUTH = {"yes": True, "true": True, "1": True, "no": False, "false": False, "0": False}


@dataclass(frozen=True)
class Kind:
    """A set of valid values: how the docs describe it, and how to read a value, which may come as text."""

    description: str
    read: Callable[[Any], Any]  # raises ValueError or TypeError for a value outside the set


def number_kind(description: str, allowed: Callable[[float], bool], cast: Callable[[float], Any] = float) -> Kind:
    def read(value: Any) -> Any:
        if isinstance(value, bool) or not isinstance(value, Real | str) or not allowed(float(value)):
            raise ValueError(value)
        return cast(float(value))

    return Kind(description, read)


def _one_of(*choices: str) -> Kind:
    return Kind("one of " + ", ".join(choices), lambda value: choices[choices.index(str(value).lower())])


def _read_truth(value: Any) -> bool:
    if str(value).lower() not in _TRUTH:
        raise ValueError(value)
    return _TRUTH[str(value).lower()]


def _read_function(value: Any) -> Any:
    if not callable(value):
        raise TypeError(value)
    return value


POSITIVE = number_kind("a positive number", lambda value: 0 < value < math.inf)
NOT_NEGATIVE = number_kind("a number, 0 or more", lambda value: value >= 0)
FRACTION = number_kind("a number from 0 to 1", lambda value: 0 <= value <= 1)
COUNT = number_kind("a whole number, 0 or more", lambda value: value >= 0 and value.is_integer(), int)
TRUTH = Kind("yes or no", _read_truth)
FUNCTION = Kind("a function", _read_function)


def _option(default: Any, kind: Kind, text: str) -> Any:
    return field(default=default, metadata={"kind": kind, "help": text})


@dataclass(frozen=True)
class Options:
    """The settings of one solve. Build it with `Options.read`, which validates."""

    tol: float = _option(1e-8, POSITIVE, "Relative tolerance on the optimality conditions.")
    constr_viol_tol: float = _option(
        1e-7, POSITIVE, "Largest violation of a row at a solution, in the row's units; relative to limits above 1."
    )
    dual_inf_tol: float = _option(
        math.inf, NOT_NEGATIVE, "Largest entry of the Lagrangian's gradient at a solution, in the model's units."
    )
    compl_inf_tol: float = _option(
        math.inf, NOT_NEGATIVE, "Largest product of a multiplier and its gap at a solution, in the model's units."
    )
    acceptable_tol: float = _option(
        1e-6, POSITIVE, "A run that can't reach `tol` but reaches this ends as `feasible`, not as `optimal`."
    )
    step_tol: float = _option(
        0.0, NOT_NEGATIVE, "Also stop when a step changes no variable by more than this, relative to values above 1."
    )
    objective_tol: float = _option(
        0.0, NOT_NEGATIVE, "Also stop when a step changes the objective by less than this, relative to values above 1."
    )
    max_iter: int = _option(
        3000, COUNT, "Most steps, counted over all phases. A search over integers allows them to each subproblem."
    )
    max_wall_time: float = _option(math.inf, NOT_NEGATIVE, "Most seconds, counted from the call to `solve`.")
    diverging_iterates_tol: float = _option(
        1e20, POSITIVE, "A nonlinear model is unbounded if its objective still falls at feasible points this far out."
    )
    globalization: str = _option(
        "auto",
        _one_of("auto", "none", "line-search", "trust-region"),
        "What makes the method converge from afar. `none` takes the textbook's unit steps. `trust-region` is for "
        "`newton`.",
    )
    line_search: str = _option(
        "auto",
        _one_of("auto", "armijo", "wolfe", "exact"),
        "The search along a step. `wolfe` is for models without constraints, and `exact` for `penalty`.",
    )
    hessian: str = _option("exact", _one_of("exact", "bfgs"), "Exact second derivatives, or a quasi-Newton model.")
    lipschitz: float | None = _option(
        None, POSITIVE, "For `gradient`: the gradient's Lipschitz constant L. Steps then have the fixed length 1/L."
    )
    mu_strategy: str = _option("adaptive", _one_of("adaptive", "monotone"), "How the barrier parameter falls.")
    mu_init: float = _option(0.1, POSITIVE, "The first barrier parameter of the monotone rule.")
    bound_push: float = _option(
        1e-2, POSITIVE, "How far inside its bounds the start is moved, in the variables' units."
    )
    active_set_finish: bool = _option(True, TRUTH, "End a barrier run with Newton steps on the active set.")
    warm_start_init_point: bool = _option(
        False, TRUTH, "Start from the multipliers in `dual`, `ipopt_zL_in` and `ipopt_zU_in`, as `warmstart=True` does."
    )
    nlp_scaling_method: str = _option(
        "gradient-based",
        _one_of("gradient-based", "user-scaling", "none"),
        "`gradient-based` scales all that no `scaling_factor` suffix has; `user-scaling` uses the suffix alone.",
    )
    linear_solver: str = _option(
        "auto", _one_of("auto", "dense", "qdldl", "feral"), "The factorization. `auto` chooses by structure."
    )
    presolve: bool = _option(True, TRUTH, "Remove what the linear constraints settle, before the solve.")
    relax_integrality: bool = _option(False, TRUTH, "Treat integer variables as continuous.")
    mip_rel_gap: float = _option(
        1e-4, NOT_NEGATIVE, "A search over integers ends when its bound is within this share of the best objective."
    )
    mip_abs_gap: float = _option(0.0, NOT_NEGATIVE, "It also ends when the two differ by no more than this.")
    mip_max_nodes: int | None = _option(None, COUNT, "Most nodes of a search over integers.")
    callback: Callable[..., Any] | None = _option(
        None,
        FUNCTION,
        "Called after each step with a view of its record and the variables' values. Return True to stop.",
    )
    derivative_test: bool = _option(
        False, TRUTH, "For `minimize`, `root` and `sqp`: compare the given derivatives with differences first."
    )
    epsilon: float | None = _option(
        None, POSITIVE, "For `penalty` on a tall LP: the first weight of the cost. The answer does not depend on it."
    )
    delta: float | None = _option(
        None, POSITIVE, "For `penalty`: the regularization of the generalized Hessian. By default it follows the data."
    )
    alpha: float | None = _option(
        None, FRACTION, "For `penalty`: the Hessian's weight on rows exactly at their limit. By default it is 0."
    )
    least_norm: str = _option(
        "none",
        _one_of("none", "primal", "dual", "both"),
        "For `penalty` on an LP with many optima: return the solution of least norm.",
    )
    crossover: bool = _option(
        True, TRUTH, "Move an LP's optimum to a vertex, and start each re-solve from the last basis."
    )

    @staticmethod
    def read(given: Mapping[str, Any]) -> Options:
        return Options(**validated(given))


def validated(given: Mapping[str, Any]) -> dict[str, Any]:
    """Check a mapping of options' names to values. None stands for the default, and is left out."""
    values = {}
    for name, value in given.items():
        if name not in DECLARED:
            raise OptionError(f"Unknown option {name!r}. {suggest(name, DECLARED)}")
        if value is not None:
            values[name] = DECLARED[name].read(value)
    return values


@dataclass(frozen=True)
class Declaration:
    name: str
    default: Any
    kind: Kind
    help: str

    def read(self, value: Any) -> Any:
        try:
            return self.kind.read(value)
        except (TypeError, ValueError):
            raise OptionError(f"Option {self.name!r} must be {self.kind.description}, not {value!r}.") from None


DECLARED = {
    item.name: Declaration(item.name, item.default, item.metadata["kind"], item.metadata["help"])
    for item in fields(Options)
}


# What other solvers call some things, where the spelling would lead to the wrong one of ours.
_SYNONYMS = {"time_limit": "max_wall_time", "timelimit": "max_wall_time", "seconds": "max_wall_time", "ipopt": "sqp"}
_SYNONYMS |= dict.fromkeys(("mipgap", "mip_gap", "gap", "ratiogap"), "mip_rel_gap") | {"node_limit": "mip_max_nodes"}


def suggest(name: object, valid: Iterable[str]) -> str:
    """A sentence that gives the valid name nearest to a wrong one."""
    wrong, valid = str(name).lower(), list(valid)
    if (nearest := _SYNONYMS.get(wrong)) not in valid:
        (nearest,) = difflib.get_close_matches(wrong, valid, n=1, cutoff=0)
    return f"Did you mean {nearest!r}?"


def options_table() -> str:
    """The options as a Markdown table, for docs/options.md."""
    lines = ["| option | default | values | meaning |", "|---|---|---|---|"]
    for item in DECLARED.values():
        default = {True: "yes", False: "no"}[item.default] if item.kind is TRUTH else item.default
        shown = "unset" if default is None else f"`{default:g}`" if isinstance(default, float) else f"`{default}`"
        lines.append(f"| `{item.name}` | {shown} | {item.kind.description} | {item.help} |")
    return "\n".join(lines)
