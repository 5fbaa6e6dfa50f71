"""The two-stage copula fit, beside mets, copula and SurPyval."""

from functools import partial

import pandas as pd

import pairsurv as ps
from benchmarks._bench import COVARIATES, cohort, in_turns, on_a_million, timed, timed_in_r

FORMULA = f"Surv(x, d) ~ {COVARIATES} + cluster(id)"
WIDE = f"Surv2(x1, d1, x2, d2) ~ {COVARIATES}"
METS = f"fit <- mets::twostageMLE(mets::phreg({FORMULA}, data = data), data = data)"


def clayton_members(n):
    """One row for each member, as mets needs it."""
    wide = cohort(n, 2.0, []).reset_index(names="id")
    return pd.wide_to_long(wide, ["x", "d"], "id", "member").sort_index().reset_index()


def beside_mets(call, data):
    """The time and result of the call; and the time of mets, with its estimate and standard error."""
    return in_turns(lambda: timed(call), lambda: timed_in_r(METS, "c(fit$theta, sqrt(fit$var.theta))", 1, data=data))


def beside_surpyval(bench, data, name, how, **options):
    """Its copula joins the distribution functions, so ours is its rotation by 180 degrees. It gives no errors here."""
    import surpyval
    from surpyval.multivariate import Clayton

    margin = getattr(surpyval, name.replace("-", ""))
    times, censored = data[["x1", "x2"]].to_numpy(), 1 - data[["d1", "d2"]].to_numpy()
    ours, fit = timed(lambda: ps.survcopula("Surv2(x1, d1, x2, d2) ~ 1", data, **options))
    theirs, peer = timed(lambda: Clayton.fit(times, censored, margins=[margin] * 2, how=how, rotation=180), 1)
    assert abs(fit.coef()["theta"] - peer.params[0]) < 0.15 * fit.se()["theta"]
    bench.speed(f"`survcopula`, Clayton, {name} margins, {len(data):,} pairs", ours, "SurPyval", theirs)


def run(bench):
    data = clayton_members(100_000)
    (ours, fit), (theirs, (theta, se)) = beside_mets(lambda: ps.survcopula(FORMULA, data), data)
    assert abs(fit.coef()["theta"] - theta) < 0.15 * se
    assert abs(fit.se()["theta"] / se - 1) < 0.05
    bench.speed("`survcopula`, Clayton, 100,000 pairs, 5 covariates", ours, "mets `twostageMLE`", theirs)
    wide = cohort(100_000, 2.0, [])
    bench.memory("`survcopula`, two-stage", partial(ps.survcopula, WIDE, wide), 100_000)
    beside_surpyval(bench, wide, "Kaplan-Meier", "IFM")
    beside_surpyval(bench, wide[:10_000], "Weibull", "MLE", dist="weibull")
    if ps.r.available("copula"):
        data = ps.simulate.copula(10_000, "frank", 4.0, seed=1)
        ours, fit = timed(lambda: ps.survcopula("Surv2(x1, 1, x2, 1) ~ 1", data, "frank"))
        code = "fit <- copula::fitCopula(copula::frankCopula(), 1 - copula::pobs(as.matrix(data)), method = 'mpl')"
        theirs, theta = timed_in_r(code, "fit@estimate", 1, data=data[["x1", "x2"]])
        assert abs(fit.coef()["theta"] - theta[0]) < 0.15 * fit.se()["theta"]
        bench.speed("`survcopula`, Frank, 10,000 uncensored pairs", ours, "R `fitCopula`", theirs)
    on_a_million(bench, "`survcopula`, two-stage", partial(ps.survcopula, WIDE, cohort(1_000_000, 2.0, [])))
    bench.growth("`survcopula`, two-stage", clayton_members, lambda data: ps.survcopula(FORMULA, data), 1_000_000)
