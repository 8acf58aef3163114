"""Does the weight alpha on zero residuals help the generalized Newton method? The thesis's experiment, repeated.

Each Netlib LP gives A and b in standard form, with one slack column for each inequality, and the function
f(x) = |(Ax-b)+|^2 / 2, whose minimum is 0. The table has the steps until f <= 1e-16, or else the least f in 500 steps:
for alpha = 0 and for the best alpha from 0 to 1 in steps of 0.05, with unit and with exact steps. Nelder-Mead is the
baseline on the small problems.

    python -m tests.benchmarks.thesis FOLDER [NAME ...] [--start zero|one|submatrix]
"""

import argparse
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.optimize
import scipy.sparse as sp

from newtonmodel.core.arrays import Pattern
from newtonmodel.core.linear_program import LinearProgram, linear_program
from newtonmodel.core.monitor import Run, watch
from newtonmodel.core.options import Options
from newtonmodel.core.problem import Functions, Names, Problem
from newtonmodel.files import read_model
from newtonmodel.methods.select import written_penalty_steps
from newtonmodel.modeling.penalties.form import translate_linear

PROBLEMS = (
    "25fv47 adlittle agg beaconfd blend bnl1 boeing2 degen2 e226 fffff800 forplan ganges lotfi maros-r7 nesm perold "
    "pilot4 sc50a sc205 scfxm1 scorpion scrs8 scsd6 sctap2 seba share1b ship12l sierra standata stocfor1 truss "
    "vtpbase wood1p woodw"
)
ALPHAS = [twentieths / 20 for twentieths in range(21)]
SEARCHES = {"unit": {"globalization": "none"}, "exact": {"line_search": "exact"}}
STARTS = {"zero": np.zeros, "one": np.ones, "submatrix": lambda size: None}
SOLVED, MOST_STEPS = 1e-16, 500
SMALL = 200  # Nelder-Mead is run up to this many variables


class Trial(NamedTuple):
    """Trials compare by their fields in order, so the least is the best."""

    miss: float  # 0 if solved, and otherwise the least f
    steps: int
    alpha: float

    def __str__(self):
        return f"f = {self.miss:.0e}" if self.miss else str(self.steps)


class SquaredExcess(Functions):
    """The function f, on which the judge tests the method's answer. It is given no curvature to excuse a slope with."""

    def __init__(self, matrix, b):
        self.matrix, self.b, columns = matrix, b, matrix.shape[1]
        self.jacobian_pattern, self.hessian_pattern = Pattern.of(sp.csr_array((0, columns)))[0], Pattern.empty(columns)

    def values(self, x):
        excess = np.maximum(self.matrix @ x - self.b, 0)
        return excess @ excess / 2, np.zeros(0)

    def first_derivatives(self, x):
        return np.maximum(self.matrix @ x - self.b, 0) @ self.matrix, np.zeros(0)

    @property
    def is_linear(self):
        return False


def standard_form(path):
    lp = linear_program(translate_linear(read_model(path)).problem)
    lower, upper = lp.lower[: lp.rows], lp.upper[: lp.rows]
    slacks = sp.diags_array(np.where(np.isfinite(upper), 1.0, -1.0), format="csc")[:, lower < upper]
    return sp.hstack([lp.matrix, slacks], format="csr"), np.where(np.isfinite(upper), upper, lower)


def newton(matrix, b, start, alpha, most_steps, search):
    rows, columns = matrix.shape
    upper = np.concatenate([b, np.full(columns, np.inf)])
    program = LinearProgram(matrix, np.zeros(columns), np.full(rows + columns, -np.inf), upper)
    options = Options(alpha=alpha, max_iter=most_steps, **search)
    run = Run("penalty", options, observer=lambda record, x: record.objective <= SOLVED)
    free, no_rows = np.full(columns, np.inf), np.zeros(0)
    problem = Problem(SquaredExcess(matrix, b), np.zeros(columns), -free, free, no_rows, no_rows, Names())
    report = watch(written_penalty_steps(problem, program, np.ones(rows), start, run), run, problem).report
    return Trial(0.0 if report.objective <= SOLVED else report.objective, report.iterations, alpha)


def plain_and_best(matrix, b, start, search):
    plain = best = newton(matrix, b, start, 0.0, MOST_STEPS, search)
    for alpha in ALPHAS[1:]:
        best = min(best, newton(matrix, b, start, alpha, MOST_STEPS if best.miss else best.steps, search))
    return plain, best


def nelder_mead(matrix, b, start):
    f = SquaredExcess(matrix, b)
    return scipy.optimize.minimize(lambda x: f.values(x)[0], start, method="Nelder-Mead").fun


def summary(name, pairs):
    """Problems whose start is already a minimum say nothing, and are left out."""
    pairs = [(plain, best) for plain, best in pairs if plain.steps]
    both = [(plain.steps, best.steps) for plain, best in pairs if not plain.miss]
    return (
        f"{name} steps: alpha = 0 solves {len(both)} of the {len(pairs)} that need a step, and the best alpha "
        f"{sum(not best.miss for _, best in pairs)}. Where both do, it saves steps on "
        f"{sum(best < plain for plain, best in both)}: {sum(best for _, best in both)} in all for "
        f"{sum(plain for plain, _ in both)}."
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path, help="holds NAME.mps or NAME.mps.gz")
    parser.add_argument("names", nargs="*", default=PROBLEMS.split())
    parser.add_argument("--start", choices=STARTS, default="zero", help="at zero, many rows are exactly at their limit")
    args = parser.parse_args()
    paths = {name: next(args.folder.glob(f"{name}.mps*"), None) for name in args.names}
    if missing := [name for name, path in paths.items() if path is None]:
        parser.error(f"{args.folder} has no MPS file for {', '.join(missing)}")

    print("| problem | unit, alpha = 0 | unit, best alpha | exact, alpha = 0 | exact, best alpha | Nelder-Mead's f |")
    print("|---|---|---|---|---|---|")
    found = {search: [] for search in SEARCHES}
    for name, path in paths.items():
        matrix, b = standard_form(path)
        start, cells = STARTS[args.start](matrix.shape[1]), [name]
        for search, options in SEARCHES.items():
            plain, best = plain_and_best(matrix, b, start, options)
            found[search].append((plain, best))
            cells += [str(plain), f"{best} ({best.alpha:g})"]
        cells.append(f"{nelder_mead(matrix, b, start):.1e}" if start is not None and len(start) <= SMALL else "")
        print("|", " | ".join(cells), "|", flush=True)
    print("", *(summary(search, pairs) for search, pairs in found.items()), sep="\n")


if __name__ == "__main__":
    main()
