"""Decide what to replace in a model, and keep the smooth model for as long as that decision stands."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from newtonmodel.core.arrays import FixedMatrix, Mask, Vector, every, scatter, some
from newtonmodel.core.problem import Functions
from newtonmodel.derivatives import kinds
from newtonmodel.derivatives.graph import Graph, Group, Node
from newtonmodel.linalg.definiteness import is_convex
from newtonmodel.structure.definitions import pushes_on_roots
from newtonmodel.structure.epigraph import Epigraph, Plan, epigraph
from newtonmodel.structure.functions import Interval
from newtonmodel.structure.kinks import RESIDUAL, find_kinks
from newtonmodel.structure.smooth import Power
from newtonmodel.structure.terms import Term
from newtonmodel.structure.walk import Elements, Slot, Structure

COLLINEAR = 1e-8  # a scaled Hessian with an eigenvalue below this leaves a fit less than half of its digits
_KINKS = kinds.KINKS | {kinds.BRANCH}
_QUADRATIC = frozenset({"slot", "constant", kinds.SUM, kinds.PRODUCT, kinds.NEGATION, kinds.DIVISION})


class Reformulation:
    """The square of a linear sum stays whole in a smooth model, unless its expansion would be dense or inaccurate."""

    def __init__(self, graph: Graph) -> None:
        self._graph, self._key = graph, list[bytes]()
        self._found: Epigraph | None = None
        self.needs_residuals = False  # whether the expanded squares were found to lose too many digits
        self.has_kinks = any(node.operator in _KINKS for group in graph.groups for node in group.shape)
        self.has_candidates = self.has_kinks or (
            any(self._squares_a_sum(group.shape) for group in graph.groups) and self._may_be_quadratic()
        )

    def _squares_a_sum(self, shape: tuple[Node, ...]) -> bool:
        bases = (shape[node.arguments[0]].operator for node in shape if _is_square(node))
        return any(base != "slot" or self._graph.intermediates for base in bases)

    def _may_be_quadratic(self) -> bool:
        groups = self._graph.groups
        if not all(node.operator in _QUADRATIC or _is_square(node) for group in groups for node in group.shape):
            return False
        squares = [group for group in groups if any(map(_is_square, group.shape))]
        return all(every((group.owners == 0) | (group.owners >= self._graph.roots)) for group in squares) and not any(
            sum(map(_is_square, group.shape)) > 1 and _is_square(group.shape[-1]) for group in squares
        )

    def at(self, box: Interval, is_free: Mask, aims: tuple[float, Vector, Vector], is_penalty: bool) -> Epigraph | None:
        """`aims` are the objective's sense and the rows' limits. A penalty function gets all its residuals."""
        with np.errstate(all="ignore"):
            structure = Structure(self._graph, box, is_free, is_relaxed=True)
            parts = list(find_kinks(structure, *pushes_on_roots(self._graph, box, *aims)))
            squares = [_bases(part) for part, _ in parts]
            plan: Plan = [(part.group, fates) for part, fates in parts]
            if any(squares) and (degrees := structure.roots().polynomial_degree)[0] <= 2 and every(degrees[1:] <= 1):
                self._add_residuals(plan, squares, is_free, is_penalty)
        key = [f"{n} {at}".encode() + fate.tobytes() for n, (_, fates) in enumerate(plan) for at, fate in fates.items()]
        if key != self._key:
            self._key, self._found = key, epigraph(self._graph, plan, ~is_free) if key else None
        return self._found

    def loses_digits(self, functions: Functions) -> bool:
        """Whether squares have just been expanded to a nearly singular Hessian. That squares the condition number."""
        if (
            self.needs_residuals
            or self.has_kinks
            or self._found
            or not (self.has_candidates and functions.is_quadratic)
        ):
            return False
        rows, columns = functions.jacobian_pattern.shape
        with np.errstate(all="ignore"):
            values = functions.hessian(functions.complete(np.zeros(columns)), 1.0, np.zeros(rows))
        hessian = FixedMatrix(functions.hessian_pattern, values)
        self.needs_residuals = not is_convex(hessian, COLLINEAR) and is_convex(hessian)
        return self.needs_residuals

    def _add_residuals(self, plan: Plan, squares: list[dict[int, Term]], is_free: Mask, is_penalty: bool) -> None:
        found = []
        for (group, fates), bases in zip(plan, squares, strict=True):
            for position, base in bases.items():
                if position in fates and every(fates[position] != 0):
                    continue
                is_leaf = isinstance(base, Slot) and base.values < len(is_free)
                is_sum = (base.polynomial_degree == 1) & np.logical_not(is_leaf) & (fates.get(position, 0) == 0)
                found += [(group, position, fates, is_sum)] * some(is_sum)
        sums = (group.members(is_sum).below(position) for group, position, _, is_sum in found)
        if is_penalty or self.needs_residuals or any(fates for _, fates in plan) or self._expand_densely(sums, is_free):
            for _, position, fates, is_sum in found:
                fates[position] = fates.get(position, 0) + RESIDUAL * is_sum

    def _expand_densely(self, sums: Iterable[Group], is_free: Mask) -> bool:
        """Whether the Hessian of their squares would have more entries than their rows."""
        graph, widths = self._graph, np.concatenate([is_free, np.full(self._graph.intermediates, 2.0)])
        owners, sources = graph.references()
        widths[len(is_free) :] = scatter(owners, widths[sources], len(graph.offsets))[graph.roots :]
        sizes = np.concatenate([np.zeros(0), *(widths[group.slots].sum(axis=0) for group in sums)])
        return bool(sizes.sum() + len(sizes) < min(sizes @ (sizes - 1), np.count_nonzero(is_free) ** 2) / 2)


def _is_square(node: Node) -> bool:
    if node.operator == kinds.PRODUCT:
        return node.arguments[0] == node.arguments[1]
    return node.operator == kinds.POWER and node.detail == 2


def _bases(part: Elements) -> dict[int, Term]:
    """What is squared, by its position."""
    pairs = zip(part.group.shape, part.nodes, strict=True)
    return {node.arguments[0]: term.arguments[0] for node, term in pairs if isinstance(term, Power) and term.is_square}
