"""Refuse the options and the problems that a method can't take."""

from __future__ import annotations

import numpy as np

from newtonmodel.core.errors import ModelError, OptionError
from newtonmodel.core.options import DECLARED, Options, suggest
from newtonmodel.core.problem import Problem, listing
from newtonmodel.presolve.limits import with_plain_limits

UNCONSTRAINED = ("newton", "bfgs", "dfp", "gradient")
CONSTRAINED = ("sqp", "auglag")


# The settings that only some methods can honour. None stands for any value but the default.
_HONOURED_BY: dict[tuple[str, str | None], tuple[str, ...]] = {
    ("globalization", "trust-region"): ("newton",),
    ("line_search", "wolfe"): UNCONSTRAINED,
    ("line_search", "exact"): ("penalty",),
    ("hessian", "bfgs"): (*CONSTRAINED, "bfgs"),
    ("lipschitz", None): ("gradient",),
    **{(name, None): ("penalty",) for name in ("epsilon", "delta", "alpha", "least_norm")},
}


def check_method(method: object) -> None:
    known = (*CONSTRAINED, *UNCONSTRAINED, "penalty")
    if not isinstance(method, str) or method not in known:
        raise OptionError(f"Unknown method {method!r}. {suggest(method, known)}")


def check_options(method: str, options: Options) -> None:
    for (name, value), methods in _HONOURED_BY.items():
        given = getattr(options, name)
        if method not in methods and (given == value if value else given and given != DECLARED[name].default):
            others = listing(f"`{other}`" for other in methods)
            raise OptionError(f"`{method}` can't honour {name}={given!r}, which is for {others}.")
    globalization, line_search = options.globalization, options.line_search
    if line_search != "auto" and globalization in ("none", "trust-region"):
        raise OptionError(f"globalization={globalization!r} makes no line search. Leave out line_search.")
    if options.lipschitz and (line_search != "auto" or globalization == "line-search"):
        raise OptionError("lipschitz fixes the length of each step, so there is no line search. Choose one of them.")
    if method == "gradient" and globalization == "none" and not options.lipschitz:
        raise OptionError("`gradient` has no natural step length. With globalization='none', give lipschitz too.")
    if method == "auglag" and globalization == "none":
        raise OptionError("`auglag` has no form without a line search. For the textbook's steps use `sqp`.")


def check_unconstrained(method: str, problem: Problem, options: Options) -> None:
    """For one of the `UNCONSTRAINED` methods. `newton` also takes a square system."""
    problem = with_plain_limits(problem)
    rows, variables, names = problem.own_rows, problem.own_variables, problem.names
    inequalities = np.flatnonzero(problem.row_lower != problem.row_upper)
    square = rows > 0 and not problem.has_objective and rows == variables and not len(inequalities)
    if square and method == "newton":
        if options.line_search == "wolfe":
            raise OptionError("line_search='wolfe' is for minimising. A system of equations takes 'armijo'.")
        return
    if rows and method == "newton" and not problem.has_objective:
        fault = f"this one has {rows} equation{'s' * (rows != 1)} in {variables} variable{'s' * (variables != 1)}"
        fault = f"`{names.row(int(inequalities[0]))}` is an inequality" if len(inequalities) else fault
        raise ModelError(f"`newton` solves a system of as many equations as variables, but {fault}. Use `sqp`.")
    if rows:
        shown = listing((f"`{names.row(row)}`" for row in range(rows)), rows)
        advice = "Use `newton` or `sqp`." if square else "Use `sqp`."
        raise ModelError(f"`{method}` minimises without constraints, but the model has {shown}. {advice}")
    if len(bounded := np.flatnonzero(np.isfinite(problem.lower) | np.isfinite(problem.upper))):
        shown = listing((f"`{names.variable(int(column))}`" for column in bounded), len(bounded))
        raise ModelError(f"`{method}` minimises without bounds, but there are bounds on {shown}. Use `sqp`.")
