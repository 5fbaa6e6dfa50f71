"""Coverage of the two-stage copula fit, and the size of its test of independence."""

import numpy as np
import pandas as pd

import pairsurv as ps
from validation.crossratio import COLUMNS, PAIR, study

RUNS = 1000

# Each family's parameter at a Kendall's tau near 0.4.
PARAMETERS = {"clayton": 4 / 3, "gumbel": 5 / 3, "frank": 4.2, "normal": 0.59, "joe": 2.2, "plackett": 6.6}


def sample(rng, family, parameter, cox=False, n=400):
    covariates = {"covariates": {"z": rng.normal(size=n)}, "coef": {"z": 0.5}} if cox else {}
    return ps.simulate.copula(n, family, parameter, censoring=tuple(rng.uniform(0, 3, (2, n))), seed=rng, **covariates)


def coverage_study(family, cox, n_runs=RUNS, n_jobs=-1):
    formula, margins = (f"{PAIR} ~ z", "common") if cox else (f"{PAIR} ~ 1", "separate")
    return study(
        lambda rng: sample(rng, family, PARAMETERS[family], cox),
        lambda data: ps.survcopula(formula, data, family, margins=margins),
        PARAMETERS[family],
        n_runs,
        n_jobs,
    )


def size_study(family, n_runs=RUNS, n_jobs=-1):
    def rejects(data):
        test = ps.survcopula(f"{PAIR} ~ 1", data, family, se="none").test_independence()
        return pd.DataFrame({"estimate": [float(test.p_value < 0.05)]})

    def independent(rng):
        return ps.simulate.copula(400, tau=0, censoring=rng.uniform(0, 3, 400), seed=rng)

    return study(independent, rejects, 0.05, n_runs, n_jobs)["mean"].iloc[0]


def run(report):
    report.text("# Validation: two-stage copula fits")
    report.text(
        f"400 pairs, unit exponential margins, Kendall's tau near 0.4, censoring uniform on (0, 3), {RUNS:,} runs. "
        "The standard errors are the influence function's."
    )
    for cox, heading in ((False, "Separate Kaplan-Meier margins"), (True, "A common Cox margin")):
        table = pd.concat({family: coverage_study(family, cox) for family in PARAMETERS}).droplevel(1)
        report.text(f"## {heading}")
        report.table(table[COLUMNS])
        report.check_coverage(table["coverage"])
    report.text("## Size of the test of independence\n\nIndependent times, with one censoring time for both members.")
    sizes = pd.DataFrame({"rejected at 5%": {family: size_study(family) for family in PARAMETERS}})
    report.table(sizes)
    report.check("at most 5%, to three Monte Carlo errors", sizes < 0.05 + 3 * np.sqrt(0.05 * 0.95 / RUNS))
