"""Kendall's tau with its standard error, beside survival's coxph."""

import warnings

import numpy as np

import pairsurv as ps
from benchmarks._bench import cohort, cox_in_r, timed


def tau(data):
    with warnings.catch_warnings(action="ignore", category=ps.DataWarning):  # that follow-up is short
        return ps.kendall("Surv2(x1, d1, x2, d2) ~ 1", data)


def censored_together(n):
    """The cohort, with both members censored as soon as either is."""
    data = cohort(n)
    end = np.minimum(*(data[f"x{k}"].where(data[f"d{k}"] == 0, np.inf) for k in "12"))
    for k in "12":
        data[f"d{k}"] *= data[f"x{k}"] <= end
        data[f"x{k}"] = np.minimum(data[f"x{k}"], end)
    return data


def with_dropout(n):
    """A shared end of follow-up, and one second member in ten lost half way."""
    data = censored_together(n)
    lost = (np.arange(n) % 10 == 0) & (data["d2"] == 0)
    return data.assign(x2=data["x2"] / (1 + lost))


def run(bench):
    for scheme, make_data in {"independent": cohort, "univariate": censored_together, "general": with_dropout}.items():
        data = make_data(1_000_000)
        ours, fit = timed(lambda data=data: tau(data), 2)
        assert fit.censoring == scheme
        theirs, _ = cox_in_r()
        bench.speed(f"`kendall`, 1,000,000 pairs, {scheme} censoring", ours, "R `coxph`, one margin", theirs)
        bench.growth(f"`kendall`, {scheme} censoring", make_data, tau, 1_000_000)
