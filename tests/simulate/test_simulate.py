import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pairsurv as ps
from tests.reference.crossratio import joint_survival

N = 100_000
SHARE_ERROR = 4 * 0.5 / np.sqrt(N)


def test_piecewise_pairs_follow_equation_10_with_any_margins_and_covariates():
    first, second, theta, breaks = stats.weibull_min(2, scale=3), stats.lognorm(0.7), [0.6, 5.0, 1.4], [1.5, 2.5]
    data = ps.simulate.piecewise(
        N, theta, breaks, margins=(first, second), covariates={"z": np.ones(N)}, coef=({"z": 0.5}, {"z": -0.3}), seed=0
    )
    for t1 in (0, 1, 2, 3.2):
        for t2 in (0, 0.6, 1.4):
            edges = first.sf([w for w in (0, *breaks) if w <= t1]) ** np.exp(0.5)
            expected = joint_survival(first.sf(t1) ** np.exp(0.5), second.sf(t2) ** np.exp(-0.3), list(edges), theta)
            assert abs(((data["x1"] > t1) & (data["x2"] > t2)).mean() - expected) < SHARE_ERROR


def test_each_pair_may_have_its_own_cross_ratio():
    data = ps.simulate.piecewise(20_000, np.tile([[1.0], [3.0]], (10_000, 1)), seed=0)
    taus = [stats.kendalltau(data["x1"][k::2], data["x2"][k::2]).statistic for k in (0, 1)]
    assert_allclose(taus, [0, 0.5], atol=4 * np.sqrt(4 / 9 / 10_000))


@pytest.mark.parametrize("dependence", [{"tau": 0.5}, {"parameter": 2.0}])
def test_a_copula_joins_the_survival_functions(dependence):
    data = ps.simulate.copula(N, "clayton", **dependence, seed=0)
    assert abs(((data["x1"] > 2) & (data["x2"] > 2)).mean() - (2 * np.exp(4) - 1) ** -0.5) < SHARE_ERROR


def test_censoring_is_shared_unless_it_is_a_tuple():
    def draw(censoring):
        return ps.simulate.piecewise(500, 1.0, censoring=censoring, seed=0)

    shared, apart = (draw(x).query("d1 + d2 == 0") for x in (stats.uniform(), (stats.uniform(),) * 2))
    assert (shared["x1"] == shared["x2"]).all()
    assert (apart["x1"] != apart["x2"]).all()
    one_sided, full = draw((0.7, None)), draw(None)
    assert_allclose(one_sided, full.assign(x1=full["x1"].clip(upper=0.7), d1=1 * (full["x1"] <= 0.7)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"breaks": [1]}, "needs 2 positive"),
        ({"crossratio": 0}, "positive"),
        ({"margins": "weibull"}, "logsf"),
        ({"margins": stats.norm()}, "negative"),
        ({"covariates": {"z": [1, 2]}}, "2 rows"),
        ({"covariates": {"x1": range(50)}}, "'x1'"),
        ({"coef": [0.5, 0.2]}, "coef maps columns"),
        ({"censoring": (1, 2, 3)}, "tuple of two"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ps.ArgumentError, match=message):
        ps.simulate.piecewise(**({"n": 50, "crossratio": 2, "seed": 0} | options))


def mean_of_normals(sample):
    if sample[0] > 1.2815515655446004:  # one run in ten
        raise ps.FitError("too large")
    mean = sample[1:].mean()
    return pd.DataFrame({"estimate": [mean], "se": 0.2, "lower": mean - 0.2, "upper": mean + 0.2})


def test_a_study_of_the_normal_mean_has_its_known_figures():
    def run(n_runs, n_jobs=None):
        return ps.simulate.study(lambda rng: rng.normal(size=26), mean_of_normals, 0.0, n_runs, 0, n_jobs)

    row = run(1000).iloc[0]
    assert abs(row["n_failed"] - 100) < 4 * np.sqrt(90)
    assert abs(row["bias"]) < 4 * row["bias_mcse"]
    assert abs(row["sd"] - 0.2) < 4 * row["sd_mcse"]
    assert abs(row["coverage"] - 0.6827) < 4 * row["coverage_mcse"]
    assert_allclose(row[["bias_mcse", "sd_mcse", "coverage_mcse"]], [0.2 / 30, 0.2 / 30 / 2**0.5, 0.0155], rtol=0.2)
    pd.testing.assert_frame_equal(run(30, 2), run(30))
