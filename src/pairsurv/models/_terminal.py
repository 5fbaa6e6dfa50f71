"""One event that ends follow-up for the other member, as death does for relapse."""

from dataclasses import replace

import numpy as np

from pairsurv._types import Bools
from pairsurv.frames._frame import Frame
from pairsurv.frames._order import beside_terminal
from pairsurv.observations._observations import Observations


def shared_times(frame: Frame) -> Bools:
    """Mark (2, n) the members whose time is that of their partner's terminal event, if one is declared."""
    shared = np.zeros((2, len(frame)), dtype=bool)
    if frame.terminal is not None:
        other = 1 - frame.terminal
        shared[other] = beside_terminal(frame.times[other], frame.times[frame.terminal])[0]
    return shared


def without_shared_times(frame: Frame) -> tuple[Observations, ...]:
    """The times, with the other member censored just before a terminal event at its own time."""
    if frame.terminal is None:
        return frame.times
    return tuple(
        replace(x, time=np.where(same, np.nextafter(x.time, -np.inf), x.time), event=x.event & ~same)
        for x, same in zip(frame.times, shared_times(frame), strict=True)
    )
