"""Many solves of one model: for each of a list of cases, or from each of many starts."""

from newtonmodel.many.starts import multistart
from newtonmodel.many.sweeps import sweep

__all__ = ["multistart", "sweep"]
