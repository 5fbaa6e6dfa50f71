"""Progress lines on the standard error stream."""

import sys
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

Item = TypeVar("Item")

_QUIET_SECONDS = 1.0
_asked: ContextVar[object] = ContextVar("progress", default=None)


@contextmanager
def showing(progress: object) -> Iterator[None]:
    """Make a call's ``progress=`` known to ``notice``, however deep that lies."""
    token = _asked.set(_asked.get() if progress is None else progress)
    try:
        yield
    finally:
        _asked.reset(token)


def _is_shown() -> bool:
    """Unless it was asked for, progress shows only in a terminal or a notebook."""
    watched = "ipykernel" in sys.modules or getattr(sys.stderr, "isatty", bool)()
    return bool(watched if _asked.get() is None else _asked.get())


def notice(text: str) -> Any:
    """A line that stays until it is closed."""
    from tqdm import tqdm

    return tqdm(desc=text, bar_format="{desc}", disable=not _is_shown(), leave=False)


def counted(items: Collection[Item], description: str) -> Iterator[Item]:
    """The items, with a bar once the loop over them has taken a second. A brief loop does not pay for making one."""
    start = time.monotonic()
    rest = iter(items)
    for done, item in enumerate(rest, 1):
        yield item
        if time.monotonic() - start >= _QUIET_SECONDS and done < len(items):
            from tqdm import tqdm

            yield from tqdm(rest, description, len(items), initial=done, disable=not _is_shown(), leave=False)
