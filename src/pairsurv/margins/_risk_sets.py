"""Who is at risk when. Times are sorted here, once; weights come later."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pairsurv._types import Bools, Floats, Ints
from pairsurv.numerics._ordering import distinct_and_ranks
from pairsurv.numerics._segments import Segments, totals


@dataclass(frozen=True)
class RiskSets:
    """The distinct times of n rows, as slots.

    Each stratum is a run of slots: an opening one at minus infinity, where nothing happens, then its times in
    order. A step function is an array over the slots, so its left limit is the slot before. A row is at risk in
    the slots after its ``entry`` up to its ``exit``, which puts a censoring after a tied event.
    """

    times: Floats  # (slots,)
    strata: Segments
    exit: Ints  # (n,)
    entry: Ints | None  # (n,)
    event: Bools  # (n,)

    @classmethod
    def build(
        cls,
        time: Floats,
        event: Bools,
        stratum: Ints | None = None,
        n_strata: int = 1,
        entry: Floats | None = None,
    ) -> "RiskSets":
        distinct, rank = distinct_and_ranks(time)
        opened = np.concatenate([[-np.inf], distinct])
        if stratum is None or n_strata == 1:
            entered = None if entry is None else np.searchsorted(distinct, entry, side="right")
            return cls(opened, Segments(np.array([0, len(opened)])), rank + 1, entered, event)
        # One integer orders by stratum and then by time.
        openings = np.arange(n_strata + 1) * len(opened)
        keys, slot = np.unique(np.concatenate([openings[stratum] + rank + 1, openings[:-1]]), return_inverse=True)
        entered = None
        if entry is not None:
            entry_keys = openings[stratum] + np.searchsorted(distinct, entry, side="right")
            entered = np.searchsorted(keys, entry_keys, side="right") - 1
        strata = Segments(np.searchsorted(keys, openings))
        return cls(opened[keys % len(opened)], strata, slot[: len(time)], entered, event)

    def after_ties(self) -> "RiskSets":
        """For the curve of censoring, whose events these are: a row that fails at their time has left before them."""
        return replace(self, exit=self.exit - ~self.event)

    def __len__(self) -> int:
        return len(self.times)

    @property
    def stratum(self) -> Ints:
        """Each slot's stratum."""
        return np.repeat(np.arange(len(self.strata.bounds) - 1), np.diff(self.strata.bounds))

    @cached_property
    def first_event(self) -> Ints:
        """The slot of each stratum's first event, or its opening slot if it has none."""
        openings = self.strata.bounds[:-1]
        ends = self.strata.bounds[1:]
        events = np.append(np.unique(self.exit[self.event]), len(self))
        first = events[np.searchsorted(events, openings)]
        return np.where(first < ends, first, openings)

    @property
    def last_times(self) -> Floats:
        """The end of follow-up in each stratum."""
        return self.times[self.strata.bounds[1:] - 1]

    def times_of(self, stratum: int) -> Floats:
        return self.times[self.strata.bounds[stratum] + 1 : self.strata.bounds[stratum + 1]]

    def locate(self, times: Floats, stratum: Ints, before: bool = False) -> Ints:
        """The slot in force at each time, or with ``before`` just before it."""
        slots = np.empty(len(times), dtype=np.intp)
        bounds = self.strata.bounds
        order = np.argsort(stratum, kind="stable")
        present, firsts = np.unique(stratum[order], return_index=True)
        for which, rows in zip(present, np.split(order, firsts[1:]), strict=False):
            passed = np.searchsorted(self.times_of(which), times[rows], side="left" if before else "right")
            slots[rows] = bounds[which] + passed
        return slots

    def leaving(self, values: Floats) -> Floats:
        """In each slot, the sum of ``values`` (..., n) over the rows that leave there."""
        return totals(self.exit, values, len(self))

    def at_risk(self, values: Floats) -> Floats:
        """In each slot, the sum of ``values`` (..., n) over the rows at risk."""
        change = self.leaving(values)
        if self.entry is not None:
            change -= totals(self.entry, values, len(self))
        return self.strata.cumsum(change, reverse=True)

    def while_at_risk(self, values: Floats) -> Floats:
        """For each row, the sum of ``values`` (..., slots) over the slots where it is at risk."""
        running = self.strata.cumsum(values)
        total = running.take(self.exit, axis=-1)
        return total if self.entry is None else total - running.take(self.entry, axis=-1)
