"""The estimates and their errors."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pairsurv as ps
from pairsurv.models.crossratio._estimator import _estimate as _estimator
from pairsurv.models.crossratio._estimator._replicates import replicate
from tests.reference import crossratio as literal
from tests.support import PAIR, assert_influence, near_the_edge, pairs
from validation.crossratio import TRUTH, paper_study

BREAKS = [0.3, 0.7]
METHODS = ["direct", "sequential", "joint"]

# The grid puts many times exactly on the breaks.
samples = pytest.mark.parametrize("data", [pairs(), pairs(grid=0.1).round(6)], ids=["untied", "tied"])


def literal_margins(data, weights, right):
    x1, d1, x2, d2 = literal.arrays(data)
    if right == "1":
        return literal.kaplan_meier(x1, d1, weights), literal.kaplan_meier(x2, d2, weights)
    z, x = data["z"].to_numpy(), data["x"].to_numpy()
    return literal.cox_breslow(x1, d1, weights, z), literal.cox_breslow(x2, d2, weights, x)


@samples
def test_direct_equals_the_literal_form(data):
    fit = ps.crossratio(f"{PAIR} ~ 1", data, BREAKS, "direct", weights="share")
    assert_allclose(fit.coef(), literal.direct(data, BREAKS, data["share"].to_numpy()), rtol=1e-9)


@samples
@pytest.mark.parametrize("right", ["1", "z | x"])
def test_sequential_equals_the_literal_form(data, right):
    weights = data["share"].to_numpy()
    fit = ps.crossratio(f"{PAIR} ~ {right}", data, BREAKS, ties="breslow", weights=weights)
    expected = literal.sequential(data, BREAKS, weights, *literal_margins(data, weights, right))
    assert_allclose(fit.coef(), expected, rtol=1e-9)


@samples
@pytest.mark.parametrize("right", ["1", "z | x"])
def test_joint_maximises_the_literal_likelihood(data, right):
    weights = data["share"].to_numpy()
    theta = ps.crossratio(f"{PAIR} ~ {right}", data, BREAKS, "joint", ties="breslow", weights=weights).coef().values
    likelihood = literal.joint_log_likelihood(data, BREAKS, weights, *literal_margins(data, weights, right))
    for step in 1e-5 * np.eye(3):
        up, down = likelihood(theta + step), likelihood(theta - step)
        assert abs(up - down) / 2e-5 < 1e-5
        assert max(up, down) < likelihood(theta)


@samples
@pytest.mark.parametrize(
    ("method", "right", "ties"),
    [
        *((method, right, "efron") for method in METHODS for right in ("1", "strata(g)")),
        *((method, "z + x", ties) for method in METHODS[1:] for ties in ("efron", "breslow")),
        *((method, "z + strata(g) + offset(x / 3) | 1", "efron") for method in METHODS[1:]),
    ],
)
def test_influence_equals_finite_differences(data, method, right, ties):
    assert_influence(
        lambda w: ps.crossratio(f"{PAIR} ~ {right}", data, BREAKS, method, ties=ties, weights=w),
        data["share"],
    )


@pytest.mark.parametrize("method", METHODS)
def test_influence_does_not_depend_on_the_block_size(method, monkeypatch):
    # In this order most blocks lie within one strip, and some have no weight at all.
    data = pairs().sort_values("x1").assign(w=lambda x: 1 + np.arange(len(x)) % 3)
    formula = f"{PAIR} ~ {'' if method == 'direct' else 'z + '}strata(g)"
    whole = ps.crossratio(formula, data, BREAKS, method, weights="w")
    gaps = whole._estimate.weights * (np.arange(len(data)) >= 8)
    resampled = replicate(whole._estimate, gaps)
    monkeypatch.setattr(_estimator, "_BLOCK", 7)
    monkeypatch.setattr(_estimator, "_EQUATIONS", 2)
    monkeypatch.setattr(_estimator, "_SAMPLED", 2)
    assert_allclose(ps.crossratio(formula, data, BREAKS, method, weights="w").coef(), whole.coef(), rtol=1e-10)
    monkeypatch.setattr(_estimator, "_SAMPLED", 1000)  # the same start, and so the same steps
    pieces = ps.crossratio(formula, data, BREAKS, method, weights="w")
    assert_allclose(pieces.coef(), whole.coef(), rtol=1e-13)
    assert_allclose(pieces.influence(), whole.influence(), atol=1e-14)
    assert_allclose(replicate(pieces._estimate, gaps), resampled, rtol=1e-13)


@pytest.mark.parametrize("method", METHODS)
@near_the_edge
def test_a_cross_ratio_of_exactly_one(method):
    # Tilt the weights until the first strip's estimate passes through 1, where the formulas divide 0 by 0.
    from scipy.optimize import brentq

    data = pairs()
    tilt = np.sign(ps.crossratio(f"{PAIR} ~ 1", data, BREAKS, method).influence().iloc[:, 0].to_numpy())

    def fit(weights):
        return ps.crossratio(f"{PAIR} ~ 1", data, BREAKS, method, weights=weights)

    weights = 1 + tilt * brentq(lambda t: fit(1 + t * tilt).coef().iloc[0] - 1, -0.4, 0.4, xtol=1e-14)
    assert abs(fit(weights).coef().iloc[0] - 1) < 1e-11
    assert_influence(fit, weights)


@pytest.mark.parametrize("method", METHODS)
def test_recovers_cross_ratios_below_at_and_above_one(method):
    truth = [0.7, 1.0, 12.0]
    data = ps.simulate.piecewise(30_000, truth, BREAKS, censoring=2.0, seed=0)
    fit = ps.crossratio(f"{PAIR} ~ 1", data, BREAKS, method)
    assert (np.abs(fit.coef() - truth) < 4 * fit.se()).all()
    assert (fit.se() < 0.03 * np.array(truth)).all()


def test_methods_coincide_without_breaks():
    fits = [ps.crossratio(f"{PAIR} ~ 1", pairs(), method=method).tidy() for method in METHODS]
    for fit in fits[1:]:
        pd.testing.assert_frame_equal(fit, fits[0], rtol=1e-9)


@pytest.mark.parametrize(("table", "method"), [(3, "direct"), (3, "sequential"), (4, "sequential")])
@near_the_edge
@pytest.mark.long
def test_quick_version_of_the_papers_tables(table, method):
    result = paper_study(table, method, n_runs=120, n_jobs=1)
    assert (result["n_failed"] == 0).all()
    assert (result["bias"].abs() < 0.03 * np.array(TRUTH) + 3 * result["bias_mcse"]).all()
    assert ((result["mean_se"] - result["sd"]).abs() < 3.5 * result["sd_mcse"]).all()
    assert (result["coverage"] > 0.95 - 3.5 * np.sqrt(0.95 * 0.05 / 120)).all()


@pytest.mark.parametrize(("right", "ties"), [("1", "efron"), ("z + x", "breslow")])
def test_counts_are_repeated_rows_in_estimates_and_errors(right, ties):
    data = pairs(grid=0.1)
    weighted = ps.crossratio(f"{PAIR} ~ {right}", data, BREAKS, ties=ties, weights="count")
    repeated = ps.crossratio(f"{PAIR} ~ {right}", data.loc[data.index.repeat(data["count"])], BREAKS, ties=ties)
    pd.testing.assert_frame_equal(weighted.tidy(), repeated.tidy(), rtol=1e-8)


def test_the_unit_of_sampling_weights_does_not_matter():
    data = pairs()
    plain, tiny = (ps.crossratio(f"{PAIR} ~ z", data, BREAKS, weights=data["share"] * c) for c in (1, 1e-9))
    pd.testing.assert_frame_equal(plain.tidy(), tiny.tidy(), rtol=1e-8)


def test_clusters_sum_the_influence():
    data = pairs()
    fit = ps.crossratio(f"{PAIR} ~ z + cluster(family)", data, BREAKS, weights="count")
    sums = fit.influence().mul(data["count"], axis=0).groupby(data["family"]).sum()
    assert_allclose(fit.vcov(), sums.T @ sums)
    # Copies of a pair in one cluster add no information.
    twice = pd.concat([data, data]).reset_index(names="id")
    doubled = ps.crossratio(f"{PAIR} ~ cluster(id)", twice, BREAKS, se="influence")
    assert_allclose(doubled.se(), ps.crossratio(f"{PAIR} ~ 1", data, BREAKS).se())
    # Their members recur, which the default corrects for.
    assert (ps.crossratio(f"{PAIR} ~ cluster(id)", twice, BREAKS).se() > doubled.se()).all()


def test_margins_are_the_separate_fits():
    data = pairs(grid=0.1)
    first, second = ps.crossratio(f"{PAIR} ~ z + x + cluster(family) | strata(g)", data, BREAKS).margins
    pd.testing.assert_frame_equal(first.tidy(), ps.coxph("Surv(x1, d1) ~ z + x + cluster(family)", data).tidy())
    pd.testing.assert_frame_equal(second.tidy(), ps.survfit("Surv(x2, d2) ~ g + cluster(family)", data).tidy())


def test_a_time_within_rounding_of_a_break_is_on_it():
    data = pairs(grid=0.1)
    assert (data["x1"] == 3 * 0.1).any()
    rounded = ps.crossratio(f"{PAIR} ~ 1", data.round(6), BREAKS)
    assert_allclose(ps.crossratio(f"{PAIR} ~ 1", data.round(6), [3 * 0.1, 7 * 0.1]).coef(), rounded.coef())
    assert_allclose(ps.crossratio(f"{PAIR} ~ 1", data, BREAKS).coef(), rounded.coef())


def test_intervals_and_tests_are_on_the_log_scale():
    fit = ps.crossratio(f"{PAIR} ~ 1", pairs(), BREAKS)
    log_se = fit.se() / fit.coef()
    assert list(fit.coef().index) == ["[0, 0.3)", "[0.3, 0.7)", "[0.7, inf)"]
    assert_allclose(fit.confint(0.9)["upper"], fit.coef() * np.exp(1.6448536269514722 * log_se))
    assert_allclose(fit.tidy()["statistic"], np.log(fit.coef()) / log_se)


def test_anova_tests_that_strips_merge():
    data = pairs(400)
    coarse, fine = (ps.crossratio(f"{PAIR} ~ z", data, b) for b in (BREAKS, [0.15, 0.3, 0.7, 1.2]))
    contrasts = np.array([[1, -1, 0, 0, 0], [0, 0, 0, 1, -1]])
    gap = contrasts @ fine.coef()
    expected = gap @ np.linalg.solve(contrasts @ fine.vcov().values @ contrasts.T, gap)
    by_name = fine.wald("[0, 0.15) = [0.15, 0.3), `[0.7, 1.2)` = `[1.2, inf)`")
    for test in (ps.anova(coarse, fine), ps.anova(fine, coarse), by_name):
        assert_allclose([test.statistic, test.df, test.p_value], [expected, 2, np.exp(-expected / 2)])
    with pytest.raises(ps.ArgumentError, match="all the breaks"):
        ps.anova(coarse, ps.crossratio(f"{PAIR} ~ z", data, [0.2, 0.7, 1]))
    with pytest.raises(ps.ArgumentError, match="different margins"):
        ps.anova(fine, ps.crossratio(f"{PAIR} ~ x", data, BREAKS))


@pytest.mark.filterwarnings("ignore:After the event x1")  # rightly, since that event decides the censoring here
@pytest.mark.parametrize("method", METHODS)
def test_a_strip_with_no_double_event_is_flagged(method):
    data = pairs()
    data.loc[(data["x1"] < 0.3) & (data["d1"] == 1), "d2"] = 0
    with pytest.warns(ps.ConvergenceWarning, match=r"\[0, 0.3\).*no double event \(150 pairs"):
        fit = ps.crossratio(f"{PAIR} ~ 1", data, BREAKS, method)
    assert fit.se().isna().tolist() == [True, False, False]
    assert "boundary value" in str(fit)
    assert not fit.glance()["converged"][0]


@pytest.mark.parametrize("direction", [1, -1])
def test_perfect_dependence_is_flagged(direction):
    time = np.arange(1.0, 41)
    with pytest.warns(ps.ConvergenceWarning, match="no interior maximum"):
        fit = ps.crossratio("Surv2(a, 1, b, 1) ~ 1", {"a": time, "b": time[::direction]})
    assert np.sign(np.log(fit.coef().iloc[0])) == direction
    assert fit.confint().isna().all(axis=None)


def test_death_that_censors_relapse_is_warned_of():
    with pytest.warns(ps.DataWarning, match=r"In 38 pairs x1 is censored.*spmle.*crossreg"):
        ps.crossratio(f"{PAIR} ~ rx", ps.datasets.load("colon"))


@pytest.mark.parametrize(
    ("right", "options", "error", "message"),
    [
        ("z", {"method": "direct"}, ps.ArgumentError, 'inconsistent.*method="sequential"'),
        ("1", {"method": "sequental"}, ps.ArgumentError, "Did you mean 'sequential'"),
        ("1", {"breaks": [0.7, 0.3]}, ps.ArgumentError, "increasing"),
        ("1", {"breaks": [0, 0.3, np.inf]}, ps.ArgumentError, "inner cut points"),
        ("1", {"breaks": [0.3, 99]}, ps.FitError, r"strip \[99, inf\).*0 pairs reach it"),
        ("1", {"breaks": np.arange(1, 500)}, ps.ArgumentError, "limit"),
        ("1", {"se": "boot"}, ps.ArgumentError, "Did you mean 'bootstrap'"),
        ("1", {"n_boot": 1}, ps.ArgumentError, "n_boot"),
        ("1", {"n_jobs": 0}, ps.ArgumentError, "n_jobs"),
        ("cluster(1)", {}, ps.DataError, "two clusters"),
    ],
)
def test_refusals(right, options, error, message):
    with pytest.raises(error, match=message):
        ps.crossratio(f"{PAIR} ~ {right}", pairs(), **options)
