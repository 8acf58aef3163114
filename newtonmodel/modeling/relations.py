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
    parts: list[Any] = []
    slotted, plain, varying, below, above = kinds.HAS_SLOTS, kinds.PLAIN_NUMBERS, kinds.VARYING, -math.inf, math.inf
    for row, relation in zip(rows, relations, strict=True):
        if (equal := type(relation) is EqualityExpression) or type(relation) is InequalityExpression:
            left = relation._l_arg if slotted else relation.args[0]
            right = relation._r_arg if slotted else relation.args[1]
            if type(right) in plain:
                parts += right if equal else below, left, None, right
            elif type(right) in varying and type(left) in plain:
                parts += left, right, None, left if equal else above
            elif type(right) in varying and type(left) in varying:
                parts += 0 if equal else below, left, right, 0
            else:
                parts += _with_limits(*sided(left, right, equal))
        elif (
            slotted
            and type(relation) is RangedExpression
            and type(relation._lhs) in plain
            and type(relation._rhs) in plain
        ):
            parts += relation._lhs, relation._body, None, relation._rhs
        else:
            parts += _with_limits(*_ranged(row, relation))
    return parts[0::4], parts[1::4], parts[2::4], parts[3::4]


def _with_limits(lower: Any, body: Any, subtracted: Any, upper: Any) -> tuple[Any, Any, Any, Any]:
    return -math.inf if lower is None else lower, body, subtracted, math.inf if upper is None else upper


def _ranged(row: Any, relation: Any) -> tuple[Any, Any, Any, Any]:
    try:
        lower, body, upper = relation if type(relation) is tuple else row.to_bounded_expression()
    except (ValueError, ArithmeticError) as error:
        raise ModelError(f"`{row.name}` can't be read. {error}") from None
    if body is None:
        raise ModelError(f"`{row.name}` has no expression.")
    return lower, body, None, upper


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
