"""Clayton's likelihood of whole clusters, beside mets."""

import numpy as np
from scipy import stats

import pairsurv as ps
from benchmarks.survcopula import FORMULA, beside_mets


def sibships(rows):
    rng = np.random.default_rng(1)
    covariates = {f"z{k}": rng.normal(size=rows) for k in range(5)}
    options = {"covariates": covariates, "coef": {"z0": 0.3, "z1": -0.2}, "censoring": stats.uniform(0, 2.3)}
    data = ps.simulate.clusters([2, 3, 4, 5, 6] * (rows // 20), parameter=1.0, seed=rng, **options)
    return data.rename(columns={"time": "x", "status": "d"})


def run(bench):
    data = sibships(100_000)
    (ours, fit), (theirs, (theta, se)) = beside_mets(lambda: ps.survcopula(FORMULA, data), data)
    assert abs(fit.coef()["theta"] - theta) < 0.15 * se
    assert abs(fit.se()["theta"] / se - 1) < 0.05
    bench.speed("`survcopula`, Clayton, 100,000 rows in clusters of 2 to 6", ours, "mets `twostageMLE`", theirs)
    bench.growth("`survcopula`, whole clusters", sibships, lambda data: ps.survcopula(FORMULA, data), 1_000_000)
