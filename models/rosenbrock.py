"""Rosenbrock's curved valley from (-1.2, 1), by each method without constraints. The minimum is 0, at (1, 1).

Give a folder as the argument to save two pictures there: the residuals by iteration, and the paths.
"""

import sys
from pathlib import Path

import pyomo.environ as pyo

from newtonmodel import NewtonSolverFactory, plot_convergence, plot_path

METHODS = {
    "Newton, pure": ("newton", {"globalization": "none"}),
    "Newton, line search": ("newton", {"globalization": "line-search"}),
    "Newton, trust region": ("newton", {"globalization": "trust-region"}),
    "BFGS": ("bfgs", {}),
    "DFP": ("dfp", {}),
    "gradient": ("gradient", {"max_iter": 50_000}),
}
DRAWN_PATHS = ("gradient", "BFGS", "Newton, line search")


def build():
    m = pyo.ConcreteModel("Rosenbrock")
    m.x = pyo.Var(initialize=-1.2)
    m.y = pyo.Var(initialize=1.0)
    m.height = pyo.Objective(expr=(1 - m.x) ** 2 + 100 * (m.y - m.x**2) ** 2)
    return m


def compare():
    """The report of each method, by its label."""
    return {
        label: NewtonSolverFactory(name, **options).solve(build()).report for label, (name, options) in METHODS.items()
    }


def main(folder=None):
    reports = compare()
    print(f"{'method':<22}{'status':<9}{'steps':>6}{'values':>8}{'gradients':>11}{'Hessians':>10}  convergence")
    for label, report in reports.items():
        counts = report.counts
        work = f"{report.iterations:6}{counts.values:8}{counts.gradients:11}{counts.hessians:10}"
        print(f"{label:<22}{report.status:<9}{work}  {report.convergence.kind}")
    if folder:
        paths = {label: reports[label] for label in DRAWN_PATHS}
        plot_convergence(reports).savefig(Path(folder) / "rosenbrock-convergence.png", dpi=120)
        plot_path(build(), paths).savefig(Path(folder) / "rosenbrock-paths.png", dpi=120)


if __name__ == "__main__":
    main(*sys.argv[1:2])
