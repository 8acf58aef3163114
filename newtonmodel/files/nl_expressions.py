"""The expressions of an .nl file, which are in prefix order, as Pyomo nodes."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from pyomo.core.expr import numeric_expr as numeric
from pyomo.core.expr import relational_expr as relational

from newtonmodel.files.nl_streams import Stream
from newtonmodel.files.source import ContentError

MAX_NESTING = 100_000  # writers keep sums flat, so real files nest tens of levels, or thousands for a recurrence

_COUNTED = 0  # as an arity: the number of operands stands in the file
_BETWEEN_FALSE_AND_TRUE = 0.5


@dataclass(frozen=True, slots=True)
class _Operator:
    arity: int
    build: Callable[[Any], Any]  # from the tuple of operands
    conditions: int = 0  # how many of the leading operands are conditions
    is_condition: bool = False


def _function(name: str) -> _Operator:
    evaluate = getattr(math, name)
    return _Operator(1, lambda operands: numeric.UnaryFunctionExpression(operands, name, evaluate))


def _sum(operands: tuple[Any, ...]) -> Any:
    return numeric.SumExpression(list(operands))


def _difference(operands: tuple[Any, Any]) -> Any:
    return numeric.SumExpression([operands[0], numeric.NegationExpression(operands[1:])])


def _product(operands: tuple[Any, Any]) -> Any:
    left, right = operands
    if isinstance(left, float) and not isinstance(right, float) and right.is_variable_type():
        return numeric.MonomialTermExpression(operands)
    return numeric.ProductExpression(operands)


def _inequality(strict: bool, order: int) -> _Operator:
    return _Operator(2, lambda sides: relational.InequalityExpression(sides[::order], strict), is_condition=True)


def _choice(test: Any, then: Any, otherwise: Any) -> Any:
    if not isinstance(test, relational.RelationalExpression):  # a number is true unless it is zero
        test, then, otherwise = relational.EqualityExpression((test, 0.0)), otherwise, then
    return numeric.Expr_ifExpression((test, then, otherwise))


def _connective(arity: int, indicator: Callable[..., Any], conditions: int) -> _Operator:
    """Pyomo's `Expr_if` takes only comparisons, so `and`, `or` and `not` compare a value that is 0 or 1."""

    def build(operands: tuple[Any, ...]) -> Any:
        return relational.InequalityExpression((_BETWEEN_FALSE_AND_TRUE, indicator(*operands)), False)

    return _Operator(arity, build, conditions, is_condition=True)


_FUNCTIONS = {
    13: "floor", 14: "ceil", 37: "tanh", 38: "tan", 39: "sqrt", 40: "sinh", 41: "sin", 42: "log10", 43: "log",
    44: "exp", 45: "cosh", 46: "cos", 47: "atanh", 49: "atan", 50: "asinh", 51: "asin", 52: "acosh", 53: "acos",
}  # fmt: skip
_OPERATORS = {
    0: _Operator(2, _sum),
    1: _Operator(2, _difference),
    2: _Operator(2, _product),
    3: _Operator(2, numeric.DivisionExpression),
    5: _Operator(2, numeric.PowExpression),
    6: _Operator(2, lambda operands: numeric.MaxExpression((_difference(operands), 0.0))),  # AMPL's `less`
    11: _Operator(_COUNTED, numeric.MinExpression),
    12: _Operator(_COUNTED, numeric.MaxExpression),
    15: _Operator(1, numeric.AbsExpression),
    16: _Operator(1, numeric.NegationExpression),
    20: _connective(2, lambda first, second: _choice(first, 1.0, _choice(second, 1.0, 0.0)), conditions=2),  # or
    21: _connective(2, lambda first, second: _choice(first, _choice(second, 1.0, 0.0), 0.0), conditions=2),  # and
    22: _inequality(strict=True, order=1),
    23: _inequality(strict=False, order=1),
    24: _Operator(2, relational.EqualityExpression, is_condition=True),
    28: _inequality(strict=False, order=-1),
    29: _inequality(strict=True, order=-1),
    30: _connective(2, lambda *sides: _choice(relational.EqualityExpression(sides), 0.0, 1.0), conditions=0),  # !=
    34: _connective(1, lambda test: _choice(test, 0.0, 1.0), conditions=1),  # not
    35: _Operator(3, lambda operands: _choice(*operands), conditions=1),
    54: _Operator(_COUNTED, _sum),
    76: _Operator(2, numeric.PowExpression),  # with a constant exponent
    77: _Operator(1, lambda operands: numeric.PowExpression((*operands, 2.0))),
    78: _Operator(2, numeric.PowExpression),  # with a constant base
    **{code: _function(name) for code, name in _FUNCTIONS.items()},
}
_UNSUPPORTED = {
    4: "mod", 48: "atan2", 55: "div", 56: "precision", 57: "round", 58: "trunc", 59: "count", 60: "numberof",
    61: "numberof", 62: "atleast", 63: "atmost", 64: "piecewise-linear term", 65: "symbolic if", 66: "exactly",
    67: "not atleast", 68: "not atmost", 69: "not exactly", 70: "forall", 71: "exists", 72: "implies", 73: "iff",
    74: "alldiff", 75: "not alldiff",
}  # fmt: skip

_Pending = tuple[_Operator, int, list[Any]]  # an operator, how many operands it takes, and those read so far


def read_expression(stream: Stream, variables: Mapping[int, Any]) -> Any:
    """One expression, or a float. `variables` holds the variables and the defined variables read so far."""
    pending: list[_Pending] = []
    while True:
        key, value = stream.node()
        if key == "o":
            pending.append(_open(stream, value, pending))
            continue
        if key == "v":
            if value not in variables:
                raise ContentError(f"the variable v{value} does not exist, or is used before its definition.")
            value = variables[value]
        while pending:
            operator, arity, operands = pending[-1]
            operands.append(value)
            if len(operands) < arity:
                break
            pending.pop()
            value = operator.build(tuple(operands))
        else:
            return value


def _open(stream: Stream, code: int, pending: list[_Pending]) -> _Pending:
    operator = _OPERATORS.get(code)
    if operator is None:
        known = f"the operator {_UNSUPPORTED[code]!r} (o{code}) is not supported." if code in _UNSUPPORTED else None
        raise ContentError(known or f"o{code} is not an operator.")
    if len(pending) >= MAX_NESTING:
        raise ContentError(f"an expression nests more than {MAX_NESTING} levels deep, which is the limit.")
    if operator.is_condition and not (pending and len(pending[-1][2]) < pending[-1][0].conditions):
        raise ContentError(f"the condition o{code} stands where a number is expected.")
    arity = operator.arity or stream.record("i")[0]
    if arity < 1:
        raise ContentError(f"the operator o{code} needs at least one operand, not {arity}.")
    return operator, arity, []
