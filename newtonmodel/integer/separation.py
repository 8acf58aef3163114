"""Write a convex model as linear rows, with a new variable t for each convex term g and the condition g(x) <= t.

Tangents to the terms one by one are far stronger than tangents to their sums (Tawarmalani and Sahinidis 2005).
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from newtonmodel.core.arrays import Indices, Mask, Vector, all_finite, some
from newtonmodel.core.problem import Functions, Problem
from newtonmodel.derivatives import Evaluator
from newtonmodel.derivatives.graph import Graph, Group, Terms
from newtonmodel.derivatives.inlining import inlined
from newtonmodel.integer.discrete import Discrete, Region
from newtonmodel.integer.rows import LinearRows
from newtonmodel.integer.separable import Separable, Unlifted, idle_sides
from newtonmodel.integer.squares import as_squares
from newtonmodel.structure.functions import Interval
from newtonmodel.structure.quadratics import Quadratics
from newtonmodel.structure.smooth import Power
from newtonmodel.structure.terms import scaled_bend
from newtonmodel.structure.walk import Slot, Structure


class _Curved(NamedTuple):
    """Elements of one shape, times the signs that make them convex. `least` bounds each from below."""

    group: Group
    least: Vector


class Expressions:
    """What the form of a translated model's expressions tells a search."""

    def __init__(self, problem: Problem) -> None:
        evaluator = problem.functions
        assert isinstance(evaluator, Evaluator)
        self._problem, self._free, self._graph = problem, evaluator.free, evaluator.graph
        self._values = evaluator.tape.values[: len(self._graph.leaves)].copy()
        self.is_objective_linear = not evaluator.curved_sums()[0]

    def ranges(self, box: Region) -> Region:
        """Of the objective that is minimised, and of the rows."""
        low, high = self._structure(self._graph, box, is_relaxed=True).roots().range
        if self._problem.sense < 0:
            low[0], high[0] = -high[0], -low[0]
        return Region(low, high)

    def separated(self, discrete: Discrete, box: Region, inside: Vector) -> Separable | None:
        """None unless the problem is proved convex within the box. `inside` is a point of it where all is defined."""
        graph = inlined(self._graph, np.bincount(self._free, minlength=len(self._values)) == 0)
        return _separated(self._problem, discrete, self._structure(graph, box), self._free, self._values, inside)

    def _structure(self, graph: Graph, box: Region, is_relaxed: bool = False) -> Structure:
        leaves, own = Interval(self._values.copy(), self._values.copy()), slice(len(self._free))
        leaves.low[self._free], leaves.high[self._free] = box.lower[own], box.upper[own]
        return Structure(graph, leaves, leaves.low < leaves.high, is_relaxed)


def _separated(
    problem: Problem, discrete: Discrete, structure: Structure, free: Indices, values: Vector, inside: Vector
) -> Separable | None:
    graph, own = structure.graph, slice(len(free))

    # The objective is root 0, and counts as a row with a limit on the side that it is pushed to.
    bend, rows = structure.roots().bend, slice(problem.unlifted_rows)
    lower = np.concatenate([[-np.inf if problem.sense > 0 else 0.0], problem.row_lower[rows]])
    upper = np.concatenate([[0.0 if problem.sense > 0 else np.inf], problem.row_upper[rows]])
    is_wrong = np.array([np.isfinite(lower) & ~bend.concave, np.isfinite(upper) & ~bend.convex])
    if (is_wrong & (lower != upper)).any() or is_wrong.all(axis=0).any():
        return None
    signs = np.where(np.isfinite(upper) & ~is_wrong[1], 1.0, np.where(np.isfinite(lower), -1.0, 0.0))
    affine, curved, together = _sorted_elements(structure, signs, len(free))
    if together is not None:
        squares = as_squares(graph, together, signs)
        graph, affine = squares.graph, affine + squares.affine
        curved += [_Curved(group, np.zeros(len(group.owners))) for group in squares.curved]
    owners = np.concatenate([np.zeros(0, np.intp), *(part.group.owners for part in curved)])
    if some((bend.convex & bend.concave)[owners]):
        return None  # curved terms that cancel

    linear = _functions(graph, affine, graph.offsets[: graph.roots], free, values)
    x = np.where(structure.table("is_constant", 0)[free], inside[own], 0.0)  # where the constants come out exactly
    x = x if all(map(_is_slot, affine)) and not graph.intermediates else inside[own]
    entries, pattern = linear.first_derivatives(x)[1], linear.jacobian_pattern
    if not all_finite(constants := linear.values(x)[1] - pattern.times(entries, x)):
        return None
    found = LinearRows.of(pattern.rows, pattern.columns, entries, own.stop, lower - constants, upper - constants)

    numbers = np.cumsum([0, *(len(part.least) for part in curved)])
    groups = [
        replace(part.group, owners=first + np.arange(len(part.least)))
        for part, first in zip(curved, numbers, strict=False)
    ]
    terms = _functions(graph, groups, np.zeros(len(owners)), free, values)
    if is_wrong.any():
        is_plain = np.bincount(terms.jacobian_pattern.columns, minlength=own.stop) == 0
        is_plain[discrete.columns] = False
        if (is_wrong & ~idle_sides(found, is_plain, Region(problem.lower[own], problem.upper[own]), is_wrong)).any():
            return None
        found.lower[is_wrong[0]], found.upper[is_wrong[1]] = -np.inf, np.inf
    least = np.concatenate([np.zeros(0), *(part.least for part in curved)])
    return Separable.of(found, problem.sense, terms, owners, signs[owners], least, not is_wrong.any())


def _sorted_elements(
    structure: Structure, signs: Vector, variables: int
) -> tuple[list[Group], list[_Curved], Quadratics | None]:
    """The affine elements, those that are convex by themselves, and the quadratics that are convex only together.

    More squares than there are variables, as in a fit, also go together, since they can be written as fewer.
    """
    parts = [
        (group, nodes[-1], scaled_bend(nodes[-1].bend, group.weights, group.weights))
        for group, nodes in structure.stages[-1]
    ]
    is_mixed, squares = np.zeros(len(signs), bool), np.zeros(len(signs))
    for group, term, bend in parts:
        if isinstance(term, Power) and term.is_square:
            squares += np.bincount(group.owners, minlength=len(signs))
        is_mixed[group.owners[~np.where(signs[group.owners] > 0, bend.convex, bend.concave)]] = True
    affine, curved, products = [], [], []
    for group, term, bend in parts:
        is_affine: Mask = bend.convex & bend.concave
        is_alone, weights = ~is_affine & (signs[group.owners] != 0), group.weights * signs[group.owners]
        if some(is_affine):
            affine.append(group.members(is_affine))
        is_crowded = (squares > variables)[group.owners] & isinstance(term, Power)
        if some(is_joint := is_alone & (is_mixed[group.owners] | is_crowded)) and not isinstance(term, Slot):
            is_joint &= term.polynomial_degree == 2
            if some(is_joint):
                products += [Quadratics(group.owners, weights * c, i, j).only(is_joint) for c, i, j in term.monomials()]
            is_alone &= ~is_joint
        if some(is_alone):
            least = np.where(weights > 0, weights * term.range.low, weights * term.range.high)
            curved.append(_Curved(replace(group, weights=weights).members(is_alone), np.fmax(least, -np.inf)[is_alone]))
    return affine, curved, structure.in_variables(Quadratics.joined(products)) if products else None


def _functions(graph: Graph, groups: list[Group], offsets: Vector, free: Indices, values: Vector) -> Functions:
    """Rows that are sums of these elements, over the graph's leaves and those of its intermediates that they use."""
    roots, leaves = 1 + len(offsets), len(graph.leaves)
    groups = [replace(group, owners=group.owners + 1) for group in groups]
    terms = [Terms(group.owners, group.weights, group.slots[0]) for group in groups if _is_slot(group)]
    groups, shift = [group for group in groups if not _is_slot(group)], roots - graph.roots
    if graph.intermediates:
        inner = graph.terms.only(graph.terms.owners >= graph.roots)
        terms.append(replace(inner, owners=inner.owners + shift))
        nested = [group.members(kept) for group in graph.groups if some(kept := group.owners >= graph.roots)]
        groups += [replace(group, owners=group.owners + shift) for group in nested]
    offsets = np.concatenate([[0.0], offsets, graph.offsets[graph.roots :]])
    part = replace(
        graph,
        roots=roots,
        offsets=offsets,
        terms=Terms.joined(terms),
        groups=groups,
        origins=np.zeros(len(offsets), np.intp),
    )
    if graph.intermediates:
        (owners, sources), used = part.references(), np.arange(leaves + graph.intermediates) < leaves
        used[sources[owners < roots]] = True
        needed = np.flatnonzero(part.dependencies(used))
        part = part.reordered(
            np.concatenate([np.arange(roots), needed[leaves:] - leaves + roots]), needed, graph.leaves
        )
    evaluator = Evaluator(part, free)
    evaluator.set_leaves(values)
    return Unlifted(evaluator) if evaluator.lifted else evaluator


def _is_slot(group: Group) -> bool:
    return len(group.shape) == 1 and group.shape[0].operator == "slot"
