"""Ways to a good point that prove nothing: dives, and short searches of a part of the problem.

They get a share of the work that the tree itself has done, and that share follows their success.
"""

from __future__ import annotations

import math
from zlib import crc32

import numpy as np

from newtonmodel.core.arrays import Indices, Vector, every, some
from newtonmodel.integer.discrete import WHOLE, Discrete, Region
from newtonmodel.integer.relaxation import Relaxed
from newtonmodel.integer.tree import Tree, Workshop
from newtonmodel.integer.undercover import cover, linearised

SHARE = 0.1  # of the tree's work, at first
FADING = 0.85  # a failure shrinks the share by this factor, to half the first at least. A success doubles it.
PATIENCE, PATIENT_WORK = 10, 3000  # the nodes and the work in which a small model is often solved outright
NEIGHBOURHOOD_NODES, LINEAR_NODES = 100, 200
LEAST_FIXED = 0.3  # of the open integers; with fewer fixed, a neighbourhood is no easier than the problem
ROUNDING_WORK = 10  # to judge a point costs about as much as a node
PIVOTS_A_STEP, SETUP_STEPS = 8, 5  # a Newton step costs about so many pivots, and a new LP so many steps


class _Account:
    def __init__(self) -> None:
        self.work, self._share = 0.0, SHARE

    def allows(self, other_work: float) -> bool:
        return self.work <= self._share * other_work

    def charge(self, work: float, has_succeeded: bool) -> None:
        self.work += work
        self._share = min(1.0, 2 * self._share) if has_succeeded else max(SHARE / 2, FADING * self._share)


class Heuristics:
    def __init__(self, shop: Workshop) -> None:
        self._shop, self._calls, self._own, self._linear = shop, 0, _Account(), _Account()
        self._rounding = _Account()
        self._cover, self._covered = None if shop.relaxation.is_proof else cover(shop), set[int]()

    def start_from(self, x: Vector, discrete: Discrete, box: Region) -> None:
        """x has NaN for the variables without a value. The other integers keep theirs, and the rest is searched."""
        shop = self._shop
        if not some(is_given := ~np.isnan(x[discrete.columns])):
            return
        point = np.where(np.isnan(x), shop.problem.start, x)
        if is_given.all():
            _search(Tree(shop, discrete.assignment(point, box), "start"), NEIGHBOURHOOD_NODES)
        elif len(given := discrete.integers[~np.isnan(x[discrete.integers])]):
            _search(Tree(shop, box.fixing(given, np.rint(x[given])), "start"), NEIGHBOURHOOD_NODES)

    def visit(self, tree: Tree, box: Region, relaxed: Relaxed) -> None:
        """At a node that is about to be divided."""
        shop, work = self._shop, self._shop.relaxation.work
        if self._cover is not None and self._linear.allows(work):
            self._undercover(tree.box, self._cover, relaxed)
        if tree.nodes >= PATIENCE and self._rounding.allows(work):
            self._round(tree.box, relaxed)
        if (tree.nodes < PATIENCE and work < PATIENT_WORK) or not self._own.allows(work - self._own.work):
            return
        self._calls, before = self._calls + 1, shop.incumbent.value
        if shop.incumbent.point and self._calls % 2:
            self._near_incumbent(tree.box, relaxed)
        else:
            self._dive(box, relaxed)
        self._own.charge(shop.relaxation.work - work, shop.incumbent.value < before)

    def _undercover(self, box: Region, columns: Indices, relaxed: Relaxed) -> None:
        assert relaxed.x is not None
        if (key := crc32(np.rint(relaxed.x[columns]).tobytes())) in self._covered:
            return
        self._covered.add(key)
        before, work = self._shop.incumbent.value, 0.0
        if found := linearised(self._shop, columns, box, relaxed.x):
            _search(Tree(*found, "linear"), LINEAR_NODES)
            work = found[0].relaxation.work / PIVOTS_A_STEP
        self._linear.charge(SETUP_STEPS + work, self._shop.incumbent.value < before)

    def _round(self, box: Region, relaxed: Relaxed) -> None:
        """Simple rounding (Achterberg 2007) of general integers, each to a side on which no linear row can break.

        A branch on one of those may only pass its fraction on to another, so that a plunge or a dive never ends.
        """
        shop, incumbent, x = self._shop, self._shop.incumbent, relaxed.x
        assert x is not None
        columns = shop.discrete.fractional(x)
        may_rise, may_fall = shop.propagate.locks[:, columns] == 0
        if not (len(columns) and every((may_rise | may_fall) & (box.upper[columns] > box.lower[columns] + 1))):
            return
        x, before = x.copy(), incumbent.value
        x[columns] = np.where(may_rise, np.ceil(x[columns]), np.floor(x[columns]))
        incumbent.offer(x, "rounding")
        if relaxed.value < incumbent.cutoff:
            shop.relaxation.learn(x)
        self._rounding.charge(ROUNDING_WORK, incumbent.value < before)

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
            near = box.fixing(integers[agree], values[agree])
            _search(Tree(self._shop, near, "nearby", relaxed.warm), NEIGHBOURHOOD_NODES)


def _search(tree: Tree, most_nodes: int) -> None:
    for _ in tree.steps():
        if tree.nodes >= most_nodes:
            return
