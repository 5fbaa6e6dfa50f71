"""Fine and Gray's regression, and Gray's test."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pairsurv as ps
from tests.reference import fine_gray
from tests.support import assert_influence, numerical_se
from validation._incidence import causes

Y = "Surv(time, factor(status))"


def sample(n=120, tied=True):
    rng = np.random.default_rng(0)
    data = causes(rng, n, correlation=0.5)
    more = {"s": np.arange(n) % 3 // 2, "g": rng.permutation(n) % 2, "w": rng.uniform(0.5, 2, n)}
    data = data.assign(**more, count=rng.integers(1, 4, n))
    return data.assign(time=np.ceil(20 * data["time"])) if tied else data


def literal(data, weights, stratum, group):
    sets = fine_gray.risk_sets(data["time"].to_numpy(), data["status"].to_numpy(), weights, stratum, group)
    return fine_gray.fit(sets, data[["x", "z"]].to_numpy())


@pytest.mark.parametrize(("censoring", "column"), [("auto", "s"), ("g", "g"), ("1", None)])
def test_the_fit_solves_the_equations(censoring, column):
    data = sample()
    group = data[column].to_numpy() if column else np.zeros(len(data))
    beta, incidence = literal(data, data["w"].to_numpy(), data["s"].to_numpy(), group)
    fit = ps.cifreg(f"{Y} ~ x + z + strata(s)", data, censoring=censoring, weights="w")
    assert_allclose(fit.coef(), beta, rtol=1e-8)
    found = fit.predict([0.5, 5, 20.5], {"x": [1], "z": [0.5], "s": [1]})
    assert_allclose(found["estimate"], [incidence(time, 1, [1, 0.5]) for time in (0.5, 5, 20.5)], rtol=1e-8)


def test_the_influence_is_a_derivative():
    data = sample()
    assert_influence(lambda w: ps.cifreg(f"{Y} ~ x + z + strata(s)", data, censoring="g", weights=w), data["w"])


def test_the_error_of_a_prediction_is_the_sandwich():
    data = sample(44)

    def predict(weights):
        fit = ps.cifreg(f"{Y} ~ x + z + strata(g)", data, weights=weights)
        return fit.predict([6, 15], {"x": [1, 0], "z": [0.5, -0.5], "g": [0, 1]})

    assert_allclose(predict(data["w"])["se"], numerical_se(lambda w: predict(w)["estimate"], data["w"]), rtol=1e-6)


def test_without_a_competing_event_it_is_cox_s_model():
    data = sample().query("status != 2")
    right = "x + z + offset(w) + strata(s) + cluster(id)"
    fit = ps.cifreg(f"Surv(time, status) ~ {right}", data)
    cox = ps.coxph(f"Surv(time, status) ~ {right}", data, "breslow")
    assert_allclose([fit.coef(), fit.se()], [cox.coef(), cox.se()], rtol=1e-8)


def test_without_covariates_the_steps_are_those_of_aalen_and_johansen():
    data = sample()
    times = np.arange(0, 30)
    hazard = -np.log1p(-ps.cifreg(f"{Y} ~ 1", data).predict(times)["estimate"])
    expected = ps.survfit(f"{Y} ~ 1", data).predict(times[1:], cause=1)["estimate"]
    assert_allclose(1 - np.cumprod(1 - np.diff(hazard)), expected)


def test_the_bootstrap_agrees_with_the_influence():
    formula = f"{Y} ~ x + cluster(id)"
    data = sample(200)
    assert_allclose(
        ps.cifreg(formula, data, se="bootstrap", n_boot=300, seed=0).se(), ps.cifreg(formula, data).se(), 0.2
    )


def test_censoring_that_depends_on_a_covariate_warns_and_has_a_cure():
    data = causes(np.random.default_rng(0), 20_000, follow_up=lambda x, z: 1 - 0.75 * x)
    with pytest.warns(ps.DataWarning, match="Censoring depends on 'x'"):
        biased = ps.cifreg(f"{Y} ~ x + z", data)
    cured = ps.cifreg(f"{Y} ~ x + z", data, censoring="x")
    assert abs(cured.coef()["x"] - 0.5) < 3 * cured.se()["x"] < abs(biased.coef()["x"] - 0.5)


def test_small_strata_share_one_curve_of_censoring_and_are_clusters():
    data = sample(tied=False)
    fit = ps.cifreg(f"{Y} ~ z + strata(id)", data)
    spelt_out = ps.cifreg(f"{Y} ~ z + strata(id) + cluster(id)", data, censoring="1")
    assert_allclose([fit.coef(), fit.se()], [spelt_out.coef(), spelt_out.se()])
    with pytest.warns(ps.DataWarning, match="split between clusters"):
        ps.cifreg(f"{Y} ~ z + strata(id)", data, cluster=np.arange(len(data)))
    with pytest.warns(ps.DataWarning, match="Gray's test needs"):
        ps.survdiff(f"{Y} ~ g + strata(id)", data, cause=1)
    with pytest.warns(ps.DataWarning, match="Merge groups"):
        ps.cifreg(f"{Y} ~ z", data, censoring="id")


def test_doubtful_fits_say_so():
    data = sample()
    with pytest.warns(ps.DataWarning, match="times are coarse"):
        ps.cifreg(f"{Y} ~ x", data.assign(time=np.ceil(data["time"] / 30)))
    with pytest.warns(ps.ConvergenceWarning, match="may be infinite"):
        assert ps.cifreg(f"{Y} ~ I(status == 1)", data).se().isna().all()
    assert "collinear" in str(ps.cifreg(f"{Y} ~ x + I(2 * x)", data))


@pytest.mark.parametrize("call", [ps.cifreg, ps.survdiff])
def test_what_cannot_be_honoured_is_refused(call):
    data = sample()
    with pytest.raises(ps.FormulaError, match="cannot honour delayed entry"):
        call("Surv(time / 2, time, factor(status)) ~ x", data, cause=1)
    with pytest.raises(ps.ArgumentError, match="no cause '3'"):
        call(f"{Y} ~ x", data, cause=3)
    with pytest.raises(ps.ArgumentError, match="one value"):
        call(f"{Y} ~ x", data, cause=(1, 2))


def test_anova_is_a_wald_test():
    small, large = (ps.cifreg(f"{Y} ~ {right}", sample()) for right in ("x", "x + z"))
    assert_allclose(ps.anova(small, large).statistic, (large.coef()["z"] / large.se()["z"]) ** 2)
    with pytest.raises(ps.ArgumentError, match="differ in their cause"):
        ps.anova(ps.cifreg(f"{Y} ~ x", sample(), cause=2), large)


def test_the_result_prints_and_plots():
    fit = ps.cifreg(f"{Y} ~ x + strata(s)", sample())
    assert "in each of 2 groups: s" in str(fit)
    assert len(fit.plot().get_lines()) == 2


def gray_scores(data, weights):
    """Observed less expected events where x is 1, in the literal risk sets."""
    x = data["x"].to_numpy()
    stratum = data["s"].to_numpy()
    sets = fine_gray.risk_sets(data["time"].to_numpy(), data["status"].to_numpy(), weights, stratum, 2 * stratum + x)
    return sum(events @ (x - held @ x / held.sum()) for _, _, events, held in sets)


def test_the_robust_gray_test_has_the_variance_of_its_derivative():
    data = sample(100)
    test = ps.survdiff(f"{Y} ~ x + strata(s)", data, cause=1, weights="w")

    def score(weights):
        table = ps.survdiff(f"{Y} ~ x + strata(s)", data, cause=1, weights=weights).tidy()
        return table["observed"][1] - table["expected"][1]

    assert_allclose(score(data["w"]), gray_scores(data, data["w"].to_numpy()))
    assert_allclose(test.statistic, (score(data["w"]) / numerical_se(score, data["w"])) ** 2, rtol=1e-6)


def test_clusters_make_gray_s_test_paired():
    data = causes(np.random.default_rng(0), 1000, effect=0, correlation=0.9, paired=True)
    paired = ps.survdiff(f"{Y} ~ x + cluster(id)", data, cause=1)
    assert paired.vcov().iloc[0, 0] < 0.8 * ps.survdiff(f"{Y} ~ x", data, cause=1).vcov().iloc[0, 0]


def test_counts_in_gray_s_test_are_repeated_rows():
    data = sample()
    repeated = data.loc[data.index.repeat(data["count"])]
    found = ps.survdiff(f"{Y} ~ x", data, 1, cause=2, weights="count")
    assert_allclose(found.statistic, ps.survdiff(f"{Y} ~ x", repeated, 1, cause=2).statistic)


def test_survdiff_without_a_cause_is_the_log_rank_test():
    data = sample()
    assert ps.survdiff(f"{Y} ~ x", data.query("status != 2")).method == "log-rank"
    with pytest.raises(ps.DataError, match=r"survdiff\(cause=\)"):
        ps.survdiff(f"{Y} ~ x", data)
