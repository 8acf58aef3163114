"""Write convex quadratic forms as sums of squares, so that each square can have tangents of its own."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from newtonmodel.core.arrays import Indices, Vector, scatter
from newtonmodel.derivatives import kinds
from newtonmodel.derivatives.graph import Graph, Group, Node, Terms
from newtonmodel.structure.quadratics import Quadratics

LARGEST_BLOCK = 400  # variables; the squares of a larger form would make an LP too dense to solve at each node
FLAT = 1e-12  # an eigenvalue of a form with a unit diagonal that is smaller is round-off
LEAST_DIAGONAL = 0.01  # a smaller share of the diagonal is not worth a term for each variable
_SLOT = (Node("slot", (), 0),)
_PRODUCT = (*_SLOT, Node("slot", (), 1), Node(kinds.PRODUCT, (0, 1)))
_SQUARE = (*_SLOT, Node(kinds.POWER, (0,), 2))


class Squares(NamedTuple):
    graph: Graph  # with a new intermediate for the base of each square, and the forms' constants in its offsets
    affine: list[Group]
    curved: list[Group]  # each element is convex, and never negative


def as_squares(graph: Graph, forms: Quadratics, signs: Vector) -> Squares:
    """The `forms` are parts of the roots times their `signs`, and are known to be convex."""
    owners, weights = forms.owners, forms.coefficients * signs[forms.owners]
    high, low = np.maximum(forms.first, forms.second), np.minimum(forms.first, forms.second)
    offsets = graph.offsets + scatter(owners[high < 0], weights[high < 0], len(graph.offsets))
    is_linear = (low < 0) & (high >= 0)
    affine = [_group(_SLOT, owners[is_linear], weights[is_linear], high[is_linear])] * bool(is_linear.any())

    values, forms = len(graph.leaves) + graph.intermediates, forms.only(low >= 0)
    keys, ends = np.unique(np.tile(forms.owners, 2) * values + np.r_[forms.first, forms.second], return_inverse=True)
    first, second = ends.reshape(2, -1)
    labels = connected_components(sp.coo_array((np.ones(len(first)), (first, second)), (len(keys),) * 2), False)[1]
    order = labels[first].argsort(kind="stable")
    bases: list[Terms] = []
    curved: list[Group] = []
    whole: list[Group] = []
    count = 0  # of the new intermediates
    for entries in np.split(order, np.flatnonzero(np.diff(labels[first][order])) + 1) if len(order) else ():
        members, places = np.unique(np.r_[first[entries], second[entries]], return_inverse=True)
        owner, sources, size = int(keys[members[0]] // values), keys[members] % values, len(members)
        if size > LARGEST_BLOCK:
            sums, pairs = np.full(len(entries), len(offsets) + count), sources[places].reshape(2, -1)
            whole.append(Group(_PRODUCT, sums, forms.coefficients[entries], pairs, np.zeros((0, len(entries)))))
            curved.append(_group(_SLOT, np.array([owner]), np.ones(1), np.array([values + count])))
            count += 1
            continue
        half = scatter(places[: len(entries)] * size + places[len(entries) :], forms.coefficients[entries] / 2, size**2)
        diagonal, factors = _decomposed(half.reshape(size, size) + half.reshape(size, size).T)
        numbers = count + np.arange(len(factors))
        bases.append(Terms(len(offsets) + numbers.repeat(size), factors.ravel(), np.tile(sources, len(factors))))
        weights, slots = (
            np.r_[diagonal[diagonal > 0], np.ones(len(factors))],
            np.r_[sources[diagonal > 0], values + numbers],
        )
        curved += [_group(_SQUARE, np.full(len(slots), owner), weights, slots)] * bool(len(slots))
        count += len(factors)
    graph = replace(
        graph,
        offsets=np.r_[offsets, np.zeros(count)],
        terms=Terms.joined([graph.terms, *bases]),
        groups=graph.groups + whole,
        levels=np.r_[graph.levels, np.full(count, graph.stages - 1)],
    )
    by_shape = ([group for group in curved if group.shape == shape] for shape in (_SLOT, _SQUARE))
    return Squares(graph, affine, [Group.joined(groups) for groups in by_shape if groups])


def _decomposed(matrix: Vector) -> tuple[Vector, Vector]:
    """d and F with matrix = diag(d) + F'F. Squares of single variables get the strongest cuts, so d is large."""
    roots = np.sqrt(np.maximum(matrix.diagonal(), 0.0))
    units = np.where(roots > 0, roots, 1.0)
    sizes, directions = np.linalg.eigh(matrix / np.outer(units, units))
    share = sizes[0] if sizes[0] > LEAST_DIAGONAL else 0.0
    kept = sizes - share > FLAT
    return share * roots**2, (directions[:, kept] * np.sqrt(sizes[kept] - share)).T * roots


def _group(shape: tuple[Node, ...], owners: Indices, weights: Vector, slots: Indices) -> Group:
    return Group(shape, owners, weights, slots[None], np.zeros((0, len(owners))))
