"""The tau of two gap times, among the subjects whose first gap ended by a horizon."""

import numpy as np

from pairsurv._types import Floats, Ints
from pairsurv.margins._gap_censoring import GapCensoring
from pairsurv.models.kendall._estimator._orderable import Orderable
from pairsurv.models.kendall._estimator._pairs import Couples
from pairsurv.models.kendall._estimator._problem import TauEstimate, TauProblem
from pairsurv.models.survfit2._estimator._member import Member


class GapTau(TauProblem):
    """The second gap is cut off at its own horizon. A subject is complete if both times are then known, and counts
    as the inverse chance of being followed for their sum. The estimate is the tau-b of those weighted subjects."""

    def __init__(
        self, censoring: GapCensoring, horizon: tuple[float, float], rows: Ints, copies: Floats, method: str
    ) -> None:
        first = censoring.first
        second = censoring.second
        reached = second.time >= horizon[1] - censoring.slack
        cut_off = np.where(reached, horizon[1], second.time)
        known = second.event | reached
        early = first.event & (first.time <= horizon[0] + censoring.slack)
        self.complete = early & known
        self._censoring = censoring
        self._slots = censoring.slots_before(first.time + cut_off)
        self._early = early
        self._members = ((first.time, first.event), (cut_off, known))
        couples = Couples(Member.of(first.time, first.event), Member.of(cut_off, known))
        super().__init__(couples, rows, copies, method, "univariate")

    @property
    def tested(self) -> TauProblem:
        """Given the first gaps, the second ones are censored independently, so Oakes's test needs no weights."""
        early = self._early
        couples = Couples(*(Member.of(time[early], event[early]) for time, event in self._members))
        return TauProblem(couples, self.rows[early], self.copies[early], "oakes", None)

    def tau(self, weights: Floats, counts: bool = False) -> float:
        curve = self._censoring.curve(weights)
        factors = self.complete * self._censoring.inverse_chances(curve, self._slots)
        each = np.minimum(weights, 1.0) if counts else weights / self.copies
        return Orderable(self._plain, weights * factors, each * factors, None).tau(bounded=True)

    def estimate(self, weights: Floats, gradient: bool) -> TauEstimate:
        curve = self._censoring.curve(weights)
        factors = self.complete * self._censoring.inverse_chances(curve, self._slots)
        weighted = weights * factors
        sums = Orderable(self._plain, weighted, weighted / self.copies, None, gradient)
        tau = sums.tau(bounded=True)
        # Rounding must not decide whether perfect agreement is inside the range.
        if abs(abs(tau) - 1) < 1e-12:
            tau = float(np.sign(tau))
        details = {"ipcw": tau, "ipcw-bounded": tau, "share": 1.0}
        if not gradient:
            return TauEstimate(tau, details)
        slopes = sums.influence(bounded=True)
        through_censoring = curve.influence(self._slots, (weighted * slopes)[None])[0]
        return TauEstimate(tau, details, factors * slopes + through_censoring)
