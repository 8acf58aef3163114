"""Answers of a user's function that are no plain real numbers: truth values, and numbers of a complex type."""

from __future__ import annotations

from typing import Any

import numpy as np

from newtonmodel.core.arrays import Vector

ROUND_OFF = 1e3  # units in the last place; a product such as conj(z) A z leaves an imaginary part below this


def has_truth_value(answer: Any) -> bool:
    """NumPy would turn one among numbers into 0 or 1, so the entries of a list are looked at one by one."""
    if isinstance(answer, float):
        return False
    if isinstance(answer, list | tuple):
        return any(map(has_truth_value, answer))
    kind = getattr(getattr(answer, "dtype", None), "kind", None)
    if kind == "O":
        return any(isinstance(entry, bool | np.bool_) for entry in np.asarray(answer).flat)
    return kind == "b" or isinstance(answer, bool)


def real_part(values: Any, size: float) -> Vector:
    """NaN where the imaginary part is more than the round-off of a function of this size.

    Outside its domain Python's `**` gives a complex number, where NumPy's gives NaN.
    """
    allowed = ROUND_OFF * np.finfo(values.dtype).eps * np.maximum(abs(values.real), size)
    return np.where(abs(values.imag) <= allowed, values.real, np.nan).astype(values.real.dtype)
