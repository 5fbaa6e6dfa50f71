"""A simulated twin registry that opens and closes on fixed dates, and the true values of its model."""

import numpy as np
import pandas as pd
from scipy import integrate, special, stats

SLOPE = 0.3
LIFETIME = special.ndtri(0.15)


def threshold(age):
    """The probit of the risk by an age, at a covariate of 0."""
    return special.ndtri(special.ndtr(LIFETIME) * -np.expm1(-((age / 78) ** 8)))


def concordance(t1, t2, correlation):
    covariance = [[1, correlation], [correlation, 1]]
    return stats.multivariate_normal.cdf([threshold(t1), threshold(t2)], cov=covariance, abseps=1e-9)


def registry(n, rng, a=0.5, c=0.2, slope=0.0, years=60, oldest=70, emigration=300, lifetime=LIFETIME):
    """n pairs who were both alive and well when the registry opened, or were born later.

    The birth date sets both the entry and the end of follow-up. Each twin may also emigrate, and has a covariate z.
    """
    size = 3 * n
    identical = rng.random(size) < 0.4
    correlation = c + a * np.where(identical, 1.0, 0.5)
    z = rng.integers(2, size=(2, size))
    noise = np.sqrt(correlation) * rng.normal(size=size) + np.sqrt(1 - correlation) * rng.normal(size=(2, size))
    rank = special.ndtr(noise - slope * z) / special.ndtr(lifetime)
    ill = rank < 1
    # Death without the disease runs in pairs too.
    frailty = special.ndtr(0.55 * rng.normal(size=size) + np.sqrt(1 - 0.55**2) * rng.normal(size=(2, size)))
    age = 84 * (-np.log(frailty)) ** (1 / 7)
    age[ill] = 78 * (-np.log1p(-rank[ill])) ** (1 / 8)
    at_opening = rng.uniform(-years / 3, oldest, size)
    entry = at_opening.clip(0)
    end = np.minimum(at_opening + years, entry + rng.exponential(emigration, (2, size)))
    time = np.minimum(age, end)
    status = np.where(age <= end, 2 - ill, 0)
    columns = {"entry": entry, "zygosity": np.where(identical, "MZ", "DZ")}
    for k in (0, 1):
        columns |= {f"x{k + 1}": time[k], f"d{k + 1}": status[k], f"z{k + 1}": z[k]}
    return pd.DataFrame(columns)[age.min(axis=0) > entry].head(n).reset_index(drop=True)


def risk_given(type, now, later, correlation, lifetime):
    """A twin's true risk from ``now`` to ``later`` in ``ps.simulate.twins``, where deaths are independent.

    The partner had the disease at ``now``, or was alive and well then.
    """
    start, end = special.ndtri(lifetime * -np.expm1(-((np.array([now, later]) / 78) ** 8)))
    ever = special.ndtri(lifetime)
    outlives = np.exp(-((now / 84) ** 7))
    spread = np.sqrt(1 - correlation**2)

    def chances(partner):
        before, by_then, at_all = special.ndtr((np.array([start, end, ever]) - correlation * partner) / spread)
        return np.array([by_then - before, at_all - before + (1 - at_all) * outlives])

    def weighted(partner):
        return chances(partner) * stats.norm.pdf(partner)

    ill, well = chances(start)
    if type == "given_survival":
        ill, well = integrate.quad_vec(weighted, start, ever)[0] + outlives * integrate.quad_vec(weighted, ever, 9)[0]
    return ill / well
