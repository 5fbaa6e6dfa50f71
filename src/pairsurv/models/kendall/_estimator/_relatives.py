"""The couples of pairs within one cluster. If those pairs share members they are no independent draws, and the sums
over all couples must leave them out."""

from collections.abc import Callable

import numpy as np

from pairsurv._types import Floats, Ints
from pairsurv.models.kendall._estimator._pairs import Couples, CoupleSum
from pairsurv.numerics._segments import totals
from pairsurv.observations._clusters import Clusters

# For couples whose earlier first and second times are those of these rows: their factors, and a function from their
# terms to what those add to a sum's ``direct`` and ``through``.
Between = Callable[[Ints, Ints], tuple[Floats, Callable[[Floats], tuple[Floats | float, Floats | float]]]]


class CouplesWithinClusters:
    """The couples within clusters, sorted into the kinds that ``Orderable`` sums."""

    def __init__(self, couples: Couples, clusters: Clusters) -> None:
        rows = clusters.pairs().rows
        i, j = rows[:, rows[1] >= 0]
        self._all = (i, j)
        gaps = [member.key[i] - member.key[j] for member in couples.members]
        # In a member in which they tie, the one that is earlier in the other member leads.
        first = np.where(np.where(gaps[0] == 0, gaps[1], gaps[0]) < 0, i, j)
        second = np.where(np.where(gaps[1] == 0, gaps[0], gaps[1]) < 0, i, j)
        tied = (gaps[0] == 0) + 2 * (gaps[1] == 0)
        kind = np.where(tied > 0, tied + 1, first != second)
        orderable = couples.members[0].event[first] & couples.members[1].event[second]
        self._kinds = [np.array([i, j, first, second])[:, orderable & (kind == k)] for k in range(5)]

    def sums(self, weights: Floats, between: Between, gradient: bool) -> list[CoupleSum]:
        """Minus the six sums of ``Orderable``, over these couples."""

        def negative(
            i: Ints, j: Ints, factors: Floats, more: Callable[[Floats], tuple[Floats | float, Floats | float]]
        ) -> CoupleSum:
            terms = -weights[i] * weights[j] * factors
            if not gradient:
                return CoupleSum(float(terms.sum()))
            direct, through = more(terms)
            partners = totals(i, weights[j] * factors, len(weights)) + totals(j, weights[i] * factors, len(weights))
            return CoupleSum(float(terms.sum()), direct - partners, through)

        orderable = [negative(i, j, *between(first, second)) for i, j, first, second in self._kinds]
        i, j = self._all
        return [*orderable, negative(i, j, np.ones(len(i)), lambda terms: (0.0, 0.0))]
