"""Load a library of AMPL functions, and give it the services that `funcadd.h` promises.

Pyomo's own loader leaves those empty, so a function that asks for one would crash the process.
"""

from __future__ import annotations

import atexit
import ctypes
import os
from collections.abc import Callable
from ctypes import CFUNCTYPE, c_char_p, c_int, c_long, c_size_t, c_ulong, c_void_p
from functools import cache
from typing import Any, NamedTuple

INTERFACE_DATE = 20160307  # a library tells by this which members of the table it may use
_UNBUFFERED = 4 if os.name == "nt" else 2  # _IONBF

# The members of `AmplExports`, in order. Most are functions of the C library, under a capitalised name.
_MEMBERS = """
    StdErr Addfunc ASLdate FprintF PrintF SprintF VfprintF VsprintF Strtod Crypto asl AtExit AtReset Tempmem
    Add_table_handler Private Qsortv StdIn StdOut Clearerr Fclose Fdopen Feof Ferror Fflush Fgetc Fgets Fileno Fopen
    Fputc Fputs Fread Freopen Fscanf Fseek Ftell Fwrite Pclose Perror Popen Puts Rewind Scanf Setbuf Setvbuf Sscanf
    Tempnam Tmpfile Tmpnam Ungetc AI Getenv Breakfunc Breakarg SnprintF VsnprintF Addrand Addrandinit
"""

#: The scratch memory of each call that is under way, by the number that the call passes as its `TMI`.
SCRATCH: dict[int, list[Any]] = {}


class _Exports(ctypes.Structure):
    _fields_ = [(name, c_long if name == "ASLdate" else c_void_p) for name in _MEMBERS.split()]


class Registered(NamedTuple):
    """What a library says of one function."""

    address: int
    kind: int
    arguments: int  # so many exactly, or if negative, at least -(arguments + 1)
    info: int | None  # the library wants this back in each call


class Library:
    def __init__(self, path: str) -> None:
        self.functions: dict[str, Registered] = {}
        self._services = {
            "Addfunc": CFUNCTYPE(None, c_char_p, c_void_p, c_int, c_int, c_void_p, c_void_p)(self._add),
            "Addrand": CFUNCTYPE(None, c_char_p, c_void_p, c_void_p, c_int, c_int, c_void_p, c_void_p)(
                lambda name, address, inverse, *rest: self._add(name, address, *rest)
            ),
            "Addrandinit": CFUNCTYPE(None, c_void_p, CFUNCTYPE(None, c_void_p, c_ulong), c_void_p)(
                lambda exports, set_seed, state: set_seed(state, 1)  # as Pyomo seeds it
            ),
            "Add_table_handler": CFUNCTYPE(None, c_void_p, c_void_p, c_void_p, c_int, c_void_p)(lambda *handler: None),
            "Tempmem": CFUNCTYPE(c_void_p, c_void_p, c_size_t)(_scratch),
            "Qsortv": CFUNCTYPE(
                None, c_void_p, c_size_t, c_size_t, CFUNCTYPE(c_int, c_void_p, c_void_p, c_void_p), c_void_p
            )(_sort),
            **dict.fromkeys(
                ("AtExit", "AtReset"), CFUNCTYPE(None, c_void_p, CFUNCTYPE(None, c_void_p), c_void_p)(_at_exit)
            ),
        }
        own = {name: ctypes.cast(service, c_void_p) for name, service in self._services.items()}
        self.exports = _Exports(ASLdate=INTERFACE_DATE, **(_standard_services() | own))
        self._handle = ctypes.CDLL(path)
        CFUNCTYPE(None, c_void_p)(("funcadd_ASL", self._handle))(ctypes.addressof(self.exports))

    def _add(self, name: bytes, address: int, kind: int, arguments: int, info: int | None, exports: int) -> None:
        self.functions[name.decode(errors="replace")] = Registered(address, kind, arguments, info)


@cache
def load(path: str) -> Library:
    """A library may keep the table's address, so both stay for the life of the process."""
    return Library(path)


@cache
def _c_library() -> ctypes.CDLL:
    return ctypes.CDLL("msvcrt" if os.name == "nt" else None)


def _c_function(name: str) -> Any:
    return getattr(_c_library(), name, None) or getattr(_c_library(), f"_{name}", None)


@cache
def _standard_services() -> dict[str, Any]:
    streams = {"StdIn": (0, b"r"), "StdOut": (1, b"w"), "StdErr": (2, b"w")}
    names = [name for name in _MEMBERS.split() if name not in streams and _c_function(name.lower())]
    services: dict[str, Any] = {name: ctypes.cast(_c_function(name.lower()), c_void_p) for name in names}
    fdopen = ctypes.cast(services["Fdopen"], CFUNCTYPE(c_void_p, c_int, c_char_p))
    setvbuf = ctypes.cast(services["Setvbuf"], CFUNCTYPE(c_int, c_void_p, c_void_p, c_int, c_size_t))
    for name, (descriptor, mode) in streams.items():
        if stream := fdopen(descriptor, mode):
            setvbuf(stream, None, _UNBUFFERED, 0)
        services[name] = stream
    return services


def _scratch(call: int | None, size: int) -> int:
    memory = (ctypes.c_longdouble * (size // ctypes.sizeof(ctypes.c_longdouble) + 1))()  # aligned for any type
    SCRATCH.setdefault(call or 0, []).append(memory)
    return ctypes.addressof(memory)


def _sort(start: int, count: int, size: int, compare: Callable[..., int], context: int | None) -> None:
    ordering = CFUNCTYPE(c_int, c_void_p, c_void_p)(lambda first, second: compare(first, second, context))
    _c_library().qsort(c_void_p(start), c_size_t(count), c_size_t(size), ordering)


def _at_exit(exports: int, finish: Callable[..., None], state: int | None) -> None:
    atexit.register(finish, state)
