"""What the analyses, the transformations, `sweep` and `multistart` cost, beside a first solve of the same model."""

import gc
import math
import time

import pyomo.environ as pyo

import newtonmodel as nm
from tests.benchmarks.peers import example
from tests.benchmarks.scale import banded

SIZES = 30, 10_000, 100_000  # variables, roughly
CASES = 4  # of a sweep, and starts of a multistart
SPREAD = 0.1  # of its starts; from distant ones the solves themselves are longer, which is not what is measured here
MOST_REPEATS, ENOUGH = 5, 0.1  # a quick job is timed again, until it has taken so many seconds


def control(variables):
    m = banded(variables)
    m.first = pyo.Param(initialize=0.1, mutable=True)
    m.begin = pyo.Constraint(expr=m.x[0] == m.first)
    return m, m.first


def membrane(variables):
    """Bratu's energy on a square grid, above a floor."""
    m, side = pyo.ConcreteModel(), range(math.isqrt(variables))
    m.weight = pyo.Param(initialize=5.0, mutable=True)
    m.u = pyo.Var(side, side, bounds=(-0.2, None), initialize=0)

    def height(i, j):
        return m.u[i, j] if i in side and j in side else 0

    edges = [(i, j) for i in range(-1, len(side)) for j in side]
    stretch = sum((height(i + 1, j) - height(i, j)) ** 2 + (height(j, i + 1) - height(j, i)) ** 2 for i, j in edges)
    m.energy = pyo.Objective(expr=stretch / 2 + m.weight / len(m.u) * sum(map(pyo.exp, m.u.values())))
    return m, m.weight


def product_mix(variables):
    weeks = min(52, math.isqrt(variables // 3))
    m = example("analysts_day", variables // (3 * weeks), weeks)
    return m, m.hours["saw"]


MODELS = {"control": control, "membrane": membrane, "product mix": product_mix}


def seconds(job, undo=lambda result: None):
    times = []
    while len(times) < MOST_REPEATS and sum(times) < ENOUGH:
        gc.collect()
        began = time.process_time()
        result = job()
        times.append(time.process_time() - began)
        undo(result)
    return min(times)


def measure(build, variables):
    m, param = build(variables)
    start = [(variable, variable.value) for variable in m.component_data_objects(pyo.Var)]
    solvers = []

    def solve():
        solvers[:] = [nm.NewtonSolverFactory("sqp")]
        pyo.assert_optimal_termination(solvers[0].solve(m))

    def restart(result):
        for variable, value in start:
            variable.set_value(value)

    def transformed(name):
        transformation = pyo.TransformationFactory(f"newtonmodel.{name}")
        return seconds(lambda: transformation.apply_to(m), lambda token: transformation.apply_to(m, reverse=token))

    def first_ranges():
        ranges = nm.ranging(m)
        return ranges.limits[m.machine["saw", 1]], ranges.costs[m.sell[1, 1]]

    cases = [{param.name: param.value * 0.99**count} for count in range(CASES)]
    times = {
        "solve": seconds(solve, restart),
        "diagnose": seconds(lambda: nm.diagnose(m)),
        "sweep": seconds(lambda: nm.sweep(m, cases, progress=False)) / CASES,
        "multistart": seconds(lambda: nm.multistart(m, CASES, spread=SPREAD, progress=False), restart) / CASES,
    }
    solve()
    times["sensitivity"] = seconds(lambda: solvers[0].sensitivity(param))
    times["check_optimality"] = seconds(lambda: nm.check_optimality(m))
    times["kkt_system"] = seconds(lambda: nm.kkt_system(m))
    if build is product_mix:
        times |= {"ranging": seconds(first_ranges), "lp_penalty": transformed("lp_penalty")}
    if build is not membrane:  # which has no constraint
        times["soften"] = transformed("soften")
    return {"variables": len(start), "seconds": times}


def run():
    for name, build in MODELS.items():
        measure(build, SIZES[0])  # for the imports
        for variables in SIZES:
            yield {"name": name} | measure(build, variables)


def table(rows):
    tools = [tool for tool in max((row["seconds"] for row in rows), key=len) if tool != "solve"]
    yield f"| model | variables | solve, ms | {' | '.join(f'`{tool}`' for tool in tools)} |"
    yield f"|---|{'---:|' * (2 + len(tools))}"
    for row in rows:
        times = row["seconds"]
        ratios = " | ".join(f"{times[tool] / times['solve']:.1f}" if tool in times else "-" for tool in tools)
        yield f"| {row['name']} | {row['variables']:,} | {1000 * times['solve']:,.0f} | {ratios} |"
