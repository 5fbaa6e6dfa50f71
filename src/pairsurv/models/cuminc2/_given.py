"""A member's own risk from now on, given what has happened to the partner: Aalen and Johansen's from a landmark."""

from dataclasses import dataclass

import numpy as np

from pairsurv._types import Bools, Floats, Ints
from pairsurv.margins._redistribution import Redistribution
from pairsurv.models.cuminc2._estimator import IncidenceSample
from pairsurv.models.cuminc2._predictions import GroupOfPairs
from pairsurv.numerics._ties import TOLERANCE

_WIDTH = 1.5


def default_bandwidth(sample: IncidenceSample, copies: Floats) -> float:
    """Half the width of the window around the partner's event. It shrinks fast enough for its bias to be ignored."""
    partners = slice(None) if sample.common else slice(0, 1)
    diagnosed = (sample.wanted[0] & sample.present.all(axis=0))[partners]
    if not diagnosed.any():
        return 0.0
    times = sample.time[partners][diagnosed]
    counts = np.broadcast_to(copies, diagnosed.shape)[diagnosed]
    lower, upper = np.quantile(times, [0.25, 0.75], weights=counts, method="inverted_cdf")
    return float(_WIDTH * (upper - lower) / 1.349 * counts.sum() ** -0.25)


@dataclass(frozen=True)
class GivenGroup(GroupOfPairs):
    """A point is (t1, t2, after): the risk is from ``after`` to t2.

    The partner had the cause within ``bandwidth`` of t1. Without a bandwidth, the partner had had no event by t1.
    """

    sample: IncidenceSample
    entry: Floats  # (n,)
    bandwidth: float | None

    def _followed(self, point: Floats) -> tuple[Ints, Ints, Floats]:
        """The members who are at risk in that situation: their positions, their pairs, and the times from which."""
        t1, _, after = point
        sample = self.sample
        time = sample.time
        partner_time = time[::-1]
        slack = TOLERANCE * t1
        if self.bandwidth is None:
            # A pair that entered later is seen only because the partner stayed well for longer.
            seen_then = np.where(sample.event[::-1], partner_time > t1 + slack, partner_time >= t1 - slack)
            chosen = seen_then & (self.entry <= t1 + slack)
            start = np.full(time.shape, after)
        else:
            near = np.abs(partner_time - t1) <= self.bandwidth + slack
            chosen = sample.wanted[0, ::-1] & near & (self.entry < partner_time)
            start = np.maximum(partner_time, after)
        chosen &= self.complete & (time > start * (1 + TOLERANCE))
        if not sample.common:
            chosen[0] = False
        member, pair = np.nonzero(chosen)
        return member, pair, start[chosen]

    def _risk(self, point: Floats, weights: Floats) -> tuple[Ints, Redistribution, Bools] | None:
        """Those members' pairs, their masses, and which have the cause by t2. None if there is nobody."""
        member, pair, start = self._followed(point)
        end = max(point[1], point[2])
        counted = (weights[pair] > 0) & (start <= end)
        if not counted.any():
            return None
        member = member[counted]
        pair = pair[counted]
        start = start[counted]
        time = self.sample.time[member, pair]
        event = self.sample.event[member, pair] & (time <= end * (1 + TOLERANCE))
        inflow = np.zeros(len(pair))
        inflow[np.argmin(start)] = 1.0
        masses = Redistribution(np.zeros_like(pair), start, np.minimum(time, end), event, weights[pair], inflow)
        return pair, masses, event & self.sample.wanted[1, member, pair]

    def shares(self, times: Floats, uses: int, weights: Floats | None = None) -> Floats:
        of_group = (self.units.weights if weights is None else weights)[self.rows]
        shares = np.zeros((3, times.shape[1]))
        for k, point in enumerate(times.T):
            found = self._risk(point, of_group)
            shares[0, k] = np.nan if found is None else found[1].mass @ found[2]
        return shares

    def influence(self, times: Floats, slopes: Floats) -> Floats:
        influence = np.full((times.shape[1], len(self.rows)), np.nan)
        for k, point in enumerate(times.T):
            found = self._risk(point, self.units.weights[self.rows])
            if found is not None:
                pair, masses, has_cause = found
                in_weights = masses.slopes(has_cause.astype(float))[0]
                influence[k] = slopes[0, k] * np.bincount(pair, in_weights, len(self.rows))
        return influence

    def reaches(self, times: Floats) -> Bools:
        reached = np.ones(times.shape[1], dtype=bool)
        for k, point in enumerate(times.T):
            member, pair, _ = self._followed(point)
            if len(pair):
                last = np.argmax(self.sample.time[member, pair])
                position = (member[last], pair[last])
                reached[k] = self.sample.event[position] or self.sample.time[position] * (1 + TOLERANCE) >= point[1]
        return reached
