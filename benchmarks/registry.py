"""A registry the size of Zhu and Wang's, and the growth of the weighted fit."""

import numpy as np
from scipy import stats

import pairsurv as ps
from benchmarks._bench import timed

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


def run(bench):
    data = cancer_registry()
    seconds, result = timed(lambda: fit(data))
    assert abs(result.coef()["theta"] - FRANK) < 4 * result.se()["theta"]
    bench.speed("`survcopula`, a registry of 36,728 cases with a fitted intensity", seconds, "one second", 1.0, 1)
    bench.growth("`survcopula`, interval sampling", cancer_registry, fit, 1_000_000)
