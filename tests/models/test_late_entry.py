"""Curves of rows that enter late: a risk set that empties, ``start_time``, and rows that follow an event."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pairsurv as ps
from tests.support import rows

EMPTIED = {"e": [0, 2, 2, 3, 3], "t": [1, 5, 4, 6, 7], "s": [1, 1, 1, 0, 1]}
HISTORIES = {"id": [1, 1, 2, 3], "a": [0, 1, 0, 0], "b": [1, 2, 3, 4], "c": [1, 2, 2, 0]}


@pytest.mark.parametrize(("status", "expected"), [("s", [0.75]), ("factor(s, levels = 0:2)", [0.25, 0])])
def test_start_time_mends_a_curve_that_falls_to_zero_early(status, expected):
    formula = f"Surv(e, t, {status}) ~ 1"
    with pytest.warns(ps.DataWarning, match="falls to 0 before all rows have entered.*start_time="):
        ps.survfit(formula, EMPTIED)
    assert_allclose(ps.survfit(formula, EMPTIED, start_time=2).predict(4)["estimate"], expected)


def test_start_time_divides_by_the_survival_just_before_it():
    data = rows(80)
    formula = "Surv(entry, time, status) ~ I(age > median(age))"
    whole = ps.survfit(formula, data, weights="count").predict([3.5, 4, 9])
    survival = whole["estimate"].to_numpy().reshape(2, 3)
    variance = np.square(whole["se"] / whole["estimate"]).to_numpy().reshape(2, 3)
    assert (survival[:, 1] < survival[:, 0]).any()  # there are events at the start itself
    late = ps.survfit(formula, data, weights="count", start_time=4).predict([4, 9])
    assert_allclose(late["estimate"], (survival[:, 1:] / survival[:, :1]).ravel())
    assert_allclose(np.square(late["se"] / late["estimate"]), (variance[:, 1:] - variance[:, :1]).ravel(), atol=1e-14)


def test_start_time_keeps_the_clusters():
    data = rows(150)
    late = ps.survfit("Surv(time, status) ~ cluster(family)", data, start_time=6, subset="age > 50")
    chosen = ps.survfit("Surv(time, status) ~ cluster(family)", data.query("age > 50 and time >= 6"))
    assert late.tidy().equals(chosen.tidy())
    assert "start_time=6" in late.call


def test_a_start_time_that_cannot_be_honoured():
    with pytest.raises(ps.ArgumentError, match="past the end of follow-up in 's=0'"):
        ps.survfit("Surv(t) ~ s", EMPTIED, start_time=6.5)
    with pytest.raises(ps.ArgumentError, match="an interval may lie on both sides"):
        ps.survfit('Surv(e, t, type="interval2") ~ 1', EMPTIED, start_time=2)
    with pytest.raises(ps.ArgumentError, match="one finite time"):
        ps.survfit("Surv(t) ~ 1", EMPTIED, start_time=[1, 2])


@pytest.mark.parametrize("pause", [0, 0.5])
def test_rows_after_an_event_warn(pause):
    data = HISTORIES | {"a": [0, 1 + pause, 0, 0]}
    warning = r"1 row\(s\) start after an event in the same cluster: 1\."
    for status in ("factor(c)", "c > 0"):
        with pytest.warns(ps.DataWarning, match=warning):
            ps.survfit(f"Surv(a, b, {status}) ~ cluster(id)", data, robust=True)
    with pytest.warns(ps.DataWarning, match=warning):
        ps.rmst("Surv(a, b, c > 0) ~ cluster(id)", data, 3.5, robust=True)


def test_split_follow_up_and_relatives_do_not_warn():
    ps.survfit("Surv(a, b, c > 0) ~ cluster(id)", HISTORIES | {"c": [0, 1, 1, 0]}, robust=True)
    ps.survfit("Surv(entry, time, status) ~ cluster(family)", rows(300))
    generations = {"id": [1, 1, 2, 2], "a": [20, 50, 22, 45], "b": [30, 60, 55, 58], "c": [1, 0, 0, 1]}
    ps.survfit("Surv(a, b, c) ~ cluster(id)", generations, robust=True)


def test_with_id_a_row_after_an_event_is_an_error():
    with pytest.raises(ps.DataError, match="have a row after their event"):
        ps.survfit("Surv(a, b, factor(c)) ~ 1", HISTORIES, id="id")
