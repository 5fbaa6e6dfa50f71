"""Tables 3 and 4 of Nan, Lin, Lisabeth and Harlow (2006), and studies that the paper does not have."""

import numpy as np
import pandas as pd

import pairsurv as ps

PAIR = "Surv2(x1, d1, x2, d2)"
TRUTH, BREAKS = [0.9, 2.0, 4.0, 1.5], [0.25, 0.5, 0.75]
SEED, RUNS, PAPER_RUNS = 1, 1000, 100
COLUMNS = ["truth", "mean", "sd", "mean_se", "coverage", "n_failed"]

# The means and empirical standard deviations that the paper prints.
PAPER = {
    (3, "direct"): ([0.92, 2.04, 4.09, 1.51], [0.12, 0.31, 0.66, 0.25]),
    (3, "sequential"): ([0.92, 2.04, 4.09, 1.51], [0.12, 0.31, 0.65, 0.25]),
    (4, "sequential"): ([0.89, 2.02, 3.98, 1.51], [0.08, 0.27, 0.68, 0.30]),
}


def sample(rng, table, n=500, truth=TRUTH, breaks=BREAKS):
    cox = {}
    if table == 4:
        covariates = {"z1": rng.uniform(size=n), "z2": rng.normal(1, 1, n)}
        cox = {"covariates": covariates, "coef": ({"z1": 1}, {"z2": 1})}
    return ps.simulate.piecewise(n, truth, breaks, censoring=tuple(rng.uniform(0, 2.3, (2, n))), seed=rng, **cox)


def fit(data, method="sequential", breaks=BREAKS, **options):
    return ps.crossratio(f"{PAIR} ~ {'z1 | z2' if 'z1' in data else '1'}", data, breaks, method, **options)


def study(generator, estimator, truth, n_runs=RUNS, n_jobs=-1):
    return ps.simulate.study(generator, estimator, truth, n_runs, SEED, n_jobs, progress=False)


def paper_study(table, method, n_runs=RUNS, n_jobs=-1):
    return study(lambda rng: sample(rng, table), lambda data: fit(data, method), TRUTH, n_runs, n_jobs)


def paper_tables(report):
    report.text(
        f"Unit exponential margins, 500 pairs, censoring uniform on (0, 2.3), {RUNS:,} runs. Table 4 adds Cox "
        f"covariates. The paper has {PAPER_RUNS} runs and two decimals, so agreement means within three Monte Carlo "
        "errors of the difference, plus 0.005. The standard errors are the influence function's."
    )
    for table, method in [(3, "direct"), (3, "sequential"), (3, "joint"), (4, "sequential"), (4, "joint")]:
        result = paper_study(table, method)
        report.text(f"## The design of Table {table}: {method}")
        if (table, method) in PAPER:
            means, sds = PAPER[table, method]
            report.table(result[COLUMNS].assign(paper_mean=means, paper_sd=sds))
            width = 3 * np.sqrt(1 + RUNS / PAPER_RUNS)
            report.check("the paper's means", (result["mean"] - means).abs() < width * result["bias_mcse"] + 0.005)
            report.check("the paper's SDs", (result["sd"] - sds).abs() < width * result["sd_mcse"] + 0.005)
        else:
            report.table(result[COLUMNS])
        report.check_coverage(result["coverage"])


def predictions(report):
    report.text("## Predictions\n\nThe design of Table 3. The truth is the fit to 2,000,000 uncensored pairs.")

    def table(model):
        parts = {
            "P(T1 > 0.6, T2 > 0.6)": model.predict(0.6, 0.6),
            "P(T2 > 0.6 given T1 = 0.6)": model.predict(0.6, 0.6, type="given_event"),
            "P(T2 > 1 given T1 > 0.4)": model.predict(0.4, 1, type="given_survival"),
            "median given T1 = 0.4": model.quantile(0.5, 0.4),
            "the same, Kaplan-Meier form": model.quantile(0.5, 0.4, method="kaplan-meier"),
        }
        return pd.concat(parts.values()).set_axis(list(parts))

    truth = table(fit(ps.simulate.piecewise(2_000_000, TRUTH, BREAKS, seed=SEED), se="none"))["estimate"]
    result = study(lambda rng: sample(rng, 3), lambda data: table(fit(data)), truth)
    report.table(result[COLUMNS])
    report.check_coverage(result["coverage"])


def merging(report):
    report.text("## Size of the test that strips merge\n\nThe design of Table 3, with each strip cut in two.")

    def rejects(data):
        fine = fit(data, breaks=[0.125, 0.25, 0.375, 0.5, 0.625, 0.75, 1.1])
        return pd.DataFrame({"estimate": [float(ps.anova(fit(data), fine).p_value < 0.05)]})

    results = {f"{n:,} pairs": study(lambda rng, n=n: sample(rng, 3, n), rejects, 0.05) for n in (500, 2000)}
    table = pd.concat(results).droplevel(1)[["mean", "n_failed"]]
    report.table(table.rename(columns={"mean": "rejected at 5%"}))


def negative_dependence(report):
    report.text(
        "## Cross-ratios well below 1\n\nOne strip, and otherwise the design of Table 3. A failed run is one whose "
        "likelihood had no interior maximum, which the fit reports."
    )
    results = [
        study(lambda rng, x=x: sample(rng, 3, truth=x, breaks=[]), lambda data: fit(data, breaks=[]), x)
        for x in (0.8, 0.7, 0.6, 0.5, 0.4)
    ]
    report.table(pd.concat(results)[COLUMNS].set_index("truth"))


def coarse_times(report):
    report.text(
        "## Tied times\n\nThe design of Table 3 with 5,000 pairs, a normal covariate of slope 0.5, and 50 runs. "
        "Event and censoring times are rounded "
        "up to a grid of 0.125 before one censors the other. The entries are mean estimates."
    )

    def coarse(rng, n=5000):
        data = ps.simulate.piecewise(
            n,
            TRUTH,
            BREAKS,
            covariates={"z1": (z := rng.normal(size=n)), "z2": z},
            coef={"z1": 0.5},
            seed=rng,
        )
        for k in "12":
            time, limit = (np.ceil(x / 0.125) * 0.125 - 0.01 for x in (data[f"x{k}"], rng.uniform(0, 2.3, n)))
            data[f"x{k}"], data[f"d{k}"] = np.minimum(time, limit), time <= limit
        return data

    means = {
        ties: study(coarse, lambda data, ties=ties: fit(data, ties=ties, se="none"), TRUTH, 50)["mean"]
        for ties in ("efron", "breslow")
    }
    report.table(pd.DataFrame({"truth": TRUTH, **means}))


def run(report):
    report.text("# Validation: the piecewise cross-ratio")
    for part in (paper_tables, predictions, merging, negative_dependence, coarse_times):
        part(report)
