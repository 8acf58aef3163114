"""Which factorization suits a symmetric pattern: a dense one, a sparse one, or one with dense panels.

To count the operations in advance costs as much as several light factorizations, so it is done only where it may pay.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from newtonmodel.core.arrays import Pattern
from newtonmodel.linalg.bordered import Bordered
from newtonmodel.linalg.elimination import EliminationTree
from newtonmodel.linalg.factorizations import SMALL, Dense, Factorization, Feral, Qdldl
from newtonmodel.linalg.supernodal import Supernodal

DENSE_SHARE = 0.25  # a triangle that is this full fills in completely
BY_NAME: dict[str, Callable[[Pattern], Factorization]] = {
    "dense": Dense,
    "qdldl": Qdldl,
    "feral": Feral,
    "unpaired": partial(Feral, is_quasidefinite=True),
    "bordered": Bordered,
}


@dataclass(frozen=True)
class Chooser:
    """Dense panels pay above so many operations, both in all and for each entry. `kind` is `linear_solver`."""

    operations: float
    operations_per_entry: float
    is_worth_counting: Callable[[Pattern], bool]  # in advance; otherwise qdldl's first factorization gives the count

    def first(self, pattern: Pattern, kind: str) -> Factorization:
        if kind != "auto":
            return BY_NAME[kind](pattern)
        if is_dense(pattern):
            return Dense(pattern)
        return (
            self.by_count(pattern, EliminationTree.of(pattern)) if self.is_worth_counting(pattern) else Qdldl(pattern)
        )

    def by_count(self, pattern: Pattern, tree: EliminationTree) -> Factorization:
        return Supernodal(pattern, tree) if self._is_heavy(tree.operations, pattern) else Qdldl(pattern)

    def next(self, last: Factorization, pattern: Pattern, kind: str) -> Factorization:
        if kind == "auto" and isinstance(last, Qdldl) and self._is_heavy(last.operations, pattern):
            return Supernodal(pattern, EliminationTree.of(pattern))
        return last

    def _is_heavy(self, operations: float, pattern: Pattern) -> bool:
        return operations > max(self.operations, self.operations_per_entry * len(pattern))


def is_dense(pattern: Pattern) -> bool:
    size = pattern.shape[0]
    return size <= SMALL or len(pattern) >= DENSE_SHARE * size * size / 2
