"""What counts as independent: the kind of weight, and few clusters."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pairsurv as ps
from tests.calls import CALLS, assert_same, each_call
from tests.support import PAIR, pairs, short_follow_up, wrong_distribution


@pytest.fixture(scope="module")
def data():
    return pairs(240, 2.5, []).assign(site=np.arange(240) % 8, survey=lambda table: 4 * table["count"] - 2)


@wrong_distribution  # when the survey's weights pass for a larger sample
@each_call()
def test_the_kind_of_weight(call, data):
    sampled = call(data, weights="survey", weight_type="sampling")
    assert_same(call, sampled, call(data, weights=data["survey"] / 7), rtol=1e-6)
    assert sampled.summary().facts["Weights"].startswith("sampling weights")
    with pytest.warns(ps.DataWarning, match='read as counts.*weight_type="sampling"'):
        guessed = call(data, weights="survey")
    assert_same(call, guessed, call(data, weights="survey", weight_type="counts"))
    assert "read as counts" in " ".join(guessed.summary().notes)
    with pytest.raises(ps.DataError, match="share, some counts are not whole numbers"):
        call(data, weights="share", weight_type="counts")
    with pytest.raises(ps.ArgumentError, match="Did you mean 'counts'"):
        call(data, weight_type="count")


@pytest.mark.parametrize("name", ["crossratio", "crossreg", "kendall", "survcopula", "spmle"])
def test_few_clusters_get_the_correction_by_default_only(name, data):
    fit, plain = (CALLS[name](data, "cluster(site)", se=se) for se in ("auto", "influence"))
    influence = fit.influence().iloc[:, 0]
    sums, shares = (
        influence.groupby(data["site"]).sum(),
        (influence**2).groupby(data["site"]).sum() / (influence**2).sum(),
    )
    assert_allclose(plain.se(), np.linalg.norm(sums))
    assert_allclose(fit.se(), np.linalg.norm(sums / (1 - shares)))
    df, row = 1 / (shares**2).sum() - 1, fit.tidy().iloc[0]
    assert_allclose(row["p_value"], 2 * stats.t.sf(abs(row["statistic"]), df))
    assert_allclose(fit.wald([1.0]).p_value, 2 * stats.t.sf(abs(row["estimate"] / row["std_error"]), df))
    null = 1.0 if name == "crossratio" else 0.0
    assert_allclose(fit.confint(1 - row["p_value"])["lower"], null, atol=1e-7)
    assert "corrected for few clusters" in fit.summary().facts["Errors"]
    assert "too narrow" in plain.summary().facts["Clusters"]


@each_call(lambda call: call.on_pairs and call.predicts)
def test_predictions_follow_the_correction(call, data):
    fit, plain = (call(data, "cluster(site)", se=se) for se in ("auto", "influence"))
    ours, theirs = (call.predict(x) for x in (fit, plain))
    assert (ours["se"] / theirs["se"]).between(1.05, 1.35).all()
    widths = (ours["upper"] - ours["lower"]) / ours["se"] / ((theirs["upper"] - theirs["lower"]) / theirs["se"])
    assert widths.between(1.15, 1.45).all()  # t on 7 degrees of freedom is 1.21 times the normal


@short_follow_up
def test_a_group_with_few_clusters_among_many(data):
    data = data.assign(site=np.where(data["g"] == "a", np.arange(240), 1000 + data["site"] % 5))
    table = ps.kendall(f"{PAIR} ~ g + cluster(site)", data).tidy()
    critical = (
        (np.arctanh(table["conf_high"]) - np.arctanh(table["estimate"]))
        * (1 - table["estimate"] ** 2)
        / table["std_error"]
    )
    assert critical[0] < 2.1
    assert critical[1] >= stats.t.ppf(0.975, 4)


@pytest.mark.parametrize("name", ["survfit", "coxph"])
def test_survivals_own_calls_keep_its_numbers_and_warn(name, data):
    call = CALLS[name]
    with pytest.warns(ps.DataWarning, match='clusters are few.*robust="corrected"'):
        default = call(data, "g + cluster(site)")
    assert_same(call, default, call(data, "g + cluster(site)", robust=True))
    (_, corrected), (_, plain) = (
        np.split(call.numbers(x), 2) for x in (call(data, "g + cluster(site)", robust="corrected"), default)
    )
    assert_allclose(corrected / plain, 8 / 7, rtol=0.06)
    with pytest.raises(ps.ArgumentError, match="no cluster"):
        call(data, robust="corrected")
