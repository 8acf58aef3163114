"""The value and the partial derivatives of each operator, as Pyomo's symbolic differentiation gives them.

Pyomo differentiates each operator twice, over stand-in variables, when this module is imported.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial, reduce
from itertools import product
from typing import Any, NamedTuple, TypeAlias

import pyomo.core.expr as expr
from pyomo.core.base.var import VarData
from pyomo.core.expr.calculus.derivatives import Modes, differentiate

from newtonmodel.derivatives import kinds
from newtonmodel.derivatives.lines import UNIT, Lines, Operand
from newtonmodel.derivatives.operators import EQUAL, LARGER, LESS, SELECT, UNARY, numpy_function
from newtonmodel.derivatives.shapes import FUNCTIONS, LONG_SUM

# Writes the lines of an expression, given the operator's arguments and last the width of rounded kinks.
Formula: TypeAlias = Callable[[Lines, Sequence[Operand]], Operand]


class Rule(NamedTuple):
    value: Formula
    derivatives: list[Formula]  # in each argument
    curvatures: list[tuple[int, int, Formula]]  # in the arguments i >= j, where it is not plainly 0


def derive(operator: Callable[..., Any], arity: int) -> Rule:
    """The rule of a function that makes a Pyomo expression of so many arguments and the width."""
    stand_ins = [VarData() for _ in range(arity + 1)]
    value = operator(*stand_ins)
    derivatives = _partials(value, stand_ins[:-1])
    curvatures = [
        (i, j, _formula(curvature, stand_ins))
        for i, derivative in enumerate(derivatives)
        for j, curvature in enumerate(_partials(derivative, stand_ins[: i + 1]))
        if kinds.kind_of(curvature) is not kinds.NUMBER or curvature
    ]
    return Rule(_formula(value, stand_ins), [_formula(derivative, stand_ins) for derivative in derivatives], curvatures)


def _partials(expression: Any, variables: Sequence[Any]) -> list[Any]:
    if kinds.kind_of(expression) is kinds.NUMBER:
        return [0] * len(variables)
    return differentiate(expression, wrt_list=variables, mode=Modes.reverse_symbolic)


def _formula(node: Any, stand_ins: list[Any]) -> Formula:
    if (kind := kinds.kind_of(node)) is kinds.NUMBER:
        number = float(node), UNIT
        return lambda lines, arguments: number
    if kind is kinds.LEAF:
        place = list(map(id, stand_ins)).index(id(node))
        return lambda lines, arguments: arguments[place]
    parts = [_formula(part, stand_ins) for part in ((-1, *node.args) if kind is kinds.NEGATION else node.args)]
    if operation := _ARITHMETIC.get(kind):
        if len(node.args) > 1 and list(map(id, node.args)) == list(map(id, stand_ins[:-1])):  # the operator itself
            return lambda lines, arguments: reduce(partial(operation, lines), arguments[:-1])
        return reduce(lambda a, b: lambda lines, given: operation(lines, a(lines, given), b(lines, given)), parts)
    function = numpy_function(node.getname()) if kind is kinds.UNARY else node._fcn.compute
    return lambda lines, arguments: lines.call(function, *[part(lines, arguments) for part in parts])


def _unary(name: str) -> Rule:
    return derive(lambda a, width: (UNARY.get(name) or getattr(expr, name))(a), 1)


def _between(strict: tuple[bool, ...]) -> Rule:
    return derive(lambda a, b, c, width: LESS[strict[0]](a, b, width) * LESS[strict[1]](b, c, width), 3)


_ARITHMETIC: dict[str, Callable[[Lines, Operand, Operand], Operand]] = {
    kinds.SUM: Lines.sum,
    kinds.PRODUCT: Lines.product,
    kinds.NEGATION: Lines.product,
    kinds.DIVISION: Lines.quotient,
    kinds.POWER: Lines.power,
}

# By the operator, and if that is not enough, by the length of a sum or the strictness of a relation.
RULES: dict[Any, Rule] = {
    **{(kinds.SUM, n): derive(lambda *terms: expr.SumExpression(terms[:-1]), n) for n in range(1, LONG_SUM + 1)},
    kinds.PRODUCT: derive(lambda a, b, width: a * b, 2),
    kinds.DIVISION: derive(lambda a, b, width: a / b, 2),
    kinds.NEGATION: derive(lambda a, width: -a, 1),
    kinds.POWER: derive(lambda a, b, width: a**b, 2),
    **{name: _unary(name) for name in FUNCTIONS - {"abs"}},
    "abs": derive(lambda a, width: LARGER(a, -a, width), 1),
    "plus": derive(lambda a, width: LARGER(0, a, width), 1),
    kinds.MAXIMUM: derive(LARGER, 2),
    kinds.MINIMUM: derive(lambda a, b, width: -LARGER(-a, -b, width), 2),
    kinds.BRANCH: derive(lambda condition, a, b, width: SELECT(condition, a, b), 3),
    kinds.EQUAL: derive(lambda a, b, width: EQUAL(a, b), 2),
    kinds.UNEQUAL: derive(lambda a, b, width: 1 - EQUAL(a, b), 2),
    **{(kinds.LESS, strict): derive(LESS[strict], 2) for strict in (True, False)},
    **{(kinds.BETWEEN, strict): _between(strict) for strict in product((True, False), repeat=2)},
}
