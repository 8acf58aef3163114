"""How a model changes with its parameters at a fixed point: the right-hand sides of the sensitivity system."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from newtonmodel.analysis.lagrange import bounded_expression
from newtonmodel.analysis.lifted import LiftedVariables
from newtonmodel.analysis.linearization import owner_of
from newtonmodel.core.arrays import Indices, Sparse, Vector
from newtonmodel.core.result import Point
from newtonmodel.derivatives import Evaluator, Folding, read_expressions
from newtonmodel.modeling.data import parameter_values
from newtonmodel.modeling.translation import Translation


@dataclass(frozen=True, eq=False)
class Rates:
    """Partial derivatives in one parameter, for minimising, over the model's own rows and variables."""

    objective: float
    rows: Vector
    derivatives: Vector  # of the Lagrangian's gradient


class MixedDerivatives:
    """The model's functions with the parameters as further variables, at a solution."""

    def __init__(self, translation: Translation, point: Point, parameters: Sequence[Any]) -> None:
        assert translation.evaluator
        problem, graph, free = translation.problem, translation.smooth_graph, translation.evaluator.free
        wanted = set(map(id, parameters))
        leaves = np.array([number for number, leaf in enumerate(graph.leaves) if id(leaf) in wanted], np.intp)
        self._columns = {id(graph.leaves[number]): column for column, number in enumerate(leaves.tolist(), len(free))}
        self._variables, self._rows, self._size = len(free), problem.unlifted_rows, len(free) + len(leaves)
        values, moving = leaf_values(translation), np.r_[free, leaves]
        functions = Evaluator(Folding(graph, values, moving, translation.void).graph(), moving, problem.sense)
        functions.set_leaves(values)
        x = functions.complete(np.r_[point.x[: len(free)], values[leaves], np.zeros(functions.lifted)])
        self._gradient, entries = functions.first_derivatives(x)
        self._jacobian = functions.jacobian_pattern.matrix(entries)
        # More variables may mean other lifted ones than the solve had. Total derivatives don't depend on that.
        self._carried = LiftedVariables(self._jacobian, functions.lifted)
        y = self._carried.multipliers(self._gradient, -point.duals[: self._rows])
        self._hessian = functions.hessian_pattern.symmetric(functions.hessian(x, 1.0, y))

    def rates(self, parameter: Any) -> Rates:
        change = np.zeros(self._size)
        if id(parameter) in self._columns:
            change[self._columns[id(parameter)]] = 1.0
        change = self._carried.follow(change)
        # Only the columns that move are touched, so that an undefined derivative in another one does no harm.
        moving = np.flatnonzero(change)
        derivatives = self._carried.total(self._hessian[moving].T @ change[moving])
        rows = self._jacobian[:, moving] @ change[moving]
        return Rates(float(self._gradient[moving] @ change[moving]), rows[: self._rows], derivatives[: self._variables])


def leaf_values(translation: Translation) -> Vector:
    """The value of each Var and Param, as the translation last read it."""
    assert translation.evaluator
    return translation.evaluator.tape.values[: len(translation.smooth_graph.leaves)].copy()


def limit_rates(translation: Translation, owners: Indices, signs: Vector, parameters: Sequence[Any]) -> Sparse:
    """The derivative of each given limit (see `Limits`) in each parameter, a column each."""
    components = [owner_of(translation, owner) for owner in owners.tolist()]
    limits = [
        0 if component is None else bounded_expression(component)[0 if sign > 0 else 2]
        for component, sign in zip(components, signs, strict=True)
    ]
    graph = read_expressions(
        [0, *limits], [None] * (len(limits) + 1), list(parameters), lambda root: components[root - 1].name
    )
    functions = Evaluator(graph, np.arange(len(parameters)), lift=False)
    functions.set_leaves(values := parameter_values(graph.leaves))
    return functions.jacobian_pattern.matrix(functions.first_derivatives(values[: len(parameters)])[1]).tocsc()
