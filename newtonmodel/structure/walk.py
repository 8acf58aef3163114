"""Carry the facts of `terms` through a graph: from the leaves to the sums of each level, and on to the roots."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from newtonmodel.core.arrays import Indices, Mask, Vector, irregular, scatter
from newtonmodel.derivatives import kinds
from newtonmodel.derivatives.graph import Graph, Group, Node
from newtonmodel.structure import functions, terms
from newtonmodel.structure.functions import INF, Bend, Interval
from newtonmodel.structure.piecewise import Kink, Less, branch
from newtonmodel.structure.quadratics import Quadratics, definiteness
from newtonmodel.structure.smooth import Function, Power, Product, Sum, powers_of_sum
from newtonmodel.structure.terms import Constant, Monomial, Powers, Term

SUBSTITUTIONS = 3  # levels of linear intermediates through which a quadratic is expanded
MOST_MONOMIALS = 2_000_000  # a larger expansion is not worth its memory
_SLOT = (Node("slot", (), 0),)


class Elements(NamedTuple):
    """Elements of one shape in the sums of one level. Linear terms are elements whose shape is a slot."""

    group: Group
    nodes: list[Term]  # one for each node of the shape


class Structure:
    """`box` holds each leaf, and those that `is_free` marks are the variables.

    If it `is_relaxed`, each kink has the range and the degree of the variable that could stand for it.
    """

    def __init__(self, graph: Graph, box: Interval, is_free: Mask, is_relaxed: bool = False) -> None:
        self.graph, self.is_relaxed, self._leaves = graph, is_relaxed, _Leaves(box, is_free)
        self._edges = graph.levels.searchsorted(np.arange(graph.stages)).tolist()
        self._levels: dict[int, SumsOfElements] = {}
        self._tables: dict[str, tuple[Any, list[int]]] = {}
        self.stages: list[list[Elements]] = []  # one for each level, and last the roots'
        for level, groups in enumerate(_by_level(graph)):
            self.stages.append(self._parts(groups, level))

    def roots(self) -> SumsOfElements:
        return SumsOfElements(self, self.stages[-1], 0, self.graph.offsets[: self.graph.roots])

    def weighted_roots(self, factors: Vector) -> SumsOfElements:
        """One sum: that of the roots times these factors."""
        sums = SumsOfElements(self, [], 0, np.zeros(1))
        for group, nodes in self.stages[-1]:
            if (weights := group.weights * factors[group.owners]).any():
                sums.members.append(_Members(nodes[-1], np.zeros(len(weights), np.intp), weights))
        return sums

    def table(self, fact: str, level: int) -> Any:
        """A fact about each value, along the last axis. It is filled in for the intermediates below the level."""
        if fact not in self._tables:
            first = np.asarray(getattr(self._leaves, fact))
            rest = np.zeros((*first.shape[:-1], self.graph.intermediates), first.dtype)
            self._tables[fact] = np.concatenate([first, rest], axis=-1), [0]
        table, filled = self._tables[fact]
        while (done := filled[0]) < level:
            begin, end = self._edges[done : done + 2]
            if done not in self._levels:
                offsets = self.graph.offsets[self.graph.roots :][begin:end]
                self._levels[done] = SumsOfElements(self, self.stages[done], self.graph.roots + begin, offsets)
            table[..., self._leaves.size + begin : self._leaves.size + end] = getattr(self._levels[done], fact)
            filled[0] = done + 1
        return table

    def _parts(self, groups: Sequence[Group], level: int) -> list[Elements]:
        parts = [Elements(group, []) for group in groups]
        for group, nodes in parts:
            for node in group.shape:
                if node.operator == "slot":
                    nodes.append(Slot(self, group.slots[node.detail], level))
                elif node.operator == "constant":
                    nodes.append(Constant(group.constants[node.detail]))
                else:
                    nodes.append(term := _term(node, [nodes[place] for place in node.arguments]))
                    if isinstance(term, Kink):
                        term.is_relaxed = self.is_relaxed
        return parts

    def in_variables(self, quadratics: Quadratics) -> Quadratics:
        """With each intermediate that has only linear terms replaced by them, as in the sum of x[i] * (Q x)[i]."""
        for _ in range(SUBSTITUTIONS * bool(self.graph.intermediates)):
            for _ in range(2):
                owners, coefficients, first, second = quadratics
                forms = self._linear_forms
                if (forms.indptr[first + 2] - forms.indptr[first + 1]).sum() > MOST_MONOMIALS:
                    return quadratics
                found = forms[first + 1].tocoo()
                rows = found.row
                quadratics = Quadratics(owners[rows], coefficients[rows] * found.data, second[rows], found.col - 1)
        return quadratics

    @cached_property
    def _linear_forms(self) -> Any:
        """A matrix with a row and a column for the number 1 and then for each value."""
        graph, leaves, (low, _) = self.graph, self._leaves.size, self._leaves.range
        is_linear = np.arange(len(graph.offsets)) >= graph.roots
        for group in graph.groups:
            is_linear[group.owners] = False
        is_fixed = np.r_[self._leaves.is_constant, np.zeros(graph.intermediates, bool)]
        stays = np.flatnonzero(np.r_[True, ~is_fixed[:leaves], ~is_linear[graph.roots :]])
        fixed, sums, kept = np.flatnonzero(is_fixed), np.flatnonzero(is_linear), is_linear[graph.terms.owners]
        rows = np.r_[stays, fixed + 1, np.r_[sums, graph.terms.owners[kept]] + leaves - graph.roots + 1]
        columns = np.r_[stays, 0 * fixed, 0 * sums, graph.terms.sources[kept] + 1]
        values = np.r_[np.ones(len(stays)), low[fixed], graph.offsets[sums], graph.terms.weights[kept]]
        return sp.csr_array((values, (rows, columns)), shape=(len(is_fixed) + 1,) * 2)


def _by_level(graph: Graph) -> list[list[Group]]:
    linear = graph.terms
    groups = [*graph.groups]
    if count := len(linear.owners):
        groups.append(Group(_SLOT, linear.owners, linear.weights, linear.sources[None], np.zeros((0, count))))
    if not graph.intermediates:
        return [groups]
    stages: list[list[Group]] = [[] for _ in range(graph.stages)]
    for group in groups:
        for stage, members in graph.by_stage(group):
            stages[stage].append(members)
    return stages


def _term(node: Node, arguments: list[Term]) -> Term:
    operator, first, last = node.operator, arguments[0], arguments[-1]
    if operator == kinds.SUM:
        return Sum(*arguments)
    if operator == kinds.PRODUCT:
        return Power(first, 2.0) if first is last else Product(first, last)
    if operator == kinds.DIVISION:
        return Product(first, Power(last, -1.0))
    if operator == kinds.NEGATION:
        return Product(Constant(np.full(first.size, -1.0)), first)
    if operator == "sqrt" or (operator == kinds.POWER and node.detail is not None):
        return Power(first, 0.5 if operator == "sqrt" else node.detail)
    if operator == kinds.POWER and last.is_constant.all() and not np.isnan(last.value).any():
        return Power(first, last.value)
    if operator == kinds.POWER and (first.range.low > 0).all():
        return Function("exp", Product(last, Function("log", first)))
    if operator in functions.NAMES:
        return Function(operator, first)
    if operator == "abs":
        return Kink(first, _term(Node(kinds.NEGATION), arguments), 1.0)
    if operator == "plus":
        return Kink(first, Constant(np.zeros(first.size)), 1.0)
    if operator in (kinds.MAXIMUM, kinds.MINIMUM):
        return Kink(first, last, 1.0 if operator == kinds.MAXIMUM else -1.0)
    if operator == kinds.LESS:
        return Less(first, last, node.detail)
    return branch(*arguments) if operator == kinds.BRANCH else Term(*arguments)


class _Leaves(Term):
    def __init__(self, box: Interval, is_free: Mask) -> None:
        self.arguments, self.size, self.range, self.is_constant = (), len(is_free), box, ~is_free

    def _bend(self) -> Bend:
        return Bend(True, True)

    def _polynomial_degree(self) -> Any:
        return 1.0

    def _samples(self) -> Vector:
        return terms.SAMPLE_SIZES * irregular(len(terms.SAMPLE_SIZES) * self.size).reshape(-1, self.size)


def _looked_up(fact: str, kind: Any = None) -> Any:
    def look_up(slot: Slot) -> Any:
        found = slot.structure.table(fact, slot.level).take(slot.values, axis=-1)
        return kind(*found) if kind else found

    return cached_property(look_up)


class Slot(Term):
    """Leaves, or intermediates below the level."""

    def __init__(self, structure: Structure, values: Indices, level: int) -> None:
        self.arguments, self.size, self.structure, self.values, self.level = (), len(values), structure, values, level

    is_constant = _looked_up("is_constant")
    range = _looked_up("range", Interval)
    bend = _looked_up("bend", Bend)
    powers = _looked_up("powers", Powers)
    polynomial_degree = _looked_up("polynomial_degree")
    samples = _looked_up("samples")

    def _monomials(self) -> list[Monomial]:
        coefficients = np.where(self.is_constant, self.value, np.where(self.polynomial_degree == 1, 1.0, math.nan))
        return [(coefficients, np.where(self.is_constant, -1, self.values), np.full(self.size, -1))]


class _Members(NamedTuple):
    term: Term
    owners: Indices
    weights: Vector


class SumsOfElements(Term):
    """The sums of some parts, which are numbered from `first` on."""

    def __init__(self, structure: Structure, parts: Sequence[Elements], first: int, offsets: Vector) -> None:
        self.arguments, self.size, self._structure, self._offsets = (), len(offsets), structure, offsets
        self.members = [_Members(nodes[-1], group.owners - first, group.weights) for group, nodes in parts]

    def _all(self, flags: Sequence[Any]) -> Mask:
        """The sums in which each element has the flag, or no weight."""
        found = np.ones(self.size, bool)
        for (_, owners, weights), flag in zip(self.members, flags, strict=True):
            found[owners[np.logical_not(flag) & (weights != 0)]] = False
        return found

    def _extreme(self, function: np.ufunc, start: float, values: Sequence[Vector]) -> Vector:
        found = np.full(self.size, start)
        for members, numbers in zip(self.members, values, strict=True):
            function.at(found, members.owners, numbers)
        return found

    @cached_property
    def is_constant(self) -> Mask:
        return self._all([term.is_constant for term, _, _ in self.members])

    @cached_property
    def range(self) -> Interval:
        low, high = self._offsets.copy(), self._offsets.copy()
        for term, owners, weights in self.members:
            ends = [np.where(weights == 0, 0.0, weights * end) for end in term.range]
            low += scatter(owners, np.minimum(*ends), self.size)
            high += scatter(owners, np.maximum(*ends), self.size)
        return Interval.of(low if self._structure.is_relaxed else np.where(self._is_square, np.fmax(low, 0), low), high)

    def _bend(self) -> Bend:
        bends = [terms.scaled_bend(term.bend, weights, weights) for term, _, weights in self.members]
        known = Bend(*(self._all([bend[side] for bend in bends]) for side in (0, 1)))
        if (known.convex | known.concave).all():
            return known
        # Terms of degree 2 may be convex together, though not each by itself.
        squares = [(term.polynomial_degree == 2) & (not isinstance(term, Slot)) for term, _, _ in self.members]
        rest = [self._all([bend[side] | skip for bend, skip in zip(bends, squares, strict=True)]) for side in (0, 1)]
        if not (wanted := (rest[0] | rest[1]) & ~known.convex & ~known.concave).any():
            return known
        quadratics = self._expanded(wanted, squares)
        wanted[quadratics.owners[np.isnan(quadratics.coefficients)]] = False  # a multiple of a curved intermediate
        found = definiteness(quadratics.only((quadratics.first >= 0) & (quadratics.second >= 0)), self.size)
        return Bend(*(known[side] | (wanted & rest[side] & found[side]) for side in (0, 1)))

    @cached_property
    def _is_square(self) -> Mask:
        """The quadratics with mixed products or linear terms that are the square of a norm all the same."""
        degrees = [term.polynomial_degree for term, _, _ in self.members]
        if not (wanted := self._extreme(np.maximum, 0.0, degrees) == 2).any():
            return wanted
        if not (wanted := wanted & ~self._is_positive).any():
            return wanted
        own = Quadratics(np.arange(self.size), self._offsets, *np.full((2, self.size), -1)).only(wanted)
        expanded = self._expanded(wanted, [True] * len(self.members))
        return wanted & definiteness(Quadratics.joined([own, expanded]), self.size).convex

    def _expanded(self, wanted: Mask, chosen: Sequence[Any]) -> Quadratics:
        pieces = []
        for (term, owners, weights), flags in zip(self.members, chosen, strict=True):
            if (kept := wanted[owners] & (weights != 0) & flags).any():
                pieces += [Quadratics(owners, weights * c, i, j).only(kept) for c, i, j in term.monomials()]
        return self._structure.in_variables(Quadratics.joined(pieces))

    @cached_property
    def _is_positive(self) -> Mask:
        """Whether no term is negative."""
        flags = [np.where(weights > 0, term.range.low >= 0, term.range.high <= 0) for term, _, weights in self.members]
        return self._all(flags) & (self._offsets >= 0)

    @cached_property
    def _powers(self) -> Powers:
        least = self._extreme(np.minimum, INF, [term.powers.order for term, _, _ in self.members])
        most = self._extreme(np.maximum, 0.0, [term.powers.degree for term, _, _ in self.members])
        order, degree, decay = powers_of_sum(self._is_positive, least, most)
        return Powers(np.maximum(order, 2.0 * self._is_square), degree, decay)

    def _polynomial_degree(self) -> Any:
        return self._extreme(np.maximum, 0.0, [term.polynomial_degree for term, _, _ in self.members])

    def _samples(self) -> Vector:
        found = self._offsets + 0 * terms.SAMPLE_SIZES
        for term, owners, weights in self.members:
            found += [scatter(owners, weights * sample, self.size) for sample in term.samples]
        return found
