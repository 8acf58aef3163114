"""Pyomo scripts: run one, find its model, and fill an abstract model from a data file."""

from __future__ import annotations

import contextlib
import sys
import tempfile
import traceback
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import Bunch

from newtonmodel.files.source import FileError, read_text, unpacked_name

_MODULE_NAME = "__newtonmodel_script__"  # not `__main__`, so that a script's own solve under that guard stays idle
_BUILDERS = ("build_model", "create_model", "build")
_PYOMO_BUILDER = "pyomo_create_model"  # the hook of `pyomo solve`, which passes it two sets of options
_MESSAGE_END = 200  # characters kept at each end: Pyomo quotes all the rest of a data file before the line's number


def read_script(path: Path, content: bytes, data: Path | None) -> Any:
    if b"\0" in content:  # Python's own message speaks only of null bytes
        raise FileError(path, "Python can't run a script that is UTF-16 or holds binary data. Save it as UTF-8.")
    with _script_module(path) as module:
        with _blaming(path, script=path):
            exec(compile(content, str(path), "exec", dont_inherit=True), vars(module))
            model = _find_model(path, vars(module), wants_abstract=data is not None)
        if model.is_constructed():
            if data is not None:
                raise FileError(data, f"a data file needs an AbstractModel, but the model in {path} is concrete.")
            return model
        return _instance_without_data(path, model) if data is None else _instance(path, model, data)


@contextlib.contextmanager
def _script_module(path: Path) -> Iterator[ModuleType]:
    """Let the script see what Python would show it: a module, its neighbours on the path, and no arguments."""
    module = ModuleType(_MODULE_NAME)
    module.__file__ = str(path)
    folder, arguments = str(path.resolve().parent), sys.argv
    sys.modules[_MODULE_NAME], sys.argv = module, [str(path)]
    sys.path.insert(0, folder)
    try:
        yield module
    finally:
        sys.argv = arguments
        sys.modules.pop(_MODULE_NAME, None)
        with contextlib.suppress(ValueError):  # the script may have rewritten the path
            sys.path.remove(folder)


@contextlib.contextmanager
def _blaming(path: Path, script: Path, advice: str = "") -> Iterator[None]:
    """Report whatever the user's code raises at the script's last line that ran, or else as a fault of `path`."""
    try:
        yield
    except FileError:
        raise
    except (Exception, SystemExit) as error:
        if isinstance(error, SyntaxError) and error.filename == str(script):
            line = error.lineno or None  # a faulty `coding:` comment is reported at line 0
            raise FileError(script, f"{type(error).__name__}: {error.msg}", line) from error
        cause = f"{type(error).__name__}: {_shortened(str(error))}{advice}"
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(script)]
        raise (FileError(script, cause, lines[-1]) if lines else FileError(path, cause)) from error


def _shortened(message: str) -> str:
    line = " ".join(message.split())
    return line if len(line) <= 2 * _MESSAGE_END else f"{line[:_MESSAGE_END]} ... {line[-_MESSAGE_END:]}"


def _find_model(path: Path, names: dict[str, Any], wants_abstract: bool) -> Any:
    models = {name: value for name, value in names.items() if isinstance(value, pyo.Model)}
    # A script may hold both an abstract model and an instance of it.
    models = {name: model for name, model in models.items() if model.is_constructed() != wants_abstract} or models
    if "model" in models or len({id(model) for model in models.values()}) == 1:
        return models.get("model", next(iter(models.values())))
    if models:
        raise FileError(path, f"it has several models ({', '.join(models)}). Name the one to solve `model`.")
    builder = next((name for name in (*_BUILDERS, _PYOMO_BUILDER) if callable(names.get(name))), None)
    if builder is None:
        raise FileError(path, "it has no Pyomo model. Assign one to `model`, or return one from `build_model()`.")
    model = names[builder](Bunch(), Bunch()) if builder == _PYOMO_BUILDER else names[builder]()
    if not isinstance(model, pyo.Model):
        raise FileError(path, f"`{builder}` must return a Pyomo model, not {type(model).__name__}.")
    return model


def _instance_without_data(path: Path, model: Any) -> Any:
    advice = "The model is abstract: name its data file after the script."
    with _blaming(path, script=path, advice=f" ({advice})"):
        instance = model.create_instance()
    if any(not len(variable) for variable in instance.component_objects(pyo.Var)):
        raise FileError(path, f"some of its variables are indexed by an empty set. {advice}")
    return instance


def _instance(path: Path, model: Any, data: Path) -> Any:
    # Pyomo reads data only from a plain file in the platform's encoding, so it gets a copy in that form.
    text = read_text(data)
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, unpacked_name(data).stem + (unpacked_name(data).suffix.lower() or ".dat"))
        try:
            with _blaming(data, script=path):
                copy.write_text(text + "\n")
                instance = model.create_instance(str(copy))
        except FileError as error:
            raise FileError(error.path, error.cause.replace(str(copy), str(data)), error.line) from error.__cause__
    if not any(len(variable) for variable in instance.component_objects(pyo.Var)):
        raise FileError(data, f"it leaves the model in {path} without variables, so it may be empty or cut off.")
    return instance
