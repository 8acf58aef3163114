"""A penalty form as a formula in the model's names: plain text for `print`, and LaTeX for a notebook."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from newtonmodel.core.arrays import Indices, Vector
from newtonmodel.modeling.components import is_variable

if TYPE_CHECKING:
    from newtonmodel.modeling.penalties.form import PenaltyForm

# So much fits a screen. Of more, the first and the last are shown.
MOST_ROWS, MOST_TERMS, MOST_LETTERS = 20, 6, 40

# These are written outside \text, since MathJax and KaTeX disagree on the escapes inside it.
_SYMBOLS = {
    **{symbol: f"\\{symbol}" for symbol in "_#$%&{}"},
    **{"\\": r"{\backslash}", "^": r"{\wedge}", "~": r"{\sim}", "<": "{<}", ">": "{>}"},
}
_SYMBOL = re.compile(f"([{re.escape(''.join(_SYMBOLS))}])")


@dataclass(frozen=True)
class _Notation:
    words: Callable[[str], str]
    number: Callable[[float], str]
    times: str
    dots: str


def _latex_words(words: str) -> str:
    return "".join(_SYMBOLS.get(part, rf"\text{{{part}}}") for part in _SYMBOL.split(words) if part)


def _latex_number(number: float) -> str:
    digits, _, power = f"{number:g}".partition("e")
    return rf"{digits} \cdot 10^{{{int(power)}}}" if power else digits


_TEXT = _Notation(str, "{:g}".format, " ", "...")
_LATEX = _Notation(_latex_words, _latex_number, r"\,", r"\cdots")


def summary(form: PenaltyForm) -> str:
    rows, columns = form.A.shape
    return f"{_count(rows, 'row')}, {_count(columns, 'variable')}, {_count(form.A.nnz, 'nonzero')}"


def as_text(form: PenaltyForm) -> str:
    lines = [(f"f = eps ({_cost(form, _TEXT)})", _cost_label(form))]
    lines += [(f"  + 1/2 plus({row})^2" if row else "  + ...", label) for row, label in _rows(form, _TEXT)]
    width = max(len(formula) for formula, _ in lines)
    return "\n".join([f"Penalty form: {summary(form)}", *(f"{formula:{width}}   {label}" for formula, label in lines)])


def as_latex(form: PenaltyForm) -> str:
    lines = [(rf"f = {{}} & \varepsilon \left({_cost(form, _LATEX)}\right)", _cost_label(form))]
    for row, label in _rows(form, _LATEX):
        lines.append((rf"& + \tfrac{{1}}{{2}} \left({row}\right)_{{+}}^{{2}}" if row else r"& + \cdots", label))
    body = " \\\\\n".join(f"{formula} && {_latex_words(label)}" for formula, label in lines)
    return f"$$\\begin{{aligned}}\n{body}\n\\end{{aligned}}$$"


def _cost(form: PenaltyForm, notation: _Notation) -> str:
    return _affine(form, np.arange(len(form.c)), form.c, form.constant, notation)


def _cost_label(form: PenaltyForm) -> str:
    return "the objective" if form.sense > 0 else "the objective, negated"


def _rows(form: PenaltyForm, notation: _Notation) -> Iterator[tuple[str | None, str]]:
    """Each row of Ax - b that is shown, with its label. None stands for those that are left out."""
    matrix = form.A
    for row in _shown(len(form.b), MOST_ROWS):
        if row is None:
            yield None, f"{len(form.b) - MOST_ROWS + 1:,} more rows"
            continue
        span, component = slice(matrix.indptr[row], matrix.indptr[row + 1]), form.rows[row]
        side, kind = "upper" if form.signs[row] > 0 else "lower", "bound" if is_variable(component) else "limit"
        formula = _affine(form, matrix.indices[span], matrix.data[span], -form.b[row], notation)
        yield formula, f"{_name(component)}, {side} {kind}"


def _affine(form: PenaltyForm, columns: Indices, factors: Vector, constant: float, notation: _Notation) -> str:
    used = np.flatnonzero(factors)
    used, terms = used[np.argsort(columns[used])], []
    for place in _shown(len(used), MOST_TERMS):
        if place is None:
            terms.append(f"+ {notation.dots} {notation.words(f'({len(used) - MOST_TERMS + 1:,} more)')}")
            continue
        factor, name = factors[used[place]], notation.words(_name(form.columns[columns[used[place]]]))
        size = "" if abs(factor) == 1 else notation.number(abs(factor)) + notation.times
        terms.append(f"{'-' if factor < 0 else '+'} {size}{name}")
    if constant or not terms:
        terms.append(f"{'-' if constant < 0 else '+'} {notation.number(abs(constant))}")
    formula = " ".join(terms)
    return formula[2:] if formula[0] == "+" else f"-{formula[2:]}"


def _shown(count: int, most: int) -> list[int | None]:
    """The positions to show, with None where some are left out."""
    if count <= most:
        return list(range(count))
    last = most // 4
    return [*range(most - last - 1), None, *range(count - last, count)]


def _name(component: Any) -> str:
    """Short, and with control codes spelled out. The end of a long name is kept, since the index is there."""
    name, half = component.name, MOST_LETTERS // 2
    if len(name) > MOST_LETTERS:
        name = f"{name[: half - 3]}...{name[-half:]}"
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in name)


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"
