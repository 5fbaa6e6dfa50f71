"""Oakes's test of independence."""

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
