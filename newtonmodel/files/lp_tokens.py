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
_BLANK = r"[^\S\n]"
_PHRASES = "|".join(spelling.replace(" ", f"{_BLANK}+") for spelling in _SECTIONS if {" ", "-"} & set(spelling))

_NUMBER = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_LETTER = r"[^\s\[\]:<>=+*^-]"
# Square brackets enclose quadratic terms. Directly after a name they hold its subscripts, as in x[1,a].
_NAME = rf"(?![./]){_LETTER}+(?:\[[^\s\[\]]*\]{_LETTER}*){{0,9}}"
_WORD = r"[^\s:<>=]+"


def _token_pattern(number: str, name: str) -> str:
    return (
        rf"(?:\n(?P<indent>{_BLANK}*))?{_BLANK}*(?:(?P<{PHRASE}>(?i:{_PHRASES}))(?![^\s:])(?:{_BLANK}*:)?"
        rf"|(?(indent)(?P<{LABEL}>{_WORD}){_BLANK}*:|(?!))|(?P<{NUMBER}>{number})|(?P<{RELATION}><=|=<|>=|=>|==|[<>=])"
        rf"|(?P<{NAME}>{name})|(?P<{SIGN}>[-+](?!>))|(?P<{SYMBOL}>->|\*\*|\S))"
    )


_TOKEN = _token_pattern(_NUMBER + r"(?:,[0-9]+)?", _NAME)  # a decimal comma stays with its number, to be refused
# Programs put blanks around every word, and some allow themselves names such as `2y` and `a-b`.
_SPACED_TOKEN = _token_pattern(_NUMBER + r"(?![^\s<>=])", rf"(?![-+*^/\[\]]){_WORD}")
_PLAIN_NAME = re.compile(rf"(?![0-9]){_NAME}")

# Most of a large file is rows, terms and bounds whose words stand apart and can mean only one thing. Each is taken
# whole, which is several times as fast as word by word.
_MOST_TERMS = 1000  # in one match, which needs memory for each
_MODEST = r"[0-9]{1,30}(?:\.[0-9]*)?(?:[eE][-+]?[0-9]{1,2})?"  # so that no sum of them overflows
_LIMIT = rf"[-+]?(?:{_MODEST}|inf(?:inity)?)"
_VARIABLE = r"(?!(?i:inf|infinity)\b)[A-Za-z_][\w.,()#$]*(?:\[[\w.,]*\])?"
_TERM = rf"(?:{_MODEST} +)?{_VARIABLE}"
_HEADING = rf"(?i:{'|'.join(map(re.escape, _SECTIONS))}):"
TERM_PARTS = re.compile(rf"\s*([-+]?) *(?:({_MODEST}) +)?({_VARIABLE})")
PLAIN_TERMS = re.compile(rf"((?:\s*[-+] *{_TERM}(?=\s+[-+<>=])){{1,{_MOST_TERMS}}})")
PLAIN_ROW = re.compile(
    rf"\n *(?!{_HEADING})({_VARIABLE}):((?: +{_TERM})?(?:\s+[-+] *{_TERM}){{0,{_MOST_TERMS}}})"
    rf"\s+([<>]?=) ({_LIMIT})(?=\n)"
)
PLAIN_BOUND = re.compile(rf"\n *(?:({_LIMIT}) <= )?({_VARIABLE}) <= ({_LIMIT})(?=\n)")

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
    start: int  # in the cursor's text, of the space before it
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

    token: Token
    following: Token

    def __init__(self, path: Path, text: str, spaced: bool) -> None:
        lines = list(statements(path, text, _without_comment, longest=math.inf))  # a row may be one long line
        self._text, self._numbers = "".join(f"\n{line}" for _, line in lines), [number for number, _ in lines] or [1]
        for typeset, plain in _TYPESET.items():
            self._text = self._text.replace(typeset, plain)
        self._pattern = re.compile(_SPACED_TOKEN if spaced else _TOKEN)
        self._go_to(0)
        self.margin = self.token.indent or 0  # that of the first heading
        self.place = 0  # the start of the last token taken, or of the one refused

    def line_at(self, start: int) -> int:
        """The number in the file. It takes a count through the text, so it is only for messages."""
        return self._numbers[self._text.count("\n", 0, start + 1) - 1]

    @property
    def at_misplaced_digit(self) -> bool:
        """Where the token is refused, whether it may be a name that starts like a number."""
        return self.token.indent is None and self.token.text[0] in "0123456789."

    def take(self) -> Token:
        taken, self.token, self.following = self.token, self.following, self._scan()
        self.place = taken.start
        return taken

    def take_all(self, pattern: re.Pattern[str]) -> Iterator[tuple[str, ...]]:
        """The groups of each match, for as long as one follows the other from here."""
        end = self.token.start
        while match := pattern.match(self._text, end):
            self.place, end = end, match.end()
            yield match.groups()
        if end > self.token.start:
            self._go_to(end)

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
        self.place = self.token.start
        if not self.token.kind:
            return ContentError("the file ends without End, so it may be cut off.")
        if self.token.text == "->":
            return ContentError("indicator constraints are not supported.")
        if self.at_misplaced_digit:
            advice = advice or "If this starts a name, rename it, or save the model as MPS."
        return ContentError(f"expected {what}, but found {quote(self.token.text)}. {advice}".strip())

    def _go_to(self, start: int) -> None:
        self._matches = self._pattern.finditer(self._text, start)
        self.token, self.following = self._scan(), self._scan()

    def _scan(self) -> Token:
        if (match := next(self._matches, None)) is None:
            return Token("", "", len(self._text), 0)
        kind, indent = match.lastgroup or SYMBOL, match["indent"]
        return Token(kind, match[kind], match.start(), None if indent is None else len(indent))
