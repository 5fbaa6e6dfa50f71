"""Tables 1 to 4 of Li, Prentice and Lin (2008), and studies that the paper does not have."""

import numpy as np
import pandas as pd
from scipy import stats

import pairsurv as ps
from validation.crossratio import COLUMNS, PAIR, SEED, study

RUNS, TABLE_1_RUNS, COMPARISON_RUNS, BIAS_RUNS, PAPER_RUNS = 1000, 500, 400, 150, 1000
TIMES = np.array([0.1625, 0.3566, 0.5978])
T1, T2 = TIMES[[0, 0, 1, 1, 2]], TIMES[[0, 1, 1, 2, 2]]
VALUES = ["estimate", "se", "lower", "upper"]

# The means and empirical standard deviations of rho and of S at TIMES.
TABLE_1 = {
    "first only": ([0.502, 0.842, 0.692, 0.546], [0.109, 0.023, 0.035, 0.044]),
    "univariate": ([0.503, 0.842, 0.694, 0.546], [0.122, 0.025, 0.035, 0.051]),
    "bivariate": ([0.493, 0.846, 0.697, 0.555], [0.141, 0.027, 0.042, 0.055]),
}
# The SPMLE's bias in percent and its standard deviation: at (T1, T2), and for Table 3 at TIMES in each margin.
TABLES_2_TO_4 = {
    ("clayton", "first only"): (
        [3.2, 4.4, 3.3, 2.9, 0.1, 0.8, 2.7, 3.4, 0.6, 3.0, 4.0],
        [0.035, 0.035, 0.043, 0.042, 0.055, 0.031, 0.047, 0.065, 0.030, 0.040, 0.044],
    ),
    ("clayton", "univariate"): (
        [2.6, 3.3, 2.1, 0.8, -3.6, 0.6, 2.4, 3.4, 0.3, 2.2, 2.7],
        [0.032, 0.039, 0.042, 0.049, 0.064, 0.030, 0.046, 0.061, 0.034, 0.045, 0.061],
    ),
    ("clayton", "bivariate"): (
        [2.2, 1.9, 0.1, 0.1, -5.7, 0.9, 1.9, 1.0, 0.2, 1.1, 2.0],
        [0.035, 0.042, 0.047, 0.056, 0.058, 0.031, 0.047, 0.063, 0.030, 0.046, 0.063],
    ),
    ("normal", "univariate"): ([0.1, 0.0, 0.1, 0.5, 0.5], [0.040, 0.049, 0.050, 0.059, 0.056]),
}
PARAMETERS = {"normal": 0.5, "clayton": 4.0}


def joint_survival(family, theta, a, b):
    if family == "clayton":
        return (np.exp(theta * a) + np.exp(theta * b) - 1) ** (-1 / theta)
    return stats.multivariate_normal(cov=[[1, theta], [theta, 1]]).cdf(stats.norm.ppf(np.exp(-np.array([a, b]).T)))


def paper_sample(rng, family, censoring, n=120):
    first, second = rng.exponential(0.5, (2, n))
    limits = first, {"first only": np.inf, "univariate": first, "bivariate": second}[censoring]
    return ps.simulate.copula(n, family, PARAMETERS[family], censoring=limits, seed=rng)


def spmle(data, right="1", family="normal", **options):
    return ps.survcopula(f"{PAIR} ~ {right}", data, family, "spmle", **options)


def coefficients(fit):
    return pd.concat([fit.coef(), fit.se(), fit.confint()], axis=1).set_axis(VALUES, axis=1)


def stack(parts):
    """Tables of estimates, one under another, from their rows' names."""
    return pd.DataFrame(np.vstack([table[VALUES] for _, table in parts]), [x for n, _ in parts for x in n], VALUES)


def table_1_study(censoring, n_runs=TABLE_1_RUNS, n_jobs=-1):
    def estimates(data):
        fit = spmle(data, margins="common")
        return stack([(["rho"], coefficients(fit)), ([f"S({t})" for t in TIMES], fit.margins[0].predict(TIMES))])

    return study(lambda rng: paper_sample(rng, "normal", censoring), estimates, [0.5, *np.exp(-TIMES)], n_runs, n_jobs)


def efficiency_bound(censoring, times=200):
    """The least spread that a consistent estimator can have on 120 pairs, from the information of a large sample."""
    fit = spmle(paper_sample(np.random.default_rng(SEED), "normal", censoring, 120 * times), margins="common")
    return np.sqrt(times) * np.r_[fit.se(), fit.margins[0].predict(TIMES)["se"]]


def table_1(report):
    report.text(
        f"## Table 1\n\nThe normal copula with rho = 0.5, one unit exponential margin, 120 pairs, {TABLE_1_RUNS} runs. "
        "Censoring is exponential with mean 0.5: of the first time only, one for both, or one for each. The paper's "
        "survival is about 119/120 of the truth, the factor by which it shrinks its normal scores' argument; so "
        "agreement means within 0.01, plus three Monte Carlo errors of the difference. `bound` is the "
        "efficiency bound, from the information in 24,000 pairs. A spread that the paper prints below it cannot be "
        "reproduced, so ours is held to the larger of the two."
    )
    table = pd.concat(
        {name: table_1_study(name).assign(paper_mean=mean, paper_sd=sd) for name, (mean, sd) in TABLE_1.items()}
    )
    table["bound"] = np.concatenate([efficiency_bound(name) for name in TABLE_1])
    table.index = [": ".join(names) for names in table.index]
    report.table(table[["truth", "mean", "paper_mean", "sd", "paper_sd", "bound", "mean_se", "coverage", "n_failed"]])
    error = np.hypot(table["bias_mcse"], table["paper_sd"] / np.sqrt(PAPER_RUNS))
    report.check("the means agree with the paper's", (table["mean"] - table["paper_mean"]).abs() < 0.01 + 3 * error)
    error = np.hypot(table["sd_mcse"], table["paper_sd"] / np.sqrt(2 * PAPER_RUNS))
    limit = table[["paper_sd", "bound"]].max(axis=1) + 3 * error
    report.check("no spread exceeds both the paper's and the bound, to three such errors", table["sd"] < limit)
    gap = (table["mean_se"] - table["sd"]).abs()
    report.check(
        "standard errors are within 5% of the spread, plus three Monte Carlo errors",
        gap < 0.05 * table["sd"] + 3 * table["sd_mcse"],
    )
    return table["n_failed"].iloc[::4].sum(), len(TABLE_1) * TABLE_1_RUNS


def comparison_study(family, censoring, n_runs=COMPARISON_RUNS, n_jobs=-1):
    # A margin is the surface at time 0 of the other member.
    t1, t2 = np.r_[T1, TIMES, 0, 0, 0], np.r_[T2, 0, 0, 0, TIMES]
    if family == "normal":
        t1, t2 = T1, T2
    points = [f"({a:g}, {b:g})" for a, b in zip(t1, t2, strict=True)]
    rivals = ["prentice-cai", *["lin-ying"] * (censoring == "univariate")]

    def estimates(data):
        fits = {"spmle": spmle(data)} | {name: ps.survfit2(f"{PAIR} ~ 1", data, name, se="none") for name in rivals}
        return stack([([f"{name}@{x}" for x in points], fit.predict(t1, t2)) for name, fit in fits.items()])

    truth = np.tile(joint_survival(family, PARAMETERS[family], t1, t2), 1 + len(rivals))
    runs = study(lambda rng: paper_sample(rng, family, censoring), estimates, truth, n_runs, n_jobs)
    runs = runs.assign(percent=100 * runs["bias"] / runs["truth"], mse=1000 * (runs["bias"] ** 2 + runs["sd"] ** 2))
    return {name: runs.filter(like=f"{name}@", axis=0).set_axis(points) for name in ["spmle", *rivals]}


def tables_2_to_4(report):
    report.text(
        f"## Tables 2 to 4\n\nThe normal copula with separate margins, on 120 pairs, {COMPARISON_RUNS} runs. With "
        "Clayton data (theta = 4) the model is wrong. A point with a time of 0 is a margin, where Prentice-Cai is "
        "Kaplan-Meier. Bias is in percent, with a Monte Carlo error of 0.2 to 0.8, and the mean squared error is "
        "times 1,000. Lin-Ying stands in for the estimator that Table 4 does not define. These figures are reported "
        "as measured, with no target."
    )
    failed = 0
    for (family, censoring), (bias, sd) in TABLES_2_TO_4.items():
        results = comparison_study(family, censoring)
        ours = results["spmle"]
        table = {"truth": ours["truth"], "paper bias": [f"{x:.1f}" for x in bias], "paper sd": sd}
        for name, runs in results.items():
            table |= {f"{name} bias": runs["percent"].map("{:.1f}".format), f"{name} sd": runs["sd"]}
            table |= {"spmle se": ours["mean_se"], f"{name} mse": runs["mse"].map("{:.2f}".format)}
        report.text(f"### {family.capitalize()} data, censoring {censoring}")
        report.table(pd.DataFrame(table).rename_axis("(t1, t2)"))
        failed += ours["n_failed"].max()
    return failed, len(TABLES_2_TO_4) * COMPARISON_RUNS


def coverage_study(family, cox, n_runs=RUNS, n_jobs=-1, n=500):
    """The normal copula has a common margin without covariates, and separate ones with."""
    theta, slopes = {"normal": 0.5, "clayton": 2.0}[family], ({"z": 0.5}, {"z": -0.3}) if cox else None
    new = pd.DataFrame({"z": [0.0]})

    def sample(rng):
        covariates, limits = {"z": rng.normal(size=n)}, tuple(rng.uniform(0, 3, (2, n)))
        return ps.simulate.copula(n, family, theta, covariates=covariates, coef=slopes, censoring=limits, seed=rng)

    def estimates(data):
        fit = spmle(data, "z", family) if cox else spmle(data, "1", family, margins="common")
        parts = [(["dependence"], coefficients(fit)), (["tau"], fit.tau())]
        parts += [(["S1(0.5)"], fit.margins[0].predict(0.5, new)), (["S(0.5, 0.7)"], fit.predict(0.5, 0.7, new))]
        parts += [(["S(0.7 given T1 > 0.5)"], fit.predict(0.5, 0.7, new, "given_survival"))]
        return stack(parts + [([f"beta{k + 1}"], coefficients(fit.margins[k])) for k in range(2 * cox)])

    joint, tau = joint_survival(family, theta, 0.5, 0.7), {"normal": 1 / 3, "clayton": 0.5}[family]
    truth = [theta, tau, np.exp(-0.5), joint, joint / np.exp(-0.5), *[0.5, -0.3] * cox]
    return study(sample, estimates, truth, n_runs, n_jobs)


def coverage(report):
    report.text(
        f"## Coverage\n\n500 pairs, censoring uniform on (0, 3), {RUNS:,} runs, standard errors from the observed "
        "information. The Cox margins are separate, with a standard normal covariate; survival is at its value 0."
    )
    for family, cox in (("normal", False), ("normal", True), ("clayton", True)):
        table = coverage_study(family, cox)
        report.text(f"### {family.capitalize()} copula, {'Cox margins' if cox else 'a common margin'}")
        report.table(table[COLUMNS])
        report.check_coverage(table["coverage"])


def bias_study(design, n_runs=BIAS_RUNS, n_jobs=-1, n=500):
    """``design`` is "grid" or "terminal"."""

    def sample(rng):
        if design == "grid":
            limits = tuple(0.25 * rng.integers(1, 13, (2, n)))
            data = ps.simulate.copula(n, "normal", 0.5, censoring=limits, seed=rng)
            return data.assign(x1=np.ceil(data["x1"] * 4) / 4, x2=np.ceil(data["x2"] * 4) / 4)
        data = ps.simulate.copula(n, "normal", 0.5, censoring=rng.uniform(0, 3, n), seed=rng)
        return data.assign(x1=np.minimum(data["x1"], data["x2"]), d1=data["d1"] * (data["x1"] <= data["x2"]))

    def estimates(data):
        fit, alone = spmle(data), ps.survfit("Surv(x1, d1) ~ 1", data)
        curves = {"S1(0.5)": fit.margins[0], "S2(0.5)": fit.margins[1], "Kaplan-Meier S1(0.5)": alone}
        return stack([(["rho"], coefficients(fit)), *(([name], curve.predict(0.5)) for name, curve in curves.items())])

    return study(sample, estimates, [0.5, *[np.exp(-0.5)] * 3], n_runs, n_jobs)


def bias(report):
    designs = {
        "grid": "Times on a grid of 0.25\n\nEvents are recorded at the next grid point, and follow-up ends on one",
        "terminal": "The second event censors the first\n\nOne further censoring time, uniform on (0, 3), ends both",
    }
    for design, heading in designs.items():
        table = bias_study(design)
        report.text(f"## {heading}. The normal copula, 500 pairs, {BIAS_RUNS} runs.")
        report.table(table[["bias_mcse", *COLUMNS]])
        ours = table.iloc[:3]
        report.check(
            "the joint fit's bias is within three Monte Carlo errors", ours["bias"].abs() < 3 * ours["bias_mcse"]
        )


def run(report):
    report.text("# Validation: semiparametric maximum likelihood")
    failed, runs = np.add(table_1(report), tables_2_to_4(report))
    report.text(f"## Convergence\n\nOf the {runs:,} samples of 120 pairs above, {failed} gave no standard error.")
    report.check("at least 99.5% converge", failed <= 0.005 * runs)
    coverage(report)
    bias(report)
