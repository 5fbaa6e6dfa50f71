"""The loops that NumPy cannot express. Python runs them while the work is small, and numba once it is not.

A kernel must give the same bits either way, so it keeps to the four operations of arithmetic. It may call the other
kernels of its module.
"""

import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from contextvars import copy_context
from functools import cache, partial, update_wrapper
from types import FunctionType
from typing import Any, Generic, ParamSpec, TypeVar

import numpy as np

from pairsurv._progress import notice

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# Python runs a module's kernels for this long in all, which is about what it takes to start numba and load them.
PATIENCE = 1.0
_SECONDS_A_STEP = 3e-6
# Steps of compiled code that take a small part of a second.
_BRIEF = 10_000_000
_spent: dict[str, float] = {}  # by module
_namespaces: dict[tuple[str, bool], dict[str, Any]] = {}


class Kernel(Generic[Arguments, Result]):
    """A function that runs as plain Python until its module has used up ``PATIENCE``, and compiled after that."""

    def __init__(self, function: Callable[Arguments, Result]) -> None:
        self.function: Any = function
        update_wrapper(self, function)

    def __call__(self, *arguments: Arguments.args, **_: Arguments.kwargs) -> Result:
        """Run a kernel whose work is in proportion to the size of its largest argument."""
        return self.run(max(getattr(x, "size", 0) for x in arguments), *arguments)

    def run(self, steps: int, *arguments: Any) -> Result:
        """Run the kernel. ``steps`` is roughly how often the inner loops turn."""
        module = self.function.__module__
        if _spent.get(module, 0.0) + _SECONDS_A_STEP * steps < PATIENCE:
            start = time.thread_time()
            with np.errstate(all="ignore"):
                result = self._form(False)(*arguments)
            _spent[module] = _spent.get(module, 0.0) + time.thread_time() - start
            return result
        _spent[module] = np.inf
        try:
            return self._form(True)(*arguments)
        except SystemError as error:  # which is how numba reports a Ctrl-C that came meanwhile
            cause = error.__cause__
            while isinstance(cause, SystemError):
                cause = cause.__cause__
            if isinstance(cause, KeyboardInterrupt):
                raise cause from None
            raise

    def _form(self, native: bool) -> Callable[..., Result]:
        """The kernel, in a copy of its module in which all kernels are plain functions, or all are numba's."""
        key = self.function.__module__, native
        if key not in _namespaces:
            names = dict(self.function.__globals__)
            for name, kernel in self.function.__globals__.items():
                if isinstance(kernel, Kernel):
                    plain = FunctionType(kernel.function.__code__, names)
                    names[name] = _native(plain) if native else plain
            _namespaces.setdefault(key, names)
        return _namespaces[key][self.function.__name__]


def compiled(function: Callable[Arguments, Result]) -> Kernel[Arguments, Result]:
    """Mark a kernel. Once compiled it releases the GIL, so threads can share its work."""
    return Kernel(function)


def _native(function: Callable[..., Result]) -> Callable[..., Result]:
    import numba

    _announce_compiling()
    try:
        dispatcher = numba.njit(function, cache=True, nogil=True, error_model="numpy")
    except RuntimeError:  # a read-only install, with nowhere to keep the cache
        return numba.njit(function, nogil=True, error_model="numpy")
    if hasattr(dispatcher, "_cache"):
        dispatcher._cache = _OptionalCache(dispatcher._cache)
    return dispatcher


class _OptionalCache:
    """numba's cache of one kernel, whose faults cost only the time to compile.

    numba itself lets a full disk or a damaged file stop the call. A damaged pickle can raise any exception.
    """

    def __init__(self, files: Any) -> None:
        self._files = files

    def __getattr__(self, name: str) -> Any:
        return getattr(self._files, name)

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return self._files.load_overload(*arguments)
        except Exception:
            with suppress(OSError):
                self._files.flush()  # a new index, so that the next run finds the code
            return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(Exception):
            self._files.save_overload(*arguments)


@cache
def _announce_compiling() -> None:
    from numba.core import event

    class Announcer(event.Listener):  # type: ignore[misc]
        """numba compiles one function at a time, and tells of none that it finds in its cache."""

        opener = line = None

        def on_start(self, compiling: Any) -> None:
            dispatcher = compiling.data["dispatcher"]
            if self.opener is None and str(dispatcher.py_func.__module__).startswith("pairsurv."):
                self.opener = dispatcher
                self.line = notice("pairsurv: compiling for large work, once")

        def on_end(self, compiling: Any) -> None:
            if self.line is not None and compiling.data["dispatcher"] is self.opener:
                self.line.close()
                self.opener = self.line = None

    event.register("numba:compile", Announcer())


def interruptibly(kernel: Kernel[..., Result], steps: int, *arguments: Any) -> Result:
    """Call a kernel whose last argument is a flag, on which it leaves its outer loop."""
    if steps < _BRIEF:
        return kernel.run(steps, *arguments, np.zeros(1, dtype=np.intp))
    return side_by_side([(kernel, *arguments)], steps)[0]


def side_by_side(calls: Sequence[tuple[Any, ...]], steps: int) -> list[Any]:
    """As ``interruptibly``, with a thread for each tuple of a kernel and its arguments.

    Compiled code does not see Ctrl-C. So this thread only waits, and can set the flag.
    """
    stop = np.zeros(1, dtype=np.intp)
    with ThreadPoolExecutor(len(calls)) as pool:
        try:
            running = [
                pool.submit(copy_context().run, partial(kernel.run, steps, *rest, stop)) for kernel, *rest in calls
            ]
            return [each.result() for each in running]
        finally:
            stop[0] = 1
