"""Walk each expression once, without recursion, and split it into a constant, linear terms and nonlinear elements."""

from __future__ import annotations

import graphlib
from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from itertools import count, starmap
from typing import Any

import numpy as np
import pyomo.core.expr as expr
from pyomo.core.base.var import VarData

from newtonmodel.core.arrays import MANY_ENTRIES, Indices, Vector, all_finite, every, some
from newtonmodel.core.errors import ModelError
from newtonmodel.derivatives import kinds
from newtonmodel.derivatives.graph import Graph, Group, Node, Terms
from newtonmodel.derivatives.kinds import (
    DIVISION,
    LEAF,
    NAMED,
    NEGATION,
    NUMBER,
    POWER,
    PRODUCT,
    SUM,
    UNARY,
    WRAPPED,
    kind_of,
)
from newtonmodel.derivatives.numbering import numbered
from newtonmodel.derivatives.registry import Registry
from newtonmodel.derivatives.shapes import BILINEAR, LONG_SUM, Column, Shapes, Table

# A node that two expressions share is copied into both while that is cheap: when it is near the top, and no sum.
# Otherwise its second use makes it an intermediate, which keeps the walk linear in the size of the graph.
COPIED_DEPTH = 4

_USUAL = expr.MonomialTermExpression, expr.NegationExpression, expr.ProductExpression, expr.PowExpression
_OTHER_ELEMENTS = kinds.RELATIONS | {kinds.MAXIMUM, kinds.MINIMUM, kinds.BRANCH, kinds.EXTERNAL}


def read_expressions(
    expressions: Sequence[Any], subtracted: Sequence[Any], leaves: list[Any], root_name: Callable[[int], str]
) -> Graph:
    """The graph whose root i is expressions[i] - subtracted[i], where None subtracts nothing.

    Its leaves start with `leaves`, in that order. The other Vars follow, and then the other Params.
    """
    try:
        reader = _Reader(Registry(len(expressions), root_name))
        reader.read(expressions, subtracted)
        while unread := reader.registry.intermediates[len(reader.offsets) - len(expressions) :]:
            reader.read(unread, [None] * len(unread), intermediate=True)
        return reader.graph(leaves, len(expressions))
    except OverflowError:  # from a Python integer beyond the range of floats; halve the list to find where
        if (half := len(expressions) // 2) == 0:
            raise ModelError(f"`{root_name(0)}` has a number that is too large for floating point.") from None
        read_expressions(expressions[:half], subtracted[:half], [], root_name)
        read_expressions(expressions[half:], subtracted[half:], [], lambda root: root_name(half + root))
        raise


class _Reader:
    """Gathers Pyomo's objects in lists. Only `graph` makes arrays of them, all at once."""

    def __init__(self, registry: Registry) -> None:
        self.registry, self._shapes = registry, Shapes(registry)
        self.offsets: list[float] = []
        self._sources: list[Any] = []  # of the linear terms: a leaf, or the node of an intermediate
        self._weights: list[float] = []
        self._ends = [0]  # how many terms there were when each sum ended
        self._seen: set[int] = set()

    def read(self, expressions: Sequence[Any], subtracted: Sequence[Any], intermediate: bool = False) -> None:
        """Read more sums. This loop is the largest cost of an easy model, hence the local names and the fast cases."""
        known, slotted, plain, varying = kinds.KNOWN.get, kinds.HAS_SLOTS, kinds.PLAIN_NUMBERS, kinds.VARYING
        variable, unary, bilinear = VarData, expr.UnaryFunctionExpression, list[Any]()
        sums = (expr.LinearExpression, expr.SumExpression) if slotted else ()
        monomial, negation, product, power = _USUAL if slotted else (None,) * len(_USUAL)
        registry, seen, sources, weights = self.registry, self._seen, self._sources, self._weights
        offsets, ends = self.offsets, self._ends
        # Elements whose shapes plainly differ are kept apart: by the class of an argument, or by their operator.
        powers, products, quotients, others = elements = [defaultdict[Any, list[Any]](list) for _ in range(4)]
        pending: deque[tuple[Any, float, int]] = deque()  # more terms of the same sum, their weight and their depth
        terms: Any
        for owner, expression, other in zip(count(len(offsets)), expressions, subtracted, strict=False):
            offset, outer_weight, depth = 0.0, 1.0, 1
            if other is not None:
                if type(expression) is variable:  # as in a row that defines it
                    sources.append(expression)
                    weights.append(1.0)
                    expression, outer_weight = other, -1.0
                else:
                    pending.append(((other,), -1.0, 0))
            if type(expression) not in sums or (length := len(terms := expression._args)) != expression._nargs:
                terms, depth = (expression,), 0
            elif length > LONG_SUM and not intermediate:  # such a root may be shared
                if (identity := id(expression)) in seen:
                    terms, depth = (expression,), 0
                seen.add(identity)
            while True:
                for node in terms:
                    # Short cuts for the usual classes.
                    if (cls := type(node)) is monomial and type(factor := node._l_arg) in plain:
                        sources.append(node._r_arg)
                        weights.append(factor if outer_weight == 1.0 else outer_weight * factor)
                        continue
                    if cls is variable:
                        sources.append(node)
                        weights.append(outer_weight)
                        continue
                    weight = outer_weight
                    if cls is negation:
                        cls, weight = type(node := node._arg), -weight
                    if cls is product and type(factor := node._l_arg) in plain:
                        cls, weight = type(node := node._r_arg), weight * factor
                    if cls is power:
                        powers[type(node._l_arg)].extend((node, owner, weight))
                        continue
                    if cls is product and type(factor := node._l_arg) in varying and type(node._r_arg) in varying:
                        if type(rest := node._r_arg) is unary:
                            products[rest._name].extend((node, owner, weight))
                        elif (  # most terms of a QP are (a * x) * y
                            type(factor) is monomial
                            and type(rest) is variable
                            and type(factor._l_arg) in plain
                            and factor._r_arg is not rest
                        ):
                            bilinear += owner, weight * factor._l_arg, factor._r_arg, rest
                        else:
                            products[type(factor)].extend((node, owner, weight))
                        continue

                    # The general case, for nodes of any class.
                    if (kind := known(cls) or kind_of(node)) is NEGATION:
                        node = node._arg if slotted else node.args[0]
                        kind, weight = known(type(node)) or kind_of(node), -weight
                    if kind is DIVISION:
                        divisor = node._r_arg if slotted else node.args[1]
                        if (known(type(divisor)) or kind_of(divisor)) is not NUMBER or divisor == 0:
                            quotients[type(divisor)].extend((node, owner, weight))
                            continue
                        node = node._l_arg if slotted else node.args[0]
                        kind, weight = known(type(node)) or kind_of(node), weight / divisor
                    if kind is PRODUCT:
                        factor = node._l_arg if slotted else node.args[0]
                        rest = node._r_arg if slotted else node.args[1]
                        if (known(type(factor)) or kind_of(factor)) is NUMBER:
                            node, kind, weight = rest, known(type(rest)) or kind_of(rest), weight * factor
                        elif (known(type(rest)) or kind_of(rest)) is NUMBER:
                            node, kind, weight = factor, kind_of(factor), weight * rest
                        else:
                            products[type(factor)].extend((node, owner, weight))
                            continue
                    if kind is SUM:
                        if not slotted or len(inner := node._args) != node._nargs:  # a longer sum shares that list
                            inner = node.args
                        if len(inner) <= LONG_SUM and (not depth or type(node) is expr.LinearExpression):
                            pending.append((inner, weight, depth + 1))
                            continue
                    elif kind is UNARY:
                        others[node._name].extend((node, owner, weight))
                        continue
                    elif kind is LEAF:
                        sources.append(node)
                        weights.append(weight)
                        continue
                    elif kind is NUMBER or kind is WRAPPED:
                        offset += weight * (node if kind is NUMBER else registry.number_in(node, owner))
                        continue
                    elif kind is POWER:
                        powers[type(node.args[0])].extend((node, owner, weight))
                        continue
                    elif kind in _OTHER_ELEMENTS:
                        others[kind].extend((node, owner, weight))
                        continue
                    else:
                        inner = self._opened(node, kind, owner)
                        if depth < COPIED_DEPTH:
                            pending.append((inner, weight, depth + 1))
                            continue
                    if (identity := id(node)) in seen and (depth or not intermediate or node is not expression):
                        registry.add_intermediate(node, owner)
                        sources.append(node)
                        weights.append(weight)
                    else:
                        seen.add(identity)
                        pending.append((inner, weight, depth + 1))
                if not pending:
                    break
                terms, outer_weight, depth = pending.popleft()
            offsets.append(offset)
            ends.append(len(sources))
        for table in elements:
            for found in table.values():
                self._shapes.add(found)
        if bilinear:
            self._shapes.enter(BILINEAR, Table(bilinear[0::4], bilinear[1::4], [bilinear[2::4], bilinear[3::4]], []))

    def _opened(self, node: Any, kind: str, owner: int) -> tuple[Any]:
        """What is left to read of a node that is no sum: a named Expression's content, or a further factor."""
        if kind is NAMED:
            return (self.registry.unwrap(node, owner),)
        if kind in (NEGATION, DIVISION, PRODUCT):
            return (node,)
        raise self.registry.unsupported(owner, node)

    def graph(self, declared: list[Any], roots: int) -> Graph:
        registry, tables = self.registry, self._shapes.tables
        linear = len(self._sources)
        uses: list[Column] = [self._sources]
        numbers: list[Column] = [self._weights]
        for parts in tables.values():  # each column of a shape, part by part
            for columns in zip(*[table.slots for table in parts], strict=True):
                uses += columns
            for columns in zip(*[[table.weights, *table.constants] for table in parts], strict=True):
                numbers += columns
        leaves, sources = numbered(kinds.objects(*uses), declared, registry.intermediates)
        values = kinds.floats(*numbers)
        owner = kinds.integers(*[table.owners for parts in tables.values() for table in parts])
        ends = kinds.integers(self._ends)
        is_large = len(values) >= MANY_ENTRIES
        weights = values[:linear].copy() if is_large else values[:linear]
        terms = Terms(np.arange(len(self.offsets)).repeat(ends[1:] - ends[:-1]), weights, sources[:linear])
        groups, element, slot, number = [], 0, linear, linear
        for shape, parts in tables.items():
            size, table = sum([len(table.owners) for table in parts]), parts[0]
            slots = sources[slot : (slot := slot + size * len(table.slots))].reshape(-1, size)
            rows = values[number : (number := number + size * (1 + len(table.constants)))].reshape(-1, size)
            members = owner[element : (element := element + size)]
            weights, constants = (_compact(rows[0]), _compact(rows[1:])) if is_large else (rows[0], rows[1:])
            groups.append(Group(tuple(starmap(Node, shape)), members, weights, slots, constants))

        offsets, origins = kinds.floats(self.offsets), kinds.integers(registry.origins)
        levels = _levels(registry, terms, groups, roots, len(leaves))
        if some(levels > 0):  # renumber the intermediates in the order of their levels
            order = levels.argsort(kind="stable")
            rank = order.argsort()
            for array, first in (owner, roots), (terms.owners, roots), (sources, len(leaves)):
                array[:] = np.concatenate([np.arange(first), first + rank])[array]
            offsets[roots:], origins[roots:], levels = offsets[roots + order], origins[roots + order], levels[order]
        named, is_finite = list(registry.named.values()), all_finite(values) and all_finite(offsets)
        return Graph(leaves, roots, offsets, terms, groups, levels, origins, named, registry.root_name, is_finite)


def _compact(numbers: Vector) -> Vector:
    """A copy. If all elements have the same numbers, as those of one rule mostly do, it holds them just once."""
    first = numbers[..., :1]
    return np.broadcast_to(first.copy(), numbers.shape) if every(numbers == first) else numbers.copy()


def _levels(registry: Registry, terms: Terms, groups: list[Group], roots: int, leaves: int) -> Indices:
    """Level 0 for an intermediate that uses no other, and else one more than the highest that it uses."""
    levels = np.zeros(len(registry.intermediates), np.intp)
    if not len(levels):
        return levels
    sorter: graphlib.TopologicalSorter[int] = graphlib.TopologicalSorter()
    for owners, sources in [(terms.owners, terms.sources[None]), *((group.owners, group.slots) for group in groups)]:
        slots, members = ((owners >= roots) & (sources >= leaves)).nonzero()
        for user, used in zip(owners[members].tolist(), sources[slots, members].tolist(), strict=True):
            sorter.add(user - roots, used - leaves)
    try:
        sorter.prepare()
    except graphlib.CycleError as error:
        raise registry.circular(roots + error.args[1][0]) from None
    level = 0
    while ready := sorter.get_ready():
        levels[list(ready)] = level
        sorter.done(*ready)
        level += 1
    return levels
