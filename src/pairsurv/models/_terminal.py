"""One event that ends follow-up for the other member, as death does for relapse: declared, or seen in the data."""

from dataclasses import replace

import numpy as np

from pairsurv._types import Bools
from pairsurv.frames._frame import Frame
from pairsurv.frames._order import beside_terminal
from pairsurv.observations._observations import Observations

_FEWEST_CENSORED = 4
# A few mistaken dates must not hide the pattern.
_MOST_FOLLOWED = 0.1
_MOST_RANKED = 200
_CLEAR = 2.33  # 1%, one-sided


def shared_times(frame: Frame) -> Bools:
    """(2, n): the members whose time is that of their partner's terminal event, if one is declared."""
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


def _ends_follow_up(other: Observations, terminal: Observations) -> bool:
    later = beside_terminal(other, terminal)[1]
    censored = np.flatnonzero(terminal.event & ~other.event & ~later)
    if len(censored) < _FEWEST_CENSORED or later.sum() > _MOST_FOLLOWED * len(censored):
        return False
    # Times that always come in one order are never followed past either. But their censoring does not foretell the
    # other event: among the pairs then at risk, the censored pair's would come at a rank that is uniform.
    censored = censored[np.lexsort((terminal.time[censored], other.time[censored]))]
    rows = censored[:: 1 + len(censored) // _MOST_RANKED]
    followed = other.time[terminal.event]
    ended = terminal.time[terminal.event]
    ranks = [np.sign(ended[followed >= other.time[i]] - terminal.time[i]).mean() for i in rows]
    return bool(np.sum(ranks) > _CLEAR * np.sqrt(len(rows) / 3))


def undeclared_terminal(first: Observations, second: Observations, *, joint: bool = False) -> list[str]:
    """A warning's text if the data look so. A ``joint`` method is harmed only by events at one recorded time."""
    for member, (terminal, other) in enumerate(((first, second), (second, first)), start=1):
        same, later = beside_terminal(other, terminal)
        tied = int((same & other.event).sum())
        double = int((first.event & second.event).sum())
        # The bias is about the tied share of the double events, and the standard error one over their root.
        if (joint and tied <= max(np.sqrt(double) / 2, 2)) or not _ends_follow_up(other, terminal):
            continue
        seen = (
            f"In {(terminal.event & ~other.event & ~later).sum():,} pairs {other.name} is censored just when the event "
            f"{terminal.name} happens, or before, and it is {'almost ' * bool(later.any())}never followed past that "
            "event. If that event ends follow-up, as death does for relapse, "
        )
        declare = f"Surv2(..., terminal={member})"
        if joint:
            return [f"{seen}the {tied:,} pairs with both events at one time bias this estimate. Write {declare}."]
        cure = f'survcopula(method="spmle") and crossreg stay valid; write {declare} in them.'
        return [f"{seen}the margin of {other.name} is biased, and this estimate with it. {cure}"]
    return []
