"""Ratios in tidy(), tables of fits and forest plots."""

import csv
import inspect
import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pairsurv as ps
from tests.saved.examples import EXAMPLES, NEED_R
from tests.saved.test_examples import FITS
from tests.support import PAIR, as_long, copula_pairs, pairs, rows

RIGHT = "Surv(time, status)"
ODD = r"[a]_<b>|50% & $x$\y"


@pytest.fixture(scope="module")
def cox():
    return ps.coxph(f"{RIGHT} ~ age + arm + cluster(family)", rows())


def test_ratios_are_those_of_r(r, cox):
    code = 'unname(summary(survival_fit("coxph", formula, data, NULL, list()), conf.int = 0.9)$conf.int[, -2])'
    theirs = r("ratios", code, formula=f"{RIGHT} ~ age + arm + cluster(family)", data=rows())
    table = cox.tidy(0.9, exponentiate=True)
    assert_allclose(table[["estimate", "conf_low", "conf_high"]], theirs, rtol=1e-7)
    assert table[["std_error", "p_value"]].equals(cox.tidy()[["std_error", "p_value"]])


def test_only_log_ratios_are_exponentiated():
    data = pairs()
    fit = ps.crossreg(f"{PAIR} ~ x", data)
    assert_allclose(fit.tidy(exponentiate=True)["estimate"], np.exp(fit.coef()))
    means = ps.rmst("Surv(x1, d1) ~ g", data, 1)
    for other in (ps.crossratio(f"{PAIR} ~ 1", data), means, means.contrast()):
        with pytest.raises(ps.ArgumentError, match="for log ratios"):
            other.tidy(exponentiate=True)
        with pytest.raises(ps.ArgumentError, match="for log ratios"):
            ps.table(other, exponentiate=True)


@pytest.mark.filterwarnings("ignore::pairsurv.PairsurvWarning")
def test_a_table_does_not_call_larger_clusters_pairs():
    data = ps.simulate.clusters([2, 3, 5] * 20, tau=0.3, seed=1)
    formula = f"{RIGHT} ~ cluster(id)"
    table = ps.table(ps.survcopula(formula, data), ps.survcopula(formula, data, cluster=data["id"] // 2))
    assert "Pairs" not in table.index
    assert table.loc[["Rows", "Clusters", "Groups"]].to_numpy().tolist() == [["200", "200"], ["60", "60"], ["", "30"]]


def test_a_table_sets_fits_of_different_kinds_side_by_side(cox):
    long = as_long(copula_pairs("clayton")).iloc[5:]
    copula = ps.survcopula("Surv(x, d) ~ 1 + cluster(id)", long)
    table = ps.table({"Cox": cox}, copula, exponentiate=True, level=0.9)
    assert list(table.columns) == ["Cox", "(2)"]
    ratio, lower, upper = np.exp([cox.coef()["armlow"], *cox.confint(0.9).loc["armlow"]])
    assert table.loc["armlow"].tolist() == [f"{ratio:.2f} ({lower:.2f} to {upper:.2f})", ""]
    assert table.loc["age", "Cox"].startswith(f"{np.exp(cox.coef()['age']):.3f} (")
    assert table.loc["theta", "(2)"].startswith(f"{copula.coef().item():.2f} (")
    assert table.loc[["Estimate", "Interval", "Rows", "Events", "Pairs", "One member only"]].to_numpy().tolist() == [
        ["hazard ratio", "estimate"],
        ["90%", "90%"],
        ["60", ""],
        [str(rows()["status"].sum()), ""],
        ["", "120"],
        ["", "5"],
    ]


@pytest.fixture(scope="module")
def odd():
    data = rows().assign(g=lambda x: np.where(x["sex"] == "f", ODD, "z"))
    return {"a_b": ps.rmst(f"{RIGHT} ~ g", data, 9)}


def test_text_is_escaped_for_html_and_latex(odd):
    table = ps.table(odd).iloc[:2]
    assert table.index[0] == f"g={ODD}"
    assert r"g=[a]_&lt;b&gt;|50% &amp; $x$\y" in table.to_html()
    pytest.importorskip("jinja2")
    assert r"g={[}a]\_\textless{}b\textgreater{}\textbar{}50\% \& \$x\$\textbackslash{}y &" in table.to_latex()
    assert r"a\_b" in table.to_latex(escape=True)
    assert ODD in table.to_latex(escape=False)
    assert ODD in ps.forest(odd).get_yticklabels()[0].get_text().replace(r"\$", "$")


def test_text_is_escaped_for_markdown(odd):
    pytest.importorskip("tabulate")
    assert r"| g=\[a\]\_\<b\>\|50% \& \$x\$\\y " in ps.table(odd).to_markdown()


def test_options_name_columns_as_the_user_sees_them(cox):
    pytest.importorskip("jinja2")
    table = ps.table({"model_1": cox, "=other": cox})
    assert f"age & {table.loc['age', 'model_1']} \\\\" in table.to_latex(columns=["model_1"])
    assert "HAZARD RATIO" in table.to_latex(formatters={"model_1": str.upper})
    assert table.loc["age", "=other"] in table.to_csv(columns=["=other"])


@pytest.mark.parametrize("name", ["=1+1", "+A1", "-1+A1", "@SUM(A1)", " =1"])
def test_a_spreadsheet_gets_text(cox, name):
    table = ps.table({name: cox})
    heading, *lines = csv.reader(io.StringIO(table.to_csv()))
    assert heading == ["", f"'{name}"]
    assert table[name].str.startswith("-").any()
    assert [cell for _, cell in lines] == table[name].tolist()


def test_a_styled_table_is_escaped(cox):
    pytest.importorskip("jinja2")
    table = ps.table({"<script>": cox})
    for shown in (table, table.T, table.T.reset_index()):
        assert "&lt;script&gt;" in shown.style.to_html()
        assert "<script>" not in shown.style.to_html()


def test_a_name_with_an_underscore_has_its_legend(cox):
    curves = ps.survfit(f"{RIGHT} ~ `_arm`", rows().assign(_arm=lambda x: x["sex"]))
    for ax, names in ((curves.plot(), ["_arm=f", "_arm=m"]), (ps.forest({"_a": cox, "b": cox}), ["_a", "b"])):
        assert [text.get_text() for text in ax.get_legend().get_texts()] == names


@pytest.mark.parametrize("dist", ["weibull", "gompertz", "spline"])
def test_only_effects_are_ratios(dist):
    fit = ps.survreg(f"{RIGHT} ~ age + strata(sex)", rows(), dist, df=2 if dist == "spline" else None)
    plain = fit.tidy().set_index("term")
    ratios = fit.tidy(exponentiate=True).set_index("term")
    assert ratios.drop("age").equals(plain.drop("age"))
    assert ratios.estimate["age"] == pytest.approx(np.exp(plain.estimate["age"]))
    assert ps.table(fit, exponentiate=True).index[:2].tolist() == ["age", "Estimate"]
    assert [label.get_text() for label in ps.forest(fit, exponentiate=True).get_yticklabels()] == ["age"]
    assert ps.table(fit).loc["Estimate"].item() == "coefficient"
    assert ps.table(fit, terms="age").loc["Estimate"].item().endswith("ratio")
    with pytest.raises(ps.ArgumentError, match="has no ratio"):
        ps.table(fit, terms=plain.index[-1], exponentiate=True)


def test_a_forest_plot_draws_the_intervals(cox):
    ax = ps.forest(cox, exponentiate=True, terms=["armhigh", "age"])
    assert [label.get_text() for label in ax.get_yticklabels()] == ["armhigh", "age"]
    assert_allclose(np.array(ax.collections[0].get_segments())[:, :, 0], np.exp(cox.confint().loc[["armhigh", "age"]]))
    assert (ax.get_xscale(), ax.lines[-1].get_xdata()[0]) == ("log", 1)


def test_one_coefficient_across_fits_has_a_row_for_each(cox):
    fits = {"adjusted": cox, "other": ps.coxph(f"{RIGHT} ~ sex", rows()), "crude": ps.coxph(f"{RIGHT} ~ age", rows())}
    ax = ps.forest(fits, terms="age")
    assert [label.get_text() for label in ax.get_yticklabels()] == ["adjusted", "crude"]
    assert_allclose(ax.lines[1].get_xydata(), [[fits["crude"].coef()["age"], 1]])


def test_an_estimate_without_an_interval_is_named():
    with pytest.warns(ps.ConvergenceWarning):
        fit = ps.coxph(f"{RIGHT} ~ age + I(2 * age) + status", rows())
    ax = ps.forest(fit, exponentiate=True)
    assert [text.get_text().split(", ")[-1] for text in ax.texts] == ["not estimable", "no interval"]
    assert ax.get_xlim()[1] < 2
    assert ps.table(fit).iloc[2, 0].endswith("(no interval)")


@pytest.mark.parametrize("call", [ps.table, ps.forest])
def test_bad_input(call, cox):
    with pytest.raises(ps.ArgumentError, match="at least one"):
        call()
    with pytest.raises(ps.ArgumentError, match="got a DataFrame"):
        call(cox, cox.tidy())
    with pytest.raises(ps.ArgumentError, match="Did you mean 'armlow'"):
        call(cox, terms="arm_low")


def test_ratios_and_differences_do_not_share_an_axis(cox, odd):
    with pytest.raises(ps.ArgumentError, match="cannot share an axis"):
        ps.forest(cox, odd, exponentiate=True)


@pytest.mark.filterwarnings("ignore::pairsurv.PairsurvWarning")
def test_a_table_takes_every_kind_of_result():
    missing = {kind for kind in FITS if not inspect.isabstract(kind)} | {ps.HypothesisTest}
    for name, make in EXAMPLES.items():
        result = None if name in NEED_R else make()
        if not isinstance(result, ps.Fit | ps.HypothesisTest):
            continue
        missing.discard(type(result))
        table = ps.table(result, p_values=True, events=True, medians=True)
        assert table.index.is_unique, name
        assert (table.iloc[:, 0] != "").all(), name
        assert not table.iloc[:, 0].str.contains("nan").any(), name
        if hasattr(result, "coef"):
            assert table.index[: len(result.coef())].tolist() == result.coef().index.tolist(), name
        elif not hasattr(result, "p_value"):
            time = result._key_times()[0]
            assert " at " in f" {ps.table(result, times=time).index[0]}", name
    assert missing == set()


@pytest.fixture(scope="module")
def eyes():
    return pd.wide_to_long(ps.datasets.load("retinopathy"), ["x", "d", "trt"], i="id", j="member").reset_index()


def test_the_table_of_a_trial(eyes):
    formula = "Surv(x, d) ~ trt + cluster(id)"
    curves = ps.survfit(formula, eyes)
    fits = {"Cox": ps.coxph(formula, eyes), "Curves": curves, "Test": ps.survdiff(formula, eyes)}
    table = ps.table(fits, exponentiate=True, times=48, p_values=True, events=True, medians=True)
    assert list(table) == ["Cox", "Cox p", "Curves", "Test"]
    assert table.loc["trt"].tolist() == ["0.46 (0.34 to 0.61)", "<0.001", "", ""]
    assert table.loc["trt=0 at 48", "Curves"].startswith("0.47 (")
    assert table.loc["Statistic", "Test"] == "chi-square = 26.33 on 1 df"
    median = curves.quantile(0.5).iloc[0]
    for name in fits:
        assert table.loc[["Events/n, trt=0", "Events/n, trt=1"], name].tolist() == ["101/197", "54/197"]
        assert table.loc["Median, trt=0", name].startswith(f"{median['estimate']:.2f} ({median['lower']:.2f} to ")
        assert table.loc["Median, trt=1", name] == "not reached"
    with pytest.raises(ps.ArgumentError, match="times= is for curves"):
        ps.table(fits["Cox"], times=48)


def test_competing_risks_have_the_events_of_their_cause_and_no_median():
    data = rows(90).assign(cause=lambda x: x["status"] * (1 + (x["dose"] > 2.6)))
    formula = "Surv(time, factor(cause)) ~ sex"
    fits = [ps.cifreg(formula, data, cause=2), ps.survfit(formula, data).contrast(8, cause=2)]
    table = ps.table(*fits, ps.survdiff(formula, data, cause=2), events=True, medians=True)
    assert set(table.loc["Events/n, sex=f"]) == {f"{(data['cause'][data['sex'] == 'f'] == 2).sum()}/45"}
    assert set(table.loc["Events"]) == {str((data["cause"] == 2).sum())}
    assert not table.index.str.startswith("Median").any()


def test_pairs_under_competing_risks_count_only_their_cause():
    twins = ps.simulate.twins(2_000, censoring=95, seed=1)
    table = ps.table(ps.cuminc2(f"{PAIR} ~ 1", twins, cause=1), times=85)
    assert table.loc["Both with the cause"].item() == str(((twins["d1"] == 1) & (twins["d2"] == 1)).sum())
    assert "Both events" not in table.index


def test_a_forest_plot_prints_beside_its_lines(cox):
    ax = ps.forest(cox, exponentiate=True, terms=["armhigh", "age"], estimates=True, events=True)
    events = rows().groupby("arm", observed=True)["status"].sum()
    cells = ps.table(cox, exponentiate=True).iloc[:, 0]
    by_line = [
        [text.get_text() for text in ax.texts if text.xy == (1, y) and text.get_weight() != "bold"] for y in (0, 1)
    ]
    assert by_line == [
        [cells["armhigh"], f"{events['high']}/20 vs {events['placebo']}/20"],
        [cells["age"], f"{events.sum()}/60"],
    ]
    ax.figure.canvas.draw()
    assert all(ax.bbox.x1 < text.get_window_extent().x0 for text in ax.texts)
    assert all(text.get_window_extent().x1 < ax.figure.bbox.x1 for text in ax.texts)
    with pytest.raises(ps.ArgumentError, match=r"Pass its contrast\(\)"):
        ps.forest(ps.survfit(f"{RIGHT} ~ sex", rows()))
