"""What the option `callback` is shown after each step."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import fields
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap

from newtonmodel.core.arrays import Vector
from newtonmodel.core.result import Record
from newtonmodel.modeling.components import is_variable

_FIELDS = tuple(item.name for item in fields(Record))


class StepView:
    """One step: every field of its `Record`, and `step[variable]`. It stays true after the solve has moved on."""

    def __init__(self, record: Record, x: Vector, variables: Sequence[Any], columns: dict[int, int]) -> None:
        self.record, self._x, self._variables, self._columns = record, x, variables, columns

    def __getattr__(self, name: str) -> Any:
        if name not in _FIELDS:
            raise AttributeError(f"A step has no field {name!r}. It has `values`, {', '.join(_FIELDS)}.")
        return getattr(self.record, name)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle or a deep copy has new variables, so the columns must be found by their identities."""
        vars(self).update(state, _columns=_columns_of(state["_variables"]))

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *_FIELDS]

    def __repr__(self) -> str:
        return f"Step({self.record!r})"

    def __getitem__(self, variable: Any) -> Any:
        """A Var's value, or a dict by index for an indexed one. A fixed or unused Var has its value in the model."""
        if not is_variable(variable):
            raise KeyError(f"A step gives the values of Var components, as in step[model.x], not of {variable!r}.")
        if getattr(variable, "_is_container", False):  # of pyomo.kernel
            return {member.storage_key: self[member] for member in variable.children()}
        if variable.is_indexed():
            return {index: self[member] for index, member in variable.items()}
        column = self._columns.get(id(variable))
        return variable.value if column is None else float(self._x[column])

    @property
    def values(self) -> Any:
        """A ComponentMap from each variable that the solve moves to its value."""
        return ComponentMap(zip(self._variables, self._x.tolist(), strict=False))  # x ends with the lifted variables


def _columns_of(variables: Sequence[Any]) -> dict[int, int]:
    return {id(variable): column for column, variable in enumerate(variables)}


def observer(callback: Callable[[StepView], Any], variables: Sequence[Any]) -> Callable[[Record, Vector], bool]:
    """A user's callback as a `Run.observer`."""
    columns = _columns_of(variables)

    def observe(record: Record, x: Vector) -> bool:
        # Only True stops, so that `lambda step: file.write(...)` does not.
        answer = callback(StepView(record, x.copy(), variables, columns))
        return answer is True or answer is np.True_

    return observe
