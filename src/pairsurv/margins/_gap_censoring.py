"""The one follow-up that censors the sum of two gaps, and how far it lets the gaps be seen."""

import numpy as np

from pairsurv._types import Bools, Floats, Ints
from pairsurv.margins._kaplan_meier import KaplanMeier
from pairsurv.margins._risk_sets import RiskSets
from pairsurv.numerics._ties import merge_near_ties, rounding_gap
from pairsurv.observations._observations import Observations

# Each gap's near ties were merged on their own, so a sum of two can be off by several rounding gaps.
_GAPS = 100
# A time is well followed if follow-up reaches it with at least this chance.
_WELL_FOLLOWED = 0.2
# A share of first gaps below this, over the root of the sample size, is small beside any standard error.
_NEGLIGIBLE = 0.1
FEWEST_FOLLOWED = 10


class GapCensoring:
    """The two gaps of n subjects, sorted once. The end of follow-up is seen, as their sum, unless both have ended."""

    def __init__(self, first: Observations, second: Observations) -> None:
        self.first = first
        self.second = second
        total = merge_near_ties(first.time + second.time)
        self.end = float(total.max())
        self.slack = _GAPS * rounding_gap(np.unique(total))
        self._sets = RiskSets.build(total, ~second.event).after_ties()

    def curve(self, weights: Floats) -> KaplanMeier:
        """The survival function of the length of follow-up."""
        return KaplanMeier(self._sets, weights)

    def slots_before(self, times: Floats) -> Ints:
        """The slots at which ``curve`` is the chance that follow-up lasts until these times."""
        return np.searchsorted(self._sets.times[1:], times - self.slack)

    def inverse_chances(self, curve: KaplanMeier, slots: Ints) -> Floats:
        """One over ``curve`` at these slots. Where that is 0, only a row of weight 0 can lie."""
        hazard = curve.hazard(slots)
        return np.exp(np.where(np.isinf(hazard), -np.inf, hazard))

    def outlasts(self, time: float) -> Bools:
        """(n,): the second gaps that are known to be longer than ``time``. A censoring comes after a tied event."""
        second = self.second
        return np.where(second.event, second.time > time + self.slack, second.time >= time - self.slack)

    def determines(self, weights: Floats, first_by: Floats, second: Floats) -> Bools:
        """Whether the data determine the chance that the first gap ends by ``first_by`` and the second outlasts
        ``second``. Follow-up must reach their sum, unless hardly any first gap is so long that it would not."""
        if self.second.event.all():
            return np.ones(len(second), dtype=bool)
        followed = self.curve(weights).survival >= _WELL_FOLLOWED
        reach = self.end if followed.all() else self._sets.times[np.argmin(followed)]
        first_sets = RiskSets.build(self.first.time, self.first.event)
        too_late = np.searchsorted(first_sets.times, reach - second, side="right") - 1
        share_too_late = KaplanMeier(first_sets, weights).survival[too_late]
        n_subjects = weights.sum() ** 2 / np.square(weights).sum()
        return (first_by + second <= self.end + self.slack) | (share_too_late <= _NEGLIGIBLE / np.sqrt(n_subjects))

    def is_thin(self, weights: Floats, copies: Floats, times: Floats) -> Bools:
        """Whether censoring leaves few subjects who could be seen until each time. ``copies`` counts a row's own."""
        chance = self.curve(weights).survival[self.slots_before(times)]
        n_subjects = weights.sum() ** 2 / np.sum(weights**2 / copies)
        return (times <= self.end + self.slack) & (chance < _WELL_FOLLOWED) & (chance * n_subjects < FEWEST_FOLLOWED)
