"""The Kaplan-Meier estimator, with its influence and its variances."""

from functools import cached_property, reduce
from operator import iadd

import numpy as np

from pairsurv._types import Floats, Ints
from pairsurv.margins._margin import Covariates
from pairsurv.margins._risk_sets import RiskSets
from pairsurv.margins._steps import Gradient, StepMargin, layers
from pairsurv.numerics._segments import Segments, totals


class KaplanMeier(StepMargin):
    """A Kaplan-Meier curve for each stratum. Its arrays are (slots,), and ``weights`` (n,) may hold zeros."""

    estimable = no_maximum = np.zeros(0, dtype=bool)

    def __init__(self, risk_sets: RiskSets, weights: Floats) -> None:
        self.risk_sets = risk_sets
        self.weights = weights
        self.events = risk_sets.leaving(weights * risk_sets.event)
        self.at_risk = risk_sets.at_risk(weights)
        # Counted, since sums of weights need not cancel exactly when the last rows at risk all fail.
        present = (weights > 0).astype(float)
        surviving = risk_sets.at_risk(present) - risk_sets.leaving(present * risk_sets.event)
        self.survivors = np.where(surviving > 0, np.maximum(self.at_risk - self.events, 0.0), 0.0)
        with np.errstate(divide="ignore"):
            odds = np.divide(self.events, self.survivors, out=np.zeros(self.events.shape), where=self.events > 0)
        self.minus_log_survival = risk_sets.strata.cumsum(np.log1p(odds))

    @property
    def coefficients(self) -> Floats:
        return np.zeros(0)

    @property
    def coefficient_influence(self) -> Floats:
        return np.zeros((0, len(self.weights)))

    @property
    def survival(self) -> Floats:
        return np.exp(-self.minus_log_survival)

    @cached_property
    def _per_survivor(self) -> Floats:
        """One over the survivors of each slot with an event.

        It is zero once the curve is 0, since no change of weights lifts it.
        """
        live = (self.survivors > 0) & (self.events > 0)
        return np.divide(1.0, self.survivors, out=np.zeros(len(live)), where=live)

    @cached_property
    def hazard_jumps(self) -> Floats:
        """The steps of the Nelson-Aalen estimator."""
        return np.divide(self.events, self.at_risk, out=np.zeros(len(self.events)), where=self.events > 0)

    def hazard(self, slots: Ints, profiles: Covariates | None = None) -> Floats:
        return self.minus_log_survival[slots]

    def influence(self, slots: Ints, gradient: Gradient, profiles: Covariates | None = None) -> Floats:
        sets = self.risk_sets
        placed = reduce(iadd, (totals(where, values, len(sets)) for where, values in layers(slots, gradient)))
        in_jumps = sets.strata.cumsum(placed, reverse=True) * self._per_survivor
        return in_jumps.take(sets.exit, axis=1) * sets.event - sets.while_at_risk(in_jumps * self.hazard_jumps)

    def along(self, directions: Floats) -> Floats:
        """Return the derivative (k, slots) of ``-log S`` when the weights move along ``directions`` (k, n)."""
        sets = self.risk_sets
        steps = sets.leaving(directions * sets.event) - self.hazard_jumps * sets.at_risk(directions)
        return sets.strata.cumsum(steps * self._per_survivor)

    def greenwood(self) -> Floats:
        """The variance of ``-log S``, with weights as counts."""
        return self.risk_sets.strata.cumsum(self.hazard_jumps * self._per_survivor)

    def robust_variance(self, cluster: Ints | None, multipliers: Floats) -> Floats:
        """The variance of ``-log S`` at all slots in O(n log n), from the influence times ``multipliers``.

        A cluster's influence at a slot is ``level - exposed * greenwood``, and its two factors change only
        when a member enters or leaves. So the sum of squares is a running sum of those changes.
        """
        sets = self.risk_sets
        weights = multipliers
        greenwood = self.greenwood()
        stratum = sets.stratum[sets.exit]
        entry = sets.strata.bounds[stratum] if sets.entry is None else sets.entry
        jump = sets.event * self._per_survivor[sets.exit]
        slot = np.concatenate([entry, sets.exit])
        changes = np.array(
            [
                np.concatenate([weights * greenwood[entry], weights * (jump - greenwood[sets.exit])]),
                np.concatenate([weights, -weights]),
            ]
        )
        unit = np.tile(np.arange(len(weights)) if cluster is None else cluster, 2)
        order = np.argsort(unit * len(sets) + slot)
        slot = slot[order]
        unit = unit[order]
        changes = changes[:, order]
        new = (np.diff(unit) != 0) | (np.diff(np.tile(stratum, 2)[order]) != 0)
        after = Segments(np.flatnonzero(np.concatenate([[True], new, [True]]))).cumsum(changes)
        before = after - changes

        def running(i: int, j: int) -> Floats:
            return sets.strata.cumsum(totals(slot, after[i] * after[j] - before[i] * before[j], len(sets)))

        return np.maximum(running(0, 0) - 2 * greenwood * running(0, 1) + greenwood**2 * running(1, 1), 0.0)


class NelsonAalen(KaplanMeier):
    """Its variances are Kaplan-Meier's for ``-log S``, with those at risk in place of those who survive."""

    @cached_property
    def _per_survivor(self) -> Floats:
        return np.divide(1.0, self.at_risk, out=np.zeros(len(self.events)), where=self.events > 0)
