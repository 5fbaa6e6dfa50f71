"""Parametric margins that are not identified, and those whose curves level off."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pairsurv as ps
from tests.support import wrong_distribution

VISITS = 'Surv(lower, upper, type="interval2")'


def one_visit_each(visit):
    time = np.random.default_rng(0).exponential(3, 200)
    group = np.arange(200) % 2
    visit = np.asarray(visit)[group]
    lower = np.where(time <= visit, 0, visit)
    upper = np.where(time <= visit, visit, np.inf)
    return pd.DataFrame({"lower": lower, "upper": upper, "g": group, "id": np.arange(200) // 2})


@pytest.mark.parametrize("dist", ["weibull", "lognormal", "loglogistic", "gompertz"])
@pytest.mark.parametrize(("visit", "right"), [((2, 2), "1"), ((2.7, 2.7), "g"), ((2, 3), "g")])
def test_one_visit_does_not_determine_a_shape(dist, visit, right):
    data = one_visit_each(visit)
    with pytest.warns(ps.ConvergenceWarning, match="did not converge: the visits"):
        fit = ps.survreg(f"{VISITS} ~ {right}", data, dist)
    assert np.isnan(fit.predict(1).se).all()
    with pytest.warns(ps.ConvergenceWarning, match="did not converge: the visits"):
        ps.survcopula(f"{VISITS} ~ {right} + cluster(id)", data, "frank", dist=dist)


@pytest.mark.parametrize("dist", ["weibull", "gompertz"])
def test_one_entry_and_one_visit_do_not_either(dist):
    data = one_visit_each((2, 2)).assign(lower=lambda x: x.lower.clip(lower=1), start=1.0)
    with pytest.warns(ps.ConvergenceWarning, match="did not converge"):
        ps.survreg('Surv(lower, upper, type="interval2", entry=start) ~ 1', data, dist)


@pytest.mark.parametrize("dist", ["weibull", "gompertz", "spline"])
def test_two_visits_determine_two_parameters(dist):
    data = one_visit_each((2, 4))
    fit = ps.survreg(f"{VISITS} ~ 1", data, dist)
    assert_allclose(fit.predict([2, 4]).estimate, np.isinf(data.upper).groupby(data.g).mean(), rtol=1e-7)


@pytest.fixture(scope="module")
def some_cured():
    pairs = ps.simulate.copula(300, "frank", tau=0.3, seed=1)
    for k in "12":
        pairs[f"d{k}"] = pairs[f"x{k}"] < 1
        pairs[f"x{k}"] = pairs[f"x{k}"].where(pairs[f"d{k}"], 10.0)
    return pairs


@pytest.mark.filterwarnings("ignore:.*past the end of follow-up")
@wrong_distribution
def test_a_falling_gompertz_hazard_has_a_plateau(some_cured):
    fit = ps.survreg("Surv(x1, d1) ~ 1", some_cured, "gompertz")
    level, shape = fit.coef()
    hazard = -np.exp(level) / shape
    gradient = hazard * np.exp(-hazard) * np.array([1, -1 / shape])
    expected = [np.exp(-hazard), np.sqrt(gradient @ fit.vcov() @ gradient)]
    assert_allclose(fit.predict([1e6, 1e30, np.inf])[["estimate", "se"]], [expected] * 3, rtol=1e-9)
    joint = ps.survcopula("Surv2(x1, d1, x2, d2) ~ 1", some_cured, "frank", dist="gompertz")
    late, last = joint.predict([1e6, np.inf], [1e6, np.inf])[["estimate", "se"]].to_numpy()
    assert last[0] > 0.1
    assert_allclose(last, late)


@pytest.mark.filterwarnings("ignore:.*past the end of follow-up")
def test_a_spline_that_ends_flat_has_a_plateau(some_cured):
    lower = np.where(some_cured.d1, np.floor(4 * some_cured.x1) / 4, 2 + np.arange(300) % 8)
    data = pd.DataFrame({"lower": lower, "upper": np.where(some_cured.d1, lower + 0.25, np.inf)})
    late, last = ps.survreg(f"{VISITS} ~ 1", data, "spline").predict([1e6, np.inf])[["estimate", "se"]].to_numpy()
    assert last[0] == pytest.approx(1 - some_cured.d1.mean(), abs=0.01)
    assert_allclose(last, late)


@pytest.mark.parametrize("dist", ["exponential", "weibull", "lognormal", "loglogistic", "gompertz", "spline"])
def test_other_curves_end_at_zero(dist):
    data = {"time": np.random.default_rng(1).weibull(2, 100)}
    assert ps.survreg("Surv(time) ~ 1", data, dist).predict(np.inf).estimate[0] == 0
