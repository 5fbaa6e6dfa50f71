"""numba, for the loops that NumPy cannot express.

Importing this starts numba, which is slow. So a module of kernels is imported inside the function that needs it.
"""

from collections.abc import Callable
from typing import ParamSpec, TypeVar

import numba

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def compiled(kernel: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Compile on first call. The kernel releases the GIL, so threads can share its work."""
    try:
        return numba.njit(kernel, cache=True, nogil=True, error_model="numpy")
    except RuntimeError:  # a read-only install, with nowhere to keep the cache
        return numba.njit(kernel, nogil=True, error_model="numpy")
