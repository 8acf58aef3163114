"""Run the kernels of all shapes as one list of NumPy calls on one array, and add up the elements.

Each row of a kernel has a place in that array, with an entry for each element. So the derivatives start from all that
the values left there. Large blocks take turns in one place for the rows that nothing reads later, or
that are cheap to compute again.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import pairwise, starmap

import numpy as np

from newtonmodel.core.arrays import Indices, Mask, Vector, all_finite, every
from newtonmodel.derivatives.entries import entries_by_rows, joined_entries
from newtonmodel.derivatives.extended import Extended
from newtonmodel.derivatives.graph import Graph
from newtonmodel.derivatives.kernels import Kernel
from newtonmodel.derivatives.schedule import BLOCK, Block, Schedule, shares_calls
from newtonmodel.derivatives.sums import WeightedSums


class Tape:
    """The memory begins with the `values`: the leaves and the intermediates. The number 1 and all the rows follow.

    The calls are in sections: one for the values of each stage, one for the derivatives and one for the curvatures.
    """

    def __init__(self, graph: Graph, kernels: Sequence[Kernel]) -> None:
        self.graph = graph
        self._stages = graph.stages
        self.blocks = list(_blocks(graph, kernels))
        one = len(graph.leaves) + graph.intermediates
        common = [number for block in self.blocks for number in block.common_constants.values()]
        numbers = list({number for kernel in kernels for number in kernel.numbers}.union(common))
        longest = max([block.size for block in self.blocks], default=0)
        own = sum([block.lasting_rows * block.size for block in self.blocks])
        scratch = max([len(block.passing) * block.size for block in self.blocks], default=0)
        self.memory = np.zeros(one + 1 + (1 + len(numbers)) * longest + own + scratch)
        self.values, self.memory[one] = self.memory[:one], 1.0
        self._smoothing, self._order = 0.0, 0  # of the latest run, and the derivatives that are known there
        self._lay_out_calls(self._lay_out_constants(one + 1, numbers, longest), len(self.memory) - scratch)
        self._lay_out_sums(one)
        self._fragile = [block for block in self.blocks if block.kernel.hides_overflow]
        self._mended: dict[int, dict[int, Extended]] = {}  # the rows of some of those, at the point of the latest run

    def _lay_out_constants(self, first: int, numbers: list[float], longest: int) -> int:
        """All blocks share the rows of the width of rounded kinks and of the numbers."""
        self._width = self.memory[first : (filled := first + longest)]
        place_of = {}
        for number in numbers:
            place_of[number] = filled
            self.memory[filled : (filled := filled + longest)] = number
        for block in self.blocks:
            kernel, group, size, _, places, _, _ = block
            places[kernel.width] = first
            for number, row in kernel.numbers.items():
                places[row] = place_of[number]
            if common := block.common_constants:
                for row, number in common.items():
                    places[row] = place_of[number]
            elif len(group.constants):
                places[len(group.slots) : kernel.width] = range(filled, end := filled + group.constants.size, size)
                self.memory[filled:end], filled = group.constants.ravel(), end
        return filled

    def _lay_out_calls(self, filled: int, scratch: int) -> None:
        by_stage: list[list[Block]] = [[] for _ in range(self._stages)]
        for block in self.blocks:
            by_stage[block.stage].append(block)
        schedule = Schedule(self.memory, self.values, filled, scratch, self.blocks)
        self._calls, self._edges = [], [filled]  # the edges are where the rows of each section begin
        for order, blocks in [*((0, blocks) for blocks in by_stage), (1, self.blocks), (2, self.blocks)]:
            self._calls.append(schedule.section(order, blocks))
            self._edges.append(schedule.filled)
        schedule.finish()

    def _lay_out_sums(self, one: int) -> None:
        """The constant comes last in each sum, so that a large one costs the other terms no digits."""
        graph, terms = self.graph, self.graph.terms
        large = [block for block in self.blocks if block.is_large and block.stage == self._stages - 1]
        others = [block for block in self.blocks if not block.is_large or block.stage < self._stages - 1]
        elements, rows = joined_entries(others, self.memory, 0), entries_by_rows(large, self.memory, 0) if large else []
        sums = np.arange(len(graph.offsets))
        owners = np.concatenate([terms.owners, elements.owners, sums])
        sources = np.concatenate([terms.sources, elements.sources, np.array([one]).repeat(len(sums))])
        weights = np.concatenate([terms.weights, elements.weights, graph.offsets])
        self._stage_sums: list[tuple[WeightedSums, slice]] = []  # of the intermediates
        if self._stages > 1:
            order = owners.argsort(kind="stable")
            owners, weights, sources = owners[order], weights[order], sources[order]
            edges = graph.levels.searchsorted(np.arange(self._stages))
            ends = owners.searchsorted(graph.roots + edges).tolist()
            for (first, last), span in zip(pairwise(edges.tolist()), starmap(slice, pairwise(ends)), strict=True):
                inner = WeightedSums(owners[span] - (graph.roots + first), weights[span], sources[span], last - first)
                self._stage_sums.append((inner, slice(first, last)))
            owners, weights, sources = owners[: ends[0]], weights[: ends[0]], sources[: ends[0]]
        self._first_terms, self._large = (owners == 0).nonzero()[0], large
        self._root_sums, self.sums = WeightedSums(owners, weights, sources, graph.roots, rows), np.zeros(len(sums))

    def row(self, block: Block, row: int) -> Vector:
        return self.memory[block.places[row] : block.places[row] + block.size]

    def run(self, smoothing: float, given: Mask | None = None) -> Vector:
        """The sums at the leaves in `values`. The intermediates marked as `given` keep the values that they have."""
        if smoothing != self._smoothing:
            self._width[:] = smoothing
        self._smoothing, self._order = smoothing, 0
        if not self._stage_sums:
            self._run(0, 0)
            self.sums = self._root_sums.of(self.memory)
            return self.sums
        inner, own = self.values[len(self.graph.leaves) :], self.sums[self.graph.roots :]
        for stage, (sums, span) in enumerate(self._stage_sums):
            self._run(stage, 0)
            own[span] = found = sums.of(self.memory)
            inner[span] = found if given is None else np.where(given[span], inner[span], found)
        self._run(self._stages - 1, 0)
        self.sums[: self.graph.roots] = self._root_sums.of(self.memory)
        return self.sums

    def differentiate(self, order: int) -> None:
        """Compute the derivatives up to `order`, at the point of the latest run, but for the `deferred` calls."""
        while (known := self._order) < order:
            self._run(self._stages + known, known + 1)
            self._order = known + 1

    def _run(self, section: int, order: int) -> None:
        for call in self._calls[section]:
            call()
        if self._fragile:
            self._mend_overflow(section, order)

    def _mend_overflow(self, section: int, order: int) -> None:
        # The results can't tell: 1 / inf**2 is a plain 0, where the true quotient may be needed. But the inf is still
        # in its row. An underflow does harm only through a later 1/0, 0/0 or log(0), which leave their trace too.
        if not section:
            self._mended.clear()
        if all_finite(self.memory[self._edges[0 if order else section] : self._edges[section + 1]]):
            return
        for number, block in enumerate(self._fragile):
            kernel, rows = block.kernel, (line[0] for lines in block.kernel.lines[: order + 1] for line in lines)
            is_due = order or block.stage == section
            if is_due and (number in self._mended or not all(all_finite(self.row(block, row)) for row in rows)):
                inputs = [self.row(block, row) for row in range(kernel.width + 1)]
                mended = kernel.extended(inputs, order, self._mended.setdefault(number, {}))
                for output, row in zip(kernel.outputs[order], mended, strict=True):
                    self.row(block, output.row)[:] = row

    def term_sizes(self, still: list[Indices]) -> Vector:
        """The sum of the terms' magnitudes in each root, after a run. The `still` terms of root 0 are left out."""
        return self._root_sums.of_magnitudes(self.memory, still)

    def still_terms(self, moves: Mask) -> list[Indices]:
        """The terms of root 0 that depend on no value marked in `moves`: those of each large block, and the rest."""
        if every(moves):  # then that is just its constant
            return [self._first_terms[:0]] * len(self._large) + [self._first_terms[-1:]]
        marks = np.zeros(len(self.memory), bool)
        marks[: len(moves)] = moves

        def marks_of(block: Block) -> Mask:
            first = block.places[block.kernel.outputs[0][0].row]
            return marks[first : first + block.size]

        for block in self.blocks:
            np.logical_or.reduce(moves[block.group.slots], out=marks_of(block))
        still = [np.flatnonzero((block.group.owners == 0) & ~marks_of(block)) for block in self._large]
        return [*still, self._first_terms[~marks[self._root_sums.sources[self._first_terms]]]]


def _blocks(graph: Graph, kernels: Sequence[Kernel]) -> Iterator[Block]:
    for whole, kernel in zip(graph.groups, kernels, strict=True):
        for stage, group in graph.by_stage(whole):
            count = -(-len(group.owners) // BLOCK)
            for first, last in pairwise(len(group.owners) * number // count for number in range(count + 1)):
                part = group.members(slice(first, last)) if count > 1 else group
                size = len(part.owners)
                yield Block(kernel, part, size, stage, [0] * kernel.rows, shares_calls(kernel, size), {})
