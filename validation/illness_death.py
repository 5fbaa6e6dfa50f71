"""Bias and coverage of the illness-death model."""

import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats

import pairsurv as ps
from tests.reference.illness_death import Weibulls

RUNS = 1000
RUNS_WITH_SCANS = 400  # whose fits are slower
PATIENTS = 400
RATES = np.array([0.8, 0.3, 1.0])
SHAPES = np.array([1.3, 1.0, 0.8])
EFFECTS = np.array([-0.5, 0.0, 0.3])
HORIZON = 2.0
EXACT = "Surv2(x1, d1, x2, d2, terminal=2) ~ arm"
SCANS = 'Surv2(l1, r1, l2, r2, type="interval2", terminal=2) ~ arm'
FRAILTY_NOTE = "So few patients determine the variance of a frailty only roughly, and its interval is a little short."
# The formula, the options of the fit, and those of the generator.
DESIGNS = {
    "Cox hazards, forward clock": (EXACT, {}, {}),
    "Cox hazards, reset clock": (EXACT, {"clock": "reset"}, {"clock": "reset"}),
    "Weibull hazards, a frailty of variance 1": (EXACT, {"dist": "weibull", "frailty": True}, {"frailty": 1.0}),
    "Weibull hazards, scans every 0.25": (SCANS, {"dist": "weibull"}, {"visits": 0.25}),
}


def draw(arm, seed, **options):
    coef = [{"arm": effect} for effect in EFFECTS]
    return ps.simulate.illness_death(len(arm), RATES, SHAPES, covariates={"arm": arm}, coef=coef, seed=seed, **options)


def truths(options, design):
    """From the equations, and for the mean times and the correlations from a million patients of each arm."""
    variance = design.get("frailty", 0.0)
    treated = Weibulls(np.exp(-EFFECTS / SHAPES) / RATES, SHAPES, design.get("clock") == "reset", variance)
    values = dict(zip(["healthy to ill", "healthy to dead", "ill to dead"], EFFECTS, strict=True))
    if variance:
        values["frailty variance"] = variance
    values["healthy at 1"] = treated.healthy(1.0)
    values["ill at 1"] = treated.ill_between(0, 1, 1)
    values["dead at 1"] = 1 - treated.joint(0, 1.0)
    values["alive at 1.5, if ill from 0.5"] = treated.ill_at(0.5, 1.5) / treated.ill_at(0.5, 0.5)
    values["alive at 1.5, if healthy at 0.5"] = treated.joint(0.5, 1.5) / treated.healthy(0.5)
    unscanned = design | {"visits": None}
    arms = [draw(np.full(10**6, arm), RUNS + arm, censoring=HORIZON, **unscanned) for arm in (0, 1)]
    healthy, alive = (arms[1][time].mean() - arms[0][time].mean() for time in ("x1", "x2"))
    values |= {"gain in time healthy": healthy, "gain in time ill": alive - healthy, "gain in time dead": -alive}
    if "dist" not in options:
        values["Kendall's tau"] = stats.kendalltau(arms[1]["x1"], arms[1]["x2"])[0]
        values["Pearson's correlation"] = arms[1]["x1"].corr(arms[1]["x2"])
    return pd.Series(values)


def one_run(formula, options, design, seed):
    """(quantities, 4): the estimates, their errors and their limits."""
    data = draw(np.arange(PATIENTS) % 2, seed, censoring=stats.uniform(1, 2), **design)
    treated = {"arm": [1]}
    with warnings.catch_warnings(action="ignore", category=ps.PairsurvWarning):
        fit = ps.illness_death(formula, data, **options)
        tables = [
            pd.concat([fit.coef(), fit.se(), fit.confint()], axis=1),
            fit.states(1, treated),
            fit.predict(0.5, 1.5, treated, "given_event"),
            fit.predict(0.5, 1.5, treated, "given_survival"),
            fit.time_in_states(HORIZON, {"arm": [0, 1]}, contrast=True),
        ]
        if "dist" not in options:
            tables.append(fit.correlation(HORIZON, treated))
    return np.vstack([table[["estimate", "se", "lower", "upper"]] for table in tables])


def run(report):
    report.text("# Validation: the illness-death model")
    report.text(
        f"Each trial has {PATIENTS} patients in two arms, who are followed for a time that is "
        "uniform from 1 to 3. "
        f"The hazards are Weibull, with rates {RATES.tolist()} and shapes {SHAPES.tolist()}. The first rows "
        "are the log hazard ratios. The probabilities and correlations are those of the treated arm, and the gains are "
        f"its mean times less those of the other arm, up to {HORIZON:g}. A run without an interval counts as a miss."
    )
    for name, (formula, options, design) in DESIGNS.items():
        truth = truths(options, design)
        n_runs = RUNS_WITH_SCANS if formula == SCANS else RUNS
        runs = Parallel(n_jobs=-1)(delayed(one_run)(formula, options, design, seed) for seed in range(n_runs))
        estimate, se, lower, upper = np.transpose(runs, (2, 0, 1))
        columns = {
            "truth": truth,
            "mean": estimate.mean(axis=0),
            "sd": estimate.std(axis=0),
            "mean se": np.nanmean(se, axis=0),
            "coverage": ((lower <= truth.to_numpy()) & (truth.to_numpy() <= upper)).mean(axis=0),
        }
        report.text(f"## {name}, {n_runs:,} trials")
        report.table(pd.DataFrame(columns))
        # Fewer runs could not tell 93% from 95%, so they are held to three Monte Carlo errors.
        margin = 0.02 if n_runs == RUNS else 0.03
        holds = pd.Series(np.abs(columns["coverage"] - 0.95) < margin + 1e-9, truth.index)
        known = ["frailty variance"] if "frailty" in options else []
        report.check(f"95% intervals cover {0.95 - margin:.0%} to {0.95 + margin:.0%}", holds, known)
    report.text(FRAILTY_NOTE)
