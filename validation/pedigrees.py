"""Coverage and size in pedigrees."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import pairsurv as ps
from pairsurv._errors import silenced
from validation.crossratio import COLUMNS, study

RUNS = 1000
FORMULA = "Surv(time, status) ~ z"


def sample(rng, shared=0.2, n=300, sizes=(5, 51)):
    sizes = rng.integers(*sizes, n)
    options = {"covariates": {"z": rng.exponential(size=sizes.sum())}, "coef": {"z": 0.3}}
    people = ps.simulate.pedigrees(sizes, 0.5, shared, censoring=stats.uniform(0, 0.6), seed=rng, **options)
    return people.assign(time=people["time"].mask(rng.random(len(people)) < 0.3))


def fit(people, components):
    pedigree = ps.Pedigree(people, household="household")
    with silenced(ps.PairsurvWarning):
        return ps.survcopula(FORMULA, people, "normal", id="id", relatives=pedigree, components=components)


def shares(people):
    return fit(people, "ACE").heritability().set_index("component")


def at_the_boundary(people):
    larger = fit(people, "ACE")
    table = larger.heritability()
    truth = np.array([0.5, 0.0, 0.5])
    rates = [
        *((table["lower"] <= truth) & (truth <= table["upper"])),
        ps.anova(fit(people, "AE"), larger).p_value < 0.05,
    ]
    names = ["A is covered", "C is covered", "E is covered", "AE is rejected at 5%"]
    return pd.DataFrame({"estimate": np.array(rates, dtype=float)}, names)


def run(report):
    report.text("# Validation: pedigrees")
    report.text(
        "There are 300 families of 5 to 50 members in three generations, with A = 0.5 and C = 0.2. The Cox margin has "
        "a skewed covariate. About 30% of the people have the event, and 30% have no outcome and only link the others. "
        f"There are {RUNS:,} runs."
    )
    table = study(sample, shares, [0.5, 0.2, 0.3], RUNS, -1)
    report.table(table[COLUMNS])
    report.check_coverage(table["coverage"])
    report.text(
        f"## A share that is 0\n\nHere C is 0, the families have 5 to 15 members, and there are {RUNS // 2} runs."
    )
    draw = partial(sample, shared=0.0, sizes=(5, 16))
    rates = study(draw, at_the_boundary, [0.95, 0.95, 0.95, 0.05], RUNS // 2, -1)["mean"]
    report.table(rates.to_frame("share of runs"))
    report.check("the intervals cover at least 93%", rates.iloc[:3] >= 0.93)
    report.check("the test rejects 3% to 7%", 0.03 <= rates.iloc[3] <= 0.07)
