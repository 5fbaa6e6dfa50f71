"""Log-rank tests, restricted means and the checks of a Cox model, beside survival's.

R's score and Schoenfeld residuals take quadratic time, and so does its robust score test. Those are set against the
nearest work that R does in linear time.
"""

from dataclasses import replace

import numpy as np

import pairsurv as ps
from benchmarks._bench import COVARIATES, cohort, timed
from pairsurv.r._session import evaluate

ROWS = 1_000_000
GROUPS, PAIRED = "Surv(x1, d1) ~ arm", "Surv(x1, d1) ~ arm + cluster(id)"
COX = f"Surv(x1, d1) ~ {COVARIATES}"

# Each of R's calls, in the order of running, and its answer.
PEERS = {
    "coxph": (f"cox <- survival::coxph({COX}, data, x = TRUE)", "NULL"),
    "survdiff": (f"survival::survdiff({GROUPS}, data)", "fit$chisq"),
    "survfit": (
        f"summary(survival::survfit({GROUPS}, data), times = 1, rmean = 1.5)",
        'c(fit$table[, "se(rmean)"], fit$n.risk)',
    ),
    "cox.zph": ("survival::cox.zph(cox)", "fit$table[, 1]"),
    "concordance": ("survival::concordance(cox)", "c(fit$concordance, sqrt(fit$var))"),
}


def trial(n):
    """Each two rows share an id, and are in different arms."""
    return cohort(n).assign(arm=np.arange(n) % 2, id=np.arange(n) // 2)


def in_r(data):
    """Each peer's seconds and answer. One script times them all, so that R fits its Cox model only once."""
    parts = [f'list(system.time(fit <- {code})[["elapsed"]], unname({answer}))' for code, answer in PEERS.values()]
    return dict(zip(PEERS, evaluate(f"Surv <- survival::Surv; list({', '.join(parts)})", data=data), strict=True))


def run(bench):
    data = trial(ROWS)
    peers, cox, clustered = in_r(data), ps.coxph(COX, data), ps.coxph(COX, data, cluster="id")
    # The work, its peer, the part of the peer's answer that it should give, and the call.
    jobs = [
        ("`survdiff`", "survdiff", slice(None), lambda: ps.survdiff(GROUPS, data).statistic),
        ("`survdiff`, paired", "survdiff", None, lambda: ps.survdiff(PAIRED, data)),
        ("`rmst`", "survfit", slice(2), lambda: ps.rmst(GROUPS, data, 1.5).se()),
        ("`rmst`, paired", "survfit", None, lambda: ps.rmst(PAIRED, data, 1.5).contrast()),
        ("Numbers at risk", "survfit", slice(2, 4), lambda: ps.survfit(GROUPS, data).predict(1)["n_risk"]),
        ("Robust score test", "coxph", None, lambda: replace(clustered).glance()),  # a copy has nothing cached
        ("`zph`", "cox.zph", slice(None), lambda: cox.zph()["statistic"]),
        ("`zph`, also robust", "cox.zph", slice(None), lambda: clustered.zph()["statistic"]),
        ("Schoenfeld residuals", "cox.zph", None, lambda: cox.residuals("scaledsch")),
        ("`concordance`", "concordance", slice(None), lambda: cox.concordance().iloc[0, :2]),
    ]
    for work, peer, part, call in jobs:
        (ours, value), (theirs, answer) = timed(call), peers[peer]
        bench.speed(f"{work}, {ROWS:,} rows", ours, f"R `{peer}`{', unpaired' * ('paired' in work)}", theirs[0])
        if part is not None:
            np.testing.assert_allclose(value, answer[part], rtol=1e-5)
    bench.growth("`survdiff`, paired", trial, lambda data: ps.survdiff(PAIRED, data), ROWS)
    bench.growth("`rmst`, paired", trial, lambda data: ps.rmst(PAIRED, data, 1.5), ROWS)
    bench.growth("`zph`", lambda n: ps.coxph(COX, trial(n)), ps.CoxFit.zph, ROWS)
    bench.growth("`concordance`", lambda n: ps.coxph(COX, trial(n)), ps.CoxFit.concordance, ROWS)
