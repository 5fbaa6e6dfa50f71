"""One tau, as a function of the weights of its rows."""

from dataclasses import dataclass

import numpy as np

from pairsurv._types import Floats, Ints
from pairsurv.models.kendall._estimator._comparators import Brown, WangWells
from pairsurv.models.kendall._estimator._general import General
from pairsurv.models.kendall._estimator._orderable import Orderable
from pairsurv.models.kendall._estimator._pairs import Couples
from pairsurv.models.kendall._estimator._relatives import CouplesWithinClusters
from pairsurv.models.kendall._estimator._schemes import Independent, Univariate, Unweighted

WEIGHTED = ("ipcw", "ipcw-bounded")
METHODS = (*WEIGHTED, "oakes", "brown", "wang-wells")
WITH_INFLUENCE = (*WEIGHTED, "oakes")
NOTABLE_GAP = 0.015  # between a share and 1


@dataclass(frozen=True)
class TauEstimate:
    """One tau, with its influence (m,) on its m rows. ``details`` are what the summary shows beside it."""

    tau: float
    details: dict[str, float]
    influence: Floats | None = None
    share_influence: Floats | None = None  # only if the share is notably far from 1


class TauProblem:
    """All of one tau that does not depend on the weights.

    ``rows`` (m,) are the sample's rows that the couples were made of. ``copies`` (m,) is how many subjects each stands
    for: they pair with each other, as repeated rows would, but none with itself. ``scheme`` is None unless the method
    is weighted. ``exact`` keeps the general scheme from merging its cells.
    """

    def __init__(
        self,
        couples: Couples,
        rows: Ints,
        copies: Floats,
        method: str,
        scheme: str | None,
        exact: bool = False,
        relatives: CouplesWithinClusters | None = None,
    ) -> None:
        self.rows = rows
        self.copies = copies
        self.method = method
        self.scheme = scheme
        self.relatives = relatives
        self.couples = couples
        self._plain = Unweighted(couples)
        simple = {None: Unweighted, "independent": Independent, "univariate": Univariate}
        self._counting = General(couples, copies, exact) if scheme == "general" else simple[scheme](couples)
        self._other: Brown | WangWells | None = None
        if method in ("brown", "wang-wells"):
            self._other = Brown(couples) if method == "brown" else WangWells(couples)

    @property
    def tested(self) -> "TauProblem":
        """The problem whose couples Oakes's test counts."""
        return self

    def tau(self, weights: Floats, counts: bool = False) -> float:
        """NaN if undefined. With ``counts`` the weights are the numbers of copies, as after deleting a subject."""
        each = np.minimum(weights, 1.0) if counts else weights / self.copies
        if self._other is not None:
            return self._other.tau(weights, each)
        return Orderable(self._counting, weights, each, self.relatives).tau(self.method == "ipcw-bounded")

    def estimate(self, weights: Floats, gradient: bool) -> TauEstimate:
        sums = Orderable(self._counting, weights, weights / self.copies, self.relatives, gradient)
        bounded = "bounded" in self.method
        tau = sums.tau(bounded)
        details = {"share": sums.share}
        if self.method in WEIGHTED:
            details = {"ipcw": sums.tau(False), "ipcw-bounded": sums.tau(True), **details}
        elif self._other is not None and sums.ordered > 0:
            tau = self.tau(weights)
        if isinstance(self._other, WangWells):
            details["placed"] = self._other.placed(weights)
        # Rounding must not decide whether perfect agreement is inside the range.
        tau = float(np.sign(tau)) if abs(abs(tau) - 1) < 1e-12 else tau
        if not gradient:
            return TauEstimate(tau, details)
        notable = self.method in WEIGHTED and abs(sums.share - 1) > NOTABLE_GAP
        return TauEstimate(tau, details, sums.influence(bounded), sums.share_influence() if notable else None)

    def score(self, weights: Floats) -> tuple[float, Floats, float]:
        """Oakes's concordant less discordant couples, each row's sum of signs, and the sum of the couples'
        squared terms, which the rows' squares count twice."""
        each = weights / self.copies
        score = Orderable(self._plain, weights, each, self.relatives, gradient=True).score
        return (
            score.value,
            np.asarray(score.direct),
            Orderable(self._plain, weights * each, each**2, self.relatives).ordered,
        )


def replicate(problems: list[TauProblem], weights: Floats) -> Floats:
    return np.array([problem.tau(weights[problem.rows]) for problem in problems])
