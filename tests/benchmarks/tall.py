"""`linprog` on tall LPs, beside the faster of HiGHS's two methods in SciPy."""

import gc
import time

import numpy as np
import scipy.optimize
import scipy.sparse as sp

import newtonmodel

MOST_ROWS_FOR_HIGHS = 100_000
TIME_LIMIT = 60
RANDOM_SIZES = [(10_000, 100, 0.1), (100_000, 100, 0.1), (10_000, 400, 0.1), (2_000_000, 100, 0.05)]


def random_lp(rows, columns, density, seed=0):
    """c, A, b and an optimal x of min c'x with Ax <= b. Three rows a column bind at x (Mangasarian 2004)."""
    rng = np.random.default_rng(seed)
    matrix = sp.random_array(
        (rows, columns), density=density, rng=rng, format="csr", data_sampler=lambda size: rng.uniform(-50, 50, size)
    )
    binding = rng.choice(rows, 3 * columns, replace=False)
    duals, room = np.zeros(rows), np.full(rows, 10.0)
    duals[binding], room[binding] = rng.random(len(binding)), 0
    x = rng.uniform(-10, 10, columns) * rng.integers(0, 2, columns)
    return -(duals @ matrix), matrix, matrix @ x + room, x


def minimax_fit(basis, values):
    """c, A and b of the fit whose largest error is least. The last variable is that error."""
    error = -np.ones((len(values), 1))
    return np.eye(basis.shape[1] + 1)[-1], np.block([[basis, error], [-basis, error]]), np.append(values, -values)


def programs():
    for size in RANDOM_SIZES:
        yield "random, sparse", random_lp(*size)[:3]
    t, rng = np.linspace(-1, 1, 40_000), np.random.default_rng(0)
    yield "minimax polynomial", minimax_fit(np.polynomial.chebyshev.chebvander(t, 19), abs(t))
    features = rng.normal(size=(25_000, 24))
    yield "minimax regression", minimax_fit(features, features.sum(axis=1) + rng.uniform(-1, 1, len(features)))


def timed(function, lp, limit=TIME_LIMIT, **settings):
    """The seconds, or None for a failure, and the result."""
    gc.collect()
    began = time.perf_counter()
    result = function(*lp, bounds=(None, None), **settings, options={"time_limit": limit})
    return time.perf_counter() - began if result.success else None, result


def highs_seconds(lp):
    """The simplex method gets no longer than the interior-point method has taken."""
    interior, _ = timed(scipy.optimize.linprog, lp, method="highs-ipm")
    simplex, _ = timed(scipy.optimize.linprog, lp, interior or TIME_LIMIT, method="highs-ds")
    return min(filter(None, [interior, simplex]), default=None)


def warm_up():
    """Each solver pays for its imports and its threads on another LP, of the size of the first."""
    lp = random_lp(*RANDOM_SIZES[0], seed=1)[:3]
    timed(newtonmodel.linprog, lp)
    highs_seconds(lp)


def optimality_error(cost, matrix, limits, result):
    """The largest error in the optimality conditions, computed again from the data. Dask arrays give a lazy one."""
    duals = result.ineqlin.marginals
    violation = np.maximum((matrix @ result.x - limits).max(), duals.max())
    return np.maximum(violation, np.maximum(abs(duals @ matrix - cost).max(), abs(duals @ limits - result.fun)))


def run():
    warm_up()
    for name, lp in programs():
        matrix = lp[1]
        seconds, result = timed(newtonmodel.linprog, lp)
        assert result.success, result.message
        yield {
            "name": name,
            "rows": matrix.shape[0],
            "columns": matrix.shape[1],
            "rounds": result.nit,
            "error": float(optimality_error(*lp, result)),
            "ours": seconds,
            "peer": highs_seconds(lp) if matrix.shape[0] <= MOST_ROWS_FOR_HIGHS else None,
        }


def table(rows):
    yield "| LP | rows | columns | rounds | error | ours, s | HiGHS, s | speed-up |"
    yield "|---|---:|---:|---:|---:|---:|---:|---:|"
    for row in rows:
        peer = f"{row['peer']:.2g} | {row['peer'] / row['ours']:.0f}" if row["peer"] else "- | -"
        yield "| {name} | {rows:,} | {columns} | {rounds} | {error:.0e} | {ours:.2g} | {} |".format(peer, **row)
