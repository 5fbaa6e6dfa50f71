"""The margins and the piecewise cross-ratio, beside survival."""

from functools import partial
from importlib.util import find_spec

import numpy as np
from numpy.testing import assert_allclose

import pairsurv as ps
from benchmarks._bench import BREAKS, COVARIATES, cohort, timed, timed_in_r

PAIR = "Surv2(x1, d1, x2, d2)"


def curve(data):
    return ps.survfit("Surv(x1, d1) ~ 1", data).tidy()


def cox(data):
    return ps.coxph(f"Surv(x1, d1) ~ {COVARIATES}", data)


def strips(data):
    return ps.crossratio(f"{PAIR} ~ {COVARIATES}", data, BREAKS)


def run(bench):
    data = cohort(1_000_000)
    ours, table = timed(lambda: curve(data))
    theirs, survival = timed_in_r("fit <- survival::survfit(Surv(x1, d1) ~ 1, data)", "fit$surv", data=data)
    assert_allclose(table["estimate"], survival, atol=1e-9)
    bench.speed("`survfit`, 1,000,000 rows", ours, "R `survfit`", theirs, 5)

    ours, fit = timed(lambda: cox(data))
    code = f"fit <- survival::coxph(Surv(x1, d1) ~ {COVARIATES}, data)"
    theirs, coefficients = timed_in_r(code, "coef(fit)", data=data)
    assert_allclose(fit.coef(), coefficients, atol=1e-7)
    bench.speed("`coxph`, 1,000,000 rows, 5 covariates", ours, "R `coxph`", theirs, 5)

    if find_spec("lifelines"):
        from lifelines import CoxPHFitter

        fewer = data.drop(columns=["x2", "d2"])[:100_000]
        (ours, fit), (slower, peer) = timed(lambda: cox(fewer)), timed(lambda: CoxPHFitter().fit(fewer, "x1", "d1"), 1)
        assert_allclose(fit.coef(), peer.params_, atol=1e-4)
        bench.speed("`coxph`, 100,000 rows, 5 covariates", ours, "lifelines", slower, 1)

    ours, fit = timed(lambda: strips(data))
    assert np.all(np.abs(fit.coef() - [0.9, 2.0, 4.0, 1.5]) < 4 * fit.se())
    bench.speed("`crossratio`, 1,000,000 pairs, 4 strips, 5 covariates", ours, "R `coxph`, one margin", theirs, 1)

    women = ps.datasets.load("menopause")
    theirs, _ = timed_in_r("for (i in 1:1000) survival::coxph(Surv(x1, d1) ~ menarche, data)", data=women)
    resample = partial(ps.crossratio, f"{PAIR} ~ menarche", women, [40, 46, 50], se="bootstrap", seed=1, progress=False)
    for n_jobs in (1, 2):
        ours, _ = timed(partial(resample, n_jobs=n_jobs))
        bench.speed(
            f"`crossratio`, 1,000 replicates of 562 pairs, `n_jobs={n_jobs}`", ours, "1,000 R `coxph`", theirs, 1
        )

    for name, call in {"`survfit`": curve, "`coxph`": cox, "`crossratio`": strips}.items():
        bench.growth(name, cohort, call, 1_000_000)
