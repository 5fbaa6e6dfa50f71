"""Events in order that are recorded or modelled in a way that misleads. Any warning that is not expected fails."""

import numpy as np
import pandas as pd
import pytest

import pairsurv as ps

GAPS = "Surv2(x1, d1, x2, d2, serial=TRUE) ~ 1"
TRIAL = "Surv2(x1, d1, x2, d2, terminal=2)"
MODEL_FREE = [lambda table: ps.survfit2(GAPS, table), lambda table: ps.kendall(GAPS, table, horizon=(1, 1))]


def gaps(n=800, dropout=0.0):
    """Simulated gaps. ``dropout`` is the further hazard of censoring after the first event."""
    rng = np.random.default_rng(0)
    first, second = rng.exponential(size=(2, n)) / rng.gamma(4, 1 / 3, n)
    end = rng.uniform(0, 4, n)
    if dropout:
        end = np.minimum(end, first + rng.exponential(1 / dropout, n))
    columns = {"x1": np.minimum(first, end), "d1": first <= end, "x2": np.clip(end - first, 0, second)}
    return pd.DataFrame({**columns, "d2": first + second <= end})


def trial(n=600, window=None):
    """A simulated trial with constant hazards. With a ``window``, scans come that near to every half unit."""
    rng = np.random.default_rng(0)
    illness = rng.exponential(2, n)
    death = rng.exponential(6, n)
    death = np.where(illness < death, illness + rng.exponential(1.5, n), death)
    end = np.minimum(death, rng.uniform(2, 6, n))
    if window:
        scans = np.arange(1, 100) / 2 + rng.uniform(-window, window, (n, 99))
        illness = np.where(scans > illness[:, None], scans, np.inf).min(axis=1)
    columns = {"x1": np.minimum(illness, end), "d1": illness < end, "x2": end, "d2": death == end}
    return pd.DataFrame({**columns, "z": rng.normal(size=n)})


@pytest.mark.parametrize("call", MODEL_FREE)
@pytest.mark.parametrize("rounding", [np.ceil, np.round, np.floor])
def test_gaps_in_a_coarse_unit(call, rounding):
    table = gaps()
    call(table.assign(x1=rounding(table["x1"] * 100) / 100, x2=rounding(table["x2"] * 100) / 100))
    with pytest.warns(ps.DataWarning, match="recorded in steps of 0.1,"):
        call(table.assign(x1=rounding(table["x1"] * 10) / 10, x2=rounding(table["x2"] * 10) / 10))


def test_a_copula_of_gaps_in_a_coarse_unit():
    table = gaps()
    formula = "Surv2(x1, d1, x2, d2, serial=TRUE) ~ 1"
    ps.survcopula(formula, table.round({"x1": 2, "x2": 2}))
    with pytest.warns(ps.DataWarning, match="recorded in steps of 0.5,"):
        ps.survcopula(formula, table.assign(x1=np.ceil(2 * table["x1"]) / 2, x2=np.ceil(2 * table["x2"]) / 2))


@pytest.mark.parametrize("call", MODEL_FREE)
def test_dropout_after_the_first_event(call):
    with pytest.warns(ps.DataWarning, match="follow-up ends more often"):
        call(gaps(dropout=0.7))


@pytest.mark.parametrize("call", [ps.survfit2, ps.survcopula])
def test_a_second_time_that_counts_from_the_start(call):
    table = gaps(300)
    table["x2"] = (table["x1"] + table["x2"]).where(table["d1"])
    with pytest.warns(ps.DataWarning, match="subtract x1"):
        call(GAPS, table)


def test_a_copula_for_gaps_without_the_censored_first_ones():
    with pytest.warns(ps.DataWarning, match="x1 is never censored"):
        ps.survcopula(GAPS, gaps().query("d1"))


@pytest.mark.parametrize("window", [0.01, 0.08])
def test_scans_in_windows_about_a_schedule(window):
    with pytest.warns(ps.DataWarning, match=r"bunch about every 0\.5,"):
        ps.illness_death(f"{TRIAL} ~ 1", trial(window=window))


def test_one_unit_for_both_times_is_no_schedule():
    table = trial()
    table[["x1", "x2"]] = np.ceil(table[["x1", "x2"]] * 4)
    ps.illness_death(f"{TRIAL} ~ 1", table)


def test_a_distribution_that_misses_kaplan_meier():
    colon = ps.datasets.load("colon")
    fit = ps.illness_death(f"{TRIAL} ~ rx", colon, dist="weibull")
    with pytest.warns(ps.DataWarning, match="on average, and Kaplan-Meier's is"):
        fit.curves(1825)
    ps.illness_death(f"{TRIAL} ~ rx", colon, dist="spline").curves(1825)
    ps.illness_death(f"{TRIAL} ~ z", trial(), dist="weibull").curves(2)


@pytest.mark.parametrize("made", ["x1", "x1 < 1"])
def test_a_column_that_is_made_from_the_time_of_illness(made):
    table = trial()
    table["early"] = table.eval(made).astype(float)
    fit = ps.illness_death(f"{TRIAL} ~ 1 | 1 | early", table, clock="reset")
    with pytest.warns(ps.DataWarning, match="early seems to be made from the time of illness"):
        fit.curves(2, {"early": [1]})
    fit.predict(0.5, 2, {"early": [1]}, "given_event")


def test_a_time_of_illness_that_is_missing_without_one():
    table = trial()
    table["x1"] = table["x1"].where(table["d1"])
    with pytest.raises(ps.FitError, match="x1 must be the end of follow-up"):
        ps.illness_death(f"{TRIAL} ~ 1", table)


def test_deaths_long_after_the_last_scan_that_count_as_pfs_events():
    table = trial()
    last_scan = np.random.default_rng(1).exponential(3, len(table))
    is_lost = last_scan < table["x1"]
    table["d1"] = (table["d1"] & ~is_lost) | table["d2"]
    table["x1"] = np.where(is_lost, np.where(table["d2"], table["x2"], last_scan), table["x1"])
    with pytest.warns(ps.DataWarning, match="survival is understated"):
        ps.illness_death("Surv2(x1, d1, x2, d2, terminal=2, composite=TRUE) ~ 1", table)
