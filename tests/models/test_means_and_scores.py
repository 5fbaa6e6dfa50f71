"""The mean and the conditional survival of a parametric model, and a Cox model's score residuals."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special

import pairsurv as ps
from tests.support import past_follow_up, rows

NEW = {"age": [50.0, 70.0]}
pytestmark = [past_follow_up, pytest.mark.filterwarnings("ignore:Up to .* of a mean")]
# The mean over exp(location), by the scale.
FACTORS = {
    "weibull": lambda scale: special.gamma(1 + scale),
    "lognormal": lambda scale: np.exp(scale**2 / 2),
    "loglogistic": lambda scale: np.pi * scale / np.sin(np.pi * scale),
}


def fit_of(dist, power=1.0):
    data = rows(120, tied=False)
    return ps.survreg("Surv(time, status) ~ age", data.assign(time=data["time"] ** power), dist)


def delta_se(function, fit):
    point = fit.coef().to_numpy()
    slopes = np.array([function(point + step) - function(point - step) for step in 1e-7 * np.eye(len(point))]) / 2e-7
    return np.sqrt(np.diag(slopes.T @ fit.vcov().to_numpy() @ slopes))


@pytest.mark.parametrize("power", [0.03, 1.0])
@pytest.mark.parametrize("dist", FACTORS)
def test_the_mean_has_its_closed_form(dist, power):
    def closed(point):
        return np.exp(point[0] + point[1] * np.array(NEW["age"])) * FACTORS[dist](np.exp(point[2]))

    fit = fit_of(dist, power)
    means = fit.mean(NEW)
    assert_allclose(means["estimate"], closed(fit.coef().to_numpy()), rtol=1e-7)
    assert_allclose(means["se"], delta_se(closed, fit), rtol=1e-5)


@pytest.mark.parametrize(
    ("dist", "scale"), [("loglogistic", 0.96), ("loglogistic", 0.999), ("lognormal", 15.0), ("weibull", 60.0)]
)
def test_a_heavy_tail_has_its_finite_mean(dist, scale):
    def closed(point):
        return np.log(FACTORS[dist](np.exp(point[2]))) + point[0] + point[1] * np.array(NEW["age"])

    # A power of the times multiplies the scale. Of more than two times so far apart, the least would count as tied.
    data = pd.DataFrame({"time": np.repeat([1.0, 3.0], 20), "age": np.tile([50, 70], 20)})
    power = scale / ps.survreg("Surv(time) ~ age", data, dist).scale.item()
    fit = ps.survreg("Surv(time) ~ age", data.assign(time=data["time"] ** power), dist)
    assert_allclose(fit.scale, scale, rtol=1e-6)
    means = fit.mean(NEW)
    assert_allclose(np.log(means["estimate"]), closed(fit.coef().to_numpy()), rtol=1e-9)
    assert_allclose(means["se"] / means["estimate"], delta_se(closed, fit), rtol=1e-5)


@pytest.mark.parametrize("power", [1.0, 140.0])
def test_a_straight_spline_has_the_mean_of_a_weibull_curve(power):
    def closed(point):
        scale = 1 / point[2]
        log_hazard = point[0] + point[1] * np.array(NEW["age"])  # at the first knot
        return np.log(fit.knots.iloc[0, 0]) - scale * log_hazard + special.gammaln(1 + scale)

    data = pd.DataFrame({"time": np.repeat([1.0, 3.0], 20) ** power, "age": np.tile([50, 70], 20)})
    fit = ps.survreg("Surv(time) ~ age", data, "spline", df=1)
    means = fit.mean(NEW)
    assert_allclose(np.log(means["estimate"]), closed(fit.coef().to_numpy()), atol=1e-7)
    assert_allclose(means["se"] / means["estimate"], delta_se(closed, fit), rtol=1e-5)


@pytest.mark.parametrize("dist", ["lognormal", "spline"])
def test_a_mean_in_each_stratum_is_the_area_to_a_far_horizon(dist):
    fit = ps.survreg("Surv(time, status) ~ age + strata(sex) + offset(dose / 9)", rows(120, tied=False), dist)
    new = NEW | {"sex": ["m", "f"], "dose": [1, 5]}
    columns = ["estimate", "se", "extrapolated"]
    assert_allclose(fit.mean(new)[columns], fit.mean(new, horizon=1e30)[columns], rtol=1e-6)


def test_a_curve_that_levels_off_has_no_mean_however_low_its_level():
    times = -np.log1p(-(np.arange(400) + 0.5) / 400)
    fit = ps.survreg("Surv(time) ~ 1", {"time": times**1.007}, "gompertz")
    log_rate, shape = fit.coef()
    assert np.exp(log_rate) / shape < -300  # the log of that level
    with pytest.warns(ps.DataWarning, match="the mean is infinite"):
        assert fit.mean()["estimate"].item() == np.inf


def test_a_horizon_beyond_the_computed_curve_is_refused():
    with pytest.raises(ps.ArgumentError, match="has not reached 0"):
        fit_of("loglogistic", 2.0).mean(horizon=1e200)


@pytest.mark.parametrize("dist", ["gompertz", "spline", "weibull"])
def test_a_restricted_mean_is_the_area_under_the_curve(dist):
    fit = fit_of(dist)
    times = np.linspace(0, np.sqrt(20), 2001) ** 2
    area = integrate.simpson(fit.predict(times)["estimate"], x=times)
    assert_allclose(fit.mean(horizon=20)[["estimate", "extrapolated"]].iloc[0], [area, 0], rtol=1e-6)


def test_a_rising_gompertz_hazard_has_its_mean():
    fit = fit_of("gompertz", 0.3)
    times = np.linspace(0, 8, 2001)
    area = integrate.simpson(fit.predict(times)["estimate"], x=times)
    assert_allclose(fit.mean()["estimate"], area, rtol=1e-7)
    assert np.isfinite(fit.mean()["se"]).all()


@pytest.mark.parametrize("dist", ["loglogistic", "gompertz"])
def test_an_infinite_mean_says_so(dist):
    with pytest.warns(ps.DataWarning, match="the mean is infinite"):
        assert fit_of(dist, 2.0).mean()["estimate"].item() == np.inf


def test_a_mean_that_is_mostly_extrapolation_warns():
    data = rows(120, tied=False)
    short = data.assign(time=data["time"].clip(upper=3), status=data["status"] * (data["time"] < 3))
    fit = ps.survreg("Surv(time, status) ~ 1", short, "exponential")
    with pytest.warns(ps.DataWarning, match="past the end of follow-up"):
        means = fit.mean()
    assert_allclose(means["extrapolated"], np.exp(-3 / means["estimate"]), rtol=1e-7)


def test_survival_given_survival_so_far():
    def closed(point):
        location = point[0] + point[1] * np.repeat(NEW["age"], 2)
        start, end = (np.exp((np.log(t) - location) / np.exp(point[2])) for t in (5, np.array([8, 20, 8, 20])))
        return np.exp(start - end)

    fit = fit_of("weibull")
    table = fit.predict([8, 20], NEW, after=5)
    assert_allclose(table["estimate"], closed(fit.coef().to_numpy()))
    assert_allclose(table["se"], delta_se(closed, fit), rtol=1e-5)
    assert fit.predict([3, np.inf], after=5)["estimate"].tolist() == [1, 0]
    assert_allclose(fit.predict([8, 20], after=0).drop(columns="after"), fit.predict([8, 20]))
    with pytest.raises(ps.ArgumentError, match="one for each of times"):
        fit.predict([8, 20], after=[1, 2, 3])


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_score_residuals_are_those_of_r(live_r, ties):
    code = """
        strata <- survival::strata
        fit <- survival::coxph(survival::Surv(entry, time, status) ~ age + arm + strata(sex) + offset(dose / 9), data,
                               weights = share, ties = ties, model = TRUE)
        c(residuals(fit, "score"))
    """
    formula = "Surv(entry, time, status) ~ age + arm + strata(sex) + offset(dose / 9)"
    ours = ps.coxph(formula, rows(), weights="share", ties=ties).residuals("score")
    assert_allclose(ours.to_numpy().T.ravel(), live_r(code, data=rows(), ties=ties), atol=1e-6)
