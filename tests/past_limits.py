"""A call just past each limit of the manual. Run as a program, it tries them all under a cap on its memory."""

import json
import resource
import time
import warnings
from functools import partial

import numpy as np
import pandas as pd

import pairsurv as ps

ONE = "Surv(x1) ~ "
PAIR = "Surv2(x1, 1, x2, 1) ~ "


def table(n, groups=2):
    x1, x2, z = np.random.default_rng(0).exponential(size=(3, n))
    return pd.DataFrame({"x1": x1, "x2": x2, "z": z, "g": np.arange(n) % groups})


def endpoints(number, n, **options):
    data = pd.DataFrame(np.random.default_rng(0).exponential(size=(n, number))).add_prefix("x")
    return partial(ps.kendall_matrix, [f"Surv({name})" for name in data], data, **options)


def calls():
    """The start of a row of the manual's table, a call that is ready to run, and a part of its error."""
    small = table(200)
    times = np.linspace(0.01, 1, 4_000)
    yield "Characters in a formula", partial(ps.coxph, ONE + "z + " * 5_000 + "z", small), "20,000"
    yield "Nesting in a formula", partial(ps.coxph, ONE + "abs(" * 51 + "z" + ")" * 51, small), "50 deep"
    product = " * ".join(f"I(z + {k})" for k in range(30))
    yield "Terms, and columns", partial(ps.coxph, ONE + product, small), "1,000 terms"
    yield "Terms, and columns", partial(ps.coxph, ONE + "factor(g) * bs(z)", table(200_000, 400)), "1,000 columns"
    yield "Levels of a factor", partial(ps.coxph, ONE + "factor(g)", table(200_000, 501)), "limit is 500"
    for call, response in ((ps.survfit, ONE), (ps.kendall, PAIR), (ps.survfit2, PAIR), (ps.cuminc2, PAIR)):
        yield "Groups", partial(call, response + "g", table(100_000, 10_001)), "limit is 10,000"
    yield "Strips", partial(ps.crossratio, PAIR + "1", small, breaks=times[:100]), "limit is 100"
    for call in (ps.coxph, ps.survreg):
        yield "Rows of one prediction", partial(call(ONE + "z", small).predict, times, table(2_501)), "10,000,000"
    curves = ps.survfit(ONE + "g", table(6_000, 3_000))
    yield "Rows of one prediction", partial(curves.predict, times), "10,000,000"
    for call in (ps.survcopula, ps.crossratio, ps.crossreg, ps.survfit2, ps.cuminc2):
        yield "Rows of one prediction", partial(call(PAIR + "1", small).predict, times[:, None], times), "10,000,000"
    yield "`survdiff`: groups", partial(ps.survdiff, ONE + "g", table(20_000, 501)), "limit is 500"
    stratified = partial(ps.survreg, ONE + "strata(g)")
    yield "Parametric margins: strata", partial(stratified, table(50_000, 501)), "limit is 500"
    yield "Parametric margins: strata", partial(stratified, table(50_000, 167), "spline", df=5), "limit is 166"
    for n in (35_000, 200_000):
        yield "Parametric margins: rows", partial(stratified, table(n, 400), "spline"), "34,722 rows"
    joint = partial(ps.survcopula, PAIR + "strata(g)", table(40_000, 400), dist="spline")
    yield "Parametric margins: rows", joint, "34,722 rows"
    yield "Parametric margins: `df`", partial(ps.survreg, ONE + "1", small, "spline", df=31), "at most 30"
    baseline = "bs(t1, df=15) * bs(t2, df=15)"
    yield "`crossreg`: columns", partial(ps.crossreg, PAIR + "1", table(10_000), baseline), "200 columns"
    yield "`crossreg`: `bins`", partial(ps.crossreg, PAIR + "1", small, bins=10_001), "10,000"
    yield "`crossreg`: comparisons", partial(ps.crossreg, PAIR + "1", table(50_000)), "1,000,000,000"
    kernel = partial(ps.crossreg, PAIR + "z", table(25_000), bandwidth="paper")
    yield "`crossreg`: comparisons", kernel, "1,000,000,000"
    yield "`survfit2`: cells", partial(ps.survfit2, PAIR + "1", table(64_000)), "4,000,000,000"
    yield "`kendall`: rows of one", partial(ps.kendall, PAIR + "1", table(5_001), "wang-wells"), "5,000"
    yield "`kendall`: rows or clusters", partial(ps.kendall, PAIR + "1", table(10_001), se="jackknife"), "10,000"
    yield "`kendall`: rows or clusters", endpoints(50, 10_001, se="jackknife"), "10,000"
    yield "`kendall_matrix`: endpoints", endpoints(51, 200), "2 to 50"
    yield "Taus times rows", endpoints(50, 41_000), "50,000,000"
    yield "Taus times rows", partial(ps.kendall, PAIR + "g", table(100_000, 501)), "50,000,000"
    yield "Taus times rows", partial(ps.rmst, ONE + "g", table(100_000, 501), 1), "limit is 500"
    yield "Taus times rows", partial(ps.survdiff, ONE + "g", table(200_000, 251)), "limit is 250"
    large = table(13_000)
    surface = ps.survfit2(PAIR + "1", large)
    yield "Taus times rows", surface.grid, "50,000,000"
    yield "Taus times rows", partial(surface.influence, times, times), "50,000,000"
    yield "Taus times rows", partial(ps.cuminc2(PAIR + "1", large).influence, times), "must number"
    model = ps.survcopula(PAIR + "z", large)
    yield "Taus times rows", partial(surface.check, model, times, times, data=large), "50,000,000"
    clusters = table(4_600)
    yield "Pairs within clusters", partial(ps.survcopula, ONE + "cluster(g)", clusters, "frank"), "5,000,000"
    yield "Pairs within clusters", partial(ps.pair, clusters, "g", all_pairs=True), "5,000,000"
    sibship = ps.Pedigree({"id": np.arange(3, 6_500), "father": 1, "mother": 2})
    yield "Related pairs", sibship.kinship, "20,000,000"
    litters = ps.survcopula("Surv(x1, z > 1) ~ cluster(g)", table(200, 50), "normal")
    history = {"x1": np.ones(21), "z": 0}
    yield "Censored relatives", partial(litters.given_relatives, 1, history), "is 20"


def attempt(call):
    """The error, and the seconds of this process's own time, which other work on the machine does not add to."""
    start = time.process_time()
    try:
        call()
        error = "no error"
    except (ps.PairsurvError, MemoryError) as caught:
        error = repr(caught)
    return error, time.process_time() - start


if __name__ == "__main__":
    resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9, 2 * 10**9))
    warnings.simplefilter("ignore", ps.PairsurvWarning)
    ps.survreg(ONE + "z", table(200), "spline")  # imports are no part of a refusal
    for row, call, expected in calls():
        print(json.dumps([row, expected, *attempt(call)]), flush=True)
