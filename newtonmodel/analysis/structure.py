"""Which equations are too many, too few or dependent: by their pattern, and by their numbers."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from newtonmodel.analysis.multipliers import WEIGHT
from newtonmodel.core.arrays import Indices, Pattern, Sparse, Vector, norm_inf
from newtonmodel.linalg.matching import largest_matching
from newtonmodel.linalg.saddle_point import LeastSquaresSystem, diagonal, random_vector, row_sizes

SINGULAR = 1e-10  # a singular value of the scaled rows below this counts as zero
SMALL = 1e-7  # the normal equations can tell this singular value from zero, and no smaller one
FILTER_STEPS = 8  # each halves the part of a vector whose singular value is the cutoff, and wipes out larger ones
INVOLVED = 1e-7  # a row with less than this share of the largest weight is in a dependence only by round-off


class Part(NamedTuple):
    rows: Indices
    columns: Indices


def underdetermined_part(incidence: Sparse) -> Part:
    """The variables that have too few equations, and those equations."""
    return Part(*reversed(overdetermined_part(incidence.T)))


def overdetermined_part(incidence: Sparse) -> Part:
    """The equations that have too few variables, and those variables (Dulmage and Mendelsohn 1958).

    A largest matching gives each equation a variable to solve for. The part is the equations that are left over, and
    all that alternating paths reach from them.
    """
    column_of = largest_matching(Pattern.of(incidence)[0])
    row_of = np.full(incidence.shape[1], -1)
    row_of[column_of[column_of >= 0]] = np.flatnonzero(column_of >= 0)
    reached = np.flatnonzero(column_of < 0)
    if len(reached):
        import networkx as nx

        entries, graph = sp.coo_array(incidence), nx.DiGraph()
        heads = row_of[entries.col]
        onward = (heads >= 0) & (heads != entries.row)
        graph.add_nodes_from(reached.tolist())
        graph.add_edges_from(zip(entries.row[onward].tolist(), heads[onward].tolist(), strict=True))
        reached = np.array([row for layer in nx.bfs_layers(graph, reached.tolist()) for row in layer], np.intp)
    matched = column_of[reached]
    return Part(reached, matched[matched >= 0])


def dependent_rows(jacobian: Sparse, typical: Sparse) -> list[Indices]:
    """The rows that take part in a linear dependence, in groups that share no variable.

    A few least-squares solves leave of a random y only its projection on the null space of A', if any: it is nonzero on
    just those rows. A quick, coarse filter settles most matrices, and a sharp one the ill-conditioned rest.
    Rows and columns are scaled by the `typical` size of each entry, so that one that vanishes here stays small.
    """
    by_row = diagonal(1 / row_sizes(typical))
    matrix = sp.csr_array(by_row @ jacobian @ diagonal(1 / row_sizes((by_row @ typical).T)))
    weights = _filtered(matrix, random_vector(matrix.shape[0]), WEIGHT, SMALL)
    if norm_inf(weights) < INVOLVED:
        return []
    if not _is_null(matrix, weights, INVOLVED * SMALL):
        weights = _filtered(matrix, weights, SINGULAR, SINGULAR)
        if not _is_null(matrix, weights, SINGULAR):
            return []
    involved = np.flatnonzero(np.abs(weights) > INVOLVED * norm_inf(weights))
    block = matrix[involved] != 0
    labels = connected_components(sp.block_array([[None, block], [block.T, None]]), directed=False)[1][: len(involved)]
    order = labels.argsort(kind="stable")
    return np.split(involved[order], np.flatnonzero(np.diff(labels[order])) + 1)


def _filtered(matrix: Sparse, weights: Vector, weight: float, cutoff: float) -> Vector:
    """Each step multiplies a singular component by cutoff**2 / (cutoff**2 + sigma**2), whatever `weight` is."""
    system = LeastSquaresSystem(weight, matrix, cutoff**2 / weight)
    for _ in range(FILTER_STEPS):
        weights = weights - system.estimate(matrix.T @ weights, np.zeros(len(weights)))[1]
    return weights


def _is_null(matrix: Sparse, weights: Vector, tolerance: float) -> bool:
    return bool(np.linalg.norm(matrix.T @ weights) < tolerance * np.linalg.norm(weights))
