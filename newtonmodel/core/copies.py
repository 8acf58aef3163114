"""Copies of plain objects, made without their constructors."""

from __future__ import annotations

from typing import Any, TypeVar

Plain = TypeVar("Plain")


def updated(instance: Plain, **changes: Any) -> Plain:
    """As `dataclasses.replace` in a fifth of its time, for a class without slots that derives and caches nothing."""
    copy = object.__new__(type(instance))
    copy.__dict__.update(instance.__dict__, **changes)
    return copy
