"""Interval-censored pairs with Weibull margins, beside R's survreg and a general optimiser."""

import os
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose
from scipy import optimize, stats

import pairsurv as ps
from benchmarks._bench import COVARIATES, in_turns, timed, timed_in_r
from benchmarks.survcopula import clayton_members

FORMULA = f'Surv(l, r, type = "interval2") ~ {COVARIATES}'


def visited(n):
    """One row for each member, seen about four times."""
    rng = np.random.default_rng(1)
    covariates = {f"z{k}": rng.normal(size=n) for k in range(5)}
    options = {"coef": {"z0": 0.3, "z1": -0.2}, "censoring": stats.uniform(0.5, 2), "visits": stats.uniform(0.2, 0.4)}
    wide = ps.simulate.copula(
        n, parameter=2.0, margins=stats.weibull_min(1.5), covariates=covariates, seed=rng, **options
    )
    halves = [wide[list(covariates)].assign(id=wide.index, l=wide[f"l{k}"], r=wide[f"r{k}"]) for k in (1, 2)]
    return pd.concat(halves, ignore_index=True).replace({"l": {0: np.nan}, "r": {np.inf: np.nan}})


def fit(data):
    return ps.survcopula(f"{FORMULA} + cluster(id)", data, dist="weibull")


def with_strata(bench):
    """Ten times the strata on the same rows."""
    data = clayton_members(50_000)
    right = f"Surv(x, d) ~ {COVARIATES} + strata(centre)"
    calls = {
        "`survreg`, Weibull, 100,000 rows": partial(ps.survreg, right),
        "`survreg`, spline, 100,000 rows": partial(ps.survreg, right, dist="spline"),
        "`survcopula`, Weibull, 50,000 pairs": partial(ps.survcopula, f"{right} + cluster(id)", dist="weibull"),
    }
    for work, call in calls.items():
        fits = (partial(call, data.assign(centre=data["id"] % n_strata)) for n_strata in (10, 100))
        (few, _), (many, result) = in_turns(*(partial(timed, each) for each in fits))
        assert result.glance()["converged"].item()
        bench.speed(f"{work}, 100 strata", many, "10 strata", few)


def by_optimiser(eyes, terms):
    """BFGS on the literal likelihood with centred covariates, and a Hessian by differences."""
    design, ends = (eyes[terms] - eyes[terms].mean()).to_numpy(), eyes[["Left", "Right"]].to_numpy().T

    def loss(x):
        survival, theta = np.exp(-((ends / np.exp(x[0])) ** np.exp(x[1])) * np.exp(design @ x[3:])), np.exp(x[2])
        corners = (survival[:, None, ::2] ** -theta + survival[:, 1::2] ** -theta - 1) ** (-1 / theta)
        return -np.log(corners[0, 0] - corners[0, 1] - corners[1, 0] + corners[1, 1]).sum()

    with np.errstate(all="ignore"):
        # The first step follows the gradient, and that of the sum leads to where the literal form is NaN.
        x = optimize.minimize(lambda at: loss(at) / len(eyes), [2.0, 0, 0, 0, 0, 0]).x
        hessian = optimize.approx_fprime(x, lambda at: optimize.approx_fprime(at, loss, 1e-5), 1e-5)
    return np.exp(x[2]) * np.array([1, np.sqrt(np.linalg.inv(hessian)[2, 2])])


def run(bench):
    data = visited(100_000)
    code = f"fit <- survival::survreg({FORMULA}, data)"
    (ours, result), (theirs, _) = in_turns(
        lambda: timed(lambda: fit(data), 1), lambda: timed_in_r(code, repeats=1, data=data)
    )
    assert abs(result.coef()["theta"] - 2) < 4 * result.se()["theta"]
    bench.speed(
        "`survcopula`, Weibull, 100,000 interval-censored pairs", ours, "R `survreg`, both margins' rows", theirs
    )
    if folder := os.environ.get("PAIRSURV_EXTERNAL_DATA"):
        eyes, terms = pd.read_csv(Path(folder) / "areds-eyes.csv"), ["ENROLLAGE", "rs2284665", "SevScaleBL"]
        formula = f'Surv(Left, Right, type = "interval2") ~ {" + ".join(terms)} + cluster(id)'
        ours, result = timed(lambda: ps.survcopula(formula, eyes, dist="weibull"))
        theirs, expected = timed(lambda: by_optimiser(eyes, terms))
        assert_allclose([result.coef().item(), result.se().item()], expected, rtol=2e-3)
        bench.speed(
            "`survcopula`, Weibull, the 629 pairs of AREDS", ours, "SciPy's BFGS on the literal likelihood", theirs
        )
    with_strata(bench)
    bench.growth("`survcopula`, intervals", visited, fit, 200_000)
