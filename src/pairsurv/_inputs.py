"""What a running call has read or drawn. A saved fit is made again from this."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field


@dataclass
class Inputs:
    """``readings`` pairs each table or column that was given with what it was read as."""

    readings: list[tuple[object, object]] = field(default_factory=list)
    seed: int | None = None


# A call may make other calls, and what those read it has read too.
_running: ContextVar[tuple[Inputs, ...]] = ContextVar("running", default=())


@contextmanager
def noting_inputs() -> Iterator[Inputs]:
    inputs = Inputs()
    token = _running.set((*_running.get(), inputs))
    try:
        yield inputs
    finally:
        _running.reset(token)


def note_reading(given: object, read: object) -> None:
    for inputs in _running.get():
        inputs.readings.append((given, read))


def note_seed(seed: int) -> None:
    """A call draws one seed at most, so that passing it as ``seed=`` repeats the call."""
    for inputs in _running.get():
        inputs.seed = seed
