"""Put off the imports that would take a fifth of the command's time on a small file, and that no solve needs."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

# NumPy imports these on first use. As SciPy starts it copies all of NumPy's names, which counts as a use.
_SELDOM_USED = ("f2py", "testing", "ma", "polynomial")


class _StandIn:
    """Imports a module once one of its names is asked for."""

    def __init__(self, module: str) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        return getattr(import_module(self._module), name)


@contextmanager
def numpy_extras_deferred() -> Iterator[None]:
    """Afterwards NumPy is as it was, so that a user's script meets no stand-in."""
    names = vars(import_module("numpy"))
    for name in _SELDOM_USED:
        names.setdefault(name, _StandIn(f"numpy.{name}"))
    try:
        yield
    finally:
        for name in _SELDOM_USED:
            if type(names[name]) is _StandIn:
                del names[name]
