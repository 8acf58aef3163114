"""Ways to a good point that prove nothing: a dive, and a short search near what is known.

They get a share of the work that the tree itself has done, and that share follows their success.
"""

from __future__ import annotations

import math

import numpy as np

from newtonmodel.core.arrays import Vector, some
from newtonmodel.integer.discrete import WHOLE, Region
from newtonmodel.integer.relaxation import Relaxed
from newtonmodel.integer.tree import Tree, Workshop

SHARE = 0.1  # of the work, and as much again for each success among the last calls
PATIENCE = 10  # nodes in which a small model is often solved outright
NEIGHBOURHOOD_NODES = 100
LEAST_FIXED = 0.3  # of the open integers; with fewer fixed, a neighbourhood is no easier than the problem


class Heuristics:
    def __init__(self, shop: Workshop) -> None:
        self._shop, self._work, self._calls, self._share = shop, 0.0, 0, SHARE

    def start_from(self, x: Vector, box: Region) -> None:
        """x has NaN for the variables without a value. The other integers keep theirs, and the rest is searched."""
        shop, discrete = self._shop, self._shop.discrete
        if not some(is_given := ~np.isnan(x[discrete.columns])):
            return
        point = np.where(np.isnan(x), shop.problem.start, x)
        if is_given.all():
            if shop.propagate(discrete.assignment(point, box)) is not None:
                shop.incumbent.complete(point, "start")
            return
        given = discrete.integers[~np.isnan(x[discrete.integers])]
        if len(given):
            self._search(box.fixing(given, np.rint(x[given])), None, "start")

    def visit(self, tree: Tree, box: Region, relaxed: Relaxed) -> None:
        """At a node that is about to be divided."""
        shop, before, work = self._shop, self._shop.incumbent.value, self._shop.relaxation.work
        if tree.nodes < PATIENCE or self._work > self._share * (work - self._work):
            return
        self._calls += 1
        if shop.incumbent.point and self._calls % 2:
            self._near_incumbent(tree.box, relaxed)
        else:
            self._dive(box, relaxed)
        self._work += shop.relaxation.work - work
        self._share = min(1.0, 2 * self._share) if shop.incumbent.value < before else max(SHARE / 2, 0.8 * self._share)

    def _dive(self, box: Region, relaxed: Relaxed) -> None:
        """Round one variable after another, and take the other side once where that fails."""
        shop, discrete, incumbent = self._shop, self._shop.discrete, self._shop.incumbent
        for _ in range(2 * len(discrete.columns)):
            if (x := relaxed.x) is None or not -math.inf < relaxed.value < incumbent.cutoff:
                return
            if discrete.is_met(x):
                if not (incumbent.offer(x, "dive") and relaxed.value >= incumbent.cutoff):
                    result, is_new = incumbent.complete(x, "dive")
                    if result and is_new:
                        shop.relaxation.learn(result.point.x)
                return
            for part in self._roundings(box, relaxed, x):
                tighter, found = shop.relax(part, relaxed.warm)
                if found.x is not None:
                    break
            box, relaxed = tighter, found

    def _roundings(self, box: Region, relaxed: Relaxed, x: Vector) -> list[Region]:
        shop = self._shop
        if not len(columns := shop.discrete.fractional(x)):
            return [child.box for child in shop.brancher.children(box, relaxed, shop.incumbent.cutoff, False)]
        fractions = x[columns] % 1
        if shop.incumbent.point and self._calls % 4 == 0:  # guided (Danna, Rothberg and Le Pape 2005)
            is_up = shop.incumbent.point.x[columns] > x[columns]
            best = int(np.where(is_up, 1 - fractions, fractions).argmin())
        else:  # to switch something on decides more than to switch it off
            is_up, best = np.ones(len(columns), bool), int(fractions.argmax())
        parts = list(box.split(int(columns[best]), x.item(columns[best])))
        return parts[::-1] if is_up[best] else parts

    def _near_incumbent(self, box: Region, relaxed: Relaxed) -> None:
        """RINS (Danna, Rothberg and Le Pape 2005) fixes the integers on which the incumbent and a relaxation agree."""
        point, integers = self._shop.incumbent.point, self._shop.discrete.integers
        assert point and relaxed.x is not None
        integers = integers[box.lower[integers] < box.upper[integers]]
        values = point.x[integers]
        agree = (abs(relaxed.x[integers] - values) <= WHOLE) & (box.nearest(point.x)[integers] == values)
        if some(agree) and agree.mean() >= LEAST_FIXED:
            self._search(box.fixing(integers[agree], values[agree]), relaxed.warm, "nearby")

    def _search(self, box: Region, warm: object, source: str) -> None:
        tree = Tree(self._shop, box, source, warm)
        for _ in tree.steps():
            if tree.nodes >= NEIGHBOURHOOD_NODES:
                return
