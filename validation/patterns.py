"""The checks on the pattern of the data: each must speak when it should, and keep quiet on clean samples."""

from functools import partial

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import pairsurv as ps
from validation._designs import coefficient, seen, times
from validation._patterns import CLEAN, MISLEADING, PAIR, affected_first, earlier_first, pairs

SEED = 1
RUNS_MISLEADING = 50
RUNS_CLEAN = 200
RUNS_COVERAGE = 400


def shares(designs, n_runs, column):
    rows = {}
    for design in designs:
        spoke = Parallel(-1, batch_size=25)(delayed(design.speaks)(SEED, run) for run in range(n_runs))
        rows[design.title] = np.mean(spoke)
    return pd.DataFrame({column: rows}).rename_axis("design")


def with_covariate(rng, n=300):
    z = rng.normal(size=n)
    return earlier_first(seen(times(rng, n) / np.exp(0.5 * z), rng.uniform(0, 3, n), z=z))


def in_strata(rng):
    return affected_first(pairs(rng, 300)).assign(stratum=np.arange(300) // 30)


def interval(sample, right, run):
    analyse = coefficient(partial(ps.crossreg, progress=False), PAIR + right, margins="common")
    return analyse(sample(np.random.default_rng([SEED, run])))


def common_margins(report):
    report.text("## `crossreg` with common margins")
    report.text(
        f"There are 300 pairs, listed by their outcomes, and {RUNS_COVERAGE} runs. The true log cross-ratio is "
        f"{np.log(3):.3f}."
    )
    designs = {
        "The affected member first": (lambda rng: affected_first(pairs(rng, 300)), "1"),
        "The same, in strata of 30 pairs": (in_strata, "strata(stratum)"),
        "The earlier member first, with a normal covariate": (with_covariate, "z"),
    }
    rows = {}
    for title, design in designs.items():
        runs = Parallel(-1, batch_size=25)(delayed(interval)(*design, run) for run in range(RUNS_COVERAGE))
        estimate, lower, upper = np.array(runs).T
        covers = (lower <= np.log(3)) & (np.log(3) <= upper)
        rows[title] = {"mean": estimate.mean(), "SD": estimate.std(), "covers": covers.mean()}
    table = pd.DataFrame.from_dict(rows, "index").rename_axis("design")
    report.table(table)
    report.check_coverage(table["covers"], 0.92, 0.98)


def run(report):
    report.text("# Validation: patterns in the data")
    report.text(
        "Unless a row says otherwise there are 500 pairs or clusters with unit exponential margins, Clayton's copula "
        "with tau 0.5, and one censoring time, uniform on (0, 3), and the call is `survcopula`. "
        "`validation/_patterns.py` defines them all."
    )
    report.text("## Samples that mislead")
    report.text(f"The share of {RUNS_MISLEADING} runs with the warning that names the cause. Split rows get an error.")
    table = shares(MISLEADING, RUNS_MISLEADING, "names the cause")
    report.table(table)
    report.check("each names its cause in at least 90% of runs", table["names the cause"] >= 0.9)
    report.text("## Clean samples")
    report.text(f"The share of {RUNS_CLEAN} runs in which any of these checks warns or refuses.")
    table = shares(CLEAN, RUNS_CLEAN, "speaks")
    report.table(table)
    report.check("all the checks together speak in at most 2% of runs of each design", table["speaks"] <= 0.02)
    report.text(f"Over all {RUNS_CLEAN * len(table):,} runs, that share is {table['speaks'].mean():.2%}.")
    common_margins(report)
