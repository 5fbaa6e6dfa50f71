"""survcopula for families of survivors, for few clusters, and with margins that mislead."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pairsurv as ps
from pairsurv.solvers._scores import of_shape_alone, of_shape_in_joint_fit
from tests.reference import parametric
from tests.support import PAIR, assert_influence, lacking_margins, weight_derivative, wrong_distribution
from validation import _in_order as draw
from validation.order import ALONE, ENTERED, FAMILIES, FEW, TERMINAL


@pytest.fixture(scope="module")
def survivors():
    return draw.survivors(np.random.default_rng(0), 120, 4, entries=(50, 85))


@pytest.mark.parametrize("family", ["clayton", "frank"])
def test_every_two_survivors_count_alike(survivors, family):
    fit = ps.survcopula(FAMILIES, survivors, family, dist="gompertz")
    time, entry, event = (survivors[name].to_numpy() for name in ("time", "entry", "status"))
    i, j = np.array([two for rows in survivors.groupby("family").indices.values() for two in combinations(rows, 2)]).T

    def log_likelihood(point):
        own = parametric.ends(
            "gompertz", point[:2], np.zeros((len(time), 0)), time, np.where(event, time, np.inf), entry
        )
        return parametric.pair_terms(family, point[2], own[:, i], own[:, j], (event[i], event[j])).sum()

    point = np.append(fit.margins[0].coef(), fit.coef())
    assert_allclose(fit.glance()["log_lik"], log_likelihood(point), rtol=1e-8)
    for step in 1e-3 * np.diag(np.append(fit.margins[0].se(), fit.se())):
        assert abs(log_likelihood(point + step) - log_likelihood(point - step)) < 1e-5
    alone = (~survivors.duplicated("family", keep=False)).sum()
    assert fit.glance()["n_dropped"].item() == alone > 0


@pytest.mark.parametrize("dist", [None, "gompertz"])
def test_their_influence(survivors, dist):
    data = survivors[survivors.duplicated("family", keep=False)]
    family = pd.factorize(data["family"])[0]
    weights = np.random.default_rng(0).uniform(0.5, 2, family.max() + 1)
    assert_influence(lambda w: ps.survcopula(FAMILIES, data, dist=dist, weights=w[family]), weights, rtol=1e-5)


@wrong_distribution  # under the wrong likelihood
def test_the_full_likelihood_is_biased_for_survivors():
    data = draw.survivors(np.random.default_rng(0), 1500, 4)
    truth = np.exp(-draw.gompertz_hazard(85))
    default, full = (
        ps.survcopula(FAMILIES, data, dist="gompertz", likelihood=x).margins[0].predict(85).iloc[0]
        for x in ("auto", "full")
    )
    assert abs(default["estimate"] - truth) < 3 * default["se"]
    assert full["upper"] < truth - 0.1


def test_clusters_that_are_all_complete_warn_of_a_pairwise_fit(survivors):
    whole = survivors[survivors.groupby("family")["time"].transform("size") == 4]
    assert ps.survcopula(FAMILIES, whole, dist="gompertz").glance()["likelihood"].item() == "full"
    with pytest.warns(ps.DataWarning, match="Every cluster has 4 members"):
        ps.survcopula(FAMILIES, whole, "frank", dist="gompertz")


def test_few_clusters_are_corrected_everywhere():
    data = draw.herds(np.random.default_rng(0))
    pd.testing.assert_frame_equal(
        ps.survcopula(FEW, data).margins[0].tidy(), ps.coxph(FEW, data, robust="corrected").tidy()
    )
    pd.testing.assert_frame_equal(
        ps.survcopula(FEW, data, se="influence").margins[0].tidy(), ps.coxph(FEW, data, robust=True).tidy()
    )
    default, robust, plain = (ps.survcopula(FEW, data, dist="weibull", robust=x) for x in (None, True, False))
    pd.testing.assert_frame_equal(default.tidy(), robust.tidy())
    assert plain.summary().facts["Errors"] == "from the observed information"


@lacking_margins
def test_the_guards_count_pairs_and_not_lone_members():
    with pytest.raises(ps.DataError, match="Only one cluster has two complete rows"):
        ps.survcopula(ALONE, draw.mostly_alone(np.random.default_rng(0), 1), "frank")
    fit = ps.survcopula(ALONE, draw.mostly_alone(np.random.default_rng(0), 10), "frank")
    assert np.diff(fit.confint()).item() > 2 * 2.1 * fit.se().item()
    data = draw.pairs(np.random.default_rng(0), 200)
    data["odd"] = data.index == (data["d1"] & data["d2"]).idxmax()
    with pytest.warns(ps.ConvergenceWarning, match="too few events or clusters"):
        fit = ps.survcopula(f"{PAIR} ~ 1", data, "frank", dependence="odd")
    assert fit.se().isna().tolist() == [False, True]


def test_late_entry_warns_where_the_unseen_matter():
    couples = draw.couples(np.random.default_rng(0), 500, entries=(70, 85), effect=0.7)
    with pytest.warns(ps.DataWarning, match="hazards are not proportional"):
        ps.survcopula(f"{ENTERED} ~ z", couples)
    ps.survcopula(f"{ENTERED} ~ z", couples, dist="spline")
    ps.survcopula(f"{ENTERED} ~ 1", couples)
    old = draw.couples(np.random.default_rng(0), 500, entries=(80, 90), theta=3.0)
    with pytest.warns(ps.DataWarning, match="rests on the Weibull distribution"):
        ps.survcopula(f"{ENTERED} ~ 1", old, "frank", dist="weibull")


@pytest.mark.parametrize("method", ["mle", "two-stage"])
def test_a_wrong_distribution_warns(method):
    data = draw.pairs(np.random.default_rng(0), susceptible=0.5)
    with pytest.warns(ps.DataWarning, match="The Weibull distribution does not suit x[12]"):
        ps.survcopula(f"{PAIR} ~ 1", data, method=method, dist="weibull")
    ps.survcopula(f"{PAIR} ~ 1", data, method=method, dist="spline")


@pytest.mark.parametrize("dist", ["weibull", "gompertz"])
def test_the_influence_of_the_scores_of_a_shape(dist):
    rng = np.random.default_rng(0)
    data = draw.trial(rng, 150)

    def influence(weights):
        estimate = ps.survcopula(f"{TERMINAL} ~ arm", data, dist=dist, weights=weights)._estimate
        joint = of_shape_in_joint_fit(estimate, 0).influence * weights.mean()
        return np.vstack([joint, of_shape_alone(estimate.alone[1], weights).influence])

    weights = rng.uniform(0.5, 2, 150)
    direction = rng.normal(size=150)
    expected = weight_derivative(lambda w: influence(w) @ w, weights, direction)
    assert_allclose(influence(weights) @ direction, expected, rtol=1e-4)
