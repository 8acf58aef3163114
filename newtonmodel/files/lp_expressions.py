"""The linear and quadratic sums of an LP file, and what tells a variable from a heading that is spelled like it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

from newtonmodel.files.lp_tokens import (
    BOUNDS,
    LABEL,
    NAME,
    NUMBER,
    PHRASE,
    PLAIN_TERMS,
    RELATION,
    ROWS,
    SIGN,
    SYMBOL,
    TERM_PARTS,
    Cursor,
)
from newtonmodel.files.source import ContentError, bound, number

INFINITY = ("inf", "infinity")
_MAX_DEGREE = 2

Monomial = tuple[int, ...]  # the positions of the variables that it multiplies: none, one or two


@dataclass
class Polynomial:
    linear: dict[int, float] = field(default_factory=dict)  # by position
    others: dict[Monomial, float] = field(default_factory=dict)  # the constant and the products
    has_undivided_brackets: bool = False

    def __len__(self) -> int:
        return len(self.linear) + len(self.others)

    def terms(self) -> Iterator[tuple[Monomial, float]]:
        yield from (((position,), weight) for position, weight in self.linear.items())
        yield from self.others.items()

    def add(self, monomial: Monomial, weight: float) -> None:
        if len(monomial) == 1:
            self.linear[monomial[0]] = total = self.linear.get(monomial[0], 0.0) + weight
        else:
            self.others[monomial] = total = self.others.get(monomial, 0.0) + weight
        if not math.isfinite(total):
            raise ContentError("a coefficient is too large for a floating-point number.")


class ExpressionReader:
    def __init__(self, cursor: Cursor) -> None:
        self.cursor = cursor
        self.columns: dict[str, int] = {}

    def column(self, name: str) -> int:
        return self.columns.setdefault(name, len(self.columns))

    def at_heading(self) -> bool:
        """Whether a section opens here. Variables and rows may be named like headings, but something follows them."""
        token, following = self.cursor.token, self.cursor.following
        if token.kind not in (NAME, LABEL, PHRASE) or token.section is None:
            return False
        if token.kind == PHRASE or following.indent is not None:
            return True
        if token.kind == LABEL or following.kind in (RELATION, SYMBOL) or following.text.lower() == "free":
            return False
        return following.kind != SIGN or (token.section in (ROWS, BOUNDS) and token.text not in self.columns)

    def at_variable(self) -> bool:
        token = self.cursor.token
        return token.kind == NAME and (
            token.indent is None or token.indent > self.cursor.margin or not self.at_heading()
        )

    def at_infinity(self) -> bool:
        return self.cursor.token.text.lower() in INFINITY

    def sign(self) -> float:
        """The product of the signs that stand here: some writers put `+ -3 x`."""
        sign = 1.0
        while self.cursor.token.kind == SIGN:
            sign = -sign if self.cursor.take().text == "-" else sign
        return sign

    def limit(self) -> float:
        sign = self.sign()
        return sign * bound(self.cursor.take().text if self.at_infinity() else self.cursor.expect(NUMBER, "a number"))

    def polynomial(self, first_sign: float = 1.0, in_brackets: bool = False) -> Polynomial:
        """A sum, which may be empty. It ends where no sign follows a term."""
        cursor, result = self.cursor, Polynomial()
        if cursor.token.kind == NUMBER or cursor.token.text == "[" or self.at_variable():
            self._add_term(result, first_sign, in_brackets)
        while cursor.token.kind == SIGN:
            for (terms,) in cursor.take_all(PLAIN_TERMS):
                self.with_plain_terms(result, terms)
            if cursor.token.kind == SIGN:
                self._add_term(result, self.sign(), in_brackets)
        return result

    def with_plain_terms(self, result: Polynomial, terms: str) -> Polynomial:
        columns, linear = self.columns, result.linear
        for sign, size, name in TERM_PARTS.findall(terms):
            position = columns.setdefault(name, len(columns))
            linear[position] = linear.get(position, 0.0) + float(sign + (size or "1"))
        return result

    def _add_term(self, result: Polynomial, weight: float, in_brackets: bool) -> None:
        cursor = self.cursor
        if cursor.token.kind == NUMBER:
            weight *= number(cursor.take().text) / self._divisor()
            if not (cursor.take_symbol("*") or cursor.token.text == "[" or self.at_variable()):
                result.add((), weight)
                return
        if cursor.token.kind == NAME and cursor.following.kind != SYMBOL:  # as nearly all terms are
            result.add((self.column(cursor.take().text),), weight)
            return
        if not in_brackets and cursor.take_symbol("["):
            inner = self.polynomial(in_brackets=True)
            if not cursor.take_symbol("]"):
                raise cursor.unexpected("+, - or ]")
            result.has_undivided_brackets |= cursor.token.text != "/"
            weight /= self._divisor()
            for monomial, value in inner.terms():
                result.add(monomial, weight * value)
            return
        monomial = self._power()
        while cursor.take_symbol("*"):
            if cursor.token.kind == NUMBER:
                weight *= number(cursor.take().text)
            elif len(monomial := monomial + self._power()) > _MAX_DEGREE:
                raise ContentError("a term may multiply at most two variables.")
        result.add(monomial, weight / self._divisor())

    def _power(self) -> Monomial:
        position = self.column(self.cursor.expect(NAME, "a number or a variable"))
        if not self.cursor.take_symbol("^", "**"):
            return (position,)
        if self.cursor.token.kind != NUMBER or number(self.cursor.token.text) != _MAX_DEGREE:
            raise self.cursor.unexpected("the exponent 2")
        self.cursor.take()
        return position, position

    def _divisor(self) -> float:
        if not self.cursor.take_symbol("/"):
            return 1.0
        if divisor := number(self.cursor.expect(NUMBER, "a number to divide by")):
            return divisor
        raise ContentError("a term is divided by zero.")
