"""cuminc2 for pairs that enter late, and a member's risk given the partner."""

import numpy as np
import pandas as pd
import pytest

import pairsurv as ps
from tests.reference import liability as reference
from tests.support import as_long, past_follow_up, weight_derivative
from validation._twin_registry import concordance, registry, risk_given

F = "Surv2(x1, d1, x2, d2, entry1=entry, entry2=entry) ~ 1"
PLAIN = "Surv2(x1, d1, x2, d2) ~ 1"


def sample(n=600, seed=0, rounded=False):
    rng = np.random.default_rng(seed)
    data = registry(n, rng, a=0.3, c=0.4, lifetime=-0.3).assign(share=rng.uniform(0.5, 2, n))
    if rounded:
        data = data.assign(entry=np.floor(data["entry"]), x1=np.ceil(data["x1"]), x2=np.ceil(data["x2"]))
    return data


@pytest.mark.parametrize("rounded", [False, True])
def test_the_estimate_is_that_of_the_literal_weights(rounded):
    data = sample(rounded=rounded)
    fit = ps.cuminc2(F, data, margins="common", weights="share")
    arrays = [data[names].to_numpy().T for names in (["x1", "x2"], ["d1", "d2"], "entry", "share")]
    for age in (70, 85):
        mass, affected = reference.masses(*arrays, age)
        assert mass.sum() == pytest.approx(1)
        assert fit.predict(age)["estimate"][0] == pytest.approx(mass @ affected.all(axis=0))
        assert fit.margins[0].predict(age)["estimate"][0] == pytest.approx(mass @ affected.mean(axis=0))


@pytest.mark.parametrize("margins", ["common", "separate"])
def test_without_censoring_it_is_the_share_of_those_who_reach_the_start(margins):
    data = ps.simulate.twins(1500, risk=0.4, censoring=95, seed=1)
    fit = ps.cuminc2(PLAIN, data, cause=(1, 2), margins=margins, start_time=60)
    kept = data[(data["x1"] >= 60) & (data["x2"] >= 60)]
    expected = ps.cuminc2(PLAIN, kept, cause=(1, 2), margins=margins)
    for type in ("joint", "relative_risk"):
        pd.testing.assert_frame_equal(*(x.predict([70, 88, 80], [85, 75, 80], type=type) for x in (fit, expected)))


def test_a_large_registry_gives_the_truth_where_ignoring_the_entry_does_not():
    data = registry(60_000, np.random.default_rng(2), a=0, c=0.7)
    found = ps.cuminc2(F, data, margins="common").predict([90, 70], [90, 85])
    truth = np.array([concordance(90, 90, 0.7), concordance(70, 85, 0.7)])
    assert (np.abs(found["estimate"] - truth) < 3 * found["se"]).all()
    ignoring = ps.cuminc2(PLAIN, data, margins="common").predict(90)
    assert truth[0] - ignoring["estimate"][0] > 4 * ignoring["se"][0]


@past_follow_up
@pytest.mark.parametrize("margins", ["common", "separate"])
@pytest.mark.parametrize("type", ["joint", "casewise", "correlation", "given_event", "given_survival"])
def test_the_influence_is_the_derivative(type, margins):
    data = sample(rounded=type != "joint")
    weights = data["share"].to_numpy()
    times = ([70, 75], [85, 88]) if type.startswith("given") else ([80, 70, 85], [80, 85, 72])

    def fit(w):
        return ps.cuminc2(F, data, margins=margins, weights=w)

    direction = np.random.default_rng(0).normal(size=len(data))
    numerical = weight_derivative(lambda w: fit(w).predict(*times, type=type)["estimate"], weights, direction)
    np.testing.assert_allclose(direction @ fit(weights).influence(*times, type=type), numerical, rtol=1e-5)


def test_the_form_of_the_table_and_counts_of_rows_change_nothing():
    data = sample(rounded=True).assign(id=np.arange(600), count=np.arange(600) % 3 + 1)
    repeated = as_long(data.loc[data.index.repeat(data["count"])].assign(id=np.arange(1200)), "x", "d")
    long = ps.cuminc2("Surv(entry, x, d) ~ cluster(id)", repeated.sample(frac=1, random_state=1))
    wide = ps.cuminc2(F, data, margins="common", weights="count")
    for type in ("casewise", "given_event", "given_survival"):
        pd.testing.assert_frame_equal(long.predict(70, 85, type=type), wide.predict(70, 85, type=type))


def test_the_bootstrap_agrees_with_the_influence():
    data = sample(1500)
    fit = ps.cuminc2(F, data, margins="common")
    resampled = ps.cuminc2(F, data, margins="common", se="bootstrap", n_boot=200, seed=1, n_jobs=1)
    for type in ("casewise", "given_survival"):
        assert resampled.predict(75, 85, type=type)["se"][0] == pytest.approx(
            fit.predict(75, 85, type=type)["se"][0], 0.2
        )


def test_it_says_which_ages_the_data_cover():
    data = sample(4000)
    old = data[data["entry"] > 50]
    with pytest.warns(ps.DataWarning) as caught:
        fit = ps.cuminc2(F, old, margins="common")
    assert "enters before 50" in str(caught[0].message)
    assert "free of all events at 50" in fit.summary().facts["Entry"]
    assert "free of all events at 60" in ps.cuminc2(F, old, margins="common", start_time=60).summary().facts["Entry"]


def test_an_event_among_the_first_few_entrants_is_a_warning():
    data = sample(2000)
    data = data[data["entry"] > 10].reset_index(drop=True)
    data.loc[0, ["entry", "x1", "d1", "x2"]] = [1, 2, 2, 60]
    with pytest.warns(ps.DataWarning, match="stands for 100% of all pairs.*start_time"):
        ps.cuminc2(F, data, margins="common")
    ps.cuminc2(F, data, margins="common", start_time=30)


def test_a_short_registry_cannot_follow_the_partners_of_early_cases():
    fit = ps.cuminc2(F, registry(5000, np.random.default_rng(0), years=12, oldest=85), margins="common")
    with pytest.warns(ps.DataWarning, match="past the end of follow-up"):
        fit.predict(90)


def test_the_twins_question_is_aalen_and_johansens_from_a_landmark():
    data = sample(1500, rounded=True)
    fit = ps.cuminc2(F, data)
    well = data[(data["entry"] <= 65) & (data["x1"] - (data["d1"] > 0) >= 65) & (data["x2"] > 70)]
    expected = ps.survfit("Surv(x2, factor(d2)) ~ 1", well).predict(85, cause=1)
    found = fit.predict(65, 85, type="given_survival", after=70)
    np.testing.assert_allclose(found[["estimate", "se"]], expected[["estimate", "se"]])

    ill = data[(data["d1"] == 1) & data["x1"].between(67, 73)].assign(start=lambda x: x["x1"].clip(70))
    expected = ps.survfit("Surv(start, x2, factor(d2)) ~ 1", ill[ill["x2"] > ill["start"]]).predict(85, cause=1)
    found = fit.predict(70, 85, type="given_event", bandwidth=3)
    np.testing.assert_allclose(found[["estimate", "se"]], expected[["estimate", "se"]])


def test_the_twins_question_has_the_models_answer():
    data = ps.simulate.twins(100_000, identical=1, censoring=95, seed=3)
    fit = ps.cuminc2(PLAIN, data, margins="common")
    for type in ("given_event", "given_survival"):
        found = fit.predict(70, 90, type=type).iloc[0]
        assert abs(found["estimate"] - risk_given(type, 70, 90, 0.7, lifetime=0.1)) < 3 * found["se"]


def test_the_summarys_age_is_round():
    fit = ps.cuminc2(PLAIN, ps.simulate.twins(3000, censoring=95, seed=1), margins="common")
    assert "Concordance by 80" in fit.summary().tables


def test_bad_input():
    data = sample(100)
    with pytest.raises(ps.DataError, match="must enter together"):
        ps.cuminc2("Surv2(x1, d1, x2, d2, entry1=entry, entry2=entry / 2) ~ 1", data)
    for options, message in [({"censoring": "independent"}, "general"), ({"start_time": 200}, "past the end")]:
        with pytest.raises(ps.ArgumentError, match=message):
            ps.cuminc2(F, data, **options)
    fit = ps.cuminc2(F, data)
    for arguments, message in [
        ({"type": "given_event"}, "needs t2"),
        ({"t2": 90, "type": "given_event", "after": 60}, "earlier than t1"),
        ({"after": 70}, "after= goes with"),
        ({"t2": 90, "type": "given_survival", "bandwidth": 2}, "bandwidth"),
    ]:
        with pytest.raises(ps.ArgumentError, match=message):
            fit.predict(70, **arguments)
