"""Keep the BLAS under SciPy's dense factorizations to one thread, where a second would not pay."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path

from scipy.linalg import blas
from threadpoolctl import ThreadpoolController

from newtonmodel.core.arrays import Vector

UNTHREADED = 64  # below this order BLAS starts no threads


def _scipy_blas() -> ThreadpoolController:
    """NumPy's wheel has a BLAS of its own. It factors nothing here, and to limit it would only wake its threads."""
    pools = ThreadpoolController().select(user_api="blas")
    paths = [Path(pool["filepath"]) for pool in pools.info()]
    return pools.select(filepath=[str(path) for path in paths if path.parent.name != "numpy.libs"])


_POOLS, _POOLS_LOCK = _scipy_blas(), threading.Lock()


@contextmanager
def one_thread() -> Iterator[None]:
    """On a matrix of moderate size a second thread gains little, and costs tenfold when its core is busy."""
    with _POOLS_LOCK:  # `_POOLS.limit` takes longer than a product of order 100 does
        several = [(pool, count) for pool in _POOLS.lib_controllers if (count := pool.num_threads) > 1]
        try:
            for pool, _ in several:
                pool.set_num_threads(1)
            yield
        finally:
            for pool, count in several:
                pool.set_num_threads(count)


def one_thread_at(order: int) -> AbstractContextManager[None]:
    """The same, at no cost for a small matrix."""
    return nullcontext() if order < UNTHREADED else one_thread()


def inner_products(first: Vector, second: Vector) -> Vector:
    """first.T @ second, by one thread."""
    with one_thread_at(max(first.shape)):
        return blas.dgemm(1.0, second.T, first.T, trans_b=1).T
