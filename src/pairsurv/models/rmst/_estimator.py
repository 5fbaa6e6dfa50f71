"""The areas under k Kaplan-Meier curves, up to a horizon."""

import numpy as np

from pairsurv._types import Bools, Floats
from pairsurv.margins._kaplan_meier import KaplanMeier
from pairsurv.margins._risk_sets import RiskSets


class RestrictedMeans:
    """The restricted ``means`` (k,) of k groups, which are the strata of ``sets``."""

    def __init__(self, sets: RiskSets, weights: Floats, horizon: float) -> None:
        self.curves = KaplanMeier(sets, weights)
        self._sets = sets
        self._horizon = horizon
        self._openings = sets.strata.bounds[:-1]
        self._lasts = sets.strata.bounds[1:] - 1
        starts = np.clip(sets.times, 0, horizon)
        ends = np.roll(starts, -1)
        ends[self._lasts] = horizon
        self._areas = self.curves.survival * (ends - starts)  # of each slot's step
        self._remaining = sets.strata.cumsum(self._areas, reverse=True)
        self.means: Floats = np.minimum(self._remaining[self._openings], horizon)

    def greenwood(self) -> Floats:
        """Return Greenwood's variances (k,), which read the weights as counts."""
        curves = self.curves
        live = (curves.survivors > 0) & (curves.events > 0)
        steps = np.divide(curves.hazard_jumps, curves.survivors, out=np.zeros(len(live)), where=live)
        return np.add.reduceat(self._remaining**2 * steps, self._openings)

    def influence(self) -> Floats:
        """Return the influence (k, n). A row moves only its group's curve, so one pass serves all."""
        on_group = self.curves.influence(np.arange(len(self._sets)), -self._areas[None])
        return on_group * (self._sets.stratum[self._sets.exit] == np.arange(len(self.means))[:, None])

    @property
    def extrapolated(self) -> Bools:
        """The curves that end above 0 before the horizon."""
        return (self._sets.last_times < self._horizon * (1 - 1e-9)) & (self.curves.survival[self._lasts] > 0)

    @property
    def eventless(self) -> Bools:
        return ~np.logical_or.reduceat((self.curves.events > 0) & (self._sets.times < self._horizon), self._openings)
