"""A DerivativeVar before its discretization is a plain variable, which nothing ties to its state."""

from __future__ import annotations

from typing import Any

import numpy as np

from newtonmodel.core.errors import ModelError
from newtonmodel.core.problem import Problem


def check_derivatives(derivatives: list[Any], variables: list[Any], problem: Problem) -> None:
    """Refuse a derivative that the solve could choose freely, as the answer would then ignore the dynamics.

    A steady state fixes the derivative or gives it an equation of its own. Consistent initial values fix the state.
    """
    is_equation, is_held = problem.row_lower == problem.row_upper, problem.lower == problem.upper
    if np.count_nonzero(is_equation) >= np.count_nonzero(~is_held):
        return
    pattern = problem.functions.jacobian_pattern
    is_held[pattern.columns[(is_equation & (np.diff(pattern.starts) == 1))[pattern.rows]]] = True
    loose = {id(variable) for variable, held in zip(variables, is_held.tolist(), strict=False) if not held}
    for derivative in derivatives:
        state = derivative.get_state_var()
        for index, member in derivative.items():
            if id(member) in loose and not state[index].fixed:
                raise ModelError(
                    f"`{derivative.name}` is an active DerivativeVar, which nothing ties to `{state.name}` yet. "
                    "Discretize the model first, with dae.collocation or dae.finite_difference. For a steady state, "
                    "fix it at 0."
                )
