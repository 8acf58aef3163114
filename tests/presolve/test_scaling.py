import numpy as np
import pyomo.environ as pyo

from newtonmodel.core.monitor import Run
from newtonmodel.modeling.translation import translate
from newtonmodel.presolve.scaling import choose_scaling


def test_a_minimum_beside_the_edge_of_a_domain_does_not_look_flat():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=0.99 + 1e-12)
    m.cost = pyo.Objective(expr=(pyo.sqrt(1 - m.x) - 0.1) ** 2)
    problem = translate(m).problem
    with np.errstate(all="ignore"):
        assert choose_scaling(problem, problem.start, Run("sqp"), "gradient-based").objective == 1
