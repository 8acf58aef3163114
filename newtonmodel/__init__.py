"""A Newton and SQP solver for Pyomo models."""

# Names are imported on first use, so that the command can print its help without waiting for Pyomo and SciPy.

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from newtonmodel._pyomo_watcher import when_pyomo_is_imported
from newtonmodel.core.version import __version__ as __version__

if TYPE_CHECKING:
    from newtonmodel.analysis import (
        check_optimality,
        diagnose,
        kkt_system,
        lagrangian,
        plot_convergence,
        plot_path,
        ranging,
    )
    from newtonmodel.core.errors import ModelError, OptionError
    from newtonmodel.interfaces.batch import multistart, sweep
    from newtonmodel.interfaces.pyomo.registration import as_ipopt
    from newtonmodel.interfaces.pyomo.solver import NewtonSolverFactory
    from newtonmodel.interfaces.scipy import minimize, root, sqp
    from newtonmodel.interfaces.scipy.linprog import linprog
    from newtonmodel.modeling.penalties import penalty_form, plus

__all__ = [
    "ModelError",
    "NewtonSolverFactory",
    "OptionError",
    "as_ipopt",
    "check_optimality",
    "diagnose",
    "kkt_system",
    "lagrangian",
    "linprog",
    "minimize",
    "multistart",
    "penalty_form",
    "plot_convergence",
    "plot_path",
    "plus",
    "ranging",
    "root",
    "sqp",
    "sweep",
]

_NAMES_BY_MODULE = {
    "analysis": (
        "check_optimality",
        "diagnose",
        "kkt_system",
        "lagrangian",
        "plot_convergence",
        "plot_path",
        "ranging",
    ),
    "core.errors": ("ModelError", "OptionError"),
    "interfaces.batch": ("multistart", "sweep"),
    "interfaces.pyomo.registration": ("as_ipopt",),
    "interfaces.pyomo.solver": ("NewtonSolverFactory",),
    "interfaces.scipy": ("minimize", "root", "sqp"),
    "interfaces.scipy.linprog": ("linprog",),
    "modeling.penalties": ("penalty_form", "plus"),
}


def _import_everything() -> None:
    """Importing these modules also registers the solvers and the transformations with Pyomo."""
    for module in _NAMES_BY_MODULE:
        import_module(f"{__name__}.{module}")


def _look_up(name: str) -> Any:
    for module, names in _NAMES_BY_MODULE.items():
        if name in names:
            globals()[name] = getattr(import_module(f"{__name__}.{module}"), name)
            return globals()[name]
    if name.startswith("_") or not name.isidentifier() or find_spec(f"{__name__}.{name}") is None:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if name != "cli":
        _import_everything()  # so that a subpackage has its own modules as attributes
    return import_module(f"{__name__}.{name}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


if not TYPE_CHECKING:  # a type checker that saw this would accept any name
    __getattr__ = _look_up

when_pyomo_is_imported(_import_everything)
