"""Threads within one fit. Their results are combined in a fixed order, so their number changes no bit."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import cached_property
from typing import Any, Self, TypeVar, overload

from threadpoolctl import threadpool_limits

Item = TypeVar("Item")
Result = TypeVar("Result")

# joblib sets these in its workers, so threads do not multiply with processes.
_LIMITS = ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS")

# In a fit of fewer pairs, threads spend more on starting and on waiting for each other than they save.
_LARGE = 250_000
# With more pairs, memory is the scarcer, and two margins side by side need more of it. Threads must then be asked for.
_HUGE = 4_000_000
# On shorter spans of rows, NumPy's calls are so brief that threads only wait for Python's lock.
_SHARED_SPAN = 65_536
# Each thread holds a block of its own, and more of them only wait for the memory.
_MOST_BY_DEFAULT = 4

_blas_is_limited = threading.Lock()
_threads: ContextVar[int] = ContextVar("threads", default=1)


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


@contextmanager
def sharing_cores(n_jobs: int | None, n_rows: int) -> Iterator[None]:
    """Give ``in_parallel`` its threads, however deep in a large fit it lies. Each member is one of ``n_rows``.

    The BLAS has one thread meanwhile. Its own would compete with ours, and their number would change the last bits.
    """
    n_pairs = n_rows // 2
    if n_pairs < _LARGE:
        yield
        return
    by_default = _MOST_BY_DEFAULT if n_pairs <= _HUGE else 1
    token = _threads.set(thread_count(n_jobs or by_default))
    try:
        with one_blas_thread():
            yield
    finally:
        _threads.reset(token)


def in_parallel(work: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
    """Do what ``map`` does, in the threads that ``sharing_cores`` gave. The work on one item starts no more threads."""

    def alone(item: Item) -> Result:
        _threads.set(1)  # in this item's own copy of the context
        return work(item)

    threads = min(_threads.get(), len(items))
    return in_threads(alone, items, threads) if threads > 1 else map(work, items)


def spans(size: int, cached: int) -> list[slice]:
    """Divide rows into spans. The temporaries of ``cached`` rows stay in the processor's cache.

    The spans depend on the size alone, and never on the threads, since they set the order of sums.
    """
    length = cached if size < _LARGE else _SHARED_SPAN
    return [slice(start, start + length) for start in range(0, size, length)]


def for_each(work: Callable[[Item], None], items: Sequence[Item]) -> None:
    """``in_parallel``, for work that writes its own part of an array."""
    deque(in_parallel(work, items), maxlen=0)


def for_each_span(work: Callable[[slice], None], size: int, cached: int) -> None:
    """``for_each`` of the ``spans``. A large fit has small arrays too, which are not worth the start of a thread."""
    if size >= _LARGE:
        for_each(work, spans(size, cached))
        return
    for span in spans(size, cached):
        work(span)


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


class unlocked_property(cached_property[Result]):
    """A ``cached_property`` for objects that threads work on. In Python 3.11, all instances share that one's lock."""

    @overload
    def __get__(self, instance: None, owner: type[Any] | None = None) -> Self: ...

    @overload
    def __get__(self, instance: object, owner: type[Any] | None = None) -> Result: ...

    def __get__(self, instance: object, owner: type[Any] | None = None) -> Self | Result:
        if instance is None:
            return self
        value = self.func(instance)
        vars(instance)[str(self.attrname)] = value
        return value
