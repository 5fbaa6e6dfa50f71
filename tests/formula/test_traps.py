"""Tables that are easily misread. Each gives the right number, or a warning that names the cause."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import pairsurv as ps
from tests.calls import assert_same, each_call, with_entry
from tests.support import PAIR, pairs

DATA = pairs(120, 2.5, [])
FIVE = {"t": [1, 2, 3, 4, 5], "c": [1, 0, 0, 0, 0]}


def test_declared_causes_count_although_they_do_not_occur():
    both = pd.DataFrame({"t": [*FIVE["t"], 6], "c": pd.Categorical([*FIVE["c"], 2]), "g": [*"aaaaab"]})
    fits = [
        ps.survfit("Surv(t, factor(c, levels=0:2)) ~ 1", FIVE),
        ps.survfit("Surv(t, c) ~ 1", both.groupby("g").get_group("a")),
        ps.survfit("Surv(t, c) ~ 1", both, subset="g == 'a'"),
        ps.survfit("Surv(t, factor(c)) ~ 1", both.astype({"c": int}), subset="g == 'a'"),
    ]
    for fit in fits:
        assert_allclose(fit.predict(5)["estimate"], [0.2, 0])


def test_declared_levels_say_how_a_status_of_ones_is_coded():
    for levels, survival in [([1, 2], 1), ([0, 1], 0.6)]:
        fit = ps.survfit("Surv(t, c) ~ 1", FIVE | {"c": pd.Categorical([1] * 5, levels)})
        assert_allclose(fit.predict(2)["estimate"], survival)


@each_call(lambda call: call.function is not ps.survfit and not call.reads_causes)
def test_two_causes_do_not_become_the_coding_from_one(call):
    with pytest.raises(ps.DataError, match="the values are 0, 1, 2"):
        call(DATA.assign(s=pd.Categorical(DATA["d1"] + 1, [0, 1, 2])), status="s")
    with pytest.warns(ps.DataWarning, match="But outside the subset it has"):
        call(with_entry(DATA.assign(s=DATA["d1"] + 1), "s", 0, 0), status="s", subset="s > 0")


@pytest.mark.parametrize("far", [999999999, 1e300])
def test_a_far_upper_end_does_not_merge_the_other_times(far):
    data = {"l": [0, 1, 1, 2, 2, 3, 3, 4], "r": [1, 2, 2, 3, far, 4, far, far]}
    fit = ps.survreg('Surv(l, r, type="interval2") ~ 1', data, dist="exponential")
    # Five intervals of length 1 and 16 units survived: the chance of outlasting one unit is 16/21.
    assert_allclose(fit.coef(), -np.log(np.log(21 / 16)), rtol=1e-7)


@each_call()
def test_a_status_named_for_censoring_warns(call):
    data = DATA.assign(CNSR=1 - DATA["d1"])
    with pytest.warns(ps.DataWarning, match="If 0 is the event, write CNSR == 0"):
        call(data.assign(CNSR=DATA["d1"]), status="CNSR")
    assert_same(call, call(data, status="CNSR == 0"), call(DATA))


def test_the_hint_for_reasons_of_censoring_names_zero_as_the_event():
    with pytest.raises(ps.DataError, match=r"write CNSR == 0\.$"):
        ps.survfit("Surv(t, CNSR) ~ 1", FIVE | {"CNSR": [0, 1, 2, 0, 0]})


@pytest.mark.parametrize(
    "causes", [[1, 2, 1, 2, 2], [1, 2, 3, 2, 1], ["cancer", "stroke", "injury", "stroke", "cancer"]]
)
def test_a_cause_that_is_taken_as_censoring_warns(causes):
    with pytest.warns(ps.DataWarning, match="is taken as censoring.*nobody is censored"):
        ps.survfit("Surv(t, factor(c)) ~ 1", FIVE | {"c": causes})
    ps.survfit(f'Surv(t, relevel(factor(c), "{causes[0]}")) ~ 1', FIVE | {"c": causes})


def test_pairs_warn_of_a_cause_that_is_taken_as_censoring():
    with pytest.warns(ps.DataWarning, match="is taken as censoring.*nobody is censored"):
        ps.cuminc2("Surv2(x1, factor(d1 + 1), x2, factor(d2 + 1)) ~ 1", DATA, cause=2)


@pytest.mark.parametrize("function", [ps.survfit, ps.survreg])
def test_an_interval_with_a_plain_status_warns(function):
    data = DATA.assign(r=DATA["x1"] + 1)
    with pytest.warns(ps.DataWarning, match='r is not used.*"interval2"'):
        function('Surv(x1, r, d1, type="interval") ~ 1', data)
    function('Surv(x1, r, 3 * d1, type="interval") ~ 1', data)
    function('Surv(x1, x1, d1, type="interval") ~ 1', data)


@each_call()
def test_masked_values_are_missing(call):
    mask = np.arange(len(DATA)) == 3
    with pytest.raises(ps.DataError, match=r"missing or infinite values \(row 3\)"):
        call(DATA, weights=np.ma.array(DATA["count"], mask=mask))
    expected = call(DATA[~mask])
    assert_same(call, call(DATA, subset=np.ma.array(np.ones(len(DATA), dtype=bool), mask=mask)), expected)
    columns = {name: column.to_numpy() for name, column in DATA.items()}
    assert_same(call, call(columns | {"g": np.ma.array(columns["g"].astype(str), mask=mask)}), expected)
    records = np.ma.array(DATA.to_records(index=False).view(np.ndarray))
    records["d1"][3] = np.ma.masked
    assert_same(call, call(records), expected)


@each_call()
def test_a_null_among_the_levels_of_an_arrow_dictionary_is_missing(call):
    labels = pa.array([None, *DATA["g"][1:]])
    groups = labels.dictionary_encode(null_encoding="encode")
    table = pa.Table.from_pandas(DATA.drop(columns="g")).append_column("g", groups)
    expected = call(DATA[1:].assign(g=pd.Categorical(DATA["g"][1:], DATA["g"][1:].unique())))
    assert_same(call, call(table), expected)
    assert_same(call, call(table.to_pandas(types_mapper=pd.ArrowDtype)), expected)


@each_call()
@pytest.mark.parametrize("stray", ["a ", "A"])
def test_a_stray_spelling_warns(call, stray):
    data = DATA.assign(g=DATA["g"].where((DATA["g"] != "a") | (DATA.index < 60), stray))
    with pytest.warns(ps.DataWarning, match="g has both") as caught:
        call(data)
    assert repr(stray) in str(caught[0].message)
    assert "'a'" in str(caught[0].message)


@pytest.mark.parametrize("stray", ["dose\u0301", "dosé.", "dosé\xa0", "\uff44osé", "\ufeffdosé", "\x1b[31mdosé\x1b[0m"])
def test_spellings_that_look_alike(stray):
    data = with_entry(DATA.assign(g=DATA["g"].replace("a", "dosé")), "g", 0, stray)
    with pytest.warns(ps.DataWarning, match="g has both"):
        ps.survfit("Surv(x1, d1) ~ g", data)
    with pytest.raises(ps.DataError, match="differs from 'dosé' only in"):
        ps.survfit('Surv(x1, d1) ~ I(g == "dosé")', data)


def test_spellings_of_strata_and_ids():
    data = with_entry(DATA, "g", 0, "a ")
    with pytest.warns(ps.DataWarning, match="g has both 'a' and 'a '"):
        ps.coxph("Surv(x1, d1) ~ z + strata(g)", data)
    ps.survfit('Surv(x1, d1) ~ factor(g, levels = c("a", "a ", "b"))', data)
    ps.survfit("Surv(x1, d1) ~ g", DATA.assign(g=["AA", "Aa", "aa"] * 40))
    assert len(ps.pair({"id": ["k", "k", "K", "K"], "x": [1, 2, 3, 4]}, "id")) == 2
    with pytest.warns(ps.DataWarning, match="id has both 'k' and 'k '"):
        ps.pair({"id": ["k", "k ", "m", "m"], "x": [1, 2, 3, 4]}, "id")


DAYS = DATA.assign(x1=np.ceil(100 * DATA["x1"]), x2=np.ceil(100 * DATA["x2"]))
DURATIONS = DAYS.assign(x1=pd.to_timedelta(DAYS["x1"], "D"), x2=pd.to_timedelta(DAYS["x2"], "D"))


@each_call(lambda call: call.predicts)
def test_durations_in_a_prediction(call):
    fit = call(DURATIONS)
    expected = call.predict(fit, t1=[30, 42], t2=[14, 14])
    t1 = [pd.Timedelta(hours=720), timedelta(weeks=6)]
    assert call.predict(fit, t1=t1, t2=np.timedelta64(2, "W")).equals(expected)
    with pytest.raises(ps.ArgumentError, match="their unit is not known"):
        call.predict(call(DAYS), t1=t1, t2=14)
    with pytest.raises(ps.ArgumentError, match="has missing values"):
        call.predict(fit, t1=np.ma.array([30, 42], mask=[False, True]), t2=14)


@pytest.mark.parametrize(
    ("function", "response", "argument"),
    [(ps.rmst, "Surv(x1, d1)", "horizon"), (ps.kendall, PAIR, "horizon"), (ps.crossratio, PAIR, "breaks")],
)
def test_durations_as_arguments(function, response, argument):
    fit = function(f"{response} ~ 1", DURATIONS, **{argument: pd.Timedelta(weeks=10)})
    assert fit.coef().equals(function(f"{response} ~ 1", DAYS, **{argument: 70}).coef())


def test_a_duration_takes_the_unit_of_the_fit():
    data = {"a": pd.to_datetime(["2020-01-01"] * 2), "b": pd.to_datetime(["2020-01-08", "2020-01-29"])}
    fit = ps.rmst('Surv(difftime(b, a, units = "weeks")) ~ 1', data, timedelta(days=21))
    assert_allclose(fit.coef(), (1 + 3) / 2)
    with pytest.raises(ps.ArgumentError, match="their unit is not known"):
        ps.rmst("Surv((b - a) / 7) ~ 1", data, timedelta(days=21))
