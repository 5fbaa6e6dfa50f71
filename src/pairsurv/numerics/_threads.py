"""Threads within one fit. Their results are combined in a fixed order, so their number changes no bit."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from typing import TypeVar

from threadpoolctl import threadpool_limits

Item = TypeVar("Item")
Result = TypeVar("Result")

# joblib sets these in its workers, so threads do not multiply with processes.
_LIMITS = ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS")

_blas_is_limited = threading.Lock()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep the BLAS to one thread, unless a fit in another thread already does.

    The limit is the whole process's. A fit that began during another would take that one's limit for the original, and
    would restore it for good.
    """
    if not _blas_is_limited.acquire(blocking=False):
        yield
        return
    try:
        with threadpool_limits(1, "blas"):
            yield
    finally:
        _blas_is_limited.release()


def thread_count(n_jobs: int | None) -> int:
    """What ``n_jobs`` asks for, within the cores and the environment's limits."""
    if n_jobs is None or n_jobs == 1:
        return 1
    from joblib import cpu_count

    cores = cpu_count()
    limits = (os.environ.get(name, "").split(",")[0] for name in _LIMITS)
    asked = n_jobs if n_jobs > 0 else cores + 1 + n_jobs
    return max(1, min(asked, cores, *(int(limit) for limit in limits if limit.isdecimal())))


def in_threads(work: Callable[[Item], Result], items: Iterable[Item], threads: int) -> Iterator[Result]:
    """Do what ``map`` does, in threads.

    Few items are under way at a time, which bounds both the memory and the wait after Ctrl-C.
    """
    if threads == 1:
        yield from map(work, items)
        return
    pool = ThreadPoolExecutor(threads)
    running = deque[Future[Result]]()
    try:
        for item in items:
            running.append(pool.submit(copy_context().run, work, item))
            if len(running) > 2 * threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
