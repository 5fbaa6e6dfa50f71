"""The risk sets of one cause's cumulative incidence, for Fine and Gray's regression and for Gray's test.

A row with a competing event stays at risk, since it will never have the cause. We say that it lingers. From then on
it counts as the chance that it would still be followed. That chance is a factor of the time over a factor of the row,
so every sum over the risk sets is a running sum within each group that shares a curve of censoring.
"""

from dataclasses import replace

import numpy as np

from pairsurv import _limits
from pairsurv._errors import FitError
from pairsurv._types import Bools, Floats, Ints
from pairsurv.margins._kaplan_meier import KaplanMeier
from pairsurv.margins._risk_sets import RiskSets
from pairsurv.numerics._segments import Segments, totals


class SubdistributionData:
    """n rows, sorted once. ``group`` numbers their groups of censoring from 0, and ``event`` is any cause's.

    ``sets`` has a slot for each time at which the cause occurs in a stratum. The lingering rows of one stratum and one
    group form a cell, which has a place for each slot of that stratum.
    """

    def __init__(self, time: Floats, event: Bools, wanted: Bools, stratum: Ints, group: Ints) -> None:
        n_strata = int(stratum.max()) + 1
        n_groups = int(group.max()) + 1
        every = RiskSets.build(time, wanted, stratum, n_strata)
        self.last_times = every.last_times
        self.sets = _only_event_times(every)
        by_group = every if np.array_equal(group, stratum) else RiskSets.build(time, wanted, group, n_groups)
        self.censoring = replace(by_group, event=~event).after_ties()

        bounds = self.sets.strata.bounds
        has_later_slots = self.sets.exit + 1 < bounds[stratum + 1]
        self.lingering = rows = np.flatnonzero(event & ~wanted & has_later_slots)
        cells, cell = np.unique(stratum[rows] * n_groups + group[rows], return_inverse=True)
        cell_stratum, cell_group = np.divmod(cells, n_groups)
        sizes = np.diff(bounds)[cell_stratum]
        if sizes.sum() > _limits.ENTRIES:
            raise FitError(
                f"The groups times the distinct event times are {sizes.sum():,}; the limit is {_limits.ENTRIES:,}. "
                "Use fewer groups, or round the times."
            )
        self.cells = Segments(np.concatenate([[0], np.cumsum(sizes)]))
        shift = self.cells.bounds[:-1] - bounds[cell_stratum]
        self.slot_of_place = np.arange(sizes.sum()) - np.repeat(shift, sizes)
        self.first_place = self.sets.exit[rows] + 1 + shift[cell]
        times = self.sets.times[self.slot_of_place]
        group_of_place = np.repeat(cell_group, sizes)
        self.censoring_of_place = self.censoring.locate(times, group_of_place, before=True)
        self.is_followed = times <= self.censoring.last_times[group_of_place]


def _only_event_times(sets: RiskSets) -> RiskSets:
    kept = np.isneginf(sets.times)
    kept[sets.exit[sets.event]] = True
    n_kept = np.concatenate([[0], np.cumsum(kept)])
    return RiskSets(sets.times[kept], Segments(n_kept[sets.strata.bounds]), n_kept[sets.exit + 1] - 1, None, sets.event)


class Subdistribution:
    """The risk sets under ``weights`` (n,), which may hold zeros."""

    def __init__(self, data: SubdistributionData, weights: Floats) -> None:
        self.data = data
        self.weights = weights
        self.events = data.sets.leaving(weights * data.sets.event)
        self._curve = KaplanMeier(data.censoring, weights)
        followed = self._curve.survival
        self._of_place = followed[data.censoring_of_place] * data.is_followed
        self._own_slots = data.censoring.exit[data.lingering]
        self._of_row = quotient(np.ones(len(data.lingering)), followed[self._own_slots])

    def _lingering_by_place(self, values: Floats) -> Floats:
        data = self.data
        joining = totals(data.first_place, values[..., data.lingering] * self._of_row, len(self._of_place))
        return data.cells.cumsum(joining) * self._of_place

    def _while_lingering(self, values: Floats) -> Floats:
        data = self.data
        ahead = data.cells.cumsum(values[..., data.slot_of_place] * self._of_place, reverse=True)
        return ahead[..., data.first_place] * self._of_row

    def at_risk(self, values: Floats) -> Floats:
        """In each slot, the sum of ``values`` (..., n) over the rows at risk, with the lingering ones weighted."""
        data = self.data
        return data.sets.at_risk(values) + totals(data.slot_of_place, self._lingering_by_place(values), len(data.sets))

    def while_at_risk(self, values: Floats) -> Floats:
        """For each row, the sum of ``values`` (..., slots) over the slots, each times its chance of being at risk."""
        total = self.data.sets.while_at_risk(values)
        total[..., self.data.lingering] += self._while_lingering(values)
        return total

    def influence(self, risk: Floats, hazard: Floats, of_row: Floats, of_slot: Floats, emphasis: Floats) -> Floats:
        """(k, n): that of k sums over the rows and slots, with the share of the censoring curves.

        Each term is ``emphasis * (of_row - of_slot)`` times the row's event in the slot less its expectation, which is
        its ``risk`` (n,) times the ``hazard`` (slots,). ``of_row`` is (k, n), and ``of_slot`` (k, slots).
        """
        data = self.data
        sets = data.sets
        rows = data.lingering
        hazard = hazard * emphasis
        drift = of_slot * hazard
        influence = (of_row - of_slot[:, sets.exit]) * (sets.event * emphasis[sets.exit])
        influence -= risk * (of_row * sets.while_at_risk(hazard) - sets.while_at_risk(drift))
        expected = risk[rows] * (of_row[:, rows] * self._while_lingering(hazard) - self._while_lingering(drift))
        influence[:, rows] -= expected

        # A lingering row's weight rises with the hazard of censoring before its own time, and falls with that before
        # the slot's.
        weighted = self.weights * risk
        by_place = self._lingering_by_place(weighted * of_row) * hazard[data.slot_of_place]
        by_place -= self._lingering_by_place(weighted) * drift[:, data.slot_of_place]
        slots = np.concatenate([self._own_slots, data.censoring_of_place])
        return influence + self._curve.influence(slots, np.hstack([-self.weights[rows] * expected, by_place]))


def quotient(top: Floats, bottom: Floats) -> Floats:
    """0 where the divisor is 0, as it is in a slot with nobody at risk."""
    return np.divide(top, bottom, out=np.zeros(top.shape), where=bottom > 0)
