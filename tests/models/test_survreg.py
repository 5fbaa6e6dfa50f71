"""Parametric regression, against R's survreg and a literal likelihood."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pairsurv as ps
from tests.reference import parametric as literal
from tests.support import assert_influence, numerical_se, past_follow_up, rows

R_DISTS = ["exponential", "weibull", "loglogistic", "lognormal"]
each_dist = pytest.mark.parametrize("dist", [*R_DISTS, "gompertz", "spline"])
INTERVALS = 'Surv(lower, upper, type = "interval2")'


def sample(n=90, seed=0):
    """A mixture of exact, right-, left- and interval-censored times, in each of R's codings."""
    data, rng = rows(n, seed, tied=False), np.random.default_rng(seed)
    code, time = rng.choice([1, 2, 3, 3], n) * data["status"], data["time"]
    lower, upper = time * rng.uniform(0.3, 1, n), time * rng.uniform(1.01, 2, n)
    data["lower"], data["upper"] = (
        np.choose(code, [time, time, np.nan, lower]),
        np.choose(code, [np.nan, time, upper, upper]),
    )
    return data.assign(code=code, first=data["lower"].fillna(data["upper"]), late=data["entry"] * 0.25)


@pytest.mark.parametrize("dist", R_DISTS)
@pytest.mark.parametrize(
    ("formula", "weights"),
    [
        ("Surv(time, status) ~ age + arm + offset(dose / 10)", None),
        ('Surv(time, status, type = "left") ~ sex - 1', "count"),
        (f"{INTERVALS} ~ age * sex", "count"),
        ("Surv(time, status) ~ dose + cluster(family)", None),
        ('Surv(first, upper, code, type = "interval") ~ age + I(2 * age) + strata(sex)', None),
    ],
)
def test_equals_r(live_r, dist, formula, weights):
    if dist == "exponential":
        formula = formula.replace("strata(sex)", "sex")
    data, new = sample(), sample(4, 1)
    fit = ps.survreg(formula, data, dist, weights=weights)
    code = """
        control <- survival::survreg.control(rel.tolerance = 1e-13, maxiter = 200)
        fit <- survival_fit("survreg", formula, data, weights, list(dist = dist, control = control))
        quantiles <- predict(fit, new, type = "quantile", p = 0.3, se.fit = TRUE)
        list(names = names(coef(fit)), coef = coef(fit), scale = fit$scale, vcov = fit$var, log_lik = fit$loglik[2],
             quantile = quantiles$fit, se = quantiles$se.fit)
    """
    theirs = live_r(code, formula=formula, data=data, weights=weights and data[weights], dist=dist, new=new)
    assert list(fit.coef().index[: len(theirs["names"])]) == theirs["names"]
    assert_allclose(fit.coef()[theirs["names"]], theirs["coef"], rtol=1e-7)
    assert_allclose(fit.scale, theirs["scale"][: len(fit.scale)], rtol=1e-7)
    assert_allclose(fit.vcov().fillna(0), theirs["vcov"], rtol=1e-7, atol=1e-10)
    assert_allclose(fit.glance()["log_lik"], theirs["log_lik"], rtol=1e-10)
    if "offset" not in formula and "I(" not in formula:  # R's prediction drops the one, and is NA with the other
        assert_allclose(fit.quantile(0.3, new)[["estimate", "se"]].T, [theirs["quantile"], theirs["se"]], rtol=1e-7)


@each_dist
def test_with_entry_it_maximises_the_literal_likelihood(dist):
    data = sample(300)  # in which no slope of the spline is at its bound
    fit = ps.survreg(
        f"{INTERVALS[:-1]}, entry = late) ~ age + dose", data, dist, weights="count", df=3 if dist == "spline" else None
    )
    lower, upper = np.fmax(data["lower"], data["late"]).to_numpy(), data["upper"].fillna(np.inf).to_numpy()
    knots = fit.knots.to_numpy()[0] if dist == "spline" else None

    def log_likelihood(coef):
        own = literal.ends(dist, coef, data[["age", "dose"]].to_numpy(), lower, upper, data["late"].to_numpy(), knots)
        return data["count"] @ literal.alone(own, lower == upper)

    literal.assert_maximum(log_likelihood, fit.coef().to_numpy(), fit.vcov().to_numpy(), fit.glance()["log_lik"][0])


@each_dist
@past_follow_up
def test_influence_predictions_and_units(dist):
    data, formula = sample(150), f"{INTERVALS[:-1]}, entry = late) ~ age"
    assert_influence(
        lambda w: ps.survreg(formula, data, dist, weights=w, df=2 if dist == "spline" else None), data["share"]
    )
    fit, new = ps.survreg(formula, data, dist), {"age": [50.0]}
    quantiles = fit.quantile([0.01, 0.5, 0.9], new)
    assert_allclose(fit.predict(quantiles["estimate"], new)["estimate"], [0.99, 0.5, 0.1], rtol=1e-9)
    last = 0
    if dist == "gompertz":  # its hazard falls in this sample
        level, age, shape = fit.coef()
        last = pytest.approx(np.exp(np.exp(level + 50 * age) / shape))
    assert fit.predict([0, np.inf], new)["estimate"].tolist() == [1, last]
    days = data.assign(age=data["age"] * 1e3 + 1e7, **{x: data[x] * 365.25 for x in ("lower", "upper", "late")})
    other = pickle.loads(pickle.dumps(ps.survreg(formula, days, dist)))
    assert_allclose(
        other.predict(3652.5, {"age": [5e4 + 1e7]}).iloc[0, 1:5], fit.predict(10, new).iloc[0, 1:5], rtol=1e-6
    )


def test_robust_errors_with_weights_and_intervals_are_the_sandwich():
    """R's leave out the weights, and for an interval have the wrong sign in the scale's score."""
    data = sample(30)
    expected = numerical_se(lambda w: ps.survreg(f"{INTERVALS} ~ age", data, weights=w).coef(), data["share"])
    assert_allclose(ps.survreg(f"{INTERVALS} ~ age", data, weights="share").se(), expected, rtol=1e-6)


def test_special_cases_hazard_ratios_and_tests():
    data = sample(200)
    fits = {
        dist: ps.survreg(f"{INTERVALS} ~ arm", data, dist) for dist in ("exponential", "weibull", "spline", "lognormal")
    }
    line = ps.survreg(f"{INTERVALS} ~ arm", data, "spline", df=1)
    assert_allclose(line.hazard_ratios(), fits["weibull"].hazard_ratios(), rtol=1e-8)
    assert_allclose(line.hazard_ratios()["estimate"], np.exp(line.coef()[1:3]))
    for small, large, df in (("exponential", "weibull", 1), ("weibull", "spline", 4)):
        test, gain = (
            ps.anova(fits[large], fits[small]),
            fits[large].glance()["log_lik"] - fits[small].glance()["log_lik"],
        )
        assert (test.df, test.statistic) == (df, pytest.approx(2 * gain[0]))
    with pytest.raises(ps.ArgumentError, match="not nested"):
        ps.anova(fits["weibull"], fits["lognormal"])
    with pytest.raises(ps.ArgumentError, match="not proportional"):
        fits["lognormal"].hazard_ratios()
    small, large = (ps.survreg(f"{INTERVALS} ~ {right} + cluster(family)", data) for right in ("age", "age + arm"))
    assert ps.anova(small, large).statistic == pytest.approx(large.wald("armlow, armhigh").statistic)


@pytest.mark.parametrize("dist", ["gompertz", "spline"])
def test_strata_have_their_own_baselines(dist):
    data = sample(200)
    fit, men = (
        ps.survreg("Surv(time, status) ~ strata(sex)", data, dist),
        ps.survreg("Surv(time, status) ~ 1", data, dist, subset='sex == "m"'),
    )
    assert_allclose(fit.predict([2, 9], {"sex": ["m"]}).iloc[:, :5], men.predict([2, 9]), rtol=1e-7)


def test_a_spline_may_be_flat_where_nothing_happens():
    rng = np.random.default_rng(0)
    time = np.where(rng.random(400) < 0.5, rng.uniform(0.5, 1, 400), rng.uniform(9, 12, 400))
    visit = np.exp(rng.uniform(-1, 2.6, 400))
    data = {"lower": np.where(time > visit, visit, 0), "upper": np.where(time > visit, np.inf, visit)}
    fit = ps.survreg(f"{INTERVALS} ~ 1", data, "spline", df=7)
    assert fit.glance()["converged"][0]
    assert "at its bound of 0" in str(fit)
    table = fit.predict(np.linspace(0.4, 12, 50))
    assert (np.diff(table["estimate"]) <= 1e-12).all()
    assert abs(fit.predict(3)["estimate"][0] - 0.5) < 3 * fit.predict(3)["se"][0]


def test_a_group_without_events_and_a_likelihood_that_runs_off():
    data = sample(120)
    with pytest.warns(ps.ConvergenceWarning, match="coefficient of 'armhigh' may be infinite"):
        fit = ps.survreg('Surv(time, status * (arm != "high")) ~ arm + age', data)
    rest = ps.survreg("Surv(time, status) ~ arm + age", data, subset='arm != "high"')
    assert np.isnan(fit.se()["armhigh"])
    assert_allclose(fit.se().drop("armhigh"), rest.se(), rtol=1e-4)
    # Tails heavier than Pareto's: a Weibull fits them ever better as its shape falls to 0.
    entry = np.exp(np.random.default_rng(0).uniform(0, 1, 300))
    heavy = {"entry": entry, "time": entry * np.exp(stats.weibull_min(0.6).rvs(300, random_state=1).clip(1e-3, 8))}
    with pytest.warns(ps.ConvergenceWarning, match="did not converge"):
        fit = ps.survreg("Surv(entry, time, 1) ~ 1", heavy)
    assert fit.se().isna().all()
    assert not fit.glance()["converged"][0]


@pytest.mark.parametrize(
    ("formula", "change", "message"),
    [
        (f"{INTERVALS} ~ 1", {"lower": 5, "upper": 4}, "upper is below lower in.* 7"),
        (f"{INTERVALS[:-1]}, entry = late) ~ 1", {"lower": 1, "upper": 2, "late": 3}, "later than late.* 7"),
        ("Surv(time, status) ~ 1", {"time": 0, "status": 1}, r"time 0 in 1 row\(s\), 7, where the Weibull"),
        ('Surv(first, upper, code, type = "interval") ~ 1', {"code": 4}, "values 4"),
        (f"{INTERVALS} ~ 1", {"upper": -1}, "negative or infinite"),
    ],
)
def test_bad_rows_are_named(formula, change, message):
    data = sample()
    data.loc[7, list(change)] = list(change.values())
    with pytest.raises(ps.DataError, match=message):
        ps.survreg(formula, data)


def test_open_ends_in_every_spelling_and_zero_times():
    data = sample()
    expected = ps.survreg(f"{INTERVALS} ~ age", data).coef()
    for lower in (0, -np.inf):
        assert_allclose(
            ps.survreg(f"{INTERVALS} ~ age", data.fillna({"lower": lower, "upper": np.inf})).coef(), expected
        )
    data.loc[0, ["lower", "upper", "time", "status"]] = [np.nan, np.nan, 0, 1]
    assert ps.survreg(f"{INTERVALS} ~ age", data).glance()["n_dropped"][0] == 1
    rate = np.exp(-ps.survreg("Surv(time, status) ~ 1", data, "exponential").coef().item())
    assert rate == pytest.approx(data["status"].sum() / data["time"].sum())


def test_the_plot_draws_the_model_over_the_data():
    data = sample(300)
    fit = ps.survreg("Surv(time, status) ~ sex", data)
    model, steps = fit.plot().get_lines()[:2]
    times = model.get_xdata()[[20, 60]]
    assert_allclose(model.get_ydata()[[20, 60]], fit.predict(times, {"sex": ["f"]})["estimate"])
    curve = ps.survfit("Surv(time, status) ~ 1", data, subset='sex == "f"')
    assert_allclose(steps.get_ydata(), curve.predict(steps.get_xdata())["estimate"])
    assert len(fit.plot("event", newdata={"sex": ["f", "m"]}).collections) == 2
