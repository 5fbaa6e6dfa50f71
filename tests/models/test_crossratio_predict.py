"""Predictions, percentiles and figures of a piecewise cross-ratio fit."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

import pairsurv as ps
from tests.reference import crossratio as literal
from tests.support import PAIR, numerical_se, pairs

BREAKS = [0.3, 0.7]
T1, T2 = np.array([0.1, 0.3, 0.5, 1.1]), np.array([0.8, 0.2, 0.6, 1.3])
DATA = pairs(200)
FIT = ps.crossratio(f"{PAIR} ~ 1", DATA, BREAKS)


@pytest.mark.parametrize("right", ["1", "z | x"])
def test_all_types_follow_from_equation_10(right):
    fit, subject = ps.crossratio(f"{PAIR} ~ {right}", DATA, BREAKS), DATA.iloc[[3]]
    theta = fit.coef().to_numpy()

    def margin(which, t):
        return fit.margins[which].predict(t, subject)["estimate"][0]

    @np.vectorize
    def joint(t1, t2, nudge=0.0):
        edges = [margin(0, w - 1e-9) for w in (0, *BREAKS) if w <= t1]
        return literal.joint_survival(margin(0, t1) + nudge, margin(1, t2), edges, theta)

    def given_event(t2):
        return (joint(T1, t2, 1e-6) - joint(T1, t2, -1e-6)) / 2e-6

    def between(t2):
        return joint(T1, t2) - joint(T1 + 0.3, t2)

    late = np.maximum(T2, 0.4)
    for type, options, expected in [
        ("joint", {}, joint(T1, T2)),
        ("joint", {"after": 0.4}, joint(T1, late) / margin(1, 0.4)),
        ("given_survival", {}, joint(T1, T2) / joint(T1, 0)),
        ("given_survival", {"after": 0.4}, joint(T1, late) / joint(T1, 0.4)),
        ("given_event", {}, given_event(T2)),
        ("given_event", {"after": 0.4}, given_event(late) / given_event(0.4)),
        ("given_between", {"until": T1 + 0.3}, between(T2) / between(0)),
        ("given_between", {"until": np.inf}, joint(T1, T2) / joint(T1, 0)),
        ("crossratio", {}, theta[[0, 1, 1, 2]]),
    ]:
        assert_allclose(fit.predict(T1, T2, subject, type, **options)["estimate"], expected, 1e-7, err_msg=type)


def test_direct_surface_starts_afresh_in_each_strip():
    fit = ps.crossratio(f"{PAIR} ~ 1", DATA, BREAKS, "direct")
    reaching = ps.survfit("Surv(x2, d2) ~ 1", DATA[DATA["x1"] >= 0.7])
    corner, s1 = fit.margins[0].predict([0.7, 1.1])["estimate"]
    expected = corner * literal.copula(s1 / corner, reaching.predict(0.9)["estimate"], fit.coef().iloc[2])
    assert_allclose(fit.predict(1.1, 0.9)["estimate"], expected)


@pytest.mark.parametrize(("method", "right"), [("direct", "1"), ("sequential", "z + strata(g)"), ("joint", "1")])
def test_errors_equal_finite_differences(method, right):
    data = pairs(70, (1.3, 2.5), [0.4], grid=0.05)

    def predictions(weights, se):
        fit, subject = (
            ps.crossratio(f"{PAIR} ~ {right}", data, [0.4], method, weights=weights, se=se),
            data[:1],
        )
        return pd.concat(
            [
                fit.predict(T1, T2, subject),
                fit.predict(T1, T2, subject, "given_event", after=0.1),
                fit.predict(T1, T2, subject, "given_between", until=T1 + 0.4),
                fit.predict(T1, T2, subject, "crossratio"),
            ]
        )

    expected = numerical_se(lambda w: predictions(w, "none")["estimate"], data["share"])
    assert_allclose(predictions(data["share"], "influence")["se"], expected, rtol=1e-5)


def test_the_surface_has_its_margins_and_is_monotone():
    grid = np.linspace(0, 3, 25)
    surface = FIT.predict(grid[:, None], grid)["estimate"].to_numpy().reshape(25, 25)
    assert_allclose(surface[:, 0], FIT.margins[0].predict(grid)["estimate"])
    assert_allclose(surface[0], FIT.margins[1].predict(grid)["estimate"])
    assert (np.diff(np.diff(surface, axis=0), axis=1) > -1e-12).all()
    # Without ties, the influence gives Greenwood's error exactly.
    assert_allclose(FIT.predict(T1, 0)["se"], FIT.margins[0].predict(T1)["se"])


def test_outside_the_support_and_past_the_data():
    data = ps.simulate.piecewise(400, 0.7, seed=0)
    fit, end = ps.crossratio(f"{PAIR} ~ 1", data), data[["x1", "x2"]].max()
    assert (fit.predict([3.5, end["x1"], 0.1], [3.5, 0.1, end["x2"]])["estimate"] == 0).all()
    with pytest.warns(ps.DataWarning, match="no probability to what they condition on"):
        assert fit.predict(end["x1"], 1, type="given_survival")["estimate"].isna().all()


def test_newdata_gives_all_points_for_each_row():
    fit = ps.crossratio(f"{PAIR} ~ scale(z) + g", DATA, BREAKS)
    both = fit.predict(T1, T2, DATA.loc[[7, 2]])
    assert list(both.columns) == ["t1", "t2", "estimate", "se", "lower", "upper", "row"]
    assert list(both["row"]) == [7] * 4 + [2] * 4
    assert_allclose(both.iloc[4:], fit.predict(T1, T2, DATA.loc[[2]]))


def test_percentiles_invert_the_conditional_curve():
    times = np.unique(DATA["x2"])
    for row in FIT.quantile([0.25, 0.5], [0.2, 0.5], after=0.1).itertuples():
        curve = FIT.predict(row.t1, times, type="given_event", after=0.1)["estimate"]
        assert row.estimate == times[np.argmax(curve <= 1 - row.prob)]
        assert row.lower < row.estimate < row.upper


def test_percentiles_in_the_papers_form():
    curve = ps.survfit("Surv(x2, d2) ~ 1", DATA[DATA["x1"] > 0.5]).tidy()
    powered = curve["estimate"] ** FIT.coef().iloc[1]
    expected = [curve["time"][powered <= 1 - p].iloc[0] for p in (0.1, 0.5, 0.9)]
    assert_allclose(FIT.quantile([0.1, 0.5, 0.9], 0.5, method="kaplan-meier")["estimate"], expected)
    with pytest.raises(ps.ArgumentError, match="no covariates"):
        ps.crossratio(f"{PAIR} ~ z", DATA).quantile(0.5, 0.5, method="kaplan-meier")


def test_errors_of_the_papers_form_equal_finite_differences():
    data = pairs(60, (1.3, 2.5), [0.4])

    def curve(weights, gradient=False):
        surface, _ = ps.crossratio(f"{PAIR} ~ 1", data, [0.4], weights=weights)._surface(None, True, "kaplan-meier")
        values = surface.evaluate("given_event", T1, T2, np.zeros(4, dtype=int), gradient)
        return np.sqrt(surface.variances(values.gradient)) if gradient else values.value

    assert_allclose(curve(data["share"], True), numerical_se(curve, data["share"]), rtol=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"type": "density"}, "must be one of 'joint'"),
        ({"type": "given_between"}, "needs until"),
        ({"until": 2}, "no other type"),
        ({"type": "given_between", "until": 0.2}, "later than t1"),
        ({"after": [1, 2]}, "do not broadcast"),
        ({"after": np.nan}, "missing"),
        ({"after": np.zeros((4000, 4000, 1))}, "limit"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ps.ArgumentError, match=message):
        FIT.predict(T1, T2, **options)


def test_steps_plot():
    ax = FIT.plot()
    assert_allclose(ax.lines[0].get_xdata()[1:-1], BREAKS)
    assert_allclose(ax.lines[0].get_ydata()[:-1], FIT.coef())
    heights = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert_allclose(np.unique(heights), np.sort(FIT.confint().values.ravel()))


def test_boxes_are_kaplan_meier_quartiles():
    bars = FIT.plot("boxplot").patches
    groups = [DATA[(DATA["x1"] < 0.3) & (DATA["d1"] == 1)], DATA[DATA["x1"] >= 0.3]]
    for bar, group in zip([bars[0], bars[3]], groups, strict=True):
        quartiles = ps.survfit("Surv(x2, d2) ~ 1", group).quantile([0.25, 0.75])["estimate"]
        assert_allclose([bar.get_y(), bar.get_y() + bar.get_height()], quartiles)


def test_log_log_curves_lie_the_log_cross_ratio_apart():
    data = ps.simulate.piecewise(60_000, [1.0, 3.0, 1.0], [0.5, 0.6], seed=0)
    _, panels = pyplot.subplots(1, 3)
    ps.crossratio(f"{PAIR} ~ 1", data, [0.5, 0.6], se="none").plot("loglog", panels)
    for panel, expected in zip(panels[:2], np.log([1.0, 3.0]), strict=True):
        within, beyond = (np.interp([0.3, 0.7], *line.get_data()) for line in panel.lines[:2])
        assert_allclose(within - beyond, expected, atol=0.1)


def test_conditional_plot():
    ax = FIT.plot("conditional", t1=[0.2, 0.5], conf_int=True)
    times, survival = ax.lines[1].get_data()
    assert_allclose(survival[1:], FIT.predict(0.5, times[1:], type="given_event")["estimate"])
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["x1 = 0.2", "x1 = 0.5"]
