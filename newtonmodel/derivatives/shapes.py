"""Group nonlinear elements by shape: the tree that is left when leaves and constants are replaced by slots.

Many elements are walked side by side. A column holds the node at one position of every element, so that most of the
work is one pass over a list. Where a column's nodes differ, the elements part, and each part is walked anew.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from operator import is_, itemgetter
from typing import Any, NamedTuple, TypeAlias

from pyomo.core.base.var import VarData
from pyomo.core.expr import InequalityExpression, MonomialTermExpression

from newtonmodel.derivatives import kinds
from newtonmodel.derivatives.kinds import kind_of
from newtonmodel.derivatives.registry import Registry

# Differentiating a shape twice costs its size times its slots, so what would make it larger becomes an intermediate.
LONG_SUM = 6
MOST_NODES = 64
MOST_DEPTH = 16
MOST_VARIANTS = 4  # more lengths of a sum, or more exponents, than this in a column are not told apart
MOST_ALIASES = 1_000_000  # an Expression may be just another Expression, but a longer run of those is a circle

BATCH = 2048  # elements that are walked together; their nodes then stay in the processor's cache from pass to pass

FUNCTIONS = frozenset(
    "exp log log10 sqrt abs sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh ceil floor".split()  # noqa: SIM905
)
_ARITHMETIC = {
    *(kinds.SUM, kinds.PRODUCT, kinds.DIVISION, kinds.NEGATION, kinds.POWER, kinds.UNARY),
    *(kinds.MAXIMUM, kinds.MINIMUM, kinds.BRANCH, kinds.EXTERNAL),
}
_MONOMIAL, _MONOMIAL_OR_LEAF = "monomial", "monomial or leaf"  # kinds of a column: products whose last factor is a leaf
BILINEAR = ("slot", (), 0), ("slot", (), 1), (kinds.PRODUCT, (0, 1), None)

Column: TypeAlias = Sequence[Any]
Operation: TypeAlias = tuple[str, Any, Sequence[Column]]  # an operator, its detail, and the columns of its arguments


class Table(NamedTuple):
    """Some elements of one shape. A slot's column holds leaves, or the nodes of intermediates."""

    owners: Column
    weights: Column
    slots: list[Column]
    constants: list[Column]


class _Differ(Exception):
    """The nodes of a column are not alike. The argument has a key for each, which is the same for those that are."""


class Shapes:
    def __init__(self, registry: Registry) -> None:
        self.tables: dict[tuple[Any, ...], list[Table]] = {}
        self._registry = registry

    def add(self, elements: list[Any]) -> None:
        """Take the node, the owner and the weight of each element, all in one list."""
        batches = (elements[first : first + 3 * BATCH] for first in reversed(range(0, len(elements), 3 * BATCH)))
        pending: list[list[Column]] = [[batch[0::3], batch[1::3], batch[2::3]] for batch in batches]
        while pending:
            nodes, owners, weights = batch = pending.pop()
            walk = _Walk(self._registry, owners)
            try:
                walk.read(nodes, 0)
            except _Differ as differ:
                pending += _parted(batch, differ.args[0])
                continue
            for column in walk.intermediates:
                self._registry.add_intermediates(column, owners)
            self.enter(tuple(walk.shape), Table(owners, weights, walk.slots, walk.constants))

    def enter(self, shape: tuple[Any, ...], table: Table) -> None:
        self.tables.setdefault(shape, []).append(table)


def _parted(columns: list[Column], keys: list[Hashable]) -> list[list[Column]]:
    """The elements that have each key."""
    members = defaultdict(list)
    for member, key in enumerate(keys):
        members[key].append(member)
    picks = (itemgetter(*part, 0) for part in members.values())  # with one more, so that each gives a tuple
    return [[pick(column)[:-1] for column in columns] for pick in picks]


class _Walk:
    """One pass over elements that are hoped to have the same shape."""

    def __init__(self, registry: Registry, owners: Column) -> None:
        self.shape: list[tuple[str, tuple[int, ...], Any]] = []  # as of `Node`s, which take longer to make
        self.slots: list[Column] = []
        self.constants: list[Column] = []
        self.intermediates: list[Column] = []
        self._registry, self._owners = registry, owners
        self._read: dict[int, list[tuple[Column, int]]] = {}  # the columns and their positions, by their first node

    def read(self, column: Column, depth: int, is_piece: bool = False, kind: str | None = None) -> int:
        """Add a column to the shape, after all that it needs, and return its position. Its `kind` may be known.

        A sum that `is_piece` of a kink will mostly become a row, and is read as fast as one by being an intermediate.
        """
        shape = self.shape
        if kind is None:
            classes = list(map(type, column))
            if classes.count(cls := classes[0]) == len(classes):
                kind = _MONOMIAL if cls is MonomialTermExpression else kinds.KNOWN.get(cls)
            elif (distinct := set(classes)) <= kinds.PLAIN_NUMBERS:
                kind = kinds.NUMBER
            elif distinct == {VarData, MonomialTermExpression}:
                kind = _MONOMIAL_OR_LEAF
            if kind is None or kind is kinds.NAMED or kind is kinds.WRAPPED:
                column, kind = self._unified(column)
        if kind is kinds.NUMBER:
            shape.append(("constant", (), len(self.constants)))
            self.constants.append(column)
            return len(shape) - 1
        similar = self._read.setdefault(id(column[0]), [])
        for earlier, position in similar:
            if all(map(is_, column, earlier)):
                return position
        is_slot = kind is kinds.LEAF or (is_piece and kind is kinds.SUM)
        if not is_slot and (operation := self._operation(column, kind, depth)):
            operator, detail, arguments = operation
            if kind is _MONOMIAL or kind is _MONOMIAL_OR_LEAF:
                places = [self.read(arguments[0], depth + 1)] if len(arguments) > 1 else []
                places.append(self.read(arguments[-1], depth + 1, False, kinds.LEAF))
            else:
                places = [self.read(argument, depth + 1, operator in kinds.KINKS) for argument in arguments]
            shape.append((operator, tuple(places), detail))
        else:
            shape.append(("slot", (), len(self.slots)))
            self.slots.append(column)
            if kind is not kinds.LEAF:
                self.intermediates.append(column)
        similar.append((column, len(shape) - 1))
        return len(shape) - 1

    def _unified(self, column: Column) -> tuple[Column, str]:
        """A column without the named Expressions and boxed numbers at its top, and the one kind of its nodes."""
        found: list[Any]
        for _ in range(len(self._registry.named) + MOST_ALIASES):
            if None in (distinct := set(found := list(map(kinds.KNOWN.get, map(type, column))))):
                distinct = set(found := list(map(kind_of, column)))
            if kinds.NAMED not in distinct and kinds.WRAPPED not in distinct:
                break
            column = list(map(self._content, column, found, self._owners))
        else:
            raise self._registry.circular(self._owners[0])
        if distinct == {kinds.LEAF, kinds.PRODUCT} and _is_linear(column):
            return column, _MONOMIAL_OR_LEAF
        return column, _common(found)

    def _content(self, node: Any, kind: str, owner: int) -> Any:
        if kind is kinds.WRAPPED:
            return self._registry.number_in(node, owner)
        return self._registry.unwrap(node, owner) if kind is kinds.NAMED else node

    def _operation(self, column: Column, kind: str, depth: int) -> Operation | None:
        """What the nodes of a column do, or None if they are to be intermediates."""
        too_large = len(self.shape) >= MOST_NODES or depth >= MOST_DEPTH
        if too_large and kind in _ARITHMETIC and type(column[0]) is not MonomialTermExpression:
            return None
        if depth and kind in (kinds.MAXIMUM, kinds.MINIMUM) and _common([node.nargs() > LONG_SUM for node in column]):
            return None  # each level of a long max is then one column, however many arguments it has
        if kind is kinds.UNSUPPORTED or kind is kinds.TEXT:
            raise self._registry.unsupported(self._owners[0], column[0])
        if kind not in _OPERATIONS:
            return kind, None, kinds.arguments_of(column, kind)
        operation = _OPERATIONS[kind](column)
        if kind is kinds.UNARY and operation and operation[0] not in FUNCTIONS:
            reason = f"calls {operation[0]!r}, a function with no known derivative"
            raise self._registry.refusal(self._owners[0], reason)
        return operation


def _common(keys: list[Any]) -> Any:
    if keys.count(keys[0]) < len(keys):
        raise _Differ(keys)
    return keys[0]


def _is_one_number(column: Column) -> bool:
    cls, size = type(column[0]), len(column)
    if cls not in kinds.PLAIN_NUMBERS or type(column[-1]) is not cls or column[-1] != column[0]:
        return False
    return list(map(type, column)).count(cls) == size == column.count(column[0])


def _is_linear(column: Column) -> bool:
    return all(type(node) is MonomialTermExpression or kind_of(node) is kinds.LEAF for node in column)


def _sum(column: Column) -> Operation | None:
    lengths = [node._nargs for node in column]
    distinct = {lengths[0]} if lengths.count(lengths[0]) == len(lengths) else set(lengths)
    if min(distinct) > LONG_SUM or len(distinct) > MOST_VARIANTS:
        return None
    if len(distinct) > 1:
        raise _Differ([min(length, LONG_SUM + 1) for length in lengths])
    return (kinds.SUM, None, kinds.arguments_of(column, kinds.SUM)) if lengths[0] else None


def _product(column: Column) -> Operation:
    """Pyomo writes x - y as x + (-1) * y."""
    factors, others = kinds.arguments_of(column, kinds.PRODUCT)
    if type(factors[0]) is int and factors[0] == -1 and _is_one_number(factors):
        return kinds.NEGATION, None, [others]
    return kinds.PRODUCT, None, [factors, others]


def _with_unit_factors(column: Column) -> Operation:
    """Pyomo drops a factor of 1. Putting it back keeps the elements together."""
    monomial, slotted = MonomialTermExpression, kinds.HAS_SLOTS
    factors = [(node._l_arg if slotted else node.args[0]) if type(node) is monomial else 1 for node in column]
    leaves = [(node._r_arg if slotted else node.args[1]) if type(node) is monomial else node for node in column]
    return kinds.PRODUCT, None, [factors, leaves]


def _power(column: Column) -> Operation:
    """A number as the exponent is part of the shape, so that a square is compiled as one."""
    bases, exponents = kinds.arguments_of(column, kinds.POWER)
    if _is_one_number(exponents) and math.isfinite(exponents[0]):
        return kinds.POWER, float(exponents[0]), [bases]
    plain = kinds.PLAIN_NUMBERS
    numbers = [item if type(item) in plain or kind_of(item) is kinds.NUMBER else None for item in exponents]
    distinct = set(numbers)
    general = len(distinct) > MOST_VARIANTS or not all(math.isfinite(number or 0) for number in distinct)
    if general or (number := _common(numbers)) is None:
        return kinds.POWER, None, [bases, exponents]
    return kinds.POWER, float(number), [bases]


def _branch(column: Column) -> Operation:
    """`plus` writes max(e, 0) as an Expr_if on 0 < e."""
    conditions, thens, others = arguments = kinds.arguments_of(column, kinds.BRANCH)
    if _common([type(condition) is InequalityExpression for condition in conditions]):
        zeros, tested = kinds.arguments_of(conditions, kinds.LESS)
        is_plain = all(_is_one_number(numbers) and numbers[0] == 0 for numbers in (zeros, others))
        if (is_plain and all(map(is_, tested, thens))) or _common(list(map(_is_plus, zeros, tested, thens, others))):
            return "plus", None, [thens]
    return kinds.BRANCH, None, arguments


def _is_plus(zero: Any, tested: Any, then: Any, otherwise: Any) -> bool:
    return tested is then and all(kind_of(number) is kinds.NUMBER and number == 0 for number in (zero, otherwise))


def _external(column: Column) -> Operation:
    """The detail is the function, and its text arguments with None in the place of each number."""

    def text(argument: Any) -> Any:
        return getattr(argument, "value", argument) if kind_of(argument) is kinds.TEXT else None

    detail = _common([(node._fcn, tuple(map(text, node.args))) for node in column])
    arguments = zip(kinds.arguments_of(column, kinds.EXTERNAL), detail[1], strict=True)
    return kinds.EXTERNAL, detail, [argument for argument, given in arguments if given is None]


def _halves(column: Column) -> list[Column]:
    """Each max or min of any number of arguments, as the two arguments of a binary one."""

    def halves(node: Any) -> list[Any]:
        arguments = node.args
        parts = arguments[: len(arguments) // 2] or arguments, arguments[len(arguments) // 2 :]
        return [part[0] if len(part) == 1 else type(node)(part) for part in parts]

    return list(zip(*map(halves, column), strict=True))


def _compared(kind: str, strictness: Callable[[Any], Hashable]) -> Callable[[Column], Operation]:
    return lambda column: (kind, _common([strictness(n.strict) for n in column]), kinds.arguments_of(column, kind))


# The kinds of node for which there is more to say than the kind and the arguments.
_OPERATIONS: dict[str, Callable[[Column], Operation | None]] = {
    kinds.SUM: _sum,
    kinds.PRODUCT: _product,
    _MONOMIAL: _product,
    _MONOMIAL_OR_LEAF: _with_unit_factors,
    kinds.POWER: _power,
    kinds.UNARY: lambda column: (_common([n._name for n in column]), None, kinds.arguments_of(column, kinds.UNARY)),
    kinds.MAXIMUM: lambda column: (kinds.MAXIMUM, None, _halves(column)),
    kinds.MINIMUM: lambda column: (kinds.MINIMUM, None, _halves(column)),
    kinds.BRANCH: _branch,
    kinds.EXTERNAL: _external,
    kinds.LESS: _compared(kinds.LESS, bool),
    kinds.BETWEEN: _compared(kinds.BETWEEN, tuple),
}
