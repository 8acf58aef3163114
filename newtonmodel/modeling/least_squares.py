"""Recognise an objective that is a sum of squares, and differentiate the residuals inside it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from newtonmodel.core.arrays import Vector
from newtonmodel.derivatives import Evaluator, Graph
from newtonmodel.derivatives.graph import Shape, Terms
from newtonmodel.derivatives.kinds import POWER, PRODUCT
from newtonmodel.nlp.unconstrained.trust_region import EXACT_SIZE, Residuals

MOST_ENTRIES = 20_000_000  # of the residuals' Jacobian, which is dense


def find_residuals(evaluator: Evaluator) -> Residuals | None:
    """The residuals of a model without rows, if it has few variables and minimises a weighted sum of their squares."""
    graph, free = evaluator.graph, evaluator.free
    if evaluator.lifted or len(free) > EXACT_SIZE or (split := _split_squares(graph, evaluator.sense)) is None:
        return None
    linear = graph.terms.sources[graph.terms.owners == 0]
    if np.isin(linear, free).any() or (linear >= len(graph.leaves)).any() or split.roots * len(free) > MOST_ENTRIES:
        return None
    residuals = Evaluator(split, free, lift=False)
    residuals.set_leaves(evaluator.tape.values[: len(graph.leaves)])
    pattern = residuals.jacobian_pattern

    def jacobian(x: Vector) -> Vector:
        matrix = np.zeros(pattern.shape)
        matrix[pattern.rows, pattern.columns] = residuals.first_derivatives(x)[1]
        return matrix

    return jacobian


def _split_squares(graph: Graph, sense: float) -> Graph | None:
    """The graph with a row sqrt(w) r for each element w r² of the objective; None if it has any other element."""
    count = sum(int((group.owners == 0).sum()) for group in graph.groups)
    groups, rows = [], 0
    for group in graph.groups:
        if len((inner := group.members(group.owners > 0)).owners):  # the intermediates make way for the new rows
            groups.append(replace(inner, owners=inner.owners + count))
        if len((squares := group.members(group.owners == 0)).owners):
            if not _is_square(group.shape) or (sense * squares.weights < 0).any():
                return None
            owners = 1 + rows + np.arange(len(squares.owners))
            weights = np.sqrt(sense * squares.weights)
            groups.append(replace(squares, shape=group.shape[:-1], owners=owners, weights=weights))
            rows += len(owners)
    if not count:
        return None
    terms, kept = graph.terms, graph.terms.owners > 0
    return replace(
        graph,
        roots=1 + count,
        offsets=np.concatenate([np.zeros(1 + count), graph.offsets[1:]]),
        terms=Terms(terms.owners[kept] + count, terms.weights[kept], terms.sources[kept]),
        groups=groups,
        origins=np.zeros(count + len(graph.origins), np.intp),
    )


def _is_square(shape: Shape) -> bool:
    root, base = shape[-1], len(shape) - 2
    if root.operator == POWER:
        return root.detail == 2 and root.arguments == (base,)
    return root.operator == PRODUCT and root.arguments == (base, base)
