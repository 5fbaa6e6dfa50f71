"""The Aalen-Johansen estimator for competing risks, with the variance from its influence."""

import numpy as np

from pairsurv._types import Floats, Ints
from pairsurv.margins._kaplan_meier import KaplanMeier
from pairsurv.margins._risk_sets import RiskSets
from pairsurv.numerics._segments import Segments, totals


class AalenJohansen:
    """Each cause's ``events`` and cumulative ``incidence``, as arrays (causes, slots).

    ``cause`` (n,) counts from 1, and ``risk_sets`` has every cause as an event.
    """

    def __init__(self, risk_sets: RiskSets, cause: Ints, n_causes: int, weights: Floats) -> None:
        overall = KaplanMeier(risk_sets, weights)
        self.any_cause = overall
        self._has = cause == np.arange(1, n_causes + 1)[:, None]
        self.events = risk_sets.leaving(weights * self._has)
        # The mass that one event takes from those still free of all. Nothing happens in a stratum's opening slot.
        self._mass = _ratio(np.roll(overall.survival, 1), overall.at_risk * (overall.events > 0))
        self.incidence = np.minimum(risk_sets.strata.cumsum(self.events * self._mass), 1.0)

    def influence(self, cause: int, slots: Ints) -> Floats:
        """(m, n): the derivative of one cause's incidence at m slots in each row's weight. Causes count from 0."""
        overall = self.any_cause
        sets = overall.risk_sets
        incidence = self.incidence[cause]
        until = (sets.stratum == sets.stratum[slots, None]) & (np.arange(len(sets)) <= slots[:, None])
        # An event of this cause adds its mass. An event of any cause takes a share of all that is still to come.
        added = until * self._mass
        per_survivor = _ratio(np.ones(len(sets)), overall.survivors * (overall.events > 0))
        taken = until * (incidence[slots, None] - incidence) * per_survivor
        observed = added[:, sets.exit] * self._has[cause] - taken[:, sets.exit] * sets.event
        expected = added * _ratio(self.events[cause], overall.at_risk) - taken * overall.hazard_jumps
        return observed - sets.while_at_risk(expected)

    def variance(self, cluster: Ints | None, multipliers: Floats) -> Floats:
        """The sum of squares of the clusters' influence times ``multipliers``, at all slots in O(n log n).

        With F the incidence, that influence is ``a - F b - exposed * (drift_a - F drift_b)``. The drifts belong to the
        slot, and the other three factors to the cluster. They change only when a member enters or leaves.
        """
        overall = self.any_cause
        sets = self.any_cause.risk_sets
        stratum = sets.stratum[sets.exit]
        entry = sets.strata.bounds[stratum] if sets.entry is None else sets.entry
        slot = np.concatenate([entry, sets.exit])
        unit = np.arange(len(entry)) if cluster is None else cluster
        order = np.argsort(np.tile(unit, 2) * len(sets) + slot)
        slot = slot[order]
        new = np.diff(np.tile([unit, stratum], 2)[:, order]).any(axis=0)
        units = Segments(np.flatnonzero(np.concatenate([[True], new, [True]])))

        def changes(jump: Floats, drift: Floats) -> Floats:
            return np.concatenate([drift[entry], jump - drift[sets.exit]])

        per_survivor = _ratio(np.ones(len(sets)), overall.survivors * (overall.events > 0))
        jump_b = sets.event * per_survivor[sets.exit]
        drift_b = overall.greenwood()
        variances = np.zeros(self.incidence.shape)
        for variance, has, events, incidence in zip(variances, self._has, self.events, self.incidence, strict=True):
            jump_a = has * self._mass[sets.exit] + jump_b * incidence[sets.exit]
            steps = _ratio(events * self._mass, overall.at_risk) + incidence * overall.hazard_jumps * per_survivor
            drift_a = sets.strata.cumsum(steps)
            moves = np.array([changes(jump_a, drift_a), changes(jump_b, drift_b), np.repeat([1.0, -1.0], len(entry))])
            moves = (moves * np.tile(multipliers, 2))[:, order]
            after = units.cumsum(moves)
            before = after - moves
            factors = (1.0, -incidence, incidence * drift_b - drift_a)
            for i, j in zip(*np.triu_indices(3), strict=True):
                running = sets.strata.cumsum(totals(slot, after[i] * after[j] - before[i] * before[j], len(sets)))
                count = 1 if i == j else 2
                variance += count * factors[i] * factors[j] * running
        return np.maximum(variances, 0.0)


def _ratio(top: Floats, bottom: Floats) -> Floats:
    return np.divide(top, bottom, out=np.zeros(len(top)), where=bottom > 0)
