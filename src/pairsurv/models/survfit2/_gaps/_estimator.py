"""Lin, Sun and Ying's estimator: the share seen to have a short first gap and a long second one, with each subject
weighted by the inverse chance of being followed so far."""

import numpy as np

from pairsurv._types import Bools, Floats
from pairsurv.margins._gap_censoring import GapCensoring
from pairsurv.margins._kaplan_meier import KaplanMeier


class GapSurface:
    """The joint survival of n subjects' gaps, before their weights are known.

    A first gap that never ended has no second gap. So the data often determine only the differences of this surface
    between two first times, and the caller must ask ``censoring`` which those are.
    """

    def __init__(self, censoring: GapCensoring) -> None:
        self.censoring = censoring
        began = np.flatnonzero(censoring.first.event)
        self._began = began[np.argsort(censoring.first.time[began])]
        self._first = censoring.first.time[self._began]
        self._has_empty_gaps = bool((censoring.second.event & (censoring.second.time == 0)).any())

    def is_margin(self, t2: Floats) -> Bools:
        """Whether every second gap outlasts ``t2``, so that the surface is the survival of the first."""
        return t2 < 0 if self._has_empty_gaps else t2 <= 0

    def evaluate(self, weights: Floats, t1: Floats, t2: Floats, gradient: bool) -> tuple[Floats, Floats]:
        """The values (m,), and with ``gradient`` their influence (m, n)."""
        curve = self.censoring.curve(weights)
        values = np.zeros(len(t1))
        influence = np.zeros((len(t1), len(weights) if gradient else 0))
        ended = np.searchsorted(self._first, t1 + self.censoring.slack, side="right")
        for k, is_margin in enumerate(self.is_margin(t2)):
            part = slice(ended[k]) if is_margin else slice(ended[k], None)
            share, slopes = self._share(weights, curve, part, t2[k], gradient)
            values[k] = 1 - share if is_margin else share
            influence[k] = -slopes if is_margin else slopes
        return values, influence

    def _share(
        self, weights: Floats, curve: KaplanMeier, part: slice, t2: float, gradient: bool
    ) -> tuple[float, Floats]:
        """The chance of a first gap in this ``part`` of the sorted ones, and of a second that outlasts ``t2``."""
        censoring = self.censoring
        rows = self._began[part]
        rows = rows[censoring.outlasts(t2)[rows]]
        slots = censoring.slots_before(censoring.first.time[rows] + max(t2, 0.0))
        factors = censoring.inverse_chances(curve, slots) / weights.sum()
        terms = weights[rows] * factors
        share = float(terms.sum())
        if not gradient:
            return share, np.zeros(0)
        influence = curve.influence(slots, terms[None])[0] - share / weights.sum()
        influence[rows] += factors
        return share, influence
