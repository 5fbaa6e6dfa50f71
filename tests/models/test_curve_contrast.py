"""Differences and ratios between curves, and the influence of a curve."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pairsurv as ps
from tests.support import PAIR, assert_influence, pairs, rows, weight_derivative


@pytest.fixture(scope="module")
def eyes():
    return pd.wide_to_long(ps.datasets.load("retinopathy"), ["x", "d", "trt"], i="id", j="member").reset_index()


def competing():
    data = rows(90)
    return data.assign(cause=data["status"] * (1 + (data["dose"] > 2.6)))


def test_the_paired_difference_is_that_of_r(live_r, eyes):
    code = """
        eyes <- survival::retinopathy
        fit <- do.call(survival::survfit, list(survival::Surv(futime, status) ~ trt, data = eyes))
        signed <- ifelse(eyes$trt == 1, 1, -1) * residuals(fit, times = 48, collapse = FALSE)
        at <- summary(fit, times = 48)
        c(diff(at$surv), sqrt(sum(rowsum(c(signed), eyes$id)^2)), sqrt(sum(at$std.err^2)))
    """
    paired = ps.survfit("Surv(x, d) ~ trt + cluster(id)", eyes).contrast(48)
    unpaired = ps.survfit("Surv(x, d) ~ trt", eyes).contrast(48)
    assert_allclose([paired.coef().item(), paired.se().item(), unpaired.se().item()], live_r(code), rtol=1e-8)


def test_the_paired_difference_has_its_known_value(eyes):
    gain = ps.survfit("Surv(x, d) ~ trt + cluster(id)", eyes).contrast(48)
    assert gain.tidy().round(4).iloc[0, :3].tolist() == ["trt=1 - trt=0", 0.2365, 0.046]
    assert "Survival difference at 48" in repr(gain)


@pytest.mark.parametrize("type", ["difference", "ratio"])
@pytest.mark.parametrize(
    ("status", "options"), [("status", {}), ("status", {"kind": "event"}), ("factor(cause)", {})], ids=str
)
def test_the_influence_is_the_derivative(status, options, type):
    data = competing()

    def fit_with(weights):
        curves = ps.survfit(f"Surv(entry, time, {status}) ~ sex", data, weights=weights)
        return curves.contrast([6, 11], type, "sex=m", **options)

    assert_influence(fit_with, data["share"])


@pytest.mark.parametrize("status", ["status", "factor(cause)"])
@pytest.mark.parametrize("options", [{}, {"weights": "count"}, {"weights": "share"}, {"cluster": "family"}], ids=str)
def test_the_values_and_errors_are_those_of_predict(status, options):
    curves = ps.survfit(f"Surv(entry, time, {status}) ~ sex", competing(), **options)
    shown = curves.contrast(8).summary().tables["Curves"]
    assert_allclose(shown, curves.predict(8)[["estimate", "se"]], rtol=1e-9)


def test_greenwoods_covariance_between_times_is_that_of_the_influence():
    fits = [ps.survfit("Surv(time, status) ~ arm", rows(90), robust=robust) for robust in (False, True)]
    assert_allclose(*(fit.contrast([4, 9], "ratio").vcov() for fit in fits), rtol=1e-9)


def test_the_influence_of_a_curve():
    data = competing()
    direction = np.random.default_rng(0).normal(size=len(data))

    def fit_with(weights):
        return ps.survfit("Surv(entry, time, factor(cause)) ~ 1", data, weights=weights)

    influence = fit_with(data["share"]).influence([5, 9])
    assert list(influence) == ["cause 1: at 5", "cause 1: at 9", "cause 2: at 5", "cause 2: at 9"]
    numerical = weight_derivative(lambda w: fit_with(w).predict([5, 9])["estimate"], data["share"], direction)
    assert_allclose(direction @ influence, numerical, rtol=1e-6)


def test_the_margin_of_a_joint_fit_uses_its_own_curve():
    data = pairs(80, 2.5, [])

    def margin(weights):
        return ps.survcopula(f"{PAIR} ~ strata(g)", data, "frank", "spmle", weights=weights).margins[1]

    plain = margin(None)
    assert_allclose(plain.contrast(0.5).summary().tables["Curves"], plain.predict(0.5)[["estimate", "se"]], rtol=1e-6)
    assert_influence(lambda weights: margin(weights).contrast(0.5), data["share"], rtol=1e-4)


def test_times_that_the_data_do_not_support(eyes):
    curves = ps.survfit("Surv(x, d) ~ trt", eyes)
    with pytest.warns(ps.DataWarning, match="past the end of follow-up"):
        curves.contrast(90)
    with pytest.warns(ps.DataWarning, match="is 0 or 1"):
        assert curves.contrast(0.1).tidy()["p_value"].isna().all()
    with pytest.raises(ps.FitError, match="no ratio"):
        curves.contrast(0.1, "ratio", kind="event")
    with pytest.raises(ps.ArgumentError, match="finite time"):
        curves.contrast(np.inf)
    with pytest.raises(ps.ArgumentError, match="needs two groups"):
        ps.survfit("Surv(x, d) ~ 1", eyes).contrast(48)
