"""Interval sampling."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pairsurv as ps
from benchmarks import registry as monthly
from tests.reference import sampling as literal
from tests.support import assert_influence, numerical_se
from validation.registry import GROWTH, RESPONSE, WINDOW, design, growing, large_sample, sample

FORMULA = f"{RESPONSE} ~ 1"
T1, T2 = np.array([0.2, 0.9]), np.array([0.5, 0.3])


def cases(n=200, seed=0):
    """At most n cases, with covariates, clusters and weights."""
    rng = np.random.default_rng(seed)
    extra = {"z": rng.normal(size=n), "g": rng.integers(2, size=n), "family": rng.integers(n // 3, size=n)}
    extra |= {"share": rng.uniform(0.5, 2, n), "count": rng.integers(1, 4, n)}
    return sample(rng, growing(0.25), 2 * n, covariates=pd.DataFrame(extra).loc[np.arange(2 * n) % n])[:n]


DATA = cases()


def logistic(t, theta):
    return 1 / (1 + np.exp(-theta[0] * (t - 3)))


CUSTOM = ps.IntervalSampling("birth", WINDOW, intensity=logistic, initial=[0.0])
DESIGNS = {name: design(name) for name in ("exponential", "linear", "quadratic")} | {"custom": CUSTOM}


@pytest.mark.parametrize("name", DESIGNS)
def test_the_intensity_maximises_the_literal_likelihood(name):
    data, rate = DATA[:120], literal.RATES.get(name, logistic)
    fit = ps.kendall(FORMULA, data, sampling=DESIGNS[name]).sampling
    arrays = (data["birth"], -data["x1"], 10 - data["x1"])
    assert_allclose(fit.coef(), literal.maximise(rate, fit.coef() * 0.9, *arrays), rtol=1e-5)
    assert_allclose(fit.glance()["log_lik"], literal.log_likelihood(rate, fit.coef().values, *arrays))
    factors = rate(data["birth"] + data["x1"], fit.coef().values) / rate(data["birth"], fit.coef().values)
    assert_allclose(fit.weights(), factors / factors.mean())
    assert_allclose(fit.glance()["n_effective"], factors.sum() ** 2 / (factors**2).sum())


def test_equation_4_and_property_1():
    fit, complete = ps.survfit2(FORMULA, DATA, "complete-case", sampling=design()), DATA[DATA["d2"] == 1]
    expected = [literal.property_1(complete["x1"], complete["x2"], 10, *point) for point in zip(T1, T2, strict=True)]
    assert_allclose(fit.predict(T1, T2)[["estimate", "se"]], expected)
    assert f"{len(DATA) - len(complete)} censored cases are left out" in str(fit)


@pytest.mark.parametrize("end", [10, 10.7])
def test_equations_7_and_9(end):
    population = ps.simulate.copula(200, "clayton", 2.0, seed=1)
    data = ps.simulate.registry(population, growing(0.5), WINDOW, end, seed=2)
    fit = ps.survfit2(FORMULA, data, "complete-case", sampling=ps.IntervalSampling("birth", WINDOW, end, "exponential"))
    rate, dead = literal.RATES["exponential"], data[data["d2"] == 1]

    def inverse_chances(rows, latest):
        theta = literal.maximise(rate, [0.1], rows["birth"], -rows["x1"], latest)
        return 1 / literal.chances(rate, theta, -rows["x1"], latest)

    weights = inverse_chances(dead, np.minimum(10, end - dead["x2"]) - dead["x1"])
    beyond = [np.average((dead["x1"] > a) & (dead["x2"] > b), weights=weights) for a, b in zip(T1, T2, strict=True)]
    assert_allclose(fit.predict(T1, T2)["estimate"], beyond, rtol=1e-6)
    young = (dead["x1"] > 0.2) & (dead["x1"] <= 0.9)
    between = fit.predict(0.2, 0.4, type="given_between", until=0.9)["estimate"]
    assert_allclose(between, np.average(dead["x2"][young] > 0.4, weights=weights[young]), rtol=1e-6)
    onset = [np.average(data["x1"] > a, weights=inverse_chances(data, 10 - data["x1"])) for a in T1]
    assert_allclose(fit.margins[0].predict(T1)["estimate"], onset, rtol=1e-6)


def test_property_3():
    # The paper adds the variance at a known growth to the growth's own share. They are orthogonal in the limit.
    data = sample(np.random.default_rng(0), growing(1.0), 40_000)
    fit, dead = ps.survfit2(FORMULA, data, "complete-case", sampling=design("exponential")), data[data["d2"] == 1]
    growth, beyond = fit.sampling.coef()["growth"], (dead["x1"] > 0.5) & (dead["x2"] > 0.5)

    def masses(rate):
        inverse = np.exp(rate * dead["x1"]) / np.expm1(rate * (10 - dead["x2"]))
        return inverse / inverse.sum()

    known = np.sum((masses(growth) * (beyond - masses(growth) @ beyond)) ** 2)
    slope = (masses(growth + 1e-6) - masses(growth - 1e-6)) @ beyond / 2e-6
    assert_allclose(fit.predict(0.5, 0.5)["se"], np.sqrt(known + (slope * fit.sampling.se()["growth"]) ** 2), rtol=0.02)


@pytest.mark.parametrize("method", ["two-stage", "spmle"])
def test_a_constant_intensity_changes_nothing(method):
    plain, sampled = (ps.survcopula(FORMULA, DATA, "frank", method, sampling=x) for x in (None, design()))
    pd.testing.assert_frame_equal(plain.tidy(), sampled.tidy())
    assert plain.sampling is None
    assert sampled.sampling.coef().empty


ESTIMATES = {
    "intensity": lambda **x: ps.kendall(f"{RESPONSE} ~ g", DATA, **x).sampling,
    "complete-case intensity": lambda **x: ps.survfit2(FORMULA, DATA, "complete-case", **x).sampling,
    "copula": lambda **x: ps.survcopula(f"{RESPONSE} ~ z", DATA, "frank", dependence="g", **x),
    "joint fit": lambda **x: ps.survcopula(FORMULA, DATA, "frank", "spmle", **x),
    "margin": lambda **x: ps.survcopula(f"{RESPONSE} ~ z", DATA, **x).margins[1],
    "kendall": lambda **x: ps.kendall(f"{RESPONSE} ~ g", DATA, **x),
}


@pytest.mark.parametrize(
    ("estimate", "name"),
    [
        *((estimate, "exponential") for estimate in ESTIMATES),
        *(("copula", x) for x in ("linear", "quadratic", "custom")),
    ]
    + [("complete-case intensity", x) for x in ("linear", "quadratic", "custom")],
)
def test_influence_equals_finite_differences_through_the_intensity(estimate, name):
    assert_influence(lambda w: ESTIMATES[estimate](sampling=DESIGNS[name], weights=w), DATA["share"])


def test_errors_of_curves_equal_finite_differences():
    data, sampling = DATA[:60], design("exponential")

    def curves(weights, se="none"):
        surface, complete = (
            ps.survfit2(f"{RESPONSE} ~ g", data, method, sampling=sampling, weights=weights, se=se)
            for method in ("dabrowska", "complete-case")
        )
        copula = ps.survcopula(f"{RESPONSE} ~ 1 | z", data, sampling=sampling, weights=weights, se=se)
        tables = [fit.predict(T1, T2) for fit in (surface, complete)] + [copula.predict(T1, T2, data[:1])]
        margins = (*surface.margins, *complete.margins, *copula.margins, copula.sampling.onset)
        return pd.concat(tables + [margin.predict(T1, data[:1]) for margin in margins])

    expected = numerical_se(lambda w: curves(w)["estimate"], data["share"])
    assert_allclose(curves(data["share"], "influence")["se"], expected, rtol=1e-5)


def test_counts_and_clusters():
    def numbers(data, right="1", **options):
        fit = ps.survcopula(f"{RESPONSE} ~ {right}", data, sampling=design("exponential"), **options)
        tau = ps.kendall(f"{RESPONSE} ~ {right}", data, sampling=design("exponential"), **options)
        return np.concatenate([fit.se(), tau.coef(), tau.se(), fit.sampling.se(), fit.margins[1].predict(T2)["se"]])

    repeated = DATA.loc[DATA.index.repeat(DATA["count"])]
    assert_allclose(numbers(DATA, weights="count"), numbers(repeated))
    assert_allclose(numbers(DATA, "cluster(family)", weights="count")[-3:], numbers(repeated, "cluster(family)")[-3:])
    assert_allclose(numbers(DATA.reset_index(), "cluster(index)"), numbers(DATA))


@pytest.mark.parametrize(("se", "rtol"), [("bootstrap", 4 / np.sqrt(2 * 200)), ("jackknife", 0.05)])
def test_resampling_refits_the_intensity(se, rtol):
    data = sample(np.random.default_rng(0), growing(0.5), 700)
    closed, drawn = (
        ps.kendall(FORMULA, data, sampling=design("exponential"), se=x, n_boot=200, seed=0) for x in ("influence", se)
    )
    assert_allclose(drawn.se(), closed.se(), rtol=rtol)
    weights = closed._units.resample(np.random.default_rng(1))
    counts = np.bincount(np.random.default_rng(1).integers(len(data), size=len(data)), minlength=len(data))
    refitted = ps.kendall(FORMULA, data, sampling=design("exponential"), weights=counts).sampling.weights()
    assert_allclose(weights[counts > 0], refitted * counts[counts > 0], rtol=1e-7)


def test_quick_version_of_the_large_sample_study():
    weighted, unweighted = large_sample(*GROWTH["exponential, 0.5 / 3"], n=100_000)
    assert abs(weighted / 2 - 1) < 0.02 < abs(unweighted / 2 - 1)


def test_a_registry_in_whole_months_is_recovered():
    fit = monthly.fit(monthly.cancer_registry())
    assert fit.n == 36_728
    assert abs(fit.coef()["theta"] - monthly.FRANK) < 3 * fit.se()["theta"]
    assert abs(fit.sampling.coef()["growth"] - monthly.GROWTH) < 3 * fit.sampling.se()["growth"]


def test_stationarity_is_tested_by_the_trend_in_the_dates_of_onset():
    centred = DATA["birth"] + DATA["x1"] - 5
    for sampling in (design(), design("exponential"), design("linear"), CUSTOM):
        test = ps.kendall(FORMULA, DATA, sampling=sampling).sampling.test_stationarity()
        assert_allclose([test.statistic, test.df], [centred.sum() ** 2 / (centred**2).sum(), 1], rtol=1e-6)
    assert ps.kendall(FORMULA, DATA, sampling=design("quadratic")).sampling.test_stationarity().df == 2


def test_each_group_is_its_own_analysis():
    together = ps.kendall(f"{RESPONSE} ~ g", DATA, sampling=design("linear"))
    apart = [ps.kendall(FORMULA, rows, sampling=design("linear")) for _, rows in DATA.groupby("g")]
    assert list(together.sampling.coef().index) == ["g=0: slope", "g=1: slope"]
    assert_allclose(together.se(), [fit.se().iloc[0] for fit in apart])
    assert_allclose(together.sampling.coef(), [fit.sampling.coef().iloc[0] for fit in apart])


def test_dates_are_numbers_in_the_stated_unit():
    start, year = pd.Timestamp("1990-01-01"), pd.Timedelta(days=365.25)
    dated = ps.IntervalSampling("birth", ("1990-01-01", start + 10 * year), intensity="exponential", unit="years")
    data = DATA.assign(birth=(start + DATA["birth"] * year).mask(DATA.index == 3))
    fit, expected = (
        ps.kendall(FORMULA, *x[:1], sampling=x[1]) for x in ((data, dated), (DATA.drop(3), DESIGNS["exponential"]))
    )
    assert_allclose([*fit.se(), *fit.sampling.coef()], [*expected.se(), *expected.sampling.coef()], rtol=1e-7)
    assert "1 dropped for missing values" in str(fit)
    with pytest.raises(ps.DataError, match="holds dates, but the window is given in numbers"):
        ps.kendall(FORMULA, data, sampling=design())


def test_the_origin_of_the_calendar_does_not_matter():
    later = ps.IntervalSampling("birth + 1973", (1973, 1983), intensity="quadratic")
    shifted, plain = (ps.kendall(FORMULA, DATA, sampling=x) for x in (later, design("quadratic")))
    pd.testing.assert_frame_equal(shifted.sampling.tidy(), plain.sampling.tidy(), rtol=1e-7)


@pytest.mark.filterwarnings("ignore::pairsurv.DataWarning")
@pytest.mark.parametrize("name", ["linear", "quadratic"])
def test_a_polynomial_is_kept_positive(name):
    data = sample(np.random.default_rng(0), growing(2.0), 150)
    with pytest.warns(ps.ConvergenceWarning, match="falls to 0"):
        fit = ps.kendall(FORMULA, data, sampling=design(name)).sampling
    assert fit.se().isna().all()
    grid, arrays = np.linspace(-data["x1"].max(), 10, 2000), (data["birth"], -data["x1"], 10 - data["x1"])
    assert 0 < literal.RATES[name](grid, fit.coef().values).min() < 0.01
    if name == "quadratic":  # no worse than any parabola that touches zero
        touching = (literal.log_likelihood(lambda t, x: (t - x) ** 2, root, *arrays) for root in np.linspace(-3, 3, 25))
        assert fit.glance()["log_lik"][0] > max(touching) - 0.05


def test_extreme_weights_and_loss_to_follow_up_are_reported():
    late = pd.concat([DATA, DATA[:1].assign(birth=-195.0, x1=200.0, x2=1.0)])
    with pytest.warns(ps.DataWarning, match=rf"{len(late)} cases count as \d+\."):
        assert "effective sample size" in str(ps.kendall(FORMULA, late, sampling=design("exponential")))
    with pytest.warns(ps.DataWarning, match="censored before the end of follow-up"):
        ps.survfit2(FORMULA, DATA.assign(d2=DATA["d2"] * DATA["g"]), "complete-case", sampling=design())


def test_rows_that_the_design_could_not_have_sampled():
    for column, value, message in [
        ("birth", 11.0, "row 4: birth \\+ x1 is outside the window"),
        ("x2", 11.0, "row 4: .* is past the end of follow-up"),
        ("d1", 0, "x1 is censored in row 4"),
    ]:
        data = DATA.assign(**{column: DATA[column].mask(DATA.index == 4, value)})
        with pytest.raises(ps.DataError, match=message):
            ps.survcopula("Surv2(x1, d1, x2, d2) ~ 1", data, sampling=design())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": (10, 0)}, "start before it stops"),
        ({"end": 5}, "cannot end before"),
        ({"intensity": "exponental"}, "Did you mean 'exponential'"),
        ({"intensity": logistic}, "needs initial"),
        ({"window": ("1990-01-01", "2000-01-01")}, "in which unit"),
        ({"window": ("01/02/1990", "2000-01-01"), "unit": "years"}, "all dates such as"),
        ({"window": (0, "2000-01-01")}, "all numbers, or all dates"),
        ({"intensity": lambda t, theta: theta[0] + 0 * t, "initial": 1}, "overall level"),
        ({"intensity": lambda t, theta: theta[0] + t, "initial": 0}, "must be positive"),
    ],
)
def test_bad_designs(options, message):
    with pytest.raises(ps.ArgumentError, match=message):
        ps.kendall(FORMULA, DATA, sampling=ps.IntervalSampling(**({"origin": "birth", "window": WINDOW} | options)))


def test_calls_that_cannot_honour_the_design_refuse_it():
    for call, formula, options in [
        *((call, FORMULA, {}) for call in (ps.crossratio, ps.crossreg)),
        *((call, "Surv(x2, d2) ~ 1", {}) for call in (ps.survfit, ps.coxph)),
        (ps.survfit2, FORMULA, {"method": "lin-ying"}),
        (ps.survcopula, FORMULA, {"margins": "common"}),
    ]:
        with pytest.raises(ps.ArgumentError, match="cannot honour sampling="):
            call(formula, DATA, sampling=design(), **options)
    with pytest.raises(ps.ArgumentError, match="needs sampling="):
        ps.survfit2(FORMULA, DATA, "complete-case")


def test_plots():
    fit = ps.survfit2(FORMULA, DATA, "complete-case", sampling=design("exponential"))
    (times, fitted), (_, naive) = (line.get_data() for line in fit.sampling.plot().lines[:2])
    assert_allclose(np.diff(np.log(fitted)) / np.diff(times), fit.sampling.coef()["growth"])
    assert_allclose(naive, stats.gaussian_kde(DATA["birth"])(times))
    (times, fitted), (_, naive) = (line.get_data() for line in fit.sampling.plot("onset").lines[:2])
    assert_allclose(fitted, 1 - fit.sampling.onset.predict(times)["estimate"], atol=1e-12)
    assert_allclose(naive, np.linspace(0, 1, len(DATA) + 1))
    times, middle = fit.plot("conditional", breaks=[0.3, 1]).lines[1].get_data()
    assert_allclose(middle, fit.predict(0.3, times, type="given_between", until=1)["estimate"])


@pytest.mark.parametrize("intensity", list(literal.RATES))
def test_childhood_cancer(external, intensity):
    children, formula = external("childhood-cancer.csv"), "Surv2(X, 1, SurvTime - X, Status) ~ 1"
    sampling = ps.IntervalSampling("-U", (0, 1825), end=2676, intensity=intensity)
    fit = ps.survcopula(formula, children, "frank", sampling=sampling)
    assert fit.n == 406 - 22
    assert np.isfinite([*fit.se(), *ps.kendall(formula, children, "ipcw-bounded", sampling=sampling).se()]).all()
    assert 0 < ps.survfit2(formula, children, sampling=sampling).predict(1000, 365)["se"][0] < 0.5
