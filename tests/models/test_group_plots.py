"""Plots of many groups: the choice of them, their panels and labels, and a legend that covers nothing."""

from functools import partial

import numpy as np
import pytest
from matplotlib import pyplot

import pairsurv as ps
from tests.support import PAIR, pairs, rows

COUNTRIES = ["Denmark", "Finland", "Norway", "Sweden"]


@pytest.fixture(scope="module")
def twins():
    data = ps.simulate.twins(8_000, censoring=95, seed=1)
    return data.assign(country=np.resize(COUNTRIES, len(data)))


@pytest.fixture(scope="module")
def eight(twins):
    return ps.cuminc2(f"{PAIR} ~ zygosity + country", twins, cause=1, margins="common")


def drawn(ax):
    return [line for line in ax.get_lines() if len(line.get_xdata()) > 2 and line.get_linestyle() != "None"]


def look(line):
    return line.get_color(), repr(line._unscaled_dash_pattern)


def entries(legend):
    return [text.get_text() for text in legend.get_texts()]


def assert_legend_is_clear(ax):
    """Under the legend there are only white pixels, and all of it lies in the figure."""
    figure = ax.figure
    (legend,) = figure.legends or [ax.get_legend()]
    figure.canvas.draw()
    box = legend.get_window_extent()
    assert figure.bbox.padded(1).contains(*box.min)
    assert figure.bbox.padded(1).contains(*box.max)
    figure.set_layout_engine("none")
    legend.set_visible(False)
    figure.canvas.draw()
    pixels = np.asarray(figure.canvas.buffer_rgba())[::-1]
    assert (pixels[int(box.y0) + 1 : int(box.y1), int(box.x0) + 1 : int(box.x1)] == 255).all()


def test_eight_groups_have_sixteen_different_curves_and_a_short_legend(eight):
    ax = eight.plot()
    assert len({look(line) for line in drawn(ax)}) == 16
    assert len(entries(ax.get_legend())) == 9
    assert_legend_is_clear(ax)


@pytest.mark.parametrize("layout", [None, "constrained"])
@pytest.mark.parametrize("groups", [None, "country=Norway"])
def test_the_legend_covers_nothing_on_the_callers_axes(eight, layout, groups):
    figure, ax = pyplot.subplots(figsize=(5.5, 5), layout=layout)
    assert eight.plot(ax=ax, groups=groups) is ax
    assert figure.get_figwidth() == 5.5
    assert_legend_is_clear(ax)


def test_panels_share_their_styles_and_one_legend(eight):
    labels = {"zygosity=MZ": "Identical", "zygosity=DZ": "Fraternal", "country=Norway": "Norge"}
    ax = eight.plot("joint", panels="country", labels=labels, times=[70, 80, 90])
    panels = ax.figure.axes
    assert [panel.get_title() for panel in panels] == ["country=Denmark", "country=Finland", "Norge", "country=Sweden"]
    assert entries(ax.figure.legends[0]) == ["Fraternal", "Identical"]
    assert len({tuple(map(look, drawn(panel))) for panel in panels}) == 1
    expected = eight.predict([70, 80, 90]).query("strata == 'zygosity=MZ, country=Norway'")["estimate"]
    assert drawn(panels[2])[1].get_ydata().tolist() == expected.tolist()
    assert_legend_is_clear(ax)


def test_groups_come_in_the_order_asked_for(eight):
    groups = ["zygosity=MZ, country=Sweden", "country=Denmark, zygosity=DZ"]
    ax = eight.plot("joint", groups=groups, labels=["a", "b"], times=[70, 80, 90])
    assert entries(ax.get_legend()) == ["a", "b"]
    expected = eight.predict([70, 80, 90]).query("strata == 'zygosity=DZ, country=Denmark'")["estimate"]
    assert drawn(ax)[1].get_ydata().tolist() == expected.tolist()


def test_contours_of_more_groups_than_colours():
    data = pairs(240).assign(g=np.arange(240) % 12)
    ax = ps.survfit2(f"{PAIR} ~ g", data, se="none").plot(levels=[0.5])
    assert len({look(line) for line in ax.get_lines()}) == 12


def test_forty_curves_all_differ():
    data = rows(200).assign(g=np.arange(200) % 40)
    ax = ps.survfit("Surv(time, status) ~ g", data).plot(conf_int=False)
    assert len({look(line) for line in drawn(ax)}) == 40
    assert_legend_is_clear(ax)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groups": "country=Norwy"}, "Did you mean 'country=Norway'"),
        ({"groups": []}, "is empty"),
        ({"labels": {"MZ": "x"}}, "labels names 'MZ'"),
        ({"labels": ["x"]}, "labels has 1 text"),
        ({"panels": "sex"}, "These are 'zygosity', 'country'"),
        ({"panels": True, "ax": [None]}, r"8 panel\(s\), and ax has 1"),
    ],
)
def test_bad_choices(eight, options, message):
    with pytest.raises(ps.ArgumentError, match=message):
        eight.plot("joint", times=[80], **options)


@pytest.mark.parametrize(
    "response", ["time, status", "time, factor(status * (1 + (dose > 3)))", 'entry, time, type="interval2"']
)
def test_curves_take_the_same_choices(response):
    ax = ps.survfit(f"Surv({response}) ~ sex + arm", rows()).plot(groups=["arm=low", "arm=high"], panels="sex")
    assert [panel.get_title() for panel in ax.figure.axes] == ["sex=f", "sex=m"]
    assert [text.split(", ")[-1] for text in entries(ax.figure.legends[0])][:2] == ["arm=low", "arm=high"]


def test_each_panel_has_the_numbers_at_risk_of_its_own_groups():
    curves = ps.survfit("Surv(time, status) ~ cut(age, c(0, 60, 99)) + sex", rows())
    ax = curves.plot(panels="sex", risk_table=[5])
    numbers = [text.get_text() for text in ax.figure.axes[1].texts if text.get_gid() == "at risk"]
    assert list(map(float, numbers)) == curves.predict(5)["n_risk"][1::2].tolist()


@pytest.mark.parametrize("call", [ps.coxph, ps.survreg, partial(ps.cifreg, cause=1)])
def test_the_subjects_of_a_regression_take_labels(call):
    status = "factor(status * (1 + (dose > 3)))" if isinstance(call, partial) else "status"
    ax = call(f"Surv(time, {status}) ~ age", rows()).plot(newdata={"age": [50, 70]}, labels=["Young", "Old"])
    assert entries(ax.get_legend()) == ["Young", "Old"]
    assert_legend_is_clear(ax)
