import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pairsurv as ps
from tests.support import numerical_se, past_follow_up, rows

CODE = "survfit_values(formula, data, weights, options)"
RIGHT, LEFT = "Surv(time, status)", "Surv(entry, time, status)"


def check_against_r(run, data, formula, weights=None, conf_type="log", robust=None):
    options = {"conf.type": conf_type} | ({} if robust is None else {"robust": robust})
    if "cluster(family)" in formula:  # survfit takes it as an argument
        options["cluster"] = data["family"]
    elif robust:
        options["cluster"] = np.arange(len(data))
    r_formula = formula.replace("+ cluster(family)", "")
    theirs = run(formula=r_formula, data=data, weights=None if weights is None else data[weights], options=options)
    fit = ps.survfit(formula, data, weights=weights, conf_type=conf_type, robust=robust)
    ours = fit.tidy()
    for name in ("time", "n_risk", "n_event", "n_censor", "estimate", "cumhaz"):
        assert_allclose(ours[name], theirs[name], rtol=1e-9, atol=1e-12, err_msg=name)
    # At 0, R gives NaN, 0 or rounding noise by the kind of error; at 1, NA or 1 by the kind of interval.
    inside = ((ours["estimate"] > 0) & (ours["estimate"] < 1)).to_numpy()
    for name, r_name in (("std_error", "se"), ("conf_low", "lower"), ("conf_high", "upper")):
        assert_allclose(ours[name][inside], theirs[r_name][inside], rtol=1e-7, atol=1e-12, err_msg=name)
    if theirs["strata"]:
        assert list(ours["strata"]) == [", ".join(map(str.strip, name.split(","))) for name in theirs["strata"]]
    assert_allclose(fit.quantile()["estimate"], np.ravel(theirs["quantiles"]["quantile"]), rtol=1e-9)
    return fit, theirs


CASES = {
    "plain": (f"{RIGHT} ~ 1", {}),
    "two groupings": (f"{RIGHT} ~ arm + sex", {}),
    "counts": (f"{RIGHT} ~ sex", {"weights": "count", "conf_type": "log-log"}),
    "sampling weights": (f"{RIGHT} ~ sex", {"weights": "share", "conf_type": "plain"}),
    "clusters": (f"{RIGHT} ~ sex + cluster(family)", {"weights": "count", "conf_type": "logit"}),
    "entry": (f"{LEFT} ~ sex", {"conf_type": "arcsin"}),
    "entry, clusters, weights": (f"{LEFT} ~ 1 + cluster(family)", {"weights": "share"}),
    "forced Greenwood": (f"{RIGHT} ~ 1", {"weights": "share", "robust": False}),
    "forced robust": (f"{RIGHT} ~ 1", {"weights": "count", "robust": True}),
}


@pytest.mark.parametrize("case", CASES)
def test_agrees_with_r(r, case):
    formula, options = CASES[case]
    check_against_r(lambda **inputs: r(case, CODE, **inputs), rows(), formula, **options)


@pytest.mark.parametrize("response", [RIGHT, LEFT])
@pytest.mark.parametrize("right", ["1", "arm", "1 + cluster(family)", "sex + cluster(family)"])
@pytest.mark.parametrize("tied", [True, False])
def test_agrees_with_live_r_on_a_grid(live_r, response, right, tied):
    data = rows(240, seed=1, tied=tied)
    for weights, conf_type in itertools.product([None, "count", "share"], ["log", "log-log", "plain"]):
        check_against_r(lambda **x: live_r(CODE, **x), data, f"{response} ~ {right}", weights, conf_type)


@pytest.mark.parametrize(("name", "group"), [("colon", "rx"), ("retinopathy", "type"), ("kidney", "sex")])
def test_real_data_agree_with_live_r(live_r, name, group):
    check_against_r(lambda **x: live_r(CODE, **x), ps.datasets.load(name), f"Surv(x2, d2) ~ {group}")


def test_limits_of_the_median_are_those_that_r_prints(r):
    data = ps.datasets.load("colon")
    code = 'summary(survival_fit("survfit", "Surv(x1, d1) ~ rx", data, NULL, list()))$table[, 7:9]'
    ours = ps.survfit("Surv(x1, d1) ~ rx", data).quantile(0.5)
    assert_allclose(ours[["estimate", "lower", "upper"]], r("medians", code, data=data))


@past_follow_up
def test_worked_example():
    # Unsorted, with a missing time, and a censoring tied with an event at 2.
    data = {"time": [2, 1, 5, np.nan, 2, 4, 2], "status": [1, 1, 0, 1, 0, 1, 1]}
    fit = ps.survfit("Surv(time, status) ~ 1", data)
    got = fit.predict([0.5, 1, 2, 3, 4, 99])
    survival = np.array([1, 5 / 6, 1 / 2, 1 / 2, 1 / 4, 1 / 4])
    greenwood = np.cumsum([0, 1 / 30, 2 / 15, 0, 1 / 2, 0])
    assert_allclose(got["estimate"], survival)
    assert_allclose(got["se"], survival * np.sqrt(greenwood))
    assert list(got.loc[0, ["lower", "upper"]]) == [1, 1]
    # The curve rests at 1/2 on [2, 4) and at 1/4 on [4, 5].
    assert_allclose(fit.quantile([0.1, 0.5, 0.75, 0.9])["estimate"], [1, 3, 4.5, np.nan])
    assert fit.glance().loc[0, ["n", "n_dropped", "n_event"]].tolist() == [6, 1, 4]


def test_a_curve_that_reaches_zero_does_so_exactly_and_has_no_interval():
    data = {"entry": [0, 0, 1, 0.5], "time": [3, 3, 3, 2], "w": [0.1, 0.2, 0.7, 0.3]}
    last = ps.survfit("Surv(entry, time, 1) ~ 1", data, weights="w").predict(3).iloc[0]
    assert last["estimate"] == 0
    assert last[["se", "lower", "upper"]].isna().all()


def test_robust_errors_equal_finite_differences():
    data = rows(40)

    def curve(weights):
        return ps.survfit(f"{LEFT} ~ sex", data, weights=weights).predict([3, 8])

    assert_allclose(curve(data["share"])["se"], numerical_se(lambda w: curve(w)["estimate"], data["share"]), 1e-6)


@pytest.mark.filterwarnings("ignore:.* falls to 0 before all rows have entered")
def test_many_groups_equal_separate_fits():
    data = rows(600, seed=2)
    together = ps.survfit(f"{LEFT} ~ age", data, weights="share").tidy()
    assert together["strata"].nunique() > 40
    for age, group in data.groupby("age"):
        alone = ps.survfit(f"{LEFT} ~ 1", group, weights="share").tidy()
        assert_allclose(together[together["strata"] == f"age={age:g}"][alone.columns], alone, atol=1e-7)


def test_newdata_picks_groups():
    fit = ps.survfit(f"{RIGHT} ~ arm", rows())
    picked = fit.predict([4, 9], pd.DataFrame({"arm": ["high", "placebo"]}, index=["a", "b"]))
    everyone = fit.predict([4, 9])
    assert list(picked["row"]) == ["a", "a", "b", "b"]
    assert_allclose(picked["estimate"], everyone["estimate"][[4, 5, 0, 1]])


def test_plot_draws_each_curve():
    fit = ps.survfit(f"{RIGHT} ~ sex", rows())
    women = fit.tidy().query("strata == 'sex=f'")
    ax = fit.plot()
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["sex=f", "sex=m"]
    assert_allclose(ax.lines[0].get_ydata(), [1, *women["estimate"]])
    assert_allclose(fit.plot("event").lines[0].get_ydata(), [0, *(1 - women["estimate"])])


def test_bad_options():
    with pytest.raises(ps.ArgumentError, match="Did you mean 'log-log'"):
        ps.survfit(f"{RIGHT} ~ 1", rows(), conf_type="loglog")
    with pytest.raises(ps.ArgumentError, match="ignore cluster"):
        ps.survfit(f"{RIGHT} ~ cluster(family)", rows(), robust=False)
    with pytest.raises(ps.ArgumentError, match="level"):
        ps.survfit(f"{RIGHT} ~ 1", rows()).predict(3, level=95)
    with pytest.raises(ps.ArgumentError, match="probs"):
        ps.survfit(f"{RIGHT} ~ 1", rows()).quantile(50)


@pytest.mark.parametrize("weights", [None, "share"])
def test_the_numbers_at_risk_are_rs(r, weights):
    data, times = rows(), [0, 1, 2.5, 7, 19, 99]
    code = 'summary(survival_fit("survfit", formula, data, weights, list()), times = times, extend = TRUE)$n.risk'
    inputs = {"formula": f"{RIGHT} ~ arm", "data": data, "weights": data.get(weights), "times": np.array(times, float)}
    with pytest.warns(ps.DataWarning, match="past the end"):
        ours = ps.survfit(f"{RIGHT} ~ arm", data, weights=weights).predict(times)
    assert_allclose(ours["n_risk"], r(f"at risk, {weights}", code, **inputs), rtol=1e-7)


def test_rows_are_at_risk_only_after_their_entry():
    data, times = rows(), np.array([0, 1, 2.5, 3, 7])
    men = data[data["sex"] == "m"]
    entered = men["entry"].to_numpy() < np.maximum(times, 0.5)[:, None]  # at 0, those who enter then
    expected = (entered & (men["time"].to_numpy() >= times[:, None])) @ men["share"].to_numpy()
    fit = ps.survfit(f"{LEFT} ~ sex", data, weights="share")
    assert_allclose(fit.predict(times, {"sex": ["m"]})["n_risk"], expected)


@pytest.mark.parametrize("groups", ["sex", "arm"])
def test_the_risk_table_stands_under_its_times_in_a_narrow_figure(groups):
    data = rows()
    ax = ps.survfit(f"{RIGHT} ~ {groups}", data).plot("event", risk_table=True)
    ax.figure.set_size_inches(3.4, 4)
    ax.figure.draw_without_rendering()
    cells, times = [text for text in ax.texts if text.get_gid() == "at risk"], ax.get_xticks()
    expected = [(own["time"] >= t).sum() for _, own in data.groupby(groups, observed=True) for t in times]
    assert [int(cell.get_text()) for cell in cells] == expected
    boxes = [text.get_window_extent() for text in ax.texts]
    assert all(box.count_overlaps(boxes) == 1 and box.x0 >= 0 and box.y0 >= 0 for box in boxes)
    assert max(box.y1 for box in boxes) < ax.xaxis.label.get_window_extent().y0
    centres = [cell.get_window_extent().intervalx.mean() for cell in cells[: len(times)]]
    assert_allclose(centres, ax.transData.transform(np.column_stack([times, 0 * times]))[:, 0], atol=0.5)
