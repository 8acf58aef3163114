"""Branch and bound. A node is closed only for a reason, and `bound` accounts for all that was left unsearched."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from newtonmodel.core.arrays import places, smallest
from newtonmodel.core.monitor import Run
from newtonmodel.core.problem import Problem
from newtonmodel.core.result import Result, Status
from newtonmodel.integer.branching import Brancher, Child
from newtonmodel.integer.discrete import NEARLY, Discrete, Region
from newtonmodel.integer.incumbent import Incumbent
from newtonmodel.integer.nodes import Changes, OpenNode, OpenNodes
from newtonmodel.integer.propagation import Propagator
from newtonmodel.integer.relaxation import INFEASIBLE, NodeRelaxation, Relaxed

MOST_FAILURES = 5  # after so many generations without a solution, smaller boxes are no cure
PLUNGE = 0.5  # a plunge goes on while its bound is within this share of the gap from the least
DEEPEST = 4  # branches for each variable. General integers can pass a fraction to and fro for ever, and find no point.


@dataclass(frozen=True, eq=False)
class Workshop:
    """What the main tree shares with the small ones of its heuristics."""

    problem: Problem
    discrete: Discrete
    run: Run
    propagate: Propagator
    relaxation: NodeRelaxation
    brancher: Brancher
    incumbent: Incumbent

    def relax(self, box: Region, warm: object) -> tuple[Region, Relaxed]:
        self.run.check_time()
        if (tighter := self.propagate(box)) is None:
            return box, INFEASIBLE
        return tighter, self.relaxation.solve(tighter, warm, self.incumbent.cutoff)


class Tree:
    def __init__(self, shop: Workshop, box: Region, source: str, warm: object = None) -> None:
        """`source` is the log's name for the incumbents that it finds."""
        self._shop, self._source, self._changes = shop, source, Changes(box, shop.discrete.columns)
        self.box, self.open, self.nodes = box, OpenNodes(), 0
        self.failed = 0  # how many nodes were given up without a verdict
        self._plunged = 0  # nodes since the last that was not a child of the one before it
        self._root: Relaxed | None = None
        self._root_cutoff = math.inf
        self._current: OpenNode | None = OpenNode(-math.inf, -math.inf, b"", warm)
        self._closed = math.inf  # the least bound of what is no longer open

    @property
    def bound(self) -> float:
        """It holds at each pause of `steps`, and after the last."""
        return min(self._closed, self.open.bound, self._current.bound if self._current else math.inf)

    def steps(self, is_main: bool = False) -> Iterator[tuple[Region, Relaxed] | None]:
        """Search, with a pause before each node (None), and another with its relaxation if it is to be divided."""
        box = None
        while node := self._current:
            relaxed = INFEASIBLE
            if node.bound < self._shop.incumbent.cutoff:
                yield None
                box, relaxed = self._solve(node, box or self._changes.within(self.box, node.changes), is_main)
                if self._is_undecided(relaxed):
                    yield box, relaxed
            box = self._go_on(node, self._divide(node, box or self.box, relaxed, is_main), relaxed)

    def _solve(self, node: OpenNode, box: Region, is_main: bool) -> tuple[Region, Relaxed]:
        """The node's tighter box and its relaxation, by which its bound rises."""
        shop, incumbent = self._shop, self._shop.incumbent
        box, relaxed = shop.relax(box, node.warm)
        self.nodes += 1
        if node.origin:
            shop.brancher.record(node.origin, relaxed.value, incumbent.cutoff)
        if self.nodes == 1:
            if is_main and self._is_undecided(relaxed):
                relaxed = shop.relaxation.strengthen(box, relaxed, incumbent.cutoff)
            self._root = relaxed
        relaxed = self._settle(box, relaxed)
        is_kept = shop.relaxation.is_proof or relaxed.x is None  # a local minimum may be below its parent's
        node.bound = max(node.bound, relaxed.value) if is_kept else relaxed.value
        if relaxed.x is not None and relaxed.value == -math.inf and not shop.discrete.split_of_a_set(box):
            incumbent.note_ray(box)
        return box, relaxed

    def _is_undecided(self, relaxed: Relaxed) -> bool:
        shop = self._shop
        return relaxed.x is not None and relaxed.value < shop.incumbent.cutoff and not shop.discrete.is_met(relaxed.x)

    def _settle(self, box: Region, relaxed: Relaxed) -> Relaxed:
        """While the relaxation's point makes every choice, try those, and let the relaxation learn from them."""
        shop, incumbent = self._shop, self._shop.incumbent
        while relaxed.x is not None and relaxed.value < incumbent.cutoff and shop.discrete.is_met(relaxed.x):
            if incumbent.offer(relaxed.x, self._source) and relaxed.value >= incumbent.cutoff:
                break
            result, is_new = incumbent.complete(relaxed.x, self._source)
            if not (result and is_new and relaxed.value < incumbent.cutoff and shop.relaxation.learn(result.point.x)):
                break
            if (again := shop.relaxation.solve(box, relaxed.warm, incumbent.cutoff)).value == -math.inf:
                break
            relaxed = again
        return relaxed

    def _divide(self, node: OpenNode, box: Region, relaxed: Relaxed, may_try: bool) -> list[Child]:
        shop, cutoff = self._shop, self._shop.incumbent.cutoff
        if node.bound >= cutoff:
            self._close(node.bound)
            return []
        if relaxed.x is not None and not shop.discrete.is_met(relaxed.x):
            return shop.brancher.children(self._by_reduced_costs(box, relaxed), relaxed, cutoff, may_try)
        # The relaxation has failed or is unbounded, or it has leaked through a big M or a tolerance.
        x = box.nearest(shop.problem.start) if relaxed.x is None else relaxed.x
        by_set = shop.discrete.split_of_a_set(box)
        parts = by_set or shop.discrete.split_of_an_integer(x, box)
        is_sound = relaxed.x is not None and (relaxed.value > -math.inf or by_set)
        if parts and (is_sound or node.failures < MOST_FAILURES):
            return [Child(part, node.bound, node.bound) for part in parts]
        result, _ = shop.incumbent.complete(shop.discrete.assignment(x, box).nearest(x), self._source)
        if parts or (result and not self._is_final(result)):
            self.failed += 1
            self._close(node.bound)
        elif result and result.report.status is Status.OPTIMAL:
            self._close(result.point.objective)
        return []

    def _is_final(self, result: Result) -> bool:
        """Whether the solver's verdict on a box without any choice left can stand for the relaxation's."""
        report, is_tight = result.report, self._shop.relaxation.is_tight
        if report.status is Status.INFEASIBLE:
            return is_tight or bool(report.certificate and report.certificate.proved)
        is_beaten = result.point.objective >= self._shop.incumbent.cutoff  # or else it was refused as an incumbent
        return report.status is Status.OPTIMAL and is_beaten and (is_tight or report.is_global)

    def _by_reduced_costs(self, box: Region, relaxed: Relaxed) -> Region:
        """An integer can't go so far from the bound at which it stands that the objective reaches the cutoff."""
        integers, room = self._shop.discrete.integers, self._shop.incumbent.cutoff - relaxed.value
        if relaxed.reduced_costs is None or relaxed.x is None or not 0 < room < math.inf:
            return box
        costs, x = relaxed.reduced_costs[integers], np.rint(relaxed.x[integers])
        steps = np.floor(room / abs(costs))
        widths = np.where(costs > 0, box.upper[integers] - x, x - box.lower[integers])
        if not len(found := places((steps < widths) & (abs(relaxed.x[integers] - x) < NEARLY))):
            return box
        costs, steps, x, columns = costs[found], steps[found], x[found], integers[found]
        self._close(relaxed.value + smallest(abs(costs) * (steps + 1)))
        lower, upper = box.copy()
        lower[columns] = np.where(costs < 0, x - steps, lower[columns])
        upper[columns] = np.where(costs > 0, x + steps, upper[columns])
        return Region(lower, upper)

    def _go_on(self, parent: OpenNode, children: list[Child], relaxed: Relaxed) -> Region | None:
        """Open the children, and choose the next node. Return its box if it is one of them."""
        cutoff, following, box = self._shop.incumbent.cutoff, None, None
        failures, least = (parent.failures + 1) * (relaxed.value == -math.inf), self.open.bound
        self._plunged += 1
        is_adrift = cutoff == math.inf and self._plunged > DEEPEST * len(self._shop.discrete.columns)
        for child in children:
            if (bound := max(parent.bound, child.bound)) >= cutoff:
                self._close(bound)
                continue
            changes, warm = self._changes.packed(child.box), relaxed.warm or parent.warm
            node = OpenNode(bound, child.estimate, changes, warm, relaxed.size, child.origin, failures)
            is_promising = not (is_adrift or bound > least + PLUNGE * (cutoff - least))
            if following is None and (self.open.is_full or is_promising):
                following, box = node, child.box
            else:
                self.open.push(node)
        if cutoff < self._root_cutoff and self._root:
            self._root_cutoff, self.box = cutoff, self._by_reduced_costs(self.box, self._root)
        if following is None and self.open and self.open.bound >= cutoff:
            self._close(self.open.bound)
            self.open = OpenNodes()
        self._current = following or (self.open.pop(is_adrift) if self.open else None)
        self._plunged *= following is not None
        return box

    def _close(self, bound: float) -> None:
        self._closed = min(self._closed, bound)
