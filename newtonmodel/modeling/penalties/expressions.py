"""The plus function as a Pyomo expression."""

from __future__ import annotations

from numbers import Real
from typing import Any

import pyomo.environ as pyo
from pyomo.core import expr as nodes


def plus(expression: Any) -> Any:
    """max(expression, 0), from standard Pyomo nodes so that other solvers accept it. A number gives a number.

    Its square has a continuous gradient, and a generalized second derivative where the expression is 0.
    """
    if isinstance(expression, Real):
        return max(expression, type(expression)(0))  # type: ignore[call-arg]
    if not _is_numeric_node(expression):
        raise TypeError(f"plus takes one number or numeric Pyomo expression, not a {type(expression).__name__}.")
    return pyo.Expr_if(IF=expression > 0, THEN=expression, ELSE=0)


def _is_numeric_node(item: Any) -> bool:
    return isinstance(item, nodes.NumericValue) and not (item.is_component_type() and item.is_indexed())
