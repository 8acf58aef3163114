"""Look inside a model or a solve. Nothing here changes the model, its values or its suffixes."""

from newtonmodel.analysis.diagnosis import diagnose
from newtonmodel.analysis.lagrange import kkt_system, lagrangian
from newtonmodel.analysis.optimality import check_optimality
from newtonmodel.analysis.plots import plot_path
from newtonmodel.analysis.ranges import ranging
from newtonmodel.core.plots import plot_convergence

__all__ = ["check_optimality", "diagnose", "kkt_system", "lagrangian", "plot_convergence", "plot_path", "ranging"]
