"""Bias and coverage of Fine and Gray's regression, and the size of Gray's test."""

import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import pairsurv as ps
from validation._incidence import COEFFICIENTS, causes, incidence

RUNS = 1000
Y = "Surv(time, factor(status))"
TRUTH = np.array([*COEFFICIENTS.values(), incidence(0.8, COEFFICIENTS["x"])])


def by_x(x, z):
    return 1 - 0.75 * x


def by_z(x, z):
    return np.exp(-0.7 * z)


# The generator's arguments, further terms of the formula, and censoring=.
DESIGNS = {
    "400 subjects": ({}, "", "auto"),
    "200 pairs, with `cluster(id)`": ({"correlation": 0.7}, " + cluster(id)", "auto"),
    "400 pairs with one member at each x, and `strata(id)`": ({"n": 800, "paired": True}, " + strata(id)", "auto"),
    '2,000; follow-up depends on x; `censoring="x"`': ({"n": 2000, "follow_up": by_x}, "", "x"),
    "2,000; it depends on z; five groups of z": (
        {"n": 2000, "follow_up": by_z},
        "",
        "cut(z, c(-1, -0.8, -0.5, 0, 0.6, 99))",
    ),
}
MISLEADING = {
    "2,000; follow-up depends on x; the default": ({"n": 2000, "follow_up": by_x}, "", "auto"),
    "2,000; it depends on z; the default": ({"n": 2000, "follow_up": by_z}, "", "auto"),
}
TESTS = {
    "400 subjects": ({}, ""),
    "400 subjects; follow-up depends on the group": ({"follow_up": by_x}, ""),
    "200 pairs with one member in each group": ({"correlation": 0.7, "paired": True}, " + cluster(id)"),
    "200 pairs with both in one group": ({"correlation": 0.7}, " + cluster(id)"),
}


def one_fit(design, seed):
    """The three estimates, whether each interval covers, and whether the fit warned."""
    arguments, terms, censoring = design
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = ps.cifreg(f"{Y} ~ x + z{terms}", causes(np.random.default_rng(seed), **arguments), censoring=censoring)
    risk = np.full((1, 3), np.nan)  # a pair's own baseline has no estimate
    if "strata" not in terms:
        risk = fit.predict(0.8, {"x": [1], "z": [0]})[["estimate", "lower", "upper"]]
    estimate, lower, upper = np.vstack([np.column_stack([fit.coef(), fit.confint()]), risk]).T
    covers = np.where(np.isnan(estimate), np.nan, (lower <= TRUTH) & (upper >= TRUTH))
    return [*(estimate - TRUTH), *covers, bool(caught)]


def rejects(design, seed):
    arguments, terms = design
    data = causes(np.random.default_rng(seed), effect=0, **arguments)
    return ps.survdiff(f"{Y} ~ x{terms}", data, cause=1).p_value < 0.05


def averages(one_run, designs, runs):
    parallel = Parallel(n_jobs=-1)
    return [np.mean(parallel(delayed(one_run)(x, seed) for seed in range(runs)), axis=0) for x in designs.values()]


def run(report):
    report.text("# Validation: regression on incidence")
    report.text(
        "Cause 1 follows Fine and Gray's model, with the coefficients 0.5 for a binary x and -0.3 for a skewed z. The "
        f"competing cause comes sooner where x is 1. The risk is that by time 0.8 at x = 1 and z = 0; {RUNS:,} runs."
    )
    columns = [f"{what}, {name}" for what in ("bias", "coverage") for name in ("x", "z", "risk")]
    table = pd.DataFrame(averages(one_fit, DESIGNS, RUNS), list(DESIGNS), [*columns, "warned"])
    report.table(table)
    report.check_coverage(table[columns[3:]].stack().dropna())
    report.text(f"Where the curve of censoring is wrong, in {RUNS // 4} runs:")
    table = pd.DataFrame(averages(one_fit, MISLEADING, RUNS // 4), list(MISLEADING), [*columns, "warned"])
    report.table(table)
    harmed = (table[columns[3:]] < 0.92).any(axis=1)
    report.check("the fit warns in 90% of runs where an interval covers under 92%", table["warned"][harmed] >= 0.9)
    report.text(
        f"Gray's test at the level 5%, with equal incidences of cause 1 and unequal ones of cause 2; {2 * RUNS:,} runs:"
    )
    sizes = pd.Series(averages(rejects, TESTS, 2 * RUNS), list(TESTS), name="size")
    report.table(sizes.to_frame())
    report.check("its size is 3.5% to 6.5%", sizes.between(0.035, 0.065))
