"""The concordance curves of mets's prostate twins, with errors, beside mets."""

import warnings
from functools import partial

import numpy as np

import pairsurv as ps
from benchmarks._bench import in_turns, timed, timed_in_r

AGES = np.linspace(60, 100, 100)  # casewise() also has 100
METS = """
    cut <- mets::force.same.cens(data, cause = "status")
    margin <- prodlim::prodlim(prodlim::Hist(time, status) ~ 1, data = cut)
    joint <- mets::bicomprisk(Event(time, status) ~ strata(zyg) + id(id), data = cut, cause = c(2, 2), prodlim = TRUE,
                              messages = 0)
    fit <- lapply(joint$model, mets::casewise, margin, cause.marg = 2)
"""
AT_80 = "with(joint$model$MZ, c(cuminc[[1]][findInterval(80, time)], se.cuminc[[1]][findInterval(80, time)]))"


def curves(formula, cause, ages, data):
    fit = ps.cuminc2(formula, data, cause, "common")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(too few pairs have the cause by then|past the end of follow-up)")
        return fit, fit.predict(ages), fit.predict(ages, type="casewise")


def registry(n):
    rng = np.random.default_rng(1)
    limits = np.minimum(rng.uniform(50, 140, n), rng.exponential(400, (2, n)))
    return ps.simulate.twins(n, censoring=tuple(limits), seed=rng)


def run(bench):
    prt = ps.r.data("prt", "mets")
    ours = partial(timed, partial(curves, "Surv(time, status) ~ zyg + cluster(id)", 2, AGES, prt))
    (seconds, (fit, *_)), (theirs, (estimate, se)) = in_turns(ours, partial(timed_in_r, METS, AT_80, data=prt))
    assert abs(fit.predict(80)["estimate"][1] - estimate) < se
    bench.speed("`cuminc2`, both concordances of `prt` at 100 ages", seconds, "mets `bicomprisk`, `casewise`", theirs)
    at_five_ages = partial(curves, "Surv2(x1, d1, x2, d2) ~ zygosity", 1, [70, 75, 80, 85, 90])
    bench.growth("`cuminc2`, both concordances at 5 ages", registry, at_five_ages, 1_000_000)
