"""What the checks on the pattern of the data add to a fit. They are timed inside it, so that both times drift alike."""

import time
import warnings
from functools import partial
from unittest import mock

import numpy as np

import pairsurv as ps
from benchmarks._bench import COVARIATES, cohort
from pairsurv.models import _cautions
from pairsurv.models.cuminc2 import _call as cuminc2_call
from pairsurv.models.survcopula import _checks

PAIRS = 100_000
PAIR = "Surv2(x1, d1, x2, d2) ~ "
REPEATS = 7


def split_times(fit, module, name):
    """The least seconds in the module's function of that name, and in the rest of the fit."""
    check = getattr(module, name)
    inside = []
    outside = []

    def timed_check(*arguments, **keywords):
        start = time.perf_counter()
        texts = check(*arguments, **keywords)
        inside.append(time.perf_counter() - start)
        return texts

    with mock.patch.object(module, name, timed_check), warnings.catch_warnings(action="ignore"):
        for _ in range(REPEATS):
            start = time.perf_counter()
            fit()
            outside.append(time.perf_counter() - start - inside[-1])
    return min(inside), min(outside)


def run(bench):
    data = cohort(PAIRS)
    rng = np.random.default_rng(1)
    sizes = rng.integers(1, 4, PAIRS)
    rows = ps.simulate.clusters(sizes, "clayton", 1.0, censoring=rng.uniform(0, 3, sizes.sum()), seed=rng)
    of_pairs = (_cautions, "review_pairs")
    of_copula = (_checks, "review_study")
    jobs = {
        "`survcopula`": (partial(ps.survcopula, PAIR + "1", data), of_copula),
        "`survcopula`, five covariates": (partial(ps.survcopula, PAIR + COVARIATES, data), of_copula),
        "`survcopula`, 1 to 3 members": (partial(ps.survcopula, "Surv(time, status) ~ cluster(id)", rows), of_copula),
        "`crossratio`": (partial(ps.crossratio, PAIR + "1", data), of_pairs),
        "`crossreg`, 256 bins": (partial(ps.crossreg, PAIR + "1", data, bins=256, progress=False), of_pairs),
        "`kendall`": (partial(ps.kendall, PAIR + "1", data), of_pairs),
        "`survfit2`, rounded times": (partial(ps.survfit2, PAIR + "1", data.round(2)), of_pairs),
        "`cuminc2`": (partial(ps.cuminc2, PAIR + "1", data), (cuminc2_call, "review_pairs")),
    }
    for work, (fit, place) in jobs.items():
        checks, rest = split_times(fit, *place)
        bench.speed(f"Checks of the data in {work}, {PAIRS:,} pairs", checks, "the rest of the fit", rest)
