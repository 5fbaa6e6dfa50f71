"""The two-stage copula fit, beside mets."""

import pandas as pd

import pairsurv as ps
from benchmarks._bench import COVARIATES, cohort, in_turns, timed, timed_in_r

FORMULA = f"Surv(x, d) ~ {COVARIATES} + cluster(id)"
METS = f"fit <- mets::twostageMLE(mets::phreg({FORMULA}, data = data), data = data)"


def clayton_members(n):
    """One row for each member, as mets needs it."""
    wide = cohort(n, 2.0, []).reset_index(names="id")
    return pd.wide_to_long(wide, ["x", "d"], "id", "member").sort_index().reset_index()


def beside_mets(call, data):
    """The time and result of the call; and the time of mets, with its estimate and standard error."""
    return in_turns(lambda: timed(call), lambda: timed_in_r(METS, "c(fit$theta, sqrt(fit$var.theta))", data=data))


def run(bench):
    data = clayton_members(100_000)
    (ours, fit), (theirs, (theta, se)) = beside_mets(lambda: ps.survcopula(FORMULA, data), data)
    assert abs(fit.coef()["theta"] - theta) < 0.15 * se
    assert abs(fit.se()["theta"] / se - 1) < 0.05
    bench.speed("`survcopula`, Clayton, 100,000 pairs, 5 covariates", ours, "mets `twostageMLE`", theirs, 10)
    if ps.r.available("copula"):
        data = ps.simulate.copula(10_000, "frank", 4.0, seed=1)
        ours, fit = timed(lambda: ps.survcopula("Surv2(x1, 1, x2, 1) ~ 1", data, "frank"))
        code = "fit <- copula::fitCopula(copula::frankCopula(), 1 - copula::pobs(as.matrix(data)), method = 'mpl')"
        theirs, theta = timed_in_r(code, "fit@estimate", data=data[["x1", "x2"]])
        assert abs(fit.coef()["theta"] - theta[0]) < 0.15 * fit.se()["theta"]
        bench.speed("`survcopula`, Frank, 10,000 uncensored pairs", ours, "R `fitCopula`", theirs, 1)
    bench.growth("`survcopula`, two-stage", clayton_members, lambda data: ps.survcopula(FORMULA, data), 1_000_000)
