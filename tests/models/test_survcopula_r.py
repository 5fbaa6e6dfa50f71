"""Two-stage fits against R's copula and mets."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq

import pairsurv as ps
from pairsurv.families._lookup import get_family
from tests.support import FAMILIES, PAIR, as_long, copula_pairs

MAKE = """
    make <- function(x) suppressMessages(switch(family,
        clayton = copula::claytonCopula(x), gumbel = copula::gumbelCopula(x), frank = copula::frankCopula(x),
        normal = copula::normalCopula(x), joe = copula::joeCopula(x), plackett = copula::plackettCopula(x)))
    # optimize() compares values, which near a maximum are level, so its last digits depend on how R was built.
    # One step of Newton's method, from differences over a wide span, leaves about nine that do not.
    polished <- function(f, x) {
        h <- 2e-3 * abs(x)
        at <- vapply(x + h * (-2:2), f, 0)
        x - h * sum(c(1, -8, 0, 8, -1) * at) / sum(c(-1, 16, -30, 16, -1) * at)
    }
"""
SEARCH = {"clayton": (0.1, 6), "gumbel": (1.05, 5), "frank": (0.5, 15), "normal": (0.1, 0.9), "joe": (1.05, 7)}


@pytest.mark.r_packages("survival", "copula")
@pytest.mark.parametrize(
    ("family", "tau"), [*((family, 0.4) for family in FAMILIES), ("frank", -0.3), ("clayton", -0.1)]
)
def test_uncensored_fits_equal_fitcopula(r, family, tau):
    data = ps.simulate.copula(300, family, tau=tau, seed=1).round(9)
    code = f"""{MAKE}
        u <- 1 - (apply(data[c("x1", "x2")], 2, rank) - 0.5) / nrow(data)
        fit <- copula::fitCopula(make(NA_real_), u, method = "mpl", estimate.variance = FALSE, optim.method = "Brent",
                                 lower = search[1], upper = search[2], optim.control = list(reltol = 1e-12))
        c(fit@estimate, fit@loglik, copula::tau(make(fit@estimate)))
    """
    search = {"frank": (-9, -0.1), "clayton": (-0.2, -0.01)}[family] if tau < 0 else SEARCH.get(family, (1.5, 30))
    theta, log_lik, r_tau = r(f"{family} {tau}", code, data=data, family=family, search=np.array(search))
    fit = ps.survcopula(f"{PAIR} ~ 1", data, family)
    assert_allclose([fit.coef().iloc[0], fit.glance()["log_lik"][0]], [theta, log_lik], rtol=1e-6)
    if family != "plackett":  # R reads that tau off a fitted spline
        assert_allclose(fit.tau()["estimate"], r_tau, rtol=1e-6)


CENSORED = f"""{MAKE}
    pseudo <- function(formula, data, time, event) {{
        cox <- !grepl("~ 1", formula, fixed = TRUE)
        fit <- survival_fit(if (cox) "coxph" else "survfit", formula, data, data$share, list())
        curves <- if (cox) survival::survfit(fit, newdata = data, se.fit = FALSE) else fit
        steps <- rbind(1, matrix(curves$surv, length(curves$time), nrow(data)))
        at <- match(time, curves$time) + 1
        (steps[cbind(at, seq_along(at))] + steps[cbind(at - event, seq_along(at))]) / 2
    }}
    u <- if (is.null(long)) cbind(pseudo(first, data, data$x1, data$d1), pseudo(second, data, data$x2, data$d2)) else
        matrix(pseudo(first, long, long$x, long$d), ncol = 2)
    conditional <- function(u, model) {{
        if (family != "plackett") return(copula::cCopula(u, model)[, 2])
        # cCopula has no method for this family. Five points allow a step long enough to keep rounding out.
        h <- 1e-2 * pmin(u[, 1], 1 - u[, 1])
        at <- function(k) copula::pCopula(cbind(u[, 1] + k * h, u[, 2]), model)
        (8 * (at(1) - at(-1)) - (at(2) - at(-2))) / (12 * h)
    }}
    log_lik <- function(x) {{
        model <- make(x)
        pattern <- paste0(data$d1, data$d2)
        terms <- numeric(nrow(u))
        terms[pattern == "00"] <- copula::pCopula(u[pattern == "00", ], model)
        terms[pattern == "10"] <- conditional(u[pattern == "10", ], model)
        terms[pattern == "01"] <- conditional(u[pattern == "01", 2:1], model)
        terms[pattern == "11"] <- copula::dCopula(u[pattern == "11", ], model)
        sum(data$share * log(terms))
    }}
    x <- polished(log_lik, stats::optimize(log_lik, search, maximum = TRUE, tol = 1e-8)$maximum)
    c(x, log_lik(x))
"""


@pytest.mark.r_packages("survival", "copula")
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("margins", ["kaplan-meier", "cox", "common"])
def test_censored_fits_equal_a_likelihood_assembled_in_r(r, family, margins):
    data = copula_pairs(family, grid=0.05).round(6)
    right, first, second = {
        "kaplan-meier": ("1", "Surv(x1, d1) ~ 1", "Surv(x2, d2) ~ 1"),
        "cox": ("z1 | z2 + g", "Surv(x1, d1) ~ z1", "Surv(x2, d2) ~ z2 + g"),
        "common": ("poly(z1, 2) + g | poly(z2, 2) + g", "Surv(x, d) ~ poly(z, 2) + g", None),
    }[margins]
    long, search = as_long(data) if margins == "common" else None, np.array(SEARCH.get(family, (1.5, 30)))
    expected = r(
        f"{family} {margins}", CENSORED, data=data, long=long, first=first, second=second, family=family, search=search
    )
    kind = "common" if margins == "common" else "separate"
    fit = ps.survcopula(f"{PAIR} ~ {right}", data, family, margins=kind, weights="share")
    assert_allclose([fit.coef().iloc[0], fit.glance()["log_lik"][0]], expected, rtol=1e-6)


METS = """
    formula <- survival_formula(formula)
    fit <- mets::twostageMLE(mets::phreg(formula, data = data), data = data, theta.des = design)
    list(estimate = c(fit$theta), covariance = as.matrix(fit$var.theta))
"""


def eyes():
    return as_long(ps.datasets.load("retinopathy"), "x", "d", "trt").sort_values("id", kind="stable")


def simulated():
    wide = copula_pairs("clayton", n=2000, tau=np.tile([0.25, 0.45], 1000)).assign(type=["a", "b"] * 1000)
    return as_long(wide).round(8).sort_values("id", kind="stable")


@pytest.mark.r_packages("survival", "mets")
@pytest.mark.parametrize("dependence", ["1", "0 + type"])
@pytest.mark.parametrize(("source", "right"), [(eyes, "trt"), (eyes, "strata(trt)"), (simulated, "z")])
def test_agrees_with_mets(r, source, right, dependence):
    data, formula = source(), f"Surv(x, d) ~ {right} + cluster(id)"
    design = None if dependence == "1" else pd.get_dummies(data["type"]).to_numpy(dtype=float)
    theirs = r(f"mets {source.__name__} {right} {dependence}", METS, formula=formula, data=data, design=design)
    fit = ps.survcopula(formula, data, dependence=dependence)
    estimate, se = fit.coef(), fit.se()
    if dependence != "1":  # mets regresses the parameter itself, and one value a group is the same model
        estimate, se = np.expm1(estimate), np.exp(estimate) * se
    their_se = np.sqrt(np.diag(theirs["covariance"]))
    assert (np.abs(estimate - theirs["estimate"]) < 0.15 * their_se).all()
    assert_allclose(se, their_se, rtol=0.05)


@pytest.mark.r_packages("survival", "mets")
@pytest.mark.parametrize("seed", range(3))
def test_in_small_samples_mets_differs_by_its_pseudo_observations_alone(live_r, seed):
    data = as_long(copula_pairs("clayton", n=40, tau=0.5, seed=seed)).sort_values("id", kind="stable")
    formula = "Surv(x, d) ~ z + cluster(id)"
    margin = ps.coxph(formula, data)
    baseline = margin.basehaz(centered=False)
    # mets gives every subject the hazard just before its time.
    before = np.append(0.0, baseline["hazard"])[np.searchsorted(baseline["time"], data["x"])]
    a, b = (before * np.exp(margin.coef()["z"] * data["z"].to_numpy())).reshape(-1, 2).T
    events = data["d"].to_numpy(dtype=bool).reshape(-1, 2).T

    def score(theta):
        return get_family("clayton").log_likelihood(a, b, *events, theta, "parameter").d("parameter").sum()

    theirs = live_r(METS, formula=formula, data=data, design=None)
    assert_allclose(brentq(score, 0.01, 20), theirs["estimate"], rtol=1e-5)
