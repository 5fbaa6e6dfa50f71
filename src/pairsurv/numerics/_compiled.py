"""numba, for the loops that NumPy cannot express.

Importing this starts numba, which is slow. So a module of kernels is imported inside the function that needs it.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, ParamSpec, TypeVar

import numba
import numpy as np

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# Steps of a kernel that take a small part of a second.
_BRIEF = 10_000_000


def compiled(kernel: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Compile on first call. The kernel releases the GIL, so threads can share its work."""
    try:
        return numba.njit(kernel, cache=True, nogil=True, error_model="numpy")
    except RuntimeError:  # a read-only install, with nowhere to keep the cache
        return numba.njit(kernel, nogil=True, error_model="numpy")


def call(kernel: Callable[Arguments, Result], *arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
    """Call a kernel that returns arrays. If Ctrl-C came meanwhile, numba reports it as a SystemError."""
    try:
        return kernel(*arguments, **keywords)
    except SystemError as error:
        cause = error.__cause__
        while isinstance(cause, SystemError):
            cause = cause.__cause__
        if isinstance(cause, KeyboardInterrupt):
            raise cause from None
        raise


def interruptibly(kernel: Callable[..., Result], steps: int, *arguments: Any) -> Result:
    """Call a kernel whose last argument is a flag, on which it leaves its outer loop.

    Compiled code does not see Ctrl-C. So a long call runs in a thread, while this one waits and can set the flag.
    """
    stop = np.zeros(1, dtype=np.intp)
    if steps < _BRIEF:
        return call(kernel, *arguments, stop)
    with ThreadPoolExecutor(1) as thread:
        try:
            return thread.submit(kernel, *arguments, stop).result()
        finally:
            stop[0] = 1
