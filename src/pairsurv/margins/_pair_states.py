"""Weights that make the pairs whose state is known at a horizon stand for all, under censoring and a shared entry.

A pair is followed in two stages: until its first event, and then through the member who is left. How long that member
is followed depends on when the pair entered, and so on the time of the first event. The second stage is therefore
estimated within bands of that time. The two members' censoring times may be related in any way.
"""

from dataclasses import dataclass

import numpy as np

from pairsurv._types import Bools, Floats, Ints
from pairsurv.margins._redistribution import Redistribution
from pairsurv.numerics._codes import joint_codes
from pairsurv.numerics._ties import TOLERANCE

_MOST_BANDS = 40


@dataclass(frozen=True)
class PairHistories:
    """What was seen of n pairs, and their strata, which new weights do not move."""

    time: Floats  # (2, n)
    cause: Ints  # (2, n): 0 for censoring
    entry: Floats  # (n,): minus infinity for a pair that is followed from the start
    group: Ints  # (n,): pairs of one group share their distribution of entry and censoring
    first_event: Bools  # (n,): whether the first exit is an event
    survivor: Ints  # (n,): the member who is left after the first event, or -1
    band: Ints  # (n,): the stratum of the second stage

    @classmethod
    def of(cls, time: Floats, cause: Ints, entry: Floats, group: Ints, role: Ints, copies: Floats) -> "PairHistories":
        """Survivors of different ``role`` (2, n) are kept apart. ``copies`` (n,) place the bands."""
        first_time = time.min(axis=0)
        fell_first = (time == first_time) & (cause > 0)
        survivor = np.where(fell_first.sum(axis=0) == 1, fell_first[0], -1).astype(np.intp)
        rows = np.flatnonzero((survivor >= 0) & (entry < first_time))
        kind = joint_codes(group[rows], cause[1 - survivor[rows], rows], role[survivor[rows], rows])
        band = np.zeros(len(entry), dtype=np.intp)
        band[rows] = kind * _MOST_BANDS + _bands(kind, first_time[rows], copies[rows])
        return cls(time, cause, entry, group, fell_first.any(axis=0), survivor, band)

    @property
    def first_time(self) -> Floats:
        return np.minimum(self.time[0], self.time[1])

    @property
    def enters(self) -> Bools:
        """A pair does not if it left before the time from which the analysis starts."""
        return self.entry < self.first_time


def _bands(kind: Ints, time: Floats, copies: Floats) -> Ints:
    """Bands of equal size within each kind. Their bias falls as their number squared, and so faster than the error."""
    times, rank = np.unique(time, return_inverse=True)
    steps, step = np.unique(kind * len(times) + rank, return_inverse=True)
    sizes = np.bincount(kind, copies)
    at_step = np.bincount(step, copies)
    owner = steps // max(len(times), 1)
    before = np.cumsum(at_step) - at_step - (np.cumsum(sizes) - sizes)[owner]
    number = np.clip(np.round(np.cbrt(sizes) / 2), 1, _MOST_BANDS)
    return np.asarray((before * number[owner] // sizes[owner]).astype(np.intp)[step])


class PairStates:
    """The distribution of the pairs' states at ``horizon``, as a ``mass`` (n,) that sums to 1 in each group.

    ``had`` (2, n) is the cause that each member has had by then, or 0. With ``first_by``, only the pairs whose first
    event comes by that time have a second stage.
    """

    def __init__(self, histories: PairHistories, weights: Floats, horizon: float, first_by: float = np.inf) -> None:
        self.histories = histories
        self.horizon = horizon
        first_time = histories.first_time
        latest = horizon * (1 + TOLERANCE)
        self._rows = np.flatnonzero(histories.enters & (histories.entry < horizon))
        rows = self._rows
        group = histories.group[rows]
        event = histories.first_event[rows] & (first_time[rows] <= latest)
        exit = np.minimum(first_time[rows], horizon)
        entry = histories.entry[rows]
        self._first = Redistribution(
            group, entry, exit, event, weights[rows], _unit_inflow(group, entry, weights[rows])
        )

        in_time = first_time[rows] <= first_by * (1 + TOLERANCE)
        self._passing = np.flatnonzero(event & in_time & (histories.survivor[rows] >= 0))
        later = rows[self._passing]
        member = histories.survivor[later]
        time = histories.time[member, later]
        self._second = Redistribution(
            histories.band[later],
            exit[self._passing],
            np.minimum(time, horizon),
            (histories.cause[member, later] > 0) & (time <= latest) & (exit[self._passing] < horizon),
            weights[later],
            self._first.mass[self._passing],
        )

        self.first_mass = np.zeros(len(weights))
        self.first_mass[rows] = self._first.mass
        self.mass = self.first_mass.copy()
        self.mass[later] = self._second.mass
        self.had = np.zeros_like(histories.cause)
        fell = rows[event]
        self.had[:, fell] = histories.cause[:, fell] * (histories.time[:, fell] <= latest)

    def unfollowed(self, onset: float, among: Bools | None = None) -> Floats:
        """For each group, the share of the time from ``onset`` to the horizon in which nobody follows its members.

        That is so if the last pair of a stratum is censored before the horizon. The estimate lacks the events of
        that time. ``among`` (2, n) marks the members who count, and by default all do.
        """
        histories = self.histories
        rows = np.flatnonzero(self.mass > 0)
        time = histories.time[:, rows]
        last_seen = np.where(histories.first_event[rows], time, time.min(axis=0))
        lacking = (self.had[:, rows] == 0) * self._share_after(last_seen, onset)
        mass = self.mass[rows] * (np.ones(time.shape) if among is None else among[:, rows])
        size = histories.group.max() + 1
        total = np.bincount(histories.group[rows], mass.sum(axis=0), size)
        return np.bincount(histories.group[rows], (lacking * mass).sum(axis=0), size) / np.where(total > 0, total, 1)

    def beyond_reach(self, onset: float, among: Bools) -> Floats:
        """The same share for the members who are left after the first events of the pairs ``among`` (n,).

        Here a member counts as followed until the last exit of any pair that had entered by that first event. In a
        registry of few years that comes early, and the later hazard is borrowed from pairs with later first events.
        """
        histories = self.histories
        first_time = histories.first_time
        shares = np.zeros(histories.group.max() + 1)
        for rows in np.split(np.argsort(histories.group), np.cumsum(np.bincount(histories.group))[:-1]):
            rows = rows[histories.enters[rows]]
            chosen = rows[among[rows] & histories.first_event[rows] & (self.first_mass[rows] > 0)]
            if len(chosen):
                by_entry = rows[np.argsort(histories.entry[rows])]
                last_exit = np.maximum.accumulate(histories.time[:, by_entry].max(axis=0))
                reach = last_exit[np.searchsorted(histories.entry[by_entry], first_time[chosen]) - 1]
                lacking = self._share_after(reach, onset) * (reach < last_exit[-1])
                shares[histories.group[rows[0]]] = np.average(lacking, weights=self.first_mass[chosen])
        return shares

    def _share_after(self, times: Floats, onset: float) -> Floats:
        """How much of the time from ``onset`` to the horizon comes after each of these."""
        if onset < self.horizon < np.inf:
            return np.clip((self.horizon - times) / (self.horizon - onset), 0, 1)
        return (times < self.horizon).astype(float)

    def influence(self, values: Floats) -> Floats:
        """The derivative (k, n) of ``values @ mass`` in each pair's weight, for ``values`` (k, n)."""
        influence = np.zeros(values.shape)
        if not len(self._rows):
            return influence
        later = self._rows[self._passing]
        # One row at a time, so that a million pairs need little memory.
        for out, row in zip(influence, values, strict=True):
            carried = row[self._rows].astype(float)
            if len(later):
                out[later], carried[self._passing] = self._second.slopes(carried[self._passing])
            out[self._rows] += self._first.slopes(carried)[0]
        return influence


def _unit_inflow(group: Ints, entry: Floats, weights: Floats) -> Floats:
    """A mass of 1 for each group, which its earliest entrants bring."""
    earliest = np.full(group.max(initial=0) + 1, np.inf)
    np.minimum.at(earliest, group, np.where(weights > 0, entry, np.inf))
    brings = (entry == earliest[group]) & (weights > 0)
    return np.asarray(brings / np.maximum(np.bincount(group, brings), 1)[group])
