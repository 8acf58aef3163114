"""The solvers for plain Python functions: `minimize` and `root` as in SciPy, and `sqp` with one callback.

`maps` checks what the user's functions return and fills in missing derivatives by `differences`. `functions` stacks
them into a problem, and `driver` solves that and writes SciPy's kind of result.
"""

from newtonmodel.callbacks.minimizing import minimize
from newtonmodel.callbacks.roots import root
from newtonmodel.callbacks.simulating import sqp

__all__ = ["minimize", "root", "sqp"]
