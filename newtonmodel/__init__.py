"""A Newton and SQP solver for Pyomo models."""

from newtonmodel.errors import ModelError, OptionError
from newtonmodel.modeling.solver import NewtonSolverFactory

__all__ = ["ModelError", "NewtonSolverFactory", "OptionError"]
