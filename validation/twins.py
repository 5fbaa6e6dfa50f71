"""Twins in a registry: coverage under late entry, the size of the tests, a rare disease, and the twin's question."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy import special, stats

import pairsurv as ps
from validation._twin_registry import LIFETIME, SLOPE, concordance, registry, risk_given, threshold

RUNS = 600
PAIRS = 20_000
AGE = 90
# Everyone who ever has the disease has had it by this age, so the covariate's effect is then a probit slope.
OLDEST = 110
RESPONSE = "Surv2(x1, d1, x2, d2, entry1=entry, entry2=entry)"
TWINS = ps.Twins("zygosity")
LIMITS = ["estimate", "lower", "upper"]


def summarise(truth, runs):
    """``runs`` has a (k, 3) array of estimates and limits for each run."""
    value, lower, upper = np.transpose(runs, (2, 0, 1))
    true = np.array(list(truth.values()))
    covered = (lower <= true) & (true <= upper)
    columns = {"truth": true, "mean": value.mean(axis=0), "sd": value.std(axis=0), "coverage": covered.mean(axis=0)}
    return pd.DataFrame(columns, list(truth))


def registry_run(rng):
    data = registry(PAIRS, rng)
    curves = ps.cuminc2(f"{RESPONSE} ~ zygosity", data, margins="common")
    fit = ps.liability(f"{RESPONSE} ~ 1", data, AGE, relatives=TWINS)
    tables = [
        curves.predict(AGE),
        curves.predict(AGE, type="casewise"),
        curves.margins[0].predict(AGE),
        fit.predict(),
        fit.heritability(),
    ]
    return np.vstack([table[LIMITS] for table in tables])


def registry_truth():
    risk = special.ndtr(threshold(AGE))
    both = {"DZ": concordance(AGE, AGE, 0.45), "MZ": concordance(AGE, AGE, 0.7)}
    return {
        **{f"`cuminc2`: concordance, {kind}": value for kind, value in both.items()},
        **{f"`cuminc2`: casewise, {kind}": value / risk for kind, value in both.items()},
        **{f"`cuminc2`: risk, {kind}": risk for kind in both},
        "`liability`: risk": risk,
        **{f"`liability`: {name}": share for name, share in zip("ACE", (0.5, 0.2, 0.3), strict=True)},
    }


def covariate_run(rng):
    """With C = 0. The last row holds the p-value of ACE against AE."""
    data = registry(PAIRS, rng, a=0.6, c=0, slope=SLOPE, years=70)
    ace, ae = (ps.liability(f"{RESPONSE} ~ z1 | z2", data, OLDEST, 1, TWINS, name) for name in ("ACE", "AE"))
    tables = [ace.confint().assign(estimate=ace.coef()), ae.heritability().head(1)]
    return np.vstack([*(table[LIMITS] for table in tables), np.full(3, ps.anova(ae, ace).p_value)])


def rare_run(rng):
    data = ps.simulate.twins(5000, risk=0.01, censoring=rng.uniform(60, 160, 5000), seed=rng)
    fit = ps.liability("Surv2(x1, d1, x2, d2) ~ 1", data, AGE, relatives=TWINS)
    lacks = (fit._counts()["concordant"] == 0).any()
    return np.vstack([fit.heritability()[LIMITS], np.full(3, lacks)])


def question_run(rng):
    limits = np.minimum(rng.uniform(50, 140, PAIRS), rng.exponential(400, (2, PAIRS)))
    data = ps.simulate.twins(PAIRS, identical=1, censoring=tuple(limits), seed=rng)
    fit = ps.cuminc2("Surv2(x1, d1, x2, d2) ~ 1", data, margins="common", start_time=60)
    return np.vstack([fit.predict(70, AGE, type=type)[LIMITS] for type in ("given_event", "given_survival")])


def repeat(one_run, seed, runs):
    """The results, and the share of runs with a warning."""
    results = []
    warned = 0
    for run in range(runs):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            results.append(one_run(np.random.default_rng([seed, run])))
        warned += bool(caught)
    return np.array(results, dtype=float), warned / runs


def run(report):
    table_of = partial(report.table, digits=4)
    report.text("# Validation: twins in a registry")
    report.text(
        f"Each sample has {PAIRS:,} pairs, 40% identical, who were alive and well when the registry opened or were "
        "born later. Their age at its opening is uniform up to 70, and it closes 60 years later, so the birth date "
        "sets both the entry and the end of follow-up. Each twin may also emigrate, and deaths are correlated within "
        f"pairs. The lifetime risk is 15%, and all values are at age {AGE}."
    )
    results, warned = repeat(registry_run, 0, RUNS)
    table = summarise(registry_truth(), results)
    report.text(f"## Late entry\n\nOf {RUNS} runs, {warned:.1%} gave a warning.")
    table_of(table)
    report.check_coverage(table["coverage"])

    runs = RUNS // 2
    results, warned = repeat(covariate_run, 1, runs)
    table = summarise({"intercept": LIFETIME, "slope": SLOPE, "A, in the AE model": 0.6}, results[:, :-1])
    size = (results[:, -1, 0] < 0.05).mean()
    report.text(
        "## A covariate, and the test of ACE against AE\n\nEach twin has a binary covariate, C is 0, the registry "
        f"lasts 70 years and the horizon is {OLDEST}. Of {runs} runs, {warned:.1%} gave a warning, and the test "
        f"rejected in {size:.1%}."
    )
    table_of(table)
    report.check_coverage(table["coverage"])
    report.check(
        "the size is 5%, to two Monte Carlo errors", abs(size - 0.05) < 2 * stats.bernoulli.std(0.05) / runs**0.5
    )

    results, warned = repeat(rare_run, 2, runs)
    table = summarise({"A": 0.5, "C": 0.2, "E": 0.3}, results[:, :-1])
    report.text(
        "## A rare disease\n\nThere are 5,000 pairs from `simulate.twins`, with a lifetime risk of 1%. In "
        f"{results[:, -1, 0].mean():.0%} of {runs} runs one kind of twin had no concordant pair. None was refused, and "
        f"{warned:.1%} gave a warning."
    )
    table_of(table)
    report.check("95% intervals cover at least 93%", table["coverage"] >= 0.93)

    results, warned = repeat(question_run, 3, runs)
    truth = {f"`{type}`": risk_given(type, 70, AGE, 0.7, 0.1) for type in ("given_event", "given_survival")}
    table = summarise(truth, results)
    report.text(
        f"## The twin's own question\n\nThe risk from 70 to {AGE}, in {PAIRS:,} identical pairs from `simulate.twins` "
        f"with partly shared censoring; {runs} runs."
    )
    table_of(table)
    report.check_coverage(table["coverage"])
