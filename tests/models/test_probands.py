"""survcopula for families that were found through one member."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pairsurv as ps
from tests.reference import parametric
from tests.support import assert_influence
from validation._families import case_control, risk_by

FORMULA = "Surv(age, status) ~ cluster(family)"
ENTERED = "Surv(entry, age, status) ~ cluster(family)"


@pytest.fixture(scope="module")
def data():
    return case_control(np.random.default_rng(0), 50, 50)


def ends_of(data, point, entry):
    age = data["age"].to_numpy()
    return parametric.ends(
        "weibull", point[:2], np.zeros((len(age), 0)), age, np.where(data["status"], age, np.inf), entry
    )


def assert_level(fit, log_likelihood):
    point = np.append(fit.margins[0].coef(), fit.coef())
    assert_allclose(fit.glance()["log_lik"], log_likelihood(point), rtol=1e-7)
    for step in 1e-3 * np.diag(np.append(fit.margins[0].se(), fit.se())):
        assert abs(log_likelihood(point + step) - log_likelihood(point - step)) < 1e-5


def test_the_full_likelihood_is_divided_by_the_probands_own(data):
    event = data["status"].to_numpy()

    def log_likelihood(point):
        ends = ends_of(data, point, np.zeros(len(data)))
        whole = parametric.gamma_frailty(np.full(len(data), point[2]), ends, event, data["family"].to_numpy())
        return whole - parametric.alone(ends, event)[data["is_proband"]].sum()

    assert_level(ps.survcopula(FORMULA, data, proband="is_proband", dist="weibull"), log_likelihood)


@pytest.mark.filterwarnings("ignore:Every cluster has 3 members")
def test_a_relative_who_enters_late_is_conditioned_on_with_the_proband(data):
    data = data.assign(entry=np.where(data["is_proband"], 0.0, np.minimum(45.0, data["age"] / 2)))
    event = data["status"].to_numpy()
    relative = np.flatnonzero(~data["is_proband"])
    proband = relative - relative % 3

    def log_likelihood(point):
        ends = ends_of(data, point, np.zeros(len(data)))
        at_entry = ends_of(data.assign(age=data["entry"], status=False), point, np.zeros(len(data)))
        seen = parametric.pair_terms(
            "frank", point[2], ends[:, proband], ends[:, relative], (event[proband], event[relative])
        )
        never = np.zeros(len(relative), dtype=bool)
        selected = parametric.pair_terms(
            "frank", point[2], ends[:, proband], at_entry[:, relative], (event[proband], never)
        )
        return (seen - selected).sum()

    assert_level(ps.survcopula(ENTERED, data, "frank", proband="is_proband", dist="weibull"), log_likelihood)


@pytest.mark.parametrize("family", ["clayton", "normal"])
def test_the_influence(data, family):
    def fit(weights):
        return ps.survcopula(FORMULA, data, family, proband="is_proband", df=2, weights=weights[data["family"]])

    assert_influence(fit, np.linspace(0.5, 2, 100), rtol=1e-5)


@pytest.mark.parametrize("likelihood", ["full", "pairwise"])
def test_it_finds_the_population_behind_cases_and_controls(likelihood):
    data = case_control(np.random.default_rng(0), 1000, 1000)
    fit = ps.survcopula(FORMULA, data, proband="is_proband", likelihood=likelihood)
    survival = fit.margins[0].predict(70).iloc[0]
    assert fit.margins[0].dist == "spline"
    assert abs(fit.coef().item() - 2) < 3 * fit.se().item() < 1.5
    assert abs(1 - survival["estimate"] - risk_by(70)) < 3 * survival["se"] < 0.04
    assert "1,000 with the event and 1,000 without" in str(fit)
    with pytest.warns(ps.DataWarning, match="by proband="):
        assert ps.survcopula(FORMULA, data).confint()["upper"].item() < 1


@pytest.mark.filterwarnings("ignore::pairsurv.ConvergenceWarning")
def test_case_families_alone_warn(data):
    with pytest.warns(ps.DataWarning, match="Every proband has the event.*may not determine.*weights="):
        ps.survcopula(FORMULA, data[data["family"] < 50], proband="is_proband", dist="weibull")


def test_refusals(data):
    with pytest.raises(ps.DataError, match="0 has none among its complete rows"):
        ps.survcopula(FORMULA, data[1:], proband="is_proband")
    with pytest.raises(ps.DataError, match="has several"):
        ps.survcopula(FORMULA, data, proband="is_proband | status")
    with pytest.raises(ps.DataError, match="values other than TRUE and FALSE"):
        ps.survcopula(FORMULA, data, proband="family")
    for method, message in (("two-stage", "cannot honour proband="), ("spmle", "the probands' times")):
        with pytest.raises(ps.ArgumentError, match=message):
            ps.survcopula(FORMULA, data, method=method, proband="is_proband")
