"""Put an answer into the model, or into a Pyomo results object from which it can be loaded later."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.core.staleflag import StaleFlagManager
from pyomo.opt import Solution, SolutionStatus

from newtonmodel.modeling.suffixes import multipliers
from newtonmodel.modeling.translation import Translation
from newtonmodel.problem import Problem
from newtonmodel.result import Point


@dataclass(frozen=True, eq=False)
class Answer:
    """A point with the components that it belongs to. Later solves leave it as it is."""

    problem: Problem
    point: Point
    variables: list[Any]
    rows: list[Any]
    strays: list[tuple[Any, float]]

    @staticmethod
    def of(translation: Translation, point: Point) -> Answer:
        return Answer(translation.problem, point, translation.variables, translation.rows, translation.strays)

    def values(self) -> Iterator[tuple[Any, float]]:
        yield from zip(self.variables, self.point.x.tolist(), strict=False)  # x ends with the carried variables
        yield from self.strays

    def suffix(self, name: str) -> list[tuple[Any, float]]:
        values = multipliers(name, self.problem, self.point)
        items = self.rows if name == "dual" else self.variables
        return [] if values is None else list(zip(items, values.tolist(), strict=False))

    def load(self, suffixes: list[Any]) -> None:
        StaleFlagManager.mark_all_as_stale()
        for variable, value in self.values():
            variable.set_value(value, True)
        StaleFlagManager.mark_all_as_stale(delayed=True)
        self.load_suffixes(suffixes)

    def load_suffixes(self, suffixes: list[Any]) -> None:
        """Fill the outermost import suffix of each name that is ours, and leave no stale entry in it."""
        for name, suffix in imported(suffixes).items():
            if multipliers(name, self.problem, self.point) is not None:
                suffix.clear()
                suffix.update(self.suffix(name))

    def attach(self, results: Any, suffixes: list[Any], optimal: bool) -> None:
        """Store the answer so that `model.solutions.load_from(results)` works."""
        solution, symbols = Solution(), SymbolMap()
        solution.status = SolutionStatus.optimal if optimal else SolutionStatus.stoppedByLimit
        entries = {}
        for table, letter, pairs in (
            (solution.variable, "v", [(variable, {"Value": value}) for variable, value in self.values()]),
            (solution.constraint, "c", [(row, {}) for row in self.rows]),
        ):
            for number, (item, entry) in enumerate(pairs):
                symbols.addSymbol(item, f"{letter}{number}")
                table[f"{letter}{number}"] = entries[id(item)] = entry
        for name in imported(suffixes):
            for item, value in self.suffix(name):
                entries[id(item)]["Dual" if name == "dual" else name] = value
        results.solution.insert(solution)
        results._smap, results._smap_id = symbols, None


def imported(suffixes: list[Any]) -> dict[str, Any]:
    return {suffix.local_name: suffix for suffix in reversed(suffixes) if suffix.import_enabled()}
