"""Gray's test: observed and expected events of one cause in k groups of n rows, in the risk sets of its incidence."""

import numpy as np

from pairsurv._errors import FitError
from pairsurv._types import Bools, Floats, Ints
from pairsurv.margins._risk_sets import RiskSets
from pairsurv.margins._subdistribution import Subdistribution, SubdistributionData, quotient
from pairsurv.numerics._linalg import independent_columns
from pairsurv.numerics._segments import Segments


class Gray:
    """Each time counts as one less its stratum's pooled incidence just before it, to the power ``rho``.

    ``sets`` has every cause as an event, and ``wanted`` (n,) marks the one that is compared. Arrays are (k, slots).
    """

    has_lost_events = False

    def __init__(self, sets: RiskSets, wanted: Bools, group: Ints, size: int, weights: Floats, rho: float) -> None:
        self._sets = sets
        self._wanted = wanted
        self._weights = weights
        self._group = group
        self._is_in = group == np.arange(size)[:, None]
        by_group = weights * self._is_in
        cumsum = sets.strata.cumsum
        self._at_risk = sets.at_risk(by_group)
        self._events = sets.leaving(by_group * wanted)
        self._competing = sets.leaving(by_group * (sets.event & ~wanted))

        # Each group's chance of no event, after each slot and before it. Its last row may take it to 0.
        failing = quotient(self._events + self._competing, self._at_risk)
        has_survivors = sets.at_risk(1.0 * self._is_in) > sets.leaving(1.0 * self._is_in * sets.event)
        hazard = cumsum(-np.log1p(-np.where(has_survivors, failing, 0.0)))
        self._free = np.exp(-hazard) * has_survivors
        self._free_before = np.exp(-_before(hazard, sets.strata))
        incidence = cumsum(self._free_before * quotient(self._events, self._at_risk))
        # How many of each group would still be followed, had nobody had an event.
        self._followed = self._at_risk / self._free_before
        unaffected = self._followed * (1 - _before(incidence, sets.strata))

        events = self._events.sum(axis=0)
        self._pooled_steps = quotient(events, self._followed.sum(axis=0))
        self._pooled = cumsum(self._pooled_steps)
        self._pooled_before = _before(self._pooled, sets.strata)
        is_compared = (np.count_nonzero(self._at_risk, axis=0) > 1) & (events > 0)
        if (self._pooled_before[is_compared] >= 1).any():
            raise FitError(
                "The pooled incidence reaches 1 while groups are still at risk, so Gray's test is undefined."
            )
        self._emphasis = np.where(self._pooled_before < 1, 1 - self._pooled_before, 1.0) ** rho
        self._shares = quotient(unaffected, unaffected.sum(axis=0))
        self._hazard = quotient(events, unaffected.sum(axis=0))
        self.observed = self._events @ self._emphasis
        self.expected = self._shares @ (self._emphasis * events)
        self.expected_events = self._shares @ events  # without the emphasis

        # Groups that are never at risk together give no comparison, whatever the unit of the weights.
        products = self._shares * events @ self._shares.T
        multinomial = np.diag(products.sum(axis=1)) - products
        self.compared = independent_columns(multinomial, np.full(size, events.sum()))

    @property
    def covariance(self) -> Floats:
        """Gray's, under the hypothesis and with the weights as counts.

        An event moves the scores at once, if it is of the cause. It also changes its group's estimated incidence and
        survival, and so that group's share of every later risk set.
        """
        followed = self._followed
        total = followed.sum(axis=0)
        events = self._events.sum(axis=0)
        steps = quotient(self._pooled_steps, 1 - self._pooled_before)
        covariance = np.zeros((len(followed),) * 2)
        for k, at_risk in enumerate(self._at_risk):
            at_once = -self._emphasis * followed * quotient(followed[k], total)
            at_once[k] += self._emphasis * followed[k]
            later = self._sets.strata.cumsum(at_once * steps, reverse=True) - at_once * steps
            odds = quotient(1 - self._pooled, self._free[k])
            of_cause = at_once + (1 - odds) * later
            of_others = odds * later
            before = self._free_before[k]
            cause_variance = quotient(self._pooled_steps, followed[k]) * _untied(events, total * before)
            other_variance = quotient(before**2 * self._competing[k], at_risk**2) * _untied(self._competing[k], at_risk)
            covariance += of_cause * cause_variance @ of_cause.T + of_others * other_variance @ of_others.T
        return covariance

    def influence(self) -> Floats:
        """(k, n): that of observed less expected. The emphasis is held, since it adds nothing under the hypothesis.

        The scores are those of Fine and Gray's model at 0, with a curve of censoring for each group in each stratum.
        """
        sets = self._sets
        stratum = sets.stratum[sets.exit]
        cell = np.unique(stratum * len(self._is_in) + self._group, return_inverse=True)[1]
        data = SubdistributionData(sets.times[sets.exit], sets.event, self._wanted, stratum, cell)
        slots = sets.locate(data.sets.times, data.sets.stratum)
        return Subdistribution(data, self._weights).influence(
            np.ones(len(stratum)), self._hazard[slots], 1.0 * self._is_in, self._shares[:, slots], self._emphasis[slots]
        )


def _before(running: Floats, strata: Segments) -> Floats:
    """The left limits of a running sum (..., slots)."""
    shifted = np.roll(running, 1, axis=-1)
    shifted[..., strata.bounds[:-1]] = 0.0
    return shifted


def _untied(events: Floats, at_risk: Floats) -> Floats:
    """The hypergeometric factor for tied events."""
    return 1 - quotient(np.maximum(events - 1, 0.0), at_risk - 1)
