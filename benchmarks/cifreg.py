"""Fine and Gray's regression with clustered errors, beside mets."""

from functools import partial

import numpy as np

import pairsurv as ps
from benchmarks._bench import in_turns, timed, timed_in_r
from validation._incidence import causes

METS = """
    Event <- get("Event", asNamespace("mets"))
    fit <- mets::cifreg(Event(time, status) ~ {}, data, cause = {}, cens.model = ~ 1, propodds = NULL)
"""
TERMS = "x + z + cluster(id)"


def registry(n):
    return causes(np.random.default_rng(1), n, correlation=0.5)


def run(bench):
    samples = {
        "100,000 pairs": (registry(200_000), TERMS, 1),
        "`prt`": (ps.r.data("prt", "mets"), "zyg + cluster(id)", 2),
    }
    for name, (data, terms, cause) in samples.items():
        ours = partial(timed, partial(ps.cifreg, f"Surv(time, status) ~ {terms}", data, cause))
        theirs = partial(timed_in_r, METS.format(terms, cause), "fit$coef", data=data)
        (seconds, fit), (peer_seconds, coefficients) = in_turns(ours, theirs)
        assert (abs(fit.coef() - coefficients) < 0.05 * fit.se()).all()
        bench.speed(f"`cifreg`, {name}", seconds, "mets `cifreg`", peer_seconds)
    bench.growth("`cifreg`", registry, partial(ps.cifreg, f"Surv(time, status) ~ {TERMS}"), 2_000_000)
