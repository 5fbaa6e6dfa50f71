"""survfit, coxph and survreg with several rows for a subject, and predictions along a path of covariates."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pairsurv as ps
from pairsurv.inference._units import Units
from tests.models.test_split_rows import cut_at_random
from validation._families import switching

FORMULA = "Surv(start, stop, status) ~ treated"
PATHS = pd.DataFrame(
    {"person": ["a", "b", "a", "a"], "start": [0.4, 0, 0, 0.9], "treated": [1, 1, 0, 0], "site": [0, 1, 0, 1]}
)


@pytest.fixture(scope="module")
def whole():
    """One row for each of 90 subjects, of whom some enter late."""
    rng = np.random.default_rng(0)
    table = switching(rng, 18, 5).drop_duplicates("person", keep="last")
    n = len(table)
    return table.assign(
        start=table["stop"] * rng.uniform(-1, 0.5, n).clip(0),
        treated=rng.integers(2, size=n),
        cause=rng.integers(1, 3, n),
        count=rng.integers(1, 4, n),
        chance=rng.uniform(0.5, 2, n),
    )


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(1)
    table = switching(rng, 60)
    per_person = {"count": rng.integers(1, 4, 120), "chance": rng.uniform(0.5, 2, 120), "site": np.arange(120) % 2}
    return table.assign(**{name: values[table["person"]] for name, values in per_person.items()})


def curves(fit, **options):
    tables = [fit.predict([0.3, 0.8], {"treated": [0, 1]}, **options), fit.quantile(0.2, {"treated": [0, 1]})]
    return [table.select_dtypes("number") for table in tables]


def of_survfit(table, right, formula=FORMULA, **options):
    fit = ps.survfit(formula + right, table, **options)
    return [*curves(fit), *fit.summary().tables.values()]


def of_late_survfit(table, right, **options):
    return of_survfit(table, right, start_time=0.2, **options)


def of_incidence(table, right, **options):
    return of_survfit(table, right, "Surv(start, stop, factor(status * cause)) ~ treated", **options)


def of_coxph(table, right, **options):
    fit = ps.coxph(FORMULA + right, table, **options)
    tests = fit.glance().filter(regex="statistic|log_lik")
    return [fit.tidy().iloc[:, 1:], *curves(fit), *curves(fit, robust=True), fit.zph(), fit.concordance(), tests]


def of_survreg(table, right, formula=FORMULA, **options):
    fit = ps.survreg(formula + right, table, **options)
    return [fit.tidy().iloc[:, 1:], *curves(fit), fit.glance()[["log_lik"]]]


def of_intervals(table, right, **options):
    table = table.assign(upper=np.where(table["status"], table["stop"] + 0.3, np.inf))
    return of_survreg(table, right, 'Surv(stop, upper, type="interval2", entry=start) ~ treated', **options)


@pytest.mark.parametrize("results", [of_survfit, of_late_survfit, of_incidence, of_coxph, of_survreg, of_intervals])
@pytest.mark.parametrize(
    ("right", "robust", "weights"),
    [
        ("", None, {}),
        ("", True, {}),
        ("", None, {"weights": "count"}),
        ("", True, {"weights": "count"}),
        ("", True, {"weights": "count", "weight_type": "counts"}),
        ("", None, {"weights": "chance"}),
        (" + cluster(family)", True, {}),
        (" + cluster(family)", "corrected", {"weights": "chance"}),
    ],
    ids=str,
)
def test_splitting_rows_changes_nothing(whole, results, right, robust, weights):
    split = cut_at_random(whole, np.random.default_rng(1))
    expected = results(whole, right, robust=robust, **weights)
    found = results(split, right, robust=robust, id="person", **weights)
    assert np.isfinite(expected[0]).all(axis=None)
    for ours, theirs in zip(found, expected, strict=True):
        assert_allclose(ours, theirs, rtol=1e-6)


def test_an_id_alone_is_no_cluster(data):
    few = data[data["person"] < 10]
    fit = ps.coxph(FORMULA, few, id="person")
    assert fit.glance()[["n", "n_subjects", "se_method"]].iloc[0].tolist() == [len(few), 10, "information"]
    assert fit.summary().facts["Subjects"] == "10"
    assert not {"Clusters", "Entry"} & set(fit.summary().facts)
    assert ps.survfit(FORMULA, few, id="person", robust=False).glance()["se_method"][0] == "greenwood"
    with pytest.raises(ps.ArgumentError, match="has no cluster"):
        ps.coxph(FORMULA, few, id="person", robust="corrected")


@pytest.mark.parametrize("weights", [[1.0, 1, 1, 1], [3.0, 2, 3, 2], [0.5, 2, 1, 1]])
def test_a_resample_draws_whole_subjects(weights):
    units = Units(np.array(weights), subject=np.array([0, 1, 0, 1]))
    rng = np.random.default_rng(0)
    factors = np.array([units.resample(rng) for _ in range(400)]) / weights
    assert_allclose(factors[:, :2], factors[:, 2:])
    assert_allclose(factors.mean(axis=0), 1, atol=0.15)
    assert factors.std(axis=0).min() > 0.3


@pytest.mark.parametrize("call", [ps.survfit, ps.coxph, ps.survreg])
def test_a_subject_lies_in_one_cluster_and_has_one_count(data, call):
    second = data.index[data.duplicated("person")][0]
    odd = data.copy()
    odd.loc[second, ["family", "count"]] = 59
    subject = rf"changes between the rows of the subject\(s\) {data.loc[second, 'person']}\."
    with pytest.raises(ps.DataError, match=f"cluster {subject}"):
        call(FORMULA, odd, id="person", cluster="family")
    with pytest.raises(ps.DataError, match=f"weight {subject}"):
        call(FORMULA, odd, id="person", weights="count", weight_type="counts")
    assert call(FORMULA, odd, id="person", weights="count").glance()["se_method"][0] == "influence"


@pytest.fixture(scope="module")
def with_gaps(data):
    """Some subjects are away for a while, and the weights change with time."""
    away = (data["start"] > 0) & (data["person"] % 3 == 0)
    start = np.where(away, (data["start"] + data["stop"]) / 2, data["start"])
    return data.assign(start=start, chance=data["chance"] * (1 + data["treated"] / 3))


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [({}, ""), ({"robust": True}, ", robust = TRUE"), ({"weights": "chance"}, ", weights = chance, robust = TRUE")],
)
def test_the_fits_are_those_of_r(live_r, with_gaps, ours, theirs):
    cox = ps.coxph(FORMULA, with_gaps, id="person", **ours)
    code = f"fit <- survival::coxph(survival::{FORMULA}, d, id = person{theirs})"
    expected = live_r(f"{code}; unname(c(coef(fit), sqrt(vcov(fit))))", d=with_gaps)
    assert_allclose([cox.coef().item(), cox.se().item()], expected, rtol=1e-6)

    curve = ps.survfit("Surv(start, stop, status) ~ 1", with_gaps, id="person", **ours)
    code = f"fit <- survival::survfit(survival::Surv(start, stop, status) ~ 1, d, id = person{theirs})"
    expected = live_r(f"{code}; with(summary(fit, c(0.5, 1, 2)), c(surv, std.err, n.risk))", d=with_gaps)
    assert_allclose(curve.predict([0.5, 1, 2])[["estimate", "se", "n_risk"]].to_numpy().T.ravel(), expected, rtol=1e-7)
    assert_allclose(curve.tidy()["n_censor"].sum(), live_r(f"{code}; sum(fit$n.censor)", d=with_gaps))


def test_so_is_the_cumulative_incidence(live_r, data):
    table = data.assign(state=data["status"] * (1 + data["site"]))
    fit = ps.survfit("Surv(start, stop, factor(state)) ~ 1", table, id="person")
    code = "fit <- survival::survfit(survival::Surv(start, stop, factor(state)) ~ 1, d, id = person)"
    expected = live_r(f"{code}; with(summary(fit, c(0.5, 1)), c(pstate[, -1], std.err[, -1]))", d=table)
    assert_allclose(fit.predict([0.5, 1])[["estimate", "se"]].to_numpy().T.ravel(), expected, rtol=1e-7)


@pytest.mark.parametrize("more", ["", " + strata(site)", " + site + cluster(family)"])
def test_the_cox_curve_along_a_path_is_that_of_r(live_r, data, more):
    """After a change of covariates, R's error takes the coefficients to act as if the new ones had always held.

    So the expected variance is R's for known coefficients, plus the delta method on R's own curve.
    """
    table = data.assign(stop=np.where(data["status"], np.ceil(data["stop"] * 50) / 50, data["stop"]))
    path = PATHS[PATHS["person"] == "a"].sort_values("start").assign(stop=[0.4, 0.9, 10], status=0, family=0)
    code = f"""Surv <- survival::Surv; strata <- survival::strata; cluster <- survival::cluster
        cox <- function(...) survival::coxph({FORMULA}{more}, d, id = person, model = TRUE, ...)
        curve <- function(fit) summary(survival::survfit(fit, newdata = path, id = person), c(0.21, 0.39, 0.71, 1.51))
        fit <- cox(eps = 1e-11)
        at <- function(step) curve(cox(init = coef(fit) + step, iter.max = 0))$surv
        slopes <- apply(diag(1e-5, length(coef(fit))), 1, function(step) (at(step) - at(-step)) / 2e-5)
        known <- fit
        known$var[] <- 0
        se <- sqrt(curve(known)$std.err^2 + rowSums(slopes %*% fit$var * slopes))
        c(curve(fit)$surv, curve(fit)$std.err, se)"""
    survival, own_se, delta_se = np.reshape(live_r(code, d=table, path=path), (3, 4))
    ours = ps.coxph(FORMULA + more, table, id="person").predict([0.21, 0.39, 0.71, 1.51], PATHS)[:4]
    assert_allclose(ours["estimate"], survival, rtol=1e-6)
    assert_allclose(ours["se"][:2], own_se[:2], rtol=1e-6)
    assert_allclose(ours["se"], delta_se, rtol=1e-6)


IN_FAMILIES = FORMULA + " + strata(site) + cluster(family)"
FITS = {
    "cox": lambda table, **more: ps.coxph(IN_FAMILIES, table, **more),
    "weibull": lambda table, **more: ps.survreg(IN_FAMILIES, table, **more),
    "spline": lambda table, **more: ps.survreg(IN_FAMILIES, table, "spline", df=2, **more),
    "two-stage": lambda table, **more: ps.survcopula(IN_FAMILIES, table, **more).margins[0],
    "spmle": lambda table, **more: ps.survcopula(IN_FAMILIES, table, method="spmle", **more).margins[0],
    "mle": lambda table, **more: ps.survcopula(IN_FAMILIES, table, dist="lognormal", **more).margins[0],
}


@pytest.mark.parametrize("name", FITS)
def test_a_path_multiplies_the_survival_over_its_pieces(data, name):
    fit = FITS[name](data, id="person")
    each = fit.predict([0.4, 0.9, 1.5], PATHS[["treated", "site"]])["estimate"].to_numpy().reshape(4, 3)
    along = fit.predict([0.4, 1.5], PATHS)
    assert along["id"].tolist() == ["a", "a", "b", "b"]
    expected = [each[2, 0], each[2, 0] * each[0, 1] / each[0, 0] * each[3, 2] / each[3, 1], each[1, 0], each[1, 2]]
    assert_allclose(along["estimate"], expected)

    median = fit.quantile(0.6, PATHS)["estimate"][0]
    before, after = fit.predict(median * np.array([1 - 1e-6, 1 + 1e-6]), PATHS)["estimate"][:2]
    assert before > 0.4 > after
    assert [text.get_text() for text in fit.plot(newdata=PATHS).get_legend().get_texts()] == ["a", "b"]


@pytest.mark.parametrize(
    "name", ["cox", "weibull", *(pytest.param(x, marks=pytest.mark.long) for x in ("spmle", "mle"))]
)
def test_its_robust_error_is_the_derivative_in_the_weights(data, name):
    table = data[data["family"] < 32]
    has_steps = name in ("cox", "spmle")

    def results(weights):
        fit = FITS[name](table, id="person", weights=weights[table["family"]], robust=True)
        if has_steps:
            return fit.predict([0.7, 1.2], PATHS, robust=True)
        return pd.concat([fit.predict([0.7, 1.2], PATHS), fit.quantile([0.5, 0.7], PATHS)])

    weights = np.linspace(0.9, 1.1, 32)
    fitted = results(weights)
    moves = np.array([results(weights * (1 + 1e-4 * row))["estimate"] for row in np.eye(32)])
    assert_allclose(fitted["se"], np.linalg.norm(moves - fitted["estimate"].to_numpy(), axis=0) / 1e-4, rtol=2e-3)


def test_a_path_is_never_read_as_several_subjects(data):
    with pytest.raises(ps.DataError, match="Add the column 'person'"):
        ps.coxph(FORMULA, data, id="person").predict(1, PATHS.drop(columns="person"))
    with pytest.raises(ps.DataError, match="the time at which each starts"):
        ps.survreg(FORMULA, data, id="person").predict(1, PATHS.drop(columns="start"))
    with pytest.raises(ps.DataError, match="no curve along a path"):
        ps.survfit(FORMULA, data, id="person").predict(1, PATHS)
