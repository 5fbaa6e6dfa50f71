"""Tables from Stata, SPSS, SAS, Excel, Arrow and R: the clean table's fit, or a message that names the column."""

import functools

import numpy as np
import pandas as pd
import polars
import pyarrow
import pyreadstat
import pytest
from numpy.testing import assert_allclose

import pairsurv as ps
from tests.calls import CALLS, assert_same, each_call, each_call_of_one_cause
from tests.support import pairs

DATA = pairs(80, 2.5, [], grid=1 / 16)[["x1", "d1", "x2", "d2", "g"]]
FATES = np.array(["Alive", "Dead"])


@functools.cache
def clean(name):
    return CALLS[name](DATA)


every_call = pytest.mark.parametrize("name", CALLS)

# From a status of 0 and 1, the column and the expression that must give it back.
STATUSES = {
    "bytes": (lambda s: [x.encode() for x in FATES[s]], 's != "Alive"'),
    "text with decimals": (lambda s: s.astype(float).astype(str), "s != 0"),
    "booleans in a set": (lambda s: s == 1, "s %in% 1"),
    "the zeros of SAS": (lambda s: np.where(s, 1, 5.397605346934028e-79), "s > 0"),
    "an ordered factor": (lambda s: pd.Categorical.from_codes(s, ["well", "dead"], ordered=True), 's > "well"'),
    "single precision": (lambda s: np.where(s, 0.2, 0.1).astype("float32"), "s > 0.1"),
}


@pytest.mark.parametrize("form", STATUSES)
def test_a_status_gives_the_curve_worked_by_hand(form):
    column, status = STATUSES[form]
    fit = ps.survfit(f"Surv(t, {status}) ~ 1", {"t": [1, 2, 3, 4], "s": column(np.array([1, 0, 1, 0]))})
    assert_allclose(fit.predict(4)["estimate"], 3 / 4 * 1 / 2)


@every_call
def test_a_status_gives_the_clean_fit(name):
    for column, status in STATUSES.values():
        fit = CALLS[name](DATA.assign(s=column(DATA["d1"].to_numpy())), status=status)
        assert_same(CALLS[name], fit, clean(name))


@every_call
def test_booleans_in_a_set_as_a_covariate(name):
    assert_same(CALLS[name], CALLS[name](DATA.assign(b=DATA["g"] == "b"), "I(b %in% 1)"), clean(name))


@each_call()
def test_labels_are_not_codes(call):
    labelled = DATA.assign(s=pd.Categorical.from_codes(DATA["d1"], ["alive", "dead"]))
    for status in ("s != 0", "s %in% c(1, 2)"):
        with pytest.raises(ps.DataError, match=r"In s .*no label is a number: the labels are 'alive', 'dead'"):
            call(labelled, status=status)
    with pytest.raises(ps.DataError, match=r"'s' holds bytes that are not UTF-8.*encoding"):
        call(DATA.assign(s="décédé".encode("latin-1")), status='s == "décédé"')


@each_call_of_one_cause
def test_the_hint_for_a_status_cannot_swap_its_values(call):
    unknown = "<the value that means an event>"
    for values, named in [(("Alive", "Dead"), "Dead"), (("censor", "event"), "event"), (("FALSE", "TRUE"), unknown)]:
        with pytest.raises(ps.DataError, match=f'as in d1 == "{named}"'):
            call(DATA.assign(d1=np.array(values)[DATA["d1"]]))


@each_call(lambda call: call.on_pairs and not call.reads_causes)
def test_ones_beside_a_status_of_ones_and_twos(call):
    data = DATA.assign(d1=1, d2=DATA["d2"] + 1)
    with pytest.warns(ps.DataWarning, match="d1 is ambiguous.*all events, write d1 == 1.*censored, write d1 == 2"):
        fit = call(data)
    assert_same(call, fit, call(data, status="d1 == 1"))


@every_call
def test_arrow_and_polars(name):
    call, flipped = CALLS[name], DATA.assign(g=pd.Categorical(DATA["g"], ["b", "a"], ordered=True))
    table, expected = pyarrow.Table.from_pandas(flipped), call(flipped)
    unused = {
        "s": polars.struct("x1", "d1"),
        "a": polars.concat_arr("x1", "x2"),
        "i": polars.col("d1").cast(polars.Int128),
    }
    frame = polars.DataFrame(DATA.to_dict("list")).cast({"g": polars.Enum(["b", "a"])}).with_columns(**unused)
    for data in (table, table.to_pandas(types_mapper=pd.ArrowDtype), frame):
        fit = call(data)
        assert_same(call, fit, expected)
        assert str(fit) == str(expected)  # which names the reference level
    with pytest.raises(ps.DataError, match="'s' must hold one number or label"):
        call(frame, "s")


def test_each_kind_is_the_same_in_each_library():
    days = pd.to_timedelta(DATA["x1"] * 16, unit="D")
    data = DATA.assign(start=pd.Timestamp("2020-03-01", tz="Europe/Paris"), span=days)
    data = data.assign(end=data["start"] + days, dead=(DATA["d1"] == 1).astype("boolean").mask(DATA.index == 0))
    data["id"] = pd.array([None, *(2**60 + np.arange(79) // 2)], dtype="Int64")
    data["day"] = (pd.Timestamp("2020-03-01") + days).dt.date
    expected = ps.coxph("Surv(x1, d1) ~ g", DATA[1:], cluster=np.arange(79) // 2)
    table = pyarrow.Table.from_pandas(data)
    for form in (data, table, table.to_pandas(types_mapper=pd.ArrowDtype), polars.from_arrow(table)):
        for time in ("end - start", "span", 'day - as.Date("2020-03-01")'):
            assert_same(CALLS["coxph"], ps.coxph(f"Surv({time}, dead) ~ g + cluster(id)", form), expected)
    assert ps.pair(table.slice(1, 78), "id").shape[0] == 39


R_FRAME = """function(d) {
    d$weeks <- as.difftime(d$x1 / 7, units = "weeks")
    d$scaled <- scale(d$d1, FALSE, FALSE)
    d$as_is <- I(d$g)
    d$added <- addNA(factor(replace(d$g, 1, NA)))
    d$y <- survival::Surv(d$x1, d$d1)
    d$when <- as.POSIXlt(as.Date("2020-01-01") + seq_len(nrow(d)))
    d$notes <- rep(list(sum), nrow(d))
    d$text <- structure(d$g, labels = c(first = "a"), class = c("haven_labelled", "vctrs_vctr", "character"))
    d
}"""


@every_call
def test_an_r_frame(name, live_r):
    from rpy2 import rinterface, robjects
    from rpy2.robjects import pandas2ri

    from pairsurv.r._convert import to_r

    call, frame = CALLS[name], robjects.DataFrame(rinterface.evalr(R_FRAME)(to_r(rinterface, DATA)))
    with (robjects.default_converter + pandas2ri.converter).context():
        fit = call(frame, "as_is", time="weeks", status="scaled")
    assert_same(call, fit, clean(name))
    assert_same(call, call(frame, "added"), call(DATA[1:]))


def through_a_file(kind, table, folder):
    """Written with the labels and types that the program would have, and read with pandas' defaults."""
    path, labels = str(folder / f"table.{kind}"), {"s": dict(enumerate(FATES.tolist()))}
    if kind == "dta":
        table.astype({"x1": "float32"}).to_stata(
            path, write_index=False, value_labels=labels, convert_dates={"a": "td"}
        )
        return pd.read_stata(path)
    if kind == "sav":
        pyreadstat.write_sav(table, path, variable_value_labels=labels)
        return pd.read_spss(path)
    if kind == "xpt":
        pyreadstat.write_xport(table, path, file_format_version=5)
        return pd.read_sas(path)
    getattr(table, {"xlsx": "to_excel", "parquet": "to_parquet"}[kind])(path, index=False)
    return (pd.read_excel if kind == "xlsx" else pd.read_parquet)(path)


@pytest.mark.filterwarnings("ignore:The default value of 'encoding' in read_sas")
@pytest.mark.parametrize("kind", ["dta", "sav", "xpt", "xlsx", "parquet"])
def test_files(kind, tmp_path):
    table = DATA.assign(x1=(DATA["x1"] * 1.6).round(1), fate=FATES[DATA["d1"]], s=DATA["d1"], gap=DATA["g"])
    table = table.assign(a=pd.Timestamp("2020-01-01"), x2=DATA["x2"].mask(DATA.index == 1))
    table.loc[[4, 5, 6, 7, 8, 9], "gap"] = None
    found = through_a_file(kind, table, tmp_path)
    for call in CALLS.values():
        expected = call(table)
        assert_same(call, call(found), expected)
        assert_same(call, call(found, status='d1 > 0 & fate != "Alive"'), expected)
        if kind in ("dta", "sav"):
            with pytest.raises(ps.DataError, match="In s != 0, no label is a number"):
                call(found, status="s != 0")
    call = CALLS["coxph"]
    if kind in ("xlsx", "parquet"):
        assert_same(call, call(found, "gap"), call(table, "gap"))
    else:  # these cannot tell missing text from a blank
        with pytest.warns(ps.DataWarning, match="gap is blank in 6 rows: 4, 5"):
            call(found, "gap")
        assert_same(call, call(found, "gap", subset='gap != ""'), call(table, "gap"))


@each_call(lambda call: call.takes == "covariates")
def test_the_summary_names_each_reference_level(call):
    fit = call(DATA.assign(band=np.array(["<50", "50-64", "65+"])[np.arange(80) % 3]), "band + g")
    assert "Reference levels: band = '50-64', g = 'a'." in str(fit)


def test_the_reference_level_of_common_margins_is_the_shared_one():
    data = DATA.assign(g1=DATA["g"].replace("a", "c"), g2=DATA["g"])
    summary = str(ps.survcopula("Surv2(x1, d1, x2, d2) ~ g1 | g2", data, margins="common"))
    assert summary.count("Reference level") == 1
    assert "Reference level: g = 'a'." in summary


@every_call
def test_rs_spellings(name):
    call, start = CALLS[name], pd.Timestamp("2020-01-01")
    end = start + pd.to_timedelta(DATA["x1"] * 112, unit="D")
    data = DATA.assign(died=end.where(DATA["d1"] == 1), last=end.dt.strftime("%Y-%m-%d"))
    data["stage"] = pd.Categorical(DATA["g"].map({"a": "IX", "b": "II"}), ["IX", "V", "II"], ordered=True)
    time = (
        'as.numeric(difftime(pmin(died, as.Date(last), "2099-01-01", na.rm = T), "2020-01-01", units = "weeks")) / 16'
    )
    fit = call(data, '+I(stage >= "V")', time=time, status="!is.na(died) | F")
    assert_same(call, fit, clean(name))


def test_new_rows_follow_the_fitted_order():
    data = DATA.assign(stage=pd.Categorical(DATA["g"], ["b", "none", "a"], ordered=True))
    expected = clean("coxph").predict(0.5, {"g": "a"})
    for right in ("as.numeric(stage)", 'I(stage > "none")'):
        fit = CALLS["coxph"](data, right)
        for stage in (["a"], pd.Categorical(["a"], ["a", "b"], ordered=True)):
            assert_allclose(fit.predict(0.5, {"stage": stage}), expected)


def test_type_and_columns_named_t_and_f():
    expected, data = clean("coxph"), DATA.rename(columns={"x1": "T", "d1": "F"})
    for response in ('Surv(T, F, type = "right")', 'Surv(0, T, F, type = "counting")'):
        assert_allclose(ps.coxph(f"{response} ~ g", data, "breslow").coef(), expected.coef())
    with pytest.raises(ps.FormulaError, match='cannot honour type = "left"'):
        ps.coxph('Surv(T, F, type = "left") ~ g', data)
    with pytest.raises(ps.FormulaError, match="no column 'T'"):
        ps.coxph("Surv(T, d1) ~ g", DATA)
    with pytest.raises(ps.FormulaError, match="newdata has no column 'T'"):
        ps.coxph("Surv(x2, d2) ~ T", data).predict(1, DATA)


@each_call()
def test_terms_of_other_models_say_what_to_write(call):
    for right, message in [
        ("frailty(g)", r"random effect.*cluster\(id\)"),
        ("x2 + (1 | g)", r"random effect.*cluster\(id\)"),
        ("tt(x2)", r"changes with time.*Surv\(start, stop, status\)"),
        ("pspline(x2)", r"penalised spline.*ns\(x"),
    ]:
        with pytest.raises(ps.FormulaError, match=message):
            call(DATA, right)


def test_rs_names_of_arguments_say_what_to_write():
    for name, message in [("method", "write ties="), ("na.action", "write na_action="), ("wieghts", "mean 'weights'")]:
        with pytest.raises(ps.ArgumentError, match=message):
            ps.coxph("Surv(x1, d1) ~ g", DATA, **{name: "efron"})
    with pytest.raises(TypeError, match="Pass level="):
        ps.kendall_matrix(["Surv(x1, d1)", "Surv(x2, d2)"], DATA, conf_int=0.9)
