"""Exact sparse derivatives of Pyomo expressions.

`reader` splits each expression into a linear part and small nonlinear elements, and `shapes` groups the elements that
differ only in their leaves. `kernels` chains Pyomo's rules through each shape once, and `tape` runs the results as
NumPy calls on all elements at once. `partials` adds up their `entries`, and `chain` applies the chain rule to
intermediates. `folding` first takes out the products that the data make 0, and `evaluator` is all that the methods see.
"""

from newtonmodel.derivatives.evaluator import Evaluator
from newtonmodel.derivatives.folding import Folding
from newtonmodel.derivatives.graph import Graph
from newtonmodel.derivatives.reader import read_expressions

__all__ = ["Evaluator", "Folding", "Graph", "read_expressions"]
