"""The normal copula among relatives, written out with SciPy's distributions."""

import numpy as np
from scipy import integrate, special, stats


def pairwise_log_likelihood(survival, event, first, second, correlation):
    """The copula's part, summed over the pairs. ``survival`` is each member's at its own time."""
    total = 0.0
    scores = stats.norm.ppf(survival)
    for rho in np.unique(correlation):
        normal = stats.multivariate_normal(cov=[[1, rho], [rho, 1]])
        i, j = first[correlation == rho], second[correlation == rho]
        x, y = scores[i], scores[j]
        both = normal.logpdf(np.column_stack([x, y])) - stats.norm.logpdf(x) - stats.norm.logpdf(y)
        first_only = stats.norm.logcdf(y, rho * x, np.sqrt(1 - rho**2))
        second_only = stats.norm.logcdf(x, rho * y, np.sqrt(1 - rho**2))
        neither = np.log(both_below(x, y, rho))
        total += np.select([event[i] & event[j], event[i], event[j]], [both, first_only, second_only], neither).sum()
    return total


def both_below(x, y, rho):
    """The bivariate normal distribution function, as the integral of its density over the correlation."""

    def density(r):
        x1, y1 = x[:, None], y[:, None]
        return np.exp(-(x1**2 - 2 * r * x1 * y1 + y1**2) / (2 * (1 - r**2))) / (2 * np.pi * np.sqrt(1 - r**2))

    return special.ndtr(x) * special.ndtr(y) + integrate.fixed_quad(density, 0, rho, n=40)[0]


def survival_given_siblings(until, since, survival, event, rho):
    """All are equally correlated, so they are independent given one shared score, over which this integrates."""

    shared = np.linspace(-8, 8, 161)[:, None]
    given = stats.norm(np.sqrt(rho) * shared, np.sqrt(1 - rho))
    scores = stats.norm.ppf(survival)
    posterior = stats.norm.pdf(shared[:, 0]) * np.where(event, given.pdf(scores), given.cdf(scores)).prod(axis=1)
    above, below = posterior @ given.cdf(stats.norm.ppf([until, since]))
    return above / below
