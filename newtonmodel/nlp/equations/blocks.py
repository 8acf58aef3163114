"""The block triangular order of a square system, in which each group of equations settles its own variables."""

from __future__ import annotations

import numpy as np
from scipy.sparse.csgraph import connected_components

from newtonmodel.core.arrays import Indices, Pattern, Vector
from newtonmodel.core.problem import Functions, Problem
from newtonmodel.linalg.matching import largest_matching

MOST_STAGES = 100  # each step of a stage evaluates the whole model, so a longer chain is cut into so many parts


def stages(jacobian: Pattern) -> list[tuple[Indices, Indices]]:
    """The rows and the columns of each stage. Its rows use no column of a later stage.

    A stage is all the irreducible blocks that wait for earlier stages only. A system that is singular by its
    structure is one stage.
    """
    everything = np.arange(jacobian.shape[0])
    incidence = jacobian.matrix(np.ones(len(jacobian)))
    column_of = largest_matching(jacobian)
    if (column_of < 0).any():
        return [(everything, everything)]
    # Each row settles the column matched with it, and needs the rows that settle its other columns.
    count, block_of = connected_components(incidence[:, column_of], connection="strong")
    needed, needing = block_of[column_of.argsort()[jacobian.columns]], block_of[jacobian.rows]
    import networkx as nx  # slow to import, and few solves need it

    order = nx.empty_graph(count, nx.DiGraph)
    order.add_edges_from(np.column_stack([needed, needing])[needed != needing].tolist())
    generations = list(nx.topological_generations(order))
    stage_of, total = np.empty(count, np.intp), min(len(generations), MOST_STAGES)
    for number, blocks in enumerate(generations):
        stage_of[blocks] = number * total // len(generations)
    members = [np.flatnonzero(stage_of[block_of] == stage) for stage in range(total)]
    return [(rows, np.sort(column_of[rows]).astype(np.intp)) for rows in members]


class Subsystem(Functions):
    """Some rows as functions of some columns, with the other variables held at x. It has no second derivatives."""

    def __init__(self, whole: Problem, rows: Indices, columns: Indices, x: Vector) -> None:
        self._whole, self._rows, self._columns, self._x = whole.functions, rows, columns, x
        pattern = whole.functions.jacobian_pattern
        self._entries = np.flatnonzero(np.isin(pattern.rows, rows) & np.isin(pattern.columns, columns))
        shape = len(rows), len(columns)
        self.jacobian_pattern = Pattern(
            rows.searchsorted(pattern.rows[self._entries]), columns.searchsorted(pattern.columns[self._entries]), shape
        )
        self.hessian_pattern = Pattern(rows[:0], rows[:0], shape)
        limits = whole.lower[columns], whole.upper[columns], whole.row_lower[rows], whole.row_upper[rows]
        self.problem = Problem(self, x[columns], *limits, has_objective=False)

    @property
    def is_linear(self) -> bool:
        return self._whole.is_linear

    def embedded(self, part: Vector) -> Vector:
        x = self._x.copy()
        x[self._columns] = part
        return x

    def values(self, x: Vector) -> tuple[float, Vector]:
        return 0.0, self._whole.values(self.embedded(x))[1][self._rows]

    def first_derivatives(self, x: Vector) -> tuple[Vector, Vector]:
        return np.zeros(len(x)), self._whole.first_derivatives(self.embedded(x))[1][self._entries]
