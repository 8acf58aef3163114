"""Models with integer variables beside Bonmin and SCIP, and linear ones beside HiGHS and SCIP, at the same gap."""

import contextlib
import gc
import logging
import multiprocessing
import re
import statistics
import tempfile
import time
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from functools import partial

import numpy as np
import pyomo.environ as pyo

from newtonmodel import NewtonSolverFactory
from tests.benchmarks import libraries, peers

TIME_LIMIT, GAP = 5, 1e-4
MOST_VARIABLES = 100  # of a model from MINLPLib
SOLVERS = {"ours": "newtonmodel", "bonmin": "Bonmin", "scip": "SCIP", "highs": "HiGHS"}


def knapsack(items, rows):
    random = np.random.default_rng(0)
    weights = random.integers(1, 1000, (rows, items))
    m = pyo.ConcreteModel()
    m.take = pyo.Var(range(items), within=pyo.Binary)
    take = list(m.take.values())
    m.room = pyo.Constraint(range(rows), rule=lambda m, i: weights[i] @ take <= weights[i].sum() // 4)
    m.worth = pyo.Objective(expr=-(weights.mean(axis=0) + random.uniform(0, 500, items)).round() @ take)
    return m


def set_cover(rows, columns):
    random = np.random.default_rng(0)
    m = pyo.ConcreteModel()
    m.use = pyo.Var(range(columns), within=pyo.Binary)
    covers = [random.choice(columns, columns // 20, replace=False).tolist() for _ in range(rows)]
    m.covered = pyo.Constraint(range(rows), rule=lambda m, i: sum(m.use[j] for j in covers[i]) >= 1)
    m.cost = pyo.Objective(expr=random.integers(1, 100, columns) @ list(m.use.values()))
    return m


def lot_sizing(products, periods):
    random = np.random.default_rng(0)
    demand, setup = random.integers(0, 100, (products, periods)), random.integers(100, 500, products)
    m = pyo.ConcreteModel()
    m.pairs = pyo.RangeSet(0, products - 1) * pyo.RangeSet(0, periods - 1)
    m.made, m.stock = pyo.Var(m.pairs, bounds=(0, None)), pyo.Var(m.pairs, bounds=(0, None))
    m.runs = pyo.Var(m.pairs, within=pyo.Binary)
    m.balance = pyo.Constraint(
        m.pairs, rule=lambda m, i, t: (m.stock[i, t - 1] if t else 0) + m.made[i, t] == demand[i, t] + m.stock[i, t]
    )
    m.set_up = pyo.Constraint(m.pairs, rule=lambda m, i, t: m.made[i, t] <= demand[i, t:].sum() * m.runs[i, t])
    m.capacity = pyo.Constraint(range(periods), rule=lambda m, t: sum(m.made[:, t]) <= 100 * products)
    m.cost = pyo.Objective(expr=sum(setup[i] * m.runs[i, t] + m.stock[i, t] for i, t in m.pairs))
    return m


EXAMPLES = {
    "`facility_location.py`, 10 sites, 40 districts": partial(peers.example, "facility_location", 10, 40),
    "`facility_location.py`, 25 sites, 100 districts": partial(peers.example, "facility_location", 25, 100),
    "`sparse_portfolio.py`, 5 of 30 assets": partial(peers.example, "sparse_portfolio", 30, 5),
    "`sparse_portfolio.py`, 10 of 100 assets": partial(peers.example, "sparse_portfolio", 100, 10),
}
LINEAR = {
    "knapsack, 30 items, 5 rows": partial(knapsack, 30, 5),
    "knapsack, 60 items, 5 rows": partial(knapsack, 60, 5),
    "set cover, 200 rows, 400 columns": partial(set_cover, 200, 400),
    "set cover, 500 rows, 1,000 columns": partial(set_cover, 500, 1000),
    "lot sizing, 3 products, 12 periods": partial(lot_sizing, 3, 12),
    "lot sizing, 10 products, 24 periods": partial(lot_sizing, 10, 24),
}


def timed(who, model, is_convex=True):
    """The objective of a feasible point, and the seconds if the search has ended. Bonmin is told what is convex."""
    options = {
        "ours": {"max_wall_time": TIME_LIMIT},
        "highs": {"time_limit": TIME_LIMIT, "mip_rel_gap": GAP},
        "scip": {"limits/time": TIME_LIMIT, "limits/gap": GAP},
        "bonmin": {
            "bonmin.time_limit": TIME_LIMIT,
            "bonmin.allowable_fraction_gap": GAP,
            "bonmin.algorithm": "B-OA" if is_convex else "B-BB",
        },
    }[who]
    solver, found = NewtonSolverFactory() if who == "ours" else pyo.SolverFactory(who), {}
    gc.collect()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), contextlib.suppress(Exception):
        began = time.perf_counter()  # a peer raises when it fails, and Bonmin leaves files behind
        patience = {"timelimit": TIME_LIMIT + 1} if who in ("bonmin", "scip") else {}
        results = solver.solve(model, options=options, load_solutions=False, **patience)
        seconds, results.solver.status = time.perf_counter() - began, pyo.SolverStatus.ok
        found = {"is_convex": "local" not in results.report.choice} if who == "ours" else {}
        model.solutions.load_from(results)
        integers = [v.value for v in model.component_data_objects(pyo.Var) if v.is_integer() and v.value is not None]
        if peers.is_feasible(model) and np.allclose(integers, np.round(integers), rtol=0, atol=1e-5):
            goal = next(model.component_data_objects(pyo.Objective, active=True))
            found["objective"] = int(goal.sense) * pyo.value(goal)
            if results.solver.termination_condition == "optimal" or "gap limit reached" in getattr(solver, "_log", ""):
                found["seconds"] = round(seconds, 5)
    return found


def _all_solvers(build, others):
    logging.disable(logging.ERROR)
    for who in {"ours", "highs"} & {"ours", *others}:  # these pay for their imports on another model
        timed(who, knapsack(5, 1))
    ours = timed("ours", build())
    return {"ours": ours} | {who: timed(who, build(), ours.get("is_convex", False)) for who in others}


def _compare(name, kind, build, others):
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        try:
            runs = pool.submit(_all_solvers, build, others).result()
        except BrokenExecutor:
            runs = {who: {} for who in ("ours", *others)}
    print(f"  {name}:", ", ".join(f"{who} {run.get('seconds', '-')}" for who, run in runs.items()), flush=True)
    return {"name": name, "kind": kind} | runs


def versions():
    names = {who: pyo.SolverFactory(who).version()[:3] for who in ("bonmin", "scip")}
    return ", ".join(f"{SOLVERS[who]} {'.'.join(map(str, version))}" for who, version in names.items())


def run(files):
    for name, path in files.items():
        if len(set(re.findall(r"\b[xbi]\d+\b", libraries.text_of(path)))) <= MOST_VARIABLES:
            yield _compare(name, "library", partial(libraries.read, path), ("bonmin", "scip"))
    for name, build in EXAMPLES.items():
        yield _compare(name, "example", build, ("bonmin", "scip"))
    for name, build in LINEAR.items():
        yield _compare(name, "linear", build, ("scip", "highs"))


def _seconds(row, who):
    """None unless its search has ended at the best objective that any solver has found."""
    best = min((row[each].get("objective", np.inf) for each in SOLVERS if each in row), default=np.inf)
    own = row.get(who, {})
    return own["seconds"] if "seconds" in own and own["objective"] <= best + 2 * GAP * max(abs(best), 0.01) else None


def table(rows):
    yield "| MINLPLib | models | we solve | Bonmin solves | SCIP solves | speed-up over Bonmin | over SCIP |"
    yield "|---|---:|---:|---:|---:|---:|---:|"
    for title, is_convex in ("proved convex", True), ("others", False):
        chosen = [row for row in rows if row["kind"] == "library" and row["ours"].get("is_convex", False) == is_convex]
        times = {who: [_seconds(row, who) for row in chosen] for who in ("ours", "bonmin", "scip")}
        cells = [len(chosen), *(sum(map(bool, each)) for each in times.values())]
        for who in "bonmin", "scip":
            ratios = [peer / ours for ours, peer in zip(times["ours"], times[who], strict=True) if ours and peer]
            cells.append(
                f"{statistics.geometric_mean(ratios):.1f} ({min(ratios):.2f} to {max(ratios):.0f})" if ratios else "-"
            )
        yield f"| {title} | {' | '.join(map(str, cells))} |"
    yield f"\n| seconds for | {' | '.join(SOLVERS.values())} |"
    yield "|---|---:|---:|---:|---:|"
    for row in (row for row in rows if row["kind"] != "library"):
        cells = [f"{seconds:.2g}" if (seconds := _seconds(row, who)) else "unsolved" * (who in row) for who in SOLVERS]
        yield f"| {row['name']} | {' | '.join(cells)} |"
