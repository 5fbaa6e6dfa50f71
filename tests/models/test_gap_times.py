"""``survfit2``, ``kendall`` and ``pair`` for two gap times."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pairsurv as ps
from tests.reference import gaps as reference
from tests.support import assert_influence, numerical_se, weight_derivative
from validation._in_order import gaps

SERIAL = "Surv2(x1, d1, x2, d2, serial=TRUE)"
ONE = f"{SERIAL} ~ 1"
HORIZON = (6, 7)

pytestmark = pytest.mark.filterwarnings("ignore:x1 is recorded in steps")


@pytest.fixture(scope="module")
def tied():
    """Simulated gaps in whole units, with second gaps of length 0."""
    rng = np.random.default_rng(0)
    n = 90
    frailty = rng.gamma(2, 0.5, n)
    first = 1 + np.floor(rng.exponential(4 / frailty))
    second = np.floor(rng.exponential(5 / frailty))
    end = rng.integers(2, 28, n)
    columns = {"x1": np.minimum(first, end), "d1": first <= end, "x2": np.clip(end - first, 0, second)}
    more = {"w": rng.uniform(0.5, 2, n), "count": rng.integers(1, 4, n), "g": np.arange(n) % 2, "id": np.arange(n) // 2}
    return pd.DataFrame({**columns, "d2": first + second <= end, **more})


def test_the_estimates_are_those_of_the_equations(tied):
    weights = tied["w"].to_numpy()
    fit = ps.survfit2(ONE, tied, weights="w")

    def share(a, b):
        return reference.short_then_long(tied, weights, a, b)

    for b in (0, 3, 4.5):
        assert_allclose(fit.predict(5, b, type="distribution")["estimate"], share(5, -1) - share(5, b))
        between = fit.predict(2, b, type="given_between", until=6)["estimate"]
        assert_allclose(between, (share(6, b) - share(2, b)) / (share(6, -1) - share(2, -1)))
    assert_allclose(fit.predict(0, 6, type="given_between", until=5, after=2)["estimate"], share(5, 6) / share(5, 2))
    assert_allclose(ps.kendall(ONE, tied, horizon=HORIZON, weights="w").coef(), reference.tau(tied, weights, *HORIZON))


def test_sums_that_differ_by_rounding_are_tied(tied):
    tenths = tied.assign(x1=tied["x1"] * 0.1, x2=(tied["x1"] + tied["x2"]) * 0.1 - tied["x1"] * 0.1)
    values = ["estimate", "se"]
    found = ps.survfit2(ONE, tenths).predict(0.6, 0.3, type="distribution")
    assert_allclose(found[values], ps.survfit2(ONE, tied).predict(6, 3, type="distribution")[values])
    assert_allclose(ps.kendall(ONE, tenths, horizon=(0.6, 0.7)).se(), ps.kendall(ONE, tied, horizon=HORIZON).se())


def test_without_censoring_they_are_the_sample_s_own(tied):
    whole = tied[tied["d2"]]
    found = ps.survfit2(ONE, whole).predict(2, 3)["estimate"]
    assert_allclose(found, np.mean((whole["x1"] > 2) & (whole["x2"] > 3)))
    assert_allclose(ps.kendall(ONE, whole).coef(), stats.kendalltau(whole["x1"], whole["x2"]).statistic)
    early = whole[whole["x1"] <= 4]
    expected = stats.kendalltau(early["x1"], early["x2"].clip(upper=5)).statistic
    assert_allclose(ps.kendall(ONE, whole, horizon=(4, 5)).coef(), expected)


def test_each_influence_is_a_derivative(tied):
    weights = tied["w"].to_numpy()
    assert_influence(lambda w: ps.kendall(f"{SERIAL} ~ g", tied, horizon=(5, 5), weights=w), weights)
    direction = np.random.default_rng(1).normal(size=len(tied))

    def fit(w):
        return ps.survfit2(f"{SERIAL} ~ g", tied, weights=w)

    slope = weight_derivative(lambda w: fit(w).predict(5, [2, 4], type="distribution")["estimate"], weights, direction)
    assert_allclose(direction @ fit(weights).influence(5, [2, 4]), slope, atol=1e-8)


def test_the_error_of_a_conditional_chance_is_the_sandwich(tied):
    few = tied[:40]

    def chance(w):
        return reference.short_then_long(few, w, 5, 4) / reference.short_then_long(few, w, 5, -1)

    found = ps.survfit2(ONE, few, weights="w").predict(0, 4, type="given_between", until=5)
    assert_allclose(found["se"], numerical_se(chance, few["w"]), rtol=1e-6)


def test_counts_are_repeated_rows(tied):
    repeated = tied.loc[tied.index.repeat(tied["count"])]
    for call, options in [(ps.survfit2, {}), (ps.kendall, {"horizon": HORIZON})]:
        columns = ["estimate", "std_error"]
        tables = [call(ONE, tied, weights="count", **options), call(ONE, repeated, **options)]
        if call is ps.survfit2:
            columns = ["estimate", "se"]
            tables = [fit.predict(5, 4, type="distribution") for fit in tables]
        else:
            tables = [fit.tidy() for fit in tables]
        assert_allclose(tables[0][columns], tables[1][columns])


def test_resampling_agrees_with_the_influence(tied):
    formula = f"{SERIAL} ~ cluster(id)"
    resampled = {"se": "bootstrap", "n_boot": 300, "seed": 0}
    errors = [ps.survfit2(formula, tied, **x).predict(5, 4, type="distribution")["se"] for x in ({}, resampled)]
    assert_allclose(*errors, rtol=0.2)
    for options in (resampled, {"se": "jackknife"}):
        errors = [ps.kendall(formula, tied, horizon=HORIZON, **x).se() for x in ({}, options)]
        assert_allclose(*errors, rtol=0.2)


def test_a_large_sample_finds_clayton_s_distribution():
    fit = ps.survfit2(ONE, gaps(np.random.default_rng(0), 20_000))
    found = fit.predict(1, 1, type="distribution").iloc[0]
    truth = 1 - 2 * np.exp(-1) + (2 * np.exp(2) - 1) ** -0.5
    assert abs(found["estimate"] - truth) < 3 * found["se"] < 0.015


def test_what_the_data_do_not_determine_is_refused():
    data = gaps(np.random.default_rng(0))
    fit = ps.survfit2(ONE, data)
    for options in [{}, {"type": "given_survival"}, {"type": "given_between", "until": 2.5}]:
        with pytest.raises(ps.FitError, match="do not determine"):
            fit.predict(0.5, 1, **options)
    with pytest.warns(ps.DataWarning, match="1 result.* NaN"):
        assert fit.predict(1, [1, 2.5], type="distribution")["estimate"].isna().tolist() == [False, True]
    edge = (data["x1"] + data["x2"]).max() - 1
    with pytest.warns(ps.DataWarning, match="fewer than 10"):
        fit.predict(1, edge, type="distribution")
    with pytest.warns(ps.DataWarning, match="Fewer than 10"):
        ps.kendall(ONE, data, horizon=(1, edge))
    for horizon in (None, (2, 2), (1, np.inf), (np.inf, 1)):
        with pytest.raises(ps.FitError, match="do not determine this tau"):
            ps.kendall(ONE, data, horizon=horizon)
    with pytest.raises(ps.ArgumentError, match="cannot honour serial"):
        ps.kendall(ONE, data, "oakes", horizon=1)
    with pytest.raises(ps.ArgumentError, match="cannot honour serial"):
        ps.survfit2(ONE, data, "lin-ying")


def test_a_long_follow_up_determines_the_joint_survival():
    rng = np.random.default_rng(0)
    first, second = rng.uniform(0, 1, (2, 4000))
    end = rng.uniform(0, 4, 4000)
    data = {"x1": np.minimum(first, end), "d1": first < end, "x2": np.clip(end - first, 0, second)}
    found = ps.survfit2(ONE, data | {"d2": first + second < end}).predict(0.5, [0, 0.5])
    assert (abs(found["estimate"] - [0.5, 0.25]) < 3 * found["se"]).all()


def test_the_results_print_and_plot(tied):
    fit = ps.survfit2(f"{SERIAL} ~ g", tied)
    assert "Lin-Sun-Ying" in str(fit)
    assert set(fit.tidy()["strata"]) == {"g=0", "g=1"}
    assert len(fit.plot().get_lines()) == 4
    assert "whose x1 ended by 6, with x2 cut off at 7" in str(ps.kendall(ONE, tied, horizon=HORIZON))


RECURRENCES = pd.DataFrame(
    [
        ("a", 0, 5, 1, "x", 10),
        ("b", 0, 9, 0, "y", 20),
        ("a", 5, 7, 0, "x", 11),
        ("a", 7, 8, 1, "x", 12),
        ("a", 8, 20, 0, "x", 13),
        ("c", 0, 2, 0, "y", 30),
        ("c", 2, 4, 1, "y", 31),
        ("c", 4, 10, 0, "y", 32),
        ("d", 0, 3, 1, "x", 40),
    ],
    columns=["id", "start", "stop", "status", "arm", "dose"],
)


def test_pair_makes_the_first_two_gaps():
    expected = {
        "id": list("abcd"),
        "arm": list("xyyx"),
        "dose1": [10, 20, 30, 40],
        "dose2": [11, np.nan, 32, np.nan],
        "gap1": [5, 9, 4, 3],
        "d1": [1, 0, 1, 1],
        "gap2": [3, 0, 6, 0],
        "d2": [1, 0, 0, 0],
    }
    shuffled = RECURRENCES.iloc[[3, 1, 7, 0, 8, 2, 6, 4, 5]]
    tables = [
        ps.pair(shuffled, "id", gaps="Surv(start, stop, status)"),
        ps.pair(RECURRENCES.drop(columns="start"), "id", gaps="Surv(stop, status)"),
        ps.pair(shuffled.drop(columns="start"), "id", "dose", gaps="Surv(stop, status == 1)"),
    ]
    for table in tables:
        pd.testing.assert_frame_equal(table, pd.DataFrame(expected), check_dtype=False)


def test_pair_refuses_rows_that_are_no_sequence():
    with pytest.raises(ps.DataError, match="running sum"):
        ps.pair(RECURRENCES, "id", gaps="Surv(stop - start, status)")
    with pytest.raises(ps.DataError, match="no hole"):
        ps.pair(RECURRENCES.drop(index=2), "id", gaps="Surv(start, stop, status)")
    with pytest.raises(ps.DataError, match="missing"):
        ps.pair(RECURRENCES.replace({"stop": {7: np.nan}}), "id", gaps="Surv(stop, status)")
    with pytest.warns(ps.DataWarning, match="no row after their first event"):
        ps.pair({"id": range(8), "time": range(1, 9), "status": [1] * 8}, "id", gaps="Surv(time, status)")


@pytest.mark.usefixtures("live_r")
def test_pair_reads_survival_s_tables():
    columns = ["id", "gap1", "d1", "gap2", "d2"]
    marginal = ps.pair(ps.r.data("bladder", "survival"), "id", gaps="Surv(stop, event)")
    counting = ps.pair(ps.r.data("bladder2", "survival"), "id", gaps="Surv(start, stop, event)")
    assert_allclose(marginal[columns], counting[columns])
    cgd = ps.r.data("cgd", "survival")
    found = ps.pair(cgd, "id", gaps="Surv(tstart, tstop, status)")
    assert (len(found), found["d1"].sum(), found["d2"].sum()) == (128, 44, 17)
    second = cgd[cgd["enum"] == 2]
    assert_allclose(found.set_index("id").loc[second["id"], "gap2"], second["tstop"] - second["tstart"])


def test_a_table_without_its_censored_first_gaps_warns():
    data = gaps(np.random.default_rng(0)).query("d1")
    with pytest.warns(ps.DataWarning, match="Put them back"):
        ps.survfit2(ONE, data)
    with pytest.warns(ps.DataWarning, match="Put them back"):
        ps.kendall(ONE, data, horizon=1)
