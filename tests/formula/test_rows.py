"""``subset=``, ``cluster=`` and one row for each member, in every call."""

import numpy as np
import pandas as pd
import polars
import pytest
from numpy.testing import assert_allclose

import pairsurv as ps
from tests.calls import CALLS, assert_same, each_call, with_entry
from tests.support import PAIR, as_long, copula_pairs, pairs, rows

DATA = pairs(100, 2.5, [], grid=1 / 16)
CHOSEN = DATA["count"] > 1
WIDE = copula_pairs("clayton", grid=1 / 16)
LONG = as_long(WIDE)
SHUFFLED = LONG.sample(frac=1, random_state=0)

symmetric = pytest.mark.parametrize("function", [ps.kendall, ps.crossratio, ps.crossreg])


def numbers(fit):
    return np.concatenate([fit.coef(), fit.se()])


@each_call()
def test_a_subset_is_the_fit_of_those_rows(call):
    right = "g" if call.takes == "groups" else "scale(z)"
    expected = call(DATA[CHOSEN], right, weights="share")
    outside = DATA.assign(x1=DATA["x1"].where(CHOSEN, -1), d1=DATA["d1"].where(CHOSEN, 9))
    outside = outside.assign(share=DATA["share"].where(CHOSEN), z=DATA["z"].where(CHOSEN, np.inf))
    for subset in ("count > 1", CHOSEN):
        fit = call(outside, right, subset=subset, weights="share", na_action="fail")
        assert_same(call, fit, expected)
    assert f"The subset has {CHOSEN.sum()} of the table's 100 rows" in str(fit)


@each_call()
def test_cluster_as_an_argument(call):
    expected = call(DATA, "g + cluster(family)")
    assert_same(call, call(DATA, cluster="family"), expected)
    assert_same(call, call(DATA, cluster=DATA["family"].map("f{}".format).tolist()), expected)


def test_subset_and_cluster_are_survivals(r):
    data = rows().assign(code=lambda d: d["status"] + 1, age=lambda d: d["age"].mask(d.index < 3))
    code = """
        fit <- survival::coxph(survival_formula("Surv(time, code) ~ dose"), data, subset = age > 55, cluster = family)
        curve <- survival::survfit(survival_formula("Surv(time, code) ~ 1"), data, subset = code == 1)
        c(coef(fit), sqrt(vcov(fit)), fit$n, length(fit$na.action), sum(curve$n.event))
    """
    fit = ps.coxph("Surv(time, code) ~ dose", data, subset="age > 55", cluster="family")
    curve = ps.survfit("Surv(time, code) ~ 1", data, subset="code == 1")
    found = [*numbers(fit), *fit.glance().iloc[0][["n", "n_dropped"]], curve.glance()["n_event"][0]]
    assert_allclose(found, r("subset", code, data=data), rtol=1e-6)


def test_other_forms_of_the_arguments():
    call, data = CALLS["coxph"], DATA.assign(**{"is in": CHOSEN})
    expected = call(DATA[CHOSEN], "g + cluster(family)")
    with_none = [True if x else None for x in CHOSEN]
    for subset in ("is in", "~ `is in` == T", with_none, polars.Series(with_none), CHOSEN.to_numpy()):
        assert_same(call, call(data, subset=subset, cluster="family + 1"), expected)
    few = DATA[["x1", "d1", "g", "family"]]
    assert_same(call, call(few, ".", subset=CHOSEN, cluster="family"), expected)
    assert "1 dropped for missing" in str(call(with_entry(DATA, "family", 0, None), cluster="family"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"subset": "x"}, "must be TRUE or FALSE"),
        ({"subset": np.arange(100)}, "must be TRUE or FALSE"),
        ({"subset": [True]}, "100 values"),
        ({"subset": CHOSEN[::-1]}, "index differs"),
        ({"subset": "count > 9"}, "TRUE in none"),
        ({"subset": "cuont > 1"}, "Did you mean 'count'"),
        ({"subset": "count = 1"}, "cannot be read"),
        ({"subset": [None] + [True] * 99, "na_action": "fail"}, "subset is missing in row 0"),
        ({"cluster": "count", "right": "cluster(family)"}, "only one cluster"),
        ({"cluster": "cluster(family)"}, "column alone"),
    ],
)
def test_refusals(options, message):
    with pytest.raises((ps.DataError, ps.FormulaError), match=message):
        CALLS["coxph"](DATA, **options)


def test_a_subset_of_ones_among_three_codes_is_ambiguous():
    with pytest.warns(ps.DataWarning, match="outside the subset it also has 0 and 2"):
        ps.survfit("Surv(t, s) ~ 1", {"t": [1, 2, 3], "s": [0, 1, 2]}, subset="s == 1")


def test_a_matrix_of_taus_takes_the_same_arguments():
    options = {"weights": "count", "weight_type": "sampling", "subset": "z > -1"}
    for more in ({}, {"cluster": DATA["family"]}):
        matrix = ps.kendall_matrix(["Surv(x1, d1)", "Surv(x2, d2)"], DATA, **options, **more)
        assert_allclose(numbers(matrix), numbers(ps.kendall(f"{PAIR} ~ 1", DATA, **options, **more)))


def test_a_model_of_a_subset_is_checked_on_its_rows():
    options, data = {"subset": CHOSEN.to_numpy()}, DATA.set_axis([0] * 100).assign(d1=DATA["d1"].to_numpy() + 1)
    found = ps.survfit2(f"{PAIR} ~ 1", data, **options).check(ps.crossratio(f"{PAIR} ~ z", data, **options), data=data)
    kept = DATA[CHOSEN]
    pd.testing.assert_frame_equal(
        found, ps.survfit2(f"{PAIR} ~ 1", kept).check(ps.crossratio(f"{PAIR} ~ z", kept), data=kept)
    )


@symmetric
def test_the_long_form_is_the_wide_fit_in_any_order_of_the_rows(function):
    own, both = ("g + ns(z, 2)", "g + ns(z1, 2) | g + ns(z2, 2)") if function is ps.crossratio else ("g", "g")
    fit = function(f"Surv(x, d + 1) ~ {own} + strata(member) + cluster(id)", SHUFFLED, weights="share")
    expected = function(f"{PAIR} ~ {both}", WIDE, weights="share")
    assert_allclose(numbers(fit), numbers(expected), rtol=1e-8)
    assert_allclose(fit.influence().sort_index(), expected.influence(), atol=1e-9)
    assert "Member 1 is member=1, and member 2 is member=2" in " ".join(str(fit).split())
    if function is ps.crossratio:
        new = {"g": "b", "z": 0.3, "z1": 0.3, "z2": 0.3}
        assert_allclose(fit.predict(0.4, 0.6, new), expected.predict(0.4, 0.6, new), rtol=1e-7)


@symmetric
def test_an_incomplete_pair_is_dropped_whole(function):
    long = with_entry(LONG.drop(3), "d", 130, np.nan)
    fit = function("Surv(x, d) ~ strata(member)", long, cluster="id")
    assert_allclose(numbers(fit), numbers(function(f"{PAIR} ~ 1", WIDE.drop([3, 11]))))
    assert "118 used, 2 dropped for missing values" in str(fit)
    with pytest.raises(ps.DataError, match="3 has only one row"):
        function("Surv(x, d) ~ strata(member)", LONG.drop(3), cluster="id", na_action="fail")


@symmetric
def test_the_order_of_the_rows_never_decides_in_silence(function):
    with pytest.warns(ps.DataWarning, match=r"depends on the order of the rows. Add strata\(member\)"):
        fit = function("Surv(x, d) ~ cluster(id)", LONG)
    assert_allclose(numbers(fit), numbers(function(f"{PAIR} ~ 1", WIDE)))
    assert "first row is taken as its first member" in " ".join(str(fit).split())
    for ascending in (True, False):
        with pytest.raises(ps.DataError, match="in the order of their times"):
            function("Surv(x, d) ~ cluster(id)", LONG.sort_values("x", ascending=ascending))


def test_the_long_form_has_entry_times_where_the_call_takes_them():
    fit = ps.crossreg("Surv(x / 4, x, d) ~ ns(share, 2) + strata(member) + cluster(id)", SHUFFLED)
    wide = ps.crossreg("Surv2(x1, d1, x2, d2, entry1 = x1 / 4, entry2 = x2 / 4) ~ ns(share, 2)", WIDE)
    assert_allclose(numbers(fit), numbers(wide), rtol=1e-7)


@pytest.mark.parametrize(
    ("function", "right", "options", "message"),
    [
        (ps.kendall, "1", {}, r"add cluster\(id\)"),
        (ps.kendall, "member + cluster(id)", {}, r"differs between the rows.*write strata\(member\)"),
        (ps.crossreg, "z + strata(member) + cluster(id)", {}, "z belongs to a pair"),
        (ps.crossratio, "z * strata(member) + cluster(id)", {}, "tells the members apart"),
        (ps.crossratio, "z | z + cluster(id)", {}, r"no \|"),
        (ps.crossratio, "cluster(id)", {"weights": "member"}, "The weight belongs to a pair"),
        (ps.crossratio, "cluster(id)", {"subset": "member == 1"}, "there is no pair"),
    ],
)
def test_refusals_of_the_long_form(function, right, options, message):
    with pytest.raises((ps.DataError, ps.FormulaError), match=message):
        function(f"Surv(x, d) ~ {right}", LONG, **options)


@pytest.mark.parametrize("function", [ps.survfit2, ps.kendall])
def test_a_registry_shows_how_to_make_the_pairs(function):
    shown = r'ps\.pair\(data, id="id", member=".*"\), and write Surv2\(x1, d1, x2, d2\)'
    with pytest.raises(ps.FormulaError, match=shown):
        function("Surv(x, d) ~ cluster(id)", LONG, sampling=ps.IntervalSampling("z", (0, 1)))
