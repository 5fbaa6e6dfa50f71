"""crossreg with common margins."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pairsurv as ps
from tests.reference import crossreg as reference
from tests.support import PAIR, as_long, assert_influence
from validation._designs import rounded_up
from validation._patterns import earlier_first, pairs, swapped

N = 60
SYMMETRIC = "I(t1 + t2)"


def common(right, data, response=PAIR, **options):
    return ps.crossreg(f"{response} ~ {right}", data, margins="common", **options)


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    table = rounded_up(pairs(rng, N), 0.05, 0.05)
    return table.assign(g=np.arange(N) % 2, z=rng.uniform(size=N), share=rng.uniform(0.5, 2, N), id=np.arange(N))


def test_it_solves_the_equations_of_both_orders_without_a_pair_meeting_itself(data):
    both = pd.concat([data, swapped(data, True)], ignore_index=True)
    g = both["g"].to_numpy()
    is_mirror = np.roll(np.eye(2 * N, dtype=bool), N, axis=1)
    kernel = 1.0 * ((g[:, None] == g) & ~is_mirror)
    expected = reference.tied_kernel(both, lambda s, t, i: [1, s + t, g[i]], kernel, both["share"].to_numpy())
    assert_allclose(common("g", data, baseline=SYMMETRIC, weights="share").coef(), expected, atol=1e-8)


@pytest.mark.parametrize(("right", "options"), [("g", {}), ("z", {}), ("z", {"bandwidth": 0.3}), ("g", {"bins": 16})])
def test_the_influence_is_that_of_a_pair_and_no_order_matters(data, right, options):
    assert_influence(lambda w: common(right, data, weights=w, **options), data["share"], rtol=1e-5)
    fit = common(right, data, **options)
    listed = common(right, earlier_first(data)[::-1], **options)
    assert_allclose([listed.coef(), listed.se()], [fit.coef(), fit.se()], rtol=1e-7)


def test_bins_in_a_large_group_keep_the_estimate_and_its_influence():
    rng = np.random.default_rng(0)
    data = pairs(rng, 400)
    assert_influence(lambda w: common("1", data, weights=w, bins=64), rng.uniform(0.5, 2, 400), rtol=1e-5)
    exact = common("1", data)
    assert abs(common("1", data, bins=64).coef().item() - exact.coef().item()) < exact.se().item() / 3


def test_counts_are_repeated_rows(data):
    counts = 1 + np.arange(N) % 3
    fit = common("g", data, weights=counts)
    assert_allclose(fit.coef(), common("g", data.loc[data.index.repeat(counts)]).coef(), rtol=1e-8)


def test_it_warns_once_small_strata_bias_it():
    data = earlier_first(pairs(np.random.default_rng(0), 4000)).assign(g=np.arange(4000) // 10)
    with pytest.warns(ps.DataWarning, match="lowers the log cross-ratio by about 0.0[5-8]"):
        common("strata(g)", data)
    fit = common("strata(g)", data.assign(g=np.arange(4000) // 200))
    assert abs(fit.coef().item() - np.log(3)) < 2 * fit.se().item()


def test_entries_go_with_their_members(data):
    data = data.assign(a=data["x1"] * data["z"] / 2, b=data["x2"] / 4)
    fit = common("1", data, "Surv2(x1, d1, x2, d2, entry1=a, entry2=b)")
    assert_allclose(common("1", data, "Surv2(x2, d2, x1, d1, entry1=b, entry2=a)").coef(), fit.coef())
    assert abs(fit.coef().item() - common("1", data).coef().item()) > 1e-3


def test_the_methods_count_pairs(data):
    fit = common("g", data)
    assert fit.n == len(fit.influence()) == N
    assert 'margins="common"' in str(fit)
    assert_allclose(ps.anova(common("1", data), fit).statistic, (fit.coef() / fit.se())["g"] ** 2)
    assert np.isfinite(common("g", data, se="bootstrap", n_boot=5, seed=1).se()).all()


def test_what_tells_the_members_apart_is_refused(data):
    with pytest.raises(ps.FormulaError, match="'t1' changes when they are swapped"):
        common("1", data, baseline="t1")
    with pytest.raises(ps.ArgumentError, match="cannot go with terminal="):
        common("1", earlier_first(data), "Surv2(x1, d1, x2, d2, terminal=2)")


def test_rows_for_members_need_no_order(data):
    rows = as_long(data, "x", "d").sort_values(["id", "x"])
    fit = common("g + cluster(id)", rows, "Surv(x, d)", baseline=SYMMETRIC)
    wide = common("g", data, baseline=SYMMETRIC)
    assert_allclose([fit.coef(), fit.se()], [wide.coef(), wide.se()], rtol=1e-7)


def test_the_successive_events_of_one_subject_are_refused(data):
    first = data.assign(start=0.0, time=data["z"], status=True)
    second = data.assign(start=data["z"], time=data["z"] + data["x2"], status=data["d2"])
    with pytest.raises(ps.DataError, match="follow-up is split"):
        common("cluster(id)", pd.concat([first, second]), "Surv(start, time, status)")
