"""Two Dask workers against one, on a long sweep of the predictive controller over its measured state.

    python tests/benchmarks/dask_sweep.py [--cases N] [--horizon N] [--rounds N] [--need RATIO]

Each cluster is started, and its workers import the solver, before the clock runs. The clock covers the whole call to
`sweep`: packing the model, sending it, solving, and gathering every variable's value.
"""

import argparse
import runpy
import statistics
import sys
import time
from pathlib import Path

import numpy as np
from distributed import Client, LocalCluster

from newtonmodel import sweep

MODEL = Path(__file__).parents[2] / "models" / "predictive_control.py"


def import_solver():
    import newtonmodel  # noqa: F401


def timed(model, cases, workers):
    local = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": "127.0.0.1:0"}
    local["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=workers, threads_per_worker=1, **local) as cluster, Client(cluster) as client:
        client.run(import_solver)
        began = time.perf_counter()
        outcomes = sweep(model, cases, executor=client, progress=False)
        return time.perf_counter() - began, outcomes


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cases", type=int, default=8000)
    parser.add_argument("--horizon", type=int, default=200)
    parser.add_argument("--rounds", type=int, default=3, help="how often the two clusters take turns")
    parser.add_argument("--need", type=float, default=1.6, help="fail below this speed-up")
    arguments = parser.parse_args()

    model = runpy.run_path(str(MODEL))["build"](arguments.horizon)
    angles = np.linspace(0, 2 * np.pi, arguments.cases)
    cases = [{"measured": {0: 5 * np.cos(angle), 1: 2 * np.sin(angle)}} for angle in angles]
    ratios = []
    for _ in range(arguments.rounds):
        (one, first), (two, second) = (timed(model, cases, workers) for workers in (1, 2))
        ratios.append(one / two)
        print(f"one worker {one:.1f} s, two workers {two:.1f} s: {one / two:.2f} times as fast", flush=True)

    optimal = sum(outcome.status == "optimal" for outcome in second)
    print(f"{len(cases)} cases of {model.nvariables()} variables, {optimal} optimal, identical: {first == second}")
    print(f"Median speed-up: {statistics.median(ratios):.2f}")
    return 0 if first == second and optimal == len(cases) and statistics.median(ratios) >= arguments.need else 1


if __name__ == "__main__":
    sys.exit(main())
