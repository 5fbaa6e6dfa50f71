"""Parametric margins with strata, whose rows hold only their own stratum's columns, against the literal likelihood."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

import pairsurv as ps
from pairsurv.numerics._newton import ascent
from tests.reference import parametric as literal
from tests.support import assert_influence, wrong_distribution

FORMULA = "Surv(entry, time, status) ~ z + strata(g)"


def families(size, n_strata, mixed, n=60):
    """Simulated clusters with a gamma frailty. With ``mixed``, the members of one may be in different strata."""
    rng = np.random.default_rng(0)
    ids = np.repeat(np.arange(n), size)
    g = rng.integers(n_strata, size=len(ids)) if mixed else ids % n_strata
    z = rng.normal(g / 2)
    frailty = rng.gamma(1.0, size=n)[ids]
    time = (np.log1p(rng.exponential(size=len(ids)) / frailty) * np.exp(0.3 * g - 0.4 * z)) ** (1 / (1 + g / 4))
    end = stats.uniform(1, 2).rvs(len(ids), rng)
    return pd.DataFrame({"id": ids, "g": g, "z": z, "time": np.minimum(time, end), "status": time < end, "entry": 0.0})


def ends(margin, coef, data):
    """``literal.ends`` in each stratum. Intercepts after the first are differences from it."""
    n_strata = data["g"].max() + 1
    differences, slope, shapes = np.split(coef[1:], [n_strata - 1, n_strata])
    own = np.empty((4, len(data)))
    for k, intercept in enumerate(coef[0] + np.append(0, differences)):
        rows = data[data["g"] == k]
        of_stratum = np.concatenate([[intercept], slope, shapes.reshape(n_strata, -1)[k]])
        knots = margin.knots.to_numpy()[k] if margin.dist == "spline" else None
        times = rows["time"].to_numpy(), np.full(len(rows), np.inf), rows["entry"].to_numpy()
        own[:, rows.index] = literal.ends(margin.dist, of_stratum, rows[["z"]].to_numpy(), *times, knots)
    return own


@pytest.mark.parametrize(("dist", "df"), [("gompertz", None), ("spline", 2)])
def test_a_margin_alone(dist, df):
    data = families(3, 4, True)
    data["entry"] = data["time"] * (data.index % 3) / 10
    fit = ps.survreg(FORMULA, data, dist, df=df)

    def log_likelihood(coef):
        return literal.alone(ends(fit, coef, data), data["status"]).sum()

    literal.assert_maximum(log_likelihood, fit.coef().to_numpy(), fit.vcov(), fit.glance()["log_lik"].item())


@pytest.mark.parametrize("mixed", [False, True])
@pytest.mark.parametrize(("size", "dist", "df"), [(2, "weibull", None), (2, "spline", 2), (3, "spline", 2)])
@wrong_distribution
def test_the_joint_fit(size, dist, df, mixed):
    data = families(size, 3, mixed)
    formula = "Surv(time, status) ~ z + strata(g) + cluster(id)"
    fit = ps.survcopula(formula, data, dist=dist, df=df, margins="common", likelihood="full", robust=False)
    margin = fit.margins[0]

    def log_likelihood(point):
        theta = np.full(len(data), point[-1])
        return literal.gamma_frailty(
            theta, ends(margin, point[:-1], data), data["status"].to_numpy(), data["id"].to_numpy()
        )

    terms = fit.all_terms()
    literal.assert_maximum(log_likelihood, terms.coef().to_numpy(), terms.vcov(), fit.glance()["log_lik"].item())


@wrong_distribution
def test_the_influence_of_two_stages():
    data = families(2, 3, True).pivot_table(["g", "z", "time", "status"], "id", np.tile(["1", "2"], 60))
    data.columns = data.columns.map("".join)
    formula = "Surv2(time1, status1, time2, status2) ~ z1 + strata(g1) | z2 + strata(g2)"
    assert_influence(
        lambda weights: ps.survcopula(formula, data, method="two-stage", dist="weibull", weights=weights), np.ones(60)
    )


def test_a_covariate_that_the_strata_determine_has_no_coefficient():
    data = families(3, 4, True).assign(level=lambda x: 1e6 + 0.1 * x["g"] ** 2, constant=0.1)
    plain, fit = (ps.survreg(FORMULA + more, data, "gompertz") for more in ("", " + level + constant"))
    assert fit.coef()[["level", "constant"]].isna().all()
    assert_allclose(fit.coef().dropna(), plain.coef(), rtol=1e-9)


def test_one_stratum_with_a_single_visit_is_not_identified():
    data = families(4, 3, True)
    visit = np.where(data["g"] == 2, 0.8, np.linspace(0.2, 1, len(data)))
    failed = data["time"] < visit
    data = data.assign(lower=np.where(failed, 0, visit), upper=np.where(failed, visit, np.inf))
    formula = 'Surv(lower, upper, type = "interval2") ~ strata(g)'
    assert ps.survreg(formula, data[data["g"] < 2], "spline", df=1).glance()["converged"].item()
    with pytest.warns(ps.PairsurvWarning, match="too few distinct times"):
        ps.survreg(formula, data, "gompertz")


@pytest.mark.parametrize("least", [0.5, 1e-10, -0.5])
def test_newtons_step_in_many_parameters(least):
    rng = np.random.default_rng(0)
    axes = linalg.block_diag(*stats.ortho_group.rvs(3, 50, rng))
    curvature = np.append(least, rng.uniform(1, 2, 149))
    gradient = rng.normal(size=150)
    step, degenerate = ascent(gradient, -axes * curvature @ axes.T, np.zeros(150, dtype=bool))
    assert_allclose(step, axes @ (gradient @ axes / np.abs(curvature)), rtol=1e-4 if least == 1e-10 else 1e-10)
    assert np.flatnonzero(degenerate).tolist() == ([] if least > 0.1 else [0, 1, 2])
