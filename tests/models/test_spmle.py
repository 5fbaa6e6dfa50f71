"""``survcopula(method="spmle")`` as users meet it."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pairsurv as ps
from pairsurv.models.survcopula import _joint_margins as _margins
from pairsurv.numerics import _bordered_newton
from tests.support import FAMILIES, PAIR, as_long, assert_influence, copula_pairs, numerical_se, short_follow_up
from tests.test_tiny_samples import SAMPLES, survcopula, tiny, use
from validation.spmle import bias_study, coverage_study, spmle

each_family = pytest.mark.parametrize("family", FAMILIES)
T1, T2 = np.array([0.1, 0.5, 1.1]), np.array([0.8, 0.6, 1.3])


@pytest.mark.parametrize(
    ("family", "right", "options"),
    [
        ("clayton", "1", {}),
        ("gumbel", "z1 | z2 + strata(g)", {"dependence": "g"}),
        ("frank", "1", {"margins": "common", "dependence": "z1"}),
        ("normal", "z1 + g | z2 + g", {"margins": "common"}),
        ("joe", "offset(z1 / 2) | 1", {}),
        ("plackett", "z1 | 1", {}),
    ],
)
def test_influence_equals_finite_differences(family, right, options):
    data = copula_pairs(family, 80, grid=0.05)
    assert_influence(lambda w: spmle(data, right, family, weights=w, **options), data["share"], rtol=1e-5)


def test_influence_of_a_cox_margin_with_lone_members():
    wide = copula_pairs("clayton", 80)
    long = as_long(wide)[:-25]

    def margin(w):
        return ps.survcopula("Surv(x, d) ~ z + cluster(id)", long, method="spmle", weights=w[long["id"]]).margins[0]

    assert_influence(margin, wide["share"], rtol=1e-5)
    fit = margin(wide["share"].to_numpy())
    assert_allclose(np.square(fit.residuals("dfbeta")).sum() ** 0.5, fit.se())


def test_sandwich_errors_equal_finite_differences():
    data = copula_pairs("clayton", 30, 0.5)

    def predictions(weights):
        fit = spmle(data, "z1 | 1", "clayton", weights=weights)
        tables = [fit.predict(T1, T2, data[:1], type) for type in ("joint", "given_event")]
        return pd.concat([*tables, *(margin.predict(T1, data[:1]) for margin in fit.margins)])

    expected = numerical_se(lambda w: predictions(w)["estimate"], data["share"])
    assert_allclose(predictions(data["share"])["se"], expected, rtol=1e-4)


def test_the_variance_follows_the_design():
    data = copula_pairs("clayton")
    plain, robust = (spmle(data, "z1 | z2", "clayton", robust=x) for x in (None, True))
    assert "from the observed information" in str(plain)
    assert_allclose(robust.se(), np.square(plain.influence()).sum() ** 0.5)
    assert_allclose(plain.margins[0].predict(T1, robust=True), robust.margins[0].predict(T1))
    # Copies within a cluster, or another unit of weight, are no further evidence.
    copies = spmle(pd.concat([data] * 3), "z1 + cluster(id) | z2", "clayton", weights=np.full(360, 0.7))
    assert_allclose(copies.se(), robust.se(), rtol=1e-6)
    assert_allclose(copies.confint(method="profile"), robust.confint(method="profile"), rtol=1e-5)
    test = ps.anova(robust, spmle(data, "z1 | 1", "clayton", robust=True))
    assert test.method == "Wald test"
    assert_allclose(test.p_value, robust.margins[1].tidy()["p_value"])


def test_a_sandwich_that_vanishes_is_no_precision():
    with pytest.warns(ps.ConvergenceWarning, match="too few events or clusters"):
        fit = spmle(copula_pairs("clayton"), "strata(g) + cluster(g)", "clayton", dependence="g")
    assert fit.se().isna().all()
    # One jump, and a maximum on the edge of Clayton's support, where no pair has a score for the slope.
    data = {"x1": np.zeros(28), "d1": np.ones(28), "x2": np.zeros(28), "d2": np.arange(28) % 2, "z": np.sin(range(28))}
    with pytest.warns(ps.ConvergenceWarning):
        assert np.isnan(spmle(data, "1", "clayton", margins="common", dependence="z", robust=True).se()["z"])


def test_counts_are_repeated_pairs():
    data = copula_pairs("gumbel")
    weighted = spmle(data, "z1 | z2", "gumbel", margins="common", weights="count")
    repeated = spmle(data.loc[data.index.repeat(data["count"])], "z1 | z2", "gumbel", margins="common")
    for table in (lambda x: x.tidy(), lambda x: x.margins[0].tidy(), lambda x: x.confint(method="profile")):
        pd.testing.assert_frame_equal(table(weighted), table(repeated), rtol=1e-6)


def test_long_and_wide_forms_agree():
    wide = copula_pairs("frank")
    long = as_long(wide).sample(frac=1, random_state=0)
    for long_right, wide_right, margins in [
        ("z + g", "z1 + g | z2 + g", "common"),
        ("strata(member)", "1", "separate"),
        ("z:strata(member)", "z1 | z2", "separate"),
    ]:
        a = ps.survcopula(f"Surv(x, d) ~ {long_right} + cluster(id)", long, "frank", "spmle", dependence="g")
        b = spmle(wide, wide_right, "frank", margins=margins, dependence="g")
        pd.testing.assert_frame_equal(a.tidy(), b.tidy(), rtol=1e-6)
        assert_allclose(a.predict(T1, T2, as_long(wide[3:5])), b.predict(T1, T2, wide[3:5]), rtol=1e-6)


def test_a_lone_member_is_a_pair_whose_other_half_is_censored_at_once():
    wide = copula_pairs("normal")
    lone = ps.survcopula("Surv(x, d) ~ z + cluster(id)", as_long(wide)[:-30], "normal", "spmle")
    wide.loc[90:, ["x2", "d2"]] = 0
    censored = spmle(wide, "z1 | z2", margins="common")
    assert_allclose(lone.glance()["log_lik"], censored.glance()["log_lik"])
    pd.testing.assert_frame_equal(lone.margins[0].tidy(), censored.margins[0].tidy(), rtol=1e-6)


def test_a_curve_that_falls_to_zero_is_the_limit_of_one_that_does_not():
    data = ps.simulate.copula(40, "frank", tau=0.4, seed=0)
    survivor = pd.DataFrame({"x1": [99.0, 0], "d1": 0, "x2": [0, 99.0], "d2": 0})
    nearly = spmle(pd.concat([data, survivor]), family="frank", weights=np.r_[np.ones(40), 1e-7, 1e-7], robust=False)
    fit = spmle(data, family="frank")
    assert_allclose(fit.tidy().iloc[:, 1:], nearly.tidy().iloc[:, 1:], rtol=1e-4)
    assert fit.margins[0].predict(99)["estimate"][0] == 0


def test_margins_serve_as_survfit_results():
    data = copula_pairs("clayton", 200, 0.6)
    fit, alone = spmle(data, "strata(g)", "clayton"), ps.survfit("Surv(x1, d1) ~ strata(g)", data)
    margin = pickle.loads(pickle.dumps(fit)).margins[0]
    assert isinstance(margin, ps.SurvFit)
    assert_allclose(margin.predict(T1).iloc[:, 1:3], fit.predict(T1, 0).iloc[:, 2:4], atol=1e-9)
    table, counts = margin.tidy(), ["time", "n_risk", "n_event", "n_censor", "strata"]
    pd.testing.assert_frame_equal(table[counts], alone.tidy()[counts])
    own = table[table["strata"] == table["strata"][0]]
    assert_allclose(own[["estimate", "std_error"]], margin.predict(own["time"]).iloc[: len(own), 1:3], atol=1e-9)
    assert_allclose(np.cumprod(1 - np.diff(own["cumhaz"], prepend=0)), own["estimate"], atol=1e-12)
    assert margin.quantile(0.5)["estimate"][0] == own["time"][own["estimate"] <= 0.5].iloc[0]
    assert margin.predict(0.5)["se"].mean() < alone.predict(0.5)["se"].mean()
    assert "jointly with a clayton copula" in str(margin)
    assert "Kaplan-Meier" not in str(margin) + str(fit)
    ax = alone.plot(mark_censored=False)
    assert margin.plot(ax=ax, mark_censored=False) is ax
    assert_allclose(ax.lines[2].get_ydata()[1:], own["estimate"])


def test_margins_serve_as_coxph_results():
    data = copula_pairs("clayton")
    fit = spmle(data, "z1 + I(2 * z1) | I(0 * z2)", "clayton")
    first, second = fit.margins
    assert isinstance(first, ps.CoxFit)
    assert first.coef().isna().tolist() == first.se().isna().tolist() == [False, True]
    assert second.tidy().iloc[0, 1:].isna().all()
    assert "collinear" in str(first)
    assert_allclose(first.glance()["p_value_wald"], first.tidy()["p_value"][0])
    baseline = first.basehaz(centered=False)
    curve = first.predict(baseline["time"], {"z1": [1.0]})
    assert_allclose(curve["estimate"], np.exp(-baseline["hazard"] * np.exp(first.coef().iloc[0])))
    assert_allclose(first.plot(newdata={"z1": [1.0]}).lines[0].get_ydata()[1:], curve["estimate"])
    with pytest.raises(ps.ArgumentError, match="no martingale residuals"):
        first.residuals()
    with pytest.raises(ps.ArgumentError, match="pass the two survcopula"):
        ps.anova(first, first)


@pytest.mark.parametrize("options", [{}, {"weights": "share"}, {"cluster": np.arange(120) % 12}])
def test_the_errors_of_a_subjects_whole_curve_are_those_of_predict(options):
    data = copula_pairs("clayton")
    formula = "Surv2(x1, d1, x2, d2) ~ z1 + z2 + strata(g) + offset(share)"
    margin = ps.survcopula(formula, data, method="spmle", **options).margins[0]
    for row, curve in enumerate(margin._curves_of(data[:3], 0.95)[0]):
        assert_allclose(curve["se"], margin.predict(curve["time"], data[row : row + 1])["se"], rtol=1e-7)


def test_interpolated_errors_of_a_long_curve_are_near_the_exact_ones(monkeypatch):
    margin = spmle(copula_pairs("clayton", 600, 0.6), family="clayton").margins[0]
    exact = margin.tidy()["std_error"]
    monkeypatch.setattr(_margins, "WHOLE_CURVE_WORK", 0)
    rough = margin.tidy()["std_error"]
    assert 0 < np.nanmax(np.abs(rough / exact - 1)) < 0.02


@each_family
@pytest.mark.parametrize("name", ["retinopathy", "kidney", "colon"])
@short_follow_up
def test_it_converges_on_the_bundled_data(name, family):
    # On colon, where death censors relapse, a two-stage fit would warn.
    fit = spmle(ps.datasets.load(name), family=family)
    assert fit.convergence()["converged"]
    assert fit.tau()["se"][0] > 0


@each_family
@short_follow_up
def test_it_converges_on_twins(external, family):
    twins = external("twin-appendectomy.csv").query("zyg in (1, 3)")
    fit = ps.survcopula("Surv(onset, app) ~ cluster(fam)", twins, family, "spmle", dependence="factor(zyg)")
    identical, fraternal = fit.tau()["estimate"]
    assert fit.convergence()["converged"]
    assert 0 < fraternal < identical


@each_family
def test_strong_dependence(family):
    fit = spmle(ps.simulate.copula(1000, family, tau=0.9, censoring=2.0, seed=0), family=family)
    assert abs(fit.tau()["estimate"][0] - 0.9) < 3 * fit.tau()["se"][0] < 0.02


def test_a_fit_that_did_not_converge_says_so(monkeypatch):
    monkeypatch.setattr(_bordered_newton, "MAX_STEPS", 1)
    with pytest.warns(ps.ConvergenceWarning, match="did not converge"):
        fit = spmle(copula_pairs("normal"), "z1 | 1")
    assert not fit.convergence()["converged"]
    assert not fit.glance()["converged"][0]
    assert all("did not converge" in str(x) for x in (fit, *fit.margins))
    errors = [fit.se(), fit.margins[0].se(), fit.margins[1].predict(0.5)["se"], fit.predict(0.5, 0.5)["se"]]
    assert pd.concat(errors).isna().all()
    with pytest.warns(ps.ConvergenceWarning, match="A limit is NaN"):
        assert fit.confint(method="profile").isna().all(axis=None)


@each_family
def test_identical_times_are_flagged(family):
    with pytest.warns(ps.ConvergenceWarning):
        assert ps.survcopula("Surv2(a, 1, a, 1) ~ 1", {"a": np.arange(1.0, 21)}, family, "spmle").se().isna().all()


def test_an_infinite_coefficient_leaves_the_others_their_errors():
    data = copula_pairs("clayton").assign(spared=lambda d: (d["d1"] == 0) & (d["id"] % 2 == 0))
    with pytest.warns(ps.ConvergenceWarning, match="may be infinite"):
        fit = spmle(data, "z1 + spared | 1", "clayton")
    assert fit.margins[0].se().isna().tolist() == [False, True]
    # A member that cannot fail tells as little as one censored at once.
    limit = spmle(data.assign(x1=data["x1"] * ~data["spared"]), "z1 | 1", "clayton")
    assert_allclose([fit.coef(), fit.se()], [limit.coef(), limit.se()], rtol=1e-5)


def test_the_table_of_families_is_their_joint_fits():
    data = copula_pairs("gumbel")
    table, frank = ps.compare_families(spmle(data, "z1 | z2"), ["frank", "joe"]), spmle(data, "z1 | z2", "frank")
    expected = [frank.coef()["theta"], frank.se()["theta"], 6 - 2 * frank.glance()["log_lik"][0]]
    assert_allclose(table.loc["frank", ["parameter", "se", "aic"]].astype(float), expected)


def test_bootstrap_refits_the_joint_likelihood():
    data = copula_pairs("clayton", 200)
    closed, drawn = (
        spmle(data, "z1 | 1", "clayton", se=x, robust=True, n_boot=80, seed=1) for x in ("influence", "bootstrap")
    )
    assert_allclose(drawn.se(), closed.se(), rtol=4 / np.sqrt(2 * 80))
    counts = np.random.default_rng(0).poisson(1, 200).astype(float)
    assert_allclose(
        closed._estimate.refit(counts).point, spmle(data, "z1 | 1", "clayton", weights=counts)._estimate.point
    )


@pytest.mark.long
def test_quick_version_of_the_coverage_study():
    table = coverage_study("clayton", cox=True, n_runs=40, n_jobs=1, n=250)
    assert (table["bias"].abs() < 3.5 * table["bias_mcse"]).all()
    assert (table["coverage"] > 0.95 - 3.5 * np.sqrt(0.95 * 0.05 / 40)).all()


@pytest.mark.parametrize("design", ["grid", "terminal"])
@pytest.mark.long
def test_quick_version_of_the_bias_studies(design):
    table = bias_study(design, n_runs=12, n_jobs=1, n=1000)
    assert (table["bias"].abs() > 3.5 * table["bias_mcse"]).tolist() == [False, False, False, design == "terminal"]


def test_refusals():
    data = copula_pairs("clayton")
    joint, staged = spmle(data, "z1 | z2"), ps.survcopula(f"{PAIR} ~ z1 | z2", data, "normal")
    for call, message in [
        (lambda: staged.confint(method="profile"), "margins as known"),
        (lambda: joint.confint(method="profil"), "Did you mean"),
        (lambda: joint.confint(95, "profile"), "between 0 and 1"),
        (lambda: ps.survcopula(f"{PAIR} ~ 1", data, robust=False), "only the sandwich"),
        (lambda: spmle(data, "cluster(family)", robust=False), "would ignore cluster"),
        (lambda: ps.anova(joint, staged), "one method"),
        (lambda: ps.anova(joint, joint), "same model"),
        (lambda: ps.anova(joint, spmle(data, "g | 1")), "not nested"),
        (lambda: ps.anova(joint, spmle(data, "strata(g)")), "differ in their baselines"),
        (lambda: ps.anova(joint, spmle(data, margins="common")), "differ in their baselines"),
    ]:
        with pytest.raises(ps.ArgumentError, match=message):
            call()


def tiny_sample(seed):
    """Whether the sample could be fitted."""
    rng = np.random.default_rng(seed)
    data = tiny(rng)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ps.PairsurvWarning)
        try:
            fit = survcopula(data, rng, "spmle")
        except ps.PairsurvError:
            return False
        flagged = any(warning.category is ps.ConvergenceWarning for warning in caught)
        for result in (fit, fit.margins[0]):
            use(result, data)
            if hasattr(result, "coef"):
                errors = result.se()[result.coef().notna()]
                assert flagged or ((errors > 1e-7) & np.isfinite(errors)).all(), seed
    return True


def test_tiny_samples_give_a_result_or_a_clear_error():
    assert sum(map(tiny_sample, range(SAMPLES // 15))) > SAMPLES / 150
