"""From a problem and a method's name to a verdict. This is the one place that goes from one method to another."""

from newtonmodel.solver.checks import CONSTRAINED, UNCONSTRAINED, check_options, check_unconstrained
from newtonmodel.solver.driver import Solver

__all__ = ["CONSTRAINED", "UNCONSTRAINED", "Solver", "check_options", "check_unconstrained"]
