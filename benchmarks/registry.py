"""A registry the size of Zhu and Wang's, and the growth of the weighted fit."""

from unittest import mock

import numpy as np
from scipy import stats

import pairsurv as ps
from benchmarks._bench import in_turns, timed

FORMULA = "Surv2(x1, 1, x2, d2) ~ 1"
FRANK, GROWTH = -4.747, 0.0012
DESIGN = ps.IntervalSampling("birth", window=(0, 360), intensity="exponential", slack=1)


def cancer_registry(n=36_728, seed=1):
    """Simulated cases of thirty years, with ages and survival in whole months and births growing by GROWTH a month."""
    rng = np.random.default_rng(seed)
    margins = (stats.weibull_min(6, scale=900), stats.weibull_min(0.7, scale=50))
    population = ps.simulate.copula(14 * n, "frank", FRANK, margins=margins, seed=rng)
    cases = ps.simulate.registry(population, stats.weibull_max(1, loc=360, scale=1 / GROWTH), DESIGN.window, seed=rng)
    return cases[:n].round()


def fit(data):
    return ps.survcopula(FORMULA, data, "frank", sampling=DESIGN)


def timed_unchecked(data):
    with mock.patch("pairsurv.models.survcopula._checks.moved_by_ties", return_value=[]):
        return timed(lambda: fit(data))


def by_surpyval(data):
    """The nearest that it offers: Weibull margins, with each onset truncated to the window given the birth."""
    from surpyval import Weibull  # here, since a test borrows this module's data
    from surpyval.multivariate import Frank

    times, censored = data[["x1", "x2"]].to_numpy() + 0.5, np.column_stack([np.zeros(len(data)), 1 - data["d2"]])
    limits = np.tile([-np.inf, np.inf], (len(data), 2, 1))
    limits[:, 0] = np.array(DESIGN.window) + np.array([-1, 2]) - data[["birth"]].to_numpy()
    return Frank.fit(times, censored.astype(int), t=limits, margins=[Weibull, Weibull]).params[0]


def run(bench):
    data = cancer_registry()
    (seconds, result), (unchecked, _) = in_turns(lambda: timed(lambda: fit(data)), lambda: timed_unchecked(data))
    assert abs(result.coef()["theta"] - FRANK) < 4 * result.se()["theta"]
    theirs, theta = timed(lambda: by_surpyval(data), 1)
    assert abs(theta / FRANK - 1) < 0.2
    work = "`survcopula`, a registry of 36,728 cases with a fitted intensity"
    bench.speed(work, seconds, "SurPyval, truncated Weibull margins", theirs)
    bench.speed(work, seconds, "the same without its check of ties", unchecked)
    bench.growth("`survcopula`, interval sampling", cancer_registry, fit, 300_000)
