import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import pairsurv as ps

F = 'Surv(l, r, type="interval2")'


def visits(n, n_visits=3, exact=0.0, grid=None, seed=0):
    """Simulated unit exponential times, of which all but a share ``exact`` are seen only between visits."""
    rng = np.random.default_rng(seed)
    time, seen = rng.exponential(size=n), rng.uniform(0, 2.5 / n_visits, (n, n_visits)).cumsum(axis=1)
    seen = np.ceil(seen / grid) * grid if grid else seen
    lower = np.where(seen < time[:, None], seen, 0).max(axis=1)
    upper = np.where(seen >= time[:, None], seen, np.inf).min(axis=1)
    lower, upper = np.where(rng.random(n) < exact, time, [lower, upper])
    return pd.DataFrame({"l": lower, "r": upper, "g": np.arange(n) % 2, "w": rng.integers(1, 4, n)})


def covers(data, points):
    lower, upper = (data[name].to_numpy()[:, None] for name in "lr")
    return ((lower < points) | (lower == upper) & (lower == points)) & (points <= upper)


@pytest.mark.parametrize("design", [{}, {"n_visits": 1}, {"exact": 0.3}, {"grid": 0.25}, {"n_visits": 12}])
def test_no_distribution_has_a_higher_likelihood(design):
    """The Kuhn-Tucker conditions, at every time and between all times."""
    data = visits(600, **design)
    fit = ps.survfit(f"{F} ~ 1", data, weights="w")
    table = fit.tidy()
    chances = covers(data, np.append(table["right"], 1e9)) @ np.append(table["mass"], 1 - table["mass"].sum())
    ends = np.unique(data[["l", "r"]].clip(upper=1e9))
    slopes = (data["w"] / chances).to_numpy() @ covers(data, np.append(ends, (ends[1:] + ends[:-1]) / 2))
    assert slopes.max() / data["w"].sum() == pytest.approx(1, abs=1e-8)
    assert fit.glance()["log_lik"][0] == pytest.approx(data["w"] @ np.log(chances))


def test_current_status_is_isotonic_regression():
    data = visits(300, n_visits=1)
    visit = np.where(data["l"] > 0, data["l"], data["r"])
    expected = optimize.isotonic_regression((data["l"] == 0).to_numpy(float)[np.argsort(visit)]).x
    found = ps.survfit(f"{F} ~ 1", data).predict(np.sort(visit), conf_int=False)
    assert_allclose(1 - found["estimate"], expected, atol=1e-8)


def test_agrees_with_survival_as_far_as_its_em_goes(r):
    data = visits(200, grid=0.5)
    code = """
        data$l[data$l == 0] <- NA; data$r[!is.finite(data$r)] <- NA
        fit <- survival::survfit(survival::Surv(l, r, type = "interval2") ~ g, data)
        summary(fit, times = c(0.5, 1, 1.5, 2))$surv
    """
    found = ps.survfit(f"{F} ~ g", data).predict([0.5, 1, 1.5, 2], conf_int=False)
    assert_allclose(found["estimate"], r("grid", code, data=data), atol=1e-3)


def test_one_visit_for_all_gives_the_binomial_likelihood_ratio_interval():
    data = pd.DataFrame({"l": [0, 1], "r": [1, np.inf], "w": [7, 13]})
    found = ps.survfit(f"{F} ~ 1", data, weights="w").predict([1, 0.5]).to_numpy()

    def excess(p):
        return 2 * (stats.binom.logpmf(13, 20, 0.65) - stats.binom.logpmf(13, 20, p)) - stats.chi2.ppf(0.95, 1)

    low, high = optimize.brentq(excess, 0.01, 0.65), optimize.brentq(excess, 0.65, 0.99)
    assert_allclose(found[0, 1:], [0.65, np.nan, low, high], atol=1e-5)
    assert_allclose(found[1, 3:], [low, 1], atol=1e-5)  # before the visit, all may still be well


@pytest.mark.parametrize("n", [20, 20_000_000])
def test_limits_keep_their_digits_and_their_order_among_the_times(n):
    def excess(p):
        return 2 * n * (0.65 * np.log(0.65 / p) + 0.35 * np.log(0.35 / (1 - p))) - stats.chi2.ppf(0.95, 1)

    low, high = optimize.brentq(excess, 0.01, 0.65), optimize.brentq(excess, 0.65, 0.99)
    data = pd.DataFrame({"l": [0, 1], "r": [1, np.inf], "w": [7 * n // 20, 13 * n // 20]})
    fit = ps.survfit(f"{F} ~ 1", data, weights="w", weight_type="counts")
    found = fit.predict([0.5, 1, 0.2, 1])[["lower", "upper"]]
    assert_allclose(found, [[low, 1], [low, high]] * 2, rtol=0, atol=1e-5 * (high - low))


def test_limits_are_those_of_a_general_optimiser():
    data, points = visits(80, grid=0.5), np.append(np.arange(1, 7) / 2, 1e9)
    fit, inside = ps.survfit(f"{F} ~ 1", data), covers(data, points)
    for limit in fit.predict(1.0).loc[0, ["lower", "upper"]]:
        best = optimize.minimize(
            lambda p: -np.log(inside @ p).sum(),
            np.full(7, 1 / 7),
            method="SLSQP",
            bounds=[(1e-12, 1)] * 7,
            constraints=optimize.LinearConstraint([points > 0, points > 1], [1, limit], [1, limit]),
            tol=1e-10,
        )
        assert 2 * (fit.glance()["log_lik"][0] + best.fun) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=1e-3)


def test_the_limits_of_a_quantile_invert_those_of_the_curve():
    fit = ps.survfit(f"{F} ~ 1", visits(60, exact=0.2))
    _, median, low, high = fit.quantile(0.5).iloc[0]
    band = fit.predict([low - 1e-6, low + 1e-6, high - 1e-6, high + 1e-6])
    assert low < median < high
    assert band["lower"][0] > 0.5 >= band["lower"][1]
    assert band["upper"][2] > 0.5 >= band["upper"][3]


def test_counts_groups_and_other_forms():
    data = visits(60, grid=0.5)
    fit = pickle.loads(pickle.dumps(ps.survfit(f"{F} ~ g", data, weights="w")))
    alone = ps.survfit(f"{F} ~ 1", data.loc[data.index.repeat(data["w"] * data["g"])])
    assert_allclose(fit.predict(1, {"g": [1]}).iloc[:, :5], alone.predict(1), atol=1e-6)
    assert list(fit.tidy(conf_int=True)["strata"].unique()) == ["g=0", "g=1"]
    assert len(fit.plot("event", conf_int=True).collections) == 2
    # Exact times of 0 lie within the interval of a left-censored row.
    left = ps.survfit('Surv(t, s, type="left") ~ 1', {"t": [0, 1, 2], "s": [1, 0, 1]})
    assert_allclose(left.tidy()[["time", "mass"]], [[0, 2 / 3], [2, 1 / 3]])
    plain = {"l": [1, 2, 3, 4], "r": [1, np.inf, 3, np.nan]}
    assert ps.survfit(f"{F} ~ 1", plain).predict(4)["estimate"][0] == pytest.approx(0.375)


def test_what_it_cannot_give():
    data = visits(40).assign(id=np.arange(40) // 2, e=0.001)
    for options in ({"cluster": "id"}, {"weights": data["w"] / 7}):
        fit = ps.survfit(f"{F} ~ 1", data, **options)
        assert fit.predict(1)[["se", "lower", "upper"]].isna().all(axis=None)
        assert "do not hold with clusters or sampling weights" in fit.summary().facts["Intervals"]
    with pytest.raises(ps.FormulaError, match=r"entry= together with intervals.*survreg"):
        ps.survfit('Surv(l, r, type="interval2", entry=e) ~ 1', data.assign(l=data["l"] + 1, r=data["r"] + 1))
    with pytest.raises(ps.ArgumentError, match="no use for robust="):
        ps.survfit(f"{F} ~ 1", data, robust=True)


def test_a_search_that_is_cut_short_warns(monkeypatch):
    monkeypatch.setattr("pairsurv.margins._turnbull._MOST_STEPS", 2)
    with pytest.warns(ps.ConvergenceWarning, match="did not converge"):
        assert not ps.survfit(f"{F} ~ 1", visits(100)).glance()["converged"][0]
