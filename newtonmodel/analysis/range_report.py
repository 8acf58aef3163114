"""What `ranging` returns: the ranges by component, and the classic sensitivity report."""

from __future__ import annotations

import html
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from newtonmodel.core.text import column_width, printable

SHOWN = 30  # lines of each table in a notebook or at the prompt, where a value is shown unasked
HEADINGS = {
    "constraint": ("value", "dual", "limit", "lowest", "highest"),
    "variable": ("value", "reduced cost", "cost", "lowest", "highest"),
}


class RangeLine(NamedTuple):
    value: float
    marginal: float
    given: float
    lowest: float
    highest: float


class RangeMap(Mapping[Any, tuple[float, float]]):
    """A pair (lowest, highest) for each component. Each is computed when it is first asked for."""

    def __init__(self, kind: str, components: Sequence[Any], line: Callable[[int], RangeLine]) -> None:
        self.kind, self._components, self._line = kind, components, cache(np.errstate(all="ignore")(line))

    @cached_property
    def _numbers(self) -> dict[int, int]:
        return {id(component): number for number, component in enumerate(self._components)}

    def __getitem__(self, component: Any) -> tuple[float, float]:
        if component not in self:
            wanted = "active constraint" if self.kind == "constraint" else "variable that is in use and not fixed"
            raise KeyError(f"`{component}` has no range. Give one {wanted}, with its index if it has one.")
        return self._line(self._numbers[id(component)])[-2:]

    def __contains__(self, component: object) -> bool:
        return id(component) in self._numbers

    def __iter__(self) -> Iterator[Any]:
        return iter(self._components)

    def __len__(self) -> int:
        return len(self._components)

    def __repr__(self) -> str:
        return "\n".join(self.text(SHOWN))

    def lines(self, most: int | None = None) -> Iterator[tuple[str, RangeLine]]:
        return ((item.name, self._line(number)) for number, item in enumerate(islice(self._components, most)))

    def cells(self, most: int | None) -> list[list[str]]:
        """The headings, and a line for each component."""
        cells = [[name, *(f"{number:.7g}" for number in line)] for name, line in self.lines(most)]
        rest = [[f"and {len(self) - len(cells):,} more"]] * (len(cells) < len(self))
        return [[self.kind, *HEADINGS[self.kind]], *cells, *rest]

    def text(self, most: int | None) -> Iterator[str]:
        cells = [(printable(name), numbers) for name, *numbers in self.cells(most)]
        width = column_width(name for name, _ in cells)
        return (f"  {name:<{width}}{''.join(f' {each:>14}' for each in numbers)}".rstrip() for name, numbers in cells)


@dataclass(frozen=True, eq=False, repr=False)
class Ranging:
    """The ranges of a solved LP. Each holds while all other numbers stay as they are. `print` shows them all."""

    #: By Constraint, the pair (lowest, highest) of its limit between which its dual holds. Of two limits, it is the one
    #: that binds or is nearer.
    limits: RangeMap
    costs: RangeMap  #: By Var, the pair of its coefficient in the objective between which the plan stays best.
    _caption: str

    def to_pandas(self) -> Any:
        """A table by `kind` (constraint or variable) and `name`.

        Its columns are `value`, `marginal` (the dual or reduced cost), `given` (the limit or cost), `lowest` and
        `highest`.
        """
        try:
            import pandas as pd
        except ImportError:
            raise ImportError("A table needs pandas. Install it with: pip install pandas") from None
        rows = [(part.kind, name, *line) for part in (self.limits, self.costs) for name, line in part.lines()]
        return pd.DataFrame(rows, columns=["kind", "name", *RangeLine._fields]).set_index(["kind", "name"])

    def __str__(self) -> str:
        return self._text(None)

    def __repr__(self) -> str:
        return self._text(SHOWN)

    def _text(self, most: int | None) -> str:
        return "\n".join([printable(self._caption), *self.limits.text(most), "", *self.costs.text(most)])

    def _repr_html_(self) -> str:
        """As in `html_table`, names stay text."""
        rows = (
            "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"
            for part in (self.limits, self.costs)
            for number, cells in enumerate(part.cells(SHOWN))
            for tag in ["td" if number else "th"]
        )
        caption = f"<caption>{html.escape(self._caption)}</caption>"
        return f'<table class="tex2jax_ignore mathjax_ignore">{caption}{"".join(rows)}</table>'
