"""The method `penalty` for a Pyomo model, which must be an LP or a convex QP once its kinks are replaced."""

from __future__ import annotations

from newtonmodel.core.errors import ModelError, OptionError
from newtonmodel.core.monitor import Run, Steps
from newtonmodel.methods.penalty.newton import check_options
from newtonmodel.methods.select import Reuse, constrained_steps, is_convex_program, lp_steps
from newtonmodel.modeling.penalties.form import nonlinear_parts
from newtonmodel.modeling.translation import Translation

_ADVICE = (
    "The method 'penalty' takes an LP or a convex QP, which may have convex terms in abs, max and plus. The method "
    "'sqp' takes this model."
)


def penalty_steps(translation: Translation, run: Run, reuse: Reuse) -> Steps:
    """Check that the method can take the model, and return its steps."""
    check_options(run.options)
    problem = translation.problem
    if problem.functions.is_linear and not problem.hidden.depth:
        return lp_steps(problem, run)
    if not is_convex_program(problem):
        raise ModelError(f"{nonlinear_parts(translation)}. {_ADVICE}")
    if run.options.least_norm != "none":
        fault = "the model has kinks" if problem.functions.is_linear else f"`{problem.names.objective}` is quadratic"
        raise OptionError(f"least_norm is for LPs, but {fault}.")
    return constrained_steps(problem, run, reuse)
