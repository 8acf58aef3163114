"""Write Pyomo expressions as straight-line NumPy code, with each common subexpression computed once.

The code holds only slot numbers, operators and the numbers of the derivative rules. No text of a model reaches it.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np

from newtonmodel.derivatives import kinds

Operand: TypeAlias = str | float  # the name of a line or an input, or a number

LARGEST_UNROLLED_POWER = 8  # products and a square root are many times faster than NumPy's general power
_NUMPY = {"asin": np.arcsin, "acos": np.arccos, "atan": np.arctan}


def _guarded_product(first: Any, second: Any) -> Any:
    return np.where((first == 0) | (second == 0), 0.0, first * second)


def _guarded_quotient(first: Any, second: Any) -> Any:
    return np.where(first == 0, 0.0, np.divide(first, second))


class Program:
    """Collects lines such as `t3 = v0*t2`. `inputs` gives the name of each leaf, by its id."""

    def __init__(self, inputs: dict[int, Operand]) -> None:
        self._operands = inputs
        self._alive: list[Any] = []  # an id is unique only while its object lives
        self._lines: dict[str, tuple[str, tuple[Operand, ...]]] = {}
        self._line_of: dict[str, str] = {}
        self._functions: dict[Callable[..., Any], str] = {}
        # While this is set, zero times anything is zero. Derivatives need it where a factor of zero stands for a
        # branch that is not taken, and which may well be undefined.
        self.guarded = False

    def add(self, node: Any) -> Operand:
        """Write the lines that compute an expression, and return the operand that holds it."""
        if (operand := self._operands.get(id(node))) is not None:
            return operand
        kind = kinds.kind_of(node)
        if kind is kinds.NUMBER:
            return float(node)
        arguments = list(map(self.add, node.args))
        if kind is kinds.PRODUCT:
            operand = self._product(*arguments)
        elif kind is kinds.SUM:
            operand = self._sum(arguments)
        elif kind is kinds.NEGATION:
            operand = self._product(-1.0, *arguments)
        elif kind is kinds.DIVISION:
            operand = self._quotient(*arguments)
        elif kind is kinds.POWER:
            operand = self._power(*arguments)
        elif kind is kinds.UNARY:
            operand = self._call(_NUMPY.get(node.getname()) or getattr(np, node.getname()), *arguments)
        else:
            operand = self._call(node._fcn.compute, *arguments)
        self._alive.append(node)
        self._operands[id(node)] = operand
        return operand

    def source(self, name: str, preamble: Sequence[str], outputs: Sequence[Operand]) -> str:
        """A function that stores `outputs` in the rows of `out`, and computes only what they need."""
        needed, lines = set(outputs), []
        for line, (code, operands) in reversed(self._lines.items()):
            if line in needed:
                needed.update(operands)
                lines.append(f"{line} = {code}")
        stores = [f"out[{row}] = {output}" for row, output in enumerate(outputs)]
        body = [*preamble, *reversed(lines), *stores] if outputs else ["pass"]
        return "\n ".join([f"def {name}(v, c, width, out):", *body])

    def run(self, source: str) -> dict[str, Any]:
        namespace: dict[str, Any] = {name: function for function, name in self._functions.items()}
        namespace.update(inf=np.inf, nan=np.nan)
        exec(source, namespace)
        return namespace

    def _line(self, template: str, *operands: Operand) -> str:
        code = template.format(*operands)
        if (line := self._line_of.get(code)) is None:
            line = self._line_of[code] = f"t{len(self._lines)}"
            self._lines[line] = code, operands
        return line

    def _call(self, function: Callable[..., Any], *operands: Operand) -> str:
        name = self._functions.setdefault(function, f"f{len(self._functions)}")
        return self._line(f"{name}({', '.join(['{}'] * len(operands))})", *operands)

    def _sum(self, operands: Sequence[Operand]) -> Operand:
        total = sum((operand for operand in operands if isinstance(operand, float)), 0.0)
        terms: list[Operand] = [operand for operand in operands if isinstance(operand, str)]
        if total or not terms:
            terms.append(total)
        return terms[0] if len(terms) == 1 else self._line(" + ".join(["{}"] * len(terms)), *terms)

    def _product(self, first: Operand, second: Operand) -> Operand:
        if isinstance(second, float):
            if isinstance(first, float):
                return first * second
            first, second = second, first
        if isinstance(first, float):
            return 0.0 if first == 0 else second if first == 1 else self._line("{}*{}", first, second)
        first, second = sorted((first, str(second)))
        return self._call(_guarded_product, first, second) if self.guarded else self._line("{}*{}", first, second)

    def _quotient(self, first: Operand, second: Operand) -> Operand:
        if first == 0:
            return 0.0
        return self._call(_guarded_quotient, first, second) if self.guarded else self._line("{}/{}", first, second)

    def _power(self, base: Operand, exponent: Operand) -> Operand:
        if isinstance(exponent, str) or abs(exponent) > LARGEST_UNROLLED_POWER or exponent % 0.5:
            return self._call(np.power, base, exponent)
        if exponent in (0, 1):
            return base if exponent else 1.0
        if exponent < 0:
            return self._line("1.0/{}", self._power(base, -exponent))
        if exponent == 0.5:
            return self._call(np.sqrt, base)
        part = exponent % 1 or exponent // 2
        return self._line("{}*{}", self._power(base, part), self._power(base, exponent - part))
