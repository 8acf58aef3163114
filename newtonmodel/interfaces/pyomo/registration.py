"""Importing this module registers `newtonmodel` and `newtonmodel.<method>` with both of Pyomo's solver factories."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from pyomo.contrib.solver.common.factory import SolverFactory as ContribFactory
from pyomo.opt import SolverFactory as ClassicFactory

from newtonmodel.interfaces.pyomo.base import DEFAULT_METHOD, NAME, logger
from newtonmodel.interfaces.pyomo.contrib_solver import ContribSolver
from newtonmodel.interfaces.pyomo.ipopt_options import as_mapping, is_option
from newtonmodel.interfaces.pyomo.solver import PASSED_OVER, NewtonSolver
from newtonmodel.modeling.methods import METHODS


def _preset(interface: type, method: str, is_ipopt: bool = False, **defaults: Any) -> type:
    """A class for a factory, which asks for one, whose instances are plain ones of `interface`, and so pickle."""

    def create(cls: type, **arguments: Any) -> Any:
        arguments = {"method": method, **arguments}
        solver = _classic(arguments, is_ipopt) if interface is NewtonSolver else interface(**arguments)
        solver._is_ipopt = is_ipopt
        options = solver.options if interface is NewtonSolver else solver.config.solver_options
        for name in defaults.keys() - as_mapping(options).keys():
            options[name] = defaults[name]
        return solver

    # PyROS passes its time limit only to an instance of the class that is registered as ipopt.
    members = {"__instancecheck__": lambda cls, solver: isinstance(solver, interface)}
    metaclass = type("Preset", (type(interface),), members)
    return metaclass(interface.__name__, (interface,), {"__new__": create, "__doc__": interface.__doc__})


def _classic(arguments: dict[str, Any], is_ipopt: bool) -> NewtonSolver:
    """Pyomo's Ipopt passes over any keyword that it doesn't know. Under our own names a misspelt option is an error."""
    more, time_limit = arguments.pop("solver_options", None), arguments.pop("time_limit", None)
    known = ("method", "options", "executable", "validate")
    unknown = [name for name in arguments if not (name in known or name in PASSED_OVER or is_option(name))]
    if is_ipopt and unknown:
        logger.warning("These keywords of SolverFactory are no options, and are ignored: %s.", ", ".join(unknown))
    dropped = PASSED_OVER.union(unknown) if is_ipopt else PASSED_OVER
    solver = NewtonSolver(**{name: value for name, value in arguments.items() if name not in dropped})
    if more:
        solver.set_options(more)
    solver.config.time_limit = time_limit
    return solver


def _register(name: str, method: str) -> None:
    description = f"Newton solver for continuous models, with the method {method}"
    classic = _preset(NewtonSolver, method)
    ContribFactory.register(name, doc=description)(_preset(ContribSolver, method), classic)
    ClassicFactory.register(name, description)(classic)  # again, or its description would say "new interface"


@contextmanager
def as_ipopt(method: str = DEFAULT_METHOD, **options: Any) -> Iterator[None]:
    """Within this context, Pyomo's factories answer the name `ipopt` with newtonmodel.

    It is for tools that insist on that name, such as parmest and MindtPy. `options` are defaults for the solvers that
    they make. The factories belong to the whole process, so the context holds for all its threads.
    """
    import pyomo.environ  # noqa: F401  (it registers Ipopt, which must come first)

    NewtonSolver(method, **options)  # a factory would hide a wrong name or value behind "solver not available"
    classic, contrib = (_preset(interface, method, True, **options) for interface in (NewtonSolver, ContribSolver))
    with ExitStack() as stack:
        stack.enter_context(_replaced(ClassicFactory, "ipopt", classic))
        stack.enter_context(_replaced(ClassicFactory, "ipopt_v2", classic))
        stack.enter_context(_replaced(ContribFactory, "ipopt", contrib))
        yield


@contextmanager
def _replaced(factory: Any, name: str, stand_in: type) -> Iterator[None]:
    # The table is changed directly, since the new factory's `register` would also overwrite the classic one's entry.
    original = factory._cls[name]
    factory._cls[name] = stand_in
    try:
        yield
    finally:
        factory._cls[name] = original


_register(NAME, DEFAULT_METHOD)
for _method in METHODS:
    _register(f"{NAME}.{_method}", _method)
