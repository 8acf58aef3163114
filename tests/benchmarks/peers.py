"""Whole `solve` calls beside those of Ipopt or HiGHS, on the same Pyomo model and with default options."""

import gc
import importlib
import logging
import multiprocessing
import re
import statistics
import tempfile
import time
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from functools import partial
from pathlib import Path

import pyomo.environ as pyo

from newtonmodel import NewtonSolverFactory

TIME_LIMIT = 60  # seconds, for an example
FEASIBLE = 1e-6  # relative to limits above 1
RESOLVES = 20
EXAMPLES = {
    "`rosenbrock.py`": ("rosenbrock",),
    "`chemical_equilibrium.py`": ("chemical_equilibrium",),
    "`power_flow.py`": ("power_flow",),
    "`hanging_chain.py`, 20,000 bars": ("hanging_chain", 20_000),
    "`chain_on_floor.py`, 2,000 bars": ("chain_on_floor", 2_000),
    "`optimal_control.py`, 50,000 steps": ("optimal_control", 50_000),
    "`rocket_car.py`, 1,500 elements": ("rocket_car", 1_500),
    "`predictive_control.py`, 5,000 steps": ("predictive_control", 5_000),
}
RESOLVED = f"`predictive_control.py`, 200 steps, the median of {RESOLVES} re-solves"


def example(name, *size):
    return importlib.import_module(f"models.{name}").build(*size)


def load_solvers():
    """Import once what each model's process will need. HiGHS does not solve here: a fork would lose its threads."""
    for name in ("transport", "pooling"):
        NewtonSolverFactory("sqp").solve(example(name))
    pyo.SolverFactory("highs").available()
    gc.freeze()  # or each process would scan, and so copy, all of this one's objects


def ipopt_version():
    """As Ipopt's log gives it, with the linear solver."""
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder) / "ipopt.log"
        pyo.SolverFactory("ipopt").solve(example("rosenbrock"), logfile=str(log))
        found = re.search(r"Ipopt version (\S+), running with linear solver (.*)\.", log.read_text())
    return f"Ipopt {found[1]} with the linear solver {found[2]}"


def is_feasible(model):
    activities = [(row, pyo.value(row.body)) for row in model.component_data_objects(pyo.Constraint, active=True)]
    activities += [(v, v.value) for v in model.component_data_objects(pyo.Var) if v.value is not None]
    return all(
        sign * (activity - limit) <= FEASIBLE * max(1, abs(limit))
        for item, activity in activities
        for limit, sign in ((item.lb, -1), (item.ub, 1))
        if limit is not None
    )


def timed(solver, model, limit=TIME_LIMIT):
    """The seconds and the objective, as one to minimise. Or else the fault."""
    gc.collect()
    try:
        began = time.perf_counter()
        results = solver.solve(model, timelimit=limit)
        seconds = time.perf_counter() - began
        if not pyo.check_optimal_termination(results):
            return {"fault": str(results.solver.termination_condition)}
        if not is_feasible(model):
            return {"fault": "not feasible"}
        goals = model.component_data_objects(pyo.Objective, active=True)
        return {"seconds": round(seconds, 5), "objective": sum(int(goal.sense) * pyo.value(goal) for goal in goals)}
    except Exception as error:  # a peer raises when it fails or runs out of time
        return {"fault": type(error).__name__}


def timed_again(solver, model):
    """The median of the re-solves, with the model's first mutable Param a thousandth smaller each time."""
    param = next(p for p in model.component_data_objects(pyo.Param) if hasattr(p, "set_value") and p.value)
    first, runs = param.value, []
    for count in range(1 + RESOLVES):
        param.set_value(first * 0.999**count)
        runs.append(timed(solver, model))
        if "fault" in runs[-1]:
            return runs[-1]
    param.set_value(first)
    return runs[-1] | {"seconds": statistics.median(run["seconds"] for run in runs[1:])}


def both(build, peer, clock):
    """The peer goes first, and the start is put back for us. Each pays for its imports on another model."""
    logging.disable(logging.ERROR)
    try:
        model = build()
        if any(variable.is_integer() for variable in model.component_data_objects(pyo.Var)):
            raise ValueError("it has discrete variables")
    except (ValueError, ArithmeticError, RecursionError) as error:
        return {"unread": str(error)}
    start = [(variable, variable.value) for variable in model.component_data_objects(pyo.Var)]
    makers = {"peer": partial(pyo.SolverFactory, peer), "ours": partial(NewtonSolverFactory, "sqp")}
    results = {}
    for who, make in makers.items():
        make().solve(example("transport" if peer == "highs" else "pooling"))
        for variable, value in start:
            variable.set_value(value, skip_validation=True)
        results[who] = clock(make(), model)
    return results


def compare(name, build, peer, clock=timed):
    """Each model has a process of its own, so that no solve profits from what an earlier one has left."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        try:
            results = pool.submit(both, build, peer, clock).result()
        except BrokenExecutor:
            results = {who: {"fault": "the process died"} for who in ("peer", "ours")}
    shown = (f"{who} {run.get('seconds') or run['fault']}" for who, run in results.items() if who != "unread")
    print(f"  {name}:", results.get("unread") or ", ".join(shown), flush=True)
    return {"name": name} | results


def run_examples():
    rows = [compare(name, partial(example, *arguments), "ipopt") for name, arguments in EXAMPLES.items()]
    return [*rows, compare(RESOLVED, partial(example, "predictive_control", 200), "ipopt", timed_again)]


def run_lp_resolves():
    sizes = (6, 4), (60, 12), (240, 52)
    builds = {
        f"`analysts_day.py`, {p} products over {w} weeks": partial(example, "analysts_day", p, w) for p, w in sizes
    }
    return [compare(name, build, "highs", timed_again) for name, build in builds.items()]
