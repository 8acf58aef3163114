"""Put an answer into the model, or into a Pyomo results object from which it can be loaded later."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any

from pyomo.core.base.PyomoModel import ModelSolution, ModelSolutions
from pyomo.core.base.var import VarData
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.core.kernel.base import ICategorizedObject
from pyomo.core.staleflag import StaleFlagManager
from pyomo.opt import Solution, SolutionStatus

from newtonmodel.core.collector import collector_paused
from newtonmodel.core.errors import OptionError
from newtonmodel.core.interrupts import completely
from newtonmodel.core.problem import Problem
from newtonmodel.core.result import Point, Status
from newtonmodel.modeling.suffixes import MULTIPLIERS
from newtonmodel.modeling.translation import Translation

# The hundreds are AMPL's: solved, solved with doubt, infeasible, unbounded, stopped by a limit, and failed.
RESULT_CODES = {
    Status.OPTIMAL: 0,
    Status.ACCEPTABLE: 100,
    Status.INFEASIBLE: 200,
    Status.UNBOUNDED: 300,
    Status.ITERATION_LIMIT: 400,
    Status.TIME_LIMIT: 401,
    Status.INTERRUPTED: 402,
    Status.STALLED: 500,
    Status.UNDEFINED: 501,
}
_SOLUTION_STATUS = {
    Status.OPTIMAL: SolutionStatus.optimal,
    Status.ACCEPTABLE: SolutionStatus.feasible,
    Status.INFEASIBLE: SolutionStatus.infeasible,
    Status.UNBOUNDED: SolutionStatus.unbounded,
    Status.UNDEFINED: SolutionStatus.error,
}


@dataclass(frozen=True, eq=False)
class Values:
    """A point with the components that it belongs to. Later solves leave it as it is."""

    point: Point
    sense: float
    variables: list[Any]
    rows: list[Any]
    strays: list[tuple[Any, float]]

    def values(self) -> Iterator[tuple[Any, float]]:
        return chain(zip(self.variables, self.point.x.tolist(), strict=False), self.strays)  # x ends with lifted ones

    def suffix(self, name: str) -> Iterator[tuple[Any, float]]:
        """What the import suffix `name` holds: a value for each row if it is `dual`, and else for each variable."""
        values = self.sense * MULTIPLIERS[name](self.point) + 0.0  # adding zero turns -0.0 into 0.0
        return zip(self._keys(name), values.tolist(), strict=False)

    def _keys(self, name: str) -> list[Any]:
        return self.rows if name == "dual" else self.variables

    def load(self, block: Any, suffixes: list[Any]) -> None:
        completely(lambda: self._load(block, suffixes))

    def _load(self, block: Any, suffixes: list[Any]) -> None:
        StaleFlagManager.mark_all_as_stale()
        fresh = StaleFlagManager.get_flag(0)
        for variable, value in self.values():
            if type(variable) is VarData:  # as `set_value` does, in a quarter of its time
                variable._value, variable._stale = value, fresh
            else:  # the binary of a disjunct passes its value on to the indicator
                variable.set_value(value, skip_validation=True)
        StaleFlagManager.mark_all_as_stale(delayed=True)
        if suffixes:
            with collector_paused():
                self.load_suffixes(block, suffixes)

    def load_suffixes(self, block: Any, suffixes: list[Any]) -> None:
        """Fill the import suffixes that are ours. One on the solved block takes all, and an inner one its own part."""
        inner: dict[str, dict[int, Any]] = {}
        for suffix in _imported(suffixes):
            suffix.clear()
            if (owner := _parent(suffix)) is block:
                _fill(suffix, self._keys(name := suffix.local_name), self.suffix(name))
            else:
                inner.setdefault(suffix.local_name, {})[id(owner)] = suffix
        for name, by_block in inner.items():
            for item, value in self.suffix(name):
                around = item
                while (around := _parent(around)) is not None:
                    if id(around) in by_block:
                        by_block[id(around)][item] = value

    def entries(self, names: Iterable[str]) -> dict[str, dict[int, tuple[Any, dict[str, float]]]]:
        """The values and the named multipliers, in the tables of a Pyomo solution."""
        variables = {id(variable): (variable, {"Value": value}) for variable, value in self.values()}
        rows: dict[int, tuple[Any, dict[str, float]]] = {}
        for name in names:
            for item, value in self.suffix(name):
                if name == "dual":
                    rows[id(item)] = item, {"Dual": value}
                else:
                    variables[id(item)][1][name] = value
        return {"problem": {}, "objective": {}, "variable": variables, "constraint": rows}


@dataclass(frozen=True, eq=False)
class Answer(Values):
    """The values, with the problem that they answer."""

    problem: Problem

    @staticmethod
    def of(translation: Translation, point: Point) -> Answer:
        problem = translation.problem
        rows = translation.components.constraints  # the rows that conditions imply come last, and have no dual
        return Answer(point, problem.sense, translation.variables, rows, translation.strays, problem)

    def detached(self) -> Values:
        """Without the problem, whose derivatives are large and can't be pickled."""
        return Values(self.point, self.sense, self.variables, self.rows, self.strays)

    def attach(self, model: Any, results: Any, suffixes: list[Any], wanted: Iterable[str], status: Status) -> None:
        """Store the answer so that `model.solutions.load_from(results)` works, or `load_solution` of a kernel block."""
        solution, symbols = Solution(), SymbolMap()
        solution.status = _solution_status(status)
        names = {*_imported_names(suffixes), *_matching(wanted)}
        entries = self.entries(name for name in MULTIPLIERS if name in names)
        for table in ("variable", "constraint"):
            labelled = getattr(solution, table)
            for number, (item, entry) in enumerate(entries[table].values()):
                symbols.addSymbol(item, f"{table[0]}{number}")
                labelled[f"{table[0]}{number}"] = entry
        if isinstance(model, ICategorizedObject):
            solution.symbol_map, solution.default_variable_value = symbols, None
        results.solution.insert(solution)
        results._smap, results._smap_id = symbols, None

    def remember(self, model: Any, suffixes: list[Any], status: Status) -> None:
        """Enter the answer in `model.solutions`, where `store_to(results)` and `pyomo solve` look for it."""
        solutions = getattr(model, "solutions", None)
        if isinstance(solutions, ModelSolutions):
            solutions.solutions = [_LazySolution(self.detached(), _imported_names(suffixes), status)]
            solutions.index = 0


class _LazySolution(ModelSolution):
    """A solution whose tables, with their dict for every variable, are made only if somebody asks."""

    def __init__(self, values: Values, names: list[str], status: Status) -> None:
        self._values, self._names, self._metadata = values, names, {"status": _solution_status(status)}

    @cached_property
    def _entry(self) -> Any:
        return self._values.entries(self._names)

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        """A clone or a pickle of the model has the values already, and must not need this package."""
        empty = ModelSolution()
        empty._metadata.update(self._metadata)
        return ModelSolution, (), empty.__getstate__()


def _fill(suffix: Any, items: list[Any], entries: Iterator[tuple[Any, float]]) -> None:
    """As `suffix.update(entries)`. Components that are their own keys, as rows are, go in three times as fast."""
    classes = list(map(type, items))
    samples = {cls: items[classes.index(cls)] for cls in set(classes)}
    if all(suffix.hasher[cls](item) is item for cls, item in samples.items()):
        suffix._dict.update(zip(items, entries, strict=True))
    else:
        for item, value in entries:
            suffix[item] = value


def _solution_status(status: Status) -> Any:
    return _SOLUTION_STATUS.get(status, SolutionStatus.stoppedByLimit)


def _matching(patterns: Iterable[str]) -> list[str]:
    """As in Pyomo's reader of .sol files, each is a regular expression for the beginning of a name."""
    try:
        return [name for pattern in patterns for name in MULTIPLIERS if re.match(pattern, name)]
    except (re.error, TypeError) as error:
        raise OptionError(f"`suffixes` must be names or regular expressions, not {patterns!r}: {error}.") from None


def _imported(suffixes: list[Any]) -> list[Any]:
    return [suffix for suffix in suffixes if suffix.local_name in MULTIPLIERS and suffix.import_enabled()]


def _imported_names(suffixes: list[Any]) -> list[str]:
    return list(dict.fromkeys(suffix.local_name for suffix in _imported(suffixes)))


def _parent(component: Any) -> Any:
    return component.parent if isinstance(component, ICategorizedObject) else component.parent_block()
