"""Read options that were written for Ipopt or for us: honour what has an equivalent, and set the rest aside."""

from __future__ import annotations

import difflib
import math
import os
import re
import shlex
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path
from typing import Any

from newtonmodel.core.copies import updated
from newtonmodel.core.errors import OptionError
from newtonmodel.core.options import (
    COUNT,
    DECLARED,
    NOT_NEGATIVE,
    TRUTH,
    Declaration,
    Kind,
    Options,
    number_kind,
    suggest,
    validated,
)
from newtonmodel.interfaces.pyomo.ipopt_names import IPOPT_NAMES, IPOPT_VALUES, is_ipopt_option
from newtonmodel.modeling.options import ModelOptions

IGNORED = "These Ipopt options have no equivalent in newtonmodel and are ignored: %s."
_FILE_PREFIX = "OF_"  # with it, Pyomo passes an option to Ipopt through a file
_SYNONYMS = {"maxit": "max_iter", "outlev": "print_level", "timelimit": "max_wall_time"}  # AMPL's and Pyomo's
_HESSIANS = {"exact": "exact", "limited-memory": "bfgs"}
_PATH = Kind("a file name", os.fspath)
_FORTRAN_NUMBER = re.compile(r"([-+]?[\d.]+)[dD]([-+]?\d+)")  # Ipopt reads 1d-8 as 1e-8
_DEFAULT_FILE = "ipopt.opt"  # which Ipopt reads from the current folder unasked


def _read_hessian(value: Any) -> str:
    return list(_HESSIANS.values())[list(_HESSIANS).index(str(value).lower())]


_HESSIAN = Kind("exact or limited-memory", _read_hessian)
_FACTOR = number_kind("a number other than 0", lambda value: 0 < abs(value) < math.inf)
_LIMIT = number_kind("a number", lambda value: not math.isnan(value))
_NO_TARGET = number_kind("0, as newtonmodel solves the model itself and no barrier problem", lambda value: value == 0)

HONOURED = {
    item.name: item
    for item in (
        Declaration("max_cpu_time", math.inf, NOT_NEGATIVE, "As `max_wall_time`; the lower one holds."),
        Declaration("hessian_approximation", None, _HESSIAN, "As `hessian`."),
        Declaration("print_level", 5, COUNT, "0 silences `tee`."),
        Declaration("suppress_all_output", False, TRUTH, "Silences `tee`, and leaves `output_file` unwritten."),
        Declaration("output_file", None, _PATH, "A file for the log."),
        Declaration("file_print_level", 5, COUNT, "0 leaves `output_file` unwritten."),
        Declaration("file_append", False, TRUTH, "Add to `output_file`."),
        Declaration("option_file_name", None, _PATH, "A file of further options."),
        # These change the answer, so they can't be set aside.
        Declaration("obj_scaling_factor", 1.0, _FACTOR, "A negative one reverses the objective's sense."),
        Declaration("nlp_lower_bound_inf", -math.inf, _LIMIT, "A lower limit at or below this is no limit."),
        Declaration("nlp_upper_bound_inf", math.inf, _LIMIT, "An upper limit at or above this is no limit."),
        Declaration("bound_relax_factor", None, NOT_NEGATIVE, "0 asks for an answer strictly inside its limits."),
        Declaration("mu_target", 0.0, _NO_TARGET, "Any other value is refused."),
    )
}
# These ask for what newtonmodel always does, so they deserve no warning.
_ALWAYS_SO = {"honor_original_bounds": ("yes", "no"), "sb": ("yes",)}  # no bound is relaxed, so none is passed
# These defaults of Ipopt change which problem a model stands for, so they hold for a solver under its name.
IPOPT_DEFAULTS = {"nlp_lower_bound_inf": -1e19, "nlp_upper_bound_inf": 1e19}
_DEFAULTS, _HONOURED_DEFAULTS = ModelOptions(), {name: item.default for name, item in HONOURED.items()}


@dataclass(frozen=True)
class Settings:
    """All that a user's options ask of one solve."""

    options: Options
    ignored: tuple[str, ...] = ()  # Ipopt's options and values that have no equivalent
    quiet: bool = False
    output_file: str | None = None
    append: bool = False
    interior: bool = False  # whether every bound and inequality must have some slack at the answer


def read_settings(*layers: Mapping[str, Any], is_ipopt: bool = False) -> Settings:
    """Validate the options of all the layers, of which a later one overrides an earlier one."""
    given = {_plain_name(name): value for layer in layers for name, value in layer.items()}
    if given.get("option_file_name") not in (None, ""):
        given = _read_option_file(HONOURED["option_file_name"].read(given["option_file_name"])) | given
    ours, ignored = {}, []
    if "option_file_name" not in given and os.path.isfile(_DEFAULT_FILE):
        ignored.append(f"those in the file {_DEFAULT_FILE} (set option_file_name to have it read)")
    theirs: dict[str, Any] = _HONOURED_DEFAULTS | IPOPT_DEFAULTS if is_ipopt else _HONOURED_DEFAULTS.copy()
    for name, value in given.items():
        if isinstance(value, str) and not name.endswith(("_file", "_name")) and _FORTRAN_NUMBER.fullmatch(value):
            value = value.lower().replace("d", "e")
        if isinstance(value, str) and value.lower() in IPOPT_VALUES.get(name, ()):
            ignored.append(f"{name}={value}")
        elif name in DECLARED:
            ours[name] = value
        elif not is_ipopt_option(name):
            raise OptionError(f"Unknown option {name!r}. {_nearest(name)}")
        elif value is not None and name in HONOURED:
            theirs[name] = HONOURED[name].read(value)
        elif value is not None and str(value).lower() not in _ALWAYS_SO.get(name, ()):
            ignored.append(name)
    if ours.get("hessian") is None:
        ours["hessian"] = theirs["hessian_approximation"]
    about_model = {name: theirs[name] for name in ("obj_scaling_factor", "nlp_lower_bound_inf", "nlp_upper_bound_inf")}
    options = limited(updated(_DEFAULTS, **validated(ours), **about_model), theirs["max_cpu_time"])
    if theirs["bound_relax_factor"]:
        ignored.append("bound_relax_factor")
    output_file = theirs["output_file"] if theirs["file_print_level"] and not theirs["suppress_all_output"] else None
    quiet, interior = theirs["print_level"] == 0 or theirs["suppress_all_output"], theirs["bound_relax_factor"] == 0
    return Settings(options, tuple(ignored), quiet, output_file, theirs["file_append"], interior)


def is_option(name: str) -> bool:
    """Whether either solver has an option of this name."""
    return (plain := _plain_name(name)) in DECLARED or is_ipopt_option(plain)


def limited(options: Options, seconds: float) -> Options:
    """Of two time limits, the lower one holds."""
    return options if seconds >= options.max_wall_time else updated(options, max_wall_time=seconds)


def as_mapping(options: Any) -> Mapping[str, Any]:
    """Options in any form that Pyomo allows: nothing, a mapping, or a text such as "tol=1e-9 max_iter=50"."""
    if options is None:
        return {}
    if hasattr(options, "items"):
        return dict(options.items())
    if not isinstance(options, str):
        raise OptionError(f"Options must be a dict of names and values, not {options!r}.")
    pairs = [word.partition("=") for word in _words(options)]
    if not all(name and equals for name, equals, _ in pairs):
        raise OptionError(f"Options must have the form NAME=VALUE, which {options!r} has not.")
    return {name: value for name, _, value in pairs}


def _words(text: str, comments: bool = False) -> list[str]:
    reader = shlex.shlex(text, posix=True)
    reader.whitespace_split, reader.commenters = True, "#" if comments else ""
    reader.escape = ""  # a backslash belongs to a Windows path
    try:
        return list(reader)
    except ValueError:
        raise OptionError(f"A quotation mark is not closed in the options {text!r}.") from None


def _plain_name(name: object) -> str:
    plain = str(name).removeprefix(_FILE_PREFIX).lower()
    return _SYNONYMS.get(plain, plain)


def _read_option_file(path: str) -> dict[str, Any]:
    """As Ipopt reads it: names and values take turns wherever the lines break, and an option's first value holds."""
    try:
        lines = Path(path).read_text(encoding="utf-8-sig", errors="replace").splitlines()
    except OSError as error:
        raise OptionError(f"The option file {path!r} can't be read: {error.strerror}.") from None
    words = [(number, word) for number, line in enumerate(lines, 1) for word in _words(line, comments=True)]
    options: dict[str, Any] = {}
    for (number, name), value in zip_longest(words[::2], (word for _, word in words[1::2])):
        if not is_option(name):
            raise OptionError(f"Line {number} of {path!r} has the unknown option {name!r}. {_nearest(name)}")
        if value is None:
            raise OptionError(f"Line {number} of {path!r} must give a value after the name {name!r}.")
        options.setdefault(_plain_name(name), value)
    return options


def _nearest(name: str) -> str:
    """Suggest an option without effect only for what is plainly a slip in its name."""
    if name in ("tee", "logfile", "load_solutions"):
        return f"It is an argument of `solve`: write solve(model, {name}=...)."
    return suggest(name, [*DECLARED, *HONOURED, *difflib.get_close_matches(name, IPOPT_NAMES, cutoff=0.85)])
