"""Changes to a model that Ctrl-C must not cut in half."""

from __future__ import annotations

from collections.abc import Callable


def completely(change: Callable[[], object]) -> None:
    """Make a change that does no harm if repeated. An interrupt starts it again, and is raised once it is complete."""
    try:
        change()
    except KeyboardInterrupt:
        completely(change)
        raise
