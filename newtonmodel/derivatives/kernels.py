"""Chain the operators' rules through a shape, once, into the lines that give its value, gradient and Hessian.

The gradient comes from a reverse sweep. The Hessian comes from a second one, which pushes the curvature between two
nodes down to their arguments ("edge pushing", Gower and Mello 2012).
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Container, Sequence
from functools import cached_property, lru_cache
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from newtonmodel.core.arrays import Vector
from newtonmodel.derivatives import kinds
from newtonmodel.derivatives.extended import Extended, apply
from newtonmodel.derivatives.external import External
from newtonmodel.derivatives.graph import Node, Shape
from newtonmodel.derivatives.lines import LARGEST_UNROLLED_POWER, ONE, UNIT, ZERO, Lines, Operand
from newtonmodel.derivatives.operators import TRUTH
from newtonmodel.derivatives.rules import RULES, Rule, derive

_JUMPS = kinds.RELATIONS | {"ceil", "floor"}
# The derivatives of these hold a factor that is exactly zero where the rest may be undefined: the branch that is
# not taken, or p in p * x**(p - 1). "power" is here the one whose exponent is no part of the shape.
_GUARDED = (kinds.KINKS - {"abs"}) | kinds.RELATIONS | {kinds.BRANCH, kinds.POWER}
_CHEAP = frozenset({np.add, np.subtract, np.multiply, np.negative, np.square})  # no slower than a read from memory


class Recomputation(NamedTuple):
    """How to run a kernel on many elements in little memory: only the value and the costly lines are kept.

    The sets hold the slots and lines to compute, once the value is known.
    """

    passing: dict[int, int]  # all other slots and lines, each with a number
    costly: set[int]  # for the costly lines of the first order
    derivatives: set[int]  # and after those, for the outputs of the first order
    curvatures: set[int]  # or of the second


class Output(NamedTuple):
    """The derivative in some slots (none for the value) is `factor` times a row."""

    slots: tuple[int, ...]
    factor: float
    row: int


class Kernel:
    """The inputs of its lines are the slots, the constants and the width of rounded kinks, in that order.

    It differentiates in the slots that `move`; the others hold only parameters.
    """

    def __init__(self, shape: Shape, move: tuple[bool, ...]) -> None:
        operators = [node.operator for node in shape]
        self.width = len(move) + operators.count("constant")
        self._move = move
        self.externals: list[External] = []
        self.has_branches = self.may_be_nonsmooth = False
        self._moving_operators: set[str] = set()
        lines = Lines(self.width + 1)
        value, root, sweep = self._forward(shape, move, lines)
        lines.begin_order(self.has_branches)
        adjoints, derivatives = _first_sweep(root, sweep, lines)
        lines.begin_order(self.has_branches)
        edges = _second_sweep(sweep, adjoints, derivatives, lines)

        def output(slots: tuple[int, ...], operand: Operand) -> Output:
            factor, row = operand
            return Output(slots, factor, lines.row(ONE) if row == UNIT else row)

        self.outputs = (
            [output((), value)],
            [output((slot,), adjoints.get(~slot, ZERO)) for slot, moves in enumerate(move) if moves],
            [output((~i, ~j), edge) for i, row in edges.items() for j, edge in row.items() if edge[0]],
        )
        self.lines, self.numbers, self.rows = lines.lines, lines.numbers, len(lines.depths)
        self.is_nonsmooth = not kinds.KINKS.isdisjoint(self._moving_operators)
        self.has_jumps = not _JUMPS.isdisjoint(self._moving_operators)
        self.hides_overflow = not self.externals and _hides_overflow(shape)  # a user's function takes only floats
        self.has_kinks = not kinds.KINKS.isdisjoint(operators) or not kinds.RELATIONS.isdisjoint(operators)

    @cached_property
    def passing(self) -> dict[int, int]:
        """The slots and lines that are no output, and that no line of a higher order reads. Each has a number."""
        lasting = {output.row for outputs in self.outputs for output in outputs}
        for order, lines in enumerate(self.lines):
            own = {line[0] for line in lines}
            lasting.update(row for line in lines for row in line[3] if order and row not in own)
        return self._numbered_without(lasting)

    def _numbered_without(self, lasting: Container[int]) -> dict[int, int]:
        """A number for each of the other slots and lines."""
        rows = chain(range(len(self._move)), (line[0] for line in chain(*self.lines)))
        return {row: number for number, row in enumerate(row for row in rows if row not in lasting)}

    @cached_property
    def recomputation(self) -> Recomputation:
        lines, value = list(chain(*self.lines)), self.outputs[0][0].row
        first, second = ({line[0] for line in own if line[2] not in _CHEAP} for own in self.lines[:2])
        costly = _needed(lines, second, early := first | {value})
        known = early | second
        slopes, bends = (_needed(lines, {output.row for output in own}, known) for own in self.outputs[1:])
        lasting = {value} | second | (first & (costly | slopes | bends))
        return Recomputation(self._numbered_without(lasting), costly - early, slopes - known, bends - known)

    def _forward(self, shape: Shape, move: tuple[bool, ...], lines: Lines) -> tuple[Operand, int | None, list[_Step]]:
        """Write the value. Returns it, the root's key, and the operations that move, the last one first.

        The key of an operation is its position, that of slot s is ~s, and that of a node that does not move is None.
        """
        values: list[Operand] = []
        keys: list[int | None] = []
        sweep = []
        for position, (operator, places, detail) in enumerate(shape):
            if not places:
                values.append((1.0, detail if operator == "slot" else len(move) + detail))
                keys.append(~detail if operator == "slot" and move[detail] else None)
                continue
            arguments, argument_keys = [values[place] for place in places], [keys[place] for place in places]
            moves = argument_keys.count(None) < len(places)
            width = (1.0, self.width) if moves else ZERO
            if operator == kinds.POWER and detail is not None:
                arguments.append((detail, UNIT))
                argument_keys.append(None)
            elif operator in _GUARDED:
                self.has_branches = True
                self.may_be_nonsmooth |= moves and operator in (kinds.LESS, kinds.BETWEEN)
                if operator == kinds.BRANCH and shape[places[0]].operator not in kinds.RELATIONS:
                    arguments[0], argument_keys[0] = lines.call(TRUTH.compute, arguments[0]), None
            if moves and (operator == "sqrt" or (operator == kinds.POWER and detail == 0.5)):
                arguments[0] = lines.sum(arguments[0], lines.product(width, width))  # which rounds off a norm's tip
                self.may_be_nonsmooth = True
            if operator == kinds.EXTERNAL:
                self.externals.append(External(detail[0], detail[1], [key is not None for key in argument_keys]))
                rule = derive(lambda *given: self.externals[-1].operator()(*given[:-1]), len(places))
            else:
                rule = RULES.get(operator) or RULES[operator, len(places) if operator == kinds.SUM else detail]
            arguments.append(width)
            values.append(rule.value(lines, arguments))
            keys.append(position if moves else None)
            if moves:
                self._moving_operators.add(operator)
                sweep.append((position, rule, arguments, argument_keys))
        return values[-1], keys[-1], sweep[::-1]

    def extended(self, inputs: Sequence[Any], order: int, known: dict[int, Extended]) -> list[Vector]:
        """The rows of the outputs of one order, computed with a wider range of exponents.

        `known` has the rows that were computed so at the same point, and gains the new ones.
        """
        if not known:
            known |= {row: Extended.of(given) for given, row in self.numbers.items()}
            known |= enumerate(map(Extended.of, inputs))
        for row, _, function, operands in chain(*self.lines[: order + 1]):
            if row not in known:
                known[row] = apply(function, *map(known.__getitem__, operands))
        return [known[output.row].rounded() for output in self.outputs[order]]


_Step = tuple[int, Rule, list[Operand], list[int | None]]  # an operation's key and rule, its arguments and their keys
_Partials = dict[int, Operand]  # by key


def _first_sweep(root: int | None, sweep: list[_Step], lines: Lines) -> tuple[_Partials, list[_Partials]]:
    """The derivative of the root in each node, and that of each operation in its own arguments."""
    adjoints, all_derivatives = {} if root is None else {root: ONE}, []
    for node, rule, arguments, keys in sweep:
        derivatives: _Partials = {}
        for key, formula in zip(keys, rule.derivatives, strict=True):
            if key is not None:
                derivative = formula(lines, arguments)
                derivatives[key] = lines.sum(derivatives[key], derivative) if key in derivatives else derivative
        for key, derivative in derivatives.items():
            share = lines.product(adjoints.get(node, ZERO), derivative)
            adjoints[key] = lines.sum(adjoints[key], share) if key in adjoints else share
        all_derivatives.append(derivatives)
    return adjoints, all_derivatives


def _second_sweep(
    sweep: list[_Step], adjoints: _Partials, all_derivatives: list[_Partials], lines: Lines
) -> dict[int, _Partials]:
    """The second derivatives of the root in the keys i >= j. Each operation in turn passes its own on."""
    edges: dict[int, _Partials] = defaultdict(dict)

    def add(i: int, j: int, edge: Operand, is_mixed: bool) -> None:
        if edge[0]:
            if i == j and is_mixed:  # it stands for the entries on both sides of the diagonal
                edge = 2 * edge[0], edge[1]
            row, j = (edges[i], j) if i > j else (edges[j], i)
            row[j] = lines.sum(row[j], edge) if j in row else edge

    for (node, rule, arguments, keys), derivatives in zip(sweep, all_derivatives, strict=True):
        for other, edge in edges.pop(node, {}).items():
            for i, derivative in derivatives.items():
                pushed = lines.product(edge, derivative)
                if other != node:
                    add(i, other, pushed, True)
                    continue
                for j, second_derivative in derivatives.items():
                    if j <= i:
                        add(i, j, lines.product(pushed, second_derivative), False)
        for first, second, formula in rule.curvatures:
            if (one := keys[first]) is not None and (two := keys[second]) is not None:
                add(one, two, lines.product(adjoints.get(node, ZERO), formula(lines, arguments)), first != second)
    return edges


def compile_shape(shape: Shape, move: tuple[bool, ...]) -> Kernel:
    if kinds.EXTERNAL in [node.operator for node in shape]:
        return Kernel(shape, move)  # not remembered, as that would keep the function's model alive
    return _compile_remembered(shape, move)


_compile_remembered = lru_cache(maxsize=1024)(Kernel)


def grows_exponentially(node: Node) -> bool:
    """Whether the operation overflows for an argument of a moderate size."""
    if node.operator == kinds.POWER:
        return node.detail is None or abs(node.detail) > LARGEST_UNROLLED_POWER
    return node.operator in ("exp", "sinh", "cosh")


def _needed(lines: Sequence[Any], wanted: set[int], known: set[int]) -> set[int]:
    """The wanted rows and all that they are computed from, back to those that are known."""
    needed = set(wanted)
    for row, _, _, operands in reversed(lines):
        if row in needed and row not in known:
            needed.update(operands)
    return needed


def _hides_overflow(shape: Shape) -> bool:
    """Whether a later operation can bring a number that has overflowed back to a moderate size."""
    if not any(map(grows_exponentially, shape)):
        return False
    large: list[bool] = []
    for node in shape:
        count = sum(large[i] for i in node.arguments)
        if node.operator == kinds.DIVISION:
            tames = large[node.arguments[1]]
        elif node.operator == kinds.PRODUCT:
            tames = count == 2
        else:
            tames = count > 0 and node.operator not in (kinds.SUM, kinds.NEGATION) and node[::2] != (kinds.POWER, 2)
        if tames:
            return True
        large.append(count > 0 or grows_exponentially(node))
    return False
