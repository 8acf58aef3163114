"""Keep the BLAS under SciPy's dense factorizations to one thread, where a second would not pay."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import scipy.linalg  # noqa: F401  (loads the library that is looked for)
from threadpoolctl import ThreadpoolController


def _scipy_blas() -> ThreadpoolController:
    """NumPy's wheel has a BLAS of its own. It factors nothing here, and to limit it would only wake its threads."""
    pools = ThreadpoolController().select(user_api="blas")
    paths = [Path(pool["filepath"]) for pool in pools.info()]
    return pools.select(filepath=[str(path) for path in paths if path.parent.name != "numpy.libs"])


_POOLS, _POOLS_LOCK = _scipy_blas(), threading.Lock()


@contextmanager
def one_thread() -> Iterator[None]:
    """On a matrix of moderate size a second thread gains little, and costs tenfold when its core is busy."""
    with _POOLS_LOCK, _POOLS.limit(limits=1):
        yield
