"""The margins and the piecewise cross-ratio, beside survival."""

from functools import partial

import numpy as np
from lifelines import CoxPHFitter
from numpy.testing import assert_allclose

import pairsurv as ps
from benchmarks._bench import BREAKS, COVARIATES, cohort, cox_in_r, in_turns, on_a_million, timed, timed_in_r

PAIR = "Surv2(x1, d1, x2, d2)"


def curve(data):
    return ps.survfit("Surv(x1, d1) ~ 1", data).tidy()


def cox(data):
    return ps.coxph(f"Surv(x1, d1) ~ {COVARIATES}", data)


def strips(data, **options):
    return ps.crossratio(f"{PAIR} ~ {COVARIATES}", data, BREAKS, **options)


def run(bench):
    data = cohort(1_000_000)
    ours, table = timed(lambda: curve(data))
    theirs, survival = timed_in_r("fit <- survival::survfit(Surv(x1, d1) ~ 1, data)", "fit$surv", 1, data=data)
    assert_allclose(table["estimate"], survival, atol=1e-9)
    bench.speed("`survfit`, 1,000,000 rows", ours, "R `survfit`", theirs)

    ours, fit = timed(lambda: cox(data))
    theirs, coefficients = cox_in_r()
    assert_allclose(fit.coef(), coefficients, atol=1e-7)
    bench.speed("`coxph`, 1,000,000 rows, 5 covariates", ours, "R `coxph`", theirs)

    fewer = data.drop(columns=["x2", "d2"])[:100_000]
    (ours, fit), (slower, peer) = timed(lambda: cox(fewer)), timed(lambda: CoxPHFitter().fit(fewer, "x1", "d1"), 1)
    assert_allclose(fit.coef(), peer.params_, atol=1e-4)
    bench.speed("`coxph`, 100,000 rows, 5 covariates", ours, "lifelines", slower)

    ours, fit = on_a_million(bench, "`crossratio`, 4 strips", partial(strips, data))
    assert np.all(np.abs(fit.coef() - [0.9, 2.0, 4.0, 1.5]) < 4 * fit.se())
    bench.speed("`crossratio`, 1,000,000 pairs, 4 strips, 5 covariates", ours, "R `coxph`, one margin", theirs)
    bench.memory("`crossratio`", partial(strips, data[:100_000]), 100_000)

    women = ps.datasets.load("menopause")
    code = "for (i in 1:1000) survival::coxph(Surv(x1, d1) ~ menarche, data)"
    resample = partial(ps.crossratio, f"{PAIR} ~ menarche", women, [40, 46, 50], se="bootstrap", seed=1, progress=False)
    (ours, _), (theirs, _) = in_turns(partial(timed, resample, 2), partial(timed_in_r, code, repeats=1, data=women))
    bench.speed("`crossratio`, 1,000 replicates of 562 pairs, one process", ours, "1,000 R `coxph`", theirs)

    for name, call in {"`survfit`": curve, "`coxph`": cox, "`crossratio`": strips}.items():
        bench.growth(name, cohort, call, 1_000_000)
