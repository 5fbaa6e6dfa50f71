"""The estimators that count orderable couples: Oakes's (8), and the weighted (10) and (11).

Let w_i be the case weight of pair i, and give an orderable couple the weight w_i w_j over its chance of being
orderable. Let Q_c and Q_d be the totals of these weights over the concordant and the discordant couples, let Q_1 and
Q_2 be the totals over the couples tied in the first and in the second member, and let Q_o be the total over all
orderable couples. Let N be the sum of w_i w_j over all couples. Then

    ipcw = (Q_c - Q_d) / sqrt((N - Q_1) (N - Q_2)),
    bounded = (Q_c - Q_d) / sqrt((Q_o - Q_1) (Q_o - Q_2)),

and ``share`` is Q_o / N.

The influence of pair k is the derivative of the estimate with respect to w_k. Take any one of the totals, Q, and let
q_kj be the term of a couple in it before the case weights. Let H = -log G be the cumulative hazard of censoring, and
let Q(t) be the part of Q whose weights read G at the time t. Then

    dQ / dw_k = sum_j w_j q_kj + 2 sum_t Q(t) dH(t-) / dw_k.

The first sum is the pair's own couples. The second allows for the fact that the censoring curves are estimated from the
same data. If the weights are counts, the derivative scales the weight of each of the row's pairs and keeps their number
fixed.
"""

import numpy as np

from pairsurv._types import Floats
from pairsurv.models.kendall._estimator._pairs import CoupleSum
from pairsurv.models.kendall._estimator._relatives import CouplesWithinClusters
from pairsurv.models.kendall._estimator._schemes import Unweighted

# Of all couples, the share below which the untied ones are rounding error.
_NONE = 1e-12


class Orderable:
    """The six sums over couples, under one scheme and one set of weights.

    ``each`` (n,) is the weight of one subject of a row.
    """

    def __init__(
        self,
        scheme: Unweighted,
        weights: Floats,
        each: Floats,
        relatives: CouplesWithinClusters | None,
        gradient: bool = False,
    ) -> None:
        weighting = scheme.weigh(weights, gradient)
        concordant, *tied = scheme.couples.led(weights, each, weighting.factor, weighting.split)
        partners = weights.sum() - each
        self._carry = weighting.carry
        # Concordant, discordant, tied in the first member only, in the second only, in both; all couples.
        self._sums = [concordant, weighting.discordant, *tied, CoupleSum(weights @ partners / 2, partners)]
        if relatives is not None:
            self._sums = list(map(CoupleSum.__add__, self._sums, relatives.sums(weights, weighting.between, gradient)))
        self._values = np.array([part.value for part in self._sums])

    @property
    def ordered(self) -> float:
        """The couples that are concordant or discordant."""
        return float(self._values[:2].sum())

    @property
    def share(self) -> float:
        """The orderable couples over all couples."""
        return float(self._values[:5].sum() / self._values[5]) if self._values[5] > 0 else np.nan

    @property
    def score(self) -> CoupleSum:
        """Concordant less discordant couples."""
        concordant, discordant = self._sums[:2]
        return CoupleSum(concordant.value - discordant.value, concordant.direct - discordant.direct)

    def _ratio(self, bounded: bool) -> tuple[float, Floats]:
        """Tau-b, and its derivative in the six sums. Its denominator counts the couples untied in each member:
        among the orderable ones if ``bounded``, and otherwise among all."""
        signs = np.array([1.0, -1, 0, 0, 0, 0])
        rows = [[1.0, 1, 0, 1, 0, 0], [1, 1, 1, 0, 0, 0]] if bounded else [[0.0, 0, -1, 0, -1, 1], [0, 0, 0, -1, -1, 1]]
        untied = np.array(rows) @ self._values
        if not (self.ordered > 0 and untied.min() > _NONE * self._values[5]):
            return np.nan, np.zeros(6)
        scale = np.sqrt(untied).prod()
        tau = float(signs @ self._values / scale)
        return tau, signs / scale - tau / 2 * (1 / untied) @ np.array(rows)

    def tau(self, bounded: bool) -> float:
        return self._ratio(bounded)[0]

    def influence(self, bounded: bool) -> Floats:
        return self._along(self._ratio(bounded)[1])

    def share_influence(self) -> Floats:
        return self._along(np.append(np.ones(5), -self.share) / self._values[5])

    def _along(self, slopes: Floats) -> Floats:
        direct = np.zeros_like(self._sums[0].direct)
        through = np.zeros_like(self._sums[0].through)
        for slope, part in zip(slopes, self._sums, strict=True):
            direct += slope * part.direct
            through += slope * part.through
        return direct + self._carry(through)
