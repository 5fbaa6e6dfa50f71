"""Copulas with parametric margins, intervals and delayed entry."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pairsurv as ps
from tests.reference import parametric as literal
from tests.reference.spmle import INVERSE_LINKS, Literal, copula
from tests.support import (
    FAMILIES,
    PAIR,
    as_long,
    assert_influence,
    lacking_margins,
    numerical_se,
    past_follow_up,
    wrong_distribution,
)

VISITS = 'Surv2(l1, r1, l2, r2, type = "interval2")'
BOTH = f"{VISITS[:-1]}, entry1 = entry1, entry2 = entry2)"
ENTERED = f"{PAIR[:-1]}, entry1 = entry1, entry2 = entry2)"


def sample(family="clayton", n=160, seed=0, entry=True, exact=0.3):
    """Simulated visits and entries, with a share of the events seen exactly."""
    rng = np.random.default_rng(seed)
    covariates = {"z1": rng.normal(size=n), "z2": rng.normal(size=n), "g": rng.integers(2, size=n), "id": np.arange(n)}
    data = ps.simulate.copula(
        n,
        family,
        tau=0.4,
        margins=stats.weibull_min(1.4),
        covariates=covariates | {"share": rng.uniform(0.5, 2, n)},
        coef=({"z1": 0.4}, {"z2": 0.4}),
        censoring=stats.uniform(1, 2),
        entry=tuple(rng.uniform(-0.2, 0.4, (2, n)).clip(0) * entry),
        visits=stats.uniform(0.2, 0.4),
        seed=rng,
    )
    for k in "12":
        seen = (rng.random(len(data)) < exact) & (data[f"r{k}"] < np.inf)
        data.loc[seen, f"l{k}"] = data.loc[seen, f"r{k}"] = data[f"x{k}"][seen]
    return data


def likelihood_of(fit, data, regressed=False):
    """The literal likelihood of a fit to ``~ z1 | z2``, and the fit's own point."""
    margins = fit.margins[: 1 + (fit.margins[0] is not fit.margins[1])]
    sizes = np.cumsum([len(margin.coef()) for margin in margins])

    def log_likelihood(point):
        *coefs, gamma = np.split(point, sizes)
        ends, exact = [], []
        for k, margin, coef in zip("12", fit.margins, coefs * 2, strict=False):
            lower, upper, entry = (data[f"{stem}{k}"].to_numpy() for stem in ("l", "r", "entry"))
            knots = margin.knots.to_numpy()[0] if margin.dist == "spline" else None
            ends.append(literal.ends(margin.dist, coef, data[[f"z{k}"]].to_numpy(), lower, upper, entry, knots))
            exact.append(lower == upper)
        theta = INVERSE_LINKS[fit.family](gamma[0] + gamma[1] * data["g"].to_numpy()) if regressed else gamma[0]
        return literal.pair_terms(fit.family, theta, *ends, exact).sum()

    return log_likelihood, np.concatenate([part.coef() for part in (*margins, fit)]), [*margins, fit]


@pytest.mark.parametrize(
    ("family", "dist", "margins", "dependence"),
    [
        ("clayton", "weibull", "common", "1"),
        ("clayton", "spline", "separate", "g"),
        ("gumbel", ("lognormal", "gompertz"), "separate", "1"),
        ("frank", "spline", "common", "g"),
        ("normal", "loglogistic", "common", "1"),
        ("joe", ("exponential", "weibull"), "separate", "g"),
        ("plackett", "gompertz", "common", "1"),
    ],
)
@lacking_margins
@wrong_distribution
def test_the_joint_fit_maximises_the_literal_likelihood(family, dist, margins, dependence):
    data = sample(family)

    def fit_with(weights=None, **more):
        options = {"dist": dist, "df": 3 if dist == "spline" else None, "weights": weights, **more}
        return ps.survcopula(f"{BOTH} ~ z1 | z2", data, family, margins=margins, dependence=dependence, **options)

    fit = fit_with()
    log_likelihood, point, parts = likelihood_of(fit, data, dependence == "g")
    # The margins' covariance with the dependence is not public. The information's inverse maps scores to influences.
    influence = np.hstack([part.influence() for part in parts])
    literal.assert_maximum(
        log_likelihood, point, influence.T @ influence, fit.glance()["log_lik"][0], information=False
    )
    steps = 0.02 * np.linalg.cholesky(influence.T @ influence).T
    up = [log_likelihood(point + a) + log_likelihood(point - a) - 2 * log_likelihood(point) for a in steps]
    hessian = np.diag(up)
    for i, j in zip(*np.triu_indices(len(point), 1), strict=True):
        both = sum(
            log_likelihood(point + sign * (steps[i] + steps[j])) - fit.glance()["log_lik"][0] for sign in (1, -1)
        )
        hessian[i, j] = hessian[j, i] = (both - up[i] - up[j]) / 2
        if len(point) > 6:  # a whole Hessian is for the small models
            break
    else:
        expected = np.sqrt(np.diag(steps.T @ np.linalg.solve(-hessian, steps)))
        assert_allclose(np.concatenate([part.se() for part in parts]), expected, rtol=2e-3)
    assert_influence(fit_with, data["share"], rtol=1e-5)
    assert_allclose(fit_with(robust=True).se(), np.linalg.norm(fit.influence(), axis=0))


@pytest.mark.parametrize(("family", "dist"), [("clayton", "spline"), ("normal", "weibull"), ("gumbel", "gompertz")])
def test_two_stages(family, dist):
    data = sample(family, entry=False)

    def fit_with(weights=None):
        return ps.survcopula(f"{VISITS} ~ z1 | z2", data, family, "two-stage", dist=dist, weights=weights)

    fit = fit_with()
    assert_allclose(
        fit.margins[1].tidy().iloc[:, 1:],
        ps.survreg('Surv(l2, r2, type = "interval2") ~ z2', data, dist).tidy().iloc[:, 1:],
    )
    log_likelihood, point, _ = likelihood_of(fit, data)
    literal.assert_maximum(log_likelihood, point, fit.vcov().to_numpy(), fit.glance()["log_lik"][0], information=False)
    assert fit.glance()["df"][0] == len(point)
    assert_influence(fit_with, data["share"], rtol=1e-5)


@pytest.mark.parametrize("method", ["mle", "two-stage"])
@past_follow_up
def test_predictions_and_their_errors(method):
    data, new = sample("frank", 24, 3, entry=False), {"z1": [0.5], "z2": [-0.5]}

    def table(weights, se="auto"):
        fit = ps.survcopula(
            f"{VISITS} ~ z1 | z2", data, "frank", method, "common", dist="weibull", weights=weights, se=se
        )
        calls = [
            {"type": "either", "given": (0.2, 0.3)},
            {"given": (0.2, 0.3)},
            {"type": "given_event"},
            {"type": "crossratio"},
        ]
        return fit, np.vstack([fit.predict(0.6, 0.9, new, **options)[["estimate", "se"]] for options in calls])

    fit, values = table(data["share"])
    (early, u), (young, v) = (
        fit.margins[0].predict(t, {"z": z})["estimate"] for t, z in (([0.2, 0.6], [0.5]), ([0.3, 0.9], [-0.5]))
    )
    joint = copula("frank", np.array([u, u, early, early]), np.array([v, young, v, young]), fit.coef().item())
    assert_allclose(values[:2, 0], np.array([joint[1] + joint[2] - joint[0], joint[0]]) / joint[3])
    assert_allclose(values[:, 1], numerical_se(lambda w: table(w, "none")[1][:, 0], data["share"]), rtol=1e-5)
    quantiles = fit.quantile([0.2, 0.5], 0.6, new, after=0.3)
    assert_allclose(fit.predict(0.6, quantiles["estimate"], new, "given_event", after=0.3)["estimate"], [0.8, 0.5])
    assert (quantiles["lower"] < quantiles["estimate"]).all()
    assert (quantiles["estimate"] < quantiles["upper"]).all()
    assert str(pickle.loads(pickle.dumps(fit))) == str(fit)


def test_the_long_form_simulation_tests_and_profiles():
    data = sample(n=400)
    wide = ps.survcopula(f"{BOTH} ~ z1 | z2", data, margins="common", dist="weibull")
    members = as_long(data, "l", "r", "z", "entry").sample(frac=1, random_state=0)
    response = 'Surv(l, r, type = "interval2", entry = entry)'
    assert_allclose(
        ps.survcopula(f"{response} ~ z + cluster(id)", members, dist="weibull").tidy().iloc[:1, 1:],
        wide.tidy().iloc[:1, 1:],
        rtol=1e-6,
    )
    separate = ps.survcopula(f"{BOTH} ~ z1 | z2", data, dist="weibull")
    assert_allclose(
        ps.survcopula(f"{response} ~ z:strata(member) + cluster(id)", members, dist="weibull").se(),
        separate.se(),
        rtol=1e-6,
    )
    larger = [
        separate,
        ps.survcopula(f"{BOTH} ~ z1 | z2", data, margins="common"),
        ps.survcopula(f"{BOTH} ~ z1 + g | z2 + g", data, margins="common", dependence="g", dist="weibull"),
    ]
    for other, df in zip(larger, (3, 4, 2), strict=True):
        test, gain = ps.anova(wide, other), other.glance()["log_lik"][0] - wide.glance()["log_lik"][0]
        assert (test.df, test.statistic) == (df, pytest.approx(2 * gain))
    assert_allclose(wide.confint(method="profile"), wide.confint(), rtol=0.05)
    assert ps.compare_families(wide).loc["clayton", "log_lik"] == pytest.approx(wide.glance()["log_lik"][0])
    drawn = wide.simulate(5000, {"z1": [0.0], "z2": [0.0]}, seed=1)
    expected = wide.predict(0.5, 0.8, {"z1": [0.0], "z2": [0.0]})["estimate"][0]
    assert drawn[["d1", "d2"]].all(axis=None)
    assert abs(((drawn["x1"] > 0.5) & (drawn["x2"] > 0.8)).mean() - expected) < 4 * np.sqrt(0.25 / 5000)


def test_a_single_visit():
    visit = np.random.default_rng(0).uniform(0.1, 2.5, 4000)
    data = ps.simulate.copula(4000, parameter=2.0, censoring=visit, visits=visit, seed=1)
    fit = ps.survcopula(f"{VISITS} ~ 1", data)
    assert fit.margins[0].dist == "spline"
    assert "in an interval" not in str(fit)
    assert abs(fit.coef()["theta"] - 2) < 3 * fit.se()["theta"] < 0.6


@pytest.mark.parametrize("family", ["clayton", "normal"])
def test_the_spmle_under_entry_maximises_the_literal_likelihood(family):
    data = sample(family, 90)
    for k in "12":
        data[f"d{k}"] *= data[f"x{k}"] < 1.5
        data[f"x{k}"], data[f"entry{k}"] = (
            np.ceil(data[f"x{k}"].clip(upper=1.55) * 4) / 4,
            np.floor(data[f"entry{k}"] * 4) / 4,
        )
    time, event, z, entry = (data[[f"{stem}1", f"{stem}2"]].to_numpy().T for stem in ("x", "d", "z", "entry"))

    class Entered(Literal):
        def log_likelihood(self, point):
            log_jumps, beta, gamma = self.split(point)
            u, v = np.exp(-((self.knots <= entry[..., None]) @ np.exp(log_jumps)) * np.exp(self.covariates @ beta))
            return super().log_likelihood(point) - np.log(copula(family, u, v, INVERSE_LINKS[family](gamma[0]))).sum()

    def fit_with(weights=None):
        return ps.survcopula(f"{ENTERED} ~ z1 | z2", data, family, margins="common", weights=weights)

    fit, (point, value) = (
        fit_with(),
        Entered(family, time, event == 1, 0 * time, z[..., None], np.ones((len(data), 1))).maximise(),
    )
    assert fit.method == "spmle"
    assert_allclose(
        [fit.glance()["log_lik"][0], fit.coef().item()], [value, INVERSE_LINKS[family](point[-1])], rtol=1e-5
    )
    assert_influence(fit_with, data["share"], rtol=1e-5)
    assert "both members reach" in " ".join(str(fit).split())


@wrong_distribution
def test_it_converges_on_ages_in_days_with_uncentred_covariates():
    rng = np.random.default_rng(0)
    age = rng.uniform(60, 80, 3000)
    options = {"margins": stats.gompertz(2e-4, scale=10), "entry": (age, age - 3), "censoring": (age + 12, age + 9)}
    data = ps.simulate.copula(3000, "frank", 3.0, covariates={"year": rng.normal(1990, 5, 3000)}, seed=rng, **options)
    days = data.assign(**{x: data[x] * 365.25 for x in ("x1", "x2", "entry1", "entry2")})
    for dist in ("gompertz", "weibull", "lognormal", "spline"):
        fit, other = (
            ps.survcopula(f"{ENTERED} ~ {right}", x, "frank", dist=dist)
            for x, right in ((data, "I(year - 1990)"), (days, "year"))
        )
        assert_allclose(other.tidy().iloc[:1, 1:3], fit.tidy().iloc[:1, 1:3], rtol=1e-6)
        assert abs(fit.coef()["theta"] - 3) < 3 * fit.se()["theta"]


def test_a_likelihood_that_runs_off_is_not_converged():
    entry = np.exp(np.random.default_rng(0).uniform(0, 1, 200))
    data = ps.simulate.copula(200, tau=0.3, margins=stats.weibull_min(0.5), seed=1)
    data = data.assign(
        x1=entry * np.exp(data["x1"].clip(1e-3, 8)),
        x2=entry * np.exp(data["x2"].clip(1e-3, 8)),
        entry1=entry,
        entry2=entry,
    )
    with pytest.warns(ps.ConvergenceWarning, match="did not converge.*delayed entry"):
        fit = ps.survcopula(f"{ENTERED} ~ 1", data, margins="common", dist="weibull")
    assert not fit.glance()["converged"][0]
    assert fit.se().isna().all()
    assert fit.margins[0].se().isna().all()


@lacking_margins
@pytest.mark.parametrize(
    ("response", "options", "message"),
    [
        (ENTERED, {"method": "two-stage"}, "cannot honour entry times.*spmle"),
        (BOTH, {"method": "two-stage"}, "cannot honour entry times.*mle"),
        (VISITS, {"method": "spmle"}, "takes no intervals"),
        (PAIR, {"method": "mle"}, "needs a dist"),
        (PAIR, {"dist": "weibul"}, "Did you mean 'weibull'"),
        (PAIR, {"dist": ("weibull", "spline"), "margins": "common"}, "one for each member"),
        (PAIR, {"df": 3}, "df is for"),
    ],
)
def test_refusals(response, options, message):
    with pytest.raises(ps.ArgumentError, match=message):
        ps.survcopula(f"{response} ~ 1", sample(n=40), **options)


def test_data_that_mislead():
    data = sample(n=400, entry=False)
    with pytest.warns(ps.DataWarning, match="If they were rounded"):
        ps.survcopula("Surv2(ceiling(4 * x1), d1, x2, d2) ~ 1", data, dist="weibull")
    age = np.random.default_rng(0).uniform(1, 1.5, 1500)
    late = ps.simulate.copula(1500, "frank", tau=0.4, entry=age, censoring=age + 1, seed=1)
    with pytest.warns(ps.DataWarning, match="Nobody enters before x1 = 1"):
        ps.survcopula(f"{ENTERED} ~ 1", late, "frank")
    data.loc[0, ["x1", "d1"]] = 1e-4, 1
    with pytest.raises(ps.FitError, match=r"All members at risk fail at time 0\.0001"):
        ps.survcopula(
            f"{ENTERED} ~ 1", data.query("x1 > 0.01 or id == 0").assign(entry1=lambda x: 0.01 * (x["id"] > 0))
        )
    pieces = {"id": np.repeat(range(20), 2), "start": [0, 1] * 20, "stop": [1, 2] * 20, "status": [0, 1] * 20}
    with pytest.raises(ps.DataError, match="follow-up is split"):
        ps.survcopula("Surv(start, stop, status) ~ cluster(id)", pieces)


def test_areds(external):
    formula = 'Surv(Left, Right, type = "interval2") ~ ENROLLAGE + rs2284665 + SevScaleBL + cluster(id)'
    fit, smooth = (ps.survcopula(formula, external("areds-eyes.csv"), dist=dist) for dist in ("weibull", None))
    assert_allclose(
        [fit.coef().item(), fit.se().item(), fit.glance()["log_lik"][0]],
        [1.2809, 0.1795, -2124.8945],
        atol=1e-4,
        rtol=0,
    )
    assert_allclose(np.log(fit.margins[0].hazard_ratios()["estimate"]), [0.0284, 0.2923, 0.4622], atol=1e-4)
    # The reference has another smooth baseline, a Bernstein polynomial.
    assert_allclose([smooth.coef().item(), smooth.se().item()], [1.242, 0.176], atol=0.005)


def test_annuities(external):
    data = external("annuity-couples.csv")
    members = ", ".join(
        f"EntryAge{x} + ifelse(DeathTime{x} > 0, DeathTime{x}, AnnuityExpiredM), DeathTime{x} > 0" for x in "MF"
    )
    fit = ps.survcopula(f"Surv2({members}, entry1 = EntryAgeM, entry2 = EntryAgeF) ~ 1", data, "frank", dist="gompertz")
    assert_allclose(
        [fit.coef().item(), fit.se().item(), fit.glance()["log_lik"][0]], [3.3677, 0.337, -9975.501], atol=5e-4, rtol=0
    )
    level, shape = np.array([margin.coef() for margin in fit.margins]).T
    assert_allclose((np.log(shape) - level) / shape, [85.81, 89.39], atol=0.005)
    assert_allclose(1 / shape, [9.980, 8.115], atol=5e-4)


@pytest.mark.parametrize("family", FAMILIES[1:])
def test_every_family_finds_its_parameter_from_visits(family):
    fit = ps.survcopula(f"{BOTH} ~ z1 | z2", sample(family, 800, exact=0), family, margins="common")
    assert abs(fit.tau()["estimate"][0] - 0.4) < 3 * fit.tau()["se"][0] < 0.12


def test_steps_warn_of_a_small_unseen_share_when_the_estimate_is_precise():
    """A tenth of each margin fails before the first entry, which shrinks Frank's parameter by about as much."""
    age = np.random.default_rng(0).uniform(0.1, 1, 4000)
    late = ps.simulate.copula(4000, "frank", 5.0, entry=age, censoring=age + 3, seed=1)
    with pytest.warns(ps.DataWarning, match="Nobody enters before"):
        ps.survcopula(f"{ENTERED} ~ 1", late, "frank")
    early = ps.simulate.copula(4000, "frank", 5.0, entry=age - 0.1, censoring=age + 3, seed=1)
    assert "Nobody enters" not in str(ps.survcopula(f"{ENTERED} ~ 1", early, "frank"))
