"""The words of CPLEX's LP format, and a cursor over them. A line break matters only where a word is in doubt."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from newtonmodel.files.source import ContentError, quote, statements

NAME, NUMBER, SIGN, RELATION, LABEL, PHRASE, SYMBOL = "name", "number", "sign", "relation", "label", "phrase", "symbol"
MINIMIZE, MAXIMIZE, ROWS, BOUNDS = "Minimize", "Maximize", "Subject To", "Bounds"
GENERALS, BINARIES, SETS, END = "Generals", "Binaries", "SOS", "End"
UNSUPPORTED_SECTIONS = {
    "semi-continuous variables": ("semi-continuous", "semi", "semis"),
    "user cuts": ("user cuts",),
    "general constraints": ("general constraints",),
    "piecewise-linear objectives": ("pwlobj",),
    "objectives with priorities and weights": ("multi-objectives",),
}
_SPELLINGS = {
    MINIMIZE: ("minimize", "minimise", "minimum", "min"),
    MAXIMIZE: ("maximize", "maximise", "maximum", "max"),
    ROWS: ("subject to", "such that", "st", "s.t.", "st.", "s.t", "lazy constraints"),  # lazy ones bind like any others
    BOUNDS: ("bounds", "bound"),
    GENERALS: ("generals", "general", "gen", "integers", "integer", "int"),
    BINARIES: ("binaries", "binary", "bin"),
    SETS: ("sos",),
    END: ("end",),
    **UNSUPPORTED_SECTIONS,
}
_SECTIONS = {spelling: section for section, spellings in _SPELLINGS.items() for spelling in spellings}
_PHRASES = "|".join(spelling.replace(" ", r"\s+") for spelling in _SECTIONS if " " in spelling or "-" in spelling)

_NUMBER = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_LETTER = r"[^\s\[\]:<>=+*^-]"
# Square brackets enclose quadratic terms. Directly after a name they hold its subscripts, as in x[1,a].
_NAME = rf"(?![./]){_LETTER}+(?:\[[^\s\[\]]*\]{_LETTER}*){{0,9}}"
_WORD = r"[^\s:<>=]+"


def _token_pattern(number: str, name: str) -> re.Pattern[str]:
    return re.compile(
        rf"\s*(?:(?P<{PHRASE}>(?i:{_PHRASES}))(?![^\s:])(?:\s*:)?|(?P<{LABEL}>^{_WORD})\s*:|(?P<{NUMBER}>{number})"
        rf"|(?P<{RELATION}><=|=<|>=|=>|==|[<>=])|(?P<{NAME}>{name})|(?P<{SIGN}>[-+](?!>))|(?P<{SYMBOL}>->|\*\*|\S))"
    )


_TOKEN = _token_pattern(_NUMBER + r"(?:,[0-9]+)?", _NAME)  # a decimal comma stays with its number, to be refused
# Programs put blanks around every word, and some allow themselves names such as `2y` and `a-b`.
_SPACED_TOKEN = _token_pattern(_NUMBER + r"(?![^\s<>=])", rf"(?![-+*^/\[\]]){_WORD}")
_PLAIN_NAME = re.compile(rf"(?![0-9]){_NAME}")
# What a word processor makes of the operators.
_TYPESET = {
    "\N{MINUS SIGN}": "-",
    "\N{EN DASH}": "-",
    "\N{LESS-THAN OR EQUAL TO}": "<=",
    "\N{GREATER-THAN OR EQUAL TO}": ">=",
}


@dataclass(slots=True)
class Token:
    kind: str  # "" at the end of the file
    text: str
    line: int
    indent: int | None  # None unless it is the first of its line

    @property
    def section(self) -> str | None:
        """The section that this word opens, if it is a heading. It may also be a name."""
        return _SECTIONS.get(" ".join(self.text.lower().split()))


def is_plain_name(name: str) -> bool:
    """Whether it is a name in any LP file, and not only where blanks set it apart."""
    return bool(_PLAIN_NAME.fullmatch(name))


def _without_comment(line: str) -> str:
    return line.partition("\\")[0].rstrip()


class Cursor:
    """Stands at `token`, and sees one token ahead."""

    def __init__(self, path: Path, text: str, spaced: bool) -> None:
        self._tokens = _tokens(path, text, _SPACED_TOKEN if spaced else _TOKEN)
        self.token = next(self._tokens)
        self.following = next(self._tokens, self.token)
        self.margin = self.token.indent or 0  # that of the first heading
        self.line = self.token.line  # that of the last token taken, or of the one refused

    @property
    def at_misplaced_digit(self) -> bool:
        """Where the token is refused, whether it may be a name that starts like a number."""
        return self.token.indent is None and self.token.text[0] in "0123456789."

    def take(self) -> Token:
        taken, self.token, self.following = self.token, self.following, next(self._tokens, self.following)
        self.line = taken.line
        return taken

    def take_symbol(self, *symbols: str) -> bool:
        found = self.token.kind == SYMBOL and self.token.text in symbols
        if found:
            self.take()
        return found

    def expect(self, kind: str, what: str) -> str:
        if self.token.kind != kind:
            raise self.unexpected(what)
        return self.take().text

    def unexpected(self, what: str, advice: str = "") -> ContentError:
        self.line = self.token.line
        if not self.token.kind:
            return ContentError("the file ends without End, so it may be cut off.")
        if self.token.text == "->":
            return ContentError("indicator constraints are not supported.")
        if self.at_misplaced_digit:
            advice = advice or "If this starts a name, rename it, or save the model as MPS."
        return ContentError(f"expected {what}, but found {quote(self.token.text)}. {advice}".strip())


def _tokens(path: Path, text: str, pattern: re.Pattern[str]) -> Iterator[Token]:
    number = 1
    for number, line in statements(path, text, _without_comment, longest=math.inf):  # a row may be one long line
        if not line.isascii():
            for typeset, plain in _TYPESET.items():
                line = line.replace(typeset, plain)
        content = line.lstrip()
        indent: int | None = len(line) - len(content)
        for match in pattern.finditer(content):
            kind = match.lastgroup or SYMBOL
            yield Token(kind, match[kind], number, indent)
            indent = None
    yield Token("", "", number, 0)
