"""Look inside a model or a solve. Nothing here changes the model, its values or its suffixes."""

from newtonmodel.analysis.diagnosis import diagnose
from newtonmodel.analysis.plots import plot_convergence, plot_path

__all__ = ["diagnose", "plot_convergence", "plot_path"]
