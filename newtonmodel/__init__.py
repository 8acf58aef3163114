"""A Newton and SQP solver for Pyomo models."""

from newtonmodel.errors import ModelError, OptionError
from newtonmodel.modeling.penalties import penalty_form, plus
from newtonmodel.modeling.solver import NewtonSolverFactory
from newtonmodel.penalty.linprog import linprog

__all__ = ["ModelError", "NewtonSolverFactory", "OptionError", "linprog", "penalty_form", "plus"]
