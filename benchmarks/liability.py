"""The liability model of mets's prostate twins, with errors, beside mets."""

from functools import partial

import numpy as np

import pairsurv as ps
from benchmarks._bench import in_turns, timed, timed_in_r
from validation._twin_registry import registry

METS = """
    fit <- summary(mets::bptwin.time(cancer ~ country, data = data, id = "id", zyg = "zyg", DZ = "DZ", type = "ace",
                   cens.formula = Surv(time, status == 0) ~ zyg * country, breaks = 90, fix.cens.weights = FALSE))
"""
ENTERED = "Surv2(x1, d1, x2, d2, entry1=entry, entry2=entry) ~ z1 | z2"


def entered(n):
    return registry(n, np.random.default_rng(1), slope=0.3)


def fit_registry(data):
    return ps.liability(ENTERED, data, 90, relatives=ps.Twins("zygosity")).heritability()


def run(bench):
    prt = ps.r.data("prt", "mets")
    fit_prt = partial(ps.liability, "Surv(time, status) ~ country + cluster(id)", prt, 90, 2, ps.Twins("zyg"))
    ours = partial(timed, fit_prt)
    (seconds, fit), (theirs, (a, se)) = in_turns(ours, partial(timed_in_r, METS, "unname(fit$coef[1, 1:2])", data=prt))
    assert abs(fit.heritability()["estimate"][0] - a) < se / 2
    bench.speed("`liability`, ACE with `country` on `prt`", seconds, "mets `bptwin.time`", theirs)
    bench.growth("`liability`, with entry and the shares' intervals", entered, fit_registry, 1_000_000)
