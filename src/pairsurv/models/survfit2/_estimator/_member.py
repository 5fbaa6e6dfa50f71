"""One member of the pairs, sorted once, and the censoring that the members are under."""

from dataclasses import dataclass

import numpy as np

from pairsurv._types import Bools, Floats, Ints
from pairsurv.margins._risk_sets import RiskSets
from pairsurv.numerics._dominance import Sweep
from pairsurv.numerics._segments import Segments
from pairsurv.numerics._ties import merge_near_ties, rounding_gap, snap

# Each column's near ties are merged on their own, and a run of them can move a time by several gaps.
_GAPS = 100


@dataclass(frozen=True)
class Member(Sweep):
    """The times and events (n,) of one member.

    ``key`` (n,) ranks the distinct outcomes from 0, with a censoring after an event at the same time.
    """

    time: Floats
    event: Bools

    @classmethod
    def of(cls, time: Floats, event: Bools) -> "Member":
        # Times are not negative, so their bits sort as they do, and the sign bit makes room for the status.
        outcome = (np.ascontiguousarray(time, dtype=float).view(np.uint64) << np.uint64(1)) | ~event
        order = np.argsort(outcome)
        ordered = outcome[order]
        key = np.zeros(len(time), dtype=np.intp)
        key[order[1:]] = np.cumsum(ordered[1:] != ordered[:-1])
        return cls(key, order, time, event)

    def by_key(self, values: Floats) -> Floats:
        """Reduce ``values`` (n,), which are equal within each key, to one value for each key."""
        shared = np.empty(self.key[self.order[-1]] + 1, dtype=values.dtype)
        shared[self.key] = values
        return shared

    def risk_sets(self, censoring: bool = False) -> RiskSets:
        """Slots at the times of the events alone, or of the censorings alone."""
        counted = self.event != censoring
        steps = self.by_key(counted.astype(float)) > 0
        times = np.concatenate([[-np.inf], self.by_key(self.time)[steps]])
        return RiskSets(
            times, Segments(np.array([0, len(times)])), np.cumsum(steps, dtype=np.intp)[self.key], None, counted
        )


def contradicts_univariate(x1: Floats, d1: Bools, x2: Floats, d2: Bools) -> Bools:
    """The rows in which one member is censored while the other is still followed."""
    if d1.all() and d2.all():
        return ~d1
    slack = _GAPS * rounding_gap(np.concatenate([x1[~d1], x2[~d2]]))
    return (~d1 & (x1 < x2 - slack)) | (~d2 & (x2 < x1 - slack))


class CommonCensoring:
    """One censoring time for both members. It is seen, as the later of the two times, unless both are events."""

    def __init__(self, first: Member, second: Member) -> None:
        last = np.maximum(first.time, second.time)
        censored = ~(first.event & second.event)
        self.times = np.unique(merge_near_ties(last[censored])) if censored.any() else np.empty(0)
        # For each member, how many censoring times precede each row's time.
        self.before = [self.passed(member.by_key(member.time), "left")[member.key] for member in (first, second)]
        exits = np.maximum(*self.before)
        exits[censored] = np.searchsorted(self.times, last[censored], side="right")
        slots = np.concatenate([[-np.inf], self.times])
        self.risk_sets = RiskSets(slots, Segments(np.array([0, len(slots)])), exits, None, censored)

    def passed(self, times: Floats, side: str) -> Ints:
        """How many censoring times lie before ``times`` ("left"), or not after them ("right")."""
        if not len(self.times):
            return np.zeros(len(times), dtype=np.intp)
        return np.searchsorted(self.times, snap(times, self.times), side="left" if side == "left" else "right")
