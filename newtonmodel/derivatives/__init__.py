"""Exact sparse derivatives of Pyomo expressions.

`reader` splits each expression into a linear part and small nonlinear elements, and `shapes` groups the elements that
differ only in their leaves. `kernels` has Pyomo differentiate each shape once, and `program` lists the result as
NumPy calls. `evaluator` runs those on all elements at once, and `chain` applies the chain rule to intermediates.
"""

from newtonmodel.derivatives.evaluator import Evaluator
from newtonmodel.derivatives.graph import Graph
from newtonmodel.derivatives.reader import read_expressions

__all__ = ["Evaluator", "Graph", "read_expressions"]
