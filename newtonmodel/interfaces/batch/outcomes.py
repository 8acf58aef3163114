"""What `sweep` and `multistart` return."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from pyomo.core import Var

from newtonmodel.core.arrays import Vector
from newtonmodel.core.errors import ModelError
from newtonmodel.core.result import Status
from newtonmodel.interfaces.batch.cases import find
from newtonmodel.interfaces.batch.job import CaseResult


class VariableValues(Mapping[str, float | None]):
    """The variables' values by name. A Var may stand for its name, and an indexed one gives a dict by index."""

    def __init__(self, columns: Mapping[str, int], numbers: Vector | None) -> None:
        self._columns, self._numbers = columns, numbers  # all the outcomes of a sweep share the former

    def __getitem__(self, key: Any) -> Any:
        if getattr(key, "ctype", None) is Var:
            return {index: self[item] for index, item in key.items()} if key.is_indexed() else self[key.name]
        column = self._columns[key]
        return None if self._numbers is None or math.isnan(self._numbers[column]) else float(self._numbers[column])

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)

    def __repr__(self) -> str:
        return repr(dict(self))


@dataclass(frozen=True)
class Outcome:
    """One case of a sweep, or one distinct optimum of a multistart."""

    case: Mapping[str, float]  #: This case's value of everything that the sweep varies. It is empty for a multistart.
    status: Status  #: How the solve ended. It is `error` if the case raised an exception.
    objective: float  #: The objective's value at the final point.
    iterations: int  #: The number of steps.
    message: str = field(repr=False)  #: How the solve ended, in words.
    values: VariableValues = field(repr=False)  #: The final point, as :class:`VariableValues`.
    count: int = 1  #: For a multistart, how many starts ended here.

    @staticmethod
    def of(attempt: CaseResult, columns: Mapping[str, int], case: Mapping[str, float], count: int = 1) -> Outcome:
        values = VariableValues(columns, attempt.values)
        return Outcome(case, attempt.status, attempt.objective, attempt.iterations, attempt.message, values, count)


class Outcomes(list[Outcome]):
    """A list of outcomes."""

    def to_pandas(self) -> Any:
        """A table with a row for each outcome: its case, status, objective and iterations, and the variables."""
        try:
            import pandas as pd
        except ImportError:
            raise ImportError("A table needs pandas. Install it with: pip install pandas") from None
        return pd.DataFrame([_row(outcome) for outcome in self])


def _row(outcome: Outcome) -> dict[str, Any]:
    own = {"status": str(outcome.status), "objective": outcome.objective, "iterations": outcome.iterations}
    if not outcome.case:
        own["count"] = outcome.count

    def renamed(values: Mapping[str, Any]) -> dict[str, Any]:
        """A component may be called `status` too."""
        return {f"model.{name}" if name in own else name: value for name, value in values.items()}

    case = renamed(outcome.case)
    return case | own | renamed(outcome.values) | case


def recorded_variables(model: Any, wanted: Iterable[Any] | None) -> tuple[list[Any], dict[str, int]]:
    """The variables whose values are kept, which by default are all, and the position of each name among them."""
    if wanted is None:
        variables = list(model.component_data_objects(Var))
    else:
        variables = []
        for key in [wanted] if isinstance(wanted, str) or hasattr(wanted, "ctype") else wanted:
            component = find(model, key)
            if component.ctype is not Var:
                raise ModelError(f"`{component.name}` is a Param, and `variables` takes only Vars.")
            variables += component.values() if component.is_indexed() else [component]
    return variables, {variable.name: column for column, variable in enumerate(variables)}
