"""The margins' coefficients and the dependence, with their joint covariance."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pairsurv as ps
from tests.support import PAIR, as_long, copula_pairs, weight_derivative

pytestmark = pytest.mark.filterwarnings("ignore::pairsurv.DataWarning")

WIDE = copula_pairs("clayton", 90)
IN_ORDER = WIDE.assign(x1=np.minimum(WIDE["x1"], WIDE["x2"]), d1=WIDE["d1"] * (WIDE["x1"] < WIDE["x2"]))
TERMINAL = "Surv2(x1, d1, x2, d2, terminal=2) ~ z1 | z2"
BOTH = f"{PAIR} ~ z1 | z2"


def in_clusters(weights=None, **options):
    members = as_long(WIDE).assign(cluster=lambda x: x["id"] % 40).iloc[3:].sort_values("cluster")
    weights = None if weights is None else weights[members["cluster"]]
    return ps.survcopula("Surv(x, d) ~ z + cluster(cluster)", members, weights=weights, **options)


FITS = {
    "crossratio": lambda **x: ps.crossratio(BOTH, WIDE, [0.4], **x),
    "two stages": lambda **x: ps.survcopula(BOTH, WIDE, dependence="g", **x),
    "one Cox margin": lambda **x: ps.survcopula(f"{PAIR} ~ 1 | z2", WIDE, "gumbel", **x),
    "common": lambda **x: ps.survcopula(BOTH, WIDE, margins="common", **x),
    "parametric stages": lambda **x: ps.survcopula(BOTH, WIDE, method="two-stage", dist="weibull", **x),
    "spmle": lambda **x: ps.survcopula(f"{PAIR} ~ 1 | z2", WIDE, "frank", "spmle", **x),
    "mle": lambda **x: ps.survcopula(BOTH, WIDE, dist="weibull", **x),
    "terminal": lambda **x: ps.survcopula(TERMINAL, IN_ORDER, **x),
    "parametric terminal": lambda **x: ps.survcopula(TERMINAL, IN_ORDER, dist="weibull", **x),
    "clusters": in_clusters,
    "pairwise": lambda **x: in_clusters(family="frank", dist="weibull", **x),
}


def parts(fit):
    margins = [fit.margins[0]] if fit.margins[0] is fit.margins[1] else fit.margins
    return [*(margin for margin in margins if hasattr(margin, "coef")), fit]


def stacked(fit):
    return np.concatenate([part.coef() for part in parts(fit)])


def test_the_joint_test_is_that_of_a_stacked_cox_model_in_r(live_r):
    code = """
        z <- model.matrix(~ rx + node4, data)[, -1]
        long <- with(data, data.frame(id, time = c(x1, x2), status = c(d1, d2), end = rep(1:2, each = nrow(z))))
        long$z <- diag(2) %x% z
        strata <- survival::strata
        fit <- survival::coxph(survival::Surv(time, status) ~ z + strata(end), long, cluster = id)
        wald <- function(L) drop(t(L %*% coef(fit)) %*% solve(L %*% vcov(fit) %*% t(L), L %*% coef(fit)))
        c(wald(diag(6)[c(2, 5), ]), wald(rbind(c(0, 1, 0, 0, -1, 0))), vcov(fit))
    """
    colon = ps.datasets.load("colon")[["id", "x1", "d1", "x2", "d2", "rx", "node4"]]
    theirs = live_r(code, data=colon)
    for call in (ps.survcopula, ps.crossratio):
        terms = call(f"{PAIR} ~ rx + node4", colon).all_terms()
        either = terms.wald("x1: rxLev+5FU, x2: rxLev+5FU")
        same = terms.wald("x1: rxLev+5FU = x2: rxLev+5FU")
        ours = [either.statistic, same.statistic, *terms.vcov().to_numpy()[:6, :6].ravel()]
        assert_allclose(ours, theirs, rtol=1e-6)


@pytest.mark.parametrize("name", FITS)
def test_the_influence_is_the_derivative_and_gives_the_covariance(name):
    rng = np.random.default_rng(0)
    weights = rng.uniform(0.5, 2, 40 if name in ("clusters", "pairwise") else len(WIDE))
    fit = FITS[name](weights=weights, se="influence")
    terms = fit.all_terms()
    influence = terms.influence().to_numpy()
    direction = rng.normal(size=len(weights))
    numerical = weight_derivative(lambda w: stacked(FITS[name](weights=w, se="none")), weights, direction, 1e-3)
    size = np.linalg.norm(influence, axis=0)
    assert_allclose(terms.coef(), stacked(fit))
    assert_allclose(direction @ influence / size, numerical / size, atol=1e-4)
    assert_allclose(terms.vcov(), (influence.T * weights**2) @ influence, rtol=1e-8, atol=1e-12)
    assert pickle.loads(pickle.dumps(terms)).tidy().equals(terms.tidy())
    own = len(fit.coef())
    assert_allclose(terms.tidy().iloc[-own:, 1:], fit.tidy().iloc[:, 1:], rtol=1e-8)


@pytest.mark.parametrize("name", ["spmle", "mle"])
def test_a_joint_fit_has_the_inverse_information(name):
    fit = FITS[name]()
    terms = fit.all_terms()
    assert terms.glance()["se_method"].item() == "information"
    start = 0
    for part in parts(fit):
        span = slice(start, start + len(part.coef()))
        assert_allclose(terms.vcov().iloc[span, span], part.vcov(), rtol=1e-7)
        start = span.stop


def test_the_information_between_the_parts_is_that_of_the_literal_likelihood():
    def log_likelihood(point):
        logs = 0.0
        hazards = []
        for k, (intercept, slope, log_scale) in zip("12", point[:6].reshape(2, 3), strict=True):
            standard = (np.log(WIDE[f"x{k}"]) - intercept - slope * WIDE[f"z{k}"]).to_numpy() / np.exp(log_scale)
            hazards.append(np.exp(standard))
            logs += WIDE[f"d{k}"].to_numpy() * (standard - log_scale + point[6] * hazards[-1])
        theta = point[6]
        events = (WIDE["d1"] + WIDE["d2"]).to_numpy()
        total = np.exp(theta * hazards[0]) + np.exp(theta * hazards[1]) - 1
        return np.sum(logs + (events == 2) * np.log1p(theta) - (1 / theta + events) * np.log(total))

    terms = FITS["mle"]().all_terms()
    point = terms.coef().to_numpy()
    steps = 1e-4 * np.eye(7)
    signs = [(1, 1), (1, -1), (-1, 1), (-1, -1)]
    hessian = [[sum(s * t * log_likelihood(point + s * a + t * b) for s, t in signs) for a in steps] for b in steps]
    assert_allclose(terms.vcov(), np.linalg.inv(-np.array(hessian) / 4e-8), rtol=1e-3, atol=1e-6)


@pytest.mark.parametrize("name", ["crossratio", "two stages", "spmle", "mle", "terminal", "clusters"])
def test_a_replicate_is_the_fit_to_the_resampled_pairs(name):
    fit = FITS[name](se="bootstrap", n_boot=3, seed=5)
    terms = fit.all_terms()
    replicates = terms.replicates()
    assert_allclose(replicates.iloc[:, -len(fit.coef()) :], fit.replicates(), rtol=1e-5)
    assert_allclose(terms.vcov(), replicates.cov())
    rng = np.random.default_rng(np.random.SeedSequence(5, spawn_key=(0,)))
    counts = np.bincount(rng.integers(fit.n, size=fit.n), minlength=fit.n)
    assert_allclose(replicates.iloc[0], stacked(FITS[name](weights=counts, se="none")), rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("name", ["crossratio", "two stages", "mle"])
def test_few_clusters_are_corrected_for(name):
    fit = FITS[name](cluster=WIDE["id"].to_numpy() % 12)
    terms = fit.all_terms()
    assert_allclose(terms.confint(), pd.concat([part.confint() for part in parts(fit)]), rtol=1e-7)
    assert terms.wald("x1: z1, x2: z2").denominator_df < 11


def test_names_ratios_and_terms_without_an_error():
    fit = ps.survcopula(f"{PAIR} ~ z1 + I(2 * z1) | z2", WIDE)
    terms = fit.all_terms()
    assert terms.coef().index.tolist() == ["x1: z1", "x1: I(2 * z1)", "x2: z2", "theta"]
    assert terms.se().isna().tolist() == [False, True, False, False]
    assert_allclose(terms.tidy(exponentiate=True)["estimate"], [*np.exp(terms.coef()[:3]), fit.coef().item()])
    assert "constant or collinear" in " ".join(terms.summary().notes)
    assert FITS["two stages"](se="none").all_terms().se().isna().all()
    assert FITS["two stages"]().all_terms().coef().index[-1] == "dependence: gb"
    bare = ps.crossratio(f"{PAIR} ~ 1", WIDE)
    assert bare.all_terms().tidy().equals(bare.tidy())
