"""Dabrowska's surface, beside SurPyval, and R's mhazard where that is installed."""

import numpy as np
from numpy.testing import assert_allclose
from surpyval.multivariate import Dabrowska

import pairsurv as ps
from benchmarks._bench import cohort, timed, timed_in_r
from pairsurv.r._session import evaluate

FORMULA = "Surv2(x1, d1, x2, d2) ~ 1"


def run(bench):
    if evaluate('as.numeric(requireNamespace("mhazard", quietly = TRUE))')[0]:
        data = cohort(5_000).round(7)  # mhazard does not merge times that differ by rounding error
        ours, grid = timed(lambda: ps.survfit2(FORMULA, data).grid())
        code = "fit <- mhazard::npSurv2(data$x1, data$x2, data$d1, data$d2)"
        theirs, surface = timed_in_r(code, "fit$Fhat", repeats=1, data=data)
        # Where no pair lies beyond a point, the two packages fill the surface in differently.
        furthest = np.array([data["x2"][data["x1"] > time].max() for time in grid.index])
        seen = grid.columns.to_numpy() < furthest[:, None]
        assert_allclose(grid.to_numpy()[seen], surface[seen], atol=1e-9)
        bench.speed("`survfit2`, the whole surface of 5,000 pairs", ours, "R `mhazard`", theirs)

    data = cohort(2_000).round(7)
    ours, grid = timed(lambda: ps.survfit2(FORMULA, data).grid())
    times, censored = data[["x1", "x2"]].to_numpy(), 1 - data[["d1", "d2"]].to_numpy()
    axes = [np.maximum(axis.to_numpy(), 0.0) for axis in grid.axes]
    theirs, surface = timed(lambda: Dabrowska.fit(times, censored).sf_grid(*axes))
    assert_allclose(grid.to_numpy()[:1000, :1000], surface[:1000, :1000], atol=1e-9)  # where pairs are still at risk
    bench.speed("`survfit2`, the whole surface of 2,000 pairs", ours, "SurPyval", theirs)

    data = cohort(10_000)
    bench.threads(
        "`survfit2`, the whole surface of 10,000 pairs", lambda k: ps.survfit2(FORMULA, data, n_jobs=k).grid()
    )

    for name, n, use in [("the whole surface", 5_000, ps.SurvFit2.grid), ("its summary", 20_000, ps.SurvFit2.summary)]:
        bench.growth(f"`survfit2`, {name}", cohort, lambda x, use=use: use(ps.survfit2(FORMULA, x)), n)
