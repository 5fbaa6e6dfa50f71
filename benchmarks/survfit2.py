"""Dabrowska's surface, beside R's mhazard where that is installed."""

import numpy as np
from numpy.testing import assert_allclose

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
        bench.speed("`survfit2`, the whole surface of 5,000 pairs", ours, "R `mhazard`", theirs, 1000)
    else:
        print("R's mhazard is not installed, so survfit2 is timed with no peer.")
    bench.growth("`survfit2`, the whole surface", cohort, lambda data: ps.survfit2(FORMULA, data).grid(), 5_000)
    bench.growth("`survfit2`, its summary", cohort, lambda data: ps.survfit2(FORMULA, data).summary(), 50_000)
