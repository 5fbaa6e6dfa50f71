"""The liability-threshold model."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import pairsurv as ps
from tests.reference import liability as reference
from tests.support import as_long, assert_influence, weight_derivative
from validation._twin_registry import registry

RESPONSE = "Surv2(x1, d1, x2, d2, entry1=entry, entry2=entry)"
PLAIN = "Surv2(x1, d1, x2, d2) ~ 1"
TWINS = ps.Twins("zygosity")
VALUES = ["estimate", "se", "lower", "upper"]


def sample(n=1500, seed=0, **options):
    rng = np.random.default_rng(seed)
    data = registry(n, rng, **({"a": 0.4, "c": 0.3, "slope": 0.3, "lifetime": -0.5} | options))
    return data.assign(id=np.arange(n), share=rng.uniform(0.5, 2, n), country=rng.choice(["DK", "SE"], n))


def fit_to(data, right="z1 | z2", **options):
    return ps.liability(f"{RESPONSE} ~ {right}", data, **({"horizon": 85, "relatives": TWINS} | options))


@pytest.mark.parametrize("components", ["ACE", "AE", "ADE", "CE"])
def test_the_estimate_maximises_the_literal_likelihood(components):
    data = sample().sort_values("zygosity")
    masses = []
    affected = []
    for _, own in data.groupby("zygosity"):
        arrays = [own[names].to_numpy().T for names in (["x1", "x2"], ["d1", "d2"], "entry", "share")]
        mass, has = reference.masses(*arrays, 85)
        masses.append(mass * own["share"].sum())
        affected.append(has)
    identical = (data["zygosity"] == "MZ").to_numpy()
    fraternal = {"A": 0.5, "C": 1.0, "D": 0.25}
    loadings = np.array([np.where(identical, 1, fraternal[letter]) for letter in components[:-1]])
    expected, _ = reference.fit(data[["z1", "z2"]].to_numpy().T, loadings, np.hstack(affected), np.concatenate(masses))
    fit = fit_to(data, components=components, censoring="1", weights="share")
    np.testing.assert_allclose([*fit.coef(), *fit.heritability()["estimate"][:-1]], expected, atol=2e-4)


def test_without_censoring_the_test_and_the_limits_are_the_likelihood_ratios():
    data = ps.simulate.twins(3000, 0.4, 0.3, risk=0.3, censoring=95, seed=2)
    affected = (data[["d1", "d2"]].to_numpy().T == 1) & (data[["x1", "x2"]].to_numpy().T <= 90)
    loadings = np.array([np.where(data["zygosity"] == "MZ", 1, 0.5), np.ones(3000)])
    full, reduced = (
        reference.fit(np.zeros((2, 3000)), x, affected, np.ones(3000))[1] for x in (loadings, loadings[:1])
    )
    ace, ae = (ps.liability(PLAIN, data, 90, relatives=TWINS, components=name) for name in ("ACE", "AE"))
    test = ps.anova(ae, ace)
    assert test.statistic == pytest.approx(2 * (full - reduced), rel=2e-3)
    assert test.p_value == pytest.approx(stats.chi2.sf(test.statistic, 1) / 2)
    assert ps.anova(ace, ae) == test
    # At the level of the two-sided test, the interval of C just reaches 0.
    assert ace.heritability(level=1 - 2.1 * test.p_value)["lower"][1] == pytest.approx(0.002, abs=0.002)


@pytest.mark.parametrize("components", ["ACE", "ADE", "free"])
def test_the_influence_is_the_derivative(components):
    data = sample(900).assign(x1=lambda x: np.ceil(x["x1"]), x2=lambda x: np.ceil(x["x2"]))
    weights = data["share"].to_numpy()

    def fit(w):
        return fit_to(data, components=components, censoring="country", weights=w)

    assert_influence(fit, weights)
    direction = np.random.default_rng(1).normal(size=len(data))
    numerical = weight_derivative(lambda w: fit(w)._fitted.reported, weights, direction)
    np.testing.assert_allclose(fit(weights)._fitted.influence() @ direction, numerical, atol=1e-6)


def test_order_form_and_counts_change_nothing():
    data = sample(900).assign(count=np.arange(900) % 3 + 1)
    wide = fit_to(data, weights="count")
    repeated = as_long(data.loc[data.index.repeat(data["count"])].assign(id=np.arange(1800)))
    long = ps.liability("Surv(entry, x, d) ~ z + cluster(id)", repeated.sample(frac=1, random_state=0), 85, 1, TWINS)
    pd.testing.assert_frame_equal(long.tidy(), wide.tidy())
    pd.testing.assert_frame_equal(long.table(), wide.table(), atol=1e-5)
    one, other = long.predict({"z": [1]}, "casewise"), wide.predict({"z1": [1], "z2": [1]}, "casewise")
    pd.testing.assert_frame_equal(one, other, atol=1e-5)


def test_the_scale_of_sampling_weights_changes_nothing():
    data = sample(900)
    one, other = (fit_to(data, weights=data["share"] * factor) for factor in (1e-3, 1e3))
    pd.testing.assert_frame_equal(one.table(), other.table(), atol=1e-5)


def test_predictions_are_the_models():
    data = sample()
    fit = fit_to(data, weights="share")
    new = {"z1": [0], "z2": [1]}
    intercept, slope = fit.coef()
    first, second = special.ndtr([intercept, intercept + slope])
    assert fit.predict(new)["estimate"][0] == pytest.approx(second)
    a, c, _ = fit.heritability()["estimate"]
    np.testing.assert_allclose(fit.correlations()["estimate"], [a + c, a / 2 + c])
    both = np.array(
        [
            stats.multivariate_normal.cdf([intercept, intercept + slope], cov=[[1, r], [r, 1]])
            for r in (a + c, a / 2 + c)
        ]
    )
    for type, expected in {"joint": both, "casewise": both / first, "relative_risk": both / first / second}.items():
        found = fit.predict(new, type)
        assert list(found["relation"]) == ["MZ", "DZ"]
        np.testing.assert_allclose(found["estimate"], expected, rtol=1e-6)
        np.testing.assert_allclose((found["upper"] - found["lower"]) / found["se"], 3.92, rtol=0.1)


def test_the_table_has_the_counts_and_cuminc2s_concordances():
    data = sample(3000)
    fit = fit_to(data, "strata(country)")
    table = fit.table().set_index(["strata", "quantity"]).loc["country=SE"]
    own = data[data["country"] == "SE"]
    cases = sum((own[f"d{k}"] == 1) & (own[f"x{k}"] <= 85) for k in (1, 2))[own["zygosity"] == "MZ"]
    counts = [len(cases), (cases == 2).sum(), (cases == 1).sum()]
    assert table["estimate"][["MZ pairs", "MZ concordant", "MZ discordant"]].tolist() == counts
    curves = ps.cuminc2(f"{RESPONSE} ~ zygosity", own, margins="common").predict(85, type="casewise")
    np.testing.assert_allclose(
        table.loc[["DZ casewise", "MZ casewise"], ["estimate", "se"]], curves[["estimate", "se"]]
    )
    assert table["se"]["difference"] == pytest.approx(np.hypot(*curves["se"]))
    alone = fit_to(own, "1")
    np.testing.assert_allclose(table.loc[list("ACE")], alone.heritability()[VALUES], atol=2e-3)
    difference = table.loc["difference"]
    assert alone.test_concordance().statistic == pytest.approx((difference["estimate"] / difference["se"]) ** 2)


def test_the_tests_find_what_is_there():
    one = sample(5000, 1, a=0.8, c=0, slope=0).assign(country="DK")
    other = sample(5000, 2, a=0.1, c=0.2, slope=0).assign(country="SE")
    data = pd.concat([one, other], ignore_index=True)
    apart = fit_to(data, "strata(country)")
    assert apart.test_equality().p_value < 0.001
    assert apart.test_concordance().p_value < 0.001
    assert apart.test_threshold().p_value > 0.01
    test = ps.anova(fit_to(data, "country"), apart)
    assert (test.df, test.p_value < 0.001) == (2, True)
    rarer = sample(5000, 3, lifetime=-0.8)
    mixed = pd.concat([one[one["zygosity"] == "MZ"], rarer[rarer["zygosity"] == "DZ"]], ignore_index=True)
    assert fit_to(mixed, "1", components="free").test_threshold().p_value < 0.01


def test_anova_of_a_covariate_is_near_walds_test():
    data = sample(3000, slope=0.1)
    larger = fit_to(data)
    assert ps.anova(fit_to(data, "1"), larger).statistic == pytest.approx(larger.wald("z").statistic, rel=0.1)


def test_no_concordant_pair_in_one_kind():
    data = ps.simulate.twins(3000, risk=0.01, censoring=100, seed=4)
    data = data[~((data["d1"] == 1) & (data["d2"] == 1) & (data["zygosity"] == "DZ"))]
    shares = ps.liability(PLAIN, data, 100, relatives=TWINS).heritability()
    assert (shares["lower"] <= [0.5, 0.2, 0.3]).all()
    assert (shares["upper"] >= [0.5, 0.2, 0.3]).all()
    free = ps.liability(PLAIN, data, 100, relatives=TWINS, components="free")
    fraternal = free.correlations().iloc[1]
    assert (fraternal["estimate"], fraternal["lower"]) == (-1, -1)
    # No event among n trials has the exact upper limit 3 / n. Ours holds the threshold at its estimate.
    expected = 3 / (data["zygosity"] == "DZ").sum()
    kind = ps.Twins("zygosity", dz="DZ")
    alone = ps.liability(PLAIN, data, 100, relatives=kind, components="free", subset="zygosity == 'DZ'")
    assert alone.predict(type="joint")["upper"][0] == pytest.approx(expected, rel=0.2)
    assert free.table().set_index("quantity")["upper"]["DZ casewise"] > 0.05


def test_heritability_by_age_and_its_plot():
    data = sample()
    fit = fit_to(data)
    by_age = fit.heritability([75, 85])
    pd.testing.assert_frame_equal(by_age.iloc[:3, 1:], fit_to(data, horizon=75).heritability())
    (line,) = fit.plot(times=[75, 85]).get_lines()
    np.testing.assert_allclose(line.get_ydata(), by_age["estimate"][::3])
    assert fit_to(data, horizon=None).horizon == 80


def test_the_bootstrap_agrees_and_the_fit_is_saved():
    data = sample()
    fit = fit_to(data, components="AE")
    resampled = fit_to(data, components="AE", se="bootstrap", n_boot=100, seed=1, n_jobs=1)
    np.testing.assert_allclose(resampled.se(), fit.se(), rtol=0.25)
    np.testing.assert_allclose(resampled.heritability()["se"], fit.heritability()["se"], rtol=0.25)
    assert repr(pickle.loads(pickle.dumps(fit))) == repr(fit)
    assert fit_to(data, se="none").heritability()[VALUES[1:]].isna().all(axis=None)


def test_censoring_that_depends_on_a_covariate_is_allowed_for_or_warned_of():
    rng = np.random.default_rng(0)
    halves = [
        ps.simulate.twins(8000, risk=risk, censoring=rng.uniform(40, end, 8000), seed=rng).assign(country=name)
        for name, risk, end in (("DK", 0.1, 200), ("SE", 0.3, 100))
    ]
    data = pd.concat(halves, ignore_index=True)
    formula = "Surv2(x1, d1, x2, d2) ~ country"
    truth = special.ndtri(np.array([0.1, 0.3]) * -np.expm1(-((85 / 78) ** 8)))
    fit = ps.liability(formula, data, 85, relatives=TWINS)
    assert (np.abs(fit.coef() - [truth[0], truth[1] - truth[0]]) < 3 * fit.se()).all()
    with pytest.warns(ps.DataWarning, match="Censoring depends on 'countrySE'"):
        ps.liability(formula, data, 85, relatives=TWINS, censoring="1")


def test_warnings():
    data = sample(3000)
    with pytest.warns(ps.DataWarning, match="past the end of follow-up"):
        ps.liability(PLAIN, ps.simulate.twins(3000, censoring=75, seed=1), 90, relatives=TWINS, components="AE")
    with pytest.warns(ps.DataWarning, match="negative share of A"):
        fit_to(sample(6000, a=0.8, c=0), relatives=ps.Twins("zygosity", mz="DZ"))
    with pytest.warns(ps.ConvergenceWarning, match="no single maximum"):
        fit = fit_to(data.assign(spared=(data["d1"] != 1) & (data["d2"] != 1) & (data["id"] < 40)), "spared")
    assert "no single maximum" in repr(fit)
    assert np.isnan(fit_to(data, "country + I(country == 'SE')").coef().iloc[-1])


def test_a_code_for_a_missing_covariate_is_warned_of():
    data = sample(3000)
    died = data.index[(data["d1"] == 2) & (data["d2"] == 2)][0]
    data[["z1", "z2"]] = np.random.default_rng(0).lognormal(size=(len(data), 2))
    fit_to(data)
    data.loc[died, "z1"] = 999
    with pytest.warns(ps.DataWarning, match="'z' is 999 for 1 member"):
        fit_to(data)


def test_bad_input():
    data = sample(400)
    for options, message in [
        ({"relatives": None}, "relatives must be"),
        ({"components": "AC"}, "components must be"),
        ({"components": "ACDE"}, "cannot tell D"),
        ({"horizon": [80, 90]}, "one positive time"),
        ({"horizon": 1}, "Nobody"),
        ({"cause": 3}, "no cause '3'"),
        ({"censoring": "contry"}, "country"),
        ({"right": "strata(z1) | strata(z2)"}, "same one"),
        ({"subset": "zygosity == 'MZ'"}, "cannot tell C"),
    ]:
        with pytest.raises(ps.PairsurvError, match=message):
            fit_to(data, **options)
    fits = {name: fit_to(data, "1", components=name) for name in ("ACE", "ADE", "CE", "AE", "free")}
    for one, other, message in [("CE", "ADE", "not nested"), ("AE", "CE", "not nested"), ("ACE", "free", "no test")]:
        with pytest.raises(ps.ArgumentError, match=message):
            ps.anova(fits[one], fits[other])
    with pytest.raises(ps.ArgumentError, match="horizon"):
        ps.anova(fits["ACE"], fit_to(data, "1", components="AE", horizon=80))
    with pytest.raises(ps.ArgumentError, match="needs newdata"):
        fit_to(data).predict()


def families(n, seed):
    """Two parents and three children, whose liabilities have A = 0.5 and, among the children, C = 0.2."""
    rng = np.random.default_rng(seed)
    correlation = np.full((5, 5), 0.25)
    correlation[:2, :2] = 0
    correlation[2:, 2:] = 0.45
    np.fill_diagonal(correlation, 1)
    rank = special.ndtr(rng.multivariate_normal(np.zeros(5), correlation, n)).ravel() / 0.3
    ill = rank < 1
    age = np.where(ill, 80 * rank, rng.uniform(40, 120, 5 * n))
    person = np.arange(5 * n) + 1
    family = (person - 1) // 5
    is_child = (person - 1) % 5 >= 2
    end = rng.uniform(40, np.where(is_child, 110, 200))
    columns = {"person": person, "family": family, "father": (5 * family + 1) * is_child}
    columns |= {"mother": (5 * family + 2) * is_child, "home": np.where(is_child, family + 1, -person)}
    table = pd.DataFrame(columns | {"time": np.minimum(age, end), "status": (2 - ill) * (age <= end)})
    return table, ps.Pedigree(table, id="person", household="home")


def test_a_pedigree():
    table, pedigree = families(4000, 0)
    fit = ps.liability("Surv(time, status) ~ 1", table, 80, relatives=pedigree, id="person")
    shares = fit.heritability()
    assert (np.abs(shares["estimate"] - [0.5, 0.2, 0.3]) < 3 * shares["se"]).all()
    assert abs(fit.coef().iloc[0] - special.ndtri(0.3)) < 3 * fit.se().iloc[0]
    assert list(fit.correlations()["relation"]) == ["parent and child", "siblings"]
    with pytest.raises(ps.FormulaError, match="not for a pedigree"):
        ps.liability("Surv(time / 2, time, status) ~ 1", table, 80, relatives=pedigree, id="person")


def test_the_influence_of_a_family_is_the_derivative():
    table, pedigree = families(300, 1)
    rng = np.random.default_rng(0)
    weights = rng.uniform(0.5, 2, 300).repeat(5)
    direction = rng.normal(size=300).repeat(5)

    def fit(w):
        return ps.liability("Surv(time, status) ~ 1", table, 70, relatives=pedigree, id="person", weights=w)

    numerical = weight_derivative(lambda w: fit(w)._fitted.reported, weights, direction)
    np.testing.assert_allclose(fit(weights)._fitted.influence() @ direction, numerical, atol=1e-6)
