"""The incidences of a group whose pairs enter late, from the weights of ``PairStates``.

Each pair gets a *mass*, and an incidence is the total mass of the pairs in that state. The masses come in two stages.

First, the Kaplan-Meier curve of the pair's first event of any cause, with late entry, gives a mass to each first event.
The pairs that are followed to the age in question without an event share the rest.

After a first event the mass follows the member who is left. If that member is censored, it passes to the others at
risk, as in Aalen and Johansen's estimate. This happens among pairs with the same kind of first event, the disease or
another, in the same band of age. With n such events there are n^(1/3) / 2 bands of equal size.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pairsurv._types import Bools, Floats
from pairsurv.margins._pair_states import PairHistories, PairStates
from pairsurv.models._shared_entry import lacks_follow_up
from pairsurv.models.cuminc2._predictions import GroupOfPairs
from pairsurv.numerics._ties import TOLERANCE


@dataclass(frozen=True)
class EnteredGroup(GroupOfPairs):
    """``causes`` are the classes, in ``histories.cause``, of the first member's cause and of the second's."""

    histories: PairHistories
    causes: tuple[int, int]
    common: bool

    def _terms(self, point: Floats, uses: int, weights: Floats) -> Iterator[tuple[PairStates, Floats]]:
        """For each of the first shares at one point (2,): the states, and each pair's value (n,) in that share."""
        t1, t2 = point
        orders = [(0, 1), (1, 0)] if self.common else [(0, 1)]
        states = PairStates(self.histories, weights, max(t1, t2), first_by=min(t1, t2))
        first = (states.had == self.causes[0]) & (self.histories.time <= t1 * (1 + TOLERANCE))
        second = (states.had == self.causes[1]) & (self.histories.time <= t2 * (1 + TOLERANCE))
        yield states, np.mean([first[a] & second[b] for a, b in orders], axis=0)
        for member in range(uses - 1):
            if t1 != t2:
                states = PairStates(self.histories, weights, point[member])
            has = states.had == self.causes[member]
            yield states, np.mean([has[order[member]] for order in orders], axis=0)

    def shares(self, times: Floats, uses: int, weights: Floats | None = None) -> Floats:
        of_group = (self.units.weights if weights is None else weights)[self.rows]
        if not of_group[self.histories.enters].any():
            return np.full((3, times.shape[1]), np.nan)
        shares = np.zeros((3, times.shape[1]))
        for k, point in enumerate(times.T):
            shares[:uses, k] = [values @ states.mass for states, values in self._terms(point, uses, of_group)]
        return shares

    def influence(self, times: Floats, slopes: Floats) -> Floats:
        weights = self.units.weights[self.rows]
        influence = np.zeros((times.shape[1], len(self.rows)))
        for out, point, slope in zip(influence, times.T, slopes.T, strict=True):
            combined: dict[PairStates, Floats] = {}
            for factor, (states, values) in zip(slope, self._terms(point, len(slope), weights), strict=True):
                combined[states] = combined.get(states, 0.0) + factor * values
            for states, values in combined.items():
                out += states.influence(values[None])[0]
        return influence

    def reaches(self, times: Floats) -> Bools:
        """Under late entry, some pairs may be followed to an age to which no pair with an early first event is."""
        reached = super().reaches(times)
        weights = self.units.weights[self.rows]
        copies = weights if self.units.are_counts else np.ones(len(weights))
        horizons = times.max(axis=0)
        for horizon in np.unique(horizons[reached])[::-1]:
            if not lacks_follow_up(PairStates(self.histories, weights, horizon), self.causes, copies)[0]:
                break
            reached[horizons == horizon] = False
        return reached
