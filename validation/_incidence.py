"""Simulated competing risks in which cause 1 follows Fine and Gray's model."""

import numpy as np
import pandas as pd
from scipy import special

SHARE = 0.4  # ever have cause 1, at covariates of 0
COEFFICIENTS = {"x": 0.5, "z": -0.3}


def incidence(time, log_risk):
    return 1 - (1 - SHARE * -np.expm1(-time)) ** np.exp(log_risk)


def causes(rng, n=400, effect=1.0, correlation=0.0, follow_up=None, paired=False):
    """Rows 2k and 2k + 1 form a cluster. ``follow_up(x, z)`` scales the censoring, and ``effect`` the coefficients.

    The cluster's members share ``x``, or if ``paired`` have one value each.
    """
    x = np.arange(n) % 2 if paired else np.repeat(rng.integers(2, size=n // 2), 2)
    z = rng.exponential(size=n) - 1
    log_risk = effect * (COEFFICIENTS["x"] * x + COEFFICIENTS["z"] * z)
    shared = np.repeat(rng.normal(size=n // 2), 2)
    rank = special.ndtr(np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * rng.normal(size=n))
    has_cause = rank < incidence(np.inf, log_risk)
    reached = -np.expm1(np.log1p(-rank) / np.exp(log_risk)) / SHARE
    time = np.where(has_cause, -np.log1p(-reached * has_cause), rng.exponential(np.exp(-0.7 * x)))
    end = rng.uniform(0, 4, n) * (1 if follow_up is None else follow_up(x, z))
    status = np.where(time <= end, 2 - has_cause, 0)
    return pd.DataFrame({"time": np.minimum(time, end), "status": status, "x": x, "z": z, "id": np.arange(n) // 2})
