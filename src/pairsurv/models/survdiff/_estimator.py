"""Observed and expected events in k groups of n rows. Arrays of e follow the slots that have an event."""

import numpy as np

from pairsurv._errors import FitError
from pairsurv._types import Floats, Ints
from pairsurv.margins._kaplan_meier import KaplanMeier
from pairsurv.margins._risk_sets import RiskSets
from pairsurv.numerics._linalg import independent_columns


class LogRank:
    """The ``observed`` and ``expected`` events (k,), and the ``covariance`` (k, k) of their difference.

    Each time counts as its stratum's Kaplan-Meier curve just before it, to the power ``rho``.
    """

    def __init__(self, sets: RiskSets, group: Ints, size: int, weights: Floats, rho: float) -> None:
        pooled = KaplanMeier(sets, weights)
        self._sets = sets
        self._group = group
        self._slots = np.flatnonzero(pooled.events > 0)
        events = pooled.events[self._slots]
        at_risk = pooled.at_risk[self._slots]
        survivors = pooled.survivors[self._slots]
        with np.errstate(divide="ignore", over="ignore"):
            self._emphasis = pooled.survival[self._slots - 1] ** rho
        if not (self._emphasis < 1e100).all():
            raise FitError(f"The pooled curve falls too near 0 to be raised to rho = {rho:g}. Use a rho of 0 or more.")
        self.has_lost_events = not self._emphasis.all()
        self._hazard = events / at_risk
        self._shares = np.array([sets.at_risk(weights * (group == k))[self._slots] for k in range(size)]) / at_risk

        self.observed = np.bincount(group, weights * self._at_own_event(self._emphasis), size)
        self.expected = self._shares @ (self._emphasis * events)
        self.expected_events = self._shares @ events  # without the emphasis

        # Hypergeometric, with the weights as counts.
        ties = np.divide(survivors, at_risk - 1, out=np.zeros(len(events)), where=at_risk > 1.5)
        self.covariance = self._multinomial(self._emphasis**2 * events * ties)
        # Groups that are never at risk together give no comparison, whatever the unit of the weights.
        informative = self._emphasis**2 * events * (survivors > 0)
        self.compared = independent_columns(self._multinomial(informative), np.full(size, informative.sum()))

    def _multinomial(self, counts: Floats) -> Floats:
        products = self._shares * counts @ self._shares.T
        np.fill_diagonal(products, 0.0)
        return np.diag(products.sum(axis=1)) - products

    def _placed(self, values: Floats) -> Floats:
        by_slot = np.zeros(len(self._sets))
        by_slot[self._slots] = values
        return by_slot

    def _at_own_event(self, values: Floats) -> Floats:
        return self._placed(values)[self._sets.exit] * self._sets.event

    def _martingale(self, values: Floats) -> Floats:
        """For each row, the sum over time of ``values`` times its events less their expectation."""
        return self._at_own_event(values) - self._sets.while_at_risk(self._placed(values * self._hazard))

    def influence(self) -> Floats:
        """Return the influence (k, n) on observed less expected.

        The emphasis is held fixed, since it adds nothing under the hypothesis.
        """
        residual = self._martingale(self._emphasis)
        rows = [
            residual * (self._group == k) - self._martingale(self._emphasis * x)
            for k, x in enumerate(self._shares[1:], 1)
        ]
        return np.array([-np.sum(rows, axis=0), *rows])
