"""Clusters of any size."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pairsurv as ps
from pairsurv import _limits
from pairsurv.models.kendall._estimator._general import General
from pairsurv.models.kendall._estimator._orderable import Orderable
from pairsurv.models.kendall._estimator._pairs import Couples
from pairsurv.models.kendall._estimator._relatives import CouplesWithinClusters
from pairsurv.models.kendall._estimator._schemes import Independent
from pairsurv.models.survfit2._estimator._member import Member
from pairsurv.observations._clusters import Clusters
from tests.reference import parametric as literal
from tests.support import as_long, assert_influence, copula_pairs, numerical_se, short_follow_up

LONG = "Surv(time, status) ~ z + cluster(id)"


def sample(family="clayton", n=50, seed=0, tau=0.35, most=5):
    rng = np.random.default_rng(seed)
    sizes = rng.integers(1, most + 1, n)
    covariates = {"z": rng.normal(size=sizes.sum()), "g": np.repeat(np.arange(n) % 2, sizes)}
    data = ps.simulate.clusters(
        sizes, family, tau=tau, covariates=covariates, coef={"z": 0.4}, censoring=stats.uniform(0, 4), seed=rng
    )
    return data.assign(entry=data["time"] * rng.uniform(-1, 0.5, len(data)).clip(0))


@pytest.mark.parametrize(
    ("family", "likelihood", "method", "entry"),
    [
        ("clayton", "full", "mle", True),
        ("clayton", "full", "two-stage", False),
        ("frank", "pairwise", "mle", False),
        ("normal", "pairwise", "two-stage", False),
    ],
)
def test_the_likelihoods_are_the_literal_ones(family, likelihood, method, entry):
    data = sample(family)
    response = "Surv(entry, time, status)" if entry else "Surv(time, status)"
    fit = ps.survcopula(f"{response} ~ z + cluster(id)", data, family, method, dist="weibull", likelihood=likelihood)
    time, exact, ids = data["time"].to_numpy(), data["status"].to_numpy() == 1, data["id"].to_numpy()

    def log_likelihood(point):
        own = literal.ends(
            "weibull",
            point[:3],
            data[["z"]].to_numpy(),
            time,
            np.where(exact, time, np.inf),
            data["entry"].to_numpy() * entry,
        )
        theta = np.full(len(data), point[3])
        return (
            literal.gamma_frailty(theta, own, exact, ids)
            if likelihood == "full"
            else literal.pairwise(family, theta, own, exact, ids)
        )

    influence = np.hstack([part.influence() for part in [fit.margins[0]] * (method == "mle") + [fit]])
    point = np.append(fit.margins[0].coef(), fit.coef())
    literal.assert_maximum(
        log_likelihood, point, influence.T @ influence, fit.glance()["log_lik"][0], information=False
    )


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"dependence": "g", "dist": "lognormal"},
        {"dependence": "g", "dist": "weibull", "method": "two-stage"},
        {"family": "gumbel", "dependence": "g"},
        {"family": "frank", "dist": "spline", "df": 2},
        {"method": "spmle"},
    ],
    ids=str,
)
def test_influence_and_the_order_of_the_rows(options):
    data, formula = sample(n=60), f"{LONG} + g"
    assert_influence(
        lambda w: ps.survcopula(formula, data, weights=w[data["id"]], **options), np.linspace(0.5, 2, 60), 1e-5
    )
    fit, other = (ps.survcopula(formula, x, **options) for x in (data, data.sample(frac=1, random_state=0)))
    assert_allclose(other.tau(), fit.tau(), rtol=1e-6)
    assert_allclose(other.glance()[["log_lik", "aic"]], fit.glance()[["log_lik", "aic"]], rtol=1e-7)
    assert_allclose(other.test_independence().statistic, fit.test_independence().statistic, rtol=1e-6)


def test_with_cox_margins_the_full_likelihood_is_the_gamma_frailtys():
    data = sample()
    fit = ps.survcopula(LONG, data)
    time, exact = data["time"].to_numpy(), data["status"].to_numpy() == 1
    base, risk = fit.margins[0].basehaz(centered=False), np.exp(fit.margins[0].coef().item() * data["z"].to_numpy())
    at = [
        np.exp(-np.append(0, base["hazard"])[np.searchsorted(base["time"], time, side)] * risk)
        for side in ("left", "right")
    ]
    own, whole = (
        np.array([np.where(exact, np.mean(at, axis=0), at[1]), 0 * time, *np.ones((2, len(time)))]),
        data.duplicated("id", keep=False).to_numpy(),
    )

    def log_likelihood(point):
        return literal.gamma_frailty(
            np.full(whole.sum(), point[0]), own[:, whole], exact[whole], data["id"].to_numpy()[whole]
        )

    literal.assert_maximum(
        log_likelihood, fit.coef().to_numpy(), fit.vcov().to_numpy(), fit.glance()["log_lik"][0], False
    )


def test_on_pairs_both_are_the_fit_to_pairs():
    wide = copula_pairs("clayton")
    expected = ps.survcopula("Surv2(x1, d1, x2, d2) ~ z1 | z2", wide, margins="common")
    for likelihood in ("full", "pairwise"):
        fit = ps.survcopula("Surv(x, d) ~ z + cluster(id)", as_long(wide), likelihood=likelihood)
        assert_allclose(fit.tidy().iloc[:1, 1:], expected.tidy().iloc[:1, 1:], rtol=1e-9)


@pytest.mark.parametrize("theta", [1e-4, 1.0, 60.0])
def test_hundreds_of_events_in_a_cluster(theta):
    data = ps.simulate.clusters([400] * 60, parameter=theta, seed=2)
    fit = ps.survcopula("Surv(time, status) ~ cluster(id)", data, dist="exponential")
    assert abs(fit.coef()["theta"] - theta) < 3 * fit.se()["theta"] < max(theta, 0.01)


def test_a_pairwise_fit_has_the_tests_of_a_composite_likelihood():
    data = sample("frank", 300, most=8)
    small, large = (ps.survcopula(f"{LONG} + g", data, "frank", dependence=x, dist="weibull") for x in ("1", "g"))
    assert ps.anova(small, large).statistic == pytest.approx(large.wald("g").statistic)
    # Members are dependent and counted once, so the likelihood claims too much precision for the intercept and g.
    assert small.glance()["df"][0] > 6
    assert small.glance()["likelihood"][0] == "pairwise"
    with pytest.raises(ps.ArgumentError, match="only the sandwich"):
        ps.survcopula(LONG, data, "frank", dist="weibull", robust=False)


def test_a_dependence_too_negative_for_the_clusters_is_flagged():
    pairs = as_long(ps.simulate.copula(300, "normal", -0.6, censoring=0.7, seed=1).assign(id=range(300)), "x", "d")
    data = pd.concat([pairs, pd.DataFrame({"id": -1, "x": [0.05] * 5, "d": 0})])
    with pytest.warns(ps.DataWarning, match="more negative than 5 members"):
        ps.survcopula("Surv(x, d) ~ cluster(id)", data, "normal")
    with pytest.warns(ps.ConvergenceWarning, match="as negative as clusters of up to 5 allow"):
        assert ps.survcopula("Surv(x, d) ~ cluster(id)", data).se().isna().all()


def test_survival_given_the_relatives():
    data, new = sample(n=35), {"z": [0.3]}
    family = pd.DataFrame({"time": [0.3, 1.2, 0.5], "status": [1, 0, 1], "z": [0.0, 1.0, -1.0]})

    def fit_with(weights):
        return ps.survcopula(LONG, data, weights=weights[data["id"]], se="influence")

    weights = np.linspace(0.5, 2, 35)
    fit = fit_with(weights)
    table = fit.given_relatives([0.6, 1.0], family, new, after=0.2)
    # The frailty's posterior is a gamma distribution, whose Laplace transform this is.
    theta, margin = fit.coef().item(), fit.margins[0]
    known = sum(
        margin.predict(t, {"z": [z]})["estimate"][0] ** -theta - 1
        for t, z in zip(family["time"], family["z"], strict=True)
    )
    survival = (known + margin.predict([0.2, 0.6, 1.0], new)["estimate"] ** -theta) ** (-1 / theta - 2)
    assert_allclose(table["estimate"], survival[1:] / survival[0])
    errors = numerical_se(
        lambda w: fit_with(w).given_relatives([0.6, 1.0], family, new, after=0.2)["estimate"], weights
    )
    assert_allclose(table["se"], errors, rtol=1e-5)
    pair = fit.predict(0.3, 1.0, {"z": [0.0, 0.3], "id": [1, 1]}, "given_event")
    assert_allclose(fit.given_relatives(1.0, family[:1], new)[["estimate", "se"]], pair[["estimate", "se"]])
    coded = ps.survcopula(LONG, data.assign(status=data["status"] + 1), weights=weights[data["id"]], se="influence")
    assert_allclose(
        coded.given_relatives(1, family[1:2].assign(status=1), new), fit.given_relatives(1, family[1:2], new)
    )


def test_few_large_clusters_get_corrected_errors():
    data = ps.simulate.clusters([30] * 10, parameter=1.0, seed=1)
    fit, plain = (ps.survcopula("Surv(time, status) ~ cluster(id)", data, se=se) for se in ("auto", "influence"))
    assert "corrected for few clusters" in " ".join(str(fit).split())
    assert fit.se().item() > plain.se().item()


def test_all_pairs():
    members = {
        "id": [7, 7, 8, 7, 9, 9],
        "born": [3, 1, 1, 2, 2, 1],
        "t": [10, 20, 30, 40, 50, 60],
        "home": list("aabacc"),
    }
    table = ps.pair(members, "id", "born", all_pairs=True)
    assert table[["id", "t1", "t2", "home"]].to_numpy().tolist() == [
        [7, 20, 40, "a"],
        [7, 20, 10, "a"],
        [7, 40, 10, "a"],
        [9, 60, 50, "c"],
    ]


def test_refusals(monkeypatch):
    data = sample()
    with pytest.raises(ps.ArgumentError, match="no full likelihood with the frank family"):
        ps.survcopula(LONG, data, "frank", likelihood="full")
    with pytest.raises(ps.DataError, match="Only one cluster has two"):
        ps.survcopula("Surv(time, status) ~ cluster(id)", {"time": [1, 2], "status": [1, 1], "id": [1, 1]})
    with pytest.raises(ps.ArgumentError, match='no full likelihood with method="spmle"'):
        ps.survcopula("Surv(entry, time, status) ~ cluster(id)", data, likelihood="full")
    with pytest.raises(ps.DataError, match="dependence belongs to a pair or cluster"):
        ps.survcopula(LONG, data, dependence="z")
    with pytest.raises(ps.FormulaError, match=r"survcopula\(\) with cluster\(id\)"):
        ps.coxph("Surv(time, status) ~ z + frailty(id)", data)
    monkeypatch.setattr(_limits, "PAIRS_IN_CLUSTERS", 10)
    for call in (lambda: ps.survcopula(LONG, data, "frank"), lambda: ps.pair(data, "id", all_pairs=True)):
        with pytest.raises(ps.ArgumentError, match="the limit is 10"):
            call()


@pytest.mark.parametrize("family", ["clayton", "gumbel", "frank", "normal"])
def test_simulated_clusters_have_their_margins_and_tau(family):
    times = ps.simulate.clusters([3] * 6000, family, tau=0.5, seed=1)["time"].to_numpy().reshape(-1, 3)
    assert stats.kstest(times[:, 1], "expon").pvalue > 1e-3
    assert abs(stats.kendalltau(times[:, 0], times[:, 2]).statistic - 0.5) < 3 * np.sqrt(1.5 / 6000)


@pytest.mark.r_packages("mets")
@pytest.mark.parametrize("name", ["rats", "sibships"])
def test_beside_mets(live_r, name):
    data = (
        ps.datasets.load("rats").rename(columns={"rx": "z", "litter": "id"})
        if name == "rats"
        else sample(n=600, most=6)
    )
    code = """
        Surv <- survival::Surv; cluster <- survival::cluster
        margin <- mets::phreg(Surv(time, status) ~ z + cluster(id), data = data)
        full <- mets::twostageMLE(margin, data = data)
        c(full$theta, sqrt(full$var.theta))
    """
    (theta, se), fit = live_r(code, data=data[["time", "status", "z", "id"]]), ps.survcopula(LONG, data)
    assert abs(fit.coef()["theta"] - theta) < 0.15 * se
    assert abs(fit.se()["theta"] / se - 1) < 0.05


def test_the_herds(external):
    data, formula = external("insemination-herds.csv"), "Surv(Time, Status) ~ Heifer + cluster(Herd)"
    with pytest.warns(ps.DataWarning, match="Weibull distribution does not suit"):
        fit = ps.survcopula(formula, data, dist="weibull")
    assert_allclose([fit.coef().item(), fit.se().item()], [0.2126, 0.0150], atol=1e-4)
    assert fit.glance()["log_lik"][0] == pytest.approx(-54929.7, abs=0.05)


@short_follow_up
@pytest.mark.parametrize("grid", [None, 0.25])
@pytest.mark.parametrize("censoring", ["independent", "univariate", "general"])
def test_kendall_on_all_pairs_compares_only_different_clusters(grid, censoring):
    data = sample(n=25, tau=0.5).rename(columns={"time": "x", "status": "d"})
    if censoring == "univariate":
        end = np.linspace(1, 4, 25)[data["id"]]
        data = data.assign(x=np.minimum(data["x"], end), d=data["x"] <= end)
    table = ps.pair(data.assign(x=np.ceil(data["x"] / grid) * grid) if grid else data, "id", all_pairs=True)
    formula = "Surv2(x1, d1, x2, d2) ~ cluster(id)"
    assert_influence(
        lambda w: ps.kendall(formula, table, censoring=censoring, weights=w), np.linspace(0.5, 2, len(table))
    )
    # Without censoring, it is tau-b of the couples from different clusters.
    apart = table["id"].to_numpy()[:, None] != table["id"].to_numpy()
    first, second = (np.sign(table[x].to_numpy()[:, None] - table[x].to_numpy())[apart] for x in ("x1", "x2"))
    fit = ps.kendall("Surv2(x1, 1, x2, 1) ~ cluster(id)", table, censoring=censoring)
    assert_allclose(fit.coef(), first @ second / np.sqrt((first @ first) * (second @ second)))
    assert "only pairs of different clusters" in " ".join(str(fit).split())


@short_follow_up
@pytest.mark.parametrize("censoring", ["independent", "general"])
def test_the_couples_left_out_have_the_weights_of_the_others(censoring):
    """With all rows in one cluster, nothing is left of any sum."""
    table = copula_pairs("clayton", 40, grid=0.1)
    couples = Couples(*(Member.of(table[f"x{k}"].to_numpy(), table[f"d{k}"].to_numpy() == 1) for k in "12"))
    everyone, ones = CouplesWithinClusters(couples, Clusters.of_ids(*np.zeros((2, 40), dtype=int))), np.ones(40)
    scheme = General(couples, ones, True) if censoring == "general" else Independent(couples)
    weights = table["share"].to_numpy()
    assert Orderable(scheme, weights, weights, None).ordered > 100
    assert_allclose(Orderable(scheme, weights, weights, everyone)._values, 0, atol=1e-9)


def test_intervals_allow_for_the_few_clusters_that_hold_the_variance():
    data = sample(n=200, most=8)
    fit = ps.survcopula(LONG, data)
    shares = np.square(fit.influence().iloc[:, 0] / fit.se().iloc[0])
    reach = stats.t.ppf(0.975, 1 / np.square(shares).sum()) * fit.se().iloc[0] / (1 + fit.coef().iloc[0])
    assert_allclose(np.log1p(fit.confint().iloc[0]), np.log1p(fit.coef().iloc[0]) + reach * np.array([-1, 1]))

    table = ps.pair(data.rename(columns={"time": "x", "status": "d"}), "id", all_pairs=True)
    auto, plain = (ps.crossratio("Surv2(x1, d1, x2, d2) ~ cluster(id)", table, se=se) for se in ("auto", "influence"))
    assert auto.se().iloc[0] > plain.se().iloc[0]
    assert "t intervals" in " ".join(str(auto).split())
