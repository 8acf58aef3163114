"""A row's relation: how it is sided, and whether it is still the one that was read before."""

from __future__ import annotations

import math
from collections.abc import Sequence
from operator import is_
from typing import Any, TypeAlias

from pyomo.core.expr import EqualityExpression, InequalityExpression, RangedExpression

from newtonmodel.core.errors import ModelError
from newtonmodel.derivatives import kinds

# lower <= body <= upper. Rows that store no expression of their own, such as those of a matrix, are read as this.
Relation: TypeAlias = tuple[Any, Any, Any]


def split(rows: Sequence[Any], relations: Sequence[Any]) -> tuple[list[Any], ...]:
    """The four parts of lower <= body - subtracted <= upper, sided as Pyomo does it, so that the duals' signs agree."""
    slotted, plain, varying, count = kinds.HAS_SLOTS, kinds.PLAIN_NUMBERS, kinds.VARYING, len(relations)
    lower, upper, bodies, subtracted = [-math.inf] * count, [math.inf] * count, [None] * count, [None] * count
    for row, relation in enumerate(relations):
        if (equal := type(relation) is EqualityExpression) or type(relation) is InequalityExpression:
            left = relation._l_arg if slotted else relation.args[0]
            right = relation._r_arg if slotted else relation.args[1]
            if type(right) in plain:  # this and the next two are the usual cases of `sided`
                bodies[row], upper[row] = left, right
            elif type(right) in varying and type(left) in varying:
                bodies[row], subtracted[row], upper[row] = left, right, 0.0
            elif type(right) in varying and type(left) in plain and not equal:
                lower[row], bodies[row] = left, right
            else:
                low, bodies[row], subtracted[row], high = sided(left, right, equal)
                lower[row], upper[row] = -math.inf if low is None else low, math.inf if high is None else high
            if equal:
                lower[row] = upper[row]
        elif (
            slotted
            and type(relation) is RangedExpression
            and type(relation._lhs) in plain
            and type(relation._rhs) in plain
        ):
            lower[row], bodies[row], upper[row] = relation._lhs, relation._body, relation._rhs
        else:
            low, bodies[row], high = _ranged(rows[row], relation)
            lower[row], upper[row] = -math.inf if low is None else low, math.inf if high is None else high
    return lower, bodies, subtracted, upper


def _ranged(row: Any, relation: Any) -> Relation:
    try:
        lower, body, upper = relation if type(relation) is tuple else row.to_bounded_expression()
    except (ValueError, ArithmeticError) as error:
        raise ModelError(f"`{row.name}` can't be read. {error}") from None
    if body is None:
        raise ModelError(f"`{row.name}` has no expression.")
    return lower, body, upper


def sided(left: Any, right: Any, equal: bool) -> tuple[Any, Any, Any, Any]:
    """The same four parts, for left <= right or left == right."""
    if not may_vary(right):
        return right if equal else None, left, None, right
    if not may_vary(left):
        return left, right, None, left if equal else None
    return 0 if equal else None, left, right, 0


def may_vary(side: Any) -> bool:
    return hasattr(side, "is_potentially_variable") and side.is_potentially_variable()


def identical(first: Sequence[Any], second: Sequence[Any]) -> bool:
    return len(first) == len(second) and all(map(is_, first, second))


def alike(first: Sequence[Any], second: Sequence[Any]) -> bool:
    """Whether two lists hold the same relations. A `Relation` is built anew for each reading, so it is looked into."""
    pending = [(first, second)]
    while pending:
        first, second = pending.pop()
        if identical(first, second):
            continue
        if len(first) != len(second):
            return False
        for a, b in zip(first, second, strict=True):
            if a is b:
                continue
            if a.__class__ is not b.__class__:
                return False
            if a.__class__ is tuple:
                pending.append((a, b))
            elif (kind := kinds.kind_of(a)) in (kinds.SUM, kinds.PRODUCT, kinds.NEGATION):
                pending.append((a.args, b.args))
            elif kind is not kinds.NUMBER or a != b:
                return False
    return True
