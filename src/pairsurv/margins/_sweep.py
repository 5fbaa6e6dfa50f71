"""Sums over the risk sets of a Cox model, as running sums over rows that are sorted once.

The n rows run from the latest time to the earliest, and at one time the censorings come before the events. So a risk
set is the start of its stratum, less those who have yet to enter. Arrays of e follow the events in that order.

Efron's rule gives the j-th of d tied events a risk set from which the fraction j / d of the tied rows has left;
Breslow's has all fractions zero. Each tied event carries the mean weight of its set, as in ``survival``.
"""

import copy
from functools import cached_property

import numpy as np

from pairsurv._types import Bools, Floats, Ints
from pairsurv.margins._risk_sets import RiskSets
from pairsurv.numerics._ordering import stable_order
from pairsurv.numerics._segments import Segments, totals


class SortedRows:
    """The n rows of some risk sets, sorted from the latest time to the earliest. ``order`` (n,) sorts them."""

    def __init__(self, sets: RiskSets) -> None:
        self.sets = sets
        size = len(sets.exit)
        self.order = stable_order(sets.event - 2 * sets.exit)
        self.exit = sets.exit[self.order]
        self.event = sets.event[self.order]
        self.entry = None if sets.entry is None else sets.entry[self.order]
        self.strata = Segments(size - np.searchsorted(self.exit[::-1], sets.strata.bounds[::-1]))
        self.event_rows = np.flatnonzero(self.event)
        self.event_slots = self.exit[self.event_rows]

    @cached_property
    def position(self) -> Ints:
        return self.unsort(np.arange(len(self.order)))

    def unsort(self, values: np.ndarray) -> np.ndarray:
        """Put ``values`` (..., n) back from the sorted order into the table's."""
        out = np.empty(values.shape, values.dtype)
        for row in np.ndindex(values.shape[:-1]):
            out[row][self.order] = values[row]
        return out


class Events:
    """The events of positive weight. ``weights`` and all arrays of n are in the sorted order.

    With B sets of weights (B, n), they are the events of any set, and ``weight`` is 0 where one is absent.
    """

    def __init__(self, rows: SortedRows, weights: Floats, ties: str) -> None:
        self._sorted = rows
        self._sets = rows.sets
        self.rows = rows.event_rows
        self.slot = rows.event_slots
        self.happened = rows.event
        self.weight = weights.take(self.rows, axis=-1)
        if weights.ndim == 1:
            present = self.weight > 0
            if not present.all():
                self.rows = self.rows[present]
                self.slot = self.slot[present]
                self.weight = self.weight[present]
        repeats = np.concatenate([[False], self.slot[1:] == self.slot[:-1], [False]])
        self._tied = np.flatnonzero(repeats[1:] | repeats[:-1])
        if len(self._tied):
            opens = ~repeats[self._tied]
            self._set = np.cumsum(opens) - 1
            self._starts = np.flatnonzero(opens)
            self._tied_rows = self.rows[self._tied]
            start = self._starts[self._set]
            self._first = self._tied_rows[start]
            self._last = self._tied_rows[start + np.bincount(self._set)[self._set] - 1]
            counted = (self.weight.take(self._tied, axis=-1) > 0).astype(float)
            earlier = counted.cumsum(axis=-1) - counted
            self._share = counted / np.maximum(self._set_totals(counted), 1.0)
            self._fraction = np.zeros(self._share.shape)
            if ties == "efron":
                self._fraction = (earlier - earlier.take(start, axis=-1)) * self._share
            self.weight = self.own_mean(self.weight)

    def take(self, which: Ints) -> "Events":
        """Return the events under some of the B sets of weights."""
        some = copy.copy(self)
        some.weight = self.weight[which]
        if len(self._tied):
            some._share = self._share[which]
            some._fraction = self._fraction[which]
        return some

    def _set_totals(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self._starts, axis=-1).take(self._set, axis=-1)

    def _yet_to_enter(self, values: Floats) -> Floats:
        assert self._sorted.entry is not None
        entering = totals(self._sorted.entry, values, len(self._sets))
        return self._sets.strata.cumsum(entering, reverse=True).take(self.slot, axis=-1)

    def risk_sums(self, values: Floats) -> Floats:
        """For each event, the sum of ``values`` (..., n) over its risk set."""
        running = self._sorted.strata.quick_cumsum(values)
        sums = running.take(self.rows, axis=-1)
        if len(self._tied):
            gone = self._fraction * self._set_totals(values.take(self._tied_rows, axis=-1))
            sums[..., self._tied] = running.take(self._last, axis=-1) - gone
        return sums if self._sorted.entry is None else sums - self._yet_to_enter(values)

    def totals(self, values: Floats) -> Floats:
        """``risk_sums`` that can be divided by: an absent event, whose risk set may be empty, has 1."""
        sums = self.risk_sums(values)
        return sums if self.weight.ndim == 1 else np.where(self.weight > 0, sums, 1.0)

    def is_lost(self, total: Floats, values: Floats) -> Bools:
        """Whether a risk set's ``total`` is too extreme to square, or is a difference that rounding has swamped.

        Only a coefficient on its way to infinity gets there.
        """
        lost = ~((total.min(axis=-1) > 1e-120) & (total.max(axis=-1) < 1e120))
        return lost if self._sorted.entry is None else lost | (total < 1e-12 * self._yet_to_enter(values)).any(axis=-1)

    def exposure(self, values: Floats) -> Floats:
        """For each row, the sum of ``values`` (..., e) over the risk sets that hold it, or part of it."""
        placed = np.zeros((*values.shape[:-1], len(self._sorted.exit)))
        placed[..., self.rows] = values
        sums = self._sorted.strata.quick_cumsum(placed, reverse=True)
        if len(self._tied):
            missed = self._set_totals(values.take(self._tied, axis=-1) * self._fraction)
            sums[..., self._tied_rows] = sums[..., self._first] - missed
        if self._sorted.entry is not None:
            sums -= self._sets.strata.cumsum(self.by_slot(values)).take(self._sorted.entry, axis=-1)
        return sums

    def own_mean(self, values: Floats) -> Floats:
        """For each event, the mean of ``values`` (..., e) over the events tied with it."""
        means = values.copy()
        if len(self._tied):
            means[..., self._tied] = self._set_totals(values.take(self._tied, axis=-1)) * self._share
        return means

    def by_slot(self, values: Floats) -> Floats:
        return totals(self.slot, values, len(self._sets))
