"""The cross-ratio in strips of the first time, from risk sets alone, beside what a model expects of it.

Arrays over cells are (first bins, second bins). The estimating equation is that of ``crossreg`` for tied times.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pairsurv._types import Bools, Floats, Ints
from pairsurv.numerics._roots import solve_increasing
from pairsurv.numerics._segments import totals

_BINS = 200
_DOUBLES_A_STRIP = 40
_MOST_STRIPS = 8
_LARGEST_LOG_RATIO = 10.0


class BinnedPairs:
    """m pairs on a grid. A bin starts at an event, so in a small sample each event has its own."""

    def __init__(self, hazards: Floats, events: Bools, weights: Floats) -> None:
        self._events = events
        self._weights = weights
        self.edges = [_quantiles(x[seen], weights[seen], _BINS) for x, seen in zip(hazards, events, strict=True)]
        # Bin 0 holds those who are censored before any event.
        self.bins = [np.searchsorted(edges, x, side="right") for edges, x in zip(self.edges, hazards, strict=True)]
        self.shape = len(self.edges[0]) + 1, len(self.edges[1]) + 1
        self.centres = [
            np.bincount(bins[seen], (weights * x)[seen], size)
            / np.maximum(np.bincount(bins[seen], weights[seen], size), 1e-300)
            for bins, x, seen, size in zip(self.bins, hazards, events, self.shape, strict=True)
        ]
        self.at_risk = _onward(_onward(self._count(True), 0), 1)
        self.both = self._count(events[0] & events[1])
        self.first = _onward(self._count(events[0]), 1)
        self.second = _onward(self._count(events[1]), 0)

    def _count(self, which: Bools | bool) -> Floats:
        cell = np.ravel_multi_index((self.bins[0], self.bins[1]), self.shape)
        return totals(cell, self._weights * which, self.shape[0] * self.shape[1]).reshape(self.shape)

    def strips(self) -> Ints:
        """The first bin of each strip. They hold about equal numbers of double events."""
        double = self._events.all(axis=0)
        number = int(np.clip(double.sum() // _DOUBLES_A_STRIP, 2, _MOST_STRIPS))
        return np.append(1, _quantiles(self.bins[0][double], self._weights[double], number)[1:])

    def in_weights(self, at_risk: Floats, first: Floats, second: Floats, both: Floats) -> Floats:
        """(m,): from a gradient in the four counts to one in the pairs' weights."""
        cell = tuple(self.bins)
        one, other = self._events
        by_events = one * first.cumsum(1)[cell] + other * second.cumsum(0)[cell] + (one & other) * both[cell]
        return at_risk.cumsum(0).cumsum(1)[cell] + by_events


@dataclass(frozen=True)
class Strips:
    """The log cross-ratio of m pairs in each of k strips: as observed, and as the model expects it."""

    starts: Ints  # (k,) bins
    observed: Floats  # (k,) log cross-ratios; NaN where the data give 0 or infinity
    expected: Floats
    influence: Floats  # (k, m), of the observed


def in_strips(cells: BinnedPairs, used: Bools, log_cross_ratio: Callable[[Floats, Floats], Floats]) -> Strips:
    """Only the ``used`` cells count. ``log_cross_ratio`` is the model's, at two hazards."""
    starts = cells.strips()
    live = used & (cells.first > 0) & (cells.second > 0)
    rows, columns = np.nonzero(live)
    strip = np.searchsorted(starts, rows, side="right") - 1
    at_risk = cells.at_risk[live]
    first = cells.first[live]
    second = cells.second[live]

    def chances(log_ratio: Floats) -> list[Floats]:
        """That one who has the other event in a cell has the first there too; and the same for the second."""
        ratio = np.exp(log_ratio)
        return [x * ratio / (np.maximum(at_risk - x, 0.0) + x * ratio) for x in (first, second)]

    def doubles(log_ratio: Floats) -> tuple[Floats, Floats]:
        """Twice the number of double events to expect in each strip, and its slope."""
        p, q = chances(log_ratio)
        slope = second * p * (1 - p) + first * q * (1 - q)
        return totals(strip, second * p + first * q, len(starts)), totals(strip, slope, len(starts))

    def solve(target: Floats) -> Floats:
        def gap(x: Floats, which: Ints) -> tuple[Floats, Floats]:
            value, slope = doubles(totals(which, x, len(starts))[strip])
            return (value - target)[which], slope[which]

        root = solve_increasing(gap, np.zeros(len(starts)), -_LARGEST_LOG_RATIO, _LARGEST_LOG_RATIO)
        return np.where((np.abs(root) < _LARGEST_LOG_RATIO - 1e-6) & (doubles(root[strip])[1] > 0), root, np.nan)

    with np.errstate(all="ignore"):
        observed = solve(totals(strip, 2 * cells.both[live], len(starts)))
        model = np.clip(log_cross_ratio(cells.centres[0][rows], cells.centres[1][columns]), -30.0, 30.0)
        expected = solve(doubles(model)[0])
        p, q = chances(observed[strip])
        ratio = np.exp(observed[strip])
        # The derivatives of second * p and of first * q are these, times the count of events or of those at risk.
        x = second * (p / first) ** 2 / ratio
        y = first * (q / second) ** 2 / ratio
        slopes = [x * first + y * second, -x * at_risk - q, -y * at_risk - p, np.full(len(p), 2.0)]
        gradient = np.zeros((4, *cells.shape))
        influence = []
        for k, information in enumerate(doubles(observed[strip])[1]):
            gradient[:, live] = np.where(strip == k, slopes, 0.0)
            influence.append(cells.in_weights(*gradient) / information)
    return Strips(starts, observed, expected, np.array(influence))


def _onward(counts: Floats, axis: int) -> Floats:
    """The sums from each cell to the end of the axis."""
    return np.flip(np.flip(counts, axis).cumsum(axis), axis)


def _quantiles(values: np.ndarray, weights: Floats, number: int) -> np.ndarray:
    """The distinct values that start so many parts of equal weight."""
    distinct, which = np.unique(values, return_inverse=True)
    passed = np.bincount(which, weights).cumsum()
    return distinct[np.unique(np.searchsorted(passed, passed[-1] * np.arange(number) / number, side="right"))]
