"""The share of all couples that follow-up could order, and the warnings for a share that is not 1."""

from dataclasses import dataclass, replace

import numpy as np

from pairsurv._errors import listing
from pairsurv._types import Bools, Floats
from pairsurv.inference._units import Units
from pairsurv.models.kendall._estimator._problem import NOTABLE_GAP, TauEstimate, TauProblem

# Below this share the two weighted estimates differ by more than a tenth.
_LOW_SHARE = 0.9
# A bias of this many standard errors takes a 95% interval's coverage to 91%.
_HARMFUL_BIAS = 0.6
_CLEAR = 2.5  # standard errors


@dataclass(frozen=True)
class OrderableShares:
    """The orderable ``shares`` (k,) of k taus, and their ``covariance`` (k, k), which is 0 for a share close to 1.

    ``short`` (k,) marks the taus whose follow-up is short enough to bias them.
    """

    names: tuple[str, ...]
    shares: Floats
    covariance: Floats
    short: Bools

    @classmethod
    def of(
        cls, names: tuple[str, ...], problems: list[TauProblem], estimates: list[TauEstimate], units: Units
    ) -> "OrderableShares":
        """The problems are those of a weighted method."""
        shares = np.array([estimate.details["share"] for estimate in estimates])
        notable = np.flatnonzero((np.abs(shares - 1) > NOTABLE_GAP) & np.isfinite([x.tau for x in estimates]))
        slopes = np.zeros((len(notable), 2, len(units.weights)))
        harmful = np.zeros(len(shares), dtype=bool)
        for k, influence in zip(notable, slopes, strict=True):
            problem = problems[k]
            estimate = estimates[k]
            if estimate.influence is None:
                estimate = problem.estimate(units.weights[problem.rows], gradient=True)
            influence[:, problem.rows] = np.array([estimate.share_influence, estimate.influence])
            gap = estimate.details["ipcw-bounded"] - estimate.details["ipcw"]
            harmful[k] = shares[k] < _LOW_SHARE or gap**2 > _HARMFUL_BIAS**2 * units.variances(influence[1:])[0]
        covariance = np.zeros((len(shares),) * 2)
        covariance[np.ix_(notable, notable)] = units.covariance(slopes[:, 0])
        if units.cluster is not None:  # within one cluster the influence cancels, which would pass for certainty
            apart = replace(units, cluster=None).variances(slopes[:, 0])
            covariance[notable, notable] = np.maximum(covariance[notable, notable], apart)
        return cls(names, shares, covariance, harmful & (1 - shares > _CLEAR * np.sqrt(np.diag(covariance))))

    def _shares_of(self, which: Bools) -> str:
        if self.names == ("tau",):
            return f"{self.shares[0]:.0%}"
        return listing(f"{self.names[k]}: {self.shares[k]:.0%}" for k in np.flatnonzero(which)).replace("'", "")

    def cautions(self, horizon: bool) -> list[str]:
        texts = []
        if self.short.any():
            advice = "Choose an earlier horizon" if horizon else "Pass horizon=(t1, t2) to kendall()"
            texts.append(
                f"Follow-up is short: it could order only some of all couples ({self._shares_of(self.short)}), and "
                'the data say nothing of the others. "ipcw" counts those as 0 and "ipcw-bounded" leaves them out, so '
                f"neither estimate is the tau of the whole distribution. {advice}: the data do determine the tau "
                "of the times cut off at a point that many pairs are followed to."
            )
        excess = self.shares - 1 > np.maximum(_CLEAR * np.sqrt(np.diag(self.covariance)), NOTABLE_GAP)
        if excess.any():
            texts.append(
                f"The weights add up to more than all couples ({self._shares_of(excess)}), so they are wrong, and "
                'tau with them. If the two censoring times depend on each other, use censoring="general". If they '
                "depend on the events, no scheme is right."
            )
        return texts

    def unlike(self, contrasts: Floats) -> list[str]:
        """A warning's text, if these contrasts compare taus whose follow-up reaches differently far."""
        involved = contrasts != 0
        variances = np.diag(self.covariance)
        spread = np.sqrt(np.maximum(variances + variances[:, None] - 2 * self.covariance, 0.0))
        differ = np.abs(self.shares - self.shares[:, None]) > np.maximum(_CLEAR * spread, NOTABLE_GAP)
        which = np.asarray((differ & (involved.T @ involved) & (self.short | self.short[:, None])).any(axis=0))
        text = (
            f"These taus rest on different shares of the couples ({self._shares_of(which)}), so they can differ when "
            "the dependence is the same, even under equal follow-up. Compare the groups in a model, with "
            "survcopula(dependence=...) or crossreg, or at horizons that cut off the same share of each."
        )
        return [text] if which.any() else []
