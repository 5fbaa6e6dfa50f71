"""Tables 1 to 4 of Lakhal, Rivest and Beaudoin (2009), and studies of tau and the surfaces that it does not have."""

import itertools
import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar
from scipy.special import logsumexp

import pairsurv as ps
from pairsurv.families._lookup import get_family
from pairsurv.inference._parallel import seeded_runs

FORMULA = "Surv2(x1, d1, x2, d2) ~ 1"
SEED, RUNS, MANY_RUNS, FEW_RUNS, PAPER_RUNS = 1, 1000, 20_000, 300, 1000
TAUS = (0.2, 0.5, 0.8)
CELLS = list(itertools.product((20, 40), (100, 200, 400), TAUS))
TABLES = {1: "independent", 2: "first only", 3: "univariate", 4: "general"}

# The biases and root mean squared errors that the paper prints, times 1,000. IPCW: in the order of CELLS.
# fmt: off
PAPER_IPCW = {
    1: [(-0.18, 65.6), (0.62, 58.24), (-4.22, 38.25), (-1.71, 52.24), (0.39, 41.36), (-1.1, 27.64),
        (1.05, 34.36), (-0.21, 28.18), (-0.93, 20.86), (2.94, 95.75), (-8.74, 91.79), (-14.63, 88.73),
        (-2.37, 64.59), (0.79, 62.78), (-6.01, 60.04), (-1.74, 44.11), (-1.62, 40.72), (-1.94, 42.83)],
    2: [(-1.81, 67.65), (-2.09, 56.35), (-2.04, 30.05), (-1.31, 47.44), (0.24, 39.45), (-1.52, 21.88),
        (-1.0, 33.21), (-0.98, 27.14), (-0.15, 15.0), (4.94, 74.01), (-3.5, 64.31), (-6.12, 38.38),
        (-0.47, 54.71), (-0.02, 44.45), (-4.03, 27.58), (1.42, 37.05), (-1.53, 31.02), (-0.8, 17.9)],
    3: [(0.88, 71.61), (-1.08, 60.27), (-1.78, 31.93), (-0.8, 49.11), (1.34, 40.66), (-1.29, 22.23),
        (0.61, 35.05), (0.31, 28.99), (-1.01, 15.19), (3.32, 83.67), (0.12, 73.55), (-7.99, 42.29),
        (-2.05, 61.74), (-0.55, 49.99), (-3.53, 28.94), (-0.57, 41.77), (-1.28, 34.94), (-2.08, 19.59)],
    4: [(-1.34, 72.01), (-0.91, 67.12), (17.64, 66.01), (0.2, 49.43), (2.64, 43.7), (21.69, 46.18),
        (-0.73, 35.16), (0.45, 32.62), (22.14, 37.58), (-0.23, 128.97), (46.47, 157.49), (18.58, 117.75),
        (11.83, 92.34), (67.66, 122.95), (4.72, 113.8), (12.97, 91.7), (66.42, 99.15), (-27.81, 110.27)],
}
# The other two estimators, at 200 pairs.
PAPER_OTHERS = {
    ("brown", 1): [(8.18, 53.04), (22.67, 45.45), (21.43, 28.34),
                    (26.7, 59.8), (48.8, 64.25), (-11.16, 26.74)],
    ("brown", 2): [(3.87, 47.68), (11.3, 40.46), (7.58, 20.41),
                    (12.34, 51.83), (18.87, 43.44), (-29.42, 36.89)],
    ("brown", 3): [(8.71, 50.3), (24.08, 46.91), (26.06, 32.52),
                    (28.96, 64.22), (69.3, 82.24), (63.14, 66.05)],
    ("brown", 4): [(10.39, 49.28), (23.45, 45.52), (25.36, 31.57),
                    (32.59, 62.81), (65.27, 79.01), (39.29, 44.32)],
    ("wang-wells", 1): [(-11.35, 53.74), (-10.07, 42.43), (-11.74, 30.19),
                         (-11.77, 65.42), (-7.23, 66.76), (-9.35, 76.22)],
    ("wang-wells", 2): [(-9.26, 48.45), (-9.3, 40.86), (-11.87, 25.65),
                         (-10.48, 56.69), (-11.46, 47.5), (-14.14, 38.67)],
    ("wang-wells", 3): [(-11.2, 50.9), (-11.03, 42.13), (-15.32, 28.32),
                         (-18.36, 65.43), (-18.98, 55.75), (-24.11, 43.5)],
    ("wang-wells", 4): [(-9.88, 49.95), (-10.94, 41.63), (-12.79, 28.01),
                         (-14.13, 60.48), (-15.14, 57.55), (-15.33, 52.98)],
}
# fmt: on


def clayton(rng, n, tau):
    """Unit exponentials whose distribution functions, as in the paper, are joined by Clayton's copula."""
    hazards = get_family("clayton").simulate(n, 2 * tau / (1 - tau), rng)
    return -np.log(-np.expm1(-np.array(hazards)))


def sample(rng, table, percent, n, tau, shifted=True):
    """The censoring times are unit exponentials, shifted or else stretched until ``percent`` of the times are lost."""
    times, limits = clayton(rng, n, tau), clayton(rng, n, 0.5 if table == 4 else 0.0)
    limits = limits + np.log(50 / percent) if shifted else limits * (100 / percent - 1)
    limits[1] = {2: np.inf, 3: limits[0]}.get(table, limits[1])
    (x1, x2), (d1, d2) = np.minimum(times, limits), times <= limits
    return {"x1": x1, "d1": d1, "x2": x2, "d2": d2}


def runs(work, n_runs, *design):
    """(runs, k). Each design has its own random streams."""

    def quietly(rng):
        with warnings.catch_warnings(action="ignore", category=ps.PairsurvWarning):
            return work(rng)

    seed = int(np.random.SeedSequence([SEED, *(round(10 * x) for x in design)]).generate_state(1)[0])
    return np.array(seeded_runs(quietly, n_runs, per_task=100, seed=seed, n_jobs=-1, progress=False, description=""))


def one_tau(table, cell, method, se, rng, shifted=True):
    scheme = "independent" if table == 2 else TABLES[table]
    fit = ps.kendall(FORMULA, sample(rng, table, *cell, shifted), method, scheme, se=se)
    tau = fit.coef().item()
    return [tau] if se == "none" else [tau, fit.se().item(), *fit.confint().to_numpy()[0]]


def deviate(values, mean):
    """How far the mean of the paper's runs lies below that of ``values``, as a normal deviate.

    It is the signed root of the saddlepoint approximation. Squared errors are too skewed for their standard error.
    """
    scaled = (values - mean) / values.std()
    tilt = minimize_scalar(lambda t: logsumexp(t * scaled, b=1 / len(values)), bounds=(-20, 20), method="bounded")
    return np.sign(scaled.mean()) * np.sqrt(2 * max(-tilt.fun, 0) / (1 / len(values) + 1 / PAPER_RUNS))


def against_paper(estimates, tau, printed):
    """Bias and error times 1,000 beside the paper's, and their distances in Monte Carlo errors of the difference."""
    errors = 1000 * (estimates - tau)
    bias, rmse = errors.mean(), np.sqrt(np.mean(errors**2))
    return {
        "bias": bias,
        "paper's bias": printed[0],
        "rmse": rmse,
        "paper's rmse": printed[1],
        "bias gap": (bias - printed[0]) / (errors.std() * np.sqrt(1 / len(errors) + 1 / PAPER_RUNS)),
        "rmse gap": deviate(errors**2, printed[1] ** 2),
    }


def label(cell):
    return "{}%, {}, {}".format(*cell)


def as_table(rows, name="censored, pairs, tau"):
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis(name)


def weighted(table, cell, printed, shifted=True):
    n_runs = MANY_RUNS if shifted and (table, cell[2]) == (1, 0.8) else 4 * RUNS if cell[0] == 20 else RUNS
    work = partial(one_tau, table, cell, "ipcw", "influence", shifted=shifted)
    tau, se, lower, upper = runs(work, n_runs, table, *cell).T
    return against_paper(tau, cell[2], printed) | {
        "sd": 1000 * tau.std(),
        "mean se": 1000 * np.nanmean(se),
        "coverage %": 100 * np.mean((lower <= cell[2]) & (cell[2] <= upper)),
        "above 1": int((tau >= 1).sum()),
    }


def check_coverage(report, result):
    report.check("at 20% censoring, 95% intervals cover 93% to 97%", result["coverage %"].round(6).between(93, 97))


def weighted_tables(report):
    report.text(
        "Unit exponential times whose distribution functions are joined by Clayton's copula. The paper calls its "
        "censoring times exponential, with a parameter that sets the censored fraction. We take that parameter for a "
        "shift: a censoring time is a unit exponential plus log(50 / percent). Only then do its tables reproduce; "
        "with a rate, as under Censoring that starts at 0, they do not."
    )
    report.text(
        f"Bias, rmse, sd and se are times 1,000. The paper has {PAPER_RUNS:,} runs. We have {4 * RUNS:,} at 20% "
        f"censoring and {RUNS:,} at 40%; but {MANY_RUNS:,} in Table 1 at a tau of 0.8, where rare huge weights make up "
        "much of the error, and fewer runs understate its Monte Carlo error. A gap is the "
        "difference from its figure in Monte Carlo errors of that difference, allowing for the rmse's skewness. With "
        "over 100 such comparisons, agreement means a gap below 3.5. "
        "Coverage is that of 95% intervals from the influence function. A run "
        "whose estimate exceeds 1 has no interval, and counts as not covered."
    )
    for table in (1, 2, 3):
        printed = zip(CELLS, PAPER_IPCW[table], strict=True)
        result = as_table({label(cell): weighted(table, cell, figures) for cell, figures in printed})
        report.text(f"## Table {table}, IPCW: {TABLES[table]} censoring")
        report.table(result, 1)
        report.check("the paper's biases", result["bias gap"].abs() < 3.5)
        report.check("the paper's root mean squared errors", result["rmse gap"].abs() < 3.5)
        check_coverage(report, result.iloc[:9])


def column(table, method, printed, shifted=True):
    """At 200 pairs."""
    rows = {}
    for cell, figures in zip(CELLS[3:6] + CELLS[12:15], printed, strict=True):
        estimates = runs(partial(one_tau, table, cell, method, "none", shifted=shifted), FEW_RUNS, table, *cell)
        rows[f"{table}: {label(cell)}"] = against_paper(estimates[:, 0], cell[2], figures)
    return as_table(rows, "table: censored, pairs, tau")


def other_columns(report):
    report.text(
        f"## Table 4, IPCW: general censoring\n\nAt 200 pairs, with {FEW_RUNS} runs, as are the next two tables. "
        "The censoring times have a tau of 0.5. These are reported as measured, and are no targets."
    )
    report.table(column(4, "ipcw", PAPER_IPCW[4][3:6] + PAPER_IPCW[4][12:15]), 1)
    for method, title in (("brown", "Brown, Hollander and Korwar"), ("wang-wells", "Wang and Wells")):
        report.text(f"## Tables 1 to 4: {title}")
        report.table(pd.concat([column(table, method, PAPER_OTHERS[method, table]) for table in TABLES]), 1)


def censoring_from_zero(report):
    report.text(
        "## Censoring that starts at 0\n\nHere the censoring times are exponential, with a rate that sets the "
        "fraction. The intervals should cover under this design too. IPCW, with 200 pairs and 20% censoring:"
    )
    rows = {}
    for table, k in itertools.product((1, 2, 3), (3, 4, 5)):
        rows[f"{table}: {label(CELLS[k])}"] = weighted(table, CELLS[k], PAPER_IPCW[table][k], shifted=False)
    result = as_table(rows, "table: censored, pairs, tau")
    report.table(result, 1)
    check_coverage(report, result)
    report.text("Brown's bias tells the two designs apart, since it depends on when the censorings fall:")
    report.table(column(1, "brown", PAPER_OTHERS["brown", 1], shifted=False), 1)


def sizes(report):
    report.text(
        "## Size of the tests\n\nThe percentage rejected at 5%, with 200 pairs, 40% censoring from time 0 and "
        f"{RUNS:,} runs. Oakes's test is under independence; the two groups compared have 100 pairs and a tau of 0.5."
    )

    def rejects(table, rng):
        independent = ps.kendall(FORMULA, sample(rng, table, 40, 200, 0.0, False), se="none")
        groups = ps.kendall(FORMULA[:-1] + "g", sample(rng, table, 40, 200, 0.5, False) | {"g": np.arange(200) % 2})
        equal = groups.test_equality().p_value if groups.se().notna().all() else 1.0
        return np.array([independent.test_independence().p_value, equal]) < 0.05

    rows = {TABLES[table]: 100 * runs(partial(rejects, table), RUNS, table).mean(axis=0) for table in (1, 3)}
    result = as_table(rows, "censoring").set_axis(["Oakes's test", "equal taus"], axis=1)
    report.table(result, 1)
    report.check("both tests reject 3% to 7%", (result >= 3) & (result <= 7))


def surfaces(report):
    report.text(
        "## The surfaces\n\n200 pairs, a tau of 0.5 and 40% univariate censoring from time 0. The methods with an "
        f"influence have {RUNS:,} runs; the others have {FEW_RUNS} runs of 100 bootstrap replicates."
    )
    t1, t2 = np.array([0.3, 0.5, 1.2]), np.array([0.3, 1.0, 1.2])
    u, v = -np.expm1(-t1), -np.expm1(-t2)
    truth = 1 - u - v + (u**-2 + v**-2 - 1) ** -0.5

    def predicted(method, rng):
        fit = ps.survfit2(FORMULA, sample(rng, 3, 40, 200, 0.5, False), method, n_boot=100, seed=rng, progress=False)
        return fit.predict(t1, t2)[["estimate", "se", "lower", "upper"]].to_numpy()

    rows = {}
    for method, n_runs in {"dabrowska": RUNS, "lin-ying": RUNS, "prentice-cai": FEW_RUNS, "volterra": FEW_RUNS}.items():
        for k, (estimate, se, lower, upper) in enumerate(runs(partial(predicted, method), n_runs).transpose(1, 2, 0)):
            covered = np.mean((lower <= truth[k]) & (truth[k] <= upper))
            values = {"mean": estimate.mean(), "sd": estimate.std(), "mean se": se.mean(), "coverage": covered}
            rows[f"{method} ({t1[k]}, {t2[k]})"] = {"truth": truth[k], **values}
    result = as_table(rows, "method (t1, t2)")
    report.table(result)
    report.check("the influence's 95% intervals cover 93% to 97%", result["coverage"].iloc[:6].between(0.93, 0.97))


def run(report):
    report.text("# Validation: Kendall's tau and the joint survival surface")
    for part in (weighted_tables, other_columns, censoring_from_zero, sizes, surfaces):
        part(report)
