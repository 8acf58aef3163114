"""Two searches for a length: by backtracking (Nocedal and Wright 2006, algorithm 3.1), and by bisection."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TypeVar

Accepted = TypeVar("Accepted")

DECREASE = 1e-4  # c1 of (3.6a): the usual share of the promised decrease that a step must deliver


def backtrack(
    attempt: Callable[[float], Accepted | None],
    length: float,
    shortest: float = 0.0,
    shorten: Callable[[float], float] | None = None,
) -> Accepted | None:
    """What `attempt` gives for the first length that it accepts. None if it refuses all down to `shortest`.

    A refused length is halved, unless `shorten` chooses the next one. That may return 0 to give up.
    """
    while 0 < length < math.inf and length >= shortest:
        if (accepted := attempt(length)) is not None:
            return accepted
        length = shorten(length) if shorten else length / 2
    return None


def bisect(holds: Callable[[float], bool], halvings: int) -> tuple[float, float]:
    """Close in on the length between 0 and 1 up to which something holds. Gives one on each side of it."""
    near, far = 0.0, 1.0
    for _ in range(halvings):
        middle = (near + far) / 2
        near, far = (middle, far) if holds(middle) else (near, middle)
    return near, far
