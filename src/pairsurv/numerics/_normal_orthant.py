"""The chance that correlated normal variables lie below their limits, with some of them exactly at theirs."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import special

from pairsurv._types import Bools, Floats
from pairsurv.numerics._bivariate_normal import log_bivariate_normal

# The relative error that is asked of a probability.
_ACCURACY = 5e-4
_MOST_POINTS = 2_000_000
# Derivatives need an integral for every two variables. They serve only standard errors, so they may be rougher.
_POINTS_FOR_SLOPES = 2_000


class Orthant(NamedTuple):
    """A probability and its derivatives. All three are divided by the density of the variables that are exact."""

    value: float
    in_limits: Floats  # (d,)
    in_correlations: Floats  # (d, d): in each correlation, which stands on both sides of the diagonal


def _below(limits: Floats, covariance: Floats, most_points: int) -> float:
    """Above two dimensions this is SciPy's integral by the method of Genz, from a fixed seed."""
    spread = np.sqrt(np.diag(covariance))
    limits = limits / spread
    correlation = covariance / np.outer(spread, spread)
    if len(limits) < 2:
        return float(special.ndtr(limits).prod())
    if len(limits) == 2:
        return float(np.exp(log_bivariate_normal(limits[:1], limits[1:], correlation[0, 1:]))[0])
    from scipy import stats

    normal = stats.multivariate_normal(cov=correlation, allow_singular=True, seed=0)
    normal.maxpts = most_points
    # SciPy honours only an absolute error, so it needs the size of the answer first.
    size = float(special.ndtr(limits).prod())
    while True:
        normal.abseps = _ACCURACY * size
        value = float(normal.cdf(limits))
        if most_points < _MOST_POINTS or not 0 < value < size / 2:
            return value
        size = value


def _given(limits: Floats, covariance: Floats, known: Bools) -> tuple[Floats, Floats, Floats]:
    """Given that the ``known`` variables are at their limits: the others' regression, limits and covariance."""
    across = covariance[np.ix_(known, ~known)]
    regression = np.asarray(np.linalg.solve(covariance[np.ix_(known, known)], across).T, dtype=float)
    remaining = covariance[np.ix_(~known, ~known)] - regression @ across
    return regression, limits[~known] - regression @ limits[known], remaining


def _derivative(limits: Floats, covariance: Floats, which: list[int]) -> float:
    """The derivative of ``_below`` in one limit, or in each of two."""
    known = np.isin(np.arange(len(limits)), which)
    of_known = covariance[np.ix_(known, known)]
    density = np.exp(-limits[known] @ np.linalg.solve(of_known, limits[known]) / 2) / np.sqrt(
        np.linalg.det(2 * np.pi * of_known)
    )
    _, others, remaining = _given(limits, covariance, known)
    return float(density * _below(others, remaining, _POINTS_FOR_SLOPES))


def orthant(limits: Floats, correlation: Floats, exact: Bools, with_derivatives: bool) -> Orthant:
    """For d standard normal variables with finite limits and a positive definite correlation.

    The derivative in a correlation is the mixed derivative in the two limits (Plackett, 1954).
    """
    size = len(limits)
    regression, shifted, covariance = _given(limits, correlation, exact)
    value = _below(shifted, covariance, _MOST_POINTS)
    if not with_derivatives:
        return Orthant(value, np.zeros(size), np.zeros((size, size)))
    gradient = np.array([_derivative(shifted, covariance, [k]) for k in range(len(shifted))])
    hessian = np.zeros(covariance.shape)
    for j, k in combinations(range(len(shifted)), 2):
        hessian[j, k] = hessian[k, j] = _derivative(shifted, covariance, [j, k])
    np.fill_diagonal(hessian, -(shifted * gradient + (covariance * hessian).sum(axis=1)) / np.diag(covariance))

    # From the shifted limits to all limits, and then the product with the density of the exact variables.
    shift = np.eye(size)[~exact]
    shift[:, exact] = -regression
    gradient = gradient @ shift
    precision = np.zeros((size, size))
    precision[np.ix_(exact, exact)] = np.linalg.inv(correlation[np.ix_(exact, exact)])
    score = -precision @ limits
    mixed = shift.T @ hessian @ shift + np.outer(score, gradient) + np.outer(gradient, score)
    mixed += value * (np.outer(score, score) - precision)
    np.fill_diagonal(mixed, 0.0)
    return Orthant(value, gradient + value * score, mixed)
