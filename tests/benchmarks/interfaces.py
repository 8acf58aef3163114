"""`minimize`, `root` and `linprog` beside SciPy's, and the command beside a script with highspy."""

import json
import math
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import highspy
import numpy as np
import scipy.optimize
import scipy.sparse as sp

import newtonmodel

REPEATS = 3
AS_ACCURATE = {"ftol": 1e-14, "gtol": 1e-8, "maxfun": 10**6, "maxiter": 10**4}
BY_HIGHS = "import sys, highspy; h = highspy.Highs(); h.silent(); h.readModel(sys.argv[1]); h.run(); "


class Counted:
    """Counts the calls of all the functions that it wraps."""

    calls = 0

    def __call__(self, function):
        def counted(x):
            self.calls += 1
            return function(x)

        return counted


def package(ours):
    return newtonmodel if ours else scipy.optimize


def logistic(size):
    """A regression with a ridge, and its gradient."""
    rng = np.random.default_rng(0)
    features = rng.normal(size=(2 * size + 50, size)) / math.sqrt(size)
    signed = features * np.sign(features.sum(axis=1) + rng.normal(size=len(features)))[:, None]
    return (
        lambda w: np.logaddexp(0, -signed @ w).sum() + w @ w / 20,
        lambda w: w / 10 - (1 / (1 + np.exp(signed @ w))) @ signed,
    )


def fit(size, has_gradient, bounds, ours, count):
    value, gradient = logistic(size)
    given = {"jac": count(gradient) if has_gradient else None, "bounds": bounds and [bounds] * size}
    theirs = {} if ours else {"method": "L-BFGS-B", "options": AS_ACCURATE}
    return lambda: package(ours).minimize(count(value), np.full(size, 0.5), **given, **theirs).fun


def fit_on_a_sphere(size, ours, count):
    value, gradient = logistic(size)
    sphere = {"type": "eq", "fun": count(lambda w: w @ w - size), "jac": count(lambda w: 2 * w)}
    given = {"jac": count(gradient), "constraints": sphere, "tol": None if ours else 1e-12}
    return lambda: package(ours).minimize(count(value), np.full(size, 0.5), **given).fun


def radiation(size, ours, count):
    """Chandrasekhar's H-equation, whose Jacobian is dense."""
    nodes = (np.arange(size) + 0.5) / size
    kernel = 0.45 / size * nodes[:, None] / (nodes[:, None] + nodes)
    return lambda: abs(package(ours).root(count(lambda h: h - 1 / (1 - kernel @ h)), np.ones(size)).fun).max()


def transport(depots):
    """c, A and b of min c'x with Ax <= b and x >= 0, for five shops a depot."""
    rng, shops = np.random.default_rng(0), 5 * depots
    sent = sp.kron(sp.eye_array(depots), np.ones((1, shops)))
    received = sp.kron(np.ones((1, depots)), sp.eye_array(shops))
    limits = np.concatenate([rng.uniform(8, 12, depots), -rng.uniform(1, 2, shops)])
    return rng.uniform(1, 10, depots * shops), sp.vstack([sent, -received], format="csr"), limits


def arrays(depots, ours, count):
    lp = transport(depots)
    return lambda: package(ours).linprog(*lp).fun


def file(depots, path, ours, count):
    (cost, matrix, limits), writer = transport(depots), highspy.Highs()
    writer.silent()
    writer.addVars(len(cost), np.zeros(len(cost)), np.full(len(cost), np.inf))
    writer.changeColsCost(len(cost), np.arange(len(cost)), cost)
    free = np.full(len(limits), -np.inf)
    writer.addRows(len(limits), free, limits, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
    writer.writeModel(str(path))
    words = ["-m", "newtonmodel", "solve", "--json"] if ours else ["-c", BY_HIGHS + "print(h.getObjectiveValue())"]

    def solve():
        answer = json.loads(subprocess.run([sys.executable, *words, path], capture_output=True, check=True).stdout)
        return answer["objective"] if ours else answer

    return solve


def jobs(folder):
    for size in (5, 50):
        yield "`minimize`, values only", size, partial(fit, size, False, None)
    for size in (5, 100, 1000):
        yield "`minimize`, with a gradient", size, partial(fit, size, True, None)
    for size in (5, 100, 1000):
        yield "`minimize`, with bounds", size, partial(fit, size, True, (0, 2))
    for size in (5, 300):
        yield "`minimize`, with a constraint", size, partial(fit_on_a_sphere, size)
    for size in (5, 100, 1000):
        yield "`root`", size, partial(radiation, size)
    for depots in (3, 100):
        yield "`linprog`", 5 * depots**2, partial(arrays, depots)
        for kind in ("mps", "lp"):
            yield f"an {kind.upper()} file", 5 * depots**2, partial(file, depots, folder / f"transport.{kind}")


def timed(job, ours):
    """The objective or the residual that one side reaches, its least time, and its calls."""
    solve, times = job(ours, count := Counted()), []
    for _ in range(REPEATS):
        began = time.perf_counter()
        value = solve()
        times.append(time.perf_counter() - began)
    return {"value": float(value), "seconds": min(times), "calls": count.calls // REPEATS}


def run():
    with tempfile.TemporaryDirectory() as folder:
        for name, size, job in jobs(Path(folder)):
            ours, peer = timed(job, True), timed(job, False)
            assert ours["value"] <= peer["value"] + 1e-6 * max(1, abs(peer["value"])), (name, size, ours, peer)
            yield {"name": name, "variables": size, "ours": ours, "peer": peer}


def table(rows):
    yield "| job | variables | our calls | the peer's calls | ours, ms | speed-up |"
    yield "|---|---:|---:|---:|---:|---:|"
    for row in rows:
        ours, peer = row["ours"], row["peer"]
        calls = f"{ours['calls']:,} | {peer['calls']:,}" if ours["calls"] else "- | -"
        times = f"{1000 * ours['seconds']:,.1f} | {peer['seconds'] / ours['seconds']:.2f}"
        yield f"| {row['name']} | {row['variables']:,} | {calls} | {times} |"


if __name__ == "__main__":
    for line in table(run()):
        print(line, flush=True)
