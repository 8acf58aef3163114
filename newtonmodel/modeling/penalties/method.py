"""The method `penalty` for a Pyomo model, which must be an LP or a convex QP once its kinks are replaced."""

from __future__ import annotations

from newtonmodel.core.errors import ModelError, OptionError
from newtonmodel.core.options import Options
from newtonmodel.lp.penalty.newton import check_options
from newtonmodel.lp.program import is_convex_program
from newtonmodel.modeling.penalties.form import nonlinear_parts
from newtonmodel.modeling.translation import Translation

_ADVICE = (
    "The method 'penalty' takes an LP or a convex QP, which may have convex terms in abs, max and plus. The method "
    "'sqp' takes this model."
)


def check_penalty(translation: Translation, options: Options) -> None:
    """Refuse a model or an option that the method can't take."""
    check_options(options)
    problem = translation.problem
    if problem.functions.is_linear and not problem.hidden.depth:
        return
    if not is_convex_program(problem):
        raise ModelError(f"{nonlinear_parts(translation)}. {_ADVICE}")
    if options.least_norm != "none":
        fault = "the model has kinks" if problem.functions.is_linear else f"`{problem.names.objective}` is quadratic"
        raise OptionError(f"least_norm is for LPs, but {fault}.")
