"""A Newton and SQP solver for Pyomo models."""

from newtonmodel.analysis import check_optimality, diagnose, kkt_system, lagrangian, plot_convergence, plot_path
from newtonmodel.callbacks import minimize, root, sqp
from newtonmodel.errors import ModelError, OptionError
from newtonmodel.many import multistart, sweep
from newtonmodel.modeling.penalties import penalty_form, plus
from newtonmodel.modeling.registration import as_ipopt
from newtonmodel.modeling.solver import NewtonSolverFactory
from newtonmodel.penalty.linprog import linprog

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
    "root",
    "sqp",
    "sweep",
]
