"""The pairs, indexed and sorted once for the sweeps. Nothing here depends on the weights.

A *group* is the pairs that match exactly. A *profile* is those of a group that also share the smoothed covariates.
A *slot* is an event time of one group on one axis. A *centre* is the events of one profile at one slot.

With G bins a group costs O(n + G^2). Censorings and entries stay where they are, and the cut points of ``cut(t1, ...)``
and ``cut(t2, ...)`` are kept as further edges. A covariate under a kernel is then grouped too, in steps of half a
bandwidth, each at its mean.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pairsurv._types import Bools, Floats, Ints
from pairsurv.numerics._ordering import stable_order

# One member's times, events and entries, after any binning.
Recorded = tuple[Floats, Bools, Floats | None]


@dataclass(frozen=True)
class MatchedProfiles:
    """The profile of each of n pairs, and the group, position and covariates of each profile."""

    of_pair: Ints  # (n,)
    group: Ints  # (profiles,)
    position: Floats  # (profiles, smoothed covariates), in bandwidths
    design: Floats  # (p, profiles)
    n_orders: int = 1  # 2 if the pairs are followed by the same ones with their members swapped
    # If each profile is one row: the row that holds its pair in the other order, and the share of that row which
    # counts in its risk sets.
    mirror: Ints | None = None
    mirror_share: Floats | None = None


@dataclass(frozen=True)
class Axis:
    """The times of one member of n pairs, as slots.

    ``start``, ``stop`` and ``event`` are (n,). A pair is at risk in the slots ``start:stop``. If it has an event, that
    is in the last of them.
    """

    times: Floats  # the distinct event times
    slot_time: Ints  # positions in times
    start: Ints
    stop: Ints
    event: Bools

    @classmethod
    def build(cls, time: Floats, event: Bools, entry: Floats | None, group: Ints) -> "Axis":
        times = np.unique(time[event])
        offset = group * (len(times) + 1)
        reached = offset + np.searchsorted(times, time, side="right")
        entered = offset if entry is None else offset + np.searchsorted(times, entry, side="right")
        slots = np.unique(reached[event] - 1)
        start = np.searchsorted(slots, entered)
        stop = np.searchsorted(slots, reached)
        return cls(times, slots % (len(times) + 1), start, stop, event)


class SortedPairs(NamedTuple):
    """The pairs that are ever at risk, sorted by their last row.

    Rows are the slots of one axis, and columns those of the other. Each array has one value for each of these pairs.
    """

    source: Ints  # its place among all pairs
    row_start: Ints
    row_stop: Ints
    row_event: Bools
    column_start: Ints
    column_stop: Ints
    column_event: Bools
    profile: Ints
    by_start: Ints  # the order of row_start
    position: Floats  # (smoothed covariates, pairs)


class Centres(NamedTuple):
    """The centres, sorted by profile and then from the last row to the first. Each array has one value a centre."""

    profile: Ints
    row: Ints
    column_start: Ints  # the columns in which any of the centre's own pairs is at risk
    column_stop: Ints
    pair_start: Ints  # its group's pairs
    pair_stop: Ints
    group_column_start: Ints  # the columns in which any of its group's pairs is at risk
    group_column_stop: Ints
    mirror: Ints  # the place of the profile's mirror among the sorted pairs, or -1
    mirror_share: Floats


@dataclass(frozen=True)
class Half:
    """The terms centred on the events of one axis: (7) of the paper, or if ``transposed`` (8)."""

    rows: Axis
    columns: Axis
    transposed: bool
    pairs: SortedPairs
    centres: Centres

    @classmethod
    def build(cls, rows: Axis, columns: Axis, profiles: MatchedProfiles, transposed: bool) -> "Half":
        index = np.flatnonzero((rows.start < rows.stop) & (columns.start < columns.stop))
        index = index[stable_order(rows.stop[index])]
        spans: list[NDArray[Any]] = [
            values[index] for axis in (rows, columns) for values in (axis.start, axis.stop, axis.event)
        ]
        kind = profiles.of_pair[index]
        pairs = SortedPairs._make([index, *spans, kind, stable_order(spans[0]), profiles.position[kind].T.copy()])

        events = np.flatnonzero(pairs.row_event)
        size = len(rows.slot_time)
        keys, centre = np.unique(pairs.profile[events] * size + size - pairs.row_stop[events], return_inverse=True)
        profile = keys // size
        row = size - 1 - keys % size
        group = profiles.group[profile]
        pair_group = profiles.group[pairs.profile]
        centre_columns = _extent(centre, pairs.column_start[events], pairs.column_stop[events])
        group_pairs = [np.searchsorted(pair_group, group), np.searchsorted(pair_group, group, side="right")]
        group_columns = [ends[group] for ends in _extent(pair_group, pairs.column_start, pairs.column_stop)]
        mirror = np.full(len(profile), -1)
        mirror_share = np.ones(len(profile))
        if profiles.mirror is not None and profiles.mirror_share is not None:
            place = np.full(len(profiles.of_pair), -1)
            place[index] = np.arange(len(index))
            mirror = place[profiles.mirror[profile]]
            mirror_share = profiles.mirror_share[profile]
        centres = Centres._make([profile, row, *centre_columns, *group_pairs, *group_columns, mirror, mirror_share])
        return cls(rows, columns, transposed, pairs, centres)

    @property
    def widths(self) -> Ints:
        """The most cells that each centre can have."""
        return self.centres.column_stop - self.centres.column_start

    @property
    def work(self) -> int:
        """The steps of one sweep: each centre visits its columns, and each profile its group's pairs."""
        centres = self.centres
        opens = np.diff(centres.profile, prepend=-1) > 0
        visits = centres.column_stop - centres.group_column_start
        return int(visits.sum() + (centres.pair_stop - centres.pair_start)[opens].sum())


def _extent(owner: Ints, start: Ints, stop: Ints) -> tuple[Ints, Ints]:
    """Return the least ``start`` and the greatest ``stop`` of each owner."""
    lowest = np.full(owner.max() + 1, stop.max())
    highest = np.zeros(owner.max() + 1, dtype=np.intp)
    np.minimum.at(lowest, owner, start)
    np.maximum.at(highest, owner, stop)
    return lowest, highest


class CrossRegProblem:
    """All of a fit that does not depend on the weights.

    ``baseline`` takes m positions among each axis's event times, and gives the baseline's design (p, m) there.
    """

    def __init__(
        self, axes: tuple[Axis, Axis], profiles: MatchedProfiles, baseline: Callable[[Ints, Ints], Floats]
    ) -> None:
        self.axes = axes
        self.profiles = profiles
        self.baseline = baseline
        self.double_rows = np.flatnonzero(axes[0].event & axes[1].event)
        self.doubles = self.double_rows[: len(self.double_rows) // profiles.n_orders]  # each pair once
        self.halves = [Half.build(*axes, profiles, False)]
        self.smoothed = bool(profiles.position.shape[1])
        # Unless each profile has risk sets of its own, the two halves have the same cells, and one sweep serves both.
        self.has_own_risk_sets = self.smoothed or profiles.mirror is not None
        if self.has_own_risk_sets:
            self.halves.append(Half.build(axes[1], axes[0], profiles, True))

    @property
    def work(self) -> int:
        return sum(half.work for half in self.halves)

    def design(self, first: Ints, second: Ints, profile: Ints) -> Floats:
        return np.concatenate([self.baseline(first, second), self.profiles.design.take(profile, axis=1)])

    def design_of_doubles(self) -> Floats:
        first, second = self.axes
        rows = self.double_rows
        first_times = first.slot_time[first.stop[rows] - 1]
        second_times = second.slot_time[second.stop[rows] - 1]
        return self.design(first_times, second_times, self.profiles.of_pair[rows])
