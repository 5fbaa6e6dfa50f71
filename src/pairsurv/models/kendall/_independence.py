"""Oakes's test of independence.

Let z_ij be 1 for a couple that is seen to be concordant, -1 for a discordant one, and 0 otherwise. The test divides the
sum of z_ij over all couples by its standard deviation under independence, whose square is estimated by

    sum_i (sum_j z_ij)^2 - sum_(i < j) z_ij^2.

With ``cluster()``, the inner sums are added up within clusters and the last term is dropped, which is slightly
conservative.

When events are rare, that estimate is too small in just those samples that happen to have few pairs with both events,
and the test would reject too often. So with fewer than 100 such pairs, the variance and the skewness come from the risk
sets, in each of which the number of double events is hypergeometric. The p-value then comes from a gamma distribution
with those moments.
"""

import numpy as np

from pairsurv.inference._units import Units
from pairsurv.models.kendall._estimator._oakes import normal_deviate, null_moments
from pairsurv.models.kendall._estimator._problem import TauProblem

# With fewer double events, the empirical variance is small just when few are seen. The null moments replace it.
_MANY_DOUBLE_EVENTS = 100


def oakes_z(problem: TauProblem, units: Units) -> float:
    """NaN if the score has no variance."""
    rows = problem.rows
    signs = np.zeros((1, len(units.weights)))
    if units.cluster is not None and not np.ptp(units.cluster[rows]):
        return np.nan
    weights = units.weights[rows]
    score, signs[0, rows], twice = problem.score(weights)
    whole = float(units.variances(signs)[0])
    if problem.copies @ problem.couples.double >= _MANY_DOUBLE_EVENTS:
        variance = whole - (twice if units.cluster is None else 0.0)
        return score / np.sqrt(variance) if variance > 1e-9 * max(whole, twice) else np.nan
    variance, third = null_moments(problem.couples, weights, problem.copies)
    if not variance > 0:
        return np.nan
    skewness = third / variance**1.5
    if units.cluster is not None:  # add the products of the rows within each
        variance = max(variance + whole - (weights**2 / problem.copies) @ signs[0, rows] ** 2, variance / 2)
    return normal_deviate(score / np.sqrt(variance), skewness)
