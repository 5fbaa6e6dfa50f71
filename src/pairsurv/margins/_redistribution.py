"""Aalen and Johansen's estimate as a mass for each row: a censored row passes its mass to those still at risk."""

import numpy as np

from pairsurv._types import Bools, Floats, Ints


class Redistribution:
    """The m rows' shares of a mass that flows into their strata.

    A row is at risk after its ``entry`` and until its ``exit``, and a censoring comes after an event at the same time.
    Each row brings its ``inflow`` with it, and an event takes its share of the mass that is in the stratum then. The
    rows that are censored last keep what is left, so no mass is lost. ``weights`` may hold zeros.
    """

    def __init__(
        self, stratum: Ints, entry: Floats, exit: Floats, event: Bools, weights: Floats, inflow: Floats
    ) -> None:
        times, rank = np.unique(exit, return_inverse=True)
        width = 2 * len(times)
        slots, self._exit = np.unique(stratum * width + 2 * rank + ~event, return_inverse=True)
        earliest = np.searchsorted(times, entry)
        self._first = np.searchsorted(slots, stratum * width + 2 * earliest + (times[earliest] == entry))
        self._size = len(slots)
        counted = weights > 0
        last = np.full(stratum.max(initial=0) + 1, -1)
        np.maximum.at(last, stratum[counted], self._exit[counted])
        self.ends = event | (self._exit == last[stratum])

        # Counts, unlike sums of weights, say exactly where nobody is at risk and where nobody is left.
        number = self._at_risk(counted.astype(float))
        emptied = (number > 0) & (number == np.bincount(self._exit, counted & self.ends, self._size))
        self._at_risk_weight = np.where(number > 0, self._at_risk(weights), np.inf)
        self._ending = weights * self.ends
        hazard = np.bincount(self._exit, self._ending, self._size) / self._at_risk_weight
        self._staying = np.where(emptied, 0.0, 1 - hazard)
        held = _recur(self._staying[:-1], np.bincount(self._first, inflow, self._size).astype(float))
        self._each = held / self._at_risk_weight
        self.mass = self._ending * self._each[self._exit]

    def _at_risk(self, weights: Floats) -> Floats:
        leaving = np.bincount(self._exit, weights, self._size)
        return np.cumsum(np.bincount(self._first, weights, self._size) - leaving) + leaving

    def slopes(self, values: Floats) -> tuple[Floats, Floats]:
        """The derivatives (m,) of ``values @ mass`` in each row's weight, and in its inflow."""
        taken = np.bincount(self._exit, values * self._ending, self._size) / self._at_risk_weight
        # The mean value that a unit of mass will take, from each slot on and from the next.
        expected = _recur(self._staying[-2::-1], taken[::-1])[::-1]
        later = np.append(expected[1:], 0.0)
        diluted = np.append(0.0, np.cumsum(self._each * (expected - later)))
        direct = (values - later[self._exit]) * self.ends * self._each[self._exit]
        return direct - diluted[self._exit + 1] + diluted[self._first], expected[self._first]


def _recur(factors: Floats, terms: Floats) -> Floats:
    """The x for which ``x[j] = factors[j - 1] * x[j - 1] + terms[j]``."""
    from scipy.linalg.lapack import dtbtrs

    if not len(terms):
        return terms.astype(float)
    bands = np.zeros((2, len(terms)), order="F")
    bands[1, :-1] = -factors
    return np.asarray(dtbtrs(bands, terms[:, None], uplo="L", diag="U")[0])[:, 0]
