"""What an MPS or LP file holds, as arrays. The command solves these, and `read_model` builds its model from them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from newtonmodel.core.arrays import Sparse, Vector
from newtonmodel.files.source import ContentError, quote

Interval = tuple[float, float]
Products = Sequence[tuple[int, int, float]]  # the positions of two variables, and the weight of their product


@dataclass
class ListedSet:
    """A special ordered set, with the weight of each member by its position."""

    name: str
    width: int
    weights: dict[int, float] = field(default_factory=dict)

    def add(self, name: str, position: int, weight: float) -> None:
        if position in self.weights:
            raise ContentError(f"{quote(name)} is twice in one special ordered set.")
        self.weights[position] = weight

    @property
    def members(self) -> list[int]:
        """By rising weight."""
        return sorted(self.weights, key=self.weights.__getitem__)


SET_WIDTHS = {"S1": 1, "S2": 2}


def checked_limits(lower: float, upper: float) -> Interval:
    """Limits that merely cross make an infeasible model, which the solver explains. These make no model at all."""
    if not (lower < math.inf and upper > -math.inf):
        raise ContentError(f"the limits {lower} and {upper} leave no finite value.")
    return lower, upper


@dataclass(kw_only=True)
class Content:
    """What a file of either format has said so far, beside its rows. Columns are known by position."""

    lower: dict[int, float] = field(default_factory=dict)
    upper: dict[int, float] = field(default_factory=dict)
    integers: set[int] = field(default_factory=set)
    sets: list[ListedSet] = field(default_factory=list)
    remarks: dict[str, str] = field(default_factory=dict)  # the first warning on each topic

    def set_bounds(self, name: str, position: int, lower: float | None, upper: float | None) -> None:
        """None leaves a side as it is."""
        if lower is not None and self.lower.setdefault(position, lower) != lower:
            self._replace(self.lower, name, position, lower)
        if upper is not None and self.upper.setdefault(position, upper) != upper:
            self._replace(self.upper, name, position, upper)
        if lower == math.inf or upper == -math.inf:
            checked_limits(self.lower.get(position, 0.0), self.upper.get(position, 0.0))

    def _replace(self, bounds: dict[int, float], name: str, position: int, value: float) -> None:
        if math.isfinite(bounds[position]):
            remark = f"{quote(name)} has two different bounds on one side. The later one is used."
            self.remarks.setdefault("bound given twice", remark)
        bounds[position] = value


def set_names(sets: Sequence[ListedSet]) -> Sequence[str | int]:
    """They go by their names if all have their own, and else by position."""
    names = [item.name for item in sets]
    return names if all(names) and len(set(names)) == len(names) else range(len(sets))


class NamedSum(NamedTuple):
    """A row or an objective. `terms` has the coefficients by the positions of their variables."""

    name: str
    terms: dict[int, float]
    products: Products = ()
    constant: float = 0.0


class Program:
    """`bounds` and `limits` have a pair for each column and row. `matrix` keeps a row's terms in the file's order."""

    def __init__(
        self,
        name: str,
        columns: dict[str, Interval],
        rows: Sequence[NamedSum],
        limits: Sequence[Interval],
        objective: NamedSum | None,
        maximize: bool,
        integers: set[int],
        sets: list[ListedSet],
    ) -> None:
        self.name, self.objective, self.maximize = name, objective, maximize
        self.columns, self.bounds = list(columns), _pairs(list(columns.values()))
        self.rows, self.limits = [row.name for row in rows], _pairs(limits)
        self.matrix = _matrix([row.terms for row in rows], len(columns))
        self.row_constants = np.array([row.constant for row in rows])
        self.row_products = {number: row.products for number, row in enumerate(rows) if row.products}
        self.integers, self.sets = sorted(integers), sets


def _pairs(intervals: Sequence[Interval]) -> Vector:
    return np.fromiter(chain.from_iterable(intervals), float).reshape(-1, 2)


def _matrix(rows: list[dict[int, float]], width: int) -> Sparse:
    values = np.fromiter(chain.from_iterable(map(dict.values, rows)), float)
    columns = np.fromiter(chain.from_iterable(rows), np.intp)
    return sp.csr_array((values, columns, np.cumsum([0, *map(len, rows)])), shape=(len(rows), width))
