"""Tell Pyomo's node classes apart. The walk meets millions of nodes, so each class is examined only once."""

from __future__ import annotations

import struct
from collections.abc import Sequence
from itertools import chain
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pyomo.core.expr as expr
from numpy.typing import NDArray
from pyomo.core.base.units_container import _PyomoUnit
from pyomo.core.base.var import VarData
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.core.expr.numvalue import NonNumericValue, NumericConstant

from newtonmodel.core.arrays import Indices, Mask, Vector

Objects: TypeAlias = NDArray[np.object_]

NUMBER = "number"
WRAPPED = "wrapped number"  # a unit of measure, or a number in a Pyomo box or in an array
TEXT = "text"  # an argument of an external function
LEAF = "leaf"  # a Var or a mutable Param
NAMED = "named"
SUM, PRODUCT, DIVISION, NEGATION, POWER = "sum", "product", "division", "negation", "power"
UNARY, MAXIMUM, MINIMUM, BRANCH, EXTERNAL = "unary", "max", "min", "branch", "external"
EQUAL, UNEQUAL, LESS, BETWEEN = "equal", "unequal", "less", "between"
UNSUPPORTED = "unsupported"
KINKS = frozenset({"abs", "plus", MAXIMUM, MINIMUM})  # as operators of a shape
RELATIONS = frozenset({EQUAL, UNEQUAL, LESS, BETWEEN})

_BY_BASE_CLASS: tuple[tuple[Any, str], ...] = (
    ((Real, np.bool_), NUMBER),
    ((NumericConstant, _PyomoUnit, np.ndarray), WRAPPED),
    ((str, bytes, NonNumericValue), TEXT),
    (expr.SumExpression, SUM),
    (expr.ProductExpression, PRODUCT),
    (expr.DivisionExpression, DIVISION),
    (expr.NegationExpression, NEGATION),
    (expr.PowExpression, POWER),
    (expr.UnaryFunctionExpression, UNARY),
    (MaxExpression, MAXIMUM),
    (MinExpression, MINIMUM),
    (expr.Expr_ifExpression, BRANCH),
    (expr.ExternalFunctionExpression, EXTERNAL),
    (expr.EqualityExpression, EQUAL),
    (expr.NotEqualExpression, UNEQUAL),
    (expr.InequalityExpression, LESS),
    (expr.RangedExpression, BETWEEN),
)

KNOWN: dict[type, str] = {}  # only ever gains entries, each a fact about a class
PLAIN_NUMBERS = frozenset({float, int, np.float64})
# The usual classes of what may hold a Var. Pyomo has other classes for expressions of Params alone.
VARYING = frozenset(
    {VarData, expr.SumExpression, expr.LinearExpression, expr.MonomialTermExpression, expr.ProductExpression}
    | {expr.DivisionExpression, expr.PowExpression, expr.NegationExpression, expr.UnaryFunctionExpression}
)

# Since Pyomo 6.11 a node keeps its arguments in slots. Its property `args` takes seven times as long to read as those.
HAS_SLOTS = all(
    map(hasattr, (expr.ProductExpression, expr.NegationExpression, expr.SumExpression), ("_l_arg", "_arg", "_args"))
)


def arguments_of(nodes: Sequence[Any], kind: str) -> list[Sequence[Any]]:
    """The first arguments of nodes of one kind and length, then their second ones, and so on."""
    if HAS_SLOTS and kind in (PRODUCT, POWER, DIVISION, LESS):
        return [[node._l_arg for node in nodes], [node._r_arg for node in nodes]]
    if HAS_SLOTS and kind in (UNARY, NEGATION):
        return [[node._arg for node in nodes]]
    if HAS_SLOTS and kind is BRANCH:
        return [[node._if for node in nodes], [node._then for node in nodes], [node._else for node in nodes]]
    if HAS_SLOTS and kind is SUM:
        return [[node._args[place] for node in nodes] for place in range(nodes[0]._nargs)]
    return list(zip(*[node.args for node in nodes], strict=True))


def floats(*lists: Sequence[Any]) -> Vector:
    """One array of some lists, in half of NumPy's time. It raises TypeError or OverflowError as `float` does."""
    try:
        return np.frombuffer(_packed("d", lists))
    except struct.error:
        return np.array([float(number) for numbers in lists for number in numbers])


def integers(*lists: Sequence[int]) -> Indices:
    return np.frombuffer(_packed("n", lists), np.intp)


def truths(*lists: Sequence[Any]) -> Mask:
    return np.frombuffer(_packed("?", lists), bool)


def _packed(code: str, lists: Sequence[Sequence[Any]]) -> bytearray:
    return bytearray().join([struct.Struct(f"{len(items)}{code}").pack(*items) for items in lists])


def objects(*lists: Sequence[Any]) -> Objects:
    return np.fromiter(lists[0] if len(lists) == 1 else chain(*lists), object, sum(map(len, lists)))


def identities(array: Objects) -> Indices:
    """The `id` of each object. Their array holds just those, and is four times as fast to fill."""
    return np.frombuffer(array.data.toreadonly(), np.intp)


def kind_of(node: Any) -> str:
    if (kind := KNOWN.get(node.__class__)) is None:
        kind = KNOWN[node.__class__] = _examine(node)
    return kind


def _examine(node: Any) -> str:
    for base, kind in _BY_BASE_CLASS:
        if isinstance(node, base):
            return kind
    if not hasattr(node, "is_numeric_type") or not node.is_numeric_type() or node.is_indexed():
        return UNSUPPORTED
    if node.is_named_expression_type():
        return NAMED
    return UNSUPPORTED if node.is_expression_type() else LEAF
