"""Call a compiled AMPL function as `funcadd.h` lays down. Pyomo's own call overlooks the errors that it reports."""

from __future__ import annotations

import ctypes
from collections.abc import Sequence
from ctypes import POINTER, c_byte, c_char_p, c_double, c_int, c_void_p
from functools import cached_property
from typing import Any

import numpy as np
from pyomo.common.fileutils import find_library

from newtonmodel.core.arrays import Vector
from newtonmodel.derivatives import ampl_host

_RESULT_BITS, _TEXT_RESULT = 6, 2  # of a function's kind
_FAILED_ORDER = {b"'": 1, b'"': 2}  # by the first character of an error; any other means that there is no value


class _Call(ctypes.Structure):
    """The header's `arglist`."""

    _fields_ = (
        ("n", c_int),
        ("nr", c_int),
        ("at", POINTER(c_int)),
        ("ra", POINTER(c_double)),
        ("sa", POINTER(c_char_p)),
        ("derivs", POINTER(c_double)),
        ("hes", POINTER(c_double)),
        ("dig", POINTER(c_byte)),
        *((name, c_void_p) for name in ("funcinfo", "AE", "f", "tva")),
        ("Errmsg", c_char_p),
        *((name, c_void_p) for name in ("TMI", "Private")),
        *((name, c_int) for name in ("nin", "nout", "nsin", "nsout")),
    )


_FUNCTION = ctypes.CFUNCTYPE(c_double, POINTER(_Call))


class Compiled:
    """One use of Pyomo's `AMPLExternalFunction`. `texts` has None for each number, and `moving` a flag for each."""

    def __init__(self, function: Any, texts: Sequence[Any], moving: Sequence[bool]) -> None:
        self._path, self._name = function._library, function._function
        words = [text if isinstance(text, bytes) else text.encode() for text in texts if text is not None]
        of_numbers, of_words = iter(range(len(moving))), iter(range(-1, -len(words) - 1, -1))
        self._places = (c_int * len(texts))(*(next(of_numbers if text is None else of_words) for text in texts))
        self._words = (c_char_p * len(words))(*words)
        self._still = (c_byte * len(moving))(*(not moves for moves in moving))

    @cached_property
    def _target(self) -> tuple[Any, int | None, int]:
        """The function, the pointer that it was registered with, and the table of services."""
        library = ampl_host.load(find_library(self._path) or self._path)
        if (found := library.functions.get(self._name)) is None:
            raise LookupError(f"{self._path} has no function {self._name}, only {', '.join(library.functions)}")
        if found.kind & _RESULT_BITS == _TEXT_RESULT:
            raise TypeError(f"{self._name} returns a text, and no number")
        given, wanted = len(self._places), found.arguments
        if given != wanted and not 0 <= -wanted - 1 <= given:
            count = wanted if wanted >= 0 else f"at least {-wanted - 1}"
            raise TypeError(f"the number of arguments of {self._name} must be {count}, not {given}")
        return _FUNCTION(found.address), found.info, ctypes.addressof(library.exports)

    def __call__(self, numbers: Vector, order: int) -> Any:
        """The value, the gradient or the Hessian's packed triangle. It raises if the function reports that it fails."""
        (function, info, exports), count = self._target, len(numbers)
        derivatives = (c_double * count)() if order >= 1 else None
        curvatures = (c_double * (count * (count + 1) // 2))() if order >= 2 else None
        values = (c_double * count)(*numbers.tolist())
        call = _Call(len(self._places), count, self._places, values, self._words, derivatives, curvatures, self._still)
        call.funcinfo, call.AE, call.TMI = info, exports, id(call)
        call.nin, call.nsin = len(self._places), len(self._words)
        try:
            value, error = function(call), call.Errmsg  # the error may lie in scratch memory
        finally:
            ampl_host.SCRATCH.pop(id(call), None)
        if error is not None and _FAILED_ORDER.get(error[:1], 0) <= order:
            raise ArithmeticError(error.decode(errors="replace"))
        return np.array(curvatures if order == 2 else derivatives) if order else value
