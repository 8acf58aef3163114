"""Keep Python's garbage collector from work that finds nothing."""

from __future__ import annotations

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def collector_paused() -> Iterator[None]:
    """Reading a model makes millions of objects and no cycles, so the collector would only scan them in vain.

    Pyomo's `PauseGC` raises if two threads leave it out of order, and models are solved in threads.
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
