"""Tables as users bring them: the clean table's result, or an error that names the cause. For every call."""

import datetime
import decimal
import functools

import numpy as np
import pandas as pd
import polars
import pytest
from numpy.testing import assert_allclose

import pairsurv as ps
from tests.calls import assert_same, each_call, each_call_of_one_cause, with_entry
from tests.support import pairs

DATA = pairs(80, 2.5, [], grid=1 / 16)


@functools.cache
def clean(call):
    return call(DATA)


regressions = each_call(lambda call: call.takes == "covariates")
predictors = each_call(lambda call: call.predicts)

SAME = {
    "status as booleans": lambda d: d.assign(d1=d["d1"] == 1),
    "nullable types": lambda d: d.convert_dtypes().astype({"d1": "boolean"}),
    "Python objects": lambda d: d.astype(object),
    "status as text or a factor": lambda d: d.astype({"d1": str, "d2": "category"}),
    "times as text": lambda d: d.assign(x1=d["x1"].map(" {} ".format)),
    "times as decimals": lambda d: d.assign(x1=d["x1"].map(decimal.Decimal)),
    "times as float32": lambda d: d.astype({"x1": "float32", "d1": "uint8"}),
    "times as durations": lambda d: d.assign(x1=pd.to_timedelta(d["x1"], unit="D")),
    "times with rounding error": lambda d: d.assign(x1=d["x1"] * (1 + 1e-15 * (np.arange(80) % 3))),
    "one index label throughout": lambda d: d.set_axis(["a"] * 80),
    "a MultiIndex": lambda d: d.set_index(["family", "count"]),
    "shuffled rows": lambda d: d.sample(frac=1, random_state=0),
    "unused levels": lambda d: d.assign(g=pd.Categorical(d["g"], ["none", "a", "b", "other"])),
    "unusable columns that are not used": lambda d: d.assign(notes=[[1]] * 80, empty=None),
    "a dict of arrays": lambda d: {name: d[name].to_numpy() for name in d},
    "a dict of lists": lambda d: d.to_dict("list"),
    "a structured array": lambda d: d.to_records(),
    "polars": lambda d: polars.DataFrame(d.to_dict("list")),
    "a polars Enum": lambda d: polars.DataFrame(d.to_dict("list")).cast({"g": polars.Enum(["a", "b"])}),
}


@each_call()
@pytest.mark.parametrize("form", SAME)
def test_same_fit(call, form):
    assert_same(call, call(SAME[form](DATA)), clean(call))


@each_call()
def test_an_r_data_frame(call, live_r):
    from rpy2 import rinterface

    from pairsurv.r._convert import to_r

    retype = rinterface.evalr("function(d) transform(d, d1 = as.integer(d1), d2 = d2 == 1, g = factor(g))")
    gaps = with_entry(with_entry(with_entry(DATA, "d1", 3, np.nan), "d2", 4, np.nan), "g", 5, None)
    assert_same(call, call(retype(to_r(rinterface, gaps))), call(DATA.drop([3, 4, 5] if call.on_pairs else [3, 5])))


@each_call()
def test_other_ways_to_write_the_response(call):
    expected = clean(call)
    assert_same(call, call(DATA.assign(fate=np.where(DATA["d1"], "dead", "alive")), status='fate == "dead"'), expected)
    start = pd.Timestamp("2020-01-01")
    dated = DATA.assign(start=start, end=start + pd.to_timedelta(DATA["x1"], unit="D"))
    assert_same(call, call(dated, time="end - start"), expected)
    split = DATA.assign(died=DATA["x1"].where(DATA["d1"] == 1), lost=DATA["x1"].where(DATA["d1"] == 0))
    assert_same(call, call(split, time="ifelse(is.na(died), lost, died)", status="!is.na(died)"), expected)
    assert_same(call, call(DATA, status="1"), call(DATA.assign(d1=True)))


@each_call_of_one_cause
def test_the_codes_of_a_status(call):
    fit = call(DATA.assign(d1=DATA["d1"] + 1))
    assert_same(call, fit, clean(call))
    assert "d1 is coded 1/2: 2 is the event" in str(fit)
    with pytest.raises(ps.DataError, match=r"status d1, the values are 0, 1, 2 \(row 7\).*d1 == 1"):
        call(with_entry(DATA, "d1", 7, 2))


@each_call(lambda call: call.by_ranks and (call.takes == "covariates" or call.function is ps.kendall))
def test_days_or_years(call):
    whole_days = DATA.assign(x1=(DATA["x1"] * 1600).astype(int), x2=(DATA["x2"] * 1600).astype(int))
    assert_same(call, call(whole_days), clean(call))
    assert_same(call, call(DATA.assign(x1=DATA["x1"] * 1e-9, x2=DATA["x2"] * 1e-9)), clean(call))


@each_call()
@pytest.mark.parametrize("gap", [np.nan, None, pd.NA, -(2**31)], ids=str)
def test_missing_values_drop_the_row_and_are_counted(call, gap):
    data = with_entry(with_entry(with_entry(DATA, "x1", 2, gap), "d1", 5, gap), "x", 9, gap)
    for status in ("d1", "d1 == 1", "d1 %in% c(1, 3)", "!(d1 < 1)"):
        fit = call(data, "x", status=status)
        assert_same(call, fit, call(DATA.drop([2, 5, 9]), "x"))
    n_dropped = 1 if call.keeps_lone_members else 3
    assert f"{80 - n_dropped} used, {n_dropped} dropped for missing values" in str(fit)
    with pytest.raises(ps.DataError, match=r"x1 is missing in row 2\. d1 is missing in row 5\. x is missing in row 9"):
        call(data, "x", na_action="fail")


@regressions
def test_transforms_learn_from_the_complete_rows(call):
    data = with_entry(with_entry(with_entry(DATA, "x1", 0, np.nan), "z", 0, 50.0), "g", 0, "A level of its own")
    fit, expected = (call(table, "scale(z) + g") for table in (data, DATA[1:]))
    assert_same(call, fit, expected)
    assert_allclose(call.predict(fit, DATA[3:4]), call.predict(expected, DATA[3:4]))


@each_call()
@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("d1", 0.5, r"status d1.*row 7"),
        ("x1", "12,5", r"time x1.*'12,5' \(row 7\).*with a point"),
        ("x1", "12+", r"time x1.*'12\+' \(row 7\).*status"),
        ("x1", -1.0, r"time x1.*negative.*row 7"),
        ("x1", np.inf, r"time x1.*infinite.*row 7"),
        ("count", "n/a", r"count, most values are numbers, but not 'n/a' \(row 7\)"),
        ("share", -1.0, r"weights share.*row 7"),
        ("share", np.inf, r"weights share.*row 7"),
        ("share", np.nan, r"weights share.*row 7"),
    ],
)
def test_one_bad_entry(call, column, value, message):
    with pytest.raises(ps.DataError, match=message):
        call(with_entry(DATA, column, 7, value), "count", weights="share")


@each_call()
def test_bad_columns_and_tables(call):
    advice = "Make it a factor" if call.reads_causes else 'd1 == "dead"'
    for data, options, message in [
        (DATA.assign(d1=np.where(DATA["d1"], "dead", "alive")), {}, f"'alive', 'dead'.*{advice}"),
        (DATA.assign(d1=["dead"] * 79 + ["Dead "]), {"status": 'd1 == "dead"'}, r"'Dead ' differs.*\(row 79\)"),
        (DATA, {"time": "d1", "status": "x1"}, "[Tt]he time comes before its status"),
        (DATA.assign(x1=pd.Timestamp("2020-01-01")), {}, "time x1, dates are not numbers.*Subtract"),
        (DATA.assign(x1=datetime.date(2020, 1, 1)), {}, "time x1, dates are not numbers"),
        (DATA[:0], {}, "no rows"),
        (DATA.assign(g=None), {}, "No row is left.*g is missing in 80 rows"),
        (pd.concat([DATA, DATA["x1"]], axis=1), {}, "2 columns named 'x1'"),
        (DATA.assign(g=[[1]] * 80), {}, "one number or label in each row"),
        ({"x1": [1, 2], "d1": [1, 0, 1]}, {}, "equally long"),
        ({"x1": DATA["x1"], "d1": DATA["d1"][::-1]}, {}, "different indexes"),
        (DATA.to_numpy(), {}, "must be a pandas, polars or R data frame"),
        (DATA, {"weights": [1, 2]}, "80 numbers"),
        (DATA, {"weights": DATA["share"][::-1]}, "index differs"),
        (DATA, {"weights": np.zeros(80)}, "No row is left.*weight is 0"),
    ]:
        with pytest.raises(ps.DataError, match=message):
            call(data, **options)


@each_call()
def test_a_weight_of_zero_drops_the_row(call):
    fit = call(with_entry(DATA, "share", 4, 0.0), weights="share")
    assert_same(call, fit, call(DATA.drop(4), weights="share"))
    assert "1 dropped for a weight of 0" in str(fit)


@each_call(lambda call: call.function not in (ps.survfit, ps.rmst))
def test_no_events(call):
    error = ps.ArgumentError if call.reads_causes else ps.FitError  # the cause that was asked for is not there
    with pytest.raises(error, match=r"no (\w+ )?events?"):
        call(DATA.assign(d1=0))


@each_call()
def test_the_fit_and_the_table_are_independent(call):
    data, weights = DATA.copy(), DATA["share"].to_numpy().copy()
    fit = call(data, weights=weights)
    pd.testing.assert_frame_equal(data, DATA)
    assert weights.flags.writeable
    before = str(fit), call.numbers(fit)
    data.loc[:, ["x1", "x2"]] = 1.0
    weights[:] = 5
    table = fit.tidy()
    table.loc[:, "estimate"] = 0.0
    assert str(fit) == before[0]
    assert_allclose(call.numbers(fit), before[1], rtol=0)
    with pytest.raises(AttributeError):
        fit.call = "changed"


@each_call()
@pytest.mark.parametrize("name", ["ph.ecog", "`age (years)`", "âge", "cluster", "strata", "lambda", "`a$b$ <i>`", "v0"])
def test_awkward_names(call, name):
    bare = name.strip("`")
    assert_same(call, call(DATA.rename(columns={"x1": bare}), time=name), clean(call))
    fit = call(DATA.rename(columns={"g": bare}), f"{name} + cluster(family)")
    assert_same(call, fit, call(DATA, "g + cluster(family)"))


@each_call()
def test_names_and_levels_are_only_text(call):
    data = DATA.assign(g=DATA["g"].map({"a": r"$\broken{$", "b": "<script>"})).rename(columns={"x1": r"$\x{ <b>$"})
    fit = call(data, time=r"`$\x{ <b>$`")
    html = fit._repr_html_()
    assert "<script>" not in html
    assert "&lt;b&gt;" in html
    if hasattr(fit, "plot"):
        one = {"newdata": data[:1]} if call.function.__name__ == "survfit2" else {}
        fit.plot(**one).figure.canvas.draw()


@each_call()
def test_a_dot_is_all_other_columns(call):
    used = ["x1", "d1", *(["x2", "d2"] if call.on_pairs else []), "g", "family", "share"]
    dot, named = (call(DATA[used], f"{right} + cluster(family)", weights="share") for right in (".", "g"))
    assert_same(call, dot, named)
    assert_same(call, call(DATA[used], ". - family - share"), clean(call))


@each_call(lambda call: call.by_ranks)
@pytest.mark.parametrize("right", ["g - 1", "0 + g", "-1 + g", "C(g)", 'factor(g, levels = c("a", "b"))', "1 + g + g"])
def test_the_same_right_hand_side(call, right):
    assert_same(call, call(DATA, right), clean(call))


@each_call()
def test_misspellings_get_the_nearest_name(call):
    with pytest.raises(ps.FormulaError, match=r"no column 'famly'\. Did you mean 'family'"):
        call(DATA, "famly")
    with pytest.raises(ps.FormulaError, match=r"no function stata\(\). Did you mean 'strata'"):
        call(DATA, "stata(g)")
    with pytest.raises(ps.FormulaError, match="Did you mean 'Surv"):
        call.function(f"{call.response().lower()} ~ 1", DATA)
    with pytest.raises(ps.FormulaError, match="Surv"):
        call.function("Surv(x1, d1) ~ 1" if call.on_pairs else "Surv2(x1, d1, x2, d2) ~ 1", DATA)
    with pytest.raises(ps.FormulaError, match=r"Surv2\(x1, d1, x2\)"):
        call.function("Surv2(x1, d1, x2) ~ 1", DATA)


@each_call(lambda call: call.on_pairs and call.function not in (ps.crossreg, ps.cuminc2, ps.survcopula))
def test_entry_times_are_refused_by_name(call):
    with pytest.raises(ps.FormulaError, match=rf"{call.function.__name__}.*entry1.*crossreg\(\).* and survcopula"):
        call.function("Surv2(x1, d1, x2, d2, entry1=0, entry2=0) ~ 1", DATA)


@predictors
def test_newdata_gets_the_fits_own_encoding(call):
    fit = call(DATA, "g" if call.takes == "groups" else "g + poly(z, 2)")
    row = int(np.flatnonzero(DATA["g"] == "b")[0])
    expected = call.predict(fit, DATA).query("row == @row")[["estimate", "se"]]
    one = {"g": "b", "z": DATA["z"][row]}
    reversed_levels = DATA[row : row + 1].assign(g=pd.Categorical(["b"], ["b", "a"]))
    for newdata in (one, polars.DataFrame(one), DATA.iloc[row], reversed_levels):
        assert_allclose(call.predict(fit, newdata)[["estimate", "se"]], expected)
    with pytest.raises(ps.DataError, match=r"has not seen '(g=)?c'.*It knows"):
        call.predict(fit, one | {"g": "c"})
    with pytest.raises(ps.DataError, match="newdata, g is missing"):
        call.predict(fit, one | {"g": None})
    with pytest.raises(ps.FormulaError, match="newdata has no column 'g'"):
        call.predict(fit, {"z": 0.0})


@pytest.mark.parametrize("function", [ps.crossratio, ps.survcopula])
def test_a_factor_on_both_sides_of_the_bar(function):
    fit, new = function("Surv2(x1, d1, x2, d2) ~ g + z | g", DATA), {"g": "b", "z": 0.3}
    second = ps.coxph("Surv(x2, d2) ~ g", DATA).predict(0.5, new)["estimate"]
    assert_allclose(fit.predict(0, 0.5, new)["estimate"], second)


def test_zero_and_near_and_wholly_tied_times_are_as_in_r(r):
    for name, time in {"near": [0, 0, 0.1 + 0.2, 0.3, 0.3, 1, 2, 2], "all tied": [4.0] * 8}.items():
        data = pd.DataFrame({"time": time, "status": [1, 0, 1, 0, 1, 1, 0, 1], "x": [1, 0, 0, 1, 1, 0, 1, 0]})
        code = 'list(survfit_values("Surv(time, status) ~ 1", data), coxph_values("Surv(time, status) ~ x", data))'
        curve, cox = r(name, code, data=data)
        assert_allclose(ps.survfit("Surv(time, status) ~ 1", data).tidy()["estimate"], curve["estimate"])
        assert_allclose(ps.coxph("Surv(time, status) ~ x", data).coef(), cox["coef"])


def test_long_ids_stay_apart():
    expected = ps.coxph("Surv(x1, d1) ~ z + cluster(family)", DATA).se()
    assert_allclose(ps.coxph("Surv(x1, d1) ~ z + cluster(id)", DATA.assign(id=DATA["family"] + 2**60)).se(), expected)


def test_an_empty_interval_is_an_error():
    with pytest.raises(ps.DataError, match=r"stop must be later than start.*row 1"):
        ps.survfit("Surv(start, stop, 1) ~ 1", {"start": [0, 0.1 + 0.2], "stop": [1, 0.3]})
