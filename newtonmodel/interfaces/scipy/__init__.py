"""The solvers for plain Python functions: `minimize` and `root` as in SciPy, and `sqp` with one callback.

`answers` checks what the user's functions return, and `maps` fills in missing derivatives by `differences`, whose
lengths come from `sizes`. `functions` stacks them into a problem, and `driver` solves that, with the endings of
`stopping` and the check of `roundoff`. `options`, `callbacks` and `results` speak SciPy's language.
"""

from newtonmodel.interfaces.scipy.minimizing import minimize
from newtonmodel.interfaces.scipy.roots import root
from newtonmodel.interfaces.scipy.simulating import sqp

__all__ = ["minimize", "root", "sqp"]
