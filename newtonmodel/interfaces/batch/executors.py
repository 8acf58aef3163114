"""Solve a job's chunks in this process, on a `concurrent.futures.Executor`, or on a Dask cluster."""

from __future__ import annotations

import pickle
import sys
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor, as_completed
from contextlib import ExitStack, closing, contextmanager
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from threadpoolctl import ThreadpoolController

from newtonmodel.core.arrays import Vector
from newtonmodel.core.errors import ModelError
from newtonmodel.core.text import is_watched
from newtonmodel.interfaces.batch.job import CaseResult, Job, chunked


def run(job: Job, cases: Vector, executor: Any, chunk_size: int | None, progress: bool | None) -> list[CaseResult]:
    """One attempt for each row of `cases`, in order."""
    if not (executor is None or isinstance(executor, Executor) or _is_dask(executor)):
        raise TypeError(f"executor must be None, a concurrent.futures.Executor or a Dask Client, not {executor!r}.")
    chunks = chunked(cases, chunk_size)
    with _one_thread(), _progress_bar(len(cases), progress) as advance:
        attempts = _here(job, chunks, advance) if executor is None else _elsewhere(job, chunks, executor, advance)
    # What stops every case is a fault of the model or of the executor, and not of a case.
    if attempts and attempts[0].error and all(attempt.error for attempt in attempts):
        raise attempts[0].error
    return attempts


def _here(job: Job, chunks: list[Vector], advance: Callable[[int], Any]) -> list[CaseResult]:
    attempts = []
    for chunk in chunks:
        with closing(job.solve(chunk)) as solves:
            for attempt in solves:
                attempts.append(attempt)
                advance(1)
    return attempts


def _elsewhere(job: Job, chunks: list[Vector], executor: Any, advance: Callable[[int], Any]) -> list[CaseResult]:
    done: dict[Any, list[CaseResult]] = {}
    with ExitStack() as cleanup:
        futures = _submit(_pack(job), chunks, executor, cleanup)
        sizes = dict(zip(futures, map(len, chunks), strict=True))
        finishing = sys.modules["distributed"].as_completed if _is_dask(executor) else as_completed
        try:
            for future in finishing(futures):
                try:
                    done[future] = future.result()
                except Exception as error:  # such as a worker that crashed
                    done[future] = [CaseResult.failed(error)] * sizes[future]
                advance(sizes[future])
        finally:
            for future in sizes.keys() - done.keys():
                future.cancel()
    return [attempt for future in futures for attempt in done[future]]


def _submit(packed: bytes, chunks: list[Vector], executor: Any, cleanup: ExitStack) -> list[Any]:
    """Hand out the chunks, in such a way that a worker receives and unpacks the model only once."""
    if _is_dask(executor):
        # Unlike scattered data, the result of a task is made again if the workers that held it are lost.
        parcel = executor.submit(_Parcel, packed, pure=False)
        return executor.map(_solve_chunk, chunks, parcel=parcel, pure=False)
    if isinstance(executor, ProcessPoolExecutor):
        # A pool can't address its workers, but they share our disk.
        path = Path(cleanup.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True)), "job")
        path.write_bytes(packed)
        return [executor.submit(_solve_chunk_from_file, chunk, path) for chunk in chunks]
    parcel = _Parcel(packed)
    return [executor.submit(_solve_chunk, chunk, parcel) for chunk in chunks]


def _pack(job: Job) -> bytes:
    import cloudpickle  # which, unlike pickle, takes the lambdas that are so common as rules

    try:
        return cloudpickle.dumps(job)
    except (pickle.PicklingError, TypeError, RecursionError) as error:
        raise ModelError(
            f"`{job.model.name}` and the options can't be sent to workers: {error}. Leave out `executor` to solve here."
        ) from error


class _Parcel:
    """A packed job. It unpacks one copy of the model for each thread that works on it at the same time."""

    def __init__(self, packed: bytes) -> None:
        self._packed = packed
        self._idle: list[Job] = []

    def __reduce__(self) -> tuple[Any, ...]:
        return _Parcel, (self._packed,)

    @contextmanager
    def borrowed(self) -> Iterator[Job]:
        try:
            job = self._idle.pop()
        except IndexError:
            job = pickle.loads(self._packed)
        yield job
        self._idle.append(job)


def _solve_chunk(chunk: Vector, parcel: _Parcel) -> list[CaseResult]:
    with _one_thread(), parcel.borrowed() as job:
        return list(job.solve(chunk))


def _solve_chunk_from_file(chunk: Vector, path: Path) -> list[CaseResult]:
    return _solve_chunk(chunk, _parcel_in(path))


@lru_cache(maxsize=1)
def _parcel_in(path: Path) -> _Parcel:
    return _Parcel(path.read_bytes())


def _is_dask(executor: Any) -> bool:
    """Whoever has a Client has imported Dask, so we need not."""
    return "distributed" in sys.modules and isinstance(executor, sys.modules["distributed"].Client)


def _one_thread() -> Any:
    """Hold BLAS to one thread: more would fight the other workers for cores, and would round differently."""
    return _thread_pools().limit(limits=1, user_api="blas")


@cache
def _thread_pools() -> Any:
    return ThreadpoolController()  # the search for libraries takes longer than a small solve


@contextmanager
def _progress_bar(total: int, wanted: bool | None) -> Iterator[Callable[[int], Any]]:
    """By default there is a bar on a terminal and in a notebook."""
    if wanted is None:
        wanted = is_watched()
    if not wanted:
        yield lambda count: None
        return
    from tqdm.auto import tqdm

    with tqdm(total=total, unit="solve") as bar:
        yield bar.update
